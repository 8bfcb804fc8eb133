"""CalculiX's matrices, whose labels include nodes that the solver adds to the deck's."""

import numpy as np

from piggo.core.errors import InputError
from piggo.io.matrices.abaqus import numbered
from piggo.io.matrices.entry_table import no_keyword, read_entries, text_blocks
from piggo.io.matrices.export import NO_PLACE, Export, Labels, Mesh, Source, matrix_sources
from piggo.io.matrices.node_lists import labels_of

INNER_ROWS = 9  # of a C3D8I brick: three nodes


def _inner_rows(export: Export) -> int:
    """How many of the last rows are incompatible modes. A brick's three share one mass, as no real nodes do."""
    mass, direction = export.matrices["mass"], export.labels.direction
    bricks = len(direction) // INNER_ROWS
    if not bricks or mass.shape[0] != len(direction):
        return 0
    first, diagonal = len(direction) - INNER_ROWS * np.arange(1, bricks + 1), np.abs(mass.diagonal())
    is_inner = (direction[first[:, None] + np.arange(INNER_ROWS)] == np.arange(INNER_ROWS) % 3).all(axis=1)
    for other in (first + 3, first + 6):
        is_inner &= mass[first, other] > 0.999 * np.sqrt(diagonal[first]) * np.sqrt(diagonal[other])
    return INNER_ROWS * int(np.cumprod(is_inner).sum())


def read_calculix(sources: dict[str, Source]) -> Export:
    labels = labels_of(sources)
    placed = [label for label in zip(labels.node, labels.direction.tolist()) if label[1] != NO_PLACE]
    if len(set(placed)) < len(placed) and sources["dofs"].path.suffix.lower() == ".dof":
        raise InputError(
            f"{sources['dofs'].path}: a label stands on several rows, as when CalculiX expands beams, shells or "
            "trusses into solids. Mesh those parts with solid elements, or give beams under `beams` in the structure "
            "file."
        )
    tables = {
        role: read_entries(source.path, text_blocks(source.path), (3,), no_keyword)
        for role, source in matrix_sources(sources).items()
    }
    export = numbered(tables, sources, labels)
    labels.direction[len(labels.direction) - _inner_rows(export) :] = NO_PLACE
    return export


def with_rotations(export: Export, mesh: Mesh) -> Export:
    """CalculiX has no rotations. It keeps a rigid body's as the translations of another node, which it may add."""
    nodes, direction = list(export.labels.node), export.labels.direction.copy()
    added = {node for node, way in zip(nodes, direction) if way >= 0 and node not in mesh.positions}
    for row, node in enumerate(nodes):
        if node in mesh.rotation_of and 0 <= direction[row] < 3:
            nodes[row], direction[row] = mesh.rotation_of[node], direction[row] + 3
        elif node in added and len(added) <= mesh.added_nodes:
            direction[row] = NO_PLACE
    return export._replace(labels=Labels(nodes, direction))
