"""A pull-back that withstands disturbances: its limits tighten from step to step, by what one of them can do."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from certify.arithmetic.floats import Array
from certify.checker.kinds.tightening import MOST_MARGINS
from certify.dynamics.adversary import robust_share
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.errors import TooLarge
from certify.proving.evidence import SlopeBounds, Slopes
from certify.search.aim import Aim
from certify.search.invariant.candidates import NEARLY, Candidate, Core, Cost, DepthTarget, Method, ProvedCandidate
from certify.search.invariant.cores.tightened.schedules import Outlook, Planner, accumulated
from certify.search.invariant.cores.tightened.slope_domains import Setting, SlopeDomain, whole_ladder
from certify.search.invariant.length import steps_within
from certify.sets.obstacles import Cause, Obstacle

TIME_CONSTANTS = 12  # of the slowest mode, in which a disturbance must have died away
BLOCKS = 120  # each is tightened by its worst step, so more would gain a little and lengthen the certificate
PROBES = 400
QUANTILES = (0.98, 0.85, 0.5, 0.1)  # of the orbits, that the first schedules wait for
BROOD, PARENTS, GENERATIONS = 32, 4, 8
OPERATIONS = 2e9  # for all generations, which a large problem gets fewer of
PHASE_PRICE, DEPTH_PRICE = 0.002, 0.01  # in coverage: of one phase, and of the whole horizon
SPARE = 0.005  # of coverage beyond the goal, since the probes are few
PREMIUM = 0.03  # of its size, that a set of so many margins must gain over a short one
PLANAR_LOSS = 1.5  # times what the disturbances must cost: about the least that tightening loses, in the plane
ATTEMPTS = 3  # each without the domain at which the last one failed
NEAR = 0.85  # of the share that a deferred design would hold


class TooSmall(Obstacle):
    def __init__(self, share: float) -> None:
        super().__init__(Cause.OTHER, f"it would hold only about {share:.0%}, so other cores come first")
        self.share = share


class _Forecast:
    """How much of the sample each schedule holds."""

    def __init__(self, planner: Planner, goal: float) -> None:
        self.planner, self.goal, setting = planner, goal, planner.setting
        points, worst, distances = setting.sample.points[:, :PROBES], [], []
        for _ in range(planner.blocks + 1):
            distances.append(np.linalg.norm(setting.factor @ (points - setting.point[:, None]), axis=0))
            worst.append(planner.values(points))
            for _ in range(planner.length):
                worst[-1] = np.maximum(worst[-1], planner.values(points))
                points = setting.sample.simulator.map(points)
        self.worst, self.distances = np.array(worst), np.array(distances)

    def scores(self, outlook: Outlook) -> Array:
        """By schedule and number of blocks. With no set it is negative, and the less so the nearer one is."""
        held = []
        for bounds, radius in zip(outlook.bounds, outlook.radius, strict=True):
            kept = np.logical_and.accumulate((self.worst <= bounds[:, :, None]).all(1))
            held.append((np.vstack([kept[:1] | True, kept[:-1]]) & (self.distances < radius[:, None])).mean(1))
        phases = np.cumsum(np.diff(outlook.domains, prepend=-1) > 0, axis=1) + (outlook.last > outlook.domains)
        price = PHASE_PRICE * phases + DEPTH_PRICE * np.linspace(0, 1, phases.shape[1])
        # Room to spare tells between sets too small for the probes.
        merit = np.minimum(held, self.goal) * (1 - price) + (2 - np.minimum(outlook.need, 1) - price) / PROBES**2
        return np.where(outlook.radius > 0, merit, -np.log(np.maximum(outlook.need, 1)) - 1)

    def first_schedules(self) -> Array:
        """Each waits for some share of the orbits to stay in each domain, and ends in one of them."""
        bounds, never = self.planner.bounds, self.planner.blocks + 1
        inside = np.array([(self.worst <= each[:, None]).all(1) for each in bounds])
        entries = never - np.logical_and.accumulate(inside[:, ::-1], axis=1).sum(1)
        waits = np.maximum.accumulate(np.quantile(entries, QUANTILES, axis=1).astype(int), axis=1)
        places = np.arange(len(bounds))
        schedules = [np.where(places <= last, each, never) * (places > 0) for last in places for each in waits]
        return np.unique([*schedules, *(never * (places > last) for last in places)], axis=0)

    def improved(self, schedules: Array, generations: int) -> Array:
        """The best few schedules that random changes lead to."""
        rng, never = np.random.default_rng(10), self.planner.blocks + 1
        scores = self.scores(self.planner.outlook(schedules, rough=True)).max(1)
        for _ in range(generations if schedules.shape[1] > 1 else 0):
            best = np.argsort(-scores, kind="stable")[:PARENTS]
            brood = schedules[best[rng.integers(len(best), size=BROOD) * rng.integers(2, size=BROOD)]]
            for schedule in [*brood, *brood[::2]]:
                place = rng.integers(1, len(schedule))
                start = min(max(round((schedule[place] + 2) * math.exp(rng.normal() / 2) - 2), 0), never)
                schedule[:place], schedule[place + 1 :] = (
                    np.minimum(schedule[:place], start),
                    np.maximum(schedule[place + 1 :], start),
                )
                schedule[place] = start
            schedules = np.vstack([schedules[best], brood])
            scores = np.append(scores[best], self.scores(self.planner.outlook(brood, rough=True)).max(1))
        return schedules[np.argsort(-scores, kind="stable")[:PARENTS]]

    def best(self, schedules: Array, *, rough: bool) -> tuple[Outlook, int, int]:
        """The outlook, which schedule is best, and after how many blocks it ends."""
        outlook = self.planner.outlook(schedules, rough=rough)
        scores = self.scores(outlook)
        if not scores.max() > 0:
            raise Obstacle(Cause.EMPTY, "the slopes of f vary too much for a disturbance of this size to die away")
        number, blocks = np.unravel_index(np.nanargmax(scores), scores.shape)
        return outlook, int(number), int(blocks)


def grid(setting: Setting, conditions: int, deepest: int | None, blocks: int = BLOCKS) -> tuple[int, int]:
    """The number of blocks and their length."""
    steps = math.ceil(2 * setting.size + TIME_CONSTANTS / setting.gap)
    steps = min(steps, limits.PULL_BACK if deepest is None else deepest, MOST_MARGINS // (2 * conditions))
    length = max(math.ceil(steps / blocks), 1)
    length -= length % 4 if length > 8 else 0  # so that a rough forecast can leap
    return steps // length, length


def tightened_core(
    setting: Setting, domains: Sequence[SlopeDomain], goal: float, deepest: int | None, least: float = 0
) -> Core:
    """Design on sampled slopes, prove those of the chosen domains, and tune again. Raises `Obstacle`."""
    domains, work = list(domains), setting.sample.work
    for _ in range(ATTEMPTS):
        if not domains:
            break
        time = grid(setting, len(setting.limits) + len(domains[-1].cuts), deepest)
        forecast = _Forecast(planner := Planner(setting, domains, *time), goal)
        cost = (
            BROOD * time[0] * time[1] / planner.leap() * len(setting.half) * setting.size**2 * planner.bounds.shape[1]
        )
        generations = int(min(GENERATIONS, OPERATIONS / max(cost, 1)) * work.effort)
        outlook, number, blocks = forecast.best(forecast.improved(forecast.first_schedules(), generations), rough=True)
        if (share := forecast.scores(outlook).max()) < least:
            raise TooSmall(share)
        used = planner.used(outlook, number, blocks)
        chosen, proofs = accumulated([domains[place] for place in used]), list[SlopeBounds]()
        try:
            proofs.extend(domain.prove() for domain in chosen)
        except Obstacle:
            del domains[used[len(proofs)]]
            continue
        schedule = np.searchsorted(outlook.domains[number], used)[None]
        forecast = _Forecast(planner := Planner(setting, chosen, *time), goal)
        schedules = forecast.improved(np.vstack([schedule, forecast.first_schedules()]), generations // 2)
        try:
            outlook, number, blocks = forecast.best(schedules, rough=False)
        except Obstacle:  # the last domain barely contracted, and with its proved slopes it does not
            del domains[used[-1]]
            continue
        evidence = Slopes([proofs[place] for place in planner.used(outlook, number, blocks)])
        return Core(
            planner.description(outlook, number, blocks),
            evidence,
            "tightened pull-back" if blocks else "ellipsoid by its norm",
        )
    raise Obstacle(Cause.BUDGET, "the slopes of f were not bounded on any domain about the equilibrium")


class TightenedMethod(Method):
    cost = Cost.DEAR
    defers = 0.0  # of the goal: a design that holds less is proved only at the next depth, if no other core is near it

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        super().__init__(sample, aim)
        self.deepest = aim.max_depth
        self._deferred: tuple[list[SlopeDomain], float] | None = None
        if aim.max_rows is not None:  # cuts may add as many rows as the limits do
            steps = steps_within(sample.system, aim.max_rows) // 2
            self.deepest = steps if self.deepest is None else min(self.deepest, steps)

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample = self.sample
        if self._deferred:
            (domains, share), self._deferred = self._deferred, None
            if not target.secured(NEAR * share):
                yield from self._designed(domains[0].setting, domains, target, 0)
        # A core of depth 0 that reaches the goal has ended the search by depth 1.
        if target.depth != (self.deepest != 0) or not (setting := setting_of(sample)):
            return
        if self.aim.max_depth is not None or not target.secured(self._unbeatable(target.goal)):
            yield from self._designed(setting, [], target, self.defers * target.goal)

    def _designed(
        self, setting: Setting, domains: list[SlopeDomain], target: DepthTarget, least: float
    ) -> Iterator[Candidate]:
        self.sample.work.progress("designing a tightened pull-back")
        try:
            with np.errstate(all="ignore"):
                domains = domains or whole_ladder(setting)
                core = tightened_core(setting, domains, target.goal + SPARE, self.deepest, least)
        except (Obstacle, TooLarge) as failure:
            self.sample.work.progress(f"not proved: {failure}")
            self._deferred = (domains, failure.share) if isinstance(failure, TooSmall) else None
        else:
            yield ProvedCandidate(self.sample.system, core, PREMIUM)

    def _unbeatable(self, goal: float) -> float:
        """A share that no tightened set is likely to pass by enough."""
        hope: float = robust_share(self.sample) ** (PLANAR_LOSS if len(self.sample.scale) <= 2 else 1)
        return (1 - PREMIUM) * hope if hope < goal else NEARLY * goal


def setting_of(sample: MaximalSetSample) -> Setting | None:
    """None unless a stable equilibrium within X is disturbed."""
    attractor = sample.attractor
    if not sample.system.disturbances or not sample.count or not attractor:
        return None
    return None if attractor.faces or len(attractor.ellipsoids) > 1 else Setting(sample, attractor)
