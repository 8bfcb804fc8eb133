"""CSMIP V2 strong-motion records: for each channel its acceleration, velocity and displacement."""

import itertools
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import decode
from piggo.io.records.cells import parse_numbers
from piggo.io.records.moments import moment_or_none
from piggo.io.records.table import Clock, Column, Table

QUANTITIES = {"accel": "acceleration", "veloc": "velocity", "displ": "displacement"}
USUAL_WIDTH = 10  # characters a field, where the file does not say
_BLOCK = re.compile(
    r"\s*(\d+) +points of (accel|veloc|displ)\w* data equally spaced at +(\d*\.\d+) +sec\W+(?:in|units:) +([\w/]+)"
    r"(?:.*\(\d+[fe](\d+)\.\d+\))?",
    re.I,
)
_CHANNEL = re.compile(r"\bchan(?:nel)? *(\d+) *:", re.I)
_START = re.compile(r"(?:start|trigger) time: *(\d+/ ?\d+/ ?\d+), *(\d+: ?\d+: ?[\d.]+)", re.I)


def _values(path: Path, lines: list[str], first: int, count: int, width: int) -> np.ndarray:
    """Fields have a fixed width, and may touch."""
    numeric = itertools.takewhile(lambda line: not re.search(r"[a-df-z/]", line, re.I), lines[first:])
    cells = [
        (line[at : at + width], number)
        for number, line in enumerate(numeric, first + 1)
        for at in range(0, len(line.rstrip()), width)
    ]
    if len(cells) < count:
        raise InputError(f"{path}, line {first}: it gives {count} points, but {len(cells)} follow. Download it again.")
    return parse_numbers([cell for cell, _ in cells[:count]], ".", lambda row: f"{path}, line {cells[row][1]}")


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    lines, columns = decode(path.read_bytes(), str(path), form.encoding).split("\n"), []
    name, start = None, None
    for number, line in enumerate(lines, 1):
        if line.startswith("/&"):  # the end of a channel
            name, start = None, None
        elif block := _BLOCK.match(line):
            values = _values(path, lines, number, int(block[1]), int(block[5] or USUAL_WIDTH))
            clock, channel = Clock.even(len(values), float(block[3]), start=start), name or "chan 1"
            quantity = QUANTITIES[block[2].lower()]
            described = {"group": f"{channel}/", "aliases": (channel,), "quantity": quantity}
            columns.append(Column(f"{channel}/{quantity}", values, block[4], clock, **described))  # type: ignore[arg-type]
        else:
            if name is None and (found := _CHANNEL.search(line)):
                name = f"chan {int(found[1])}"
            if found := _START.search(line):
                start = moment_or_none(" ".join(part.replace(" ", "0") for part in found.groups()))
    if not columns:
        raise InputError(f"{path}: of the CSMIP formats only V2, the corrected record, is supported. Download that.")
    order = list(QUANTITIES.values())  # so that a position counts the channels' accelerations
    return Table(str(path), sorted(columns, key=lambda column: order.index(str(column.quantity))), one_sensor=True)
