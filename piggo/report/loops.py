"""Each member's force against its deformation, and what is read from that."""

from typing import Any

import numpy as np

from piggo.core.estimate import Estimate, Gaussian
from piggo.core.structure import edge_units
from piggo.dynamics.modes import typical_frequency
from piggo.report.peaks import LISTED_ROWS
from piggo.report.tables import Table, number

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
        loops[edge] = {"levels": levels.tolist(), "scales": scales.tolist(), "times": time[shown][[0, -1]].tolist()}
        loops[edge]["units"] = edge_units(estimate.structure, edge)
    return loops


def _with_band(values: Gaussian, edge: int) -> str:
    return f"{values.mean[edge]:.3g} ± {number(2 * values.spread[edge])}"


def member_table(estimate: Estimate) -> Table:
    unit = " or ".join(
        sorted({edge_units(estimate.structure, edge)[0] for edge in range(len(estimate.structure.edges))})
    )
    results = {
        f"peak drift ({unit})": estimate.peak_drift,
        f"residual drift ({unit})": estimate.residual_drift,
        "dissipated energy (J)": estimate.dissipated_energy,
    }
    known = {name: values for name, values in results.items() if values is not None}
    rows: list[list[Any]] = [
        [estimate.structure.edge_names[edge], *(_with_band(values, edge) for values in known.values())]
        for edge in (_busiest(estimate, LISTED_ROWS) if known else ())
    ]
    return Table(["member", *known], rows)
