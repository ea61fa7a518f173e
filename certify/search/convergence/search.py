"""Finds a trap about each stable equilibrium, and proves that the orbits from a core enter one."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from certify.checker.enclosing.intervals import fraction
from certify.checker.further.convergence import MOST_BALLS
from certify.checker.kinds.certified_set import CertifiedSet
from certify.dynamics.attractors import Attractor
from certify.dynamics.census import EQUILIBRIUM, LimitSet
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import Undecided
from certify.proving.contraction import Contraction
from certify.proving.convergence import BallRow, ConvergenceClaim
from certify.proving.undisturbed import Dynamics
from certify.search.convergence.balls import Trap, largest_trap
from certify.search.convergence.descent import find_descent
from certify.sets.points import point_text

NEEDED = "convergence is proved only to a stable equilibrium about which f contracts"


class Sink(NamedTuple):
    attractor: Attractor
    contraction: Contraction
    trap: Trap


class ConvergenceSearch:
    """Raises `Undecided`, with the reason, if there is no trap at all."""

    def __init__(self, sample: MaximalSetSample) -> None:
        sample.work.progress("seeking balls on which f contracts")
        self.sample, self.dynamics = sample, Dynamics(sample.system, sample.work, lambda _kind, _claim: False)
        self.sinks: list[Sink] = []
        points = [each.attractor for each in sample.limit_sets if each.attractor and each.kind == EQUILIBRIUM]
        if sample.attractor and sample.attractor.equilibrium is sample.hinted:
            points = [sample.attractor]
        for attractor in (points or sample.attractors)[:MOST_BALLS]:
            contraction = Contraction(self.dynamics, attractor.equilibrium, sample.scale)
            if trap := largest_trap(contraction, within_limits=False):
                self.sinks.append(Sink(attractor, contraction, trap))
        if not self.sinks:
            raise Undecided(self._why_none(points or sample.attractors))

    def _why_none(self, tried: list[Attractor]) -> str:
        if tried:
            place = self.dynamics.place(tried[0].point)
            return f"{NEEDED}, and that was not shown near {place}: f may have a jump, a kink or no slope there"
        if self.sample.limit_sets:
            return f"{NEEDED}, but in simulation orbits tend to {self._text(self.sample.limit_sets[0])}"
        return f"{NEEDED}, and none was found in X"

    def _text(self, found: LimitSet) -> str:
        if found.points.shape[1] > 1:
            return f"a {found.kind}"
        place = point_text(self.sample.system.state_names, found.points[:, 0])
        return f"the {found.kind} at {place}" + (", where no such ball was found" if found.kind == EQUILIBRIUM else "")

    @property
    def astray(self) -> list[LimitSet]:
        """The limit sets of sampled orbits that enter no trap."""
        return [
            each
            for each in self.sample.limit_sets
            if not any(sink.trap.ellipsoid.holds(each.points).all() for sink in self.sinks)
        ]

    def left_out(self) -> str | None:
        if not (astray := self.astray):
            return None
        share = sum(each.share for each in astray)
        return f"about {share:.0%} of the orbits that stay in X tend elsewhere, most of them to {self._text(astray[0])}"

    @property
    def holds_everything(self) -> bool:
        """Whether one trap seems to hold the box about the sample, so that any core needs only a few leaves."""
        return any(
            np.linalg.norm(abs(shape.factor) @ abs(self.sample.points.T - shape.centre).max(0, initial=0)) < 1
            for shape in (sink.trap.ellipsoid for sink in self.sinks)
        )

    def prove(self, description: CertifiedSet, main: Mapping[str, Any]) -> dict[str, Any]:
        """The claim "convergence", for the set of that main claim. Raises `Obstacle`."""
        if not description.keeps_core:
            raise Undecided("the set's core is not invariant")
        for number, proof in enumerate(main.get("successors", ())):
            if proof["rule"] == "contraction":
                return {"balls": [proof["ball"]], "entry": BallRow(number).written()}
        self.sample.work.progress("following the core's orbits into those balls")
        written = json.loads(json.dumps({"box": main.get("box")}, default=str))
        box = description.state_box(self.sample.system, written)
        root, traps = [(fraction(low), fraction(high)) for low, high in box], [sink.trap for sink in self.sinks]
        descent = find_descent(self.dynamics, description, root, [trap.level for trap in traps])
        return ConvergenceClaim([trap.evidence for trap in traps], descent).written()
