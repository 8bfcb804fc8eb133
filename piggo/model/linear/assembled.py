"""Any structure, linearised at rest, as sparse matrices.

Their rows are the independent degrees of freedom: a structure's own, less those that are held or tied, and then any
rows of the user's matrices that are no place on it.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.linear_part import LinearPart
from piggo.core.structure import Channel, Structure
from piggo.model.linear.beams import beam_matrices, beam_row
from piggo.model.linear.gravity import weight_stiffness
from piggo.model.linear.links import block_matrix, independent_motion, places_of

MATRICES = "matrices"  # the label of the user's own stiffness
WEIGHT = "the weight"  # and of what gravity adds, which follows the mass


class Assembled(NamedTuple):
    stiffness: sp.csr_array
    mass: sp.csr_array
    damping: sp.csr_array  # of the user's own matrix
    parts: dict[str, sp.csr_array]  # the stiffness of each section, of the user's matrix, and of the weight
    spread: sp.csr_array  # [the structure's dofs, rows]
    ground: np.ndarray  # [rows, dim]: the force that moves the whole structure with a unit acceleration
    total_mass: float  # kg


def linear_part_of(structure: Structure) -> LinearPart:
    """A truss or a chain has an empty one."""
    return structure.linear or LinearPart(
        directions=structure.directions,
        held=structure.held,
        tied_to=np.arange(len(structure.mass)),
        inertia=np.zeros(structure.held.shape),
        edge_direction=np.full(len(structure.edges), -1),
    )


def _of_nodes(structure: Structure, nodes: np.ndarray, weights: np.ndarray) -> sp.csr_array:
    """[rows, dofs], from `nodes` [rows, ends] and `weights` [rows, ends, directions]."""
    first = structure.first_dof[nodes][..., None]
    columns = first + np.arange(len(structure.directions))
    kept = (first >= 0) & (weights != 0)
    return sp.csr_array((weights[kept], (np.nonzero(kept)[0], columns[kept])), shape=(len(nodes), structure.n_dofs))


def _along(structure: Structure, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances between pairs of nodes, and the unit vectors over all directions."""
    span = structure.position[nodes[:, 1]] - structure.position[nodes[:, 0]]
    length = np.linalg.norm(span, axis=1)
    unit = span / np.where(length > 0, length, 1.0)[:, None]
    return length, np.pad(unit, ((0, 0), (0, len(structure.directions) - structure.dim)))


def _edge_axes(structure: Structure) -> np.ndarray:
    unit = _along(structure, structure.edges)[1]
    if structure.linear:
        direction = structure.linear.edge_direction
        unit[direction >= 0] = np.eye(unit.shape[1])[direction[direction >= 0]]
    return unit


def extension_matrix(structure: Structure) -> sp.csr_array:
    """[edges, dofs]: each member's extension for small displacements."""
    unit = _edge_axes(structure)
    return _of_nodes(structure, structure.edges, np.stack([-unit, unit], 1))


def channel_row(structure: Structure, channel: Channel) -> sp.csr_array:
    """[1, dofs]: a reading from the motion, an edge's force without its dashpot, or where a unit force acts."""
    width = len(structure.directions)
    if channel.beam:
        assert structure.linear is not None
        row = beam_row(structure, structure.linear, channel.kind, channel.beam)
        return _of_nodes(structure, structure.linear.beams.nodes[[channel.beam.number]], row.reshape(1, 2, width))
    if channel.edge >= 0:
        factor = 1 / structure.length[channel.edge] if channel.kind == "strain" else structure.stiffness[channel.edge]
        return factor * extension_matrix(structure)[[channel.edge]]
    if channel.between and channel.kind == "strain":
        length, unit = _along(structure, np.array([channel.between]))
        return _of_nodes(structure, np.array([channel.between]), np.stack([-unit, unit], 1) / length[0])
    nodes = np.array([channel.between or channel.nodes or (channel.node,)])
    weights = np.array([(-1, 1) if channel.between else channel.weights or np.ones(nodes.size)])
    return _of_nodes(structure, nodes, weights[..., None] * structure.axis_of(channel))


