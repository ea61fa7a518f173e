"""Tubes in doubles: that dropping generators loses no point, and that each verdict is the exact twin's."""

import random
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from checker.fast.test_forms import between, rational
from checker.test_zonotopes import exact_box, fast_box, system_of
from flint import arb, arb_mat, ctx, fmpq

from certify.checker.enclosing import gains, legs, returns
from certify.checker.enclosing import zonotopes as balls
from certify.checker.enclosing.intervals import PRECISION
from certify.checker.enclosing.legs import DROPPED, HORIZON, OUTSIDE, Course, Haven, Leg, Source
from certify.checker.enclosing.plans import FREE, plan_of
from certify.checker.enclosing.returns import Return, Shape
from certify.checker.enclosing.stepper import MOST_STEPS, Stepper
from certify.checker.fast import forms, zonotopes
from certify.checker.fast import gains as fast_gains
from certify.checker.fast import legs as fast_legs
from certify.checker.fast import returns as fast_returns
from certify.checker.fast.doubles import Span
from certify.checker.fast.forms import Image, Zonotopes
from certify.checker.fast.zonotopes import NEVER, Tubes
from certify.problem.errors import OutOfTime, TooLarge
from certify.problem.reader import read_system
from certify.problem.work import Work

NOISE = "[disturbances]\nw = [-0.03, 0.05]"
BESIDE_A_CONSTANT = Stepper.of(
    read_system(
        '[states]\nx = [-9, 9]\nc = [-9, 9]\ny = [-9, 9]\n[dynamics]\nx = "0.7*x + y/3 + c/5 + w"\nc = "c"\n'
        f'y = "0.6*y - x/2 + x*y/9"\n{NOISE}'
    )
)
FRAME = [[Fraction(1), Fraction(-1, 3)], [Fraction(1, 2), Fraction(2)]]


def assert_within(inner, outer):
    """Each is the generators and errors of a zonotope in three dimensions. No face of the outer cuts the inner."""
    inner, outer = (rational(np.hstack([generators, np.diag(errors)])) for generators, errors in (inner, outer))
    normals = np.array([np.cross(*pair) for pair in combinations(outer.T, 2)] + list(np.eye(3, dtype=int)))
    assert (abs(normals @ inner).sum(1) <= abs(normals @ outer).sum(1)).all()


def assert_reduced(frame, generators, scale=1.0, error=0.0, pinned=(1, 0, 0)):
    """The zonotopes have no room to spare, so the reduction must pay for its own rounding."""
    draw = np.random.default_rng(generators)
    rows, errors = draw.uniform(-1, 1, (3, 2, 5)) * scale, draw.uniform(0, error, (3, 2))
    rows[1] *= [*pinned, 0, 0]
    centre, ends = draw.uniform(-1, 1, (3, 2)), np.full((3, 2), 99.0)
    before = Zonotopes(centre, rows[:, :, :3], errors, -ends, ends)
    moved = Zonotopes(centre[::2], rows[::2], errors[::2], -ends[::2], ends[::2])
    reach = (np.abs(moved.generators).sum(2) + moved.error) * (1 + 1e-15)
    tubes = Tubes(BESIDE_A_CONSTANT, generators, frame)
    after = tubes._reduced(before, Image(moved, reach, Span(-ends, ends), np.ones(2, bool)))
    assert after.generators.shape[2] == min(max(generators, 2), 7)
    assert np.array_equal([after.centre, after.low, after.high], [centre, -ends, ends])
    if generators < 7:  # the rest, and the worst roundings of the products by the inverse and by the frame
        frame, inverse = rational(tubes._frame), rational(tubes._inverse)
        rest = abs(np.eye(2, dtype=int) - frame @ inverse) + abs(frame) @ abs(inverse) * Fraction(3, 2**53)
        assert (rational(after.error[::2]) >= rest @ rational(reach)).all()
    for column in range(2):
        assert_within((rows[:, column], errors[:, column]), (after.generators[:, column], after.error[:, column]))
    return after


@pytest.mark.parametrize("generators", [0, 3, 6, 7])
@pytest.mark.parametrize(("error", "pinned"), [(0, (1, 1, 1)), (0.3, (0, 1, 0))])
def test_dropping_generators_loses_no_point(generators, error, pinned):
    after = assert_reduced(FRAME, generators, error=error, pinned=pinned)
    assert after.error[::2].max() < 1e-12


