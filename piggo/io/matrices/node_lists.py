"""Lists with a node on each line, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from piggo.core.errors import InputError
from piggo.io.files import decode

HEADER_LINES = 30

Row = tuple[str, list[str]]  # its place, and its cells


def _cells(line: str, place: str) -> list[str]:
    separator = next((mark for mark in "\t;," if mark in line), None)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))] if separator else line.split()
    except csv.Error as error:
        raise InputError(f"{place}: {error}. Save the list as plain CSV.") from None


def node_name(cell: str) -> str:
    """A program that writes every number alike makes node 12 into 1.2e+01."""
    is_number = re.fullmatch(r"\d{1,15}(\.\d*)?(e\+?\d{1,2})?", cell, re.I) and not cell.isdigit()
    return str(int(float(cell))) if is_number and float(cell).is_integer() else cell


def _under_header(rows: Sequence[Row], header: Row, columns: Sequence[str]) -> Iterator[Row]:
    names = [cell.lower() for cell in header[1]]
    present = [name for name in columns if name in names]
    if len(present) < min(len(columns), sum(map(bool, names))):
        raise InputError(f"{header[0]}: head the columns {','.join(columns)}.")
    for place, cells in rows:
        named = dict(zip(names, cells))
        for name in (name for name in present if not named.get(name)):
            raise InputError(f"{place}: there is nothing under '{name}'. Fill it in, or remove the line.")
        yield place, [named.get(name, "") for name in columns]


def listed(path: Path, columns: Sequence[str]) -> Iterator[Row]:
    """The cells in these columns, which go by name if there is a header, and else by order."""
    lines = decode(path.read_bytes(), str(path)).split("\n")
    places = (f"{path}, line {number}" for number in range(1, len(lines) + 1))
    rows = [(place, cells) for place, line in zip(places, lines) if any(cells := _cells(line, place))]
    for index, (_, cells) in enumerate(rows[:HEADER_LINES]):
        names = {cell.lower() for cell in cells}
        if columns[0] in names and names & set(columns[1:]):
            return _under_header(rows[index + 1 :], rows[index], columns)
    return iter(rows[bool(rows) and rows[0][1][0].lower() == columns[0] :])
