"""What channels read, and what an estimate holds, as linear maps of the small motion of the nodes."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from piggo.core.structure import Channel, Structure
from piggo.model.linear.assembled import channel_row, extension_matrix

DERIVATIVE = {"velocity": 1, "acceleration": 2, "ground_acceleration": 2}  # of displacement, which other kinds follow


def _without_zeros(matrix: sp.sparray) -> sp.csr_array:
    """So that a NaN reaches only the outputs that depend on it."""
    rows = sp.csr_array(matrix)
    rows.eliminate_zeros()
    return rows


def derivative_of(channel: Channel) -> int:
    return DERIVATIVE.get(channel.kind, 0)


def _terms(structure: Structure, channel: Channel) -> dict[int, sp.csr_array]:
    """What a sensor reads: a row [1, dofs] for each derivative of the displacements that it depends on."""
    terms = {derivative_of(channel): channel_row(structure, channel)}
    if channel.kind == "member_force" and channel.edge >= 0:
        terms[1] = structure.total_damping[channel.edge] * extension_matrix(structure)[[channel.edge]]
    return terms


def reading_rows(structure: Structure, channels: Sequence[Channel]) -> sp.csr_array:
    """[channels, u/v/a of every dof]: what each reads, with `a` absolute."""
    nothing = sp.csr_array((1, structure.n_dofs))
    rows = [sp.csr_array((0, 3 * structure.n_dofs))]
    for channel in channels:
        terms = _terms(structure, channel)
        rows.append(sp.hstack([terms.get(derivative, nothing) for derivative in range(3)]))
    return _without_zeros(sp.vstack(rows))


def reading_in(structure: Structure, channel: Channel, shapes: np.ndarray) -> np.ndarray:
    """[u/v/a, coordinates]: what a sensor reads of the motion in these `shapes` [dofs, coordinates]."""
    rows = np.zeros((3, shapes.shape[1]))
    for derivative, row in _terms(structure, channel).items():
        rows[derivative] = row @ shapes
    return rows


def linear_output_rows(structure: Structure) -> sp.csr_array:
    """[outputs, u/v/a of every dof]. The inputs' rows are empty."""
    extension = extension_matrix(structure)
    size = 3 * structure.n_dofs
    springs, dashpots = (sp.diags_array(each) @ extension for each in (structure.stiffness, structure.total_damping))
    forces = sp.hstack([springs, dashpots, sp.csr_array(extension.shape)])
    inputs = sp.csr_array((len(structure.inputs), size))
    return _without_zeros(sp.vstack([sp.eye_array(size), forces, inputs, reading_rows(structure, structure.virtual)]))


def in_coordinates(rows: sp.csr_array, shapes: np.ndarray) -> np.ndarray:
    """`rows` over the u/v/a of the shapes' coordinates."""
    return np.hstack([rows[:, first : first + len(shapes)] @ shapes for first in np.arange(3) * len(shapes)])


def on_ground(rows: sp.csr_array, structure: Structure) -> np.ndarray:
    """`rows` over the ground's acceleration in each direction."""
    return rows[:, 2 * structure.n_dofs :] @ np.tile(np.eye(len(structure.directions)), (len(structure.free_nodes), 1))
