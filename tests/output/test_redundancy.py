"""An inequality is left out only if it follows from those that stay."""

import numpy as np
import pytest
from exported import exported
from proved import problem

import certify
from certify.output.export.implication import Question, by_cover, by_multipliers
from certify.output.export.redundancy import shortened
from certify.output.margins import Margins, Stage
from certify.output.outline import Site, outline_of
from certify.problem.reader import read_system


def kept(method, *expressions, needed=1):
    """Which of the inequalities expression <= 0 stay, within [-1, 1]²."""
    system = read_system(problem("x = [-1, 1]; y = [-1, 1]", 'x = "x"; y = "y"').text)
    question = Question(system.graph, [system.function(each).node for each in expressions], -np.ones(2), np.ones(2))
    with np.errstate(all="ignore"):
        return method(question, np.arange(len(expressions)) < needed, 10**8).tolist()


@pytest.mark.parametrize("method", [by_cover, by_multipliers])
@pytest.mark.parametrize(
    "sliver",
    [
        "x + y - 1 + 1e-13",  # within any solver's tolerance
        "x + y - 1 + 1e-30",  # and within the rounding of doubles
        "2*exp(-1e16*(x - 0.3137)^2) - 1",  # between any samples
        "sqrt(x + 0.999999) - 5",  # it holds wherever it is defined
    ],
)
def test_a_row_that_cuts_off_a_sliver_stays(method, sliver):
    assert kept(method, "x - 0.5", "y - 0.5", sliver, "x + y - 1.1", needed=2) == [True, True, True, False]


def test_multipliers_drop_a_row_that_only_touches_and_one_of_two_equal_rows():
    assert kept(by_multipliers, "3*x - 1", "7*y - 1", "x + y - 1/3 - 1/7", needed=2) == [True, True, False]
    assert kept(by_multipliers, "x - 1", "sin(y)", "3*sin(y)") == [True, True, False]


def test_a_cover_drops_what_follows_only_through_the_nonlinearity():
    rows = ("x^2 + y^2 - 0.25", "x*y - 0.13", "x - 0.49")
    assert kept(by_multipliers, *rows) == [True, True, True]
    assert kept(by_cover, *rows) == [True, False, True]


def test_the_building_needs_few_rows(sample, tmp_path):
    assert sample("maximal").rows == 27
    assert sample("maximal").export(tmp_path / "set.py") == 7
    assert sample("lifted").export(tmp_path / "set.py") <= 10


def test_a_limit_that_only_a_needle_breaks_stays(tmp_path):
    certificate = certify.run(certify.Problem.example("needle"), jobs=1)
    points = np.array([[0.3137, 0], [0.6274, 0], [0.3, 0], [0.6, 0]])
    inside = exported(certificate, tmp_path, "py")(points).max(1) <= 0
    assert inside.tolist() == certificate.contains(points).tolist()
    assert not inside[:2].any()


def test_the_states_stay_bounded_where_a_flow_has_a_tighter_limit_for_a_bound(tmp_path):
    """Within the bounds the constraint implies that limit. Beyond them it holds again, and orbits come back in."""
    loop = problem(
        "x = [-1.5, 1.5]; y = [-1, 1]; z = [-1, 1]",
        'x = "2*y - x"; y = "-y"; z = "-z"',
        constraints='band = "(x^2 - 1)*(x^2 - 2.4) >= 0"',
        discretize='method = "exact"\nstep = 0.2',
    )
    certificate, points = certify.run(loop, jobs=1), np.outer(np.linspace(-9, 9, 37), [1, 0, 0])
    assert certificate.depth
    assert (exported(certificate, tmp_path, "py")(points).max(1) <= 0).tolist() == (abs(points[:, 0]) < 1).tolist()


@pytest.mark.parametrize("bound", ["x - 1", "3*x - pi", "x^3 - 1", "x + x^3 - 2", "x - 1 - y^2"])
def test_no_bound_is_assumed_that_the_margins_do_not_keep(bound):
    """Within the problem's box, the circle implies every other stage. The stages may not have that box."""
    system = read_system(problem("x = [-1, 1]; y = [-1, 1]", 'x = "0"; y = "0"').text)
    texts = ("-x - 1", bound, "-y - 1", "y - 1", "(x^2 + y^2 - 0.25)*(4 - x)")
    stages = tuple(Stage(system.function(text).node, (0,), text) for text in texts)
    whole, site = Margins(system, stages, (), (), 1, 0), Site(np.zeros(2), [(-1, 1)] * 2)
    with np.errstate(all="ignore"):
        short = shortened(whole, site, outline_of(whole, site))
    assert (short.worst(np.array([[0.4, 5], [0, 0]])) <= 0).tolist() == [True, False]
