"""Interpolation in space between instrumented places, with integration in time behind a high-pass filter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from piggo.analysis.baselines.ground import Ground
from piggo.analysis.baselines.outputs import check_sensors, check_size, estimate_from
from piggo.analysis.baselines.signals import Grid, derivatives, motion_at
from piggo.core.errors import NotApplicableError, warn_of
from piggo.core.estimate import Estimate, virtual_outputs
from piggo.core.record import Record
from piggo.core.structure import Channel, Structure
from piggo.model.linear.rows import linear_output_rows, reading_rows


def spline_weights(known: np.ndarray, wanted: np.ndarray, cubic: bool = False) -> np.ndarray:
    """[wanted, known], for a polyharmonic spline: along a line it is piecewise linear, or a natural cubic spline.

    Values at places that coincide are averaged.
    """
    from scipy.interpolate import RBFInterpolator  # slow to import

    places, owner, counts = np.unique(known, axis=0, return_inverse=True, return_counts=True)
    shares = (owner.ravel() == np.arange(len(places))[:, None]) / counts[:, None]
    if len(places) == 1:
        return np.repeat(shares, len(wanted), 0)
    centre, size = places.mean(0), np.ptp(places, axis=0).max()
    places, wanted = (places - centre) / size, (wanted - centre) / size
    if cubic:  # its linear term needs places that span the space
        _, extents, axes = np.linalg.svd(places, full_matrices=False)
        places, wanted = (points @ axes[extents > 1e-6].T for points in (places, wanted))
    return RBFInterpolator(places, shares, kernel="cubic" if cubic else "linear")(wanted)


def _weights(known: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Linear or cubic, whichever better predicts each sensor from the others.

    `values` is [samples, sensors]. The places that follow the sensors' in `known` are supports.
    """
    sensors = values.shape[1]

    def held_out_error(cubic: bool) -> float:
        weights = np.zeros((sensors, len(known)))
        for sensor in range(sensors):
            others = np.arange(len(known)) != sensor
            weights[sensor, others] = spline_weights(known[others], known[[sensor]], cubic)[0]
        return float(np.sum((values - values @ weights[:, :sensors].T) ** 2))

    cubic = len(known) > 3 and held_out_error(True) < held_out_error(False)
    return spline_weights(known, wanted, cubic)[:, :sensors]


def _interpolated(structure: Structure, grid: Grid, rows: sp.csr_array, corner: float | None) -> np.ndarray:
    """[samples, rows]; NaN where a row needs a direction that no sensor measures."""
    check_sensors(structure, "interpolation")
    if structure.linear and not structure.linear.has_positions:
        raise NotApplicableError(f"{structure.source}: interpolation needs the nodes' positions, and none are given.")
    needed, ground = np.unique(rows.indices), Ground(structure, grid)
    quantities, free, directions = np.unravel_index(needed, (3, len(structure.free_nodes), len(structure.directions)))
    nodes, motion = structure.free_nodes[free], np.full((len(needed), len(grid.record.time)), np.nan)
    for direction in np.unique(directions):
        sensors = [c for c in structure.sensors if c.node >= 0 and c.direction == direction and not c.vector]
        if not sensors:
            continue
        at_sensors = grid.at_samples(motion_at(sensors, ground.relative(sensors), grid, corner))
        order = derivatives(sensors)
        for quantity in np.unique(quantities[directions == direction]):
            # Of the sensors at one node, the one nearest in kind to the quantity is used.
            by_node = {sensors[index].node: index for index in np.argsort(-np.abs(order - quantity))}
            known = structure.position[[*by_node, *np.flatnonzero(structure.held[:, direction])]]
            values = at_sensors[:, quantity, list(by_node.values())]
            chosen = (directions == direction) & (quantities == quantity)
            motion[chosen] = _weights(known, values, structure.position[nodes[chosen]]) @ values.T
    motion[structure.held[nodes, directions]] = 0.0
    return (rows[:, needed] @ motion).T + ground.added_to(rows)


def _place(structure: Structure, gauge: Channel) -> np.ndarray:
    if gauge.beam and structure.linear:
        first, second = structure.position[structure.linear.beams.nodes[gauge.beam.number]]
        return first + gauge.beam.at * (second - first)
    return structure.position[list(gauge.between or structure.edges[gauge.edge])].mean(0)


def _sort_of(gauge: Channel) -> tuple:
    """Gauges of one sort read the same thing, on the same side of a beam."""
    beam = gauge.beam
    return gauge.kind, gauge.is_angular, beam and (np.sign(beam.y), np.sign(beam.z), beam.component)


def _readings(structure: Structure, grid: Grid, channels: Sequence[Channel], corner: float | None) -> np.ndarray:
    """A strain or a force comes from the gauges like it, or else from the motion of its member's two ends."""
    readings = _interpolated(structure, grid, reading_rows(structure, channels), corner)
    for column, channel in zip(readings.T, channels):
        if channel.direction >= 0:
            continue
        alike = [gauge for gauge in structure.sensors if gauge.node < 0 and _sort_of(gauge) == _sort_of(channel)]
        if len(alike) > 1:
            values, known = grid.at_samples(grid.signals(alike)), np.array([_place(structure, c) for c in alike])
            column[:] = values @ _weights(known, values, _place(structure, channel)[None])[0]
        elif channel.edge < 0:  # interpolated motion is far too coarse for the strain in a beam or a solid
            column[:] = np.nan
    return readings


def predict(structure: Structure, record: Record, channels: Sequence[Channel]) -> np.ndarray:
    """[samples, channels]: what they would read, or NaN."""
    return _readings(structure, Grid(record), channels, None)


def estimate(structure: Structure, record: Record, corner: float | None = None) -> Estimate:
    check_size(structure, record)
    grid = Grid(record)
    outputs = _interpolated(structure, grid, linear_output_rows(structure), corner)
    outputs[:, virtual_outputs(structure)] = _readings(structure, grid, structure.virtual, corner)
    found = estimate_from(structure, record, outputs)
    virtual = {name: values for name, values in found.virtual.items() if not np.isnan(values.mean[0])}
    unknown = np.isnan(found.u.mean[0])
    if not virtual and (unknown | structure.held[structure.free_nodes]).all():
        raise NotApplicableError(
            f"{structure.source}: interpolation needs a sensor of motion, or two gauges like a virtual one."
        )
    missing = [f"the motion in {name}" for name, lost in zip(structure.directions, unknown.any(0)) if lost]
    missing += [f"'{channel.name}'" for channel in structure.virtual if channel.name not in virtual]
    if missing:
        listed = ", ".join(missing[:8]) + ", ..." * (len(missing) > 8)
        warn_of(structure.source, [f"interpolation has no sensors from which to estimate {listed}."])
    return replace(found, virtual=virtual)
