"""Decides A1 to A4. A proof is a claim for the checker; a refutation is confirmed here."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.problem.numbers import write_number
from certify.problem.quadratic import as_quadratic
from certify.search.assumptions import images, lipschitz, orbits, witnesses
from certify.search.assumptions.branching import Unbounded
from certify.search.assumptions.direct import follow_directly
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.kl_constants import Attractor, Decay, Settling, find_attractor, landing
from certify.search.assumptions.reachable import Chain
from certify.search.assumptions.regions import Region
from certify.search.assumptions.setting import Claims, Setting, as_floats, decimals

NAMES = ("A1", "A2", "A3", "A4")
EXTRA_STEPS = 40  # in search of an invariant R̄_k, once A3 and A4 no longer need one


class Finding(NamedTuple):
    verdict: Literal["proved", "refuted", "undecided"]
    reason: str


class Fates(NamedTuple):
    """What simulation says of sampled points of X."""

    starts: Array
    stays: Array  # the orbit never leaves X
    returns: Array  # its last steps are in X
    converges: Array  # to the attractor
    ends: Array


class AssumptionSearch:
    """`equilibria` are those that Newton's method finds. `find_set` gives a main claim, or raises `Undecided`."""

    def __init__(self, setting: Setting, equilibria: Sequence[Array], find_set: Callable[[], dict[str, Any]]) -> None:
        self.setting, self.equilibria, self.find_set = setting, equilibria, find_set
        self.hull = Hull(setting)
        self.region = self.hull.region
        self.findings: dict[str, Finding] = {}
        self.claims: Claims = {}
        self.attractor: Attractor | None = None
        self.reachable: list[Region] = []  # the sets of the claim, unless they are confined
        self._seeds = [self.region.samples[:, :: 1 + self.region.samples.shape[1] // 200]]

    def run(self) -> None:
        stages = {
            "bounding the slope of f": self._lipschitz,
            "seeking a stable equilibrium": self._local,
            "seeking counterexamples": self._counterexamples,
            "following the reachable sets": self._global,
        }
        try:
            for message, stage in stages.items():
                self.setting.work.tick()
                self.setting.work.progress(message)
                stage()
            if "A2" not in self.findings:
                self.setting.work.progress("seeking any invariant set")
                self._any_invariant_set()
        except (OutOfTime, TooLarge) as obstacle:
            self._settle(NAMES, "undecided", str(obstacle))

    def _settle(self, names: Sequence[str], verdict: Literal["proved", "refuted", "undecided"], reason: str) -> None:
        """The first word on an assumption stands."""
        for name in names:
            self.findings.setdefault(name, Finding(verdict, reason))

    def _lipschitz(self) -> None:
        try:
            slope = lipschitz.find_constant(self.hull)
        except Undecided as obstacle:
            return self._settle(["A1"], "undecided", str(obstacle))
        if isinstance(slope, witnesses.Refuted):
            return self._settle(["A1", "A3"] if slope.undefined else ["A1"], "refuted", slope.reason)
        self.claims["lipschitz"] = lipschitz.claim(self.hull, slope)
        # An equilibrium may hide in a spike, where no other start would find it.
        reach = self.region.scale[:, None] * 10 ** self.setting.rng.uniform(-9, -2, 60)
        self._seeds.append(slope.steepest[:, None] + reach * self.setting.rng.normal(size=reach.shape))
        how = "by the vertices of X"
        if slope.leaves:
            leaves = f"{slope.leaves:,} {'leaf' if slope.leaves == 1 else 'leaves'}"
            how = f"by a cover of {leaves}; the steepest slope met is {slope.sampled:.6g}"
        return self._settle(["A1"], "proved", f"L_f ≤ {write_number(slope.bound)}, {how}")

    def _local(self) -> None:
        """A stable equilibrium in the interior of X gives A2 its invariant set."""
        for ray in witnesses.rays(self.region):
            self._settle(["A2"], "refuted", f"X is not compact: it holds the ray {ray.text}")
            break
        for name, low, high in self._flat_states():
            reason = f"X has no interior, since {name} lies in [{low}, {high}]"
            self._settle(["A2", "A3"], "refuted", reason)
        for point in self.equilibria:
            if self.setting.in_limits(point[:, None])[0]:
                self.attractor = self.attractor or find_attractor(self.setting, point, self.region.scale)
        if self.attractor:
            self.claims["equilibrium"] = self.attractor.claim
            place = self.setting.place(self.attractor.centre)
            self._prove_interior({"claim": "equilibrium"}, f"a ball about the stable equilibrium near {place}")

    def _flat_states(self) -> list[tuple[str, str, str]]:
        states = self.setting.system.states
        return [(each.name, each.low_text, each.high_text) for each in states if each.low == each.high is not None]

    def _prove_interior(self, source: dict[str, Any], what: str) -> None:
        if "A2" in self.findings:
            return None
        if not self.region.bounded.all():
            name = self.setting.system.state_names[self.region.bounded.argmin()]
            return self._settle(["A2"], "undecided", f"no bounds on {name} were found; give some under [states]")
        try:
            closed = images.prove_nonpositive(self.region, [], self.setting.limit_guards, 1e6)
        except Unbounded as obstacle:
            place = self.setting.place(obstacle.point)
            return self._settle(["A2"], "undecided", f"X may not be closed: a limit may be undefined near {place}")
        assert closed
        self.claims["interior"] = {"hull": self.hull.written(), "closed": closed["tree"], "set": source}
        return self._settle(["A2"], "proved", f"X is compact, and {what} is invariant")

    def _counterexamples(self) -> None:
        setting, region = self.setting, self.region
        if orbits.is_expanding_affine(region):
            reason = "f is affine with an eigenvalue outside the unit circle, so almost every orbit is unbounded"
            self._settle(["A2", "A3"], "refuted", reason)
            if point := orbits.affine_equilibrium(setting):
                reason = f"the unstable equilibrium at {setting.place(point)} lies in the interior of every O_k"
                self._settle(["A4"], "refuted", reason)
        if not self.attractor and (step := orbits.empty_step(region)) is not None and self.hull.is_proved():
            reason = f"every orbit leaves X within {step} step{'s' * (step > 1)}" if step else "X is empty"
            self._settle(["A2", "A3"], "refuted", reason)
            self._settle(["A4"], "undecided", f"O_{step} is empty, so it would hold of no points")
        for near in self.equilibria:
            if point := witnesses.equilibrium_on_edge(region, near):
                reason = f"the equilibrium at {setting.place(point)} stays on the edge of X for ever"
                self._settle(["A3"], "refuted", reason)
        seeds = np.hstack([*self._seeds, *(point[:, None] for point in self.equilibria)])
        if cycle := orbits.unstable_cycle(region, seeds):
            what = "equilibrium" if cycle.period == 1 else f"orbit of period {cycle.period}"
            reason = f"an unstable {what} near {setting.place(cycle.point)} lies in the interior of every O_k"
            self._settle(["A4"], "refuted", reason)

    def _simulate(self) -> Fates:
        setting, attractor = self.setting, self.attractor
        points = starts = self.region.samples[:, setting.in_limits(self.region.samples)][:, ::3]
        steps = int(np.clip(20 / (1 - attractor.rate), 300, 3_000)) if attractor else 300
        stays, returns = np.ones((2, starts.shape[1]), bool)
        for step in range(steps):
            setting.work.tick()
            points, allowed = setting.simulator.advance(points)
            stays &= allowed
            returns &= allowed | (step < steps - 50)
        centre = as_floats(attractor.centre)[:, None] if attractor else np.nan
        near = np.all(abs(points - centre) < 1e-2 * self.region.scale[:, None], axis=0)
        return Fates(starts, stays, returns, near, points)

    def _global(self) -> None:
        """A3 and A4, and the sets R̄_k."""
        setting, fates = self.setting, self._simulate()
        lost = fates.starts[:, ~fates.returns & ~fates.converges]
        if "A3" not in self.findings and lost.size and (reason := orbits.lost_orbit(self.region, lost)):
            self._settle(["A3"], "refuted", reason)
        affine = self.attractor and setting.quadratic and not setting.quadratic.products
        obstacle = None
        if affine or (fates.starts.size and (fates.returns | fates.converges).all()):
            settles = self.findings.keys().isdisjoint(["A3", "A4"]) and bool(affine or fates.converges.all())
            obstacle = self._follow(settles=settles)
        self._settle(["A3"], "undecided", self._why_not(fates, np.ones_like(fates.stays), obstacle))
        # The claim has room for one chain, and one with an invariant set is worth more.
        if "A4" not in self.findings and "reachable" not in self.claims and fates.converges[fates.stays].all():
            obstacle = self._follow_directly(confined=True) if self.attractor else None
        self._settle(["A4"], "undecided", self._why_not(fates, fates.stays, obstacle))

    def _why_not(self, fates: Fates, among: Array, obstacle: str | None) -> str:
        place = self.setting.place
        if (lost := among & ~fates.returns & ~fates.converges).any():
            start = place(fates.starts[:, lost.argmax()])
            return f"it seems false, as in simulation the orbit from {start} does not settle in X; that was not proved"
        if "A4" in self.findings and self.findings["A4"].verdict == "refuted":
            return "X holds an unstable orbit, so no single equilibrium attracts all of X; no larger set was tried"
        if not self.attractor:
            return self._why_no_attractor()
        if (astray := among & ~fates.converges).any():
            start, end = place(fates.starts[:, astray.argmax()]), place(fates.ends[:, astray.argmax()], 3)
            return f"in simulation the orbit from {start} is near {end} in the end, and not at the equilibrium"
        which = "every sampled orbit" if among.all() else "every sampled orbit that stays in X"
        return f"{which} converges, but {obstacle or 'no set was found on which f contracts'}"

    def _why_no_attractor(self) -> str:
        for point in self.equilibria:
            if (self.setting.simulator.excess(point[:, None]) <= 1e-12).all():
                rate = abs(np.linalg.eigvals(np.nan_to_num(self.setting.jacobians(point[:, None])[0]))).max()
                fault = f"has an eigenvalue of size {rate:.6g}" if rate > 1 - 1e-9 else "may be on the edge of X"
                return (
                    "the proof needs an equilibrium inside X at which f contracts, "
                    f"and the one near {self.setting.place(point)} {fault}"
                )
        return "the proof needs a stable equilibrium inside X, and none was found"

    def _follow(self, *, settles: bool) -> str | None:
        """Try each kind of chain. Returns what stood in the way of A3 and A4, if anything."""
        setting, attractor = self.setting, self.attractor
        kinds: list[dict[str, Any]] = [{}]
        if setting.quadratic and self.region.is_small_polytope and setting.size <= images.MOST_HULL_STATES:
            centre = attractor.centre if attractor else decimals(self.region.middle, 1e-3 * self.region.scale)
            quadratic = as_quadratic(setting.graph, setting.successor, centre)
            kinds = [{"quadratic": quadratic, "faithful": True}, {"quadratic": quadratic}, {}]
        for kind in kinds:
            obstacle = self._try_chain(settles, **kind)
            chain = self.claims.get("reachable")
            if chain and chain["invariant"] and (not settles or "decay" in self.claims):
                break
        if settles and "decay" not in self.claims and self.region.bounded.all():
            obstacle = self._follow_directly(confined=False)
        return obstacle

    def _follow_directly(self, *, confined: bool) -> str | None:
        assert self.attractor
        if not self.region.bounded.all():
            return "no bounded R̄_0 was found"
        try:
            centre = as_floats(self.attractor.centre)
            direct = follow_directly(self.region, centre, self._landing, confined=confined)
        except OutOfTime:
            raise
        except Undecided as obstacle:
            return str(obstacle)
        return self._try_chain(True, direct=direct)

    @cached_property
    def _landing(self) -> Array:
        assert self.attractor
        return landing(self.setting, self.attractor, self.region.scale)

    def _try_chain(self, settles: bool, **kind: Any) -> str | None:
        """A chain is kept if it proves more than the one before: decay counts most, then an invariant set."""
        attractor, size = self.attractor, self.setting.size
        rate, directions = (attractor.rate, attractor.norms[-1].matrix) if attractor else (0.95, np.eye(size))
        chain = Chain(self.hull, rate, directions, **kind)
        decay, obstacle = _walk(chain, Settling(chain, attractor) if attractor and settles else None)
        if decay and chain.invariant and chain.invariant["step"] > decay.steps:
            chain.invariant = None
        kept = "decay" in self.claims, bool(self.claims.get("reachable", {}).get("invariant"))
        if (bool(decay), bool(chain.invariant)) > kept:
            self._record(chain, decay)
        return obstacle

    def _record(self, chain: Chain, decay: Decay | None) -> None:
        steps = decay.steps if decay else (chain.invariant or {})["step"]
        self.claims["reachable"] = chain.written(steps)
        self.reachable = [] if chain.confined else chain.sets[: steps + 1]
        if chain.invariant and not self.attractor:
            chosen = chain.sets[chain.invariant["step"]]
            point = decimals(chosen.samples.mean(1), 1e-9 * chosen.scale)
            self._prove_interior({"claim": "reachable", "point": point}, f"R̄_{chain.invariant['step']}")
        if decay:
            self.claims["decay"] = claim = decay.claim
            if not chain.confined:
                beta = f"{write_number(claim['overshoot'])}·{write_number(decay_rate(claim))}^t·s"
                reason = f"every orbit from X tends to the equilibrium, with β(s, t) = {beta}"
                self.findings["A3"] = Finding("proved", reason)
            where = f"O_{len(chain.direct.sets)}" if chain.direct and chain.confined else "X"
            self.findings["A4"] = Finding("proved", f"c(s) = {write_number(claim['spread'])}·s on {where}")

    def _any_invariant_set(self) -> None:
        try:
            claim = self.find_set()
        except Undecided as obstacle:
            return self._settle(["A2"], "undecided", f"no invariant set was found: {obstacle}")
        if not all(Fraction(each) > 0 for each in claim["witness"]["radius"]):
            return self._settle(["A2"], "undecided", "the invariant set that was found may have no interior")
        self._prove_interior({"claim": "invariant"}, "the set S that `certify run` finds")
        if "interior" in self.claims:
            self.claims["invariant"] = claim
        return None


def decay_rate(claim: dict[str, Any]) -> Fraction:
    return claim["gains"][-1] if claim["gains"] else claim["slopes"][-1]["bound"]


def _walk(chain: Chain, settling: Settling | None) -> tuple[Decay | None, str | None]:
    """Extend the chain until it has an invariant set and, with `settling`, a final one."""
    early: Decay | None = None  # a final set that came before any invariant one
    try:
        while True:
            steps = chain.steps
            if settling and chain.invariant:
                if decay := settling.on_last_set() or settling.on_space(steps):
                    return decay, None
            elif chain.invariant:
                return None, None
            elif settling and not early:
                early = (None if steps else settling.on_space(0)) or settling.on_ball()
            if early and (chain.confined or steps >= early.steps + EXTRA_STEPS):
                return early, None
            chain.extend()
    except Undecided as obstacle:
        if isinstance(obstacle, OutOfTime) and not (early or chain.invariant):
            raise
        return early, str(obstacle)
