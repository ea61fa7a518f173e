"""Designs a lifted core for one depth M and one terminal polytope: the fit, the ridge weight and the slack."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.basis import iterates
from certify.lifting.domain import Domain
from certify.lifting.fit import RIDGES, Fitter
from certify.lifting.mismatch import difficulty
from certify.lifting.predicted_set import Carried, PredictedSet
from certify.problem.inequalities import Limit
from certify.problem.observables import Row
from certify.search.aim import Aim
from certify.search.invariant.candidates import Candidate
from certify.search.invariant.cores.lifted.core import LiftedCandidate, most_rows
from certify.search.invariant.cores.lifted.domain_polytopes import Hull
from certify.search.invariant.cores.lifted.limit_rows import LimitRows, frame_of, nonlinear_limits, observed_bounds

PROBES = 1000  # samples on which designs are compared
SEEDS = 150  # samples from which a domain is explored
LOSSES = (0.001, 0.01, 0.025, 0.05, 0.1)  # of the probes, given up for a looser mismatch and so a smaller cover
DISTINCT = 1.1  # slacks that differ by less make no further candidate
# Times the sampled mismatch, the least that a cover can prove at a fair cost: in the plane, and beyond it.
PLANAR_SLACK, LEAST_SLACK = 1.15, 1.3
QUICK_CLIMBS, EARNEST_CLIMBS = 3, 10  # rounds in search of the worst mismatch, for every design and for the best
LEFT_BY_CLIMBS = 0.8  # of the least slack's excess over 1, since the earnest climb uses some up
PILOT_RIDGE = RIDGES[4]  # of the fit that finds the worst samples, before a ridge weight is chosen
BEYOND_SAMPLES = 1.1  # how far the domain may reach
# Merit counts probes held. These break ties: a probe held at twice the slack, a unit of slack, and a predicted row.
ROOMY_MERIT, SLACK_MERIT, ROW_MERIT = 0.01, 0.1, -0.001
# Steps in a time constant, towards which a slower model is coarsened: where pull-back makes up for it, and elsewhere.
QUICK_FINEST, FINEST = 30, 100
PREDICTED_PER_ROW = 3.5  # rows of a predicted set for each that the fixed point keeps, at least
FACE_DIGITS = 1e-3  # of a hull's reach: so finely its faces are written
TRIALS, CLEARANCE = 1500, 1.05  # points of a hull grown so much, at which a limit must hold to count as clear of it


class Design(NamedTuple):
    limits: LimitRows
    fitter: Fitter
    predicted: PredictedSet
    carried: Carried
    probes: Array  # the probes that lie in the domain, in its frame
    share: float  # of all probes, that it holds
    merit: float


class Designer:
    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        self.sample, self.aim, self.system = sample, aim, sample.system
        self._rng = np.random.default_rng(2)
        self._nonlinear = nonlinear_limits(self.system)
        self._limit_rows: dict[tuple[int, tuple[Limit, ...]], LimitRows] = {}
        self._refuters: list[Array] = []
        self.finest = QUICK_FINEST if aim.max_depth is None and not self.system.disturbances else FINEST
        planar = len(self.system.states) + len(self.system.disturbances) <= 2
        self._least_slack = max(aim.least_slack, PLANAR_SLACK if planar else LEAST_SLACK)

    def limit_rows(self, depth: int, covered: tuple[Limit, ...]) -> LimitRows:
        if (depth, covered) not in self._limit_rows:
            observed = [limit for limit in self._nonlinear if limit not in covered]
            self._limit_rows[depth, covered] = LimitRows(iterates(self.system, depth, observed), covered)
        return self._limit_rows[depth, covered]

    def design(self, depth: int, step: int, hull: Hull | None, aimed_at: Array) -> Design | None:
        """The best model of this depth, for the samples `aimed_at` as they are after `step` steps."""
        sample = self.sample
        sample.work.tick()
        limits = self.limit_rows(depth, self._clear_limits(hull) if hull else ())
        basis = limits.basis
        frame = frame_of(basis, sample, hull.size if hull else 1.0)
        steps = [[row for row in limits.rows(each) if row and row.terms] for each in range(depth + 1)]
        for each, faces in enumerate(self._hull_rows(hull) if hull else [[]] * len(steps)):
            steps[each] += [limits.at_step(row, each) for row in faces] + observed_bounds(basis, frame, each)
        domain = Domain(basis, [row for rows in steps for row in rows if row.terms], frame, sample.simulator)
        seeds = np.hstack([sample.centre[:, None], sample.at(step)[:, aimed_at[:: 1 + len(aimed_at) // SEEDS]]])
        fitter = Fitter(domain, [domain.sample(part, seeds, self._rng) for part in domain.parts])
        if not fitter.defined:
            return None
        # Without disturbances, the rows of each step carry those of the step before.
        matrix, bounds = frame.rows([row for row in steps[-1] if row.terms])
        if self.system.disturbances:
            matrix, bounds = domain.matrix, domain.bounds
        probes = self._in_domain(domain, sample.at(step)[:, :PROBES])
        reach = [abs(frame.points(basis.values(points))).max(1) for points in fitter.samples]
        radius = BEYOND_SAMPLES * np.nanmax([*reach, abs(probes).max(1, initial=0)], axis=0)
        carried = Carried(matrix, bounds, radius, self.finest)
        fitter.climb(fitter.fit(PILOT_RIDGE), QUICK_CLIMBS, self._rng)
        fitter.stress_the_worst(PILOT_RIDGE)
        # Whoever gives a depth wants the largest set, and will put up with a longer one.
        longest = PREDICTED_PER_ROW * most_rows(basis) * sample.work.effort * (1 if self.aim.max_depth is None else 2)

        def trial(place: int) -> Design | None:
            predicted = PredictedSet(fitter.fit(RIDGES[place], self.aim.fit), carried, self._least_slack)
            if predicted.limit < self._least_slack or predicted.size > longest:
                return None
            affordable = predicted.affordable(probes)
            held = int((affordable >= self._least_slack).sum())
            roomy = (affordable >= 2 * self._least_slack).sum()
            merit = held + ROOMY_MERIT * roomy + SLACK_MERIT * predicted.limit + ROW_MERIT * predicted.size
            return Design(limits, fitter, predicted, carried, probes, held / min(PROBES, sample.count), float(merit))

        # Every other ridge weight, and then the neighbours of the best. A lift of depth 0 feels only the large ones.
        places = range(0, len(RIDGES), 2) if depth else (0, len(RIDGES) - 2)
        tried = {place: found for place in places if (found := trial(place))}
        if not tried:
            return None
        place = max(tried, key=lambda place: tried[place].merit)
        neighbours = (trial(each) for each in (place - 1, place + 1) if 0 <= each < len(RIDGES) and (depth or place))
        return max([tried[place], *filter(None, neighbours)], key=lambda design: design.merit)

    def _in_domain(self, domain: Domain, points: Array) -> Array:
        values = domain.frame.points(domain.basis.values(points))
        return values[:, (domain.matrix @ values <= domain.bounds[:, None]).all(0)]

    def candidates(self, design: Design) -> Iterator[Candidate]:
        """The design at several slacks, once its worst mismatch has been sought in earnest."""
        limits, fitter, predicted, carried, probes, *_ = design
        fitter.climb(predicted.model, EARNEST_CLIMBS, self._rng)
        least = 1 + (self._least_slack - 1) * (1 if self.aim.least_slack > 1 else LEFT_BY_CLIMBS)
        model = fitter.measured(predicted.model)
        uneven = len(fitter.basis.fitted) > 1 and self.aim.least_slack == 1
        hardness = difficulty(fitter.domain, fitter.written(model), fitter.samples)
        predicted = PredictedSet(model, carried, least, hardness if uneven else None)
        if predicted.limit < least:
            return
        affordable = predicted.affordable(probes)
        held = np.append(np.sort(affordable[affordable >= least]), predicted.limit)
        edge = [self._in_domain(fitter.domain, points[: len(self.system.states), ::2]) for points in fitter.samples[:1]]
        probes = np.hstack([probes, *edge])
        slacks = [least]
        for slack in (float(held[int(loss * (len(held) - 1))]) for loss in LOSSES):
            slacks += [slack] if slack > DISTINCT * slacks[-1] else []
        for slack in reversed(slacks):
            candidate = LiftedCandidate(
                self.sample, self.aim, limits, fitter, predicted, slack, probes, self._refuters, hardness
            )
            candidate.safe = slack == slacks[-1]
            yield candidate

    def _hull_rows(self, hull: Hull) -> list[list[Row]]:
        """For each iterate, the hull's faces that cut the state box, as rows on the states."""
        simulator, centre, directions = self.sample.simulator, self.sample.centre, hull.directions
        furthest = np.where(directions > 0, simulator.high, np.where(directions < 0, simulator.low, centre))
        cutting = hull.reaches < (directions * (furthest - centre)).sum(1)
        places = np.floor(np.log10(FACE_DIGITS * hull.reaches[-1]))
        bounds = np.ceil((directions @ centre + hull.reaches) / 10**places)
        rows: list[list[Row]] = [[] for _ in hull.reaches]
        for face in np.flatnonzero(cutting.any(0)):
            terms = {index: Fraction(repr(weight)) for index, weight in enumerate(directions[face].tolist()) if weight}
            unit = Fraction(10) ** int(places[face])
            for iterate in np.flatnonzero(cutting[:, face]):
                rows[iterate].append(Row(terms, int(bounds[iterate, face]) * unit))
        return rows

    def _clear_limits(self, hull: Hull) -> tuple[Limit, ...]:
        """The nonlinear limits that hold with room to spare on the hull, and so need not be observables."""
        if not self._nonlinear:
            return ()
        sample, size = self.sample, len(self.sample.centre)
        offsets = self._rng.normal(size=(size, TRIALS)) * sample.scale[:, None]
        along = (hull.directions @ offsets / hull.reaches[0][:, None]).max(0, initial=1e-9)
        offsets *= CLEARANCE * np.minimum(self._rng.uniform(0.2, 1.5, TRIALS), 1) / along  # many on the edge
        low, high = sample.simulator.low[:, None], sample.simulator.high[:, None]
        worst = sample.simulator.excess(np.clip(sample.centre[:, None] + offsets, low, high)).max(1)
        clear = [limit for limit, excess in zip(self.system.limits, worst, strict=True) if excess < 0]
        return tuple(limit for limit in self._nonlinear if limit in clear)
