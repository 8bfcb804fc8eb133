"""A law's values along a motion, for scoring it and drawing it."""

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from piggo.core.structure import Structure
from piggo.model.graph import build_graph
from piggo.model.kinematics import deform
from piggo.model.laws.base import EdgeLaw, Members, graph_argument
from piggo.model.laws.kinds import edge_laws

SAMPLES = 100  # times, evenly spread


class LawSamples(NamedTuple):
    inputs: Tensor  # [times, messages, extension/rate/turn]
    force: Tensor  # [times, messages, 2], N: the axial force, and the moment over the member's length
    edge: np.ndarray  # [messages]


@torch.no_grad()
def sample_law(
    law: EdgeLaw, structure: Structure, time: np.ndarray, u: np.ndarray, v: np.ndarray, inputs: np.ndarray
) -> LawSamples:
    graph, law = build_graph(structure), copy.deepcopy(law).cpu()
    members = Members(*(torch.tensor(getattr(graph, name)) for name in Members._fields))
    position, mass = torch.tensor(structure.position), torch.tensor(structure.mass)
    laws = torch.from_numpy(edge_laws(law, structure)[graph.edge])
    edge_index = torch.from_numpy(np.stack([graph.source, graph.target]))
    further = graph_argument(law.forward, edge_index) | ({"law": laws.clamp(min=0)} if laws.max() > 0 else {})
    memory, before = position.new_zeros(len(laws), law.memory_size), None
    forced, seen, forces = graph.input_node >= 0, [], []
    chosen = np.unique(np.linspace(0, len(u) - 1, SAMPLES).astype(int))
    for sample in range(len(u)) if law.memory_size else chosen:
        nodal = np.zeros((3, *position.shape))
        nodal[:2, structure.free_nodes] = u[sample], v[sample]
        moved, moving = torch.from_numpy(nodal[:2, graph.target] - nodal[:2, graph.source])
        deformation = deform(moved, moving, members.rest_direction, members.rest_length)
        if law.memory_size:
            if before is not None:
                memory = law.remember(memory, before, deformation, members, float(time[sample] - time[sample - 1]))
            further["memory"], before = memory, deformation
        if sample not in chosen:
            continue
        np.add.at(nodal[2], (graph.input_node[forced], graph.input_direction[forced]), inputs[sample, forced])
        encoded = law.encode_nodes(
            position, torch.from_numpy(nodal[2]), mass, **graph_argument(law.encode_nodes, edge_index)
        )
        ends = encoded[graph.source], encoded[graph.target]
        axial, moment = law(deformation, members, *ends, **further).T * (laws >= 0)
        seen.append(torch.stack(deformation[:3], -1))
        forces.append(torch.stack([axial, moment / members.rest_length], -1))
    return LawSamples(torch.stack(seen), torch.stack(forces), graph.edge)


def force_at_rest(law: EdgeLaw, structure: Structure) -> np.ndarray:
    """Return [edges], N: the larger of what the law gives each member's two ends, with no motion and no load."""
    still, largest = np.zeros((1, len(structure.free_nodes), structure.dim)), np.zeros(len(structure.edges))
    found = sample_law(law, structure, np.zeros(1), still, still, np.zeros((1, len(structure.inputs))))
    np.maximum.at(largest, found.edge, found.force[0].norm(dim=1).numpy())
    return largest
