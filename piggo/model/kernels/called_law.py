"""A user's law inside the compiled loop, which calls back to torch for the law's values and slopes alone."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from piggo.core.structure import Structure
from piggo.model.graph import Graph, build_graph
from piggo.model.kernels.members import EXTENSION, MOMENT, RATE, TURN, Messages
from piggo.model.kinematics import Deformation
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.bound import BoundLaw

Function = Callable[..., Sequence[Tensor | None]]


def _has_fixed_shapes(node: Any) -> bool:
    if node.target is torch.ops.aten.index.Tensor:  # only a mask makes its shape depend on the data
        return all(index is None or index.meta["val"].dtype != torch.bool for index in node.args[1])
    return torch.Tag.dynamic_output_shape not in getattr(node.target, "tags", ())


def traced(function: Function, arguments: Sequence[Tensor]) -> Function | None:
    """Return the function as a flat list of its operations, which for small tensors is far quicker.

    For arguments of these shapes; it may use autograd within. None if what it does depends on their values.
    """
    from torch.fx.experimental.proxy_tensor import make_fx  # slow to import

    try:
        module = make_fx(function)(*arguments)
        if not all(map(_has_fixed_shapes, module.graph.nodes)):
            return None
    except Exception:  # it has no one error for what it cannot follow
        return None
    for node in module.graph.nodes:
        if node.target is torch.ops.aten.detach.default:
            node.replace_all_uses_with(node.args[0])
    module.graph.eliminate_dead_code()
    module.recompile()
    return torch.inference_mode()(module.forward)


PROBED_STRAINS = 1e-6, 1e-4, 1e-2, 0.3
CALLS_BEFORE_TRACING = 20


def _slopes(response: Tensor, leaves: Sequence[Tensor], weights: Tensor) -> tuple[Tensor | None, ...]:
    if not response.requires_grad:
        return (None,) * len(leaves)
    return torch.autograd.grad(response, leaves, weights, retain_graph=True, allow_unused=True)


def _probes(bound: BoundLaw) -> list[tuple[Deformation, Tensor]]:
    """Random deformations of very different sizes, and the law's response to each."""
    rng = np.random.default_rng(0)
    found = []
    for strain in PROBED_STRAINS:
        motion = strain * bound.graph.rest_length.min() * rng.standard_normal(2 * bound.n_dofs)
        leaves = Deformation(*(own.clone().requires_grad_() for own in bound.deform(motion)))
        found.append((leaves, bound(leaves, bound.ends(bound.forces.new_ones(bound.forces.shape[2])))))
    return found


@torch.inference_mode(False)
@torch.enable_grad()
def acts_edge_by_edge(law: EdgeLaw, structure: Structure) -> bool:
    """Whether each message depends on no deformation but its own: its extension, rate, turn and direction.

    Then a factor on one message's response is the same factor on that message's slopes, and on no other's.
    """
    bound = BoundLaw(law, structure, build_graph(structure))
    factors = torch.from_numpy(np.random.default_rng(0).uniform(1, 2, len(bound.applies)))
    for leaves, response in _probes(bound):
        ones = torch.ones_like(response)
        plain, weighted = (_slopes(response, leaves, weights) for weights in (ones, factors[:, None] * ones))
        if plain[-1] is not None:  # the turn's gradient, which the kernels do not differentiate
            return False
        for one, other in zip(plain, weighted):
            if one is not None and other is not None:
                miss = (other - factors.view(-1, *(1,) * (one.dim() - 1)) * one).nan_to_num()
                if miss.abs().max() > 1e-9 * one.nan_to_num().abs().max():
                    return False
    return True


@torch.no_grad()
def is_symmetric(law: EdgeLaw, structure: Structure) -> bool:
    """Whether a member's two messages are the same, so that one will do. They are if the law can do without all that
    tells its ends apart, and gives the same with either set of messages."""
    both, one = (BoundLaw(law, structure, build_graph(structure, mutual)) for mutual in (False, True))
    if "edge_index" in one.further or type(law).encode_nodes is not EdgeLaw.encode_nodes:
        return False
    motion = 1e-2 * one.graph.rest_length.min() * np.sin(np.arange(2 * one.n_dofs))
    absent = cast(Tensor, None)
    one.members, inputs = one.members._replace(rest_direction=absent), one.forces.new_zeros(one.forces.shape[2])
    shown = both.deform(motion)
    place = np.unique(both.graph.edge, return_index=True, return_inverse=True)
    try:
        response = one(Deformation(*(own[place[1]] for own in shown[:3]), absent, absent), one.ends(inputs))  # type: ignore[call-arg]
    except Exception:
        return False
    return torch.allclose(response[place[2]], both(shown, both.ends(inputs)), rtol=1e-9, atol=0.0)


