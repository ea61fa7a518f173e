"""Designs lifted candidates: the paper's Algorithm 1, over the depth M, the terminal polytope and the ridge weight."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.invariant.candidates import Candidate, Options, Rung
from certify.invariant.forecast import Forecast
from certify.invariant.lifted import LiftedCandidate
from certify.invariant.limit_rows import LimitRows, frame_of, nonlinear_limits, observed_bounds
from certify.invariant.survey import Survey
from certify.invariant.terminal import Hull, Shape, Terminals
from certify.lifting.basis import iterates
from certify.lifting.domain import DENSE_VARIABLES, Domain
from certify.lifting.fit import RIDGES, Fitter
from certify.problem.inequalities import Limit
from certify.problem.observables import Row

PROBES = 500  # samples on which ridge weights are compared
LOSSES = (0.001, 0.01, 0.05)  # shares of the sample to give up for a looser mismatch, and so a smaller cover
DEEPEST_DISTURBED = 12


class Design(NamedTuple):
    limits: LimitRows
    fitter: Fitter
    forecast: Forecast
    carried: tuple[Array, Array, Array]  # what a forecast needs of the domain
    probes: Array  # the probes that lie in the domain, in its frame
    merit: tuple[float, float]


class LiftedMethod:
    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey, self.options, self.system = survey, options, survey.system
        self._rng = np.random.default_rng(2)
        self._nonlinear = nonlinear_limits(self.system)
        self._limit_rows: dict[tuple[int, tuple[Limit, ...]], LimitRows] = {}
        self._refuters: list[Array] = []
        self._terminals = Terminals(survey) if survey.trap else None
        variables = len(self.system.states) + len(self.system.disturbances)
        self._least_slack = max(options.least_slack, 1.15 if variables <= 2 else 1.3)

    def candidates(self, rung: Rung) -> Iterator[Candidate]:
        if not self._terminals or not self.limit_rows(0, ()).basis.fitted:
            return
        for depth in self._depths(rung.depth):
            designs = [each for each in self._designs(self._terminals, rung, depth) if each]
            if designs:
                yield from self._finished(max(designs, key=lambda design: design.merit))

    def _depths(self, total: int) -> list[int]:
        """The M to try within a total depth. Pull-back needs no cover, so small ones serve wherever it is allowed."""
        if self.system.disturbances:
            return [total] if total <= DEEPEST_DISTURBED else []
        size = len(self.system.states)
        return [depth for depth in (0, 1, 2, 3, 5) if depth <= min(total, 5 if size <= 3 else 3 if size <= 6 else 0)]

    def _designs(self, terminals: Terminals, rung: Rung, depth: int) -> Iterator[Design | None]:
        survey, step = self.survey, rung.depth - depth
        if len(self.system.states) <= DENSE_VARIABLES:
            shapes = [Shape("hull", 1.05, 0.03), Shape("hull", 1.2, 0.1), Shape("box", 1.1, 0.05)]
        else:
            shapes = [Shape("arguments", 1.05, 0.03), Shape("arguments", 1.3, 0.1)]
        if step == 0 and np.isfinite(survey.simulator.high - survey.simulator.low).all():
            yield self._design(depth, step, None, len(survey.fastest))
        for share in rung.shares:
            count = min(math.ceil(share * survey.count), len(survey.fastest))
            for shape in shapes:
                survey.work.tick()
                yield self._design(depth, step, terminals.hull(step, depth + 1, count, shape), count)

    def limit_rows(self, depth: int, covered: tuple[Limit, ...]) -> LimitRows:
        if (depth, covered) not in self._limit_rows:
            observed = [limit for limit in self._nonlinear if limit not in covered]
            self._limit_rows[depth, covered] = LimitRows(iterates(self.system, depth, observed), covered)
        return self._limit_rows[depth, covered]

    def _design(self, depth: int, step: int, hull: Hull | None, count: int) -> Design | None:
        survey = self.survey
        seeds = np.hstack([survey.centre[:, None], survey.at(step)[:, survey.fastest[: count : 1 + count // 150]]])
        limits = self.limit_rows(depth, self._clear_limits(hull) if hull else ())
        basis = limits.basis
        frame = frame_of(basis, survey, hull.size if hull else 1.0)
        steps = [[row for row in limits.rows(each) if row and row.terms] for each in range(depth + 1)]
        for each, rows in enumerate(steps):
            rows += [limits.at_step(row, each) for row in self._hull_rows(hull, each)] if hull else []
            rows += observed_bounds(basis, frame, each)
        domain = Domain(basis, [row for rows in steps for row in rows if row.terms], frame, survey.simulator)
        fitter = Fitter(domain, [domain.sample(part, seeds, self._rng) for part in domain.parts])
        if not fitter.defined:
            return None
        # Without disturbances, the rows of each step carry those of the step before.
        matrix, bounds = frame.rows([row for row in steps[-1] if row.terms])
        if self.system.disturbances:
            matrix, bounds = domain.matrix, domain.bounds
        reach = [
            abs(frame.points(basis.values(points))).max(1)
            for points in [*fitter.samples, survey.at(step)[:, survey.fastest[:count]]]
        ]
        carried = matrix, bounds, 1.1 * np.nanmax(reach, axis=0)
        probes = self._in_domain(domain, survey.at(step)[:, :PROBES])
        fitter.climb(fitter.fit(1e-8), 4, self._rng)
        best = None
        for ridge in RIDGES if depth and basis.fitted else RIDGES[:1]:
            forecast = Forecast(fitter.fit(ridge, self.options.fit), *carried)
            if forecast.limit >= self._least_slack:
                design = Design(limits, fitter, forecast, carried, probes, self._merit(forecast, probes))
                best = design if best is None or design.merit > best.merit else best
        return best

    def _merit(self, forecast: Forecast, probes: Array) -> tuple[float, float]:
        """How many probes the set holds with a fair slack, and how much slack it can afford."""
        affordable = forecast.affordable(probes)
        held = (affordable >= self._least_slack).sum() + 0.3 * (affordable >= 2 * self._least_slack).sum()
        return float(held), forecast.limit

    def _in_domain(self, domain: Domain, points: Array) -> Array:
        values = domain.frame.points(domain.basis.values(points))
        return values[:, (domain.matrix @ values <= domain.bounds[:, None]).all(0)]

    def _finished(self, design: Design) -> Iterator[Candidate]:
        """Candidates for the best design, once the worst mismatch has been sought in earnest."""
        limits, fitter, forecast, carried, probes, _ = design
        fitter.climb(forecast.model, 10, self._rng)
        forecast = Forecast(fitter.measured(forecast.model), *carried)
        if forecast.limit < self._least_slack:
            return
        affordable = forecast.affordable(probes)
        held = np.append(np.sort(affordable[affordable >= self._least_slack]), forecast.limit)
        edge = [self._in_domain(fitter.domain, points[: len(self.system.states), ::2]) for points in fitter.samples[:1]]
        probes, last = np.hstack([probes, *edge]), 0.0
        for loss in (None, *LOSSES):
            slack = self._least_slack if loss is None else held[int(loss * (len(held) - 1))]
            if slack > 1.15 * last:
                last = float(slack)
                yield LiftedCandidate(self.survey, self.options, limits, fitter, forecast, last, probes, self._refuters)

    def _hull_rows(self, hull: Hull, iterate: int) -> list[Row]:
        simulator, centre = self.survey.simulator, self.survey.centre
        rows = []
        for direction, reach in zip(hull.directions, hull.reaches[iterate], strict=True):
            used = np.flatnonzero(direction)
            box_reach = direction[used] @ (np.where(direction > 0, simulator.high, simulator.low) - centre)[used]
            if reach < box_reach:
                terms = {int(index): Fraction(repr(float(direction[index]))) for index in used}
                at_centre = sum(weight * Fraction(centre[index]) for index, weight in terms.items())
                unit = 1e-3 * hull.reaches[-1].min(where=(hull.directions == direction).all(1), initial=reach)
                rows.append(Row(terms, short(at_centre + Fraction(reach), unit, math.ceil)))
        return rows

    def _clear_limits(self, hull: Hull) -> tuple[Limit, ...]:
        """The nonlinear limits that hold with room to spare on the hull, and so need not be observables."""
        if not self._nonlinear:
            return ()
        survey, size = self.survey, len(self.survey.centre)
        offsets = self._rng.normal(size=(size, 1500)) * survey.scale[:, None]
        along = (hull.directions @ offsets / hull.reaches[0][:, None]).max(0, initial=1e-9)
        offsets *= 1.05 * np.minimum(self._rng.uniform(0.2, 1.5, 1500), 1) / along
        low, high = survey.simulator.low[:, None], survey.simulator.high[:, None]
        worst = survey.simulator.excess(np.clip(survey.centre[:, None] + offsets, low, high)).max(1)
        clear = [limit for limit, excess in zip(self.system.limits, worst, strict=True) if excess < 0]
        return tuple(limit for limit in self._nonlinear if limit in clear)
