"""What the reader must know of a constant such as `pi/4`, decided in balls that enclose it and never in doubles."""

from collections.abc import Iterator
from fractions import Fraction

from flint import arb, ctx, fmpq

from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.graph import Graph, Node

PRECISIONS = (128, 1024, 4096)  # bits, tried in turn


def require_value(graph: Graph, node: int) -> None:
    """Refuse a constant that is surely undefined or too large. If that stays open, its guards leave it to a proof."""
    if graph.value(node) is None:
        ball = next((ball for ball in _balls(graph, node) if ball.is_finite()), arb.nan())
        _require_below(ball, limits.CONSTANT_BITS)


def exceeds(graph: Graph, left: int, right: int) -> bool | None:
    """Whether one constant is greater than another, or None if they are too close to tell."""
    first, second = graph.value(left), graph.value(right)
    if first is not None and second is not None:
        return first > second
    for one, other in zip(_balls(graph, left), _balls(graph, right), strict=True):
        if one > other or one <= other:  # balls that overlap are neither
            return bool(one > other)
    return None


def approximate(graph: Graph, node: int) -> Fraction:
    """A constant's value, exact if it is rational. It serves the search, never a decision."""
    if (exact := graph.value(node)) is not None:
        return exact
    for ball in _balls(graph, node):
        if ball.rel_accuracy_bits() > 64:
            break
    if not ball.is_finite():
        raise InputError("a constant may be undefined")
    middle = fmpq(0) if ball.contains(0) or abs(ball) < arb(2) ** -limits.NUMBER_BITS else ball.mid().fmpq()
    return Fraction(int(middle.p), int(middle.q))


def _balls(graph: Graph, node: int) -> Iterator[arb]:
    """Ever tighter balls, each of which holds the constant if it is defined."""
    steps = graph.program([node]).steps
    for precision in PRECISIONS:
        values: list[arb] = []
        with ctx.workprec(precision):
            for step in steps:
                values.append(_ball(step, [values[arg] for arg in step.args]))
                _require_below(values[-1], limits.NUMBER_BITS)
        yield values[-1]


def _require_below(ball: arb, bits: int) -> None:
    if abs(ball) > arb(2) ** bits:
        raise TooLarge(f"the value is too large: it passes the limit of 2^{bits}")


def _ball(step: Node, args: list[arb]) -> arb:
    if step.op == "pi":
        return arb.pi()
    if step.op == "sum":
        offset, *weights = (arb(fmpq(each.numerator, each.denominator)) for each in (step.offset, *step.weights))
        return sum((weight * arg for weight, arg in zip(weights, args, strict=True)), offset)
    x, y = args[0], args[-1]
    if {"inv": x == 0, "log": x <= 0, "sqrt": x < 0}.get(step.op):
        cause = {"inv": "divides by zero", "log": "takes the log of a number that is not positive"}
        raise InputError(f"the value is undefined: it {cause.get(step.op, 'takes the sqrt of a negative number')}")
    match step.op:
        case "mul":
            return x * y
        case "pow":
            return x**step.index
        case "inv":
            return 1 / x
        case "abs":
            return abs(x)
        case "min":
            return (x + y - abs(x - y)) / 2
        case "max":
            return (x + y + abs(x - y)) / 2
        case "where":
            return args[1] if x >= 0 else y if x < 0 else args[1].union(y)
        case "sqrt" if x.contains(0):
            return x.upper().sqrt().union(arb(0))
    result: arb = getattr(x, step.op)()
    return result
