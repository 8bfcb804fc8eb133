"""A new loss, and two new laws to learn."""

import torch
from torch_geometric.nn import GraphConv
from torch_geometric.utils import scatter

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
        features = torch.cat([(deformation.extension[:, None] / self.extension) ** 2, source + target], 1)
        axial = members.stiffness * deformation.extension * self.network(features)[:, 0]
        return torch.stack([axial, torch.zeros_like(axial)], -1)


class TwoRounds(piggo.EdgeLaw):
    """Two rounds of message passing, so that a member's force depends on how its neighbours deform."""

    def __init__(self, typical, width):
        super().__init__()
        self.register_buffer("scale", torch.tensor(typical[:2]))
        self.encoder = torch.nn.Linear(2, width)
        self.rounds = torch.nn.ModuleList(torch.nn.Linear(3 * width, width) for _ in range(2))
        self.readout = torch.nn.Linear(width, 1)
        torch.nn.init.zeros_(self.readout.weight)  # start from the nominal physics
        torch.nn.init.zeros_(self.readout.bias)

    def forward(self, deformation, members, source, target, edge_index):
        features = torch.stack([deformation.extension, deformation.rate], 1) / self.scale
        messages = self.encoder(features).tanh()
        for layer in self.rounds:
            nodes = scatter(messages, edge_index[1], dim_size=int(edge_index.max()) + 1, reduce="mean")
            messages = messages + layer(torch.cat([messages, *nodes[edge_index]], 1)).tanh()
        axial = members.stiffness * deformation.extension * self.readout(messages)[:, 0]
        return torch.stack([axial, torch.zeros_like(axial)], -1)
