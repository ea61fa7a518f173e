"""The contracts of the checker's intervals and Taylor models, step by step, against mpmath at high precision."""

import itertools
from fractions import Fraction

import mpmath
import pytest
from flint import arb, ctx, fmpq

from certify.checker import effort
from certify.checker.enclosing import intervals, taylor
from certify.checker.enclosing.intervals import PRECISION, Interval, Unknown, above, below, exact, steps_of
from certify.problem.errors import TooLarge
from certify.problem.reader import read_system

SYSTEM = read_system('[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "x"\ny = "y"')
mp = mpmath.mp.clone()
mp.prec = 2000
NOISE = mp.mpf(2) ** -1900  # the oracle's own error, relative to the value
SMOOTH = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "inv")
TRUE = {name: getattr(mp, name) for name in (*SMOOTH[:-1], "sign")} | {
    "inv": lambda x: 1 / x,
    "mul": mp.fmul,
    "pi": lambda: +mp.pi,
    "abs": abs,
    "min": min,
    "max": max,
    "where": lambda gap, first, second: first if gap >= 0 else second,
}


@pytest.fixture(autouse=True)
def _precision():
    with ctx.workprec(PRECISION):
        yield


def real(value):
    return mp.mpf(int(value.p)) / int(value.q)


def span(low, high):
    return Interval(exact(Fraction(low)), exact(Fraction(high)))


def program(text):
    return SYSTEM.graph.program([SYSTEM.function(text).node])


def true_value(step, args, point):
    if step.op == "sum":
        return real(step.offset) + mp.fdot(map(real, step.weights), args)
    if step.op == "var":
        return point[step.power_or_input]
    return args[0] ** step.power_or_input if step.op == "pow" else TRUE[step.op](*args)


def holds(interval, value):
    return real(interval.low) - abs(value) * NOISE <= value <= real(interval.high) + abs(value) * NOISE


def polynomial_at(model, t):
    with ctx.workprec(1000):
        terms = (each for layer in model.terms for each in layer.items())
        ball = sum((value * t[0] ** (monomial & 3) * t[1] ** (monomial >> 2) for monomial, value in terms), arb(0))
        return Interval(ball.lower().fmpq(), ball.upper().fmpq())


def assert_encloses(steps, box):
    """Each step's interval, polynomial and range hold its true value, on a grid that includes the corners."""
    ranges, models = [], []
    for step in steps:
        ranges.append(step.interval([ranges[arg] for arg in step.args], box))
        models.append(taylor._model(step, [models[arg] for arg in step.args], box))
    for t in itertools.product([fmpq(k, 2) for k in range(-2, 3)], [fmpq(-1), fmpq(0), fmpq(1)]):
        point = [real((low + high + share * (high - low)) / 2) for (low, high), share in zip(box, t, strict=True)]
        values = []
        for step, plain, model in zip(steps, ranges, models, strict=True):
            values.append(true_value(step, [values[arg] for arg in step.args], point))
            for enclosure in (plain, model.tight, polynomial_at(model, t)):
                assert holds(enclosure, values[-1]), (step, t)


BOXES = [
    (span("1/4", "5/16"), span("1/2", "9/16")),
    (span("1/8", "1"), span("1/4", "3/8")),
    (span("1/3", "1/3"), span("5/7", "5/7")),
    (span(Fraction(1, 3) + Fraction(1, 7**200), "1/2"), span("1/5", Fraction(2, 3) + Fraction(1, 7**200))),
]
SIGNED = [(span("-1/2", "1"), span("-2", "3/4")), (span("-3", "-1"), span("-1/4", "2")), (span(-1, 1), span(-1, 1))]


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("box", BOXES)
def test_smooth_functions(name, box):
    call = "1/" if name == "inv" else name
    assert_encloses(steps_of(program(f"{call}(x) + {call}(x*y + y^2/2)")), box)


@pytest.mark.parametrize("box", [*BOXES[1:], *SIGNED])
@pytest.mark.parametrize(
    "text",
    [
        "(x - 2*y + 1)^2 - (x*y - x)^3 + x^4*y + pi*x - x*(x + 1)*(y^2 - x^3)",
        "x^9 - y^10 + (x + y)^5 + (x^2 - y^2)*(x^2 + y) + (x*(x - y))^2",
        "abs(x - y) + abs(x*y) + abs(x^2 + 1) + abs(-1 - x^2)",
        "max(x, y) + min(x, y) + max(x^2, y/3) + min(x*y, x) + max(x, y + 9) + min(x, y + 9) + max(y + 9, x^3)",
        "sin(3*x) + cos(3*y) + atan(9*x*y) + tanh(9*x) + exp(-x^2) + 1/(-9 + x)",
        " + ".join(f"x^{k}/{3**k + 10**20}" for k in range(1, 41)),
    ],
)
def test_expressions(text, box):
    assert_encloses(steps_of(program(text)), box)


