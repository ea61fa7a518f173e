"""No arithmetic is needlessly wide."""

import math
import random
from fractions import Fraction

import pytest
from arithmetic.arithmetics import ARITHMETICS, SMOOTH, TAYLOR_ORDERS, WITH_RANGES, enclose, program_of


def width(result):
    return float(Fraction(result[1]) - Fraction(result[0]))


@pytest.mark.parametrize("name", ARITHMETICS)
@pytest.mark.parametrize("text", [*(f"{name}(x)" for name in SMOOTH), "1/x", "x^3", "x*y", "0.1*x + y", "max(x, y)"])
def test_points_stay_within_some_ulps(name, text):
    boxes = [[(x, x), (0.7, 0.7)] for x in (1e-9, 0.1, 0.6, 2.0, 4.0)]
    ulps = 64 if text == "tan(x)" else 32
    if name == "balls":  # even an input's ball is 4 ulps wide, which the function magnifies
        ulps += 48
    for result in ARITHMETICS[name](program_of(text), boxes):
        assert width(result) <= ulps * 2.0**-52 * abs(result[1])


@pytest.mark.parametrize("name", WITH_RANGES)
@pytest.mark.parametrize(
    ("text", "side", "expected"),
    [
        ("x^2", (-1, 2), (0, 4)),
        ("abs(x)", (-3, 2), (0, 3)),
        ("sin(x)", (1, 3), (math.sin(3), 1)),
        ("cos(x)", (1, 4), (-1, math.cos(1))),
        ("sin(x)", (-1e300, 1e300), (-1, 1)),
        ("tan(x)", (2, 4), (math.tan(2), math.tan(4))),
        ("clip(x^3, -1, 2)", (-1e200, 1e200), (-1, 2)),
        ("tanh(5*x)", (-10, 10), (-1, 1)),
    ],
)
def test_a_variable_used_once_gives_the_true_range(name, text, side, expected):
    assert tuple(map(float, enclose(name, text, side))) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(("name", "order"), TAYLOR_ORDERS.items())
@pytest.mark.parametrize(
    "zero",
    [
        "sin(x + y) - sin(x)*cos(y) - cos(x)*sin(y)",
        "log(exp(x)*y) - x - log(y)",
        "sqrt(x*y)^2 - x*y",
        "atan(tan(x)) - x",
        "tanh(x) - 1 + 2/(exp(2*x) + 1)",
        "(x + y)^5 - (x + y)^2*(x + y)^3",
    ],
)
def test_taylor_error_shrinks_at_its_order(name, order, zero):
    boxes = [[(0.6 - radius, 0.6 + radius), (0.9 - radius, 0.9 + radius)] for radius in (0.02, 0.01)]
    wide, narrow = map(width, ARITHMETICS[name](program_of(zero), boxes))
    assert narrow <= 1.1 * wide / 2 ** (order + 1)


@pytest.mark.parametrize("name", TAYLOR_ORDERS)
def test_kinks_keep_the_linear_part(name):
    assert width(enclose(name, "max(x, y) - x", (2, 3), (0, 1))) < 1e-12
    assert width(enclose(name, "min(x, y) - y", (2, 3), (0, 1))) < 1e-12
    assert width(enclose(name, "abs(x) + x", (-3, -2))) < 1e-12
    assert width(enclose(name, "max(x, 0) - x", (-0.01, 1))) < 0.021


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(1 + 0.3*x*y - 0.2*z) - 0.4*x*y" for name in SMOOTH),
        "x/(2 + y*z) - 0.5*x",
        "(x - y*z)^5 - x*y",
        "clip(x + y^2, 0, 0.5) - abs(x - z)",
        "(sin(x + y)*exp(z) - x)^2 - y^2",
        "abs(x^2 - 0.3)*y^2 - 0.1*y",
    ],
)
def test_the_checker_confirms_what_the_search_finds(text):
    """Otherwise the checker would have to split the search's leaves again."""
    rng = random.Random(3)
    centres = [[rng.uniform(-0.7, 0.7) for _ in range(3)] for _ in range(15)]
    boxes = [[(c - r, c + r) for c in centre] for centre, r in zip(centres, [0.4, 0.1, 0.01] * 5, strict=True)]
    program = program_of(text)
    for search, checker in (("intervals", "checker_intervals"), ("taylor3", "checker_taylor")):
        for found, checked in zip(
            ARITHMETICS[search](program, boxes), ARITHMETICS[checker](program, boxes), strict=True
        ):
            if found is not None:
                assert tuple(map(float, checked)) == pytest.approx(found, abs=1e-6 * width(found))
