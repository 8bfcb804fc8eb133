"""Faults to give a simulated case, as real structures have: in the model's numbers, in its form, and in the sensors."""

from dataclasses import dataclass, replace

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import Structure

RESONATOR_DAMPING = 0.02  # ratio


@dataclass(frozen=True, kw_only=True)
class Spoiling:
    """`conf/spoil/none.yaml` explains each. By default nothing is spoiled."""

    stiffness_bias: float = 0.0
    mass_error: float = 0.0
    damping_bias: float = 0.0
    resonator_mass: float = 0.0
    gain_error: float = 0.0
    stiffness_uncertainty: float | None = None
    mass_uncertainty: float | None = None
    damping_uncertainty: float | None = None
    gain_uncertainty: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            low, high = (-0.9, 10.0) if name.endswith("bias") else (0.0, 1.0)
            if value is not None and not low <= value <= high:
                raise InputError(f"spoil.{name}={value} is out of range. Use {low:g} to {high:g}.")

    def model(self, structure: Structure, rng: np.random.Generator) -> Structure:
        """The one that training and the filter are given."""
        stated = {name: value for name, value in vars(self).items() if "uncertainty" in name and value is not None}
        return replace(
            structure,
            stiffness=structure.stiffness * (1 + self.stiffness_bias),
            mass=structure.mass * np.exp(self.mass_error * rng.standard_normal(len(structure.mass))),
            damping=structure.damping * (1 + self.damping_bias),
            **stated,
        )

    def gains(self, channels: int, rng: np.random.Generator) -> np.ndarray:
        return 1 + self.gain_error * rng.standard_normal(channels)

    def with_resonators(self, actual: Structure, band: tuple[float, float], rng: np.random.Generator) -> Structure:
        """A sprung mass on each free node of a 2-D truss, tuned within `band` (Hz). The new nodes come last.

        A second spring, to a distant anchor, keeps each from swinging about its node.
        """
        if not self.resonator_mass:
            return actual
        if actual.dim != 2:
            raise InputError("spoil.resonator_mass is for the 2-D systems. Set it to 0, or use system=sobol.")
        hosts, first = actual.free_nodes, len(actual.mass)
        count, angle = len(hosts), rng.uniform(0, 2 * np.pi, len(hosts))
        along, across = (
            np.column_stack([np.cos(angle), np.sin(angle)]),
            np.column_stack([-np.sin(angle), np.cos(angle)]),
        )
        size, own = np.median(actual.length), first + np.arange(count)
        at = actual.position[hosts] + 10 * size * along
        mass, frequency = self.resonator_mass * actual.mass[hosts], 2 * np.pi * rng.uniform(*band, count)
        return replace(
            actual,
            node_names=actual.node_names + tuple(f"hidden {index}" for index in range(2 * count)),
            position=np.vstack([actual.position, at, at + 10 * size * across]),
            mass=np.r_[actual.mass, mass, mass],
            fixed=np.r_[actual.fixed, np.zeros(count, bool), np.ones(count, bool)],
            edges=np.vstack([actual.edges, np.column_stack([hosts, own]), np.column_stack([own, own + count])]),
            stiffness=np.r_[actual.stiffness, np.tile(mass * frequency**2, 2)],
            damping=np.r_[actual.damping, np.tile(2 * RESONATOR_DAMPING * mass * frequency, 2)],
        )
