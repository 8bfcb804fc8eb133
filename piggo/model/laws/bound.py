"""A torch law on one structure's messages, with no more of the model: what the compiled engine asks of torch."""

import contextlib
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from piggo.core.errors import InputError
from piggo.core.structure import Structure
from piggo.model.graph import Graph, input_matrices, node_dofs
from piggo.model.kinematics import Deformation, deform
from piggo.model.laws.base import EdgeLaw, Members, graph_argument
from piggo.model.laws.kinds import edge_laws

CHUNK_MESSAGES = 4096  # that are differentiated at once: their activations then stay in the cache


def trained_parameters(law: EdgeLaw) -> list[Tensor]:
    return [parameter for parameter in law.parameters() if parameter.requires_grad]


class BoundLaw:
    def __init__(self, law: EdgeLaw, structure: Structure, graph: Graph) -> None:
        self.law, self.graph, self.n_dofs = law, graph, structure.n_dofs
        self.members = Members(*(torch.tensor(getattr(graph, name)) for name in Members._fields))
        self.position, self.mass = torch.tensor(structure.position), torch.tensor(structure.mass)
        self.edge_index = torch.from_numpy(np.stack([graph.source, graph.target]))
        laws = torch.from_numpy(edge_laws(law, structure)[graph.edge])
        self.applies = laws >= 0
        self.further = graph_argument(law.forward, self.edge_index)
        self.further |= {"law": laws.clamp(min=0)} if len(laws) and laws.max() > 0 else {}
        forces = np.zeros((*structure.position.shape, len(structure.inputs)))
        applied = input_matrices(structure)[0].toarray() * structure.dof_mass[:, None]
        forces[structure.free_nodes] = applied.reshape(len(structure.free_nodes), structure.dim, -1)
        self.forces = torch.from_numpy(forces)  # [nodes, dim, inputs]

    def _encoded(self, force: Tensor | None) -> tuple[Tensor, Tensor]:
        encode = self.law.encode_nodes
        encoded = encode(self.position, force, self.mass, **graph_argument(encode, self.edge_index))  # type: ignore[arg-type]
        return encoded[self.edge_index[0]], encoded[self.edge_index[1]]

    def ends(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The encoded source and target of each message."""
        return self._encoded(self.forces @ inputs)

    def constant_ends(self) -> tuple[Tensor, Tensor] | None:
        """None if they depend on the forces. An encoder that can do with no forces at all does not."""
        with contextlib.suppress(Exception), torch.no_grad():
            ends = self._encoded(None)
            if all(map(torch.equal, ends, self.ends(self.forces.new_ones(self.forces.shape[2])))):
                return ends
        return None

    def __call__(self, deformation: Deformation, ends: tuple[Tensor, Tensor], **further: Tensor) -> Tensor:
        """[messages, axial force/moment], also where no law `applies`."""
        response = self.law(deformation, self.members, *ends, **self.further, **further)
        if not isinstance(response, Tensor) or response.shape != (len(self.applies), 2):
            raise InputError(
                f"{type(self.law).__name__}.forward must return a tensor of [messages, 2]: the force and the moment."
            )
        return response

    def deform(self, motion: np.ndarray) -> Deformation:
        """From [..., u and v], with a row a message."""
        graph, dim = self.graph, self.position.shape[1]
        both = motion.reshape(*motion.shape[:-1], 2, self.n_dofs)
        both = np.concatenate([both, np.zeros_like(both[..., :1])], -1)  # a support's place is -1
        source, target = (node_dofs(graph.first_dof[nodes], dim) for nodes in (graph.source, graph.target))
        moved, moving = torch.from_numpy(both[..., target] - both[..., source]).unbind(-3)
        return deform(moved, moving, self.members.rest_direction, self.members.rest_length)

    def _along(self, deformation: Deformation, inputs: Tensor) -> Tensor:
        def respond(deformation: Deformation, inputs: Tensor) -> Tensor:
            return self(deformation, self.ends(inputs))

        try:
            return torch.func.vmap(respond)(deformation, inputs)
        except RuntimeError:  # a law that branches on its data cannot be mapped
            return torch.stack([respond(Deformation(*own), now) for *own, now in zip(*deformation, inputs)])

    @torch.enable_grad()
    def gradient(
        self, parameters: Sequence[Tensor], motion: np.ndarray, inputs: np.ndarray, by_values: np.ndarray
    ) -> list[Tensor]:
        """Of a loss, by these of the law's parameters. Each row of the arrays is one evaluation: its u and v, its
        inputs, and the loss's derivatives by the law's share of `Members.values`."""
        dim, messages = self.position.shape[1], len(self.applies)
        totals, rows = [torch.zeros_like(each) for each in parameters], max(1, CHUNK_MESSAGES // messages)
        deformation, by = self.deform(motion), torch.from_numpy(by_values).view(len(motion), messages, dim + 2)
        by_force, by_tension = by[..., :dim], by[..., dim]
        by_axial = (by_force * deformation.direction).sum(-1) + by_tension
        by_response = torch.stack([by_axial, (by_force * deformation.turn_gradient).sum(-1)], -1)
        for start in range(0, len(motion), rows):
            part = slice(start, start + rows)
            response = self._along(Deformation(*(own[part] for own in deformation)), torch.from_numpy(inputs[part]))
            if parameters and response.requires_grad:
                found = torch.autograd.grad(
                    response, parameters, by_response[part] * self.applies[:, None], materialize_grads=True
                )
                totals = [total + more for total, more in zip(totals, found)]
        return totals
