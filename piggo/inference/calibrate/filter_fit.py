"""Fitting the two candidates that run in the extended filter, by the likelihood of its innovations."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.constants import INCOHERENCE, NODAL_ERROR, OWN_SHARE, SAMPLE_WEIGHT, SENSOR_SHARE, STAGES
from piggo.core.noise import NoiseSettings, Tuning, retuned
from piggo.core.record import Record
from piggo.filters.filter import Filter
from piggo.filters.passes import log_likelihood
from piggo.inference.calibrate.levels import (
    MODEL_ERROR_RANGE,
    Hyperparameter,
    Start,
    drift_rates,
    likeliest,
    load_sizes,
    noise_levels,
    started,
    tuned,
    yield_errors,
)
from piggo.inference.factory import trial_filters
from piggo.inference.likelihood import Innovations, filter_with, quadratic_of
from piggo.inference.optimiser import Quadratic, maximise
from piggo.inference.weights import is_negligible
from piggo.model.state.space import StateSpace

SENSOR_FLOOR = SENSOR_SHARE * math.exp(INCOHERENCE.mean)  # of its RMS: a sensor's own error, as in a linear candidate
WARM_BLOCKS = "mass", "damping", "modal mass", "modal damping"
SHARED_BLOCKS = "stiffness", "part", "mass"  # a drawing-board model tends to be off in all of these alike
STAGE_STEPS = 3
MAX_DIRECTIONS = 256  # of the fixed parameters' covariance, that reach the intervals


class Tracking(NamedTuple):
    noise: NoiseSettings
    innovations: Innovations  # of its likeliest pass


def fit_tracking(space: StateSpace, start: Start, has_rivals: bool) -> Tracking:
    """Joint estimation of the state and the parameters: only the noise variances are fitted."""
    guess = started(trial_filters(space), space, start)

    def gives_up(innovations: Innovations, noise: NoiseSettings) -> bool:
        return has_rivals and is_negligible(innovations, noise)

    return Tracking(*likeliest(trial_filters(space), space.structure, start.part, guess, bool(space.law), gives_up))


def warm_started(tracking: Tracking) -> NoiseSettings:
    """Masses and damping start where calibration left them, since learning them anew would spoil the first seconds.
    They keep their stated uncertainty, or the record would count twice."""
    estimator = tracking.innovations.estimator
    layout = estimator.space.layout
    states = [state for name in WARM_BLOCKS if name in layout for state in np.r_[layout[name]].tolist()]
    names = [layout.parameter_names()[state - layout.first_parameter] for state in states]
    found = dict(zip(names, estimator.mean[states].tolist()))
    return retuned(tracking.noise, parameters=(tracking.noise.tuning or Tuning()).parameters | found)


def robust(noise: NoiseSettings, acceleration: float) -> NoiseSettings:
    """Return settings for a model that may be wrong in form: random forces on the nodes take up its misfit, and no
    sensor is trusted wholly. `acceleration` is the response's RMS.
    """
    noise = replace(noise, model_error=MODEL_ERROR_RANGE[0])
    return retuned(noise, held=True, nodal_error=NODAL_ERROR * acceleration, sensor_floor=SENSOR_FLOOR)


def _of_tuning(field: str, low: float, high: float, likelier: int = 1) -> Hyperparameter:
    return Hyperparameter(
        lambda noise: getattr(noise.tuning, field),
        lambda noise, value: retuned(noise, **{field: value}),
        low,
        high,
        likelier,
    )


def nodal_error(acceleration: float) -> Hyperparameter:
    return _of_tuning("nodal_error", 1e-4 * acceleration, 1e2 * acceleration, likelier=-1)


class FilterLikelihood:
    """A `Likelihood` of the parameters, which stay fixed while the filter runs. Its slopes hold the gains fixed too."""

    def __init__(self, space: StateSpace, record: Record, noise: NoiseSettings) -> None:
        layout = space.layout
        first = space.layout.first_parameter
        self.space = space
        self.record = record
        self.noise = noise
        self.power = 1.0
        mean, std = layout.prior(noise)
        std[:first] = 0.0
        alike = [name for name in SHARED_BLOCKS if name in layout]
        own = std.copy()
        shared = np.zeros((layout.size, len(alike)))
        for column, name in enumerate(alike):
            shared[layout[name], column] = std[layout[name]]
            own[layout[name]] *= OWN_SHARE
        directions = np.hstack([np.diag(own), shared])
        self.directions = directions[:, directions.any(axis=0)]  # [states, unknowns]
        self.root = self.directions[first:]
        self.nominal = mean[first:]
        self.least = layout.least()[first:]

    def by_name(self, rows: np.ndarray) -> dict:
        named = zip(self.space.layout.parameter_names(), rows.tolist(), np.abs(self.root).sum(axis=1))
        return {name: row for name, row, is_free in named if is_free}

    def settings(self, unknowns: np.ndarray, noise: NoiseSettings) -> NoiseSettings:
        return retuned(noise, parameters=self.by_name(np.maximum(self.nominal + self.root @ unknowns, self.least)))

    def filter(self, unknowns: np.ndarray, noise: NoiseSettings) -> Filter:
        return filter_with(self.space, self.settings(unknowns, noise))

    def value(self, unknowns: np.ndarray) -> float:
        return self.power * log_likelihood(self.filter(unknowns, self.noise), self.record)

    def quadratic(self, unknowns: np.ndarray) -> Quadratic:
        estimator = filter_with(self.space, self.settings(unknowns, self.noise), self.directions)
        return quadratic_of(estimator, log_likelihood(estimator, self.record)).tempered(self.power)


def fit_fixed(space: StateSpace, start: Start, tracked: Innovations | None = None) -> NoiseSettings:
    """Parameters that are found beforehand, and whose uncertainty enters the intervals (a consider analysis).

    The likelihood is tempered to the effective sample size, and further since the model is only roughly right. Its
    power is raised in stages, and the noise is fitted again after each. They start where a pass that `tracked` them
    ended, if there is one, since that has met fewer local maxima. Any that `start` holds may be at one, so they
    are then only a rival to the result; with no such pass they are the start.
    """
    structure = space.structure
    part = start.part
    nodal = nodal_error(start.acceleration)
    likelihood = FilterLikelihood(space, part, robust(started(trial_filters(space), space, start), start.acceleration))
    covariance = np.eye(likelihood.root.shape[1])

    def tune(*chosen: Hyperparameter) -> None:
        likelihood.noise = tuned(
            lambda noise: log_likelihood(likelihood.filter(unknowns, noise), part), likelihood.noise, chosen
        )

    def unknowns_at(state: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(likelihood.root, state[space.layout.first_parameter :] - likelihood.nominal)[0]

    def log_posterior(at: np.ndarray) -> float:
        return likelihood.value(at) - at @ at / 2

    known = unknowns_at(space.start(likelihood.noise).mean)
    if tracked and start.noise.tuning:
        anew = Innovations.of(trial_filters(space)(retuned(tracked.estimator.noise, parameters={})), part)
        tracked = anew if anew.log_likelihood > -math.inf else tracked
    unknowns = unknowns_at(tracked.estimator.mean) if tracked else known
    yielding = yield_errors() if space.has_sliders else []
    tune(*load_sizes(structure), nodal, *yielding, *drift_rates(structure))
    for share in STAGES[1:] if space.is_compiled else ():  # on the PyG path this would take hours
        effective = Innovations.of(likelihood.filter(unknowns, likelihood.noise), part).effective_share()
        likelihood.power = share * SAMPLE_WEIGHT * effective
        unknowns, covariance, _ = maximise(likelihood, unknowns, STAGE_STEPS)
        tune(nodal, *yielding)
    if space.is_compiled and tracked and known.any() and log_posterior(known) > log_posterior(unknowns):
        unknowns, covariance, _ = maximise(likelihood, known, STAGE_STEPS)
        tune(nodal, *yielding)
    floor = _of_tuning("sensor_floor", SENSOR_FLOOR, 10 * SENSOR_FLOOR)
    tune(floor, *noise_levels([c for c in structure.channels if c.is_input]))
    variances, axes = np.linalg.eigh(covariance)
    root = likelihood.root @ (axes * np.sqrt(np.maximum(variances, 0.0)))
    return retuned(
        likelihood.settings(unknowns, likelihood.noise), covariance_root=likelihood.by_name(root[:, -MAX_DIRECTIONS:])
    )
