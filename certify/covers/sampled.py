"""Grid and random coverings: a function is bounded by its largest sample, plus the radius times its slope."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import root_above, root_below
from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.arithmetic.tape import Tape
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.covers.grid import CHUNK, RESOLUTION, Lattice, keep_cells
from certify.covers.neighbourhood import bound_slopes
from certify.covers.random import chosen_offsets, points_needed
from certify.covers.subdivision import outer_ends
from certify.covers.tree import Tree
from certify.problem.errors import InputError, TooLarge
from certify.problem.graph import ONE, ZERO, Graph
from certify.problem.work import Work
from certify.sets.obstacles import Cause
from certify.sets.points import Root

COVERINGS = ("adaptive", "grid", "random")
DEFAULT_CONFIDENCE = 0.99
DRAWS_PER_POINT = 10  # a drawn point costs far less than an evaluated one, so this many more are allowed
MOST_LEAVES = 200_000  # in the tree of cells; beyond that, evaluating a cell is cheaper than dropping it
ALIKE = 4  # variables whose best spacings lie within this factor share a unit


class Request(NamedTuple):
    """A kind of covering. `step` is the paper's η; without one, the covering is sized to its purpose."""

    kind: str
    step: Fraction | None = None
    confidence: float = DEFAULT_CONFIDENCE
    seed: int = 0


class Plan(NamedTuple):
    """A covering's sizes. It costs nothing to make, however many points it asks for."""

    request: Request
    lattice: Lattice
    step: Fraction  # η
    radius: Fraction  # ε
    points: int  # the grid points in the root, or the number to draw

    def require_at_most(self, most_points: int) -> None:
        limit = most_points * (DRAWS_PER_POINT if self.request.kind == "random" else 1)
        if self.points > limit:
            needed = f"{self.points:,}" if self.points < 10**18 else f"about {Decimal(self.points):.2e}"
            raise TooLarge(
                f"a {self.request.kind} covering with step {to_float(self.step):.6g} needs {needed} points, more than "
                f"the limit of {limit:,}; choose a larger step or the adaptive covering"
            )


class Covering(NamedTuple):
    """|function| <= largest + radius·slope on the domain, for each function."""

    plan: Plan
    samples: int  # evaluated: one for each cell that may meet the domain
    largest: list[Fraction]
    slopes: list[Fraction]
    cells: Tree
    offsets: Array | None
    neighbourhood: Tree

    @property
    def bounds(self) -> list[Fraction]:
        """Rounded up with a little to spare, since the checker's arithmetic differs from ours."""
        exact = [top + self.plan.radius * slope for top, slope in zip(self.largest, self.slopes, strict=True)]
        return [short(each * Fraction(100_001, 100_000), to_float(each) / 1e4, math.ceil) for each in exact]


def plan_with_step(request: Request, root: Root, step: Fraction, units: Sequence[Fraction]) -> Plan:
    lengths = [(high - low) / unit for (low, high), unit in zip(root, units, strict=True) if unit]
    if not lengths:
        raise InputError("a grid or random covering needs a state or a disturbance whose range is more than a point")
    if request.kind == "grid":
        lattice = Lattice(root, step, units)
        return Plan(request, lattice, step, root_above(step**2 * len(lengths) / 4), lattice.size)
    # A cube of this side fits in a ball of radius η, so a point within η of its centre is within 2η of all of it.
    lattice = Lattice(root, root_below(4 * step**2 / len(lengths)), units)
    return Plan(request, lattice, step, 2 * step, points_needed(lengths, step, request.confidence))


def plain_units(root: Root, variables: Sequence[int]) -> list[Fraction]:
    """The paper's norm: Euclidean in the problem's own units."""
    return [ONE if index in variables and low < high else ZERO for index, (low, high) in enumerate(root)]


def plan_with_cells(request: Request, root: Root, steepness: Array, cells: float) -> Plan:
    """A plan with about so many cells in the root, spaced so that each variable adds alike to the bound."""
    lengths = np.array([to_float(high - low) for low, high in root])
    used = np.flatnonzero((steepness > 0) & (lengths > 0))
    counts = np.log(steepness[used] * lengths[used])
    level = max(  # the counts, less this level, have the wanted product when those below 1 count as 1
        ((np.sort(counts)[::-1].cumsum() - math.log(cells)) / np.arange(1, len(used) + 1)).tolist(), default=0.0
    )
    spacings = lengths[used] / np.exp(np.maximum(counts - level, 0))
    widest = spacings.max(initial=0)
    units = plain_units(root, used.tolist())
    for index, spacing in zip(used, spacings, strict=True):
        if spacing * ALIKE < widest:
            units[index] = short(spacing / widest, spacing / widest)
    in_units = spacings / [float(units[index]) for index in used]
    step = math.exp(np.log(in_units).mean()) if len(used) else 1.0
    step *= math.sqrt(len(used) or 1) / 2 if request.kind == "random" else 1
    return plan_with_step(request, root, short(step, step / 10), units)


def typical_steepness(graph: Graph, root: Root, domain: Sequence[int], functions: Sequence[int]) -> Array:
    """How steep the functions are along each variable, at some points. Positive for every variable that they use."""
    low, high = outer_ends(root)
    points = np.random.default_rng(0).uniform(low, high, (len(root), 1000))
    inside = (Floats.of(graph, domain)(points) <= 0).all(0)
    slopes = abs(Floats.of(graph, functions).jacobian(points[:, inside] if inside.sum() > 20 else points)).max(1)
    steepness = np.quantile(np.where(slopes < 1e100, slopes, 0), 0.95, axis=0)
    return np.where(np.isin(np.arange(len(root)), graph.variables(*functions)), np.maximum(steepness, 1e-100), 0)


def sample_bounds(
    graph: Graph, plan: Plan, domain: Sequence[int], functions: Sequence[int], budget: Budget, work: Work
) -> Covering:
    """Bound the functions wherever, in the plan's root, every `domain` node is <= 0."""
    lattice, request = plan.lattice, plan.request
    slopes = bound_slopes(graph, lattice.root, domain, functions, lattice.units, plan.radius, budget, work)
    cells = keep_cells(graph, lattice, domain, budget.share(1 / 2)._replace(most_leaves=MOST_LEAVES), work)
    offsets = None
    if request.kind == "random":
        offsets = chosen_offsets(lattice, cells, plan.radius, plan.points, request.seed, work)

    def places(number: int, chunk: Array) -> Array:
        work.tick()
        chunk = chunk.astype(float)
        if offsets is not None:
            chunk[lattice.sampled] += offsets[:, number * CHUNK : (number + 1) * CHUNK] / RESOLUTION
        return chunk

    largest = np.zeros(len(functions))
    chunks = (places(*each) for each in enumerate(cells.chunks()))
    for found in work.map(partial(_largest, Tape(graph.program(functions)), lattice), chunks):
        largest = np.maximum(largest, found)
    if not np.isfinite(largest).all():
        raise NotCovered(Cause.UNDEFINED, "the mismatch is undefined or overflows at a sample")
    return Covering(plan, cells.size, [*map(Fraction, largest)], slopes.bounds, cells.tree, offsets, slopes.tree)


def _largest(tape: Tape, lattice: Lattice, places: Array) -> Array:
    enclosure = tape.intervals(*lattice.placed(places, places))
    return np.maximum(enclosure.high, -enclosure.low).max(1)
