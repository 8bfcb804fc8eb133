"""What the law gets wrong while a member yields: a passing change in the log of its strength."""

import math

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.core.structure import Structure
from piggo.dynamics.modes import typical_frequency
from piggo.spaces.blocks.base import Block, LinearStep, alike_steps

DURATION = 8.0  # radians of the structure's typical frequency


class YieldError(Block):
    """Unlike a random force it does nothing to a member that is stuck, and it stays in the set that is left."""

    name = "yield error"

    def __init__(self, structure: Structure, has_sliders: np.ndarray, likeness: np.ndarray | None) -> None:
        super().__init__([structure.edge_names[edge] for edge in np.flatnonzero(has_sliders)])
        self.duration, self.likeness = DURATION / typical_frequency(structure), likeness

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        kept = math.exp(-step / self.duration)
        return alike_steps(len(self.labels), self.likeness, kept, noise.yield_error**2 * (1 - kept**2))
