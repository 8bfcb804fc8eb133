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
from piggo.io.records.headings import fold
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
_STATION_CHANNEL = re.compile(r"\bsta(?:tion)?\.? ch(?:a?n|annel)\.?:? *(\d+)", re.I)
_START = re.compile(r"(?:start|trigger) time: *(\d+/ ?\d+/ ?\d+), *(\d+: ?\d+: ?[\d.]+)", re.I)


def fixed_width_values(path: Path, lines: list[str], first: int, count: int, width: int) -> np.ndarray:
    """Fields have a fixed width, and may touch."""
    numeric = itertools.takewhile(lambda line: not re.search(r"[a-df-z/]", line, re.I), lines[first:])
    cells = [
        (line[at : at + width], number)
        for number, line in enumerate(numeric, first + 1)
        for at in range(0, len(line.rstrip()), max(width, 1))
    ]
    if len(cells) < count:
        raise InputError(f"{path}, line {first}: it gives {count} points, but {len(cells)} follow. Download it again.")
    return parse_numbers([cell for cell, _ in cells[:count]], ".", lambda row: f"{path}, line {cells[row][1]}")


def in_order_of_quantity(columns: list[Column]) -> list[Column]:
    """So that a position counts the channels' accelerations."""
    order = [*QUANTITIES.values(), None]
    return sorted(columns, key=lambda column: order.index(column.quantity))


def _settle_numbers(table: Table, stations: dict[str, str], wanted: Collection[str]) -> None:
    """A channel has a number in its recorder, and may have another in its station, which plans use."""
    for column in table.columns:
        own = column.group.rstrip("/")
        station = stations.get(own, own)
        column.aliases = (own, station, f"recorder {own}", f"sta {station}", f"sta {station}".replace("chan", "chn"))
    for name in {fold(name).partition("/")[0] for name in wanted} & stations.keys():
        other = next((own for own, station in stations.items() if station == name), None)
        if stations[name] != name and other:
            raise InputError(
                f"{table.source}: '{name}' is the recorder's number of one channel, and the station's of another. "
                f"Write `column: sta {name}` for the station's, or `column: recorder {name}`."
            )
        if stations[name] != name:
            table.doubt(f"'{name}' was taken as the recorder's number. In the station that is '{stations[name]}'")


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    lines, columns = decode(path.read_bytes(), str(path), form.encoding).split("\n"), []
    name, start, stations = None, None, {}
    for number, line in enumerate(lines, 1):
        if line.startswith("/&"):  # the end of a channel
            name, start = None, None
        elif block := _BLOCK.match(line):
            values = fixed_width_values(path, lines, number, int(block[1]), int(block[5] or USUAL_WIDTH))
            clock, channel = Clock.even(len(values), float(block[3]), start=start), name or "chan 1"
            quantity = QUANTITIES[block[2].lower()]
            described = {"group": f"{channel}/", "quantity": quantity}
            columns.append(Column(f"{channel}/{quantity}", values, block[4], clock, **described))  # type: ignore[arg-type]
        else:
            if name is None and (found := _CHANNEL.search(line)):
                name = f"chan {int(found[1])}"
            if name and (found := _STATION_CHANNEL.search(line)):
                stations[name] = f"chan {int(found[1])}"
            if found := _START.search(line):
                start = moment_or_none(" ".join(part.replace(" ", "0") for part in found.groups()))
    if not columns:
        raise InputError(f"{path}: of the CSMIP formats only V2, the corrected record, is supported. Download that.")
    table = Table(str(path), in_order_of_quantity(columns), one_sensor=True)
    _settle_numbers(table, stations, wanted)
    return table
