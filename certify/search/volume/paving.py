"""A paving of X that bounds the coverage of a set from below. It is refined where the bound gains most."""

import math
from collections import deque
from fractions import Fraction
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short, to_float
from certify.arithmetic.tape import Tape
from certify.checker.intervals import fraction
from certify.checker.volume import OUTSIDE, Reasons, state_box
from certify.covers.budget import leaf_cost
from certify.covers.subdivision import Boxes, Placement
from certify.problem import limits
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.observables import Description
from certify.problem.work import Work

BUDGET = 3e6  # what the paving may cost the checker, in the microseconds of `leaf_cost`
LEAF_OVERHEAD = 100  # of those, for reading a leaf
SEARCH_BUDGET = 60e6  # in the same unit: the search tries every reason on every box, but many times faster
ENOUGH = 0.999
PATIENCE = 12  # rounds in which the loss must shrink by a hundredth, once the paving is no longer small
SMALL = 1_000
CHECKPOINTS = 10  # steps at which an orbit is tested against the core
LOST = "u, and not worth splitting"
DEEPEST = 48  # halvings of one side


class Leaf(NamedTuple):
    path: int  # 1 for the root, and 2·path or 2·path + 1 for its halves
    start: tuple[float, ...]  # as fractions of the root
    width: tuple[float, ...]
    token: str = "u"

    @property
    def share(self) -> float:
        return math.prod(self.width)

    @property
    def side(self) -> int:
        return self.width.index(max(self.width))

    def halves(self) -> list["Leaf"]:
        side, start, width = self.side, list(self.start), list(self.width)
        width[side] /= 2
        start[side] += width[side]
        return [Leaf(2 * self.path, self.start, tuple(width)), Leaf(2 * self.path + 1, tuple(start), tuple(width))]


class _Namer:
    """Gives each box the best token that it bears out: the cheapest that puts it inside, outside, or at no loss."""

    def __init__(self, system: System, description: Description, root: list[tuple[Fraction, Fraction]], work: Work):
        graph, reasons = system.graph, Reasons(system, description, work)
        last = min(description.pull_back, limits.OBSERVABLE_STEP - description.depth + description.pull_back - 1)
        steps = sorted({round(max(last, 0) * turn / CHECKPOINTS) for turn in range(CHECKPOINTS + 1)})
        horizon = min(description.depth + 6, limits.OBSERVABLE_STEP)
        exits = [*(f"x{at}" for at in range(len(system.limits) * horizon)), *(f"n{k}" for k in range(horizon))]
        tokens = [*(f"i{k}" for k in steps), *exits, *(f"e{k}" for k in steps)]
        meanings = {token: reasons(token) for token in tokens}
        outputs = sorted({node for reason in meanings.values() for nodes in reason for node in nodes})
        row = {node: place for place, node in enumerate(outputs)}
        self._tests = {token: [[row[node] for node in nodes] for nodes in each] for token, each in meanings.items()}
        # The state bounds come first, and hold on the root.
        self._exits = [self._tests[token][0][0] for token in exits[2 * len(root) : len(system.limits) * horizon]]
        self._last_rows = self._tests[tokens[-1]][0]
        self._tape, self._placement = Tape(graph.program(outputs)), Placement(root)
        self.box_cost, self._work = leaf_cost(graph, outputs), work
        self.cost = cache(
            lambda token: LEAF_OVERHEAD + (token[0] != "u" and leaf_cost(graph, [*chain(*meanings[token])]))
        )

    def named(self, leaves: list[Leaf]) -> list[Leaf]:
        tokens: list[str] = []
        for first in range(0, len(leaves), 256):
            self._work.tick()
            block = leaves[first : first + 256]
            starts, widths = np.array([leaf.start for leaf in block]).T, np.array([leaf.width for leaf in block]).T
            tokens += self._tokens(*self._placement(Boxes(starts, widths)))
        return [leaf._replace(token=token) for leaf, token in zip(leaves, tokens, strict=True)]

    def _tokens(self, low: Array, high: Array) -> list[str]:
        enclosure, _ = self._tape.taylor(low, high)
        holds = [
            ((enclosure.low[signed] > 0).any(0) if token[0] in OUTSIDE else (enclosure.high[signed] <= 0).all(0))
            & enclosure.defined[signed + defined].all(0)
            for token, (signed, defined) in self._tests.items()
        ]
        holds.append((enclosure.high[self._exits] <= 0).all(0) & (enclosure.low[self._last_rows] > 0).any(0))
        names = [*self._tests, LOST, "u"]
        return [names[first] for first in np.array([*holds, np.ones(low.shape[1], bool)]).argmax(0)]


