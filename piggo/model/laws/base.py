"""What an edge law is, and the piecewise-polynomial laws that the compiled engine knows."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from piggo.core.structure import Structure
from piggo.model.backend import announce
from piggo.model.graph import Graph, build_graph
from piggo.model.kinematics import Deformation
from piggo.model.laws.protocol import Law, LawArrays


class Members(NamedTuple):
    """Nominal properties, one row a message."""

    stiffness: Tensor
    damping: Tensor
    rest_length: Tensor
    rest_direction: Tensor


class TorchLaw(nn.Module, Law):
    """A law that is a torch module."""

    def __init_subclass__(cls) -> None:
        """A subclass may have changed `forward`, so it has no kernel or stored kind that it does not state itself."""
        cls.has_kernel = vars(cls).get("has_kernel", False)
        cls.has_modal_kernel = vars(cls).get("has_modal_kernel", False)
        cls.stored_kind = vars(cls).get("stored_kind", "custom")

    @property
    def adds_force(self) -> bool:
        return True

    def as_module(self) -> Any:
        return self

    def stored_arrays(self) -> dict[str, np.ndarray]:
        return {name: tensor.cpu().numpy() for name, tensor in self.state_dict().items()}

    def why_not_compiled(self, structure: Structure, for_trials: bool = False) -> str:
        if any(tensor.device.type != "cpu" for tensor in (*self.parameters(), *self.buffers())):
            return "the model is not on the CPU"
        return "" if self.has_kernel else self._why_not_called(structure, for_trials)

    def _why_not_called(self, structure: Structure, for_trials: bool) -> str:
        return f"{type(self).__name__} is written in torch"


class EdgeLaw(TorchLaw):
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

    # The protocol. With no kernel of its own, a law is called from the compiled loop.

    def force_at_rest(self, structure: Structure) -> np.ndarray:
        return copy.deepcopy(self).cpu().bound_to(structure, build_graph(structure)).force_at_rest()

    def _why_not_called(self, structure: Structure, for_trials: bool) -> str:
        from piggo.model.kernels.called_law import acts_edge_by_edge

        name = type(self).__name__
        if self.has_uncertainty:  # the kernels cannot vary the weights of a subclass
            return f"{name} is written in torch"
        if self.memory_size:
            return f"{name} is written in torch, and has internal states"
        if not (structure.can_move.any() and (for_trials or acts_edge_by_edge(self, structure))):
            return f"{name} depends on more than each member's own extension, rate and direction"
        return ""

    def kernel_graph(self, structure: Structure) -> Graph:
        from piggo.model.kernels.called_law import is_symmetric

        return build_graph(structure, mutual=self.has_kernel or is_symmetric(self, structure))

    def kernel_arrays(self, structure: Structure, graph: Graph) -> LawArrays:
        from piggo.model.kernels.called_law import CalledLaw

        return LawArrays(called=functools.partial(CalledLaw, self, structure, graph))

    def bound_to(self, structure: Structure, graph: Graph) -> Any:
        from piggo.model.laws.bound import BoundLaw

        return BoundLaw(self, structure, graph)

    def changed_tensors(self, change: Tensor) -> dict[str, Tensor]:
        """Return the tensors of its state that a sum of its `uncertain_modes` changes, by name."""
        raise NotImplementedError


def mapped(function: Callable[..., Tensor], *batches: Any) -> Tensor:
    """Apply a function, in which a law acts, to each row of these tensors."""
    try:
        return torch.func.vmap(function)(*batches)
    except RuntimeError as error:  # it branches on its data, or uses an operation that torch cannot batch
        announce(f"The law is evaluated row by row, which is slow, since torch.vmap says: {str(error).splitlines()[0]}")
        return torch.stack([function(*row) for row in zip(*batches)])


@functools.cache
def _takes_graph(method: Callable) -> bool:
    return "edge_index" in inspect.signature(method).parameters


def graph_argument(method: Callable, edge_index: Tensor) -> dict[str, Tensor]:
    """The keyword for a law's method, if it asks for it."""
    return {"edge_index": edge_index} if _takes_graph(getattr(method, "__func__", method)) else {}


class PiecewiseLaw(EdgeLaw):
    """Stiffness times a sum of piecewise polynomials: one of each input, for each output."""

    has_kernel = has_modal_kernel = True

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

    def kernel_weights(self, structure: Structure, graph: Graph) -> list[Tensor]:
        return [self.coefficients()] if self.has_kernel else []

    def kernel_arrays(self, structure: Structure, graph: Graph) -> LawArrays:
        if not self.has_kernel:
            return super().kernel_arrays(structure, graph)
        return LawArrays(self.breaks.numpy(), self.coefficients().detach().numpy())

    def branches(self, inputs: Tensor) -> Tensor:
        """[inputs, points] -> [inputs, points, outputs]: what each input adds, for unit stiffness."""
        piece = (inputs[..., None] >= self.breaks[:, None]).sum(-1)
        terms = self.coefficients()[torch.arange(len(inputs), device=inputs.device)[:, None], piece]
        x = inputs[..., None]
        return terms[..., 0] + x * (terms[..., 1] + x * (terms[..., 2] + x * terms[..., 3]))

    def forward(self, deformation: Deformation, members: Members, source: Tensor, target: Tensor) -> Tensor:
        return members.stiffness[:, None] * self.branches(torch.stack(deformation[:3])).sum(0)
