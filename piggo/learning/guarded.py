"""From a fit to a model: a law is kept only if it explains the record, or holds up on data that were not fitted."""

import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.errors import DivergenceError, warn_of
from piggo.core.model import Model
from piggo.core.noise import NoiseSettings, Tuning, retuned
from piggo.dynamics.kinds import adds_force, memory_size
from piggo.estimation.factory import find_levels, from_the_start, make_space
from piggo.estimation.faults import likely_faults
from piggo.estimation.guard import find_noise, is_near
from piggo.estimation.trials import FAIR, GOOD, hold, tried
from piggo.estimation.updating import cautious
from piggo.learning.careful import CarefulFit, FreedFit, fitted_samples, flaw_of, held_out_error
from piggo.learning.innovations import FAR_OFF, InnovationFit
from piggo.learning.memory import MemorySearch, describe, may_remember
from piggo.learning.sliders import is_better, promises_memory

GAIN = 0.8  # a law must cut the error on the later part, at left-out sensors, to this share
LEAST_STRETCH = 100  # samples
UNEXPLAINED = 0.02  # a model error that starts the search for memory by itself

log = logging.getLogger(__name__)


class Lawless(NamedTuple):
    """The structure with no law, and its parameters held."""

    careful: CarefulFit  # begun there, on the records' fitted parts
    error: float  # on the first record's later part
    find_faults: Callable[[], list[str]]


def _lawless(plain: InnovationFit, split: int) -> Lawless:
    structure, record, options = plain.structure, plain.records[0], replace(plain.settings.filter_options, gates=False)
    records, noises, accelerations = [record.window(0, split), *plain.records[1:]], list[NoiseSettings](), []
    for index, fitted in enumerate(records):
        space = make_space(structure, None, replace(options, method="ekf", modes=plain.spaces[0].modes), fitted.step)
        calibration = find_levels(space, fitted)
        held = hold(space, calibration)
        noise = from_the_start(space, held.best.point.noise, calibration, fitted)
        if index == 0:
            find_faults = functools.partial(likely_faults, calibration, held)
            error = tried(space, held.best.point._replace(noise=noise), record, split).error
        if not (noise.tuning and noise.tuning.nodal_error):
            noise = retuned(cautious(noise, calibration.acceleration), parameters=(noise.tuning or Tuning()).parameters)
        noises.append(noise)
        accelerations.append(calibration.acceleration)
    careful = CarefulFit(plain.law.blank(), structure, records, noises, plain.settings, accelerations)
    careful.begin_at((noises[0].tuning or Tuning()).parameters)
    return Lawless(careful, error, find_faults)


def _fit_with_care(plain: InnovationFit, reason: str, search: MemorySearch | None) -> InnovationFit | None:
    """The fit whose law holds up best, if any does."""
    structure, record = plain.structure, plain.records[0]
    split = fitted_samples(structure, record)
    careful, without, find_faults = _lawless(plain, split)
    best, error = None, GAIN * without
    if is_near(plain.point().moves) and (plain_error := held_out_error(plain, record, split)) < error:
        best, error = plain, plain_error
    try:
        careful.converge()
        if (careful_error := held_out_error(careful, record, split)) < error * (GAIN if best else 1.0):
            best, error = careful, careful_error
    except DivergenceError:
        log.info("A careful fit diverged.")
    if search and (found := search.holding_up()) and found[0] < error * (GAIN if best else 1.0):
        best, error = search.completed(found[1]), found[0]
    if best is None or not adds_force(best.law):
        best, outcome = None, "no law held up, so the model adds nothing to the structure file"
        warn_of(structure.source, find_faults())
    else:
        outcome = f"the law that was kept cuts that error from {without:.2g} to {error:.2g}"
    if best and error > (FAIR if memory_size(best.law) else GOOD):  # else the law was all that the model lacked
        space = make_space(
            structure, best.law, replace(plain.settings.filter_options, modes=best.spaces[0].modes), record.step
        )
        warn_of(structure.source, (find_noise(space, record)[1].tuning or Tuning()).warnings)
    log.info(
        "The first fit did not explain the record: %s. Tested on its later part, at left-out sensors, %s.",
        reason,
        outcome,
    )
    return best


def _fit_freed(plain: InnovationFit) -> FreedFit | None:
    """If wrong masses or damping were all that kept the fit from explaining the record."""
    if not (plain.structure.mass_uncertainty or plain.structure.damping_uncertainty):
        return None
    freed = FreedFit(plain.law.blank(), plain.structure, plain.records, plain.noises, plain.settings)
    freed.begin_at(plain.own_values())
    freed.unknowns[: plain.shapes] = plain.unknowns[: plain.shapes]
    try:
        freed.converge()
    except DivergenceError:
        return None
    return None if flaw_of(freed) else freed


def _may_lack_memory(sound: InnovationFit) -> bool:
    """A curve that imitates a loop is a local optimum, where the cheap test sees no gain; but it leaves model error."""
    return sound.noises[0].model_error > UNEXPLAINED or promises_memory(sound)


def _best_fit(plain: InnovationFit) -> InnovationFit | None:
    """None if no law holds up."""
    settings, reason = plain.settings, flaw_of(plain)
    sound = (_fit_freed(plain) if settings.guard else None) if reason else plain
    search = MemorySearch(plain) if may_remember(plain) and (sound is None or _may_lack_memory(sound)) else None
    if search and search.strict and not (settings.guard and flaw_of(search.strict)):
        remembering = search.completed(search.strict)
        return remembering if is_better(remembering, sound or plain) else sound or plain
    return (sound or _fit_with_care(plain, reason, search)) if settings.guard else plain


def model_from(fit: InnovationFit, losses: Sequence[float]) -> Model:
    settings, model_error = fit.settings, float(np.median([noise.model_error for noise in fit.noises]))
    is_testable = fit.spaces[0].is_compiled and len(fit.records[0].time) >= 3 * LEAST_STRETCH
    if settings.memory and not is_testable:
        log.info("Memory was not looked for: that needs the compiled engine, and %d samples.", 3 * LEAST_STRETCH)
    best = _best_fit(fit) if (settings.guard or settings.memory) and is_testable else fit
    if best is None:
        return Model(fit.law.blank(), settings.gates, model_error, tuple(losses))
    if best is fit and model_error > FAR_OFF:
        message = (
            f"the fitted model still misses {model_error:.0%} of the member forces. "
            "Check the masses, stiffnesses, units and sensor directions, and that every load is listed."
        )
        warn_of(fit.structure.source, [message])
    if len(best.law.sliders.law):
        noise = best.noises[0]
        log.info("%s", describe(best.law, fit.structure, noise.yield_error))
        return Model(best.law, settings.gates, noise.model_error, (*losses, *best.losses), noise.yield_error)
    return Model(best.law, settings.gates, model_error, tuple(losses if best is fit else best.losses))
