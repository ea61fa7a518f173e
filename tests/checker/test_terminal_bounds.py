"""Each bound behind the terminal cost, on numbers for which the sharp answer can be worked out on paper."""

import json
from fractions import Fraction

import pytest
from checker.samples import changed, faces, planar, row, scalar
from checker.test_mismatch_forgeries import HAIR
from checker.test_returning_forgeries import segment
from checker.test_terminal_forgeries import COST, SLACK, of_plant
from flint import fmpq, fmpq_mat

from certify.checker import plant
from certify.checker.document import Document, read_document
from certify.checker.enclosing.intervals import ONE, ZERO, Interval
from certify.checker.further import terminal
from certify.checker.kinds.rows import RowSet
from certify.problem.errors import InputError, Rejected
from certify.problem.observables import Observable
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, read_system
from certify.problem.work import Work

PLANT = "[inputs]\nu = [-9, 9]\n[cost]\nQ = [1]\nR = [1]\n"
UNIT, RANGE = Interval(-ONE, ONE), Interval(ONE, fmpq(3))


def following(target, dynamics="x/2 + u"):
    """Under the law u = 0. The second state is the set point of u, which lies in `RANGE`."""
    text = scalar(dynamics, more=PLANT + "[target]\nu = [1, 3]")
    return close_loop(read_system(text), Controller({"u": "0"}, {"x": target}))


def values(system, nodes, *point):
    graph = system.graph
    return list(map(graph.value, graph.substitute(nodes, dict(enumerate(map(graph.constant, point))))))


def test_the_axes_start_at_the_target():
    system = following("2*u_target")
    assert values(system, terminal.placed(system, [[Fraction(5)]], system.state_nodes), 7, 3) == [41, 3]


@pytest.mark.parametrize(("target", "weight", "rest"), [("2*u_target + u_target^2 + 1", 2, 10), ("u_target", 1, 0)])
def test_a_target_is_its_linear_part_and_the_rest(target, weight, rest):
    system = following(target)
    [(linear, node)] = terminal.target_parts(system)
    assert (linear, values(system, [node], 0, 3)) == ({1: weight}, [rest])


def test_the_cells_cover_the_unit_box_for_every_set_point():
    system, root = following("u_target"), [Interval(fmpq(-9), fmpq(9)), RANGE]
    assert terminal.cells(system, root, [2]) == [[UNIT, (1, 2)], [UNIT, (2, 3)]]
    assert terminal.at_rest(system, root) == [(0, 0), RANGE]


def test_the_cover_may_leave_out_only_the_inside_of_the_unit_box():
    system = following("u_target")
    inside = terminal.exclusions(system, [[Fraction(5)]], [])[:1]
    assert [values(system, inside, z, 2) for z in (-3, 0, 1)] == [[-2], [1], [0]]


def test_the_drift_is_the_largest_over_the_set_points():
    system, root = following("u_target", "u"), [UNIT, RANGE]  # f(x*) − x* and law − u* are both −u_target
    assert terminal._drift(system, root, None, Work()) == [3, 3]
    assert terminal._drift(system, root, {"bounds": ["3.1", "3.1"], "cover": "b"}, Work()) == [fmpq(31, 10)] * 2
    with pytest.raises(Rejected, match="drift"):
        terminal._drift(system, root, {"bounds": ["3.1", "2.9"], "cover": "b"}, Work())


@pytest.mark.parametrize("short", [None, 0, 1, 2, 3])
def test_the_root_holds_the_core_and_need_hold_no_more(short):
    """z = 2·(x − r² − 1), for x in [−2, 2] and r in [1, 3]."""
    system, ends = following("u_target^2 + 1"), [-24, 0, 1, 3]
    if short is not None:
        ends[short] += (-1) ** short / 64
    core = RowSet([Observable(0, name) for name in system.state_names], [])
    document = Document("", system, {"invariant": {"box": [faces(-2, 2, {}, {}), faces(1, 3, {}, {})]}}, {})
    sides = [faces(*ends[:2], {}, {}), faces(*ends[2:], {}, {})]
    if short is None:
        assert terminal._root(document, core, [[fmpq(2)]], sides, Work()) == [(-24, 0), RANGE]
        with pytest.raises(InputError, match="unknown key"):
            terminal._root(document, core, [[fmpq(2)]], [sides[0] | {"more": 1}, sides[1]], Work())
    else:
        with pytest.raises(Rejected, match="root"):
            terminal._root(document, core, [[fmpq(2)]], sides, Work())


def test_a_weight_is_bounded_from_above_only_if_that_keeps_the_order_of_matrices():
    system = read_system(scalar("x"))

    def above(*texts):
        first, across, last = (system.function(text).node for text in texts)
        return terminal._weight_above(system, [[first, across], [across, last]], Work())

    first, *others = above("sqrt(2)", "1", "2").entries()
    assert (2 < first**2 < fmpq(201, 100), others) == (True, [1, 1, 2])
    with pytest.raises(Rejected, match="not rational"):
        above("2", "pi/4", "2")
    with pytest.raises(Rejected, match="not semidefinite"):
        above("1", "2", "1")


