"""Each kind of set gets the right verdict, and each counterexample is worked out again here."""

from fractions import Fraction

import numpy as np
import pytest
from proved import problem
from scipy.linalg import solve_discrete_lyapunov

import certify
from certify.arithmetic.floats import Floats
from certify.problem.reader import read_system
from certify.search.audit.scaling import scaled_conditions

SQUARE, PLANE, LINE = "x = [-1, 1]; y = [-1, 1]", "x = [-inf, inf]; y = [-inf, inf]", "x = [-1, 1]"
ROTATION = ("0.6*x - 0.8*y", "0.8*x + 0.6*y")
HENON = [[0.287, 2.65], [0.273, -0.075], [0.36, -2.305], [-0.92, -0.27]], [0.73129, 0.350385, 0.7709, 1.1102]


def audit(states, successors, conditions=(), disturbance=None, **options):
    dynamics = "; ".join(f'{name} = "{text}"' for name, text in zip("xy", successors, strict=False))
    tables = {"disturbances": f"w = {disturbance}"} if disturbance else {}
    return certify.audit(problem(states, dynamics, **tables), conditions, jobs=1, **options)


def linear_problem(matrix, disturbance=None):
    names = [f"x{index}" for index in range(len(matrix))]
    sums = (" + ".join(f"({weight})*{name}" for weight, name in zip(line, names, strict=True)) for line in matrix)
    dynamics = "; ".join(
        f'{name} = "{text}{" + w" * bool(disturbance)}"' for name, text in zip(names, sums, strict=True)
    )
    tables = {"disturbances": f'w = ["-({disturbance})", "{disturbance}"]'} if disturbance else {}
    return problem("; ".join(f"{name} = [-inf, inf]" for name in names), dynamics, **tables)


@pytest.mark.parametrize(
    ("states", "successors", "conditions"),
    [
        pytest.param(PLANE, ROTATION, "x^2 + y^2 <= 1", id="conserved circle"),
        pytest.param(SQUARE, ROTATION, "x^2 + y^2 <= 1", id="circle that touches X"),
        pytest.param(SQUARE, ("0.7*(cos(1)*x - sin(1)*y)", "0.7*(sin(1)*x + cos(1)*y)"), (), id="irrational matrix"),
        pytest.param('x = ["-pi", "pi"]', ["-x"], (), id="irrational bounds with equality"),
        pytest.param("x = [0, 1]", ["4*x*(1 - x)"], (), id="equality at a maximum"),
        pytest.param(SQUARE, ("clip(2*x + y, -1, 1)", "x*y"), (), id="equality by ranges"),
        pytest.param("x = [-0.1, 1]", ["0.5*sqrt(x + 0.1)"], (), id="defined just up to the edge"),
        pytest.param(PLANE, ("0.5*x", "0.5*y + 0.1*x^2"), ["(x - y)^2 <= 1", "(x + y)^2 <= 1"], id="two strips"),
        pytest.param(SQUARE, ("0.5*x + x*y", "0.5*y"), ["y <= 0", "y >= 0"], id="flat"),
        pytest.param(PLANE, ("0.5*x + 1/6", "0.5*y"), "(x - 1/3)^2 + y^2 <= 0", id="one point"),
        pytest.param(SQUARE, ("0.5*x + 0.1 + y^2", "0.5*y"), "(x - 0.2)^4 + y^4 <= 1e-24", id="tiny"),
        pytest.param(
            SQUARE, ("0.5*x + 5*exp(-1e12*((x - 0.9)^2 + (y - 0.7)^2))", "0.5*y"), "x^2 + y^2 <= 1", id="spike"
        ),
    ],
)
def test_invariant_sets_are_proved(states, successors, conditions):
    result = audit(states, successors, conditions)
    assert result.verdict == "proved", result.reason
    assert result
    assert certify.check(certify.Certificate(result.certificate.text), jobs=1).checked


def test_the_trapping_region_of_henon_needs_no_equilibrium():
    result = certify.audit(certify.Problem.example("henon"), polytope=HENON, jobs=1)
    assert result.conditions[3] == "-0.92*x1 - 0.27*x2 <= 1.1102"
    assert result.certificate.contains([[0, 0], [2, 0]]).tolist() == [True, False]
    assert result.warnings == []


def test_an_ellipsoid_in_six_states_needs_no_cover_under_a_linear_map():
    matrix = np.random.default_rng(0).normal(size=(6, 6))
    matrix = np.round(0.9 * matrix / abs(np.linalg.eigvals(matrix)).max(), 3)
    shape = solve_discrete_lyapunov(matrix.T, np.eye(6))
    assert certify.audit(linear_problem(matrix), ellipsoid=shape, level=1).certificate.notes["leaves"] == "0"
    assert certify.audit(linear_problem(matrix), ellipsoid=np.eye(6), level=1).verdict == "refuted"


