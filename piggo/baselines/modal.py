"""The structure as it was given, linearised, in the modes that a record can show."""

import math

from piggo.core.errors import NotApplicableError
from piggo.core.structure import Structure
from piggo.dynamics.reduction import MOST_MODES, Reduction, linearised, reduction_of


def modes_in_record(structure: Structure, step: float) -> Reduction:
    """Those below the Nyquist frequency, and at least one that strains. Static shapes stand for the others."""
    pencil = linearised(structure).pencil
    count = pencil.count_below(math.pi / step)
    count = max(count, int((pencil.lowest(count + 1).squares == 0).sum()) + 1)
    reduction = reduction_of(structure, min(count, MOST_MODES), edges_act=False)
    if not reduction.squares.any():
        raise NotApplicableError(f"{structure.source}: a modal method needs a mode with stiffness, and there is none.")
    return reduction
