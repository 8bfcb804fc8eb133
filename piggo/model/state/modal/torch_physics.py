"""The modal space on the PyG engine, where any law can act. `kernels/modal/system.py` has the equations.

Motion is small here. So a law sees each member's extension and rate along its rest direction, with no turn, and only
its axial force acts.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from piggo.core.structure import Structure
from piggo.model.gnode import GNODE
from piggo.model.integrators import Past
from piggo.model.kinematics import small_deformation
from piggo.model.laws.protocol import Law
from piggo.model.linear.reduction import placed_inputs
from piggo.model.state.expansion import Expansion
from piggo.model.state.modal.physics import ModalPhysics
from piggo.model.state.modal.rows import CoreRows
from piggo.model.state.physics import Linearised, StateCovariance
from piggo.model.state.places import Places
from piggo.model.state.torch_physics import Equations, TorchPhysics

NEWTON_STEPS = 4  # for the static coordinates


class LawTension(nn.Module):
    """The learned convolution's tension in each member [edges], and the law's memory."""

    def __init__(self, model: GNODE) -> None:
        super().__init__()
        self.model = model

    def forward(self, extension: Tensor, rate: Tensor, inputs: Tensor, parameters: Any, past: Past | None) -> Any:
        graph = self.model.graph

        def of_messages(extension: Tensor, rate: Tensor) -> Any:
            return small_deformation(extension[graph.edge], rate[graph.edge], graph.members.rest_direction)

        before = of_messages(*past.motion) if past and past.motion else None
        _, tension, memory = self.model.learned_force(of_messages(extension, rate), inputs, parameters, past, before)
        return graph.at_edges(tension), memory


class Balanced(NamedTuple):
    """The balance of forces at one instant."""

    coordinates: Tensor  # z: the modes, and then the static ones
    acceleration: Tensor  # [modes], relative to the ground
    resisting: Tensor  # [modes]
    added: Tensor  # [edges]: g, the tension beyond the nominal spring's
    past: Past | None  # the law's memory by now, with the members' extensions and rates
    following: Tensor  # [coordinates, modes]: how all the coordinates move with the modes


def _factors(state: Tensor, places: Any) -> Tensor:
    """Return the factors whose logs lie at these places of the state; 1 where a place is -1."""
    return torch.cat([state, state.new_zeros(1)])[places].exp()


class ModalEquations(Equations):
    """F_st and F_o on a state that starts with the modes and their velocities. `linear` has the matrices."""

    def __init__(
        self,
        structure: Structure,
        law: Law,
        law_modes: np.ndarray,
        places: Places,
        linear: ModalPhysics,
        rows: CoreRows,
    ) -> None:
        super().__init__(structure, law, law_modes, places)
        system = self.system = linear.system
        self.core = linear.core
        self.rows = rows
        self.law_tension = LawTension(self.model)
        self.placed = len(placed_inputs(structure))  # an ambient load acts on the modes, and is no feature
        for name in ("squares", "extension", "parts", "damping", "ratio_decay", "decay", "loads"):
            self.hold(**{name: getattr(system, name)})
        members = system.engine.members
        self.hold(springs=members.nominal_stiffness, dashpots=members.nominal_damping, on_ground=system.on_ground > 0)
        self.hold(sets=self.core.sets, reading_rows=self.core.readings)

    def _balance(self, state: Tensor, q: Tensor, v: Tensor, fraction: Any, law_share: Any, past: Past | None) -> Any:
        system = self.system
        modes = len(q)
        parameters = self.parameters_in(state, law_share)
        inputs = self.inputs(state, fraction)
        features = nn.functional.pad(inputs[: self.placed], (0, self.model.graph.forces.shape[2] - self.placed))

        applied = self.loads @ (inputs * ~self.on_ground)
        carried = self.loads @ (inputs * self.on_ground)
        whole_mass = _factors(state, system.whole_mass_at)
        more_damping = _factors(state, system.engine.dashpots_at)
        linear = torch.cat([self.squares, q.new_ones(len(self.loads) - modes)]).diag()
        linear = linear + torch.tensordot(_factors(state, system.part_at) - 1, self.parts, 1)
        rate = self.extension[:, :modes] @ v

        def resist(coordinates: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
            """R = K z + C q' + B' g."""
            extension = self.extension @ coordinates
            added = more_damping * self.dashpots * rate
            if parameters.log_stiffness is not None:
                added = added + self.springs * parameters.log_stiffness.expm1() * extension
            memory = None
            if self.model.learned is not None:
                arguments = extension, rate, features, parameters, past
                tension, memory = self.with_changed_law(state, self.law_tension, *arguments)
                added = added + tension
            force = linear @ coordinates + more_damping * self.damping @ v + system.per_mass * added @ self.extension
            return force, (force, added, extension if memory is None else memory)

        static = q.new_zeros(len(self.loads) - modes)
        following = torch.eye(modes, dtype=q.dtype, device=q.device)
        for _ in range((NEWTON_STEPS if self.model.learned else 1) if len(static) else 0):
            static = static.detach()  # at the solution, the last step alone has the solution's derivatives
            tangent, (force, *_) = torch.func.jacrev(resist, has_aux=True)(torch.cat([q, static]))
            unbalanced = (applied + whole_mass * carried - force)[modes:]
            static = static + torch.linalg.solve(tangent[modes:, modes:].detach(), unbalanced)
        if len(static):
            following = torch.cat([following, -torch.linalg.solve(tangent[modes:, modes:], tangent[modes:, :modes])])

        coordinates = torch.cat([q, static])
        force, added, memory = resist(coordinates)[1]
        mass = whole_mass * _factors(state, system.mass_at)
        decay = self.ratio_decay * _factors(state, system.whole_ratio_at) * _factors(state, system.ratio_at)
        decay = decay + system.drag * _factors(state, system.drag_at)
        net = applied[:modes] - _factors(state, system.stiffness_at) * force[:modes]
        now = past and Past(memory, (self.extension @ coordinates, rate))
        return Balanced(coordinates, net / mass + carried[:modes] - decay * v, force[:modes], added, now, following)

    def _impulse_responses(self, h: Any) -> Tensor:
        """Return [4, modes]: each nominal mode's response at time h, integrated twice, once, not at all; its rate."""
        drift = self.squares.new_ones(3).diag(1).repeat(len(self.squares), 1, 1)
        drift[:, 3, 2] = -self.squares
        drift[:, 3, 3] = -self.decay
        return torch.linalg.matrix_exp(drift * h)[..., 3].T

    def forward(self, state: Tensor, step: Any, substeps: int, law_share: Any = 1.0) -> Tensor:
        """Return the moving states after a step.

        Each nominal mode is followed exactly, under all else as a load that varies linearly in a sub-step.
        """
        h = step / substeps
        twice, once, response, slope = self._impulse_responses(h)
        q = state[self.places.u]
        v = state[self.places.v]
        past = self.past(state)
        last_load = q
        for stage in range(substeps + 1):
            found = self._balance(state, q, v, stage / substeps, law_share, past)
            past = found.past and found.past._replace(elapsed=h)
            load = found.acceleration + self.squares * q + self.decay * v
            if stage > 0:  # correct the last sub-step for the load's change
                q = q + twice / h * (load - last_load)
                v = v + once / h * (load - last_load)
            if stage < substeps:  # and predict the next
                net = load - self.squares * q
                q = q + response * v + once * net
                v = slope * v + response * net
            last_load = load
        return torch.cat([q, v, past.memory.flatten()[self.memory_entries]] if past else [q, v])

    def read(self, rows: str, state: Tensor, law_share: Any) -> tuple[Tensor, ...]:
        """Return the core, in the order of `CoreRows`; the edges' added tensions and extensions; the modes' forces."""
        core = self.core
        v = state[self.places.v]
        found = self._balance(state, state[self.places.u], v, 1.0, law_share, self.past(state))
        extension = self.extension @ found.coordinates
        tension = found.added + self.system.owns_edges * self.springs * extension
        shown = found.coordinates + self.sets @ state[core.set_at : core.set_at + self.sets.shape[1]]
        rates = found.following @ v, found.following @ found.acceleration
        scaled = _factors(state, core.scaled_at)[:, None] * shown
        values = torch.cat([shown, *rates, self.inputs(state, 1.0), tension[core.edges], scaled.flatten()])
        offsets = _factors(state, core.offset_at).log()
        readings = _factors(state, core.gain_at) * (self.reading_rows @ values) + offsets
        return torch.cat([values, readings]), found.added, extension, found.resisting

    def readings(self, state: Tensor, law_share: Any = 1.0) -> Tensor:
        return self.read("core", state, law_share)[0][self.rows.first_reading :]

    def motion(self, state: Tensor) -> Tensor:
        """Return [3 dofs]: u, v and the absolute acceleration."""
        core = self.read("core", state, 1.0)[0]
        return torch.cat([core.new_tensor(weights) @ core[used] for _, used, weights in self.rows.outputs()[:3]])


