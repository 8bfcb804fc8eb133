"""A loss on the extended filter's one-step predictions, for any torch law and any number of structures."""

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from piggo.core.errors import warn_of
from piggo.core.noise import NoiseSettings, is_held, retuned
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.inference.calibrate.levels import guess_with_level
from piggo.inference.likelihood import Innovations
from piggo.inference.mode_count import count_modes
from piggo.inference.train.population import Structures, per_record
from piggo.inference.train.robust import NominalFit
from piggo.inference.train.selection import MIN_SAMPLES
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.stretch import Stretch, iterated_filter
from piggo.inference.weights import is_negligible
from piggo.io.noise_file import noise_from_dict, noise_to_dict
from piggo.losses import Loss, summed
from piggo.model.laws.base import EdgeLaw

MAX_SAMPLES = 1500  # in a stretch, whose whole pass is kept in memory


def _first_guess(structure: Structure, record: Record, settings: TrainSettings) -> tuple[NoiseSettings, float]:
    """Under an ambient load, parameters that followed the record would bend to imitate it. So they are then fixed
    where calibration finds them with no law, as a spline's fit starts from there."""
    modes = count_modes(structure, None, settings.filter_options, record.step, [record]) if structure.linear else 0
    guess, acceleration = guess_with_level(structure, record, modes)
    if not (structure.has_ambient_load and len(record.time) >= MIN_SAMPLES):
        return guess, acceleration
    nominal = NominalFit(structure, record, settings, modes)
    fixed = retuned(nominal.levels(record)[0], parameters=nominal.parameters)
    return replace(fixed, initial_speed=guess.initial_speed), acceleration


class FilterLoss(nn.Module):
    def __init__(
        self, law: EdgeLaw, structures: Structures, records: Sequence[Record], settings: TrainSettings, loss: Loss
    ) -> None:
        super().__init__()
        self.law = law
        self.loss = loss
        self.samples = sum(len(record.time) for record in records)
        self.by_record = list[list[Stretch]]()
        for structure, record in zip(per_record(structures, records), records):
            ends = np.linspace(0, len(record.time), math.ceil(len(record.time) / MAX_SAMPLES) + 1).astype(int)
            parts = itertools.starmap(record.window, itertools.pairwise(ends))
            guess = _first_guess(structure, record, settings)
            self.by_record.append([Stretch(law, structure, part, settings, *guess) for part in parts])
        self.stretches = list(itertools.chain(*self.by_record))

    def forward(self, chosen: Sequence[Stretch], prior_weight: float = 1.0) -> Tensor:
        """A sample's mean loss in these stretches, with its share of the law's prior."""
        total = torch.stack([len(own.record.time) * summed(self.loss, own.readings()) for own in chosen]).sum()
        prior = prior_weight * self.law.negative_log_prior() / self.samples
        return total / sum(len(own.record.time) for own in chosen) + prior

    def misfit(self, records: Sequence[Record], firsts: Sequence[int]) -> Tensor:
        """The mean loss of other or longer records of the same structures, each from its sample in `firsts`."""
        losses = []
        for stretches, record, first in zip(self.by_record, records, firsts):
            stretch = stretches[-1 if first else 0]  # held-out time follows on from the last
            lead = len(stretch.record.time) if first else 0
            found = stretch.readings(record.window(first - lead, first + MAX_SAMPLES))
            later = {name: getattr(found, name)[lead:] for name in ("predicted", "measured", "variance")}
            losses.append(summed(self.loss, found._replace(**later)))
        return torch.stack(losses).mean()

    def get_extra_state(self) -> str:
        """Return the noise settings as JSON, since a checkpoint is read back as plain data."""
        return json.dumps([noise_to_dict(stretch.noise) for stretch in self.stretches])

    def set_extra_state(self, state: str) -> None:
        for stretch, fields in zip(self.stretches, json.loads(state)):
            stretch.noise = noise_from_dict(fields, "checkpoint")


def warn_if_unexplained(stretches: Sequence[Stretch]) -> None:
    """Warn if the trained law does not explain a record. Each structure is judged by its first."""
    for first in {id(stretch.structure): stretch for stretch in reversed(stretches)}.values():
        innovations = Innovations.of(iterated_filter(first.space(), first.noise), first.record)
        if not is_held(first.noise) and is_negligible(innovations, first.noise):
            message = (
                "the trained law does not explain the record. Check the masses, stiffnesses, units and sensor "
                "directions, and that every load is listed. If members yield or slip, fit the local law."
            )
            warn_of(first.structure.source, [message])
