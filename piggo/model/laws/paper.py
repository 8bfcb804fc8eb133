"""The paper's learned message (its equation for the black-box convolution)."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import leaky_relu

from piggo.core.structure import Structure
from piggo.model.constants import LEAK
from piggo.model.kinematics import Deformation
from piggo.model.laws.base import EdgeLaw, Members


class PaperLaw(EdgeLaw):
    """Encoded node and edge features, a LeakyReLU message, and an axial force.

    Nodes: rest position, applied force, mass. Edges: extension, rate, direction, rest direction, stiffness, damping.
    """

    node_scale: Tensor
    edge_scale: Tensor
    force_scale: Tensor
    conditioning: Any = None  # while it is trained in other coordinates

    def __init__(self, dim: int, width: int = 16) -> None:
        super().__init__()
        self.dim, self.width = dim, width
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
        force, size = stiffness * typical[0], np.abs(structure.position).max()
        node_scale = [size] * self.dim + [force] * self.dim + [structure.dof_mass.mean()]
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
        features = torch.column_stack(
            [
                deformation.extension,
                deformation.rate,
                deformation.direction,
                members.rest_direction,
                members.stiffness,
                members.damping,
            ]
        )
        axial = self.force_scale * self.readout(self.hidden(features, source, target))
        return torch.cat([axial, torch.zeros_like(axial)], -1)
