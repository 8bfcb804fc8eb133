"""A loss on the extended filter's one-step predictions, for any torch law.

The filter estimates each structure's stiffnesses and masses with its state, so the law need not take up their errors.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from piggo.calibration.constants import STRIDE, YIELD_ERROR
from piggo.calibration.factory import make_space, trial_filters
from piggo.calibration.levels import Start, first_guess, hyperparameters, started, tuned
from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.dynamics.backend import use_compiled
from piggo.dynamics.bound_law import trained_parameters
from piggo.dynamics.compiled.engine import graph_for
from piggo.dynamics.compiled.perceptron_gradient import bind
from piggo.dynamics.kinds import memory_size
from piggo.dynamics.laws import EdgeLaw
from piggo.filters.filter import Filter
from piggo.filters.passes import log_likelihood, run_pass
from piggo.filters.tape import Event, Taped, Update
from piggo.io.noise_file import noise_from_dict
from piggo.learning.fixed_gains import CompiledReplay, replay
from piggo.learning.losses import Loss, Readings, summed
from piggo.learning.population import Structures, per_record
from piggo.learning.settings import TrainSettings
from piggo.spaces.state_space import StateSpace

MAX_SAMPLES = 1500  # in a stretch, whose whole pass is kept in memory
MAX_RETRIES = 4


class Stretch:
    """Part of one structure's record, with its own noise settings. It need not start at rest."""

    def __init__(
        self, law: EdgeLaw, structure: Structure, record: Record, settings: TrainSettings, guess: NoiseSettings
    ) -> None:
        """`guess` is from the spectra of the whole record."""
        self.law, self.structure, self.record = law, structure, record
        engine = "torch" if memory_size(law) else settings.engine  # the compiled adjoint has no memory
        own = {"method": "ekf", "modes": 0, "law_modes": 0, "estimate_stiffness": settings.fit_stiffness}
        self.options = replace(settings.filter_options, engine=engine, **own)  # type: ignore[arg-type]
        self._space = make_space(structure, law, self.options, record.step)
        guess = replace(guess, yield_error=YIELD_ERROR * self._space.has_sliders)
        self.noise = started(trial_filters(self._space), self._space, Start(record, guess, guess.initial_speed, 0.0))

    def space(self) -> StateSpace:
        """With the law as it is now. A network that starts at zero shows only later what it depends on."""
        if use_compiled(self.law, self.structure, self.options.solver, self.options.engine) != self._space.is_compiled:
            self._space = make_space(self.structure, self.law, self.options, self.record.step)
        self._space.refresh()
        return self._space

    def retune(self, turn: int | None = None) -> None:
        """The model error, which falls as the law improves; and the other levels, or one of them by `turn`."""
        make_filter, chosen = trial_filters(self.space()), hyperparameters(self.structure, self.noise, has_law=True)
        error = chosen.pop(2 * bool(self.structure.loads))
        others = chosen if turn is None or not chosen else [chosen[turn % len(chosen)]]
        stride = STRIDE if turn is None else math.sqrt(STRIDE)
        self.noise = tuned(
            lambda noise: log_likelihood(make_filter(noise), self.record), self.noise, [error, *others], stride
        )

    def taped(self, space: StateSpace, noise: NoiseSettings, record: Record) -> tuple[np.ndarray, list[Event]]:
        """The first state, and the pass. A half-learned law can throw the filter off; with more model error it holds
        on to the sensors."""
        for retry in itertools.count():
            estimator: Any = Filter(space, replace(noise, model_error=STRIDE**retry * noise.model_error), Taped)
            try:
                for _ in run_pass(estimator, record):
                    pass
                break
            except DivergenceError as error:
                if retry == MAX_RETRIES:
                    raise DivergenceError(f"{record.source}: {error}") from None
        return estimator.start.mean, estimator.uncertainty.events

    def readings(self, record: Record | None = None) -> Readings:
        """Each channel's prediction is from the past, and from the channels before it. So their errors are
        independent, and their likelihoods multiply to the filter's. Missing readings are NaN."""
        space = self.space()
        first, events = self.taped(space, self.noise, record or self.record)
        if space.is_compiled:
            bound = bind(self.law, self.structure, graph_for(self.structure, self.law))
            innovations = CompiledReplay.apply(space, events, bound, *trained_parameters(self.law))
        else:
            innovations = replay(space, first, events)
        updates = [(event.observed, event.std) for event in events if isinstance(event, Update)]
        measured, std = innovations.new_tensor(np.array(updates)).unbind(1)
        channels = [self.structure.channels[index] for index in space.observed]
        mass = [self.structure.mass[each.node] if each.kind == "acceleration" else 1.0 for each in channels]
        return Readings((measured - innovations).nan_to_num(), measured, std**2, innovations.new_tensor(mass))


class FilterLoss(nn.Module):
    def __init__(
        self, law: EdgeLaw, structures: Structures, records: Sequence[Record], settings: TrainSettings, loss: Loss
    ) -> None:
        super().__init__()
        self.law, self.loss, self.samples = law, loss, sum(len(record.time) for record in records)
        self.stretches, self.first_stretches = list[Stretch](), list[Stretch]()
        for structure, record in zip(per_record(structures, records), records):
            ends = np.linspace(0, len(record.time), math.ceil(len(record.time) / MAX_SAMPLES) + 1).astype(int)
            guess = first_guess(structure, record)
            own = [Stretch(law, structure, record.window(*part), settings, guess) for part in itertools.pairwise(ends)]
            self.stretches += own
            self.first_stretches.append(own[0])

    def forward(self, chosen: Sequence[Stretch] | None = None) -> Tensor:
        """A sample's mean loss in these stretches, or in all; with its share of the law's prior."""
        chosen = chosen or self.stretches
        total = torch.stack([len(own.record.time) * summed(self.loss, own.readings()) for own in chosen]).sum()
        return total / sum(len(own.record.time) for own in chosen) + self.law.negative_log_prior() / self.samples

    def misfit(self, records: Sequence[Record], firsts: Sequence[int]) -> Tensor:
        """The mean loss of other records of the same structures, each from its sample in `firsts`."""
        losses = []
        for stretch, record, first in zip(self.first_stretches, records, firsts):
            start = max(0, first - MAX_SAMPLES)
            if start and not stretch.noise.initial_speed:
                stretch = self._in_motion(stretch)
            *found, mass = stretch.readings(record.window(start, first + MAX_SAMPLES))
            losses.append(summed(self.loss, Readings(*(own[first - start :] for own in found), mass)))  # type: ignore[call-arg]
        return torch.stack(losses).mean()

    def _in_motion(self, stretch: Stretch) -> Stretch:
        """The last that was cut from the same record."""
        later = self.stretches[self.stretches.index(stretch) + 1 :]
        return [stretch, *itertools.takewhile(lambda own: own not in self.first_stretches, later)][-1]

    def get_extra_state(self) -> list[dict[str, Any]]:
        return [asdict(stretch.noise) for stretch in self.stretches]

    def set_extra_state(self, state: list[dict[str, Any]]) -> None:
        for stretch, fields in zip(self.stretches, state):
            stretch.noise = noise_from_dict(fields, "checkpoint")
