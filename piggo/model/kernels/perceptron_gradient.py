"""The gradient of a loss by the neural law's weights, from its cotangents at many evaluations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import torch
from torch import Tensor

from piggo.core.compiling.bundle import Bundle, Matrix, Stack, Vector
from piggo.core.compiling.dense import add
from piggo.core.compiling.jit import kernel, part
from piggo.core.structure import Structure
from piggo.model.graph import Graph
from piggo.model.kernels.members import MOMENT, Messages, deform, response_cotangent
from piggo.model.kernels.perceptron import Perceptron, add_side
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.bound import BoundLaw

if TYPE_CHECKING:
    from piggo.model.laws.neural import NeuralLaw


class PerceptronCotangents(Bundle):
    """The cotangents of `Perceptron`'s arrays."""

    first: Stack
    hidden: Stack
    bias: Stack
    at_rest: Matrix
    readout: Vector


@part
def _pull_back_units(net: Perceptron, output: int, weights: np.ndarray, by: PerceptronCotangents) -> None:
    """After `add_side`, where `weights` [messages] is the cotangent of what is read out. It overwrites `units`."""
    depth, width, messages = net.units.shape
    outputs, count = net.features.shape[:2]
    for unit in range(width):
        for m in range(messages):
            net.units[depth - 1, unit, m] = weights[m] * net.readouts[1, (net.law[m] * outputs + output) * count + unit]
        by.at_rest[output, unit] -= net.units[depth - 1, unit].sum()
    for layer in range(depth - 1, -1, -1):
        by_units = net.units[layer]
        index = output * (depth - 1) + layer - 1
        for unit in range(width):
            total = 0.0
            for m in range(messages):
                by_units[unit, m] *= net.unit_slopes[layer, unit, m]
                total += by_units[unit, m]
            by.bias[output, layer, unit] += total
        if layer:
            add(by.hidden[index].ravel(), 1.0, (by_units @ net.units[layer - 1].T).ravel())
            np.dot(net.hidden[index].T, by_units, net.units[layer - 1])
    add(by.first[output].ravel(), 1.0, (net.units[0] @ net.inputs.T).ravel())


@kernel
def _accumulate(
    net: Perceptron, members: Messages, motion: np.ndarray, by_values: np.ndarray, by: PerceptronCotangents
) -> None:
    outputs, count, messages = net.features.shape
    sides = 2 if members.dim == 3 else 1
    by_response = np.empty((messages, 2))
    weights = np.empty(messages)
    for row in range(len(motion)):
        deform(members, motion[row], True)
        response_cotangent(members, by_values[row], by_response)
        net.features.fill(0.0)
        for output in range(outputs):
            for mirrored in range(sides):
                share = (-1.0 if mirrored and output == MOMENT else 1.0) / sides
                add_side(net, members, output, 1.0 - 2 * mirrored, share, False)
                for m in range(messages):
                    weights[m] = share * net.gain[output, m] * by_response[m, output]
                _pull_back_units(net, output, weights, by)
            for m in range(messages):
                first = (net.law[m] * outputs + output) * count
                weight = net.gain[output, m] * by_response[m, output]
                for feature in range(count):
                    by.readout[first + feature] += weight * net.features[output, feature, m]


class BoundPerceptron(BoundLaw):
    """The neural law, with its gradient from a kernel.

    For so small a network, torch would spend most of its time on overhead.
    """

    def __init__(self, law: EdgeLaw, structure: Structure, graph: Graph) -> None:
        super().__init__(law, structure, graph)
        self.laws = law.law_of_edges(structure)[graph.edge]

    @torch.enable_grad()
    def gradient(
        self, parameters: Sequence[Tensor], motion: np.ndarray, inputs: np.ndarray, by_values: np.ndarray
    ) -> list[Tensor]:
        tensors = cast("NeuralLaw", self.law).kernel_tensors()
        arrays = {name: tensor.detach().numpy() for name, tensor in tensors.items()}
        by = PerceptronCotangents(*(np.zeros(arrays[name].shape) for name in PerceptronCotangents._words))
        net = Perceptron.of(arrays, np.zeros(0), self.laws, self.graph.stiffness)
        rows = np.ascontiguousarray(motion), np.ascontiguousarray(by_values.reshape(len(motion), -1))
        _accumulate(net, Messages.of(self.graph), *rows, by)
        terms = [(tensors[name] * torch.from_numpy(getattr(by, name))).sum() for name in PerceptronCotangents._words]
        return list(torch.autograd.grad(torch.stack(terms).sum(), parameters, materialize_grads=True))
