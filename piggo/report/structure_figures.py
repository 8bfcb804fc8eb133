"""The structure, and values drawn on it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator

from piggo.core.estimate import Gaussian
from piggo.core.structure import Channel, Structure
from piggo.model.linear.modes import lowest_modes
from piggo.report import outline
from piggo.report.outline import on_page, page_points, page_size, spot_of
from piggo.report.parts import name_parts
from piggo.report.style import BLUE, GREEN, GREY, INK, NAMES, ORANGE, PURPLE, RED, WIDTH, literal

LABELLED_NODES = 40  # more than this are not named
DRAWN_MODES = 6
SWING = 0.1  # of the structure's size, in a mode's picture


def _aspect(structure: Structure) -> float:
    width, height = np.ptp(page_points(structure), axis=0)
    return float(height / (max(width, 0.6 * height) or 1.0))


def _marker_size(structure: Structure) -> float:
    return float(np.clip(1100 / len(structure.mass), 1.5, 26))


def _dots(axes: Axes, points: np.ndarray, **style: Any) -> PathCollection:
    return axes.scatter(points[:, 0], points[:, 1], **style)


def _frame(axes: Axes, structure: Structure, **edge_style: Any) -> tuple[np.ndarray, LineCollection]:
    points = page_points(structure)
    for ends, width in ((outline.mesh_lines(structure), 0.25), (outline.beam_lines(structure), 1.5)):
        axes.add_collection(LineCollection(list(points[ends]), colors=GREY, linewidths=width, zorder=0.5))
    if len(links := outline.link_lines(structure)):
        dashed = {"colors": GREY, "linewidths": 0.8, "linestyles": "dashed", "label": "rigid link"}
        axes.add_collection(LineCollection(list(points[links]), zorder=0.5, **dashed))
    style: dict[str, Any] = edge_style or {"colors": GREY, "linewidths": 0.6}
    lines = LineCollection(list(points[structure.edges]), zorder=1, **style)
    axes.add_collection(lines)
    _dots(axes, points[structure.supports], s=1.6 * _marker_size(structure), marker="^", color=INK, label="support")
    margin = 0.07 * page_size(points)
    axes.update_datalim([points.min(0) - margin, points.max(0) + margin])
    axes.margins(0)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return points, lines


def _mark_places(axes: Axes, structure: Structure, points: np.ndarray) -> None:
    gauged = [channel.edge for channel in structure.sensors if channel.kind == "strain" and channel.edge >= 0]
    if gauged:
        axes.add_collection(
            LineCollection(list(points[structure.edges[gauged]]), colors=BLUE, linewidths=2, label="strain gauge")
        )
    on_members = [c for c in structure.sensors if c.node < 0 and not (c.kind == "strain" and c.edge >= 0)]
    for channels, style in (
        (on_members, {"color": BLUE, "marker": "D", "label": "gauge"}),
        (structure.virtual, {"color": GREEN, "marker": "x", "label": "virtual", "linewidth": 1.2}),
    ):
        if channels:
            _dots(axes, np.array([spot_of(structure, channel) for channel in channels]), s=22, zorder=4, **style)
    directed = structure.edges[structure.linear.edge_direction >= 0] if structure.linear else ()
    if len(directed):
        middles = points[directed].mean(1)
        _dots(axes, middles, s=70, facecolor="none", edgecolor=PURPLE, linewidth=0.8, label="spring", zorder=2)


def _way_on_page(structure: Structure, channel: Channel) -> np.ndarray:
    axis = "xyz".index(structure.directions[channel.direction][-1])
    return on_page(np.array(channel.vector or np.eye(structure.dim)[axis % structure.dim]), motion=True)


def _mark_statements(axes: Axes, structure: Structure, points: np.ndarray, length: float) -> None:
    """The way that each sensor of motion points, gravity, and each tapered beam's width."""
    linear = structure.linear
    for sensor in (c for c in structure.sensors if linear and c.node >= 0 and c.direction < structure.dim):
        way = _way_on_page(structure, sensor)
        tip = points[sensor.node] + 0.7 * length * way / np.linalg.norm(way)
        axes.annotate("", tuple(tip), tuple(points[sensor.node]), arrowprops={"arrowstyle": "->", "color": BLUE})
    if linear and any(linear.gravity):
        start = points.max(0) + np.array([length, 0])
        tip = start + length * on_page(np.array(linear.gravity) / np.linalg.norm(linear.gravity))
        axes.annotate("g", tuple(tip), tuple(start), ha="center", arrowprops={"arrowstyle": "-|>", "color": INK})
        axes.update_datalim([start + 0.5 * length])
    if linear and len(linear.beams.end_section):
        radii = np.array([np.sqrt(section.Iz / section.area) for section in linear.sections])
        widths = radii[np.column_stack([linear.beams.section, linear.beams.end_section])]
        ends, across = points[linear.beams.nodes], np.diff(points[linear.beams.nodes], axis=1)[..., ::-1] * [1, -1]
        across = across / np.maximum(np.linalg.norm(across, axis=2, keepdims=True), 1e-300)
        half = 0.15 * length * across * (widths / widths.max())[..., None]
        outlines = np.concatenate([ends + half, (ends - half)[:, ::-1]], axis=1)
        axes.add_collection(PolyCollection(list(outlines), color=GREY, alpha=0.35, linewidth=0, zorder=0.4))


