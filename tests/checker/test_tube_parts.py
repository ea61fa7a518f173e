"""Plans, images, dropped generators and the ends of tubes in ball arithmetic, on cases with known exact answers."""

from fractions import Fraction

import pytest
from checker.samples import planar, scalar
from checker.test_lines import numbers, side
from checker.test_zonotopes import mp, real, system_of
from flint import arb, arb_mat, ctx

from certify.checker.enclosing import gains, legs, plans, returns, stepper
from certify.checker.enclosing.intervals import PRECISION, Unknown, steps_of
from certify.checker.enclosing.legs import DROPPED, HORIZON, OUTSIDE, Course, Haven, Leg, Source
from certify.checker.enclosing.plans import FREE, bounds_of, plan_of
from certify.checker.enclosing.returns import Return, Shape
from certify.checker.enclosing.stepper import Stepper
from certify.checker.enclosing.zonotopes import Form, Tube, cut, from_box, image
from certify.checker.further import tube_decay
from certify.problem.errors import OutOfTime, TooLarge
from certify.problem.graph import Graph
from certify.problem.reader import read_system
from certify.problem.work import Work


@pytest.fixture(autouse=True)
def _precision():
    with ctx.workprec(PRECISION):
        yield


def program(system, *texts):
    return system.graph.program([system.function(text).node for text in texts])


def plan(*texts):
    return plan_of(program(system_of("x"), *texts), 2)


def zonotope(*sides):
    return from_box(list(map(side, sides)))


def reach(form, *directions):
    """How far Σ direction·form can be from its centre."""
    parts = list(zip(form, directions, strict=True))
    row = sum((each.row * weight for each, weight in parts), arb_mat(1, form[0].row.ncols()))
    return float(sum(map(abs, row.entries())) + sum(abs(weight) * each.centre.rad() for each, weight in parts))


def test_irrational_constants_are_not_rounded():
    for text in ("max(x, pi)", "min(x + 4, pi)"):
        [form] = image(plan(text), zonotope("0 1", "0 0"))
        assert real(form.range.low) < mp.pi < real(form.range.high)
    [[wave]] = plan("cos(x)").levels
    assert real(wave.args[0].offset.low) < mp.pi / 2 < real(wave.args[0].offset.high)


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("where(pi >= 3, x, y)", "2 3"),
        ("where(pi <= 3, x, y)", "0 1"),
        ("max(x, y) - x", "0 0"),
        ("min(x, y) - y", "0 0"),
        ("min(min(x, 2.5), 4)", "2 5/2"),
        ("max(max(x, 2.5), 1)", "5/2 3"),
        ("y*abs(abs(x - 4) - 3)", "0 2"),
        ("3*(x + y) - 3*abs(x)", "0 3"),
    ],
)
def test_the_range_of_an_image(text, ends):
    [form] = image(plan(text), zonotope("2 3", "0 1"))
    assert list(map(float, form.range)) == pytest.approx(list(map(float, numbers(ends))), abs=1e-7)


def test_a_plan_has_no_atom_that_it_can_do_without():
    assert [plan(text).atoms for text in ("min(max(x, 0), 1)", "max(min(x, 1), 0)", "pi*x", "x*exp(1)")] == [1, 1, 0, 0]
    first = plan_of(program(system_of("x"), "x", "exp(y)", "log(sin(y))"), 2, 1)  # log must still be defined
    assert [[atom.op for atom in level] for level in first.levels] == [["sin"], ["log"]]


def test_a_root_of_squares_is_defined_whatever_the_rounding():
    [_, [root]] = plan("sqrt(x^2 + y^2)").levels
    assert root.ends == (0, None)


@pytest.mark.parametrize(("most", "atoms"), [(4, 0), (3, 1)])
def test_a_long_sum_within_others_becomes_one_atom(most, atoms, monkeypatch):
    monkeypatch.setattr(plans, "MOST_MERGED", most)
    graph = Graph()
    x, y = graph.variable(0), graph.variable(1)
    inner = graph.combine([(1, x), (2, y)])
    outer = plan_of(graph.program([graph.combine([(1, inner), (-1, each)], flatten=False) for each in (x, y)]), 2)
    ends = [float(end) for form in image(outer, zonotope("2 3", "0 1")) for end in form.range]
    assert (outer.atoms, ends) == (atoms, pytest.approx([0, 2, 2, 4], abs=1e-7))


