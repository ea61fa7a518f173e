"""Intervals of doubles against exact rationals, and the test of the floating-point environment."""

import ctypes
import ctypes.util
import itertools
import math
import platform
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq

from certify.checker.fast.doubles import HUGE, Span, above, arithmetic_is_standard, around, below, nearest

ENDS = sorted(sign * size for sign in (-1, 1) for size in (0.0, 1e-320, 1e-170, 0.1, 1 / 3, 1.0, 1.1, 7e9))
PAIRS = list(itertools.combinations_with_replacement(ENDS, 2))
SPANS = Span(*np.array(PAIRS).T)
OTHER_MODES = {"down": 0x2000, "up": 0x4000, "to 0": 0x6000, "FTZ": 0x8000, "DAZ": 0x40}


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def assert_tight(span, ranges):
    """Each interval holds its exact values, and little else."""
    for low, high, values in zip(*span, ranges, strict=True):
        room = max(map(abs, values)) / 10**11 + Fraction(1, 10**100)
        assert min(values) - room <= Fraction(low) <= min(values)
        assert max(values) <= Fraction(high) <= max(values) + room


def points(low, high):
    return [Fraction(low), Fraction(high), *[Fraction(0)] * (low < 0 < high)]


def test_products():
    left, right = np.array(list(itertools.product(PAIRS[::3], PAIRS[1::7]))).transpose(1, 2, 0)
    exact = ([Fraction(a) * Fraction(b) for a in x for b in y] for x, y in zip(left.T, right.T, strict=True))
    assert_tight(Span(*left).times(Span(*right)), exact)


@pytest.mark.parametrize("exponent", [2, 3, 4, 5, 6, 7, 13])
def test_powers(exponent):
    assert_tight(SPANS.power(exponent), ([x**exponent for x in points(*pair)] for pair in PAIRS))
    assert exponent % 2 or (SPANS.power(exponent).low >= 0).all()


def test_the_highest_power():
    bases = np.linspace(0.9, 1.1, 9)
    assert_tight(Span(bases, bases).power(1000), ([Fraction(x) ** 1000] for x in bases))


def test_a_cut_is_an_intersection_and_a_scaling_adds_nothing():
    spans = Span(np.array([-3.0, 0.5]), np.array([0.25, 7.0]))
    assert np.array(spans.cut(-1, 1)).tolist() == [[-1, 0.5], [0.25, 1]]
    assert_tight(spans.scaled(2), [[-6, Fraction(1, 2)], [1, 14]])


def test_magnitudes():
    assert_tight(SPANS.magnitude(), ([abs(x) for x in points(*pair)] for pair in PAIRS))


@pytest.mark.parametrize("factor", [Fraction(1, 3), Fraction(-7, 10), 1])
@pytest.mark.parametrize("offset", [0, Fraction(-1, 10), Fraction(1, 3), Fraction(-1, 3)])
def test_scaling(factor, offset):
    for low, high, pair in zip(*SPANS.scaled(factor, offset), PAIRS, strict=True):
        values = [x * factor + offset for x in points(*pair)]
        room = (max(map(abs, pair)) + 1) * 1e-11
        assert min(values) - room <= Fraction(low) <= min(values) <= max(values) <= Fraction(high) <= max(values) + room


@pytest.mark.parametrize("shift", [Fraction(1, 10), Fraction(-1, 10), Fraction(1, 3), Fraction(-1, 3)])
def test_a_rounded_shift_that_cancels(shift):
    [low], [high] = Span(*np.full((2, 1), -float(shift))).plus(float(shift))
    assert Fraction(low) <= shift - Fraction(float(shift)) <= Fraction(high)


def test_an_inverse_needs_an_interval_without_zero():
    pairs = [pair for pair in PAIRS if 1e-320 not in map(abs, pair)]
    result, defined = Span(*np.array(pairs).T).inverse(), np.array([not low <= 0 <= high for low, high in pairs])
    assert np.isnan(result.part(~defined)).all()
    assert_tight(result.part(defined), ([1 / Fraction(x) for x in pair] for pair in np.array(pairs)[defined]))


@pytest.mark.parametrize("kind", [Fraction, fmpq])
@pytest.mark.parametrize("ratio", [(1, 3), (1, 10), (10**30 + 1, 1), (1, 10**400), (1, 10**315), (2**60 - 1, 2**60)])
@pytest.mark.parametrize("sign", [-1, 1])
def test_rationals_are_rounded_outward(kind, ratio, sign):
    value = kind(sign * ratio[0], ratio[1])
    assert below(value) < sign * Fraction(*ratio) < above(value)
    assert_tight(around(value, 1), [[sign * Fraction(*ratio)]])


def test_doubles_stay_as_they_are_and_vast_numbers_keep_their_side():
    assert [(below(x), above(x)) for x in (0, Fraction(-3, 8))] == [(0, 0), (-0.375, -0.375)]
    assert (below(10**400), above(10**400), nearest(10**400)) == (HUGE, math.inf, math.inf)
    assert (below(-(10**400)), above(-(10**400)), nearest(-(10**400))) == (-math.inf, -HUGE, -math.inf)


def test_this_machine_is_standard():
    assert arithmetic_is_standard()


def test_a_maximum_that_drops_nan_is_noticed(monkeypatch):
    monkeypatch.setattr(np, "maximum", np.fmax)
    assert not arithmetic_is_standard()


@contextmanager
def in_mode(mode):
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("sets the MXCSR register")
    libm, usual, odd = ctypes.CDLL(ctypes.util.find_library("m")), (ctypes.c_uint32 * 8)(), (ctypes.c_uint32 * 8)()
    libm.fegetenv(usual)
    libm.fegetenv(odd)
    odd[7] |= OTHER_MODES[mode]
    libm.fesetenv(odd)
    try:
        yield
    finally:
        libm.fesetenv(usual)


@pytest.mark.parametrize("mode", OTHER_MODES)
def test_any_other_mode_is_noticed(mode):
    with in_mode(mode):
        noticed = not arithmetic_is_standard()
    assert noticed
