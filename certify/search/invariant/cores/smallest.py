"""The error set of tube MPC: an invariant set that is barely wider than the disturbances make it.

The minimal invariant set has no finite description. So this fixes its width along some directions, among them each
state and each limit's normal, and finds an invariant set within those cuts.
"""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import combinations

import numpy as np

from certify.arithmetic.decimals import amount_text, rounded_up
from certify.arithmetic.floats import Array
from certify.checker.kinds.tightening import MOST_CONDITIONS
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.basis import iterates
from certify.lifting.domain import Domain
from certify.lifting.mismatch import prove_adaptively
from certify.problem.errors import TooLarge, Undecided
from certify.problem.graph import ONE
from certify.problem.observables import Row
from certify.proving.evidence import Slopes
from certify.search.aim import Aim
from certify.search.invariant.candidates import Core, proof_budget
from certify.search.invariant.cores.corners import corner_core, corner_loops
from certify.search.invariant.cores.ellipsoid import MARGINS, MOST_STATES, EllipsoidCandidate
from certify.search.invariant.cores.lifted.core import lifted_core
from certify.search.invariant.cores.lifted.limit_rows import LimitRows, nonlinear_limits
from certify.search.invariant.cores.robust_shape import robust_ellipsoid
from certify.search.invariant.cores.tightened.method import grid, setting_of
from certify.search.invariant.cores.tightened.schedules import Planner, accumulated
from certify.search.invariant.cores.tightened.slope_domains import Setting, SlopeDomain, ladder
from certify.search.invariant.length import require_short
from certify.sets.frame import Frame, dense
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import decimals
from certify.sets.polytope import direction

EXCESSES = (1.005, 1.05)  # times the minimal set's width. A polytope's rows go with the logarithm of the excess
WIDENINGS = (1.02, 1.06, 1.15, 1.3, 1.6, 2.2, 3.5, 6.0)  # the same, where the coefficients vary too
MOST_ROWS = 1500
THINNEST = 1e-3  # of the set's size: its width along a direction that no disturbance reaches
SLANTS = {2: (1, 3, 1 / 3), 3: (1,)}  # by the number of states: further directions in each plane, for a small volume
BLOCKS = 400
ROOM = 1.03  # times what the tightening takes of each cut; the ellipsoid needs the rest
ROUNDS = 15
WRITTEN = 1.0001  # times an ellipsoid's reach, which its short decimals move a little


