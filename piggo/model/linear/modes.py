"""The nominal structure linearised at rest: natural frequencies, and the time step that they allow."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from piggo.core.errors import InputError
from piggo.core.structure import AMBIENT, Channel, Structure
from piggo.model.graph import selection
from piggo.model.laws.protocol import NO_LAW, Law
from piggo.model.linear.assembled import channel_row, extension_matrix
from piggo.model.linear.reduction import linearised

ACCURATE_PHASE = 0.3  # rad a sub-step; Verlet then errs by 0.4 % in the highest frequency, less in the others
STABLE_PHASE = 0.8  # rad a sub-step, for modes beyond the sensors' reach; Verlet's limit is 2
MAX_SUBSTEPS = 5000
MOST_DEFLECTIONS = 250_000  # degrees of freedom times members: each is a product at every sample of a filter
TYPICAL_OVER_LOWEST = 4.0  # as in a building of four storeys
LISTED_MODES = 10
DENSE_DOFS = 600  # above this, eigenvalues come from a sparse solver


def _mass_normalised(structure: Structure, edge_values: np.ndarray) -> sp.csr_array:
    rows = extension_matrix(structure) @ sp.diags_array(structure.dof_mass**-0.5)
    return rows.T @ sp.diags_array(edge_values) @ rows


def _largest_eigenvalue(matrix: sp.csr_array) -> float:
    if matrix.shape[0] <= DENSE_DOFS or not matrix.count_nonzero():
        return float(scipy.linalg.eigvalsh(matrix.toarray())[-1]) if matrix.count_nonzero() else 0.0
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return float(sp.linalg.eigsh(matrix, 1, which="LA", v0=start, tol=1e-4)[0][0])


def first_frequency(structure: Structure) -> float:
    """Return that of the first mode that strains the structure, in rad/s."""
    frequencies = lowest_modes(structure, LISTED_MODES)[0]
    return float(min(frequencies[frequencies > 1e-5 * frequencies.max()], default=math.tau))


def typical_frequency(structure: Structure) -> float:
    """rad/s: the median frequency of a node held by its own members; with a linear part, one like it."""
    if structure.linear:
        squares = linearised(structure).pencil.lowest(10).squares
        return TYPICAL_OVER_LOWEST * math.sqrt(min(squares[squares > 0], default=1.0))
    ends = np.bincount(structure.edges.ravel(), np.repeat(structure.stiffness, 2), len(structure.mass))
    free = structure.free_nodes
    return math.sqrt(np.median(ends[free] / structure.mass[free]) / structure.dim)


def highest_frequency(structure: Structure) -> float:
    """rad/s."""
    return math.sqrt(_largest_eigenvalue(_mass_normalised(structure, structure.stiffness)))


def lowest_modes(structure: Structure, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies [count] in rad/s, and mass-normalised shapes [dofs, count]."""
    matrices, pencil = linearised(structure)
    squares, shapes = pencil.lowest(count)
    return np.sqrt(squares), matrices.spread @ shapes


def _scaled_modes(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """The lowest few, each with an RMS displacement of one metre; and the frequencies."""
    frequencies, shapes = lowest_modes(structure, 10)
    return shapes * math.sqrt(linearised(structure).matrices.total_mass), frequencies


def motion_per_reading(structure: Structure, channel: Channel) -> float:
    """With a linear part: the RMS displacement of a typical vibration, over what this channel reads of it."""
    shapes, frequencies = _scaled_modes(structure)
    swings = 1 / np.maximum(frequencies, typical_frequency(structure) / TYPICAL_OVER_LOWEST) ** 2
    reading = np.linalg.norm((channel_row(structure, channel) @ shapes) * swings)
    return float(np.linalg.norm(swings) / reading) if reading else 0.0


def mass_under(structure: Structure, load: Channel) -> float:
    """With a linear part: the mass that a force sets moving in the lowest modes."""
    mass = linearised(structure).matrices.total_mass
    if load.kind == AMBIENT:
        return mass
    moves = np.abs(channel_row(structure, load) @ _scaled_modes(structure)[0][:, :3]).max()
    return mass / moves if moves else mass


def drift_matrix(structure: Structure) -> sp.csr_array:
    """[drifts, dofs]: each storey's displacement at its top, less that at its foot."""
    edge, axis = structure.storeys.T
    ends = structure.first_dof[structure.edges[edge]]
    first, second = (selection(dofs, structure.n_dofs) for dofs in np.where(ends >= 0, ends + axis[:, None], -1).T)
    return sp.csr_array(sp.diags_array(np.sign(structure.span[edge, -1])) @ (second - first))


def member_deflections(structure: Structure) -> np.ndarray:
    """[dofs, edges]: the static displacement under a unit force along each member."""
    extension = extension_matrix(structure)
    ground = sp.diags_array(structure.dof_mass * (1e-3 * typical_frequency(structure)) ** 2)  # holds a mechanism
    stiffness = extension.T @ sp.diags_array(structure.stiffness) @ extension + ground
    return np.linalg.solve(stiffness.toarray(), extension.T.toarray())


def with_sliders_stuck(structure: Structure, law: Law) -> Structure:
    """Return the structure as stiff as its members are at first, if that is stiffer: a damper that sticks can be many
    times the frame.
    """
    if not law.memory_size:
        return structure
    return replace(structure, stiffness=structure.stiffness * np.maximum(1 + law.added_stiffness(structure), 1.0))


def choose_substeps(structure: Structure, step: float, law: Law = NO_LAW) -> int:
    """Sub-steps for each sample: accurate up to the Nyquist frequency, and stable beyond it."""
    fastest = highest_frequency(with_sliders_stuck(structure, law))
    decay = _largest_eigenvalue(_mass_normalised(structure, structure.total_damping)) + structure.rayleigh_mass
    accurate = min(fastest * step, math.pi) / ACCURATE_PHASE
    substeps = max(1, math.ceil(accurate), math.ceil((fastest + 2 * decay) * step / STABLE_PHASE))
    if substeps > MAX_SUBSTEPS:
        raise InputError(
            f"{structure.source}: a highest frequency of {fastest / math.tau:.4g} Hz, sampled every {step:.4g} s, "
            f"needs {substeps} sub-steps a sample; the limit is {MAX_SUBSTEPS}. Check the units of mass (kg), "
            "stiffness (N/m), damping and time, or merge nodes that are joined almost rigidly."
        )
    return substeps