def structure_figure(structure: Structure) -> Figure:
    figure = Figure(figsize=(WIDTH, min(4.6, WIDTH * _aspect(structure) + 1.5)))
    axes, size = figure.subplots(), _marker_size(structure)
    points, _ = _frame(axes, structure)
    free, measured = points[structure.free_nodes], structure.has_sensor
    if not (structure.linear and structure.linear.cells):  # they would hide a mesh
        _dots(
            axes, free[~measured], s=size, facecolor="white", edgecolor=INK, linewidth=0.6, label="no sensor", zorder=3
        )
    _dots(
        axes,
        free[measured],
        s=1.5 * max(size, 9 * bool(structure.linear)),
        color=BLUE,
        marker="s",
        label="sensor",
        zorder=3,
    )
    _mark_places(axes, structure, points)
    name_parts(axes, structure, points)
    length = max(
        0.05 * page_size(points), 0.08 * page_size(points) if structure.linear else 0.4 * np.median(structure.length)
    )
    _mark_statements(axes, structure, points, length)
    if not outline.is_placed(structure):
        axes.set_title("The nodes' positions are not given, so they are set out in rows.")
    for items, colour, label in (
        ([channel for channel in structure.channels if channel.is_input], RED, "measured input"),
        (structure.placed_loads, ORANGE, "unknown load"),
    ):
        for item in {(item.name, item.direction): item for item in items}.values():  # a spread load has several
            arrow = length * _way_on_page(structure, item)
            style = {"arrowstyle": "-|>", "color": colour, "shrinkB": 3}
            style |= {"connectionstyle": "arc3,rad=0.9"} if item.direction >= structure.dim else {}  # a moment
            for tip in points[list(item.nodes) or ([item.node] if item.node >= 0 else structure.supports)]:
                axes.annotate("", tuple(tip), tuple(tip - arrow), arrowprops=style)
                axes.update_datalim([tip - 1.2 * arrow])
        if items:
            axes.plot([], [], color=colour, marker=">", markersize=4, label=label)
    by_place = dict[tuple[float, ...], list[str]]()
    for name, point in zip(structure.node_names if len(points) <= LABELLED_NODES else (), points):
        by_place.setdefault(tuple(point), []).append(literal(name))
    for (x, y), names in by_place.items():
        axes.annotate(", ".join(names), (x, y), xytext=(4, 4), textcoords="offset points", fontsize=6, color="#555555")
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _panels(structure: Structure, count: int) -> tuple[Figure, list[Axes]]:
    """Side by side, or stacked if the structure is long."""
    aspect = _aspect(structure)
    if aspect < 0.3:
        figure = Figure(figsize=(WIDTH, count * (WIDTH * (aspect + 0.12) + 0.1)))
        return figure, list(figure.subplots(count, squeeze=False).ravel())
    figure = Figure(figsize=(WIDTH, min(3.4, (WIDTH - 1) / count * aspect + 0.3)))
    return figure, list(figure.subplots(1, count, squeeze=False).ravel())