def test_the_slopes_pay_for_their_radii_by_the_balance():
    """One entry is m ± r, and its balance is t = 3. It needs (G − r/t)·(h·k − h²·r·t) >= (m·h)²."""
    m, r, h, kept = fmpq(1, 4), fmpq(1, 24), fmpq_mat([[2, 0], [0, 1]]), fmpq(1, 2)
    slopes = [Interval(m - r, m + r) if place == 1 else Interval(ZERO, ZERO) for place in range(4)]

    def check(own, balance="2576"):
        terminal._check_slopes(slopes, list(balance), fmpq_mat([[0, 0], [0, own]]), h, kept, Work())

    check(fmpq(37, 72))
    with pytest.raises(Rejected, match="do not show"):
        check(fmpq(37, 72) - fmpq(1, 10**9))
    with pytest.raises(Rejected, match="not positive"):
        check(ONE, "2076")


def test_a_target_that_is_not_steady_takes_its_share_of_the_slack():
    """With P = 2 and a slope of 1/2, half of ε must be left. The offset is u*² = 1."""
    system = close_loop(read_system(scalar("x/2 + u", more=PLANT)), Controller({"u": "0"}, {"u": Fraction(1)}))

    def check(slack):
        cost = terminal.TerminalCost(0, [[Fraction(2)]], Fraction(slack))
        terminal._check_near(system, cost, [[Fraction(1)]], [UNIT], {"balance": ["1"] * 3}, Work())

    check("2")
    with pytest.raises(Rejected, match="do not show"):
        check("1.99")
    with pytest.raises(Rejected, match="too far from steady"):
        check("1")


def test_the_slopes_need_a_piece():
    system, cost = following("0"), terminal.TerminalCost(0, [[Fraction(9)]], Fraction(99))

    def check(pieces):
        claim = {"pieces": [pieces], "balance": [["1"] * 3] * pieces}
        terminal._check_near(system, cost, [[Fraction(1)]], [UNIT, RANGE], claim, Work())

    check(1)
    with pytest.raises(Rejected, match="pieces"):
        check(0)


def test_p_must_be_symmetric():
    text = planar("u", "0") + PLANT.replace("Q = [1]", "Q = [1, 1]")
    system = close_loop(read_system(text), Controller({"u": "0"}, {"u": Fraction(0)}))
    cost, axes = terminal.TerminalCost(0, [[4, 1], [0, 4]], Fraction(0)), [[1, 0], [0, 1]]
    with pytest.raises(Rejected, match="not symmetric"):
        terminal._check_near(system, cost, axes, [UNIT] * 2, {"balance": ["1"] * 5}, Work())


@pytest.mark.parametrize("gap", [f"1 + {HAIR}", f"-1 - {HAIR}"])
def test_the_stated_drift_of_a_target_is_the_largest_rounded_up(gap):
    text = planar(f"{gap} + u", "7") + PLANT.replace("Q = [1]", "Q = [1, 1]") + "[target]\nx = 0\ny = 7"
    system = close_loop(read_system(text), Controller({"u": "0"}, {"u": Fraction(2)}, ("0 <= 1",)))
    *_, admitted, _, steadiness = plant.describe(system)
    assert admitted.endswith("with 0 <= 1.")
    assert steadiness.endswith("|f(x*) − x*| ≤ 1.1 and |law(x*) − u*| ≤ 2.")


@pytest.mark.parametrize(
    ("law", "target", "shown"),
    [("0", "x_target", False), ("0*sqrt(x_target)", "0*sqrt(x_target)", False), ("0", "0*sqrt(x_target)", True)],
)
def test_a_target_is_shown_as_written_only_if_it_may_be_undefined_where_the_law_is_not(law, target, shown):
    opened = read_system(scalar("u", more="[inputs]\nu = [-1, 1]\n[target]\nx = [0, 1]"))
    lines = plant.describe(close_loop(opened, Controller({"u": law}, {"u": target})))
    assert any("as written" in line for line in lines) == shown


def cut_at(bound):
    return changed(SLACK, "set.observables", [[0, "x"], [0, f"x + {HAIR}"]], "set.rows", [row({1: 1}, bound)])


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (cut_at(0), "the target may lie outside"),
        (cut_at("0.5"), "its point may lie outside"),
        (changed(SLACK, f"{COST}.far", ["1.5"]), "its point may lie outside"),
        (of_plant("Q = [1]", f'Q = ["1 - {HAIR}"]', changed(SLACK, f"{COST}.slack", "2.525e-10")), "a billionth"),
        (changed(SLACK, "/version", 3, "/claims.invariant", segment("x/2")["claims"]["invariant"]), "is invariant"),
    ],
)
def test_what_it_asks_of_the_core(written, cause):
    with pytest.raises(Rejected, match=cause):
        terminal.check(read_document(json.dumps(written)), Work())
