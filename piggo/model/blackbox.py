"""The black-box graph neural ODE of the paper's section 2.2: learned input, evolution and observation."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing

from piggo.core.options import PAPER_FILTER
from piggo.model.gnode import TorchGraph
from piggo.model.integrators import integrate
from piggo.model.laws.base import TorchLaw


def _perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.LeakyReLU(), nn.Linear(width, outputs))


class GraphNet(MessagePassing):
    """A learned message, a sum, and a learned update."""

    def __init__(self, node_features: int, edge_features: int, width: int, outputs: int) -> None:
        super().__init__(aggr="sum")
        self.message_net = _perceptron(2 * node_features + edge_features, width, width)
        self.update_net = _perceptron(node_features + width, width, outputs)

    def forward(self, edge_index: Tensor, x: Tensor, edge_attr: Tensor) -> Tensor:
        return self.update_net(torch.cat([x, self.propagate(edge_index, x=x, edge_attr=edge_attr)], -1))

    def message(self, x_i: Tensor, x_j: Tensor, edge_attr: Tensor) -> Tensor:
        return self.message_net(torch.cat([x_i, x_j, edge_attr], -1))


class BlackBox(TorchLaw):
    """No force balance: only that velocity is the rate of displacement is given."""

    stored_kind = "blackbox"
    usual_filter = replace(PAPER_FILTER, method="open_loop")

    scale: Tensor  # typical u, v and a

    def __init__(self, dim: int, width: int = 16) -> None:
        super().__init__()
        self.dim = dim
        self.width = width
        self.input_net = GraphNet(dim, dim, width, width)
        self.evolution_net = GraphNet(2 * dim + width, dim, width, dim)
        self.observation_net = GraphNet(2 * dim + width, dim, width, dim)
        for parameter in self.evolution_net.update_net[-1].parameters():
            nn.init.zeros_(parameter)  # an untrained field would run away
        self.register_buffer("scale", torch.ones(3))
        self.double()

    def stored_sizes(self) -> dict[str, Any]:
        return {"dim": self.dim, "width": self.width}

    def scale_to(self, typical: np.ndarray) -> None:
        extension, rate = typical[:2]
        self.scale.copy_(torch.tensor([extension, rate, rate**2 / extension]))

    def rollout(self, graph: TorchGraph, inputs: Tensor, steps: Tensor, substeps: Tensor, solver: str) -> Tensor:
        """[samples, u/v/a, dofs] from rest, with `a` from the observation network."""
        directions = graph.members.rest_direction

        def apply(network: GraphNet, u: Tensor, v: Tensor, encoded: Tensor) -> Tensor:
            x = torch.cat([graph.at_nodes(u) / self.scale[0], graph.at_nodes(v) / self.scale[1], encoded], -1)
            return self.scale[2] * network(graph.edge_index, x, directions)[graph.free].flatten()

        drive = (
            torch.func.vmap(graph.over_mass)((graph.forces @ inputs.T).movedim(2, 0)) - inputs @ graph.ground.T
        ) / self.scale[2]
        encoded = torch.stack([self.input_net(graph.edge_index, graph.at_nodes(row), directions) for row in drive])
        rest = drive.new_zeros(2, drive.shape[1])

        def evolve(u: Tensor, v: Tensor, now: Tensor, past: object) -> tuple[Tensor, None]:
            return apply(self.evolution_net, u, v, now), None

        motion = integrate(evolve, rest, encoded, steps, substeps, solver)
        observed = torch.stack([apply(self.observation_net, u, v, row) for (u, v, _), row in zip(motion, encoded)])
        return torch.cat([motion[:, :2], observed[:, None]], 1)
