"""Every arithmetic holds the true values, and never claims falsely to be defined."""

import math
import random
import sys
from fractions import Fraction
from functools import cache
from itertools import product

import pytest
from arithmetic.arithmetics import ARITHMETICS, SMOOTH, WITH_RANGES, assert_encloses, enclose, program_of
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from mpmath import mp

from certify.problem.errors import InputError

SLACK = 2.0**-300
LARGEST = sys.float_info.max
EXTREMES = [5e-324, 1e-310, 2.0**-1022, 1e-290, 1e-160, 1e-20, 1.0, 708.0, 710.0, 746.0, 1e22, 1e155, 1e300, LARGEST]
SIGNED_EXTREMES = sorted([0.0, *EXTREMES, *(-x for x in EXTREMES)])
LEAVES = ["x", "y", "z", "x", "y", "(x - y)", "(0.3*x + 0.7)", "(2 + z)", "0.1", "3", "pi"]
FORMS = [
    *(f"({{}} {operator} {{}})" for operator in "++--****/"),
    *(f"{name}({{}})" for name in (*SMOOTH, "abs")),
    *(f"({{}}^{exponent})" for exponent in (2, 3, 4, 11, -2)),
    "min({}, {})",
    "max({}, {})",
    "where(x >= y, {}, {})",
    "where(x*z > 0, {}, {})",
]


@cache
def expressions(depth):
    if not depth:
        return st.sampled_from(LEAVES)
    inner = expressions(depth - 1)
    return st.sampled_from(["{}", *FORMS]).flatmap(lambda form: st.builds(form.format, *[inner] * form.count("{}")))


def random_box(rng):
    radius = rng.choice([0, 1e-15, 1e-8, 1e-3, 0.05, 0.3, 2])
    centres = [rng.choice([0, 1, rng.uniform(-3, 3), rng.uniform(0, 1), rng.uniform(0, 1)]) for _ in range(3)]
    return [(centre - radius * rng.random(), centre + radius * rng.choice([0, 1, 1])) for centre in centres]


def points_in(box, rng, count):
    shares = [0, 1, 0, 1, Fraction(1, 2), Fraction(1, 3), Fraction(6, 7)]
    inside = [[Fraction(a) + rng.choice(shares) * (Fraction(b) - Fraction(a)) for a, b in box] for _ in range(count)]
    return [*inside, [min(max(0, a), b) for a, b in box]]


def check_all(program, boxes, points_of, slack=SLACK):
    results = {name: arithmetic(program, boxes) for name, arithmetic in ARITHMETICS.items()}
    for index, box in enumerate(boxes):
        assert_encloses(program, points_of(box), {name: each[index] for name, each in results.items()}, slack)


@settings(max_examples=200)
@given(expressions(3), expressions(2), st.integers(0, 2**32))
def test_random_expressions(first, second, seed):
    rng = random.Random(seed)
    try:
        program = program_of(f"{first} {rng.choice('+-*')} {second}")
    except InputError:
        reject()
    check_all(program, [random_box(rng) for _ in range(6)], lambda box: points_in(box, rng, 6))


@pytest.mark.parametrize("function", [*SMOOTH, "1/"])
def test_function_less_its_taylor_polynomial(function):
    """Only the remainder is left, so a wrong coefficient or sign cannot hide in the width of the range."""
    exact = (lambda x: 1 / x) if function == "1/" else getattr(mp, function)
    for centre, degree in product([-1.25, 0.375, 0.875, 2.5], [2, 3, 4]):
        if centre > 0 or function not in ("sqrt", "log"):
            terms = [f"({float(a)!r})*(x - ({centre}))^{k}" for k, a in enumerate(mp.taylor(exact, centre, degree))]
            program = program_of(f"{function}(x) - ({' + '.join(terms)})")
            boxes = [[(centre - radius, centre + radius)] for radius in (2.0**-2, 2.0**-6, 2.0**-16, 2.0**-50)]
            check_all(program, boxes, lambda box: [[box[0][0]], [box[0][1]], [sum(box[0]) / 2]])


@pytest.mark.parametrize("text", ["max(x, y) - 0.5*x - 0.5*y", "min(x, 2*y) - 0.3*x - y", "abs(x - y) - 0.2*(x - y)"])
def test_kinks(text):
    rng = random.Random(1)
    boxes = [[(-rng.random(), rng.random()) for _ in range(2)] for _ in range(20)]
    check_all(program_of(text), boxes, lambda box: [*product(*box), (0, 0)])