class Smallest:
    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        if not (setting := setting_of(sample)):
            raise Undecided("the smallest set lies about a stable equilibrium strictly inside X, and none was found")
        self.setting, self.aim = setting, aim
        self.directions = _directions(setting)
        self._matrix = dense(self.directions, setting.size)
        duals = np.linalg.norm(self._matrix @ setting.inverse, axis=1)
        self.reach = setting.reach(self._matrix)
        self._round = duals * ((self.reach / duals).max() or THINNEST)  # the widths of a ball that holds it
        self._rooms = np.maximum(self.reach, THINNEST * self._round)
        self._proved = self._rooms
        depth = "" if aim.max_depth is None else f" within the depth of {aim.max_depth}"
        self._refusal = (
            f"no small set was proved{depth}: the disturbances reach a limit, or states at which the slopes of f "
            "differ too much from those at the equilibrium. Without --smallest, a larger set may be proved"
        )

    def cores(self) -> Iterator[Core]:
        """Those of `_proved_cores` that --max-rows allows."""
        for core in self._proved_cores():
            try:
                if self.aim.max_rows is not None:
                    require_short(self.setting.system, core.description, self.aim.max_rows)
                yield core
            except Obstacle as failure:
                self._refusal = f"no small set is short enough: of the last one, {failure}"
        raise Undecided(self._refusal)

    def _proved_cores(self) -> Iterator[Core]:
        """Polytopes first, since a controller can use them as they are."""
        sample, system = self.setting.sample, self.setting.system
        basis = iterates(system, 0)
        for excess in EXCESSES if not basis.fitted and not nonlinear_limits(system) else ():
            with suppress(Obstacle):
                limits = LimitRows(basis)
                rows = [*filter(None, limits.rows(0)), *self._cuts(excess * self._rooms)]
                domain, model = Domain(basis, rows, self._frame(), sample.simulator), list(filter(None, basis.exact))
                mismatch = prove_adaptively(domain, model, np.zeros(basis.size), proof_budget(system), sample.work)
                yield lifted_core(sample, limits, domain, model, mismatch, MOST_ROWS)._replace(mismatch=None)
        if corners := corner_loops(system):
            for excess in WIDENINGS:
                with suppress(Obstacle):
                    yield corner_core(sample, corners, self._frame(), self._cuts(excess * self._rooms))
        if (conditions := len(system.limits) + len(self.directions)) > MOST_CONDITIONS:
            self._refusal = (
                f"no small set was proved: the {len(system.limits):,} limits and a cut along each direction make "
                f"{conditions:,} conditions, more than the limit of {MOST_CONDITIONS:,} for a tightened set. "
                "Leave out the constraints that lie far from the equilibrium"
            )
        else:
            try:
                with suppress(Obstacle):
                    yield self._tightened()
            except TooLarge as failure:
                self._refusal = f"no small set was proved, since its description would be too large: {failure}"
        yield from self._ellipsoids()

    def _ellipsoids(self) -> Iterator[Core]:
        """Where the slopes vary too much. An ellipsoid is wider, but its cover follows f itself."""
        sample = self.setting.sample
        for margin in MARGINS if self.setting.size <= MOST_STATES else ():
            with np.errstate(all="ignore"):
                shape = sample.attractor and robust_ellipsoid(sample, sample.attractor, margin, smallest=True)
            if shape:
                self._proved = WRITTEN * (
                    self._matrix @ (shape.centre - self.setting.point) + shape.reach(self._matrix)
                )
                with suppress(Obstacle, TooLarge):
                    yield EllipsoidCandidate(sample, shape).prove()

    def _cuts(self, rooms: Array) -> list[Row]:
        self._proved = rooms
        return [self.setting.cut(terms, room) for terms, room in zip(self.directions, rooms.tolist(), strict=True)]

    def _frame(self) -> Frame:
        return Frame(self.setting.point, self._rooms[: 2 * self.setting.size : 2])

    @np.errstate(all="ignore")
    def _tightened(self) -> Core:
        """Wider cuts let the slopes vary more, which asks for wider cuts. That settles if the disturbance is small."""
        setting, rooms, size = self.setting, ROOM * self._rooms, self.setting.size
        proving = False
        for _ in range(ROUNDS):
            cuts = self._cuts(rooms)
            inner = ladder(setting, rooms[: 2 * size : 2], rooms[1 : 2 * size : 2], cuts)[-1:]
            domains = accumulated([SlopeDomain(setting, cuts), *inner])
            if not all(domain.defined for domain in domains):
                raise Obstacle(Cause.UNDEFINED, "f or its slope is undefined within the reach of the disturbances")
            proofs = [domain.prove() for domain in domains] if proving else []
            planner = Planner(
                setting, domains, *grid(setting, len(setting.limits) + 2 * len(cuts), self.aim.max_depth, BLOCKS)
            )
            outlook = planner.outlook(np.array([[0, planner.blocks + 1][: len(domains)]]), rough=not proving)
            if proving and outlook.radius.any():
                blocks = int(np.argmax(outlook.radius[0] > 0))
                evidence = Slopes([proofs[place] for place in planner.used(outlook, 0, blocks)])
                return Core(planner.description(outlook, 0, blocks), evidence, "tightened pull-back")
            taken = planner.length * outlook.growth[0].sum(0)[[planner.place(cut) for cut in cuts]]
            if not (taken < WIDENINGS[-1] ** 2 * self._round).all():
                break
            wider = ROOM * np.maximum(taken, rooms if proving else 0)
            rooms, proving = (
                (rooms, True) if not proving and outlook.radius.any() else (np.maximum(wider, rooms), proving)
            )
        raise Obstacle(Cause.UNSETTLED, "the cuts did not settle")

    def notes(self) -> dict[str, str]:
        """About the last core."""
        setting, size = self.setting, self.setting.size
        widths = np.maximum(self._proved[: 2 * size : 2], self._proved[1 : 2 * size : 2])
        pairs = zip(setting.system.state_names, widths, strict=True)
        notes = {"half widths": ", ".join(f"{name} ± {amount_text(rounded_up(width))}" for name, width in pairs)}
        keys, margins = [direction(Row(terms, ONE))[0] for terms in self.directions], []
        for limit, row in zip(setting.system.limits, setting.limits, strict=True):
            if row and row.terms and limit.name not in setting.system.state_names:
                key, scale = direction(row)
                margins.append(f"{limit} by {amount_text(rounded_up(scale * Fraction(self._proved[keys.index(key)])))}")
        if margins:
            notes["tighten"] = ", ".join(margins)
        if (reached := self.reach == self._rooms).any():
            excess = amount_text(rounded_up((self._proved[reached] / self.reach[reached]).max()))
            notes["width"] = (
                f"at most {excess} times that of the linearised loop's minimal set, along the states and limits"
            )
        return notes


def _directions(setting: Setting) -> list[dict[int, Fraction]]:
    """Each state downward and upward, in order, and then the others. The first weight of each is ±1."""
    axes = np.eye(setting.size)
    reach = np.maximum(setting.reach(axes), 1e-300)
    forms = [{index: ONE} for index in range(setting.size)] + [row.terms for row in setting.limits if row and row.terms]
    for i, j in combinations(range(setting.size), 2):
        for slant in (
            SLANTS.get(setting.size, ())
            if THINNEST < reach[i] * setting.duals[j] / (reach[j] * setting.duals[i]) < 1 / THINNEST
            else ()
        ):
            ratio = slant * reach[i] / reach[j]
            [weight] = decimals(np.array([ratio]), np.array([ratio / 100]))
            forms += [{i: ONE, j: weight}, {i: ONE, j: -weight}]
    signed = ({index: sign * weight for index, weight in form.items()} for form in forms for sign in (-1, 1))
    return [dict(key) for key in dict.fromkeys(direction(Row(terms, ONE))[0] for terms in signed)]
