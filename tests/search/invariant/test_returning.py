"""Sets whose cores only return: about rests, along constant states, and across cycles."""

import json

import numpy as np
import pytest
from commands import certify as command

import certify
from certify.arithmetic.simulation import Simulator
from certify.dynamics import maximal_set
from certify.problem.errors import InputError, Undecided
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.invariant import search
from certify.search.invariant.cores.returning import frames, sections, trimming
from certify.search.invariant.cores.returning import search as returning
from certify.search.invariant.cores.tightened.method import TightenedMethod


def problem(dynamics, w=0, more="", **bounds):
    states = "".join(f"{name} = {bounds.get(name, [-2, 2])}\n" for name in dynamics)
    rules = "".join(f'{name} = "{text}"\n' for name, text in dynamics.items())
    return f"[states]\n{states}" + f"[disturbances]\nw = [{-w}, {w}]\n" * bool(w) + f"[dynamics]\n{rules}{more}"


def euler(step):
    return f'[discretize]\nmethod = "euler"\nstep = {step}\n'


def run(text, **options):
    return certify.run(certify.Problem(text), jobs=1, **options)


DELAYED = problem({"x": "x + v/4", "v": "0.9*v + (u + w)/4", "u": "clip(-x/2 - v - u/4, -1, 1)"}, 0.05, u=[-1, 1])
WELLS = problem({"x": "x + 0.3*(x - x^3) + w"}, 0.01)
LOOPS = {
    "a delay, whose state is clipped to its bound": (DELAYED, 1),
    "a chatter": (problem({"x": "x + v/4", "v": "0.6*v - x/4 - 0.02*sign(v) + w"}, 0.005), 1),
    "two equilibria": (WELLS, 2),
    "a period of two": (problem({"x": "x/2 - where(x >= 0, 1.5, -1.5) + w"}, 0.02), 1),
    "a curved family": (problem({"x": "(x + r^2 + r^3)/2 + w", "r": "r"}, 0.01, r=[-1, 1.2]), 3),
    "a cycle": (problem({"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2) + w"}, 0.01, euler(0.2)), 1),
    "a W that fills most of X": (problem({"x": "x + v/2", "v": "v/2 - sin(x)/3 + w"}, 0.25), 1),
    "a short step": (problem({"x": "v", "v": "-sin(x) - 1.5*v + w"}, 0.05, euler(0.03)), 1),
}


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(maximal_set, "SAMPLES", 400)


@pytest.fixture
def no_margins(monkeypatch):
    monkeypatch.setattr(search, "METHODS", ())


def assert_safe(certificate):
    """Under random corners of W, orbits from S stay in X, and are never outside S."""
    simulator, rng = Simulator(read_system(certificate.problem.text)), np.random.default_rng(0)
    drawn = rng.uniform(simulator.low, simulator.high, (150, simulator.size))
    points = drawn[certificate.contains(drawn)].T
    assert points.shape[1] > 50
    for step in range(200):
        points = simulator.disturbed_map(np.vstack([points, simulator.disturbances(points.shape[1], rng)]))
        assert (simulator.excess(points) <= 0).all()
        assert step or "outside" not in certificate.classify(points.T)


@pytest.mark.usefixtures("no_margins")
@pytest.mark.parametrize(("text", "cores"), LOOPS.values(), ids=LOOPS)
def test_nearly_all_of_the_robust_set_reaches_a_core(text, cores):
    certificate = run(text)
    assert float(certificate.notes["estimated robust coverage"]) > 0.93
    assert len(json.loads(certificate.text)["claims"]["invariant"]["set"]["cores"]) >= cores
    assert_safe(certificate)


@pytest.mark.usefixtures("no_margins")
def test_a_default_run_says_that_it_went_on_and_what_cannot_be_exported(tmp_path):
    certificate = run(WELLS)
    assert "went on as with --tube" in certificate.notes["margins"]
    with pytest.raises(InputError, match="no margins"):
        certificate.export(tmp_path / "set.py")
    certificate.save(path := tmp_path / "set.json")
    shown = json.loads(command("show", path, "--json")[1])
    assert (shown["has_margins"], shown["tube"], shown["cores"]) == (False, certificate.depth, 2)
    assert sorted(round(float(core["centre"][0])) for core in shown["returning"]) == [-1, 1]
    assert "The first core, within X," in command("show", path)[1]


