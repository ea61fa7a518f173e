"""A plant's law and terminal cost, as level lines within S."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from certify.arithmetic.floats import Array, Floats
from certify.checker.further.terminal import TerminalCost
from certify.output.export.controller import ControllerCode
from certify.output.report.fields import grid
from certify.output.report.pictures import panels_of
from certify.output.report.scene import Scene, View
from certify.output.report.style import LIMIT, PLAIN, PROVED, PROVED_FILL, shown

TICKS = 120
MOST_INPUTS, MOST_SLICES = 4, 2


def controller_picture(scene: Scene, views: Sequence[View], cost: TerminalCost | None) -> Figure:
    """The terminal cost in the first slices, and each input in the very first."""
    system, code = scene.system, ControllerCode(scene.system, cost)
    routines = {each.name: Floats.of(system.graph, each.outputs) for each in code.everything}
    views = [view for view in views if view.close_up] or views
    planes = [_Plane(scene, view) for view in views[: MOST_SLICES if cost else 1]]
    drawn = [(plane, "terminal cost", _terminal_cost(routines, cost.steps, plane.points)) for plane in planes if cost]
    inputs = zip(code.plant.input_names[:MOST_INPUTS], routines["law"](planes[0].points), strict=False)
    drawn += [(planes[0], f"the law of {shown(name)}", values) for name, values in inputs]
    figure, panels = panels_of(len(drawn), (3.6, 3.2), 0.0)
    for ax, (plane, title, values) in zip(panels, drawn, strict=True):
        plane.draw(ax, values)
        ax.set_title(title, fontsize="medium", **PLAIN)
    return figure


def _terminal_cost(routines: dict[str, Floats], steps: int, points: Array) -> Array:
    total = np.zeros(points.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(steps):
            both = np.vstack([points, routines["law"](points)])
            total, points = total + routines["stage_cost"](both)[0], routines["step"](both)
        return total + routines["tail"](points)[0]


class _Plane:
    def __init__(self, scene: Scene, view: View) -> None:
        assert scene.margins is not None
        system, states = scene.system, list(view.states)
        self.names = [system.state_names[state] for state in states]
        self.target = Floats.of(system.graph, [system.target[name] for name in self.names])(view.point[:, None])[:, 0]
        ticks, self.points = grid(view, TICKS ** len(states))
        self.mesh = np.meshgrid(*ticks)
        self.excess = scene.margins.worst(self.points).clip(-1, 1).reshape(self.mesh[0].shape)

    def draw(self, ax: Axes, values: Array) -> None:
        within = np.ma.masked_where(self.excess > 0, values.reshape(self.excess.shape))
        ax.set_xlabel(shown(self.names[0]), **PLAIN)
        if len(self.names) == 1:
            ax.plot(self.mesh[0], within, color=PROVED)
            return
        ax.set_ylabel(shown(self.names[1]), **PLAIN)
        ax.contourf(*self.mesh, self.excess, [-2, 0], colors=PROVED_FILL)
        if within.count() and within.min() < within.max():
            ax.clabel(ax.contour(*self.mesh, within, 6, colors=PROVED, linewidths=0.8), fontsize="x-small", fmt="%g")
        ax.plot(*self.target, "*", color=LIMIT)
