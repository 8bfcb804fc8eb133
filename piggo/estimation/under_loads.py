"""Settings for a modal space under unknown loads. Its parameters are held, or they would bend to fit the loads."""

import math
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
from piggo.estimation.whittle import Spectra
from piggo.spaces.modal.space import ModalSpace
from piggo.spaces.state_space import StateSpace

SAMPLES_FOR_SPECTRA = 256, 16_384  # at least, and at most
TRIED_SAMPLES = 2500
NODAL_ERROR = 3e-3  # of the response's acceleration: the loads stand for the rest
UNPROVEN = 0.05  # of the stated variance, which stays however well the spectra fit
SLOW, MUCH = 0.5, 0.2  # of the first natural frequency; and of a channel's variance, below that
FITS = 0.15  # the most misfit of spectra that a model explains


class OnSpectra(NamedTuple):
    calibration: Calibration  # its guess has the loads' spectra
    held: Held
    misfit: float
    warnings: list[str]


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


def _slow_ambient(space: ModalSpace, spectra: Spectra) -> list[str]:
    """A resonance has its mode's shape wherever the load acts. A slow response does not, and sensors cannot tell."""
    squares, channels = space.reduction.squares, [space.structure.channels[index] for index in space.observed]
    is_slow = spectra.frequency < SLOW * math.sqrt(squares[squares > 0].min(initial=math.inf)) / math.tau
    power = spectra.weight[:, None] * np.einsum("bii->bi", spectra.density).real
    shares = power[is_slow].sum(axis=0) / power.sum(axis=0)
    shares *= [channel.kind in ("strain", "member_force", "displacement") for channel in channels]
    if shares.max() < MUCH or space.structure.placed_loads:
        return []
    return [
        f"{shares.max():.0%} of '{channels[shares.argmax()].name}' is slower than the first mode. That part depends on "
        "where the loads act, which an ambient load leaves open, so strain and displacement away from the sensors are "
        "rough, and may lie outside their bands. List the main loads by their nodes as well."
    ]


def _choice(trials: list[Trial]) -> int:
    """Left-out sensors say little of parameters under unknown loads, so a plausible update need only do no harm."""
    is_near = trials[1].largest_move <= PLAUSIBLE and PROOF * trials[1].error < max(trials[0].error, FAIR)
    is_proven = trials[-1].error < min(FAIR, PROOF * trials[is_near].error) and not trials[-1].may_imitate
    return -1 if is_proven else int(is_near)


def hold_on_spectra(space: ModalSpace, record: Record) -> OnSpectra:
    """For a space with no law."""
    guess, acceleration = guess_with_level(space.structure, record, space.modes)
    speed, part = guess.initial_speed, _liveliest(space, record, TRIED_SAMPLES)
    guess = choose_start(trial_filters(space), guess, speed, part)
    updating = Updating(space, part, guess, acceleration)
    spectra = LoadSpectra(space, _liveliest(space, record, SAMPLES_FOR_SPECTRA[1]), guess, updating)

    def trial_of(found: SpectralPoint) -> Trial:
        noise = retuned(replace(updating.noise, channels=found.channels), nodal_error=NODAL_ERROR * acceleration)
        point = updating.moved_to(found.unknowns, noise, found.covariance)
        unproven = float(np.clip((found.misfit / FITS) ** 2, UNPROVEN, 1.0))
        return tried(space, point._replace(noise=updating.with_doubt(point, unproven, width=1.0)), part)

    points = spectra.points()
    trials = [trial_of(point) for point in points]
    chosen = _choice(trials)
    best, found = trials[chosen], points[chosen]
    if found.misfit > FITS:  # loads that come in bursts, say: the liveliest stretch then shows their size better
        best = trial_of(found._replace(channels=_resized_loads(space, best.point, part).channels))
    guess = replace(guess, channels=best.point.noise.channels)
    calibration = Calibration(part, guess, best.point.noise, best.point.evidence, speed, acceleration)
    return OnSpectra(calibration, Held(best, trials[-1]), found.misfit, _slow_ambient(space, spectra.spectra))
