"""Bounds from samples: each point of the domain is near a sample, and the function's slope is small on the way there.

Lengths are Euclidean once each variable is divided by its unit. A variable whose unit is 0 is not sampled: it keeps
its whole range in every sample. proofs/further.md has the argument.
"""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import islice, product
from math import prod
from typing import Any, NamedTuple

from flint import ctx, fmpq

from certify.checker import effort, fields
from certify.checker.enclosing.cover import Domain, check_leaves, check_reasons, doubtful_samples, leaves
from certify.checker.enclosing.goals import Goal, Leaf, within
from certify.checker.enclosing.intervals import PRECISION, Box, Interval, Unknown, evaluator, exact, fraction
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.errors import InputError, require
from certify.problem.graph import Graph
from certify.problem.work import Work

RESOLUTION = 128  # offsets count in these parts of a cell's side
MOST_SAMPLES = 5_000_000
_HALF = fmpq(1, 2)


class Bounded(NamedTuple):
    """A node, the bounds claimed for it on the domain, and the slope claimed for it near the domain."""

    node: int
    bounds: Interval
    slope: fmpq


class Samplings:
    """Collects the components that rest on samples, so that those which share a covering are checked together."""

    def __init__(self) -> None:
        self._groups: dict[int, tuple[Any, list[Bounded]]] = {}

    def add(self, component: int, node: int, bounds: Interval, proof: dict[str, Any]) -> None:
        covering, slope = proof["covering"], exact(fields.number(proof["slope"]))
        require(slope >= 0, "slope", f"the slope of component {component} is negative")
        if isinstance(covering, dict):
            self._groups[component] = covering, []
        elif (component := fields.index(covering, component)) not in self._groups:
            raise InputError(f"component {component} holds no covering to share")
        self._groups[component][1].append(Bounded(node, bounds, slope))

    def check(self, graph: Graph, root: Box, domain: Domain, work: Work) -> None:
        """Prove each bound at every point of the root at which each program of `domain` is <= 0."""
        for written, functions in self._groups.values():
            covering = _Covering(written, root)
            covering.check_slopes(graph, domain, functions, work)
            covering.check_samples(graph, domain, functions, work)


