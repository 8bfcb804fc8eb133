"""Delimited text and spreadsheets: find the separator, the header, the units and the data."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.records.cells import decimal_mark, is_missing, is_moment, is_number
from piggo.io.records.headings import fold, is_surely_unit, may_be_unit, split_unit
from piggo.io.records.spacing import Words, regroup
from piggo.io.records.table import Column, Misfit, Table
from piggo.io.records.titles import read_title
from piggo.io.units import is_unit

HEAD_ROWS = 500  # the header must come within these
SPACES = " "
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{4,}")  # a broken cell, not a comment
_UNITS_LABEL = re.compile(r"\W*(?:units?|einheit(?:en)?|unités?)\W*", re.I)
_LOGGER_UNITS = ("TS", "RN")  # Campbell's, for the time stamp and the record's number
_SPARSE_COLUMN = re.compile(r"comment|note|remark|event|mark|flag|annot|label|status|$", re.I)  # rows may end before it

Row = list[str]


class Head(NamedTuple):
    names: Row  # empty if there is no header
    units: Row
    first_data: int  # index of the first row of data
    header: int = -1  # and of the header
    repeated: tuple[Row, ...] = ()  # the rows of names and units as they were split, should they come again
    misfit: Misfit | None = None

    @property
    def named(self) -> int:
        """How many columns the header covers; zero if that is not known."""
        return 0 if self.misfit else max((i + 1 for i, name in enumerate(self.names) if name), default=0)

    @property
    def most_cells(self) -> int:
        return 0 if self.misfit else len(self.names)


def split_line(line: str, separator: str) -> Row:
    if separator == SPACES:
        return Words(line)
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
    sought, top = {fold(name) for name in wanted}, rows[:HEAD_ROWS]

    def matches(index: int) -> int:
        cells = [cell.lstrip("#% ") for cell in top[index]]
        if all(is_number(cell) or is_missing(cell) or is_moment(cell) for cell in cells):
            return 0
        return len(sought & {fold(form) for cell in cells for form in (cell, split_unit(cell)[0])})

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
        header = _unnamed_header(top[:first], width)
        if header is None:
            return Head([], next((row for row in top[:first] if _is_units(row)), []), first)
    units = _units_row(top, header, first)
    rows = [row for row in top[first:] if is_data(row)] or [top[first]]
    while first > header + 1 and _is_blank_sample(top[first - 1]):
        first -= 1
    names, fitted_units = _fit(top[header], rows), _fit(units, rows, partly=True)
    repeated = _bare(top[header]), _bare(units)
    if names is None or fitted_units is None:
        what, found = ("headings", top[header]) if names is None else ("units in the header", units)
        words = f"line {header + 1}: {len(found)} {what} for {len(rows[0])} columns ({' '.join(found)[:80]})"
        misfit = Misfit(words, bool(units) or any(split_unit(cell)[1] or is_unit(cell) for cell in top[header][1:]))
        return Head([top[header][0].lstrip("#% ")], [], first, header, repeated, misfit)
    return Head(names, [cell.strip("[]() #") for cell in fitted_units], first, header, repeated)


def _unnamed_header(above: Sequence[Row], width: int) -> int | None:
    """The last row of words before the data; or, if there is a row of units, the last before that."""
    worded = [index for index, row in enumerate(above) if len(row) >= width and sum(map(bool, row)) >= min(2, width)]
    for index in reversed(worded):
        if index - 1 in worded and _is_units(above[index], share=0.5) and not _is_units(above[index - 1]):
            return index - 1
    return next((index for index in reversed(worded) if not _is_units(above[index])), None)


def _is_units(row: Row, share: float = 1.0) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    units = [
        is_unit(cell) or cell in _LOGGER_UNITS or (share < 1 and is_surely_unit(cell, alone=True)) for cell in cells
    ]
    return bool(cells) and sum(units) >= share * len(cells)


def _units_row(top: Sequence[Row], header: int, first: int) -> Row:
    below, above = top[header + 1 : first], top[max(0, header - 3) : header]
    labelled = [row for row in [*below, *above] if row and _UNITS_LABEL.fullmatch(row[0])]
    for row in labelled:
        if len(row) in (len(top[header]), len(top[header]) + 1):
            return ["", *row[1:]][len(row) - len(top[header]) :]
    known = [row for row in below if any(is_unit(cell) for cell in row if cell.strip()) and not _is_remark(row)]
    known += [row for row in above[-1:] if len(row) == len(top[header]) > 1 and _is_units(row)]
    if known:
        return known[0]
    for row in below:  # none of them is known, so only what looks like a unit counts
        if len(row) == len(top[header]) and any(map(may_be_unit, row)) and not _is_remark(row):
            return [cell if may_be_unit(cell) else "" for cell in row]
    return []


def _is_remark(row: Row) -> bool:
    """A comment's words, some of which may happen to be units."""
    return isinstance(row, Words) and not _is_units([cell.lstrip("#%/") for cell in row], share=0.5)


