"""The report on one estimate, in which any place can be picked and looked at."""

from importlib import resources
from typing import Any

import numpy as np

from piggo.core.estimate import Estimate
from piggo.core.model import Model, law_of
from piggo.dynamics.kinds import spline_of
from piggo.io.files import PathLike
from piggo.report.job_figures import estimate_figures
from piggo.report.law_figure import Curves, law_curves
from piggo.report.loops import member_table, packed_loops
from piggo.report.outline import beam_lines, link_lines, mesh_lines, on_page, page_points, page_size, spot_of
from piggo.report.page import embedded, write_page
from piggo.report.peaks import LISTED_ROWS, peak_tables
from piggo.report.places import packed_places
from piggo.report.signal_figures import liveliest
from piggo.report.style import png, styled
from piggo.report.tables import Table, number

MOST_FRAMES = 1200
MOST_POINTS = 120_000  # frames times nodes


def _animation(estimate: Estimate) -> dict[str, Any]:
    """Whole numbers on a canvas 1000 units across, to keep the page small."""
    structure = estimate.structure
    window = liveliest(estimate, max(2, min(MOST_FRAMES, MOST_POINTS // len(structure.mass))))
    rest = page_points(structure)
    size = page_size(rest)
    moved = np.zeros((len(estimate.time[window]), *rest.shape))
    moved[:, structure.free_nodes] = on_page(estimate.u.mean[window, :, : structure.dim], motion=True)
    magnified = float(f"{0.07 * size / (np.abs(moved).max() or 1.0):.1g}")
    return {
        "rest": np.round((rest - rest.min(0)) * 1000 / size).astype(int).tolist(),
        "frames": np.round(moved * magnified * 1000 / size).astype(int).reshape(len(moved), -1).tolist(),
        "time": np.round(estimate.time[window], 4).tolist(),
        "edges": structure.edges.tolist(),
        "lines": np.vstack([beam_lines(structure), link_lines(structure), mesh_lines(structure)]).tolist(),
        "fixed": structure.supports.tolist(),
        "sensors": structure.free_nodes[structure.has_sensor].tolist(),
        "magnified": magnified,
    }


def _map(estimate: Estimate) -> dict[str, Any]:
    """What the page needs to draw the structure at rest, and to tell which place is clicked."""
    structure = estimate.structure
    points = page_points(structure)
    virtual = np.reshape([spot_of(structure, channel) for channel in structure.virtual], (-1, 2))
    return {
        "points": np.round((points - points.min(0)) / page_size(points), 5).tolist(),
        "virtual": np.round((virtual - points.min(0)) / page_size(points), 5).tolist(),
        "free": structure.free_nodes.tolist(),
        "measured": structure.has_sensor.astype(int).tolist(),
        "storeys": np.unique(structure.storeys[:, 0]).tolist(),
        "liveliest": int(estimate.u.mean[..., : structure.dim].max(axis=(0, 2)).argmax()),
    }


def _law(curves: Curves, estimate: Estimate) -> dict[str, Any]:
    assert curves.learned is not None
    outputs, inputs = curves.shape
    mean, std = (values[:inputs, :, :outputs].transpose(2, 0, 1).tolist() for values in (curves.learned, curves.std))
    return {
        "group": curves.group,
        "x": curves.x[:inputs].tolist(),
        "mean": mean,  # [outputs, inputs, points]
        "std": std,
        "trained": np.nan_to_num(curves.trained).tolist(),
        "length": float(np.median(estimate.structure.length)) or 1.0,
        "labels": {"inputs": curves.axes[0], "outputs": curves.axes[1], "curve": curves.label},
    }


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
    of_modes = {label.replace("part/", "stiffness/").replace("/", ", ", 1): x for label, x in estimate.factors.items()}
    for what, factors in (
        ("factor on", of_modes),
        ("damping factor,", estimate.damping),
        ("gain of", estimate.sensor_gains),
    ):
        found = [(name, factor, std) for name, (factor, std) in factors.items() if std][:LISTED_ROWS]
        rows += [[f"{what} {name}", "1", f"{factor:.3g} ± {number(2 * std)}"] for name, factor, std in found]
    return Table(["parameter", "as given", "updated"], rows)


@styled()
def write_estimate_report(estimate: Estimate, path: PathLike, model: Model | None = None) -> None:
    """Write one self-contained HTML page about an estimate."""
    is_spline = spline_of(law_of(model)) is not None  # any other law is drawn as a picture
    law = [_law(curves, estimate) for curves in law_curves(law_of(model), estimate)] if is_spline else []
    figures = estimate_figures(estimate, model, without=["signals", "loads", *["law"] * is_spline])
    write_page(
        "estimate.html",
        path,
        title="PiGGO estimate",
        estimate=estimate,
        figures={name: embedded(png(figure)) for name, figure in figures},
        animation=_animation(estimate),
        explored=packed_places(estimate) | {"map": _map(estimate), "law": law, "loops": packed_loops(estimate)},
        peaks=peak_tables(estimate),
        members=member_table(estimate),
        channels=_channels(estimate),
        parameters=_parameters(estimate),
        has_model=model is not None,
        plotly=resources.files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8"),
    )