@pytest.mark.parametrize("box", SIGNED)
def test_products_that_go_into_the_remainder(box, monkeypatch):
    monkeypatch.setattr(taylor, "_MOST_PRODUCTS", 1)
    assert_encloses(steps_of(program("(x - 2*y + 1)^3*(x + y - 2)")), box)


@pytest.mark.parametrize(
    ("side", "slopes"), [((1, 2), (1, 1)), ((-2, -1), (-1, -1)), ((0, 1), (-1, 1)), ((-1, 0), (-1, 1))]
)
def test_the_sign_holds_both_slopes_at_a_kink(side, slopes):
    graph = SYSTEM.graph
    sign = graph.apply("sign", graph.variable(0))
    for enclose in (intervals.enclose, taylor.enclose):
        assert enclose(graph.program([sign]), [span(*side)]) == [span(*slopes)]


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("point", ["0.3", "1.2"])
def test_taylor_coefficients(name, point):
    x = span(point, point)
    with mp.workprec(200):
        *expected, fourth = mp.taylor(TRUE[name], real(x.low), 4)
    found = [Interval(below(ball), above(ball)) for ball in taylor.series(name, arb(x.low))]
    found.append(taylor.fourth(name, x, intervals.apply(name, x)))
    for ends, value in zip(found, [*expected, fourth], strict=True):
        assert max(abs(real(end) - value) for end in ends) < 1e-20


@pytest.mark.parametrize(
    ("name", "side", "extremes"),
    [
        ("sin", ("1.5", "1.6"), (None, 1)),
        ("sin", ("-1.6", "-1.5"), (-1, None)),
        ("sin", ("1.6", "4.7"), (None, None)),
        ("sin", ("-1.5", "1.5"), (None, None)),
        ("sin", ("64.4", "64.41"), (None, 1)),
        ("cos", ("-0.1", "0.1"), (None, 1)),
        ("cos", ("0", "0.1"), (None, 1)),
        ("cos", ("3.1", "3.2"), (-1, None)),
        ("cos", ("0.1", "3.1"), (None, None)),
        ("cos", ("65.97", "65.98"), (-1, None)),
    ],
)
def test_waves_reach_their_peaks_and_no_others(name, side, extremes):
    ends = sorted(TRUE[name](real(end)) for end in span(*side))
    for found, peak, end in zip(intervals.apply(name, span(*side)), extremes, ends, strict=True):
        assert found == peak if peak else abs(real(found) - end) < 1e-25


NEAR_POLE = Fraction(mp.nstr(mp.pi / 2, 60))


@pytest.mark.parametrize(
    ("name", "side"),
    [
        *(("inv", side) for side in [(0, 1), (-1, 0), (-1, 1)]),
        *(("log", side) for side in [(0, 1), (-2, -1)]),
        ("sqrt", ("-1e-90", 1)),
        *(("tan", side) for side in [("1.5", "1.6"), ("-1.6", "-1.5"), ("32.9", "33"), (0, 4)]),
        ("tan", (1, NEAR_POLE + Fraction("1e-50"))),
        ("tan", (NEAR_POLE - Fraction("1e-50"), 2)),
        ("exp", (0, 20_000)),
    ],
)
def test_undefined_or_vast_values_are_unknown(name, side):
    with pytest.raises(Unknown):
        intervals.apply(name, span(*side))


@pytest.mark.parametrize(("text", "side"), [("sqrt(x)", (0, 1)), ("tan(x)", ("1.6", "4.7")), ("1/x", (-2, "-1e-9"))])
def test_defined_up_to_the_edge(text, side):
    assert_encloses(steps_of(program(text)), (span(*side), span(0, 0)))


@pytest.mark.parametrize("sign", [-1, 1])
def test_tiny_values_keep_their_side_of_zero(sign):
    ball = sign * arb(2) ** -3000
    assert sorted([below(ball), above(ball)], key=abs) == [0, sign * fmpq(1, 2**2048)]
    assert below(ball) < above(ball)
    assert above(arb(0)) == below(arb(0)) == 0


