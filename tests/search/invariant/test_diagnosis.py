"""Where there is no set, the message says why and what to change."""

import re
from collections import Counter

import numpy as np
import pytest
from proved import problem

import certify
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.invariant.diagnosis import explain


def reason(*tables, **more):
    with pytest.raises(certify.Undecided) as failure:
        certify.run(problem(*tables, **more), jobs=1)
    return str(failure.value)


def test_an_equilibrium_outside_the_limits():
    assert "no equilibrium in X: the nearest, at x = 4, breaks the limit x <= 1" in reason(
        "x = [-1, 1]", 'x = "x/2 + 2"'
    )


def test_no_equilibrium_at_all():
    assert "no equilibrium was found" in reason("x = [-1, 1]", 'x = "x + 1 + x^2"')


def test_an_unstable_equilibrium_is_given_with_its_eigenvalues():
    text = reason("x = [-1, 1]; y = [-1, 1]", 'x = "1.1*x + y/2 + x*y"; y = "-x/2 + 1.1*y"')
    assert "x = 0, y = 0 is unstable: its eigenvalues are 1.1+0.5i, 1.1-0.5i" in text


def test_an_equilibrium_on_the_edge():
    assert "on the edge of X, at the limit x >= 0, and orbits near it cross" in reason("x = [0, 1]", 'x = "-sin(x)/2"')


@pytest.mark.parametrize("term", ["", " + x^3/1e6"])
def test_disturbances_that_are_too_large_come_with_the_factor(term):
    text = reason("x = [-1, 1]", f'x = "x/2 + w{term}"', disturbances="w = [-1.5, 1.5]")
    assert float(re.search(r"too large.* factor of at least ([\d.]+)", text)[1]) == pytest.approx(3, abs=0.02)


def test_an_undefined_map():
    text = reason("x = [-1, 1]", 'x = "x/2 + log(x + 5)*sqrt(x - 2)"')
    assert "f is undefined on about 100%" in text
    assert "where sqrt(x - 2) has no value" in text


@pytest.mark.parametrize("limits", ['a = "x >= 1.0000000000000002"; b = "x <= 1"', 'a = "sin(x) >= 1.5"'])
def test_limits_that_nothing_meets(limits):
    assert reason("x = [0, 2]", 'x = "x/2 + 0.5"', constraints=limits).startswith("X is empty")


def test_a_disturbance_that_drains_the_state():
    text = reason("h = [0, 1]", 'h = "h - sqrt(h)/10 + w"', disturbances="w = [-0.05, 0.05]")
    assert "w = -0.05, if it lasts, drives every simulated orbit out of X, past the limit h >= 0" in text


def test_a_slow_drift_asks_for_a_wider_box():
    text = reason("x = [-0.99, 0.99]", 'x = "0.9999*x + w"', disturbances="w = [-0.0001, 0.0001]")
    assert "moves the equilibrium to x ≈ -1, past the limit x >= -0.99. Widen" in text


def test_an_eigenvalue_next_to_one_has_its_digits():
    assert "at x = 0 is unstable: its eigenvalues are 1.0000001," in reason("x = [-1, 1]", 'x = "1.0000001*x"')


@pytest.mark.usefixtures("unfitted")
def test_a_small_set_comes_with_a_warning():
    assert "warning" not in certify.run(certify.Problem.example("building"), jobs=1).notes
    assert (
        "under 5%"
        in certify.run(certify.Problem.example("julia"), coverage=0.001, max_depth=0, jobs=1).notes["warning"]
    )


@pytest.mark.parametrize(("bound", "advised"), [("0.3", True), ("5", False)])
def test_an_input_limit_that_cuts_the_set_suggests_clipping(bound, advised):
    loop = problem("x = [-1, 1]", 'x = "1.1*x + u"', definitions='u = "-0.6*x"', constraints=f'a = "abs(u) <= {bound}"')
    assert ("clipped" in certify.run(loop, jobs=1).notes.get("advice", "")) == advised


def test_a_map_that_is_undefined_only_at_its_equilibrium():
    assert "undefined at its own equilibrium, x = 0" in reason("x = [-1, 1]", 'x = "0.5*x*(x/x)"')


@pytest.mark.usefixtures("unfitted")
def test_a_spent_budget():
    with pytest.raises(certify.Undecided, match=r"a chaotic set.*no core was found.*--max-depth.*--effort"):
        certify.run(certify.Problem.example("henon"), max_depth=0, effort=1e-6, jobs=1)


def test_no_time_at_all():
    with pytest.raises(certify.Undecided, match="time limit"):
        certify.run(certify.Problem.example("building"), time_limit=1e-9)


def explained(*tables, **more):
    """As if no candidate had been found."""
    with np.errstate(all="ignore"):
        return explain(MaximalSetSample(read_system(problem(*tables, **more).text), Work()), Counter(), None)


def test_rest_on_a_limit_is_not_blamed_on_stability():
    dynamics = 'p = "p + 0.2*v"; v = "v + 0.2*(1.5*(line - p - 1.3*v) - v)/1.3"; line = "line"'
    text = explained("p = [0, 50]; v = [0, 10]; line = [30, 50]", dynamics, constraints='c = "p + 1.3*v <= line"')
    assert re.search(r"rest on the edge of X, at v >= 0 and .*1\.3\*v.*No such polytope.*widen those limits", text)


def test_a_line_of_equilibria_is_not_blamed_on_the_disturbance():
    dynamics = 'v = "v + 0.1*(lead - v)"; lead = "clip(lead + w, 0, 1)"'
    text = explained("v = [0, 1]; lead = [0, 1]", dynamics, disturbances="w = [-0.1, 0.1]")
    assert re.search("a line of equilibria.*with or without the disturbances.*audit.*make lead a parameter", text)
    assert "smaller" not in text


def test_a_disturbance_that_adds_up_cannot_be_made_small_enough():
    text = explained("x = [-1, 1]; y = [-1, 1]", 'x = "x/2"; y = "y + w"', disturbances="w = [-0.1, 0.1]")
    assert "a disturbance of any size adds up" in text


@pytest.mark.parametrize("observable", ["1/x", "log(x)", "x/x"])
def test_an_observable_that_is_undefined_at_the_equilibrium(observable):
    with pytest.raises(certify.Undecided, match=rf"observable {re.escape(observable)} is undefined .* at x = 0"):
        certify.run(problem("x = [-1, 1]", 'x = "x/2 + x^2/4"'), observables=[observable], jobs=1)