@pytest.mark.parametrize(
    ("frame", "scale"),
    [
        ([[1, -1], [-1, 1 + 1e-9]], 1),
        ([[3e-9, -1e-9], [7e5, 1e6]], 1),
        ([[1e300, 0], [0, -1e300]], 1e-30),
        ([[1e-300, 0], [0, 3e-300]], 1e-320),
    ],
    ids=["nearly singular", "lopsided", "vast", "tiny"],
)
def test_any_frame_loses_no_point(frame, scale):
    assert_reduced(frame, 2, scale)


@pytest.mark.parametrize("factor", [0.5, 1e-9, 1e-7, 3, [[1, -1], [2, 1]]])
def test_the_inverse_of_the_frame_is_only_a_hint(factor, monkeypatch):
    monkeypatch.setattr(np.linalg, "inv", lambda frame, inv=np.linalg.inv: inv(frame) * factor)
    assert_reduced(FRAME, 2, error=0.3)


def test_the_sums_of_what_is_dropped_pay_for_4000_roundings():
    """The constant state has only a generator in the first zonotope, and hardly more than an error in the second."""
    rows, errors = np.ones((3, 2, 1)), np.zeros((3, 2))
    rows[1, 1], errors[1, 1] = 1e-30, 1
    before = Zonotopes(0 * errors, rows, errors, errors - 9, errors + 9)
    image = Image(Zonotopes(*(each[::2] for each in before)), np.ones((2, 2)), None, np.ones(2, bool))
    after = Tubes(BESIDE_A_CONSTANT, 2)._reduced(before, image)
    assert min(after.generators[::2].sum(2).min(), after.error[1, 0]) >= 1 + 4000 * 2.0**-53
    assert after.error[1, 1] > 1


@pytest.mark.parametrize(("generators", "frame"), [(2, None), (4, FRAME), (7, FRAME), (30, FRAME)])
def test_a_tube_is_as_thin_as_its_twin(generators, frame):
    low, high = [0.5, -1, 1], [0.8, 0.2, 1.4]
    directions = np.random.default_rng(0).normal(size=(9, 3))
    tubes, fast, slow = Tubes(BESIDE_A_CONSTANT, generators, frame), fast_box(low, high), None
    with ctx.workprec(PRECISION):
        tube = balls.Tube(BESIDE_A_CONSTANT, generators, frame)
        for _ in range(4):
            fast, (slow, _) = tubes.step(fast).after, tube.step(slow or balls.from_box(exact_box(low, high)))
    own = np.hstack([fast.generators[:, 0], np.diag(fast.error[:, 0])])
    twin = np.hstack(
        [[list(map(float, f.row.entries())) for f in slow], np.diag([float(f.centre.rad()) for f in slow])]
    )
    assert np.abs(directions @ own).sum(1) == pytest.approx(np.abs(directions @ twin).sum(1))


def test_states_that_are_all_constant_stay_as_they_are():
    start = fast_box([0, 1], [2, 5])
    after, limits, defined = Tubes(Stepper.of(system_of("x")), 0).step(start)
    assert (after.generators.tolist(), defined.all(), len(limits.low)) == (start.generators.tolist(), True, 4)


def test_a_constant_state_is_unknown_after_an_undefined_step():
    assert np.isnan(Tubes(Stepper.of(system_of("log(x)")), 9).step(fast_box([-1, 0], [1, 0])).after.error[1])


def test_each_block_reads_the_clock_and_gives_its_own_limits(monkeypatch):
    ticks, starts = [], np.array([[1.0, 2, 3], [4, 5, 6]])
    monkeypatch.setattr(forms, "BLOCK", 1)
    tubes = Tubes(Stepper.of(system_of("x/2", "y/2")), 4, tick=lambda: ticks.append(1))
    limits = tubes.step(Zonotopes.from_boxes(starts, starts)).limits
    assert (len(ticks), np.sort(limits.high[:, 2]).round(6).tolist()) == (3, [-15, -12, -6, -3])


def program(*texts):
    system = system_of("x")
    return system.graph.program([system.function(text).node for text in texts])


def box(*sides):
    return tuple(between(*side.split()) for side in sides)


def random_box(draw, reach):
    lows = [Fraction(draw.randrange(-1000 * reach, 1000 * reach), 1009) for _ in range(2)]
    return tuple(between(low, low + Fraction(draw.choice([0, 101, 1499]), 997)) for low in lows)


