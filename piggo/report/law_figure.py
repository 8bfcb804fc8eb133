"""The learned law."""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from piggo.core.estimate import Estimate
from piggo.core.structure import Structure, edge_units
from piggo.core.wording import Scale
from piggo.inference.estimate.extrapolation import ThinnedDeformations
from piggo.model.constants import LAW_INPUTS
from piggo.model.laws.protocol import Law
from piggo.model.linear.assembled import extension_matrix
from piggo.report.signal_figures import shared_legend
from piggo.report.style import BLUE, GREY, INK, WIDTH

if TYPE_CHECKING:
    from piggo.model.laws.base import EdgeLaw

# The names and SI units of a law's inputs and outputs; and those of a spring about an axis.
ALONG = list(zip(map(str.capitalize, LAW_INPUTS), ("m", "m/s", "rad"))), [("Axial force", "N"), ("Moment", "N m")]
ABOUT = [("Rotation", "rad"), ("Rate", "rad/s"), ("Turn", "rad")], [("Moment", "N m")] * 2
POINTS = 301
MOST_SAMPLES = 5000  # through which a user's law with memory is followed
MOST_GROUPS = 4  # in a figure


def _branches(law: Any, index: int, inputs: np.ndarray) -> np.ndarray | None:
    """[inputs, points, outputs] of one group's law, for unit stiffness; None for a law that has no branches."""
    if spline := law.as_spline():
        branches = spline.branches(np.tile(inputs, (spline.laws, 1)))[3 * index : 3 * index + 3]
        branches[0, :, 0] += spline.sliders.along(inputs[0], index)[0]
        return branches
    import torch

    from piggo.model.laws.base import PiecewiseLaw

    return law.cpu().branches(torch.from_numpy(inputs)).detach().numpy() if isinstance(law, PiecewiseLaw) else None


def _draw_samples(grid: np.ndarray, curves: "Curves", law: Any, estimate: Estimate, colour: str, label: str) -> None:
    from piggo.model.laws.bound import sample_law  # it needs torch

    first = slice(MOST_SAMPLES if law.memory_size else None)
    time, u, v = estimate.time[first], estimate.u.mean[first], estimate.v.mean[first]
    samples = sample_law(law, estimate.structure, time, u, v, np.zeros((len(time), len(estimate.structure.inputs))))
    arms = np.ones(len(samples.edge)), estimate.structure.length[samples.edge]
    for (output, index), axes in np.ndenumerate(grid):
        points = samples.inputs[::3, :, index].ravel(), (samples.force[::3, :, output].numpy() * arms[output]).ravel()
        axes.plot(
            points[0] / curves.sizes[0][index],
            points[1] / curves.sizes[1][output],
            ".",
            color=colour,
            markersize=1.5,
            alpha=0.4,
            rasterized=True,
            label=f"{label}, on each member",
        )


class Curves(NamedTuple):
    """Each branch of one group's law for a member of median stiffness, over the deformation that an estimate has.

    Values are in the units of the `axes`.
    """

    group: str  # empty if there is one law
    x: np.ndarray  # [inputs, points]; with memory, the extension goes out and round a cycle
    learned: np.ndarray | None  # [inputs, points, outputs]; None for a law that has no branches
    std: np.ndarray
    spring: np.ndarray  # the nominal force, which `learned` includes where it is a loop
    stiffness: float
    trained: np.ndarray  # [inputs]: where the trained range ends, if that is in view; else NaN
    label: str
    shape: tuple[int, int]  # the outputs and inputs that apply
    axes: tuple[list[str], list[str]]  # the labels of the inputs and of the outputs
    sizes: tuple[np.ndarray, np.ndarray]  # of their units, in SI
    lever_arm: float  # the moment that stands for a unit force


