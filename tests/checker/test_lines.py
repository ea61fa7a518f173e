"""The parts of a tube's step in exact arithmetic: lines about atoms, unbounded intervals, and dropped generators."""

from fractions import Fraction

import mpmath
import pytest
from checker.test_zonotopes import FUNCTIONS, mp, real, system_of
from flint import arb, arb_mat, ctx, fmpq

from certify.checker.enclosing import lines, zonotopes
from certify.checker.enclosing.intervals import PRECISION, Interval, Unknown, apply, exact, steps_of
from certify.checker.enclosing.plans import FREE, Atom, bounds_of, plan_of
from certify.checker.enclosing.stepper import Stepper
from certify.checker.enclosing.zonotopes import Form, Tube


@pytest.fixture(autouse=True)
def _precision():
    with ctx.workprec(PRECISION):
        yield


def numbers(text):
    return [None if each == "_" else exact(Fraction(each)) for each in text.split()]


def side(text):
    return Interval(*numbers(text))


@pytest.mark.parametrize(
    ("op", "ends", "args", "slopes", "rest", "values"),
    [
        ("mul", "_ _", ["1 5", "2 12"], "7 3", "-31 -11", "2 60"),
        ("pow", "_ _", ["1 5"], "6", "-9 -5", "1 25"),
        ("abs", "_ _", ["-1 3"], "1/2", "0 3/2", "0 3"),
        ("abs", "_ _", ["-5 -2"], "-1", "0 0", "2 5"),
        ("abs", "_ _", ["2 2"], "0", "2 2", "2 2"),
        ("abs", "_ _", ["1/4 1/2"], "1", "0 0", "1/4 1/2"),
        ("clip", "1 3", ["-1 4"], "1/2", "1/2 3/2", "1 3"),
        ("clip", "1 3", ["0 9"], "1/4", "3/4 9/4", "1 3"),
        ("clip", "_ 3", ["1 5"], "1/2", "1/2 3/2", "1 3"),
        ("clip", "0 9", ["1 5"], "1", "0 0", "1 5"),
        ("sign", "_ _", ["-1 3"], "0", "-1 1", "-1 1"),
        ("max", "_ _", ["-1 3", "2 7", "4 6"], "3/4 1", "0 3/4", "4 7"),
        ("where", "_ _", ["-6 4", "2 7", "1 6", "0 1"], "1 1", "0 0", "1 6"),
        ("where", "_ _", ["-6 4", "2 7", "1 6", "-2 -1/2"], "0 1", "0 0", "2 7"),
        ("where", "_ _", ["-6 4", "2 7", "1 6", "-1 0"], "1/2 1", "-3 3", "1 7"),
        ("where", "_ _", ["-4 6", "1 6", "2 7", "-1 1"], "1/2 1", "-3 3", "1 7"),
    ],
)
def test_a_line_worked_out_on_paper(op, ends, args, slopes, rest, values):
    line = lines.line_of(Atom(op, (), 2 * (op == "pow"), tuple(numbers(ends))), list(map(side, args)))
    assert line == (numbers(slopes), side(rest), side(values))


def smooth(name):
    """The atom, the function in mpmath, and its interval."""
    if isinstance(name, int):
        return Atom("pow", (), name), lambda x: x**name, lambda x: x.power(name)
    return Atom(name, ()), FUNCTIONS[name], lambda x: apply(name, x)


SMOOTH = [3, 4, 5, "sqrt", "log", "atan", "tanh", "sin", "exp", "inv", "tan"]


@pytest.mark.parametrize("name", SMOOTH)
def test_a_bend_is_the_second_derivative_at_a_point_and_bounds_it_on_a_range(name):
    atom, function, enclosed = smooth(name)
    for low, high in map(side, ["1/5 1/5", "7/5 7/5", "1/10 1/5", "1/10 7/5", "6/5 7/5"]):
        bend = real(lines._bend(atom, Interval(low, high), enclosed(Interval(low, high))))
        most = max(abs(mp.diff(function, real(low + (high - low) * k / 5), 2)) for k in range(6 if low < high else 1))
        assert most <= bend + 1e-30
        assert low < high or mpmath.almosteq(bend, most, 1e-20)


def test_an_even_power_dips_between_the_points_of_a_level_line():
    end, tiny = fmpq(1, 3), fmpq(1, 7**100)
    assert lines.line_of(Atom("pow", (), 4), [Interval(-end - tiny, end + 2 * tiny)]).rest.low <= 0


def test_the_bend_of_a_high_power_is_rounded_up():
    assert lines._bend(Atom("pow", (), 13), side("0 1/3"), side("0 1")) >= fmpq(13 * 12, 3**11)