def draw_mode(axes: Axes, structure: Structure, shape: np.ndarray) -> float:
    """Returns the scale at which it is drawn."""
    motion, points = outline.node_motion(structure, shape), _frame(axes, structure)[0]
    for collection in axes.collections:
        collection.set_alpha(0.35)
    rest, bent = outline.along_beams(structure, motion)
    moves, bent = on_page(motion[:, 0, : structure.dim], motion=True), on_page(bent, motion=True)
    scale = SWING * page_size(points) / (max(np.abs(moves).max(), np.abs(bent).max(initial=0.0)) or 1.0)
    moved, edges, mesh = points + scale * moves, structure.edges[structure.stiffness > 0], outline.mesh_lines(structure)
    edges = np.vstack([edges, outline.link_lines(structure)])
    for lines, width in ((moved[edges], 0.7), (moved[mesh], 0.3), (on_page(rest) + scale * bent, 1.2)):
        axes.add_collection(LineCollection(list(lines), colors=BLUE, linewidths=width, zorder=3))
    if not (len(mesh) or len(bent)):
        _dots(axes, moved[structure.free_nodes], s=_marker_size(structure) / 4, color=BLUE, zorder=3)
    axes.update_datalim([points.min(0) - SWING * page_size(points), points.max(0) + SWING * page_size(points)])
    return float(scale)


def mode_panels(structure: Structure, count: int) -> tuple[Figure, list[Axes]]:
    width, height = np.ptp(page_points(structure), axis=0) + 2 * SWING * page_size(page_points(structure))
    columns = min(count, 6 if height > 2 * width else 3 if height > 0.4 * width else 2)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, rows * (min(3.0, WIDTH / columns * height / width) + 0.35)))
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def modes_figure(structure: Structure) -> Figure:
    """The lowest that strain it, with the structure as given."""
    frequencies, shapes = lowest_modes(structure, DRAWN_MODES + 6 * bool(structure.linear))
    modes = np.flatnonzero(frequencies >= 1e-6 * frequencies.max())[:DRAWN_MODES]
    figure, panels = mode_panels(structure, len(modes))
    for axes, mode in zip(panels, modes):
        draw_mode(axes, structure, shapes[:, mode])
        axes.set_title(f"{mode + 1}: {frequencies[mode] / (2 * np.pi):.4g} Hz")
    return figure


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
                axes,
                free[chosen],
                c=values.filled(np.nan)[chosen],
                s=size,
                marker=marker,
                norm=norm,
                cmap="viridis",
                zorder=3,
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
    change = (values.mean - structure.stiffness) / np.where(structure.stiffness > 0, structure.stiffness, np.inf)
    shown = values.mean if gates else 100 * change
    points, lines = _frame(axes, structure, array=shown, cmap="Oranges" if gates else "coolwarm", linewidths=2.2)
    limit = max(float(np.abs(shown).max()), 1e-9)
    lines.set_clim(-0.15 * limit if gates else -limit, limit)
    if (short := structure.length == 0).any():  # a spring whose nodes coincide has no line
        style = {"cmap": lines.cmap, "norm": lines.norm, "edgecolor": INK, "linewidth": 0.4, "zorder": 3}
        _dots(axes, points[structure.edges[short, 0]], c=shown[short], s=40, **style)
    if truly_nonlinear is not None and not truly_nonlinear.all():
        middles = points[structure.edges[truly_nonlinear]].mean(1)
        _dots(axes, middles, s=28, facecolor="none", edgecolor=BLUE, label="truly nonlinear", zorder=4)
        figure.legend(loc="outside lower center", ncols=2)
    label = "Gate: multiple of the learned law" if gates else "Stiffness change (%)"
    figure.colorbar(lines, ax=axes, label=label, shrink=0.85, ticks=MaxNLocator(5))
    axes.set_anchor("C")
    return figure
