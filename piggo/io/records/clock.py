"""Finding a table's time, and bringing it to seconds."""

import re
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from typing import NamedTuple

import dateutil.parser
import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.records.cells import is_moment, is_number
from piggo.io.records.table import Column, Table, fold, split_unit
from piggo.io.units import agreed_factor

XSENS_CLOCK = "sampletimefine"  # microseconds, in a 32-bit counter
TIME_NAMES = (
    *("time", "t", "timestamp", "time stamp", "datetime", "date time", "date/time", "elapsed time", "elapsed"),
    *("seconds", "time domain", "x value", XSENS_CLOCK, "zeit", "temps", "tiempo", "tempo", "date"),
)
DAY = 86400.0
TIME_REMEDY = "Use seconds, or the form 2024-12-31 23:59:59.99."
ORDER_REMEDY = "Add `record: {day_first: true}` or `record: {day_first: false}` to the structure file."
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)


class Clock(NamedTuple):
    seconds: np.ndarray
    absolute: bool  # a calendar or a device's counter, whose zero means nothing to the user


def time_column(table: Table, form: RecordFormat, taken: Collection[Column]) -> tuple[Column, str | None] | None:
    """The time column and its unit in the file. `taken` are the channels' columns."""
    if form.time_column:
        return table.find(form.time_column, by_position=True)
    for name in TIME_NAMES:
        if (found := table.search(name)) and found[0] not in taken:
            return found
    first = table.columns[0]
    if first not in taken and len(first.cells) and isinstance(first.cells[0], str):
        unnamed_first = not table.has_header and not (form.sample_rate or table.sample_rate)
        if is_moment(first.cells[0]) or unnamed_first:
            return first, first.own_unit
    return None


def no_time_error(table: Table) -> InputError:
    return InputError(
        f"{table.source}: no time column was found. Name it with --time-column, or give --sample-rate in Hz; "
        "or put `time_column` or `sample_rate` under `record` in the structure file."
    )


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
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds()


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
    if date and date[0] is not column and not isinstance(date[0].cells, np.ndarray):
        return lambda row: f"{date[0].cells[row]} {column.cells[row]}"
    return lambda row: column.cells[row]


def _calendar(table: Table, column: Column, day_first: bool | None) -> np.ndarray:
    moment, rows = moments_of(table, column), len(column.cells)

    def parse(row: int, day_first: bool) -> float:
        try:
            return parse_moment(moment(row), day_first)
        except (ValueError, OverflowError):
            raise InputError(f"{table.place(column, row)}: '{moment(row)[:40]}' is not a time. {TIME_REMEDY}") from None

    spans = [parse(rows - 1, order) - parse(0, order) for order in (False, True)]
    if day_first is None and abs(spans[0] - spans[1]) > 1:
        raise InputError(
            f"{table.place(column)}: from '{moment(0)}' to '{moment(-1)}' depends on whether the day or the month "
            f"comes first. {ORDER_REMEDY}"
        )
    seconds = np.fromiter((parse(row, bool(day_first)) for row in range(rows)), float, rows)
    return np.unwrap(seconds, period=DAY) if 0 <= seconds.min() <= seconds.max() <= DAY else seconds  # past midnight


def time_factor(table: Table, column: Column, unit: str | None, form: RecordFormat) -> float:
    unit = unit or ("us" if fold(column.name) == XSENS_CLOCK else None)
    return agreed_factor(form.time_unit, unit, "time", table.place(column), "time_unit")


def check_unitless_step(place: str, first: float, step: float) -> None:
    """Time with no unit is taken as seconds only if that makes it a vibration record."""
    if step >= 1 or (step < 2e-6 and first > 1e4):  # a counter or milliseconds; a spreadsheet's serial days
        raise InputError(
            f"{place}: time advances by {step:.6g} a row, and its unit is not given. State it with --time-unit "
            "(s, ms, us, day), or as `time_unit` under `record` in the structure file."
        )


def read_clock(table: Table, form: RecordFormat, taken: Collection[Column], samples: int) -> Clock:
    found, rate = time_column(table, form, taken), form.sample_rate or table.sample_rate
    if found is None:
        if rate is None:
            raise no_time_error(table)
        table.notes.append(f"{table.source}: time from a sample rate of {rate:g} Hz")
        return Clock(np.arange(samples) / rate, False)
    column, unit = found
    unit = None if unit == "-" else unit
    if len(column.cells) != samples:
        raise InputError(
            f"{table.place(column)}: {len(column.cells)} times for a channel of {samples} values. "
            "Check that the channel is a time history, and not a spectrum."
        )
    table.notes.append(f"{table.source}: time from {table.label(column)}")
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind == "M":
        clock = Clock((column.cells - np.datetime64("2000-01-01")) / np.timedelta64(1, "s"), True)
    elif isinstance(column.cells[0], str) and is_moment(column.cells[0]) and not is_number(column.cells[0]):
        clock = Clock(_calendar(table, column, form.day_first), True)
    else:
        values, xsens = table.numbers(column), fold(column.name) == XSENS_CLOCK
        named_seconds = fold(split_unit(column.name)[0]) == "seconds"
        if not (unit or form.time_unit or xsens or named_seconds) and len(values) > 1:
            check_unitless_step(table.place(column), values[0], float(np.nanmedian(np.diff(values))))
        factor, values = time_factor(table, column, unit, form), np.unwrap(values, period=2**32) if xsens else values
        clock = Clock(values if factor == 1 else values * factor, xsens)
    wrong = np.isnan(clock.seconds) | np.r_[False, np.diff(clock.seconds) <= 0]
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.place(column, row)}: time is missing or does not increase ('{column.cells[row]}'). "
            "Sort the rows and remove repeats, or save time with more digits."
        )
    return clock
