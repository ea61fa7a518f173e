"""ℓ = ‖x − x*‖²_Q + ‖u − u*‖²_R, as nodes."""

from collections.abc import Sequence
from typing import NamedTuple

from certify.problem.graph import Graph
from certify.problem.model import System
from certify.problem.plant import Cost


class StageCost(NamedTuple):
    node: int
    state_errors: list[int]  # x − x*, without the states that the target follows, for which it is 0
    input_errors: list[int]  # u − u*

    @classmethod
    def of_loop(cls, loop: System) -> "StageCost":
        """With the law for u."""
        assert loop.law is not None
        return cls.at(loop, [*loop.state_nodes, *loop.law.inputs])

    @classmethod
    def at(cls, loop: System, point: Sequence[int]) -> "StageCost":
        """At these states and inputs."""
        graph, size = loop.graph, len(loop.states)
        errors = [
            graph.combine([(1, one), (-1, other)]) for one, other in zip(point, loop.target.values(), strict=True)
        ]
        parts = [errors[index] for index in loop.steered], errors[size:]
        forms = (quadratic_form(graph, weight, part) for weight, part in zip(weights(loop), parts, strict=True))
        return cls(graph.combine((1, form) for form in forms), *parts)


def weights(loop: System) -> Cost:
    """Q on the steered states, and R."""
    assert loop.cost is not None
    (q, r), steered = loop.cost, loop.steered
    return Cost(tuple(tuple(q[i][j] for j in steered) for i in steered), r)


def quadratic_form(graph: Graph, matrix: Sequence[Sequence[int]], vector: Sequence[int]) -> int:
    """vᵀ·M·v, for a symmetric matrix of constant nodes."""
    terms = []
    for i, (row, entry) in enumerate(zip(matrix, vector, strict=True)):
        terms.append(graph.multiply(row[i], graph.power(entry, 2)))
        earlier = ((2, graph.multiply(weight, other)) for weight, other in zip(row[:i], vector, strict=False))
        terms.append(graph.multiply(entry, graph.combine(earlier)))
    return graph.combine((1, term) for term in terms)
