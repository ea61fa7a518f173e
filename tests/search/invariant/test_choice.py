import itertools
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from proved import assert_survives, problem, proved

import certify
from certify.search.invariant.notes import wilson_interval

TWO_WELLS = ("x = [-1.2, 3]", 'x = "x + 0.2*x*(1 - x^2)"')


def test_the_building_is_covered_at_depth_two():
    certificate = proved("building", max_depth=2)
    assert certificate.depth == 2
    assert assert_survives(certificate) == pytest.approx(251.855 / 22**2, abs=0.03)
    assert certificate.estimated_coverage >= 0.995


def test_more_depth_never_lowers_the_estimate():
    estimates = [proved("pendulum", max_depth=depth).estimated_coverage for depth in range(4)]
    assert estimates == sorted(estimates)
    assert estimates[0] < 0.97 < estimates[-1]


def test_a_lower_goal_takes_less_depth():
    modest = proved("building", coverage=0.5)
    assert modest.depth < proved("building").depth
    assert modest.estimated_coverage >= 0.5


def test_the_largest_basin_is_used_and_named():
    certificate = certify.run(problem(*TWO_WELLS, constraints='gap = "x^2 >= 0.01"'), max_depth=0, jobs=1)
    assert certificate.notes["equilibrium"] == "x = 1 (the largest basin of 2 stable ones)"


def test_a_hint_names_another():
    hinted = problem(*TWO_WELLS, constraints='gap = "x^2 >= 0.01"', hints="equilibrium = [-0.9]")
    certificate = certify.run(hinted, max_depth=0, jobs=1)
    assert certificate.notes["equilibrium"] == "x = -1 (from the hint)"
    assert certificate.contains([-1])


@pytest.mark.parametrize("side", ["1e3", "1e9"])
def test_coverage_is_estimated_where_the_maximal_set_is_a_speck(side):
    speck = problem(f"x = [-{side}, {side}]; y = [-{side}, {side}]", 'x = "x/2 + x^3/2"; y = "y/2 + y^3/2"')
    certificate = certify.run(speck, jobs=1)
    assert certificate.estimated_coverage >= 0.99
    assert assert_survives(certificate, [(-1, 1), (-1, 1)]) > 0.93


def test_a_small_core_serves_where_no_ellipsoid_can():
    states = "; ".join(f"x{i} = [-1, 1]" for i in range(9))
    dynamics = "; ".join(f'x{i} = "0.9*x{i} + 0.3*x{(i + 1) % 9}^2"' for i in range(9))
    assert certify.run(problem(states, dynamics), max_depth=0, jobs=1).contains([0.02] * 9)


def test_an_unbounded_maximal_set_gets_a_window():
    certificate = certify.run(problem("x = [-1, 1]; y = [-inf, inf]", 'x = "x/2"; y = "y/2 + sin(x)"'), jobs=1)
    assert "unbounded" in certificate.notes["coverage window"]
    assert certificate.contains([0.9, 50])


def test_a_disturbance_need_not_be_additive():
    bent = problem("x = [-1, 1]", 'x = "(0.6 + w)*x + x^2/2 + sin(w)/4"', disturbances="w = [-0.1, 0.1]")
    assert assert_survives(certify.run(bent, jobs=1)) > 0.5


def test_an_ellipsoid_withstands_disturbances_that_no_lift_does():
    certificate = certify.run(problem("x = [-2, 2]", 'x = "x^3 + w"', disturbances="w = [-0.35, 0.35]"), jobs=1)
    assert list(certificate.contains([[0.65], [-0.65], [0.72]])) == [True, True, False]
    assert_survives(certificate)


def test_irrational_bounds():
    certificate = certify.run(problem('x = ["-pi/4", "pi/4"]', 'x = "-sin(x)*0.9"'), jobs=1)
    assert list(certificate.classify([[0.785], [0.7854]])) == ["inside", "outside"]


def test_the_maximal_set_of_the_building():
    certificate = proved("building", maximal=True)
    assert "S is O_2, and so it is the maximal invariant set O_∞." in certificate.claims


def test_a_set_that_no_step_determines_is_not_called_maximal():
    with pytest.raises(certify.Undecided, match="O_"):
        proved("cubic", maximal=True)


def test_maximality_refuses_a_margin():
    with pytest.raises(certify.InputError, match="strict"):
        certify.run(problem("x = [-1, 1]", 'x = "x/2"', constraints='c = "x < 0.5"'), maximal=True)


def test_at_the_time_limit_the_best_set_so_far_is_given(monkeypatch):
    """The clock is a counter of progress messages here, so that nothing is timed."""
    clock = [0.0]
    monkeypatch.setattr("time.time", lambda: clock[0])

    def advance(message):
        clock[0] += message.startswith("depth")

    certificate = certify.run(certify.Problem.example("vanderpol_obstacle"), time_limit=1.5, progress=advance, jobs=1)
    assert certificate.checked
    assert "time limit" in certificate.notes["stopped"]


def test_the_interval_is_wilsons():
    assert wilson_interval(0.5, 100) == pytest.approx((0.4038, 0.5962), abs=1e-4)


def disguised(scales, shifts, order):
    """The reversed Van der Pol oscillator in a wide box, in the coordinates y = scale·x + shift."""
    rates = ["x0 - 0.1*x1", "x1 + 0.1*(x0 - (1 - x0^2)*x1)"]
    sides = [1.2, 1.5]
    states = [f'y{i} = ["{shifts[i]} - {scales[i]}*{sides[i]}", "{shifts[i]} + {scales[i]}*{sides[i]}"]' for i in order]
    return problem(
        "; ".join(states),
        "; ".join(f'y{i} = "{scales[i]}*({rates[i]}) + {shifts[i]}"' for i in order),
        definitions="; ".join(f'x{i} = "(y{i} - {shifts[i]})/{scales[i]}"' for i in order),
    )


@pytest.fixture
def plain_coverage(unfitted):
    return certify.run(disguised([1, 1], [0, 0], [0, 1]), max_depth=2, jobs=1).estimated_coverage


@pytest.mark.usefixtures("unfitted")
@settings(max_examples=4, suppress_health_check=list(HealthCheck))
@given(
    st.lists(
        st.tuples(st.sampled_from(["1e-6", "0.0254", "57.3", "3e7"]), st.integers(-(10**6), 10**6)),
        min_size=2,
        max_size=2,
    ),
    st.sampled_from(list(itertools.permutations(range(2)))),
)
def test_units_shifts_and_order_do_not_matter(plain_coverage, changes, order):
    scales, shifts = [scale for scale, _ in changes], [f"({scale}*{shift})" for scale, shift in changes]
    certificate = certify.run(disguised(scales, shifts, order), max_depth=2, jobs=1)
    assert certificate.estimated_coverage == pytest.approx(plain_coverage, abs=0.02)
    assert re.fullmatch(r"lifted.*", certificate.notes["method"])


def test_run_has_the_proofs_that_audit_has():
    """A turn by an irrational angle keeps a disc with no margin, which only the quadratic rule shows."""
    turn = problem(
        "x = [-1, 1]; y = [-1, 1]", 'x = "0.6*x - 0.8*y"; y = "0.8*x + 0.6*y"', constraints='a = "x^2 + y^2 <= 1"'
    )
    certificate = certify.run(turn, maximal=True, jobs=1)
    assert '"rule": "quadratic"' in certificate.text
    assert certificate.contains([0.6, 0.7])
