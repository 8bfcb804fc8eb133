"""The physics-guided graph neural ODE of the paper's section 2.3. This file is the definition of the physics.

Each member sends a message to each of its free ends. With ε its extension and n its direction, node i obeys

    m a = f - ξ_lin - ξ_nonlin - α m v - m a_ground

    ξ_lin    = Σ (k ε + c dε/dt) n                         the physics convolution
    ξ_nonlin = Σ φ(x_j, x_i, e_ji) n  (and any moment)     the learned convolution, whose message φ is the law
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing

from piggo.core.structure import Structure
from piggo.model.graph import input_matrices, nodal_forces
from piggo.model.integrators import Past
from piggo.model.kinematics import Deformation, deform
from piggo.model.laws.base import EdgeLaw, Members, graph_argument
from piggo.model.pyg import Batch, graph_data


class PhysicsConv(MessagePassing):
    """ξ_lin: the nominal spring and dashpot, acting along each member's current direction."""

    def __init__(self) -> None:
        super().__init__(aggr="sum")

    def forward(
        self, edge_index: Tensor, nodes: int, deformation: Deformation, members: Members
    ) -> tuple[Tensor, Tensor]:
        """Return the restoring force [nodes, dim], and the tension [messages] behind it."""
        tension = members.stiffness * deformation.extension + members.damping * deformation.rate
        force = self.propagate(edge_index, tension=tension, direction=deformation.direction, size=(nodes, nodes))
        return force, tension

    def message(self, tension: Tensor, direction: Tensor) -> Tensor:
        return tension[:, None] * direction


class LearnedConv(MessagePassing):
    """ξ_nonlin: a law's axial force along each member, and its moment as a couple across it."""

    def __init__(self, law: EdgeLaw) -> None:
        super().__init__(aggr="sum")
        self.law = law

    def forward(
        self,
        edge_index: Tensor,
        encoded: Tensor,
        deformation: Deformation,
        members: Members,
        gate: Tensor,
        further: dict[str, Tensor],
    ) -> tuple[Tensor, Tensor]:
        """Return the restoring force [nodes, dim], and the tension [messages] behind it.

        `encoded` is [nodes, features]. `gate` [messages] scales the law, which is also given the `further` arguments.
        """
        source, target = encoded[edge_index]
        further = further | graph_argument(self.law.forward, edge_index)
        response = gate[:, None] * self.law(deformation, members, source, target, **further)
        force = self.propagate(
            edge_index,
            response=response,
            direction=deformation.direction,
            turn_gradient=deformation.turn_gradient,
            size=(len(encoded), len(encoded)),
        )
        return force, response[:, 0]

    def message(self, response: Tensor, direction: Tensor, turn_gradient: Tensor) -> Tensor:
        return response[:, :1] * direction + response[:, 1:] * turn_gradient


class TorchGraph(nn.Module):
    """One or more structures as one graph. Its arrays are buffers, so that they follow a model to its device."""

    edge_index: Tensor  # [source/target, messages]
    edge: Tensor  # [messages]: the member that sends each
    share: Tensor  # [messages]: one over that member's count of messages
    free: Tensor  # the nodes that move
    position: Tensor  # [nodes, dim], m
    mass: Tensor  # [nodes], kg
    drag: Tensor  # [dofs], 1/s: α
    forces: Tensor  # [nodes, dim, inputs]: where each force acts
    ground: Tensor  # [dofs, inputs]: and each acceleration of the ground

    def __init__(self, structures: Sequence[Structure]) -> None:
        super().__init__()
        batch = Batch.from_data_list(list(map(graph_data, structures)))
        self.n_edges = sum(len(structure.edges) for structure in structures)
        forces = [nodal_forces(own).reshape(own.position.size, len(own.inputs)) for own in structures]
        arrays = {
            "edge_index": batch.edge_index,
            "edge": batch.member,
            "share": 1 / batch.member.bincount()[batch.member].double(),
            "free": (~batch.fixed).nonzero()[:, 0],
            "position": batch.pos,
            "mass": batch.mass,
            "drag": np.concatenate([np.full(own.n_dofs, float(own.rayleigh_mass)) for own in structures]),
            "forces": scipy.linalg.block_diag(*forces).reshape(*batch.pos.shape, -1),
            "ground": scipy.linalg.block_diag(*(input_matrices(own)[1].toarray() for own in structures)),
        }
        for name, array in (arrays | {name: batch[name] for name in Members._fields}).items():
            self.register_buffer(name, torch.as_tensor(array), persistent=False)

    @property
    def members(self) -> Members:
        return Members(*(getattr(self, name) for name in Members._fields))

    def at_nodes(self, dofs: Tensor) -> Tensor:
        """[dofs] -> [nodes, dim], with zeros at the supports."""
        return torch.zeros_like(self.position).index_add(0, self.free, dofs.reshape(len(self.free), -1))

    def at_edges(self, messages: Tensor) -> Tensor:
        """[messages, ...] -> [edges, ...]: the mean over each member's messages."""
        shares = self.share.reshape(-1, *(1,) * (messages.dim() - 1))
        return self.mass.new_zeros(self.n_edges, *messages.shape[1:]).index_add(0, self.edge, shares * messages)

    def over_mass(self, force: Tensor) -> Tensor:
        """[nodes, dim], N -> [dofs], m/s²."""
        return (force[self.free] / self.mass[self.free, None]).flatten()

    def deform(self, u: Tensor, v: Tensor) -> Deformation:
        """Return each message's deformation, from the displacement and the velocity [dofs]."""
        source, target = self.edge_index
        u = self.at_nodes(u)
        v = self.at_nodes(v)
        members = self.members
        return deform(u[target] - u[source], v[target] - v[source], members.rest_direction, members.rest_length)


