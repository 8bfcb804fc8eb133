"""Fits for a structure whose masses and damping are in doubt too, and the tests of a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.dynamics.spline import Spline
from piggo.estimation.calibration import Knob, response_energy
from piggo.estimation.evidence import MOST_KEPT
from piggo.estimation.guard import why_not_sound
from piggo.estimation.trials import tried
from piggo.estimation.updating import nodal_knob
from piggo.learning.innovations import InnovationFit
from piggo.learning.prior import LawPrior
from piggo.learning.settings import TrainSettings

FITTED_SHARE = 0.7  # of a record's energy; the rest tests the law


class FreedFit(InnovationFit):
    """With the masses and the damping free."""

    careful = True


class CarefulFit(FreedFit):
    """For a model that is rough, or wrong in form. As in `Updating`, forces on the nodes take up the misfit, and a
    sample counts for what it is worth."""

    def __init__(
        self,
        law: Spline,
        structure: Structure,
        records: Sequence[Record],
        noises: Sequence[NoiseSettings],
        settings: TrainSettings,
        accelerations: Sequence[float],
        prior: LawPrior | None = None,
    ) -> None:
        super().__init__(law, structure, records, noises, settings, prior)
        self.accelerations = accelerations

    def with_law(self, law: Spline, prior: LawPrior) -> "CarefulFit":
        twin = CarefulFit(law, self.structure, self.records, self.noises, self.settings, self.accelerations, prior)
        twin.power = self.power
        return twin

    def _knobs(self, index: int) -> list[Knob]:
        return [nodal_knob(self.noises[index], self.accelerations[index])]

    def iterate(self) -> float:
        self.power, self._kept = self.point().evidence.worth(), None
        return super().iterate()


def fitted_samples(structure: Structure, record: Record) -> int:
    energy = response_energy(structure, record)
    return int(np.clip(np.searchsorted(energy, FITTED_SHARE * energy[-1]), len(energy) // 3, 0.85 * len(energy)))


def flaw_of(fit: InnovationFit) -> str:
    """Empty if the fit explains its first record."""
    return why_not_sound(tried(fit.spaces[0], fit.point(), fit.records[0].window(0, MOST_KEPT)))


def held_out_error(fit: InnovationFit, record: Record, split: int, initial_speed: float | None = None) -> float:
    """At left-out sensors, from sample `split` on. `initial_speed` is the record's, if the fit began later."""
    point = fit.point()
    noise = point.noise if initial_speed is None else replace(point.noise, initial_speed=initial_speed)
    return tried(fit.spaces[0], point._replace(noise=noise), record, split).error
