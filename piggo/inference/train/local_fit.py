"""The fit of the local law, a step at a time, so that `piggo fit` and a Lightning job do the very same."""

import contextlib
import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from piggo.core.errors import DivergenceError
from piggo.core.model import Model
from piggo.core.noise import retuned
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.threads import one_thread
from piggo.filters.passes import log_likelihood
from piggo.inference.factory import make_filter
from piggo.inference.train.kept import kept_without_law
from piggo.inference.train.population import Structures, first_of, per_record
from piggo.inference.train.robust import NominalFit, fitted_samples
from piggo.inference.train.scales import (
    Survey,
    deformations,
    groups_to_learn,
    sizes_of,
    survey,
    untrained_spline,
    with_modes,
)
from piggo.inference.train.selection import MIN_SAMPLES, model_from, search_part
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.spline_fit import InnovationFit
from piggo.model.laws.spline import Spline

MAX_EPOCHS_UNDER_LOADS = 4

log = logging.getLogger(__name__)


class LocalFit:
    """Make an `untrained` law, `begin` with it, `step` until it `is_finished`, and take the `result`."""

    fit: InnovationFit

    def __init__(self, structures: Structures, records: Sequence[Record], settings: TrainSettings) -> None:
        self.structures = per_record(structures, records)
        self.records = records
        self.settings = settings
        self.structure = first_of(structures)  # which tests the law
        self.nominal: NominalFit | None = None  # if the fit starts from it
        self.diverged = False

    def untrained(self) -> Spline:
        structure = self.structure
        records = self.records
        settings = self.settings
        if not structure.can_move.any():
            message = "%s has no edges, so there is no law to learn, but only its masses, stiffnesses and damping."
            log.info(message, structure.source)
            return Spline.untrained(1, np.ones(3), np.ones(3), 1.0)
        groups = groups_to_learn(self.structures)
        if (
            settings.guard
            and (structure.has_ambient_load or (structure.linear and structure.loads))
            and len(records[0].time) >= MIN_SAMPLES
        ):
            # Such loads can imitate much of a law. From white ones, a fit would spend long learning their colour.
            modes = with_modes(self.structures, records, settings.filter_options)[0][2]
            self.nominal = NominalFit(structure, records[0], settings, modes)
            pairs = list(zip(self.nominal.each(self.structures, records), self._fitted_parts(records)))
            noises = [retuned(own.levels(part)[0], parameters=own.parameters) for own, part in pairs]
            seen = [
                deformations(make_filter(own.space, noise), part, groups) for noise, (own, part) in zip(noises, pairs)
            ]
            self.survey = Survey(*sizes_of(seen), noises, groups)
        else:
            self.survey = survey(self.structures, records, settings.filter_options, groups)
        return untrained_spline(structure, self.survey)

    def _fitted_parts(self, records: Sequence[Record]) -> list[Record]:
        modes = self.nominal.space.modes if self.nominal else 0
        return [
            search_part(record, fitted_samples(own, record), modes) for own, record in zip(self.structures, records)
        ]

    def begin(self, law: Spline) -> None:
        """The law's arrays are updated in place."""
        if self.nominal:
            self.fit = self.nominal.fit_of(law, self.structures, self._fitted_parts(self.records))
        else:
            self.fit = InnovationFit(law, self.structures, self.records, self.survey.noises, self.settings)

    def step(self, records: Sequence[Record]) -> float:
        """Returns the negative log-likelihood a sample: infinity if a law that unknown loads could replace diverged."""
        self.fit.records = self._fitted_parts(records) if self.nominal else records
        with contextlib.suppress(DivergenceError) if self.nominal else contextlib.nullcontext():
            self.fit.losses.append(self.fit.iterate())
            return self.fit.losses[-1]
        self.diverged = True
        return math.inf

    @property
    def is_finished(self) -> bool:
        return (
            self.fit.converged or self.diverged or bool(self.nominal and len(self.fit.losses) >= MAX_EPOCHS_UNDER_LOADS)
        )

    def held_out_loss(self, records: Sequence[Record], firsts: Sequence[int]) -> float:
        """The negative log-likelihood a sample, of each record from its sample in `firsts` on."""
        total = 0.0
        for index, (record, first) in enumerate(zip(records, firsts)):
            if (whole := log_likelihood(self.fit.filter(index), record)) == -math.inf:
                return math.inf
            total += whole - (log_likelihood(self.fit.filter(index), record.window(0, first)) if first else 0.0)
        return -total / sum(len(record.time) - first for record, first in zip(records, firsts))

    def state(self) -> dict[str, Any]:
        return self.fit.state() | {"diverged": self.diverged}

    def resume(self, state: dict[str, Any]) -> None:
        self.fit.resume(state)
        self.diverged = state["diverged"]

    def result(self) -> Model:
        return model_from(self.fit, self.records, self.nominal, self.diverged)


@one_thread()
def fit_local_law(structures: Structures, records: Sequence[Record], settings: TrainSettings) -> Model:
    """The whole fit, with no checkpoints or loggers, and so with no need for Lightning or torch."""
    local_fit = LocalFit(structures, records, settings)
    law = local_fit.untrained()
    if not local_fit.structure.can_move.any():
        modes = with_modes(structures, records, settings.filter_options)[0][2]
        nominal = NominalFit(local_fit.structure, records[0], settings, modes)
        return Model(law, fitted=kept_without_law(nominal, structures, records))
    local_fit.begin(law)
    with task("Training", settings.epochs, "epoch") as advance:
        while len(local_fit.fit.losses) < settings.epochs and not local_fit.is_finished:
            local_fit.step(records)
            advance(1)
    return local_fit.result()
