from fractions import Fraction as F

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.numbers import read_number, require_short, write_number


@pytest.mark.parametrize(
    ("text", "value"),
    [("0.1", F(1, 10)), ("-.5", F(-1, 2)), ("+3.", 3), ("25E-3", F(1, 40)), ("-2/6", F(-1, 3)), ("1e+0300", 10**300)],
)
def test_numbers_are_read_exactly(text, value):
    assert read_number(text) == value


@pytest.mark.parametrize("text", ["", ".", "nan", "inf", "1/0", "1_0", " 1", "1\n", "0x10", "1/-2", "1.5/2", "٣", "1e"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        read_number(text)


@pytest.mark.parametrize("text", ["1e301", "1e-341", "1e" + "9" * 5000, "1" * 5000, "1" * 9000], ids=len)
def test_vast_numbers_are_refused(text):
    with pytest.raises(TooLarge):
        read_number(text)


@pytest.mark.parametrize(
    ("value", "text"), [(F(-1, 8), "-0.125"), (7, "7"), (F(1, 3), "1/3"), (F(-3, 10**12), "-3e-12"), (F(5, 2), "2.5")]
)
def test_a_decimal_is_written_where_there_is_one(value, text):
    assert write_number(value) == text


@given(st.integers(), st.integers(0, 400), st.integers(0, 400), st.sampled_from([1, 1, 3]))
@example(1, 400, 0, 1)  # as a decimal, its exponent would be past the limit
@example(1, 0, 400, 1)
@example(1, 400, 400, 1)
def test_written_numbers_read_back(top, twos, fives, rest):
    value = F(top, 2**twos * 5**fives * rest)
    assert read_number(write_number(value)) == value


@pytest.mark.parametrize("bottom", [1, 2**300, 2**limits.NUMBER_BITS - 3], ids=["integer", "decimal", "fraction"])
def test_the_longest_coefficients_read_back(bottom):
    value = require_short(F(1 - 2**limits.NUMBER_BITS, bottom))
    assert read_number(write_number(value)) == value


def test_a_number_may_not_be_padded_past_the_limit():
    with pytest.raises(TooLarge, match="8000 characters"):
        read_number("0" * 4000 + "1." + "0" * 4000)


def test_either_half_of_a_coefficient_can_be_too_long():
    longest = 2**limits.NUMBER_BITS - 1
    assert require_short(F(longest, longest - 1)) > 1
    for number in (F(longest + 1), F(1, longest + 1)):
        with pytest.raises(TooLarge):
            require_short(number)
