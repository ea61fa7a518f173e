"""The evidence for a main claim, with one class for each rule of the format. Field names are the format's keys."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any, ClassVar, Self

from certify.covers.tree import Tree
from certify.problem.observables import Row
from certify.sets.polytope import Face, Multipliers


@dataclass(frozen=True)
class Evidence:
    tag: ClassVar[Mapping[str, str]] = {}  # what tells this rule from the others that may stand in its place

    def written(self) -> dict[str, Any]:
        """As a certificate holds it, but for its numbers, which are still Fractions."""
        return {**self.tag, **{field.name: _written(getattr(self, field.name)) for field in fields(self)}}


def _written(value: Any) -> Any:
    if isinstance(value, Evidence | Tree):
        return value.written()
    if isinstance(value, Row):
        return value._asdict()
    return [_written(entry) for entry in value] if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Proof(Evidence):
    """That a function is <= 0 where the known rows hold."""

    def renumbered(self, number: Callable[[int], int]) -> Self:
        """With other numbers for the known rows."""
        changes: dict[str, Any] = {}
        for key, value in vars(self).items():
            if isinstance(value, Proof):
                changes[key] = value.renumbered(number)
            elif key == "multipliers":
                changes[key] = {number(at): weight for at, weight in value.items()}
            elif key == "row" and value is not None:
                changes[key] = number(value)
        return replace(self, **changes)


@dataclass(frozen=True)
class Split(Proof):
    """One proof where the gap is < 0, and one where it is >= 0."""

    tag: ClassVar = {"rule": "cases"}
    gap: str
    below: Proof
    above: Proof


@dataclass(frozen=True)
class EmptyBranch(Proof):
    """The proof is of 1 <= 0 or, for a strict row, of its opposite."""

    tag: ClassVar = {"rule": "empty"}
    row: int | None
    proof: Proof


@dataclass(frozen=True)
class RowProof(Proof):
    """These multiples of known rows are taken off first."""

    multipliers: Multipliers


@dataclass(frozen=True)
class Identity(RowProof):
    """What is left is a constant."""

    tag: ClassVar = {"rule": "identity"}


@dataclass(frozen=True)
class Quadratic(RowProof):
    """What is left is minus a sum of squares."""

    tag: ClassVar = {"rule": "quadratic"}


@dataclass(frozen=True)
class Direct(RowProof):
    """What is left is a goal of a cover."""

    tag: ClassVar = {"rule": "direct"}
    cover: int


@dataclass(frozen=True)
class Factor(RowProof):
    """What is left is rest + row·quotient, with the rest <= 0 and the quotient >= 0."""

    tag: ClassVar = {"rule": "factor"}
    row: int
    state: int
    quotient: Proof
    rest: Proof


@dataclass(frozen=True)
class Linear(RowProof):
    """What is left is linear in the observables, and their box absorbs it."""

    tag: ClassVar = {"rule": "linear"}


@dataclass(frozen=True)
class Lifted(RowProof):
    """As `Linear`, for the row one step later by the linear model, whatever its mismatch does."""

    tag: ClassVar = {"rule": "lifted"}


@dataclass(frozen=True)
class Corners(Evidence):
    """As `Linear`, for the row one step later at each corner of W."""

    tag: ClassVar = {"rule": "corners"}
    degrees: Sequence[int]
    multipliers: Sequence[Multipliers]


@dataclass(frozen=True)
class Norm(RowProof):
    """As `Quadratic`, for the row at the model's successor. The weights are on the ranges of w and of the mismatch."""

    tag: ClassVar = {"rule": "norm"}
    weights: Multipliers


@dataclass(frozen=True)
class Side(Evidence):
    """Bounds on one observable."""

    low: Fraction
    low_proof: RowProof
    high: Fraction
    high_proof: RowProof

    @classmethod
    def between(cls, low: Face, high: Face, flat_rule: type[RowProof]) -> "Side":
        first, second = ((Quadratic if face.curved else flat_rule)(face.multipliers) for face in (low, high))
        return cls(-low.reach, first, high.reach, second)