def _curves(law: Law, index: int, seen: np.ndarray, estimate: Estimate) -> Curves:
    structure, spline, own = estimate.structure, law.as_spline(), slice(3 * index, 3 * index + 3)
    edges, reach = law.law_of_edges(structure) == index, np.quantile(np.abs(seen), 0.995, axis=1)
    x, stiffness = reach[:, None] * np.linspace(-1, 1, POINTS), float(np.median(structure.stiffness[edges]))
    x[2] = np.sort(np.abs(x[2])) if structure.dim == 3 else x[2]
    scale = stiffness * (1.0 if estimate.gates is None else estimate.gates.mean[edges].max())
    (std, spring), trained, group = np.zeros((2, *x.shape, 2)), np.full(len(x), np.nan), ""
    if spline:
        std = scale * spline.branch_std(np.tile(x, (spline.laws, 1)))[own]
        trained = np.where(spline.reach[own] < reach, spline.reach[own], np.nan)
        group = (spline.groups[index] or "no group") if spline.groups and spline.laws > 1 else ""
        if index in spline.sliders.law:
            x[0], std[0] = spline.loop(index, reach[0], POINTS // 5)[0], 0.0
            spring[0, :, 0] = stiffness * x[0]
    learned = _branches(law, index, x)
    label = "learned" + ", times the largest gate" * (estimate.gates is not None)
    learned = None if learned is None else scale * learned + spring
    inputs, outputs = ABOUT if edge_units(structure, int(edges.argmax()))[0] == "rad" else ALONG
    force = stiffness * reach[0] if learned is None else np.abs(learned[..., 0]).max()
    length = float(np.median(structure.length)) or 1.0
    across = [Scale.of(unit, size) for (_, unit), size in zip(inputs, reach)]
    up = [Scale.of(unit, size) for (_, unit), size in zip(outputs, (force, force * length))]
    of_inputs, of_outputs = (np.array([scale.size for scale in own]) for own in (across, up))
    labels = [[f"{name} ({scale.unit})" for (name, _), scale in zip(*own)] for own in ((inputs, across), (outputs, up))]
    return Curves(
        group,
        x / of_inputs[:, None],
        None if learned is None else learned / of_outputs,
        std / of_outputs,
        spring / of_outputs,
        stiffness,
        trained / of_inputs,
        label + "; a loop includes the spring" * bool(spring.any()),
        (1, 2) if structure.dim == 1 or structure.linear else (1 if law.stored_kind == "paper" else 2, 3),
        (labels[0], labels[1]),
        (of_inputs, of_outputs),
        length * of_outputs[0] / of_outputs[1],
    )


def _small_deformations(structure: Structure, motion: np.ndarray) -> np.ndarray:
    rows = extension_matrix(structure)[structure.can_move]
    extension, rate = ((rows @ half.T).T for half in np.split(motion, 2, axis=1))
    return np.array([extension, rate, np.zeros_like(rate)])


def law_curves(law: Law, estimate: Estimate) -> list[Curves]:
    """For each of the law's groups that the structure has."""
    samples, spline = len(estimate.time), law.as_spline()
    motion = np.hstack([estimate.u.mean.reshape(samples, -1), estimate.v.mean.reshape(samples, -1)])
    small = functools.partial(_small_deformations, estimate.structure) if estimate.structure.linear else None
    seen = ThinnedDeformations(estimate.structure, samples, spline.groups if spline else None, small)(motion)
    return [_curves(law, index, own, estimate) for index, own in enumerate(seen) if own.size]


def _draw(grid: np.ndarray, curves: Curves, true: np.ndarray | None, structure: Structure) -> None:
    x, outputs = curves.x, len(grid)
    for (output, index), axes in np.ndenumerate(grid):
        if curves.learned is not None:
            middle, spread = curves.learned[index, :, output], 2 * curves.std[index, :, output]
            axes.fill_between(
                x[index], middle - spread, middle + spread, color=BLUE, alpha=0.25, linewidth=0, label="±2σ"
            )
            axes.plot(x[index], middle, color=BLUE, linewidth=1.3, label=curves.label)
        if true is not None:
            force = (curves.stiffness * true / curves.sizes[1] + curves.spring)[index, :, output]
            axes.plot(x[index], force, color=INK, linestyle=(0, (3, 1.5)), label="true")
        if not np.isnan(curves.trained[index]):
            for end in (-curves.trained[index], curves.trained[index]):
                axes.axvline(end, color=GREY, linestyle=":", label="end of the trained range")
        axes.set_xlim(float(x[index].min()), float(x[index].max()))
        axes.xaxis.set_major_locator(MaxNLocator(4, symmetric=structure.dim != 3 or index < 2))
        axes.set_xlabel(curves.axes[0][index] if output == outputs - 1 else "")
        axes.set_ylabel("" if index else curves.axes[1][output])
        axes.tick_params(labelbottom=output == outputs - 1)
    grid[0, 0].set_title(curves.group, loc="left", parse_math=False)
    if outputs == 2:  # one physical scale for both rows, or a branch that has shrunk away would look large
        length = curves.lever_arm
        largest = max(np.abs(grid[0, 0].get_ylim()).max(), np.abs(grid[1, 0].get_ylim()).max() / length)
        grid[0, 0].set_ylim(-largest, largest)
        grid[1, 0].set_ylim(-largest * length, largest * length)


def law_figure(law: Law, estimate: Estimate, true_law: "EdgeLaw | None" = None) -> Figure:
    """A law with no branches is shown by its values along the motion."""
    groups = law_curves(law, estimate)[:MOST_GROUPS]
    outputs, inputs = groups[0].shape
    figure = Figure(figsize=(WIDTH, (0.7 + 1.4 * outputs) * len(groups)))
    grid = figure.subplots(outputs * len(groups), inputs, sharey="row", squeeze=False)
    if groups[0].learned is None:
        _draw_samples(grid[:outputs], groups[0], law, estimate, BLUE, "learned")
    if true_law is not None and _branches(true_law, 0, groups[0].x) is None:
        _draw_samples(grid[:outputs], groups[0], true_law, estimate, GREY, "true")
    for rows, curves in zip(np.split(grid, len(groups)), groups):
        _draw(
            rows,
            curves,
            None if true_law is None else _branches(true_law, 0, curves.x * curves.sizes[0][:, None]),
            estimate.structure,
        )
    figure.align_ylabels()
    shared_legend(figure)
    return figure
