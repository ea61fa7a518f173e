"""Sets under disturbances: tightened pull-back, tubes, the corners of W, and the smallest set."""

import json
from itertools import product

import numpy as np
import pytest
from commands import certify as command
from flint import arb, arb_mat, ctx

import certify
from certify.api.check import issue
from certify.arithmetic.simulation import Simulator
from certify.checker.enclosing.intervals import PRECISION
from certify.checker.kinds.deviations import Image, Piece
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import InputError, Undecided
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.aim import Aim
from certify.search.invariant import search
from certify.search.invariant.candidates import DepthTarget
from certify.search.invariant.cores.robust_shape import robust_ellipsoid
from certify.search.invariant.cores.tightened.method import TightenedMethod
from certify.search.invariant.cores.tightened.schedules import image


def text(states, dynamics, disturbances, more=""):
    tables = {"states": states, "disturbances": disturbances, "dynamics": dynamics}
    lines = (
        f"[{name}]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in each.items()) for name, each in tables.items()
    )
    return "".join(lines) + more


def pendulum(size, more=""):
    rate = "v + 0.1*(sin(a) + clip(-3*a - 2*v, -0.6, 0.6) + w)"
    return text({"a": [-1.5, 1.5], "v": [-2, 2]}, {"a": "a + 0.1*v", "v": rate}, {"w": [-size, size]}, more)


ERROR = text(
    {"p": [-10, 10], "v": [-10, 10]},
    {"p": "p + v + 0.5*u + w1", "v": "v + u + w2"},
    {"w1": [-0.1, 0.1], "w2": [-0.1, 0.1]},
    '[definitions]\nu = "-0.6609*p - 1.3261*v"\n[constraints]\ninput = "abs(u) <= 1"\n',
)


def run(problem, **options):
    return certify.run(certify.Problem(problem), jobs=1, **options)


def assert_invariant(certificate, window=None):
    """No disturbed successor of a point of S is outside, and the orbits stay in X."""
    simulator, rng = Simulator(read_system(certificate.problem.text)), np.random.default_rng(0)
    low, high = (simulator.low, simulator.high) if window is None else (-window, window)
    drawn = rng.uniform(low, high, (1500, len(low)))
    points = drawn[certificate.contains(drawn)].T
    assert points.shape[1] > 20
    for w in product(*zip(simulator.disturbance_low, simulator.disturbance_high, strict=True)):
        later = points
        for step in range(60):
            later = simulator.disturbed_map(np.vstack([later, np.outer(w, np.ones(later.shape[1]))]))
            assert (simulator.excess(later) <= 1e-12).all()
            assert step or "outside" not in certificate.classify(later.T)


@pytest.fixture
def only_tightened(monkeypatch):
    monkeypatch.setattr(search, "METHODS", (TightenedMethod,))


@pytest.mark.usefixtures("only_tightened")
def test_coverage_tends_to_the_undisturbed_figure():
    found = [run(pendulum(size)) for size in (1e-2, 1e-9)]
    assert 0.6 < found[0].estimated_coverage < 0.98 < found[1].estimated_coverage
    assert json.loads(found[0].text)["version"] == 2
    assert_invariant(found[0])


@pytest.mark.usefixtures("only_tightened")
def test_a_curved_limit_is_tightened_too():
    found = run(pendulum(1e-3, '[constraints]\nhole = "(a - 0.5)^2 + (v + 0.4)^2 >= 0.01"\n'))
    assert found.estimated_coverage > 0.8
    assert_invariant(found)


