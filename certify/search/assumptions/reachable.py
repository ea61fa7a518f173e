"""The sets R̄_0 ⊇ X, R̄_1, …, each around the image of the one before, and the first that is invariant within X."""

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import VAST
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.problem.errors import Undecided
from certify.problem.quadratic import Quadratic
from certify.proving.assumptions import ImageProof, InvariantStep, ReachableClaim, VertexImage
from certify.search.assumptions import images
from certify.search.assumptions.direct import Direct
from certify.search.assumptions.hull import Hull
from certify.sets.convex import ConvexSet
from certify.sets.frame import dense

MOST_STEPS = 150  # each set makes the certificate longer, and its constants worse
PATIENCE = 25  # steps without a smaller set, after which the chain is given up
FAITHFUL_STEPS = 16  # tight sets that have not nested by then are turning
LOOSE, MOST_LOOSE = 0.04, 4  # only so often may a set grow while its cover misses by this share of its size
BUDGET, STEP_BUDGET = Budget(6e6), Budget(3e5)  # of a whole chain, and of one step
MOST_ROWS, FINE_POLYGON = {2: 18, 3: 22, 4: 16}, 36  # by the number of states, so that vertices stay cheap
CLOSING_ORBITS, CLOSING_STEPS = 150, 80  # which outline an invariant set about some points


