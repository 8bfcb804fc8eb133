"""What a law with hysteresis may get wrong: a member's strength, its degradation and its permanent set."""

import functools
import math

import numpy as np
import scipy.sparse as sp

from piggo.core.noise import NoiseSettings
from piggo.core.structure import Channel, Structure
from piggo.model.linear.assembled import channel_row, extension_matrix
from piggo.model.linear.modes import MOST_DEFLECTIONS, member_deflections, typical_frequency
from piggo.model.state.blocks.base import Block, LinearStep, alike_steps

DURATION = 8.0  # radians of the structure's typical frequency


class YieldError(Block):
    """A passing change in the log of a member's strength.

    Unlike a random force it does nothing to a member that is stuck, and it stays in the set that is left.
    """

    name = "yield error"

    def __init__(self, structure: Structure, has_sliders: np.ndarray, likeness: np.ndarray | None) -> None:
        super().__init__([structure.edge_names[edge] for edge in np.flatnonzero(has_sliders)])
        self.duration = DURATION / typical_frequency(structure)
        self.likeness = likeness

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        kept = math.exp(-step / self.duration)
        return alike_steps(len(self.labels), self.likeness, kept, noise.yield_error**2 * (1 - kept**2))


class Degradation(Block):
    """A lasting change in the log of a member's stiffness, and so of its strength.

    The law has none, so the filter finds it, also where the parameters are held. `Damage` gives it its noise.
    """

    name = "degradation"

    def __init__(self, structure: Structure, has_sliders: np.ndarray, likeness: np.ndarray | None) -> None:
        self.edges = np.flatnonzero(has_sliders)
        self.likeness = likeness
        super().__init__([structure.edge_names[edge] for edge in self.edges])

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        return alike_steps(len(self.labels), self.likeness)


NEGLIGIBLE = 1e-3  # of a member's set, as a displacement


def sees_set(structure: Structure) -> bool:
    return any(channel.kind in ("displacement", "strain") for channel in structure.channels)


class ResidualError(Block):
    """The part of a member's permanent set that the law or its slip has missed. It exerts no force.

    So accelerometers cannot see it, but displacement and strain channels can. `ResidualUncertainty` gives it its noise.

    With no such channel it has no states, and only widens the bands.
    """

    name = "set error"

    def __init__(self, structure: Structure, has_memory: np.ndarray, slips: bool) -> None:
        """With `slips`, the other springs follow the edges that have memory."""
        affordable = structure.linear is not None or len(structure.edges) * structure.n_dofs <= MOST_DEFLECTIONS
        self.structure = structure
        self.has_memory = has_memory
        only_slips = slips & ~has_memory & (structure.stiffness > 0)
        self.edges = np.r_[np.flatnonzero(has_memory & affordable), np.flatnonzero(only_slips & affordable)]
        super().__init__([structure.edge_names[edge] for edge in self.edges if sees_set(structure)])

    @functools.cached_property
    def effects(self) -> tuple[sp.csr_array, sp.csr_array]:
        """In a nodal space: the displacements [dofs, self.edges], and the extensions [all edges, self.edges]."""
        moves = (member_deflections(self.structure) * self.structure.stiffness)[:, self.edges]
        stretches = extension_matrix(self.structure) @ moves
        return sp.csr_array(moves * (np.abs(moves) > NEGLIGIBLE)), sp.csr_array(
            stretches * (np.abs(stretches) > NEGLIGIBLE)
        )

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        return alike_steps(len(self.labels))

    def shown_by(self, channel: Channel) -> sp.csr_array:
        """[1, self.edges]."""
        if not len(self.edges) or channel.kind not in ("displacement", "strain"):
            return sp.csr_array((1, len(self.edges)))
        if channel.edge >= 0:
            return self.effects[1][[channel.edge]] / self.structure.length[channel.edge]
        return channel_row(self.structure, channel) @ self.effects[0]

    def adds_to(self, channel: Channel) -> dict[int, float]:
        row = self.shown_by(channel) if self.labels and channel in self.structure.channels else None
        return {} if row is None else dict(zip(row.indices.tolist(), row.data.tolist()))
