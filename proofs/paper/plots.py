"""The paper's plots, drawn from certified results."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

import certify

Points = NDArray[np.float64]  # one in each row
BLUE, ORANGE, GREY = "#0072b2", "#e69f00", "#e4e4e4"


def _figure(title: str, panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3 + 3 * panels, 4.2), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90, metadata={"Software": None})


def mismatch(
    adaptive: Sequence[certify.Mismatch], grid: Sequence[certify.Mismatch], tolerance: Fraction, path: Path
) -> None:
    figure, (axes,) = _figure("Example 2: the mismatch on $O_M$")
    curves = (
        (grid, "certified_by_formula", "grid, by the paper's Lipschitz formula", "^-", "grey"),
        (grid, "certified", "grid, by the proved slope", "s-", ORANGE),
        (adaptive, "certified", "adaptive covering", "o-", BLUE),
        (adaptive, "sampled", "sampled (no bound)", "x", "black"),
    )
    for results, key, label, style, colour in curves:
        known = [(each.depth, float(value)) for each in results if (value := getattr(each, key)) is not None]
        axes.semilogy(*zip(*known, strict=True), style, color=colour, label=label)
    axes.axhline(float(tolerance), color="black", linestyle=":", linewidth=1, label="the paper's tolerance")
    axes.set(xlabel="$M$", ylabel=r"$\delta_M$")
    axes.legend(loc="lower left", frameon=False)
    _save(figure, path)


def reachable(polygons: Sequence[Points], path: Path) -> None:
    figure, (whole, near) = _figure(r"Example 2: polytopes $\bar R_k$ around the reachable sets", 2)
    colours = colormaps["viridis"](np.linspace(0, 0.92, len(polygons) - 1))
    for axes in (whole, near):
        axes.fill(*polygons[0].T, color=GREY, label=r"$\bar R_0 = X$")
        for step, (polygon, colour) in enumerate(zip(polygons[1:], colours, strict=True), 1):
            axes.fill(*polygon.T, fill=False, edgecolor=colour, linewidth=1.5, label=rf"$\bar R_{step}$")
        axes.set(xlabel="$x_1$", ylabel="$x_2$")
    _zoom(near, polygons[-2])
    figure.legend(*whole.get_legend_handles_labels(), loc="outside right center", frameon=False)
    _save(figure, path)


def _zoom(axes: Axes, points: Points) -> None:
    pad = 0.15 * np.ptp(points, axis=0)
    x_range, y_range = zip(points.min(0) - pad, points.max(0) + pad, strict=True)
    axes.set(xlim=x_range, ylim=y_range)


def building(limits: Points, nominal: certify.Certificate, robust: certify.Certificate, path: Path) -> None:
    figure, (whole, near) = _figure("Example 2: the certified sets", 2)
    _zoom(whole, limits)
    points = _raster(whole).reshape(-1, 2)
    differing = points[nominal.contains(points) & ~robust.contains(points)]
    corner = differing[differing[:, 0].argmax()] - (1.6, 1.4)
    near.set(xlim=(corner[0], corner[0] + 2), ylim=(corner[1], corner[1] + 2), title="the square, enlarged")
    for axes in (whole, near):
        axes.fill(*limits.T, color=GREY, zorder=0)
        raster = _raster(axes)
        for certificate, colour in ((nominal, ORANGE), (robust, BLUE)):
            axes.contourf(*raster.T, certificate.contains(raster).T, [0.5, 1.5], colors=[colour])
        axes.set(xlabel="$x_1$", ylabel="$x_2$")
    whole.add_patch(Rectangle(corner, 2, 2, fill=False))
    labels = {GREY: "$X$", ORANGE: "nominal only", BLUE: "robust"}
    handles = [Patch(color=colour, label=label) for colour, label in labels.items()]
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    _save(figure, path)


def _raster(axes: Axes) -> Points:
    return np.stack(np.meshgrid(np.linspace(*axes.get_xlim(), 500), np.linspace(*axes.get_ylim(), 500)), axis=-1)


def wiener(points: Points, path: Path) -> None:
    figure, panels = _figure(f"Example 1: projections of {len(points):,} points of the certified set", 2)
    for axes, columns, name in zip(panels, (points[:, :2], points[:, 2:]), (r"\eta", "z"), strict=True):
        axes.plot(*columns.T, "s", color=BLUE, markersize=1.5, antialiased=False)
        axes.set(xlabel=f"${name}_1$", ylabel=f"${name}_2$")
    panels[1].set_aspect("equal")
    _save(figure, path)
