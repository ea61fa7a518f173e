"""One step of Euler's or the classical Runge-Kutta method, as exact expressions."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from certify.problem.graph import Graph

METHODS = ("euler", "rk4", "exact")
MOST_MERGED_STATES = 12


def discretize(
    graph: Graph,
    method: str,
    step: int,
    state: Sequence[int],
    slope: Callable[[Sequence[int]], list[int]],
    merge: bool = True,
) -> list[int]:
    """The next state, given the derivative `slope` at any state."""

    # Merged sums enclose more tightly, but merging dense ones at every stage costs the cube of their length.
    merged = method == "euler" or (merge and len(state) <= MOST_MERGED_STATES)

    def advance(*stages: tuple[Fraction, list[int]]) -> list[int]:
        moves = [[(weight, graph.multiply(step, rate)) for rate in rates] for weight, rates in stages]
        return [graph.combine([(1, start), *own], flatten=merged) for start, *own in zip(state, *moves, strict=True)]

    first = slope(state)
    if method == "euler":
        return advance((Fraction(1), first))
    second = slope(advance((Fraction(1, 2), first)))
    third = slope(advance((Fraction(1, 2), second)))
    fourth = slope(advance((Fraction(1), third)))
    return advance((Fraction(1, 6), first), (Fraction(1, 3), second), (Fraction(1, 3), third), (Fraction(1, 6), fourth))
