"""Each way of proving an assumption, and each way of refuting one."""

import sys
from fractions import Fraction

import numpy as np
import pytest
from proved import problem

import certify
from certify.arithmetic.simulation import Simulator
from certify.problem.reader import read_system
from certify.search.assumptions import lipschitz
from certify.search.assumptions.vertex_sdp import least_gamma

SQUARE, PLANE = "x = [-1, 1]; y = [-1, 1]", "x = [-inf, inf]; y = [-inf, inf]"


def _decide(drawn, **options):
    return certify.assumptions(certify.Problem.example(drawn) if isinstance(drawn, str) else drawn, jobs=1, **options)


def _letters(result):
    return "".join(verdict[0] for verdict in result.verdicts.values())


@pytest.fixture(autouse=True)
def without_cvxpy(monkeypatch, request):
    if "sdp" not in request.node.name:
        monkeypatch.setitem(sys.modules, "cvxpy", None)


def test_the_building_has_the_papers_constants():
    result = _decide("building")
    assert result
    assert (result.invariant_step, result.weight, len(result.reachable)) == (5, None, 6)
    found = (result.lipschitz, result.decay_rate, result.lipschitz_on_invariant)
    for bound, known in zip(found, ("1.5401175", "0.5822165", "0.6546315"), strict=True):
        assert 0 <= bound - Fraction(known) < 1e-5
    x, y = result.reachable[0].T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(298.106, abs=1e-3)


def test_the_sdp_finds_the_largest_singular_value():
    pytest.importorskip("cvxpy")
    assert least_gamma(np.array([[[3.0, 0], [4, 0]], [[1, 2], [0, 1]]])) == pytest.approx(5, abs=1e-6)


def test_an_equilibrium_away_from_the_origin_has_the_constants_of_one_at_it():
    dynamics = 'x = "{a} + 0.4*(y - {b}) + 0.1*(x - {a})^2"; y = "{b} + 0.5*(x - {a}) - 0.05*(x - {a})*(y - {b})"'
    near = _decide(problem("x = [-1, 2]; y = [-2, 1]", dynamics.format(a=0, b=0)))
    far = _decide(problem("x = [2, 5]; y = [5, 8]", dynamics.format(a=3, b=7)))
    assert far.equilibrium == {"x": 3, "y": 7}
    assert far.invariant_step == near.invariant_step
    assert far.decay_rate < far.lipschitz_on_invariant
    assert float(far.decay_rate) == pytest.approx(float(near.decay_rate), abs=1e-5)


def test_a_shear_needs_a_weighted_norm():
    result = _decide("shear")
    assert result
    assert result.weight is not None
    for step in range(60):
        power = np.linalg.matrix_power([[0.5, 20], [0, 0.5]], step)
        assert np.linalg.norm(power, 2) <= result.decay_factor * result.decay_rate**step


@pytest.mark.parametrize(
    ("drawn", "steepest"),
    [
        (problem(SQUARE, 'x = "0.5*abs(y)"; y = "0.3*clip(2*x, -0.3, 0.3)"'), 0.6),
        (problem('x = ["-pi", "pi"]; y = [-1, 1]', 'x = "0.5*sin(y)"; y = "0.3*tanh(x)"'), 0.5),
        (problem(PLANE, 'x = "0.2*(x^2 - y^2)"; y = "0.4*x*y"', constraints='c = "x^2 + 4*y^2 <= 1"'), 0.4),
        (problem(PLANE, 'x = "0.2*(x^2 - y^2)"; y = "0.4*x*y"', constraints='c = "abs(x) + abs(y) <= 1"'), 0.4),
        (problem("x = [-1, 1]", 'x = "0.2 + 0.2*x^2"'), 0.4),
    ],
)
def test_contractions_are_proved_with_a_constant_within_one_percent(drawn, steepest):
    result = _decide(drawn)
    assert _letters(result) == "pppp"
    assert Fraction(str(steepest)) <= result.lipschitz <= 1.01 * steepest
    assert result.invariant_step is not None


