from fractions import Fraction

import numpy as np
import pytest

from certify.lifting.basis import Affine
from certify.lifting.tightened_fixed_point import LinearSystem, tightened_set
from certify.problem.errors import Undecided
from certify.problem.observables import Row
from certify.problem.work import Work
from certify.sets.frame import Frame


def fixed_point(matrix, mismatch, size=10, most_rows=100):
    model = [Affine({j: Fraction(a) for j, a in enumerate(row) if Fraction(a)}, {}, Fraction(0)) for row in matrix]
    box = [Row({index: Fraction(sign)}, Fraction(size)) for index in range(len(matrix)) for sign in (1, -1)]
    system = LinearSystem(model, [Fraction(mismatch)] * len(matrix), [])
    return tightened_set(system, box, Frame(np.zeros(len(matrix)), np.full(len(matrix), size)), most_rows, Work())


def test_short_rows_stay_exact():
    polytope, multipliers = fixed_point([["1/2", 0], [1, "-1/2"]], mismatch=1)
    assert polytope.rows[4:] == [Row({0: 1, 1: Fraction(-1, 2)}, 9), Row({0: -1, 1: Fraction(1, 2)}, 9)]
    assert multipliers[2] == {4: 1}


def test_redundant_rows_are_removed():
    polytope, _ = fixed_point([["1/2", 20], [0, "1/2"]], mismatch=0)
    assert not any(row.terms.keys() == {1} for row in polytope.rows)


def test_too_much_mismatch_leaves_nothing():
    with pytest.raises(Undecided, match="empty"):
        fixed_point([["1/2"]], mismatch=6)


def test_an_unfinished_iterate_is_never_returned():
    with pytest.raises(Undecided, match="within 40 rows"):
        fixed_point([["3/5", "4/5"], ["-4/5", "3/5"]], mismatch=0, most_rows=40)


def test_a_coarsened_fixed_point_is_short_and_is_kept_by_the_true_step():
    matrix = [["1", "0.002"], ["-0.002", "0.998"]]
    system = LinearSystem(
        [Affine({j: Fraction(a) for j, a in enumerate(row)}, {}, Fraction(0)) for row in matrix],
        [Fraction(1, 10**4)] * 2,
        [],
    )
    box = [Row({index: Fraction(sign)}, Fraction(10)) for index in range(2) for sign in (1, -1)]
    frame = Frame(np.zeros(2), np.full(2, 10.0))
    polytope, multipliers = tightened_set(system, box, frame, 200, Work(), stride=30)
    for row, weights in zip(polytope.rows, multipliers, strict=True):
        need, used = system.predecessor(row), [(weight, polytope.rows[at]) for at, weight in weights.items()]
        rest = [need.terms.get(at, 0) - sum(weight * each.terms.get(at, 0) for weight, each in used) for at in range(2)]
        assert min(weights.values()) > 0
        assert sum(weight * each.bound for weight, each in used) + 10 * sum(map(abs, rest)) <= need.bound
    with pytest.raises(Undecided, match="within 200 rows"):
        tightened_set(system, box, frame, 200, Work())