def _fit(row: Row, data: Sequence[Row], partly: bool = False) -> Row | None:
    """A cell for each column of the data, or None if that cannot be told. `partly`: some columns may have none."""
    cells, width = [cell.strip() for cell in row], max(map(len, data))
    if cells and cells[0] in ("#", "%", "//") and (len(cells) > len(data[0]) or isinstance(row, Words)):
        cells = cells[1:]
    if cells and not is_unit(cells[0]):
        cells[0] = cells[0].lstrip("#% ")
    count = max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
    if isinstance(row, Words) and isinstance(data[0], Words) and count and count != len(data[0]):
        if regrouped := regroup(row, data[0], partly):
            return regrouped
        if partly:
            return None
    return cells if partly or all(_SPARSE_COLUMN.match(cell) for cell in cells[width:count]) else None


def _is_blank_sample(row: Row) -> bool:
    return any(cell.strip().lower() == "nan" for cell in row) and all(map(is_missing, row))


def skipped(row: Row, head: Head) -> bool:
    """An empty row, a comment, or the header again."""
    first = next((cell.strip() for cell in row if cell.strip()), "")
    if not first or (first.startswith(("#", "%", "//")) and not _SHEET_ERROR.fullmatch(first)):
        return True
    return not first[0].isdigit() and _bare(row) in head.repeated


def _bare(names: Row) -> Row:
    return [name.strip("[]() ") for name in names]


def check_width(row: Row, width: int, named: int, place: str) -> None:
    """`width` cells are usual, and the header has `named`. A lost or added cell would shift the channels."""
    if len(row) < width or any(cell.strip() for cell in row[named or width :]):
        raise InputError(
            f"{place}: {len(row)} cells where {named or width} were expected. Mark a missing value with an empty cell "
            "or NaN; if commas are also decimal marks, save the file with semicolons or tabs."
        )


def table_of(head: Head, above: Sequence[Row], separator: str, source: str, cells: Sequence[Sequence[str]]) -> Table:
    """`above` are the rows before the data."""
    title = read_title(
        [row for index, row in enumerate(above) if index != head.header or not head.names[1:]], separator
    )
    names, units = (row + [""] * len(cells) for row in (head.names, head.units))
    columns = [
        Column(name, column, unit.strip() or None, rate=title.rate, nearby_units=title.units)
        for column, name, unit in zip(cells, names, units)
    ]
    return Table(source, columns, title=title, misfit=head.misfit)


class TextLayout:
    """What a file's first rows say about all of them."""

    def __init__(self, rows: Sequence[Row], source: str, wanted: Collection[str], separator: str) -> None:
        head = find_head(rows, wanted)
        if head is None:
            raise InputError(
                f"{source}: no rows of numbers were found in the first {HEAD_ROWS} lines. Check the export."
            )
        data = [row for row in rows[head.first_data :] if not skipped(row, head)]
        if not data:
            raise InputError(f"{source}: every row of numbers is commented out. Check the export.")
        usual = Counter(map(len, data)).most_common(1)[0][0]
        self.width = min(usual, head.named or usual)
        self.head, self.source, self.notes = head, source, list[str]()
        self.starts_with_value, self.above, self.separator = is_data(data[0][:1]), rows[: head.first_data], separator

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
                check_width(rows[index], self.width, self.head.most_cells, place)
        return kept

    def table(self, cells: Sequence[Sequence[str]], lines: np.ndarray, mark: str) -> Table:
        table = table_of(self.head, self.above, self.separator, self.source, cells)
        table.lines, table.decimal, table.notes = lines, mark, self.notes
        count, rows = table.title.count, len(lines)
        if count and count > rows + 1 and count not in (rows * self.width, rows * (self.width - 1)):
            table.doubt(f"its title gives {count} samples, but it has {rows} rows")
        return table


def table_from_rows(
    rows: Sequence[Row], source: str, wanted: Collection[str], form: RecordFormat, separator: str = "\t"
) -> Table:
    layout = TextLayout(rows, source, wanted, separator)
    kept = layout.data_rows(rows, 0, last=True)
    cells = [[rows[index][position] for index in kept] for position in range(layout.width)]
    mark = form.decimal or decimal_mark((cell for index in kept for cell in rows[index][: layout.width]), source)
    return layout.table(cells, np.array(kept) + 1, mark)
