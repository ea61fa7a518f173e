"""`certify mismatch`, held against simulation that shares no code with it."""

import json
import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from commands import certify as command
from hypothesis import given, settings
from hypothesis import strategies as st
from proved import problem

import certify
from certify.covers.random import points_needed

COVERINGS = ("adaptive", "grid", "random")


@cache
def building(depth, covering="adaptive", **options):
    return certify.mismatch(certify.Problem.example("building"), depth, covering=covering, jobs=1, **options)


def building_step(x):
    x1, x2 = x
    return np.array(
        [
            -0.0279 * x1**2 + 0.0334 * x1 * x2 + 0.0086 * x1 + 0.5246 * x2,
            -0.0413 * x2**2 + 0.0339 * x1 * x2 + 0.5624 * x1 + 0.0097 * x2,
        ]
    )


def in_building_limits(x):
    x1, x2 = x
    u1, u2 = 0.0633 * x1 - 0.0756 * x2 + 0.8140, -0.0768 * x1 + 0.0935 * x2 + 0.5064
    return np.all(
        [abs(x1 - 4) <= 11, abs(x2 - 3) <= 11, abs(u1 - 0.75) <= 0.75, abs(u2 - 0.75) <= 0.75, u1 + u2 <= 2], 0
    )


def residuals(result, names, step, points):
    """The model's error in each component, at each point, and the orbits of the points."""
    orbit = [points]
    for _ in range(result.depth + 1):
        orbit.append(step(orbit[-1]))
    now, later = (np.array([orbit[k + by][names.index(name)] for k, name in result.observables]) for by in (0, 1))
    modelled = [sum(float(w) * now[j] for j, w in row["terms"].items()) + float(row["offset"]) for row in result.model]
    return np.array([value - model for value, model in zip(later, modelled, strict=True)]), orbit[:-1]


def largest_mismatch(result, names, step, in_limits, sides):
    errors, orbit = residuals(result, names, step, np.array(np.meshgrid(*sides)).reshape(len(sides), -1))
    return abs(errors[:, np.all([in_limits(each) for each in orbit], 0)]).max(initial=0)


def building_mismatch(result):
    sides = np.linspace(-7, 15, 600), np.linspace(-8, 14, 600)
    return largest_mismatch(result, ["x1", "x2"], building_step, in_building_limits, sides)


@pytest.mark.parametrize("fit", ["least-squares", "minimax"])
def test_the_adaptive_bound_is_within_a_tenth_of_the_true_maximum(fit):
    result = building(5, fit=fit)
    simulated = building_mismatch(result)
    assert 0.97 * result.sampled < simulated <= result.certified <= Fraction(11, 10) * result.sampled
    assert result.certified < 0.002
    assert (result.epsilon, result.checked, len(result.observables)) == (None, False, 12)


def test_the_minimax_fit_has_the_smaller_mismatch():
    assert building(5, fit="minimax").certified < 0.8 * building(5, fit="least-squares").certified


@pytest.mark.parametrize(("covering", "epsilon"), [("grid", 0.5 * math.sqrt(2) / 2), ("random", 1.0)])
def test_a_sampled_bound_is_the_largest_sample_plus_epsilon_times_the_slope(covering, epsilon):
    result = building(2, covering, step=0.5, check=True)
    assert result.checked
    assert epsilon <= result.epsilon < 1.0001 * epsilon
    assert result.sampled < result.certified <= 1.001 * (result.sampled + result.epsilon * result.lipschitz_residual)
    assert building_mismatch(result) < result.certified < 4 * building_mismatch(result)


def test_the_grid_keeps_little_more_than_the_points_of_the_domain():
    assert 251.8 < building(2, "grid", step="1/10").points / 100 < 1.03 * 251.9  # the area of O_2


def test_both_lipschitz_constants_hold_and_the_proved_one_is_far_tighter():
    result = building(2, "grid", step="1/10")
    assert 1.540118 < result.lipschitz < 1.58
    assert result.rho >= result.epsilon * result.lipschitz**2
    assert result.lipschitz_formula > result.lipschitz**3 > 10 * result.lipschitz_residual
    assert result.certified_by_formula > 2 * result.certified
    rng = np.random.default_rng(0)
    points, moves = rng.uniform((-7, -8), (15, 14), (50_000, 2)).T, rng.normal(size=(2, 50_000))
    moves *= float(result.epsilon) / np.linalg.norm(moves, axis=0)
    (here, orbit), (there, _) = (residuals(result, ["x1", "x2"], building_step, x) for x in (points, points + moves))
    slope = abs(here - there)[:, np.all([in_building_limits(each) for each in orbit], 0)].max() / result.epsilon
    assert 0.75 * result.lipschitz_residual < slope <= result.lipschitz_residual


