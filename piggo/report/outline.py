"""What is drawn of a structure, and where on the page."""

import math

import numpy as np

from piggo.core.linear_part import DIRECTIONS
from piggo.core.structure import Channel, Structure

# Onto the page: a chain stands upright and sways, like a shear building; 3-D is seen from above and aside.
_REST_VIEW = {1: [[0.0, 1.0]], 2: [[1.0, 0.0], [0.0, 1.0]], 3: [[0.94, -0.14], [0.34, 0.38], [0.0, 0.92]]}
_FACES = {
    "tetra": ["012", "013", "023", "123"],
    "wedge": ["012", "345", "0143", "1254", "0253"],
    "hexahedron": ["0123", "4567", "0154", "1265", "2376", "0374"],
}
BEAM_POINTS = 9


def on_page(vectors: np.ndarray, motion: bool = False) -> np.ndarray:
    dim = vectors.shape[-1]
    return vectors @ np.array([[1.0, 0.0]] if motion and dim == 1 else _REST_VIEW[dim])


def is_placed(structure: Structure) -> bool:
    return (structure.linear is None or structure.linear.has_positions) and bool(np.ptp(structure.position, 0).any())


def page_points(structure: Structure) -> np.ndarray:
    """[nodes, 2]. Nodes with no known position are set out in rows."""
    if is_placed(structure):
        return on_page(structure.position)
    row, column = np.divmod(np.arange(len(structure.mass)), math.ceil(math.sqrt(2 * len(structure.mass))))
    return np.column_stack([column, -row]).astype(float)


def page_size(points: np.ndarray) -> float:
    return float(np.ptp(points, axis=0).max()) or 1.0


def _outer_faces(kind: str, cells: np.ndarray) -> list[np.ndarray]:
    if kind not in _FACES:
        return [cells]
    outer = []
    for corners in {len(face) for face in _FACES[kind]}:
        faces = np.vstack([cells[:, list(map(int, face))] for face in _FACES[kind] if len(face) == corners])
        _, first, count = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
        outer.append(faces[first[count == 1]])
    return outer


def mesh_lines(structure: Structure) -> np.ndarray:
    """[lines, 2] of nodes, on the mesh's surface."""
    faces = [face for cells in (structure.linear.cells if structure.linear else ()) for face in _outer_faces(*cells)]
    sides = [np.stack([face, np.roll(face, 1, axis=1)], axis=2).reshape(-1, 2) for face in faces]
    return np.unique(np.sort(np.vstack([np.zeros((0, 2), np.int64), *sides])), axis=0)


def beam_lines(structure: Structure) -> np.ndarray:
    return structure.linear.beams.nodes if structure.linear else np.zeros((0, 2), np.int64)


def link_lines(structure: Structure) -> np.ndarray:
    return structure.linear.rigid_links if structure.linear else np.zeros((0, 2), np.int64)


def spot_of(structure: Structure, channel: Channel) -> np.ndarray:
    """Where a channel is, on the page."""
    points = page_points(structure)
    if channel.beam:
        return np.array([1 - channel.beam.at, channel.beam.at]) @ points[beam_lines(structure)[channel.beam.number]]
    return points[structure.edges[channel.edge] if channel.edge >= 0 else list(channel.between or [channel.node])].mean(
        0
    )


def node_motion(structure: Structure, shape: np.ndarray) -> np.ndarray:
    """[nodes, translations/rotations, 3] from [dofs]."""
    motion, directions = np.zeros((len(structure.mass), 6)), list(map(DIRECTIONS.index, structure.directions))
    motion[structure.free_nodes[:, None], directions] = shape.reshape(-1, len(directions))
    return motion.reshape(-1, 2, 3)


def along_beams(structure: Structure, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points [beams, points, dim] at rest, and how they move: a beam bends as a cubic between its nodes."""
    ends, share = beam_lines(structure), np.linspace(0, 1, BEAM_POINTS)
    rest, straight = np.pad(structure.position, ((0, 0), (0, 3 - structure.dim)))[ends], np.c_[1 - share, share]
    span, moves = np.diff(rest, axis=1), motion[ends, 0]
    chord = np.cross(span, np.diff(moves, axis=1)) / np.sum(span**2, axis=2, keepdims=True)
    bulge = np.c_[share * (1 - share) ** 2, share**2 * (share - 1)] @ np.cross(motion[ends, 1] - chord, span)
    return (straight @ rest)[..., : structure.dim], (straight @ moves + bulge)[..., : structure.dim]
