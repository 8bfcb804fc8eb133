"""How far the members deform in the training records, as the nominal filter sees it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.dynamics.spline import Spline
from piggo.estimation.extrapolation import ThinnedDeformations
from piggo.estimation.factory import make_filter, make_space
from piggo.estimation.guard import find_noise
from piggo.estimation.passes import run_pass
from piggo.filters.chunk import Wanted


class Survey(NamedTuple):
    typical: np.ndarray  # RMS extension, rate and turn
    reach: np.ndarray  # their largest sizes, but for one value in a thousand
    noises: list[NoiseSettings]  # one a record


def _deformations(structure: Structure, record: Record, options: FilterOptions) -> tuple[np.ndarray, NoiseSettings]:
    space = make_space(structure, None, options, record.step)
    noise, deform = find_noise(space, record)[1], ThinnedDeformations(structure, len(record.time))
    chunks = run_pass(make_filter(space, noise), record, Wanted(states=space.moving))
    return np.hstack([deform(chunk.states, samples.start) for samples, chunk in chunks]), noise


def survey(structure: Structure, records: Sequence[Record], options: FilterOptions) -> Survey:
    found, options = [], replace(options, gates=False, guard=False, solver="verlet", engine="auto")
    for record in records:
        try:
            found.append(_deformations(structure, record, options))
        except DivergenceError:  # stiffnesses can run off to imitate what the model lacks
            found.append(_deformations(structure, record, replace(options, estimate_stiffness=False)))
    seen, noises = [sizes for sizes, _ in found], [noise for _, noise in found]
    sizes = np.abs(np.hstack(seen))
    return Survey(np.sqrt(np.mean(sizes**2, axis=1)), np.quantile(sizes, 0.999, axis=1), noises)


def untrained_spline(structure: Structure, seen: Survey) -> Spline:
    return Spline.untrained(structure.dim, seen.typical, seen.reach, float(np.median(structure.length)))
