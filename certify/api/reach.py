"""Whether every orbit from the initial set is safe."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from numbers import Integral
from typing import Any

from certify.api.certificate import DEFAULT_TIME_LIMIT, Certificate
from certify.api.check import issue
from certify.api.plant import LAWS, law_options
from certify.api.problem import FilePath, Problem, fresh_plant
from certify.arithmetic.decimals import amount_text, rounded_down
from certify.certificate.writing import write_atomically
from certify.checker.further.initial import LONGEST_HORIZON, Question
from certify.checker.further.initial_set import initial_of
from certify.output.orbit import Orbit, orbit_csv
from certify.problem.errors import InputError, Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.verdict import Word
from certify.search.initial.diagnosis import Unsettled
from certify.search.initial.replay import Violation
from certify.search.initial.starts import texts_of
from certify.search.pipeline.initial import decide
from certify.workers.working import searching


@dataclass(frozen=True, kw_only=True)
class Reach:
    """The answer of `certify.reach`. Numbers are exact, but for `share`, and fields that do not apply are empty."""

    verdict: Word
    reason: str  # the verdict's grounds, in words
    certificate: Certificate | None = None  # if proved; the checker has accepted it
    law: Mapping[str, str] = field(default_factory=dict)  # of a plant
    point: Mapping[str, Fraction | str] = field(default_factory=dict)  # if refuted: the start. "pi/4" stays a text
    step: int | None = None  # at which the orbit breaks a limit, or is undefined
    limit: str | None = None  # that limit's name
    excess: Fraction | None = None  # it is broken by at least this
    disturbances: Sequence[Mapping[str, Fraction]] = field(default=(), repr=False)  # for each of the steps 0 to `step`
    share: float | None = None  # if undecided: the share of the initial set from which all orbits are safe
    region: Mapping[str, tuple[Fraction, Fraction]] = field(default_factory=dict)  # a box that holds the rest
    _orbit: Orbit | None = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        values = ((each.name, getattr(self, each.name)) for each in fields(self) if each.repr)
        return f"Reach({', '.join(f'{key}={value!r}' for key, value in values if value or value == 0)})"

    def __bool__(self) -> bool:
        """True only if proved, so that `assert certify.reach(...)` means what it says."""
        return self.verdict == "proved"

    def save_orbit(self, path: FilePath) -> None:
        """Write the counterexample as CSV, with a row for each step: the states, any inputs, and the disturbances."""
        if self._orbit is None:
            raise InputError(f"only a refuted question has an orbit, and this one is {self.verdict}")
        write_atomically(path, orbit_csv(self._orbit))

    def report(self, path: FilePath, states: Sequence[str] | None = None) -> None:
        """Write a report (.html) on the tubes or the orbit that fails, or its picture (.png, .svg, .pdf)."""
        from certify.api.report import report_failure

        if self.certificate:
            self.certificate.report(path, states)
        elif self._orbit:
            report_failure(self._orbit, path, states)
        else:
            raise InputError("an undecided question has no report")


def orbit_facts(result: Reach) -> dict[str, str]:
    return result._orbit.facts() if result._orbit else {}


def reach(
    problem: Problem | FilePath,
    *,
    steps: int | None = None,
    while_in_box: bool = False,
    gain: Any = None,
    saturate: bool = False,
    effort: float = 1.0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Reach:
    """Decide whether, under every sequence from W, every orbit from the problem's [initial] is defined and in X.

    That is for ever, or at steps 0 to `steps`. With `while_in_box`, an orbit is followed only until it first leaves
    the states' bounds. A plant's loop is closed as `audit` does it. Only bad input raises; every verdict is returned.
    """
    if steps is not None and (
        isinstance(steps, bool) or not isinstance(steps, Integral) or not 0 <= steps <= LONGEST_HORIZON
    ):
        raise InputError(f"the steps must be a whole number from 0 to {LONGEST_HORIZON:,}, not {steps!r}")
    system, question = fresh_plant(problem), Question(None if steps is None else int(steps), bool(while_in_box))
    initial_of(system)
    closing = law_options(system, LAWS[0], gain, saturate, None)
    with searching(time_limit, jobs, scheduler, progress, effort) as work:
        try:
            if system.inputs:
                from certify.search.terminal.law import closed

                system = closed(system, closing, Work())
            found = decide(system, question, work, issue)
        except Undecided as obstacle:
            return Reach(verdict="undecided", reason=str(obstacle), law=_law(system), share=0.0)
    if isinstance(found, Violation):
        return _refuted(system, found)
    if isinstance(found, Unsettled):
        region = dict(zip(system.state_names, found.region, strict=True))
        return Reach(verdict="undecided", reason=found.reason, law=_law(system), share=found.share, region=region)
    reason = f"every orbit from the initial set is safe {question.words()}"
    reason += ", under the exact flow and between the samples too" * system.flows
    return Reach(verdict="proved", reason=reason, certificate=found, law=_law(system))


def _law(system: System) -> dict[str, str]:
    return dict(system.controller.law) if system.controller else {}


def _refuted(system: System, found: Violation) -> Reach:
    limit, names = found.limit, [each.name for each in system.disturbances]
    excess = None if found.excess is None else rounded_down(found.excess)
    if limit and excess and found.time is not None:
        when = f"at {found.time} of the way to step {found.step}" if 0 < found.time < 1 else f"at step {found.step}"
        reason = f"the exact flow breaks '{limit.name}' ({limit}) {when}, by {amount_text(excess)} or more"
    elif limit and excess:
        reason = f"an orbit breaks '{limit.name}' ({limit}) at step {found.step}, by {amount_text(excess)} or more"
    elif limit:
        reason = f"'{limit.name}' is undefined at step {found.step} of an orbit: {found.fault}"
    else:
        reason = f"an orbit is undefined at step {found.step}: on the way there, {found.fault}"
    return Reach(
        verdict="refuted",
        reason=reason,
        law=_law(system),
        point=dict(zip(system.state_names, found.start, strict=True)),
        step=found.step,
        limit=limit.name if limit else None,
        excess=excess,
        disturbances=[dict(zip(names, each, strict=True)) for each in found.disturbances],
        _orbit=Orbit(system, found.root, texts_of(found.start), found.orbit, found.disturbances, limit, reason),
    )