def assert_twins(fast, slow, batch, leaves, group):
    """The first pass takes all leaves at once. Each group has some that hold and some that do not."""
    verdicts = [slow.confirmed(batch([leaf]))[0] for leaf in leaves]
    assert fast.confirmed(batch(leaves)) == verdicts
    assert len(set(zip(map(group, leaves), verdicts, strict=True))) == 2 * len(set(map(group, leaves)))


# y is clipped to its upper bound, so that limit is met with equality.
DRIFT = Stepper.of(
    system_of("x/2 + w + 0*log(x + 7)", "min(1.5*y, 9)", f'{NOISE}\n[constraints]\nc = "x - y <= 10.01"')
)
SQUARE = box("-1 1", "-1 1")
SHAPES = [
    Shape(program("x", "y"), SQUARE, program("x - 4", "-y - 3"), 2),
    Shape(program("3*x + y", "2*y - 1"), SQUARE, program("x - 2", "-x - 2", "y - 5", "log(y + 6)"), 3),
]
HAVENS = [Haven(program("x - 1", "-x - 2", "log(y + 5)"), 2), Haven(program("sqrt(y)"), 0), Haven(program("y"), 1)]


def course(while_in_box):
    bounds = [(fmpq(-13, 2), None), (None, fmpq(9))]
    first, later = [[True] * 4 + [False]] * 2 if while_in_box else (DRIFT.met(bounds), DRIFT.kept)
    sources = [Source(SHAPES[0], bounds, first), Source(SHAPES[1], DRIFT.bounds, [True] * 5)]
    return Course(DRIFT, 6, FRAME, while_in_box, later, sources, HAVENS)


@pytest.mark.parametrize("while_in_box", [False, True])
def test_legs_get_the_verdicts_of_their_twins(while_in_box, monkeypatch):
    monkeypatch.setattr(fast_legs, "HELD", 300)
    draw, found = random.Random(1), []
    for end in [DROPPED, HORIZON, 0, 1, 2, OUTSIDE if while_in_box else HORIZON] * 7:
        source = draw.randrange(2)
        steps = draw.randrange(SHAPES[source].rows if end == DROPPED else 4)
        found.append(Leg(source, random_box(draw, 2 if source else 6), steps, end))
    found += [Leg(0, box("0 1", "-7 -6.5"), steps, OUTSIDE) for steps in (0, 1)]
    found += [Leg(0, box(x, "8 9.5"), 2, HORIZON) for x in ("-8 -6", "8 8.9", "8 9.1")]
    found += [Leg(0, box("0 1", y), 0, HORIZON) for y in ("-8.5 -8", "-9.5 -8")]
    found += [Leg(1, box("0", y), 2, DROPPED) for y in ("2.9 4", "3.1 4")] + [Leg(1, box("0", "0 1"), 0, 2)]
    own = course(while_in_box)
    assert_twins(fast_legs, legs, lambda some: (own, some, None), found, lambda leg: max(leg.end, HORIZON))


@pytest.mark.parametrize(
    ("x", "verdict"),
    [("9 10", False), ("9.1 10", True), ("8 10", False), ("-10 -9", False), ("-10 -9.1", True), ("-10 -8", False)],
)
def test_a_leg_has_left_the_box_only_if_all_of_it_is_strictly_outside(x, verdict):
    own, leg = course(True), Leg(0, box(x, "0 1"), 0, OUTSIDE)
    own = own._replace(sources=[Source(SHAPES[0], leg.box, [True] * 5)])
    assert fast_legs.confirmed((own, [leg], None)) == [verdict]
    assert fast_legs.confirmed((own._replace(while_in_box=False), [leg], None)) == [False]


def test_only_the_part_of_a_leg_in_the_box_is_followed():
    stepper = Stepper.of(system_of("sqrt(x + 9.1) + sqrt(9.1 - x)", "y/2"))
    own = course(True)._replace(stepper=stepper, sure=[True] * 4, sources=[Source(SHAPES[0], [FREE] * 2, [True] * 4)])
    found = [Leg(0, box(x, "0 1"), 1, HORIZON) for x in ("-12 -8", "8 12")]
    assert fast_legs.confirmed((own, found, None)) == [True, True]


