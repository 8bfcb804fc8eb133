"""The log of a factor on each kind of damping that the structure has."""

from typing import Any

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.spaces.blocks.base import Block

DASHPOTS, MASS_PROPORTIONAL = "dashpots", "mass-proportional"  # the first has Rayleigh's stiffness term in it
RATIO = "ratio"


class Damping(Block):
    name = "damping"
    is_parameter = True

    def __init__(self, structure: Structure, options: FilterOptions) -> None:
        present = {DASHPOTS: bool(structure.total_damping.any()), MASS_PROPORTIONAL: structure.rayleigh_mass > 0}
        if linear := structure.linear:
            present[DASHPOTS] |= bool(structure.rayleigh_stiffness or (linear.matrices and linear.matrices.damping.nnz))
            present[RATIO] = linear.damping_ratio > 0
        self.uncertainty = structure.damping_uncertainty * options.guard
        super().__init__([kind for kind in present if present[kind] and self.uncertainty])

    def prior(self, noise: NoiseSettings) -> tuple[float, float]:
        return 0.0, self.uncertainty

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"damping": self.factors(found)}
