"""The direct proof of a core that lies along a plant's targets, by a cover in the offsets from those."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from certify.arithmetic.floats import Array
from certify.checker.rules.offsets import in_offsets
from certify.covers.adaptive import Bounds, BoundsTest
from certify.covers.exact import ExactBoundsTest
from certify.covers.forecast import Foresight
from certify.covers.tree import Tree
from certify.problem.graph import ONE
from certify.problem.observables import Row
from certify.proving.direct import DirectProof
from certify.proving.evidence import Identity, OffsetInvariance, Proof, Side
from certify.proving.subject import Subject
from certify.sets.region import Region


class OffsetProof(DirectProof):
    """`offsets` has an observable for some states, and the core has a row for each side of those.

    A failure's points are in the offsets, so it serves only multipliers that are suggested.
    """

    splits = False  # the covers of branches are not in the offsets

    def __init__(
        self, subject: Subject, region: Region, offsets: Mapping[int, int], foreseen: Foresight | None = None
    ) -> None:
        super().__init__(subject, region, foreseen)
        self.offsets = offsets
        self.sides = {observable: self._side(observable) for observable in offsets.values()}

    def _side(self, observable: int) -> Side:
        rows: Sequence[Row] = self.subject.description.rows
        low, high = ([row.terms for row in rows].index({observable: sign * ONE}) for sign in (-1, 1))
        return Side(-rows[low].bound, Identity({low: ONE}), rows[high].bound, Identity({high: ONE}))

    def _test(self, goals: Sequence[int], bounds: Bounds, sizes: Array) -> BoundsTest:
        lift, root = self.subject.lift, list(self.region.box)
        for state, observable in self.offsets.items():
            root[state] = self.sides[observable].low, self.sides[observable].high
        domain, goals = (in_offsets(lift, self.offsets, nodes) for nodes in (self.subject.rows, goals))
        return ExactBoundsTest(self.subject.graph, root, domain, goals, bounds, sizes)

    def _assembled(self, proofs: Sequence[Proof], trees: Sequence[Tree], defined: int | None) -> OffsetInvariance:
        plain = super()._assembled(proofs, trees, defined)
        box = [self.sides.get(observable, side) for observable, side in enumerate(plain.box)]
        offsets = list(map(self.offsets.get, range(len(self.subject.system.states))))
        return OffsetInvariance(**vars(replace(plain, box=box)), offsets=offsets)
