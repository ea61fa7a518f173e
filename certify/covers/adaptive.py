"""An adaptive cover: bisect a box until each leaf lies outside a domain or keeps some functions within bounds."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.rounding import above, below
from certify.arithmetic.tape import Tape
from certify.problem.errors import Undecided
from certify.problem.graph import Graph
from certify.problem.work import Work

Root = Sequence[tuple[Fraction, Fraction]]
# Given the least and greatest values met so far at points of the domain, the bounds to prove. They may only widen.
Widen = Callable[[Array, Array], tuple[Array, Array]]

BLOCK = 1024  # the most boxes in one piece of work; fixed, so that the tree does not depend on the number of workers
FINEST = 2.0**-50  # of the root's side; below this, doubles no longer hold the midpoints
LOPSIDED = 64


class Cover(NamedTuple):
    """A finished tree, written level by level as in a certificate, with the bounds that it proves."""

    tree: str
    leaves: int
    low: Array
    high: Array
    enclosed_low: Array  # the extremes of the enclosures on the leaves, which lie within the bounds
    enclosed_high: Array


class NotCovered(Undecided):
    """The cover was not finished. `point` is a float counterexample, if one was met; `boxes` were left open."""

    def __init__(self, reason: str, point: Array | None = None, boxes: tuple[Array, Array] | None = None) -> None:
        super().__init__(reason)
        self.point, self.boxes = point, boxes


class Findings(NamedTuple):
    """What one block of boxes shows. The last axis runs over the boxes."""

    excluded_by: Array  # a row of the domain, or -1
    defined: Array
    low: Array
    high: Array
    in_domain: Array  # whether the box's centre seems to be
    at_centre: Array
    split: Array


def leaf_cost(graph: Graph, nodes: Sequence[int]) -> float:
    """About how many microseconds the checker spends on these nodes at one leaf. Budgets are counted in these."""
    cost = 0.0
    for node in graph.needed(nodes):
        op, args, *_ = graph.nodes[node]
        size = len(graph.variables(node))
        product = 25 + 0.2 * comb(2 * size + 3, 3)
        if op == "sum":
            cost += 5 + sum(2 + 0.2 * comb(len(graph.variables(arg)) + 3, 3) for arg in args)
        else:
            cost += 5 if op in ("var", "pi") else product if op in ("mul", "pow") else 60 + 2 * product
    return cost


class Subdivision:
    """The fixed parts of one cover. It is sent whole to workers, which examine blocks of boxes with it."""

    def __init__(self, graph: Graph, root: Root, domain: Sequence[int], goals: Sequence[int], order: int = 3) -> None:
        self.goals, self.rows, self.sides, self.order = len(goals), len(domain), len(root), order
        self._tape = Tape(graph.program([*goals, *domain]))
        self._goal_floats, self._domain_floats = Floats.of(graph, goals), Floats.of(graph, domain)
        unit = Graph()
        sides = [unit.combine([(high - low, unit.variable(index))], low) for index, (low, high) in enumerate(root)]
        self._placement = Tape(unit.program(sides))
        self._ends = np.array([[below(low), above(high)] for low, high in root]).T[:, :, None]
        self._uses = np.zeros((len(goals) + len(domain), len(root)), bool)
        for place, node in enumerate([*goals, *domain]):
            self._uses[place, [index for index in graph.variables(node) if root[index][0] < root[index][1]]] = True

    def boxes(self, start: Array, width: Array) -> tuple[Array, Array]:
        """Boxes given as fractions of the root, in the problem's coordinates and rounded outward."""
        placed = self._placement.intervals(start, start + width)
        return np.maximum(placed.low, self._ends[0]), np.minimum(placed.high, self._ends[1])

    def examine(self, bounds: tuple[Array, Array], block: tuple[Array, Array]) -> Findings:
        low, high = self.boxes(*block)
        enclosure, weights = self._tape.taylor(low, high, self.order)
        goals, each = self.goals, np.arange(low.shape[1])
        centre = low / 2 + high / 2
        at_centre, rows_at_centre = self._goal_floats(centre), self._domain_floats(centre)
        with np.errstate(all="ignore"):
            spread = enclosure.high - enclosure.low
            overshoot = np.maximum(
                enclosure.high[:goals] - bounds[1][:, None], bounds[0][:, None] - enclosure.low[:goals]
            )
            blame = np.where(enclosure.defined[:goals], np.nan_to_num(overshoot / spread[:goals], nan=-1), np.inf)
            culprit = blame.argmax(0)
            excluded_by = np.full(len(each), -1)
            if len(rows_at_centre):
                violated = enclosure.low[goals:] > 0
                excluded_by = np.where(violated.any(0), violated.argmax(0), -1)
                # Where the goal fails at a centre outside the domain, only exclusion can close the box.
                depth = np.nan_to_num(rows_at_centre / spread[goals:], nan=-1)
                hopeless = ~((at_centre >= bounds[0][:, None]) & (at_centre <= bounds[1][:, None])).all(0)
                culprit = np.where(hopeless & (depth.max(0) > 0), goals + depth.argmax(0), culprit)
        split = _choose_sides(weights[culprit, :, each].T, spread[culprit, each], block[1] * self._uses[culprit].T)
        return Findings(
            excluded_by,
            np.all(enclosure.defined[:goals], axis=0),
            enclosure.low[:goals],
            enclosure.high[:goals],
            np.all(rows_at_centre <= 0, axis=0),
            at_centre,
            split,
        )


