"""Where a simulated system's sensors go."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from piggo.analysis.placement.layout import NOISE, place_nodes
from piggo.core.structure import Structure

__all__ = ["even", "optimal", "random"]


class Placement(Protocol):
    """A function that chooses the nodes of a simulated system that get accelerometers."""

    def __call__(self, structure: Structure, count: int, rng: np.random.Generator, /) -> np.ndarray:
        """The indices of `count` free nodes."""


def even(structure: Structure, count: int, rng: np.random.Generator) -> np.ndarray:
    """Evenly by index, as in the paper."""
    free = structure.free_nodes
    return free[((np.arange(count) + 0.5) * len(free) / count).astype(int)]


def optimal(
    structure: Structure, count: int, rng: np.random.Generator, band: Sequence[float] | None = None
) -> np.ndarray:
    """Where the nominal model expects the least error, under loads in this band (Hz)."""
    if count == len(structure.free_nodes):
        return structure.free_nodes
    return place_nodes(structure, count, band and list(band), NOISE)


def random(structure: Structure, count: int, rng: np.random.Generator) -> np.ndarray:
    """For one seed, a sparser layout is a part of a denser one."""
    return np.sort(rng.permutation(structure.free_nodes)[:count])
