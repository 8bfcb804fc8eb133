"""The parameters of the structure and of its law. Most are logs of actual over nominal."""

from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.model.laws.protocol import Law
from piggo.model.state.blocks.base import Block


class Stiffness(Block):
    """Each edge's stiffness, as the log of actual over nominal."""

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


class Masses(Block):
    """Each free node's mass, as the log of actual over nominal."""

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


DASHPOTS, MASS_PROPORTIONAL = "dashpots", "mass-proportional"  # the first has Rayleigh's stiffness term in it
RATIO = "ratio"


class Damping(Block):
    """The log of a factor on each kind of damping that the structure has."""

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


class Gates(Block):
    """How much of the learned law each edge carries."""

    name = "gates"
    is_parameter = True
    least = 0.0  # a negative gate would turn a hardening law into one that collapses

    def __init__(self, structure: Structure, options: FilterOptions, law: Law) -> None:
        super().__init__(structure.edge_names if options.gates else ())
        self.law = law

    def prior(self, noise: NoiseSettings) -> tuple[float, float]:
        return self.law.gate_moments()

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"gates": found}


class LawModes(Block):
    """What training left unknown about the law: the amount of each of its one-sigma changes."""

    name = "law"
    is_parameter = True

    def __init__(self, modes: np.ndarray) -> None:
        super().__init__([f"mode {number}" for number in range(1, len(modes) + 1)])

    def prior(self, noise: NoiseSettings) -> tuple[float, float]:
        return 0.0, 1.0


class Strength(Block):
    """For each edge with sliders, the log of a factor on the deformation at which they slip.

    It is as uncertain as the edge's stiffness. No file states it, so it is centred where it was last found.
    """

    name = "strength"
    is_parameter = True

    def __init__(self, structure: Structure, options: FilterOptions, has_sliders: np.ndarray) -> None:
        self.structure = structure
        self.edges = np.flatnonzero(has_sliders & options.estimate_stiffness)
        super().__init__([structure.edge_names[edge] for edge in self.edges])

    def prior(self, noise: NoiseSettings) -> tuple[np.ndarray, np.ndarray]:
        found = noise.tuning.parameters if noise.tuning else {}
        return np.array(
            [found.get(f"{self.name}/{label}", 0.0) for label in self.labels]
        ), self.structure.edge_uncertainty[self.edges]

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"strength": self.factors(found)}