@pytest.mark.parametrize("seed", range(5))
def test_a_linear_system_with_a_polytope_is_decided_at_any_margin(seed):
    """The box |x| <= 1 is invariant exactly while the largest row sum and the disturbance add up to 1 at most."""
    rng = np.random.default_rng(seed)
    matrix = [[Fraction(int(entry), 997) for entry in line] for line in rng.integers(-300, 300, (3, 3))]
    room, box = 1 - max(sum(map(abs, line)) for line in matrix), [f"abs(x{index}) <= 1" for index in range(3)]
    assert certify.audit(linear_problem(matrix, room), box).verdict == "proved"
    beyond = Fraction(1, 10 ** (17 + 10 * seed))
    result = certify.audit(linear_problem(matrix, room + beyond), box)
    point, w = list(result.point.values()), result.disturbance["w"]
    assert max(map(abs, point)) <= 1
    assert abs(w) <= room + beyond
    assert 1 + beyond >= max(abs(np.dot(line, point) + w) for line in matrix) >= 1 + result.excess > 1 + beyond / 2


def test_the_counterexample_is_short_and_about_the_worst():
    result = audit("x = [0, 1]", ["4.0000001*x*(1 - x)"])
    assert not result
    assert (result.point, result.excess) == ({"x": Fraction(1, 2)}, Fraction("2.5e-8"))
    assert result.reason == "the successor of this point breaks x <= 1 (X, x) by 2.5e-8"


def test_a_slight_growth_breaks_an_ellipsoid():
    result = audit(PLANE, ("0.6*x - 0.8*y", "0.8*x + 0.6000001*y"), "x^2 + y^2 <= 1")
    x, y = result.point.values()
    after = (Fraction("0.6") * x - Fraction("0.8") * y) ** 2 + (Fraction("0.8") * x + Fraction("0.6000001") * y) ** 2
    assert x**2 + y**2 <= 1 < 1 + result.excess <= after


def test_a_disturbance_stays_within_irrational_bounds():
    result = audit(LINE, ["0.5*x + w"], disturbance='["-pi/6", "pi/6"]')
    assert abs(result.disturbance["w"]) < Fraction("0.5235987755")
    assert abs(result.point["x"] / 2 + result.disturbance["w"]) > 1


@pytest.mark.parametrize(
    ("term", "place"),
    [
        ("5*exp(-1e14*((x - 0.3137)^2 + (y - 0.77)^2))", {"x": "0.3137", "y": "0.77"}),
        ("max(0, 2 - 1e9*abs(x - 0.4321))", {"x": "0.4321"}),
        ("1e-12/(x - 0.3137)", {"x": "0.3137"}),
        ("1e-20/((x - 0.3137)^2 + (y + 0.123)^2)", {"x": "0.3137", "y": "-0.123"}),
        ("0*(x - 1/3)/(x - 1/3)", {"x": "1/3"}),
        ("1e-3*log(abs(x - 0.2))", {"x": "0.2"}),
    ],
)
def test_spikes_and_poles_are_hit_exactly(term, place):
    result = audit(SQUARE, (f"0.5*x + {term}", "0.5*y"))
    assert {name: result.point[name] for name in place} == {name: Fraction(text) for name, text in place.items()}


def test_an_irrational_pole_is_approached_or_enclosed():
    x = audit(LINE, ["0.5*x + 1e-9/(x^2 - 0.5)"]).point["x"]
    assert abs(x / 2 + Fraction("1e-9") / (x**2 - Fraction(1, 2))) > 1
    x = audit(LINE, ["0.5*x + 1e-9*tan(2*x)"]).point["x"]
    assert abs(x) == pytest.approx(np.pi / 4, abs=1e-8)
    hidden = audit(LINE, ["0.5*x + 0.1*tanh(1/(x^2 - 0.5))"])
    assert (hidden.verdict, hidden.excess) == ("refuted", None)
    assert "undefined within" in hidden.reason
    assert abs(hidden.point["x"]) == pytest.approx(0.5**0.5, abs=1e-9)


def test_a_pole_outside_the_set_refutes_nothing():
    assert audit(LINE, ["0.5*x + 1e-3/(x^2 - 0.5)"], "x^2 <= 0.49").verdict == "proved"


def test_a_condition_that_is_undefined_at_the_successor_refutes():
    result = audit(LINE, ["x - 0.5"], "sqrt(x) <= 2")
    assert "a condition on the successor is undefined" in result.reason
    assert 0 <= result.point["x"] < Fraction(1, 2)


@pytest.mark.parametrize("condition", ["x >= 2", "x^2 + y^2 <= -1e-40", "sin(x)*y >= 2"])
def test_an_empty_set_is_called_empty(condition):
    result = audit(SQUARE, ("x", "y"), condition)
    assert (result.verdict, result.certificate) == ("undecided", None)
    assert result.reason.startswith("the set is empty")