def _choose_sides(weights: Array, spread: Array, widths: Array) -> Array:
    """The side that weighs most in the Taylor terms, or the widest where those say little. -1 if there is none."""
    each = np.arange(widths.shape[1])
    heaviest, widest = np.where(widths > 0, weights, -1).argmax(0), widths.argmax(0)
    explained = weights.sum(0) / np.maximum(spread, 1e-300)
    lopsided = widths[heaviest, each] * np.where(explained > 0.2, LOPSIDED**2, LOPSIDED) < widths[widest, each]
    chosen = np.where(lopsided | ~(explained > 1e-3), widest, heaviest)
    return np.where(widths[chosen, each] > FINEST, chosen, -1)


def find_cover(
    graph: Graph,
    root: Root,
    domain: Sequence[int],
    goals: Sequence[int],
    bounds: tuple[Array, Array],
    most_leaves: int,
    work: Work,
    widen: Widen | None = None,
    order: int = 3,
) -> Cover:
    """Prove that the goals are defined and within their bounds wherever, in the root, every `domain` node is <= 0."""
    return subdivide(Subdivision(graph, root, domain, goals, order), bounds, most_leaves, work, widen)


def subdivide(
    job: Subdivision, bounds: tuple[Array, Array], most_leaves: int, work: Work, widen: Widen | None
) -> Cover:
    start, width = np.zeros((job.sides, 1)), np.ones((job.sides, 1))
    tokens = np.array(["b", *(f"x{row}" for row in range(job.rows)), *(f"s{side}" for side in range(job.sides))])
    levels, leaves = [], 0
    met = enclosed = (np.full(job.goals, np.inf), np.full(job.goals, -np.inf))
    while count := start.shape[1]:
        work.tick()
        if leaves + count > most_leaves:
            raise NotCovered(f"the budget of {most_leaves:,} leaves was spent", boxes=job.boxes(start, width))
        # An even number of equal blocks, so that no worker idles at the end of a level.
        pieces = 2 * -(-count // (2 * BLOCK)) if count > BLOCK // 2 else 1
        blocks = list(zip(np.array_split(start, pieces, axis=1), np.array_split(width, pieces, axis=1), strict=True))
        results = (work.map if len(blocks) > 1 else map)(partial(job.examine, bounds), blocks)
        found = Findings(*(np.concatenate(parts, axis=-1) for parts in zip(*results, strict=True)))
        inside = found.in_domain & (found.excluded_by < 0)
        if widen:
            met = _extremes(met, found.at_centre, found.at_centre, inside & np.isfinite(found.at_centre).all(0))
            bounds = widen(*met)
        fits = (found.low >= bounds[0][:, None]) & (found.high <= bounds[1][:, None])
        closed = found.defined & fits.all(0) & (found.excluded_by < 0)
        open_ = ~closed & (found.excluded_by < 0)
        holds = (found.at_centre >= bounds[0][:, None]) & (found.at_centre <= bounds[1][:, None])
        if (failing := open_ & inside & ~holds.all(0)).any():
            first = failing.argmax()
            reason = "a bound fails" if np.isfinite(found.at_centre[:, first]).all() else "f is undefined"
            low, high = job.boxes(start[:, open_], width[:, open_])
            raise NotCovered(reason, (low / 2 + high / 2)[:, failing[open_].argmax()], (low, high))
        if (found.split[open_] < 0).any():
            raise NotCovered("no box is small enough to decide", boxes=job.boxes(start[:, open_], width[:, open_]))
        enclosed = _extremes(enclosed, found.low, found.high, closed)
        levels.append(" ".join(tokens[np.where(open_, 1 + job.rows + found.split, 1 + found.excluded_by)].tolist()))
        leaves += count - int(open_.sum())
        start, width = bisect(start[:, open_], width[:, open_], found.split[open_])
    return Cover(" ".join(levels), leaves, *bounds, *enclosed)


def bisect(start: Array, width: Array, sides: Array) -> tuple[Array, Array]:
    """Both halves of each box, the lower one first."""
    start, width, sides = start.repeat(2, axis=1), width.repeat(2, axis=1), sides.repeat(2)
    each = np.arange(len(sides))
    width[sides, each] /= 2
    start[sides[1::2], each[1::2]] += width[sides[1::2], each[1::2]]
    return start, width


def _extremes(so_far: tuple[Array, Array], low: Array, high: Array, chosen: Array) -> tuple[Array, Array]:
    return (
        np.minimum(so_far[0], low[:, chosen].min(1, initial=np.inf)),
        np.maximum(so_far[1], high[:, chosen].max(1, initial=-np.inf)),
    )
