"""A loss on an open-loop rollout from rest."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from piggo.calibration.signals import channel_noise
from piggo.core.errors import InputError
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.dynamics.kinematics import edge_deformation
from piggo.dynamics.rollout import Rollout
from piggo.estimation.open_loop import force_noise_variance, measured_inputs, signals
from piggo.learning.losses import Loss, Readings
from piggo.learning.settings import TrainSettings

_QUANTITY = {"displacement": 0, "velocity": 1, "acceleration": 2}


class RecordRollout(nn.Module):
    """Predicts one record's readings from its inputs."""

    columns: Tensor
    inputs: Tensor
    measured: Tensor
    sensor_variance: Tensor
    force_variance: Tensor
    weight: Tensor

    def __init__(self, law: nn.Module, structure: Structure, record: Record, settings: TrainSettings) -> None:
        super().__init__()
        self.structure, self.time = structure, record.time
        self.rollout = Rollout(structure, law, record.step, settings.substeps, settings.solver, settings.engine)
        sensors, applied = structure.sensors, force_noise_variance(structure, record)
        balanced = [channel.kind == "acceleration" for channel in sensors]
        self.gauged = any(channel.kind == "strain" for channel in sensors)
        # Places in a sample's row of u, v, a and strains.
        columns = [
            3 * structure.n_dofs + c.edge
            if c.kind == "strain"
            else _QUANTITY[c.kind] * structure.n_dofs + structure.dof(c)
            for c in sensors
        ]
        self.register_buffer("columns", torch.tensor(columns), persistent=False)
        for name, array in {
            "inputs": measured_inputs(structure, record),
            "measured": signals(record, sensors, fill=False),
            "sensor_variance": [channel_noise(record, channel).std ** 2 for channel in sensors],
            "force_variance": [applied[structure.dof(c)] if is_a else 0.0 for c, is_a in zip(sensors, balanced)],
            "weight": [structure.mass[c.node] if is_a else 1.0 for c, is_a in zip(sensors, balanced)],
        }.items():
            self.register_buffer(name, torch.tensor(np.array(array, float)), persistent=False)

    def _predict(self, samples: int, log_stiffness: Tensor | None) -> Tensor:
        motion = self.rollout(self.time[:samples], self.inputs[:samples], log_stiffness)
        rows = motion.flatten(1)
        if self.gauged:
            extension = edge_deformation(self.structure, motion[:, 0], motion[:, 1]).extension
            rows = torch.cat([rows, extension / rows.new_tensor(self.structure.length)], 1)
        return rows[:, self.columns]

    def forward(
        self, loss: Loss, first: int, horizon: float, log_stiffness: Tensor | None, log_noise: Tensor
    ) -> Tensor:
        """From sample `first` to the share `horizon` of the record. `log_noise` scales the two noise variances."""
        samples = max(2, math.ceil(horizon * len(self.time)))
        predicted, measured = self._predict(samples, log_stiffness)[first:], self.measured[first:samples]
        variance = self.sensor_variance * log_noise[0].exp() + self.force_variance * log_noise[1].exp()
        present = ~measured.isnan()
        terms = loss(Readings(predicted, measured.where(present, predicted.detach()), variance, self.weight))
        if not isinstance(terms, Tensor) or terms.shape not in (present.shape, ()):
            raise InputError("A loss must return a tensor of [samples, sensors], or a single number as a tensor.")
        return (terms * present).sum() / len(terms) if terms.dim() else terms


class RolloutLoss(nn.Module):
    """Holds everything that open-loop training adjusts."""

    def __init__(self, law: nn.Module, structure: Structure, settings: TrainSettings, loss: Loss) -> None:
        super().__init__()
        self.law, self.structure, self.settings, self.loss = law, structure, settings, loss
        self._rollouts: dict[Record, RecordRollout] = {}
        # In units of the stated uncertainty.
        self.scatter = nn.Parameter(torch.zeros(len(structure.edges), dtype=torch.float64), settings.fit_stiffness)
        self.log_noise = nn.Parameter(torch.zeros(2, dtype=torch.float64), settings.learn_noise)

    def rollout_of(self, record: Record) -> RecordRollout:
        if record not in self._rollouts:
            self._rollouts[record] = RecordRollout(self.law, self.structure, record, self.settings)
        return self._rollouts[record].to(self.scatter.device)

    def misfit(self, records: Sequence[Record], horizon: float = 1.0, firsts: Sequence[int] | None = None) -> Tensor:
        """The records' mean loss, each from its sample in `firsts`."""
        log_stiffness = self.structure.stiffness_uncertainty * self.scatter if self.scatter.requires_grad else None
        with parametrize.cached():
            losses = [
                self.rollout_of(record)(self.loss, first, horizon, log_stiffness, self.log_noise)
                for record, first in zip(records, firsts or [0] * len(records))
            ]
        return torch.stack(losses).mean()

    def forward(self, records: Sequence[Record], horizon: float = 1.0) -> Tensor:
        """With the stiffnesses' prior."""
        samples = sum(len(record.time) for record in records)
        return self.misfit(records, horizon) + self.scatter.square().sum() / (2 * horizon * samples)
