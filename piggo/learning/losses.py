"""The paper's losses, on an open-loop rollout from rest."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.dynamics.kinematics import edge_deformation
from piggo.dynamics.rollout import Rollout
from piggo.estimation.open_loop import force_noise_variance, measured_inputs, signals
from piggo.estimation.spectra import channel_noise
from piggo.learning.settings import TrainSettings

_QUANTITY = {"displacement": 0, "velocity": 1, "acceleration": 2}


class RecordLoss(nn.Module):
    """At an accelerometer the force-balance residual m a* + restoring force - f* is m (a* - predicted a)."""

    columns: Tensor
    inputs: Tensor
    measured: Tensor
    sensor_variance: Tensor
    force_variance: Tensor
    weight: Tensor

    def __init__(self, law: nn.Module, structure: Structure, record: Record, settings: TrainSettings) -> None:
        super().__init__()
        self.structure, self.time, self.kind = structure, record.time, settings.loss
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

    def forward(self, start: float, horizon: float, log_stiffness: Tensor | None, log_noise: Tensor) -> Tensor:
        """The mean between two shares of the record. `log_noise` scales the sensor and force variances."""
        samples = max(2, math.ceil(horizon * len(self.time)))
        first = min(math.ceil(start * len(self.time)), samples - 1)
        present = ~self.measured[:samples].isnan()
        squares = (self.measured[:samples].nan_to_num() - self._predict(samples, log_stiffness)) ** 2
        if self.kind == "force_balance_nll":
            variance = self.sensor_variance * log_noise[0].exp() + self.force_variance * log_noise[1].exp()
            terms = (squares / variance + (math.tau * self.weight**2 * variance).log()) / 2
        else:
            terms = squares * self.weight**2 if self.kind == "force_balance" else squares
        return (terms * present)[first:].sum() / (samples - first)


class RolloutLoss(nn.Module):
    """Holds everything that open-loop training adjusts."""

    def __init__(
        self, law: nn.Module, structure: Structure, records: Sequence[Record], settings: TrainSettings
    ) -> None:
        super().__init__()
        self.law, self.spread = law, structure.stiffness_uncertainty
        self.parts = nn.ModuleList(RecordLoss(law, structure, record, settings) for record in records)
        self.samples = sum(len(record.time) for record in records)
        # In units of the stated uncertainty.
        self.scatter = nn.Parameter(torch.zeros(len(structure.edges), dtype=torch.float64), settings.fit_stiffness)
        self.log_noise = nn.Parameter(torch.zeros(2, dtype=torch.float64), settings.learn_noise)

    def forward(self, horizon: float = 1.0, start: float = 0.0) -> Tensor:
        log_stiffness = self.spread * self.scatter if self.scatter.requires_grad else None
        with parametrize.cached():
            losses = torch.stack([part(start, horizon, log_stiffness, self.log_noise) for part in self.parts])
        return losses.mean() + self.scatter.square().sum() / (2 * horizon * self.samples)
