"""A new loss, and a new law to learn."""

import torch
from torch_geometric.nn import GraphConv

import piggo


def huber(readings, delta):
    """Quadratic within `delta` standard deviations and linear beyond, so that a spike counts for less."""
    std = readings.variance.sqrt()
    return torch.nn.functional.huber_loss(
        readings.predicted / std, readings.measured / std, delta=delta, reduction="none"
    )


class GraphLaw(piggo.EdgeLaw):
    """A member's force depends on its extension, and through a PyG layer on how its two ends are connected."""

    def __init__(self, typical, width):
        super().__init__()
        self.extension = float(typical[0])  # the job supplies the members' RMS extension, rate and turn
        self.convolution = GraphConv(1, width)
        self.network = torch.nn.Sequential(
            torch.nn.Linear(1 + width, width), torch.nn.Tanh(), torch.nn.Linear(width, 1)
        )
        torch.nn.init.zeros_(self.network[-1].weight)  # start from the nominal physics
        torch.nn.init.zeros_(self.network[-1].bias)

    def encode_nodes(self, position, force, mass, edge_index):
        return self.convolution(mass[:, None] / mass.max(), edge_index).tanh()

    def forward(self, deformation, members, source, target):
        features = torch.column_stack([(deformation.extension / self.extension) ** 2, source + target])
        axial = members.stiffness * deformation.extension * self.network(features)[:, 0]
        return torch.stack([axial, torch.zeros_like(axial)], -1)
