"""Decides whether somebody's ‖x − x*‖²_P falls by the stage cost on a set that is proved invariant."""

from fractions import Fraction

from certify.arithmetic.decimals import amount_text, rounded_down
from certify.checker.further.terminal import rise
from certify.checker.kinds.audit import audited_limits
from certify.checker.kinds.rows import within_limits
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.counterexamples import CounterexampleSearch
from certify.proving.evidence import Invariance
from certify.proving.verdict import Open, Proved, Refuted, Verdict
from certify.search.terminal.axes import Matrix
from certify.search.terminal.cost import CoreCost, Decrease
from certify.sets.forms import Forms
from certify.sets.obstacles import Obstacle
from certify.sets.points import as_columns

INWARD = (1, 0.3, 0.01)  # copies of the samples, this much nearer to the target: a cost may fail only there


def decide_cost(
    system: System, conditions: list[str], proof: Invariance, weight: Matrix, work: Work
) -> Verdict[Decrease]:
    try:
        core = CoreCost(system, within_limits(system, audited_limits(system, conditions), 0), proof, work)
        slack = core.slack(as_columns(weight)).slack
        search = CounterexampleSearch(
            core.region, Forms(system.graph), [system.graph.combine([(1, rise(system, weight))], -slack)], work
        )
        starts = core.loop.inward(core.region.points, INWARD)
        if not (breach := search.search(starts[:, core.region.holds(starts)])):
            try:
                return Proved("the set is invariant, and the terminal cost falls on it", core.prove_for(weight))
            except Obstacle as obstacle:
                if obstacle.point is None or not (breach := search.near(0, list(map(Fraction, obstacle.point)))):
                    raise
    except Undecided as obstacle:
        return Open(f"the set is invariant, but {obstacle}", Open.at(obstacle).cause)
    return Refuted(
        "the set is invariant, but at this point of it the terminal cost does not fall by the stage cost: "
        f"V(f(x)) − V(x) + ℓ is at least {amount_text(rounded_down(breach.excess))}",
        breach.point,
        breach.excess,
    )
