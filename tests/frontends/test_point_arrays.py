"""`contains` and `classify` judge the number that they are given, and not the nearest double."""

from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pytest
from proved import problem

import certify

BEYOND = "1." + "0" * 29 + "1"


def interval(low, high):
    """The set [low, high] × [-1, 1]."""
    return certify.audit(problem(f"x = [{low}, {high}]; y = [-1, 1]", 'x = "x/2"; y = "y/2"'), [], jobs=1).certificate


@pytest.mark.parametrize("kind", [F, Decimal, str, str.encode])
def test_exact_numbers_are_not_rounded(kind):
    points = [[kind(x), 0.5] for x in (BEYOND, "1", "-0.1", "-0.1" + "0" * 30 + "1", "1e-400", "1e400")]
    inside = [False, True, True, False, True, False]
    certificate = interval(-0.1, 1)
    assert certificate.contains(points).tolist() == certificate.contains(np.array(points)).tolist() == inside
    assert certificate.classify(points[0]) == "outside"
    assert certificate.classify([points, points]).shape == (2, 6)


def test_a_double_stays_a_binary_number_beside_other_kinds():
    assert interval(-0.1, 1).contains([[-0.1, "0"], [-0.1, F(0)], ["-0.1", 0]]).tolist() == [False, False, True]


def test_long_doubles_and_long_integers():
    beyond = np.nextafter(np.longdouble(1), np.longdouble(2))
    assert interval(-1, 1).contains(np.array([[beyond, 0], [1, 0]])).tolist() == [False, True]
    certificate, points = interval(-1, 2**53), [[2**53 + 1, 0], [2**53, 0]]
    for each in (points, np.array(points), [[x, 0.5] for x, _ in points], [[10**400, 0], [1, 0]]):
        assert certificate.contains(each).tolist() == [False, True]


def test_numbers_of_other_libraries():
    sympy, mpmath = pytest.importorskip("sympy"), pytest.importorskip("mpmath")
    with mpmath.workdps(50):
        numbers = [mpmath.mpf(BEYOND), sympy.Float(BEYOND, 50), sympy.Rational(BEYOND), sympy.pi / 4]
    numbers.append(1 + sympy.pi / 10**30)
    assert interval(-1, 1).classify([[x, 0] for x in numbers]).tolist() == [*["outside"] * 3, "inside", "unknown"]


def test_what_is_no_point():
    certificate = interval(-1, 1)
    assert not certificate.contains([[x, F(0)] for x in ("nan", Decimal("-inf"), np.inf, np.nan, None)]).any()
    for bad in (["one", 0], [1j, 0], np.array([1j, 0]), [[0, 0], [0]], [{}, 0], ["1e999999999", 0]):
        with pytest.raises(certify.InputError, match="array of numbers"):
            certificate.contains(bad)
