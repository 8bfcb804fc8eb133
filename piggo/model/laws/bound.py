"""A torch law on one structure's messages, with no more of the model: for the compiled engine, scores and figures."""

import contextlib
import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from piggo.core.errors import InputError
from piggo.core.structure import Structure
from piggo.model.graph import Graph, build_graph, nodal_forces, node_dofs
from piggo.model.kinematics import Deformation, deform, small_deformation
from piggo.model.laws.base import EdgeLaw, Members, graph_argument, mapped
from piggo.model.linear.assembled import extension_matrix

SAMPLES = 100  # that `sample_law` takes
CHUNK_MESSAGES = 4096  # that are differentiated at once: their activations then stay in the cache


def trained_parameters(law: EdgeLaw) -> list[Tensor]:
    return [parameter for parameter in law.parameters() if parameter.requires_grad]


class BoundLaw:
    def __init__(self, law: EdgeLaw, structure: Structure, graph: Graph) -> None:
        self.law = law
        self.structure = structure
        self.graph = graph
        self.n_dofs = structure.n_dofs
        self.members = Members(*(torch.tensor(getattr(graph, name)) for name in Members._fields))
        self.position = torch.tensor(structure.position)
        self.mass = torch.tensor(structure.mass)
        self.edge_index = torch.from_numpy(np.stack([graph.source, graph.target]))
        laws = torch.from_numpy(law.law_of_edges(structure)[graph.edge])
        self.applies = laws >= 0
        self.further = graph_argument(law.forward, self.edge_index)
        self.further |= {"law": laws.clamp(min=0)} if len(laws) and laws.max() > 0 else {}
        self.forces = torch.from_numpy(nodal_forces(structure))

    def _encoded(self, force: Tensor | None) -> tuple[Tensor, Tensor]:
        encode = self.law.encode_nodes
        encoded = encode(self.position, force, self.mass, **graph_argument(encode, self.edge_index))  # type: ignore[arg-type]
        return encoded[self.edge_index[0]], encoded[self.edge_index[1]]

    def ends(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The encoded source and target of each message."""
        return self._encoded(self.forces @ inputs)

    def constant_ends(self) -> tuple[Tensor, Tensor] | None:
        """Return the encoded ends of each message.

        None if they depend on the forces. An encoder that can do with no forces at all does not.
        """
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
        """Return the deformation from [..., u and v], with a row a message."""
        graph = self.graph
        dim = self.position.shape[1]
        both = motion.reshape(*motion.shape[:-1], 2, self.n_dofs)
        if self.structure.linear:
            rows = extension_matrix(self.structure)[graph.edge]
            stretched = torch.from_numpy((rows @ both.reshape(-1, self.n_dofs).T).T.reshape(*both.shape[:-1], -1))
            return small_deformation(*stretched.unbind(-2), self.members.rest_direction)  # type: ignore[call-arg]
        both = np.concatenate([both, np.zeros_like(both[..., :1])], -1)  # a support's place is -1
        source, target = (node_dofs(graph.first_dof[nodes], dim) for nodes in (graph.source, graph.target))
        moved, moving = torch.from_numpy(both[..., target] - both[..., source]).unbind(-3)
        return deform(moved, moving, self.members.rest_direction, self.members.rest_length)

    @torch.no_grad()
    def force_at_rest(self) -> np.ndarray:
        """Return [edges], N: the larger of what the law gives each member's two ends, with no motion and no load."""
        still = np.zeros((1, 2 * self.n_dofs))
        response = self.along(np.zeros(1), still, np.zeros((1, self.forces.shape[2])), [0])[1][0]
        largest = np.zeros(len(self.structure.edges))
        np.maximum.at(largest, self.graph.edge, response.norm(dim=1).numpy())
        return largest

    @torch.no_grad()
    def along(self, time: np.ndarray, motion: np.ndarray, inputs: np.ndarray, chosen: Any) -> tuple[Tensor, Tensor]:
        """Return the law's inputs and outputs at the `chosen` samples of a motion [samples, u and v].

        They are [chosen, messages, extension/rate/turn], and [chosen, messages, 2] in N: the axial force, and the
        moment over the member's length.
        """
        law = self.law
        further = {"memory": self.mass.new_zeros(len(self.applies), law.memory_size)} if law.memory_size else {}
        before = None
        seen = []
        responses = []
        for sample in range(len(time)) if further else chosen:
            now = self.deform(motion[sample])
            if further and before is not None:
                elapsed = float(time[sample] - time[sample - 1])
                further["memory"] = law.remember(further["memory"], before, now, self.members, elapsed)
            before = now
            if sample in chosen:
                seen.append(torch.stack(now[:3], -1))
                responses.append(self(now, self.ends(torch.from_numpy(inputs[sample])), **further))
        lengths = self.members.rest_length
        arms = torch.stack([torch.ones_like(lengths), lengths.where(lengths > 0, 1.0)], 1)
        return torch.stack(seen), torch.stack(responses) * self.applies[:, None] / arms

    @torch.enable_grad()
    def gradient(
        self, parameters: Sequence[Tensor], motion: np.ndarray, inputs: np.ndarray, by_values: np.ndarray
    ) -> list[Tensor]:
        """Return the gradient of a loss, by these of the law's parameters.

        Each row of the arrays is one evaluation: its u and v, its inputs, and the loss's derivatives by the law's share
        of `Members.values`.
        """
        dim = self.position.shape[1]
        messages = len(self.applies)
        totals = [torch.zeros_like(each) for each in parameters]
        rows = max(1, CHUNK_MESSAGES // messages)
        deformation = self.deform(motion)
        by = torch.from_numpy(by_values).view(len(motion), messages, dim + 2)
        by_force = by[..., :dim]
        by_tension = by[..., dim]
        by_axial = (by_force * deformation.direction).sum(-1) + by_tension
        by_response = torch.stack([by_axial, (by_force * deformation.turn_gradient).sum(-1)], -1)

        def respond(inputs: Tensor, *deformation: Tensor) -> Tensor:
            return self(Deformation(*deformation), self.ends(inputs))

        for start in range(0, len(motion), rows):
            part = slice(start, start + rows)
            response = mapped(respond, torch.from_numpy(inputs[part]), *(own[part] for own in deformation))
            if parameters and response.requires_grad:
                found = torch.autograd.grad(
                    response, parameters, by_response[part] * self.applies[:, None], materialize_grads=True
                )
                totals = [total + more for total, more in zip(totals, found)]
        return totals


class LawSamples(NamedTuple):
    inputs: Tensor  # these two are as `BoundLaw.along` gives them
    force: Tensor
    edge: np.ndarray  # [messages]


def sample_law(
    law: EdgeLaw, structure: Structure, time: np.ndarray, u: np.ndarray, v: np.ndarray, inputs: np.ndarray
) -> LawSamples:
    """Return a law's values at evenly spread times of a motion, for scoring it and drawing it."""
    bound = BoundLaw(copy.deepcopy(law).cpu(), structure, build_graph(structure))
    motion = np.hstack([u.reshape(len(u), -1), v.reshape(len(v), -1)])
    chosen = np.unique(np.linspace(0, len(u) - 1, SAMPLES).astype(int))
    return LawSamples(*bound.along(time, motion, np.array(inputs, float), chosen), bound.graph.edge)
