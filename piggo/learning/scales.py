"""How far the members deform in the training records, as the nominal filter sees it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from piggo.dynamics.kinematics import deform
from piggo.filters.batch import run_filter
from piggo.filters.factory import find_noise, make_filter, make_space
from piggo.filters.noise import NoiseSettings
from piggo.filters.options import FilterOptions
from piggo.record import Estimate, Record
from piggo.structure import Structure

MOST_VALUES = 2_000_000  # samples times edges; more are thinned


class Survey(NamedTuple):
    typical: np.ndarray  # RMS extension, rate and turn
    reach: np.ndarray  # their largest sizes, but for one value in a thousand
    noises: list[NoiseSettings]  # one a record


def deformations(estimate: Estimate) -> np.ndarray:
    """[extension/rate/turn, samples, edges]."""
    structure = estimate.structure
    every = max(1, len(estimate.time) * len(structure.edges) // MOST_VALUES)
    motion = np.zeros((2, len(estimate.time[::every]), *structure.position.shape))
    motion[:, :, structure.free_nodes] = estimate.u.mean[::every], estimate.v.mean[::every]
    u, v = torch.from_numpy(motion[:, :, structure.edges[:, 1]] - motion[:, :, structure.edges[:, 0]])
    rest = torch.from_numpy(structure.span / structure.length[:, None]), torch.from_numpy(structure.length)
    moving = ~structure.fixed[structure.edges].all(axis=1)
    return torch.stack(deform(u, v, *rest)[:3]).numpy()[:, :, moving]


def survey(structure: Structure, records: Sequence[Record], options: FilterOptions) -> Survey:
    seen, noises = [], []
    for record in records:
        space = make_space(structure, None, options, record.step)
        noises.append(find_noise(space, record))
        seen.append(deformations(run_filter(make_filter(space, noises[-1]), record)).reshape(3, -1))
    sizes = np.abs(np.hstack(seen))
    return Survey(np.sqrt(np.mean(sizes**2, axis=1)), np.quantile(sizes, 0.999, axis=1), noises)
