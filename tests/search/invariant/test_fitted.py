"""Fitted cores, --max-rows, and the estimate of the maximal robust set."""

import runpy

import numpy as np
import pytest
from proved import assert_survives, problem, proved
from threadpoolctl import threadpool_limits

import certify
from certify.dynamics.adversary import robust_share
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.invariant.cores.fitted import method as fitted
from certify.search.invariant.cores.fitted.arena import Arena

UNCERTAIN = problem(
    "x = [-2.5, 2.5]; y = [-3, 3]", 'x = "x - y/10"; y = "y + (x - w*(1 - x^2)*y)/10"', disturbances="w = [0.8, 1.2]"
)
CUBIC = problem("x = [-2, 2]", 'x = "x^3 + w"', disturbances="w = [-0.35, 0.35]")


@pytest.fixture(autouse=True)
def as_in_a_search():
    with threadpool_limits(1), np.errstate(all="ignore"):
        yield


def sample_of(loop):
    return MaximalSetSample(read_system(loop.text), Work())


def exported(certificate, folder):
    certificate.export(folder / "set.py")
    return runpy.run_path(folder / "set.py")


def test_one_polynomial_holds_nearly_all_of_a_robust_set(tmp_path):
    certificate = certify.run(UNCERTAIN, max_depth=0, jobs=1)
    assert (certificate.depth, certificate.rows) == (0, 5)
    assert certificate.estimated_coverage < 0.9 < 0.95 < float(certificate.notes["estimated robust coverage"])
    assert assert_survives(certificate) > 0.93 * 0.3404  # of the box: the robust set, by value iteration on a grid
    points = np.random.default_rng(0).uniform(-3, 3, (500, 2))
    inside = (exported(certificate, tmp_path)["margins"](points) <= 0).all(1)
    assert inside.tolist() == certificate.contains(points).tolist()


def test_a_chaotic_set_gets_a_core_that_is_pulled_back():
    certificate = certify.run(problem("x = [-2, 2]; y = [-2, 2]", 'x = "1 - 1.4*x^2 + y"; y = "0.3*x"'), jobs=1)
    assert certificate.notes["method"].startswith("fitted")
    assert certificate.estimated_coverage > 0.98
    assert_survives(certificate)


def candidate_of(arena, recipe):
    arena.survey()
    return fitted.FittedCandidate(arena, fitted.best_fit(arena, [recipe], None))


def test_a_cover_finds_what_the_hunt_misses_and_the_fit_learns_from_it():
    spike = 'x = "x/2 + x^2 + 3*exp(-(1e4*(x + 0.8))^2)"'
    arena = Arena(sample_of(problem("x = [-0.85, 1]", spike)), settled=False, most_faces=2)
    candidate = candidate_of(arena, fitted.RECIPES[1][0])
    candidate.prove()
    assert candidate.holds_closely(np.array([[-0.8, -0.5, 0.45, 0.55]])).tolist() == [False, True, True, False]


def test_a_cover_beyond_the_budget_leads_to_a_smoother_fit():
    sample, messages = sample_of(UNCERTAIN), []
    sample.work = Work(progress=messages.append, effort=0.02)
    candidate = candidate_of(Arena(sample, settled=False, most_faces=4), fitted.RECIPES[2][1])
    assert candidate.prove().evidence.leaves < 6000
    assert any("budget" in message for message in messages)
    assert candidate.holds_closely(sample.points).mean() > 0.7


@pytest.mark.parametrize(("rows", "least"), [(1, 0.9), (9, 0.97)])
def test_no_more_rows_are_exported_than_were_allowed(rows, least, tmp_path):
    certificate = proved("pendulum", max_rows=rows)
    assert exported(certificate, tmp_path)["ROWS"] <= 4 + rows
    assert certificate.estimated_coverage > least


def test_the_limits_themselves_are_free():
    assert certify.run(problem("x = [-1, 1]", 'x = "x^2/2"'), max_rows=0, jobs=1).estimated_coverage == 1


@pytest.mark.parametrize("options", [{}, {"maximal": True}])
def test_too_few_rows_are_named_as_the_cause(options):
    with pytest.raises(certify.Undecided, match="--max-rows"):
        proved("logistic", max_rows=0, **options)


@pytest.mark.parametrize("rows", [-1, 2.5, "4", True])
def test_a_count_of_rows_is_a_whole_number(rows):
    with pytest.raises(certify.InputError, match="rows"):
        certify.run(CUBIC, max_rows=rows)


def test_the_robust_set_ends_at_a_disturbed_equilibrium():
    """x³ + 0.35 = x at 0.7140, and O_∞ is [-1, 1]."""
    assert robust_share(sample_of(CUBIC)) == pytest.approx(0.714, abs=0.02)


def test_an_exact_answer_is_estimated_as_the_whole_robust_set():
    """Only disturbances that turn with the orbit drive it out."""
    turning = problem(
        "x = [-1, 1]; y = [-1, 1]", 'x = "0.7*x - 0.6*y"; y = "0.6*x + 0.7*y + w"', disturbances="w = [-0.11, 0.11]"
    )
    certificate = certify.run(turning, jobs=1)
    assert certificate.estimated_coverage < 0.92
    assert float(certificate.notes["estimated robust coverage"]) > 0.99
    assert "estimated robust coverage" not in proved("building").notes
