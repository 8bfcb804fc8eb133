"""Saved settings on another record. They bring parameters and variances; the start and the tests are the record's."""

import math
from dataclasses import replace

import numpy as np

from piggo.calibration.constants import HOPELESS, MAX_INTERVAL_SCALE, NOISE_FLOOR
from piggo.calibration.ensemble import Ensemble, ExtendedModel
from piggo.calibration.factory import trial_filters
from piggo.calibration.held_out import cross_validate
from piggo.calibration.levels import START_SAMPLES, calibration_part
from piggo.calibration.periodogram import MIN_SAMPLES
from piggo.calibration.realisation import Realisation
from piggo.calibration.signals import speed_per_reading
from piggo.calibration.slip_search import errs_in_bursts
from piggo.calibration.weights import interval_scale
from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings, is_held, retuned
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.dynamics.modes import LISTED_MODES, lowest_modes
from piggo.filters.chunk import Chunk
from piggo.filters.passes import NOTHING

SPEED_SHARES = np.geomspace(0.03, 1, 4)  # of what the first readings suggest


def _lowest_frequency(structure: Structure) -> float:
    """Return that of the first mode that strains the structure, in rad/s."""
    frequencies = lowest_modes(structure, LISTED_MODES)[0]
    return float(min(frequencies[frequencies > 1e-5 * frequencies.max()], default=math.tau))


def _apparent_speed(structure: Structure, noise: NoiseSettings, readings: np.ndarray) -> float:
    """Return the RMS speed, in m/s, that these readings [samples, channels] would mean in the first mode."""
    omega, squares = _lowest_frequency(structure), []
    for channel, signal in zip(structure.channels, readings.T):
        motion = signal[~np.isnan(signal)] - noise.channels[channel.name].mean * channel.unknown_bias
        if len(motion) and not channel.is_input:
            squares.append(np.mean(motion**2) * speed_per_reading(structure, channel, omega) ** 2)
    return math.sqrt(np.mean(squares or [0.0]))


def _started(model: ExtendedModel, time: np.ndarray, readings: np.ndarray) -> NoiseSettings:
    """Return the model's settings, started at rest or in stronger motion if these first samples clearly ask for it."""
    space, saved = model
    speed = _apparent_speed(space.structure, saved, readings)
    speeds = [NOISE_FLOOR * is_held(saved) * speed, *(x for x in SPEED_SHARES * speed if x > saved.initial_speed)]
    trials = [replace(saved, initial_speed=float(own)) for own in speeds]

    def score(noise: NoiseSettings) -> float:
        estimator = trial_filters(space)(noise)
        try:
            estimator.run(Chunk.of(space, time, readings, NOTHING))
        except DivergenceError:
            return -math.inf
        return estimator.log_likelihood

    scores = np.array([score(noise) for noise in trials])
    if not scores.max() > score(saved) + HOPELESS:
        return saved
    # The likeliest speed is too low, since the start spreads it over every mode. So any motion takes the whole of it.
    is_moving = bool(scores.argmax())
    chosen = trials[-1] if is_moving else trials[0]
    if space.law is None or saved.tuning is None:
        return chosen
    return retuned(chosen, settling=math.tau / _lowest_frequency(space.structure) * is_moving)


def with_start(ensemble: Ensemble, time: np.ndarray, readings: np.ndarray) -> Ensemble:
    """Return the ensemble, started as these first samples show: at rest, or in motion. It is the same if it was.

    A linear candidate starts from its stationary covariance, and so has no such choice.
    """
    noise = ensemble.noise
    if not noise.is_calibrated:
        return ensemble
    own = {
        index: settings
        for index, model in enumerate(ensemble.models)
        if isinstance(model, ExtendedModel) and (settings := _started(model, time, readings)) is not model.noise
    }
    if not own:
        return ensemble
    if not noise.candidates:
        return ensemble.with_noise(own[0])
    candidates = (replace(x, settings=own.get(index, x.settings)) for index, x in enumerate(noise.candidates))
    return ensemble.with_noise(replace(noise, candidates=tuple(candidates)))


def started_on(ensemble: Ensemble, record: Record) -> Ensemble:
    opening = record.window(0, START_SAMPLES)
    return with_start(ensemble, opening.time, opening.readings(ensemble.structure.channels))


def may_lack_slips(ensemble: Ensemble, record: Record) -> bool:
    """Whether these settings favour a linear model, which errs on this record as if members had gone nonlinear."""
    heaviest = ensemble.models[0]
    return type(heaviest) is Realisation and errs_in_bursts(heaviest, record, ensemble.options)


def retested(ensemble: Ensemble, record: Record) -> Ensemble:
    """Return the ensemble with this record's errors at held-out sensors, and wider intervals if those need them."""
    tuning = ensemble.noise.tuning
    if tuning is None or not ensemble.noise.is_calibrated:
        return ensemble
    part = calibration_part(ensemble.structure, record, ensemble.spaces)
    tested = cross_validate(started_on(ensemble, part), part) or []
    widening = interval_scale(tested) if len(part.time) >= MIN_SAMPLES else 1.0  # fewer show mostly the start
    noise = retuned(
        ensemble.noise,
        band_scale=tuning.band_scale * (widening if widening > MAX_INTERVAL_SCALE else 1.0),
        left_out={item.channel.name: item.nmse for item in tested},
        grades={},
        lines=[],
        warnings=[],
    )
    return ensemble.with_noise(noise)
