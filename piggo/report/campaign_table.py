"""A campaign's results against time."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.fatigue import Band
from piggo.core.structure import Structure, unit_of
from piggo.io.campaign_file import Outcome
from piggo.report.fatigue_tables import band_names, band_text
from piggo.report.tables import Table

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
    header = ["start", "record", "duration", *(f"frequency{mode + 1}" for mode in range(modes))]
    for name in (channel.name for channel in structure.virtual):
        header += band_names(f"{name}.equivalent_range")
        header += [*band_names(f"{name}.damage"), f"{name}.damage.cumulative"] * (name in totals)
    yield [*header, "left_out_nmse", "warnings", "failure"]
    for record, found in sorted(outcomes.items(), key=lambda item: _order(*item)):
        row: list[Any] = [_start(record, found), str(record), found.duration]
        row += [*found.frequencies, *[None] * modes][:modes]
        for name in (channel.name for channel in structure.virtual):
            row += found.ranges.get(name, [None] * 3)
            if name in totals:
                totals[name] += found.damage[name].value if name in found.damage else 0.0
                row += [*found.damage.get(name, [None] * 3), totals[name]]
        yield [*row, found.left_out, " ".join(found.warnings), found.failure]


def totals_table(structure: Structure, done: list[Outcome]) -> Table:
    """The records share one model, whose errors would not average out: so the bands' ends are summed too."""
    rows: list[list[Any]] = []
    durations = np.array([outcome.duration for outcome in done], float)
    for channel in structure.virtual:
        name, slope = channel.name, channel.fatigue.slope
        ranges = np.array([outcome.ranges[name] for outcome in done])
        top = ranges.max() or 1.0
        overall = top * (durations @ (ranges / top) ** slope / durations.sum()) ** (1 / slope)
        damage = Band(*np.sum([outcome.damage[name] for outcome in done], 0)) if channel.fatigue.strength else None
        rows.append([name, f"{slope:g}", f"{band_text(Band(*overall))} {unit_of(channel)}", band_text(damage)])
    return Table(["channel", "slope", "equivalent range", "damage"], rows)
