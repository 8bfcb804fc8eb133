"""The candidate that has both the law and a slip in every member, for a structure that also yields elsewhere."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from piggo.core.constants import (
    BURSTINESS,
    LASTING_CHANCE,
    LASTING_ODDS,
    NEGLIGIBLE_LOG_ODDS,
    RIVAL_EXPONENT,
    SLIP_SAMPLE_WEIGHT,
    SLIP_SENSOR_ERROR,
)
from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings, retuned
from piggo.core.record import Record
from piggo.filters.chunk import Wanted
from piggo.filters.passes import NOTHING, chunk_of, log_likelihood
from piggo.filters.slip_member import ExtendedSlipMember, KickedExtended
from piggo.inference.calibrate.levels import Start, hyperparameters, started, tuned
from piggo.inference.calibrate.slip_search import MOST_STATES, Answers, burstiness, slips_are_testable
from piggo.inference.ensemble import Ensemble, ExtendedModel
from piggo.inference.factory import make_filter, make_space, trial_filters
from piggo.inference.likelihood import Innovations
from piggo.model.linear.modes import first_frequency
from piggo.model.state.blocks.slips import PARTS
from piggo.model.state.places import count
from piggo.model.state.space import StateSpace


def usual_speeds(space: StateSpace, noise: NoiseSettings, part: Record) -> list[float]:
    """Return each edge's RMS rate of extension in m/s, as the filter without slips has it."""
    extensions = space.first_extension + np.arange(len(space.structure.edges))
    chunk = chunk_of(space, part, slice(None), Wanted(extensions))
    make_filter(space, noise).run(chunk)
    return (np.diff(chunk.mean, axis=0).std(axis=0) / space.step).tolist()


class _Answer(NamedTuple):
    model: ExtendedModel
    variances: np.ndarray  # [samples, kicks]
    log_likelihood: float
    freedom: float  # the degrees of it that the slips take


def _log_likelihood(model: ExtendedModel, part: Record, variances: np.ndarray) -> float:
    kicked = KickedExtended(make_filter(model.space, model.noise))
    try:
        kicked.advance(part.time, part.readings(model.space.structure.channels), variances)
    except DivergenceError:
        return -math.inf
    return kicked.filter.log_likelihood


def _answer(space: StateSpace, noise: NoiseSettings, part: Record) -> _Answer:
    """Learn the bursts under these settings."""
    ensemble = Ensemble.alone(space, noise)
    model = cast(ExtendedModel, ensemble.models[0])
    member = cast(ExtendedSlipMember, ensemble.mixture(NOTHING.outputs, studied=part).members[0])
    variances = member.learner.known(slice(None))
    freedom = member.kicked.scores(part.time, part.readings(space.structure.channels), variances).freedom.sum()
    return _Answer(model, variances, _log_likelihood(model, part, variances), float(freedom))


def _likeliest(space: StateSpace, guess: NoiseSettings, part: Record) -> _Answer:
    """Learn the bursts, then the other noise variances beside them, and then the bursts again."""
    first = _answer(space, guess, part)

    def score(noise: NoiseSettings) -> float:
        return _log_likelihood(ExtendedModel(space, noise), part, first.variances)

    return _answer(space, tuned(score, guess, hyperparameters(space.structure, guess, has_law=True)), part)


def _rival(best: _Answer, speeds: list[float], part: Record) -> _Answer:
    """The busiest member is barred, so that any other which can do its work must."""
    slips = best.variances.reshape(-1, len(speeds)).sum(axis=0)
    barred = np.where(np.arange(len(speeds)) == slips.argmax(), 0.0, speeds)
    return _answer(best.model.space, retuned(best.model.noise, slip_speeds=barred.tolist()), part)


def can_slip_beside_law(space: StateSpace) -> bool:
    structure = space.structure
    states = space.layout.size + len(PARTS) * (len(structure.edges) - count(space.places.slip))
    return space.is_compiled and states <= MOST_STATES and slips_are_testable(structure, space.options)


def errs_in_bursts(space: StateSpace, noise: NoiseSettings, part: Record) -> bool:
    """Whether slips are worth looking for in this part of a record, beside the law with these settings."""
    structure = space.structure
    if not can_slip_beside_law(space):
        return False
    alone = Innovations.of(trial_filters(space)(noise), part)
    has_diverged = alone.log_likelihood == -math.inf
    return not has_diverged and burstiness(structure, part, alone.standard, first_frequency(structure)) >= BURSTINESS


def slips_beside_law(space: StateSpace, start: Start, fixed: NoiseSettings) -> Answers[ExtendedModel] | None:
    """Return the candidates with slips beside the law; or None unless the law alone, with its `fixed` settings, errs in
    bursts that slips explain better.

    They are the likelier of two answers whose slips pass, the same with slips that last, and the other answer. The
    likelihood favours slips that last whether they do or not, so it has no say in that. The parameters follow the
    record, from where the model left them.
    """
    structure = space.structure
    part = start.part
    if not errs_in_bursts(space, fixed, part):
        return None
    options = replace(space.options, method="ekf")
    alone = log_likelihood(trial_filters(space)(fixed), part)
    try:
        speeds = usual_speeds(space, fixed, part)
        guess = started(trial_filters(space), space, start)
        guess = retuned(guess, sensor_floor=SLIP_SENSOR_ERROR, slip_speeds=speeds, lasting_odds=LASTING_ODDS[1])
        best = _likeliest(make_space(structure, space.law, options, space.step, slips=True), guess, part)
        log_odds = SLIP_SAMPLE_WEIGHT * (best.log_likelihood - best.freedom / 2 - alone)
        if log_odds < -NEGLIGIBLE_LOG_ODDS:
            return None
        first, second = sorted([best, _rival(best, speeds, part)], key=lambda answer: -answer.log_likelihood)
    except DivergenceError:
        return None
    lasting = ExtendedModel(first.model.space, retuned(first.model.noise, lasting_odds=LASTING_ODDS[2]))
    lasting_log_odds = math.log(LASTING_CHANCE / (1 - LASTING_CHANCE))
    rival_log_odds = RIVAL_EXPONENT * (second.log_likelihood - first.log_likelihood) / (1 + best.freedom)
    return Answers([first.model, lasting, second.model], [0.0, lasting_log_odds, rival_log_odds], log_odds)
