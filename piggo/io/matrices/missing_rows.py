"""The directions of a model's nodes that have no row. Supports lose theirs, but so do tied and condensed nodes."""

from collections import defaultdict
from typing import NamedTuple

from piggo.io.matrices.export import Export, Labels, Mesh

TRANSLATIONS = frozenset(range(3))


class MissingRows(NamedTuple):
    held: dict[str, set[int]]  # by node, the directions with no row that the files say are held
    moving: dict[str, set[int]]  # and those that the files show to be no support
    unexplained: set[str]  # nodes with no row at all, in a mesh that says nothing of supports
    cause: str = ""


def _by_node(*listed: Labels) -> defaultdict[str, set[int]]:
    found = defaultdict[str, set[int]](set)
    for labels in listed:
        for node, direction in zip(labels.node, labels.direction.tolist()):
            found[node] |= {direction} if direction >= 0 else set()
    return found


def missing_rows(export: Export, mesh: Mesh) -> MissingRows:
    """Before the rows are turned to global axes."""
    rows = _by_node(export.labels)
    stated = _by_node(export.held) if mesh.constraint else _by_node(export.held, export.empty)
    in_use = set[int]().union(*rows.values())  # a plane model lacks some everywhere
    missing = MissingRows({}, {}, set(), f", and the model has {mesh.constraint}" if mesh.constraint else "")
    for node in mesh.positions:
        held = (stated.get(node, set()) | mesh.supports.get(node, set())) - rows[node]
        lacking = in_use - rows[node] - held
        if held and node not in mesh.axes:
            missing.held[node] = held
        if not lacking or not (rows[node] or lacking & TRANSLATIONS):
            continue
        if mesh.constraint or (mesh.supports and not rows[node] and not held):
            missing.moving[node] = set(range(6)) if node in mesh.axes and lacking & TRANSLATIONS else lacking
        elif not rows[node] and not held:
            missing.unexplained.add(node)
    return missing
