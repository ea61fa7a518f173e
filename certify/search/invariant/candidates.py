"""What a method offers to the choice among candidates, and what it hands over once one is proved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from enum import IntEnum
from fractions import Fraction
from typing import ClassVar, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.covers.budget import Budget
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.model import System
from certify.problem.observables import Description, Lift
from certify.proving.evidence import Invariance, Slopes
from certify.search.aim import Aim, Purpose
from certify.sets.frame import dense, meets
from certify.sets.obstacles import Cause
from certify.sets.points import as_vector

PROOF = Budget(40e6)  # about a second
PLANAR = 1 / 8  # of that, with two variables: a cover that needs more will hardly close at all
ROUNDING = 1e-12  # of a row's terms: without this room, no float would lie in a flat set
ROBUST = 2.5  # times that, with disturbances


def proof_budget(system: System) -> Budget:
    """What one proof may cost. Without disturbances a failure costs only depth, as a lesser core is pulled back."""
    small = len(system.states) + len(system.disturbances) <= 2
    return PROOF.share(PLANAR if small else 1).share(ROBUST if system.disturbances else 1)


def samples_sought(sample: MaximalSetSample) -> int:
    """How many samples a set should hold: all of them, or the basin that a hint names."""
    return len(sample.fastest) if sample.attractor and sample.attractor.equilibrium is sample.hinted else sample.count


class Core(NamedTuple):
    """An invariant set with its evidence."""

    description: Description
    evidence: Invariance | Slopes
    method: str
    mismatch: Fraction | None = None
    maximal: bool = False  # whether it is O_k, which the checker then builds itself


class Candidate(ABC):
    """A core that is not proved yet."""

    depth: int  # of the core alone
    effort: float  # breaks ties: the smaller is tried first
    most_pull_back: int = limits.PULL_BACK  # it may change while the core is proved
    premium: float = 0.0  # a share of it: short of the goal, a shallower set that is so much smaller is preferred
    safe: bool = False  # whether its proof is cheap and all but sure. The first such is proved at once, as a floor

    @abstractmethod
    def holds(self, points: Array) -> Array:
        """Which points the core is expected to hold."""

    def holds_closely(self, points: Array) -> Array:
        """As `holds`, where a better prediction is too slow for all but the candidate that is about to be proved."""
        return self.holds(points)

    def fails_like(self, failed: "Candidate", cause: Cause) -> bool:
        """Whether its proof would fail as that one's did, so that it need not be tried."""
        return False

    @abstractmethod
    def prove(self) -> Core:
        """Raises `Undecided` if the proof fails."""


class ProvedCandidate(Candidate):
    """A core whose size and depth are known only once it is proved."""

    effort, safe = 0.0, True

    def __init__(self, system: System, core: Core, premium: float = 0.0) -> None:
        self._core, self.depth, self.premium = core, core.description.depth, premium
        self._holds = membership(system, core.description)

    def holds(self, points: Array) -> Array:
        return self._holds(points)

    def prove(self) -> Core:
        return self._core


class DepthTarget(NamedTuple):
    """What the choice asks of the methods: cores that hold a large share of the sample by this depth."""

    depth: int
    held: float  # the share that the best core so far holds at this depth
    goal: float  # the share that is enough
    thorough: bool  # whether every gain counts, or only reaching the goal


class Cost(IntEnum):
    """What a method spends on its designs. The cheaper are asked first."""

    SLIGHT = 0  # a few evaluations on samples
    MODERATE = 1  # linear programs, or a fixed point
    DEAR = 2  # a second or so


class Method(ABC):
    """A kind of core. To add one, write this in a file of its own and list it in `search.METHODS`."""

    cost: ClassVar[Cost]
    serves: ClassVar[Purpose] = Purpose.ANY_SET

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        self.sample, self.aim = sample, aim

    @abstractmethod
    def candidates(self, target: DepthTarget) -> Iterable[Candidate]:
        """It is asked at each depth in turn."""


def membership(system: System, description: Description) -> Callable[[Array], Array]:
    """A float test for the core of a description, with its tightened pull-back if it has one."""
    lift = Lift(system, description.observables)
    size = len(lift.now)
    observe = Floats.of(system.graph, [*lift.now, *lift.now_guards])
    matrix = dense([row.terms for row in description.rows], size)
    bounds = np.array([to_float(row.bound) for row in description.rows])

    def holds(points: Array) -> Array:
        values = observe(points)
        defined = np.isfinite(values).all(0)
        rounding = ROUNDING * abs(matrix) @ abs(values[:size, defined]).max(1, initial=0)
        return meets(matrix, bounds + rounding, values[:size]) & defined

    if not description.tightening:
        return holds
    advance = Floats.of(system.graph, [*system.undisturbed(system.successor), *description.conditions(system)])
    shifts = [as_vector(each)[:, None] for each in description.shifts(system)][:-1]

    def holds_later(points: Array) -> Array:
        kept, states = np.ones(points.shape[1], bool), len(system.states)
        for shift in shifts:
            points, excess = np.split(advance(points), [states])
            kept &= np.all(excess[: len(shift)] + shift <= 0, axis=0)
        return kept & holds(points)

    return holds_later
