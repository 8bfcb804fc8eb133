"""Delimited text from a pipe, a row as soon as it arrives."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from piggo.core.errors import InputError, warn_of
from piggo.core.structure import Structure
from piggo.io.files import as_text
from piggo.io.records import clock, text
from piggo.io.records.cells import decimal_mark, is_number, parse_numbers
from piggo.io.records.counters import counter_columns
from piggo.io.records.moments import DAY, holds_moments, moments_of, stream_moment
from piggo.io.records.record_file import find_columns, is_marked_missing, wanted_names
from piggo.io.records.table import Column
from piggo.io.records.time_columns import is_xsens, time_column

SOURCE = "standard input"
LONGEST_LINE = 2**24  # characters

Reading = tuple[float, dict[str, float]]


def _lines(pipe: Any, encoding: str | None) -> Iterator[str]:
    with as_text(pipe, SOURCE, encoding, newline=None) as reader:
        while line := reader.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise InputError(
                    f"{SOURCE}: a line is longer than {LONGEST_LINE} characters. Send CSV, a sample a line."
                )
            yield line.rstrip("\n\0\x1a")


class _Rows:
    """What the lines up to the first row of data say about all the rest."""

    def __init__(self, structure: Structure, lines: list[str], separator: str, head: text.Head, after: float) -> None:
        self.after = after
        self.structure, self.separator, self.head = structure, separator, head
        form, rows = structure.record_format, [text.split_line(line, separator) for line in lines]
        first = rows[head.first_data]
        self.width = head.named or len(first)
        cells = [[cell] for cell in (first + [""] * self.width)[: self.width]]
        table = text.table_of(head, rows[: head.first_data], separator, SOURCE, cells)
        found = find_columns(table, structure.channels, form, alone=False)
        taken = [column for column, _ in found]
        self.positions = [table.columns.index(column) for column in taken]
        self.factors, self.table = [factor for _, factor in found], table
        self.times = list(dict.fromkeys(time_column(table, column, form, taken) for column in taken))
        self.rate = form.sample_rate or table.title.rate
        if self.times[0] is None and self.rate is None:
            raise clock.no_time_error(table)
        self.counter = None if self.times[0] else next(iter(counter_columns(table, taken)), None)
        self.mark, self.count, self.samples, self.factor = form.decimal, 0, -1, 1.0
        self.origin = self.previous = self.last_number = math.nan
        warn_of(SOURCE, table.doubts)

    def _number(self, column: Column, mark: str, place: str) -> float:
        return float(parse_numbers(list(column.cells), mark, lambda _: place)[0])

    def _counted_seconds(self, mark: str, place: str) -> float:
        """A packet counter shows the samples that were lost."""
        cell = self.counter.cells[0] if self.counter else ""
        number = self._number(self.counter, mark, place) if self.counter and is_number(cell) else math.nan
        if self.counter and self.count == 1 and number != self.last_number + 1:
            warn_of(
                place, [f"{self.table.label(self.counter)} does not count the rows, so lost samples cannot be seen"]
            )
            self.counter, number = None, math.nan
        self.samples += int(number - self.last_number) if number >= self.last_number + 1 else 1
        self.last_number, step = number, 1 / (self.rate or 1.0)
        return self.samples * step + (0.0 if math.isnan(self.after) else self.after + step)

    def _seconds(self, row: text.Row, mark: str, place: str) -> float:
        form, column = self.structure.record_format, self.times[0]
        for own, cell in zip(self.table.columns, row):
            own.cells = [cell]
        if column is None:
            return self._counted_seconds(mark, place)
        if len({other.cells[0].strip() for other in self.times if other}) > 1:
            names = ", ".join(self.table.label(other) for other in self.times if other)
            raise InputError(f"{place}: the time columns differ ({names}). Give the record as a file, which is joined.")
        if holds_moments(column):
            value, period = stream_moment(moments_of(self.table, column)(0), form.day_first, place), DAY
        else:
            value, period = self._number(column, mark, place), clock.XSENS_PERIOD if is_xsens(column) else math.inf
            if self.count < 2:  # the first row is sent on before the second can show the step
                step, rate = value - self.last_number, self.rate if is_xsens(column) else None
                self.factor = clock.time_factor(self.table, column, form, value, step, rate, place)
            self.last_number = value
        if period == math.inf:
            return value * self.factor
        if not math.isnan(self.after):
            raise InputError(
                f"{place}: date-times count from the first row, so they cannot resume. Send time in seconds."
            )
        self.origin = value if self.count == 0 else self.origin
        if value - self.origin < self.previous / self.factor - period / 2:  # the clock has wrapped
            self.origin -= period
        return round((value - self.origin) * self.factor, 6)

    def parse(self, line: str, number: int) -> Reading | None:
        row, place = text.split_line(line, self.separator), f"{SOURCE}, line {number}"
        if text.skipped(row, self.head):
            return None
        text.check_width(row, self.width, self.head.most_cells, place)
        if self.mark is None and any(is_number(cell) and ("." in cell or "," in cell) for cell in row):
            self.mark = decimal_mark(row, place)
        cells = [row[position] for position in self.positions]
        values = parse_numbers(cells, self.mark or ".", lambda i: f"{place}, column {self.positions[i] + 1}")
        time = self._seconds(row, self.mark or ".", place)
        if math.isnan(time) or time <= self.previous:
            raise InputError(
                f"{place}: time is missing or does not increase. Send the rows in order, without repeats. "
                + clock.BY_ROWS
            )
        self.count, self.previous = self.count + 1, time
        values = np.where(is_marked_missing(values, 1.0, self.structure.record_format), np.nan, values) * self.factors
        return time, dict(zip((channel.name for channel in self.structure.channels), values.tolist()))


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
