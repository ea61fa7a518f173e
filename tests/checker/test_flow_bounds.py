"""What the scheme of an exact flow asks of a state, and what its covers bound, against closed forms."""

from fractions import Fraction as F
from itertools import pairwise, product

import mpmath
import pytest
from problem_texts import is_defined, system_of, values_at

from certify.checker import plant
from certify.checker.enclosing.intervals import fraction
from certify.checker.flow import errors, gaps, premises, spreads
from certify.problem.errors import InputError
from certify.problem.flow import Flow
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, reduced, refined
from certify.problem.scheme import Refinement, Scheme, Watch

WIDE, W = (F(-9), F(9)), {"w": [0, 2]}


def system(dynamics, hold=(), step=1, **tables):
    tables.setdefault("states", dict.fromkeys(dynamics, (-9, 9)))
    return system_of(dynamics=dynamics, discretize={"method": "exact", "step": step, "hold": hold}, **tables)


def flow_of(problem, parts=1, while_in_box=False):
    region = (WIDE,) * (len(problem.states) + len(problem.field.held))
    return Flow(problem, Scheme(2, parts, region, while_in_box))


def mapped(problem, watches, region=None, while_in_box=False):
    region = region or (WIDE,) * (len(problem.states) + len(problem.field.held))
    return reduced(problem, Scheme(2, 1, region, while_in_box, {"x": F(1, 8)}, tuple(watches)))


def excesses(problem, *point):
    return sorted(values_at(problem.graph, [limit.node for limit in problem.limits], point))


@pytest.mark.parametrize(("while_in_box", "end"), [(False, 2), (True, 1)])
def test_a_cover_may_assume_the_calm_looks_and_a_disturbed_end_only_if_the_next_state_is_in_x(while_in_box, end):
    flow = flow_of(system({"x": "w"}, disturbances=W), while_in_box=while_in_box)
    found = values_at(flow.graph, premises(flow, [2, 4]), (0, 2))
    below, above = [0, F(1, 2), end], [0, F(1, 4), F(1, 2), F(3, 4), end]
    assert sorted(found) == sorted([*(-9 - x for x in below), *(x - 9 for x in above)])
    ahead = values_at(flow.graph, spreads(flow, flow.watched[1], 2), (0, F(5, 3)))
    assert ahead == [F(1, 3), F(2, 3)][: 1 + while_in_box]


def test_the_cells_span_the_step_and_bound_a_limit_about_the_path_and_above_its_chord():
    flow = flow_of(system({"x": "v", "v": "2"}, constraints={"c": "x - 3*v <= 1"}), parts=2)
    found, _ = gaps(flow, flow.watched[-1], 3, [F(1, 10), F(1, 100)])

    def limit(time):  # from (0, 1)
        return time + time**2 - 3 * (1 + 2 * time) - 1

    cells = pairwise([0, F(1, 3), F(1, 2), F(2, 3), 1])
    for gap, (first, last), before in zip(found, cells, [0, F(1, 3), F(1, 3), F(2, 3)], strict=True):
        for clock in (0, F(1, 5), 1):
            time = first + clock * (last - first)
            chord = limit(before) + 3 * (time - before) * (limit(before + F(1, 3)) - limit(before))
            most = limit(time) + F(13, 100)
            assert values_at(flow.graph, gap, (0, 1, 0, clock)) == [most, most - chord]


def test_a_pole_within_the_remainder_of_the_path_leaves_a_cell_undefined():
    flow = flow_of(system({"x": "1"}, constraints={"c": "1/x <= 5"}))
    _, guards = gaps(flow, flow.watched[-1], 1, [F(1, 10)])
    assert [is_defined(flow.graph, guards, (-1, 0, clock)) for clock in (F(4, 5), F(19, 20))] == [True, False]


@pytest.mark.parametrize(("parts", "excess"), [(1, 12), (32, 1.2)])
@pytest.mark.parametrize("matrix", [[[-2, 3], [0, -1]], [[1, 0], [F(1, 2), -3]]])
def test_the_remainder_allows_for_the_greatest_growth_within_the_step(matrix, parts, excess):
    flow, defects = flow_of(system({"x": "1", "y": "1"}, step="3/2"), parts), [F(1, 3), F(5)]
    growth = [mpmath.expm(mpmath.matrix(matrix) * k / 8) for k in (0, 5, 6, 9, 12)]
    most = {(i, j): max(each[i, j] for each in growth) for i, j in product(range(2), repeat=2)}
    for i, found in enumerate(errors(flow, [list(map(F, row)) for row in matrix], defects)):
        assert 1 - 1e-12 <= float(fraction(found)) / (most[i, 0] / 3 + most[i, 1] * 5) <= excess


