"""What yielding does to a member for good: a change in the log of its stiffness, and so of its strength."""

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.core.structure import Structure
from piggo.spaces.blocks.base import Block, LinearStep, alike_steps


class Degradation(Block):
    """The law has none, so the filter finds it, also where the parameters are held. `Damage` gives it its noise."""

    name = "degradation"

    def __init__(self, structure: Structure, has_sliders: np.ndarray, likeness: np.ndarray | None) -> None:
        self.edges, self.likeness = np.flatnonzero(has_sliders), likeness
        super().__init__([structure.edge_names[edge] for edge in self.edges])

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        return alike_steps(len(self.labels), self.likeness)
