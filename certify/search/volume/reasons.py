"""The reason for each box of a paving. The orbits of its corners suggest one, and Taylor models try only that."""

from collections.abc import Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import Simulator
from certify.arithmetic.tape import Tape
from certify.checker.further.volume import OUTSIDE, Reason, Reasons
from certify.checker.kinds.certified_set import MarginSet
from certify.covers.budget import leaf_cost
from certify.covers.subdivision import Boxes, Placement
from certify.covers.tree import Token
from certify.problem import limits
from certify.problem.graph import Graph
from certify.problem.model import System
from certify.problem.work import Work
from certify.sets.points import Root, as_vector

LATE_EXITS = 64  # steps that an orbit is watched beyond twice the depth, which is 0 for many a fitted set
GRAPH_SHARE = 0.25  # of the limit on a graph's size, that the orbit may take
MARGIN = 0.1  # of a function's range on a box's samples: what it may gain between them
HAIR = 1e-11  # of a box's ends. It grows by this, as the checker's first pass confirms no limit met with equality
SLENDER = 8  # a side that parts the samples is halved, unless another is this many times longer
NEVER = -1


class Named(NamedTuple):
    reason: Array
    side: Array
    lost: Array  # it seems to lie in O_∞ and to miss the set, so that halving it gains nothing
    steps: Array  # until the orbit of its centre leaves X, or less than 0 by those until it enters the core


class _Hunches(NamedTuple):
    """The first steps at which all of a box's samples bear out each kind of reason."""

    outside: Array
    inside: Array
    edge: Array
    left: Array  # for each sample, the step at which it leaves X
    entered: Array  # and at which it is seen in the core


class _Trial:
    """Reasons that follow an orbit about equally far, and so share one tape."""

    def __init__(self, graph: Graph, reasons: dict[int, Reason], outside: bool) -> None:
        outputs = sorted({node for reason in reasons.values() for node in chain(*reason)})
        self._tape, self._outside, self._numbers = Tape(graph.program(outputs)), outside, np.array([*reasons, NEVER])
        self._rows = [[np.searchsorted(outputs, nodes) for nodes in reason] for reason in reasons.values()]

    def first(self, low: Array, high: Array) -> Array:
        """For each box, the number of the first reason that it bears out."""
        values, _ = self._tape.taylor(low, high)
        holds = [
            ((values.low[signed] > 0).any(0) if self._outside else (values.high[signed] <= 0).all(0))
            & values.defined[np.append(signed, defined)].all(0)
            for signed, defined in self._rows
        ]
        return self._numbers[np.argmax([*holds, np.ones(low.shape[1], bool)], axis=0)]


