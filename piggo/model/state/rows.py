"""Sensors and outputs, as rows over the state and over the physical quantities.

The physical quantities are absolute acceleration [dofs], member force [edges] and strain [edges].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.estimate import output_count
from piggo.core.structure import Channel, Structure
from piggo.model.graph import selection
from piggo.model.linear.modes import drift_matrix
from piggo.model.state.blocks.base import StateLayout
from piggo.model.state.blocks.yielding import ResidualError
from piggo.model.state.places import Places, count, first_or_none


class Rows(NamedTuple):
    of_physical: sp.csr_array
    of_state: sp.csr_array
    gained: np.ndarray  # [row/gain/offset, rows that have a gain]: the last two are states; -1 for no offset


def _physical_quantity(structure: Structure, channel: Channel) -> int:
    if channel.edge >= 0:
        return structure.n_dofs + len(structure.edges) * (channel.kind == "strain") + channel.edge
    return structure.dof(channel) if channel.kind == "acceleration" else -1


def sensor_rows(structure: Structure, layout: StateLayout, channels: Sequence[Channel]) -> Rows:
    physical = np.array([_physical_quantity(structure, channel) for channel in channels], np.int64)
    of_state = sp.lil_array((len(channels), layout.size))
    for row, channel in enumerate(channels):
        for block in layout.blocks:
            for state, weight in block.adds_to(channel).items():
                of_state[row, layout[block.name].start + state] = weight
    gained = [
        (row, gain.start, first_or_none(layout.place_of("offsets", channel.name)))
        for row, channel in enumerate(channels)
        if count(gain := layout.place_of("gain", channel.name))
    ]
    of_physical = selection(physical, structure.n_dofs + 2 * len(structure.edges))
    return Rows(of_physical, of_state.tocsr(), np.array(gained, np.int64).reshape(-1, 3).T)


def output_rows(structure: Structure, places: Places, virtual: Rows, sensors: Rows) -> Rows:
    """An estimate's outputs (see `core.estimate`), the sensors' readings, the drifts, and the members' extensions."""
    dofs = structure.n_dofs
    edges = len(structure.edges)
    physical = np.r_[np.full(2 * dofs, -1), np.arange(dofs + edges), np.full(len(places.input_now), -1)]
    states = np.r_[np.arange(2 * dofs), np.full(dofs + edges, -1), places.input_now]
    own = selection(physical, dofs + 2 * edges), selection(states, places.size)
    of_drift = drift_matrix(structure) @ selection(np.arange(dofs), places.size)
    drifts = sp.csr_array((of_drift.shape[0], dofs + 2 * edges)), of_drift
    of_strain = selection(dofs + edges + np.arange(edges), dofs + 2 * edges, structure.length)
    extensions = of_strain, sp.csr_array((edges, places.size))
    of_physical, of_state = (sp.vstack(parts, "csr") for parts in zip(own, virtual, sensors, drifts, extensions))
    return Rows(of_physical, of_state, sensors.gained + np.array([[output_count(structure)], [0], [0]]))


def with_residual_error(structure: Structure, layout: StateLayout, outputs: Rows) -> tuple[Rows, sp.csr_array]:
    """The outputs with its states in them; and if it has none, what it would add to them, [outputs, its edges]."""
    missed = layout.block(ResidualError)
    height = outputs.of_state.shape[0]
    if not len(missed.edges):
        return outputs, sp.csr_array((height, 0))
    displacements, extensions = missed.effects
    last = sp.vstack([drift_matrix(structure) @ displacements, extensions])
    filed = output_count(structure)
    gaps = filed - len(structure.virtual) - structure.n_dofs, height - filed - last.shape[0]
    before, after = (sp.csr_array((rows, len(missed.edges))) for rows in gaps)
    effect = sp.vstack([displacements, before, *map(missed.shown_by, structure.virtual), after, last], "csr")
    if not missed.labels:
        return outputs, effect
    of_state = outputs.of_state + effect @ selection(np.r_[layout["set error"]], layout.size)
    return outputs._replace(of_state=of_state), effect[:, :0]