def test_a_start_is_cut_to_bounds_that_are_rounded_outward():
    bounds, seen = [(fmpq(-1, 3), fmpq(1, 10)), (fmpq(1, 10), fmpq(1, 3))], []
    stepper, start = Stepper(program("x", "y"), 0, bounds, []), fast_box([-1, -1], [1, 1])
    own = fast_legs.Legs(Course(stepper, 0, [], False, [], [Source(SHAPES[0], bounds, [])], []), Work())
    own.follow(0, start, 0, lambda k, _, here: seen.append(here) or [True])
    own.tubes.follow(start, 0, lambda k, _, here: seen.append(here) or [True], inside=True)
    assert len(seen) == 2
    for here in seen:
        for (least, most), (low, high) in zip(bounds, exact_box(here.low[:, 0], here.high[:, 0]), strict=True):
            assert least - fmpq(1, 10**15) < low < least < most < high < most + fmpq(1, 10**15)


def test_following_tells_when_each_tube_ends_and_whether_it_leaves(monkeypatch):
    monkeypatch.setattr(fast_legs, "HELD", 24)
    starts = np.array([[0.0] * 5, [-7, 1, -5, 0, 2]])
    own, asked = fast_legs.Legs(course(True), Work()), []
    landed, left = own.follow(
        0, Zonotopes.from_boxes(starts, starts), 2, lambda k, _, z: asked.append(k) or z.low[1] > 2.1
    )
    assert (landed.tolist(), left.tolist(), max(asked)) == ([1, 2, 2, NEVER, 1], [True, False, True, False, False], 2)


def test_returns_get_the_verdicts_of_their_twins(monkeypatch):
    monkeypatch.setattr(zonotopes, "HELD", 200)
    draw, found = random.Random(2), []
    for steps in [0, 1, 2, 3] * 8:
        source = draw.randrange(2)
        target = draw.randrange(2 if steps else SHAPES[source].rows)
        found.append(Return(source, random_box(draw, 2 if source else 6), steps, target))
    found += [Return(0, box(x, y), 1, 0) for x in ("7 7.5", "7 8.5") for y in ("8 11", "-1 0")]
    found += [Return(0, box(x, "-4 -2"), 0, row) for x in ("3 5", "4.1 5") for row in (0, 1)]
    found += [Return(1, box("0", y), 0, 2) for y in ("2.9 4", "3.1 4")]

    def batch(some):
        return returns.Batch(DRIFT, 6, FRAME, dict(enumerate(SHAPES)), some, None)

    assert_twins(fast_returns, returns, batch, found, lambda leaf: leaf.steps)


def test_a_zonotope_is_in_no_core_if_none_is_named():
    points = np.zeros((2, 3))
    there = fast_returns.in_cores(
        lambda core: fast_returns.CoreForms(SHAPES[core]), np.array([1, -1, 0]), Zonotopes.from_boxes(points, points)
    )
    assert there.tolist() == [True, False, True]


def test_a_tube_ends_at_its_first_chance_unless_a_part_of_it_has_left_x():
    low = np.array([[0, 0, 0, 0.0], [-3, -6.1, -1, -6.1]])
    high = np.array([[0, 0, 0, 0.0], [-3, -6.1, -1, -5]])
    landed = Tubes(DRIFT, 6).follow(Zonotopes.from_boxes(low, high), 4, lambda k, _, z: (z.high[1] < -2) & (k > 0))
    assert landed.tolist() == [1, NEVER, 2, NEVER]


def test_a_state_without_a_bound_is_not_cut():
    stepper = Stepper(program("x/2", "y/2"), 0, [FREE] * 2, [])
    assert Tubes(stepper, 6).follow(fast_box([-1, -1], [1, 1]), 1, lambda k, *_: [k == 1], inside=True) == [1]


def test_a_start_counts_as_in_x_only_if_the_caller_says_so():
    tubes, start = Tubes(DRIFT, 6), fast_box([8, -4], [8, -4])
    assert tubes.follow(start, 0, lambda *_: [True]).tolist() == [NEVER]
    assert tubes.follow(start, 0, lambda *_: [True], inside=True).tolist() == [0]


def test_a_leg_may_be_too_long_or_too_late():
    with pytest.raises(TooLarge):
        fast_legs.confirmed((course(False), [Leg(0, box("20 21", "0 1"), MOST_STEPS + 1, HORIZON)], None))
    with pytest.raises(TooLarge):
        Tubes(DRIFT, 6).follow(fast_box([20, 0], [21, 1]), MOST_STEPS + 1, None)
    with pytest.raises(OutOfTime):
        fast_legs.confirmed((course(False), [Leg(0, SQUARE, 1, HORIZON)], 0))


