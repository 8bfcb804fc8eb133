"""Prediction from the measured inputs alone, from rest: the paper's GNODE without its filter."""

import numpy as np
import torch
from torch import nn

from piggo.core.errors import InputError
from piggo.core.options import FilterOptions
from piggo.core.record import Estimate, Record, motion_of
from piggo.core.structure import Channel, Structure
from piggo.dynamics.graph import input_matrices
from piggo.dynamics.rollout import Rollout
from piggo.estimation.spectra import channel_noise, filled


def signals(record: Record, channels: tuple[Channel, ...], fill: bool) -> np.ndarray:
    """[samples, channels], less the mean where there is an unknown offset."""
    table = record.readings(channels)
    for column, channel in zip(table.T, channels):
        if channel.unknown_bias:
            column -= np.nanmean(column)
        if fill:
            column[:] = filled(record.time, column, record.time)
    return table


def measured_inputs(structure: Structure, record: Record) -> np.ndarray:
    if structure.loads or not structure.inputs:
        raise InputError(f"{structure.source}: an open-loop model needs every load measured. Use PiGGO's own method.")
    return signals(record, structure.inputs, fill=True)


def force_noise_variance(structure: Structure, record: Record) -> np.ndarray:
    """[dofs]: the variance that the applied forces' noise gives each acceleration."""
    variances = [channel_noise(record, channel).std ** 2 for channel in structure.inputs]
    return input_matrices(structure)[0].power(2) @ np.array(variances)


def run_open_loop(structure: Structure, law: nn.Module | None, options: FilterOptions, record: Record) -> Estimate:
    """Only acceleration has error bars: the paper's residual variance, over the squared mass."""
    rollout = Rollout(structure, law, record.step, options.substeps, options.solver, options.engine)
    device = "cpu" if law is None else next(iter(law.state_dict().values()), torch.zeros(())).device
    with torch.no_grad():
        motion = rollout(record.time, torch.from_numpy(measured_inputs(structure, record)).to(device)).cpu().numpy()
    sensors = [
        channel_noise(record, channel).std ** 2 for channel in structure.sensors if channel.kind == "acceleration"
    ]
    std = np.sqrt(force_noise_variance(structure, record) + (np.mean(sensors) if sensors else 0.0))
    stds = None, None, np.tile(std, (len(motion), 1))
    u, v, a = (motion_of(motion[:, i], stds[i], structure.dim) for i in range(3))
    return Estimate(structure, record.time, u, v, a)
