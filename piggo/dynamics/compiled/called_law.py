"""A user's law inside the compiled loop, which calls back to torch for the law's values and slopes alone."""

import numpy as np
import torch
from torch import Tensor

from piggo.core.structure import Structure
from piggo.dynamics.bound_law import BoundLaw
from piggo.dynamics.compiled.members import AXIAL, EXTENSION, MOMENT, RATE, TURN, Members
from piggo.dynamics.graph import Graph, build_graph
from piggo.dynamics.kinematics import Deformation
from piggo.dynamics.laws import EdgeLaw

PROBED_STRAINS = 1e-6, 1e-4, 1e-2, 0.3


def _slopes(response: Tensor, leaves: Deformation | list[Tensor], weights: Tensor) -> tuple[Tensor | None, ...]:
    if not response.requires_grad:
        return (None,) * len(leaves)
    return torch.autograd.grad(response, leaves, weights, retain_graph=True, allow_unused=True)


def _probes(bound: BoundLaw) -> list[tuple[Deformation, Tensor]]:
    """Random deformations of very different sizes, and the law's response to each."""
    rng, found = np.random.default_rng(0), []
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


class CalledLaw:
    """Fills in the response and the slopes of `members`, from the deformation that a kernel has left there."""

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __init__(self, law: EdgeLaw, structure: Structure, graph: Graph, members: Members, inputs: np.ndarray) -> None:
        self.bound, self.members, self.inputs = BoundLaw(law, structure, graph), members, inputs
        self.ends, self.turn_gradient = self.bound.constant_ends(), np.zeros((len(graph.edge), members.dim))
        # These share the kernel's memory, so a call copies nothing in.
        arrays = *members.local.T, members.direction[:, : members.dim]
        self.leaves = [torch.from_numpy(array).requires_grad_() for array in arrays]
        self.deformation = Deformation(*self.leaves, torch.from_numpy(self.turn_gradient))  # type: ignore[call-arg]
        self.picks = [pick.expand(len(graph.edge), 2).contiguous() for pick in torch.eye(2, dtype=torch.float64)]
        self.has_moment = any(response[:, MOMENT].any() for _, response in _probes(self.bound))
        self.linearised_at = b""

    def _differentiate(self, response: Tensor, output: int) -> None:
        members, slope = self.members, self.members.slope[:, output]
        *by_local, by_direction = _slopes(response, self.leaves, self.picks[output])
        for index in (EXTENSION, RATE):
            if (by_input := by_local[index]) is not None:
                slope[:, index] = by_input.numpy()
        if (by_turn := by_local[TURN]) is not None:
            slope[:, TURN:] = by_turn.numpy()[:, None] * members.tangent
        if by_direction is not None:  # a unit vector changes only across itself
            found, direction = by_direction.numpy(), members.direction[:, : members.dim]
            slope[:, TURN : TURN + members.dim] += found - np.sum(found * direction, 1, keepdims=True) * direction

    def __call__(self, linearise: int) -> None:
        members = self.members
        here = members.local.tobytes() + members.direction.tobytes() + (b"" if self.ends else self.inputs.tobytes())
        if here == self.linearised_at:  # a step starts where the last sample's outputs were found
            return
        self.linearised_at = b""
        np.multiply(members.tangent[:, : members.dim], members.inverse_length[:, None], out=self.turn_gradient)
        with torch.inference_mode(False), torch.set_grad_enabled(bool(linearise)):
            response = self.bound(self.deformation, self.ends or self.bound.ends(torch.from_numpy(self.inputs)))
        members.response[:] = response.detach().numpy()
        if linearise:
            members.slope.fill(0.0)
            self._differentiate(response, AXIAL)
            if members.dim > 1 and (self.has_moment or members.response[:, MOMENT].any()):
                self._differentiate(response, MOMENT)
            self.linearised_at = here