def test_one_cover_follows_orbits_whose_hulls_would_grow():
    # Images of X lie on a parabola, whose hull holds points that run away.
    result = _decide(problem(SQUARE, 'x = "0.6*x + 0.45*(y - x^2)^2"; y = "(0.6*x + 0.45*(y - x^2)^2)^2"'))
    assert _letters(result) == "pppp"
    assert result.certificate._document.claims["reachable"]["direct"]["sets"] >= 2


def _pendulums():
    states = "p = [-1.5, 1.5]; v = [-1, 1]; q = [-1.5, 1.5]; w = [-1, 1]"
    swings = 'v = "0.4*v - 0.5*sin(p) + 0.1*(q - p)"; w = "0.4*w - 0.5*sin(q) + 0.1*(p - q)"'
    return problem(states, f'p = "p + 0.6*v"; q = "q + 0.6*w"; {swings}', constraints='c = "p + q <= 1"')


def test_tubes_give_constants_that_sampled_orbits_keep_with_four_states():
    result = _decide(drawn := _pendulums())
    assert _letters(result) == "pppp"
    assert "tube_decay" in result.certificate._document.claims
    simulator = Simulator(read_system(drawn.text))
    starts = np.random.default_rng(0).uniform(-1, 1, (4, 500)) * [[1.5], [1], [1.5], [1]]
    points = starts = starts[:, (simulator.excess(starts) <= 0).all(0)]
    slopes, steepest = np.eye(4), 0
    for step in range(60):
        beta = float(result.decay_factor * result.decay_rate**step) * np.linalg.norm(starts, axis=0)
        assert (np.linalg.norm(points, axis=0) <= beta).all()
        slopes, points = simulator.map.jacobian(points) @ slopes, simulator.map(points)
        steepest = max(steepest, np.linalg.norm(slopes, 2, (1, 2)).max())
    assert steepest <= result.incremental_factor <= 100 * steepest


def test_no_tube_crosses_a_jump():
    result = _decide(problem("x = [-1, 1]", 'x = "x/2 + where(x >= 0.9, 0.01, 0)"'))
    assert _letters(result) == "upuu"
    assert "both sides of a jump" in result.reasons["A3"]


def test_a4_may_hold_on_some_o_k_though_a3_fails():
    result = _decide(problem(SQUARE, 'x = "0.3*x + 3*y^2 + 9*max(x - 1.1, 0)"; y = "0.2*y"'))
    assert _letters(result) == "pprp"
    assert " on O_" in result.reasons["A4"]
    assert (result.decay_rate, result.invariant_step, result.reachable) == (None, None, ())


