"""The audit of a set under the exact flow: a solution that leaves it or breaks a limit, or a proof through a scheme."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import amount_text, rounded_down
from certify.checker.kinds.audit import audited_limits
from certify.checker.kinds.rows import within_limits
from certify.problem.errors import OutOfTime, Undecided
from certify.problem.flow import held_limits
from certify.problem.paths import Path, switches
from certify.proving.counterexamples import CounterexampleSearch
from certify.proving.direct import prove_invariant
from certify.proving.evidence import Invariance
from certify.proving.flow.design import Demand, as_map
from certify.proving.flow.solutions import broken
from certify.proving.flow.standin import stiffness, with_held
from certify.proving.verdict import Open, Proved, Refuted, Verdict
from certify.search.audit.attempt import BUDGET, GivenSet, shortened
from certify.sets.points import as_box
from certify.sets.region import Region

TIMES = [Fraction(1, 32), *(Fraction(eighths, 8) for eighths in range(1, 9))]  # of a step, where a breach is sought
TURN, MOST_PARTS = 0.5, 64  # what the fastest mode moves in a part of the path that is searched
ERRORS, SPARE = (1e-8, 1e-3), 30  # the remainder is so many times less than the room that the successors leave
PAD = 0.3


class FlowAttempt:
    def __init__(self, subject: GivenSet, conditions: Sequence[str], region: Region) -> None:
        self.system = system = subject.system
        self.conditions, self.region, self.work = conditions, region, subject.work
        graph, field = system.graph, system.field
        smooth, speed = not switches(graph, field), stiffness(system, with_held(system, region.points[:, :200]))
        parts = min(max(math.ceil(speed / TURN), 1) * (1 if smooth else 8), MOST_PARTS)
        path = Path(graph, field, 5 if smooth else 2, parts, len(region.box) + len(field.held) + 1)
        limits = [each.node for each in held_limits(system) if set(path.moving) & set(graph.variables(each.node))]
        within = [node for time in TIMES for node in graph.substitute(limits, path.at(time))]
        ends = graph.substitute([each.node for each in subject.limits], path.at(Fraction(1)))
        self.first_end, targets = len(within), graph.substitute([*within, *ends], field.held)
        self.breaches = CounterexampleSearch(region, subject.forms, targets, self.work)

    def refute(self) -> Refuted | None:
        if not (breach := self.breaches.search(self.region.points)):
            return None
        size = len(self.system.states)
        found = broken(self.system, as_box(breach.point[:size]), [breach.point[size:]], self.work, self.conditions)
        if not found:
            return None
        text, excess = shortened(found.limit), rounded_down(found.excess)
        when = "after one step" if found.time == 1 else f"at {found.time} of the step"
        reason = f"the exact flow from this point breaks {text} ({found.limit.name}) {when}"
        return Refuted(f"{reason}, by at least {amount_text(excess)}", breach.point, excess)

    def prove(self) -> Verdict[Invariance]:
        points = np.hstack([self.region.points, self.breaches.tops])
        heights = self.breaches.seen()[self.first_end :].max(1)
        # A row that a constant state meets with equality needs no room.
        error = float(np.clip(-heights[heights != 0].max(initial=-1) / SPARE, *ERRORS))
        system = as_map(self.system, Demand(points[:, None], error, 0, PAD), self.work)
        rows = within_limits(system, audited_limits(system, self.conditions), 0)
        try:
            evidence = prove_invariant(system, rows, points[: len(system.states)], BUDGET, self.work)
        except OutOfTime:
            raise
        except Undecided as failure:
            reason = "a proof for the exact flow needs a set that keeps a little clear of the limits and moves inward"
            return replace(
                Open.at(failure), reason=f"no counterexample was found; {reason}, and this failed: {failure}"
            )
        reason = "the exact flow is in the set again at each sample, and meets the limits at all times"
        return Proved(reason, evidence, system)
