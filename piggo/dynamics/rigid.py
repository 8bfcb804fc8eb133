"""Tell a body that is free from one that holds a mechanism."""

import numpy as np
import scipy.linalg

from piggo.core.linear_part import DIRECTIONS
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
    rigid, own = scipy.linalg.orth(rigid_motions(structure) * moves[:, None]), scipy.linalg.orth(shapes)
    ways, sizes, _ = np.linalg.svd(own - rigid @ (rigid.T @ own), full_matrices=False)
    return ways[:, sizes > RIGID]
