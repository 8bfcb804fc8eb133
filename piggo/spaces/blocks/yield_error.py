"""What the law gets wrong while a member yields: a passing change in the log of its strength."""

import math

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.core.structure import Structure
from piggo.dynamics.modes import typical_frequency
from piggo.spaces.blocks.base import Block, LinearStep

DURATION = 8.0  # radians of the structure's typical frequency


class YieldError(Block):
    """Unlike a random force it does nothing to a member that is stuck, and it stays in the set that is left."""

    name = "yield error"

    def __init__(self, structure: Structure, has_sliders: np.ndarray) -> None:
        super().__init__([structure.edge_names[edge] for edge in np.flatnonzero(has_sliders)])
        self.duration = DURATION / typical_frequency(structure)

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        kept = np.full((1, 1), math.exp(-step / self.duration))
        variance = noise.yield_error**2 * (1 - kept**2)
        return [LinearStep(np.array([state]), kept, np.zeros(1), variance) for state in range(len(self.labels))]
