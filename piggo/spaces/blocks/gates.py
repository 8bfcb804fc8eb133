"""How much of the learned law each edge carries."""

from typing import Any

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.dynamics.spline import Spline
from piggo.spaces.blocks.base import Block


class Gates(Block):
    name = "gates"
    is_parameter = True
    least = 0.0  # a negative gate would turn a hardening law into one that collapses

    def __init__(self, structure: Structure, options: FilterOptions, spline: Spline | None) -> None:
        super().__init__(structure.edge_names if options.gates else ())
        self.spline = spline

    def prior(self, noise: NoiseSettings) -> tuple[float, float]:
        mean, std = (1.0, 1.0) if self.spline is None else self.spline.gate_prior
        return mean, std

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"gates": found}
