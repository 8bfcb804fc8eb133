"""The paper's learned message φ, for a member from node j to node i:

h_i = LeakyReLU(W_x x_i),  h_ji = LeakyReLU(W_e e_ji)     the encoders
φ   = w · LeakyReLU(W_m [h_j, h_i, h_ji])                 an axial force, in N
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import leaky_relu

from piggo.core.options import PAPER_FILTER
from piggo.core.structure import Structure
from piggo.model.constants import LEAK
from piggo.model.graph import Graph, build_graph
from piggo.model.kinematics import Deformation
from piggo.model.laws.base import EdgeLaw, Members
from piggo.model.laws.protocol import LawArrays


class PaperLaw(EdgeLaw):
    """Encoded node and edge features, a LeakyReLU message, and an axial force.

    Nodes: rest position, applied force, mass. Edges: extension, rate, direction, rest direction, stiffness, damping.
    """

    stored_kind = "paper"
    has_kernel = True
    usual_filter = PAPER_FILTER

    node_scale: Tensor
    edge_scale: Tensor
    force_scale: Tensor
    conditioning: Any = None  # while it is trained in other coordinates

    def __init__(self, dim: int, width: int = 16) -> None:
        super().__init__()
        self.dim = dim
        self.width = width
        self.node_encoder = nn.Linear(2 * dim + 1, width)
        self.edge_encoder = nn.Linear(2 * dim + 4, width)
        self.message = nn.Linear(3 * width, width)
        self.readout = nn.Linear(width, 1)
        nn.init.zeros_(self.readout.weight)  # training starts from the nominal physics
        nn.init.zeros_(self.readout.bias)
        self.register_buffer("node_scale", torch.ones(2 * dim + 1))
        self.register_buffer("edge_scale", torch.ones(2 * dim + 4))
        self.register_buffer("force_scale", torch.ones(()))
        self.double()

    def scale_to(self, structure: Structure, typical: np.ndarray) -> None:
        """Bring the features to order one. `typical` starts with the RMS extension and rate."""
        stiffness = structure.stiffness.mean()
        force = stiffness * typical[0]
        size = np.abs(structure.position).max()
        node_scale = [size or 1.0] * self.dim + [force] * self.dim + [structure.dof_mass.mean() or 1.0]
        edge_scale = [*typical[:2], *[1.0] * (2 * self.dim), stiffness, structure.total_damping.mean() or 1.0]
        self.node_scale.copy_(torch.tensor(node_scale))
        self.edge_scale.copy_(torch.tensor(edge_scale))
        self.force_scale.fill_(force)

    def encode_nodes(self, position: Tensor, force: Tensor, mass: Tensor) -> Tensor:
        return leaky_relu(self.node_encoder(torch.cat([position, force, mass[:, None]], -1) / self.node_scale), LEAK)

    def hidden(self, edge_features: Tensor, source: Tensor, target: Tensor) -> Tensor:
        """[messages, width]: what the readout sees."""
        edge = leaky_relu(self.edge_encoder(edge_features / self.edge_scale), LEAK)
        return leaky_relu(self.message(torch.cat([source, target, edge], -1)), LEAK)

    def forward(self, deformation: Deformation, members: Members, source: Tensor, target: Tensor) -> Tensor:
        motion = torch.stack([deformation.extension, deformation.rate], 1)
        nominal = torch.stack([members.stiffness, members.damping], 1)
        features = torch.cat([motion, deformation.direction, members.rest_direction, nominal], 1)
        axial = self.force_scale * self.readout(self.hidden(features, source, target))
        return torch.cat([axial, torch.zeros_like(axial)], -1)

    # The protocol. `kernels/network.py` is the same network compiled, with the features that do not change folded in.

    def stored_sizes(self) -> dict[str, Any]:
        return {"dim": self.dim, "width": self.width}

    def why_not_compiled(self, structure: Structure, for_trials: bool = False) -> str:
        if any(load.nodes for load in structure.loads):
            return "the compiled network sees each force at one node"
        return super().why_not_compiled(structure, for_trials)

    def kernel_graph(self, structure: Structure) -> Graph:
        return build_graph(structure)

    def kernel_weights(self, structure: Structure, graph: Graph) -> list[Tensor]:
        if not self.has_kernel:
            return []
        dim = structure.dim
        node = (self.node_encoder.weight / self.node_scale).T
        edge = (self.edge_encoder.weight / self.edge_scale).T
        node_features = np.column_stack([structure.position, np.zeros_like(structure.position), structure.mass])
        edge_features = np.column_stack([graph.rest_direction, graph.stiffness, graph.damping])
        source, target, from_edge = self.message.weight.T.chunk(3)
        return [
            node.new_zeros(0, 0, 0, 0),  # it has no table
            torch.from_numpy(node_features) @ node + self.node_encoder.bias,
            node[dim : 2 * dim],
            torch.from_numpy(edge_features) @ edge[2 + dim :] + self.edge_encoder.bias,
            nn.functional.pad(edge[: 2 + dim], (0, 0, 0, 3 - dim)),
            torch.cat([source, target], 1),
            from_edge,
            self.message.bias,
            self.force_scale * self.readout.weight[0],
            self.force_scale * self.readout.bias,
        ]

    def kernel_arrays(self, structure: Structure, graph: Graph) -> LawArrays:
        if not (weights := self.kernel_weights(structure, graph)):
            return super().kernel_arrays(structure, graph)
        return LawArrays(network=[np.array(own.detach().numpy(), float, order="C") for own in weights[1:]])
