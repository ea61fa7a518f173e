"""Convex sets, the exact algebra under them, and slopes over them."""

from fractions import Fraction

import pytest
from checker.samples import failing, row, scalar
from checker.test_lines import numbers, side
from checker.test_zonotopes import mp, system_of
from flint import fmpq, fmpq_mat

from certify.checker import effort
from certify.checker.enclosing import convex, slope_bounds
from certify.checker.enclosing.algebra import inverse, never_positive, semidefinite
from certify.checker.enclosing.branches import resolved
from certify.checker.enclosing.convex import Convex, read_hull, read_rows
from certify.checker.enclosing.linear import Polytope, largest, read_multipliers
from certify.checker.enclosing.slope_bounds import check_bounds, settled
from certify.checker.enclosing.slopes import Norm, check_slope
from certify.problem.errors import InputError, TooLarge
from certify.problem.graph import Graph
from certify.problem.polynomials import Expander
from certify.problem.reader import read_system
from certify.problem.work import Work

PLANE = system_of("x/2")


def node(text, system=PLANE):
    return system.function(text).node


def region(system, *rows):
    return Convex(system, Work(), read_rows(system, [row(*each) for each in rows]))


def segment(dynamics, low, high):
    return region(read_system(scalar(dynamics)), ({0: -1}, -low), ({0: 1}, high))


@pytest.mark.parametrize(
    ("text", "holds"),
    [("-(x - y + 1)^2", True), ("-(x - y)^2 + x*y/100", False), ("-(x - y)^2 - x*y*4.01", False), ("x*y", False)],
)
def test_a_quadratic_that_is_never_positive(text, holds):
    assert never_positive(Expander(PLANE.graph).expand([(1, node(text))])) is holds


def test_a_zero_pivot_needs_a_zero_row():
    assert [semidefinite(list(map(numbers, rows))) for rows in (["0 1", "1 9"], ["0 0", "0 1"])] == [False, True]


def test_an_inverse_is_exact_or_refused():
    rows = list(map(numbers, ["0 -3", "5 1/2"]))
    assert fmpq_mat(inverse(rows, "norm", "")) * fmpq_mat(rows) == fmpq_mat([[1, 0], [0, 1]])
    with failing("norm"):
        inverse(list(map(numbers, ["0 0", "5 1"])), "norm", "")


def test_the_bits_of_an_inverse_are_limited(monkeypatch):
    rows = list(map(numbers, ["1 1/3", "1/255 1"]))  # 2 and 8 bits, for each of 4 entries
    monkeypatch.setattr(effort, "INVERSE_BITS", 40)
    inverse(rows, "norm", "")
    monkeypatch.setattr(effort, "INVERSE_BITS", 39)
    with pytest.raises(TooLarge):
        inverse(rows, "norm", "")


def test_a_linear_function_is_largest_at_a_corner():
    assert largest({0: fmpq(1, 2), 1: fmpq(-1, 2)}, [side("2 6"), side("2 6")]) == 2


def test_each_multiplier_is_zero_or_more():
    assert not any(read_multipliers({"0": "0"}, 1, "row").values())
    with failing("row"):
        read_multipliers({"0": "1", "1": "-1"}, 2, "row")


@pytest.mark.parametrize(("sign", "box"), [(1, "-5 1.9"), (-1, "-1.9 5")])
def test_each_face_is_held_to_its_own_end(sign, box):
    rows = read_rows(PLANE, [row({0: sign}, 2)])
    Polytope(rows, {0: side("-2 2")}).require_face(0, sign, {"0": "1"}, "a face")
    with failing("root"):
        Polytope(rows, {0: side(box)}).require_face(0, sign, {"0": "1"}, "a face")


def test_the_box_is_the_tightest_of_the_rows_with_one_term():
    rows = [({0: 2}, 6), ({0: 1}, 4), ({0: "-0.5"}, "-1.5"), ({0: -1}, 0), ({0: 0}, 1), ({0: 1, 1: -1}, 0), ({1: 1}, 9)]
    assert region(PLANE, *rows).box == {0: (3, 3)}
    assert region(PLANE, ({0: "0.5"}, 1), ({0: -2}, -2)).box == {0: (1, 2)}


def test_the_vertices_of_a_triangle():
    triangle = region(PLANE, ({0: 1}, 1), ({0: -1}, 0), ({1: 1}, 1), ({1: -1}, 0), ({0: 1, 1: 1}, 1))
    assert sorted(triangle.vertices) == [[0, 0], [0, 1], [1, 0]]


def test_a_row_on_an_unbounded_state_excludes_no_leaf():
    strip = region(PLANE, ({0: 1}, 2), ({0: -1}, -1), ({0: 1, 1: 1}, 0))
    with failing("cover"):
        strip.cover("x2", [node("x")], lambda _: False, "cover")


