"""One channel, written several values a line."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import TextFile
from piggo.io.records import text
from piggo.io.records.cells import is_number, parse_numbers, settled_mark
from piggo.io.records.table import Column, Table
from piggo.io.records.titles import read_title


def values_in(line: str, separator: str = text.SPACES) -> list[str]:
    """Fixed-width fields can run together at a minus sign."""
    return [cell for cell in text.split_line(re.sub(r"(?<=\d)-", f"{separator}-", line), separator) if cell.strip()]


def _is_ordered(rows: Sequence[text.Row], mark: str) -> bool:
    """Whether the first column is time or a count: it rises from the start, and never falls. A quiet start is flat."""
    try:
        steps = np.diff(parse_numbers([row[0] for row in rows], mark, str))
    except InputError:
        return True
    return bool((steps >= 0).all() and (len(steps) == 0 or steps[: len(steps) // 2 + 1].any()))


def read_wrapped(
    file: TextFile, opening: Sequence[text.Row], separator: str, wanted: Collection[str], form: RecordFormat
) -> Table | None:
    """None for a table. Only a title's count of samples can tell the two apart."""
    if len(wanted) > 2:  # one channel, and time
        return None
    if sum(len(row) > 1 for row in opening) < len(opening) / 2:  # fields that touch hide their separator
        opening, separator = [text.split_line(separator.join(row), text.SPACES) for row in opening], text.SPACES
    top = [values_in(getattr(row, "line", None) or separator.join(row), separator) for row in opening[: text.HEAD_ROWS]]
    first = next((at for at, row in enumerate(top) if len(row) > 1 and all(map(is_number, row))), 0)
    title, rows = read_title(opening[:first], separator), [row for row in top[first:] if row]
    if not title.count:
        return None
    mark = form.decimal or settled_mark(cell for row in rows for cell in row) or "."
    has_header = len(top[first - 1]) == len(rows[0]) and not re.search(r"\d{2}|[:=]", " ".join(top[first - 1]))
    is_list = any(re.search(r"\bSLIST\b", cell) for row in opening[:first] for cell in row)
    if not is_list and (has_header or _is_ordered(rows, mark)):
        return None
    pieces, seen, used = [], 0, 0
    for block in file.blocks(lambda _: None):
        for line in block.split("\n"):
            seen += 1
            if seen > first and (cells := values_in(line, separator)) and is_number(cells[0]):
                used += 1
                pieces.append(parse_numbers(cells, mark, lambda _, line=seen: f"{file.path}, line {line}"))  # type: ignore[misc]
    values = np.concatenate(pieces)
    if title.count < 1.5 * used:
        return None
    if len(values) < title.count or values[title.count :].any() or next(iter(wanted)) in map(str, range(2, 100)):
        raise InputError(
            f"{file.path}: its title gives {title.count} samples, but it has {len(values)} values in {used} lines. If "
            "one channel wraps, several values a line, correct the count and use `column: 1`; if not, add a header."
        )
    column = Column("", values[: title.count], rate=title.rate, nearby_units=title.units)
    note = f"{file.path}: its {title.count} samples were read along the lines, {len(rows[0])} a line"
    return Table(str(file.path), [column], title=title, notes=[note])
