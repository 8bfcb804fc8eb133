"""A linear candidate: a form, what drives it, and what its channels read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.constants import Prior
from piggo.core.structure import Channel
from piggo.model.linear.assembled import channel_row
from piggo.model.linear.excitation import Excitation
from piggo.model.linear.forms.form import MASS, Form, Values, corner_of, factors
from piggo.model.linear.reduction import SECTIONS
from piggo.model.linear.rows import reading_in
from piggo.model.linear.support_motion import DERIVATIVES
from piggo.model.state.modal.blocks import OWN_STIFFNESS


class Equations(NamedTuple):
    """M q'' + C q' + K q = loads f, and readings = rows (q, q', q'') + direct f; for a batch of models."""

    mass: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray
    loads: np.ndarray  # [batch, coordinates, signals]
    rows: np.ndarray  # [batch, channels, derivatives, coordinates]
    direct: np.ndarray  # [batch, channels, signals]


def one(values: Mapping[str, float]) -> Values:
    """A batch of one model."""
    return {name: np.array([value]) for name, value in values.items()}


def with_known_stiffness(priors: Mapping[str, Prior]) -> dict[str, Prior]:
    blocks = "stiffness", "part", "group", "modal stiffness"
    return {name: Prior(0.0, 0.0) if name.partition("/")[0] in blocks else prior for name, prior in priors.items()}


class LinearModel:
    """A form with its excitation and its channels, as equations of the parameters.

    Each of the `slipping` edges has a slip p, which takes k p from its force. k is its stated stiffness.
    """

    def __init__(self, form: Form, slipping: Sequence[int] = ()) -> None:
        self.form = form
        self.structure = form.given
        self.slipping = np.array(slipping, int)
        self.excitation = Excitation(form, len(slipping))
        structure = self.structure
        placed = self.excitation.placed
        self.size = form.shapes.shape[1]
        # A gauge on a beam also reads the stiffness just under it, which may differ from its section's.
        is_continuous = any(not len(part.edges) for part in form.reduction.parts)
        self.local_scatter = OWN_STIFFNESS * structure.stiffness_uncertainty * is_continuous
        self.priors = form.priors | {
            f"gain/{c.name}": Prior(
                0.0, np.hypot(structure.gain_uncertainty, self.local_scatter * (c.kind == "strain"))
            )
            for c in structure.channels
        }
        self._shaking = [i for i, item in enumerate(placed) if item.kind == "ground_acceleration" and not item.nodes]
        self.carried = np.zeros((len(structure.directions), self.excitation.count))  # in an absolute acceleration
        for index in self._shaking:
            self.carried[:, index] = structure.axis_of(placed[index])
        self._loads = np.zeros((self.size, self.excitation.count))
        self._loads[range(len(self.excitation.modal)), self.excitation.modal] = self.excitation.sizes
        for index, item in enumerate(placed):
            if item.kind == "force":
                self._loads[:, index] = channel_row(form.structure, item) @ form.shapes / form.reduction.mass
        self._sensed = self._fixed_rows(structure.channels)

    def support_rows(self, motion: Channel) -> np.ndarray:
        """[derivatives, coordinates]: what a support's channel reads."""
        coordinate = self.form.reduction.own_size + self.structure.support_motions.index(motion)
        return np.outer(np.eye(3)[DERIVATIVES.index(motion.kind)], np.eye(self.size)[coordinate])

    def _fixed_rows(self, channels: Sequence[Channel]) -> tuple[np.ndarray, np.ndarray]:
        form = self.form
        excitation = self.excitation
        rows = np.zeros((len(channels), 3, self.size))
        direct = np.zeros((len(channels), excitation.count))
        for index, channel in enumerate(channels):
            if channel.moves_supports:
                rows[index] = self.support_rows(channel)
            elif channel.is_input:
                direct[index, excitation.placed.index(channel)] = 1.0
            elif channel.direction >= 0:
                rows[index] = reading_in(form.structure, channel, form.shapes)
            else:
                rows[index] = form.deformation(reading_in(form.structure, channel, form.reduction.shapes))
            if channel.kind == "acceleration":
                direct[index] = self.structure.axis_of(channel) @ self.carried
                rows[index, 2] += self.structure.axis_of(channel) @ form.carried
            if channel.kind == "member_force" and not channel.beam:
                direct[index] = self.edge_slips(np.array([channel.edge]))[0]
            if channel in excitation.drifting:
                direct[index, excitation.drifts[excitation.drifting.index(channel)]] = 1.0
            if channel in excitation.wandering:
                direct[index, excitation.offsets[excitation.wandering.index(channel)]] = 1.0
        return rows, direct

    def edge_rows(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """[batch, edges, derivatives, coordinates]: their forces."""
        form = self.form
        springs = self.form.edge_forces(values, edges)
        dashpots = form.deformation(form.structure.total_damping[edges, None] * form.reduction.extension[edges])
        return np.stack([springs, np.broadcast_to(dashpots, springs.shape), 0 * springs], axis=2)

    def edge_slips(self, edges: np.ndarray) -> np.ndarray:
        """[edges, signals]: what the slips add to their forces."""
        direct = np.zeros((len(edges), self.excitation.count))
        direct[:, self.excitation.slips] = -self.structure.stiffness[edges, None] * (edges[:, None] == self.slipping)
        return direct

    def channel_rows(self, values: Values, channels: Sequence[Channel]) -> tuple[np.ndarray, np.ndarray]:
        """Return the channels' rows and their direct terms, with no gains. The first has a batch axis."""
        fixed, direct = self._sensed if channels is self.structure.channels else self._fixed_rows(channels)
        rows = np.repeat(fixed[None], len(next(iter(values.values()))), axis=0)
        linear = self.structure.linear
        for index, channel in enumerate(channels):
            if channel.kind == "member_force" and channel.beam and linear:
                name = linear.sections[linear.beams.section[channel.beam.number]].name
                terms = self.form.stiffness_terms
                rows[:, index] *= factors(values, [terms.get(f"part/{name}") or terms[f"part/{SECTIONS}"]])[..., None]
            elif channel.kind == "member_force":
                rows[:, index] = self.edge_rows(values, np.array([channel.edge]))[:, 0]
        return rows, direct

    def equations(self, values: Values) -> Equations:
        mass, damping, stiffness, ground = self.form.matrices(values)
        loads = np.repeat(self._loads[None], len(mass), axis=0)
        channels = self.structure.channels
        if len(self.slipping):
            forces = self.edge_slips(self.slipping) / self.form.reduction.mass
            loads -= self.form.stretches(values, self.slipping).swapaxes(1, 2) @ forces
        loads[..., self._shaking] = -ground @ self.carried[: self.structure.dim, self._shaking]
        loads[..., self.excitation.uniform] = ground[..., : len(self.excitation.uniform)]
        for coordinate, motion in enumerate(self.structure.support_motions, self.form.reduction.own_size):
            power = 2 - DERIVATIVES.index(motion.kind)  # so that its signal has the channel's unit
            loads[:, coordinate, self.excitation.placed.index(motion)] = np.exp(power * values[corner_of(motion)])
        gains = factors(values, [[f"gain/{channel.name}"] for channel in channels])[..., None]
        rows, direct = self.channel_rows(values, channels)
        return Equations(mass, damping, stiffness, loads, gains[..., None] * rows, gains * direct)

    def reported(self) -> dict[str, tuple[str, ...]]:
        """The log factors that an estimate reports, each with the parameters that add up to it."""
        masses = {terms[-1]: terms for terms in self.form.mass_terms or [(MASS,)]}
        others = {name: (name,) for name in self.priors if name.startswith(("damping/", "gain/", "modal "))}
        return self.form.stiffness_terms | masses | others

    def given_dofs(self) -> sp.csr_array:
        """[the given structure's dofs, the form's]."""
        given = self.structure
        width = len(self.structure.directions)
        dofs = (self.form.structure.first_dof[given.free_nodes, None] + np.arange(width)).ravel()
        moves = (~given.still[given.free_nodes]).ravel().astype(float)
        return sp.csr_array((moves, (np.arange(len(dofs)), dofs)), shape=(len(dofs), self.form.structure.n_dofs))
