"""LabVIEW measurement files: segments of columns, each under a header with its own start and step."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import decode, reading
from piggo.io.records.cells import decimal_mark, is_number, parse_number, parse_numbers
from piggo.io.records.moments import moment_or_none
from piggo.io.records.table import Clock, Column, Table

TIME_COLUMN = "X_Value"


@dataclass
class _Segment:
    header: dict[str, list[str]]  # each row as it is, so that a channel's entry is at its column's position
    names: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def entry(self, key: str, position: int) -> str:
        return "".join(self.header.get(key, [])[position : position + 1]).strip()

    def cells(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self.rows]

    def rows_of(self, position: int) -> list[int]:
        """Each block of rows is as long as its longest channel. A shorter one is padded with blanks."""
        counts = [int(cell) for cell in self.header.get("Samples", ()) if re.fullmatch(r"[0-9]{1,12}", cell.strip())]
        own, rows = self.entry("Samples", position), range(len(self.rows))
        if not re.fullmatch(r"[0-9]{1,12}", own) or int(own) >= max(counts):
            return list(rows)
        filled = [row for row, cell in zip(rows, self.cells(position)) if cell.strip()]
        if any(row % max(counts) >= int(own) for row in filled):  # the blocks differ in length
            return filled
        return [row for row in rows if row % max(counts) < int(own)]


def _segments(lines: list[str], separator: str) -> list[_Segment]:
    segments, header = list[_Segment](), dict[str, list[str]]()
    in_header, special = True, False
    for number, line in enumerate(lines, 1):
        row = line.split(separator)
        if special or row[0] == "***Start_Special***":
            special = row[0] != "***End_Special***"
        elif row[0] == TIME_COLUMN:
            segments.append(_Segment(header, [name.strip() for name in row]))
            header, in_header = {}, False
        elif in_header or row[0] == "Channels":
            header, in_header = ({} if row[0] == "Channels" else header) | {row[0]: row}, True
        elif line.strip(separator + " "):
            segments[-1].rows.append(row)
            segments[-1].lines.append(number)
    return [segment for segment in segments if segment.rows]


class _Reader:
    def __init__(self, table: Table, segments: list[_Segment]) -> None:
        self.table, self.segments = table, segments

    def _own_clock(self, segment: _Segment, position: int, rows: list[int]) -> Clock:
        source, mark, samples = self.table.source, self.table.decimal, len(rows)
        start = moment_or_none(f"{segment.entry('Date', position)} {segment.entry('Time', position)}")
        first, step = (segment.entry(key, position) for key in ("X0", "Delta_X"))
        at = max(at for at in range(position) if segment.names[at] == TIME_COLUMN)  # the times of the next column
        times = list(map(segment.cells(at).__getitem__, rows))
        steps = {segment.entry("Delta_X", column) or segment.entry("Delta_X", at) for column in (at + 1, position)}
        if any(cell.strip() for cell in times) and (len(steps) == 1 or not step):
            return Clock(parse_numbers(times, mark, lambda row: f"{source}, line {segment.lines[rows[row]]}"), start)
        first = first or segment.entry("X0", at)
        if not is_number(step):
            return Clock.even(samples, 1.0, start=start)  # as if it had not been set
        last_digit = 10.0 ** int(Decimal(step.replace(",", ".")).as_tuple().exponent)
        return Clock.even(samples, parse_number(step, mark), parse_number(first or "0", mark), start, last_digit / 2)

    def _follow(self, clocks: list[Clock], before: np.ndarray, segment: _Segment, position: int) -> np.ndarray:
        """The last of `clocks` as times that come after those `before` it."""
        first, previous, own = clocks[0], clocks[-2], clocks[-1]
        step = own.step or (float(np.median(np.diff(before))) if len(before) > 1 else 0.0)
        due, slack = before[-1] + step, step / 2 + len(before) * own.rounding
        if own.seconds[0] > max(previous.seconds[0], due - slack - step / 2):  # the file counts on by itself
            return own.seconds
        if own.start is not None and first.start is not None and own.start != previous.start:
            stamped = first.seconds[0] + own.start - first.start
            late = own.start - (previous.start or 0.0) - (due - before[0])
            slack += 0.0 if re.search("[.,]", segment.entry("Time", position)) else 1.0  # whole seconds
            if late > slack:
                self.table.doubt("its segments' start times leave gaps between them, which were kept")
                return own.seconds - own.seconds[0] + max(round(stamped, 6), due)
            if late < -slack:
                self.table.doubt("its segments' start times overlap, so they were put end to end")
        return own.seconds - own.seconds[0] + due

    def column(self, position: int) -> Column:
        head = self.segments[0]
        column = Column(head.names[position], [], head.entry("Y_Unit_Label", position) or None)
        cells, lines, clocks, times = list[str](), list[int](), list[Clock](), list[np.ndarray]()
        for segment in self.segments:
            rows, written = segment.rows_of(position), segment.cells(position)
            while segment is self.segments[-1] and rows and not written[rows[-1]].strip():
                rows.pop()
            if segment.names[position : position + 1] != [column.name]:
                column.refusal = "the segments do not hold the same channels. Save each in a file of its own."
            elif segment.entry("X_Dimension", position) not in ("", "Time"):
                column.refusal = "this is not against time. Export the time signal."
            elif segment.entry("Y_Unit_Label", position) not in ("", column.unit):
                column.refusal = "its unit changes from one segment to another. Save each in a file of its own."
            elif rows:
                cells += [written[row] for row in rows]
                lines += [segment.lines[row] for row in rows]
                clocks.append(self._own_clock(segment, position, rows))
                times.append(self._follow(clocks, times[-1], segment, position) if times else clocks[0].seconds)
        if times:
            column.cells, column.clock = cells, replace(clocks[0], seconds=np.concatenate(times))
            column.lines = np.array(lines)
        return column


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    lines = decode(path.read_bytes(), str(path), form.encoding).split("\n")
    separator = next((line[len(TIME_COLUMN)] for line in lines if re.match(TIME_COLUMN + r"\W", line)), "\t")
    segments = _segments(lines, separator)
    if not segments:
        raise InputError(f"{path}: this LabVIEW measurement file has no rows of data. Export it again.")
    stated = next((line[-1] for line in lines[:20] if re.fullmatch(r"Decimal_Separator.[.,]", line)), None)
    cells = (cell for segment in segments for row in segment.rows for cell in row)
    table = Table(str(path), [], default_step=True)
    table.decimal = form.decimal or stated or decimal_mark(cells, str(path))
    reader, names = _Reader(table, segments), segments[0].names
    with reading(path, "a LabVIEW measurement file"):
        table.columns = [reader.column(at) for at, name in enumerate(names) if name not in (TIME_COLUMN, "Comment", "")]
    return table
