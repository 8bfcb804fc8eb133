"""For each edge with memory, a part of its permanent set that the law has missed. It exerts no force."""

import numpy as np
import scipy.sparse as sp

from piggo.core.noise import NoiseSettings
from piggo.core.structure import Channel, Structure
from piggo.dynamics.modes import MOST_DEFLECTIONS, extension_matrix, member_deflections
from piggo.spaces.blocks.base import Block, LinearStep, driven_steps

NEGLIGIBLE = 1e-3  # of a member's set, as a displacement


def sees_set(structure: Structure) -> bool:
    return any(channel.kind in ("displacement", "strain") for channel in structure.channels)


class SetError(Block):
    """So accelerometers cannot see it, but displacement and strain channels can. `SetDoubt` gives it its noise.

    With no such channel it has no states, and only widens the bands.
    """

    name = "set error"

    def __init__(self, structure: Structure, has_memory: np.ndarray) -> None:
        self.structure = structure
        self.edges = np.flatnonzero(has_memory & (len(structure.edges) * structure.n_dofs <= MOST_DEFLECTIONS))
        super().__init__([structure.edge_names[edge] for edge in self.edges if sees_set(structure)])
        moves, stretches = np.zeros((structure.n_dofs, 0)), np.zeros((len(structure.edges), 0))
        if len(self.edges):
            moves = (member_deflections(structure) * structure.stiffness)[:, self.edges]
            stretches = extension_matrix(structure) @ moves
        # [dofs, self.edges] and [all edges, self.edges]
        self.displacements, self.extensions = (sp.csr_array(x * (np.abs(x) > NEGLIGIBLE)) for x in (moves, stretches))

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        return driven_steps(len(self.labels))

    def adds_to(self, channel: Channel) -> dict[int, float]:
        if channel.kind == "displacement":
            row = self.displacements[[self.structure.dof(channel)]]
        elif channel.kind == "strain":
            row = self.extensions[[channel.edge]] / self.structure.length[channel.edge]
        else:
            return {}
        return dict(zip(row.indices.tolist(), row.data.tolist()))
