"""Delimited text from a pipe, a row as soon as it arrives."""

import codecs
import io
import itertools
import math
from collections.abc import Iterator
from typing import Any

from piggo.core.errors import InputError
from piggo.core.structure import Structure
from piggo.io.files import marked_encoding
from piggo.io.records import clock, text
from piggo.io.records.cells import decimal_mark, is_moment, is_number, parse_numbers
from piggo.io.records.record_file import find_columns, wanted_names
from piggo.io.records.table import Table, fold

SOURCE = "standard input"
LONGEST_LINE = 2**24  # characters

Reading = tuple[float, dict[str, float]]


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("piggo-cp1252", _as_windows_1252)


def _lines(pipe: Any, encoding: str | None) -> Iterator[str]:
    reader = io.TextIOWrapper(pipe, marked_encoding(pipe.peek(400)) or encoding or "utf-8", "piggo-cp1252")
    while line := reader.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise InputError(f"{SOURCE}: a line is longer than {LONGEST_LINE} characters. Send CSV, a sample a line.")
        yield line.rstrip("\n\0\x1a")


class _Rows:
    """What the lines up to the first row of data say about all the rest."""

    def __init__(self, structure: Structure, lines: list[str], separator: str, head: text.Head, after: float) -> None:
        self.after = after
        self.structure, self.separator, self.head = structure, separator, head
        form, rows = structure.record_format, [text.split_line(line, separator) for line in lines]
        first = rows[head.first_data]
        self.width = max((i + 1 for i, name in enumerate(head.names) if name), default=len(first))
        cells = [[cell] for cell in (first + [""] * self.width)[: self.width]]
        table = Table(SOURCE, text.columns_of(head, cells), sample_rate=text.stated_rate(rows[: head.first_data]))
        found = find_columns(table, structure.channels, form, alone=False)
        self.positions = [table.columns.index(column) for column, _ in found]
        self.factors, self.table = [factor for _, factor in found], table
        self.time = clock.time_column(table, form, [column for column, _ in found])
        self.rate = form.sample_rate or table.sample_rate
        if self.time is None and self.rate is None:
            raise clock.no_time_error(table)
        self.mark, self.count = form.decimal, 0
        self.origin = self.previous = math.nan

    def _seconds(self, row: text.Row, mark: str, place: str) -> float:
        form = self.structure.record_format
        if self.time is None:
            step = 1 / (self.rate or 1.0)
            return self.count * step + (0.0 if math.isnan(self.after) else self.after + step)
        column, unit = self.time
        for own, cell in zip(self.table.columns, row):
            own.cells = [cell]
        period = math.inf
        if is_moment(column.cells[0]) and not is_number(column.cells[0]):
            value, period = (
                clock.stream_moment(clock.moments_of(self.table, column)(0), form.day_first, place),
                clock.DAY,
            )
        else:
            factor = clock.time_factor(self.table, column, unit, form)
            value = factor * float(parse_numbers(list(column.cells), mark, lambda _: place)[0])
            if fold(column.name) == clock.XSENS_CLOCK:
                period = 2**32 * factor
            elif self.count == 1 and not (unit or form.time_unit):
                clock.check_unitless_step(place, value, value - self.previous)
        if period == math.inf:
            return value
        if not math.isnan(self.after):
            raise InputError(
                f"{place}: date-times count from the first row, so they cannot resume. Send time in seconds."
            )
        self.origin = value if self.count == 0 else self.origin
        if value - self.origin < self.previous - period / 2:  # the clock has wrapped
            self.origin -= period
        return round(value - self.origin, 6)

    def parse(self, line: str, number: int) -> Reading | None:
        row, place = text.split_line(line, self.separator), f"{SOURCE}, line {number}"
        if text.skipped(row, self.head):
            return None
        text.check_width(row, self.width, len(self.head.names), place)
        if self.mark is None and any(is_number(cell) and ("." in cell or "," in cell) for cell in row):
            self.mark = decimal_mark(row, place)
        cells = [row[position] for position in self.positions]
        values = parse_numbers(cells, self.mark or ".", lambda i: f"{place}, column {self.positions[i] + 1}")
        time = self._seconds(row, self.mark or ".", place)
        if math.isnan(time) or time <= self.previous:
            raise InputError(f"{place}: time is missing or does not increase. Send the rows in order, without repeats.")
        self.count, self.previous = self.count + 1, time
        return time, {c.name: value * factor for c, value, factor in zip(self.structure.channels, values, self.factors)}


def read_pipe(pipe: Any, structure: Structure, after: float = math.nan) -> Iterator[Reading]:
    """Times and SI values from a buffered binary stream, which may continue one that ended at time `after`."""
    form = structure.record_format
    lines, opening, wanted = _lines(pipe, form.encoding), [], wanted_names(structure.channels, form)
    named = not all((channel.column or "").isdecimal() for channel in structure.channels)
    for line in itertools.islice(lines, text.HEAD_ROWS):
        opening.append(line)
        separator = text.find_separator(opening)
        head = text.find_head([text.split_line(seen, separator) for seen in opening], wanted)
        # A title line can look like data, so wait a few lines for a header that the channels need.
        if head and (head.names or not named or len(opening) > head.first_data + 20):
            break
    else:
        raise InputError(f"{SOURCE}: no header with rows of numbers under it arrived. Send CSV with a header.")
    rows = _Rows(structure, opening, separator, head, after)
    for number, line in enumerate(itertools.chain(opening[head.first_data :], lines), head.first_data + 1):
        if reading := rows.parse(line, number):
            yield reading
