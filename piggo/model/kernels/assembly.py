"""Sparse Jacobians from per-edge blocks.

Everything that the model computes is `W values + L state`: a linear map of the messages' values and of the state.
Where each block entry lands in its Jacobian is worked out once, here.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Indices, Integers, Vector
from piggo.core.compiling.jit import part
from piggo.core.compiling.lanes import LANES
from piggo.core.compiling.sparse import Sparse, row_product
from piggo.model.graph import Graph, node_dofs, selection
from piggo.model.kernels.inertia import AccelerationRows, Inertia, correct_drag, divide_by_mass
from piggo.model.kernels.members import Messages
from piggo.model.state.places import Places, count


class LinearTerms(NamedTuple):
    """L at the end of a step, and what it gains at the start, since inputs are interpolated."""

    now: sp.sparray
    earlier: sp.sparray | None = None

    def both(self) -> list[sp.coo_array]:
        return [sp.coo_array(self.now), sp.coo_array(self.now.shape if self.earlier is None else self.earlier)]


class Linear(Bundle):
    """`LinearTerms`, and the same on the Jacobian's entries."""

    now: Sparse
    earlier: Sparse
    entries_now: Vector
    entries_earlier: Vector


class Assembly(Bundle):
    of_values: Sparse  # W
    applied: Linear  # the part of L that an uncertain mass divides, as it does W
    of_state: Linear  # the rest
    pattern: Sparse  # the Jacobian's entries
    accelerations: AccelerationRows
    block_entry: Indices  # three parallel arrays: add weight * blocks[block_entry] to the Jacobian's entry
    jacobian_entry: Indices
    weight: Vector
    mode_rows: Integers  # the rows that depend on the law's modes
    mode_entry: Integers  # and where in each those entries start

    def new_jacobians(self, count: int) -> np.ndarray:
        """[count, entries], and room for the last row's lanes to run over."""
        return np.zeros((count, len(self.pattern.value) + 2 * LANES))


def _block_columns(graph: Graph, places: Places) -> list[tuple[np.ndarray, float]]:
    """The state behind each column of a block, [messages, columns] or -1: for the target (+) and the source (-)."""
    messages, dim = graph.rest_direction.shape

    def motion(nodes: np.ndarray) -> list[np.ndarray]:
        dofs = node_dofs(graph.first_dof[nodes], dim)
        return [dofs, np.where(dofs >= 0, dofs + places.dofs, -1)]

    held = [
        (places.stiffness, graph.edge),
        (places.gates, graph.edge),
        (places.dashpots, np.zeros(messages, np.int64)),
        (places.slip_before, graph.edge),
        (places.slip, graph.edge),
    ]
    parameters = np.column_stack([at.start + own if count(at) else np.full(messages, -1) for at, own in held])
    degradation = np.full((messages, 2 * dim + 5), -1)  # it shares the stiffness's column
    degradation[:, 2 * dim] = places.degradation_of(graph.edge)
    return [
        (np.hstack([*motion(graph.target), parameters]), 1.0),
        (np.hstack([*motion(graph.source), np.full_like(parameters, -1)]), -1.0),
        (degradation, 1.0),
    ]


