"""Each member's force against its deformation, and what is read from that."""

from typing import Any

import numpy as np

from piggo.core.estimate import Estimate, Gaussian
from piggo.core.structure import edge_units
from piggo.core.wording import Scale, edge_label
from piggo.model.linear.modes import typical_frequency
from piggo.report.peaks import LISTED_ROWS
from piggo.report.places import scales_of
from piggo.report.tables import ResultTable

MOST_POINTS, POINTS_A_LOOP = 60_000, (300, 4000)  # in all; and the fewest and the most in one
FINEST_PHASE = 0.2  # radians of the typical frequency between points
LEVELS = 500  # either side of zero


def _busiest(estimate: Estimate, count: int) -> np.ndarray:
    """The members that dissipate most, in the structure's order."""
    assert estimate.dissipated_energy is not None
    return np.sort(np.argsort(-estimate.dissipated_energy.mean, kind="stable")[:count])


def packed_loops(estimate: Estimate) -> dict[int, Any]:
    """By edge, for the page's script. A long record gives the stretch around the member's peak."""
    time, extension, force = estimate.time, estimate.extension, estimate.member_force
    if extension is None or force is None or estimate.dissipated_energy is None or len(time) < 2 or not force.mean.size:
        return {}
    edges, loops = _busiest(estimate, MOST_POINTS // POINTS_A_LOOP[0]), {}
    points = min(POINTS_A_LOOP[1], MOST_POINTS // len(edges))
    coarsest = int(FINEST_PHASE / (typical_frequency(estimate.structure) * np.median(np.diff(time))))
    stride = max(1, min(coarsest, -(-len(time) // points)))
    for edge in edges.tolist():
        start = max(
            0, min(int(np.abs(extension.mean[:, edge]).argmax()) - points * stride // 2, len(time) - points * stride)
        )
        shown = slice(start, start + points * stride, stride)
        values = np.array([extension.mean[shown, edge], force.mean[shown, edge]])
        scales = np.maximum(np.abs(values).max(axis=1), 1e-300) / LEVELS
        levels = np.round(values / scales[:, None]).astype(int)
        units = [Scale.of(unit, own) for unit, own in zip(edge_units(estimate.structure, edge), values)]
        loops[edge] = {
            "levels": levels.tolist(),
            "scales": [scale / unit.size for scale, unit in zip(scales.tolist(), units)],
            "units": [unit.unit for unit in units],
            "times": time[shown][[0, -1]].tolist(),
        }
    return loops


def _column(values: Gaussian, units: list[str], edges: np.ndarray) -> list[str]:
    scales = scales_of(units, Gaussian(np.maximum(np.abs(values.mean), 2 * values.spread)[None]))
    return [f"{scales[i].number(values.mean[i], 2 * values.spread[i])} {scales[i].unit}" for i in edges]


def member_table(estimate: Estimate) -> ResultTable:
    """There is no column of residuals or of energy if the model's members have no way to get any."""
    structure, energy = estimate.structure, estimate.dissipated_energy
    if energy is None or not len(structure.edges):
        return ResultTable([], [])
    edges, units = _busiest(estimate, LISTED_ROWS), [edge_units(structure, i)[0] for i in range(len(structure.edges))]
    can_yield = estimate.residual_drift is not None and estimate.residual_drift.spread.any()
    drifts = {
        "peak deformation": estimate.peak_drift,
        "residual deformation": estimate.residual_drift if can_yield else None,
    }
    columns = {name: _column(values, units, edges) for name, values in drifts.items() if values is not None}
    if structure.total_damping.any() or can_yield or (energy.mean > energy.spread).any():
        columns["dissipated energy"] = _column(energy, ["J"] * len(units), edges)
    names = [edge_label(structure, edge) for edge in edges]
    return ResultTable(["member", *columns], list(map(list, zip(names, *columns.values()))))
