"""X, S and the simulated maximal set on the grid of one view. Each is where its field is at most zero."""

from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import CALL, follow
from certify.output.report.scene import Scene, View

_OPERATIONS = 500_000_000  # for the grids of one picture; its orbits get a few times as many
_HORIZON = 2000
_SHAPING_STEPS = 25  # for so long, orbits near the edge go on, so that the edge can be placed between grid points
_NEAR = 0.1
_TUBE_STEP = 10  # plain steps cost about as much as one of a tube


class Fields(NamedTuple):
    ticks: list[Array]  # of each state that varies
    points: Array
    limits: Array
    staying: Array
    proved: Array | None


def grid(view: View, count: int) -> tuple[list[Array], Array]:
    """About so many points, with the first state varying fastest."""
    side = round(count ** (1 / len(view.states))) | 1
    ticks = [np.linspace(view.low[state], view.high[state], min(side, 4001)) for state in view.states]
    mesh = np.array(np.meshgrid(*ticks)).reshape(len(ticks), -1)
    points = view.point[:, None].repeat(mesh.shape[1], axis=1)
    points[list(view.states)] = mesh
    return ticks, points


def affordable(cost: int, views: int = 1) -> int:
    """How many grid points a view can have."""
    return int(np.clip(_OPERATIONS / (cost * views), 60**2, 420**2 / views))


def fields_of(scene: Scene, view: View, views: int) -> Fields:
    step_cost = scene.simulator.step_cost
    steps = _SHAPING_STEPS + _TUBE_STEP * scene.tube_steps
    ticks, points = grid(view, affordable(steps * step_cost + (scene.margins.cost if scene.margins else 0), views))
    limits, room = _worst_share(scene.simulator.excess(points))
    if scene.system.flows:  # its map asks for more than the user's X
        stated = Floats.of(scene.system.graph, [limit.node for limit in scene.system.stated_limits])
        limits, _ = _worst_share(stated(points))
    budget = 3 * _OPERATIONS // (step_cost * views)
    staying = _staying(scene, room, points, budget)
    proved = np.clip(scene.margins.worst(points), -1, 1) if scene.margins else None
    if scene.tubes and proved is not None:
        tried = (proved > 0) & (staying <= 0)
        proved[tried] = ~scene.tubes(points[:, tried])
        proved = np.where(proved > 0, 1.0, -1.0)
    return Fields(ticks, points, limits, staying, proved)


def _worst_share(excess: Array) -> tuple[Array, Array]:
    """Each limit is measured by the room that it leaves, which comes second, so that none drowns the others."""
    excess = np.nan_to_num(excess, nan=np.inf, posinf=np.inf)
    room = np.where(np.isfinite(excess), -excess, 0).max(1, keepdims=True)
    room = np.where(room > 0, room, 1)
    return np.clip((excess / room).max(0, initial=-1), -1, 1), room


def _staying(scene: Scene, room: Array, points: Array, budget: int) -> Array:
    """The worst excess over a limit along each undisturbed orbit. `budget` counts steps of single points."""
    worst = np.full(points.shape[1], -1.0)

    def advance(step: int, points: Array, alive: Array) -> tuple[Array, Array]:
        nonlocal budget
        values = scene.simulator.everything(points)
        excess = np.where(np.isfinite(values).all(0), (values[: len(room)] / room).max(0, initial=-1), 1)
        worst[alive] = np.maximum(worst[alive], excess)
        later, going = values[len(room) :][: len(points)], worst[alive] <= _NEAR * (step + 1 < _SHAPING_STEPS)
        if scene.margins and (step + 1) % _SHAPING_STEPS == 0:
            going[going] = scene.margins.core.worst(later[:, going]) > 0
        budget -= len(alive) + CALL
        return later, going & (budget >= 0)

    follow(points, advance, _HORIZON)
    return np.minimum(worst, 1)
