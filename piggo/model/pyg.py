"""Structures and records as PyTorch Geometric's `Data`."""

from typing import Any

import numpy as np
import torch
from torch_geometric.data import Batch, Data

from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.model.graph import build_graph

__all__ = ["Batch", "graph_data", "record_data"]


class StructureData(Data):
    """A structure's graph. In a batch, the members are numbered on from one structure to the next, as the nodes are."""

    def __inc__(self, key: str, value: Any, *arguments: Any, **keywords: Any) -> Any:
        return len(self.structure.edges) if key == "member" else super().__inc__(key, value, *arguments, **keywords)


def graph_data(structure: Structure) -> Data:
    """Return the nominal structure, with a message from each member to each of its free ends. See `Case.to_pyg`."""
    graph = build_graph(structure)
    arrays = {
        "pos": structure.position.astype(float),
        "mass": structure.mass.astype(float),
        "fixed": structure.fixed,
        "edge_index": np.stack([graph.source, graph.target]),
        "member": graph.edge,
        "stiffness": graph.stiffness,
        "damping": graph.damping,
        "rest_length": graph.rest_length,
        "rest_direction": graph.rest_direction,
    }
    tensors = {name: torch.tensor(array) for name, array in arrays.items()}
    return StructureData(**tensors, num_nodes=len(structure.mass), structure=structure)


def record_data(structure: Structure, record: Record, samples: int | None = None) -> Data:
    """Return the graph with the record's signals, which NaN pads to so many `samples`. See `Case.to_pyg`."""
    data = graph_data(structure)
    padding = (0, 0), (0, (samples or len(record.time)) - len(record.time))
    data.time = torch.from_numpy(np.pad(record.time[None].astype(float), padding, constant_values=np.nan))
    measured_inputs = [channel for channel in structure.channels if channel.is_input]
    for name, channels in (("sensor", structure.sensors), ("input", measured_inputs)):
        data[f"{name}_values"] = torch.from_numpy(np.pad(record.readings(channels).T, padding, constant_values=np.nan))
        data[f"{name}_node"] = torch.tensor([channel.node for channel in channels], dtype=torch.int64)
        data[f"{name}_direction"] = torch.tensor([channel.direction for channel in channels], dtype=torch.int64)
    return data