class ReasonTest:
    """Puts a box inside the set or outside O_∞ if it can, and otherwise at no loss, or else leaves it unknown."""

    def __init__(self, system: System, description: MarginSet, root: Root, work: Work) -> None:
        graph, meaning, simulator = system.graph, Reasons(system, description, work), Simulator(system)
        reach = int(min(limits.OBSERVABLE_STEP, 1 + GRAPH_SHARE * limits.GRAPH_OPERATIONS / simulator.step_cost))
        self.horizon, count = min(2 * description.depth + LATE_EXITS, reach), len(system.limits)
        self.last = max(min(description.pull_back, reach - description.depth + description.pull_back - 1), 0)
        self.sides, self._placement, self._map = len(root), Placement(root), simulator.map
        self.reasons: Sequence[Token] = [("u", None)]

        def trial(tokens: Sequence[tuple[str, int]]) -> _Trial:
            meanings = {len(self.reasons) + at: meaning(f"{letter}{step}") for at, (letter, step) in enumerate(tokens)}
            self.reasons = [*self.reasons, *tokens]
            return _Trial(graph, meanings, tokens[0][0] in OUTSIDE)

        def exits(step: int) -> list[tuple[str, int]]:
            return [*(("x", step * count + limit) for limit in range(count)), ("n", step)]

        self._inside = {step: trial([("i", step)]) for step in _doubling(self.last)}
        self._edge = {step: trial([("e", step)]) for step in self._inside}
        ends = _doubling(self.horizon - 1)
        self._outside = {
            end: trial([token for step in range(before + 1, end + 1) for token in exits(step)])
            for before, end in zip([-1, *ends], ends, strict=False)
        }
        self._exits = Floats.of(graph, [node for letter, at in exits(0) for node in meaning(f"{letter}{at}").signed])
        self._rows = Floats.of(graph, meaning.rows)
        self._conditions = Floats.of(graph, meaning.conditions)
        self._shifts = [as_vector(each) for each in meaning.shifts] if description.tightens else []
        self._doubted = np.isin(meaning.rows, meaning.doubted_rows)
        self._samples = np.array([*product((0.0, 1.0), repeat=self.sides), [0.5] * self.sides]).T
        self.cost = leaf_cost(graph, [*chain(*meaning(f"i{self.last}"))])

    def examine(self, boxes: Boxes) -> Named:
        low, high = self._placement(boxes)
        hair = HAIR * (abs(low) + abs(high))
        low, high = low - hair, high + hair
        seen = self._simulate(low[:, None] + self._samples[:, :, None] * (high - low)[:, None])
        reason = np.full(low.shape[1], NEVER)
        for trials, steps in ((self._inside, seen.inside), (self._outside, seen.outside), (self._edge, seen.edge)):
            for before, (step, trial) in zip([NEVER, *trials], trials.items(), strict=False):
                if (chosen := (reason == NEVER) & (before < steps) & (steps <= step)).any():
                    reason[chosen] = trial.first(low[:, chosen], high[:, chosen])
        fate = np.where(seen.left != NEVER, 0, np.where(seen.entered != NEVER, 1, 2))
        steps = np.where(fate[-1] == 0, seen.left[-1], -1 - seen.entered[-1])
        return Named(np.maximum(reason, 0), self._side(boxes, fate[:-1]), (fate == 2).all(0), steps)

    def _side(self, boxes: Boxes, fate: Array) -> Array:
        """Where the set's edge runs along a side, halving that side gains little."""
        corners = fate.reshape(*[2] * self.sides, -1)
        parted = [np.diff(corners, axis=side).reshape(-1, fate.shape[1]).any(0) for side in range(self.sides)]
        return (boxes.width * np.where(parted, SLENDER, 1)).argmax(0)

    @np.errstate(all="ignore")
    def _simulate(self, points: Array) -> _Hunches:
        """The points are indexed [state, sample, box]."""
        seen = _Hunches(*np.full((3, points.shape[2]), NEVER), *np.full((2, *points.shape[1:]), NEVER))
        boxes, strayed = np.arange(points.shape[2]), np.zeros(points.shape[1:], bool)  # past a tightened condition

        def note(steps: Array, now: Array | np.bool_) -> None:
            steps[..., boxes] = np.where(now & (steps[..., boxes] == NEVER), step, steps[..., boxes])

        for step in range(self.horizon):
            if step in self._inside:
                rows, stayed = _on_samples(self._rows, points), (seen.left[:, boxes] == NEVER) & ~strayed[:, boxes]
                held = rows.max(1) + MARGIN * (step < self.last) * np.ptp(rows, axis=1) <= 0
                note(seen.entered, stayed & (rows <= 0).all(0))
                note(seen.inside, stayed.all(0) & held.all(0))
                note(seen.edge, held[self._doubted].all(0) & ~strayed[:, boxes].any(0))
            for shifts in self._shifts[step : step + 1]:
                strayed[:, boxes] |= (_on_samples(self._conditions, points)[: len(shifts)].T + shifts > 0).T.any(0)
            excess = _on_samples(self._exits, points)
            note(seen.left, ~(excess <= 0).all(0))
            note(seen.outside, (excess.min(1) > MARGIN * np.ptp(excess, axis=1)).any(0))
            going = (seen.inside[boxes] == NEVER) & (seen.outside[boxes] == NEVER) & np.isfinite(points).all((0, 1))
            if not going.any():
                break
            points, boxes = _on_samples(self._map, points[..., going]), boxes[going]
        return seen


def _on_samples(function: Floats, points: Array) -> Array:
    return function(points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])


def _doubling(last: int) -> list[int]:
    """0, 1, 2, 4 and so on, and the last."""
    return sorted({0, last, *(2**power for power in range(last.bit_length()))})
