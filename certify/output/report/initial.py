"""The initial set, the limits, and the tubes or the orbit that fails: in a plane, and against time."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import Simulator, float_value
from certify.checker import fields
from certify.checker.document import Document
from certify.checker.further.initial_set import initial_of, start_nodes
from certify.output.orbit import Orbit
from certify.output.report.pictures import panels_of
from certify.output.report.style import BEYOND, LIMIT, PLAIN, PROVED, PROVED_FILL, shown
from certify.output.report.tubes import Track, curved, functions_of, series_along, tracks
from certify.problem.model import System

START, FAILS, TRAP_FILL = "#1b7837", "#b2182b", "#d9e8f6"
GRID = 300
MARGIN, REACH = 0.12, 1.0  # of what is drawn: the room about it, and how far the window grows to show a limit
MOST_PANELS = 12
_FAILING: dict[str, Any] = {"color": FAILS, "marker": ".", "markersize": 4, "linewidth": 1}
_BROKEN: dict[str, Any] = {"color": FAILS, "marker": "X", "markersize": 10, "linestyle": "", "zorder": 5}


class Subject(NamedTuple):
    system: System
    box: Array  # about the initial set: [state, end]
    point: Array  # of that set
    plane: Sequence[int]
    held: Mapping[int, float]
    tubes: Track | None = None
    traps: Track | None = None
    orbit: Orbit | None = None


def proved_subject(document: Document, asked: Sequence[int], held: Mapping[int, float]) -> Subject:
    system, claim = document.system, document.claims["initial"]
    box = np.array([list(map(fields.number, side)) for side in claim["box"]], float)
    plane = _plane(system, asked, held, None)
    point = np.array([float_value(system, node) for node in start_nodes(system, claim["witness"])])
    return Subject(system, box, point, plane, held, *tracks(document, plane))


def failed_subject(orbit: Orbit, asked: Sequence[int]) -> Subject:
    system, broken = orbit.system, orbit.limit.node if orbit.limit else None
    start = orbit.pairs[: len(system.states), 0]
    return Subject(system, np.array(orbit.root, float), start, _plane(system, asked, {}, broken), {}, orbit=orbit)


def _plane(system: System, asked: Sequence[int], held: Mapping[int, float], broken: int | None) -> list[int]:
    """By default, the states of the broken limit and then of the other constraints."""
    nodes = [*([] if broken is None else [broken]), *(each.node for each in reversed(system.stated_limits))]
    own = [each for each in system.stated_limits if each.name not in system.state_names]
    used = (
        index for node in nodes[: len(own) + (broken is not None)] for index in sorted(system.graph.variables(node))
    )
    order = [*used, *system.moving_states]
    rest = [index for index in dict.fromkeys([*order, *range(len(system.states))]) if index not in (*asked, *held)]
    return [*asked, *rest][:2] if asked else sorted(rest[:2])


def plane_picture(subject: Subject) -> Figure:
    figure, (ax,) = panels_of(1, (6.0, 5.0), 0.8)
    draw_plane(ax, subject)
    figure.suptitle(shown(subject.system.name, 60), **PLAIN)
    figure.legend(handles=legend_entries(subject), loc="outside lower center", ncols=2, frameon=False)
    return figure


def legend_entries(subject: Subject) -> list[Artist]:
    projected = ", projected" * (len(subject.point) > 2)
    entries: list[Artist] = [Patch(facecolor="none", edgecolor=START, linewidth=2, label=f"initial set{projected}")]
    if subject.tubes:
        some = "" if subject.tubes.whole else "some of the "
        entries.append(Patch(facecolor=PROVED_FILL, edgecolor=PROVED, label=f"{some}tubes, proved{projected}"))
    if subject.traps:
        entries.append(Patch(facecolor=TRAP_FILL, label="tubes from the traps"))
    if subject.orbit:
        entries.append(Line2D([], [], label=f"the orbit that fails{projected}", **_FAILING))
    label = "beyond the limits X" + " in this plane" * (len(subject.point) > 2)
    return [*entries, Patch(facecolor=BEYOND, edgecolor=LIMIT, label=label)]


def draw_plane(ax: Axes, subject: Subject) -> None:
    """Of more than two states, all is projected. The limits are those on these two, unless the others are held."""
    system, plane = subject.system, list(subject.plane)
    if len(plane) == 1:
        _draw_series(ax, subject, plane[0])
        return
    seen, place = [subject.box[plane].T], subject.point.copy()
    for track, fill, edge in ((subject.traps, TRAP_FILL, TRAP_FILL), (subject.tubes, PROVED_FILL, PROVED)):
        if track:
            width = 0.4 if len(track.shapes) < 2000 else 0.1
            ax.add_collection(PolyCollection(list(track.shapes), fc=fill, ec=edge, lw=width, zorder=2, rasterized=True))
            seen.append(track.shapes.reshape(-1, 2))
    shown_limits = {*plane, *subject.held}
    if subject.orbit:
        path = subject.orbit.pairs[: len(place), : len(subject.orbit.states)]
        ax.plot(*path[plane], zorder=4, **_FAILING)
        ax.plot(*path[plane, -1], **_BROKEN)
        seen.append(path[plane].T)
        place = path[:, -1].copy()
    place[list(subject.held)] = list(subject.held.values())
    limits = [each.node for each in system.stated_limits if shown_limits.issuperset(system.graph.variables(each.node))]
    limits += [subject.orbit.limit.node] if subject.orbit and subject.orbit.limit else []
    low, high = _window(subject, np.vstack(seen))
    ticks, excess = _field(system, limits, place, plane, low, high)
    if (excess > 0).any():
        ax.contourf(*ticks, excess, [0, np.inf], colors=[BEYOND], zorder=0)
        ax.contour(*ticks, excess, [0], colors=[LIMIT], linewidths=1, zorder=3)
    _draw_initial(ax, subject)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_xlabel(shown(system.state_names[plane[0]]), **PLAIN)
    ax.set_ylabel(shown(system.state_names[plane[1]]), **PLAIN)


def _window(subject: Subject, seen: Array) -> tuple[Array, Array]:
    """About all that is drawn, and out to the bounds that are near."""
    simulator, plane = Simulator(subject.system), list(subject.plane)
    low, high = seen.min(0), seen.max(0)
    size = np.where(high > low, high - low, np.maximum(abs(low), 1))
    low = np.where(low - simulator.low[plane] < REACH * size, np.minimum(low, simulator.low[plane]), low)
    high = np.where(simulator.high[plane] - high < REACH * size, np.maximum(high, simulator.high[plane]), high)
    return low - MARGIN * size, high + MARGIN * size


def _field(
    system: System, nodes: Sequence[int], place: Array, plane: list[int], low: Array, high: Array
) -> tuple[list[Array], Array]:
    """The greatest of the nodes on a grid of the plane. Where one is undefined, it is positive."""
    ticks = [np.linspace(first, last, GRID) for first, last in zip(low, high, strict=True)]
    points = place[:, None].repeat(GRID**2, axis=1)
    points[plane] = [each.ravel() for each in np.meshgrid(*ticks)]
    values = Floats.of(system.graph, nodes)(points).max(0, initial=-1e9)
    return ticks, np.nan_to_num(values, nan=1e9, posinf=1e9).reshape(GRID, GRID)


def _draw_initial(ax: Axes, subject: Subject) -> None:
    """Its outline, as far as the conditions on these two states tell it."""
    system, plane = subject.system, list(subject.plane)
    own = [each for each in initial_of(system).conditions if set(plane).issuperset(system.graph.variables(each.node))]
    low, high = subject.box[plane].T
    if any(each.name not in system.state_names for each in own) and (high > low).all():
        sides = [
            system.graph.combine([(sign, system.state_nodes[index])], -sign * Fraction(end))
            for index in plane
            for sign, end in zip((-1, 1), subject.box[index], strict=True)
        ]
        room = 0.02 * (high - low)
        ticks, excess = _field(
            system, [*(each.node for each in own), *sides], subject.point, plane, low - room, high + room
        )
        if (excess < 0).any():
            ax.contour(*ticks, excess, [0], colors=[START], linewidths=2, zorder=3.5)
            return
    across, up = subject.box[plane]
    marker = "o" if (high == low).all() else ""
    ax.plot(across[[0, 1, 1, 0, 0]], up[[0, 0, 1, 1, 0]], color=START, linewidth=2, marker=marker, zorder=3.5)


def time_picture(subject: Subject) -> Figure:
    """A panel for each state, for each function that a limit bounds, and for each disturbance of a failing orbit."""
    system, size = subject.system, len(subject.point)
    nodes = [*system.state_nodes, *functions_of(system)]
    pushes = range(len(system.disturbances) if subject.orbit else 0)[:4]
    limit = subject.orbit and subject.orbit.limit
    broken = [nodes.index(limit.value.node)] if limit and limit.value.node in nodes else []
    by_interest = dict.fromkeys([*broken, *subject.plane, *range(size, len(nodes))[:4], *range(len(nodes))])
    chosen = sorted(list(by_interest)[: MOST_PANELS - len(pushes)])
    figure, panels = panels_of(len(chosen) + len(pushes), (3.6 if chosen[1:] else 6.0, 2.3), 0.2)
    for ax, series in zip(panels, chosen, strict=False):
        _draw_series(ax, subject, series)
    for ax, index in zip(panels[len(chosen) :], pushes, strict=True):
        assert subject.orbit
        values = subject.orbit.pairs[size + index]
        ax.stairs(values, np.arange(len(values) + 1), baseline=None, color=FAILS)
        _label(ax, system.disturbances[index].name)
    return figure


def _draw_series(ax: Axes, subject: Subject, series: int) -> None:
    system, size = subject.system, len(subject.point)
    node = [*system.state_nodes, *functions_of(system)][series]
    if subject.tubes:
        band = [each[:, series].repeat(2) for each in (subject.tubes.low, subject.tubes.high)]
        steps = np.arange(len(band[0])) / 2 - 0.25
        ax.fill_between(steps, band[0], band[1], facecolor=PROVED_FILL, edgecolor=PROVED, linewidth=0.8)
    if subject.orbit:
        values = series_along(system, subject.orbit.pairs[:size, : len(subject.orbit.states)])[:, series]
        ax.plot(values, **_FAILING)
        if subject.orbit.limit and subject.orbit.limit.value.node == node:
            ax.plot(len(values) - 1, values[-1], **_BROKEN)
    if series < size:
        ax.plot([0, 0], subject.box[series], color=START, linewidth=3, marker="_", zorder=3.5)
    own = [each for each in system.stated_limits if each.value.node == node]
    levels = [(each.sign, float(each.sign * each.bound)) for each in own]
    if series < size:
        ends = zip((-1, 1), system.states[series][1:3], strict=True)
        levels += [(sign, float_value(system, end)) for sign, end in ends if end is not None]
    low, high = ax.get_ylim()
    near = [
        (sign, level)
        for sign, level in levels
        if low - REACH * (high - low) <= level <= high + REACH * (high - low) or series >= size
    ]
    ends_shown = [low, high, *(level + sign * MARGIN * (high - low) for sign, level in near)]
    for sign, level in near:
        ax.axhspan(level, max(ends_shown) if sign > 0 else min(ends_shown), color=BEYOND, zorder=0)
        ax.axhline(level, color=LIMIT, linewidth=1)
    ax.set_ylim(min(ends_shown), max(ends_shown))
    _label(
        ax, system.state_names[series] if series < size else next(each.name for each in curved(system) if each in own)
    )


def _label(ax: Axes, name: str) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set_xlabel("step")
    ax.set_ylabel(shown(name, 24), **PLAIN)