def test_a_multiplier_takes_off_an_excess():
    strip = region(PLANE, ({0: 1}, 2), ({0: -1}, -1))
    proof = {"rule": "cover", "multipliers": [{"0": "1"}], "tree": "b"}
    strip.require_nonpositive([node("x - 2")], [], proof, "inside")
    with failing("inside"):
        strip.require_nonpositive([node("3/2 - x")], [], proof, "inside")
    with pytest.raises(InputError, match="unknown rule"):
        strip.require_nonpositive([node("x - 2")], [], proof | {"rule": "trust"}, "inside")


def hull(limit, bound, multiplier=1):
    system = read_system(scalar("x/2", "[-inf, inf]", f'[constraints]\nc = "{limit}"\n'))
    return system, {"rows": [row({0: 1}, bound, multipliers={"0": str(multiplier)})], "convex_limits": []}, Work()


@pytest.mark.parametrize(
    ("limit", "multiplier", "bound", "less"),
    [("x <= pi", 1, "3.15", mp.nstr(mp.pi - 1e-45, 50)), ("x <= 1", 1, 1, "0.99"), ("x^2 <= 1", "0.5", 1, "0.99")],
)
def test_a_row_of_the_hull_follows_from_a_limit(limit, multiplier, bound, less):
    read_hull(*hull(limit, bound, multiplier))
    with failing("hull"):
        read_hull(*hull(limit, less, multiplier))


def test_a_malformed_or_vast_hull_is_refused(monkeypatch):
    system, written, work = hull("x <= 1", 1)
    with pytest.raises(InputError, match="more"):
        read_hull(system, written | {"more": 1}, work)
    monkeypatch.setattr(convex, "MOST_ROWS", 0)
    with pytest.raises(TooLarge, match="rows"):
        read_hull(system, written, work)


def test_sums_within_sums_are_merged_only_on_request():
    graph = Graph()
    x, y = graph.variable(0), graph.variable(1)
    nested = graph.combine([(2, graph.combine([(1, x), (1, y)]))], flatten=False)
    assert resolved(graph, [nested], lambda *_: None) == [nested]
    assert resolved(graph, [nested], lambda *_: None, flatten=True) == [graph.combine([(2, x), (2, y)])]


@pytest.mark.parametrize(
    ("text", "rows", "same"),
    [
        ("abs(x)^3", ["-x"], "x^3"),
        ("abs(x)", ["x"], "-x"),
        ("abs(x)", ["x - 1", "-1"], "abs(x)"),
        ("max(x, 1)", ["2*x - 2", "x - 5"], "1"),
        ("min(x, 1)", ["x - 5", "x/2 - 1/2"], "x"),
        ("min(x, 1)", ["x/2 - 0.51"], "min(x, 1)"),
        ("min(x, 1)", ["2*x - 2.1"], "min(x, 1)"),
        ("where(x >= 0, 1, y)", ["x"], "where(x >= 0, 1, y)"),
    ],
)
def test_a_row_settles_a_kink_only_if_it_keeps_it_to_one_side(text, rows, same):
    assert settled(PLANE.graph, [node(text)], list(map(node, rows))) == [node(same)]


def bounded(dynamics, centre, radius, **more):
    """The slopes of f and of x, by x and by a disturbance that neither uses."""
    line = segment(dynamics, -1, 1)
    rows = [{"centre": {"0": centre}, "radius": {"0": radius}}, {"centre": {"0": "1"}, "radius": {}}]
    functions = [*line.system.successor, *line.system.state_nodes]
    return check_bounds(line, [side("0 1")], functions, {"bounds": [rows], "pieces": [0], "cover": "b", **more})


def test_one_bound_may_hold_all_slopes():
    assert bounded("abs(x)", "0", "1") == [([[0, 0], [1, 0]], [[1, 0], [0, 0]])]
    assert bounded("x/2", "0", "1")
    for forged in (("abs(x)", "0.5", "1"), ("x/2", "0", "0.4"), ("-x/2", "0", "0.4")):
        with failing("slope"):
            bounded(*forged)


def test_malformed_or_vast_bounds_are_refused(monkeypatch):
    with pytest.raises(InputError, match="more"):
        bounded("x", "1", "0", more=1)
    monkeypatch.setattr(slope_bounds, "MOST_ENTRIES", 3)
    with pytest.raises(TooLarge, match="slopes"):
        bounded("x", "1", "0")


def test_the_steep_side_of_a_kink_is_left_out_only_where_the_set_is_not():
    proof, norm = {"rule": "cover", "bound": "1", "trees": ["b", "x2"]}, Norm(None, 1, Work())
    assert check_slope(segment("x + abs(x)", -2, -1), norm, proof) == Fraction(1)
    with failing("slope"):
        check_slope(segment("x + abs(x)", 1, 2), norm, proof)
    with pytest.raises(InputError, match="unknown rule"):
        check_slope(segment("x + abs(x)", -2, -1), norm, proof | {"rule": "trust"})