@dataclass(frozen=True)
class Witness(Evidence):
    """A box within the core."""

    point: Sequence[Fraction]
    radius: Sequence[Fraction]


@dataclass(frozen=True)
class DomainRow(Evidence):
    """A row that follows from the core's, by which covers may exclude a leaf."""

    terms: Mapping[int, Fraction]
    bound: Fraction
    multipliers: Multipliers


@dataclass(frozen=True)
class ExactResidual(Evidence):
    tag: ClassVar = {"rule": "identity"}


@dataclass(frozen=True)
class CoveredResidual(Evidence):
    tag: ClassVar = {"rule": "cover"}
    cover: int


@dataclass(frozen=True)
class SampleCovering(Evidence):
    """A grid or, with offsets from its points, a random draw."""

    step: Fraction
    units: Sequence[Fraction]
    radius: Fraction
    cells: Tree
    offsets: str | None
    neighbourhood: Tree


@dataclass(frozen=True)
class SampledResidual(Evidence):
    tag: ClassVar = {"rule": "samples"}
    slope: Fraction
    covering: SampleCovering | int  # or the component whose covering it shares


ResidualProof = ExactResidual | CoveredResidual | SampledResidual


@dataclass(frozen=True)
class Component(Evidence):
    """T_i(f(x, w)) - terms·T(x) - disturbances·w - offset lies in [low, high]."""

    terms: Mapping[int, Fraction]
    disturbances: Mapping[int, Fraction]
    offset: Fraction
    low: Fraction
    high: Fraction
    proof: ResidualProof


@dataclass(frozen=True)
class Invariance(Evidence):
    """All that a main claim holds, but for the set itself."""

    box: Sequence[Side | None]
    witness: Witness
    domain: Sequence[DomainRow]
    limits: Sequence[Proof]
    model: Sequence[Component] | None
    successors: Sequence[Evidence]  # a Proof, Corners, or convergence.Contracted
    defined: int | None
    covers: Sequence[Tree]

    @property
    def coverings(self) -> list[SampleCovering]:
        sampled = (each.proof.covering for each in self.model or () if isinstance(each.proof, SampledResidual))
        return [covering for covering in sampled if isinstance(covering, SampleCovering)]

    @property
    def leaves(self) -> int:
        of_samples = (tree for covering in self.coverings for tree in (covering.cells, covering.neighbourhood))
        return sum(tree.leaves for tree in (*self.covers, *of_samples))


@dataclass(frozen=True)
class OffsetInvariance(Invariance):
    offsets: Sequence[int | None]  # for each state, the observable that the covers take in its place


@dataclass(frozen=True)
class RowBound(Evidence):
    centre: Mapping[int, Fraction]
    radius: Mapping[int, Fraction]


@dataclass(frozen=True)
class SlopeBounds(Evidence):
    """Each smooth piece of the Jacobian lies in one of the bounds, throughout the domain of a phase."""

    bounds: Sequence[Sequence[RowBound]]
    pieces: Sequence[int]
    cover: Tree


@dataclass(frozen=True)
class Slopes(Evidence):
    """All that the main claim of a tightened set holds, but for the set itself."""

    slopes: Sequence[SlopeBounds]
    coverings: ClassVar[Sequence[SampleCovering]] = ()

    @property
    def leaves(self) -> int:
        return sum(each.cover.leaves for each in self.slopes)


def used_domain(trees: Sequence[Tree], count: float = math.inf) -> tuple[list[Tree], list[int]]:
    """The trees, renumbered for a domain of only those rows that exclude a leaf; and the old numbers of these.

    The numbers from `count` on are those of a branch's rows, which follow the domain's.
    """
    excluding = {row for tree in trees for row in tree.excluding_rows}
    used = sorted(row for row in excluding if row < count)
    numbers = {old: used.index(old) if old < count else len(used) + old - int(count) for old in excluding}
    return [tree.renumbered(numbers) for tree in trees], used
