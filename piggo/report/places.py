"""The places of an estimate that can be looked at, and the histories of each."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from piggo.core.estimate import QUANTITIES, SPELLINGS, UNITS, Estimate, Gaussian
from piggo.core.record import signal_of
from piggo.core.structure import Channel, Structure, edge_units, unit_of
from piggo.core.wording import Scale, edge_label
from piggo.report.style import NAMES
from piggo.report.thinning import pack

NODE, MEMBER, STOREY, LOAD, VIRTUAL = "Node", "Member", "Storey", "Load", "Virtual channel"
ROUNDING = 1e-9  # of the largest motion in any direction


class Quantity(NamedTuple):
    label: str
    unit: str | list[str]  # SI: for all the places, or for each
    values: Gaussian  # [samples, places]


class Kind(NamedTuple):
    names: list[str]
    quantities: list[Quantity]


def _pick(values: Gaussian, index: Any) -> Gaussian:
    return Gaussian(values.mean[index], None if values.std is None else values.std[index])


def _side_by_side(histories: Collection[Gaussian]) -> Gaussian:
    return Gaussian(np.column_stack([x.mean for x in histories]), np.column_stack([x.spread for x in histories]))


def largest(values: Gaussian) -> np.ndarray:
    """[places]."""
    return np.fmax(np.fmax.reduce(values.mean), -np.fmin.reduce(values.mean))


def scales_of(unit: str | list[str], values: Gaussian) -> list[Scale]:
    """One for each place. Those of one SI unit share theirs."""
    sizes = largest(values)
    units = np.array([unit] * len(sizes) if isinstance(unit, str) else unit)
    shared = {own: Scale.of(own, sizes[units == own]) for own in set(units.tolist())}
    return [shared[own] for own in units.tolist()]


def _shown_in(unit: str | list[str], values: Gaussian) -> list[tuple[str, float]]:
    """For the page's script: the names and sizes of the units, one for all the places or one for each."""
    units = [scale[:2] for scale in scales_of(unit, values)]
    return units[:1] if isinstance(unit, str) else units


def _moving(quantities: list[Quantity]) -> list[Quantity]:
    """Without the directions in which there is nothing but rounding."""
    sizes = [np.nanmax(largest(quantity.values), initial=0.0) for quantity in quantities]
    return [quantity for quantity, size in zip(quantities, sizes) if size >= ROUNDING * max(sizes)]


def _along(structure: Structure, axis: int) -> str:
    return f", {structure.directions[axis]}" if structure.dim > 1 else ""


def _by_direction(estimate: Estimate, name: str) -> list[Quantity]:
    structure = estimate.structure
    return [
        Quantity(
            NAMES[name] + _along(structure, axis),
            UNITS[name].replace("m", "m" if axis < structure.dim else "rad"),
            _pick(getattr(estimate, name), np.s_[..., axis]),
        )
        for axis in np.flatnonzero(~structure.still.all(axis=0)).tolist()
    ]


def kinds_of(estimate: Estimate) -> dict[str, Kind]:
    """Only those that the estimate has."""
    structure, across = estimate.structure, max(1, estimate.structure.dim - 1)
    motion = [quantity for name in QUANTITIES for quantity in _moving(_by_direction(estimate, name))]
    kinds = {NODE: Kind([structure.node_names[node] for node in structure.free_nodes], motion)}
    if estimate.member_force is not None and len(structure.edges):
        units = [edge_units(structure, edge)[1] for edge in range(len(structure.edges))]
        force = Quantity("Force", units if len(set(units)) > 1 else units[0], estimate.member_force)
        kinds[MEMBER] = Kind([edge_label(structure, edge) for edge in range(len(structure.edges))], [force])
    if estimate.drift is not None and len(structure.storeys):
        drifts = [
            Quantity("Drift" + _along(structure, axis), "m", _pick(estimate.drift, np.s_[:, axis::across]))
            for axis in range(across)
        ]
        kinds[STOREY] = Kind([structure.edge_names[edge] for edge in structure.storeys[::across, 0]], drifts)
    if estimate.inputs is not None and (loads := structure.written_loads):
        values = _pick(estimate.inputs, np.s_[:, [structure.inputs.index(load) for load in loads]])
        kinds[LOAD] = Kind([load.name for load in loads], [Quantity("Load", list(map(unit_of, loads)), values)])
    if estimate.virtual:
        units, values = list(map(unit_of, structure.virtual)), _side_by_side(estimate.virtual.values())
        kinds[VIRTUAL] = Kind(list(estimate.virtual), [Quantity("Value", units, values)])
    return kinds


def _expected(estimate: Estimate, channel: Channel) -> Gaussian | None:
    """An open-loop model knows nothing of its sensors, but it has their nodes' motion."""
    if channel.name in estimate.expected or channel.kind not in SPELLINGS:
        return estimate.expected.get(channel.name)
    row = int(np.searchsorted(estimate.structure.free_nodes, channel.node))
    return _pick(getattr(estimate, SPELLINGS[channel.kind]), np.s_[:, row, channel.direction])


def packed_places(estimate: Estimate) -> dict[str, Any]:
    """For the page's script. A quantity's histories are numbered from its `first`, one a place."""
    blocks: list[Gaussian] = []

    def add(values: Gaussian) -> int:
        blocks.append(values)
        return sum(block.mean.shape[1] for block in blocks[:-1])

    kinds = [
        {
            "name": name,
            "names": kind.names,
            "quantities": [
                {"label": q.label, "units": _shown_in(q.unit, q.values), "first": add(q.values)}
                for q in kind.quantities
            ],
        }
        for name, kind in kinds_of(estimate).items()
    ]
    found = {channel: values for channel in estimate.structure.sensors if (values := _expected(estimate, channel))}
    sensors: dict[str, Any] = {"names": []}
    if found and (record := estimate.record):
        left_out = estimate.verdict.left_out if estimate.verdict else {}
        sensors = {
            "names": [channel.name for channel in found],
            "units": _shown_in(list(map(unit_of, found)), _side_by_side(found.values())),
            "left_out": [left_out.get(channel.name) for channel in found],
            "filtered": bool(estimate.expected),
            "expected": add(_side_by_side(found.values())),
            "measured": add(Gaussian(np.column_stack([signal_of(record, channel) for channel in found]))),
        }
    return {"kinds": kinds, "sensors": sensors, "histories": pack(estimate.time, blocks)}
