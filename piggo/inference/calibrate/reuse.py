"""Saved settings on another record. They bring parameters and variances; the start and the tests are the record's."""

import math
from dataclasses import replace

import numpy as np

from piggo.core.constants import (
    LASTING_CHANCE,
    LASTING_ODDS,
    MAX_INTERVAL_SCALE,
    NEGLIGIBLE_LOG_ODDS,
    NOISE_FLOOR,
    SLIP_SENSOR_ERROR,
)
from piggo.core.errors import DivergenceError
from piggo.core.noise import Candidate, LinearFit, NoiseSettings, Tuning, is_held, retuned
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.core.screening import dead_channels, without_channels
from piggo.core.structure import Structure, physics_digest
from piggo.filters.chunk import Chunk
from piggo.filters.passes import NOTHING
from piggo.inference.calibrate.levels import START_SAMPLES, calibration_part, first_guess
from piggo.inference.calibrate.periodogram import MIN_SAMPLES
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.calibrate.signals import speed_per_reading
from piggo.inference.calibrate.slip_likelihood import SlipLikelihood
from piggo.inference.calibrate.slip_search import can_slip, may_slip
from piggo.inference.calibrate.slipping import lasting_names
from piggo.inference.calibrate.slips_beside_law import can_slip_beside_law, errs_in_bursts, usual_speeds
from piggo.inference.candidates import FOR_GOOD, calibrate_record
from piggo.inference.ensemble import ANYWHERE, CandidateModel, Ensemble, ExtendedModel, has_slips
from piggo.inference.factory import space_from, trial_filters
from piggo.inference.held_out import cross_validate
from piggo.inference.weights import interval_scale
from piggo.model.laws.protocol import Law
from piggo.model.linear.modes import first_frequency
from piggo.model.state.space import StateSpace

SPEED_SHARES = np.geomspace(0.03, 1, 4)  # of what the first readings suggest


def _apparent_speed(structure: Structure, noise: NoiseSettings, readings: np.ndarray) -> float:
    """Return the RMS speed, in m/s, that these readings [samples, channels] would mean in the first mode."""
    omega = first_frequency(structure)
    squares = []
    for channel, signal in zip(structure.channels, readings.T):
        motion = signal[~np.isnan(signal)] - noise.channels[channel.name].mean * channel.unknown_bias
        if len(motion) and not channel.is_input:
            squares.append(np.mean(motion**2) * speed_per_reading(structure, channel, omega) ** 2)
    return math.sqrt(np.mean(squares or [0.0]))


def _started(model: ExtendedModel, time: np.ndarray, readings: np.ndarray) -> NoiseSettings:
    """Return the model's settings, started at rest or in stronger motion if these first samples clearly ask for it."""
    space = model.space
    saved = model.noise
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
    if not scores.max() > score(saved) + NEGLIGIBLE_LOG_ODDS:
        return saved
    # The likeliest speed is too low, since the start spreads it over every mode. So any motion takes the whole of it.
    is_moving = bool(scores.argmax())
    chosen = trials[-1] if is_moving else trials[0]
    if not space.law or saved.tuning is None:
        return chosen
    return retuned(chosen, settling=math.tau / first_frequency(space.structure) * is_moving)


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


def calibrated(
    space: StateSpace, law: Law, options: FilterOptions, record: Record, one_filter: bool = False
) -> Ensemble:
    """Return the candidates that this record favours, ready to filter."""
    noise, built = calibrate_record(space, record, one_filter)
    noise = replace(noise, dead_channels=tuple(dead_channels(record)))
    return Ensemble.of(space.structure, law, options, noise, built)


def _may_slip(saved: Ensemble, record: Record) -> bool:
    """Whether the heaviest candidate errs on this record as if members slipped."""
    heaviest = saved.models[0]
    if isinstance(heaviest, Realisation):
        return may_slip(heaviest, saved.noise, saved.options, record)
    part = calibration_part(saved.structure, record, [heaviest.space])
    return saved.options.guard and errs_in_bursts(heaviest.space, heaviest.noise, part)