class Parameters(NamedTuple):
    """How the real structure differs from the nominal one. A log is of actual over nominal, and None means 0."""

    log_stiffness: Tensor | None = None  # [edges]
    gates: Tensor | None = None  # [edges]: factors on the law; None means 1
    log_mass: Tensor | None = None  # [free nodes]
    log_dashpots: Tensor | None = None  # one for all
    log_mass_damping: Tensor | None = None  # likewise
    log_strength: Tensor | None = None  # [edges]: of the extension at which a member slides


NOMINAL = Parameters()


class Response(NamedTuple):
    acceleration: Tensor  # [dofs], relative to the ground
    member_force: Tensor  # [edges]
    extension: Tensor  # [edges]
    memory: Tensor | None = None  # [edges, the law's memory size], if it has any


class GNODE(nn.Module):
    """The equation of motion of one structure, or of several as one graph."""

    message_law: Tensor  # [messages]: which group's law each follows, or -1

    def __init__(self, structure: Structure | Sequence[Structure], law: EdgeLaw | None) -> None:
        super().__init__()
        structures = [structure] if isinstance(structure, Structure) else structure
        self.graph = TorchGraph(structures)
        self.physics = PhysicsConv()
        self.learned = LearnedConv(law) if law else None
        if law:
            laws = np.concatenate([law.law_of_edges(own) for own in structures])
            self.several_laws = bool(laws.max() > 0)
            self.register_buffer("message_law", torch.from_numpy(laws)[self.graph.edge], persistent=False)

    def forward(
        self, u: Tensor, v: Tensor, inputs: Tensor, parameters: Parameters = NOMINAL, past: Past | None = None
    ) -> Response:
        """Return the response to a displacement and a velocity [dofs]. A law with memory needs the `past`."""
        graph = self.graph
        deformation = graph.deform(u, v)

        members = graph.members
        if parameters.log_stiffness is not None:
            members = members._replace(stiffness=members.stiffness * parameters.log_stiffness.exp()[graph.edge])
        if parameters.log_dashpots is not None:
            members = members._replace(damping=members.damping * parameters.log_dashpots.exp())
        restoring, tension = self.physics(graph.edge_index, len(graph.mass), deformation, members)

        memory = None
        if self.learned is not None:
            before = graph.deform(*past.motion) if past and past.motion else None
            learned, learned_tension, memory = self.learned_force(deformation, inputs, parameters, past, before)
            restoring = restoring + learned
            tension = tension + learned_tension

        acceleration = graph.over_mass(graph.forces @ inputs - restoring)
        if parameters.log_mass is not None:
            acceleration = acceleration / parameters.log_mass.exp().repeat_interleave(graph.position.shape[1])
        drag = graph.drag * v
        if parameters.log_mass_damping is not None:
            drag = drag * parameters.log_mass_damping.exp()
        acceleration = acceleration - drag - graph.ground @ inputs

        return Response(acceleration, graph.at_edges(tension), graph.at_edges(deformation.extension), memory)

    def learned_force(
        self, now: Deformation, inputs: Tensor, parameters: Parameters, past: Past | None, before: Deformation | None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """Return ξ_nonlin [nodes, dim], its tension [messages], and the law's memory [edges, size] by now.

        The memory was `past.memory` at the deformation `before`; with none, it is that now.
        """
        assert self.learned is not None
        graph = self.graph
        law = self.learned.law

        force = graph.forces @ inputs.detach()  # as a feature it is data, by which a filter does not differentiate
        graph_given = graph_argument(law.encode_nodes, graph.edge_index)
        encoded = law.encode_nodes(graph.position, force, graph.mass, **graph_given)

        gate = (self.message_law >= 0).to(force)
        if parameters.gates is not None:
            gate = gate * parameters.gates[graph.edge]
        further = {"law": self.message_law.clamp(min=0)} if self.several_laws else {}

        if past is not None:
            further["memory"] = past.memory[graph.edge]
        if past is not None and before is not None:
            # A stronger member slides as the usual one would under a smaller motion.
            logs = parameters.log_strength
            strength = torch.ones_like(gate) if logs is None else logs.exp()[graph.edge]
            start, end = (own._replace(extension=own.extension / strength) for own in (before, now))
            usual = law.remember(further["memory"] / strength[:, None], start, end, graph.members, past.elapsed)
            further["memory"] = strength[:, None] * usual
        if past is not None and parameters.log_stiffness is not None:
            # Yielding takes away nearly all of the spring's force, so it must follow the actual stiffness.
            gate = gate * parameters.log_stiffness.exp()[graph.edge]

        restoring, tension = self.learned(graph.edge_index, encoded, now, graph.members, gate, further)
        return restoring, tension, graph.at_edges(further["memory"]) if past else None