@pytest.mark.parametrize(("name", "text"), [(3, "-9/8 -1"), (4, "-9/8 -1"), ("log", "1/2 9/16"), ("exp", "2 9/4")])
def test_the_rest_of_a_line_is_nearly_the_least_possible(name, text):
    (atom, function, _), x = smooth(name), side(text)
    rest, (low, high) = lines.line_of(atom, [x]).rest, map(real, x)
    sag = abs((function(low) + function(high)) / 2 - function((low + high) / 2))
    assert sag <= real(rest.high - rest.low) <= 1.2 * sag


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *((name, text) for name in SMOOTH for text in ("1/10 7/5", "1 9/8")),
        *((name, "-1 2") for name in (3, 4, "atan", "tanh", "sin")),
        *[(4, "-1 1"), (4, "-1/2 7/2"), ("sin", "-4 9"), ("sin", "0 25"), ("sqrt", "0 2"), ("tanh", "-9 30")],
    ],
    ids=str,
)
def test_a_smooth_function_stays_within_the_rest_of_its_line(name, text):
    (atom, function, _), x = smooth(name), side(text)
    [slope], rest, _ = lines.line_of(atom, [x])
    found = [function(point) - real(slope) * point for point in mp.linspace(*map(real, x), 65)]
    assert real(rest.low) - 1e-50 <= min(found) <= max(found) <= real(rest.high) + 1e-50


@pytest.mark.parametrize(
    ("text", "x", "y", "ends"),
    [
        ("2*x - 3*y + 1", "1 _", "_ 5", "-12 _"),
        ("x/2 - y/2", "_ 1", "5 _", "_ -2"),
        ("x + y", "1 _", "_ 5", "_ _"),
        ("x*y", "1 2", "3 4", "3 8"),
        ("x*y", "1 _", "3 4", "_ _"),
        ("min(x, y)", "1 _", "2 5", "1 5"),
        ("min(x, y)", "_ 3", "2 5", "_ 3"),
        ("max(x, y)", "1 _", "2 5", "2 _"),
        ("max(x, y)", "_ 3", "2 5", "2 5"),
        ("where(x - y >= 0, x, y)", "1 _", "2 5", "1 _"),
        ("where(x - y >= 0, x, y)", "_ 3", "2 5", "_ 5"),
        ("abs(x)", "1/2 _", "_ _", "1/2 _"),
        ("abs(x)", "-2 _", "_ _", "0 _"),
        ("x^2", "_ -1/2", "_ _", "1/4 _"),
        ("x^2", "_ 1/2", "_ _", "0 _"),
        ("x^3", "_ -2", "_ _", "_ _"),
        ("sqrt(x)", "4 _", "_ _", "2 _"),
        ("exp(x)", "_ -2", "_ _", "0 _"),
        ("sin(x)", "_ _", "_ _", "-1 1"),
        ("log(x)", "_ _", "_ _", "_ _"),
    ],
)
def test_intervals_that_may_be_unbounded(text, x, y, ends):
    system = system_of(text)
    program = system.graph.program(system.successor[:1])
    assert list(bounds_of(steps_of(program), [numbers(x), numbers(y)])[program.outputs[0]]) == numbers(ends)


def test_an_unbounded_exponential_starts_below_its_value():
    system = system_of("exp(x)")
    low, high = bounds_of(steps_of(system.graph.program(system.successor[:1])), [(fmpq(1, 2), None), FREE])[-1]
    assert (1.6 < real(low) < mp.exp(0.5), high) == (True, None)


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("max(min(max(x, 0), 1), 0.5)", "1/2 1"),
        ("min(min(max(x, 0), 1), 2)", "0 1"),
        ("max(max(min(x, 1), 0), -1)", "0 1"),
        ("max(2*min(x, 1), 0)", "0 2"),
        ("min(max(x, 2), 1)", "1 1"),
        ("max(abs(x), 1)", "1 4"),
    ],
)
def test_kinks_in_a_row_are_one_saturation_only_if_they_mean_it(text, ends):
    system = system_of(text)
    plan = plan_of(system.graph.program(system.successor[:1]), 2)
    assert zonotopes.image(plan, zonotopes.from_box([side("-4 4")] * 2))[0].range == side(ends)


def test_a_root_is_known_to_be_defined_only_if_its_argument_cannot_be_negative():
    system = system_of("sqrt(x^2 - 0.5)")
    with pytest.raises(Unknown):
        zonotopes.image(plan_of(system.graph.program(system.successor[:1]), 2), zonotopes.from_box([side("0 1")] * 2))


def test_a_limit_is_met_on_a_box_up_to_equality():
    stepper = Stepper.of(system_of("x/2", "y/2"))  # both are within ±9
    assert stepper.met([numbers("-9 9.5"), numbers("_ 9")]) == [True, False, False, True]


@pytest.mark.parametrize("generators", [1, 2, 9])
@pytest.mark.parametrize("frame", [None, [[Fraction(-1, 2)]]])
def test_no_radius_and_no_generator_is_lost_between_steps(generators, frame):
    """The second state is constant. Each form reaches 3 from its centre, by balls and by coefficients."""
    tube = Tube(Stepper.of(system_of("x/2")), generators, frame)
    form = Form(arb(5, 0.25), arb_mat([[arb(0.5, 0.125), -1, 1.125]]), side("-9 9"))
    for centre, row, _ in tube._reduced([form, form]):
        reach = centre.rad() + sum(entry.abs_upper() for entry in row.entries())
        assert (centre.mid(), 3 <= reach < 3.001, row.ncols()) == (5, True, min(generators, 4))
