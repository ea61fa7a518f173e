"""Upper bounds over a convex set by branch and bound. The worst leaves are split first, so any budget gives a bound."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.tape import Tape
from certify.covers.adaptive import LOPSIDED
from certify.covers.budget import leaf_cost
from certify.covers.subdivision import FINEST, Boxes
from certify.problem.errors import Undecided
from certify.search.assumptions.regions import Region

Measure = Callable[[Array, Array], Array]  # from the ends of the nodes on boxes, to bounds shaped (goals, boxes)
LARGEST_ROUND = 1024  # leaves split at once


class Aim(NamedTuple):
    """When to stop."""

    enough: Callable[[Array], Array]  # from the largest values met at points of the set, to bounds that would do
    unit: Array  # of each goal, for comparing how far they are off


class Maxima(NamedTuple):
    tree: str
    leaves: int
    upper: Array  # for each goal; -inf if the set is empty
    attained: Array
    steepest: Array  # the point at which the first goal was largest


class Unbounded(Undecided):
    """Near `point`, the nodes could not be enclosed."""

    def __init__(self, reason: str, point: Array) -> None:
        super().__init__(reason)
        self.point = point


class _Leaves(NamedTuple):
    """Leaves that meet the set. The last axis runs over them; boxes are fractions of the root."""

    names: Array
    start: Array
    width: Array
    upper: Array
    split: Array


def maximise(
    region: Region,
    nodes: Sequence[int],
    measure: Measure,
    aim: Aim,
    effort: float,
    *,
    guards: Sequence[int] = (),
    cuts: Sequence[int] = (),
    seeds: Array | None = None,
    extra_cost: float = 0.0,
) -> Maxima:
    """Bound the measure of the nodes wherever the cuts are <= 0. `effort` is in the checker's microseconds."""
    setting = region.setting
    search = _Search(region, nodes, guards, cuts, measure, len(aim.unit))
    cost = leaf_cost(setting.graph, [*nodes, *guards]) + 40 * len(nodes) + extra_cost + 100
    search.meet(region.samples if seeds is None else seeds)
    live = search.examine(np.zeros((setting.size, 1)), np.ones((setting.size, 1)))
    while True:
        setting.work.tick()
        enough = aim.enough(search.attained)
        off = np.nan_to_num((live.upper - enough[:, None]) / aim.unit[:, None], nan=np.inf).max(0, initial=-np.inf)
        worst = np.argsort(-off, kind="stable")[: int((off > 0).sum())]
        room = int(max(effort / cost, 1) - search.leaves)
        if not len(worst) or room < 1 or live.split[worst[0]] < 0 or (search.attained > enough).any():
            break
        worst = worst[live.split[worst] >= 0][: min(room, LARGEST_ROUND, max(16, len(off) // 4))]
        live = search.split(live, worst)
    setting.spent += cost * search.leaves
    if (lost := ~(live.upper < np.inf).all(0)).any():
        smallest = np.where(lost, live.width.prod(0), np.inf).argmin()
        point = search.low + (live.start + live.width / 2)[:, smallest] * search.sides
        raise Unbounded(f"f may be undefined or infinitely steep near {setting.place(point)}", point)
    upper = live.upper.max(1, initial=-np.inf)
    return Maxima(search.tree(), search.leaves, upper, search.attained, search.steepest)


class _Search:
    def __init__(
        self,
        region: Region,
        nodes: Sequence[int],
        guards: Sequence[int],
        cuts: Sequence[int],
        measure: Measure,
        goals: int,
    ) -> None:
        self.setting, graph = region.setting, region.setting.graph
        for index in graph.variables(*nodes, *guards):
            if not region.bounded[index]:
                name = self.setting.system.state_names[index]
                raise Undecided(f"a cover needs bounds on {name}, and none were found; give some under [states]")
        rows = (*region.excesses, *cuts)
        domain = [row if region.bounded[graph.variables(row)].all() else graph.constant(0) for row in rows]
        self.measure, self.count, self.first_row = measure, len(nodes), len(nodes) + len(guards)
        self.tape = Tape(graph.program([*nodes, *guards, *domain]))
        self.values, self.domain = Floats.of(graph, nodes), Floats.of(graph, domain)
        self.low = np.where(region.bounded, region.low, region.middle)
        self.sides = np.where(region.bounded, region.high - region.low, 0.0)
        self.uses = np.zeros((1 + len(domain), len(self.low)), bool)  # by the goals, then by each row
        for place, used in enumerate([graph.variables(*nodes, *guards), *map(graph.variables, domain)]):
            self.uses[place, used] = self.sides[used] > 0
        self.tokens: list[str] = []
        self.children: dict[int, int] = {}  # the first of two
        self.attained, self.steepest = np.full(goals, -np.inf), region.middle

    @property
    def leaves(self) -> int:
        return len(self.tokens) - len(self.children)

    def meet(self, points: Array) -> Array:
        """Note the values at those of the points that are in the set. Returns the excess of each row at each."""
        rows, values = self.domain(points), self.values(points)
        usable = np.all(rows <= 0, axis=0) & np.isfinite(values).all(0)
        if usable.any():
            measured = self.measure(values[:, usable], values[:, usable])
            if measured[0].max() > self.attained[0]:
                self.steepest = points[:, usable][:, measured[0].argmax()]
            self.attained = np.fmax(self.attained, measured.max(1))
        return rows

    def examine(self, start: Array, width: Array) -> _Leaves:
        low = self.low[:, None] + start * self.sides[:, None]
        high = low + width * self.sides[:, None]
        each, first = np.arange(low.shape[1]), self.first_row
        enclosure, weights = self.tape.taylor(low, high)
        finite = np.isfinite(enclosure.high - enclosure.low)[: self.count].all(0) & enclosure.defined[:first].all(0)
        ends = [np.where(finite, end[: self.count], 0.0) for end in (enclosure.low, enclosure.high)]
        upper = np.where(finite, self.measure(*ends), np.inf)
        spread = (enclosure.high - enclosure.low)[first:]
        violated = enclosure.low[first:] > 1e-9 * spread
        excluded, names = violated.any(0), len(self.tokens) + each
        self.tokens += [f"x{column.argmax()}" if column.any() else "b" for column in violated.T]
        # A box whose centre lies outside is split both for its goals and for the row that may exclude it.
        depth = np.nan_to_num(self.meet(low / 2 + high / 2) / spread, nan=-1, posinf=-1)
        culprit = np.vstack([np.zeros(len(each)), depth]).argmax(0)
        weights = np.concatenate([weights[: self.count].sum(0, keepdims=True), weights[first:]])
        shares = weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)
        score = np.where(finite, shares[0] + shares[culprit, :, each].T, 0.0)
        widths = width * (self.uses[0] | self.uses[culprit]).T
        heaviest, widest = np.where(widths > 0, score, -1).argmax(0), widths.argmax(0)
        trusted = (score[heaviest, each] > 0) & (widths[heaviest, each] * LOPSIDED >= widths[widest, each])
        side = np.where(trusted, heaviest, widest)
        found = _Leaves(names, start, width, upper, np.where(widths[side, each] > FINEST, side, -1))
        return _Leaves(*(field[..., ~excluded] for field in found))

    def split(self, live: _Leaves, chosen: Array) -> _Leaves:
        for place, leaf in enumerate(chosen):
            self.tokens[live.names[leaf]] = f"s{live.split[leaf]}"
            self.children[int(live.names[leaf])] = len(self.tokens) + 2 * place
        fresh = self.examine(*Boxes(live.start[:, chosen], live.width[:, chosen]).halves(live.split[chosen]))
        kept = (np.delete(field, chosen, axis=-1) for field in live)
        return _Leaves(*(np.concatenate(pair, axis=-1) for pair in zip(kept, fresh, strict=True)))

    def tree(self) -> str:
        """Level by level, as in a certificate."""
        waiting, tokens = deque([0]), []
        while waiting:
            name = waiting.popleft()
            tokens.append(self.tokens[name])
            if name in self.children:
                waiting += (self.children[name], self.children[name] + 1)
        return " ".join(tokens)
