"""Signals, spectra and losses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from piggo.core.estimate import QUANTITIES, Estimate, Gaussian
from piggo.core.structure import unit_of
from piggo.report.style import BLUE, INK, NAMES, RED, UNITS, WIDTH, literal

if TYPE_CHECKING:
    from piggo.systems.simulator import Motion

SHOWN_SAMPLES = 400
SHOWN_NODES = 3


def liveliest(estimate: Estimate, samples: int) -> slice:
    energy = np.r_[0.0, np.cumsum(np.nansum(estimate.v.mean**2, axis=(1, 2)))]
    start = int(np.argmax(energy[samples:] - energy[:-samples])) if len(energy) > samples else 0
    return slice(start, start + samples)


def _band(axes: Axes, x: np.ndarray, values: Gaussian, index: tuple, truth: np.ndarray | None) -> None:
    mean = values.mean[index]
    if values.std is not None:
        spread = 2 * values.std[index]
        axes.fill_between(x, mean - spread, mean + spread, color=BLUE, alpha=0.25, linewidth=0, label="±2σ")
    axes.plot(x, mean, color=BLUE, label="estimate")
    if truth is not None and not np.isnan(truth[index]).all():
        axes.plot(x, truth[index], color=INK, linewidth=0.7, linestyle=(0, (3, 1.5)), label="truth")
    axes.margins(x=0)


def shared_legend(figure: Figure) -> None:
    entries = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
    place: Any = "outside upper center" if figure.get_constrained_layout() else "upper center"
    figure.legend(entries.values(), entries.keys(), loc=place, ncols=5)


def signals_figure(estimate: Estimate, truth: "Motion | None" = None) -> Figure:
    """Nodes with no sensor, evenly spread by index, over the liveliest stretch."""
    structure, window = estimate.structure, liveliest(estimate, SHOWN_SAMPLES)
    rows = np.flatnonzero(~structure.has_sensor | structure.has_sensor.all())
    rows = rows[np.unique(((np.arange(SHOWN_NODES) + 0.5) * len(rows) / SHOWN_NODES).astype(int))]
    # Laying out nine axes would take longer than drawing them.
    figure = Figure(figsize=(WIDTH, 4.0), layout="none")  # type: ignore[arg-type]
    figure.subplots_adjust(left=0.1, right=0.985, bottom=0.1, top=0.87, wspace=0.3, hspace=0.24)
    for row, column in zip(rows, figure.subplots(3, len(rows), sharex=True, squeeze=False).T):
        axis = int(np.nan_to_num(estimate.u.mean[:, row, : structure.dim].std(0)).argmax())
        for axes, name in zip(column, QUANTITIES):
            true = getattr(truth, name) if truth else None
            _band(axes, estimate.time[window], getattr(estimate, name), (window, row, axis), true)
            axes.ticklabel_format(axis="y", scilimits=(-2, 3))  # so that the labels fit
            axes.set_ylabel(f"{NAMES[name]} ({UNITS[name]})" if row == rows[0] else "")
        sensor = "" if structure.has_sensor[row] else " (no sensor)"
        column[0].set_title(
            f"{literal(structure.node_names[structure.free_nodes[row]])}, {structure.directions[axis]}{sensor}"
        )
        column[-1].set_xlabel("Time (s)")
    figure.align_ylabels()
    shared_legend(figure)
    return figure


def loads_figure(estimate: Estimate, truth: np.ndarray | None = None) -> Figure:
    assert estimate.inputs is not None
    loads, window = estimate.structure.written_loads[:4], liveliest(estimate, SHOWN_SAMPLES)
    figure = Figure(figsize=(WIDTH, 0.8 + 0.9 * len(loads)))
    for load, axes in zip(loads, figure.subplots(len(loads), sharex=True, squeeze=False).ravel()):
        _band(axes, estimate.time[window], estimate.inputs, (window, estimate.structure.inputs.index(load)), truth)
        axes.set_ylabel(f"{literal(load.name)} ({unit_of(load).replace('^2', '²')})")
    axes.set_xlabel("Time (s)")
    shared_legend(figure)
    return figure


def loss_figure(losses: Sequence[float]) -> Figure:
    figure = Figure(figsize=(WIDTH, 1.7))
    axes = figure.subplots()
    axes.plot(np.arange(1, len(losses) + 1), losses, color=BLUE, marker="o" if len(losses) < 50 else "", markersize=3)
    axes.set(xlabel="Epoch", ylabel="Loss a sample")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def spectra_figure(spectra: dict[str, tuple[np.ndarray, np.ndarray]], natural: np.ndarray) -> Figure:
    """Each sensor's spectrum over its own peak, with the model's natural frequencies (Hz)."""
    figure = Figure(figsize=(WIDTH, 2.6))
    axes = figure.subplots()
    for name, (frequency, density) in spectra.items():
        axes.loglog(
            frequency, density / density.max(), linewidth=0.7, label=literal(name) if len(spectra) <= 4 else None
        )
    for value in natural[natural > 0]:
        axes.axvline(value, color=RED, linewidth=0.7, linestyle=":", label="natural frequency")
    axes.set(xlabel="Frequency (Hz)", ylabel="Power over its peak")
    shared_legend(figure)
    return figure
