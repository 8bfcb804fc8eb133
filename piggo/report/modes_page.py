"""The page of `piggo modes`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from piggo.analysis.modes.measured import MeasuredMode, ModalAnalysis
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.inference.calibrate.signals import even_signal, spectrum
from piggo.io.files import PathLike
from piggo.report.mode_tables import MODES_NOTE, mode_table
from piggo.report.outline import is_placed, on_page, page_points
from piggo.report.page import embedded, write_page
from piggo.report.signal_figures import shared_legend
from piggo.report.structure_figures import draw_mode, mode_panels
from piggo.report.style import BLUE, GREY, INK, ORANGE, RED, WIDTH, literal, png, styled

DRAWN_MODES = 12
SEGMENT = 2048  # samples


def stabilisation_figure(structure: Structure, record: Record, found: ModalAnalysis) -> Figure:
    figure, (frequency, order, is_stable) = Figure(figsize=(WIDTH, 3.4)), found.diagram
    axes = figure.subplots()
    axes.scatter(frequency[~is_stable], order[~is_stable], s=3, color=GREY, linewidths=0, label="other pole")
    axes.scatter(frequency[is_stable], order[is_stable], s=9, color=BLUE, linewidths=0, label="pole of a mode")
    natural = found.model.frequency[found.model.readings.any(axis=1)]
    low = 0.5 * min([*natural, *(mode.frequency for mode in found.modes), found.highest])
    for value in natural[natural < found.highest]:
        axes.axvline(value, color=RED, linewidth=0.7, linestyle=":", label="the model's frequency")
    axes.set(xscale="log", xlim=(low, found.highest), xlabel="Frequency (Hz)", ylabel="Model order")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter("{x:g}")
    spectra = [spectrum(*even_signal(record, sensor), SEGMENT) for sensor in structure.sensors]
    lines = spectra[0][0][(low <= spectra[0][0]) & (spectra[0][0] <= found.highest)]
    power = sum(np.interp(lines, own, density / (density.max() or 1.0)) for own, density in spectra)
    behind = axes.twinx()
    behind.semilogy(lines, power, color=INK, linewidth=0.6, alpha=0.6, label="the sensors' spectrum")
    behind.set_axis_off()
    shared_legend(figure)
    return figure


def _compared(structure: Structure, found: ModalAnalysis, mode: MeasuredMode) -> tuple[np.ndarray, np.ndarray]:
    """[sensors]: the measured shape, turned and scaled onto the model's; and the model's."""
    assert mode.model_mode is not None
    measured, model = np.array(list(mode.shape.values())), found.model.readings[mode.model_mode - 1]
    fitted = np.array([sensor.node >= 0 for sensor in structure.sensors])  # of one unit, if there are any at nodes
    fitted |= not model[fitted].any()
    product = np.vdot(measured[fitted], model[fitted])
    factor = np.exp(1j * np.angle(product)) * np.linalg.norm(model[fitted]) / (np.linalg.norm(measured[fitted]) or 1.0)
    return (factor * measured).real, model


def _draw_on_structure(axes: Axes, structure: Structure, found: ModalAnalysis, mode: MeasuredMode) -> None:
    """A sensor's node moves as was measured along that sensor, and as in the model across it."""
    assert mode.model_mode is not None
    shape, (measured, model) = found.model.shapes[:, mode.model_mode - 1], _compared(structure, found, mode)
    scale, moves = draw_mode(axes, structure, shape), dict[int, np.ndarray]()
    for sensor, miss in zip(structure.sensors, measured - model):
        if sensor.node >= 0 and not sensor.is_angular:
            own = shape[structure.first_dof[sensor.node] :][: structure.dim]
            moves[sensor.node] = moves.get(sensor.node, own) + miss * structure.axis_of(sensor)[: structure.dim]
    points = page_points(structure)[list(moves)] + scale * on_page(np.array(list(moves.values())), motion=True)
    axes.scatter(points[:, 0], points[:, 1], s=22, color=ORANGE, edgecolor=INK, linewidth=0.4, zorder=5, clip_on=False)


def _draw_by_sensor(axes: Axes, structure: Structure, found: ModalAnalysis, mode: MeasuredMode) -> None:
    (measured, model), places = _compared(structure, found, mode), np.arange(len(structure.sensors))
    axes.bar(places, model, color=BLUE, width=0.5)
    axes.scatter(places, measured, s=22, color=ORANGE, edgecolor=INK, linewidth=0.4, zorder=5)
    axes.set_xticks(places, [literal(sensor.name) for sensor in structure.sensors], rotation=90)
    axes.set_yticks([0])


def shapes_figure(structure: Structure, found: ModalAnalysis, modes: list[MeasuredMode]) -> Figure:
    can_draw = is_placed(structure) and any(sensor.node >= 0 and not sensor.is_angular for sensor in structure.sensors)
    figure, panels = mode_panels(structure, len(modes))
    for axes, mode in zip(panels, modes):
        (_draw_on_structure if can_draw else _draw_by_sensor)(axes, structure, found, mode)
        axes.set_title(f"{mode.model_mode}: {mode.frequency:.3g} Hz\nMAC {mode.mac:.2f}")
    return figure


@styled()
def write_modes_report(structure: Structure, record: Record, found: ModalAnalysis, path: PathLike) -> None:
    figures = {"stabilisation": stabilisation_figure(structure, record, found)}
    if paired := [mode for mode in found.modes if mode.model_mode][:DRAWN_MODES]:
        figures["measured_shapes"] = shapes_figure(structure, found, paired)
    write_page(
        "findings.html",
        path,
        title="PiGGO modes",
        subject=f"{record.source}, beside {structure.source}.",
        warnings=found.warnings,
        table=mode_table(found),
        note=MODES_NOTE,
        figures={name: embedded(png(figure)) for name, figure in figures.items()},
    )