def test_the_map_adds_the_remainder_and_asks_for_each_margin_and_spread_on_the_calm_path():
    watches = [Watch(1, F(1, 10), ()), Watch(3, F(1, 5), (F(1, 100), F(1, 50)))]
    found = mapped(system({"x": "w"}, disturbances=W), watches, ((F(-12), F(4)),))
    assert excesses(found, 1) == [F("-9.9"), F("-2.8"), F("-2.79") + F(1, 3), F("-2.78") + F(2, 3)]
    assert not any(limit.exact or limit.strict for limit in found.limits)
    assert values_at(found.graph, found.successor, (1, 2, F(1, 16))) == [F(49, 16)]
    assert [found.graph.value(end) for end in found.disturbances[-1][1:3]] == [F(-1, 8), F(1, 8)]
    assert [each.name for each in found.own_disturbances] == ["w"]
    assert all(found.function(limit.function) == limit.value for limit in found.limits)


def test_the_bounds_of_the_states_are_no_limits_while_in_the_box():
    found = mapped(system({"x": "1"}), [Watch(1, F(0), (F(0),))] * 2, ((F(-20), F(30)),), while_in_box=True)
    assert excesses(found, 0) == [-30, -29, -21, -20]


def test_an_infinite_bound_is_no_limit():
    found = mapped(system({"x": "1"}, states={"x": ["-inf", 2]}), [Watch(1, F(0), ())] * 2)
    assert excesses(found, 0) == [-9, -2]


@pytest.mark.parametrize(
    ("law", "side", "more"),
    [
        ("clip(x, -1, 1)", (-1, 1), []),
        ("x", (-9, 4), [-1]),
        ("x/9 + w", (-1, 3), []),
        ("x/9 + w", (-1, F(5, 2)), [F(-1, 6)]),
        ("x/9 + w", (F(-1, 2), 3), [F(-5, 6)]),
        ("clip(1/x, -1, 1)", (-1, 1), [F(-4, 3), F(-2, 3)]),
    ],
)
def test_a_limit_on_a_held_value_is_dropped_only_if_the_region_implies_it_for_every_w(law, side, more):
    problem = system({"x": "u"}, ["u"], definitions={"u": law}, disturbances=W)
    found = mapped(problem, [Watch(1, F(0), ())] * 2, (WIDE, side))
    assert excesses(found, 3) == [-12, -6, *more]


def test_a_limit_on_a_constant_state_stays_and_takes_no_margin():
    found = mapped(system({"x": "c", "c": "0"}), [Watch(1, F(1), ())] * 2, (WIDE, (F(-2), F(3))))
    assert excesses(found, 0, 1) == [-8, -8, -3, -2]


def test_a_limit_is_taken_at_its_own_worst_w_with_the_held_value_of_the_start():
    tables = {"definitions": {"u": "-2*x", "y": "x + u"}, "constraints": {"c": "y + w <= 5"}, "disturbances": W}
    watches = [Watch(1, F(0), ())] * 2 + [Watch(1, F(0), (F(0),))]
    found = mapped(system({"x": "1"}, ["u"], **tables), watches, (WIDE, (F(-18), F(18))))
    assert excesses(found, 1) == [-10, -8, -4, -3]


def test_the_map_is_defined_only_where_its_path_and_its_looks_are():
    watches = [Watch(1, F(0), ())] * 2 + [Watch(2, F(0), (F(0),))]
    found = mapped(system({"x": "-1"}, constraints={"c": "sqrt(x) <= 2"}), watches)
    assert [is_defined(found.graph, found.guards, (x, 0)) for x in (F(1, 4), F(1, 2))] == [False, True]


def test_the_plant_of_a_map_steps_under_any_input_and_its_remainder_comes_before_the_noise():
    opened = system({"x": "u"}, inputs={"u": [-1, 1]}, noise={"x": [-1, 1]})
    loop = close_loop(opened, Controller({"u": "-x/2"}, {"u": F(0)}))
    found = mapped(loop, [Watch(1, F(0), ())] * 2)
    assert values_at(found.graph, found.successor, (1, F(1, 16), F(1, 2))) == [F(5, 16)]
    assert values_at(found.graph, found.plant.successor, (1, F(1, 16), F(1, 2), 3)) == [F(65, 16)]
    assert found.own_disturbances == [found.disturbances[1]]


