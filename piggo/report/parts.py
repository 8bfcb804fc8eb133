"""A structure's named parts: its sections, its groups of edges and its springs."""

from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from piggo.core.structure import Structure
from piggo.core.wording import edge_label
from piggo.report.style import PURPLE, literal

NAMED_PARTS = 20  # more than this have no colour or label each
COLOURS = [matplotlib.colormaps["tab20"](index) for index in (10, 18, 16, 12, 14, 8, 4, 2, 6, 0, *range(1, 20, 2))]


class NamedPart(NamedTuple):
    name: str
    members: np.ndarray  # [members, 2], of nodes


def sections_and_groups(structure: Structure) -> list[NamedPart]:
    linear, groups = structure.linear, np.array(structure.group_of_edges, object)
    parts = [
        NamedPart(
            f"section {section.name}",
            linear.beams.nodes[(linear.beams.section == i) | (linear.beams.last_section == i)],
        )
        for i, section in enumerate(linear.sections if linear else ())
        if linear
    ]
    parts += [NamedPart(f"group {name}", structure.edges[groups == name]) for name in dict.fromkeys(groups) if name]
    return [part for part in parts if len(part.members)]


def springs(structure: Structure) -> list[NamedPart]:
    """The edges that act along or about an axis, which may have no length to be seen by."""
    edges = np.flatnonzero(structure.linear.edge_direction >= 0).tolist() if structure.linear else []
    return [NamedPart(edge_label(structure, edge), structure.edges[[edge]]) for edge in edges]


def name_parts(axes: Axes, structure: Structure, points: np.ndarray) -> None:
    """Sections and groups get a colour each, and an entry in the legend. Springs are named where they are."""
    parts = sections_and_groups(structure)
    for part, colour in zip(parts if len(parts) <= NAMED_PARTS else (), COLOURS):
        lines = points[part.members]
        axes.add_collection(
            LineCollection(list(lines), colors=colour, linewidths=2.4, zorder=1.5, label=literal(part.name))
        )
        short = lines[np.ptp(lines, axis=1).max(axis=1) == 0, 0]
        axes.scatter(short[:, 0], short[:, 1], s=70, color=colour, alpha=0.7, linewidth=0, zorder=1.5)
    by_place = dict[tuple[float, ...], list[str]]()
    for spring in springs(structure):
        by_place.setdefault(tuple(points[spring.members[0]].mean(axis=0)), []).append(literal(spring.name))
    for (x, y), names in by_place.items() if sum(map(len, by_place.values())) <= NAMED_PARTS else ():
        side = 1 if x > np.median(points[:, 0]) else -1
        place = {"xytext": (7 * side, -5), "textcoords": "offset points", "ha": "left" if side > 0 else "right"}
        axes.annotate("\n".join(names), (x, y), va="top", fontsize=6, color=PURPLE, **place)  # type: ignore[arg-type]