def test_each_loop_reads_the_clock():
    tick, wave = Work(deadline=0).tick, program(system_of("x"), "sin(x)")
    for late in (
        lambda: plan_of(wave, 2, None, tick),
        lambda: bounds_of(steps_of(wave), [FREE] * 2, tick),
        lambda: image(plan("sin(x)"), zonotope("0 1", "0 1"), tick=tick),
    ):
        with pytest.raises(OutOfTime):
            late()


def test_each_disturbance_and_each_atom_has_a_symbol_of_its_own():
    graph = Graph()
    variables = list(map(graph.variable, range(4)))
    outputs = plan_of(graph.program([*variables, *(graph.apply("sign", each) for each in variables[:2])]), 4)
    forms = image(outputs, zonotope("-1 1", "-1 1"), [side("-1 1")] * 2)
    assert arb_mat([form.row.entries() for form in forms]) == arb_mat(
        [[int(i == j) for i in range(6)] for j in range(6)]
    )


def test_a_cut_takes_each_bound_that_there_is():
    forms = cut(zonotope(*["0 4"] * 4), list(map(numbers, ["1 _", "_ 3", "-1 5", "_ _"])))
    assert [form.range for form in forms] == list(map(side, ["1 4", "0 3", "0 4", "0 4"]))


def test_no_line_is_drawn_over_an_empty_range():
    nothing = cut(image(plan("x", "-x"), zonotope("-1 1", "0 0")), [numbers("1/2 _")] * 2)
    with pytest.raises(Unknown):
        image(plan("(x + y)*x"), nothing)


def test_only_a_state_that_is_its_own_successor_is_constant():
    assert [Stepper.of(system_of(*texts)).constant for texts in (("y", "x"), ("y", "y"))] == [[], [1]]


def test_bounds_are_rounded_outward_and_may_be_missing():
    text = planar("y", "x").replace("x = [-2, 2]", 'x = ["-pi", inf]').replace("y = [-2, 2]", 'y = [-inf, "pi"]')
    (low, top), (bottom, high) = Stepper.of(read_system(text)).bounds
    assert (top, bottom, -3.2 < real(low) < -mp.pi, mp.pi < real(high) < 3.2) == (None, None, True, True)


@pytest.mark.parametrize(("limit", "words"), [("MOST_SYMBOLS", "symbols"), ("MOST_COEFFICIENTS", "coefficients")])
def test_too_large_a_step_is_refused_before_it_starts(limit, words, monkeypatch):
    monkeypatch.setattr(stepper, limit, 5)
    waves = Stepper.of(system_of("sin(x) + sin(y) + exp(x) + exp(y)"))
    for start in (lambda: Tube(waves, 2), lambda: image(waves.plan, zonotope("0 1", "0 1"))):
        with pytest.raises(TooLarge, match=words):
            start()


def forms_of(*rows):
    return [Form(arb(0), arb_mat([row]), side("-99 99")) for row in rows]


def test_the_generators_that_lie_along_the_frame_are_dropped_first():
    """So the set stays the same, though those are the longest."""
    frame = [[Fraction(1), Fraction(1)], [Fraction(0), Fraction(1)]]
    before = forms_of([8, 0, 4, 2], [0, 1, 4, 2])
    after = Tube(Stepper.of(system_of("x/2", "y/2")), 3, frame)._reduced(before)
    assert after[0].row.ncols() == 3
    for direction in ((1, 0), (0, 1), (1, -1)):
        assert reach(after, *direction) == pytest.approx(reach(before, *direction))


def test_a_radius_stays_with_its_own_state():
    before = [Form(arb(1, radius), arb_mat([[arb(0, radius)]]), side("-9 9")) for radius in (1, 2)]
    after = Tube(Stepper.of(system_of("x/2", "y/2")), 9)._reduced(before)
    assert [reach(after, 1, 0), reach(after, 0, 1)] == pytest.approx([2, 4])


def test_the_symbols_of_each_constant_state_are_dropped_last():
    text = '[states]\nx = [-9, 9]\ny = [-9, 9]\nz = [-9, 9]\n[dynamics]\nx = "x/2"\ny = "y"\nz = "z"'
    before = forms_of([1, 1, 1, 1], [1, 0, 0, 0], [0, 1, 0, 0])
    assert reach(Tube(Stepper.of(read_system(text)), 3)._reduced(before), 1, -1, -1) == pytest.approx(2)


