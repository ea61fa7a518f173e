"""Decides A1 to A4. A proof is a claim for the checker; a refutation is confirmed here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.dynamics.equilibria import find_equilibria, hinted_equilibrium
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.problem.numbers import write_number
from certify.problem.quadratic import Quadratic, as_quadratic
from certify.proving.assumptions import (
    DecayClaim,
    EquilibriumClaim,
    InteriorClaim,
    LipschitzClaim,
    ReachableClaim,
    ReachableSet,
    SetOfClaim,
    TubeDecayClaim,
)
from certify.proving.evidence import Evidence
from certify.proving.undisturbed import Dynamics
from certify.proving.verdict import Open, Proved, Refuted, Verdict
from certify.search.assumptions import images, lipschitz, orbits, refutations
from certify.search.assumptions.direct import FEW_STATES, Direct, follow_directly
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.kl_constants import Settling, Surroundings
from certify.search.assumptions.reachable import Chain
from certify.search.assumptions.tubes import by_tubes
from certify.sets.convex import ConvexSet
from certify.sets.points import decimals
from certify.sets.simplex import Empty

NAMES = ("A1", "A2", "A3", "A4")
EXTRA_STEPS = 40  # in search of an invariant R̄_k, once A3 and A4 no longer need one
CLOSED_BUDGET = Budget(1e6)  # for showing that the limits are defined
SEEDS, SPIKE_SEEDS = 200, 60  # for Newton's method: all over X, and at many scales about the steepest point
HORIZONS, TIME_CONSTANTS = (300, 3_000), 20  # orbits are simulated for so many time constants, within these steps
LAST_STEPS, NEAR = 50, 1e-2  # an orbit has returned if so many are in X, and converged within this share of X
UNKNOWN_RATE = 0.95  # a chain with no equilibrium to go by takes orbits to be slow


@dataclass
class Claims:
    """Each comes after those that it may rest on. `invariant` is a main claim, as its own certificate has it."""

    lipschitz: LipschitzClaim | None = None
    invariant: Mapping[str, Any] | None = None
    equilibrium: EquilibriumClaim | None = None
    reachable: ReachableClaim | None = None
    interior: InteriorClaim | None = None
    decay: DecayClaim | None = None
    tube_decay: TubeDecayClaim | None = None


class Simulation(NamedTuple):
    """Of sampled points of X. Unlike `dynamics.orbits.fates`, it follows an orbit beyond X, as A3 does."""

    starts: Array
    stays: Array  # the orbit never leaves X
    converges: Array  # to the equilibrium
    lost: Array  # it neither converges nor ends in X
    ends: Array


class AssumptionSearch:
    """`find_set` gives a main claim, or raises `Undecided`."""

    hull: Hull

    def __init__(self, dynamics: Dynamics, find_set: Callable[[], Mapping[str, Any]]) -> None:
        self.dynamics, self.find_set, self.claims, simulator = dynamics, find_set, Claims(), dynamics.simulator
        hinted = hinted_equilibrium(simulator) if dynamics.system.equilibrium_hint else None
        self.equilibria = [*([hinted] if hinted else []), *find_equilibria(simulator, np.random.default_rng(0))]
        self.verdicts: dict[str, Verdict[Evidence]] = {}
        self.contraction: Surroundings | None = None
        self.reachable: list[ConvexSet] = []  # the sets of the claim, unless they are confined
        self._seeds = [each.point[:, None] for each in self.equilibria]

    def run(self) -> None:
        stages = {
            "bounding the slope of f": self._lipschitz,
            "seeking a stable equilibrium": self._local,
            "seeking counterexamples": self._counterexamples,
            "following the reachable sets": self._global,
        }
        try:
            self.hull = Hull(self.dynamics)
            for message, stage in stages.items():
                self.dynamics.work.tick()
                self.dynamics.work.progress(message)
                stage()
            if "A2" not in self.verdicts:
                self.dynamics.work.progress("seeking any invariant set")
                self._any_invariant_set()
        except Empty:
            self._settle(["A1"], Open(lipschitz.EMPTY))
            self._empty_at(0)
        except (OutOfTime, TooLarge) as obstacle:
            self._settle(NAMES, Open.at(obstacle))

    def _settle(self, names: Sequence[str], verdict: Verdict[Evidence] | None) -> None:
        """The first word on an assumption stands."""
        if verdict:
            self.verdicts = dict.fromkeys(names, verdict) | self.verdicts

    def _lipschitz(self) -> None:
        try:
            slope = lipschitz.find_constant(self.hull)
        except Undecided as obstacle:
            return self._settle(["A1"], Open.at(obstacle))
        if isinstance(slope, Refuted):
            return self._settle(["A1", "A3"] if isinstance(slope, refutations.Undefined) else ["A1"], slope)
        self.claims.lipschitz = lipschitz.claim(self.hull, slope)
        # An equilibrium may hide in a spike, where no other start would find it.
        reach = self.hull.region.scale[:, None] * 10 ** self.dynamics.rng.uniform(-9, -2, SPIKE_SEEDS)
        self._seeds.append(slope.steepest[:, None] + reach * self.dynamics.rng.normal(size=reach.shape))
        how = "by the vertices of X"
        if slope.leaves:
            leaves = f"{slope.leaves:,} {'leaf' if slope.leaves == 1 else 'leaves'}"
            how = f"by a cover of {leaves}; the steepest slope met is about {slope.sampled:.6g}"
        return self._settle(["A1"], Proved(f"L_f ≤ {write_number(slope.bound)}, {how}", self.claims.lipschitz))

    def _local(self) -> None:
        """A stable equilibrium in the interior of X gives A2 its invariant set."""
        self._settle(["A2"], refutations.not_compact(self.hull))
        for name, low, high, first, last in self.dynamics.system.states:
            if low == high is not None:
                self._settle(["A2", "A3"], Refuted(f"X has no interior, since {name} lies in [{first}, {last}]"))
        for each in self.equilibria:
            if each.rate < 1 and self.dynamics.in_limits(each.point[:, None])[0]:
                contraction = Surroundings(self.dynamics, each, self.hull.region.scale)
                if claim := contraction.claim():
                    self.contraction, self.claims.equilibrium = contraction, claim
                    what = f"a ball about the stable equilibrium near {self.dynamics.place(claim.centre)}"
                    self._prove_interior(SetOfClaim("equilibrium"), what)
                    break

    def _prove_interior(self, source: SetOfClaim | ReachableSet, what: str) -> None:
        dynamics, region = self.dynamics, self.hull.region
        if "A2" in self.verdicts:
            return None
        if not region.bounded.all():
            name = dynamics.system.state_names[region.bounded.argmin()]
            return self._settle(["A2"], Open(f"no bounds on {name} were found; give some under [states]"))
        try:
            closed = images.prove_nonpositive(dynamics, region, [], dynamics.continuity_guards, CLOSED_BUDGET)
        except NotCovered as obstacle:
            place = dynamics.place(obstacle.centres()[:, 0])
            fault = "be undefined" if dynamics.continuity_guards == dynamics.limit_guards else "jump or be undefined"
            return self._settle(["A2"], Open(f"X may not be closed: a limit may {fault} near {place}"))
        assert closed
        self.claims.interior = InteriorClaim(self.hull.evidence, closed.tree, source)
        return self._settle(["A2"], Proved(f"X is compact, and {what} is invariant", self.claims.interior))

    def _counterexamples(self) -> None:
        hull, samples = self.hull, self.hull.region.samples
        if refuted := orbits.expanding_affine(hull):
            self._settle(["A2", "A3"], refuted)
            self._settle(["A4"], orbits.affine_equilibrium(self.dynamics))
        if not self.contraction and (step := orbits.empty_step(hull)) is not None:
            self._empty_at(step)
        for each in self.equilibria:
            self._settle(["A3"], refutations.equilibrium_on_edge(hull, each.point))
        seeds = np.hstack([*self._seeds, samples[:, :: 1 + samples.shape[1] // SEEDS]])
        self._settle(["A4"], orbits.unstable_cycle(hull, seeds))

    def _empty_at(self, step: int) -> None:
        reason = f"every orbit leaves X within {step} step{'s' * (step > 1)}" if step else "X is empty"
        self._settle(["A2", "A3"], Refuted(reason))
        self._settle(["A4"], Open(f"O_{step} is empty, so it would hold of no points"))

    def _simulate(self) -> Simulation:
        points = starts = self.hull.inside[:, ::3]
        steps = int(np.clip(TIME_CONSTANTS / (1 - self.contraction.rate) if self.contraction else 0, *HORIZONS))
        stays, returns = np.ones((2, starts.shape[1]), bool)
        for step in range(steps):
            self.dynamics.work.tick()
            points, allowed = self.dynamics.simulator.advance(points)
            stays &= allowed
            returns &= allowed | (step < steps - LAST_STEPS)
        centre = self.contraction.point if self.contraction else np.nan
        near = np.all(abs(points.T - centre) < NEAR * self.hull.region.scale, axis=1)
        return Simulation(starts, stays, near, ~returns & ~near, points)

    def _global(self) -> None:
        """A3 and A4, and the sets R̄_k."""
        quadratic, seen, obstacle = self.dynamics.quadratic, self._simulate(), None
        if "A3" not in self.verdicts and seen.lost.any():
            self._settle(["A3"], orbits.lost_orbit(self.hull, seen.starts[:, seen.lost]))
        affine = bool(self.contraction and quadratic and not quadratic.products)
        if affine or (seen.starts.size and not seen.lost.any()):
            obstacle = self._follow(self.verdicts.keys().isdisjoint(["A3", "A4"]) and (affine or all(seen.converges)))
        self._settle(["A3"], Open(self._why_not(seen, np.ones_like(seen.stays), obstacle)))
        # The claim has room for one chain, and one with an invariant set is worth more.
        if "A4" not in self.verdicts and not self.claims.reachable and seen.converges[seen.stays].all():
            obstacle = self._follow_directly(confined=True)
        self._settle(["A4"], Open(self._why_not(seen, seen.stays, obstacle)))

    def _why_not(self, seen: Simulation, among: Array, obstacle: str | None) -> str:
        place = self.dynamics.place
        if (lost := among & seen.lost).any():
            start = place(seen.starts[:, lost.argmax()])
            return f"it seems false, as in simulation the orbit from {start} does not settle in X; that was not proved"
        if isinstance(self.verdicts.get("A4"), Refuted):
            return "X holds an unstable orbit, so no single equilibrium attracts all of X; no larger set was tried"
        if not self.contraction:
            if not (first := next((each for each in self.equilibria if each.admissible), None)):
                return "the proof needs a stable equilibrium inside X, and none was found"
            fault = "may be on the edge of X" if first.stable else f"has an eigenvalue of size about {first.rate:.6g}"
            needs = "the proof needs an equilibrium inside X at which f contracts"
            return f"{needs}, and the one near {place(first.point)} {fault}"
        if (astray := among & ~seen.converges).any():
            start, end = place(seen.starts[:, astray.argmax()]), place(seen.ends[:, astray.argmax()])
            return f"in simulation the orbit from {start} is near {end} in the end, and not at the equilibrium"
        which = "every sampled orbit" if among.all() else "every sampled orbit that stays in X"
        return f"{which} converges, but {obstacle or 'no set was found on which f contracts'}"

    def _follow(self, settles: bool) -> str | None:
        """Try each kind of chain. Returns what stood in the way of A3 and A4, if anything."""
        dynamics, region, claims = self.dynamics, self.hull.region, self.claims
        ways: list[tuple[Quadratic | None, bool]] = [(None, False)]
        small = dynamics.size <= images.MOST_HULL_STATES and not region.curved and region.vertices is not None
        if dynamics.quadratic and small:
            centre = self.contraction.centre if self.contraction else decimals(region.middle, 1e-3 * region.scale)
            quadratic = as_quadratic(dynamics.graph, dynamics.successor, centre)
            ways = [(quadratic, True), (quadratic, False), *ways]
        for way, faithful in ways:
            obstacle = self._try_chain(settles, way, faithful)
            if claims.reachable and claims.reachable.invariant and (not settles or claims.decay):
                break
        if settles and not claims.decay and region.bounded.all():
            if dynamics.size <= FEW_STATES:  # boxes may also lead to an invariant R̄_k, and tubes do not
                self._follow_directly(confined=False)
            return None if claims.decay else self._follow_tubes()
        return obstacle

    def _follow_tubes(self) -> str | None:
        if not self.contraction:
            return None
        self.dynamics.work.progress("following tubes from all of X")
        try:
            self.claims.tube_decay = by_tubes(self.hull, self.contraction)
        except OutOfTime:
            raise
        except Undecided as obstacle:
            return str(obstacle)
        self._conclude(self.claims.tube_decay, "X")
        return None

    def _follow_directly(self, *, confined: bool) -> str | None:
        if not self.contraction or not self.hull.region.bounded.all():
            return "no bounded R̄_0 was found"
        try:
            direct = follow_directly(self.hull, self.contraction.point, self.contraction.landing, confined=confined)
        except OutOfTime:
            raise
        except Undecided as obstacle:
            return str(obstacle)
        return self._try_chain(True, direct)

    def _try_chain(self, settles: bool, way: Quadratic | Direct | None, faithful: bool = False) -> str | None:
        """A chain is kept if it proves more than the one before: decay counts most, then an invariant set."""
        local, kept = self.contraction, self.claims.reachable
        rate, directions = (local.rate, local.norms[-1].matrix) if local else (UNKNOWN_RATE, np.eye(self.dynamics.size))
        chain = Chain(self.hull, rate, directions, way, faithful)
        decay, obstacle = _walk(chain, Settling(chain, local) if local and settles else None)
        if decay and chain.invariant and chain.invariant.step > decay.steps:
            chain.invariant = None
        if (bool(decay), bool(chain.invariant)) > (bool(self.claims.decay), bool(kept and kept.invariant)):
            self._record(chain, decay)
        return obstacle

    def _record(self, chain: Chain, decay: DecayClaim | None) -> None:
        steps = decay.steps if decay else chain.invariant.step if chain.invariant else 0
        self.claims.reachable, self.claims.decay = chain.claim(steps), decay
        self.reachable = [] if chain.confined else chain.sets[: steps + 1]
        if chain.invariant and not self.contraction:
            chosen = chain.sets[steps]
            self._prove_interior(ReachableSet(decimals(chosen.samples.mean(1), 1e-9 * chosen.scale)), f"R̄_{steps}")
        if decay:
            self._conclude(decay, f"O_{chain.direct.sets}" if chain.direct and chain.confined else "X")

    def _conclude(self, decay: DecayClaim | TubeDecayClaim, where: str) -> None:
        if decay.overshoot:
            beta = f"{write_number(decay.overshoot)}·{write_number(decay.rate)}^t·s"
            self.verdicts["A3"] = Proved(f"every orbit from X tends to the equilibrium, with β(s, t) = {beta}", decay)
        self.verdicts["A4"] = Proved(f"c(s) = {write_number(decay.spread)}·s on {where}", decay)

    def _any_invariant_set(self) -> None:
        try:
            claim = self.find_set()
        except Undecided as obstacle:
            return self._settle(["A2"], Open(f"no invariant set was found: {obstacle}"))
        if not all(Fraction(each) > 0 for each in claim["witness"]["radius"]):
            return self._settle(["A2"], Open("the invariant set that was found may have no interior"))
        self._prove_interior(SetOfClaim("invariant"), "the set S that `certify run` finds")
        self.claims.invariant = claim if self.claims.interior else None
        return None


def _walk(chain: Chain, settling: Settling | None) -> tuple[DecayClaim | None, str | None]:
    """Extend the chain until it has an invariant set and, with `settling`, a final one."""
    early: DecayClaim | None = None  # a final set that came before any invariant one
    try:
        while True:
            if settling and chain.invariant:
                if decay := settling.on_last_set(chain.invariant.step) or settling.on_space():
                    return decay, None
            elif chain.invariant:
                return None, None
            elif settling and not early:
                early = (None if chain.steps else settling.on_space()) or settling.on_ball()
            if early and (chain.confined or chain.steps >= early.steps + EXTRA_STEPS):
                return early, None
            chain.extend()
    except Undecided as obstacle:
        if isinstance(obstacle, OutOfTime) and not (early or chain.invariant):
            raise
        return early, str(obstacle)
