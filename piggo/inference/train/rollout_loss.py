"""A loss on an open-loop rollout from rest."""

import math
from collections.abc import Sequence
from itertools import repeat

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.inference.calibrate.signals import channel_noise
from piggo.inference.estimate.open_loop import force_noise_variance, measured_inputs, signals
from piggo.inference.train.population import Structures, distinct, first_of, per_record
from piggo.inference.train.settings import TrainSettings
from piggo.losses import Loss, Readings, summed
from piggo.model.kinematics import edge_deformation
from piggo.model.laws.base import EdgeLaw
from piggo.model.linear.rows import derivative_of
from piggo.model.rollout import Rollout


class RecordRollout(nn.Module):
    """One record's inputs and readings, and the rollout that predicts the second from the first."""

    columns: Tensor
    inputs: Tensor
    measured: Tensor
    sensor_variance: Tensor
    force_variance: Tensor
    weight: Tensor

    def __init__(self, law: nn.Module, structure: Structure, record: Record, settings: TrainSettings) -> None:
        super().__init__()
        self.structure = structure
        self.time = record.time
        self.rollout = Rollout(structure, law, record.step, settings.substeps, settings.solver, settings.engine)
        sensors = structure.sensors
        applied = force_noise_variance(structure, record)
        balanced = [channel.kind == "acceleration" for channel in sensors]
        self.gauged = any(channel.kind == "strain" for channel in sensors)
        # Places in a sample's row of u, v, a and strains.
        columns = [
            3 * structure.n_dofs + c.edge
            if c.kind == "strain"
            else derivative_of(c) * structure.n_dofs + structure.dof(c)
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

    def forward(self, loss: Loss, motion: Tensor, first: int, log_noise: Tensor) -> Tensor:
        """Score a rollout [samples, u/v/a, dofs] from sample `first` on. `log_noise` scales the two noise variances."""
        rows = motion.flatten(1)
        if self.gauged:
            extension = edge_deformation(self.structure, motion[:, 0], motion[:, 1]).extension
            rows = torch.cat([rows, extension / rows.new_tensor(self.structure.length)], 1)
        predicted = rows[first:, self.columns]
        measured = self.measured[first : len(motion)]

        # σ_r² = m² σ_a² + σ_f², here over m²
        variance = self.sensor_variance * log_noise[0].exp() + self.force_variance * log_noise[1].exp()
        return summed(loss, Readings(predicted, measured, variance, self.weight))


class RolloutLoss(nn.Module):
    """Holds everything that open-loop training adjusts."""

    def __init__(self, law: nn.Module, structures: Structures, settings: TrainSettings, loss: Loss) -> None:
        super().__init__()
        self.law = law
        self.structures = structures
        self.settings = settings
        self.loss = loss
        self._rollouts: dict[tuple[int, Record], RecordRollout] = {}
        self._joined: dict[tuple[int, ...], Rollout] = {}
        self._edges = {id(structure): len(structure.edges) for structure in distinct(structures)}
        # In units of the stated uncertainty; the structures' in turn.
        scatter = torch.zeros(sum(self._edges.values()), dtype=torch.float64)
        self.scatter = nn.Parameter(scatter, settings.fit_stiffness)
        self.log_noise = nn.Parameter(torch.zeros(2, dtype=torch.float64), settings.learn_noise)

    def rollout_of(self, record: Record, structure: Structure | None = None) -> RecordRollout:
        structure = structure or first_of(self.structures)
        if (key := (id(structure), record)) not in self._rollouts:
            self._rollouts[key] = RecordRollout(self.law, structure, record, self.settings)
        return self._rollouts[key].to(self.scatter.device)

    def _log_stiffness(self, structure: Structure) -> Tensor:
        own = dict(zip(self._edges, self.scatter.split(list(self._edges.values()))))[id(structure)]
        return structure.stiffness_uncertainty * own

    def _motions(self, parts: Sequence[RecordRollout], horizon: float) -> list[Tensor]:
        """Return each record's rollout. On the PyG engine, records with the same times run as one graph."""
        first = parts[0]
        if len(parts) > 1 and (
            first.rollout.compiled or not all(np.array_equal(own.time, first.time) for own in parts)
        ):
            return [self._motions([own], horizon)[0] for own in parts]
        rollout = first.rollout
        if len(parts) > 1:
            if (key := tuple(map(id, parts))) not in self._joined:
                structures = [own.structure for own in parts]
                self._joined[key] = Rollout(structures, self.law, rollout.step, self.settings.substeps, rollout.solver)
            rollout = self._joined[key]
        samples = max(2, math.ceil(horizon * len(first.time)))
        inputs = torch.cat([own.inputs[:samples] for own in parts], 1)
        log_stiffness = torch.cat([self._log_stiffness(own.structure) for own in parts])
        motion = rollout(first.time[:samples], inputs, log_stiffness if self.scatter.requires_grad else None)
        return list(motion.split([own.structure.n_dofs for own in parts], 2))

    def misfit(self, records: Sequence[Record], horizon: float = 1.0, firsts: Sequence[int] | None = None) -> Tensor:
        """Return the records' mean loss, each from its sample in `firsts` up to the share `horizon` of it."""
        parts = list(map(self.rollout_of, records, per_record(self.structures, records)))
        with parametrize.cached():
            motions = self._motions(parts, horizon)
        scored = zip(parts, motions, firsts or repeat(0))
        return torch.stack([part(self.loss, motion, first, self.log_noise) for part, motion, first in scored]).mean()

    def forward(self, records: Sequence[Record], horizon: float = 1.0) -> Tensor:
        """Return the loss, with the priors of the stiffnesses and of the law."""
        samples = sum(len(record.time) for record in records)
        prior = self.scatter.square().sum() / (2 * horizon * samples)
        if isinstance(self.law, EdgeLaw):
            prior = prior + self.law.negative_log_prior() / (horizon * samples)
        return self.misfit(records, horizon) + prior
