"""The coordinates in which the paper's network is trained.

A few sensors on one small structure cannot tell a member's law from a force that depends on where the member lies or
which way it points. So each weight is written as a linear map of a free one, which shrinks the directions that would
not carry over to another structure. With gains above zero the maps are invertible: the network is the paper's, and
only its first weights, the optimiser's strides and the weight decay differ from one direction to another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from torch import Tensor, nn
from torch.nn.utils import parametrize

from piggo.core.structure import Structure
from piggo.inference.train.settings import TrainSettings
from piggo.model.graph import build_graph
from piggo.model.laws.paper import PaperLaw

GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # successive multiples cover the circle evenly
LEAST_TURN = 0.1  # of the typical strain: members that hardly turn must not have their turn magnified


class Symmetry(NamedTuple):
    """What a change of the motion does to a layer: its units trade places, and its inputs are mapped."""

    units: np.ndarray  # [outputs, outputs]
    inputs: np.ndarray  # [inputs, inputs]
    gain: float  # of the part of the weights that does not respect it


class _Weight(nn.Module):
    """From a free weight to the layer's. `features` maps the layer's inputs to those that the free weight sees."""

    units: Tensor
    inputs: Tensor
    features: Tensor
    frame: Tensor

    def __init__(self, symmetries: Sequence[Symmetry], features: np.ndarray) -> None:
        super().__init__()
        units, inputs, self.gains = zip(*symmetries)
        arrays = {"units": units, "inputs": inputs, "features": features, "frame": np.eye(len(features))}
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(np.array(array, float)), persistent=False)

    def forward(self, free: Tensor) -> Tensor:
        weight = free.reshape(len(free), -1)  # a bias is the weight of a constant input
        for units, inputs, gain in zip(self.units, self.inputs, self.gains):
            weight = (1 + gain) / 2 * weight + (1 - gain) / 2 * units @ weight @ inputs
        return (weight @ self.features @ self.frame).view_as(free)


class _RestOffset(nn.Module):
    """The readout's bias, as the members' mean force at rest. Accelerometers hardly see that, so it has to be held."""

    position: Tensor
    mass: Tensor
    ends: Tensor
    edge_features: Tensor

    def __init__(self, law: PaperLaw, structure: Structure, gain: float) -> None:
        super().__init__()
        self.laws, self.gain, graph = (law,), gain, build_graph(structure)  # in a tuple, or it would be a submodule
        still = np.zeros((len(graph.edge), 2))
        direction = graph.rest_direction
        for name, array in {
            "position": structure.position,
            "mass": structure.mass,
            "ends": np.stack([graph.source, graph.target]),
            "edge_features": np.column_stack([still, direction, direction, graph.stiffness, graph.damping]),
        }.items():
            self.register_buffer(name, torch.tensor(array), persistent=False)

    def forward(self, free: Tensor) -> Tensor:
        (law,) = self.laws
        source, target = law.encode_nodes(self.position, torch.zeros_like(self.position), self.mass)[self.ends]
        return self.gain * free - law.readout.weight @ law.hidden(self.edge_features, source, target).mean(0)


def _trade(width: int, bit: int) -> np.ndarray:
    """Units come in fours, one for each end and each sign of the motion. Any that are left over stay in place."""
    unit = np.arange(width)
    return np.eye(width)[np.where(unit < width - width % 4, unit ^ bit, unit)]


def frame_of(dim: int, epoch: int) -> np.ndarray:
    if dim == 3:
        return Rotation.random(rng=epoch).as_matrix()
    cosine = math.cos(GOLDEN_ANGLE * epoch)
    sine = math.sin(GOLDEN_ANGLE * epoch)
    return np.array([[cosine, -sine], [sine, cosine]]) if dim == 2 else np.eye(1)


class Conditioning:
    """Puts an untrained network into these coordinates, until `release`."""

    def __init__(self, law: PaperLaw, structure: Structure, typical: np.ndarray, settings: TrainSettings) -> None:
        """`typical` is the RMS extension, rate and turn."""
        self.law = law
        axes = np.eye(law.dim)
        context = settings.context_gain
        turn = max(typical[2], LEAST_TURN * typical[0] / np.median(structure.length))
        # The direction hardly leaves the rest direction, so their difference is what has to be of order one.
        directions = np.kron([[1 / turn, -1 / turn], [0, settings.direction_gain]], axes)
        edge = block_diag(1, settings.rate_gain, directions, context, context)
        ends = _trade(law.width, 1)
        signs = _trade(law.width, 2)
        one = np.eye(1)
        units = np.eye(law.width)
        # For each layer: its features, and what becomes of its inputs if the ends are swapped or the motion negated.
        layers = {
            law.node_encoder: (np.eye(2 * law.dim + 1), np.eye(2 * law.dim + 1), block_diag(axes, -axes, 1)),
            law.edge_encoder: (edge, block_diag(1, 1, -axes, -axes, 1, 1), block_diag(-1, -1, -axes, axes, 1, 1)),
            law.message: (
                np.kron(np.diag([context, context, 1]), units),
                block_diag(np.kron([[0, 1], [1, 0]], ends), ends),
                np.kron(np.eye(3), signs),
            ),
            law.readout: (units, ends, signs),
        }
        for layer, (features, swapped, negated) in layers.items():
            outputs = (one, -one) if layer is law.readout else (ends, signs)
            gains = settings.unequal_ends_gain, settings.even_gain
            tensors = [("weight", features, (swapped, negated)), ("bias", one, (one, one))]
            for name, seen, inputs in tensors[: 1 if layer is law.readout else 2]:
                getattr(layer, name).data *= settings.first_weights
                weight = _Weight([Symmetry(*parts) for parts in zip(outputs, inputs, gains)], seen)
                parametrize.register_parametrization(layer, name, weight)
        parametrize.register_parametrization(law.readout, "bias", _RestOffset(law, structure, context))

    def face(self, epoch: int | None) -> None:
        """Show the network the structure in this epoch's coordinate frame, or else in its own."""
        turned = np.eye(self.law.dim) if epoch is None else frame_of(self.law.dim, epoch)
        for layer, frame in (
            (self.law.node_encoder, block_diag(turned, turned, 1)),
            (self.law.edge_encoder, block_diag(1, 1, turned, turned, 1, 1)),
        ):
            weight = layer.get_submodule("parametrizations.weight.0")
            weight.frame = weight.get_buffer("frame").new_tensor(frame)

    def release(self) -> None:
        """Leave a plain network with the present weights."""
        self.face(None)
        self.law.conditioning = None
        for layer in self.law.children():
            for name in ("weight", "bias"):
                parametrize.remove_parametrizations(layer, name)
