"""A law for a modal space under unknown loads, which can imitate much of one.

It starts from the linear model and the loads' spectra that `estimate` would find. Started from white loads instead, it
would spend a long time learning their colour.
"""

import contextlib
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from piggo.core.errors import DivergenceError
from piggo.core.model import Model
from piggo.core.noise import Tuning
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.dynamics.kinds import adds_force
from piggo.estimation.calibration import FIRST_MODEL_ERROR
from piggo.estimation.factory import make_filter, make_space
from piggo.estimation.guard import LAW_PROOF
from piggo.estimation.mode_count import count_modes
from piggo.estimation.trials import tried
from piggo.estimation.under_loads import hold_on_spectra, takes_spectra
from piggo.learning import sliders
from piggo.learning.careful import CarefulFit, fitted_samples, held_out_error
from piggo.learning.innovations import InnovationFit
from piggo.learning.memory import describe, may_remember
from piggo.learning.scales import Survey, deformations, groups_to_learn, sizes_of, untrained_spline
from piggo.learning.settings import TrainSettings
from piggo.spaces.modal.space import ModalSpace

EPOCHS = 10

log = logging.getLogger(__name__)


def spaces_under_loads(structure: Structure, records: Sequence[Record], settings: TrainSettings) -> list[ModalSpace]:
    """One a record; none if this is not the way to fit them."""
    options = replace(settings.filter_options, method="ekf", gates=False)
    if not (settings.guard and structure.linear and structure.loads):
        return []
    modes = count_modes(structure, None, options, min(record.step for record in records), records)
    spaces = [make_space(structure, None, replace(options, modes=modes), record.step) for record in records]
    return cast(list[ModalSpace], spaces) if all(map(takes_spectra, spaces, records)) else []


def _candidates(curve: CarefulFit) -> list[InnovationFit]:
    """A law with no memory, and one with it if that promises more."""
    found: list[InnovationFit] = []
    with contextlib.suppress(DivergenceError):
        curve.converge(EPOCHS)
        found.append(curve)
        if may_remember(curve) and sliders.promises_memory(curve) and (first := sliders.first_slider(curve)):
            found.append(sliders.sharp_or_rounded(first))
    return [fit for fit in found if adds_force(fit.law)]


def fit_under_loads(spaces: Sequence[ModalSpace], records: Sequence[Record], settings: TrainSettings) -> Model:
    """On the liveliest stretch of each record. The end of the first one's tests the law."""
    structure, found = spaces[0].structure, list(map(hold_on_spectra, spaces, records))
    parts, points = [item.calibration.part for item in found], [item.held.best.point for item in found]
    noises, groups = [point.noise for point in points], groups_to_learn(structure)
    seen = [deformations(make_filter(space, noise), part, groups) for space, noise, part in zip(spaces, noises, parts)]
    law, split = (
        untrained_spline(structure, Survey(*sizes_of(seen), noises, groups)),
        fitted_samples(structure, parts[0]),
    )
    fitted, accelerations = [parts[0].window(0, split), *parts[1:]], [item.calibration.acceleration for item in found]
    curve = CarefulFit(law, structure, fitted, noises, settings, accelerations)
    curve.begin_at((noises[0].tuning or Tuning()).parameters)
    without = tried(spaces[0], points[0], parts[0], split).error
    errors = [(held_out_error(fit, parts[0], split), fit) for fit in _candidates(curve)]
    error, best = min(errors, key=lambda item: item[0], default=(math.inf, curve))
    if not error < LAW_PROOF * without:
        log.info("No law does better at left-out sensors than the unknown loads alone, so the model adds nothing.")
        return Model(law.blank(), settings.gates, FIRST_MODEL_ERROR, tuple(curve.losses))
    log.info("The law cuts the error at left-out sensors from %.2g to %.2g, on data not fitted.", without, error)
    has_memory, noise = bool(len(best.law.sliders.law)), best.noises[0]
    if has_memory:
        log.info("%s", describe(best.law, structure, noise.yield_error))
    return Model(best.law, settings.gates, noise.model_error, tuple(best.losses), noise.yield_error * has_memory)