class TorchModalPhysics(TorchPhysics):
    """A modal filter's physics from the torch equations.

    It fills the core of `linear`, the compiled physics with no law, which then expands that to the outputs.
    """

    def __init__(self, equations: ModalEquations, linear: ModalPhysics) -> None:
        super().__init__(equations)
        self.linear = linear
        self.core = linear.core

    def sense(self, state: np.ndarray) -> Linearised:
        system = self.linear.system
        sensed = self.core.sensed
        found = self.differentiate(lambda x: self.equations.read("core", x, self.law_share), state)
        self.core.jacobian[:], self.core.values[:], system.balance.added[:], extension, resisting = found
        tension = system.balance.added + system.engine.members.nominal_stiffness * extension
        owned = len(sensed.extensions)
        sensed.extensions[:] = extension[:owned]
        sensed.member_forces[:] = np.r_[tension[:owned], resisting]
        return sensed

    def report(
        self,
        state: np.ndarray,
        uncertainty: StateCovariance,
        error_variance: np.ndarray,
        outputs: np.ndarray,
        expansion: Expansion,
        mean: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        self.sense(state)
        covariance = uncertainty.covariance_of(self.core.jacobian[expansion.used])
        self.linear.expand(covariance, error_variance, expansion, mean, variance)

    def deform(self, states: np.ndarray) -> np.ndarray:
        """As `ModalPhysics.deform`, but for the law's small part in the static coordinates."""
        return self.linear.deform(states)