class CalledLaw:
    """Fills in the response and the slopes of `members`, from the deformation that a kernel has left there."""

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __init__(self, law: EdgeLaw, structure: Structure, graph: Graph, members: Messages, inputs: np.ndarray) -> None:
        self.bound = BoundLaw(law, structure, graph)
        self.members = members
        self.inputs = inputs
        self.ends = self.bound.constant_ends()
        self.turn_gradient = np.zeros((len(graph.edge), members.dim))
        # These share the kernel's memory, so a call copies nothing in.
        leaves = [
            torch.from_numpy(own).requires_grad_() for own in (*members.local.T, members.direction[:, : members.dim])
        ]
        self.arguments = [*leaves, torch.from_numpy(self.turn_gradient), torch.from_numpy(inputs)]
        self.picks = [pick.expand(len(graph.edge), 2).contiguous() for pick in torch.eye(2, dtype=torch.float64)]
        self.has_moment = members.dim > 1 and any(response[:, MOMENT].any() for _, response in _probes(self.bound))
        self.linearised_at = b""
        self.calls = 0
        self.linearise = cast(Function, self._linearise)

    def _respond(self, *arguments: Tensor) -> Tensor:
        return self.bound(Deformation(*arguments[:-1]), self.ends or self.bound.ends(arguments[-1]))

    @torch.inference_mode(False)
    @torch.enable_grad()
    def _linearise(self, *arguments: Tensor) -> list[Tensor | None]:
        """The response; then each output's slopes by the extension, the rate, the turn and the direction."""
        response = self._respond(*arguments)
        picks = self.picks[: 1 + self.has_moment]
        return [response.detach(), *(slope for pick in picks for slope in _slopes(response, arguments[:4], pick))]

    def _store_slopes(self, output: int, slopes: list[np.ndarray | None]) -> None:
        members = self.members
        slope = self.members.slope[:, output]
        *_, by_turn, by_direction = slopes
        for index in (EXTENSION, RATE):
            if slopes[index] is not None:
                slope[:, index] = slopes[index]
        slope[:, TURN:] = 0.0 if by_turn is None else by_turn[:, None] * members.tangent
        if by_direction is not None:  # a unit vector changes only across itself
            direction = members.direction[:, : members.dim]
            along = np.sum(by_direction * direction, 1, keepdims=True)
            slope[:, TURN : TURN + members.dim] += by_direction - along * direction

    def __call__(self, with_slopes: int) -> None:
        members = self.members
        here = members.local.tobytes() + members.direction.tobytes() + (b"" if self.ends else self.inputs.tobytes())
        if here == self.linearised_at:  # a step starts where the last sample's outputs were found
            return
        self.linearised_at = b""
        np.multiply(members.tangent[:, : members.dim], members.inverse_length[:, None], out=self.turn_gradient)
        if not with_slopes:
            with torch.no_grad():
                members.response[:] = self._respond(*self.arguments).numpy()
            return
        self.calls += 1
        if self.calls == CALLS_BEFORE_TRACING:
            with torch.inference_mode(False):
                self.linearise = traced(self._linearise, self.arguments) or self._linearise
        members.response[:], *slopes = (own if own is None else own.numpy() for own in self.linearise(*self.arguments))
        if members.dim > 1 and not self.has_moment and members.response[:, MOMENT].any():  # the probes missed it
            self.has_moment, self.calls, self.linearise = True, 0, self._linearise
            return self(with_slopes)
        members.slope.fill(0.0)
        for output in range(1 + self.has_moment):
            self._store_slopes(output, slopes[4 * output : 4 * output + 4])
        self.linearised_at = here