def shape(system, *rows):
    """The chart is the identity."""
    return Shape(
        system.graph.program(system.state_nodes), [side("-9 9")] * len(system.states), program(system, *rows), len(rows)
    )


@pytest.mark.parametrize(
    ("box", "steps", "holds"),
    [
        ("3/2 2", 0, True),
        ("1 2", 0, False),  # it touches the core
        ("0 2", 1, True),  # it ends on the core's edge
        ("0 9", 2, True),  # only its part in X counts
    ],
)
def test_a_return_at_the_edge(box, steps, holds):
    system = read_system(scalar("x/2", more='[constraints]\nc = "x^2 <= 4"\n'))
    leaf = Return(0, [side(box)], steps, 0)
    assert returns.confirmed(returns.Batch(Stepper.of(system), 4, [], {0: shape(system, "x - 1")}, [leaf], None)) == [
        holds
    ]


def test_the_start_of_a_tube_inside_x_is_not_tested_again():
    half = Tube(Stepper.of(system_of("x/4", "y/4", '[constraints]\nc = "x + y <= 1"')), 4)
    assert [len(list(half.walk(zonotope("0 1", "0 1"), 1, inside=inside))) for inside in (False, True)] == [0, 2]


def test_a_leaf_without_a_verdict_stays_in_doubt():
    assert returns.in_turn(bool, [1, 0, 1]) == [True, False]
    assert list(returns.doubtful([1, 0, 2, 3], list, lambda some: returns.in_turn(bool, some), 3, Work())) == [0, 2]


@pytest.mark.parametrize(
    ("bounds", "box", "end", "holds"),
    [
        ("[0, inf]", "-2 -1", OUTSIDE, True),
        ("[0, inf]", "-2 0", OUTSIDE, False),
        ("[-inf, 0]", "1 2", OUTSIDE, True),
        ("[-inf, 0]", "0 2", OUTSIDE, False),
        ("[0, 2]", "0 1", 0, True),
        ("[0, 2]", "0 1.001", 0, False),
        ("[0, 2]", "0 2", HORIZON, True),
        ("[0, 2]", "1 2", DROPPED, False),
    ],
)
def test_a_leg_at_the_edge(bounds, box, end, holds):
    system = read_system(planar("x/2", "y/2").replace("x = [-2, 2]", f"x = {bounds}"))
    own, unsure = Stepper.of(system), [False] * len(system.limits)
    source, haven = Source(shape(system, "x - 1"), [FREE] * 2, unsure), Haven(program(system, "x - 1"), 1)
    course = Course(own, 4, [], True, unsure, [source], [haven])
    assert legs.confirmed((course, [Leg(0, [side(box), side("0 1")], 0, end)], None)) == [holds]


@pytest.mark.parametrize("sure", [False, True])
def test_a_leg_does_not_test_a_limit_that_its_source_meets(sure):
    system = read_system(scalar("x/2"))
    course = Course(Stepper.of(system), 4, [], False, [False] * 2, [Source(shape(system), [FREE], [sure] * 2)], [])
    assert legs.confirmed((course, [Leg(0, [side("0 3")], 1, HORIZON)], None)) == [sure]


@pytest.mark.parametrize(
    ("box", "steps", "end", "holds"),
    [("3/2 2", 0, DROPPED, True), ("1 2", 0, DROPPED, False), ("0 1", 1, 0, True), ("0 1.001", 1, 0, False)],
)
def test_a_descent_at_the_edge(box, steps, end, holds):
    """The slope is exactly the rate and the spread. The root is defined, and no limit."""
    system = read_system(scalar("x/2 + 0*sqrt(x + 9)"))
    hull, ball = (system.function(text).node for text in ("x - 1", "x - 1/2"))
    course = tube_decay.course_of(system, [side("-2 2")], [hull], ball, 4, [])
    descent = tube_decay.descent_of(system, course, None, Fraction(1, 2), Work())
    assert gains.confirmed(gains.Batch(descent, *numbers("1/2 1"), [Leg(0, [side(box)], steps, end)], None)) == [holds]
