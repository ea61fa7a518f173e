"""Both engines of tubes, against mpmath and against sampled orbits."""

from fractions import Fraction
from functools import cache
from itertools import product

import mpmath
import numpy as np
import pytest
from flint import ctx, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from certify.checker.enclosing import zonotopes as balls
from certify.checker.enclosing.intervals import PRECISION, Interval, Unknown, fraction
from certify.checker.enclosing.plans import plan_of
from certify.checker.enclosing.stepper import MOST_GENERATORS, MOST_STEPS, Stepper
from certify.checker.fast import forms
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.fast.functions import values_at
from certify.checker.fast.zonotopes import NEVER, Tubes
from certify.problem.errors import TooLarge
from certify.problem.graph import Graph
from certify.problem.reader import read_system

mp = mpmath.mp.clone()
mp.prec = 200
FUNCTIONS = {
    "mul": lambda x, y: x * y,
    "inv": lambda x: 1 / x,
    "where": lambda gap, one, other: one if gap >= 0 else other,
    "pi": lambda: +mp.pi,
    **{each.__name__: each for each in (min, max, abs)},
    **{name: getattr(mp, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "sign")},
}


@pytest.fixture(autouse=True)
def _precision():
    with ctx.workprec(PRECISION):
        yield


def real(value):
    return mp.mpf(int(value.numerator)) / int(value.denominator)


def truth(program, point):
    values = []
    for op, args, index, weights, offset in program.steps:
        inner = [values[arg] for arg in args]
        if op == "sum":
            values.append(real(offset) + mp.fdot(map(real, weights), inner))
        else:
            values.append(
                mp.mpf(point[index]) if op == "var" else inner[0] ** index if op == "pow" else FUNCTIONS[op](*inner)
            )
    return [values[place] for place in program.outputs]


@cache
def system_of(x, y="y", more=""):
    return read_system(f'[states]\nx = [-9, 9]\ny = [-9, 9]\n[dynamics]\nx = "{x}"\ny = "{y}"\n{more}')


def exact_box(low, high):
    return [Interval(*(fmpq(*float(end).as_integer_ratio()) for end in side)) for side in zip(low, high, strict=True)]


def fast_box(low, high):
    return Zonotopes.from_boxes(np.array(low, float)[:, None], np.array(high, float)[:, None])


def both_images(program, low, high):
    """For each engine: the centre, the coefficients, the error and the range of the first output, or None."""
    plan = plan_of(program, len(low), 1)
    centre, row, error, *ends = (each[0, 0] for each in Forms(plan).image(fast_box(low, high)))
    yield (
        None if np.isnan(ends[0]) else (mp.mpf(centre), list(map(mp.mpf, row)), mp.mpf(error), list(map(mp.mpf, ends)))
    )
    try:
        [form] = balls.image(plan, balls.from_box(exact_box(low, high)))
    except Unknown:
        yield None
    else:
        numbers = [form.centre, *form.row.entries()]
        centre, *row = (real(each.mid().fmpq()) for each in numbers)
        yield centre, row, sum(real(each.rad().fmpq()) for each in numbers) + 1e-50, list(map(real, form.range))


def require_encloses(program, low, high):
    """At each point the value is near the form at that point's own symbols, which says more than the range does."""
    grid = [mp.mpf(k) / 4 - 1 for k in range(9)] + [mp.mpf(k) / 7 for k in (-6, -3, 1, 4, 6)]
    points = [(s, t) for s in grid for t in (-1, mp.mpf(1) / 3, 1)]
    sides = [(mp.mpf(a), mp.mpf(b)) for a, b in zip(low, high, strict=True)]
    inputs = [[(a + b + (b - a) * e) / 2 for (a, b), e in zip(sides, symbols, strict=True)] for symbols in points]
    values = [truth(program, point)[0] for point in inputs]
    widths = []
    for centre, row, error, (least, most) in both_images(program, low, high):
        room = error + sum(map(abs, row[2:]))
        for symbols, value in zip(points, values, strict=True):
            assert least - 1e-50 <= value <= most + 1e-50
            assert abs(value - centre - mp.fdot(row[:2], symbols)) <= room
        widths.append(room)
    return widths


