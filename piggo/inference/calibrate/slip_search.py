"""Which members slip: the likeliest answer, its rival, and the odds that any does."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from piggo.core.constants import (
    BURST_CYCLES,
    BURSTINESS,
    GOOD_NMSE,
    NEGLIGIBLE_LOG_ODDS,
    RIVAL_EXPONENT,
    SLIP_SAMPLE_WEIGHT,
    UNEXPLAINED_FORCE,
)
from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.filters.linear import LinearFilter
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.calibrate.signals import response_energy
from piggo.inference.calibrate.slip_likelihood import SlipLikelihood
from piggo.inference.ensemble import Ensemble, linear_candidate
from piggo.inference.held_out import sensor_groups
from piggo.model.linear.forms import SLIPPING, Form, forms_for
from piggo.model.linear.reduction import MAX_MEMBERS

MOST_SLIPPING = 4  # members in one answer
TRIAL_ROUNDS = 3  # that another form gets, to show that it is better
MOST_STATES = 160
PART_SAMPLES = 500, 3000  # the fewest and the most
WORK = 8e8  # samples, times the cube of the state's size


Model = TypeVar("Model")


class Answers(NamedTuple, Generic[Model]):
    models: list[Model]  # the likeliest first
    log_weights: list[float]
    log_odds: float  # that members slip in bursts, against a model whose members are only wrong


def _states(like: Realisation) -> int:
    """About how many there are, with a slip in every member."""
    model = like.model
    further_slips = len(model.structure.edges) - len(model.slipping)
    return len(like.steps.system.drift) - 2 * model.form.reduction.modes + 4 * further_slips


def slips_are_testable(structure: Structure, options: FilterOptions) -> bool:
    """A slip can explain whatever one sensor reads, so another must be there to test it. An ambient load is already an
    unknown force on every node, and a member's could not be told from it; nor from a load that is not listed."""
    is_testable = len(sensor_groups(structure)) > 1 and bool(structure.inputs) and not structure.has_ambient_load
    has_members = len(structure.edges) <= MAX_MEMBERS and bool(structure.stiffness.any())
    return is_testable and has_members and SLIPPING not in options.without_forms


def can_slip(like: Realisation, options: FilterOptions) -> bool:
    return slips_are_testable(like.model.structure, options) and _states(like) <= MOST_STATES


def _strongest_part(like: Realisation, record: Record) -> Record:
    samples = int(np.clip(WORK / _states(like) ** 3, *PART_SAMPLES))
    energy = response_energy(like.model.structure, record)
    if len(energy) <= samples:
        return record
    first = int(np.argmax(energy[samples:] - energy[:-samples]))
    return record.window(first, first + samples)


def burstiness(
    structure: Structure, part: Record, innovations: np.ndarray, frequency: float, bandwidth: float = 1.0
) -> float:
    """How unevenly a model errs in the strong motion, beyond chance.

    The sensors' standardised `innovations` fill this share of the spectrum, and the first mode has this `frequency` in
    rad/s. Their power is first divided by the best level that is a constant and a share of the response's. The result
    is the log of that ratio's mean, less the mean of its log.
    """
    import scipy.optimize  # slow to import

    squares = np.square(innovations)
    cycle = math.tau / frequency / part.step
    blur = max(BURST_CYCLES * cycle, 2.0)
    power, heard = scipy.ndimage.gaussian_filter1d([np.nansum(squares, axis=1), np.sum(squares >= 0, axis=1)], blur)
    response = scipy.ndimage.gaussian_filter1d(np.diff(response_energy(structure, part), prepend=0.0), 5 * blur)
    if not (is_used := power * response > 0).any():
        return 0.0
    power = power[is_used]
    heard = heard[is_used]
    response = response[is_used]
    levels = heard[:, None] * np.column_stack([np.ones_like(response), response])
    ratio = power / (levels @ scipy.optimize.nnls(levels, power)[0])
    weights = response / response.sum()
    chance = 1 / (2 * math.sqrt(math.pi) * blur * (weights @ heard) * bandwidth)
    return float(math.log(weights @ ratio) - weights @ np.log(ratio) - chance)


def _distrusts_an_input(like: Realisation, noise: NoiseSettings) -> bool:
    """If the members next to an input yield, a linear fit blames that input's noise, and may predict all else well."""
    inputs = {c.name: noise.channels[c.name] for c in like.model.structure.channels if c.is_input}
    excesses = (
        math.exp(2 * like.fit.values[f"noise/{name}"]) - own.std**2 - GOOD_NMSE * own.rms**2
        for name, own in inputs.items()
    )
    return max(excesses, default=0.0) > 0


def may_slip(like: Realisation, noise: NoiseSettings, options: FilterOptions, record: Record) -> bool:
    """Whether slips are worth looking for in this record, beside this linear candidate."""
    if not can_slip(like, options):
        return False
    if _distrusts_an_input(like, noise):
        return True
    structure = like.model.structure
    part = _strongest_part(like, record)
    estimator = LinearFilter(like.steps, options.spike_threshold or math.inf)
    trace = estimator.run(part.time, part.readings(structure.channels), covariances=False)
    innovations = trace.standard[:, [not channel.is_input for channel in structure.channels]]
    return burstiness(structure, part, innovations, like.model.form.first_frequency, like.bandwidth) >= BURSTINESS