def _elastic_edges(structure: Structure, size: int) -> sp.csr_array:
    unit = _edge_axes(structure)
    places = places_of(structure.edges, len(structure.directions))
    ends = np.hstack([-unit, unit])
    return block_matrix(structure.stiffness[:, None, None] * ends[:, :, None] * ends[:, None], places, places, size)


def assemble(structure: Structure, moves: np.ndarray | None = None) -> Assembled:
    """Return the sparse matrices, with a further row for each motion of the supports in `moves` [nodes x directions,
    motions].
    """
    linear = linear_part_of(structure)
    dim = structure.dim
    width = len(structure.directions)
    own = linear.matrices
    nodal = linear.held.size
    size = nodal + (int(np.sum(own.node < 0)) if own else 0)
    points = linear.inertia + structure.mass[:, None] * (np.arange(width) < dim)
    mass = sp.diags_array(np.pad(points.ravel(), (0, size - nodal)), format="csr")
    together = np.pad(np.tile(np.eye(width, dim), (len(points), 1)), ((0, size - nodal), (0, 0)))
    weighing = together * np.pad(np.repeat(structure.mass, width), (0, size - nodal))[:, None]
    damping = sp.csr_array((size, size))
    parts = {}
    if linear.beams.names:
        stiffnesses, masses = beam_matrices(structure, linear)
        places = places_of(linear.beams.nodes, width)
        of_beams = block_matrix(masses, places, places, size)
        mass = mass + of_beams
        weighing = weighing + of_beams @ together
        for index in np.unique(linear.beams.section):
            own_places = places[chosen := linear.beams.section == index]
            parts[linear.sections[index].name] = block_matrix(stiffnesses[chosen], own_places, own_places, size)
    if own:
        rows = np.where(own.node >= 0, width * own.node + own.direction, nodal + np.cumsum(own.node < 0) - 1)
        parts[MATRICES], own_mass, damping = (_renumbered(matrix, rows, size) for matrix in own[:3])
        mass = mass + own_mass
    independent = independent_motion(structure, linear, size, None)
    if any(linear.gravity):
        elastic = sum(parts.values(), _elastic_edges(structure, size))
        parts[WEIGHT] = weight_stiffness(structure, linear, elastic, weighing @ linear.gravity, independent)
    carried = mass @ together
    is_free = np.diff(independent.indptr) > 0
    if moves is not None:
        independent = independent_motion(structure, linear, size, moves)
    spread = independent[places_of(structure.free_nodes, width).ravel()]
    extension = extension_matrix(structure) @ spread
    parts = {name: _on_rows(part, independent) for name, part in parts.items()}
    return Assembled(
        sum(parts.values(), sp.csr_array(extension.T @ sp.diags_array(structure.stiffness) @ extension)),
        _on_rows(mass, independent),
        _on_rows(damping, independent),
        parts,
        spread,
        independent.T @ carried,
        float(np.sum(together * carried * is_free[:, None], axis=0).max() or mass.diagonal().sum()),
    )


def _on_rows(matrix: sp.sparray, independent: sp.csr_array) -> sp.csr_array:
    if (independent.data != 1).any() or np.diff(independent.indptr).max() > 1:
        return sp.csr_array(independent.T @ matrix @ independent)
    # With no rigid link the rows are only renumbered, which takes a large model less memory.
    numbers = (independent @ np.arange(1.0, independent.shape[1] + 1)).astype(np.int64) - 1
    return _renumbered(matrix, numbers, independent.shape[1])


def _renumbered(matrix: sp.sparray, numbers: np.ndarray, size: int) -> sp.csr_array:
    """Rows and columns that are given -1 are dropped, and those that are given the same number are added."""
    entries = sp.coo_array(matrix)
    row = numbers[entries.row].astype(np.int32)
    column = numbers[entries.col].astype(np.int32)
    kept = (row >= 0) & (column >= 0)
    return sp.csr_array((entries.data[kept], (row[kept], column[kept])), shape=(size, size))