class Chain:
    """With `quadratic`, by the appendix's vertex construction about its centre; otherwise by covers.

    A `faithful` chain keeps its sets as tight as it can. Any other enlarges a set if that makes it invariant. `rate` is
    the one at which orbits seem to converge, and `directions` are further normals for when there are many states.
    """

    def __init__(
        self, hull: Hull, rate: float, directions: Array, way: Quadratic | Direct | None, faithful: bool = False
    ) -> None:
        self.hull, self.dynamics, self.rate, self.faithful = hull, hull.dynamics, rate, faithful
        self.quadratic = way if isinstance(way, Quadratic) else None
        self.direct = way.evidence if isinstance(way, Direct) else None
        first = way.sets if isinstance(way, Direct) else []
        normals = dense([row.terms for row in hull.region.rows], self.dynamics.size)
        self.directions = np.vstack([normals, directions, -directions])
        self.confined = bool(self.direct and self.direct.confined)
        self.sets, self._proofs = [hull.region, *first], list[ImageProof]()
        self.invariant: InvariantStep | None = None
        self._allowance = self.dynamics.spent + BUDGET.operations / (3 if first else 1)
        self._sizes, self._loose = [self._size()], 0
        if hull.region.bounded.all() and not first:
            self._try_invariance()

    @property
    def steps(self) -> int:
        return len(self.sets) - 1

    def claim(self, steps: int) -> ReachableClaim:
        """Up to that many steps."""
        rows = [each.rows for each in self.sets[1 : steps + 1]]
        proofs = self._proofs[: len(self._proofs) - (self.steps - steps)]
        return ReachableClaim(self.hull.evidence, rows, self.direct, proofs, self.invariant)

    def extend(self) -> None:
        """Add the next set, or raise `Undecided`."""
        last, dynamics, points = self.sets[-1], self.dynamics, self._next_points()
        closure = self._closure(points)
        shape = points if closure is None else closure
        normals = self._normals(shape, fine=closure is not None or (self.faithful and self.steps < FAITHFUL_STEPS))
        proof: ImageProof
        if self.quadratic:
            dynamics.spent += 2 * len(normals) * points.shape[1] + 30 * len(last.rows) ** 2
            reached, proof, gap = images.support(normals, points), VertexImage(self.quadratic.centre), 0.0
        else:
            tolerance = np.clip(0.3 * (1 - self.rate), 0.002, 0.02)  # so that looseness does not undo the decay
            reached, proof, gap = images.bound_image(dynamics, last, normals, tolerance, STEP_BUDGET)
        if closure is not None:
            reached = np.maximum(reached, images.support(normals, closure))
        self._require_finite(reached)
        self.sets.append(images.polytope_at(dynamics, normals, reached, images.extent(shape)))
        self._proofs.append(proof)
        self._sizes.append(self._size())
        self._loose += gap > LOOSE and self._sizes[-1] >= self._sizes[-2]
        if not self.invariant:
            self._try_invariance()

    def _size(self) -> float:
        return float(np.log((self.sets[-1].scale / self.hull.region.scale).mean()))

    def _next_points(self) -> Array:
        """Those of the last set's image, if the chain is worth going on with."""
        count, last = self.steps, self.sets[-1]
        self.dynamics.work.tick()
        if not last.bounded.all():
            raise Undecided("no bounded R̄_0 was found")
        if (points := self._image_points(last)) is None:
            raise Undecided(f"no points of R̄_{count} were found")
        if (last.scale > 1e3 * self.hull.region.scale.max()).any():
            raise Undecided(f"the sets R̄_k grow: R̄_{count} is over 1,000 times as wide as X")
        if len(self._sizes) - np.argmin(np.round(self._sizes, 2)) > PATIENCE:
            raise Undecided(f"the sets R̄_k stop shrinking by k = {count}")
        most = FAITHFUL_STEPS if self.faithful and not self.invariant else MOST_STEPS
        if len(self._proofs) >= most or self._loose >= MOST_LOOSE or self.dynamics.spent > self._allowance:
            raise Undecided(f"the budget for the sets R̄_k was spent at k = {count}")
        self._require_finite(points)
        return points

    def _require_finite(self, values: Array) -> None:
        if not (abs(values) < VAST).all():
            raise Undecided(f"f is undefined or vast on R̄_{self.steps}")

    def _image_points(self, region: ConvexSet) -> Array | None:
        if self.quadratic:
            return None if region.vertices is None else images.vertex_images(region.vertices, self.quadratic)
        return self.dynamics.simulator.map(region.samples) if region.samples.size else None

    def _normals(self, points: Array, *, fine: bool) -> list[images.Terms]:
        most = FINE_POLYGON if fine and len(points) == 2 else MOST_ROWS.get(len(points), 0)
        return images.templates(points, most, self.directions)

    def _closure(self, points: Array) -> Array | None:
        """Points around these whose hull seems invariant and in X. Sets that turn would never nest by themselves."""
        dynamics, rested = self.dynamics, len(self._proofs) < 8 or not self.steps % 3
        if self.invariant or self.faithful or not rested or not dynamics.in_limits(points).all():
            return None
        growth = 1 + np.clip(0.4 * (1 - self.rate), 0.005, 0.1)  # part of the decay is given up, as a margin
        for _ in range(3):
            orbit = [points[:, :: 1 + points.shape[1] // CLOSING_ORBITS]]
            for _ in range(CLOSING_STEPS):
                later = dynamics.simulator.map(orbit[-1])
                middle = later.mean(1, keepdims=True)
                orbit.append(middle + growth * (later - middle))
            points = np.hstack([points, *orbit[1:]])
            if not dynamics.in_limits(points).all() or not np.isfinite(points).all():
                return None
            normals = self._normals(points, fine=True)
            guess = images.polytope_at(dynamics, normals, images.support(normals, points), images.extent(points))
            if (after := self._image_points(guess)) is None:
                return None
            if guess.holds(after).all():
                return points if dynamics.in_limits(guess.samples).all() else None
            points = np.hstack([after, guess.samples])
        return None

    def _try_invariance(self) -> None:
        """Is the last set invariant and in X? X itself often is so only just, and then the checker is asked."""
        dynamics, last, first = self.dynamics, self.sets[-1], self.steps == 0
        if (points := self._image_points(last)) is None:
            return
        (normals, room), tie = last.frame.rows(last.rows), images.TIE if first else -images.TIE
        if not (normals @ last.frame.points(points) - room[:, None]).max() < (tie if first else 100 * tie):
            return
        stays: ImageProof | None = VertexImage(self.quadratic.centre) if self.quadratic else None
        try:
            if (inside := images.prove_in_limits(dynamics, last, STEP_BUDGET)) and not stays:
                nodes = last.excesses(dynamics.successor)
                stays = images.prove_nonpositive(dynamics, last, nodes, dynamics.guards, STEP_BUDGET.share(3), tie)
        except NotCovered:
            return
        if inside and stays:
            self.invariant = InvariantStep(self.steps, stays, inside)
            if first and not dynamics.accepts("reachable", self.claim(0)):
                self.invariant = None
