"""Every arithmetic, the search's and the checker's, behind one interface, and an oracle to hold them against."""

import math
from fractions import Fraction
from functools import partial

import numpy as np
from mpmath import mp

from certify.arithmetic.rounding import above
from certify.arithmetic.tape import Tape
from certify.checker.enclosing import intervals as checker_intervals
from certify.checker.enclosing import taylor as checker_taylor
from certify.problem.reader import read_system

PROBLEM = """
[states]
x = [-1, 1]
y = [-1, 1]
z = [-1, 1]
[dynamics]
x = "x"
y = "y"
z = "z"
"""
SMOOTH = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh")


def program_of(*texts):
    """Expressions in x, y and z."""
    system = read_system(PROBLEM)
    return system.graph.program([system.function(text).node for text in texts])


def ends_of(boxes):
    low, high = np.array(boxes, dtype=float).transpose(2, 1, 0)
    return low, high


def _listed(enclosure):
    low, high, defined = enclosure
    assert (low <= high).all()
    assert (low < np.inf).all()
    assert (high > -np.inf).all()
    assert np.isneginf(low[~defined]).all()
    assert np.isposinf(high[~defined]).all()
    return [(float(a), float(b)) if known else None for a, b, known in zip(low[0], high[0], defined[0], strict=True)]


def _intervals(program, boxes):
    return _listed(Tape(program).intervals(*ends_of(boxes)))


def _taylor(program, boxes, order):
    enclosure, weights = Tape(program).taylor(*ends_of(boxes), order)
    assert np.isfinite(weights).all()
    assert (weights >= 0).all()
    return _listed(enclosure)


def _balls(program, boxes):
    low, high = ends_of(boxes)
    centre = np.where(low == high, low, low / 2 + high / 2)
    reach = np.vectorize(lambda a, c, b: above(max(Fraction(c) - Fraction(a), Fraction(b) - Fraction(c))))
    centres, radii = Tape(program).balls(centre, reach(low, centre, high))
    assert np.isfinite(centres).all()
    assert (radii >= 0).all()
    return [
        (Fraction(c) - Fraction(r), Fraction(c) + Fraction(r)) if r < math.inf else None
        for c, r in zip(centres[0], radii[0], strict=True)
    ]


def _checker(module, program, boxes):
    def one(box):
        sides = [checker_intervals.Interval(*(checker_intervals.exact(Fraction(end)) for end in side)) for side in box]
        try:
            return tuple(map(checker_intervals.fraction, module.enclose(program, sides)[0]))
        except checker_intervals.Unknown:
            return None

    return [one(box) for box in boxes]


# Each takes a program and boxes. For each box it gives the first output's ends, or None if that may be undefined.
ARITHMETICS = {
    "intervals": _intervals,
    **{f"taylor{order}": partial(_taylor, order=order) for order in (1, 2, 3, 4)},
    "balls": _balls,
    "checker_intervals": partial(_checker, checker_intervals),
    "checker_taylor": partial(_checker, checker_taylor),
}
TAYLOR_ORDERS = {"taylor1": 1, "taylor2": 2, "taylor3": 3, "taylor4": 4, "checker_taylor": 3}
WITH_RANGES = [name for name in ARITHMETICS if name != "balls"]


def enclose(name, text, *box):
    return ARITHMETICS[name](program_of(text), [box])[0]


class Undefined(Exception):
    pass


class OutOfReach(Exception):
    """The value is too large for the oracle."""


def real(value):
    return mp.mpf(value.numerator) / value.denominator if isinstance(value, Fraction) else mp.mpf(value)


def value_at(program, point):
    """The first output, at mpmath's working precision. Rational steps are exact, so edges of domains are too."""
    values = []
    for node in program.steps:
        args = [values[arg] for arg in node.args]
        rational = all(isinstance(arg, Fraction) and arg.denominator.bit_length() < 4000 for arg in args)
        values.append(_step(node, args if rational else list(map(real, args)), Fraction if rational else real, point))
    return real(values[program.outputs[0]])


def _step(node, args, number, point):
    op = node.op
    if op == "var":
        return Fraction(point[node.index])
    if op == "pi":
        return +mp.pi
    if op == "sum":
        return number(node.offset) + sum(number(weight) * arg for weight, arg in zip(node.weights, args, strict=True))
    if op in ("mul", "min", "max"):
        return {"mul": math.prod, "min": min, "max": max}[op](args)
    if op == "where":
        return args[1] if args[0] >= 0 else args[2]
    (x,) = args
    if {"inv": x == 0, "log": x <= 0, "sqrt": x < 0}.get(op):
        raise Undefined
    if op in ("pow", "inv"):
        return x ** (node.index if op == "pow" else -1)
    if op in ("exp", "sin", "cos", "tan") and abs(x) > 2**1024:
        raise OutOfReach
    return abs(x) if op == "abs" else getattr(mp, op)(real(x))


def assert_encloses(program, points, results, slack=0):
    """Each named result holds the values at the points. `slack` allows for the oracle's own error."""
    claims = {name: tuple(map(real, result)) for name, result in results.items() if result is not None}
    for point in points if claims else ():
        try:
            value = value_at(program, point)
        except OutOfReach:
            continue
        except Undefined:
            raise AssertionError(f"{list(claims)} claim to be defined at {point}") from None
        margin = slack * (1 + abs(value))
        missed = [name for name, (low, high) in claims.items() if not low - margin <= value <= high + margin]
        assert not missed, f"{missed} miss {mp.nstr(value, 20)} at {[float(each) for each in point]}"
