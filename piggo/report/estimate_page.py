"""The report on one estimate, in which any place can be picked and looked at."""

from importlib import resources
from typing import Any

import numpy as np

from piggo.core.estimate import BROUGHT, CHANGED, UNCHANGED, Estimate, Verdict
from piggo.core.model import Model
from piggo.core.structure import unit_of
from piggo.core.wording import quantity
from piggo.inference.diagnose.changes import updates
from piggo.io.files import PathLike
from piggo.model.laws.protocol import law_of
from piggo.report.job_figures import estimate_figures
from piggo.report.law_figure import Curves, law_curves
from piggo.report.loops import member_table, packed_loops
from piggo.report.outline import beam_lines, link_lines, mesh_lines, on_page, page_points, page_size, spot_of
from piggo.report.page import embedded, write_page
from piggo.report.parts import sections_and_groups, springs
from piggo.report.peaks import LISTED_ROWS, peak_tables
from piggo.report.places import packed_places
from piggo.report.profiles import height_profiles, profiles_figure
from piggo.report.signal_figures import liveliest
from piggo.report.style import png, styled
from piggo.report.tables import ResultTable, number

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
        "parts": [
            {"name": name, "members": own.tolist()} for name, own in sections_and_groups(structure) + springs(structure)
        ],
        "liveliest": int(estimate.u.mean[..., : structure.dim].max(axis=(0, 2)).argmax()),
    }


def _law(curves: Curves, estimate: Estimate) -> dict[str, Any]:
    assert curves.learned is not None
    (outputs, inputs), (across, up) = curves.shape, curves.axes
    mean, std = (values[:inputs, :, :outputs].transpose(2, 0, 1).tolist() for values in (curves.learned, curves.std))
    return {
        "group": curves.group,
        "x": curves.x[:inputs].tolist(),
        "mean": mean,  # [outputs, inputs, points]
        "std": std,
        "trained": np.nan_to_num(curves.trained).tolist(),
        "length": curves.lever_arm,
        "labels": {"inputs": across, "outputs": up, "curve": curves.label},
    }


def _channels(estimate: Estimate) -> ResultTable:
    rows = []
    for index, channel in enumerate(estimate.structure.channels if estimate.noise else ()):
        assert estimate.noise is not None and estimate.innovations is not None
        used, unit = estimate.innovations[~np.isnan(estimate.innovations[:, index]), index], unit_of(channel)
        offset = estimate.offsets.get(channel.name)
        rows.append(
            [
                channel.name,
                channel.kind.replace("_", " "),
                quantity(estimate.noise.channels[channel.name].std, unit) + " (estimated)" * (channel.noise is None),
                quantity(offset[0], unit, 2 * offset[1]) if offset else None,
                number(float(np.sqrt(np.mean(used**2)))) if len(used) else None,
                estimate.spikes.get(channel.name, 0),
            ]
        )
    return ResultTable(["channel", "kind", "noise", "offset", "innovation RMS (ideally 1)", "spikes"], rows)


def _parameters(estimate: Estimate) -> ResultTable:
    found = [change for change in updates(estimate.structure, vars(estimate)) if change.std][:LISTED_ROWS]
    rows = [[x.name, x.quantity.replace("strength", "strength, against its law's"), x.percent] for x in found]
    return ResultTable(["part", "quantity", "% of the stated value"], rows)


def _verdict(verdict: Verdict | None) -> dict[str, Any]:
    """Its lines, sorted under the page's headings."""
    if verdict is None:
        return {}
    graded = tuple(f"{kind.replace('_', ' ').capitalize()}: " for kind in verdict.grades)
    lines = [
        line
        for line in verdict.lines
        if line.strip() not in (verdict.summary, CHANGED, BROUGHT, *verdict.changes, *verdict.nonlinear)
    ]
    is_grade = [line.startswith(graded) or line == UNCHANGED for line in lines]
    grade_lines, remarks = ([line for line, own in zip(lines, is_grade) if own == wanted] for wanted in (True, False))
    return {"verdict": verdict, "grade_lines": grade_lines, "remarks": remarks, "is_brought": BROUGHT in verdict.lines}


@styled()
def write_estimate_report(estimate: Estimate, path: PathLike, model: Model | None = None) -> None:
    """Write one self-contained HTML page about an estimate."""
    is_spline = law_of(model).as_spline() is not None  # any other law is drawn as a picture
    law = [_law(curves, estimate) for curves in law_curves(law_of(model), estimate)] if is_spline else []
    figures = estimate_figures(estimate, model, without=["signals", "loads", *["law"] * is_spline])
    profiles = height_profiles(estimate)
    write_page(
        "estimate.html",
        path,
        title="PiGGO estimate",
        estimate=estimate,
        **_verdict(estimate.verdict),
        profiles=embedded(png(profiles_figure(profiles))) if profiles else None,
        lacks_ambient=bool(estimate.structure.linear) and estimate.structure.has_ambient_load,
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
