"""Terminal polytopes: hulls about where the fastest samples are from some step on. They restrict a lift's domain."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short, to_float
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.polynomials import linear_form

TAIL_SAMPLES = 600  # are followed until they settle, since a hull must hold their whole orbits
PLANE_DIRECTIONS = 6  # of a hull in the plane, and as many opposite ones
DIGITS = 1e-4  # of a direction's length: so finely it is written
SKEWEST = 1e3  # condition of the modes, beyond which those digits would not tell them apart
LOOKS = (0, 1, 2, 4, 8)  # later steps at which a sample must be predicted well too
SPARE, SPARE_OF_REST = 0.15, 0.6  # of the sample, and of the slower ones: the most that a trimmed fit may swap in
TRIMS, FITTED, RIDGE = 3, 400, 1e-6  # its rounds, the samples that each is fitted on, and what keeps it regular
SETTLING, SETTLING_STEPS = 3, (8, 1000)  # time constants for which a hull holds orbits; steps added, and at most
TAIL_LOOKS = 24  # within that time, ever further apart
PUSHED, PUSHED_STEPS = 200, 400  # orbits and steps that show where disturbances drive the equilibrium
PUSH_ROOM = 1.5  # times that reach, since random pushes miss the worst
OUTER = 0.2  # of the largest squared distance: points beyond it give a cloud its axes
ROUNDEST = 0.01  # of the largest variance, added to each, so that no axis is a mere line


class Shape(NamedTuple):
    faces: str  # "arguments": those of the nonlinear terms.  "box": the states too.  "hull": the cloud's own axes too.
    growth: float
    padding: float  # a share of the hull's longest reach, added all round


class Hull(NamedTuple):
    """directions·(x - centre) <= reaches[l], for the l-th iterate. The directions' entries are short decimals."""

    directions: Array
    reaches: Array
    size: float  # its longest reach along a state, against the sample's scale