def _by_memory(graph: Graph, places: Places, of_values: sp.sparray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Keys, block entries and weights for the sliders' states, each of which moves its member's force and tension."""
    messages, dim = graph.rest_direction.shape
    values = np.searchsorted(graph.edge, places.memory_edges)[:, None] * (dim + 2) + np.arange(dim + 1)
    terms = sp.coo_array(of_values @ selection(values.ravel(), messages * (dim + 2)).T)
    keys = terms.row.astype(np.int64) * places.size + places.memory.start + terms.col // (dim + 1)
    return keys, messages * (dim + 2) * (2 * dim + 5) + terms.col.astype(np.int64), terms.data


def plan_assembly(
    graph: Graph,
    places: Places,
    of_values: sp.sparray,
    applied: LinearTerms,
    of_state: LinearTerms,
    row_dofs: np.ndarray,
    paired: bool = False,
) -> Assembly:
    """`row_dofs` says which acceleration each row is, or -1.

    With `paired`, rows 0 and 1, 2 and 3, and so on have the same columns, so that a product can share its loads.
    """
    terms = sp.coo_array(of_values)
    dim = graph.rest_direction.shape[1]
    size = places.size
    keys, entries, weights = [], [], []  # a key is row * size + column
    for states, sign in _block_columns(graph, places):
        columns = states[terms.col // (dim + 2)]
        term, column = np.nonzero(columns >= 0)
        keys.append(terms.row[term].astype(np.int64) * size + columns[term, column])
        entries.append(terms.col[term].astype(np.int64) * states.shape[1] + column)
        weights.append(sign * terms.data[term])
    if count(places.memory):
        for found, more in zip((keys, entries, weights), _by_memory(graph, places, of_values)):
            found.append(more)
    linear_keys = [term.row.astype(np.int64) * size + term.col for term in (*applied.both(), *of_state.both())]
    moved = np.flatnonzero(row_dofs >= 0)
    node = row_dofs[moved] // dim
    speed = places.dofs + row_dofs[moved]
    inertia_keys = [moved * size + column for column in (places.mass.start + node, speed, places.mass_damping.start)]
    linear_keys += inertia_keys[:1] * (count(places.mass) > 0) + inertia_keys[1:] * count(places.mass_damping)
    mode_rows = np.unique(terms.row if count(places.law) else []).astype(np.int64)
    mode_keys = mode_rows[:, None] * size + np.arange(places.law.start, places.law.stop)
    pattern = np.unique(np.concatenate([*keys, *linear_keys, mode_keys.ravel()]))
    rows = of_values.shape[0]
    if paired:
        pattern = np.union1d(pattern, (pattern // size ^ 1) * size + pattern % size)
        rows = rows + rows % 2

    def linear(terms: LinearTerms) -> Linear:
        places = [np.searchsorted(pattern, term.row.astype(np.int64) * size + term.col) for term in terms.both()]
        entries = [np.bincount(at, term.data, len(pattern)).astype(float) for at, term in zip(places, terms.both())]
        return Linear(*map(Sparse.of, terms.both()), *entries)  # type: ignore[call-arg,arg-type]

    inertia = moved, node, speed, *(np.searchsorted(pattern, key) for key in inertia_keys)
    pointer = np.searchsorted(pattern, np.arange(rows + 1) * size)
    return Assembly(
        Sparse.of(of_values),
        linear(applied),
        linear(of_state),
        Sparse(pointer.astype(np.uint32), (pattern % size).astype(np.uint32), np.zeros(len(pattern))),
        AccelerationRows(*(array.astype(np.uint32) for array in inertia)),
        np.concatenate(entries).astype(np.uint32),
        np.searchsorted(pattern, np.concatenate(keys)).astype(np.uint32),
        np.concatenate(weights),
        mode_rows,
        np.searchsorted(pattern, mode_rows * size + places.law.start).astype(np.int64),
    )


def gather_messages(graph: Graph, dof_mass: np.ndarray, edges: int) -> tuple[sp.sparray, sp.sparray, sp.sparray]:
    """W for the internal forces' acceleration [dofs], the member forces [edges] and the strains [edges]."""
    messages, dim = graph.rest_direction.shape

    def collect(components: slice, rows: np.ndarray, height: int, weights: np.ndarray) -> sp.sparray:
        row_of = np.full((messages, dim + 2), -1)
        weight_of = np.zeros((messages, dim + 2))
        row_of[:, components] = rows
        weight_of[:, components] = weights
        return selection(row_of.ravel(), height, weight_of.ravel()).T

    def on_nodes(nodes: np.ndarray) -> sp.sparray:
        dofs = node_dofs(graph.first_dof[nodes], dim)
        return collect(slice(0, dim), dofs, graph.n_dofs, 1 / dof_mass[dofs])

    edge = graph.edge[:, None]
    share = 1 / np.bincount(graph.edge)[edge]
    return (
        on_nodes(graph.source) - on_nodes(graph.target) if graph.mutual else -on_nodes(graph.target),
        collect(slice(dim, dim + 1), edge, edges, share),
        collect(slice(dim + 1, None), edge, edges, share),
    )


@part
def _add_linear(
    linear: Linear, state: np.ndarray, fraction: float, out: np.ndarray, jacobians: np.ndarray, stage: int
) -> None:
    for row in range(len(out)):
        out[row] += row_product(linear.now, row, state)
    for row in range(len(out) if fraction < 1 else 0):
        out[row] += (1 - fraction) * row_product(linear.earlier, row, state)
    for entry in range(len(linear.entries_now) if len(jacobians) else 0):
        jacobians[stage, entry] += linear.entries_now[entry] + (1 - fraction) * linear.entries_earlier[entry]


@part
def _gather_blocks(plan: Assembly, members: Messages, out: np.ndarray, stage: int) -> None:
    for entry in range(len(plan.pattern.value)):
        out[stage, entry] = 0.0
    gather = plan.of_values
    for index in range(len(plan.mode_rows)):
        row = plan.mode_rows[index]
        for start in range(0, members.by_mode.shape[1], LANES):  # lanes past the last mode add zeros
            total = lanes.load(out, stage, plan.mode_entry[index] + start)
            for term in range(gather.pointer[row], gather.pointer[row + 1]):
                total += gather.value[term] * lanes.load(members.by_mode, gather.column[term], start)
            lanes.store(out, stage, plan.mode_entry[index] + start, total)
    for i in range(len(plan.weight)):
        out[stage, plan.jacobian_entry[i]] += plan.weight[i] * members.blocks[plan.block_entry[i]]


@part
def assemble(
    plan: Assembly,
    members: Messages,
    inertia: Inertia,
    state: np.ndarray,
    fraction: float,
    out: np.ndarray,
    jacobians: np.ndarray,
    stage: int,
) -> None:
    """The values; and their Jacobian in row `stage` of what `new_jacobians` made, unless that is empty."""
    for row in range(len(out)):
        out[row] = row_product(plan.of_values, row, members.values)
    if len(jacobians):
        _gather_blocks(plan, members, jacobians, stage)
    if len(plan.applied.now.value):
        _add_linear(plan.applied, state, fraction, out, jacobians, stage)
    if inertia.mass_at >= 0:
        divide_by_mass(inertia, plan.accelerations, plan.pattern.pointer, out, jacobians, stage)
    _add_linear(plan.of_state, state, fraction, out, jacobians, stage)
    if inertia.drag_at >= 0:
        correct_drag(inertia, plan.accelerations, state, out, jacobians, stage)