EVERYWHERE = [
    *("x*y", "x^2", "x^3", "(x - y)^4", "x^7", "exp(x)", "sin(3*x)", "cos(x + y)", "atan(4*x)", "tanh(3*x)", "abs(x)"),
    *("max(x, y)", "min(x, 2*y)", "max(x, 0.1)", "min(x, pi/9)", "clip(x, -0.3, 0.7)", "max(min(x, 0.1), 0.5)"),
    *("max(min(x, 0.5), 0.1)", "where(x >= y, x + 1, y^2)", "sign(x)", "sqrt(x^2 + y^2)", "sqrt(abs(x))"),
    *("pi*x + sqrt(2)*y - exp(1)", "1/(1 + x^2)", "softplus(x)*sigmoid(y)"),
]
BOXES = [([-1, -0.5], [2, 1]), ([0.2, -3], [0.3, -2.9]), ([-4, 0], [-0.25, 0]), ([0.6, 0.4], [0.6 + 1e-9, 0.4 + 1e-9])]


@pytest.mark.parametrize("text", [*EVERYWHERE, "1/(x + 5)", "log(x + 4.1)", "tan(x/3)", "sqrt(x + 4.001)"])
def test_each_operation_encloses_mpmath_and_the_engines_agree(text):
    system = system_of(text)
    for low, high in BOXES:
        fast, slow = require_encloses(system.graph.program(system.successor[:1]), low, high)
        assert abs(fast - slow) <= 0.3 * slow + 1e-7


@pytest.mark.parametrize("own_symbols", [True, False])
@pytest.mark.parametrize("first", ["x*y", "abs(x - 0.25)", "sin(x)"])
def test_errors_survive_a_long_chain_whose_sums_use_few_of_its_atoms(first, own_symbols):
    text = first
    for _ in range(16):
        text = f"max({text}, -50) + x/8 - y/4"
    system = system_of(f"{text} + {first}")
    program = system.graph.program(system.successor[:1])
    image = Forms(plan_of(program, 2), own_symbols=own_symbols).image(fast_box([0, -1], [0.5, 2]))
    centre, row, error, low, high = (each[0, 0] for each in image)
    assert len(row) == 2 + 17 * own_symbols
    points = list(product((-1, 0, 1), repeat=2))
    values = np.array([float(truth(program, [0.25 + s / 4, 0.5 + 1.5 * t])[0]) for s, t in points])
    room = error + np.abs(row[2:]).sum()
    assert 0.5 * room < np.abs(values - centre - points @ row[:2]).max() <= room
    assert low <= values.min() <= values.max() <= high


@pytest.mark.parametrize("text", ["x*y", "x^5", "1/x", "sqrt(x)", "log(x)", "tan(x)", "tanh(x)", "cos(x)", "atan(x)"])
def test_a_smooth_error_is_of_second_order(text):
    system = system_of(text)
    assert max(require_encloses(system.graph.program(system.successor[:1]), [0.7, 1], [0.702, 1.002])) < 1e-5


def test_the_slope_of_a_kink_is_any_sign_at_zero():
    graph = Graph()
    program = graph.program([graph.apply("sign", graph.variable(0))])
    assert [round(each) for each in require_encloses(program, [0, 0], [1, 0])] == [1, 1]
    assert max(require_encloses(program, [-2, 0], [-1, 0])) < 1e-9


@pytest.mark.parametrize("op", ["exp", "sin", "tan", "atan", "tanh", "log"])
def test_tabled_values_are_within_their_bounds(op):
    points = np.random.default_rng(0).uniform(1, 2, 60) * 2.0 ** np.repeat(np.arange(-10, 5), 4)
    points = np.concatenate([points, np.arange(1, 40, 2) / 512 + 0.5, [] if op == "log" else -points])
    for point, value, error in zip(points, *values_at(op, points), strict=True):
        if op != "tan" or abs(mp.cos(point)) > 0.05:
            assert error < 1e-5 * (1 + abs(value))
        assert not abs(FUNCTIONS[op](mp.mpf(point)) - value) > error


