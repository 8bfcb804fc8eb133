"""The paper's network: value, slopes, and the gradient of its weights."""

from typing import NamedTuple

import numpy as np

from piggo.core.compiling.bundle import Bundle, Integers, Matrix, Vector
from piggo.core.compiling.jit import inlined, part
from piggo.model.constants import LEAK
from piggo.model.kernels.members import AXIAL, Messages

WEIGHT_RANKS = (2, 2, 2, 2, 2, 2, 1, 1, 1)


class Network(Bundle):
    """The weights, with feature scales and everything that is constant in time folded in. Empty for any other law."""

    input_node: Integers  # [inputs]; -1 for ground motion
    input_direction: Integers
    node_base: Matrix  # [nodes, width]: the node encoder before its activation, with no force
    node_force: Matrix  # [dim, width]
    edge_base: Matrix  # [messages, width]: likewise for the edge encoder
    edge_motion: Matrix  # [5, width]: by extension, rate and direction
    from_nodes: Matrix  # [width, 2 width]: the message layer, from the source and from the target
    from_edge: Matrix  # [width, width]
    bias: Vector  # [width]
    readout: Vector  # [width]
    readout_bias: Vector  # [1]


class Activations(NamedTuple):
    node: np.ndarray
    motion: np.ndarray
    edge: np.ndarray
    hidden: np.ndarray
    by_hidden: np.ndarray  # the output's derivative by the message layer, before its activation
    by_edge: np.ndarray  # likewise for the edge encoder


@inlined
def _activate(x: float) -> float:
    return max(x, LEAK * x)


@inlined
def _activation_slope(activated: float) -> float:
    return 1.0 if activated > 0.0 else LEAK


@part
def respond(net: Network, members: Messages, inputs: np.ndarray, with_slopes: bool) -> Activations:
    count, width = net.edge_base.shape
    edge_base = net.edge_base
    bias = net.bias
    readout = net.readout
    node = net.node_base.copy()
    for i in range(len(inputs)):
        if net.input_node[i] >= 0:
            for h in range(width):
                node[net.input_node[i], h] += inputs[i] * net.node_force[net.input_direction[i], h]
    flat = node.ravel()
    for i in range(flat.size):
        flat[i] = _activate(flat[i])
    ends = node @ net.from_nodes
    motion = np.empty((count, 5))
    for m in range(count):
        motion[m, 0] = members.local[m, 0]
        motion[m, 1] = members.local[m, 1]
        for i in range(3):
            motion[m, 2 + i] = members.direction[m, i]
    edge = motion @ net.edge_motion
    flat = edge.ravel()
    base = edge_base.ravel()
    for i in range(flat.size):
        flat[i] = _activate(flat[i] + base[i])
    hidden = edge @ net.from_edge
    by_hidden = np.empty((count if with_slopes else 0, width))
    for m in range(count):
        source = members.source[m]
        target = members.target[m]
        total = net.readout_bias[0]
        for h in range(width):
            unit = _activate(hidden[m, h] + bias[h] + ends[source, h] + ends[target, np.uint32(width + h)])
            hidden[m, h] = unit
            total += unit * readout[h]
        members.response[m, AXIAL] = total
    by_edge = by_hidden
    if with_slopes:
        for m in range(count):
            for h in range(width):
                by_hidden[m, h] = readout[h] * _activation_slope(hidden[m, h])
        by_edge = by_hidden @ net.from_edge.T
        chained = by_edge.ravel()
        for i in range(chained.size):
            chained[i] *= _activation_slope(flat[i])
        by_motion = by_edge @ net.edge_motion.T
        for m in range(count):
            for i in range(5):
                members.slope[m, AXIAL, i] = by_motion[m, i]
    return Activations(node, motion, edge, hidden, by_hidden, by_edge)


@part
def _add(total: np.ndarray, term: np.ndarray) -> None:
    flat_total = total.ravel()
    flat_term = term.ravel()
    for i in range(flat_total.size):
        flat_total[i] += flat_term[i]


@part
def accumulate_gradient(
    net: Network, members: Messages, seen: Activations, inputs: np.ndarray, cotangent: np.ndarray, gradient: Network
) -> None:
    """Add to `gradient`, given the `cotangent` [messages, outputs] of the law's value. Overwrites `seen`."""
    node, motion, edge, hidden, by_hidden, by_edge = seen
    count, width = hidden.shape
    by_ends = np.zeros((len(node), 2 * width))
    weight = cotangent[:, 0].copy()
    for m in range(count):
        source = members.source[m]
        target = members.target[m]
        w = weight[m]
        for h in range(width):
            by_hidden[m, h] *= w
        for h in range(width):
            by_edge[m, h] *= w
        for h in range(width):
            by_ends[source, h] += by_hidden[m, h]
        for h in range(width):
            by_ends[target, np.uint32(width + h)] += by_hidden[m, h]
    gradient.readout_bias[0] += weight.sum()
    _add(gradient.readout, weight @ hidden)
    _add(gradient.edge_base, by_edge)
    _add(gradient.edge_motion, motion.T @ by_edge)
    _add(gradient.from_edge, edge.T @ by_hidden)
    _add(gradient.from_nodes, node.T @ by_ends)
    by_node = by_ends @ net.from_nodes.T
    for i in range(len(node)):
        for h in range(width):
            gradient.bias[h] += by_ends[i, h]
            by_node[i, h] *= _activation_slope(node[i, h])
    _add(gradient.node_base, by_node)
    for i in range(len(inputs)):
        if net.input_node[i] >= 0:
            for h in range(width):
                gradient.node_force[net.input_direction[i], h] += inputs[i] * by_node[net.input_node[i], h]
