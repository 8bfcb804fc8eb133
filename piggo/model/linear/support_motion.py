"""Supports that move apart, or by a given displacement.

The structure's motion is the pseudo-static deflection that follows each support, plus a vibration on fixed supports
that the inertia of that deflection drives (Clough and Penzien, Dynamics of Structures, on multiple-support excitation).
"""

from typing import NamedTuple

import numpy as np

from piggo.core.structure import Structure
from piggo.model.linear.assembled import Assembled, assemble
from piggo.model.linear.eigen import Pencil

DERIVATIVES = "ground_displacement", "ground_velocity", "ground_acceleration"  # kinds of input, in that order


class Influence(NamedTuple):
    """What a unit of each of `Structure.support_motions` does."""

    matrices: Assembled  # with a further row for each motion, after the structure's own
    vectors: np.ndarray  # [those rows, motions]: the pseudo-static deflection; zero if the whole ground moves
    inertia: np.ndarray  # [the structure's own rows, motions]: the force that a unit acceleration needs
    carried: np.ndarray  # [directions, motions]: the acceleration of the ground, to which other motion is relative

    @property
    def motions(self) -> int:
        return self.vectors.shape[1]

    @property
    def shapes(self) -> np.ndarray:
        """[dofs, motions]."""
        return self.matrices.spread @ self.vectors

    def beside(self, vectors: np.ndarray, scales: np.ndarray | float) -> np.ndarray:
        """Return these vectors over the structure's own rows, and then the deflections times their scales."""
        return (
            np.hstack([np.pad(vectors, ((0, self.motions), (0, 0))), scales * self.vectors])
            if self.motions
            else vectors
        )


def influence_of(structure: Structure, fixed: Assembled, pencil: Pencil) -> Influence:
    """`fixed` and `pencil` are of the structure on supports that stand still."""
    motions = structure.support_motions
    rows = pencil.rows
    width = len(structure.directions)
    moves = np.zeros((len(structure.mass), width, len(motions)))
    carried = np.zeros((width, len(motions)))
    if not motions:
        return Influence(fixed, np.zeros((rows, 0)), np.zeros((rows, 0)), carried)
    for index, motion in enumerate(motions):
        moves[list(motion.nodes), :, index] = structure.axis_of(motion)
        carried[:, index] = structure.axis_of(motion) * (not motion.nodes)
    matrices = assemble(structure, moves.reshape(-1, len(motions)))
    vectors = np.vstack([-pencil.deflection(matrices.stiffness[:rows, rows:].toarray()), np.eye(len(motions))])
    inertia = (matrices.mass @ vectors)[:rows] + fixed.ground @ carried[: structure.dim]
    return Influence(matrices, vectors, inertia, carried)
