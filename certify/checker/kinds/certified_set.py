"""What every kind of set can say of itself, so that no caller has to ask which kind it holds."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from certify.checker.enclosing.intervals import Interval
from certify.problem.model import System
from certify.problem.observables import Observable, Row
from certify.problem.work import Work

Claim = Mapping[str, Any]  # the main claim, as it is written


class CertifiedSet(ABC):
    """A core, perhaps in wrappers that add the states from which orbits reach it.

    The core is {x : the observables are defined at x and every row holds}. The first observables are the states.
    """

    keeps_core = True  # whether the core is invariant too
    tightens = False  # whether the way to the core asks for more than X
    enclosure: tuple[int, Sequence[Sequence[Fraction]]] | None = None  # generators and frame, if tubes prove S

    @property
    def observables(self) -> tuple[Observable, ...]:
        return self.core.observables

    @property
    def rows(self) -> tuple[Row, ...]:
        return self.core.rows

    @property
    @abstractmethod
    def pull_back(self) -> int:
        """The steps within which every undisturbed orbit from S meets the core."""

    @property
    def depth(self) -> int:
        """How often a test of membership applies f."""
        return self.pull_back + max(observable.step for observable in self.observables)

    @property
    @abstractmethod
    def core(self) -> "MarginSet": ...

    @property
    @abstractmethod
    def with_margins(self) -> "MarginSet | None":
        """The largest part of S that is invariant and has margins."""

    @property
    def has_margins(self) -> bool:
        """Whether S itself is given by inequalities along the undisturbed orbit."""
        return self.with_margins is self

    @property
    def followed(self) -> "CertifiedSet":
        """The part of S to which a safety filter keeps. It is invariant by itself."""
        return self

    def safe_cores(self, system: System) -> "list[MarginSet]":
        """If the main claim holds, no orbit from the part of one of these in X ever leaves X."""
        return [self.core]

    @abstractmethod
    def prove(self, system: System, claim: Claim, work: Work) -> None:
        """Returns only if the evidence proves the main claim for S."""

    @abstractmethod
    def box(self, system: System, claim: Claim) -> dict[int, Interval]:
        """Bounds on the core, for each state and some other observables. They hold if the main claim does."""

    def state_box(self, system: System, claim: Claim) -> tuple[Interval, ...]:
        box = self.box(system, claim)
        return tuple(box[index] for index in range(len(system.states)))

    @abstractmethod
    def witness(self, system: System, claim: Claim) -> list[Fraction]:
        """A point that is in the core if the main claim holds."""

    @abstractmethod
    def written(self) -> dict[str, Any]:
        """The "set" of a certificate."""

    def words(self) -> list[str]:
        """How the states of S reach the core."""
        return []

    def sizes(self) -> dict[str, int]:
        """For a report's table."""
        return {}

    def json(self) -> dict[str, Any]:
        """What the wrappers add to `show --json`."""
        return {"pull_back": 0}


class MarginSet(CertifiedSet):
    """The x whose undisturbed orbit meets the conditions before step `pull_back`, and is then in the core."""

    @property
    def with_margins(self) -> "MarginSet":
        return self

    def conditions(self, system: System) -> list[int]:
        """Nodes that must be <= 0 on the way to the core. The limits come first."""
        return [limit.node for limit in system.limits]

    def shifts(self, system: System) -> Iterator[list[Fraction]]:
        """For steps 0 to `pull_back`, what is added to each of the first conditions. The rest do not hold yet."""
        return iter([[Fraction(0)] * len(system.limits)] * (self.pull_back + 1))


class Wrapper(CertifiedSet):
    """A set about another. It answers by asking that one, but for what it changes."""

    inner: MarginSet

    @property
    def core(self) -> MarginSet:
        return self.inner.core

    def prove(self, system: System, claim: Claim, work: Work) -> None:
        self.inner.prove(system, claim, work)

    def box(self, system: System, claim: Claim) -> dict[int, Interval]:
        return self.inner.box(system, claim)

    def witness(self, system: System, claim: Claim) -> list[Fraction]:
        return self.inner.witness(system, claim)
