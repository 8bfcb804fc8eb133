"""The physics-guided graph neural ODE. This file is the definition of the model's physics."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing

from piggo.core.structure import Structure
from piggo.model.graph import build_graph, input_matrices
from piggo.model.integrators import Past
from piggo.model.kinematics import Deformation, deform
from piggo.model.laws.base import EdgeLaw, Members, graph_argument
from piggo.model.laws.kinds import edge_laws


class PhysicsConv(MessagePassing):
    """The nominal spring and dashpot, acting along each member's current direction."""

    def __init__(self) -> None:
        super().__init__(aggr="sum")

    def forward(
        self, edge_index: Tensor, nodes: int, deformation: Deformation, members: Members
    ) -> tuple[Tensor, Tensor]:
        """The restoring force [nodes, dim], and the tension [messages] behind it."""
        tension = members.stiffness * deformation.extension + members.damping * deformation.rate
        return self.propagate(
            edge_index, tension=tension, direction=deformation.direction, size=(nodes, nodes)
        ), tension

    def message(self, tension: Tensor, direction: Tensor) -> Tensor:
        return tension[:, None] * direction


class LearnedConv(MessagePassing):
    """An edge law's axial force along each member, and its moment as a couple across it."""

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
        """As for `PhysicsConv`. `encoded` is [nodes, features]; `gate` [messages] scales the law, which is also given
        the `further` arguments."""
        ends = encoded[edge_index[0]], encoded[edge_index[1]]
        response = gate[:, None] * self.law(
            deformation, members, *ends, **further, **graph_argument(self.law.forward, edge_index)
        )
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


class Response(NamedTuple):
    acceleration: Tensor  # [dofs], relative to the ground
    member_force: Tensor  # [edges]
    strain: Tensor  # [edges]
    memory: Tensor | None = None  # [edges, the law's memory size], if it has any


class TorchGraph(nn.Module):
    """A structure's arrays as buffers, so that they follow a model to its device."""

    edge_index: Tensor
    edge: Tensor
    share: Tensor
    free: Tensor
    position: Tensor
    mass: Tensor
    applied: Tensor
    ground: Tensor

    def __init__(self, structure: Structure) -> None:
        super().__init__()
        graph = build_graph(structure)
        applied, ground = input_matrices(structure)
        self.n_edges, self.rayleigh_mass = len(structure.edges), structure.rayleigh_mass
        for name, array in {
            "edge_index": np.stack([graph.source, graph.target]),
            "edge": graph.edge,
            "share": 1 / np.bincount(graph.edge)[graph.edge],
            "free": structure.free_nodes,
            "position": structure.position,
            "mass": structure.mass,
            "applied": applied.toarray(),
            "ground": ground.toarray(),
            **{name: getattr(graph, name) for name in Members._fields},
        }.items():
            self.register_buffer(name, torch.tensor(array), persistent=False)

    @property
    def members(self) -> Members:
        return Members(*(getattr(self, name) for name in Members._fields))

    def at_nodes(self, dofs: Tensor) -> Tensor:
        """[dofs] -> [nodes, dim], with zeros at the supports."""
        return torch.zeros_like(self.position).index_add(0, self.free, dofs.reshape(len(self.free), -1))

    def deform(self, u: Tensor, v: Tensor) -> Deformation:
        source, target = self.edge_index
        u, v, members = self.at_nodes(u), self.at_nodes(v), self.members
        return deform(u[target] - u[source], v[target] - v[source], members.rest_direction, members.rest_length)

    def at_edges(self, messages: Tensor) -> Tensor:
        """[messages, ...] -> [edges, ...]: the mean over each member's messages."""
        shares = self.share.reshape(-1, *(1,) * (messages.dim() - 1))
        return self.mass.new_zeros(self.n_edges, *messages.shape[1:]).index_add(0, self.edge, shares * messages)


class GNODE(nn.Module):
    """m a = f - physics convolution - learned convolution - mass-proportional damping - m (ground acceleration)."""

    message_law: Tensor

    def __init__(self, structure: Structure, law: EdgeLaw | None) -> None:
        super().__init__()
        self.graph = TorchGraph(structure)
        self.physics = PhysicsConv()
        self.learned = None if law is None else LearnedConv(law)
        laws = edge_laws(law, structure)
        self.several_laws = bool(laws.max() > 0)
        self.register_buffer("message_law", torch.from_numpy(laws)[self.graph.edge], persistent=False)

    def _recall(self, law: EdgeLaw, past: Past, now: Deformation, log_strength: Tensor | None) -> Tensor:
        """[messages, memory size]. A stronger member slides as the usual one would under a smaller motion."""
        graph = self.graph
        memory = past.memory[graph.edge]
        if past.motion is None:
            return memory
        before = graph.deform(*past.motion)
        if log_strength is None:
            return law.remember(memory, before, now, graph.members, past.elapsed)
        strength = log_strength.exp()[graph.edge]
        before, now = (shape._replace(extension=shape.extension / strength) for shape in (before, now))
        return strength[:, None] * law.remember(memory / strength[:, None], before, now, graph.members, past.elapsed)

    def forward(
        self,
        u: Tensor,
        v: Tensor,
        inputs: Tensor,
        log_stiffness: Tensor | None = None,
        gates: Tensor | None = None,
        log_mass: Tensor | None = None,
        log_dashpots: Tensor | None = None,
        log_mass_damping: Tensor | None = None,
        log_strength: Tensor | None = None,
        past: Past | None = None,
    ) -> Response:
        """A log is of actual over nominal: for each edge's stiffness and strength, each free node's mass, and all of
        either kind of damping. `gates` [edges] scale the law. A law with memory needs the `past`."""
        graph = self.graph
        deformation, members = graph.deform(u, v), graph.members
        actual = members
        if log_stiffness is not None:
            actual = members._replace(stiffness=members.stiffness * log_stiffness.exp()[graph.edge])
        if log_dashpots is not None:
            actual = actual._replace(damping=members.damping * log_dashpots.exp())
        restoring, tension = self.physics(graph.edge_index, len(graph.mass), deformation, actual)
        applied, further = graph.applied @ inputs, {}
        if self.learned is not None:
            # As a feature, the force is data: a filter does not differentiate the law with respect to it.
            force = graph.at_nodes(applied.detach()) * graph.mass[:, None]
            encode = self.learned.law.encode_nodes
            encoded = encode(graph.position, force, graph.mass, **graph_argument(encode, graph.edge_index))
            gate = torch.ones_like(tension) if gates is None else gates[graph.edge]
            gate = gate * (self.message_law >= 0)
            if self.several_laws:
                further["law"] = self.message_law.clamp(min=0)
            if past is not None:
                further["memory"] = self._recall(self.learned.law, past, deformation, log_strength)
                # Yielding takes away nearly all of the spring's force, so it must follow the actual stiffness.
                gate = gate * actual.stiffness / members.stiffness
            learned, learned_tension = self.learned(graph.edge_index, encoded, deformation, members, gate, further)
            restoring, tension = restoring + learned, tension + learned_tension
        internal = (restoring[graph.free] / graph.mass[graph.free, None]).flatten()
        net, drag = applied - internal, graph.rayleigh_mass * v
        if log_mass is not None:
            net = (net.reshape(len(log_mass), -1) / log_mass.exp()[:, None]).flatten()
        if log_mass_damping is not None:
            drag = drag * log_mass_damping.exp()
        return Response(
            net - drag - graph.ground @ inputs,
            graph.at_edges(tension),
            graph.at_edges(deformation.extension / members.rest_length),
            graph.at_edges(further["memory"]) if "memory" in further else None,
        )
