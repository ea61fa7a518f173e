"""Steps on intervals against their own contracts, at the ends that whole expressions seldom reach."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
from arithmetic.arithmetics import real
from mpmath import mp

from certify.arithmetic import elementary, intervals, series
from certify.arithmetic.intervals import Intervals, SharpIntervals
from certify.arithmetic.steps import Affine, Step

NAN, U = math.nan, F(1, 2**53)


@pytest.fixture(autouse=True)
def _silent_as_in_a_tape():
    with np.errstate(all="ignore"):
        yield


def ends(low, high):
    return np.array([[low], [high]], dtype=float)


def apply(op, low, high, arithmetic=Intervals):
    x = ends(low, high)
    values, defined = arithmetic(x, x).apply(op, x)
    return tuple(values[:, 0]) if defined is None or defined[0] else None


@pytest.mark.parametrize("side", [(0.0, 1), (-0.0, 1), (-1, 0.0), (-1, -0.0), (-1, 1), (NAN, 1), (-1, NAN)])
def test_the_inverse_of_what_may_be_zero_is_unknown(side):
    assert np.isnan(intervals.inverse(ends(*side))).all()


def test_an_unknown_end_is_as_good_as_an_infinite_one():
    assert apply("inv", 2, NAN) == pytest.approx((0, 0.5))
    assert apply("inv", NAN, -2) == pytest.approx((-0.5, 0))
    assert apply("tanh", NAN, NAN) == (-1, 1)
    assert apply("atan", NAN, NAN) == pytest.approx((-math.pi / 2, math.pi / 2))


@pytest.mark.parametrize("op", ["sin", "tan", "atan", "tanh"])
@pytest.mark.parametrize("x", [5e-324, -0.7, 0.7])
def test_a_function_pays_for_rounding_and_underflow_on_both_sides(op, x):
    low, high = apply(op, x, x)
    with mp.workprec(2400 if 0 < x < 1e-300 else 80):
        assert low < getattr(mp, op)(x) < high


def test_the_arc_tangent_is_cut_off_only_beyond_its_limit():
    assert apply("atan", 1, math.inf)[1] > mp.pi / 2


def test_a_wave_pays_for_reducing_its_angle(monkeypatch):
    monkeypatch.setattr(elementary, "reduction_error", lambda _: 0.125)
    assert apply("sin", 0, 0) == (-0.125, 0.125)


def jump(*args):
    return Intervals(*args[:2]).evaluate(Step(0, "where", (), 0, None), args)[:, 0].tolist()


@pytest.mark.parametrize(("gap", "expected"), [((0, 1), [3, 4]), ((-1, 0), [1, 4]), ((-1, -0.5), [1, 2])])
def test_a_jump_takes_its_first_branch_at_zero(gap, expected):
    assert jump(ends(*gap), ends(3, 4), ends(1, 2)) == expected


def test_a_jump_in_doubt_holds_both_branches_whichever_is_higher():
    assert jump(ends(-1, 1), ends(1, 2), ends(3, 4)) == [1, 4]


def test_an_odd_power_keeps_its_sign():
    assert intervals.power(ends(-2, 1), 3)[:, 0] == pytest.approx([-8, 1])


def test_a_sum_pays_for_each_term_whatever_cancels():
    (low,), (high,) = intervals.combine(Affine([F(1, 3), F(1, 3)]), [ends(-1, -1), ends(1, 1)])
    assert low < -U < U < high
    (low,), (high,) = intervals.combine(Affine([F(1)], F(1, 3)), [ends(0, 0)])
    assert low < F(1, 3) < high


def test_a_sharp_root_is_the_nearest_float_on_each_side():
    for square in (2, 3, 4, 5, 7, 0.1, 0.25):
        low, high = apply("sqrt", square, 9 * square, SharpIntervals)
        assert F(low) ** 2 <= square < F(math.nextafter(low, 9)) ** 2
        assert F(math.nextafter(high, 0)) ** 2 < 9 * square <= F(high) ** 2


def test_an_exponential_that_overflows_keeps_a_lower_end():
    assert apply("exp", 800, 900)[0] > 1e200


@pytest.mark.parametrize(
    ("side", "expected"), [((0.25, 0.5), (1, 1)), ((-2, -1), (-1, -1)), ((0, 1), (-1, 1)), ((-1, 0), (-1, 1))]
)
def test_the_sign_holds_both_slopes_at_a_kink(side, expected):
    assert apply("sign", *side) == expected


@pytest.mark.parametrize("side", [(1, math.pi / 2), (-math.pi / 2, 1)])
def test_a_tangent_is_undefined_if_the_side_of_a_pole_is_in_doubt_at_either_end(side, monkeypatch):
    monkeypatch.setattr(elementary, "reduction_error", lambda x: np.full_like(x, 1e-20))
    assert apply("tan", -1, 1)
    assert apply("tan", *side) is None


@pytest.mark.parametrize("absolute", [0.0, 1e-12, 5e-8, 0.9])
@pytest.mark.parametrize(("sine", "cosine"), [(0.001, 1.0), (1.0, 0.001), (0.7, -0.7)])
def test_the_error_of_a_tangent_allows_for_the_worst_sine_and_cosine(sine, cosine, absolute, monkeypatch):
    waves = {op: elementary.Wave(np.array([value]), None) for op, value in (("sin", sine), ("cos", cosine))}
    monkeypatch.setattr(elementary, "wave", lambda op, _: waves[op])
    monkeypatch.setattr(elementary, "reduction_error", lambda _: absolute * abs(cosine))
    (value,), (error,), _ = elementary.tan(np.zeros(1))
    slip = F(absolute * abs(cosine))
    worst = (F(sine) * (1 + 12 * U) + slip) / (abs(F(cosine)) * (1 - 12 * U) - slip)
    assert float(error) >= worst - abs(F(value))


def test_horners_rule_uses_each_coefficient_once():
    assert elementary._horner([1.0, 2.0, 3.0], np.array([10.0])) == 321


def test_the_pieces_of_a_constant_are_short_and_add_up_to_it():
    first, second, rest = elementary._pieces(elementary.PI, 24, 50)
    assert (first * 2**24).is_integer()
    assert (second * 2**50).is_integer()
    assert abs(second) <= 2**-25
    assert abs(F(first) + F(second) + F(rest) - elementary.PI) <= F(1, 2**104)


def test_sharp_steps_round_each_end_outward():
    for base in (0.1, 0.3, 0.7, 1.1, 2.0, 3.0):
        (low,), (high,) = SharpIntervals.power(ends(-base, base), 3)
        assert F(low) <= -(F(base) ** 3) < F(base) ** 3 <= F(high)
        low, high = apply("sqrt", base, 7 * base, SharpIntervals)
        assert F(low) ** 2 <= base < 7 * base <= F(high) ** 2


@pytest.mark.parametrize("name", ["sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh"])
def test_taylor_coefficients_hold_across_an_interval(name):
    x = ends(0.3, 0.9)
    found = series.coefficients(name, x, Intervals(x, x).apply(name, x)[0], 5)
    for point in x[:, 0]:
        with mp.workprec(80):
            expected = mp.taylor(getattr(mp, name), float(point), 5)[1:]
        assert all(real(low) <= value <= real(high) for ((low,), (high,)), value in zip(found, expected, strict=True))


@pytest.mark.parametrize("factor", [F(1, 6), F(-1, 3), F(1, 5), F(1), F(-1)])
def test_a_scaled_interval_allows_for_the_rounding_of_its_factor(factor):
    points = np.random.default_rng(0).uniform(1, 2, 200)
    for point, low, high in zip(points, *series._scaled(np.array([points, points]), float(factor)), strict=True):
        assert F(low) <= F(point) * factor <= F(high)
        assert (low == high) == (abs(factor) == 1)
        if abs(factor) != 1:
            product = F(point * float(factor))
            assert min(product - F(low), F(high) - product) >= 2 * U * abs(product)
