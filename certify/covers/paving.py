"""Halves a set of starts until the tube from each leaf comes to an end."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.enclosing.intervals import Interval, exact
from certify.checker.enclosing.legs import DROPPED, HORIZON, OUTSIDE, Course, Leg, confirmed
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.legs import Legs
from certify.covers.budget import Budget, tube_cost
from certify.covers.subdivision import Boxes, Turn, chosen, subdivide
from certify.covers.tree import Token, Tree
from certify.problem.work import Work

OPEN = -4  # the end of a tube that has none
CALLS = 200_000  # coefficients that cost as much as the rest of a batch's step
MOST_LEAVES = 200_000
FINEST = 2.0**-30  # of a side
GRAZING, MOST_EXACT = 1e-9, 64  # of a state's size: an excess that may be rounding; leaves of a batch that ask
BURST = 30  # times the scale: a tube so wide never comes to an end
FIRST_LOOK, NEXT_LOOK = 0.02, 5  # of the budget, after which the open leaves are looked into; and so many times later
PROBES = 24  # centres of open leaves, whose own tubes must end
CONSOLATION = 0.1  # of the budget: so much more is spent on the share, once a whole proof is out of reach


class Findings(NamedTuple):
    reason: Array
    side: Array
    end: Array
    steps: Array  # for which its tube was followed


class Paving(NamedTuple):
    """`tree` has a code for each leaf's steps and end. The `open` leaves have none, and then it proves nothing."""

    tree: Tree
    ends: int  # kinds of end, from OPEN on
    open: Boxes
    hopeless: bool  # whether the tube from a single point has no end
    spent: float

    @property
    def complete(self) -> bool:
        return not self.open.start.size

    def legs(self) -> list[tuple[int, int]]:
        """The steps and the end for each code that is no split."""
        codes = np.unique(self.tree.codes)[np.unique(self.tree.codes) >= len(self.tree.tokens)] - len(self.tree.tokens)
        return [(code // self.ends, code % self.ends + OPEN) for code in codes.tolist()]

    def written(self, name: Callable[[int], str]) -> str:
        """`name` gives the letter and number of each haven."""
        words = {OUTSIDE: "o", HORIZON: "h"}
        own = [f"x{k}" if end == DROPPED else f"k{k}{words.get(end) or name(end)}" for k, end in self.legs()]
        used, codes = np.unique(self.tree.codes, return_inverse=True)
        tokens: list[Token] = [self.tree.tokens[code] for code in used[: len(used) - len(own)]]
        return Tree([*tokens, *((word, None) for word in own)], codes).written()


class Leaves:
    """The test of a leaf, as the checker makes it. It lists no `reasons`, as steps times ends are too many."""

    reasons: Sequence[Token] = ()

    def __init__(self, course: Course, source: int, steps: int, horizon: int | None, scale: Array, work: Work) -> None:
        self.course, self.source, self.scale, self.work = course, source, scale, Work(deadline=work.deadline)
        self.steps, self.horizon = steps, None if source else horizon
        root = course.sources[source].shape.root
        self.low, self.high = np.array([[float(end) for end in side] for side in root]).T[:, :, None]
        self.sides, self.ends = len(root), len(course.havens) - OPEN
        self.cost = float(tube_cost(course.stepper, course.generators))
        self.weights = np.ones((self.sides, 1))  # how much each side of the root widens a tube

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("legs", "_tests")}

    @cached_property
    def legs(self) -> Legs:
        return Legs(self.course, self.work)

    @cached_property
    def _tests(self) -> list[Floats]:
        return [Floats(haven.test) for haven in self.course.havens]

    def starts(self, boxes: Boxes) -> Zonotopes:
        return self.legs.starts(self.source, *boxes.corners(self.low, self.high - self.low))

    def examine(self, boxes: Boxes) -> Findings:
        starts = self.starts(boxes)
        broken = self.legs.broken(self.source, starts)
        end, steps = np.where(broken.any(0), DROPPED, OPEN), broken.argmax(0)
        if len(places := np.flatnonzero(end == OPEN)):
            asked = np.arange(len(places)) >= MOST_EXACT

            def ends(step: int, numbers: Array, there: Zonotopes) -> Array:
                turns = asked[numbers]
                found = self._arrived(step, there, chosen(boxes, places[numbers]), turns)
                asked[numbers] = turns
                end[places[numbers]], steps[places[numbers]] = found, step
                burst = step % 8 == 7 and (abs(there.generators).sum(2) > BURST * self.scale[:, None]).any(0)
                return np.asarray((found != OPEN) | burst)

            landed, left = self.legs.follow(self.source, starts.part(places), self.steps, ends)
            end[places[left]], steps[places[left]] = OUTSIDE, landed[left]
        reason = self.sides + steps * self.ends + end - OPEN
        return Findings(reason, (boxes.width * self.weights).argmax(0), end, steps)

    def _arrived(self, step: int, there: Zonotopes, boxes: Boxes, asked: Array) -> Array:
        """`asked` says which leaves the exact twin has been asked about. It is dear, so each gets one turn."""
        found = np.full(there.number, HORIZON if step == self.horizon else OPEN)
        middles = there.low / 2 + there.high / 2
        grazing = GRAZING * np.maximum(abs(middles).max(0), self.scale.max())
        for number, haven in enumerate(self.course.havens if step or not self.source else ()):
            near = (found == OPEN) & (self._tests[number](middles)[: haven.rows] <= grazing).all(0)
            if near.any():
                excess = np.full(there.number, np.nan)
                excess[near] = self.legs.excess(number, there.part(near))
                found[excess <= 0] = number
                for place in np.flatnonzero((excess > 0) & (excess <= grazing) & ~asked):
                    asked[place] = True
                    found[place] = number if self._exactly(chosen(boxes, np.asarray(place)), step, number) else OPEN
        return found

    def _exactly(self, box: Boxes, step: int, haven: int) -> bool:
        """Only exact arithmetic sees a tube end on a haven's edge, as where a speed is clipped to 0."""
        sides = zip(self.course.sources[self.source].shape.root, box.start, box.start + box.width, strict=True)
        own = [Interval(*(low + (high - low) * exact(Fraction(end)) for end in ends)) for (low, high), *ends in sides]
        return confirmed((self.course, [Leg(self.source, own, step, haven)], self.work.deadline))[0]

    def centres(self, boxes: Boxes) -> Boxes:
        return Boxes(boxes.start + boxes.width / 2, np.zeros_like(boxes.width))


def pave(test: Leaves, budget: float, work: Work, look: Callable[[Array], None]) -> Paving:
    """`look` is shown states in the open leaves now and then, so that it may seek a counterexample from them."""
    spent, next_look, most, hopeless = 0.0, FIRST_LOOK * budget, budget, False
    left = [Boxes(np.zeros((test.sides, 0)), np.zeros((test.sides, 0)))]

    def order(boxes: Boxes, found: Findings, splits: int) -> Turn:
        nonlocal spent, next_look, most, hopeless
        followed = found.steps[found.end != DROPPED] + 1
        spent += test.cost * followed.sum() + CALLS * followed.max(initial=0)
        failed = np.flatnonzero(found.end == OPEN)
        fine = (boxes.width[:, failed] * (test.high > test.low))[found.side[failed], np.arange(len(failed))] < FINEST
        if len(failed) and not hopeless and (spent > next_look or fine.any()):
            next_look = NEXT_LOOK * spent
            centres = test.centres(chosen(boxes, np.random.default_rng(23).permutation(failed)[:1000]))
            look(test.starts(centres).centre)
            probes = test.examine(chosen(centres, np.arange(min(PROBES, centres.start.shape[1]))))
            if hopeless := bool((probes.end == OPEN).any() or fine.any()):
                most = min(most, spent + CONSOLATION * budget)
        each = 2 * test.cost * (found.steps[failed].mean() + 1 if len(failed) else 1)
        split = failed[~fine][: max(min(int((most - spent) / each), splits), 0)]
        left.append(chosen(boxes, np.setdiff1d(failed, split)))
        work.advance(f"open leaves: {len(failed):,}")
        return Turn(split)

    tree = subdivide(test, order, Budget(most_leaves=MOST_LEAVES), work)
    still = Boxes(*(np.hstack(each) for each in zip(*left, strict=True)))
    return Paving(tree, test.ends, still, hopeless, spent)
