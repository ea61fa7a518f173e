"""One try at a proof: pave the initial set, and then each trap in which a tube ends."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.checker.enclosing.legs import Course
from certify.checker.enclosing.stepper import MOST_STEPS
from certify.checker.further.initial import course_of
from certify.checker.kinds.certified_set import MarginSet
from certify.checker.kinds.parallelotopes import Core
from certify.checker.kinds.returning import Returning
from certify.covers.paving import Leaves, Paving, pave
from certify.covers.subdivision import Boxes
from certify.search.initial.orbits import Orbits
from certify.search.initial.starts import Starts, texts_of

ROUNDS = 4  # of pavings, each after a trap has failed and is made smaller or given up
NUDGE, NUDGED, NUDGED_STEPS = 0.01, 8, 500  # of a side; points that are moved so; steps for which they are followed


class Plan(NamedTuple):
    """Where tubes may end, and how they are carried."""

    traps: Sequence[Sequence[Core]]  # each in several sizes, of which the first that is kept serves
    cores: Sequence[MarginSet]  # of an invariant set
    generators: int
    frame: Sequence[Sequence[Fraction]]
    steps: int  # of one tube, at most
    budget: float  # of each paving, in coefficients


class Try(NamedTuple):
    """The pavings are by source. One of a trap that no tube enters is left out."""

    plan: Plan
    test: Leaves  # of the initial set
    pavings: dict[int, Paving]

    @property
    def sound(self) -> bool:
        """Whether every leaf of the initial set that has an end is proved."""
        return all(paving.complete for source, paving in self.pavings.items() if source)

    @property
    def complete(self) -> bool:
        return self.sound and self.pavings[0].complete

    @property
    def leaves(self) -> int:
        return sum(paving.tree.leaves for paving in self.pavings.values())


def try_plan(orbits: Orbits, starts: Starts, scale: Array, plan: Plan, look: Callable[[Array], None]) -> Try:
    """`look` is shown starts from which tubes fail."""
    system, question, work = orbits.system, orbits.question, orbits.work
    horizon, budget = question.steps, plan.budget * work.effort
    steps = min(plan.steps if horizon is None else min(plan.steps, horizon), MOST_STEPS)

    def leaves(course: Course, source: int) -> Leaves:
        test = Leaves(course, source, min(plan.steps, MOST_STEPS) if source else steps, horizon, scale, work)
        test.weights = _weights(orbits, test, scale)
        return test

    for _ in range(ROUNDS):
        traps = [sizes[0] for sizes in plan.traps]
        course = course_of(system, question, starts.box, traps, plan.cores, plan.generators, plan.frame)
        found = Try(plan, test := leaves(course, 0), {0: pave(test, budget, work, look)})
        while found.sound and (waiting := _entered(found) - found.pavings.keys()):
            found.pavings[min(waiting)] = pave(leaves(course, min(waiting)), budget, work, lambda _: None)
        if found.sound:
            break
        failed = list(found.pavings)[-1] - 1
        work.progress("some tubes from a trap have no end, so a smaller one is tried, or none")
        smaller = [sizes[1:] if number == failed else sizes for number, sizes in enumerate(plan.traps)]
        plan = plan._replace(traps=[sizes for sizes in smaller if sizes])
    return found


def _entered(found: Try) -> set[int]:
    ends = (end for paving in found.pavings.values() for _, end in paving.legs())
    return {1 + end for end in ends if 0 <= end < len(found.plan.traps)}


def _weights(orbits: Orbits, test: Leaves, scale: Array) -> Array:
    """How far apart orbits get that start a little apart along each side of the root."""
    shares = (
        orbits.rng.uniform(0, 1 - NUDGE, (test.sides, 1, NUDGED))
        + NUDGE * np.eye(test.sides, test.sides + 1, 1)[:, :, None]
    )
    shares = shares.reshape(test.sides, -1)
    points = test.starts(Boxes(shares, np.zeros_like(shares))).centre
    middle = (orbits.least + orbits.most) / 2
    run = orbits.run(points, np.broadcast_to(middle, (min(test.steps, NUDGED_STEPS) + 1, len(middle), points.shape[1])))
    path = (run.path[:, : orbits.size] / scale[:, None]).reshape(len(run.path), orbits.size, -1, NUDGED)
    counts = np.asarray(run.counts.reshape(len(path), -1, NUDGED).all(1, keepdims=True))
    counts[0] = True
    gaps = np.where(counts, np.linalg.norm(path[:, :, 1:] - path[:, :, :1], axis=1), 0)
    weights = np.median(np.nan_to_num(gaps).max(0), axis=1, keepdims=True)
    return np.asarray(np.maximum(weights, 0.03 * weights.max() + 1e-300) * (test.high > test.low))


def claims_of(found: Try, orbits: Orbits, starts: Starts) -> dict[str, Any]:
    """Where no orbit may leave the box, the traps together return. They are then the cores of an invariant set."""
    plan, question, used = found.plan, orbits.question, sorted(found.pavings)[1:]
    traps, letter = [plan.traps[source - 1][0] for source in used], "t" if question.while_in_box else "c"

    def name(haven: int) -> str:
        return f"{letter}{used.index(haven + 1)}" if haven < len(plan.traps) else f"c{haven - len(plan.traps)}"

    covers = [found.pavings[source].written(name) for source in (0, *used)]
    own = {**question._asdict(), "witness": texts_of(starts.witness), "box": list(map(list, starts.root))}
    own |= {"generators": plan.generators, "frame": list(plan.frame)}
    if question.while_in_box or not traps:
        return {"initial": own | {"traps": [trap.written() for trap in traps], "covers": covers}}
    steps = max(steps for source in used for steps, _ in found.pavings[source].legs())
    kept = Returning(orbits.system, traps, steps, plan.generators, plan.frame)
    invariant = {"set": kept.written(), "witness": _centre(kept), "covers": covers[1:]}
    return {"invariant": invariant, "initial": own | {"traps": [], "covers": covers[:1]}}


def _centre(kept: Returning) -> list[Fraction]:
    """Of the first core, in the middle of its ranges."""
    shape, stepper = kept.shape(0), kept.stepper
    point = Floats(shape.chart)(np.array([[float(low + high) / 2] for low, high in shape.root]))[:, 0]
    exact = dict(zip(stepper.constant, ((low + high) / 2 for low, high in kept.cores[0].ranges), strict=True))
    return [exact.get(index, short(value, 1e-13 * abs(value))) for index, value in enumerate(point)]
