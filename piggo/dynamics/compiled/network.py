"""The paper's network: value, slopes, and the gradient of its weights."""

from typing import NamedTuple

import numpy as np

from piggo.core.jit import kernel
from piggo.dynamics.compiled.members import LawResponse, Shape
from piggo.dynamics.graph import Graph
from piggo.dynamics.paper_law import LEAK


class Network(NamedTuple):
    """The weights, with feature scales and everything that is constant in time folded in."""

    node_base: np.ndarray  # [nodes, width]: the node encoder before its activation, with no force
    node_force: np.ndarray  # [dim, width]
    edge_base: np.ndarray  # [messages, width]: likewise for the edge encoder
    edge_motion: np.ndarray  # [5, width]: by extension, rate and direction
    from_nodes: np.ndarray  # [width, 2 width]: the message layer, from the source and from the target
    from_edge: np.ndarray  # [width, width]
    bias: np.ndarray  # [width]
    readout: np.ndarray  # [width]
    readout_bias: np.ndarray  # [1]


class Activations(NamedTuple):
    node: np.ndarray
    motion: np.ndarray
    edge: np.ndarray
    hidden: np.ndarray
    by_hidden: np.ndarray  # the output's derivative by the message layer, before its activation
    by_edge: np.ndarray  # likewise for the edge encoder


@kernel
def _activate(x: float) -> float:
    return max(x, LEAK * x)


@kernel
def _activation_slope(activated: float) -> float:
    return 1.0 if activated > 0.0 else LEAK


@kernel
def respond(
    net: Network, graph: Graph, shape: Shape, inputs: np.ndarray, with_slopes: bool
) -> tuple[LawResponse, Activations]:
    count, width = net.edge_base.shape
    edge_base, bias, readout = net.edge_base, net.bias, net.readout
    node = net.node_base.copy()
    for i in range(len(inputs)):
        if graph.input_node[i] >= 0:
            for h in range(width):
                node[graph.input_node[i], h] += inputs[i] * net.node_force[graph.input_direction[i], h]
    flat = node.ravel()
    for i in range(flat.size):
        flat[i] = _activate(flat[i])
    ends = node @ net.from_nodes
    motion = np.empty((count, 5))
    for m in range(count):
        motion[m, 0], motion[m, 1] = shape.local[m, 0], shape.local[m, 1]
        motion[m, 2], motion[m, 3], motion[m, 4] = shape.direction[m, 0], shape.direction[m, 1], shape.direction[m, 2]
    edge = motion @ net.edge_motion
    flat, base = edge.ravel(), edge_base.ravel()
    for i in range(flat.size):
        flat[i] = _activate(flat[i] + base[i])
    hidden = edge @ net.from_edge
    value, slope = np.zeros((count, 2)), np.zeros((count if with_slopes else 0, 2, 5))
    by_hidden = np.empty((len(slope), width))
    for m in range(count):
        source, target, total = np.uint32(graph.source[m]), np.uint32(graph.target[m]), net.readout_bias[0]
        for h in range(width):
            unit = _activate(hidden[m, h] + bias[h] + ends[source, h] + ends[target, np.uint32(width + h)])
            hidden[m, h] = unit
            total += unit * readout[h]
        value[m, 0] = total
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
                slope[m, 0, i] = by_motion[m, i]
    return LawResponse(value, slope, np.zeros((count, 2, 0))), Activations(
        node, motion, edge, hidden, by_hidden, by_edge
    )


@kernel
def _add(total: np.ndarray, term: np.ndarray) -> None:
    flat_total, flat_term = total.ravel(), term.ravel()
    for i in range(flat_total.size):
        flat_total[i] += flat_term[i]


@kernel
def accumulate_gradient(
    net: Network, graph: Graph, seen: Activations, inputs: np.ndarray, cotangent: np.ndarray, gradient: Network
) -> None:
    """Add to `gradient`, given the `cotangent` [messages, outputs] of the law's value. Overwrites `seen`."""
    node, motion, edge, hidden, by_hidden, by_edge = seen
    count, width = hidden.shape
    by_ends, weight = np.zeros((len(node), 2 * width)), cotangent[:, 0].copy()
    for m in range(count):
        source, target, w = np.uint32(graph.source[m]), np.uint32(graph.target[m]), weight[m]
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
        if graph.input_node[i] >= 0:
            for h in range(width):
                gradient.node_force[graph.input_direction[i], h] += inputs[i] * by_node[graph.input_node[i], h]
