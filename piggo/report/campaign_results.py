"""Reading a campaign's table back, also after a user has added notes to it."""

import csv
import math
import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import InputError
from piggo.core.estimate import GOOD, POOR, USABLE
from piggo.io.files import reading
from piggo.report.campaign_table import Totals

FAILED, UNGRADED = "failed", "not graded"
REQUIRED = "start", "record", "duration", "warnings", "failure"
REMEDY = "Run `piggo campaign` again. It writes the table anew, and does not repeat the records that are done."
_NUMERIC = re.compile(
    r"duration|frequency\d+|.+\.((equivalent_range|damage)(\.low|\.high)?|slope|carried_(range|damage))"
)


def _number(cell: str) -> float:
    if not 0 <= (number := float(cell)) < math.inf:
        raise ValueError
    return number


def _grade(cell: str) -> str:
    if cell not in (GOOD, USABLE, POOR):
        raise ValueError
    return cell


def _columns(path: Path) -> tuple[list[int], dict[str, list[str]]]:
    """The line of each record, and the cells under each heading."""
    with reading(path, "a campaign's table", REMEDY), path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file, skipinitialspace=True)
        numbered = [(reader.line_num, [cell.strip().removeprefix("'") for cell in row]) for row in reader]
    rows = {line: row for line, row in numbered if any(row)}
    if len(rows) < 2:
        raise InputError(f"{path}: it has no records. {REMEDY}")
    header = rows.pop(first := min(rows))
    for name in (name for name in REQUIRED if name not in header):
        raise InputError(f"{path}, line {first}: there is no heading '{name}' between commas. {REMEDY}")
    for line in (line for line, row in rows.items() if len(row) != len(header)):
        raise InputError(f"{path}, line {line}: it has {len(rows[line])} cells, for {len(header)} headings. {REMEDY}")
    return list(rows), {name: list(column) for name, *column in zip(header, *rows.values())}


class Results:
    """The columns of a campaign's table, of any release. Those that PiGGO did not write are passed over."""

    def __init__(self, path: Path) -> None:
        self._path, (self._lines, self.text) = path, _columns(path)
        self.records, self.warnings = self.text["record"], self.text["warnings"]
        self.done = np.array([not failure for failure in self.text["failure"]])
        self.grades = np.where(self.done, self._parsed("grade", _grade, "good, usable or poor", UNGRADED), FAILED)
        self.channels = [x.removesuffix(".equivalent_range") for x in self.text if x.endswith(".equivalent_range")]
        self.numbers = {name: self._numbers(name) for name in self.text if _NUMERIC.fullmatch(name)}
        self.duration = self.numbers["duration"]
        starts = self._parsed("start", datetime.fromisoformat, "a time such as 2026-01-31 06:00:00", None)
        is_dated = all(start for start, is_done in zip(starts, self.done) if is_done)
        self.when = np.array(starts) if is_dated else np.arange(1, len(starts) + 1)

    def _refusal(self, line: int, name: str, fault: str) -> InputError:
        return InputError(f"{self._path}, line {line}, under '{name}': {fault}. {REMEDY}")

    def _parsed(self, name: str, parse: Callable[[str], Any], wanted: str, blank: Any) -> list[Any]:
        values = []
        for line, cell in zip(self._lines, self.text.get(name, [""] * len(self._lines))):
            try:
                values.append(parse(cell) if cell else blank)
            except ValueError:
                raise self._refusal(line, name, f"{cell[:40]!r} is not {wanted}") from None
        return values

    def _numbers(self, name: str) -> np.ndarray:
        """A blank in a sum would shorten or void the life, so only a frequency may be one."""
        values = np.array(self._parsed(name, _number, "a plain number, zero or more", np.nan))
        if not re.fullmatch(r"frequency\d+", name) and (lacking := np.isnan(values) & self.done).any():
            raise self._refusal(self._lines[lacking.argmax()], name, "the cell is empty")
        return values

    def band(self, name: str) -> np.ndarray | None:
        """[records that were done, value/low/high]."""
        columns = [self.numbers.get(name + end) for end in ("", ".low", ".high")]
        return None if any(column is None for column in columns) else np.array(columns).T[self.done]

    def _with_carried(self, name: str, carried: str, power: float) -> np.ndarray | None:
        """Return a band with the cycles that span records, which add in this power and share its relative interval."""
        band = self.band(name)
        if band is None or carried not in self.numbers:
            return band
        own, added = band[:, :1], self.numbers[carried][self.done, None]
        larger = np.where(np.maximum(own, added) > 0, np.maximum(own, added), 1.0)
        whole = larger * ((own / larger) ** power + (added / larger) ** power) ** (1 / power)
        return whole * np.divide(band, own, out=np.ones_like(band), where=own > 0)

    def totals(self, name: str) -> Totals:
        slope, unit = self.numbers.get(f"{name}.slope", [np.nan])[0], self.text.get(f"{name}.unit", [""])[0]
        ranges = self._with_carried(f"{name}.equivalent_range", f"{name}.carried_range", max(slope, 1.0))
        return Totals(name, unit, slope, ranges, self._with_carried(f"{name}.damage", f"{name}.carried_damage", 1.0))