class DomainPolytopes:
    def __init__(self, sample: MaximalSetSample) -> None:
        assert sample.attractor
        self.sample, self.attractor, self.centre, self.scale = sample, sample.attractor, sample.centre, sample.scale
        self._rng = np.random.default_rng(1)
        # Every few samples, in the order in which they converge, are followed for longer than the rest.
        self._followed = sample.fastest[:: max(1, len(sample.fastest) // TAIL_SAMPLES)]
        self._tail = [sample.points[:, self._followed]]

    @cached_property
    def arguments(self) -> Array:
        """The affine arguments of the nonlinear terms of f, as directions."""
        graph, size = self.sample.system.graph, len(self.centre)
        found = {}
        for node in graph.needed(self.sample.system.undisturbed(self.sample.system.successor)):
            for arg in graph.nodes[node].args if graph.nodes[node].op != "sum" else ():
                form = {
                    atom: weight for atom, weight in linear_form(graph, [(1, arg)])[0].items() if graph.variables(atom)
                }
                if form and all(graph.nodes[atom].op == "var" for atom in form):
                    vector = np.zeros(size)
                    vector[[graph.nodes[atom].index for atom in form]] = [to_float(weight) for weight in form.values()]
                    vector /= vector[np.flatnonzero(vector)[0]]
                    found[tuple(vector.round(12))] = vector
        return np.array(list(found.values())).reshape(-1, size)

    @cached_property
    def disturbed_cloud(self) -> Array:
        """Where the disturbances push the equilibrium, as offsets."""
        simulator = self.sample.simulator
        points, seen = np.tile(self.centre[:, None], PUSHED), [np.zeros((len(self.centre), 1))]
        pushes = simulator.disturbances(PUSHED, self._rng)
        for step in range(min(self._settling_time(), PUSHED_STEPS) if len(pushes) else 0):
            # Some pushes are held for long, and some change often.
            changing = self._rng.random(PUSHED) < np.geomspace(0.002, 1 / 2, PUSHED)
            pushes = np.where(changing, simulator.disturbances(PUSHED, self._rng), pushes)
            points = simulator.disturbed_map(np.vstack([points, pushes]))
            seen += [points - self.centre[:, None]] if step % 4 == 0 else []
        cloud = np.hstack(seen)
        return cloud[:, np.isfinite(cloud).all(0)]

    def _settling_time(self) -> int:
        return int(min(SETTLING_STEPS[0] + SETTLING / (1 - self.attractor.rate), SETTLING_STEPS[1]))

    def _followed_at(self, step: int) -> Array:
        while len(self._tail) <= step:
            self._tail.append(self.sample.simulator.map(self._tail[-1]))
        return self._tail[step]

    def most_linear(self, step: int, depth: int, count: int) -> Array:
        """`count` samples that converge soon and that a lift of this depth predicts well, by a trimmed fit."""
        sample, centre, scale = self.sample, self.centre[:, None], self.scale[:, None]
        spare = min(SPARE * sample.count, SPARE_OF_REST * (len(sample.fastest) - count))
        pool = sample.fastest[: count + int(spare)]
        if len(pool) <= count:
            return pool
        orbit = np.array([(sample.at(step + each)[:, pool] - centre) / scale for each in range(depth + LOOKS[-1] + 2)])
        inputs = np.array([orbit[look : look + depth + 1].reshape(-1, len(pool)) for look in LOOKS])
        outputs = (self.attractor.ellipsoid.factor * self.scale) @ orbit[np.add(LOOKS, depth + 1)]
        kept = np.arange(count)
        for _ in range(TRIMS):
            some = kept[:: 1 + count // FITTED]
            known, wanted = np.hstack(list(inputs[:, :, some])), np.hstack(list(outputs[:, :, some]))
            gram = known @ known.T
            weights = np.linalg.solve(gram + (RIDGE * gram[0, 0] + 1e-300) * np.eye(len(gram)), known @ wanted.T).T
            kept = np.argsort(((outputs - weights @ inputs) ** 2).sum(1).max(0))[:count]
        return pool[kept]

    def hull(self, step: int, iterates: int, chosen: Array, shape: Shape) -> Hull:
        """A hull for each of `iterates` steps from `step` on, about the chosen samples then and later."""
        sample, centre, last = self.sample, self.centre[:, None], step + iterates - 1
        later = np.unique(np.geomspace(1, self._settling_time(), TAIL_LOOKS).round().astype(int))
        clouds = [sample.at(each)[:, chosen] - centre for each in range(step, last + 1)]
        followed = np.flatnonzero(np.isin(self._followed, chosen))
        clouds[-1] = np.hstack([clouds[-1], *(self._followed_at(last + each)[:, followed] - centre for each in later)])
        both = self._directions(shape.faces, clouds[-1])
        directions = np.vstack([both, -both])
        reaches = np.array([_support(both, cloud) for cloud in clouds])
        reaches = np.maximum.accumulate(reaches[::-1])[::-1]  # so that the hulls are nested
        longest = np.maximum.accumulate([abs(cloud / self.scale[:, None]).max(initial=1e-6) for cloud in clouds[::-1]])
        lengths = np.linalg.norm(directions * self.scale, axis=1)
        pushed = PUSH_ROOM * _support(both, self.disturbed_cloud)
        reaches = shape.growth * reaches + shape.padding * longest[::-1, None] * lengths + pushed
        pushed_size = abs(self.disturbed_cloud / self.scale[:, None]).max()
        return Hull(directions, reaches, min(float(longest[-1] + pushed_size), 1.0))

    def modal(self, box: Hull) -> Hull:
        """The hull of one iterate, cut down to a box along the modes. Its fixed point settles in a few steps."""
        jacobian = self.attractor.equilibrium.jacobian * self.scale / self.scale[:, None]
        values, vectors = np.linalg.eig(jacobian.T)
        modes = np.where(values.imag < 0, vectors.imag, vectors.real).T
        if not np.linalg.cond(modes) < SKEWEST:
            return box
        reach = (box.reaches[0] / abs(box.directions * self.scale @ np.linalg.inv(modes)).sum(1)).min()
        faces = self._rounded(modes / self.scale)
        reaches = np.append(box.reaches, np.full(2 * len(faces), reach))
        return Hull(np.vstack([box.directions, faces, -faces]), reaches[None], box.size)

    def _directions(self, faces: str, cloud: Array) -> Array:
        size = len(self.centre)
        axes, simulator = np.eye(size), self.sample.simulator
        if faces == "arguments":
            chosen = [axes[~np.isfinite(simulator.high - simulator.low)], self.arguments]
        else:
            chosen = [axes, self.arguments[(self.arguments != 0).sum(1) > 1]]
        if faces == "hull" and size > 1 and cloud.shape[1] > size:
            scaled = cloud / self.scale[:, None]
            scaled = scaled[:, (scaled * scaled).sum(0) >= OUTER * (scaled * scaled).sum(0).max()]
            variances, principal = np.linalg.eigh(scaled @ scaled.T)
            whitening = principal.T / np.sqrt(variances + ROUNDEST * variances.max() + 1e-300)[:, None] / self.scale
            angles = np.pi * np.arange(PLANE_DIRECTIONS) / PLANE_DIRECTIONS
            own = np.stack([np.cos(angles), np.sin(angles)], 1) @ whitening if size == 2 else whitening
            chosen.append(own / np.linalg.norm(own * self.scale, axis=1)[:, None])
        return self._rounded(np.vstack(chosen))

    def _rounded(self, vectors: Array) -> Array:
        units = DIGITS * np.linalg.norm(vectors * self.scale, axis=1)[:, None] / self.scale
        usable = np.isfinite(vectors + units).all(1)  # scales that lie too far apart overflow
        vectors, units = vectors[usable], units[usable]
        rounded = [value and float(short(value, unit)) for value, unit in zip(vectors.flat, units.flat, strict=True)]
        return np.array(rounded).reshape(vectors.shape)


def _support(directions: Array, offsets: Array) -> Array:
    """How far the offsets, and zero, reach along each direction and then along each opposite one."""
    along = directions @ offsets
    return np.concatenate([along.max(1, initial=0), -along.min(1, initial=0)])
