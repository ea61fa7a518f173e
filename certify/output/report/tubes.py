"""What a picture of orbits from the initial set shows: the tubes of a proof, the orbit that fails, or what is open."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.document import Document
from certify.checker.enclosing.legs import DROPPED, Leg
from certify.checker.enclosing.plans import plan_of
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.fast.legs import Legs
from certify.checker.further.initial import read_course, read_legs
from certify.checker.further.initial_set import faces
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.work import Work

MOST_TUBES = 1000  # that are drawn, of the initial set and of the traps each
MOST_SHAPES = 40_000  # polygons: beyond this, steps are skipped
CORNERS = 16  # of the polygon about a zonotope
_TURNS = np.arange(CORNERS) * 2 * np.pi / CORNERS


class Track(NamedTuple):
    """Tubes from one kind of source."""

    shapes: Array  # [polygon, corner, state of the plane]
    low: Array  # [step, series]: the states, and then the functions of the `curved` limits
    high: Array
    whole: bool  # whether it has every tube


def curved(system: System) -> list[Limit]:
    """The limits that do not just bound one state."""
    nodes, states = faces(system), system.state_nodes
    return [each for each in system.stated_limits if each.node not in nodes and each.value.node not in states]


def functions_of(system: System) -> list[int]:
    return list(dict.fromkeys(each.value.node for each in curved(system)))


def tracks(document: Document, plane: Sequence[int]) -> tuple[Track, Track | None]:
    """Those from the initial set, and those from any traps."""
    system, course = document.system, read_course(document, Work())
    found = [leg for leg in read_legs(document, course, Work()) if leg.end != DROPPED]
    legs, size = Legs(course, Work()), len(system.states)
    series = Forms(plan_of(system.graph.program([*system.state_nodes, *functions_of(system)]), size), carried=0)
    first, others = [leg for leg in found if not leg.source], [leg for leg in found if leg.source]
    return _track(legs, first, series, plane), _track(legs, others, series, plane) if others else None


def _track(legs: Legs, found: Sequence[Leg], series: Forms, plane: Sequence[int]) -> Track:
    drawn = found[:: 1 + (len(found) - 1) // MOST_TUBES]
    stride = 1 + sum(leg.steps for leg in drawn) // MOST_SHAPES
    shape = (2 + max(leg.steps for leg in drawn), len(series.plan.outputs))
    shapes, low, high = [np.zeros((0, CORNERS, 2))], np.full(shape, np.nan), np.full(shape, np.nan)
    for source in sorted({leg.source for leg in drawn}):
        own = [leg for leg in drawn if leg.source == source]
        sides = np.array([[[float(end) for end in side] for side in leg.box] for leg in own])
        last = np.array([leg.steps for leg in own])

        def note(step: int, numbers: Array, there: Zonotopes, last: Array = last) -> Array:
            ranges = series.ranges(there)
            low[step], high[step] = np.fmin(low[step], ranges.low.min(1)), np.fmax(high[step], ranges.high.max(1))
            if len(plane) == 2 and not step % stride:
                shapes.append(_polygons(there, plane))
            return np.asarray(last[numbers] == step)

        legs.follow(source, legs.starts(source, *sides.T), int(last.max()), note)
    return Track(np.concatenate(shapes), low, high, len(drawn) == len(found))


def _polygons(zonotopes: Zonotopes, plane: Sequence[int]) -> Array:
    """Corners of each zonotope's shadow, in directions that are even in its own shape. They are cut to its ranges."""
    centre, generators, _, low, high = (each[list(plane)] for each in zonotopes)
    spans = generators.transpose(1, 0, 2)
    axes, lengths, _ = np.linalg.svd(spans / (abs(spans).max(2, keepdims=True) + 1e-300), full_matrices=False)
    directions = (axes / (lengths[:, None] + 1e-9)) @ np.array([np.cos(_TURNS + 0.1), np.sin(_TURNS + 0.1)])
    directions /= abs(spans).max(2, keepdims=True) + 1e-100
    corners = centre.T[:, None] + np.sign(directions.swapaxes(1, 2) @ spans) @ spans.swapaxes(1, 2)
    return np.asarray(np.clip(corners, low.T[:, None], high.T[:, None]))


def series_along(system: System, states: Array) -> Array:
    """As in a track, for one orbit."""
    return Floats.of(system.graph, [*system.state_nodes, *functions_of(system)])(states).T
