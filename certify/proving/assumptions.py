"""The evidence for the claims about A1 to A4, with one class for each rule. Field names are the format's keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, Literal

from certify.covers.tree import Tree
from certify.problem.observables import Row
from certify.problem.quadratic import Matrix
from certify.proving.evidence import DomainRow, Evidence
from certify.sets.points import Point
from certify.sets.polytope import Multipliers


@dataclass(frozen=True)
class HullProof(Evidence):
    rows: Sequence[DomainRow]
    convex_limits: Sequence[int]


@dataclass(frozen=True)
class SignProof(Evidence):
    tag: ClassVar = {"rule": "cover"}
    multipliers: Sequence[Multipliers]
    tree: Tree


@dataclass(frozen=True)
class VertexImage(Evidence):
    tag: ClassVar = {"rule": "vertices"}
    centre: Sequence[Fraction]


@dataclass(frozen=True)
class VertexSlope(Evidence):
    tag: ClassVar = {"rule": "vertices"}
    bound: Fraction


@dataclass(frozen=True)
class CoveredSlope(Evidence):
    tag: ClassVar = {"rule": "cover"}
    bound: Fraction
    trees: Sequence[Tree]


ImageProof = SignProof | VertexImage
SlopeProof = VertexSlope | CoveredSlope


@dataclass(frozen=True)
class LipschitzClaim(Evidence):
    hull: HullProof
    slope: SlopeProof


@dataclass(frozen=True)
class Ball(Evidence):
    radius: Fraction
    reach: Point


@dataclass(frozen=True)
class EquilibriumClaim(Evidence):
    centre: Point
    weight: Matrix | None
    ball: Ball
    slope: SlopeProof
    inside: SignProof


@dataclass(frozen=True)
class OrbitCover(Evidence):
    sets: int
    confined: bool  # only the orbits that stay in X are followed
    tree: Tree


@dataclass(frozen=True)
class InvariantStep(Evidence):
    step: int
    stays: ImageProof
    inside: SignProof


@dataclass(frozen=True)
class ReachableClaim(Evidence):
    hull: HullProof
    sets: Sequence[Sequence[Row]]
    direct: OrbitCover | None
    steps: Sequence[ImageProof]
    invariant: InvariantStep | None


@dataclass(frozen=True)
class SetOfClaim(Evidence):
    claim: Literal["equilibrium", "invariant"]


@dataclass(frozen=True)
class ReachableSet(Evidence):
    tag: ClassVar = {"claim": "reachable"}
    point: Point


@dataclass(frozen=True)
class InteriorClaim(Evidence):
    hull: HullProof
    closed: Tree
    set: SetOfClaim | ReachableSet


@dataclass(frozen=True)
class FinalSet(Evidence):
    kind: Literal["last", "space"]


@dataclass(frozen=True)
class FinalBall(Evidence):
    tag: ClassVar = {"kind": "ball"}
    ball: Ball
    holds: SignProof


@dataclass(frozen=True)
class DecayClaim(Evidence):
    weight: Matrix | None
    stretch: Sequence[Fraction]
    slopes: Sequence[SlopeProof]
    final: FinalSet | FinalBall
    gains: Sequence[Fraction] | None
    overshoot: Fraction | None
    spread: Fraction

    @property
    def steps(self) -> int:
        """Of the chain, before the final set."""
        return len(self.slopes) - 1

    @property
    def slope(self) -> SlopeProof:
        """On the final set."""
        return self.slopes[-1]

    @property
    def rate(self) -> Fraction:
        return self.gains[-1] if self.gains else self.slope.bound


@dataclass(frozen=True)
class TubeDecayClaim(Evidence):
    hull: HullProof
    weight: Matrix | None
    stretch: Sequence[Fraction]
    ball: Ball
    slope: SlopeProof
    inside: SignProof
    generators: int
    frame: Sequence[Sequence[Fraction]]
    cover: str
    overshoot: Fraction
    spread: Fraction

    @property
    def rate(self) -> Fraction:
        return self.slope.bound