def test_an_ellipsoid_by_its_norm_needs_no_large_cover_in_twelve_states():
    names = [f"x{i}" for i in range(12)]
    dynamics = {x: f"0.6*{x} + 0.2*sin({y}) + w" for x, y in zip(names, names[1:] + names[:1], strict=True)}
    system = read_system(text({x: [-1, 1] for x in names}, dynamics, {"w": [-0.001, 0.001]}))
    method = TightenedMethod(MaximalSetSample(system, Work()), Aim(max_depth=0))
    [core] = (each.prove() for each in method.candidates(DepthTarget(0, 0, 1, thorough=True)))
    assert (core.method, core.description.depth) == ("ellipsoid by its norm", 0)
    assert core.evidence.leaves < 100
    assert issue(
        system, {"invariant": {"set": core.description.written(), **core.evidence.written()}}, {}, Work()
    ).checked


@pytest.mark.usefixtures("only_tightened")
def test_a_small_set_advises_a_tube_which_then_holds_much_more():
    plain, tube = run(pendulum(0.1)), run(pendulum(0.1), tube=True)
    assert "--tube would give" in plain.notes["tube"]
    assert tube.estimated_coverage > 1.2 * plain.estimated_coverage
    assert_invariant(tube)
    assert run(pendulum(1e-3), tube=True, max_depth=40).depth <= 40


def test_along_a_chain_the_planned_deviations_are_no_less_than_the_checkers():
    def exactly(matrix):
        return arb_mat([[arb(f"{entry:.3f}") for entry in row] for row in matrix])

    ones, springs = np.eye(16), np.eye(16, k=1) + np.eye(16, k=-1)
    middle = np.block([[ones, 0.1 * ones], [0.05 * springs - 0.19 * ones, 0.9 * ones]])
    radius, weight, planned = 0.003 * np.eye(32, k=-16), np.eye(32), np.diag(np.eye(32)[16])
    with ctx.workprec(PRECISION):
        step, checked = Image([Piece(exactly(middle), exactly(radius))], exactly(weight)), exactly(planned)
        for _ in range(40):
            planned, checked = image(weight, middle, 0 * middle[None], radius[None], planned), step(checked)
            assert all(float(checked[i, i]) <= 1.001 * planned[i, i] for i in range(32))


@pytest.mark.parametrize("tube", [False, True])
def test_a_tube_fits_a_core_where_a_default_run_does(tube):
    """A cheap core would serve the tubes here, but export would then write a smaller set."""

    def fitting(message):
        if message.startswith("fitting"):
            raise InterruptedError

    dynamics = {"x": "0.6*x + 0.5*y", "y": "0.6*y + 0.3*x*z", "z": "0.5*z + 0.4*sin(2*x) + w"}
    problem = text({x: [-1, 1] for x in dynamics}, dynamics, {"w": [-0.03, 0.03]})
    with pytest.raises(InterruptedError):
        run(problem, tube=tube, progress=fitting)


def test_a_shaped_ellipsoid_withstands_what_no_trial_showed():
    sample = MaximalSetSample(read_system(pendulum(0.05)), Work())
    shape, rng = robust_ellipsoid(sample, sample.attractor, 0.05), np.random.default_rng(1)
    points = np.vstack([shape.points(np.ones(20_000), rng), rng.choice([-0.05, 0.05], 20_000)])
    assert 0.98 < shape.distance(sample.simulator.disturbed_map(points)).max() < 1