def test_the_number_drawn_is_the_least_that_the_proposition_accepts():
    result = building(2, "random", step=0.5, check=True)
    packing, hit = 22.5**2 / (math.pi * 0.25**2), math.pi * 0.5**2 / 24**2
    assert packing * (1 - hit) ** result.points <= 0.01 < packing * (1 - hit) ** (result.points - 1)
    assert points_needed([Fraction(22)] * 2, Fraction(1, 2), 0.9999) > 1.3 * result.points


def test_a_seed_repeats_its_draw():
    first, again, other = (building.__wrapped__(1, "random", step=1, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_draw_that_is_no_covering_proves_nothing(monkeypatch):
    monkeypatch.setattr("certify.covers.sampled.points_needed", lambda *_: 100)
    with pytest.raises(certify.Undecided, match="not shown to be a covering"):
        building.__wrapped__(1, "random", step=1)


def test_a_thin_draw_lends_points_to_neighbouring_cells(monkeypatch):
    # About four points to a cell leave several cells empty, and the checker must accept what stands in for theirs.
    monkeypatch.setattr("certify.covers.sampled.points_needed", lambda *_: 1400)
    assert building.__wrapped__(0, "random", step=1, check=True).evaluated > 150


@pytest.mark.parametrize("covering", COVERINGS)
def test_no_covering_misses_a_needle(covering):
    needle = problem("x = [-1, 1]", 'x = "x/2 + 1/(1 + 1e8*(x - 0.3137)^2)"')
    step = {} if covering == "adaptive" else {"step": 0.01}
    result = certify.mismatch(needle, 0, covering=covering, check=True, jobs=1, **step)
    (row,) = result.model
    assert result.certified >= abs(0.3137 / 2 + 1 - row["terms"][0] * 0.3137 - row["offset"]) > 0.45


@pytest.mark.parametrize("covering", COVERINGS)
def test_kinks_disturbances_and_curved_limits(covering):
    system = problem(
        "x = [-2, 2]",
        'x = "x - clip(x, -0.5, 0.5)*(1 + w)"',
        disturbances="w = [-0.2, 0.2]",
        constraints='c = "x^2 <= 1"',
    )
    step = {} if covering == "adaptive" else {"step": 0.05}
    result = certify.mismatch(system, 0, covering=covering, check=True, jobs=1, **step)
    (row,) = result.model
    x, w = np.meshgrid(np.linspace(-1, 1, 201), np.linspace(-0.2, 0.2, 41))
    modelled = float(row["terms"][0]) * x + float(row["disturbances"].get(0, 0)) * w + float(row["offset"])
    largest = abs(x - np.clip(x, -0.5, 0.5) * (1 + w) - modelled).max()
    assert largest <= result.certified < 1.6 * largest
    assert result.lipschitz_formula is None


def test_states_of_unlike_size_get_their_own_units():
    system = problem("a = [-1e-3, 1e-3]; b = [-1e3, 1e3]", 'a = "a/2"; b = "b/2 + 1e8*a^2 + 1e-4*b^2"')
    result = certify.mismatch(system, 0, covering="grid", jobs=1)
    assert result.units[0] < 1e-5 * result.units[1]
    assert result.certified < 1.05 * result.sampled


coefficients = st.lists(st.integers(-8, 8), min_size=6, max_size=6)


@settings(max_examples=12)
@given(coefficients, coefficients, st.integers(0, 2), st.sampled_from(["0.1", "0.13", "0.3"]))
def test_sampled_mismatches_of_quadratic_maps_never_exceed_a_bound(first, second, depth, step):
    weights = np.array([first, second]) / [80, 10, 10, 10, 10, 10]
    monomials = ["1", "x", "y", "x^2", "x*y", "y^2"]
    texts = [" + ".join(f"({w})*{m}" for w, m in zip(row, monomials, strict=True)) for row in weights]
    system = problem("x = [-1, 1]; y = [-0.7, 1]", f'x = "{texts[0]}"; y = "{texts[1]}"')

    def advance(p):
        return weights @ np.array([1 + 0 * p[0], p[0], p[1], p[0] ** 2, p[0] * p[1], p[1] ** 2])

    def in_limits(p):
        return (abs(p[0]) <= 1) & (p[1] >= -0.7) & (p[1] <= 1)

    for covering in COVERINGS:
        result = certify.mismatch(
            system, depth, covering=covering, step=None if covering == "adaptive" else step, jobs=1
        )
        sides = np.linspace(-1, 1, 151), np.linspace(-0.7, 1, 151)
        assert largest_mismatch(result, ["x", "y"], advance, in_limits, sides) <= result.certified + 1e-12
        assert result.sampled <= result.certified


@pytest.fixture
def files(tmp_path):
    def path(name):
        certify.Problem.example(name).save(tmp_path / f"{name}.toml")
        return tmp_path / f"{name}.toml"

    return path


def test_the_command_prints_exact_json(files):
    status, out, _ = command("mismatch", files("building"), "--depth", 2, "--covering", "grid", "--step", 0.1, "--json")
    answer, result = json.loads(out), building(2, "grid", step="1/10")
    assert (status, answer["points"]) == (0, result.points)
    assert [Fraction(answer[key]) for key in ("sampled", "certified")] == [result.sampled, result.certified]
    assert answer["observables"][2] == {"step": 1, "expression": "x1"}


def test_the_command_says_when_the_immersion_is_exact_or_the_mismatch_undefined(files):
    status, out, _ = command("mismatch", files("quartic"), "--depth", 1)
    assert (status, "the immersion is exact" in out) == (0, True)
    status, out, _ = command("mismatch", files("undefined"), "--depth", 0)
    assert (status, "undefined or overflows on part of O_0" in out) == (3, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mismatch --depth 2 --covering grid --step 0.001", "needs 484,044,001 points"),
        ("mismatch --depth 2 --covering random --step 1e-100", "e+204 points"),
        ("run --covering grid --step 0.01", "needs 4,844,401 points"),
        ("mismatch --depth -1", "the depth must be"),
        ("mismatch --depth 1 --covering grid --step 0", "the step must be a positive number"),
        ("mismatch --depth 1 --covering grid --step nan", "the step must be a positive number"),
        ("mismatch --depth 1 --covering random --confidence 1", "the confidence must be"),
        ("mismatch --depth 1 --covering random --seed -1", "the seed must be"),
        ("mismatch --depth 1 --step 0.1", "not to the adaptive one"),
        ("run --covering grid --seed 1", "belongs to the random covering"),
        ("run --covering grid --maximal", "takes no grid covering"),
    ],
)
def test_bad_requests_are_refused_before_any_work(files, words, message):
    name, *options = words.split()
    status, out, err = command(name, files("building"), *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_state_without_bounds_is_refused_by_name():
    with pytest.raises(certify.InputError, match="'x' needs finite bounds"):
        certify.mismatch(problem("x = [0, inf]", 'x = "x^2"'), 1)


@pytest.mark.parametrize("covering", COVERINGS)
@pytest.mark.parametrize("smooth", ["x/2", "x/2 + x^2/4"])
def test_a_pole_that_cancels_gets_no_bound(smooth, covering):
    pole = problem("x = [-1, 1]", f'x = "{smooth} + q - q"', definitions='q = "1/(x - 0.3)"')
    with pytest.raises(certify.Undecided, match=r"undefined in O_0, near x ≈ 0\.3,"):
        certify.mismatch(pole, 0, covering=covering, jobs=1)


def test_the_certificate_is_proved_again_and_holds_no_set(files, tmp_path):
    path, written = files("building"), tmp_path / "mismatch.cert.json"
    status, out, _ = command("mismatch", path, "--depth", 1, "-o", written, "--json", "--jobs", 1)
    assert (status, json.loads(out)["checked"], json.loads(written.read_text())["version"]) == (0, True, 3)
    bound = json.loads(out)["certified"]
    status, out, _ = command("check", written, "--problem", path, "--jobs", 1)
    assert (status, f"[-{bound}, {bound}] for T3 = x2 after 1 step" in out) == (0, True)
    assert command("check", written, "--problem", files("quartic"), "--jobs", 1).status == 1
    assert "T0⁺ ≈ T2\n" in command("show", written).out
    assert json.loads(command("show", written, "--json").out)["mismatch"]["model"][0]["terms"] == {"2": "1"}
    for words in (["contains"], ["export", "-o", tmp_path / "set.py"], ["export", "-o", tmp_path / "set.v"]):
        status, _, err = command(words[0], written, *words[1:])
        assert (status, "holds no invariant set" in err) == (2, True)
    assert command("mismatch", path, "--depth", 1, "-o", path).status == 2
