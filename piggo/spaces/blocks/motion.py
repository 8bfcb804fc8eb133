"""Displacement and velocity at every free node. The physics moves them."""

import numpy as np

from piggo.core.structure import AXES, Channel, Structure
from piggo.dynamics.modes import lowest_modes, typical_frequency
from piggo.spaces.blocks.base import Block


class Motion(Block):
    name = "motion"

    def __init__(self, structure: Structure) -> None:
        nodes, axes = [structure.node_names[node] for node in structure.free_nodes], AXES[: structure.dim]
        super().__init__([f"{node}.{quantity}.{axis}" for quantity in "uv" for node in nodes for axis in axes])
        self.structure = structure

    def adds_to(self, channel: Channel) -> dict[int, float]:
        first = {"displacement": 0, "velocity": self.structure.n_dofs}.get(channel.kind)
        return {} if first is None else {first + self.structure.dof(channel): 1.0}


def random_vibration(structure: Structure, modes: int) -> np.ndarray:
    """[2 dofs, 2 modes]: a square root of the covariance of (u, v) at unit RMS speed, with most energy in low modes."""
    frequencies, shapes = lowest_modes(structure, modes)
    frequencies = np.maximum(frequencies, 0.01 * typical_frequency(structure))  # a mechanism has no frequency
    velocity = shapes / np.hypot(1, frequencies / frequencies[0] / 3)
    velocity /= np.sqrt(np.mean(np.sum(velocity**2, axis=1)))
    return np.block([[velocity / frequencies, 0 * velocity], [0 * velocity, velocity]])
