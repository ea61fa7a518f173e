"""Each error bound against its own contract, in exact arithmetic, with no slack from the steps around it."""

import math
import operator
import random
from fractions import Fraction as F
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest

from certify.arithmetic import elementary, rounding
from certify.arithmetic.balls import Ball, Balls
from certify.arithmetic.rounding import TINY, centre_and_radius, error_of, margin_for, widen
from certify.arithmetic.steps import Affine, Step, ends_of
from certify.problem.errors import Undecided

U = F(1, 2**53)
mp = mpmath.mp.clone()
mp.prec = 400


def draws(count, seed=0):
    rng = random.Random(seed)
    return [rng.choice([-1, 1]) * rng.uniform(1, 2) * 2.0 ** rng.randint(-8, 3) for _ in range(count)]


@pytest.mark.parametrize("count", [1, 2, 3, 12, 10_000])
def test_errors_and_margins_outweigh_so_many_roundings(count):
    worst = count * U / (1 - count * U)
    assert F(error_of(count)) * (1 - U) ** 8 >= worst
    assert F(margin_for(count)) * (1 - U) ** 2 >= 1 + worst


@pytest.mark.parametrize("roundings", [[], [1], [2], [5]])
def test_widened_ends_pass_every_value_that_so_many_roundings_could_hide(roundings):
    points = [1.0, 1.5, 2 - 2.0**-52, *draws(200)]
    for point, low, high in zip(points, *widen(np.array([points, points]), *roundings), strict=True):
        error = abs(F(point)) * U * (roundings or [1])[0]
        assert F(low) <= F(point) - error
        assert F(high) >= F(point) + error


def test_a_ball_holds_both_ends_wherever_its_centre_was_rounded_to():
    near = [(1.0, 1 + 2.0**-52), (1 + 2.0**-52, 1 + 2.0**-51)]
    ends = np.sort(np.array([*near, *zip(draws(300), draws(300, 1), strict=True)]).T, axis=0)
    for low, high, centre, radius in zip(*ends, *centre_and_radius(ends), strict=True):
        assert F(radius) >= max(F(high) - F(centre), F(centre) - F(low))
        assert radius <= (high - low) / 2 + 1e-14


def test_widened_ends_pass_what_underflow_could_hide():
    (low,), (high,) = widen(np.zeros((2, 1)))
    assert low < 0 < high


def test_each_end_moves_by_its_own_error():
    assert rounding.spread(np.zeros((2, 1)), np.array([[1.0], [2.0]])).tolist() == [[-1], [2]]


@pytest.mark.parametrize(
    ("directed", "operation"), [(rounding.directed_sum, operator.add), (rounding.directed_product, operator.mul)]
)
def test_a_directed_operation_gives_the_nearest_floats_on_either_side(directed, operation):
    nearly_exact = [(1 + i * 2.0**-30, 1 + j * 2.0**-30) for i in (-1, 1) for j in (-1, 1)]
    left, right = np.array([*zip(draws(60), draws(60, 1), strict=True), *nearly_exact, (1e-30, 1), (1, -1e-30)]).T
    for a, b, ends in zip(left, right, directed(left, right).T, strict=True):
        assert ends.tolist() == ends_of(operation(F(a), F(b)))[:, 0].tolist()


def test_a_processor_that_flushes_small_numbers_is_refused(monkeypatch):
    # Half of the least subnormal is lost, as half of the least normal is on such a processor.
    monkeypatch.setattr(rounding, "sys", SimpleNamespace(float_info=SimpleNamespace(min=5e-324)))
    with pytest.raises(Undecided, match="flushes"):
        rounding.require_nearest_rounding()


def test_the_ends_of_a_fraction_are_its_neighbours():
    assert ends_of(F(1, 10)).tolist() == [[math.nextafter(0.1, 0)], [0.1]]


@pytest.mark.parametrize("value", [F(1, 3), F(-1, 3), F(0), F(1, 10**400)])
def test_the_sizes_of_a_sum_exceed_its_numbers_and_cover_underflow(value):
    affine = Affine([value], value)
    for size in (affine.sizes[0], affine.offset_size):
        assert abs(value) * (1 + F(1, 2**25)) <= F(size) <= abs(value) * F(101, 100) + F(1, 10**200)
    assert affine.offset_size * affine.error >= TINY / 2
    assert affine.roundings >= 4  # as a weight, as a product, in the sum, and when the error is applied
    assert Affine([value]).offset == 0


def evaluate(op, *balls, affine=None):
    """The centre, and the part of the radius that is not set aside for the next step."""
    arithmetic = Balls(np.zeros((3, 1)), np.zeros((3, 1)), 2)
    args = {id(ball): Ball(*(np.array([entry]) for entry in (ball[0], abs(ball[0]), ball[1]))) for ball in balls}
    with np.errstate(all="ignore"):
        result = arithmetic.evaluate(Step(0, op, (), 0, affine), [args[id(ball)] for ball in balls])
    (centre,), (size,), (radius,) = result
    return mp.mpf(centre), mp.mpf(radius) - mp.mpf(size) * arithmetic.spare


def assert_holds(result, values):
    centre, radius = result
    assert mp.isnan(radius) or all(abs(value - centre) <= radius for value in values)


def points_of(centre, radius):
    return [mp.mpf(centre) + share * mp.mpf(radius) for share in (-1, 0, 1)]


