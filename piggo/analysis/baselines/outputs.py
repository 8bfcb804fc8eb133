"""An estimate's outputs, and channels' readings, as linear maps of the motion."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from piggo.analysis.baselines.signals import DERIVATIVE
from piggo.core.errors import InputError, NotApplicableError
from piggo.core.estimate import Estimate, Gaussian, OutputNames, output_count
from piggo.core.record import Record
from piggo.core.structure import Channel, Structure
from piggo.inference.estimate.whole_record import MAX_RESULT_BYTES
from piggo.model.linear.assembled import channel_row, extension_matrix
from piggo.model.linear.reduction import MOST_MODES, Reduction, linearised, reduction_of


def modes_in_record(structure: Structure, step: float) -> Reduction:
    """Those below the Nyquist frequency, and at least one that strains. Static shapes stand for the others."""
    pencil = linearised(structure).pencil
    count = pencil.count_below(math.pi / step)
    count = max(count, int((pencil.lowest(count + 1).squares == 0).sum()) + 1)
    reduction = reduction_of(structure, min(count, MOST_MODES), edges_act=False)
    if not reduction.squares.any():
        raise NotApplicableError(f"{structure.source}: a modal method needs a mode with stiffness, and there is none.")
    return reduction


def check_size(structure: Structure, record: Record) -> None:
    size = 16 * len(record.time) * output_count(structure)
    if size > MAX_RESULT_BYTES:
        raise InputError(
            f"{record.source}: the estimate would take {size / 2**30:.0f} GB of memory, and the limit is "
            f"{MAX_RESULT_BYTES // 2**30} GB. Use part of the record."
        )


def check_sensors(structure: Structure, method: str) -> None:
    """For the methods that know no dynamics."""
    if not structure.sensors:
        raise NotApplicableError(f"{structure.source}: {method} needs a sensor on the structure, and there is none.")
    if any(load.kind == "ground_acceleration" for load in structure.loads):
        raise NotApplicableError(f"{structure.source}: {method} needs the ground's acceleration to be measured.")


def _without_zeros(matrix: sp.sparray) -> sp.csr_array:
    """So that a NaN reaches only the outputs that depend on it."""
    rows = sp.csr_array(matrix)
    rows.eliminate_zeros()
    return rows


def reading_rows(structure: Structure, channels: Sequence[Channel]) -> sp.csr_array:
    """[channels, u/v/a of every dof]: what each reads, with `a` absolute."""
    rows = [sp.csr_array((0, 3 * structure.n_dofs))]
    for channel in channels:
        row = channel_row(structure, channel)
        blocks = [sp.csr_array(row.shape)] * 3
        blocks[DERIVATIVE.get(channel.kind, 0)] = row
        if channel.kind == "member_force" and channel.edge >= 0:
            blocks[1] = structure.total_damping[channel.edge] * extension_matrix(structure)[[channel.edge]]
        rows.append(sp.hstack(blocks))
    return _without_zeros(sp.vstack(rows))


def output_rows(structure: Structure) -> sp.csr_array:
    """[outputs, u/v/a of every dof]. The inputs' rows are empty."""
    extension, size = extension_matrix(structure), 3 * structure.n_dofs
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


def estimate_from(structure: Structure, record: Record, outputs: np.ndarray) -> Estimate:
    """From [samples, outputs], with no error bars."""
    names = OutputNames(structure)
    u, v, a, forces, _ = (Gaussian(part.mean) for part in names(outputs, outputs))
    virtual = {name: Gaussian(part.mean) for name, part in names.virtual(outputs, outputs).items()}
    return Estimate(structure, record.time, u, v, a, forces, virtual=virtual, record=record)
