"""Torch laws as the kernels' arrays."""

import functools

import numpy as np
import torch
from torch import Tensor, nn

from piggo.core.structure import Structure
from piggo.model.graph import Graph
from piggo.model.kernels.called_law import CalledLaw
from piggo.model.kernels.engine import LawArrays
from piggo.model.kernels.network import WEIGHT_RANKS
from piggo.model.laws.base import EdgeLaw, PiecewiseLaw
from piggo.model.laws.kinds import edge_laws, has_kernel, memory_mask
from piggo.model.laws.neural import NeuralLaw
from piggo.model.laws.paper import PaperLaw


def law_tensors(law: nn.Module | None, structure: Structure, graph: Graph) -> list[Tensor]:
    """The piecewise table, then the weights of `Network`; differentiable in the law's parameters."""
    law = law if has_kernel(law) else None
    table = law.coefficients() if isinstance(law, PiecewiseLaw) else torch.zeros(0, 0, 0, 0, dtype=torch.float64)
    if not isinstance(law, PaperLaw):
        return [table, *(table.new_zeros((0,) * rank) for rank in WEIGHT_RANKS)]
    dim = structure.dim
    node, edge = (law.node_encoder.weight / law.node_scale).T, (law.edge_encoder.weight / law.edge_scale).T
    node_features = np.column_stack([structure.position, np.zeros_like(structure.position), structure.mass])
    edge_features = np.column_stack([graph.rest_direction, graph.stiffness, graph.damping])
    source, target, from_edge = law.message.weight.T.chunk(3)
    return [
        table,
        torch.from_numpy(node_features) @ node + law.node_encoder.bias,
        node[dim : 2 * dim],
        torch.from_numpy(edge_features) @ edge[2 + dim :] + law.edge_encoder.bias,
        nn.functional.pad(edge[: 2 + dim], (0, 0, 0, 3 - dim)),
        torch.cat([source, target], 1),
        from_edge,
        law.message.bias,
        law.force_scale * law.readout.weight[0],
        law.force_scale * law.readout.bias,
    ]


def as_arrays(law: nn.Module | None, structure: Structure, graph: Graph, tensors: list[Tensor]) -> LawArrays:
    breaks = law.breaks.numpy() if isinstance(law, PiecewiseLaw) and has_kernel(law) else np.zeros((0, 0))
    table, *weights = (np.array(tensor.detach().numpy(), float, order="C") for tensor in tensors)
    arrays = LawArrays(breaks, table, weights, edge_laws(law, structure), memory_mask(law, structure))
    if isinstance(law, EdgeLaw) and not has_kernel(law):
        return arrays._replace(called=functools.partial(CalledLaw, law, structure, graph))
    if isinstance(law, NeuralLaw):
        return arrays._replace(perceptron={name: own.detach().numpy() for name, own in law.kernel_tensors().items()})
    return arrays