def test_an_unbounded_set_is_refuted_or_told_what_it_lacks():
    point = audit(PLANE, ("0.5*x + 1e-9*y", "0.5*y"), "x <= 1").point
    assert point["x"] <= 1 < point["x"] / 2 + point["y"] / 10**9
    assert "seems unbounded" in audit(PLANE, ("0.5*x", "0.5*y"), "x <= 1").reason
    assert '--set "abs(y) <= 2"' in audit(PLANE, ("0.5*x", "0.5*y"), "x^4 + y^4 <= 1").reason


def test_an_equality_beyond_the_rules_is_left_open_where_it_holds():
    result = audit("x = [0, 0.5]", ["sin(x) - x/2"])
    assert result.verdict == "undecided"
    assert "x >= 0 seems to be met with equality" in result.reason
    assert 0 == result.region["x"][0] < result.region["x"][1] < Fraction(1, 1000)


def test_the_time_limit_leaves_it_undecided():
    result = audit(SQUARE, ("0.5*x", "0.5*y"), time_limit=1e-9)
    assert (result.verdict, result.reason) == ("undecided", "the time limit was reached")


def test_it_warns_exactly_where_x_cuts_the_set():
    assert audit(SQUARE, ("0.5*x", "0.5*y"), "x^2 + 4*y^2 <= 1").warnings == []
    (warning,) = audit(SQUARE, ("0.5*x", "0.5*y"), "x^2 + 4*y^2 <= 1.000001").warnings
    assert "meets the conditions but not x >= -1; it is also cut by x <= 1" in warning


def test_the_largest_scaling_is_found_to_four_digits():
    result = audit("x = [-3, 3]", ["1 + (x - 1)^3"], "abs(x - 1) <= 0.3", largest=True)
    assert (result.verdict, result.scale, result.centre) == ("proved", Fraction("3.333"), {"x": 1})
    assert result.conditions == ["x - 1 <= 0.9999", "x - 1 >= -0.9999"]


def test_any_set_can_be_scaled_and_a_disturbance_may_need_a_larger_one():
    defined = problem("x = [-3, 3]", 'x = "x^3 + w"', definitions='u = "2e0*x"', disturbances="w = [-0.288, 0.288]")
    narrow = "exp(u^2) <= exp(0.36)"  # 0.3³ + 0.288 > 0.3
    result = certify.audit(defined, narrow, largest=True, jobs=1)
    assert result.scale == pytest.approx(8 / 3, rel=1e-3)  # 0.8³ + 0.288 = 0.8
    assert result.certificate.contains([[0.79], [0.81]]).tolist() == [True, False]
    scaled = certify.audit(defined, narrow, largest=True, centre=[0], jobs=1)
    assert (scaled.level, scaled.scale) == (None, pytest.approx(8 / 3, rel=1e-3))


def test_without_any_scaling_that_holds_the_set_itself_is_refuted():
    result = audit("x = [-inf, inf]", ["1.1*x"], "abs(x) <= 1", largest=True)
    assert (result.verdict, result.scale) == ("refuted", None)
    assert result.warnings == ["no other scaling of the set was proved"]


@pytest.mark.parametrize(
    "conditions",
    [["x + y <= 5"], ["x - y/2 <= 1"], ["abs(x) <= 1.0000001", "abs(y) <= 1", "x + y <= 1.5"]],
    ids=["loose half-space", "half-space", "built from the limits"],
)
def test_it_does_not_warn_of_a_cut_that_is_no_news(conditions):
    assert audit(SQUARE, ("0.5*x", "0.5*y"), conditions).warnings == []


def test_a_polytope_in_many_states_is_proved_by_the_lift():
    names = [f"x{index}" for index in range(12)]
    dynamics = {a: f"0.4*{a} + 0.1*sin(3*{a}*{b})" for a, b in zip(names, [*names[1:], names[0]], strict=True)}
    chain = certify.Problem.from_dict({"states": {name: [-1, 1] for name in names}, "dynamics": dynamics})
    answer = certify.audit(chain, f"{' + '.join(names)} <= 2.3", jobs=1)
    assert answer.verdict == "proved"
    assert '"rule": "lifted"' in answer.certificate.text


def test_a_condition_of_many_pieces_is_scaled_as_a_whole():
    system = read_system('[states]\nx = [-2, 2]\ny = [-2, 2]\n[dynamics]\nx = "x/2"\ny = "y/2"\n')
    given = ["abs(x^3 + x) + abs(y) <= 2", "x <= 1"]
    whole, _ = scaled = scaled_conditions(system, given, [Fraction(0)] * 2, Fraction(1, 2))
    assert whole.count("abs") == 2
    excess = Floats.of(system.graph, [limit.node for limit in system.conditions(scaled)])
    assert excess(np.array([[0.5, -0.5, 0.0], [0.0, 0.0, 1.0]])).max(0) == pytest.approx(0)