def pave(system: System, description: Description, work: Work) -> dict[str, Any]:
    """The claim "volume" for the set. Raises `Undecided` if no bound above 0 is found."""
    root = [_outward(fraction(low), fraction(high)) for low, high in state_box(system)]
    namer = _Namer(system, description, root, work)
    leaves, splits = namer.named([Leaf(1, (0.0,) * len(root), (1.0,) * len(root))]), {}
    losses = [1.0] * PATIENCE
    while len(leaves) * namer.box_cost < SEARCH_BUDGET and (chosen := _worth_splitting(leaves)):
        losses.append(1 - float(_coverage(leaves)))
        if losses[-1] <= 1 - ENOUGH or (len(leaves) > SMALL and 0.99 * losses[-1 - PATIENCE] < losses[-1] < 0.5):
            break
        halves = namer.named([half for leaf in chosen for half in leaf.halves()])
        spare, taken = BUDGET - sum(namer.cost(leaf.token) for leaf in leaves), 0
        for leaf, first, second in zip(chosen, halves[::2], halves[1::2], strict=True):
            spare -= namer.cost(first.token) + namer.cost(second.token) - namer.cost(leaf.token)
            if spare < 0:
                break
            splits[leaf.path], taken = leaf.side, taken + 1
        leaves = [leaf for leaf in leaves if leaf.path not in splits] + halves[: 2 * taken]
        if spare < 0:
            break
    if not (coverage := Fraction(math.floor(10_000 * _coverage(leaves)), 10_000)):
        raise Undecided("too little of the set could be paved within the budget")
    tree = _level_by_level(splits, {leaf.path: "u" if leaf.token == LOST else leaf.token for leaf in leaves})
    return {"coverage": coverage, "root": [list(side) for side in root], "tree": tree}


def _coverage(leaves: list[Leaf]) -> Fraction:
    inside, unknown = (sum(Fraction(leaf.share) for leaf in leaves if leaf.token[0] == kind) for kind in "iu")
    return Fraction(inside) / (inside + unknown or 1)


def _outward(low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
    unit = to_float(high - low) * 1e-9
    return short(low, unit, math.floor), short(high, unit, math.ceil)


def _worth_splitting(leaves: list[Leaf]) -> list[Leaf]:
    """The leaves whose halving does most for inside/(inside + unknown), best first."""
    inside, unknown = (sum(leaf.share for leaf in leaves if leaf.token[0] == kind) for kind in "iu")
    edge = sum(leaf.share for leaf in leaves if leaf.token[0] == "e")
    # What an unknown leaf loses counts against all that is unknown; what any leaf puts inside, against all inside.
    gain = 1 / (inside or edge or 1)
    weights = {"e": gain, "u": gain + 1 / (unknown or 1)}
    open_ = [leaf for leaf in leaves if leaf.token[0] in weights and leaf.token != LOST]
    open_ = [leaf for leaf in open_ if max(leaf.width) > 2.0**-DEEPEST]
    open_.sort(key=lambda leaf: -leaf.share * weights[leaf.token[0]])
    return open_[: max(len(open_) // 3, 8)]


def _level_by_level(splits: dict[int, int], tokens: dict[int, str]) -> str:
    words, waiting = [], deque([1])
    while waiting:
        path = waiting.popleft()
        words.append(f"s{splits[path]}" if path in splits else tokens[path])
        waiting += (2 * path, 2 * path + 1) if path in splits else ()
    return " ".join(words)
