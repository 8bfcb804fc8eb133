"""The permanent set: where the structure would come to rest, if its loads ceased at the filter's last sample."""

import math

import numpy as np

from piggo.core.constants import SLIP_MODEL_ERROR
from piggo.core.estimate import Gaussian
from piggo.filters.filter import Filter
from piggo.filters.linear import variances
from piggo.filters.members import ExtendedMember, LinearMember
from piggo.filters.mixture import Mixture, mixed
from piggo.inference.calibrate.slipping import Slipping
from piggo.inference.ensemble import Ensemble
from piggo.model.linear.modes import ACCURATE_PHASE, highest_frequency, lowest_modes, with_sliders_stuck
from piggo.model.state.modal.space import ModalSpace

DECAY = 9.0  # radians of the lowest mode, critically damped: a thousandth of the motion is left
LEFT = 2e-3  # of a peak, at most
STEPS = 20, 5000  # the fewest and the most


def _unloaded(estimator: Filter, peaks: Gaussian | None) -> Gaussian:
    """[edges]. The model itself unloads, under heavy damping, and carries the filter's doubt along."""
    space = estimator.space
    error = estimator.tracker.error
    physics = space.physics  # with every derivative, since the parameters are carried too
    stuck = with_sliders_stuck(space.structure, space.law)
    state = estimator.mean.copy()
    if isinstance(space, ModalSpace):
        frequencies = space.frequencies(state)
        step = space.step
        lowest = min(frequencies[frequencies > 0], default=0.0)
    else:
        step = max(space.step, ACCURATE_PHASE / highest_frequency(stuck))
        lowest = lowest_modes(stuck, 1)[0][0]
    phase = max(lowest * step, DECAY / STEPS[1])
    root = np.ascontiguousarray(estimator.uncertainty.factor_of(len(state)))
    for carried in (state, root):
        carried[space.layout["inputs"]] = 0.0
        carried[space.places.slip] = carried[space.places.slip_before] = carried[space.slip_states("lasting slip")]
    physics.admit_law(1.0)
    for _ in range(max(STEPS[0], math.ceil(DECAY / phase))):
        for carried in (state, root):
            carried[space.places.v] *= math.exp(-2 * phase)
        physics.advance(state, step, space.substeps)
        physics.push(root, *root.shape)
    extension, variance = space.extensions_at(state, root, error)
    edges = len(space.structure.edges)
    if not np.isfinite(variance + extension).all():
        raise estimator.diverged(estimator.time)
    found = np.array([extension, error.band_scale * np.sqrt(variance)])
    if peaks:  # an elastic member keeps only what is left of the motion
        found[:, (np.hypot(*found) < LEFT * peaks.mean) & ~np.isin(np.arange(edges), space.places.memory_edges)] = 0.0
    return Gaussian(*found)


def residual_drift(ensemble: Ensemble, mixture: Mixture, peaks: Gaussian | None) -> Gaussian:
    """[edges]: the average over the candidates. One with neither slips nor hysteresis leaves none."""
    found = np.zeros((2, len(mixture.members), len(ensemble.structure.edges)))
    for index in np.flatnonzero(mixture.weights).tolist():
        model = ensemble.models[index]
        member = mixture.members[index]
        if isinstance(model, Slipping) and isinstance(member, LinearMember):
            rows = model.rest_rows
            state = member.filter.kalman
            found[:, index] = rows @ state.mean, np.sqrt(variances(rows, state.covariance))
            found[1, index] = np.hypot(found[1, index], SLIP_MODEL_ERROR * found[0, index])
        elif isinstance(member, ExtendedMember) and (
            member.space.moving > member.space.motion or len(member.space.kicked)
        ):
            own = _unloaded(member.filter, peaks)
            found[:, index] = own.mean, own.spread
    mean, std = mixed(mixture.weights.tolist(), list(found[0]), list(found[1]))
    return Gaussian(mean, mixture.band_scale * std)
