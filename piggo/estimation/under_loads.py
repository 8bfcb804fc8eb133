"""Settings for a modal space under unknown loads. Its parameters are held, or they would bend to fit the loads."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.noise import NoiseSettings, retuned
from piggo.core.record import Record
from piggo.estimation.calibration import (
    STRIDE,
    Calibration,
    Knob,
    choose_start,
    climb,
    guess_with_level,
    load_knobs,
    response_energy,
)
from piggo.estimation.factory import trial_filters
from piggo.estimation.load_spectra import LoadSpectra, SpectralPoint
from piggo.estimation.passes import log_likelihood
from piggo.estimation.trials import FAIR, PLAUSIBLE, PROOF, Held, Trial, tried
from piggo.estimation.updating import Point, Updating
from piggo.spaces.modal.space import ModalSpace
from piggo.spaces.state_space import StateSpace

SAMPLES_FOR_SPECTRA = 256, 16_384  # at least, and at most
TRIED_SAMPLES = 2500
NODAL_ERROR = 3e-3  # of the response's acceleration: the loads stand for the rest
FITS = 0.15  # the most misfit of spectra that a model explains


class OnSpectra(NamedTuple):
    calibration: Calibration  # its guess has the loads' spectra
    held: Held
    misfit: float


def takes_spectra(space: StateSpace, record: Record) -> bool:
    is_long, options = len(record.time) >= SAMPLES_FOR_SPECTRA[0], space.options
    return bool(space.modes and space.structure.loads and options.guard and options.latent_inputs and is_long)


def _liveliest(space: StateSpace, record: Record, samples: int) -> Record:
    energy = np.r_[0.0, response_energy(space.structure, record)]
    first = int(np.argmax(energy[samples:] - energy[:-samples])) if len(energy) > samples else 0
    return record.window(first, first + samples)


def _resized_loads(space: StateSpace, point: Point, record: Record) -> NoiseSettings:
    noise, here = point.noise, point.evidence.log_likelihood
    for knob in load_knobs(space.structure, alone=True):

        def score(factor: float, knob: Knob = knob, noise: NoiseSettings = noise) -> float:
            return log_likelihood(trial_filters(space)(knob.turn(noise, factor)), record)

        factor = climb(score, here, knob, STRIDE)
        if (there := score(factor)) > here:
            noise, here = knob.turn(noise, factor), there
    return noise


def hold_on_spectra(space: ModalSpace, record: Record) -> OnSpectra:
    """For a space with no law."""
    guess, acceleration = guess_with_level(space.structure, record, space.modes)
    speed, part = guess.initial_speed, _liveliest(space, record, TRIED_SAMPLES)
    guess = choose_start(trial_filters(space), guess, speed, part)
    updating = Updating(space, part, guess, acceleration)
    spectra = LoadSpectra(space, _liveliest(space, record, SAMPLES_FOR_SPECTRA[1]), guess, updating.directions)

    def trial_of(found: SpectralPoint) -> Trial:
        noise = retuned(replace(updating.noise, channels=found.channels), nodal_error=NODAL_ERROR * acceleration)
        point = updating.moved_to(found.unknowns, noise, found.covariance)
        return tried(space, point._replace(noise=updating.with_doubt(point)), part)

    points = spectra.points()
    as_given, updated = map(trial_of, points)
    is_proven = updated.error < min(FAIR, PROOF * as_given.error)
    is_near = updated.largest_move <= PLAUSIBLE and PROOF * updated.error < max(as_given.error, FAIR)
    best, found = (updated, points[1]) if is_proven or is_near else (as_given, points[0])
    if found.misfit > FITS:  # loads that come in bursts, say: the liveliest stretch then shows their size better
        best = trial_of(found._replace(channels=_resized_loads(space, best.point, part).channels))
    guess = replace(guess, channels=best.point.noise.channels)
    calibration = Calibration(part, guess, best.point.noise, best.point.evidence, speed, acceleration)
    return OnSpectra(calibration, Held(best, updated), found.misfit)
