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
from piggo.dynamics.spline import Spline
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
from piggo.learning.scales import Survey, deformations, groups_to_learn, sizes_of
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


def _candidates(curve: InnovationFit) -> list[InnovationFit]:
    """A law with no memory, and one with it if that promises more."""
    found = [curve]
    with contextlib.suppress(DivergenceError):
        if may_remember(curve) and sliders.promises_memory(curve) and (first := sliders.first_slider(curve)):
            found.append(sliders.sharp_or_rounded(first))
    return [fit for fit in found if adds_force(fit.law)]


class UnderLoads:
    """The law is fitted on the liveliest stretch of each record. The end of the first one's tests it."""

    def __init__(self, spaces: Sequence[ModalSpace], records: Sequence[Record]) -> None:
        self.spaces, self.structure, found = spaces, spaces[0].structure, list(map(hold_on_spectra, spaces, records))
        self.parts, self.points = [item.calibration.part for item in found], [item.held.best.point for item in found]
        self.noises = [point.noise for point in self.points]
        self.accelerations = [item.calibration.acceleration for item in found]
        self.split = fitted_samples(self.structure, self.parts[0])

    def survey(self) -> Survey:
        groups, filters = groups_to_learn(self.structure), map(make_filter, self.spaces, self.noises)
        return Survey(
            *sizes_of([deformations(*pair, groups) for pair in zip(filters, self.parts)]), self.noises, groups
        )

    def fitted_parts(self, records: Sequence[Record]) -> list[Record]:
        firsts = [int(record.time.searchsorted(part.time[0])) for record, part in zip(records, self.parts)]
        lengths = [self.split, *(len(part.time) for part in self.parts[1:])]
        return [record.window(first, first + length) for record, first, length in zip(records, firsts, lengths)]

    def begin(self, law: Spline, settings: TrainSettings) -> CarefulFit:
        curve = CarefulFit(
            law, self.structure, self.fitted_parts(self.parts), self.noises, settings, self.accelerations
        )
        curve.begin_at((self.noises[0].tuning or Tuning()).parameters)
        return curve

    def model_from(self, curve: InnovationFit, diverged: bool) -> Model:
        part, gates = self.parts[0], curve.settings.gates
        without = tried(self.spaces[0], self.points[0], part, self.split).error
        errors = [(held_out_error(fit, part, self.split), fit) for fit in ([] if diverged else _candidates(curve))]
        error, best = min(errors, key=lambda item: item[0], default=(math.inf, curve))
        if not error < LAW_PROOF * without:
            log.info("No law does better at left-out sensors than the unknown loads alone, so the model adds nothing.")
            return Model(curve.law.blank(), gates, FIRST_MODEL_ERROR, tuple(curve.losses))
        log.info("The law cuts the error at left-out sensors from %.2g to %.2g, on data not fitted.", without, error)
        has_memory, noise = bool(len(best.law.sliders.law)), best.noises[0]
        if has_memory:
            log.info("%s", describe(best.law, self.structure, noise.yield_error))
        return Model(best.law, gates, noise.model_error, tuple(best.losses), noise.yield_error * has_memory)