@pytest.mark.parametrize(
    ("low", "high", "may"),
    [
        (arb(1, 0.125), arb(1.5), True),
        (arb(0.5), arb(1, 0.125), True),
        (arb(1), arb(1), True),
        (arb(1.5, 0.25), arb(1.5, 0.25), False),
    ],
)
def test_an_integer_anywhere_in_the_balls_counts(low, high, may):
    assert intervals._may_hold_integer(low, high) is may


def last_model(text, box):
    models = []
    for step in steps_of(program(text)):
        models.append(taylor._model(step, [models[arg] for arg in step.args], box))
    return models[-1]


def test_a_model_is_no_wider_than_its_order_promises():
    radius = 2**-6
    box = (span(-radius, radius), span(-1, 1))
    assert float(last_model("exp(x)", box).terms[0][0].rad()) == pytest.approx(radius**4 / 48, rel=0.02)
    assert list(map(float, last_model("y*(y + x) - x*y", box).tight)) == pytest.approx([0, 1], abs=1e-20)
    assert float(last_model("max(y, 0)", box).terms[0][0].rad()) == pytest.approx(0.25)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_series_is_taken_within_the_range_on_which_its_remainder_is_bounded(sign):
    inner = taylor.Model([{0: arb(sign, 2)}, {}, {}, {}], span("-0.01", "0.01"))
    centres, series = [], taylor.series
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(taylor, "series", lambda op, c: centres.append(float(c)) or series(op, c))
        taylor._compose("exp", inner, intervals.apply("exp", inner.tight))
    assert centres == [sign * 0.01]


def test_a_ball_that_is_not_a_number_is_unknown():
    with pytest.raises(Unknown):
        above(arb("nan"))


def test_interval_operations_are_exact_on_short_numbers():
    a, b = span("-1/3", 2), span(5, 7)
    assert a.plus(b) == span("14/3", 9)
    assert a.scaled(fmpq(1, 2), 1) == span("5/6", 2)
    assert a.scaled(fmpq(-1, 2), 1) == span(0, "7/6")
    assert (a.power(2), a.power(3)) == (span(0, 4), span("-1/27", 8))
    for left, right in itertools.product([a, b, a.scaled(-1), b.scaled(-1)], repeat=2):
        corners = [x * y for x in left for y in right]
        assert left.times(right) == (min(corners), max(corners))


def test_kinks_and_jumps_have_their_exact_ranges():
    def value(op, *args):
        return intervals.Step(op, (), 0, (), fmpq(0)).interval(args, [])

    for a, b in itertools.permutations([span(1, 3), span(2, 4)]):
        assert (value("min", a, b), value("max", a, b)) == (span(1, 3), span(2, 4))
        gaps = span(0, 1), span(-1, "-1/2"), span(-1, 0), span(-1, 1)
        assert [value("where", gap, a, b) for gap in gaps] == [a, b, span(1, 4), span(1, 4)]


@pytest.mark.parametrize(("side", "radius"), [((0, 1), 0), ((-1, "-1/2"), 0), ((-1, 0), 1), ((-1, 1), 1)])
def test_a_model_errs_by_half_a_jump_and_only_across_it(side, radius):
    model = last_model("where(x >= 0, y + 2, y)", (span(*side), span(0, 1)))
    assert float(model.terms[0][0].rad()) == pytest.approx(radius, abs=1e-6)


def test_only_the_coefficients_that_are_held_at_once_are_limited(monkeypatch):
    monkeypatch.setattr(effort, "TAYLOR_TERMS", 10)
    box = (span(0, 1), span(0, 1))
    taylor.enclose(program("sin(sin(sin(sin(x))))"), box)
    with pytest.raises(TooLarge):
        taylor.enclose(program("sin(x + y)"), box)


def test_long_numbers_are_rounded_outward():
    long = Fraction(1, 3) + Fraction(1, 7**200)
    low, high = span(long, long).scaled(1)
    assert low < exact(long) < high
    for ends in (span(long, long), span(0, long), span(long, 1)):
        assert max(end.height_bits() for end in ends.scaled(1)) < 2 * PRECISION


@pytest.mark.parametrize("sign", [">=", ">", "<=", "<"])
@pytest.mark.parametrize("side", [(-1, 0), (0, 1), (-1, 1), (0, 0), (1, 2), (-2, -1)])
def test_a_jump_is_enclosed_also_where_it_only_touches_the_box(sign, side):
    text = f"where(x {sign} 0, y^2 + 3*x, 5 - y) * (y + sign(x))"
    assert_encloses(intervals.steps_of(program(text)), [span(*side), span(-1, 2)])
