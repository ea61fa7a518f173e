"""The core O_k = {x : x, …, f^k(x) are in X}. If it is invariant, it is the maximal set."""

from collections.abc import Iterator

import numpy as np

from certify.arithmetic.floats import Array
from certify.covering.adaptive import NotCovered, leaf_cost
from certify.invariant.candidates import Candidate, Core, Options, Rung, leaf_budget
from certify.invariant.direct import DirectProof
from certify.invariant.survey import LEAVES, Survey, fates
from certify.lifting.domain import Frame
from certify.problem import limits
from certify.problem.errors import Undecided
from certify.problem.observables import within_limits

MOST_ATTEMPTS = 6
DEEPEST_UNASKED = 30


class MaximalCandidate(Candidate):
    whole = True

    def __init__(self, survey: Survey, steps: int, budget: float) -> None:
        self.survey, self.depth, self.budget = survey, steps, budget
        self.effort = 1e6 if steps else 1  # X itself is the shortest description that there can be

    def holds(self, points: Array) -> Array:
        return np.ones(points.shape[1], bool)

    def prove(self) -> Core:
        survey, system = self.survey, self.survey.system
        description = within_limits(system, system.limits, self.depth)
        proof = DirectProof(system, description, Frame(survey.centre, survey.scale))
        evidence, leaves = proof.plain_evidence([survey.centre, *survey.points.T[:20]], self.budget, survey.work)
        exact = not system.disturbances and not any(limit.strict for limit in system.limits)
        written_as = {"kind": "maximal", "steps": self.depth} if exact else {}
        return Core(description, evidence, "maximal set", leaves, None, written_as)


class MaximalMethod:
    """Offers O_k where no sampled orbit leaves X after step k. It needs no equilibrium."""

    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey = survey
        self._waiting = [0] if survey.system.disturbances else [survey.last_exit, survey.last_exit + 1]
        self._waiting = [steps for steps in self._waiting if survey.last_exit <= steps <= DEEPEST_UNASKED]
        if not survey.count:
            self._waiting = []

    def candidates(self, rung: Rung) -> Iterator[Candidate]:
        while self._waiting and self._waiting[0] <= rung.depth:
            system, steps = self.survey.system, self._waiting.pop(0)
            budget = leaf_budget(system) / 2
            # Beyond step 0, a cover that cannot halve each state twice has no hope.
            if not steps or 4 ** len(system.states) * steps * leaf_cost(system.graph, system.successor) < budget:
                yield MaximalCandidate(self.survey, steps, budget)


def prove_maximal(survey: Survey, max_depth: int | None) -> Core:
    """O_k for the least k that can be proved invariant."""
    deepest = min(limits.OBSERVABLE_STEP - 1, limits.OBSERVABLE_STEP if max_depth is None else max_depth)
    steps, reason = survey.last_exit, ""
    for _ in range(MOST_ATTEMPTS):
        if steps > deepest:
            raise Undecided(f"an orbit leaves X only at step {steps}, so O_k is not O_∞ for any k up to {deepest}")
        survey.work.progress(f"proving that O_{steps} is invariant")
        try:
            return MaximalCandidate(survey, steps, 10 * leaf_budget(survey.system)).prove()
        except NotCovered as failure:
            reason = f"O_{steps} was not proved invariant: {failure}"
            steps += 1
            if failure.point is not None:
                fate = fates(survey.simulator, survey.traps, failure.point[:, None], survey.work)
                steps = max(steps, int(fate.time[0])) if fate.trap[0] == LEAVES else steps
    raise Undecided(f"{reason}; O_∞ may not be finitely determined")