def test_a_scheme_has_a_watch_for_each_limit_that_moves():
    with pytest.raises(InputError, match="expected 2 entries, but found 3"):
        mapped(system({"x": "1"}), [Watch(1, F(0), ())] * 3)


def test_the_blend_and_the_clock_are_apart_from_the_disturbances_and_the_held_values():
    flow = flow_of(system({"x": "v^2 + abs(v + 5)", "v": "u + w"}, ["u"], definitions={"u": "x"}, disturbances=W))
    found = values_at(flow.graph, flow.path.defects()[0].values(), (0, 0, F(1, 8), F(7, 8), F(1, 2), F(1, 2)))
    assert found == [0.25, 0]


@pytest.mark.parametrize(("constraint", "ends"), [("u + x <= 5", [-5, -4]), ("u + w + 0*sqrt(x + 9) <= 5", [-2])])
def test_a_held_value_keeps_its_start_whatever_kinks_and_guards_are_about(constraint, ends):
    problem = system({"x": "1"}, ["u"], definitions={"u": "abs(x)"}, constraints={"c": constraint}, disturbances=W)
    watches = [Watch(1, F(0), ())] * 2 + [Watch(1, F(0), (F(0),))] * (len(ends) - 1)
    assert excesses(mapped(problem, watches), -1) == [-10, -8, *ends]


def test_a_limit_that_the_region_implies_at_the_start_is_still_watched_later():
    problem = system({"x": "1"}, ["u"], definitions={"u": "min(x, 1)"}, constraints={"c": "u + x <= 10"})
    assert excesses(mapped(problem, [Watch(1, F(0), ())] * 2 + [Watch(1, F(0), (F(0),))]), 9)[-1] == 1


def test_a_limit_whose_guard_alone_is_calm_is_taken_at_the_worst_w():
    problem = system({"x": "1", "c": "0"}, constraints={"d": "w + 1/c <= 5"}, disturbances=W)
    assert excesses(mapped(problem, [Watch(1, F(0), ())] * 2), 0, F(1, 2))[-1] == -1


def test_the_looks_at_a_linear_field_are_plain_sums_under_the_names_of_the_problem():
    found = mapped(system({"x": "u"}, ["u"], definitions={"u": "1 - x"}), [Watch(2, F(0), (F(0),))] * 2)
    for limit in found.limits[:4]:
        assert (limit.name, found.graph.nodes[limit.node].args) == ("x", tuple(found.state_nodes))


def test_a_remainder_takes_a_name_that_nothing_else_has():
    problem = system({"x": "x_remainder + x_remainder_"}, disturbances={"x_remainder": [0, 1], "x_remainder_": [0, 1]})
    found = mapped(problem, [Watch(1, F(0), ())] * 2)
    assert [each.name for each in found.disturbances] == ["x_remainder", "x_remainder_", "x_remainder__"]
    assert values_at(found.graph, found.successor, (0, 1, F(1, 2), F(1, 8))) == [F(13, 8)]


@pytest.mark.parametrize("parts", [1, 3])
def test_the_stand_in_for_a_flow_is_rk4_in_parts_and_defined_where_the_field_is_at_the_start(parts):
    found = refined(system({"x": "0*sqrt(x) - x"}, step=3), Refinement(parts))
    assert values_at(found.graph, found.successor, [1]) == [{1: F(11, 8), 3: F(3, 8) ** 3}[parts]]
    assert [is_defined(found.graph, found.guards, [x]) for x in (-1, 1)] == [False, True]


@pytest.mark.parametrize(("parts", "merged"), [(1, True), (2, False)])
def test_the_sums_of_a_stand_in_are_merged_only_in_a_single_part(parts, merged):
    found = refined(system({"x": "y", "y": "x"}), Refinement(parts))
    assert (found.graph.nodes[found.successor[0]].args == tuple(found.state_nodes)) == merged


def test_no_drift_of_the_target_is_stated_for_the_stand_in():
    loop = close_loop(system({"x": "u"}, inputs={"u": [-1, 1]}), Controller({"u": "-x"}, {"u": F(0)}))
    assert plant.describe(loop)[-1] == "The target (x*, u*) is x = 0, u = 0."
