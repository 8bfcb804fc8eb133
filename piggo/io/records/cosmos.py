"""COSMOS strong-motion records, volumes 0 to 2: for each channel text, two blocks of numbers, and the samples."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import decode
from piggo.io.records.csmip import QUANTITIES, fixed_width_values, in_order_of_quantity
from piggo.io.records.moments import moment_or_none
from piggo.io.records.table import Clock, Column, Table

_FORMAT = r".*format ?= ?\(? ?\d* ?[ifeg](?P<width>\d{1,2})"
_REALS = re.compile(rf"\s*(?P<count>\d{{1,9}}) +real-header values{_FORMAT}", re.I)
_SAMPLES = re.compile(
    rf"\s*(?P<count>\d{{1,9}}) +(?P<what>[a-z .]*?) *(?:pts|points).*units ?= ?(?P<unit>[^(,]*){_FORMAT}", re.I
)
_CHANNEL = re.compile(r"sta chan:? *(\d{1,4})", re.I)
_START = re.compile(r"rcrd start time: *(\d+[-/] ?\d+[-/] ?\d+),? +(\d+: ?\d+: ?[\d.]+)", re.I)
STEP_AT, RAW_STEP_AT = 61, 33  # among the real header values: ms for this series, and s as it was recorded


def _step(reals: np.ndarray, place: str) -> float:
    for at, unit in ((STEP_AT, 1e-3), (RAW_STEP_AT, 1.0)):
        if at < len(reals) and reals[at] > 0:
            return float(reals[at] * unit)
    raise InputError(f"{place}: this COSMOS record states no step. Download the corrected record, V2.")


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    lines, columns = decode(path.read_bytes(), str(path), form.encoding).split("\n"), []
    if re.search("spectr", lines[0], re.I):
        raise InputError(f"{path}: this COSMOS file holds spectra, not a time history. Download V2.")
    name, start, reals = "chan 1", None, np.zeros(0)
    for number, line in enumerate((line[:200] for line in lines), 1):
        if found := _REALS.match(line):
            reals = fixed_width_values(path, lines, number, int(found["count"]), int(found["width"]))
        elif found := _SAMPLES.match(line):
            values = fixed_width_values(path, lines, number, int(found["count"]), int(found["width"]))
            clock = Clock.even(len(values), _step(reals, f"{path}, line {number}"), start=start)
            quantity = next((QUANTITIES[stem] for stem in QUANTITIES if stem in found["what"].lower()), None)
            column = Column(f"{name}/{quantity or 'values'}", values, found["unit"].strip() or "unstated", clock)
            column.group, column.aliases, column.quantity = f"{name}/", (name, f"sta {name}"), quantity
            columns.append(column)
            name, start, reals = f"chan {len(columns) + 1}", None, np.zeros(0)
        elif found := _CHANNEL.match(line.lstrip()):
            name = f"chan {int(found[1])}"
        elif found := _START.match(line.lstrip()):
            start = moment_or_none(" ".join(part.replace(" ", "0") for part in found.groups()))
    if not columns:
        raise InputError(f"{path}: no line of this COSMOS file announces its samples. Download it again.")
    return Table(str(path), in_order_of_quantity(columns), one_sensor=True)
