"""A structure as directed messages: each member sends one to each of its free ends."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.structure import Structure


class Graph(NamedTuple):
    source: np.ndarray  # [messages], node
    target: np.ndarray  # [messages], node; always a free one
    edge: np.ndarray  # [messages], the member that sends it
    rest_direction: np.ndarray  # [messages, dim], from source to target
    rest_length: np.ndarray  # [messages]
    stiffness: np.ndarray  # [messages]
    damping: np.ndarray  # [messages]
    first_dof: np.ndarray  # [nodes]; -1 where fixed
    input_node: np.ndarray  # [inputs]; -1 for ground motion
    input_direction: np.ndarray  # [inputs]
    n_dofs: int
    rayleigh_mass: float
    mutual: bool  # each member sends one message, whose force also acts on its source, reversed


def build_graph(structure: Structure, mutual: bool = False) -> Graph:
    """`mutual` halves the work, for a law that is the same from both ends."""
    source, target = np.vstack([structure.edges, structure.edges[:, ::-1]]).T
    edge = np.tile(np.arange(len(structure.edges)), 2)
    source, target, edge = (array[~structure.fixed[target]].astype(np.int64) for array in (source, target, edge))
    if mutual:
        first = np.unique(edge, return_index=True)[1]
        source = source[first]
        target = target[first]
        edge = edge[first]
    length = structure.length[edge, None]  # zero only for a spring between beams, which then has no direction
    return Graph(
        source=source,
        target=target,
        edge=edge,
        rest_direction=(structure.position[target] - structure.position[source]) / np.where(length > 0, length, 1.0),
        rest_length=structure.length[edge],
        stiffness=structure.stiffness[edge].astype(float),
        damping=structure.total_damping[edge].astype(float),
        first_dof=structure.first_dof.astype(np.int64),
        input_node=np.array([channel.node for channel in structure.inputs], np.int64),
        input_direction=np.array([channel.direction for channel in structure.inputs], np.int64),
        n_dofs=structure.n_dofs,
        rayleigh_mass=structure.rayleigh_mass,
        mutual=mutual,
    )


def nodal_forces(structure: Structure) -> np.ndarray:
    """Return [nodes, dim, inputs]: the force that a unit of each input puts on each node."""
    forces = np.zeros((*structure.position.shape, len(structure.inputs)))
    for index, channel in enumerate(structure.inputs):
        if channel.kind == "force" and channel.direction < structure.dim:
            forces[list(channel.nodes or [channel.node]), channel.direction, index] = 1.0
    return forces


def input_matrices(structure: Structure) -> tuple[sp.csr_array, sp.csr_array]:
    """[dofs, inputs] twice: the acceleration that a unit force gives, and where the ground's acceleration acts."""
    applied, ground = (sp.lil_array((structure.n_dofs, len(structure.inputs))) for _ in range(2))
    for index, channel in enumerate(structure.inputs):
        if structure.linear:  # whose inputs act on its modes
            break
        if channel.kind == "force":
            for node in channel.nodes or (channel.node,):
                applied[structure.first_dof[node] + channel.direction, index] = 1 / structure.mass[node]
        else:
            ground[channel.direction :: structure.dim, index] = 1.0
    return applied.tocsr(), ground.tocsr()


def selection(columns: np.ndarray, width: int, weights: np.ndarray | float = 1.0) -> sp.csr_array:
    """The matrix whose row i picks entry `columns[i]` of a vector, times a weight; or nothing, where that is -1."""
    columns = np.asarray(columns, np.int64)
    rows = np.flatnonzero(columns >= 0)
    values = np.broadcast_to(np.asarray(weights, float), columns.shape)[rows]
    return sp.csr_array((values, (rows, columns[rows])), shape=(len(columns), width))


def node_dofs(first_dof: np.ndarray, dim: int) -> np.ndarray:
    """[..., dim]: every degree of freedom of these nodes, or -1 for a fixed node."""
    return np.where(first_dof[..., None] >= 0, first_dof[..., None] + np.arange(dim), -1)


def edges_by_exposure(structure: Structure) -> np.ndarray:
    """Nearest to the forces first, or to the supports under ground motion: these members work hardest."""
    from scipy.sparse.csgraph import dijkstra  # slow to import, and only large structures need it

    nodes = len(structure.mass)
    links = sp.csr_array((np.ones(len(structure.edges)), structure.edges.T.astype(np.int32)), shape=(nodes, nodes))
    origins = [item.node for item in structure.inputs if item.node >= 0] or np.flatnonzero(structure.fixed).tolist()
    hops = dijkstra(links, directed=False, indices=origins or [0], min_only=True)
    return np.argsort(hops[structure.edges].sum(axis=1), kind="stable")
