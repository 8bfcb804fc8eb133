"""The permanent set: where the structure would come to rest, if its loads ceased at the filter's last sample."""

import math

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.dynamics.modes import ACCURATE_PHASE, highest_frequency, lowest_modes, with_sliders_stuck
from piggo.filters.filter import Filter
from piggo.spaces.modal.space import ModalSpace

DECAY = 9.0  # radians of the lowest mode, critically damped: a thousandth of the motion is left
LEFT = 2e-3  # of a peak, at most
STEPS = 20, 5000  # the fewest and the most


def residual_drift(estimator: Filter, peaks: Gaussian | None) -> Gaussian:
    """[edges]. The model itself unloads, under heavy damping, and carries the filter's doubt along."""
    space, error = estimator.space, estimator.tracker.error
    physics = space.physics  # with every derivative, since the parameters are carried too
    stuck, state = with_sliders_stuck(space.structure, space.law), estimator.mean.copy()
    if isinstance(space, ModalSpace):
        frequencies = space.frequencies(state)
        step, lowest = space.step, min(frequencies[frequencies > 0], default=0.0)
    else:
        step, lowest = max(space.step, ACCURATE_PHASE / highest_frequency(stuck)), lowest_modes(stuck, 1)[0][0]
    phase = max(lowest * step, DECAY / STEPS[1])
    root = np.ascontiguousarray(estimator.uncertainty.factor_of(len(state)))
    for carried in (state, root):
        carried[space.layout["inputs"]] = 0.0
    physics.admit_law(1.0)
    for _ in range(max(STEPS[0], math.ceil(DECAY / phase))):
        for carried in (state, root):
            carried[space.places.v] *= math.exp(-2 * phase)
        physics.advance(state, step, space.substeps)
        physics.push(root, *root.shape)
    (extension, variance), edges = space.extensions_at(state, root, error), len(space.structure.edges)
    if not np.isfinite(variance + extension).all():
        raise estimator.diverged(estimator.time)
    found = np.array([extension, error.band_scale * np.sqrt(variance)])
    if peaks:  # an elastic member keeps only what is left of the motion
        found[:, (np.hypot(*found) < LEFT * peaks.mean) & ~np.isin(np.arange(edges), space.places.memory_edges)] = 0.0
    return Gaussian(*found)
