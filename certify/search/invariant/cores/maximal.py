"""The core O_k = {x : x, …, f^k(x) are in X}. If it is invariant, it is the maximal set."""

from collections.abc import Iterator

import numpy as np

from certify.arithmetic.floats import Array
from certify.checker.kinds.rows import within_limits
from certify.covers.budget import Budget, leaf_cost, more_effort
from certify.dynamics.maximal_set import MaximalSetSample
from certify.dynamics.orbits import LEAVES, fates
from certify.problem import limits
from certify.problem.errors import Undecided
from certify.proving.direct import prove_invariant
from certify.search.aim import Aim
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, proof_budget
from certify.sets.obstacles import Cause, Obstacle

MOST_ATTEMPTS = 6  # values of k, before O_∞ is taken not to be finitely determined
MOST_OVERSPENT = 2  # proofs that pass their budget. A further step may give a margin, but makes every box dearer
DEEPEST_UNASKED = 30  # beyond this, a lifted core that is pulled back is far cheaper to prove
DEEPEST_FOLLOWING = 10  # the same for a sleeve, where set points add sides to every box
ASKED = 10  # times the usual budget, when only the maximal set will do


class MaximalCandidate(Candidate):
    def __init__(self, sample: MaximalSetSample, steps: int, budget: Budget) -> None:
        self.sample, self.depth, self.budget = sample, steps, budget
        self.effort = 1e6 if steps else 1  # X itself is the shortest description that there can be
        self.following: int | None = None  # after a failed proof, the next k that is worth one
        self.overspent = False

    def holds(self, points: Array) -> Array:
        return np.ones(points.shape[1], bool)

    def prove(self) -> Core:
        sample, system = self.sample, self.sample.system
        description = within_limits(system, system.limits, self.depth)
        seeds = np.column_stack([sample.centre, sample.points])
        try:
            evidence = prove_invariant(system, description, seeds, self.budget, sample.work)
        except Obstacle as failure:
            self.following, self.overspent = self._after(failure), failure.cause is Cause.BUDGET
            raise
        exact = not system.disturbances and not any(limit.strict for limit in system.limits)
        return Core(description, evidence, "limits with margins" if system.flows else "maximal set", maximal=exact)

    def _after(self, failure: Obstacle) -> int | None:
        """Samples miss the last slivers of O_k. The orbit that refutes it tells how much longer some stay."""
        if failure.cause is Cause.UNBOUNDED or self.sample.system.disturbances:
            return None
        if failure.point is None:  # the last step may have had no margin
            return self.depth + 1
        sample = self.sample
        fate = fates(sample.simulator, sample.attractors, failure.point[:, None], sample.work, sample.horizon)
        return max(self.depth + 1, int(fate.time[0]) if fate.attractor[0] == LEAVES else 0)


class MaximalMethod(Method):
    """Offers O_k where no sampled orbit leaves X after step k. It needs no equilibrium."""

    cost = Cost.MODERATE

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        super().__init__(sample, aim)
        self._offered: list[MaximalCandidate] = []

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample, system = self.sample, self.sample.system
        steps = self._offered[-1].following if self._offered else sample.last_exit
        deepest = 0 if system.disturbances else min(target.depth, DEEPEST_UNASKED)
        if steps is None or steps > deepest or len(self._offered) == MOST_ATTEMPTS or not sample.count:
            return
        if sum(each.overspent for each in self._offered) == MOST_OVERSPENT:
            return
        if system.followed and steps > DEEPEST_FOLLOWING and target.secured(target.goal):
            return
        budget = proof_budget(system).share(1 / 2 if sample.attractor else 2)  # with one, other cores will serve
        # Beyond step 0, a cover that cannot halve each state twice has no hope.
        leaves = budget.leaves(steps * leaf_cost(system.graph, system.successor), sample.work.effort)
        if not steps or 4 ** len(system.states) < leaves:
            self._offered.append(MaximalCandidate(sample, steps, budget))
            yield self._offered[-1]


def prove_maximal(sample: MaximalSetSample, max_depth: int | None) -> Core:
    """O_k for the least k that can be proved invariant."""
    deepest = min(limits.OBSERVABLE_STEP - 1, limits.OBSERVABLE_STEP if max_depth is None else max_depth)
    steps, reason = sample.last_exit, ""
    for _ in range(MOST_ATTEMPTS):
        if steps > deepest:
            raise Undecided(f"an orbit leaves X only at step {steps}, so O_k is not O_∞ for any k up to {deepest}")
        sample.work.progress(f"proving that O_{steps} is invariant")
        candidate = MaximalCandidate(sample, steps, proof_budget(sample.system).share(ASKED))
        try:
            return candidate.prove()
        except Obstacle as failure:
            if candidate.following is None:
                raise
            steps, reason = candidate.following, f"O_{steps} was not proved invariant: {failure}"
            reason += f"; {more_effort(sample.work)}" * (failure.cause is Cause.BUDGET)
    raise Undecided(f"{reason}; O_∞ may not be finitely determined")
