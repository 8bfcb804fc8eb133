"""The states that the physics moves: displacement, velocity, and the internal states of a law."""

import numpy as np

from piggo.core.structure import AXES, Channel, Structure
from piggo.model.linear.assembled import channel_row
from piggo.model.linear.modes import TYPICAL_OVER_LOWEST, lowest_modes, typical_frequency
from piggo.model.state.blocks.base import Block


class NodalMotion(Block):
    name = "motion"

    def __init__(self, structure: Structure) -> None:
        nodes = [structure.node_names[node] for node in structure.free_nodes]
        axes = AXES[: structure.dim]
        super().__init__([f"{node}.{quantity}.{axis}" for quantity in "uv" for node in nodes for axis in axes])
        self.structure = structure

    def adds_to(self, channel: Channel) -> dict[int, float]:
        if channel.between:  # for small turns
            row = channel_row(self.structure, channel)
            return dict(zip(row.indices.tolist(), row.data.tolist()))
        first = {"displacement": 0, "velocity": self.structure.n_dofs}.get(channel.kind)
        return {} if first is None else {first + self.structure.dof(channel): 1.0}


def random_vibration(structure: Structure, modes: int) -> np.ndarray:
    """[2 dofs, 2 modes]: a square root of the covariance of (u, v) at unit RMS speed, with most energy in low modes."""
    return vibration_of(*lowest_modes(structure, modes), typical_frequency(structure))


def vibration_of(frequencies: np.ndarray, shapes: np.ndarray, typical: float, modal: bool = False) -> np.ndarray:
    """The squares of `modal` coordinates add up to the mean square; those of nodal ones average to it."""
    frequencies = np.maximum(frequencies, typical / TYPICAL_OVER_LOWEST if modal else 0.01 * typical)  # a free body
    velocity = shapes / np.hypot(1, frequencies / frequencies[0] / 3)
    velocity /= np.sqrt((np.sum if modal else np.mean)(np.sum(velocity**2, axis=1)))
    return np.block([[velocity / frequencies, 0 * velocity], [0 * velocity, velocity]])


class Memory(Block):
    name = "memory"

    def __init__(self, structure: Structure, mask: np.ndarray) -> None:
        super().__init__([f"{structure.edge_names[edge]} {index + 1}" for edge, index in zip(*np.nonzero(mask))])
