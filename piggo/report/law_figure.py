"""The learned law."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from piggo.core.estimate import Estimate
from piggo.dynamics.constants import LAW_INPUTS
from piggo.dynamics.kinds import Law, spline_of
from piggo.estimation.extrapolation import ThinnedDeformations
from piggo.report.signal_figures import shared_legend
from piggo.report.style import BLUE, GREY, INK, WIDTH

if TYPE_CHECKING:
    from piggo.dynamics.laws import PiecewiseLaw

INPUT_LABELS = [f"{name.capitalize()} ({unit})" for name, unit in zip(LAW_INPUTS, ("m", "m/s", "rad"))]
OUTPUT_LABELS = ["Axial force (N)", "Moment (N m)"]


def _branches(law: Any, inputs: np.ndarray) -> np.ndarray | None:
    """[inputs, points, outputs] for unit stiffness; None for a law that has no branches."""
    if spline := spline_of(law):
        return spline.branches(inputs)
    import torch

    from piggo.dynamics.laws import PiecewiseLaw

    return law.cpu().branches(torch.from_numpy(inputs)).detach().numpy() if isinstance(law, PiecewiseLaw) else None


def _draw_samples(row: list[Axes], law: Any, estimate: Estimate) -> None:
    from piggo.dynamics.sampling import sample_law  # it needs torch

    no_force = np.zeros((len(estimate.time), len(estimate.structure.inputs)))
    samples = sample_law(law, estimate.structure, estimate.u.mean, estimate.v.mean, no_force)
    for index, axes in enumerate(row):
        points = samples.inputs[::3, :, index].ravel(), samples.force[::3, :, 0].ravel()
        axes.plot(*points, ".", color=BLUE, markersize=1.5, alpha=0.4, rasterized=True, label="learned, on each member")


class Curves(NamedTuple):
    """Each branch of a law for a member of median stiffness, over the deformation that an estimate has."""

    x: np.ndarray  # [inputs, points]
    learned: np.ndarray | None  # [inputs, points, outputs]; None for a law that has no branches
    std: np.ndarray
    trained: np.ndarray  # [inputs]: where the trained range ends, if that is in view; else NaN
    label: str
    shape: tuple[int, int]  # the outputs and inputs that apply


def law_curves(law: Law, estimate: Estimate) -> Curves:
    structure, samples, spline = estimate.structure, len(estimate.time), spline_of(law)
    motion = np.hstack([estimate.u.mean.reshape(samples, -1), estimate.v.mean.reshape(samples, -1)])
    reach = np.quantile(np.abs(ThinnedDeformations(structure, samples)(motion)[0]), 0.995, axis=1)
    x = reach[:, None] * np.linspace(-1, 1, 301)
    x[2] = np.sort(np.abs(x[2])) if structure.dim == 3 else x[2]
    learned = _branches(law, x)
    scale = float(np.median(structure.stiffness)) * (1.0 if estimate.gates is None else estimate.gates.mean.max())
    return Curves(
        x,
        None if learned is None else scale * learned,
        scale * spline.branch_std(x) if spline else np.zeros((*x.shape, 2)),
        np.where(spline.reach < reach, spline.reach, np.nan) if spline else np.full(len(x), np.nan),
        "learned" if estimate.gates is None else "learned, times the largest gate",
        (1, 2) if structure.dim == 1 else (1 if learned is None else 2, 3),
    )


def law_figure(law: Law, estimate: Estimate, true_law: "PiecewiseLaw | None" = None) -> Figure:
    """A law with no branches is shown by its values along the motion."""
    structure, stiffness = estimate.structure, float(np.median(estimate.structure.stiffness))
    x, learned, std, trained, label, (outputs, inputs) = law_curves(law, estimate)
    true = None if true_law is None else _branches(true_law, x)
    figure = Figure(figsize=(WIDTH, 0.7 + 1.4 * outputs))
    grid = figure.subplots(outputs, inputs, sharex="col", sharey=True if outputs == 1 else "row", squeeze=False)
    if learned is None:
        _draw_samples(list(grid[0]), law, estimate)
    for (output, index), axes in np.ndenumerate(grid):
        if learned is not None:
            middle, spread = learned[index, :, output], 2 * std[index, :, output]
            axes.fill_between(
                x[index], middle - spread, middle + spread, color=BLUE, alpha=0.25, linewidth=0, label="±2σ"
            )
            axes.plot(x[index], middle, color=BLUE, linewidth=1.3, label=label)
        if true is not None:
            axes.plot(x[index], stiffness * true[index, :, output], color=INK, linestyle=(0, (3, 1.5)), label="true")
        if not np.isnan(trained[index]):
            for end in (-trained[index], trained[index]):
                axes.axvline(end, color=GREY, linestyle=":", label="end of the trained range")
        axes.set_xlim(float(x[index, 0]), float(x[index, -1]))
        axes.xaxis.set_major_locator(MaxNLocator(4, symmetric=structure.dim != 3 or index < 2))
        axes.set_xlabel(INPUT_LABELS[index] if output == outputs - 1 else "")
        axes.set_ylabel("" if index else OUTPUT_LABELS[output])
    if outputs == 2:  # one physical scale for both rows, or a branch that has shrunk away would look large
        length = float(np.median(structure.length))
        largest = max(np.abs(grid[0, 0].get_ylim()).max(), np.abs(grid[1, 0].get_ylim()).max() / length)
        grid[0, 0].set_ylim(-largest, largest)
        grid[1, 0].set_ylim(-largest * length, largest * length)
    figure.align_ylabels()
    shared_legend(figure)
    return figure
