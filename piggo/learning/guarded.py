"""From a fit to a model: a law is kept only if it explains the record, or holds up on data that were not fitted."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from piggo.core.errors import DivergenceError, warn_of
from piggo.core.model import Model
from piggo.core.noise import NoiseSettings, Tuning, retuned
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.core.threads import one_thread
from piggo.dynamics.spline import Spline
from piggo.estimation.calibration import Knob, response_energy
from piggo.estimation.evidence import MOST_KEPT
from piggo.estimation.factory import find_levels, from_the_start, make_space
from piggo.estimation.faults import likely_faults
from piggo.estimation.guard import find_noise, is_near, why_not_sound
from piggo.estimation.trials import GOOD, hold, tried
from piggo.estimation.updating import cautious, nodal_knob
from piggo.learning.innovations import FAR_OFF, InnovationFit
from piggo.learning.scales import survey, untrained_spline
from piggo.learning.settings import TrainSettings
from piggo.spaces.compiled_physics import CompiledPhysics

FITTED_SHARE = 0.7  # of a record's energy; the rest tests the law
GAIN = 0.8  # a law must cut the error there, at left-out sensors, to this share
LEAST_STRETCH = 100  # samples

log = logging.getLogger(__name__)


class FreedFit(InnovationFit):
    """Goes on from a plain fit, with the masses and the damping free too."""

    careful = True

    def __init__(self, plain: InnovationFit) -> None:
        super().__init__(plain.law.blank(), plain.structure, plain.records, plain.noises, plain.settings)
        self.unknowns[: len(plain.unknowns)], self.restarted = plain.unknowns, True


class CarefulFit(InnovationFit):
    """For a model that is rough, or wrong in form. As in `Updating`, forces on the nodes take up the misfit, and a
    sample counts for what it is worth."""

    careful = True

    def __init__(
        self,
        law: Spline,
        structure: Structure,
        records: Sequence[Record],
        noises: Sequence[NoiseSettings],
        settings: TrainSettings,
        accelerations: Sequence[float],
    ) -> None:
        """It starts from the first settings' parameters."""
        super().__init__(law, structure, records, noises, settings)
        self.accelerations, self.restarted = accelerations, True
        found = (noises[0].tuning or Tuning()).parameters
        names = self.spaces[0].layout.parameter_names()
        self.unknowns[len(self.prior.group) :] = [found.get(name, 0.0) for name in names]

    def _knobs(self, index: int) -> list[Knob]:
        return [nodal_knob(self.noises[index], self.accelerations[index])]

    def iterate(self) -> float:
        self.power = self.point().evidence.worth()
        return super().iterate()


def _fitted_samples(structure: Structure, record: Record) -> int:
    energy = response_energy(structure, record)
    return int(np.clip(np.searchsorted(energy, FITTED_SHARE * energy[-1]), len(energy) // 3, 0.85 * len(energy)))


def _fit_with_care(plain: InnovationFit, reason: str) -> tuple[Spline, list[float] | None]:
    """The law that holds up best, and its losses unless it is the plain fit's."""
    structure, record, options = plain.structure, plain.records[0], replace(plain.settings.filter_options, gates=False)
    split = _fitted_samples(structure, record)
    records, noises, accelerations = [record.window(0, split), *plain.records[1:]], [], []
    for index, fitted in enumerate(records):
        space = make_space(structure, None, replace(options, method="ekf"), fitted.step)
        calibration = find_levels(space, fitted)
        held = hold(space, calibration)
        noise = from_the_start(space, held.best.point.noise, calibration, fitted)
        if index == 0:
            find_faults = functools.partial(likely_faults, calibration, held)
            without = tried(space, held.best.point._replace(noise=noise), record, split).error
        if not (noise.tuning and noise.tuning.nodal_error):
            noise = retuned(cautious(noise, calibration.acceleration), parameters=(noise.tuning or Tuning()).parameters)
        noises.append(noise)
        accelerations.append(calibration.acceleration)

    best: tuple[float, Spline, list[float] | None] = GAIN * without, plain.law.blank(), None
    if is_near((point := plain.point()).moves):
        best = min(best, (tried(plain.spaces[0], point, record, split).error, plain.law, None), key=lambda x: x[0])
    careful = CarefulFit(plain.law.blank(), structure, records, noises, plain.settings, accelerations)
    try:
        losses = careful.converge()
        error = tried(careful.spaces[0], careful.point(), record, split).error
        if error < best[0] * (GAIN if best[1] is plain.law else 1.0):
            best = error, careful.law, losses
    except DivergenceError:
        log.info("A careful fit diverged.")
    if not best[1].weights.any():
        warn_of(structure.source, find_faults())
    elif best[0] > GOOD:  # else the law was all that the model lacked
        space = make_space(structure, best[1], plain.settings.filter_options, record.step)
        warn_of(structure.source, (find_noise(space, record)[1].tuning or Tuning()).warnings)
    outcome = "no law held up, so the model adds nothing to the structure file"
    if best[1].weights.any():
        outcome = f"the law that was kept cuts that error from {without:.2g} to {best[0]:.2g}"
    log.info(
        "The first fit did not explain the record: %s. Tested on its later part, at left-out sensors, %s.",
        reason,
        outcome,
    )
    return best[1:]


def _why_not_sound(fit: InnovationFit) -> str:
    return why_not_sound(tried(fit.spaces[0], fit.point(), fit.records[0].window(0, MOST_KEPT)))


def _fit_freed(plain: InnovationFit) -> tuple[Spline, list[float]] | None:
    """The law and its losses, if wrong masses or damping were all that kept the fit from explaining the record."""
    if not (plain.structure.mass_uncertainty or plain.structure.damping_uncertainty):
        return None
    freed = FreedFit(plain)
    try:
        losses = freed.converge()
    except DivergenceError:
        return None
    return None if _why_not_sound(freed) else (freed.law, losses)


def model_from(fit: InnovationFit, losses: Sequence[float]) -> Model:
    law, model_error = fit.law, float(np.median([noise.model_error for noise in fit.noises]))
    is_testable = isinstance(fit.spaces[0].physics, CompiledPhysics) and len(fit.records[0].time) >= 3 * LEAST_STRETCH
    if fit.settings.guard and is_testable and (reason := _why_not_sound(fit)):
        law, own_losses = _fit_freed(fit) or _fit_with_care(fit, reason)
        losses = own_losses or losses
    if law is fit.law and model_error > FAR_OFF:
        message = (
            f"the fitted model still misses {model_error:.0%} of the member forces. "
            "Check the masses, stiffnesses, units and sensor directions, and that every load is listed."
        )
        warn_of(fit.structure.source, [message])
    return Model(law, fit.settings.gates, model_error, tuple(losses))


@one_thread()
def fit_local_law(structure: Structure, records: Sequence[Record], settings: TrainSettings) -> Model:
    """The whole fit, with no checkpoints or loggers, and so with no need for Lightning or torch."""
    seen = survey(structure, records, settings.filter_options, structure.groups)
    fit = InnovationFit(untrained_spline(structure, seen), structure, records, seen.noises, settings)
    return model_from(fit, fit.converge())
