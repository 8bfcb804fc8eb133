"""A campaign's results against time."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from piggo.analysis.fatigue.timeline import TimelineEntry, covers_of, length_of
from piggo.core.fatigue import Band
from piggo.core.structure import Structure, unit_of
from piggo.core.wording import significant
from piggo.report.fatigue_tables import band_names, band_text, range_text
from piggo.report.tables import ResultTable

TABLE, PAGE = "campaign.csv", "report.html"
YEAR, MAX_LIFE = 365.25 * 86400, 1_000_000  # s, and years
_OWN = re.compile(
    r"start|record|duration|frequency\d+|left_out_nmse|warnings|failure|grade"
    r"|.+\.((equivalent_range|damage)(\.low|\.high)?|damage\.cumulative|carried_(range|damage)|unit|slope)"
)


def is_own_column(name: str) -> bool:
    """Return whether PiGGO writes such a column. Any other is a user's."""
    return bool(_OWN.fullmatch(name))


def _counted_share(entry: TimelineEntry) -> float:
    """Return the factor on a result. It is 1 unless the record is not counted, or could not be done again."""
    covered = length_of(covers_of(entry.outcome))
    if entry.skipped == entry.outcome.skipped or not entry.share:
        return float(entry.share > 0)
    return min(entry.share * covered / (covered - length_of(entry.outcome.skipped)), 1.0)


def _remarks(entry: TimelineEntry) -> str:
    if not entry.counted_in:
        return " ".join(entry.outcome.warnings)
    if not entry.share:
        return f"It is not counted, since {entry.counted_in} holds the same time."
    overlap = f"{length_of(entry.skipped):.6g} s of it are not counted, since {entry.counted_in} holds them."
    return " ".join([overlap, *entry.outcome.warnings])


def campaign_rows(structure: Structure, entries: Sequence[TimelineEntry]) -> Iterator[list[Any]]:
    """The header, then a row a record."""
    modes = max(len(entry.outcome.frequencies) for entry in entries) or 1
    totals = {channel.name: 0.0 for channel in structure.virtual if channel.fatigue.strength}
    curves = {
        f"{c.name}.{key}": x for c in structure.virtual for key, x in (("unit", unit_of(c)), ("slope", c.fatigue.slope))
    }
    names = [channel.name for channel in structure.virtual]
    header = ["start", "record", "duration", *(f"frequency{mode + 1}" for mode in range(modes))]
    for name in names:
        header += band_names(f"{name}.equivalent_range")
        header += [*band_names(f"{name}.damage"), f"{name}.damage.cumulative"] * (name in totals)
    header += ["left_out_nmse", "warnings", "failure", "grade", *curves]
    yield [*header, *(f"{name}.carried_range" for name in names), *(f"{name}.carried_damage" for name in totals)]
    for entry in entries:
        found, share = entry.outcome, _counted_share(entry)
        row: list[Any] = [
            entry.start and entry.start.isoformat(" "),
            found.name,
            found.duration and share * found.duration,
        ]
        row += [*found.frequencies, *[None] * modes][:modes]
        carried = {name: entry.carried_damage.get(name, 0.0) for name in totals}
        for name in names:
            row += found.ranges.get(name, [None] * 3)
            if name in totals:
                damage = [share * value for value in found.damage.get(name, ())]
                totals[name] += sum(damage[:1]) + carried[name]
                row += damage if damage else [None] * 3
                row.append(totals[name])
        row += [found.left_out, _remarks(entry), found.failure, found.grade, *curves.values()]
        yield [*row, *(entry.carried_range.get(name, 0.0) for name in names), *carried.values()]


class Totals(NamedTuple):
    """One channel's results, as [records, value/low/high]."""

    name: str
    unit: str
    slope: float  # NaN in the table of an earlier release
    ranges: np.ndarray | None
    damage: np.ndarray | None


def _life(damage: np.ndarray, seconds: float) -> str:
    years = [
        significant(seconds / YEAR / x, 2) if seconds / YEAR < MAX_LIFE * x else f"over {MAX_LIFE:,}" for x in damage
    ]
    return years[0] if len(set(years)) == 1 else f"{years[0]} ({years[2]} to {years[1]})"


def totals_table(channels: Sequence[Totals], durations: np.ndarray) -> ResultTable:
    """The records share one model, whose errors would not average out: so the intervals' ends are summed too."""
    rows: list[list[Any]] = []
    for name, unit, slope, ranges, damage in channels:
        rows.append([name, None, None, None, None])
        if ranges is not None and slope > 0:
            top = ranges.max() or 1.0
            overall = top * (durations @ (ranges / top) ** slope / durations.sum()) ** (1 / slope)
            rows[-1][1:3] = f"{slope:g}", range_text(Band(*overall), unit)
        if damage is not None:
            rows[-1][3:] = band_text(Band(*damage.sum(axis=0))), _life(damage.sum(axis=0), durations.sum())
    return ResultTable(["channel", "slope", "equivalent range", "damage", "life (years)"], rows)
