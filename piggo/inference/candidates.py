"""Calibration: list what may be true of a structure, fit each candidate to a record, and weigh them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.constants import GOOD_NMSE, MODEL_ERROR, NEGLIGIBLE_LOG_ODDS, SLIP_MODEL_ERROR, YIELD_ERROR
from piggo.core.noise import Candidate, NoiseSettings, retuned
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import physics_digest
from piggo.inference.calibrate.filter_fit import Tracking, fit_fixed, fit_tracking, robust, warm_started
from piggo.inference.calibrate.levels import Start, from_the_start, start_from
from piggo.inference.calibrate.linear_fit import FittedForm, LinearFits, linear_fits, with_loads_of
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.calibrate.slip_search import Answers, find_slips
from piggo.inference.calibrate.slips_beside_law import errs_in_bursts, slips_beside_law
from piggo.inference.ensemble import CandidateModel, Ensemble, ExtendedModel, without_law
from piggo.inference.factory import chosen_method, trial_filters
from piggo.inference.held_out import cross_validate, typical_error
from piggo.inference.weights import (
    Contender,
    Contest,
    by_evidence,
    combined,
    held_out_misfits,
    interval_scale,
    is_negligible,
    log_odds_against,
    trimmed,
)
from piggo.model.linear.forms import SLIPPING, forms_for
from piggo.model.state.space import StateSpace

TRACKING, FIXED, WITHOUT_LAW, AS_GIVEN = "tracking", "fixed", "fixed, with no law", "as given"
RIVAL = "slipping elsewhere"
FOR_GOOD = "slipping for good"
BESIDE_LAW, RIVAL_BESIDE_LAW = "slipping beside the law", "slipping elsewhere beside the law"

log = logging.getLogger(__name__)


class Named(NamedTuple):
    names: Sequence[str]
    ensemble: Ensemble


Family = Contender[Named]  # candidates that share a likelihood. Within it they are weighed by their evidence


def _tested(names: Sequence[str], ensemble: Ensemble, start: Start, log_prior: float = 0.0) -> Family:
    return Contender(Named(names, ensemble), log_prior, cross_validate(ensemble, start.part))


def law_acts(space: StateSpace) -> bool:
    return space.law.adds_force and bool((space.law.law_of_edges(space.structure) >= 0).any())


def _law_bends(space: StateSpace) -> bool:
    """Whether a law acts that is further from linear than a model usually errs."""
    spline = space.law.as_spline()
    is_linear = spline and not len(spline.sliders.law) and np.ptp(spline.weights, axis=-1).max() < MODEL_ERROR
    return law_acts(space) and not is_linear


def _extended(name: str, space: StateSpace, noise: NoiseSettings, start: Start) -> Family:
    """The unscented filter is many times slower, and would predict much the same."""
    options = replace(space.options, method="ekf") if chosen_method(space) == "ukf" else space.options
    model = ExtendedModel(space.with_options(options), retuned(noise, uses_law=name != WITHOUT_LAW))
    ensemble = Ensemble(space.structure, options, start.noise, [model])
    return _tested([name], ensemble, start)


def linear_families(space: StateSpace, start: Start, fits: LinearFits) -> list[Family]:
    """The forms, each with its parameters fitted; and the model as it was given. Empty if none can be fitted."""
    forms = forms_for(space.structure, space.options)
    if not (fitted := fits.of_forms(forms)):
        return []

    def family(names: list[str], chosen: list[FittedForm], weights: list[float], log_prior: float) -> Family:
        models = [Realisation(fit.likelihood.model, fits.settings(fit), start.noise, space.options) for fit in chosen]
        ensemble = Ensemble(space.structure, space.options, start.noise, models, weights)
        return _tested(names, ensemble, start, log_prior)

    weights = by_evidence([fit.likelihood.model.form.odds for fit in fitted], [fit.log_evidence for fit in fitted])
    kept = [fit for fit, weight in zip(fitted, weights) if weight]
    names = [fit.likelihood.model.form.name for fit in kept]
    return [
        family(names, kept, weights[weights > 0].tolist(), math.log(1 + len(forms))),
        family([AS_GIVEN], [fits.as_given(fitted[0])], [1.0], 0.0),
    ]


def _of_answers(space: StateSpace, start: Start, names: Sequence[str], found: Answers, log_prior: float) -> Family:
    weights = trimmed(found.log_weights)
    models = [model for model, weight in zip(found.models, weights) if weight]
    ensemble = Ensemble(space.structure, space.options, start.noise, models, weights[weights > 0].tolist())
    return _tested(names[: len(models)], ensemble, start, log_prior)


def _slipping(space: StateSpace, record: Record, start: Start, linear: Family) -> list[Family]:
    """The family whose members slip, if any seem to. It is at best as likely as the linear one, until it is tested.

    But dense sensors predict one another whatever the members do, so there its evidence may count for more.
    """
    if not (found := find_slips(linear.item.ensemble, record)):
        return []
    is_blind = typical_error(linear.held_out) < SLIP_MODEL_ERROR**2
    log_prior = linear.log_prior - float(np.logaddexp(-found.log_odds, -NEGLIGIBLE_LOG_ODDS * is_blind))
    return [_of_answers(space, start, (SLIPPING, RIVAL), found, log_prior)]


def _beside_law(space: StateSpace, start: Start, fixed: NoiseSettings) -> list[Family]:
    """Likewise beside the law. It is at best as likely as the law alone."""
    if not (found := slips_beside_law(space, start, fixed)):
        return []
    log_prior = -float(np.logaddexp(-found.log_odds, 0))
    return [_of_answers(space, start, (BESIDE_LAW, FOR_GOOD, RIVAL_BESIDE_LAW), found, log_prior)]


def _tracking(space: StateSpace, start: Start, fitted: Tracking) -> Family:
    """It claims to be right. So it also counts against it if it misses held-out sensors by more than it says, or if
    its members' strength errs by twice what is usual."""
    noise, innovations = fitted
    family = _extended(TRACKING, space, fitted.noise, start)
    misfits = *held_out_misfits(family.held_out or []), noise.yield_error / (2 * YIELD_ERROR)
    against = log_odds_against(innovations, noise, innovations.moves(), *misfits)
    running = Ensemble.alone(space, warm_started(fitted))  # it was tested from its priors
    return Contender(Named([TRACKING], running), -against, family.held_out)


