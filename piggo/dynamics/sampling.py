"""A law's values along a motion, for scoring it and drawing it."""

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from piggo.core.structure import Structure
from piggo.dynamics.graph import build_graph
from piggo.dynamics.kinematics import deform
from piggo.dynamics.laws import EdgeLaw, Members

SAMPLES = 100  # times, evenly spread


class LawSamples(NamedTuple):
    inputs: Tensor  # [times, messages, extension/rate/turn]
    force: Tensor  # [times, messages, 2], N: the axial force, and the moment over the member's length
    edge: np.ndarray  # [messages]


@torch.no_grad()
def sample_law(law: EdgeLaw, structure: Structure, u: np.ndarray, v: np.ndarray, inputs: np.ndarray) -> LawSamples:
    graph, law = build_graph(structure), copy.deepcopy(law).cpu()
    members = Members(*(torch.tensor(getattr(graph, name)) for name in Members._fields))
    position, mass = torch.tensor(structure.position), torch.tensor(structure.mass)
    forced, seen, forces = graph.input_node >= 0, [], []
    for time in np.unique(np.linspace(0, len(u) - 1, SAMPLES).astype(int)):
        nodal = np.zeros((3, *position.shape))
        nodal[:2, structure.free_nodes] = u[time], v[time]
        np.add.at(nodal[2], (graph.input_node[forced], graph.input_direction[forced]), inputs[time, forced])
        moved, moving = torch.from_numpy(nodal[:2, graph.target] - nodal[:2, graph.source])
        deformation = deform(moved, moving, members.rest_direction, members.rest_length)
        encoded = law.encode_nodes(position, torch.from_numpy(nodal[2]), mass)
        axial, moment = law(deformation, members, encoded[graph.source], encoded[graph.target]).T
        seen.append(torch.stack(deformation[:3], -1))
        forces.append(torch.stack([axial, moment / members.rest_length], -1))
    return LawSamples(torch.stack(seen), torch.stack(forces), graph.edge)
