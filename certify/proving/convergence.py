"""The evidence that orbits converge. Field names are the format's keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

from certify.covers.tree import Tree
from certify.problem.quadratic import Matrix
from certify.proving.assumptions import Ball, SlopeProof
from certify.proving.evidence import Evidence
from certify.sets.points import Point


@dataclass(frozen=True)
class ContractedBall(Evidence):
    centre: Point
    weight: Matrix | None
    ball: Ball
    slope: SlopeProof


@dataclass(frozen=True)
class Contracted(Evidence):
    """A row holds at the next step, since it is that of this ball."""

    tag: ClassVar = {"rule": "contraction"}
    ball: ContractedBall


@dataclass(frozen=True)
class BallRow(Evidence):
    tag: ClassVar = {"rule": "row"}
    row: int


@dataclass(frozen=True)
class Descent(Evidence):
    tag: ClassVar = {"rule": "descent"}
    factor: Fraction
    tree: Tree


@dataclass(frozen=True)
class ConvergenceClaim(Evidence):
    balls: Sequence[ContractedBall]
    entry: BallRow | Descent