def _families(space: StateSpace, record: Record, start: Start, use_linear: bool) -> Contest[Named]:
    """Those that could get any weight."""
    has_law = law_acts(space)
    is_dense = chosen_method(space) != "reduced"
    fits = linear_fits(space, record, start.noise.channels) if use_linear and is_dense else None
    families = Contest[Named]()
    tracked = None
    # Under unknown loads, parameters that follow the record bend to imitate them.
    if not (space.structure.loads and (space.modes or not has_law) and fits):
        tracking = fit_tracking(space, start, has_rivals=is_dense)
        if not (is_dense and is_negligible(tracking.innovations, tracking.noise)):
            tracked = tracking.innovations
            families.append(family := _tracking(space, start, tracking))
            # It may be just one more linear model, or err in bursts. Both can leave white innovations.
            if (
                family.log_prior > 0
                and fits
                and (not _law_bends(space) or errs_in_bursts(space, tracking.noise, start.part))
            ):
                family.log_prior = 0.0
            if not is_dense or families.is_decided:
                return families
    with task("Fitting candidates", 2, "family") as advance:
        linear = linear_families(space, start, fits) if fits else []
        slipping = _slipping(space, record, start, linear[0]) if linear else []
        advance(1)
        if linear and isinstance(likeliest := linear[0].item.ensemble.models[0], Realisation):
            start = start._replace(noise=with_loads_of(likeliest, start.noise))
        if has_law:
            fixed = fit_fixed(space, start, tracked)
            families.append(_extended(FIXED, space, fixed, start))
            families += _beside_law(space, start, fixed) if use_linear and _law_bends(space) else []
        # It would get no weight beside linear models that predict well, or that describe loads or slips better.
        if not linear or (
            typical_error(linear[0].held_out) > GOOD_NMSE and not (has_law or space.structure.loads or slipping)
        ):
            nominal = without_law(space.structure, space.options, space.step) if has_law else space
            anew = start._replace(noise=replace(start.noise, tuning=None)) if has_law else start  # not the law's fit
            families.append(_extended(WITHOUT_LAW if has_law else FIXED, nominal, fit_fixed(nominal, anew), start))
        advance(1)
    families += slipping + linear
    return families


def _candidates(families: Sequence[Family], weights: np.ndarray) -> list[tuple[str, float, CandidateModel]]:
    """Those that count, the heaviest first."""
    listed = [
        (name, float(weight * own), model)
        for family, weight in zip(families, weights)
        for name, own, model in zip(family.item.names, family.item.ensemble.weights, family.item.ensemble.models)
    ]
    return sorted((item for item in listed if item[1]), key=lambda item: -item[1])


def _summary(start: Start, listed: Sequence[Candidate]) -> NoiseSettings:
    """The levels that stand beside the candidates. An extended filter that is alone needs nothing more."""
    own = next((item.settings for item in listed if isinstance(item.settings, NoiseSettings)), None)
    if own and len(listed) == 1:
        return own
    noise = replace(
        own or robust(start.noise, start.acceleration), channels=start.noise.channels, candidates=tuple(listed)
    )
    return retuned(
        noise,
        held=listed[0].name not in (TRACKING, BESIDE_LAW, RIVAL_BESIDE_LAW),
        uses_law=bool(own and own.tuning and own.tuning.uses_law),
    )


class Calibration(NamedTuple):
    noise: NoiseSettings
    built: Sequence[CandidateModel] = ()  # the candidates' models, which keep what they have learned of the record


def calibrate_record(space: StateSpace, record: Record, one_filter: bool = False) -> Calibration:
    """The weighted candidates for a record. Without the guard there is one, which trusts the model.

    With `one_filter` the best of the extended filter's takes all the weight, so that the estimate has one state.
    """
    start = start_from(space, record)
    if not space.options.guard:
        noise = fit_tracking(space, start, has_rivals=False).noise
        return Calibration(from_the_start(trial_filters(space), noise, start, record))
    families = _families(space, record, start, not one_filter)
    weights = families.weights(fallback=-1)  # the estimate will say where, if it diverges with every sensor too
    listed = []
    if one_filter:
        weights = np.eye(len(weights))[weights.argmax()]
    for name, weight, model in _candidates(families, weights):
        if isinstance(model, ExtendedModel):
            own = from_the_start(trial_filters(model.space), model.noise, start, record)
            own = retuned(own, structure=physics_digest(space.structure))
        listed.append(Candidate(name, weight, own if isinstance(model, ExtendedModel) else model.fit))
    log.info("Candidates: %s.", ", ".join(f"{item.name} {item.weight:.0%}" for item in listed))
    tested = combined(weights, [family.held_out for family in families])
    noise = retuned(
        _summary(start, listed),
        structure=physics_digest(space.structure),
        band_scale=interval_scale(tested),
        left_out={item.channel.name: item.nmse for item in tested},
    )
    return Calibration(noise, [model for family in families for model in family.item.ensemble.models])
