"""The two graph convolutions: each sums, at every node, the restoring forces of its members."""

from torch import Tensor
from torch_geometric.nn import MessagePassing

from piggo.dynamics.kinematics import Deformation
from piggo.dynamics.laws import EdgeLaw, Members, graph_argument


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