def descent(rate):
    """The slopes need not be those of the map: they are only multiplied along its tubes."""
    stepper = Stepper(program("x/2", "y/2 + x/8"), 0, [FREE] * 2, [])
    own = Course(
        stepper, 6, FRAME, False, [], [Source(SHAPES[0], [FREE] * 2, [])], [Haven(program("x^2 + y^2 - 2"), 1)]
    )
    return gains.Descent(own, plan_of(program("x/3", "0.1", "-0.2", "log(y + 5)/3"), 2), rate)


@pytest.mark.parametrize(("spread", "overshoot"), [(fmpq(11, 10), fmpq(99)), (fmpq(99), fmpq(5, 2))])
def test_gains_get_the_verdicts_of_their_twins(spread, overshoot):
    draw, own = random.Random(3), descent(fmpq(1, 2))
    found = [Leg(0, random_box(draw, 6), *kind) for kind in [(0, DROPPED), (2, 0), (1, DROPPED), (3, 0), (1, 0)] * 7]
    found += [Leg(0, box(x, "0 0.1"), 0, 0) for x in ("1 1.4", "1 1.5")]

    def batch(some):
        return gains.Batch(own, spread, overshoot, some, None)

    assert_twins(fast_gains, gains, batch, found, lambda leg: leg.end)


def test_a_gain_is_the_largest_product_of_slopes_rounded_up():
    """The slopes are 3, 3/2, 3/4 and 3/8, and the gain at the start is 1."""
    own = descent(fmpq(2, 3))._replace(slopes=plan_of(program("x", "0", "0", "0"), 2))
    found = fast_gains.gains(own, [Leg(0, box("3", "0"), 4, 0), Leg(0, box("0.5", "0"), 1, 0)], Work())
    true = np.array([[4.5, 1], [729 / 64, 1]])
    assert (true <= found).all()
    assert found == pytest.approx(true)


@pytest.mark.parametrize("slopes", [(1.1, 1.1), (1.1, 1.7), (1.3, 1.9), (1e-200, 1e-200, 1e300, 1e300)])
def test_a_product_of_slopes_pays_for_its_own_rounding(slopes, monkeypatch):
    monkeypatch.setattr(fast_gains, "steepest", lambda *_, given=list(slopes): given.pop(0))
    [spread], _ = fast_gains.gains(descent(fmpq(1)), [Leg(0, box("0", "0"), len(slopes), 0)], Work())
    assert float(spread) >= rational(slopes).prod()


def test_the_norm_of_a_single_entry_is_at_least_its_size():
    entries = np.random.default_rng(0).normal(size=20)
    assert (fast_gains._norms(entries[:, None, None]) >= np.abs(entries)).all()


def test_the_norms_of_the_middle_and_the_radius_are_added_with_room(monkeypatch):
    monkeypatch.setattr(fast_gains, "_norms", lambda matrices: np.array([1, 1e-20]))
    assert fast_gains.steepest(Span(*np.ones((2, 1, 1))), 1) > 1


def test_no_leg_overshoots_a_rate_of_zero_by_a_finite_factor():
    assert fast_gains.gains(descent(fmpq(0)), [Leg(0, box("1", "0"), 1, 0)], Work())[1, 0] == np.inf


@pytest.mark.parametrize("scale", [1.0, 1e-170, 1e-320, 0.0])
@pytest.mark.parametrize(("low", "high"), [(1, 1), (-1, -1), (-1, 1), (0, 1), (-1, -0.5)])
def test_a_norm_that_is_attained_is_still_bounded(low, high, scale):
    """A matrix of rank 1 leaves the bound no slack but its allowance for rounding."""
    columns = np.random.default_rng(0).integers(1, 2**20, (2, 8, 2)) / 2**20
    entries = (columns[0, :, :, None] * columns[1, :, None, :]).reshape(8, 4).T * scale
    bounds = fast_gains.steepest(Span(low * entries, high * entries), 2)
    with ctx.workprec(PRECISION):
        for bound, matrix in zip(bounds.tolist(), entries.T.tolist(), strict=True):
            row = arb_mat([matrix])
            assert (row * row.transpose())[0, 0] <= arb(bound) ** 2
            assert 0 <= bound < 1.000001 * np.hypot.reduce(matrix) + 1e-100
