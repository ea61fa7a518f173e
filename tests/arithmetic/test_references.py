"""Against other people's interval arithmetic: the ITF1788 test vectors, and pyinterval."""

import math
import random
import re
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest
from arithmetic.arithmetics import ARITHMETICS, SMOOTH, WITH_RANGES, program_of

VECTORS = Path(__file__).parents[3] / "shared" / "itf1788" / "libieeep1788_elem.itl"
OPERATIONS = {
    **{name: f"{name}(x)" for name in (*SMOOTH, "abs")},
    "neg": "-x",
    "add": "x + y",
    "sub": "x - y",
    "mul": "x*y",
    "div": "x/y",
    "recip": "1/x",
    "sqr": "x^2",
    "fma": "x*y + z",
    "pown": "x^({})",
    "min": "min(x, y)",
    "max": "max(x, y)",
}


def parse_interval(text):
    if "," not in text:
        return (-math.inf, math.inf) if text.strip() == "entire" else None
    return tuple(float.fromhex(end) if "x" in end.lower() else float(end) for end in text.split(","))


@cache
def vectors():
    """For each operation and expression, the boxes and their tightest results. Empty inputs are left out."""
    found = defaultdict(lambda: defaultdict(list))
    text = re.sub(r"/\*.*?\*/|//[^\n]*", "", VECTORS.read_text(), flags=re.DOTALL)
    for name, inputs, exponent, result in re.findall(r"(\w+) ((?:\[[^]]*\] +)+)(-?\d+)? *= \[([^]]*)\];", text):
        if name in OPERATIONS and exponent != "0":
            box = [parse_interval(side) for side in re.findall(r"\[([^]]*)\]", inputs)]
            if None not in box:
                found[name][OPERATIONS[name].format(exponent)].append((box, parse_interval(result)))
    return found


def is_moderate(*sides):
    return all(end == 0 or 1e-30 < abs(end) < 1e6 for side in sides for end in side)


def leaves_domain(operation, text, box, expected):
    """The vectors ignore the part of a box where the operation is undefined."""
    low, high = box[-1]
    if operation in ("div", "recip") or "^(-" in text:
        return low <= 0 <= high
    return {"sqrt": low < 0, "log": low <= 0, "tan": expected == (-math.inf, math.inf)}.get(operation, False)


def assert_holds(result, tightest, case):
    """The reference was rounded outward to floats, so finer ends may lie inside it by less than one float."""
    low, high = result
    assert low <= tightest[0] or (not isinstance(low, float) and low < math.nextafter(tightest[0], math.inf)), case
    assert high >= tightest[1] or (not isinstance(high, float) and high > math.nextafter(tightest[1], -math.inf)), case


@pytest.mark.skipif(not VECTORS.exists(), reason="the ITF1788 vectors are not beside the repository")
@pytest.mark.parametrize("name", WITH_RANGES)
@pytest.mark.parametrize("operation", OPERATIONS)
def test_itf1788(name, operation):
    assert vectors()[operation]
    for text, cases in vectors()[operation].items():
        if name.startswith("checker"):  # its boxes are bounded
            cases = [
                (box, expected) for box, expected in cases if all(math.isfinite(end) for side in box for end in side)
            ]
        results = ARITHMETICS[name](program_of(text), [box for box, _ in cases])
        for (box, expected), result in zip(cases, results, strict=True):
            if leaves_domain(operation, text, box, expected):
                assert result is None, (text, box)
                continue
            if result is not None:
                assert_holds(result, expected, (text, box))
            if is_moderate(*box, expected):
                assert result is not None, (text, box)
                assert tuple(map(float, result)) == pytest.approx(expected, rel=1e-13, abs=1e-14), (text, box)


@pytest.mark.parametrize("name", WITH_RANGES)
@pytest.mark.parametrize("text", [*(f"{name}(x)" for name in SMOOTH), "x + y", "x*y", "x/y", "x**2", "x**5"])
def test_pyinterval(name, text):
    interval = pytest.importorskip("interval").interval
    functions = vars(pytest.importorskip("interval.imath"))
    rng = random.Random(4)
    lows = [[rng.uniform(0 if text[:3] in ("log", "sqr") else -8, 8) for _ in range(2)] for _ in range(40)]
    boxes = [[(low, low + 10 ** rng.uniform(-12, 0.7)) for low in pair] for pair in lows]
    for box, result in zip(boxes, ARITHMETICS[name](program_of(text), boxes), strict=True):
        theirs = eval(text, {**functions, "x": interval(box[0]), "y": interval(box[1])})
        expected = (theirs[0].inf, theirs[-1].sup)
        if all(map(math.isfinite, expected)):
            assert tuple(map(float, result)) == pytest.approx(expected, rel=1e-13, abs=1e-14), box
        else:
            assert result is None, box
