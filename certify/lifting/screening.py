"""Cheap tests that rule out an exact immersion, before anything is multiplied out."""

import random
from collections.abc import Sequence

from flint import nmod_mat

from certify.problem.graph import Graph
from certify.problem.model import System

PRIME = 2**61 - 1


def rank_modulo_prime(graph: Graph, nodes: Sequence[int]) -> int:
    """The rank of 1 and the nodes as polynomials, but for a negligible chance, from their values at random points."""
    rng, count = random.Random(0), len(nodes) + 2
    steps, outputs = graph.program(nodes)
    values: list[list[int]] = []
    for op, args, exponent, weights, offset in steps:
        inputs = [values[arg] for arg in args]
        if op == "sum":
            constant, *factors = (
                each.numerator * pow(each.denominator, PRIME - 2, PRIME) for each in (offset, *weights)
            )
            totals = [constant] * count
            for factor, column in zip(factors, inputs, strict=True):
                totals = [(total + factor * value) % PRIME for total, value in zip(totals, column, strict=True)]
            values.append(totals)
        elif op == "mul":
            values.append([left * right % PRIME for left, right in zip(*inputs, strict=True)])
        elif op == "pow":
            values.append([pow(value, exponent, PRIME) for value in inputs[0]])
        else:  # a variable or an opaque symbol
            values.append([rng.randrange(PRIME) for _ in range(count)])
    return int(nmod_mat([[1] * count, *(values[output] for output in outputs)], PRIME).rank())


def degrees_settle(system: System, highest: int) -> bool:
    """Whether all iterates of a polynomial map have low degree as written, as those of a cascade do."""
    graph = system.graph
    degrees = [1] * (len(system.states) + len(system.disturbances))
    while max(degrees) <= highest:
        of: dict[int, int] = {}
        for node in graph.needed(system.successor):
            op, args, index, *_ = graph.nodes[node]
            inner = [of[arg] for arg in args]
            if op == "var":
                of[node] = degrees[index]
            else:
                of[node] = sum(inner) if op == "mul" else max(inner, default=0) * (index if op == "pow" else 1)
        grown = [max(of[node], degree) for node, degree in zip(system.successor, degrees, strict=False)]
        if grown == degrees[: len(grown)]:
            return True
        degrees[: len(grown)] = grown
    return False
