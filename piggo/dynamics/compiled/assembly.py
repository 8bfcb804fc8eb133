"""Sparse Jacobians from per-edge blocks.

Everything that the model computes is `W values + L state`: a linear map of the messages' values and of the state.
Where each block entry lands in its Jacobian is worked out once, here.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.jit import kernel
from piggo.dynamics.compiled.sparse import Sparse, multiply_vector
from piggo.dynamics.graph import Graph, node_dofs, selection
from piggo.dynamics.layout import Layout


class Assembly(NamedTuple):
    of_values: Sparse  # W
    of_state: Sparse  # L at the end of a step
    earlier: Sparse  # what L gains at the start of a step, since inputs are interpolated
    pattern: Sparse  # the Jacobian's entries, holding L
    pattern_earlier: np.ndarray  # `earlier` on those entries
    block_entry: np.ndarray  # three parallel arrays: add weight * blocks[block_entry] to the Jacobian's entry
    jacobian_entry: np.ndarray
    weight: np.ndarray


def _block_columns(graph: Graph, layout: Layout) -> list[tuple[np.ndarray, float]]:
    """The state behind each column of a block, [messages, columns] or -1: for the target (+) and the source (-)."""
    count, dim = graph.rest_direction.shape

    def motion(nodes: np.ndarray) -> list[np.ndarray]:
        dofs = node_dofs(graph.first_dof[nodes], dim)
        return [dofs, np.where(dofs >= 0, dofs + layout.dofs, -1)]

    parameters = np.column_stack(
        [
            layout.stiffness.start + graph.edge if layout.n_stiffnesses else np.full(count, -1),
            layout.gates.start + graph.edge if layout.n_gates else np.full(count, -1),
            np.tile(np.arange(layout.law.start, layout.law.stop), (count, 1)),
        ]
    )
    return [
        (np.hstack([*motion(graph.target), parameters]), 1.0),
        (np.hstack([*motion(graph.source), np.full_like(parameters, -1)]), -1.0),
    ]


def plan_assembly(
    graph: Graph, layout: Layout, of_values: sp.sparray, of_state: sp.sparray, earlier: sp.sparray | None = None
) -> Assembly:
    earlier = sp.csr_array(of_state.shape) if earlier is None else earlier
    terms, dim = sp.coo_array(of_values), graph.rest_direction.shape[1]
    keys, entries, weights = [], [], []
    for states, sign in _block_columns(graph, layout):
        columns = states[terms.col // (dim + 2)]
        term, column = np.nonzero(columns >= 0)
        keys.append(terms.row[term].astype(np.int64) * layout.size + columns[term, column])
        entries.append(terms.col[term].astype(np.int64) * states.shape[1] + column)
        weights.append(sign * terms.data[term])
    linear = [sp.coo_array(of_state), sp.coo_array(earlier)]
    linear_keys = [matrix.row.astype(np.int64) * layout.size + matrix.col for matrix in linear]
    pattern = np.unique(np.concatenate(keys + linear_keys))
    constant, constant_earlier = (
        np.bincount(np.searchsorted(pattern, key), matrix.data, len(pattern)).astype(float)
        for key, matrix in zip(linear_keys, linear)
    )
    pointer = np.searchsorted(pattern, np.arange(of_state.shape[0] + 1) * layout.size)
    return Assembly(
        Sparse.of(of_values),
        Sparse.of(of_state),
        Sparse.of(earlier),
        Sparse(pointer.astype(np.uint32), (pattern % layout.size).astype(np.uint32), constant),
        constant_earlier,
        np.concatenate(entries).astype(np.uint32),
        np.searchsorted(pattern, np.concatenate(keys)).astype(np.uint32),
        np.concatenate(weights),
    )


def gather_messages(graph: Graph, dof_mass: np.ndarray, edges: int) -> tuple[sp.sparray, sp.sparray, sp.sparray]:
    """W for the internal forces' acceleration [dofs], the member forces [edges] and the strains [edges]."""
    count, dim = graph.rest_direction.shape

    def collect(components: slice, rows: np.ndarray, height: int, weights: np.ndarray) -> sp.sparray:
        row_of, weight_of = np.full((count, dim + 2), -1), np.zeros((count, dim + 2))
        row_of[:, components], weight_of[:, components] = rows, weights
        return selection(row_of.ravel(), height, weight_of.ravel()).T

    dofs, edge = node_dofs(graph.first_dof[graph.target], dim), graph.edge[:, None]
    share = 1 / np.bincount(graph.edge)[edge]
    return (
        collect(slice(0, dim), dofs, graph.n_dofs, -1 / dof_mass[dofs]),
        collect(slice(dim, dim + 1), edge, edges, share),
        collect(slice(dim + 1, None), edge, edges, share),
    )


@kernel
def assemble_values(plan: Assembly, values: np.ndarray, state: np.ndarray, fraction: float) -> np.ndarray:
    out = multiply_vector(plan.of_values, values.ravel())
    linear, earlier = multiply_vector(plan.of_state, state), multiply_vector(plan.earlier, state)
    for i in range(len(out)):
        out[i] += linear[i] + (1 - fraction) * earlier[i]
    return out


@kernel
def assemble_jacobian(plan: Assembly, blocks: np.ndarray, fraction: float, out: np.ndarray) -> None:
    flat, constant, earlier = blocks.ravel(), plan.pattern.value, plan.pattern_earlier
    block_entry, jacobian_entry, weight = plan.block_entry, plan.jacobian_entry, plan.weight
    for i in range(len(out)):
        out[i] = constant[i] + (1 - fraction) * earlier[i]
    for i in range(len(weight)):
        out[jacobian_entry[i]] += weight[i] * flat[block_entry[i]]
