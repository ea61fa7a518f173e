"""The exact algebra under the rules, against independent calculations."""

import itertools
import random
from fractions import Fraction

import pytest
from flint import fmpq, fmpq_mat

from certify.checker.enclosing.algebra import constant_value, never_positive, semidefinite
from certify.checker.enclosing.intervals import Interval, fraction
from certify.checker.enclosing.linear import Polytope
from certify.problem.errors import Rejected
from certify.problem.observables import Row
from certify.problem.polynomials import Expander
from certify.problem.reader import read_system

SYSTEM = read_system('[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "x"\ny = "y"')


def terms(text):
    return [(1, SYSTEM.function(text).node)]


def test_semidefinite_means_that_no_principal_minor_is_negative():
    rng, verdicts = random.Random(0), []
    for _ in range(400):
        factor = fmpq_mat([[rng.randint(-2, 2) for _ in range(2)] for _ in range(3)])
        matrix = (factor * factor.transpose()).tolist()
        i, j, nudge = rng.randrange(3), rng.randrange(3), fmpq(rng.randint(-1, 1), 3)
        matrix[i][j] += nudge
        matrix[j][i] += nudge
        subsets = [chosen for size in (1, 2, 3) for chosen in itertools.combinations(range(3), size)]
        verdicts.append(all(fmpq_mat([[matrix[i][j] for j in each] for i in each]).det() >= 0 for each in subsets))
        assert semidefinite(matrix) == verdicts[-1]
    assert 100 < sum(verdicts) < 300


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, True) for text in ("0", "-1", "-(x - y + 1)^2", "-(sin(x) - y)^2 - 1")),
        *((text, False) for text in ("1e-30", "x", "x - 2", "x*y", "-(x - y + 1)^2 + 1e-30", "-x^3", "-x^2*y", "-x^4")),
        ("2.000001*x*y - x^2 - y^2", False),
    ],
)
def test_never_positive(text, expected):
    assert never_positive(Expander(SYSTEM.graph).expand(terms(text))) is expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(x + 1)^2 - x^2 - 2*x", 1),
        ("x*(y + 1) - x*y - x", 0),
        ("(x + sqrt(2))*(x - sqrt(2)) - x^2 + 5", 3),
        ("3*sqrt(2)*sqrt(8) + (x + 1)*sin(y) - x*sin(y) - sin(y)", 12),
        ("x*sqrt(2)", None),
        ("sin(y)", None),
        ("sqrt(3 - pi)", None),
    ],
)
def test_constant_value(text, expected):
    value = constant_value(Expander(SYSTEM.graph), terms(text))
    if expected is None:
        assert value is None
    else:
        assert expected - Fraction(1, 10**20) < fraction(value.low) <= expected
        assert expected <= fraction(value.high) < expected + Fraction(1, 10**20)


def test_the_box_absorbs_exactly_what_the_multipliers_leave():
    box = {0: Interval(fmpq(-1), fmpq(3)), 1: Interval(fmpq(2), fmpq(5))}
    polytope = Polytope([Row({0: Fraction(1), 1: Fraction(2)}, Fraction(7))], box)
    target = {0: fmpq(4), 1: fmpq(3)}  # 2·(the row) + 2·z₀ - z₁ <= 14 + 6 - 2
    assert polytope.require_bound(target, fmpq(18), {"0": "2"}, "multipliers", "it") == {0: 2, 1: -1}
    with pytest.raises(Rejected, match="does not follow"):
        polytope.require_bound(target, 18 - fmpq(1, 10**30), {"0": "2"}, "multipliers", "it")


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("weight", "passes"), [("0.49", True), ("0.5", False)])
def test_a_face_may_lean_on_less_than_its_own_width(sign, weight, passes):
    box = {0: Interval(fmpq(10), fmpq(12)), 1: Interval(fmpq(-9), fmpq(-5))}
    polytope = Polytope([Row({0: Fraction(sign), 1: Fraction(weight)}, Fraction(-100))], box)
    if passes:
        polytope.require_face(0, sign, {"0": "1"}, "it")
    else:
        with pytest.raises(Rejected, match="rests on the box"):
            polytope.require_face(0, sign, {"0": "1"}, "it")
