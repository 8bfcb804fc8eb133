"""The neural law: its value, its slopes, and its changes by the modes. `model/laws/neural.py` is the definition."""

from collections.abc import Mapping

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Indices, Matrix, Stack, Vector
from piggo.core.compiling.jit import kernel, part
from piggo.core.compiling.lanes import LANES, padded, padded_zeros
from piggo.model.kernels.members import AXIAL, MOMENT, TURN, Messages, store_modes

_EMPTY = {"first": (0, 0, 3), "hidden": (0, 0, 0), "bias": (0, 0, 0), "at_rest": (0, 0), "readout": 0, "gain": (1, 0)}
NO_PERCEPTRON = {name: np.zeros(shape) for name, shape in _EMPTY.items()} | {"typical": np.ones(3), "reach": np.ones(3)}


class Perceptron(Bundle):
    """The neural law's weights, and room for its evaluation.

    With no such law there are no outputs. Messages are the last axis, so that loops over them vectorise.
    """

    first: Stack  # [outputs, width, 3]
    hidden: Stack  # [outputs x (depth - 1), width, width], to a layer from the one before
    bias: Stack  # [outputs, depth, width]
    at_rest: Matrix  # [outputs, width]: the last layer's units
    readouts: Matrix  # [2, laws x outputs x features]: the law's own, and the one in use, with the modes' amounts
    amounts: Vector  # [law modes]
    modes: Matrix  # [laws x outputs x features, law modes]
    law: Indices  # [messages]
    typical: Matrix  # [3, messages]
    reach: Matrix  # likewise, over `typical`
    gain: Matrix  # [outputs, messages]: with the nominal stiffness; zero where no law applies
    features: Stack  # [outputs, features, messages], at the last evaluation
    units: Stack  # [depth, width, messages]; this and the rest are room to work
    unit_slopes: Stack
    inputs: Matrix  # [3, messages]

    @classmethod
    def of(
        cls, arrays: Mapping[str, np.ndarray], modes: np.ndarray, laws: np.ndarray, stiffness: np.ndarray
    ) -> "Perceptron":
        """Build it from `NeuralLaw.kernel_tensors`. `laws` says which each message follows, or -1."""
        outputs, depth, width = arrays["bias"].shape
        readout = arrays["readout"]
        own = np.maximum(laws, 0)
        own = own * bool(outputs)
        by_mode = padded_zeros(readout.size, len(modes))
        by_mode[:, : len(modes)] = modes.reshape(len(modes), readout.size).T
        typical, reach = (arrays[name].reshape(-1, 3)[own].T for name in ("typical", "reach"))
        weights = arrays["first"], arrays["hidden"], arrays["bias"], arrays["at_rest"], [readout] * 2
        scales = typical, reach / typical, arrays["gain"][own].T * stiffness * (laws >= 0)
        room = (outputs, readout.size // max(1, arrays["gain"].size)), (depth, width), (depth, width), (3,)
        fields = (
            *(np.array(array, float, order="C") for array in weights),
            np.zeros(len(modes)),
            by_mode,
            own.astype(np.uint32),
            *(np.array(array, float, order="C") for array in scales),
            *(np.zeros((*shape, len(laws))) for shape in room),
        )
        return cls(*fields)


@part
def take_amounts(net: Perceptron, state: np.ndarray, first: int) -> None:
    for entry in range(net.readouts.shape[1] if len(net.amounts) else 0):
        total = net.readouts[0, entry]
        for mode in range(len(net.amounts)):
            total += net.modes[entry, mode] * state[first + mode]
        net.readouts[1, entry] = total


@part
def _forward(net: Perceptron, output: int) -> None:
    depth, width, messages = net.units.shape
    for layer in range(depth):
        units = net.units[layer]
        slopes = net.unit_slopes[layer]
        if layer:
            np.dot(net.hidden[output * (depth - 1) + layer - 1], net.units[layer - 1], units)
        else:
            np.dot(net.first[output], net.inputs, units)
        for unit in range(width):
            bias = net.bias[output, layer, unit]
            for m in range(messages):
                x = units[unit, m] + bias
                root = np.sqrt(x * x + 1)
                units[unit, m] = (x + root) / 2
                slopes[unit, m] = (x + root) / (2 * root)


@part
def _backward(net: Perceptron, output: int) -> np.ndarray:
    """[3, messages]: the slopes, by the inputs, of what is read out of the units. It overwrites `units`."""
    depth, width, messages = net.units.shape
    outputs, count = net.features.shape[:2]
    for m in range(messages):
        first = (net.law[m] * outputs + output) * count
        for unit in range(width):
            net.units[depth - 1, unit, m] = net.readouts[1, first + unit]
    for layer in range(depth - 1, -1, -1):
        by_units = net.units[layer].ravel()
        slopes = net.unit_slopes[layer].ravel()
        for i in range(len(slopes)):
            by_units[i] *= slopes[i]
        if layer:
            np.dot(net.hidden[output * (depth - 1) + layer - 1].T, net.units[layer], net.units[layer - 1])
    return net.first[output].T @ net.units[0]


@part
def add_side(net: Perceptron, members: Messages, output: int, side: float, share: float, linearise: bool) -> None:
    """Add this `share` of the features, and of their slopes, with the turn times `side`."""
    depth, width, messages = net.units.shape
    features = net.features[output]
    inputs = net.inputs
    for index in range(3):
        for m in range(messages):
            x = members.local[m, index] / net.typical[index, m] * (side if index == TURN else 1.0)
            inputs[index, m] = x
            features[width + index, m] += share * x
            features[width + 3 + index, m] += share * (x - min(max(x, -net.reach[index, m]), net.reach[index, m]))
    _forward(net, output)
    for unit in range(width):
        for m in range(messages):
            features[unit, m] += share * (net.units[depth - 1, unit, m] - net.at_rest[output, unit])
    if not linearise:
        return
    by_inputs = _backward(net, output)
    for m in range(messages):
        direct = (net.law[m] * len(net.gain) + output) * len(features) + width
        for index in range(3):
            slope = by_inputs[index, m] + net.readouts[1, direct + index]
            slope += net.readouts[1, direct + 3 + index] * (abs(inputs[index, m]) > net.reach[index, m])
            slope *= share * net.gain[output, m] / net.typical[index, m]
            if index < TURN:
                members.slope[m, output, index] += slope
            for axis in range(3 if index == TURN else 0):
                members.slope[m, output, TURN + axis] += side * slope * members.tangent[m, axis]


@kernel
def respond(net: Perceptron, members: Messages, linearise: bool) -> None:
    outputs, count, messages = net.features.shape
    sides = 2 if members.dim == 3 else 1
    net.features.fill(0.0)
    members.slope.fill(0.0)
    for output in range(outputs):
        for mirrored in range(sides):
            sign = -1.0 if mirrored and output == MOMENT else 1.0
            add_side(net, members, output, 1.0 - 2 * mirrored, sign / sides, linearise)
        for m in range(messages):
            first = (net.law[m] * outputs + output) * count
            total = 0.0
            for feature in range(count):
                total += net.readouts[1, first + feature] * net.features[output, feature, m]
            members.response[m, output] = net.gain[output, m] * total


@part
def _mode_values(net: Perceptron, members: Messages, m: int, output: int, start: int) -> lanes.Lanes:
    outputs, count = net.features.shape[:2]
    first = (net.law[m] * outputs + output) * count
    total = lanes.zeros()
    for feature in range(count):
        total += net.features[output, feature, m] * lanes.load(net.modes, first + feature, start)
    return members.gate[m] * net.gain[output, m] * total


@kernel
def differentiate_by_modes(net: Perceptron, members: Messages) -> None:
    """Find the slopes by the law's modes, after `respond`."""
    for m in range(len(members.local)):
        for start in range(0, padded(len(net.amounts)), LANES):
            moment = _mode_values(net, members, m, MOMENT, start) if members.dim > 1 else lanes.zeros()
            store_modes(members, m, start, _mode_values(net, members, m, AXIAL, start), moment)
