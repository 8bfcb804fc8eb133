"""What an edge law is, and the piecewise-polynomial laws that the compiled engine knows."""

import functools
import inspect
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from piggo.model.kinematics import Deformation


class Members(NamedTuple):
    """Nominal properties, one row a message."""

    stiffness: Tensor
    damping: Tensor
    rest_length: Tensor
    rest_direction: Tensor


class EdgeLaw(nn.Module):
    """The part of a member's force that the nominal spring and dashpot leave out.

    Subclass it to write a law in torch. A law with internal states sets `memory_size`,
    defines `remember`, and takes the states as a fifth argument of `forward`, named `memory`. They start at zero.

    If `forward` or `encode_nodes` has an argument named `edge_index`, it is given PyG's: [2, messages].
    """

    memory_size: int = 0  # states in each member

    def remember(
        self, memory: Tensor, before: Deformation, after: Deformation, members: Members, elapsed: Tensor | float
    ) -> Tensor:
        """Return the states [messages, memory_size] after going from `before` to `after` in `elapsed` seconds."""
        raise NotImplementedError(f"{type(self).__name__} has a memory_size, so it must define `remember`.")

    def negative_log_prior(self) -> Tensor | float:
        """Return a penalty in nats, which training adds to the loss of all the samples together."""
        return 0.0

    def encode_nodes(self, position: Tensor, force: Tensor, mass: Tensor) -> Tensor:
        """Return [nodes, features], which `forward` gets for both ends of a member. A local law needs none."""
        return position[:, :0]

    def forward(self, deformation: Deformation, members: Members, source: Tensor, target: Tensor) -> Tensor:
        """Return [messages, 2]: the axial force (N, positive in tension) and the moment (N m, against the turn)."""
        raise NotImplementedError


@functools.cache
def _takes_graph(method: Callable) -> bool:
    return "edge_index" in inspect.signature(method).parameters


def graph_argument(method: Callable, edge_index: Tensor) -> dict[str, Tensor]:
    """The keyword for a law's method, if it asks for it."""
    return {"edge_index": edge_index} if _takes_graph(getattr(method, "__func__", method)) else {}


class PiecewiseLaw(EdgeLaw):
    """Stiffness times a sum of piecewise polynomials: one of each input, for each output."""

    breaks: Tensor  # [inputs, pieces - 1], ascending
    table: Tensor

    def __init__(self, breaks: Tensor, table: Tensor | None = None) -> None:
        super().__init__()
        self.register_buffer("breaks", breaks.double().contiguous())
        if table is not None:
            self.register_buffer("table", table.double())

    def coefficients(self) -> Tensor:
        """[inputs, pieces, outputs, powers], for unit stiffness."""
        return self.table

    def branches(self, inputs: Tensor) -> Tensor:
        """[inputs, points] -> [inputs, points, outputs]: what each input adds, for unit stiffness."""
        piece = (inputs[..., None] >= self.breaks[:, None]).sum(-1)
        terms = self.coefficients()[torch.arange(len(inputs), device=inputs.device)[:, None], piece]
        x = inputs[..., None]
        return terms[..., 0] + x * (terms[..., 1] + x * (terms[..., 2] + x * terms[..., 3]))

    def forward(self, deformation: Deformation, members: Members, source: Tensor, target: Tensor) -> Tensor:
        return members.stiffness[:, None] * self.branches(torch.stack(deformation[:3])).sum(0)