@pytest.mark.usefixtures("no_margins")
@pytest.mark.parametrize("options", [{"max_rows": 50}, {"volume": True}, {"max_depth": 0}])
def test_what_needs_margins_gets_no_returning_one(options):
    with pytest.raises(Undecided):
        run(problem({"x": "x/2"}), **options)


@pytest.mark.usefixtures("no_margins")
def test_the_depth_is_capped():
    assert run(DELAYED, max_depth=12).depth <= 12


@pytest.mark.usefixtures("no_margins")
def test_a_failure_names_what_the_tubes_did():
    """Affine forms cannot tell that the two jumps cancel."""
    with pytest.raises(Undecided, match="Nor was a core shown to return: even the tube from where orbits rest"):
        run(problem({"x": "x/2 + 3*sign(w) - 3*sign(w^3) + w"}, 0.1))


@pytest.mark.usefixtures("no_margins")
def test_a_core_loses_the_corners_that_do_not_return(monkeypatch):
    dynamics = {"x": "x + v/2", "v": "v/2 + (u - 5)/2 + x*v/20", "u": "5 + (u - 5)/2 - x/5 - v/3 + w"}
    certificate = run(text := problem(dynamics, 0.16, u=[4.3, 5.7]))
    claim = json.loads(certificate.text)["claims"]["invariant"]
    assert claim["set"]["cores"][0]["cut"]["rows"]
    assert "x" in claim["covers"][0]
    assert float(certificate.notes["estimated robust coverage"]) > 0.93
    monkeypatch.setattr(trimming, "STATES", ())
    with pytest.raises(Undecided, match="do not come back"):
        run(text)


@pytest.mark.usefixtures("no_margins")
def test_a_rest_that_gets_no_core_is_tried_with_hints_for_a_longer_tube(monkeypatch):
    steps = []

    def too_few_at_first(sample, stepper, rest, counts):
        steps.append(rest.start.steps)
        return frames.best_hints(sample, stepper, rest, counts if steps[1:] else [1])

    monkeypatch.setattr(returning, "best_hints", too_few_at_first)
    certificate = run(problem({"x": "v", "v": "-sin(x) - 0.5*v + w"}, 0.05, euler(0.1)))
    assert float(certificate.notes["estimated robust coverage"]) > 0.8
    assert steps[0] < steps[1]


def test_more_generators_are_asked_for_only_where_they_save_tubes():
    text = problem({"x": "v", "v": "-sin(x) - 0.5*v + w"}, 0.1, euler(0.1))
    sample = maximal_set.MaximalSetSample(read_system(text), Work())
    few, safe, doomed = frames.Hints.of(np.eye(2), 1), np.array([[0.5], [0.0]]), np.array([[1.9], [1.9]])
    assert frames.better_hints(sample, few, None, safe, 200, 1).each in frames.GENERATORS
    assert frames.better_hints(sample, few, None, doomed, 200, 1) is None


def test_a_tube_run_adds_other_attractors_and_exports_the_set_of_a_default_run(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "METHODS", (TightenedMethod,))
    plain, joined = run(WELLS), run(WELLS, tube=True)
    assert plain.estimated_coverage < 0.6 < 0.9 < joined.estimated_coverage
    assert "joined" in joined.notes["method"]
    assert list(joined.classify([[-1], [1], [3]])) == ["inside", "inside", "outside"]
    plain.export(tmp_path / "plain.json")
    with pytest.warns(UserWarning, match="no margins"):
        joined.export(tmp_path / "joined.json")
    assert (tmp_path / "plain.json").read_text() == (tmp_path / "joined.json").read_text()
    assert_safe(joined)


@pytest.mark.usefixtures("no_margins")
def test_a_hint_keeps_the_set_to_its_basin():
    assert list(run(WELLS + "[hints]\nequilibrium = [-1]\n").contains([[-1.5], [1.5]])) == [True, False]


def test_no_slab_is_laid_across_a_move_whose_norm_underflows():
    halving = 0.5 ** np.arange(1100)
    paths = np.stack([np.ones(1100), halving])[:, :, None]
    slabs = list(sections._slabs(paths, 1.0))
    assert slabs
    for _, axes, _ in slabs:
        assert axes.T @ axes == pytest.approx(np.eye(2))
