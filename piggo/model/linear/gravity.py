"""The weight's effect on the stiffness (P-delta), from a linear static analysis.

Matrices here are over every direction of every node, before supports and links take any away.
"""

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import InputError
from piggo.core.linear_part import DIRECTIONS, LinearPart
from piggo.core.structure import Structure
from piggo.model.linear.beams import geometric_stiffness
from piggo.model.linear.links import block_matrix, places_of, rigid_offsets

SLACK = 1e-12  # of each row's stiffness, so that a pendulum can be solved for; its swing strains nothing


def _deflection(structure: Structure, stiffness: sp.csr_array, weight: np.ndarray, moves: sp.csr_array) -> np.ndarray:
    own = moves.T @ stiffness @ moves
    load = moves.T @ weight
    diagonal = own.diagonal()
    slack = SLACK * np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
    motion = sp.linalg.splu(sp.csc_array(own + sp.diags_array(slack))).solve(load)
    if np.abs(slack * motion).max() > 1e-3 * np.abs(weight).max():
        raise InputError(
            f"{structure.source}: nothing holds the structure up against `gravity`. Give it supports or springs in "
            "that direction, or draw it where it hangs at rest."
        )
    return moves @ motion


def _of_edges(structure: Structure, linear: LinearPart, motion: np.ndarray) -> np.ndarray:
    """A member's tension resists its turning. A spring counts as a member if it acts along the line of its nodes."""
    dim = structure.dim
    width = len(linear.directions)
    length = structure.length
    along = structure.span / np.where(length > 0, length, np.inf)[:, None]
    is_axial = (linear.edge_direction < 0) | (
        np.abs(np.sum(along * np.eye(width, dim)[linear.edge_direction], 1)) > 0.999
    )
    ends = motion.reshape(-1, width)[structure.edges, :dim]
    tension = is_axial * structure.stiffness * np.sum(along * (ends[:, 1] - ends[:, 0]), axis=1)
    across = np.zeros((len(length), width, width))
    across[:, :dim, :dim] = np.eye(dim) - along[:, :, None] * along[:, None]
    across *= (tension / np.where(length > 0, length, np.inf))[:, None, None]
    return np.block([[across, -across], [-across, across]])


def _of_links(structure: Structure, linear: LinearPart, unbalanced: np.ndarray) -> np.ndarray:
    """The force on a carried point turns with its arm: a weight above its body's node helps it to topple."""
    forces = np.pad(unbalanced.reshape(linear.held.shape)[:, : structure.dim], ((0, 0), (0, 3 - structure.dim)))
    leader = linear.tied_to.copy()
    leader[linear.rigid_links[:, 0]] = linear.rigid_links[:, 1]
    passed = forces.copy()
    arriving = forces
    for _ in range(2 * len(linear.rigid_links) + 1):  # each link carries all that hangs on it
        follows = leader != np.arange(len(leader))
        moved = np.zeros_like(forces)
        np.add.at(moved, leader[follows], arriving[follows])
        passed = passed + moved
        arriving = moved
        if not moved.any():
            break
    outer = passed[linear.rigid_links[:, 0], :, None] * rigid_offsets(structure, linear)[:, None]
    blocks = np.zeros((len(outer), 6, 6))
    own = [DIRECTIONS.index(name) for name in linear.directions]
    blocks[:, 3:, 3:] = (
        np.trace(outer, axis1=1, axis2=2)[:, None, None] * np.eye(3) - (outer + outer.swapaxes(1, 2)) / 2
    )
    return blocks[:, own][:, :, own]


def weight_stiffness(
    structure: Structure, linear: LinearPart, stiffness: sp.csr_array, weight: np.ndarray, moves: sp.csr_array
) -> sp.csr_array:
    """`moves` goes from the independent rows to all the directions."""
    motion = _deflection(structure, stiffness, weight, moves)
    width = len(linear.directions)
    size = len(weight)
    edges = places_of(structure.edges, width)
    bodies = places_of(linear.rigid_links[:, 1], width)
    found = block_matrix(_of_edges(structure, linear, motion), edges, edges, size)
    found += block_matrix(_of_links(structure, linear, weight - stiffness @ motion), bodies, bodies, size)
    if linear.beams.names:
        beams = places_of(linear.beams.nodes, width)
        found += block_matrix(geometric_stiffness(structure, linear, motion[beams]), beams, beams, size)
    return found
