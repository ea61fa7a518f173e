import ctypes
import ctypes.util
import math
import operator
import platform
import sys
from fractions import Fraction

import numpy as np
import pytest
from arithmetic.arithmetics import program_of
from hypothesis import example, given
from hypothesis import strategies as st

from certify.arithmetic.rounding import above, below, directed_product, directed_sum, down, up
from certify.arithmetic.tape import Tape
from certify.problem.errors import Undecided

floats = st.floats(allow_nan=False, allow_infinity=False)
DIRECTED_MODES = {"x86_64": [0x400, 0x800, 0xC00], "aarch64": [0x400000, 0x800000, 0xC00000]}


@given(st.fractions())
@example(Fraction(10) ** 400)
@example(-(Fraction(10) ** 400))
@example(Fraction(10) ** -400)
def test_a_fraction_lies_between_neighbours(value):
    low, high = below(value), above(value)
    assert low == value == high or (low < value < high and math.nextafter(low, math.inf) == high)


def test_down_and_up_take_one_step():
    x = np.array([0.0, 1.0, sys.float_info.max, np.inf])
    assert down(x).tolist() == [math.nextafter(each, -math.inf) for each in x]
    assert up(x).tolist() == [math.nextafter(each, math.inf) for each in x]


@pytest.mark.parametrize(("directed", "operation"), [(directed_sum, operator.add), (directed_product, operator.mul)])
@given(floats, floats)
@example(1e-200, 1e-200)
@example(5e-324, 1e40)
@example(0.1, 3.0)
@example(sys.float_info.max, -1.5 * 2.0**971)
def test_directed_rounding(directed, operation, a, b):
    with np.errstate(all="ignore"):
        low, high = directed(np.array([a]), np.array([b]))[:, 0].tolist()
    exact = operation(Fraction(a), Fraction(b))
    assert low <= exact <= high
    if all(1e-100 < abs(x) < 1e100 for x in (a, b)):
        assert (low, high) == (below(exact), above(exact))


@pytest.mark.skipif(sys.platform != "linux" or platform.machine() not in DIRECTED_MODES, reason="unknown fenv.h")
@pytest.mark.parametrize("method", ["intervals", "taylor", "balls"])
def test_another_rounding_mode_is_refused(method):
    libm = ctypes.CDLL(ctypes.util.find_library("m"))
    tape = Tape(program_of("x^2"))
    for mode in DIRECTED_MODES[platform.machine()]:
        try:
            assert libm.fesetround(mode) == 0
            with pytest.raises(Undecided, match="rounding to nearest"):
                getattr(tape, method)([[0.0]], [[1.0]])
        finally:
            libm.fesetround(0)
