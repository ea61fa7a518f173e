"""S within X against the simulated maximal set, and orbits over time."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from certify.arithmetic.floats import Array
from certify.output.report.fields import Fields, fields_of
from certify.output.report.scene import MOST_PLANES, Scene, View, spread_out
from certify.output.report.style import BEYOND, LIMIT, PLAIN, PROVED, PROVED_FILL, SIMULATED, shown

_HATCH = "////"
_ORBIT: dict[str, Any] = {"color": SIMULATED, "linewidth": 0.7, "linestyle": ":", "marker": ".", "markersize": 3}
_ATTRACTOR: dict[str, Any] = {"color": "#5c2200", "linestyle": "", "marker": "D", "markeredgewidth": 0, "zorder": 3.1}


def main_picture(scene: Scene, views: Sequence[View]) -> Figure:
    figure, panels = panels_of(len(views), (6.0, 5.0) if len(views) == 1 else (3.6, 3.2), 0.8)
    for ax, view in zip(panels, views, strict=True):
        draw_view(ax, scene, view, len(views))
    figure.suptitle(shown(scene.system.name, 60), **PLAIN)
    through = _values(scene, views[0].point, range(len(views[0].point)))
    caption = textwrap.fill(f"slices through {through}", 130, max_lines=4) if _needs_caption(scene, views) else None
    legend = figure.legend(
        handles=legend_entries(scene),
        loc="outside lower center",
        ncols=2 if len(views) < 3 else 4,
        frameon=False,
        title=caption,
        title_fontsize="small",
    )
    legend.get_title().set(**PLAIN)
    return figure


def panels_of(count: int, size: tuple[float, float], margin: float) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = Figure((columns * size[0], rows * size[1] + margin), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def legend_entries(scene: Scene) -> list[Artist]:
    maximal = "maximal set without disturbances" if scene.system.disturbances else "maximal set"
    entries: list[Artist] = [
        Patch(facecolor="white", edgecolor=SIMULATED, hatch=_HATCH, linestyle="--", label=f"{maximal}, simulated"),
        Patch(facecolor=BEYOND, edgecolor=LIMIT, label="beyond the limits X"),
    ]
    if scene.margins:
        entries.insert(0, Patch(facecolor=PROVED_FILL, edgecolor=PROVED, label="S, proved invariant"))
        if len(scene.point) <= 2:
            entries.append(Line2D([], [], label="orbits, simulated", **_ORBIT))
    if scene.attractors:
        label = "attractors, simulated" + " and projected" * (len(scene.point) > 2)
        entries.append(Line2D([], [], label=label, markersize=5, **_ATTRACTOR))
    return entries


def draw_view(ax: Axes, scene: Scene, view: View, views: int = 1) -> None:
    fields, names = fields_of(scene, view, views), [shown(scene.system.state_names[state]) for state in view.states]
    across = fields.ticks[0]
    up = fields.ticks[1] if len(view.states) == 2 else across[[0, -1]]

    def region(field: Array, fill: dict[str, Any], edge: dict[str, Any]) -> Any:
        field = np.broadcast_to(field.reshape(-1, len(across)), (len(up), len(across)))
        if field.min() <= 0 < field.max():
            ax.contour(across, up, field, [0], **edge)
        return ax.contourf(across, up, field, [-2, 0], **fill)

    region(-fields.limits, {"colors": BEYOND}, {"colors": LIMIT, "linewidths": 1.0, "zorder": 2.1})
    dashed = {"colors": SIMULATED, "linewidths": 1.1, "linestyles": "dashed", "zorder": 2.3}
    hatched = region(fields.staying, {"colors": "none", "hatches": [_HATCH]}, dashed)
    hatched.set(edgecolor=SIMULATED, linewidth=0)
    if fields.proved is not None:
        region(fields.proved, {"colors": PROVED_FILL}, {"colors": PROVED, "linewidths": 1.5, "zorder": 2.2})
    if len(view.point) == 1:
        ax.plot(across, scene.simulator.map(across[None])[0], color=LIMIT, linewidth=1.5)
        ax.plot(up, up, color="grey", linewidth=0.6)
    _draw_orbits(ax, scene, view, fields)
    for points in scene.attractors if len(view.states) == 2 or len(view.point) == 1 else ():
        places = points[list(view.states)] if len(view.states) == 2 else [points[0], scene.simulator.map(points)[0]]
        ax.plot(*places, markersize=6 if points.shape[1] <= 32 else 1.8, **_ATTRACTOR)
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    ax.set_xlabel(names[0], **PLAIN)
    if len(names) == 2 or len(view.point) == 1:
        ax.set_ylabel(names[1] if len(names) == 2 else f"{names[0]} at the next step", **PLAIN)
    else:
        ax.set_yticks([])
    missed = fields.proved is not None and not (fields.proved <= 0).any()
    remarks = ["close-up" * view.close_up, _held(scene, view), "no grid point is in S" * missed]
    ax.set_title("; ".join(filter(None, remarks)), fontsize="small", **PLAIN)


def _draw_orbits(ax: Axes, scene: Scene, view: View, fields: Fields) -> None:
    """Only where nothing is sliced away, since the shadow of an orbit may leave a slice of S."""
    if fields.proved is None or len(view.point) > len(view.states) or not (fields.proved <= 0).any():
        return
    starts = spread_out(fields.points[:, fields.proved <= 0], 2 if len(view.states) == 1 else 5)
    for orbit in scene.orbits(starts, 60 if scene.system.disturbances else 120).T:
        if len(view.states) == 1:
            stairs = orbit[0].repeat(2)
            across, up = stairs[:-1], stairs[1:]
        else:
            across, up = orbit[list(view.states)]
        ax.plot(across, up, zorder=3, **_ORBIT)
        ax.plot(across[0], up[0], "o", color=SIMULATED, markerfacecolor="white", markersize=4.5, zorder=3)


def _held(scene: Scene, view: View) -> str:
    others = [state for state in range(len(view.point)) if state not in view.states]
    if len(others) <= 2:
        return _values(scene, view.point, others)
    values = {_equals(view.point[state]) for state in others}
    return f"all other states{values.pop()}" if len(values) == 1 else "other states held fixed"


def _equals(value: float) -> str:
    digits = f"{value + 0:.4g}"
    return f"\xa0{'=' if float(digits) == value else '≈'}\xa0{digits}"


def _needs_caption(scene: Scene, views: Sequence[View]) -> bool:
    return any(_held(scene, view).endswith("fixed") for view in views)


def _values(scene: Scene, point: Array, states: Sequence[int]) -> str:
    return ", ".join(f"{shown(scene.system.state_names[state], 16)}{_equals(point[state])}" for state in states)


def orbits_picture(scene: Scene, views: Sequence[View]) -> Figure:
    """The states in the views over time, from starts on the edge of S."""
    states = sorted({state for view in views for state in view.states})[:MOST_PLANES]
    figure, panels = panels_of(len(states), (3.6, 2.3) if len(states) > 2 else (7.2 / len(states), 2.5), 0.0)
    orbits = scene.orbits(spread_out(scene.edge, 8), 200)
    for ax, state in zip(panels, states, strict=True):
        ax.plot(orbits[:, state], **{**_ORBIT, "markersize": 2})
        for bound, far in ((scene.simulator.low, scene.low), (scene.simulator.high, scene.high)):
            if scene.low[state] < bound[state] < scene.high[state]:
                ax.axhspan(bound[state], far[state], color=BEYOND)
                ax.axhline(bound[state], color=LIMIT, linewidth=1)
        ax.set(xlim=(0, len(orbits) - 1), ylim=(scene.low[state], scene.high[state]), xlabel="step")
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        ax.set_ylabel(shown(scene.system.state_names[state]), **PLAIN)
    return figure
