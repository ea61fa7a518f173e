"""The order of proofs, with candidates that only record it; budgets and effort; and small steps."""

import numpy as np
import pytest
from commands import certify as command
from proved import problem

import certify
from certify.checker.kinds.rows import RowSet
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE
from certify.problem.observables import Observable, Row
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.aim import Aim
from certify.search.invariant.candidates import Candidate, Core, Cost, Method
from certify.search.invariant.choice import Chooser
from certify.sets.obstacles import Cause, Obstacle

SWAP = problem("x = [-1, 1]; y = [-1, 1]", 'x = "0.9*y*cos(3*x)"; y = "0.8*x + 0.15*sin(9*x*y)"')


def proofs_tried(*offers):
    """Each offer is (radius, kind). A core |x| <= radius of x⁺ = 0.9·x needs more pull-back the smaller it is."""
    tried = []

    class Interval(Candidate):
        depth, effort = 0, 1.0

        def __init__(self, radius, kind):
            self.radius, self.kind, self.safe = radius, kind, kind == "safe"

        def holds(self, points):
            return abs(points[0]) <= self.radius

        def fails_like(self, failed, cause):
            return cause is Cause.BUDGET and self.kind == failed.kind

        def prove(self):
            tried.append(self.radius)
            if self.kind == "dear":
                raise Obstacle(Cause.BUDGET, "spent")
            rows = tuple(Row({0: sign * ONE / ONE.from_float(self.radius)}, ONE) for sign in (1, -1))
            return Core(RowSet((Observable(0, "x"),), rows), None, str(self.radius))

    class Offers(Method):
        cost = Cost.SLIGHT

        def candidates(self, target):
            return [] if target.depth else [Interval(*offer) for offer in offers]

    sample = MaximalSetSample(read_system(problem("x = [-1, 1]", 'x = "0.9*x"').text), Work())
    chosen = next(Chooser(sample, Aim(), [Offers(sample, Aim())]).choices())
    return tried, float(chosen.core.method)


def test_the_floor_comes_first_and_nothing_worse_than_the_best_is_tried():
    assert proofs_tried((0.3, "cheap"), (0.01, "safe"), (0.02, "safe"), (0.6, "cheap")) == ([0.01, 0.6], 0.6)


def test_a_failure_is_not_repeated():
    assert proofs_tried((0.9, "dear"), (0.8, "dear"), (0.7, "dear"), (0.3, "cheap")) == ([0.9, 0.3], 0.3)


def test_a_slight_saving_of_depth_is_not_worth_a_proof():
    assert proofs_tried((0.1, "safe"), (0.12, "cheap")) == ([0.1], 0.1)


def test_effort_decides_an_audit_and_the_message_names_it():
    starved = certify.audit(SWAP, "x^2 + y^2 <= 1", effort=1e-5, jobs=1)
    assert starved.verdict == "undecided"
    assert starved.reason.endswith("--effort 4e-05")
    assert certify.audit(SWAP, "x^2 + y^2 <= 1", jobs=1)


def test_a_run_says_what_more_effort_may_gain(tmp_path):
    certify.Problem.example("cubic").save(tmp_path / "p.toml")
    _, out, _ = command("run", tmp_path / "p.toml", "--max-depth", 0, "--effort", 1e-5, "--jobs", 1, "-q")
    assert "--effort 4e-05" in out


@pytest.mark.parametrize("effort", [0, -1, float("nan"), float("inf")])
def test_an_effort_must_be_a_positive_number(effort):
    with pytest.raises(certify.InputError, match="effort must be above 0"):
        certify.run(SWAP, effort=effort)


def test_the_printed_coverage_is_true_at_a_small_step():
    """The maximal set is [-1, 1], and an orbit from 1.2 takes over 2,000 steps to leave X."""
    slow = problem("x = [-3, 3]", 'x = "x + 0.001*(x + clip(-4*x, -1, 1))"')
    certificate = certify.run(slow, jobs=1)
    share = certificate.contains(np.linspace(-1, 1, 201)[:, None]).mean()
    assert share >= 0.98
    assert certificate.estimated_coverage == pytest.approx(share, abs=0.01)


def test_the_horizon_grows_while_orbits_keep_leaving():
    """x drifts out of X from above 0.5, and no equilibrium is as slow as that."""
    drifting = problem("x = [-1, 1]", 'x = "min(x + 0.0001, max(x/2, 2*x - 0.5))"')
    sample = MaximalSetSample(read_system(drifting.text), Work())
    assert sample.points.max() == pytest.approx(0.5, abs=0.01)


def test_a_small_step_gets_a_short_polytope():
    rates = {"x": "y", "y": "z + 0.2*x*y", "z": "-x - 2*y - 2*z"}
    dynamics = "; ".join(f'{name} = "{name} + 0.004*({rate})"' for name, rate in rates.items())
    certificate = certify.run(problem("x = [-1, 1]; y = [-1, 1]; z = [-1, 1]", dynamics), jobs=1)
    assert certificate.estimated_coverage >= 0.99
    assert certificate.rows < 300


def test_rows_that_touch_the_equilibrium_stay_exact():
    draining = problem("a = [0, 1]; b = [0, 0.3]", 'a = "0.7*a"; b = "0.3*a + 0.6*b"')
    certificate = certify.run(draining, jobs=1)
    assert (certificate.notes["method"], certificate.estimated_coverage) == ("exact immersion", 1)