def _rival(everywhere: SlipLikelihood, best: SlipLikelihood) -> SlipLikelihood:
    """The best answer's busiest member is barred, and its bursts go to the members beside it."""
    edges = everywhere.model.slipping
    ends = everywhere.model.structure.edges
    busiest = int(best.bursts.sum(axis=0).argmax())
    barred = best.model.slipping[busiest]
    freedom = everywhere.freedom.copy()
    is_beside = np.isin(ends[edges], ends[barred]).sum(axis=1) > 0
    freedom[np.isin(edges, best.model.slipping)] = best.freedom
    ranked = np.lexsort((-freedom, ~is_beside))
    others = np.sort(ranked[edges[ranked] != barred][:MOST_SLIPPING])
    rival = everywhere.among(others)
    rival.bursts = rival.bursts + is_beside[others] * best.bursts[:, [busiest]] / 2
    rival.settle()
    return rival


def _likeliest(everywhere: SlipLikelihood) -> SlipLikelihood:
    everywhere.explore()
    best = everywhere.among(np.sort(np.argsort(-everywhere.freedom)[:MOST_SLIPPING]))
    best.settle()
    return best


def _in_better_form(best: SlipLikelihood, linear: Sequence[Realisation]) -> SlipLikelihood | None:
    """The same slips beside each form that a linear candidate has. With little left to explain, none is tried."""
    others = [
        own for own in linear if own.fit.form not in (Form.name, best.model.form.name) and can_slip(own, best.options)
    ]
    tried = []
    for own in others if best.modal_force > UNEXPLAINED_FORCE else ():
        with contextlib.suppress(DivergenceError):
            (other := best.in_form(own.model.form, own.fit.values)).settle(rounds=TRIAL_ROUNDS)
            tried.append(other)
    found = max(tried, key=lambda own: own.log_posterior, default=best)
    return found if SLIP_SAMPLE_WEIGHT * (found.log_posterior - best.log_posterior) > NEGLIGIBLE_LOG_ODDS else None


def _answers(
    begin: Callable[[Form, Mapping[str, float]], SlipLikelihood], form: Form, linear: Sequence[Realisation]
) -> Answers[Realisation] | None:
    """A slip's prior is only roughly right, and each degree of freedom adds that error to the likelihood. So two
    answers are weighed by their gain for each."""
    with task("Finding the members that slip", 4, "stage") as advance:
        best = _likeliest(everywhere := begin(form, {}))
        advance(1)
        if other := _in_better_form(best, linear):  # the members were ranked in the wrong form
            own = {name: value for name, value in other.parameters.items() if name not in best.parameters}
            other.settle()
            best = max(other, _likeliest(everywhere := begin(other.model.form, own)), key=lambda x: x.log_posterior)
        advance(1)
        steady = best.among(np.arange(len(best.freedom)))
        freedom = float(best.freedom.sum())
        steady.settle(in_bursts=False)
        advance(1)
        log_odds = SLIP_SAMPLE_WEIGHT * (best.log_posterior - steady.log_posterior - freedom / 2)
        log_odds -= NEGLIGIBLE_LOG_ODDS * (other is not None)  # they have imitated a form, and pay what it had to gain
        if log_odds < -NEGLIGIBLE_LOG_ODDS:
            return None
        found = [best, _rival(everywhere, best)] if len(everywhere.freedom) > 1 else [best]
        advance(1)
    found.sort(key=lambda own: -own.log_posterior)
    log_weights = [RIVAL_EXPONENT * own.log_posterior / (1 + freedom) for own in found]
    models = [linear_candidate(form.given, own.options, own.noise, own.settings()) for own in found]
    return Answers(models, log_weights, log_odds)


def find_slips(candidates: Ensemble, record: Record) -> Answers[Realisation] | None:
    """Return the members that slip, or None if no member seems to slip.

    The best of the linear `candidates` lends the inputs' spectra.

    Its form may only imitate the slips, so they start beside the form that is likeliest before any record is seen.
    """
    structure = candidates.structure
    options = candidates.options
    linear = [model for model in candidates.models if isinstance(model, Realisation)]
    if not (linear and may_slip(like := linear[0], candidates.noise, options, record)):
        return None
    forms: list[type[Form]] = [Form, *forms_for(structure, options)]
    loads = {name: value for name, value in like.fit.values.items() if name not in like.model.priors}
    edges = np.flatnonzero(structure.stiffness)
    part = _strongest_part(like, record)

    def begin(form: Form, start: Mapping[str, float]) -> SlipLikelihood:
        return SlipLikelihood(form, edges, loads, candidates.noise, options, part, start)

    try:
        return _answers(begin, max(forms, key=lambda own: own.odds)(structure, like.fit.modes, record.step), linear)
    except DivergenceError:
        return None
