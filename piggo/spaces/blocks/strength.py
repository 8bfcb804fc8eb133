"""For each edge with sliders, the log of a factor on the deformation at which they slip."""

from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.spaces.blocks.base import Block


class Strength(Block):
    """It is as uncertain as the edge's stiffness. No file states it, so it is centred where it was last found."""

    name = "strength"
    is_parameter = True

    def __init__(self, structure: Structure, options: FilterOptions, has_sliders: np.ndarray) -> None:
        self.structure, self.edges = structure, np.flatnonzero(has_sliders & options.estimate_stiffness)
        super().__init__([structure.edge_names[edge] for edge in self.edges])

    def prior(self, noise: NoiseSettings) -> tuple[np.ndarray, np.ndarray]:
        found = noise.tuning.parameters if noise.tuning else {}
        return np.array(
            [found.get(f"{self.name}/{label}", 0.0) for label in self.labels]
        ), self.structure.edge_uncertainty[self.edges]

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"strength": self.factors(found)}
