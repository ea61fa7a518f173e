"""One step of Euler's or the classical Runge-Kutta method, as exact expressions."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from certify.problem.graph import Graph

METHODS = ("euler", "rk4")


def discretize(
    graph: Graph, method: str, step: int, state: Sequence[int], slope: Callable[[Sequence[int]], list[int]]
) -> list[int]:
    """The next state, given the derivative `slope` at any state."""

    def advance(*stages: tuple[Fraction, list[int]]) -> list[int]:
        return [
            graph.combine([(1, start), *((weight, graph.multiply(step, rates[index])) for weight, rates in stages)])
            for index, start in enumerate(state)
        ]

    first = slope(state)
    if method == "euler":
        return advance((Fraction(1), first))
    second = slope(advance((Fraction(1, 2), first)))
    third = slope(advance((Fraction(1, 2), second)))
    fourth = slope(advance((Fraction(1), third)))
    return advance((Fraction(1, 6), first), (Fraction(1, 3), second), (Fraction(1, 3), third), (Fraction(1, 6), fourth))
