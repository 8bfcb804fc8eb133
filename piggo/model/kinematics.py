"""Corotational kinematics (the paper's appendix A), in one, two or three dimensions."""

from typing import NamedTuple

import torch
from torch import Tensor

from piggo.core.structure import Structure
from piggo.model.constants import TURN_GUARD


class Deformation(NamedTuple):
    """One row a message."""

    extension: Tensor  # m
    rate: Tensor  # m/s
    turn: Tensor  # rad from the rest direction: zero in 1-D, anticlockwise in 2-D, never negative in 3-D
    direction: Tensor  # [messages, dim], from source to target
    turn_gradient: Tensor  # [messages, dim], 1/m: d turn / d target's position


def deform(displacement: Tensor, velocity: Tensor, rest_direction: Tensor, rest_length: Tensor) -> Deformation:
    """`displacement` and `velocity` are the target's, relative to the source: [..., messages, dim]."""
    along = (displacement * rest_direction).sum(-1)
    dim = rest_direction.shape[-1]
    if dim == 1:  # a chain or a shear building: members keep their direction however far they move
        rate = (velocity * rest_direction).sum(-1)
        direction = rest_direction.expand_as(displacement)
        return Deformation(along, rate, torch.zeros_like(along), direction, torch.zeros_like(displacement))
    chord = rest_direction * rest_length[:, None] + displacement
    length = chord.norm(dim=-1)
    direction = chord / length[..., None]
    # Equal to length - rest_length, without the cancellation that would swamp micrometre motion.
    extension = (2 * rest_length * along + displacement.square().sum(-1)) / (length + rest_length)
    if dim == 2:
        sideways = torch.stack([-rest_direction[:, 1], rest_direction[:, 0]], -1)
        across = (displacement * sideways).sum(-1)
    else:
        offset = displacement - along[..., None] * rest_direction
        across = (offset.square().sum(-1) + (TURN_GUARD * rest_length) ** 2).sqrt()
        sideways = offset / across[..., None]
    forward = rest_length + along
    turn_gradient = (sideways * forward[..., None] - rest_direction * across[..., None]) / length[..., None] ** 2
    return Deformation(
        extension, (velocity * direction).sum(-1), torch.atan2(across, forward), direction, turn_gradient
    )


def small_deformation(extension: Tensor, rate: Tensor, rest_direction: Tensor) -> Deformation:
    """Return that of members which do not turn, from their extension and rate [..., messages]."""
    direction = rest_direction.expand(*extension.shape, -1)
    return Deformation(extension, rate, torch.zeros_like(extension), direction, torch.zeros_like(direction))


def edge_deformation(structure: Structure, u: Tensor, v: Tensor) -> Deformation:
    """Return the deformation: from [samples, dofs] to [samples, edges], each edge seen from its first node."""
    motion = u.new_zeros(2, len(u), *structure.position.shape)
    motion[:, :, structure.free_nodes] = torch.stack([u, v]).reshape(2, len(u), -1, structure.dim)
    moved, moving = motion[:, :, structure.edges[:, 1]] - motion[:, :, structure.edges[:, 0]]
    return deform(
        moved, moving, u.new_tensor(structure.span / structure.length[:, None]), u.new_tensor(structure.length)
    )
