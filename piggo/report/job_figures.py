"""The figures that describe one estimate."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from piggo.core.model import Model
from piggo.core.record import Estimate
from piggo.dynamics.laws import EdgeLaw, PiecewiseLaw
from piggo.report.signal_figures import law_figure, loads_figure, loss_figure, signals_figure
from piggo.report.structure_figures import members_figure, nmse_figure, structure_figure
from piggo.report.style import save_figure, styled
from piggo.systems.benchmark import Case, Truth


def estimate_figures(
    estimate: Estimate,
    model: Model | None,
    truth: Truth | None = None,
    scores: dict[str, np.ndarray] | None = None,
    true_law: PiecewiseLaw | None = None,
) -> Iterator[tuple[str, Figure]]:
    structure = estimate.structure
    yield "structure", structure_figure(structure)
    yield "signals", signals_figure(estimate, truth.motion if truth else None)
    if structure.loads:
        yield "loads", loads_figure(estimate, truth.inputs if truth else None)
    if scores:
        yield "nmse", nmse_figure(structure, scores)
    if estimate.stiffness is not None and truth is None:
        yield "stiffness", members_figure(structure, estimate.stiffness, gates=False)
    if estimate.gates is not None:
        yield "gates", members_figure(structure, estimate.gates, True, truth.nonlinear if truth else None)
    if model and isinstance(model.law, EdgeLaw):
        yield "law", law_figure(model.law, estimate, true_law)
    if model and model.losses:
        yield "loss", loss_figure(model.losses)


@styled()
def save_job_figures(
    folder: Path,
    estimate: Estimate,
    case: Case,
    scores: dict[str, np.ndarray] | None,
    model: Model,
    true_law: PiecewiseLaw | None,
) -> dict[str, Path]:
    """Each as PNG for pages, and PDF for papers. Returns the PNGs."""
    saved = {}
    for name, figure in estimate_figures(estimate, model, case.truth, scores, true_law):
        save_figure(figure, folder / name)
        saved[name] = folder / f"{name}.png"
    return saved
