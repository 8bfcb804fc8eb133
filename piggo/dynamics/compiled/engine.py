"""A structure and its law, packed into the arrays that the kernels read."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor, nn

from piggo.core.structure import Structure
from piggo.dynamics.compiled.assembly import Assembly, gather_messages, plan_assembly
from piggo.dynamics.compiled.network import Network
from piggo.dynamics.compiled.piecewise import Piecewise
from piggo.dynamics.graph import Graph, input_matrices, selection
from piggo.dynamics.laws import PiecewiseLaw
from piggo.dynamics.layout import Layout
from piggo.dynamics.local_law import LocalLaw
from piggo.dynamics.paper_law import PaperLaw

NETWORK_RANKS = (2, 2, 2, 2, 2, 2, 1, 1, 1)


class Engine(NamedTuple):
    """The law that is not in use has empty arrays, so that every kernel is compiled once."""

    graph: Graph
    piecewise: Piecewise
    network: Network
    input_before: np.ndarray  # places in the state
    input_now: np.ndarray
    stiffness_at: int  # -1 where the state has none
    gates_at: int
    law_at: int


def why_not_compiled(law: nn.Module | None, solver: str) -> str | None:
    """None if the compiled engine can run this law with this solver."""
    if solver != "verlet":
        return f"the solver is torchdiffeq's {solver}"
    if law is None:
        return None
    if type(law) not in (PiecewiseLaw, LocalLaw, PaperLaw):  # a subclass may have changed `forward`
        return f"{type(law).__name__} is written in torch"
    if next(law.buffers()).device.type != "cpu":
        return "the model is not on the CPU"
    return None


def law_tensors(law: nn.Module | None, structure: Structure, graph: Graph) -> list[Tensor]:
    """The piecewise table, then the fields of `Network`; differentiable in the law's parameters."""
    table = law.coefficients() if isinstance(law, PiecewiseLaw) else torch.zeros(0, 0, 0, 0, dtype=torch.float64)
    if not isinstance(law, PaperLaw):
        return [table, *(table.new_zeros((0,) * rank) for rank in NETWORK_RANKS)]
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


def _array(tensor: Tensor) -> np.ndarray:
    return np.array(tensor.detach().numpy(), float, order="C")


def build_engine(
    graph: Graph, layout: Layout, law: nn.Module | None, tensors: list[Tensor], law_modes: Tensor | None = None
) -> Engine:
    table, *weights = map(_array, tensors)
    breaks = _array(law.breaks) if isinstance(law, PiecewiseLaw) else np.zeros((0, 0))
    modes = np.zeros((*table.shape, 0))
    if isinstance(law, LocalLaw) and law_modes is not None:
        modes = _array(law.coefficients_of(law_modes).movedim(0, -1))
    return Engine(
        graph,
        Piecewise(breaks, table, modes),
        Network(*weights),
        layout.input_before.astype(np.int64),
        layout.input_now.astype(np.int64),
        layout.stiffness.start if layout.n_stiffnesses else -1,
        layout.gates.start if layout.n_gates else -1,
        layout.law.start,
    )


def plan_dynamics(structure: Structure, graph: Graph, layout: Layout) -> Assembly:
    """The acceleration relative to the ground, at any fraction of a step."""
    applied, ground = input_matrices(structure)
    before, now = ((applied - ground) @ selection(at, layout.size) for at in (layout.input_before, layout.input_now))
    internal = gather_messages(graph, structure.dof_mass, len(structure.edges))[0]
    return plan_assembly(graph, layout, internal, now + mass_damping(structure, layout), before - now)


def mass_damping(structure: Structure, layout: Layout) -> sp.csr_array:
    return selection(np.arange(layout.v.start, layout.v.stop), layout.size, -structure.rayleigh_mass)