@pytest.mark.parametrize("text", [*(f"{name}(x)" for name in SMOOTH), "1/x", "x^2", "x^3", "x^10", "0.1*x", "3*x + 1"])
def test_underflow_and_overflow(text):
    boxes = [[(x, x)] for x in SIGNED_EXTREMES]
    boxes += [[side] for gap in (1, 9) for side in zip(SIGNED_EXTREMES, SIGNED_EXTREMES[gap:], strict=False)]
    with mp.workprec(2300):  # enough to tell sin(x) from x at the least float
        check_all(program_of(text), boxes, lambda box: product(*box), slack=0)


@pytest.mark.parametrize(
    "text",
    [
        "x*y",
        "x/y",
        "x*y - x^2",
        "2*x - 2*y",
        "1e-300*1e-300*x + 1e-300*1e-20*y",
        "1e300*1e300*x + y",
        "atan(x*y) + min(x^2, y)",
        "sqrt(x*y + x - x*y*y)",
    ],
)
def test_underflow_and_overflow_in_two_variables(text):
    sides = [(0.0, 0.0), (5e-324, 1e-320), (-1e-170, -1e-170), (0.0, 1.0), (1e160, 1e170), (1e308, LARGEST)]
    sides += [(-LARGEST, LARGEST), (-LARGEST, -LARGEST)]
    with mp.workprec(7000):
        check_all(program_of(text), list(product(sides, sides)), lambda box: product(*box), slack=mp.mpf(2) ** -4000)


def test_long_sum_that_cancels():
    rng = random.Random(2)
    text = " + ".join(f"{(-1) ** k * 1000.1}*(x + {k}e-9)^2" for k in range(60))
    check_all(program_of(text), [[(x, x)] for x in (rng.uniform(1, 2) for _ in range(10))], lambda box: product(*box))


@pytest.mark.parametrize("name", ARITHMETICS)
@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("1/x", -1, 1),
        ("1/x", 0, 1),
        ("1/x", -1, -0.0),
        ("log(x)", 0, 1),
        ("sqrt(x)", -5e-324, 1),
        ("sqrt(0.1*x)", -5e-324, 1),
        ("sqrt(-x^2)", 1e-200, 1e-200),
        ("sqrt(x^3)", -1e-200, 1),
        ("sqrt(0.1 - x)", 0, 0.1),
        ("sqrt(2 - x^2)", 0, math.sqrt(2)),
        ("sqrt(x - sqrt(2))", math.nextafter(math.sqrt(2), 0), 2),
        ("sqrt(sin(x) - x)", 5e-324, 5e-324),
        ("tan(x)", math.pi / 2, math.nextafter(math.pi / 2, 2)),
        ("tan(x)", 1, 5),
        ("tan(x)", math.pi / 2, 4.712388980384691),
        ("tan(x)", 1e22, 1e23),
        ("tan(pi/2) + x", 0, 0),
        ("min(1, sin(1/x))", -1, 1),
        ("tanh(log(x))^2", -2, -1),
    ],
)
def test_undefined_somewhere(name, text, low, high):
    assert enclose(name, text, (low, high)) is None


@pytest.mark.parametrize("name", WITH_RANGES)
@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("sqrt(x)", 0, 0),
        ("sqrt(2*x)", 0, 1),
        ("sqrt(0.1*x)", 0, 1),
        ("sqrt(x + 0.5)", -0.5, 1),
        ("sqrt(x^2 + y^2)", -1, 1),
        ("sqrt(x*y)", 0, 1),
        ("sqrt(x^3)", 0, 1),
        ("sqrt(1 - x^2)", -1, 1),
        ("sqrt(2 - sqrt(x))", 0, 4),
        ("sqrt(abs(x - y))", -1, 1),
        ("sqrt(max(x - y, 0))", -1, 1),
        ("sqrt(1 - cos(x))", -1, 1),
        ("sqrt(sin(x))", 0, 1),
        ("sqrt(log(x))", 1, 2),
        ("1/(1 + exp(x))", -1000, 1000),
    ],
)
def test_defined_up_to_the_edge(name, text, low, high):
    box = [(low, high), (low, high)]
    result = enclose(name, text, *box)
    assert result is not None
    assert_encloses(program_of(text), product(*box), {name: result}, SLACK)