class _Covering:
    """Cells of side step·unit about the points of a lattice, and a sample for each cell that may meet the domain."""

    def __init__(self, written: Any, root: Box) -> None:
        fields.record(written, "step", "units", "radius", "cells", "offsets", "neighbourhood")
        self.root = root
        self.step, self.radius = (exact(fields.number(written[key])) for key in ("step", "radius"))
        self.units = [exact(fields.number(unit)) for unit in fields.items(written["units"], len(root))]
        require(self.step > 0 and self.radius >= 0 and min(self.units) >= 0, "covering", "a length is not positive")
        self.sampled = [index for index, unit in enumerate(self.units) if unit]
        self.sides = [self.step * unit for unit in self.units]
        self.cells, self.neighbourhood = (fields.text(written[key]) for key in ("cells", "neighbourhood"))
        self.offsets = None if written["offsets"] is None else fields.text(written["offsets"])

    def check_slopes(self, graph: Graph, domain: Domain, functions: Sequence[Bounded], work: Work) -> None:
        """The functions are defined, and no steeper than claimed, at every point within the radius of the domain."""
        nodes = [function.node for function in functions]
        weights = [fraction(self.units[index]) ** 2 for index in self.sampled]
        squares = [_sum_of_squares(graph, weights, gradient) for gradient in jacobian(graph, nodes, self.sampled)]
        guards = slope_guards(graph, nodes)
        limits = [(None, function.slope**2) for function in functions] + [(None, None)] * len(guards)
        goal = Goal(graph.program([*squares, *guards]), partial(within, limits))
        wider = self._grown(self.root)
        # A leaf is far from the domain only if the domain misses everything within the radius of it.
        found = (
            (box if token == "b" else self._clipped(self._grown(box)), token)
            for box, token in leaves(self.neighbourhood, wider, "slope")
        )
        check_reasons(found, wider, domain, goal, work, "slope")

    def check_samples(self, graph: Graph, domain: Domain, functions: Sequence[Bounded], work: Work) -> None:
        """Each cell misses the domain or has a sample, whose values keep radius·slope clear of the bounds."""
        count = sum(prod(max(0, span.stop - span.start) for span in block) for block in self._kept(work))
        effort.at_most(count, MOST_SAMPLES, "samples")
        margins = [(bounds, self.radius * slope) for _, bounds, slope in functions]
        limits = [(low + margin, high - margin) for (low, high), margin in margins]
        goal = Goal(graph.program([function.node for function in functions]), partial(within, limits))
        excluded = ((self._box_of(block), token) for block, token in self._blocks() if token != "b")
        check_reasons(excluded, self.root, domain, goal, work, "covering")
        samples = doubtful_samples(self._samples(work), self.root, goal, work)
        check_leaves(samples, partial(_judge_samples, goal, work.deadline), work, "samples")

    def _blocks(self) -> Iterator[tuple[list[range], str]]:
        """The cells that meet the root, shared out among the leaves: [a, b] gets the indices k with a <= k < b."""
        indices = [
            Interval(*(fmpq((end / side + _HALF).floor() + past) for past, end in enumerate(ends)))
            if side
            else Interval(fmpq(0), fmpq(1))
            for ends, side in zip(self.root, self.sides, strict=True)
        ]
        for box, token in leaves(self.cells, indices, "covering"):
            block = [range(int(low.ceil()), int(high.ceil())) for low, high in box]
            require(all(block), "covering", "a leaf holds no cell")
            yield block, token

    def _kept(self, work: Work) -> Iterator[list[range]]:
        for block, token in self._blocks():
            work.tick()
            if token == "b":
                yield block

    def _box_of(self, block: Sequence[range]) -> Box:
        return self._clipped(
            [
                Interval((span.start - _HALF) * side, (span.stop - _HALF) * side) if side else whole
                for span, side, whole in zip(block, self.sides, self.root, strict=True)
            ]
        )

    def _samples(self, work: Work) -> Iterator[Leaf]:
        """Each kept cell's sample, once it is shown to lie within the radius of the cell's farthest corner."""
        written = _integers(self.offsets or "")
        allowed = (self.radius / self.step * RESOLUTION) ** 2
        offsets = [0] * len(self.sampled)
        for block in self._kept(work):
            for cell in product(*block):
                if self.offsets is not None:
                    offsets = list(islice(written, len(self.sampled)))
                require(len(offsets) == len(self.sampled), "covering", "a cell has no sample")
                farthest = sum((abs(offset) + RESOLUTION // 2) ** 2 for offset in offsets)
                require(farthest <= allowed, "covering", "part of a cell lies beyond the radius of its sample")
                sample = list(self.root)
                for index, offset in zip(self.sampled, offsets, strict=True):
                    place = (cell[index] + fmpq(offset, RESOLUTION)) * self.sides[index]
                    sample[index] = Interval(place, place)
                yield sample, "sample"
        require(next(written, None) is None, "covering", "there are more samples than cells")

    def _grown(self, box: Box) -> Box:
        reaches = (self.radius * unit for unit in self.units)
        return [Interval(low - reach, high + reach) for (low, high), reach in zip(box, reaches, strict=True)]

    def _clipped(self, box: Box) -> Box:
        return [Interval(max(a.low, b.low), min(a.high, b.high)) for a, b in zip(box, self.root, strict=True)]


def _sum_of_squares(graph: Graph, weights: Sequence[Fraction], nodes: Sequence[int]) -> int:
    return graph.combine((weight, graph.power(node, 2)) for weight, node in zip(weights, nodes, strict=True))


def _integers(text: str) -> Iterator[int]:
    for word in re.finditer(r"\S+", text):
        if not re.fullmatch("-?[0-9]{1,9}", word[0]):
            raise InputError(f"an offset must be an integer of at most nine digits, not {word[0][:40]!r}")
        yield int(word[0])


def _judge_samples(goal: Goal, deadline: float | None, batch: list[Leaf]) -> list[bool]:
    enclose = evaluator(goal.program, Work(deadline=deadline).tick)

    def passes(sample: Box) -> bool:
        try:
            return goal.accepts(enclose(sample))
        except Unknown:
            return False

    with ctx.workprec(PRECISION):
        return [passes(sample) for sample, _ in batch]
