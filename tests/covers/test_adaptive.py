from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from flint import fmpq

from certify.checker.enclosing.cover import Goal, check_cover, within
from certify.checker.enclosing.intervals import Interval
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget
from certify.problem.reader import read_system
from certify.problem.work import Work

PLANE = '[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "x"\ny = "y"'


def cover(goal, bound, domain=(), most_leaves=5000, **options):
    system = read_system(PLANE)
    goals, rows = [system.function(goal).node], [system.function(row).node for row in domain]
    bounds = np.array([-np.inf]), np.array([float(bound)])
    root = [(Fraction(-1), Fraction(1))] * 2
    return find_cover(
        system.graph, root, rows, goals, bounds, Budget(most_leaves=most_leaves), Work(), **options
    ), system


def test_the_checker_accepts_a_cover_that_needs_its_domain():
    found, system = cover("x*y", 0.515625, ["x^2 + y^2 - 1"])
    goal, row = (system.graph.program([system.function(text).node]) for text in ("x*y", "x^2 + y^2 - 1"))
    root = [Interval(fmpq(-1), fmpq(1))] * 2
    check_cover(found.tree.written(), root, [row], Goal(goal, partial(within, [(None, fmpq(33, 64))])), Work(), "cover")
    assert "x0" in found.tree.written()
    assert 0.5 <= found.enclosed_high[0] <= 0.515625


def test_only_the_variable_that_matters_is_split():
    found, _ = cover("x^2 - x^4 + y/1000", 0.26)
    assert "s0" in found.tree.written()
    assert "s1" not in found.tree.written()


def test_a_zero_of_the_goal_beyond_the_domain_is_not_traced():
    """The goal holds at every centre left of its zero, and only halving y shows that the domain is x <= 0.4."""
    found, _ = cover("x - 0.5 + 1e-20", 0, ["x - 0.6 + (sin(9*y)^2 + cos(9*y)^2)/5"])
    assert {"s1", "x0"} <= set(found.tree.written().split())


def test_a_row_that_touches_the_box_gives_way_to_one_that_can_exclude_it():
    """The first row is always the most clearly broken at a centre, but holds on the face y = -1."""
    found, _ = cover("x - 0.45", 0, ["y + 1", "x - 0.6 + (sin(90*x)^2 + cos(90*x)^2)/5"])
    assert "x1" in found.tree.written().split()


def test_a_spike_that_samples_miss_is_found():
    with pytest.raises(NotCovered, match="a bound fails") as failure:
        cover("exp(-1e12*(x - 0.3137)^2)", 0.5)
    assert failure.value.point[0] == pytest.approx(0.3137, abs=1e-6)


def test_an_undefined_part_is_found():
    with pytest.raises(NotCovered, match="undefined") as failure:
        cover("sqrt(x + 0.9)", 5)
    assert failure.value.point[0] < -0.9


def test_a_bound_widens_to_what_the_cover_meets():
    found, _ = cover("x*y", 0.1, widen=lambda least, greatest: (least - np.inf, np.maximum(0.1, 1.1 * greatest)))
    assert 1 <= found.high[0] <= 1.1


def test_the_budget_counts_leaves():
    with pytest.raises(NotCovered, match="budget of 10 leaves"):
        cover("x*y", 0.5001, ["x^2 + y^2 - 1"], most_leaves=10)
