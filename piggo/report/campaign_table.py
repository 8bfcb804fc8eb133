"""A campaign's results against time."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from piggo.core.engineering import significant
from piggo.core.fatigue import Band
from piggo.core.structure import Channel, Structure, unit_of
from piggo.io.campaign_file import Outcome
from piggo.report.fatigue_tables import band_names, band_text, range_text
from piggo.report.tables import Table

TABLE, PAGE = "campaign.csv", "report.html"
YEAR, MAX_LIFE = 365.25 * 86400, 1_000_000  # s, and years
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)\W?(\d\d)\W?(\d\d)(?:[T\W]{0,2}(\d\d)[h\W]?(\d\d)(?:[m\W]?(\d\d))?)?(?!\d)")


def _start(record: Path, outcome: Outcome) -> str:
    """From the file; failing that, from a date in its name that begins with the year."""
    found = _DATE.search(record.name.replace("_", "-"))
    if found and not outcome.start:
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups())
        with contextlib.suppress(ValueError):
            return datetime(year, month, day, hour, minute, second).isoformat(" ")
    return outcome.start


def _order(record: Path, outcome: Outcome) -> tuple[bool, str, str]:
    start = _start(record, outcome)
    return not start, start, re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(record))


def campaign_rows(structure: Structure, outcomes: Mapping[Path, Outcome]) -> Iterator[list[Any]]:
    """The header, then a row a record."""
    modes = max(len(outcome.frequencies) for outcome in outcomes.values()) or 1
    totals = {channel.name: 0.0 for channel in structure.virtual if channel.fatigue.strength}
    curves = {
        f"{c.name}.{key}": x for c in structure.virtual for key, x in (("unit", unit_of(c)), ("slope", c.fatigue.slope))
    }
    header = ["start", "record", "duration", *(f"frequency{mode + 1}" for mode in range(modes))]
    for name in (channel.name for channel in structure.virtual):
        header += band_names(f"{name}.equivalent_range")
        header += [*band_names(f"{name}.damage"), f"{name}.damage.cumulative"] * (name in totals)
    yield [*header, "left_out_nmse", "warnings", "failure", "grade", *curves]
    for record, found in sorted(outcomes.items(), key=lambda item: _order(*item)):
        row: list[Any] = [_start(record, found), str(record), found.duration]
        row += [*found.frequencies, *[None] * modes][:modes]
        for name in (channel.name for channel in structure.virtual):
            row += found.ranges.get(name, [None] * 3)
            if name in totals:
                totals[name] += found.damage[name].value if name in found.damage else 0.0
                row += [*found.damage.get(name, [None] * 3), totals[name]]
        yield [*row, found.left_out, " ".join(found.warnings), found.failure, found.grade, *curves.values()]


class Totals(NamedTuple):
    """One channel's results, as [records, value/low/high]."""

    name: str
    unit: str
    slope: float  # NaN in the table of an earlier release
    ranges: np.ndarray | None
    damage: np.ndarray | None


def totals_of(channel: Channel, done: Sequence[Outcome]) -> Totals:
    ranges = np.array([outcome.ranges[channel.name] for outcome in done])
    damage = np.array([outcome.damage[channel.name] for outcome in done]) if channel.fatigue.strength else None
    return Totals(channel.name, unit_of(channel), channel.fatigue.slope, ranges, damage)


def _life(damage: np.ndarray, seconds: float) -> str:
    years = [
        significant(seconds / YEAR / x, 2) if seconds / YEAR < MAX_LIFE * x else f"over {MAX_LIFE:,}" for x in damage
    ]
    return years[0] if len(set(years)) == 1 else f"{years[0]} ({years[2]} to {years[1]})"


def totals_table(channels: Sequence[Totals], durations: np.ndarray) -> Table:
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
    return Table(["channel", "slope", "equivalent range", "damage", "life (years)"], rows)