@pytest.mark.parametrize(
    ("drawn", "letters", "name", "words"),
    [
        ("undefined", "rpru", "A1", "square root of a negative"),
        (problem("x = [1, 2]", 'x = "1.2 + 1e-3/(x^2 - 2)"'), "rprr", "A1", "the point x = 1.41421"),
        (problem("x = [0, 2]", 'x = "1 + 0.1*log(x)"'), "rprr", "A1", "X holds the point x = 0, and f is undefined at"),
        (problem("x = [-inf, inf]", 'x = "x^2/2"'), "rrur", "A1", "faster than linearly"),
        (problem("x = [0, 1]", 'x = "sqrt(x)"'), "upru", "A1", "infinitely steep"),
        ("oscillator", "prpp", "A2", "in the direction (0, 1)"),
        (problem(PLANE, 'x = "y/2"; y = "x/2"', constraints='c = "abs(x - 3*y) <= 1"'), "prpp", "A2", "(1, 1/3)"),
        (problem("x = [1, 2]", 'x = "0.8*x"'), "prru", "A2", "leaves X within"),
        (problem("x = [-1, 1]; y = [0, 0]", 'x = "x/2"; y = "0"'), "prru", "A2", "no interior"),
        ("barely_unstable", "prrr", "A3", "eigenvalue outside the unit circle"),
        ("cubic", "pprr", "A3", "outside X at every step"),
        (problem("x = [-2, 2]", 'x = "-x^3"'), "pprr", "A3", "every second step"),
        (problem("x = [0, 1]", 'x = "x/2"'), "ppru", "A3", "edge of X"),
        (problem("x = [-1, 1]", 'x = "0.1*sqrt(x + 1.5) - 3*x^8"'), "pprr", "A3", "where f is undefined"),
        ("julia", "pprr", "A4", "orbit of period 2"),
        ("needle", "ppur", "A4", "x ≈ 0.3137"),
        (problem("x = [0.05, 0.99]", 'x = "3.7*x*(1 - x)"'), "ppur", "A2", "R̄_2 is invariant"),
        (problem(SQUARE, 'x = "y"; y = "-x"'), "ppuu", "A4", "eigenvalue of size about 1"),
    ],
)
def test_what_fails_is_named(drawn, letters, name, words):
    result = _decide(drawn)
    assert _letters(result) == letters
    assert words in result.reasons[name]


def test_a_claim_that_the_checker_refuses_is_dropped_and_the_rest_is_kept(monkeypatch):
    honest = lipschitz.claim
    monkeypatch.setattr(lipschitz, "claim", lambda hull, slope: honest(hull, slope._replace(bound=Fraction(0))))
    result = _decide("logistic")
    assert (_letters(result), result.lipschitz) == ("uppp", None)
    assert "lipschitz" not in result.certificate._document.claims


def test_the_time_limit_leaves_all_undecided():
    result = _decide("building", time_limit=1e-9)
    assert (_letters(result), result.certificate) == ("uuuu", None)
    assert "time limit" in result.reasons["A3"]


@pytest.mark.parametrize("limit", ["x < 0.5", "x > 0"])
def test_a_strict_limit_is_refused(limit):
    """With its margin, X would be compact; and in the second case every orbit would leave it, though none does."""
    with pytest.raises(certify.InputError, match="strict"):
        _decide(problem("x = [-1, 1]", 'x = "x/2"', constraints=f'c = "{limit}"'))


def test_a_box_that_floats_would_misplace_refutes_nothing():
    """0 <= z <= 1 is invariant and in X. Floats put the box of X at 1000000 ± 0.011, which misses it."""
    far = problem(
        "x = [-inf, inf]",
        'x = "1000000.012 + 0.0039*z*(1 - z)"',
        definitions='z = "1000*(x - 1000000.012)"',
        constraints='c = "(x - 1000000)^2 <= 0.00018"',
    )
    result = _decide(far)
    assert result.verdicts["A2"] != "refuted"
    assert result.lipschitz >= 3.9 * (2 * 25.416 - 1)  # at the left end of X


def test_a_limit_that_is_a_bowl_only_in_floats_bounds_nothing():
    """The form is indefinite by 1e-30, so X is unbounded, and the unstable map may not be refuted as if it were not."""
    drawn = problem(PLANE, 'x = "2*x"; y = "2*y"', constraints='c = "x^2 + 2*x*y + (1 - 1e-30)*y^2 <= 1"')
    assert not any("eigenvalue outside" in reason for reason in _decide(drawn).reasons.values())


@pytest.mark.parametrize("limit", ["x + y >= 3", "x^2 + y^2 <= -1"])
def test_an_empty_x_is_named(limit):
    drawn = problem(SQUARE, 'x = "x/2"; y = "y/2"', constraints=f'c = "{limit}"')
    result = _decide(drawn)
    assert (_letters(result), result.reasons["A2"]) == ("urru", "X is empty")
    assert "X is empty" in certify.audit_lipschitz(drawn, 1, jobs=1).reason
