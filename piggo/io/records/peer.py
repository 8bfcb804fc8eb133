"""PEER strong-motion records: AT2, VT2 and DT2."""

import re
from collections.abc import Collection
from pathlib import Path

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import decode
from piggo.io.records.cells import parse_numbers
from piggo.io.records.table import Clock, Column, Table
from piggo.io.records.wrapped import values_in


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    lines = decode(path.read_bytes(), str(path), form.encoding).strip().split("\n")
    at = next((index for index, line in enumerate(lines[:20]) if "NPTS" in line.upper()), None)
    sizes = [] if at is None else re.findall(r"\d*\.?\d+(?:E[-+]?\d+)?", lines[at].upper())
    if at is None or len(sizes) < 2:
        raise InputError(f"{path}: no line gives NPTS and DT, so this is not a PEER record. Download it again.")
    count, step = int(float(sizes[0])), float(sizes[1])
    cells = [(cell, number) for number, line in enumerate(lines[at + 1 :], at + 2) for cell in values_in(line)]
    if len(cells) < count:
        raise InputError(f"{path}: NPTS says {count} samples, but there are {len(cells)}. Download it again.")
    values = parse_numbers([cell for cell, _ in cells[:count]], ".", lambda row: f"{path}, line {cells[row][1]}")
    unit = re.search(r"UNITS OF ([^\s.,]+)", " ".join(lines[:at]), re.I)
    column = Column(path.stem, values, unit[1].lower() if unit else "g", Clock.even(count, step))
    table = Table(str(path), [column], one_sensor=True)
    if any(re.match(r"[-+]?[0.]*[1-9]", cell) for cell, _ in cells[count:]):  # zeros may pad the last line
        table.doubt(f"NPTS says {count} samples, and the {len(cells) - count} values after them were not read")
    return table
