"""Delimited text and spreadsheets: find the separator, the header, the units and the data."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.records.cells import decimal_mark, is_missing, is_moment, is_number
from piggo.io.records.table import Column, Table, fold, split_unit
from piggo.io.units import is_unit

HEAD_ROWS = 500  # the header must come within these
SPACES = " "
_RATE = re.compile(r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs)\W*(k?hz)?\W*(\d+(?:\.\d+)?)(?![\d.]|,\d)\W*(k?hz)?", re.I)
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{4,}")  # a broken cell, not a comment

Row = list[str]


class Head(NamedTuple):
    names: Row  # empty if there is no header
    units: Row
    first_data: int  # index of the first row of data


def split_line(line: str, separator: str) -> Row:
    if separator == SPACES:  # keep together a date and its time, a name and its unit, and quoted words
        cells = re.findall(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+|[^\s\[(]\S*(?: [\[(][^\])]*[\])])?|\S+', line)
        return [cell.strip('"') for cell in cells]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_data(row: Row) -> bool:
    """Starts with a number or a time, or is mostly numbers."""
    cells = [cell for cell in row if not is_missing(cell)]
    values = [is_number(cell) or (is_moment(cell) and cell.strip()[0].isdigit()) for cell in cells]
    return bool(cells) and 2 * sum(values) + values[0] > len(cells)


def find_separator(lines: Sequence[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I):
        return declared[1]
    sample = [line for line in lines[:HEAD_ROWS] if re.search(r"\d", line)][-30:]

    def merit(separator: str) -> tuple[float, bool]:
        """The share of cells that are values. Commas come last, since they may be decimal marks."""
        rows = [[cell for cell in split_line(line, separator) if not is_missing(cell)] for line in sample]
        rows = [row for row in rows if len(row) > 1 and is_data(row)]
        cells = [cell for row in rows for cell in row]
        clean = sum(is_number(cell) or is_moment(cell) for cell in cells) / max(1, len(cells))
        return len(rows) * (clean if separator in (",", SPACES) else 2.0), separator != ","

    best = max(("\t", ";", "|", SPACES, ","), key=merit)
    if best == "," and all(re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", line) for line in sample[-5:]):
        headings = [line for line in lines[:HEAD_ROWS] if line.strip() and not is_data([line])]
        if not headings or "," not in headings[-1]:
            return ";"  # one column, with decimal commas
    return best if merit(best)[0] else ","


def find_head(rows: Sequence[Row], wanted: Collection[str]) -> Head | None:
    """The header is the row that names most of the `wanted` columns, or else the last words before the data."""
    names, top = {fold(name) for name in wanted}, rows[:HEAD_ROWS]

    def matches(index: int) -> int:
        cells = [cell.lstrip("#% ") for cell in top[index]]
        if all(is_number(cell) or is_missing(cell) or is_moment(cell) for cell in cells):
            return 0
        return len(names & {fold(form) for cell in cells for form in (cell, split_unit(cell)[0])})

    header = max(range(len(top)), key=lambda index: (matches(index), index), default=None)
    if header is not None and not matches(header):
        header = None
    if header is None:
        candidates = [index for index, row in enumerate(top) if is_data(row)]
    else:  # under the header, even a row with one good cell is data, so that its bad cells are reported
        candidates = [index for index in range(header + 1, len(top)) if is_data(top[index]) or is_data(top[index][:1])]
    if not candidates:
        return None
    first = candidates[0]
    if header is None:
        width = Counter(len(top[index]) for index in candidates).most_common(1)[0][0]
        first = next(index for index in candidates if len(top[index]) == width)
        worded = [index for index in range(first) if len(top[index]) >= width and not _is_units(top[index])]
        worded = [index for index in worded if sum(map(bool, top[index])) >= min(2, width)]
        if not worded:
            return Head([], next((row for row in top[:first] if _is_units(row)), []), first)
        header = worded[-1]
    heading = [cell.strip() for cell in top[header]]
    if heading[0] in ("#", "%") and len(heading) > len(top[first]):
        heading = heading[1:]
    heading[0] = heading[0].lstrip("#% ")
    units = next((row for row in top[header + 1 : first] if any(is_unit(cell) for cell in row if cell.strip())), [])
    while first > header + 1 and _is_blank_sample(top[first - 1]):
        first -= 1
    return Head(heading, [cell.strip("[]() #") for cell in units], first)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell.strip()]
    return bool(cells) and all(map(is_unit, cells))


def _is_blank_sample(row: Row) -> bool:
    return any(cell.strip().lower() == "nan" for cell in row) and all(map(is_missing, row))


def skipped(row: Row, head: Head) -> bool:
    """An empty row, a comment, or the header again."""
    first = next((cell.strip() for cell in row if cell.strip()), "")
    if not first or (first.startswith(("#", "%", "//")) and not _SHEET_ERROR.fullmatch(first)):
        return True
    return not first[0].isdigit() and [cell.strip("[]() ") for cell in row] in (head.units, _bare(head.names))


def _bare(names: Row) -> Row:
    return [name.strip("[]() ") for name in names]


def check_width(row: Row, width: int, named: int, place: str) -> None:
    """`width` cells are usual, and the header has `named`. A lost or added cell would shift the channels."""
    if len(row) < width or any(cell.strip() for cell in row[named or width :]):
        raise InputError(
            f"{place}: {len(row)} cells where {named or width} were expected. Mark a missing value with an empty cell "
            "or NaN; if commas are also decimal marks, save the file with semicolons or tabs."
        )


def stated_rate(rows: Iterable[Row]) -> float | None:
    for row in rows:
        if match := _RATE.search(" ".join(row)):
            return float(match[2]) * (1e3 if (match[1] or match[3] or "").lower() == "khz" else 1)
    return None


def columns_of(head: Head, cells: Sequence[Sequence[str]]) -> list[Column]:
    names, units = (row + [""] * len(cells) for row in (head.names, head.units))
    return [Column(name, column, unit.strip() or None) for column, name, unit in zip(cells, names, units)]


class Layout:
    """What a file's first rows say about all of them."""

    def __init__(self, rows: Sequence[Row], source: str, wanted: Collection[str]) -> None:
        head = find_head(rows, wanted)
        if head is None:
            raise InputError(
                f"{source}: no rows of numbers were found in the first {HEAD_ROWS} lines. Check the export."
            )
        data = [row for row in rows[head.first_data :] if not skipped(row, head)]
        if not data:
            raise InputError(f"{source}: every row of numbers is commented out. Check the export.")
        usual = Counter(map(len, data)).most_common(1)[0][0]
        self.width = min(usual, max((i + 1 for i, name in enumerate(head.names) if name), default=usual))
        self.head, self.source, self.notes = head, source, list[str]()
        self.starts_with_value, self.rate = is_data(data[0][:1]), stated_rate(rows[: head.first_data])

    def data_rows(self, rows: Sequence[Row], lines_before: int, last: bool) -> list[int]:
        """Which of these rows hold data. `last` says that they end the file."""
        first = max(0, self.head.first_data - lines_before)
        kept = [index for index in range(first, len(rows)) if not skipped(rows[index], self.head)]
        while last and len(kept) > (lines_before == 0):  # a footer, or a line cut short when the logger stopped
            row = rows[kept[-1]]
            worded = self.starts_with_value and not is_data(row[:1]) and not is_missing(row[0])
            if len(row) >= self.width and not worded:
                break
            line = lines_before + kept.pop() + 1
            self.notes.append(f"{self.source}: line {line} is not a whole row of data, and was left out")
        for index in kept:
            if len(rows[index]) != self.width:
                place = f"{self.source}, line {lines_before + index + 1}"
                check_width(rows[index], self.width, len(self.head.names), place)
        return kept

    def table(self, cells: Sequence[Sequence[str]], lines: np.ndarray, mark: str) -> Table:
        return Table(self.source, columns_of(self.head, cells), lines, mark, self.rate, self.notes)


def table_from_rows(rows: Sequence[Row], source: str, wanted: Collection[str], form: RecordFormat) -> Table:
    layout = Layout(rows, source, wanted)
    kept = layout.data_rows(rows, 0, last=True)
    cells = [[rows[index][position] for index in kept] for position in range(layout.width)]
    mark = form.decimal or decimal_mark((cell for index in kept for cell in rows[index][: layout.width]), source)
    return layout.table(cells, np.array(kept) + 1, mark)
