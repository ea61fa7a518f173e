"""The boxes of a cover, in the plane of the two variables that it splits most."""

from collections import Counter

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from certify.arithmetic.floats import Array, to_float
from certify.output.report.fields import affordable, grid
from certify.output.report.scene import Scene, View
from certify.output.report.style import BEYOND, PLAIN, PROVED, PROVED_FILL, shown


def leaf_count(tree: str) -> int:
    return (len(tree.split()) + 1) // 2


def leaves(tree: str, low: Array, high: Array, plane: list[int], point: Array) -> tuple[Array, Array, Array]:
    """The lows and highs, in the plane, of the leaves that meet it at the point, and whether each is excluded."""
    tokens, start = np.array(tree.split()), 0
    # Only the boxes that meet the plane are followed. `places` are theirs within the level.
    low, high, places, width = low[None], high[None], np.zeros(1, int), 1
    found: list[tuple[Array, Array, Array]] = []
    while len(places):
        level = tokens[start : start + width]
        splits = np.strings.startswith(level, "s")
        split = splits[places]
        found.append((low[~split][:, plane], high[~split][:, plane], level[places[~split]] != "b"))
        low, high, places = low[split], high[split], places[split]
        along = np.array([int(token[1:]) for token in level[places]], int)
        rows, first = np.arange(len(places)), 2 * (np.cumsum(splits)[places] - 1)
        middle = (low[rows, along] + high[rows, along]) / 2
        lower_high, upper_low = high.copy(), low.copy()
        lower_high[rows, along] = upper_low[rows, along] = middle
        both, above = np.isin(along, plane), point[along] >= middle
        meets = np.concatenate([both | ~above, both | above])
        low, high = np.vstack([low, upper_low])[meets], np.vstack([lower_high, high])[meets]
        places, start, width = np.concatenate([first, first + 1])[meets], start + width, 2 * int(splits.sum())
    lows, highs, excluded = (np.concatenate(part) for part in zip(*found, strict=True))
    return lows, highs, excluded


def cover_picture(scene: Scene, tree: str) -> Figure:
    system, simulator, size = scene.system, scene.simulator, len(scene.point)
    names = [shown(variable.name) for variable in (*system.states, *system.disturbances)]
    box = np.array([[to_float(end) for end in ends] for ends in scene.box])
    low, high = np.append(box[:, 0], simulator.disturbance_low), np.append(box[:, 1], simulator.disturbance_high)
    point = np.append(scene.point, (low + high)[size:] / 2)
    splits = Counter(token for token in tree.split() if token.startswith("s"))
    plane = sorted(sorted(np.flatnonzero(low < high).tolist(), key=lambda variable: -splits[f"s{variable}"])[:2])
    lows, highs, excluded = leaves(tree, low, high, plane, point)
    if len(plane) == 1:
        lows, highs = np.pad(lows, ((0, 0), (0, 1))), np.pad(highs, ((0, 0), (0, 1)), constant_values=1)
    corners = np.stack([np.where(corner, highs, lows) for corner in ((0, 0), (1, 0), (1, 1), (0, 1))], axis=1)
    figure = Figure((6, 5.4 if len(plane) == 2 else 2.2), layout="constrained")
    ax = figure.add_subplot()
    colours = np.where(excluded, BEYOND, PROVED_FILL)
    ax.add_collection(PolyCollection(list(corners), facecolors=colours, edgecolors="#555555", linewidths=0.3))
    ax.set(xlim=(lows[:, 0].min(), highs[:, 0].max()), ylim=(lows[:, 1].min(), highs[:, 1].max()))
    ax.set_xlabel(names[plane[0]], **PLAIN)
    entries: list[Artist] = [
        Patch(color=PROVED_FILL, label="bound proved"),
        Patch(color=BEYOND, label="outside the core"),
    ]
    if len(plane) == 1:
        ax.set_yticks([])
    else:
        ax.set_ylabel(names[plane[1]], **PLAIN)
    if scene.margins and len(plane) == 2 and max(plane) < size:
        core = scene.margins.core
        ticks, points = grid(View(tuple(plane), low, high, scene.point), affordable(core.cost, 3))
        field = np.clip(core.worst(points), -1, 1).reshape(len(ticks[1]), -1)
        if field.min() <= 0 < field.max():
            ax.contour(*ticks, field, [0], colors=PROVED, linewidths=1.5)
            entries.append(Line2D([], [], color=PROVED, label="edge of the core"))
    if len(plane) < len(point):
        ax.set_title(f"the {len(lows):,} of {leaf_count(tree):,} boxes that one slice meets", fontsize="small")
    figure.legend(handles=entries, loc="outside lower center", ncols=3, frameon=False)
    return figure
