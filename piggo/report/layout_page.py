"""The page of `piggo place`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from piggo.analysis.placement.layout import Layout
from piggo.io.files import PathLike
from piggo.report.layout_table import layout_note, layout_table
from piggo.report.outline import spot_of
from piggo.report.page import embedded, write_page
from piggo.report.structure_figures import structure_figure
from piggo.report.style import BLUE, ORANGE, WIDTH, png, styled


def _error_figure(layout: Layout) -> Figure:
    figure = Figure(figsize=(WIDTH, 2.2))
    axes = figure.subplots()
    axes.plot(100 * np.sqrt(layout.nmse), color=BLUE, marker="o", markersize=4, clip_on=False)
    axes.set(xlabel="Sensors added", ylabel="Expected error (%)", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _layout_figure(layout: Layout) -> Figure:
    figure, numbers = structure_figure(layout.structure), dict[tuple[float, ...], list[str]]()
    for number, channel in enumerate(layout.channels, 1):
        numbers.setdefault(tuple(spot_of(layout.structure, channel)), []).append(str(number))
    for (x, y), own in numbers.items():
        box = {"boxstyle": "round", "facecolor": ORANGE, "linewidth": 0}
        figure.axes[0].annotate(
            ", ".join(own),
            (x, y),
            xytext=(-7, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            bbox=box,
            zorder=6,
        )
    return figure


@styled()
def write_layout_report(layout: Layout, path: PathLike) -> None:
    figures = {"layout": _layout_figure(layout), "layout_error": _error_figure(layout)}
    write_page(
        "findings.html",
        path,
        title="PiGGO sensor placement",
        subject=f"{len(layout.channels)} more for {layout.structure.source}, the most useful first.",
        table=layout_table(layout),
        note=layout_note(layout),
        figures={name: embedded(png(figure)) for name, figure in figures.items()},
    )
