"""The structure, and values drawn on it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator

from piggo.core.estimate import Gaussian
from piggo.core.structure import Structure
from piggo.report.style import BLUE, GREY, INK, NAMES, ORANGE, RED, WIDTH, literal

LABELLED_NODES = 40  # more than this are not named
# Onto the page: a chain stands upright and sways, like a shear building; 3-D is seen from above and aside.
_REST_VIEW = {1: [[0.0, 1.0]], 2: [[1.0, 0.0], [0.0, 1.0]], 3: [[0.94, -0.14], [0.34, 0.38], [0.0, 0.92]]}


def on_page(vectors: np.ndarray, motion: bool = False) -> np.ndarray:
    dim = vectors.shape[-1]
    return vectors @ np.array([[1.0, 0.0]] if motion and dim == 1 else _REST_VIEW[dim])


def _aspect(structure: Structure) -> float:
    width, height = np.ptp(on_page(structure.position), axis=0)
    return float(height / max(width, 0.6 * height))


def _marker_size(structure: Structure) -> float:
    return float(np.clip(1100 / len(structure.mass), 1.5, 26))


def _dots(axes: Axes, points: np.ndarray, **style: Any) -> PathCollection:
    return axes.scatter(points[:, 0], points[:, 1], **style)


def _frame(axes: Axes, structure: Structure, **edge_style: Any) -> tuple[np.ndarray, LineCollection]:
    points = on_page(structure.position)
    style: dict[str, Any] = edge_style or {"colors": GREY, "linewidths": 0.6}
    lines = LineCollection(list(points[structure.edges]), zorder=1, **style)
    axes.add_collection(lines)
    _dots(axes, points[structure.fixed], s=1.6 * _marker_size(structure), marker="^", color=INK, label="support")
    margin = 0.07 * np.ptp(points, axis=0).max()
    axes.update_datalim([points.min(0) - margin, points.max(0) + margin])
    axes.margins(0)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return points, lines


def structure_figure(structure: Structure) -> Figure:
    figure = Figure(figsize=(WIDTH, min(4.2, WIDTH * _aspect(structure) + 1.3)))
    axes, size = figure.subplots(), _marker_size(structure)
    points, _ = _frame(axes, structure)
    free, measured = points[structure.free_nodes], structure.has_sensor
    _dots(axes, free[~measured], s=size, facecolor="white", edgecolor=INK, linewidth=0.6, label="no sensor", zorder=3)
    _dots(axes, free[measured], s=1.5 * size, color=BLUE, marker="s", label="sensor", zorder=3)
    gauged = [channel.edge for channel in structure.sensors if channel.kind == "strain"]
    if gauged:
        axes.add_collection(
            LineCollection(list(points[structure.edges[gauged]]), colors=BLUE, linewidths=2, label="strain gauge")
        )
    length = max(0.05 * np.ptp(points, axis=0).max(), 0.4 * float(np.median(structure.length)))
    for items, colour, label in (
        ([channel for channel in structure.channels if channel.is_input], RED, "measured input"),
        (structure.placed_loads, ORANGE, "unknown load"),
    ):
        for item in items:
            arrow = length * on_page(np.eye(structure.dim)[item.direction], motion=True)
            for tip in points[list(item.nodes or [item.node])] if item.node >= 0 else points[structure.fixed]:
                axes.annotate(
                    "", tuple(tip), tuple(tip - arrow), arrowprops={"arrowstyle": "-|>", "color": colour, "shrinkB": 3}
                )
                axes.update_datalim([tip - 1.2 * arrow])
        if items:
            axes.plot([], [], color=colour, marker=">", markersize=4, label=label)
    for name, point in zip(structure.node_names if len(points) <= LABELLED_NODES else (), points):
        axes.annotate(literal(name), point, xytext=(4, 4), textcoords="offset points", fontsize=6, color="#555555")
    figure.legend(loc="outside lower center", ncols=6)
    return figure


def _panels(structure: Structure, count: int) -> tuple[Figure, list[Axes]]:
    """Side by side, or stacked if the structure is long."""
    aspect = _aspect(structure)
    if aspect < 0.3:
        figure = Figure(figsize=(WIDTH, count * (WIDTH * (aspect + 0.12) + 0.1)))
        return figure, list(figure.subplots(count, squeeze=False).ravel())
    figure = Figure(figsize=(WIDTH, min(3.4, (WIDTH - 1) / count * aspect + 0.3)))
    return figure, list(figure.subplots(1, count, squeeze=False).ravel())


def nmse_figure(structure: Structure, scores: dict[str, np.ndarray]) -> Figure:
    """`scores` are [free nodes, dim], NaN where unknown."""
    means = {
        name: np.ma.masked_invalid(values).mean(1) for name, values in scores.items() if not np.isnan(values).all()
    }
    figure, panels = _panels(structure, len(means))
    everything = np.ma.concatenate(list(means.values()))
    norm, size = LogNorm(max(everything.min(), 1e-12), max(everything.max(), 1e-11)), 1.6 * _marker_size(structure)
    for axes, (name, values) in zip(panels, means.items()):
        free = _frame(axes, structure)[0][structure.free_nodes]
        for chosen, marker in ((~structure.has_sensor, "o"), (structure.has_sensor, "s")):
            dots = _dots(
                axes, free[chosen], c=values[chosen], s=size, marker=marker, norm=norm, cmap="viridis", zorder=3
            )
        axes.set_title(f"{NAMES[name]}: mean {values.mean():.2g}")
    bar = figure.colorbar(dots, ax=panels, label="NMSE (squares have a sensor)", shrink=0.85, aspect=30)
    bar.minorformatter = LogFormatterSciNotation(minor_thresholds=(1.5, 0.6))
    return figure


def members_figure(
    structure: Structure, values: Gaussian, gates: bool, truly_nonlinear: np.ndarray | None = None
) -> Figure:
    """Each edge's gate, or its stiffness against the nominal one."""
    figure, (axes,) = _panels(structure, 1)
    shown = values.mean if gates else 100 * (values.mean / structure.stiffness - 1)
    points, lines = _frame(axes, structure, array=shown, cmap="Oranges" if gates else "coolwarm", linewidths=2.2)
    limit = max(float(np.abs(shown).max()), 1e-9)
    lines.set_clim(-0.15 * limit if gates else -limit, limit)
    if truly_nonlinear is not None and not truly_nonlinear.all():
        middles = points[structure.edges[truly_nonlinear]].mean(1)
        _dots(axes, middles, s=28, facecolor="none", edgecolor=BLUE, label="truly nonlinear", zorder=4)
        figure.legend(loc="outside lower center", ncols=2)
    label = "Gate: multiple of the learned law" if gates else "Stiffness change (%)"
    figure.colorbar(lines, ax=axes, label=label, shrink=0.85, ticks=MaxNLocator(5))
    axes.set_anchor("C")
    return figure
