"""Each free node's mass, as the log of actual over nominal."""

from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.spaces.blocks.base import Block


class Masses(Block):
    name = "mass"
    is_parameter = True

    def __init__(self, structure: Structure, options: FilterOptions) -> None:
        uncertain = options.guard and structure.mass_uncertainty > 0
        super().__init__([structure.node_names[node] for node in structure.free_nodes] if uncertain else ())
        self.structure = structure

    def prior(self, noise: NoiseSettings) -> tuple[float, float]:
        return 0.0, self.structure.mass_uncertainty

    def results(self, found: Gaussian) -> dict[str, Any]:
        actual = self.structure.mass[self.structure.free_nodes] * np.exp(found.mean)
        return {"mass": Gaussian(actual, actual * found.spread)}
