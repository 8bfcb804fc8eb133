"""The fit of the local law, a step at a time, so that `piggo fit` and a Lightning job do the very same."""

import contextlib
import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from piggo.core.errors import DivergenceError
from piggo.core.model import Model
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.core.threads import one_thread
from piggo.dynamics.spline import Spline
from piggo.estimation.passes import log_likelihood
from piggo.learning.guarded import model_from
from piggo.learning.innovations import InnovationFit
from piggo.learning.scales import groups_to_learn, survey, untrained_spline
from piggo.learning.settings import TrainSettings
from piggo.learning.under_loads import EPOCHS, UnderLoads, spaces_under_loads

log = logging.getLogger(__name__)


class LocalFit:
    """Make an `untrained` law, `begin` with it, `step` until it `is_finished`, and take the `result`."""

    fit: InnovationFit

    def __init__(self, structure: Structure, records: Sequence[Record], settings: TrainSettings) -> None:
        self.structure, self.records, self.settings = structure, records, settings
        self.under_loads: UnderLoads | None = None
        self.diverged = False

    def untrained(self) -> Spline:
        structure, records, settings = self.structure, self.records, self.settings
        if not structure.can_move.any():
            message = "%s has no edges, so there is no law to learn. `estimate` updates the rest by itself."
            log.info(message, structure.source)
            return Spline.untrained(1, np.ones(3), np.ones(3), 1.0)
        if spaces := spaces_under_loads(structure, records, settings):
            self.under_loads = UnderLoads(spaces, records)
            self.survey = self.under_loads.survey()
        else:
            self.survey = survey(structure, records, settings.filter_options, groups_to_learn(structure))
        return untrained_spline(structure, self.survey)

    def begin(self, law: Spline) -> None:
        """The law's arrays are updated in place."""
        if self.under_loads:
            self.fit = self.under_loads.begin(law, self.settings)
        else:
            self.fit = InnovationFit(law, self.structure, self.records, self.survey.noises, self.settings)

    def step(self, records: Sequence[Record]) -> float:
        """Returns the negative log-likelihood a sample: infinity if a law that unknown loads could replace diverged."""
        self.fit.records = self.under_loads.fitted_parts(records) if self.under_loads else records
        with contextlib.suppress(DivergenceError) if self.under_loads else contextlib.nullcontext():
            self.fit.losses.append(self.fit.iterate())
            return self.fit.losses[-1]
        self.diverged = True
        return math.inf

    @property
    def is_finished(self) -> bool:
        return self.fit.converged or self.diverged or bool(self.under_loads and len(self.fit.losses) >= EPOCHS)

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
        if self.under_loads:
            return self.under_loads.model_from(self.fit, self.diverged)
        return model_from(self.fit, self.fit.losses)


@one_thread()
def fit_local_law(structure: Structure, records: Sequence[Record], settings: TrainSettings) -> Model:
    """The whole fit, with no checkpoints or loggers, and so with no need for Lightning or torch."""
    local_fit = LocalFit(structure, records, settings)
    law = local_fit.untrained()
    if not structure.can_move.any():
        return Model(law)
    local_fit.begin(law)
    with task("Training", settings.epochs, "epoch") as advance:
        while len(local_fit.fit.losses) < settings.epochs and not local_fit.is_finished:
            local_fit.step(records)
            advance(1)
    return local_fit.result()
