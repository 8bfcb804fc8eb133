"""The page on a campaign. It is made from the campaign's table alone, so it needs neither the records nor the model."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from piggo.core.estimate import GOOD, POOR, USABLE
from piggo.core.wording import in_words, significant
from piggo.report.campaign_results import FAILED, UNGRADED, Results
from piggo.report.campaign_table import PAGE, TABLE, totals_table
from piggo.report.page import embedded, write_page
from piggo.report.signal_figures import shared_legend
from piggo.report.style import BLUE, GREY, ORANGE, RED, WIDTH, literal, png, styled
from piggo.report.tables import ResultTable

LISTED_RECORDS = 500
DRAWN_MODES, DRAWN_CHANNELS = 3, 6
MARKERS = {GOOD: (BLUE, "o"), USABLE: (ORANGE, "s"), POOR: (RED, "X"), UNGRADED: (GREY, "o")}  # and their colours


def _against_time(results: Results, count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH, 0.8 + 1.05 * count))
    panels = list(figure.subplots(count, sharex=True, squeeze=False).ravel())
    if results.when.dtype == object:
        panels[-1].xaxis.set(
            major_locator=(locator := AutoDateLocator()), major_formatter=ConciseDateFormatter(locator)
        )
    else:
        panels[-1].set_xlabel("Record, in order of name")
    return figure, panels


def _by_grade(axes: Axes, results: Results, values: np.ndarray) -> None:
    for grade, (colour, marker) in MARKERS.items():
        if (own := results.grades == grade).any():
            size = 4 if len(own) < LISTED_RECORDS else 1.5
            axes.plot(results.when[own], values[own], marker, color=colour, markersize=size, label=grade)


def _frequency_figure(results: Results, names: list[str]) -> Figure:
    figure, panels = _against_time(results, len(names))
    for axes, name in zip(panels, names):
        _by_grade(axes, results, results.numbers[name])
        axes.set_ylabel(f"Mode {name.removeprefix('frequency')} (Hz)")
        axes.ticklabel_format(axis="y", useOffset=False)
    shared_legend(figure)
    return figure


def _damage_figure(results: Results, damages: dict[str, np.ndarray]) -> Figure:
    figure, panels = _against_time(results, len(damages))
    for axes, (name, damage) in zip(panels, damages.items()):
        (value, low, high), summed = np.cumsum(damage, axis=0).T, np.zeros(len(results.done))
        summed[results.done] = value
        axes.fill_between(
            results.when[results.done], low, high, color=BLUE, alpha=0.2, linewidth=0, label="95 % interval"
        )
        _by_grade(axes, results, summed)
        axes.set(ylabel="Miner's sum", ylim=(0, None))
        axes.set_title(literal(name), loc="left")
    shared_legend(figure)
    return figure


def _summary(results: Results) -> list[str]:
    counts, hours = Counter(results.grades.tolist()), np.nansum(results.duration) / 3600
    graded = in_words([f"{counts[grade]:,} {grade}" for grade in (*MARKERS, FAILED) if counts[grade]])
    lines = [f"There are {len(results.done):,} records, over {significant(hours, 2)} hours in all: {graded}."]
    lines += ["The sums include the poor records, so treat them with care."] * bool(counts[POOR])
    return lines + ["A record that failed is in no sum."] * bool(counts[FAILED])


def _record_table(results: Results, frequencies: list[str]) -> ResultTable:
    """If they are too many, those that need a look come first."""
    remarks = [failure or warning for failure, warning in zip(results.text["failure"], results.warnings)]
    rows: list[list[Any]] = [
        [
            results.text["start"][row] or None,
            Path(results.records[row]).name,
            results.grades[row],
            *(None if np.isnan(x := results.numbers[name][row]) else significant(x, 4) for name in frequencies),
            remarks[row] or None,
        ]
        for row in sorted(sorted(range(len(remarks)), key=lambda row: not remarks[row])[:LISTED_RECORDS])
    ]
    modes = [f"mode {name.removeprefix('frequency')} (Hz)" for name in frequencies]
    return ResultTable(["start", "record", "grade", *modes, "warning or failure"], rows)


@styled()
def write_campaign_report(folder: Path) -> Path:
    results = Results(folder / TABLE)
    frequencies = [
        name for name, x in results.numbers.items() if name.removeprefix("frequency").isdigit() and (x > 0).any()
    ]
    totals = [results.totals(name) for name in results.channels if results.done.any()]
    damaged = sorted(((x.name, x.damage) for x in totals if x.damage is not None), key=lambda x: -x[1].sum())
    figures = {}
    if frequencies := frequencies[:DRAWN_MODES]:
        figures["campaign_frequencies"] = _frequency_figure(results, frequencies)
    if damaged:
        figures["campaign_damage"] = _damage_figure(results, dict(damaged[:DRAWN_CHANNELS]))
    write_page(
        "campaign.html",
        folder / PAGE,
        title=f"PiGGO campaign: {folder.resolve().name}",
        summary=_summary(results),
        totals=totals_table(totals, results.duration[results.done]),
        has_life=bool(damaged),
        figures={name: embedded(png(figure)) for name, figure in figures.items()},
        records=_record_table(results, frequencies),
        count=len(results.done),
    )
    return folder / PAGE
