"""For each atom, a line that it stays close to while its arguments stay in their ranges. fast/lines.py is the twin."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, fmpq

from certify.checker.enclosing.intervals import ONE, ZERO, Interval, apply
from certify.checker.enclosing.plans import NOTHING, Atom, Ends
from certify.checker.enclosing.stepper import PIECES


class Line(NamedTuple):
    """The atom is in `values`, and the atom less Σ slope·argument is in `rest`. Any slopes are sound."""

    slopes: Sequence[fmpq]
    rest: Interval
    values: Interval


def line_of(atom: Atom, args: Sequence[Interval]) -> Line:
    """Raises Unknown unless the atom is defined on all of the ranges."""
    op, x = atom.op, args[0]
    if op == "mul":  # xy = (x - a)(y - b) + bx + ay - ab
        (a, r), (b, s) = _halves(x), _halves(args[1])
        return Line([b, a], Interval(-a * b - r * s, -a * b + r * s), x.times(args[1]))
    if op == "pow" and atom.power == 2:
        a, r = _halves(x)
        return Line([2 * a], Interval(-a * a, r * r - a * a), x.power(2))
    if op == "clip":
        return _clip(x, atom.ends)
    if op == "abs":
        points = [*x, _clipped(ZERO, x)]
        return _through(points, [abs(point) for point in points], _ratio(abs(x.high) - abs(x.low), x.high - x.low))
    if op == "sign":
        return Line([ZERO], apply(op, x), apply(op, x))
    if op == "max":  # q + max(p - q, 0)
        (slope,), rest, _ = _clip(x, (ZERO, None))
        return Line([slope, ONE], rest, Interval(*map(max, args[1], args[2])))
    if op == "where":  # q + (p - q), q, or either
        _, q, p, gap = args
        if gap.low >= 0 or gap.high < 0:
            return Line([ONE, ONE], NOTHING, p) if gap.low >= 0 else Line([ZERO, ONE], NOTHING, q)
        half = x.magnitude().high / 2
        return Line([ONE / 2, ONE], Interval(-half, half), Interval(min(p.low, q.low), max(p.high, q.high)))
    return _smooth(atom, Interval(_clipped(x.low, atom.ends), _clipped(x.high, atom.ends)))


def _halves(x: Interval) -> tuple[fmpq, fmpq]:
    return (x.low + x.high) / 2, (x.high - x.low) / 2


def _ratio(rise: fmpq, run: fmpq) -> fmpq:
    """Roughly, as a short number."""
    return arb(rise / run).mid().fmpq() if run > 0 else ZERO


def _clipped(value: fmpq, ends: Ends) -> fmpq:
    low, high = ends
    return low if low is not None and value < low else high if high is not None and value > high else value


def _clip(x: Interval, ends: Ends) -> Line:
    points = [*x, *(_clipped(end, x) for end in ends if end is not None)]
    values = [_clipped(point, ends) for point in points]
    return _through(points, values, _ratio(values[1] - values[0], max(values[1] - x.low, x.high - values[0])))


def _through(points: Sequence[fmpq], values: Sequence[fmpq], slope: fmpq) -> Line:
    """For a function that is affine between the points."""
    rests = [value - slope * point for point, value in zip(points, values, strict=True)]
    return Line([slope], Interval(min(rests), max(rests)), Interval(min(values), max(values)))


def _smooth(atom: Atom, x: Interval) -> Line:
    """The secant. Between points that are h apart, a function is within h²·max|f''|/8 of its chord."""

    def function(on: Interval) -> Interval:
        return on.power(atom.power) if atom.op == "pow" else apply(atom.op, on)

    values, gap = function(x), (x.high - x.low) / PIECES
    points = [x.low + gap * piece for piece in range(PIECES + 1)]
    samples = [function(Interval(point, point)) for point in points]
    slope = _ratio(samples[-1].low - samples[0].low, x.high - x.low)
    rests = [end - slope * point for point, sample in zip(points, samples, strict=True) for end in sample]
    bend = _bend(atom, x, values)
    rooms = [] if bend is None else [bend * gap * gap / 8]
    if atom.op != "sin" and (atom.op != "pow" or atom.power % 2):
        rooms.append(abs(slope) * gap)  # a monotone function stays between its values at the two points
    rest = Interval(min(rests) - min(rooms), max(rests) + min(rooms))
    return Line([slope], rest, values) if _halves(rest)[1] < _halves(values)[1] else Line([ZERO], values, values)


def _bend(atom: Atom, x: Interval, y: Interval) -> fmpq | None:
    """A bound on |f''| over x, where f is in y."""
    op, (near, far), (least, most) = atom.op, x.magnitude(), y.magnitude()
    if op == "pow":
        return atom.power * (atom.power - 1) * Interval(far, far).power(atom.power - 2).high
    if op == "sqrt":
        return 1 / (4 * least**3) if least > 0 else None
    if op == "log":
        return 1 / near**2
    if op == "atan":
        return min(2 * far / (1 + near**2) ** 2, fmpq(2, 3))
    if op == "tanh":
        return min(2 * most * (1 - least**2), fmpq(4, 5))
    return {"sin": most, "exp": most, "inv": 2 * most**3, "tan": 2 * most * (1 + most**2)}[op]
