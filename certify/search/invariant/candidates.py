"""What a method offers to the choice among candidates, and what it hands over once one is proved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from enum import IntEnum
from fractions import Fraction
from typing import ClassVar, NamedTuple

from certify.arithmetic.floats import Array
from certify.certificate.membership import Membership
from certify.checker.kinds.certified_set import CertifiedSet
from certify.covers.budget import Budget
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.model import System
from certify.proving.evidence import Invariance, Slopes
from certify.proving.returns import Returns
from certify.search.aim import Aim, Purpose
from certify.sets.obstacles import Cause

PROOF = Budget(40e6)  # about a second
PLANAR = 1 / 8  # of that, with two variables: a cover that needs more will hardly close at all
ROBUST = 2.5  # times that, with disturbances
NEARLY = 0.995  # of the goal: a set that holds so much leaves too little to pay for a dear design


def proof_budget(system: System) -> Budget:
    """What one proof may cost. Without disturbances a failure costs only depth, as a lesser core is pulled back."""
    small = len(system.states) + len(system.disturbances) <= 2
    return PROOF.share(PLANAR if small else 1).share(ROBUST if system.disturbances else 1)


def samples_sought(sample: MaximalSetSample) -> int:
    """How many samples a set should hold: all of them, or the basin that a hint names."""
    return len(sample.fastest) if sample.attractor and sample.attractor.equilibrium is sample.hinted else sample.count


class Core(NamedTuple):
    """An invariant set with its evidence."""

    description: CertifiedSet
    evidence: Invariance | Slopes | Returns
    method: str
    mismatch: Fraction | None = None
    maximal: bool = False  # whether it is O_k, which the checker then builds itself


class Candidate(ABC):
    """A core that is not proved yet."""

    depth: int  # of the core alone
    effort: float  # breaks ties: the smaller is tried first
    most_pull_back: int = limits.PULL_BACK  # it may change while the core is proved
    premium: float = 0.0  # a share of it: short of the goal, a shallower set that is so much smaller is preferred
    to_beat: float = 0.0  # samples, set before its proof: if it shrinks to fewer, a proved set is better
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
        self._holds = Membership(system, core.description).in_floats()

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
    secured: Callable[[float], bool] = lambda share: False  # see `Chooser.secured`; a dear method asks it first


class Cost(IntEnum):
    """What a method spends on a core. The dearer are asked only if the cheaper fall short of the goal."""

    SLIGHT = 0  # exact algebra, with little or no cover
    MODERATE = 1  # a design on samples, and a small cover
    DEAR = 2  # a second or so


class Method(ABC):
    """A kind of core. To add one, write this in a file of its own and list it in `search.METHODS`."""

    cost: ClassVar[Cost]
    serves: ClassVar[Purpose] = Purpose.MARGINS

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        self.sample, self.aim = sample, aim

    @abstractmethod
    def candidates(self, target: DepthTarget) -> Iterable[Candidate]:
        """It is asked at each depth in turn."""