@pytest.mark.parametrize(
    ("op", "start", "span"), [("sin", -0.1, 0.2), ("sin", 2.0**45, 0.25), ("tanh", 0.95, 0.1), ("log", 0.25, 0.02)]
)
@pytest.mark.parametrize("last", [[], [np.nan], [1e9]])
def test_many_points_get_the_values_that_few_do(op, start, span, last):
    points = np.append(start + span * np.random.default_rng(0).random(1200), last)
    few = np.concatenate([values_at(op, part) for part in np.array_split(points, 2)], axis=1)
    np.testing.assert_array_equal(values_at(op, points), few)


@pytest.mark.parametrize(
    "text", ["1/x", "log(x + 0.1)", "sqrt(x)", "tan(x + 1.4)", "tan(7*x + 1)", "0*sqrt(x)", "where(y >= 5, 1/x, 0)"]
)
def test_what_may_be_undefined_as_written_is_unknown(text):
    stepper = Stepper.of(system_of(text))
    assert not Tubes(stepper, 8).step(fast_box([-0.1, 0], [0.8, 0])).defined.any()
    with pytest.raises(Unknown):
        balls.Tube(stepper, 8).step(balls.from_box(exact_box([-0.1, 0], [0.8, 0])))


def test_all_that_uses_a_saturation_moves_together():
    system = system_of("clip(x, -1, 1) + y", "clip(x, -1, 1)")
    after = Tubes(Stepper.of(system), 20).step(fast_box([-2, 0], [2, 0])).after
    assert np.abs(after.generators[0] - after.generators[1]).sum() < 1e-9
    assert np.sort(after.generators[1, 0])[-2:] == pytest.approx([1 / 3, 4 / 3])


def walked(stepper, low, high, steps, inside=False):
    """For how many steps each engine's tube is surely in X."""
    seen = []
    Tubes(stepper, 8).follow(fast_box(low, high), steps, lambda k, *_: seen.append(k) or [False], inside=inside)
    return len(seen), len(list(balls.Tube(stepper, 8).walk(balls.from_box(exact_box(low, high)), steps, inside=inside)))


def test_a_state_that_is_clipped_to_its_bound_stays_in_it():
    text = '[states]\nx = [-9, 9]\nu = [-0.3, 0.3]\n[dynamics]\nx = "x/2 + u"\nu = "clip(x, -0.3, {})"'
    assert walked(Stepper.of(read_system(text.format("0.3"))), [1, 0], [2, 0], 5) == (6, 6)
    assert walked(Stepper.of(read_system(text.format("0.3000000000000000000001"))), [1, 0], [2, 0], 5) == (1, 1)
    assert walked(Stepper.of(read_system(text.format("0.3"))), [1, 0], [2, 1], 5) == (0, 0)
    assert walked(Stepper.of(read_system(text.format("0.3"))), [1, 0], [2, 1], 5, inside=True) == (6, 6)


def test_each_step_has_its_own_disturbance():
    stepper = Stepper.of(system_of("y + w", "-w", "[disturbances]\nw = [-5, 5]"))  # one w for ever would cancel
    assert walked(stepper, [0, 0], [0, 0], 5) == (2, 2)


def test_a_constant_state_keeps_its_symbol():
    tubes, here = Tubes(Stepper.of(system_of("(x + y)/2 + w", "y", "[disturbances]\nw = [-0.1, 0.1]")), 3), None
    for _ in range(40):
        here = tubes.step(here or fast_box([0, -5], [0, 5])).after
    assert np.abs(here.generators[0] - here.generators[1]).sum() + here.error.sum() == pytest.approx(0.2)


LOOPS = [
    ("0.8*x + 0.5*y + w", "-0.5*x + 0.8*y", ""),
    ("y", "-sin(x) + clip(-2*x - y, -0.4, 0.4) + w", '[discretize]\nmethod = "rk4"\nstep = 0.2'),
    ("x + 0.2*y", "0.8*y - 0.2*x - where(y >= 0, 0.05, -0.05) + w*x", ""),
    ("0.5*x*y + tanh(y) + w", "y", ""),
    ("0.5*relu(x - y) - 0.3*relu(y + w)", "0.4*tanh(x) + 0.3*abs(y)", ""),
]
numbers = st.floats(-1, 1, allow_subnormal=False)