def test_the_corners_of_w_give_the_maximal_robust_set():
    """y⁺ = 2·p·x with |p| <= 1 leaves just |x| <= 1/2, which x⁺ = y/4 then keeps."""
    found = run(text({"x": [-1, 1], "y": [-1, 1]}, {"x": "y/4", "y": "2*p*x"}, {"p": [-1, 1]}), max_depth=0)
    assert (found.notes["method"], found.rows) == ("fixed point at the corners of W", 4)
    assert found.contains([[0.5, 1], [-0.5, -1], [0.5000001, 0]]).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("states", "dynamics", "more"),
    [
        ([0, 1], {"x": "s*0.3*x + (1 - s)*1.2*y", "y": "s*0.5*(x + y) + (1 - s)*0.1*x"}, ""),
        ([-1, 1], {"x": "y", "y": "-(1 + s/2)*x - y"}, '[discretize]\nmethod = "rk4"\nstep = 0.25\n'),
    ],
    ids=["switching on a face", "rk4"],
)
def test_other_loops_by_their_corners(states, dynamics, more):
    found = run(text({"x": states, "y": states}, dynamics, {"s": [0, 1]}, more), max_depth=0)
    assert found.notes["method"] == "fixed point at the corners of W"
    assert_invariant(found)
    simulator = Simulator(read_system(found.problem.text))
    points = np.random.default_rng(0).uniform(*states, (2, 300))
    orbits, kept = points, np.ones(300, bool)
    for _ in range(9):  # every sequence of corners
        orbits = np.hstack([simulator.disturbed_map(np.vstack([orbits, s + 0 * orbits[0]])) for s in (0, 1)])
        kept &= (simulator.excess(orbits) <= 0).all(0).reshape(-1, 300).all(0)
    assert (found.contains(points.T) != kept).sum() <= 1


def test_the_smallest_set_is_as_wide_as_the_disturbances_make_it():
    found, closed = run(ERROR, smallest=True), np.array([[1, 1], [0, 1]]) - np.outer([0.5, 1], [0.6609, 1.3261])
    powers = [np.linalg.matrix_power(closed, k) for k in range(60)]
    for way in np.array([[1, 0], [0, 1], [0.6609, 1.3261]]):
        worst = sum(0.1 * power @ np.sign(way @ power) for power in powers)
        assert found.contains([worst, 1.02 * worst]).tolist() == [True, False]
    assert found.notes["half widths"] == "p ± 0.2529, v ± 0.2513"
    assert "u <= 1 by 0.29" in found.notes["tighten"]
    assert found.depth == 0


@pytest.mark.parametrize(
    "problem", [pendulum(0.02), ERROR.replace("v + u + w2", "v + u + w2*(1 + p)")], ids=["nonlinear", "uncertain"]
)
def test_the_smallest_set_of_other_loops(problem):
    found = run(problem, smallest=True)
    assert float(found.notes["width"].split()[2]) < 1.35
    assert_invariant(found, np.array([1.5 * float(each.split()[-1]) for each in found.notes["half widths"].split(",")]))


def test_the_smallest_set_is_an_ellipsoid_where_no_slope_is_bounded():
    jumping = text({"x": [-1, 1]}, {"x": "x/2 + where(x >= 0.1, 0.02, 0) + w"}, {"w": [-0.1, 0.1]})
    found = run(jumping, smallest=True)
    assert found.notes["method"] == "ellipsoid"
    assert found.contains([[-0.2], [0.24], [-0.25], [0.29]]).tolist() == [True, True, False, False]


def test_a_smallest_set_that_cannot_be_had_says_why():
    with pytest.raises(Undecided, match="no small set is short enough"):
        run(ERROR, smallest=True, max_rows=0)
    with pytest.raises(Undecided, match="isturbance"):
        run(pendulum(0.7), smallest=True)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"tube": True, "smallest": True}, "--tube cannot be combined with --smallest"),
        ({"tube": True, "volume": True}, "--tube cannot be combined with --volume"),
        ({"smallest": True, "coverage": 0.5}, "--smallest cannot be combined with --coverage"),
    ],
)
def test_requests_that_exclude_each_other(options, says):
    with pytest.raises(InputError, match=says):
        run(ERROR, **options)


def test_the_smallest_set_needs_disturbances_and_a_tube_does_not(tmp_path):
    (path := tmp_path / "calm.toml").write_text('[states]\nx = [-1, 1]\n[dynamics]\nx = "x/2"\n')
    status, _, err = command("run", path, "--smallest")
    assert status == 2
    assert err == "certify: error: --smallest is for a problem with disturbances, and this one has none\n"
    assert "would add hardly any" in certify.run(path, tube=True, jobs=1).notes["tube"]
