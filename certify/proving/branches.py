"""The branches into which cases cut S × W, as the checker builds them. All the goals of one set share them."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from certify.arithmetic.floats import Array
from certify.checker.enclosing.branches import SWITCHES, switch
from certify.checker.rules.cases import flattened, on_side
from certify.problem.graph import Graph
from certify.proving.evidence import EmptyBranch, Identity
from certify.proving.exact_rules import ExactRules
from certify.proving.subject import Subject
from certify.sets.region import Region


def switches(graph: Graph, nodes: Iterable[int]) -> list[int]:
    """The kinks and jumps, each after those that it holds."""
    return [node for node in graph.needed(nodes) if graph.nodes[node].op in SWITCHES and graph.variables(node)]


def affine_in_pieces(graph: Graph, nodes: Iterable[int]) -> bool:
    return all(graph.nodes[node].op in ("var", "sum", *SWITCHES) for node in graph.needed(nodes))


class Branch:
    """`known` has the core's rows, the faces of W, and then the `given` rows, each with its switches resolved."""

    def __init__(self, subject: Subject, whole: Region, known: Sequence[int], parent: "Branch | None" = None) -> None:
        self.subject, self.whole, self.known, self.parent = subject, whole, list(known), parent
        self.given: list[int] = [*parent.given, known[-1]] if parent else []
        self.strict: list[int] = list(parent.strict) if parent else []  # positions among the known rows
        self._sides: dict[int, tuple[Branch, Branch]] = {}
        self._gaps: dict[int, int] = {}

    @classmethod
    def of(cls, subject: Subject, region: Region) -> "Branch":
        return cls(subject, region, flattened(subject.graph, [*subject.rows, *subject.faces]))

    @cached_property
    def rules(self) -> ExactRules:
        return ExactRules(self.subject.forms, self.known, len(self.whole.box), self.subject.work)

    def sides(self, gap: int) -> tuple["Branch", "Branch"]:
        """Where the gap is < 0, and where it is >= 0."""
        if gap not in self._sides:
            graph = self.subject.graph
            below, above = (
                Branch(self.subject, self.whole, [*on_side(graph, self.known, row, strict=strict), row], self)
                for row, strict in ((gap, True), (graph.combine([(-1, gap)]), False))
            )
            below.strict.append(len(self.known))
            self._sides[gap] = below, above
        return self._sides[gap]

    def resolved(self, node: int) -> int:
        """A function of the parent, on this branch."""
        strict = len(self.known) - 1 in self.strict
        return on_side(self.subject.graph, [node], self.given[-1], strict=strict)[0]

    def gap_of(self, node: int) -> int:
        """A kink's gap has the sign by which a side that is only touched is the strict one, and so is empty."""
        if node not in self._gaps:
            graph = self.subject.graph
            op, args, *_ = graph.nodes[node]
            gap = switch(graph, op, args)[0]
            turned = op != "where" and self.rules.identity(gap).proof
            self._gaps[node] = graph.combine([(-1, gap)]) if turned else gap
        return self._gaps[node]

    @cached_property
    def empty(self) -> EmptyBranch | None:
        """A proof, if linear programs show that no point is left."""
        if not self.given:
            return None
        if (multipliers := self.rules.contradiction()) is not None:
            return EmptyBranch(None, Identity(multipliers))
        return self.flat_against(self.strict[-1:] if len(self.known) - 1 in self.strict else [])

    def flat_against(self, strict: Iterable[int]) -> EmptyBranch | None:
        """A proof that the branch is empty, since one of these strict rows could only be 0."""
        for row in strict:
            if proof := self.rules.identity(self.subject.graph.combine([(-1, self.known[row])])).proof:
                return EmptyBranch(row, proof)
        return None

    def inner_point(self) -> list[Fraction]:
        """Of a polytope that is not empty: a point at which every strict row is < 0."""
        graph = self.subject.graph
        outcomes = (self.rules.identity(graph.combine([(-1, self.known[row])])) for row in self.strict)
        points = [each.vertex for each in outcomes if each.vertex]
        return [sum(values, Fraction(0)) / len(points) for values in zip(*points, strict=True)]

    @cached_property
    def region(self) -> Region:
        """With samples, unless none was found."""
        whole = self.whole
        region = Region(whole.graph, self.known, whole.guards, whole.box)
        seeds: Array = np.hstack([whole.points, whole.body.clipped(whole.points.round(9))])
        region.sample(seeds[:, region.holds(seeds)][:, ::4])
        return region
