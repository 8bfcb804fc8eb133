"""Fits for a structure whose masses and damping are uncertain too, and the model with no law that they must beat."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from piggo.core.constants import FITTED_SHARE
from piggo.core.noise import NoiseSettings, Tuning
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.inference.calibrate.filter_fit import nodal_error, robust
from piggo.inference.calibrate.levels import Hyperparameter, choose_start, guess_with_level
from piggo.inference.calibrate.linear_fit import with_loads_of
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.calibrate.signals import response_energy
from piggo.inference.candidates import calibrate_record
from piggo.inference.ensemble import Ensemble
from piggo.inference.factory import make_space, trial_filters
from piggo.inference.mode_count import count_modes
from piggo.inference.train.population import Structures, per_record
from piggo.inference.train.prior import LawPrior
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.spline_fit import InnovationFit
from piggo.model.laws.protocol import NO_LAW
from piggo.model.laws.spline import Spline
from piggo.model.linear.forms import SLIPPING


class FreedFit(InnovationFit):
    """A fit with the masses and the damping free."""

    frees_masses = True


class RobustFit(FreedFit):
    """A fit for a model that is rough, or wrong in form. Forces on the nodes take up the misfit."""

    def __init__(
        self,
        law: Spline,
        structures: Structures,
        records: Sequence[Record],
        noises: Sequence[NoiseSettings],
        settings: TrainSettings,
        accelerations: Sequence[float],
        prior: LawPrior | None = None,
    ) -> None:
        super().__init__(law, structures, records, noises, settings, prior)
        self.accelerations = accelerations

    def _like(self, law: Spline, prior: LawPrior) -> "RobustFit":
        return RobustFit(law, self.structures, self.records, self.noises, self.settings, self.accelerations, prior)

    @property
    def is_negligible(self) -> bool:
        """It does not claim to explain the record, so its misfit does not count against it."""
        return False

    def _hyperparameters(self, index: int) -> list[Hyperparameter]:
        return [nodal_error(self.accelerations[index])]


def fitted_samples(structure: Structure, record: Record) -> int:
    """Return how many samples a law is fitted to. Those after them test a law."""
    energy = response_energy(structure, record)
    return int(np.clip(np.searchsorted(energy, FITTED_SHARE * energy[-1]), len(energy) // 3, 0.85 * len(energy)))


class NominalFit:
    """The structure as calibration finds it with no law, on the samples that a law is fitted to. A robust fit starts
    from there. Its members do not slip: that would be a law's own evidence, and no rival to it."""

    def __init__(self, structure: Structure, record: Record, settings: TrainSettings, modes: int) -> None:
        self.structure = structure
        self.settings = settings
        options = replace(settings.filter_options, method="ekf", gates=False, modes=modes, without_forms=(SLIPPING,))
        self.space = make_space(structure, None, options, record.step)
        noise = calibrate_record(self.space, record.window(0, fitted_samples(structure, record))).noise
        self.ensemble = Ensemble.of(structure, NO_LAW, options, noise)
        self._others = dict[int, NominalFit]()

    def of(self, structure: Structure, record: Record) -> "NominalFit":
        """Return that of this or another of a population's structures, from the first record that is given for it."""
        if structure is self.structure:
            return self
        if id(structure) not in self._others:
            modes = count_modes(structure, None, self.settings.filter_options, record.step, [record])
            self._others[id(structure)] = NominalFit(structure, record, self.settings, modes)
        return self._others[id(structure)]

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of the heaviest candidate, as the extended filter names them."""
        heaviest = self.ensemble.models[0]
        return (
            heaviest.parameters if isinstance(heaviest, Realisation) else (heaviest.noise.tuning or Tuning()).parameters
        )

    def levels(self, part: Record) -> tuple[NoiseSettings, float]:
        """Settings for a robust fit to part of a record, and its RMS acceleration."""
        guess, acceleration = guess_with_level(self.structure, part, self.space.modes)
        if isinstance(heaviest := self.ensemble.models[0], Realisation):
            guess = with_loads_of(heaviest, guess)
        noise = choose_start(trial_filters(self.space), robust(guess, acceleration), guess.initial_speed, part)
        return noise, acceleration

    def each(self, structures: Structures, parts: Sequence[Record]) -> list["NominalFit"]:
        return list(map(self.of, per_record(structures, parts), parts))

    def fit_of(self, law: Spline, structures: Structures, parts: Sequence[Record]) -> RobustFit:
        each = self.each(structures, parts)
        noises, accelerations = zip(*map(NominalFit.levels, each, parts))
        fit = RobustFit(law, structures, parts, noises, self.settings, accelerations)
        fit.begin_at([own.parameters for own in dict.fromkeys(each)])
        return fit
