"""Each edge's stiffness, as the log of actual over nominal."""

from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.spaces.blocks.base import Block


class Stiffness(Block):
    name = "stiffness"
    is_parameter = True

    def __init__(self, structure: Structure, options: FilterOptions) -> None:
        super().__init__(structure.edge_names if options.estimate_stiffness else ())
        self.structure = structure

    def prior(self, noise: NoiseSettings) -> tuple[float, np.ndarray]:
        return 0.0, self.structure.edge_uncertainty[: len(self.labels)]

    def results(self, found: Gaussian) -> dict[str, Any]:
        actual = self.structure.stiffness * np.exp(found.mean)
        return {"stiffness": Gaussian(actual, actual * found.spread)}