@pytest.mark.parametrize("op", ["inv", "sqrt", "log", "exp", "sin", "cos", "tan", "atan", "tanh"])
@pytest.mark.parametrize("share", [0, 1e-9, 0.01, 0.6])
def test_a_function_of_a_ball(op, share):
    function = (lambda x: 1 / x) if op == "inv" else getattr(mp, op)
    for centre in draws(60):
        ball = (abs(centre) if op in ("sqrt", "log") else centre), abs(centre) * share
        assert_holds(evaluate(op, ball), map(function, points_of(*ball)))
    if op not in ("inv", "sqrt", "log"):
        assert_holds(evaluate(op, (0.0, 1e-20)), map(function, points_of(0, 1e-20)))


def test_an_elementary_function_pays_for_all_its_roundings():
    centre, radius = evaluate("atan", (0.7, 0.0))
    assert radius >= centre * elementary.ROUNDINGS * float(U)


def test_an_exponential_that_was_lost_to_underflow_still_grows_with_its_argument(monkeypatch):
    monkeypatch.setattr(elementary, "exp", np.zeros_like)
    ball = (math.log(0.9 * TINY), 0.99)
    assert_holds(evaluate("exp", ball), map(mp.exp, points_of(*ball)))


@pytest.mark.parametrize(("error_share", "closeness"), [(0.01, 0.9), (0.0, 1 - 2.0**-40)])
def test_a_tangent_near_its_pole_allows_for_the_error_at_the_centre(error_share, closeness, monkeypatch):
    for draw in draws(60):
        value, error = draw * 1e20, abs(draw) * 1e20 * error_share
        monkeypatch.setattr(elementary, "tan", lambda _, found=(value, error, 0): np.array(found)[:, None])
        most = mp.mpf(abs(value)) + error
        radius = float(closeness / most)
        assert evaluate("tan", (1.5, radius))[1] >= mp.tan(mp.atan(most) + radius) - abs(value)


@pytest.mark.parametrize(("op", "function"), [("min", min), ("max", max), ("mul", mp.fmul)])
def test_two_balls_about_zero(op, function):
    for radii in zip(draws(60), draws(60, 1), strict=True):
        left, right = ((0.0, abs(radius)) for radius in radii)
        assert_holds(evaluate(op, left, right), [function(a, b) for a in points_of(*left) for b in points_of(*right)])


def test_a_product_of_wide_balls_is_exact_but_for_rounding():
    ball = (3.0, 0.5)
    assert list(map(float, evaluate("mul", ball, (-5.0, 2.0)))) == pytest.approx([-15, 3.5 * 7 - 15])
    assert float(evaluate("mul", ball, ball)[1]) == pytest.approx(3.5**2 - 9)


def test_the_spare_of_a_ball_pays_for_the_longest_sum():
    assert Balls(np.zeros((1, 1)), np.zeros((1, 1)), 5).spare >= Affine([F(1)] * 5).error


def test_a_sum_of_balls_weighs_each_centre_and_radius():
    found = evaluate("sum", (1.0, 0.5), (2.0, 0.25), affine=Affine([F(3), F(-4)], F(1)))
    assert tuple(map(float, found)) == pytest.approx((-4, 2.5))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("gap", "expected"), [((0.5, 0.25), (5, 0.5)), ((-2.0, 1.0), (-3, 0.25)), ((-1.0, 1.0), (-3, 8.75))]
)
def test_a_jump_takes_one_branch_only_if_its_gap_cannot_be_zero(gap, expected, sign):
    centre, radius = evaluate("where", gap, (sign * 5.0, 0.5), (sign * -3.0, 0.25))
    assert centre == sign * expected[0]
    assert expected[1] * (1 + 2.0**-51) <= radius <= expected[1] + 1e-9


@pytest.mark.parametrize("place", range(3))
def test_a_jump_is_undefined_if_any_argument_is(place):
    balls = [(2.0, math.inf if each == place else 0.5) for each in range(3)]
    assert not evaluate("where", *balls)[1] < math.inf


def test_a_wave_pays_for_reducing_its_angle(monkeypatch):
    monkeypatch.setattr(elementary, "reduction_error", lambda _: 0.125)
    assert evaluate("sin", (0.5, 0.0))[1] >= 0.125


def test_constants_pay_for_their_own_rounding():
    assert_holds(evaluate("pi"), [+mp.pi])
    assert_holds(evaluate("sum", affine=Affine([], F(1, 3))), [mp.mpf(1) / 3])
    result = evaluate("sum", (0.0, 0.0), affine=Affine([F(1)], F(-1, 3)))
    assert_holds(result, [mp.mpf(-1) / 3])
    assert result[1] < 1e-15


@pytest.mark.parametrize(
    ("ball", "expected"), [((2.0, 1.0), (1, 0)), ((-2.0, 1.0), (-1, 0)), ((1.0, 1.0), (0, 1)), ((0.0, 0.0), (0, 1))]
)
def test_the_sign_of_a_ball_holds_both_slopes_at_a_kink(ball, expected):
    assert tuple(map(float, evaluate("sign", ball))) == pytest.approx(expected)


@pytest.mark.parametrize("op", ["sign", "inv", "log", "sqrt", "exp", "tan"])
def test_an_undefined_argument_stays_undefined(op):
    assert not evaluate(op, (0.5, math.inf))[1] < math.inf
