"""The figures that describe one estimate."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from piggo.core.estimate import Estimate
from piggo.core.model import Model
from piggo.model.laws.protocol import law_of
from piggo.report.law_figure import law_figure
from piggo.report.outline import is_placed
from piggo.report.signal_figures import loads_figure, loss_figure, signals_figure
from piggo.report.structure_figures import members_figure, modes_figure, nmse_figure, structure_figure
from piggo.report.style import save_figure, styled

if TYPE_CHECKING:  # torch and the simulators are slow to import
    from piggo.model.laws.base import EdgeLaw
    from piggo.systems.case import Case, Truth


def estimate_figures(
    estimate: Estimate,
    model: Model | None,
    truth: "Truth | None" = None,
    scores: dict[str, np.ndarray] | None = None,
    true_law: "EdgeLaw | None" = None,
    without: Collection[str] = (),
) -> Iterator[tuple[str, Figure]]:
    """`without` may name the signals, the loads and the law."""
    structure = estimate.structure
    yield "structure", structure_figure(structure)
    if truth is None and is_placed(structure):
        yield "modes", modes_figure(structure)
    if "signals" not in without:
        yield "signals", signals_figure(estimate, truth.motion if truth else None)
    if structure.written_loads and estimate.inputs and "loads" not in without:
        yield "loads", loads_figure(estimate, truth.inputs if truth else None)
    if scores:
        yield "nmse", nmse_figure(structure, scores)
    if estimate.stiffness is not None and truth is None:
        yield "stiffness", members_figure(structure, estimate.stiffness, gates=False)
    if estimate.gates is not None:
        yield "gates", members_figure(structure, estimate.gates, True, truth.nonlinear if truth else None)
    applies = (law_of(model).law_of_edges(structure)[structure.can_move] >= 0).any()
    if law_of(model) and law_of(model).usual_filter.method != "open_loop" and applies and "law" not in without:
        yield "law", law_figure(law_of(model), estimate, true_law)
    if model and model.losses:
        yield "loss", loss_figure(model.losses)


def _save(folder: Path, figures: Iterable[tuple[str, Figure]]) -> dict[str, Path]:
    """Each as PNG for pages, and PDF for papers. Returns the PNGs."""
    saved = {}
    for name, figure in figures:
        save_figure(figure, folder / name)
        saved[name] = folder / f"{name}.png"
    return saved


@styled()
def save_offline_figures(
    folder: Path, estimate: Estimate, case: "Case", scores: dict[str, np.ndarray]
) -> dict[str, Path]:
    figures = {"offline_signals": signals_figure(estimate, case.truth.motion if case.truth else None)}
    if scores:
        figures["offline_nmse"] = nmse_figure(case.structure, scores)
    return _save(folder, figures.items())


@styled()
def save_job_figures(
    folder: Path,
    estimate: Estimate,
    case: "Case",
    scores: dict[str, np.ndarray] | None,
    model: Model,
    true_law: "EdgeLaw | None",
) -> dict[str, Path]:
    return _save(folder, estimate_figures(estimate, model, case.truth, scores, true_law))
