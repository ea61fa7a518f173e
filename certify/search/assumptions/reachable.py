"""The sets R̄_0 ⊇ X, R̄_1, …, each around the image of the one before, and the first that is invariant within X."""

from typing import Any

import numpy as np

from certify.arithmetic.floats import Array
from certify.problem.errors import Undecided
from certify.problem.quadratic import Quadratic
from certify.search.assumptions import images
from certify.search.assumptions.branching import Unbounded
from certify.search.assumptions.direct import Direct
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.images import Proof, Terms
from certify.search.assumptions.regions import Region
from certify.search.assumptions.setting import Setting, as_matrix

MOST_STEPS = 150
PATIENCE = 25  # steps without a smaller set, after which the chain is given up
FAITHFUL_STEPS = 16
LOOSE, MOST_LOOSE = 0.04, 4  # only so often may a set grow while its cover misses by this share of its size
EFFORT = 6e6  # the checker's microseconds, for a whole chain
STEP_EFFORT = 3e5


class Chain:
    """With `quadratic`, by the appendix's vertex construction about its centre; otherwise by covers.

    A `faithful` chain keeps its sets as tight as it can. Any other enlarges a set if that makes it invariant. `rate` is
    the one at which orbits seem to converge, and `directions` are further normals for when there are many states.
    """

    def __init__(
        self,
        hull: Hull,
        rate: float,
        directions: Array,
        quadratic: Quadratic | None = None,
        *,
        faithful: bool = False,
        direct: Direct | None = None,
    ) -> None:
        self.hull, self.quadratic, self.rate, self.faithful, self.direct = hull, quadratic, rate, faithful, direct
        self.setting: Setting = hull.region.setting
        self.directions = np.vstack([hull.region.matrix, directions, -directions])
        self.confined = bool(direct and direct.confined)
        self.sets, self._proofs = [hull.region, *(direct.sets if direct else [])], list[Proof]()
        self.invariant: dict[str, Any] | None = None
        self._allowance = self.setting.spent + (EFFORT / 3 if direct else EFFORT)
        self._sizes, self._loose = [self._size()], 0
        if hull.region.bounded.all() and not direct:
            self._try_invariance()

    @property
    def steps(self) -> int:
        return len(self.sets) - 1

    def written(self, steps: int) -> dict[str, Any]:
        """The claim, up to that many steps."""
        direct = self.direct and {"sets": len(self.direct.sets), "confined": self.confined, "tree": self.direct.tree}
        return {
            "hull": self.hull.written(),
            "sets": [each.written() for each in self.sets[1 : steps + 1]],
            "direct": direct,
            "steps": self._proofs[: len(self._proofs) - (self.steps - steps)],
            "invariant": self.invariant,
        }

    def extend(self) -> None:
        """Add the next set, or raise `Undecided`."""
        self._require_progress()
        last, setting = self.sets[-1], self.setting
        points = self._image_points(last)
        if not (abs(points) < 1e100).all():
            raise Undecided(f"f is undefined or vast on R̄_{self.steps}")
        closure = self._closure(points)
        shape = points if closure is None else closure
        normals = images.templates(shape, self._most_rows(closure is not None), self.directions)
        reached, proof, gap = self._bound(last, normals, points)
        if closure is not None:
            reached = np.maximum(reached, (as_matrix(normals, setting.size) @ closure).max(1))
        if not (abs(reached) < 1e100).all():
            raise Undecided(f"f is undefined or vast on R̄_{self.steps}")
        self.sets.append(Region(setting, images.rows_at(normals, reached, images.extent(shape))))
        self._proofs.append(proof)
        self._sizes.append(self._size())
        self._loose += gap > LOOSE and self._sizes[-1] >= self._sizes[-2]
        if not self.invariant:
            self._try_invariance()

    def _size(self) -> float:
        return float(np.log((self.sets[-1].scale / self.hull.region.scale).mean()))

    def _require_progress(self) -> None:
        count, last = self.steps, self.sets[-1]
        self.setting.work.tick()
        if not last.bounded.all():
            raise Undecided("no bounded R̄_0 was found")
        if not last.samples.size or (self.quadratic and not last.is_small_polytope):
            raise Undecided(f"no points of R̄_{count} were found")
        if (last.scale > 1e3 * self.hull.region.scale.max()).any():
            raise Undecided(f"the sets R̄_k grow: R̄_{count} is over 1,000 times as wide as X")
        if len(self._sizes) - np.argmin(np.round(self._sizes, 2)) > PATIENCE:
            raise Undecided(f"the sets R̄_k stop shrinking by k = {count}")
        most = FAITHFUL_STEPS if self.faithful and not self.invariant else MOST_STEPS
        if len(self._proofs) >= most or self._loose >= MOST_LOOSE or self.setting.spent > self._allowance:
            raise Undecided(f"the budget for the sets R̄_k was spent at k = {count}")

    def _image_points(self, region: Region) -> Array:
        if self.quadratic:
            return images.vertex_images(region, self.quadratic)
        return self.setting.simulator.map(region.samples)

    def _most_rows(self, closing: bool) -> int:
        fine = closing or (self.faithful and self.steps < FAITHFUL_STEPS)
        return {2: 36 if fine else 18, 3: 22, 4: 16}.get(self.setting.size, 0)

    def _bound(self, region: Region, normals: list[Terms], points: Array) -> tuple[Array, Proof, float]:
        if self.quadratic:
            self.setting.spent += 2 * len(normals) * points.shape[1] + 30 * len(region.rows) ** 2
            reached = (as_matrix(normals, self.setting.size) @ self._image_points(region)).max(1)
            return reached, {"rule": "vertices", "centre": list(self.quadratic.centre)}, 0.0
        tolerance = np.clip(0.3 * (1 - self.rate), 0.002, 0.02)
        return images.bound_image(region, normals, tolerance, STEP_EFFORT)

    def _closure(self, points: Array) -> Array | None:
        """Points around these whose hull seems invariant and in X. Sets that turn would never nest by themselves."""
        rested = len(self._proofs) < 8 or not self.steps % 3
        if self.invariant or self.faithful or not rested or not self.setting.in_limits(points).all():
            return None
        setting, growth = self.setting, 1 + np.clip(0.4 * (1 - self.rate), 0.005, 0.1)
        for _ in range(3):
            orbit = [points[:, :: 1 + points.shape[1] // 150]]
            for _ in range(80):
                later = setting.simulator.map(orbit[-1])
                middle = later.mean(1, keepdims=True)
                orbit.append(middle + growth * (later - middle))
            points = np.hstack([points, *orbit[1:]])
            if not setting.in_limits(points).all() or not np.isfinite(points).all():
                return None
            normals = images.templates(points, self._most_rows(True), self.directions)
            reached = (as_matrix(normals, setting.size) @ points).max(1)
            guess = Region(setting, images.rows_at(normals, reached, images.extent(points)))
            if not guess.samples.size or (self.quadratic and not guess.is_small_polytope):
                return None
            after = self._image_points(guess)
            if guess.holds(after).all():
                return points if setting.in_limits(guess.samples).all() else None
            points = np.hstack([after, guess.samples])
        return None

    def _try_invariance(self) -> None:
        """Is the last set invariant and in X? X itself often is so only just, and then the checker is asked."""
        setting, last, first = self.setting, self.sets[-1], self.steps == 0
        if not last.samples.size or (self.quadratic and not last.is_small_polytope):
            return
        scale = abs(last.matrix) @ last.scale
        overshoot = ((last.matrix @ self._image_points(last)).max(1) - last.bounds) / scale
        if not overshoot.max() < (1e-12 if first else -1e-10):
            return
        try:
            inside = images.prove_in_limits(last, STEP_EFFORT)
            if self.quadratic:
                stays: Proof | None = {"rule": "vertices", "centre": list(self.quadratic.centre)}
            else:
                nodes = images.successor_excesses(setting, last)
                stays = inside and images.prove_nonpositive(last, nodes, setting.guards, 3 * STEP_EFFORT, ties=first)
        except Unbounded:
            return
        if inside and stays:
            self.invariant = {"step": self.steps, "stays": stays, "inside": inside}
            if first and not setting.accepts({"reachable": self.written(0)}):
                self.invariant = None
