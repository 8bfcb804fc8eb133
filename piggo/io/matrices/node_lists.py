"""Lists with a node on each line, as people and spreadsheets save them: the rows' labels, and the nodes' places."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from piggo.core.errors import InputError
from piggo.core.linear_part import DIRECTIONS
from piggo.io.matrices.deck_files import numbered_lines
from piggo.io.matrices.export import MAX_ROWS, NO_PLACE, SMALLER, Labels, Mesh, Source
from piggo.io.records.cells import settled_mark
from piggo.io.records.headings import split_unit
from piggo.io.records.titles import read_title
from piggo.io.units import factor_of

HEADER_LINES = 30
MOST_LINES = 4 * MAX_ROWS  # a mesh may have nodes with no rows
_DIRECTIONS = {word: i for i, name in enumerate(DIRECTIONS) for word in (name, str(i + 1), name.replace("r", "rot"))}
_DIRECTIONS |= {"ux": 0, "uy": 1, "uz": 2, "none": NO_PLACE, "0": NO_PLACE}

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
    names = [split_unit(cell)[0].lower() for cell in header[1]]
    present = [name for name in columns if name in names]
    if len(present) < min(len(columns), sum(map(bool, names))) or any(names.count(name) > 1 for name in present):
        raise InputError(f"{header[0]}: head the columns {','.join(columns)}, each once.")
    for place, cells in rows:
        named = dict(zip(names, cells))
        for name in (name for name in present if not named.get(name)):
            raise InputError(f"{place}: there is nothing under '{name}'. Fill it in, or remove the line.")
        if any(cells[len(names) :]):
            raise InputError(f"{place}: more cells than headings. Write decimals with a point, or head every column.")
        yield place, [named.get(name, "") for name in columns]


def _listed(path: Path, columns: Sequence[str]) -> tuple[list[list[str]], Iterator[Row]]:
    """The title and header, and the cells in these columns, which go by name under a header, else by order."""
    rows = list[Row]()
    for place, line in numbered_lines(path):
        rows += [(place, cells)] if any(cells := _cells(line, place)) else []
        if len(rows) > MOST_LINES:
            raise InputError(f"{path}: over {MOST_LINES:,} lines, which is the limit. {SMALLER}")
    for index, (_, cells) in enumerate(rows[:HEADER_LINES]):
        names = {split_unit(cell)[0].lower() for cell in cells}
        if columns[0] in names and names & set(columns[1:]):
            return [cells for _, cells in rows[: index + 1]], _under_header(rows[index + 1 :], rows[index], columns)
    has_header = bool(rows) and rows[0][1][0].lower() == columns[0]
    return [rows[0][1] if has_header else []], iter(rows[has_header:])


def labels_from(rows: Iterator[Row]) -> Labels:
    nodes, directions, from_zero, placed = list[str](), list[int](), set[str](), set[str]()
    for place, cells in rows:
        node, direction = map(node_name, (cells[0].rpartition(".")[::2] if len(cells) == 1 else cells)[:2])
        if not (node and direction.lower() in _DIRECTIONS):
            raise InputError(
                f"{place}: expected a node and a direction, as in `12,x`. "
                f"The directions are {', '.join(DIRECTIONS)} (or 1 to 6), and `none` for a modal coordinate."
            )
        if direction.isdecimal():
            (from_zero if direction == "0" else placed).add(node)
        if node in from_zero and node in placed:
            raise InputError(
                f"{place}: node {node} has direction 0 beside others, so they seem to be counted from zero. "
                "Add 1 to each, or write x, y, z, rx, ry and rz."
            )
        nodes.append(node)
        directions.append(_DIRECTIONS[direction.lower()])
    return Labels(nodes, np.array(directions, np.int64))


def read_labels(path: Path) -> Labels:
    """`node,direction` a line, or CalculiX's `node.direction`."""
    return labels_from(_listed(path, ("node", "direction"))[1])


def labels_of(sources: dict[str, Source]) -> Labels:
    if "dofs" not in sources:
        raise InputError(
            f"{sources['stiffness'].path}: this file does not label its rows. "
            "Add `dofs` to `matrices`: a CSV file headed node,direction with a line for each row."
        )
    return read_labels(sources["dofs"].path)


def coordinates(cells: Sequence[str], place: str, count: int = 3) -> np.ndarray:
    """Those that are blank or left out are zero."""
    try:
        values = [float(cell.upper().replace("D", "E").replace("_", "?") or 0) for cell in cells[:count]]
        if not all(abs(value) < 1e100 for value in values):
            raise ValueError
    except ValueError:
        raise InputError(f"{place}: expected coordinates, as in `0.5, 0, 1`, not {', '.join(cells)[:60]!r}.") from None
    return np.array(values + [0.0] * (count - len(values)))


def read_node_table(path: Path) -> Mesh:
    """`node,x,y,z` a line."""
    (*title, headings), listed = _listed(path, ("node", "x", "y", "z"))
    mesh, rows = Mesh(), list(listed)
    if any(re.fullmatch(r"r|radius|theta|phi|angle", split_unit(cell)[0], re.I) for cell in headings):
        raise InputError(f"{path}: these coordinates are cylindrical or spherical. Export them as node,x,y,z.")
    units = {unit for name, unit in map(split_unit, headings) if unit and name.lower() in ("x", "y", "z")}
    units |= {unit for unit in read_title(title, "\t").units if factor_of(unit, "displacement")}
    if len({factor_of(unit, "displacement") for unit in units}) > 1:
        raise InputError(f"{path}: its coordinates are in {' and '.join(sorted(units))}. Give them one unit.")
    mesh.unit = min(units, default=None)
    mark = settled_mark(cell for _, cells in rows for cell in cells[1:4])
    for place, (node, *cells) in rows:
        if not mark and any("," in cell for cell in cells[:3]):
            raise InputError(f"{place}: its commas may mark decimals or thousands. Write decimals with a point.")
        cells = [cell.replace(",", ".") for cell in cells] if mark == "," else cells
        if not cells or node_name(node) in mesh.positions:
            raise InputError(f"{place}: expected a new node and its coordinates, as in `12, 0.5, 0, 1`.")
        mesh.positions[node_name(node)] = coordinates(cells, place)
    return mesh
