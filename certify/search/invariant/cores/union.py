"""A small core about every attractor at once, which is then pulled back: several basins, cycles, corners and lines.

The union of the level sets V_i <= 1 is the one row min(V_i) <= 1, so it needs no rule of its own.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.checker.kinds.rows import RowSet, within_limits
from certify.dynamics.attractors import Attractor, eased
from certify.dynamics.census import LINE
from certify.dynamics.lines import Sleeve, conserved_forms, find_sleeve
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE
from certify.problem.observables import Observable, Row
from certify.problem.writing import text_of
from certify.proving.direct import DirectProof, prove_invariant
from certify.proving.offsets import OffsetProof
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, proof_budget, samples_sought
from certify.search.invariant.cores.ellipsoid import diagonalising
from certify.search.invariant.cores.lifted.limit_rows import state_row
from certify.sets.points import as_vector
from certify.sets.polytope import direction

SIZES = (0.9, 0.4, 0.1, 0.02)  # of the largest that passes on samples; a smaller one has more margin
RANGE_TRIMS = (0.001, 0.004, 0.02, 0.1)  # of the sample, at each end of a line, where its equilibria may reach a limit
SEEDS = 1500
ROOM = 0.3  # of the core's extent, between it and the box that the proof needs about it
BUDGET_SHARE = 4  # there is no other candidate to fall back on, and the root is far larger than the core


class UnionCandidate(Candidate):
    depth, safe = 0, True

    def __init__(
        self, sample: MaximalSetSample, parts: Sequence[Attractor | Sleeve], size: float, rows: Sequence[Row] = ()
    ) -> None:
        self.sample, self.parts, self.rows = sample, [part.scaled(size) for part in parts], list(rows)
        self.effort = 10.0 * len(parts)

    def distance(self, points: Array) -> Array:
        return reduce(np.minimum, (part.distance(points) for part in self.parts))

    def holds(self, points: Array) -> Array:
        return self.distance(points) <= 1

    def prove(self) -> Core:
        sample, system, rng = self.sample, self.sample.system, np.random.default_rng(3)
        graph = system.graph
        seeds = np.hstack([part.points(sample.simulator, SEEDS // len(self.parts), rng) for part in self.parts])
        faces = sorted({face for part in self.parts for face in part.faces})
        limits = within_limits(system, [system.limits[face] for face in faces], 0)
        observables, rows = limits.observables, limits.rows
        shapes = [each for part in self.parts for each in (part.ellipsoids if isinstance(part, Attractor) else [part])]
        levels = [each.level_text(system.state_names) for each in shapes]
        level = Observable(0, levels[0] if len(levels) == 1 else f"min({', '.join(levels)})")
        rows = (Row({len(observables): ONE}, ONE), *rows, *self.rows)
        # Where targets follow set points, the cover follows them too.
        targets = {at: system.target[system.state_names[at]] for at in system.steered if self.rows and system.followed}
        errors = {
            at: graph.combine([(1, graph.variable(at)), (-1, node)])
            for at, node in targets.items()
            if graph.variables(node)
        }
        offsets = {at: len(observables) + 1 + number for number, at in enumerate(errors)}
        more = (Observable(0, text_of(graph, node, system.state_names)) for node in errors.values())
        values = dict(enumerate(seeds)) | dict(
            zip(offsets.values(), Floats.of(graph, list(errors.values()))(seeds), strict=True)
        )
        scales = dict(enumerate(sample.scale)) | {observable: sample.scale[at] for at, observable in offsets.items()}
        description = RowSet((*observables, level, *more), (*rows, *_box(values, scales, rows)))
        budget = proof_budget(system).share(BUDGET_SHARE)
        suggested = diagonalising(max(eased(part.rate) for part in self.parts))
        start = partial(OffsetProof, offsets=offsets) if offsets else DirectProof
        evidence = prove_invariant(system, description, seeds, budget, sample.work, suggested, start=start)
        kind = "sleeve about a line of equilibria" if self.rows else f"union of {len(levels)} ellipsoids"
        return Core(
            description, evidence, "ellipsoid within the limits" if len(levels) == 1 and not self.rows else kind
        )


def _box(seeds: Mapping[int, Array], scales: Mapping[int, float], rows: Sequence[Row]) -> list[Row]:
    """Rows on these observables that cut nothing off, since only affine rows can bound a union."""
    given = {direction(row)[0] for row in rows}
    rooms = {at: ROOM * (np.ptp(values) + 1e-6 * scales[at]) for at, values in seeds.items()}
    box = [
        Row({at: sign * ONE}, short((sign * values).max() + rooms[at], rooms[at] / 10, math.ceil))
        for at, values in seeds.items()
        for sign in (-1, 1)
    ]
    return [row for row in box if direction(row)[0] not in given]


class UnionMethod(Method):
    cost = Cost.MODERATE

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample = self.sample
        if target.depth or samples_sought(sample) < sample.count or sample.system.disturbances or not sample.count:
            return
        attractors = [each.attractor for each in sample.limit_sets if each.attractor]
        if any(each is not sample.attractor for each in attractors):
            yield from (UnionCandidate(sample, attractors, size) for size in SIZES)
        if not attractors or any(each.kind == LINE for each in sample.limit_sets):
            yield from self._sleeves()

    def _sleeves(self) -> Iterator[Candidate]:
        sample, rng = self.sample, np.random.default_rng(4)
        exact = conserved_forms(sample.simulator, sample.points[:, :200], sample.scale)
        tails = np.hstack([each.points for each in sample.limit_sets] or [sample.points[:, :0]])
        system, constant = sample.system, set(sample.system.constant_states)
        conserved = [
            at for at, limit in enumerate(system.limits) if constant.issuperset(system.graph.variables(limit.node))
        ]
        # A plant's controller has kept out the set points that lack room, so all the others are tried first.
        trims = (0, *RANGE_TRIMS) if system.set_points else RANGE_TRIMS
        for trim in trims if exact and tails.size else ():
            ends = [self._range(form, trim) for form in exact]
            forms = np.array([as_vector(form) for form in exact])
            if sleeve := find_sleeve(
                sample.simulator, forms, np.array(ends, float).T, tails, sample.scale, rng, conserved
            ):
                rows = [
                    Row({at: sign * weight for at, weight in enumerate(form) if weight}, sign * end)
                    for form, pair in zip(exact, ends, strict=True)
                    for sign, end in zip((-1, 1), pair, strict=True)
                ]
                yield from (UnionCandidate(sample, [sleeve], size, rows) for size in SIZES[: 3 if sleeve.cuts else 2])
                return

    def _range(self, form: Sequence[Fraction], trim: float) -> tuple[Fraction, Fraction]:
        """Where a conserved form lies on most of the sample. A limit of X that says nearly the same serves instead."""
        system, values, ends = self.sample.system, as_vector(form) @ self.sample.points, []
        limits = [(direction(row), row.bound) for limit in system.limits if (row := state_row(system, limit))]
        for sign in (-1, 1):
            key, size = direction(Row({at: sign * weight for at, weight in enumerate(form) if weight}, ONE))
            reach, unit = np.quantile(sign * values, 1 - trim), np.ptp(values) + 1e-9 * abs(values).max()
            own = [bound / length * size for (other, length), bound in limits if other == key]
            near = own and (not trim or (min(own) <= reach + 3 * trim * unit + 1e-9 and trim == RANGE_TRIMS[0]))
            flat = own and np.ptp(values) < 1e-9 * (1 + abs(values).max())
            ends.append(sign * (min(own) if near or flat else short(reach, 1e-4 * unit, math.floor)))
        return ends[0], ends[1]
