"""The audit where a limit is known only by a bound on its worst case over W, so that the rows are not exactly X."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import amount_text, rounded_down
from certify.arithmetic.floats import Floats
from certify.checker.disturbances import disturbance_faces
from certify.checker.enclosing.intervals import fraction
from certify.checker.kinds.audit import audited_limits
from certify.checker.kinds.rows import within_limits
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.direct import prove_invariant
from certify.proving.evidence import Invariance
from certify.proving.verdict import Open, Proved, Refuted, Verdict
from certify.search.audit.attempt import BUDGET
from certify.sets.constants import disturbance_root
from certify.sets.points import ExactValues, as_columns
from certify.sets.sample import box_points

DRAWS = 2000  # from W, in search of the w that breaks a limit


def for_exact_x(
    system: System, conditions: Sequence[str], inner: Verdict[Invariance], work: Work
) -> Verdict[Invariance]:
    """`inner` is the verdict on the set within the bounds, which is part of the user's."""
    if isinstance(inner, Refuted) and (refuted := _confirmed(system, conditions, inner)):
        return refuted
    rows = within_limits(system, audited_limits(system, conditions), 0)
    try:
        evidence = prove_invariant(system, rows, np.empty((len(system.states), 0)), BUDGET, work)
    except Undecided as failure:
        names = ", ".join(dict.fromkeys(repr(limit.name) for limit in system.limits if not limit.exact))
        reason = f"the worst w of {names} has no closed form, so a proof needs a set that keeps clear of its edge"
        return replace(
            Open.at(failure), reason=f"no counterexample was found; {reason}, and this one failed: {failure}"
        )
    return Proved("the set is invariant", evidence)


def _confirmed(system: System, conditions: Sequence[str], inner: Refuted) -> Refuted | None:
    """The successor surely breaks a limit as it is written, for some w that need not be that of the step."""
    graph, point = system.graph, list(inner.point)
    if not point:
        return None
    step = dict(enumerate(graph.substitute(system.successor, dict(enumerate(map(graph.constant, point))))))
    root, faces = disturbance_root(system), ExactValues(graph, disturbance_faces(system))
    low, high = as_columns(list(zip(*root, strict=True))).T
    draws = box_points(low, high, DRAWS, np.random.default_rng(0))
    size, names = len(system.states), [each.name for each in system.disturbances]
    for limit in [*system.limits, *system.conditions(conditions)]:
        [node] = graph.substitute([limit.as_written], step)
        heights = Floats.of(graph, [node])(np.vstack([np.zeros((size, draws.shape[1])), draws]))[0]
        best = draws[:, np.nan_to_num(heights, nan=-np.inf).argmax()]
        w = [min(max(Fraction(f"{at:.6g}"), first), last) for at, (first, last) in zip(best, root, strict=True)]
        values, sides = ExactValues(graph, [node]).at([*point[:size], *w]), faces.at([*point[:size], *w])
        if values and sides and values[0].low > 0 and all(side.high <= 0 for side in sides):
            excess = rounded_down(fraction(values[0].low))
            at = ", ".join(f"{name} = {amount_text(value)}" for name, value in zip(names, w, strict=True))
            where = "" if limit.written is None else f", at {at},"
            return Refuted(
                f"the successor of this point breaks '{limit.name}'{where} by at least {amount_text(excess)}",
                point,
                excess,
            )
    return None
