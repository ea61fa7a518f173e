"""A core with its corners cut off, for disturbances that spread the orbits over much of X.

The corners of a box lie far from all that the disturbances reach, and often only their tubes fail.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from certify.arithmetic.floats import Array
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.zonotopes import NEVER, Tubes
from certify.dynamics.maximal_set import MaximalSetSample
from certify.search.invariant.cores.returning.covering import LATER, ReturnTest
from certify.search.invariant.cores.returning.designs import Design, after
from certify.search.invariant.cores.returning.rests import TIGHT, Rest

STATES = range(2, 7)  # with more, there are too many corners, and then too many leaves
ROUNDS, MOST_FACES, MOST_CORNERS = 16, 60, 1000
DEEPER = 0.8  # a cut is put at this share of a corner's height
# Corners so far beyond the cuts must return too, so that a cover need not trace them. The first is for a roomy box.
ROOMS = (0.1, 0.03)


def trimmed(sample: MaximalSetSample, tubes: Tubes, rest: Rest, ladder: Sequence[Design]) -> Iterator[Design]:
    """A roomy box of the ladder and then a tight one, each cut until the tubes from all its corners return."""
    if len(sample.scale) in STATES and (settled := after(tubes, [rest.start])[0]):
        for box, room in zip(ladder[-len(TIGHT) - 2 :: 2], ROOMS, strict=False):
            if design := _cut(sample, tubes, box, settled, room):
                yield design


def _cut(sample: MaximalSetSample, tubes: Tubes, design: Design, settled: Zonotopes, room: float) -> Design | None:
    """No cut comes within twice the room of the settled tube, to which all others must shrink."""
    offset = np.linalg.solve(design.axes, settled.centre[:, 0] - design.centre)
    generators, faces = np.linalg.solve(design.axes, settled.generators[:, 0]), np.zeros((0, len(offset)))
    for _ in range(ROUNDS):
        corners = _corners(faces / (1 + room))
        if len(faces) > MOST_FACES or corners.shape[1] > MOST_CORNERS:
            break
        design = design._replace(faces=faces)
        test = ReturnTest(sample, tubes, design, spare=room / 5)
        landed = test.landings(test.forms.starts(corners, corners))
        if not (failed := corners[:, landed == NEVER]).size:
            return design._replace(steps=min(design.steps, int(LATER * landed.max()) + 1))
        for corner in failed.T[np.argsort(-np.linalg.norm(failed, axis=0))] / (1 + room):
            if (faces[len(design.faces) :] @ corner <= 1).all():
                normal = _away(generators, corner - offset)
                least = normal @ offset + (1 + 2 * room) * abs(normal @ generators).sum()
                if not 0 < least < normal @ corner:
                    return None
                faces = np.vstack([faces, normal / max(DEEPER * normal @ corner, least)])
    return None


def _corners(faces: Array) -> Array:
    """Of the ξ in the unit cube with faces·ξ <= 1. There are too many rows for `polytope.corners`."""
    from scipy.spatial import HalfspaceIntersection

    size = faces.shape[1]
    rows = np.vstack([np.eye(size), -np.eye(size), faces])
    found = HalfspaceIntersection(np.column_stack([rows, -np.ones(len(rows))]), np.zeros(size), qhull_options="QJ")
    return np.asarray(found.intersections.T)


def _away(generators: Array, point: Array) -> Array:
    """About the direction in which the point is furthest beyond the zonotope, by reweighted least squares."""
    weights = np.ones(generators.shape[1])
    for _ in range(8):
        normal = np.linalg.lstsq(generators * weights @ generators.T, point)[0]
        heights = abs(normal @ generators)
        weights = 1 / (heights + 1e-3 * heights.max() + 1e-300)
    return np.asarray(normal)
