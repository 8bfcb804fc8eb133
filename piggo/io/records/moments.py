"""Dates and clock times, as seconds."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

import dateutil.parser
import numpy as np

from piggo.core.errors import InputError
from piggo.io.records.cells import is_moment, is_number
from piggo.io.records.table import Column, Table

DAY = 86400.0
TIME_REMEDY = "Use seconds, or the form 2024-12-31 23:59:59.99."
ORDER_REMEDY = "Add `record: {day_first: true}` or `record: {day_first: false}` to the structure file."
UNIX_TIMES = 6e8, 4e9  # s: from 1989 to 2096
EPOCH = datetime(2000, 1, 1, tzinfo=UTC)


def since_epoch(moments: np.ndarray | np.datetime64) -> np.ndarray:
    return np.asarray((moments - np.datetime64("2000-01-01")) / np.timedelta64(1, "s"))


def holds_moments(column: Column) -> bool:
    if isinstance(column.cells, np.ndarray):
        return column.cells.dtype.kind == "M"
    return bool(len(column.cells)) and is_moment(column.cells[0]) and not is_number(column.cells[0])


def moment_or_none(text: str, day_first: bool = False) -> float | None:
    try:
        return parse_moment(text, day_first)
    except (ValueError, OverflowError):
        return None


def parse_moment(cell: str, day_first: bool) -> float:
    """Seconds since 2000, or since midnight for a clock time with no date. Raises ValueError."""
    text = re.sub(r"(:\d\d),(\d)", r"\1.\2", cell.strip())
    if clock := re.fullmatch(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d*)?)", text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        if not is_moment(text):
            raise
        moment = dateutil.parser.parse(
            text, default=datetime(2000, 1, 1), dayfirst=day_first and not re.match(r"\d{4}", text)
        )
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH).total_seconds()


def stream_moment(cell: str, day_first: bool | None, place: str) -> float:
    """A stream cannot look ahead to see how its dates go on, so they must be unambiguous."""
    try:
        readings = {parse_moment(cell, order) for order in ([False, True] if day_first is None else [day_first])}
    except (ValueError, OverflowError):
        raise InputError(f"{place}: '{cell[:40]}' is not a time. {TIME_REMEDY}") from None
    if len(readings) > 1:
        raise InputError(f"{place}: '{cell}' depends on whether the day or the month comes first. {ORDER_REMEDY}")
    return readings.pop()


def moments_of(table: Table, column: Column) -> Callable[[int], str]:
    """A row's cell, with the date in front where that has a column of its own."""
    date = table.search("date")
    if date and date is not column and not isinstance(date.cells, np.ndarray):
        return lambda row: f"{date.cells[row]} {column.cells[row]}"
    return lambda row: column.cells[row]


def split_since(unit: str) -> tuple[str, float | None]:
    """`hours since 2024-1-1 0:0:0`, as netCDF has it: the unit, and that moment."""
    found = re.fullmatch(r"(\w+) +since +(\d{1,4})-(\d\d?)-(\d\d?)(.{0,60})", unit.strip(), re.I)
    if not found:
        return unit, None
    clock = re.sub(r"(?<![\d.])(\d)(?!\d)", r"0\1", found[5].strip(" T")) or "00:00"
    moment = moment_or_none(f"{found[2]:0>4}-{found[3]:0>2}-{found[4]:0>2} {clock}")
    return (unit, None) if moment is None else (found[1], moment)


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    return np.unwrap(seconds, period=DAY) if 0 <= seconds.min() <= seconds.max() <= DAY else seconds


def calendar(table: Table, column: Column, rows: int, day_first: bool | None) -> np.ndarray:
    """The seconds of a column's first `rows`."""
    if isinstance(column.cells, np.ndarray):
        return _past_midnight(since_epoch(column.cells[:rows]))
    moment = moments_of(table, column)

    def parse(row: int, day_first: bool) -> float:
        try:
            return parse_moment(moment(row), day_first)
        except (ValueError, OverflowError):
            raise InputError(f"{table.place(column, row)}: '{moment(row)[:40]}' is not a time. {TIME_REMEDY}") from None

    spans = [parse(rows - 1, order) - parse(0, order) for order in (False, True)]
    if day_first is None and abs(spans[0] - spans[1]) > 1:
        raise InputError(
            f"{table.place(column)}: from '{moment(0)}' to '{moment(rows - 1)}' depends on whether the day or the "
            f"month comes first. {ORDER_REMEDY}"
        )
    return _past_midnight(np.fromiter((parse(row, bool(day_first)) for row in range(rows)), float, rows))
