"""What a run is asked for."""

from collections.abc import Sequence
from enum import Flag, auto
from fractions import Fraction
from numbers import Integral
from typing import NamedTuple, Self

from certify.covers.sampled import Request
from certify.lifting import sampling
from certify.lifting.fit import FITS, require_fit
from certify.lifting.mismatch import Prover, prove_adaptively
from certify.lifting.sampling import given_plan
from certify.problem import limits
from certify.problem.errors import InputError, warn
from certify.problem.model import System, refuse_strict

Gain = Sequence[Sequence[Fraction]]


class Purpose(Flag):
    """What a core is wanted for. Each `Method` says which of these it serves."""

    MARGINS = auto()  # a set that exports as margins
    COVERING = auto()  # the paper's lift, with its mismatch bounded by samples
    OBSERVABLES = auto()  # the user's own lift


class LawOptions(NamedTuple):
    saturate: bool = False
    gain: Gain | None = None
    cost_at_most: float | None = None  # asks for the law that is tuned for size


class Aim(NamedTuple):
    """The options of `run`, which documents them."""

    max_depth: int | None = None
    max_rows: int | None = None
    coverage: float | None = None
    maximal: bool = False
    smallest: bool = False
    tube: bool = False
    volume: bool = False
    converges: bool = False
    observables: tuple[str, ...] = ()
    fit: str = FITS[0]
    covering: Request | None = None  # None stands for the adaptive one
    law: LawOptions = LawOptions()

    @property
    def purpose(self) -> Purpose:
        if self.observables:
            return Purpose.OBSERVABLES
        return Purpose.COVERING if self.covering else Purpose.MARGINS

    @property
    def fixed(self) -> bool:
        """Whether the kind of set was asked for, so that a further claim may not put another in its place."""
        return self.maximal or self.smallest or bool(self.covering)

    @property
    def may_return(self) -> bool:
        """Whether a core that only returns will do, if no other is found. It gives no margins or further claims."""
        if self.fixed or self.observables or self.volume or self.converges or self.max_depth == 0:
            return False
        return self.tube or self.max_rows is None

    @property
    def prover(self) -> Prover:
        return sampling.SampleProver(self.covering) if self.covering else prove_adaptively

    @property
    def least_slack(self) -> float:
        """How many times the sampled mismatch the prover needs, at least."""
        return sampling.LEAST_SLACK if self.covering else 1.0

    def for_the_core(self) -> Self:
        """A tube gets at least half of the depth."""
        return self._replace(max_depth=self.max_depth // 2) if self.tube and self.max_depth else self

    def checked(self, system: System) -> Self:
        """Refuse what makes no sense, and warn of an option that can have no effect."""
        self._require_ranges()
        if self.covering and all(state.low is not None and state.high is not None for state in system.states):
            given_plan(system, self.covering, sampling.MOST_POINTS)
        if self.maximal:
            self._require_maximal(system)
        if self.tube:
            _require_alone("tube", volume=self.volume, smallest=self.smallest)
        elif self.smallest:
            if not system.disturbances:
                raise InputError("--smallest is for a problem with disturbances, and this one has none")
            others = {"coverage": self.coverage, "observable": self.observables, "covering": self.covering}
            _require_alone("smallest", volume=self.volume, **others)
        if self.maximal and self.coverage is not None:
            warn(["--coverage has no effect with --maximal, whose set has coverage 1"])
        if (self.maximal or self.smallest) and self.fit != FITS[0]:
            warn([f"--fit has no effect with --{'maximal' if self.maximal else 'smallest'}, which fits no lift"])
        return self

    def _require_ranges(self) -> None:
        depth, rows = self.max_depth, self.max_rows
        if depth is not None and not 0 <= depth <= limits.PULL_BACK:
            raise InputError(f"the largest depth must be from 0 to the limit of {limits.PULL_BACK:,}, not {depth}")
        if rows is not None and (isinstance(rows, bool) or not isinstance(rows, Integral) or rows < 0):
            raise InputError(f"the largest number of rows must be a whole number, 0 or more, not {rows!r}")
        if self.coverage is not None and not 0 < self.coverage <= 1:
            raise InputError(f"the coverage must be above 0 and at most 1, as in 0.95, not {self.coverage}")
        require_fit(self.fit)

    def _require_maximal(self, system: System) -> None:
        if self.observables:
            raise InputError("the maximal set is described by the limits, so it takes no observables")
        if self.covering:
            raise InputError(
                f"the maximal set is proved without a mismatch, so it takes no {self.covering.kind} covering"
            )
        if system.flows:
            raise InputError("the maximal set cannot be proved for the exact flow, whose remainder is a disturbance")
        if system.disturbances:
            raise InputError("the maximal set can be proved only for a problem without disturbances")
        refuse_strict(system.limits)


def _require_alone(option: str, **others: object) -> None:
    for other, given in others.items():
        if given:
            raise InputError(f"--{option} cannot be combined with --{other}")
