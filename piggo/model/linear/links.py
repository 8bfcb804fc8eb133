"""Ties and rigid links: how every direction of every node follows from the independent ones."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from piggo.core.linear_part import DIRECTIONS, LinearPart
from piggo.core.structure import Structure

RIGID = 1e-3  # of a shape: what a rigid motion may leave of it, as coordinates are rounded
STILL, ON_AN_AXIS = 1e-6, 0.25  # of the largest motion; and the most of its nodes that a body which spins leaves still


def rigid_motions(structure: Structure) -> np.ndarray:
    """[dofs, 6]: unit translations, and unit turns about the centre."""
    points = np.pad(structure.position[structure.free_nodes], ((0, 0), (0, 3 - structure.dim)))
    motions = np.tile(np.eye(6), (len(points), 1, 1))
    motions[:, :3, 3:] = np.cross(np.eye(3), (points - points.mean(0))[:, None]).swapaxes(1, 2)
    return motions[:, [DIRECTIONS.index(name) for name in structure.directions]].reshape(-1, 6)


def not_rigid(structure: Structure, shapes: np.ndarray) -> np.ndarray:
    """Of `shapes` [dofs, ways] that strain nothing, the ways that are no motion of the whole."""
    if structure.linear and not structure.linear.has_positions:
        # Only their number can tell, or a part that stays still.
        sizes = np.linalg.norm(shapes.reshape(len(structure.free_nodes), -1), axis=1)
        return shapes if np.mean(sizes < STILL * sizes.max()) > ON_AN_AXIS else shapes[:, 6:]
    moves = ~structure.held[structure.free_nodes].ravel()
    rigid = scipy.linalg.orth(rigid_motions(structure) * moves[:, None])
    own = scipy.linalg.orth(shapes)
    ways, sizes, _ = np.linalg.svd(own - rigid @ (rigid.T @ own), full_matrices=False)
    return ways[:, sizes > RIGID]


def rigid_offsets(structure: Structure, linear: LinearPart) -> np.ndarray:
    """[links, 3]: from each body's node to the point that it carries."""
    carried, body = linear.rigid_links.T
    return np.pad(structure.position[carried] - structure.position[body], ((0, 0), (0, 3 - structure.dim)))


def block_matrix(blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> sp.csr_array:
    """The sum of `blocks` [items, rows, columns], each in its own `rows` and `columns`."""
    rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    return sp.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def places_of(nodes: np.ndarray, width: int) -> np.ndarray:
    """[items, their nodes' directions], among those of all the nodes."""
    return (width * nodes[..., None] + np.arange(width)).reshape(len(nodes), width * nodes[:1].size)


def following(structure: Structure, linear: LinearPart, size: int) -> sp.csr_array:
    """[size, size]: from each direction's own motion, or that of the node that it follows in the end."""
    width = len(linear.directions)
    own = [DIRECTIONS.index(name) for name in linear.directions]
    leader = np.arange(size)
    of_nodes = leader[: linear.held.size].reshape(linear.held.shape)
    of_nodes[:, : structure.dim] = of_nodes[linear.tied_to, : structure.dim]
    carried, body = (places_of(nodes, width) for nodes in linear.rigid_links.T)
    rows = np.setdiff1d(np.arange(size), carried)
    step = sp.csr_array((np.ones(len(rows)), (rows, leader[rows])), shape=(size, size))
    blocks = np.tile(np.eye(6), (len(carried), 1, 1))
    blocks[:, :3, 3:] = np.cross(np.eye(3), rigid_offsets(structure, linear)[:, None]).swapaxes(1, 2)
    step = step + block_matrix(blocks[:, own][:, :, own], carried, body, size)
    for _ in range((2 * len(carried)).bit_length()):  # links may hang on ties and on one another
        step = step @ step
    step.eliminate_zeros()
    return step


def independent_motion(structure: Structure, linear: LinearPart, size: int, moves: np.ndarray | None) -> sp.csr_array:
    """[size, rows]: from the rows to every direction of every node, fixed ones too, and the rows that are no place.

    Each column of `moves`, a motion of the supports over the directions of all the nodes, becomes a further row.
    """
    follows = following(structure, linear, size)
    is_free = (follows.diagonal() == 1) & ~np.pad(linear.held.ravel(), (0, size - linear.held.size))
    independent = sp.csr_array(follows[:, np.flatnonzero(is_free)])
    if moves is None:
        return independent
    return sp.csr_array(sp.hstack([independent, follows[:, : len(moves)] @ sp.csr_array(moves)]))
