"""The report on one estimate, with an animation of the deforming structure."""

from typing import Any

import numpy as np

from piggo.core.estimate import QUANTITIES, Estimate
from piggo.core.model import Model
from piggo.core.structure import AXES
from piggo.io.files import PathLike
from piggo.report.job_figures import estimate_figures
from piggo.report.page import embedded, write_page
from piggo.report.signal_figures import liveliest
from piggo.report.structure_figures import on_page
from piggo.report.style import UNITS, png, styled
from piggo.report.tables import Table, number

MOST_FRAMES = 1200
MOST_POINTS = 200_000  # frames times nodes
LISTED_ROWS = 60


def _animation(estimate: Estimate) -> dict[str, Any]:
    """Whole numbers on a canvas 1000 units across, to keep the page small."""
    structure = estimate.structure
    window = liveliest(estimate, max(2, min(MOST_FRAMES, MOST_POINTS // len(structure.mass))))
    rest = on_page(structure.position)
    size = np.ptp(rest, axis=0).max()
    moved = np.zeros((len(estimate.time[window]), *rest.shape))
    moved[:, structure.free_nodes] = on_page(estimate.u.mean[window], motion=True)
    magnified = float(f"{0.07 * size / (np.abs(moved).max() or 1.0):.1g}")
    return {
        "rest": np.round((rest - rest.min(0)) * 1000 / size).astype(int).tolist(),
        "frames": np.round(moved * magnified * 1000 / size).astype(int).reshape(len(moved), -1).tolist(),
        "time": np.round(estimate.time[window], 4).tolist(),
        "edges": structure.edges.tolist(),
        "fixed": np.flatnonzero(structure.fixed).tolist(),
        "sensors": structure.free_nodes[structure.has_sensor].tolist(),
        "magnified": magnified,
    }


def _peaks(estimate: Estimate) -> Table:
    structure, rows = estimate.structure, []
    largest = np.abs(estimate.u.mean).max(0)
    for row, axis in sorted(sorted(np.ndindex(largest.shape), key=lambda index: -largest[index])[:LISTED_ROWS]):
        cells = [
            structure.node_names[structure.free_nodes[row]],
            AXES[axis],
            "yes" if structure.has_sensor[row] else "no",
        ]
        for values in (getattr(estimate, name) for name in QUANTITIES):
            at = np.abs(values.mean[:, row, axis]).argmax(), row, axis
            cells.append(
                f"{abs(values.mean[at]):.3g}" + ("" if values.std is None else f" ± {number(2 * values.std[at])}")
            )
        rows.append(cells)
    return Table(["node", "direction", "sensor", *(f"peak {name} ({UNITS[name]})" for name in QUANTITIES)], rows)


def _channels(estimate: Estimate) -> Table:
    rows = []
    for index, channel in enumerate(estimate.structure.channels if estimate.noise else ()):
        assert estimate.noise is not None and estimate.innovations is not None
        used = estimate.innovations[~np.isnan(estimate.innovations[:, index]), index]
        offset = estimate.offsets.get(channel.name)
        rows.append(
            [
                channel.name,
                channel.kind.replace("_", " "),
                number(estimate.noise.channels[channel.name].std) + (" (estimated)" if channel.noise is None else ""),
                f"{offset[0]:.3g} ± {number(2 * offset[1])}" if offset else None,
                number(float(np.sqrt(np.mean(used**2)))) if len(used) else None,
                estimate.spikes.get(channel.name, 0),
            ]
        )
    return Table(["channel", "kind", "noise (SI)", "offset (SI)", "innovation RMS (ideally 1)", "spikes"], rows)


def _parameters(estimate: Estimate) -> Table:
    structure, mass = estimate.structure, estimate.mass
    rows = [
        [f"mass of {structure.node_names[node]} (kg)", f"{structure.mass[node]:.4g}", f"{mean:.4g} ± {number(2 * std)}"]
        for node, mean, std in (zip(structure.free_nodes[:LISTED_ROWS], mass.mean, mass.spread) if mass else ())
    ]
    for what, factors in (("damping factor,", estimate.damping), ("gain of", estimate.sensor_gains)):
        found = [(name, factor, std) for name, (factor, std) in factors.items() if std][:LISTED_ROWS]
        rows += [[f"{what} {name}", "1", f"{factor:.3g} ± {number(2 * std)}"] for name, factor, std in found]
    return Table(["parameter", "as given", "updated"], rows)


@styled()
def write_estimate_report(estimate: Estimate, path: PathLike, model: Model | None = None) -> None:
    """Write one self-contained HTML page about an estimate."""
    write_page(
        "estimate.html",
        path,
        title="PiGGO estimate",
        estimate=estimate,
        figures={name: embedded(png(figure)) for name, figure in estimate_figures(estimate, model)},
        animation=_animation(estimate),
        peaks=_peaks(estimate),
        channels=_channels(estimate),
        parameters=_parameters(estimate),
        has_model=model is not None,
    )
