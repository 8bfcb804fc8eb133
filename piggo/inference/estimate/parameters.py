"""The parameters where the extended filter stands."""

from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.filters.filter import Filter
from piggo.filters.passes import state_spread
from piggo.model.state.space import StateSpace


def parameters_of(estimator: Filter) -> dict[str, Any]:
    """Return the updated parameters as fields of an `Estimate`."""
    space = estimator.space
    std = state_spread(estimator)
    found = dict[str, Any]()
    for block in space.layout.blocks:
        if block.labels:
            own = space.layout[block.name]
            results = block.results(Gaussian(estimator.mean[own].copy(), std[own]))
            found |= results | {"factors": found.get("factors", {}) | results.get("factors", {})}
    return found


def stiffness_at_rest(space: StateSpace, found: dict[str, Any]) -> np.ndarray:
    """[edges]: a spline's slope counts."""
    structure = space.structure
    stiffness = found.get("stiffness", Gaussian(structure.stiffness)).mean
    gates = found["gates"].mean if "gates" in found else 1.0
    scale = stiffness if space.law.memory_size else structure.stiffness
    return np.maximum(stiffness + gates * scale * space.law.added_stiffness(structure), 1e-6 * structure.stiffness)