def _slip_settings(model: CandidateModel) -> LinearFit | list[float]:
    """What marks its slips as those of one record."""
    return model.fit if isinstance(model, Realisation) else (model.noise.tuning or Tuning()).slip_speeds


def with_new_slips(saved: Ensemble, law: Law, record: Record) -> Ensemble | None:
    """Return settings found anew, if members slip in this record and the saved settings are not its own."""
    if not (saved.noise.is_calibrated and _may_slip(saved, record)):
        return None
    fresh = calibrated(space_from(saved.structure, law, saved.options, record), law, saved.options, record)
    known = saved.models[0]
    found = fresh.models[0]
    return fresh if has_slips(found) and _slip_settings(found) != _slip_settings(known) else None


def _linear_with_slips(like: Realisation, saved: Ensemble, noise: NoiseSettings, record: Record) -> list[LinearFit]:
    """With slips that pass, and that last. The random forces and the sensors' noise grow with the motion."""
    sensors = without_channels(saved.structure, dead_channels(record)).sensors
    growth = float(np.median([noise.channels[c.name].rms / saved.noise.channels[c.name].rms for c in sensors]))
    loads = {name: value for name, value in like.fit.values.items() if name not in like.model.priors}
    for name in loads:
        if "/level of " in name or name.startswith("noise/"):
            loads[name] += math.log(growth)
    edges = np.flatnonzero(like.model.structure.stiffness)
    unfitted = SlipLikelihood(like.model.form, edges, loads, noise, saved.options, record, like.fit.values)
    sensitivity = growth**2 * np.array(like.fit.sensitivity)
    fit = replace(unfitted.fit, std=like.fit.std, sensitivity=sensitivity.tolist())
    names = lasting_names(unfitted.model)
    return [replace(fit, values=fit.values | dict.fromkeys(names, odds)) for odds in LASTING_ODDS[1:]]


def _extended_with_slips(like: ExtendedModel, guess: NoiseSettings, record: Record) -> list[NoiseSettings]:
    """With slips that pass, and that last. The parameters follow the record, from where calibration left them."""
    tuning = like.noise.tuning or Tuning()
    noise = replace(guess, yield_error=like.noise.yield_error, modes=like.noise.modes, step=like.noise.step)
    noise = retuned(noise, parameters=tuning.parameters, uses_law=tuning.uses_law, structure=tuning.structure)
    noise = retuned(noise, sensor_floor=SLIP_SENSOR_ERROR, slip_speeds=usual_speeds(like.space, noise, record))
    return [retuned(noise, lasting_odds=odds) for odds in LASTING_ODDS[1:]]


def can_slip_anywhere(saved: Ensemble) -> bool:
    like = saved.models[0]
    if isinstance(like, Realisation):
        return can_slip(like, saved.options)
    return like.noise.tuning is not None and can_slip_beside_law(like.space)


def slipping_anywhere(saved: Ensemble, law: Law, record: Record) -> Ensemble:
    """Return the heaviest candidate with a slip in every member, at the level of this record. Nothing is fitted, so a
    few samples are enough. They do not show whether the slips last, so both answers are averaged.

    A channel that is dead there keeps its saved level.
    """
    structure = saved.structure
    like = saved.models[0]
    dead = dead_channels(record)
    guess = first_guess(without_channels(structure, dead), record)
    guess = replace(guess, channels=guess.channels | {name: saved.noise.channels[name] for name in dead})
    noise = retuned(replace(saved.noise, channels=guess.channels), structure=physics_digest(structure))
    passing, lasting = (
        _linear_with_slips(like, saved, noise, record)
        if isinstance(like, Realisation)
        else _extended_with_slips(like, guess, record)
    )
    candidates = (
        Candidate(ANYWHERE, 1 - LASTING_CHANCE, passing),
        Candidate(FOR_GOOD, LASTING_CHANCE, lasting),
    )
    return Ensemble.of(structure, law, saved.options, replace(noise, candidates=candidates))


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