@settings(max_examples=40)
@given(
    st.sampled_from(LOOPS),
    st.tuples(numbers, numbers),
    st.sampled_from([0, 1e-6, 0.05, 0.3]),
    st.sampled_from([0, 3, 12]),
    st.sampled_from([0, 0.5, 1 - 1e-9]),
)
def test_tubes_hold_sampled_orbits(loop, centre, radius, generators, skew):
    stepper = Stepper.of(system_of(*loop[:2], f"{loop[2]}\n[disturbances]\nw = [-0.03125, 0.0625]"))
    low, high, size = np.array(centre) - radius, np.array(centre) + radius, len(stepper.moving)
    frame = np.array([[1, skew], [1, 1.0]])[:size, :size]
    tubes, tube = (
        Tubes(stepper, generators, frame),
        balls.Tube(stepper, generators, [list(map(Fraction, r)) for r in frame]),
    )
    fast, slow = fast_box(low, high), balls.from_box(exact_box(low, high))
    orbits, random = list(product(*zip(low, high, strict=True))), np.random.default_rng(0)
    for _ in range(6):
        orbits = [truth(stepper.program, [*x, random.choice([-0.03125, 0.0625])])[:2] for x in orbits]
        fast, _, defined = tubes.step(fast)
        if not defined[0] or not fast.high.max() < 1e6:
            break
        slow, _ = tube.step(slow)
        assert fast.generators.shape[2] == slow[0].row.ncols() <= max(generators, size)
        points, rows = np.array(orbits, float), np.array([list(map(float, form.row.entries())) for form in slow])
        ends = np.array([[float(fraction(end)) for end in form.range] for form in slow]).T
        assert ((points >= fast.low.T) & (points <= fast.high.T) & (ends[0] <= points) & (points <= ends[1])).all()
        for middle, matrix in ((fast.centre[:, 0], fast.generators[:, 0]), ([float(f.centre) for f in slow], rows)):
            normals = np.vstack([matrix.T @ [[0, 1], [-1, 0]], np.eye(2)])  # of all edges
            room = np.abs(normals @ matrix).sum(1) + np.abs(normals) @ (fast.error[:, 0] + 1e-14)
            assert (np.abs((points - middle) @ normals.T) <= room * (1 + 1e-12)).all()


def test_a_turning_tube_does_not_grow():
    tubes = Tubes(Stepper.of(system_of("0.8*x + 0.6*y", "-0.6*x + 0.8*y")), 40)
    last = []
    assert tubes.follow(fast_box([1, 0], [1, 0]), 200, lambda k, _, z: last.append(z) or [k == 200]) == [200]
    assert (last[-1].high - last[-1].low).max() < 1e-5


def test_finished_tubes_retire_and_blocks_change_nothing(monkeypatch):
    starts = np.array([[8, 0.1, 20, 1, -4], [0, 0, 0, 0, 0.0]])
    for block in (1, forms.BLOCK):
        monkeypatch.setattr(forms, "BLOCK", block)
        tubes = Tubes(Stepper.of(system_of("x/2", "y/2")), 6)
        landed = tubes.follow(Zonotopes.from_boxes(starts, starts), 3, lambda k, _, z: np.abs(z.high[0]) < 0.6)
        assert landed.tolist() == [NEVER, 0, NEVER, 1, 3]


def test_a_singular_frame_proves_nothing():
    stepper = Stepper.of(system_of("x/2", "y/2"))
    assert Tubes(stepper, 2, np.ones((2, 2))).follow(fast_box([0, 0], [1, 1]), 3, lambda k, *_: [k == 2]) == [NEVER]
    assert (
        len(list(balls.Tube(stepper, 2, [[Fraction(1)] * 2] * 2).walk(balls.from_box(exact_box([0, 0], [1, 1])), 3)))
        == 1
    )


def test_too_long_or_too_wide_a_tube_is_refused():
    stepper = Stepper.of(system_of("x/2"))
    with pytest.raises(TooLarge, match="generators"):
        Tubes(stepper, MOST_GENERATORS + 1)
    with pytest.raises(TooLarge, match="steps"):
        next(balls.Tube(stepper, 4).walk([], MOST_STEPS + 1))
