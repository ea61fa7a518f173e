"""The three answers to a claim. A step that cannot go on raises `Undecided`, and its caller answers `Open`."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, Generic, Literal, TypeVar

from certify.problem.errors import TooLarge, Undecided
from certify.problem.model import System
from certify.sets.obstacles import Cause, cause_of
from certify.sets.points import Root

Word = Literal["proved", "refuted", "undecided"]
Grounds = TypeVar("Grounds", covariant=True)


@dataclass(frozen=True)
class Proved(Generic[Grounds]):
    """The checker has yet to accept the evidence."""

    word: ClassVar[Word] = "proved"
    reason: str
    evidence: Grounds
    system: System | None = None  # that it is about, if that is the map which stands for a flow


@dataclass(frozen=True)
class Refuted:
    """By a counterexample that exact or outward-rounded arithmetic has confirmed."""

    word: ClassVar[Word] = "refuted"
    reason: str
    point: Sequence[Fraction] = ()  # if the counterexample is a rational point
    excess: Fraction | None = None  # the claim fails by at least this; None where something is undefined
    other_point: Sequence[Fraction] = ()  # if it is a pair


@dataclass(frozen=True)
class Open:
    word: ClassVar[Word] = "undecided"
    reason: str
    cause: Cause = Cause.OTHER
    region: Root = ()  # a box about all that was left open

    @classmethod
    def at(cls, obstacle: Undecided | TooLarge, region: Root = ()) -> "Open":
        return cls(str(obstacle), cause_of(obstacle), region)


Verdict = Proved[Grounds] | Refuted | Open
