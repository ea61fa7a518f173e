"""Constraints that use a disturbance, from the search to membership, exports and audits."""

import json
import runpy
from fractions import Fraction

import numpy as np
import pytest

import certify
from certify.problem.errors import InputError


def problem(constraint, dynamics="x/2 + w"):
    return certify.Problem(
        "[states]\nx = [-2, 2]\n[disturbances]\nw = [-0.25, 0.25]\n"
        f'[dynamics]\nx = "{dynamics}"\n[constraints]\nc = "{constraint}"\n'
    )


@pytest.mark.filterwarnings("ignore:abs, min, max")
@pytest.mark.parametrize(
    ("constraint", "edge"),
    [("x - w <= 1", 0.75), ("x + w - 4*w^2 <= 1", 0.9375), ("exp(x + w) <= exp(1)", 0.75), ("x + sin(8*w) <= 2", 1)],
)
def test_the_set_ends_where_the_worst_disturbance_meets_the_limit(constraint, edge, tmp_path):
    found = certify.run(problem(constraint), jobs=1)
    assert json.loads(found.text)["version"] == 3
    again, points = (
        certify.check(certify.Certificate(found.text), problem(constraint), jobs=1),
        [[edge - 0.03], [edge + 1e-6]],
    )
    assert again.classify(points).tolist() == ["inside", "outside"]
    again.export(tmp_path / "set.py")
    margins = runpy.run_path(str(tmp_path / "set.py"))["margins"]
    assert [bool(np.max(margins(np.array(point))) <= 0) for point in points] == [True, False]


def test_a_volume_is_a_share_of_the_states_that_meet_it_for_all_w():
    found = certify.run(problem("x - w <= 1"), volume=True, jobs=1)
    assert 0.95 <= Fraction(json.loads(found.text)["claims"]["volume"]["coverage"]) <= 1
    with pytest.raises(InputError, match="needs X exactly"):
        certify.run(problem("x + sin(8*w) <= 2"), volume=True, jobs=1)


@pytest.mark.parametrize(
    ("constraint", "conditions", "verdict"),
    [
        ("x - w <= 0.75", [], "proved"),
        ("x - w <= 0.7", [], "refuted"),
        ("x + w - 4*w^2 <= 0.55", [], "refuted"),
        ("x + sin(8*w) <= 2", ["abs(x) <= 0.9"], "proved"),
        ("x + sin(8*w) <= 2", ["abs(x) <= 0.4"], "refuted"),
        ("x + sin(8*w) <= 1.4", [], "refuted"),
        ("x + sin(8*w) <= 2", [], "undecided"),  # it is invariant, but no rows give just that set
    ],
)
def test_audits(constraint, conditions, verdict):
    answer = certify.audit(problem(constraint), conditions, jobs=1)
    assert answer.verdict == verdict, answer.reason
    if verdict == "undecided":
        assert "no closed form" in answer.reason


def test_a_breach_of_the_bound_alone_is_no_counterexample():
    """X is x <= 0.5 and invariant. The bound cuts it a little shorter, and that part is not."""
    assert certify.audit(problem("x + sin(8*w) <= 1.5"), [], jobs=1).verdict == "undecided"
