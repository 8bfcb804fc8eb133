"""An estimate's outputs, and channels' readings, as linear maps of the motion."""

import math

import numpy as np

from piggo.core.errors import InputError, NotApplicableError
from piggo.core.estimate import Estimate, Gaussian, OutputNames, output_count
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.inference.estimate.whole_record import MAX_RESULT_BYTES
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


def estimate_from(structure: Structure, record: Record, outputs: np.ndarray) -> Estimate:
    """From [samples, outputs], with no error bars."""
    names = OutputNames(structure)
    u, v, a, forces, _ = (Gaussian(part.mean) for part in names(outputs, outputs))
    virtual = {name: Gaussian(part.mean) for name, part in names.virtual(outputs, outputs).items()}
    return Estimate(structure, record.time, u, v, a, forces, virtual=virtual, record=record)
