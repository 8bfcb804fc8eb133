"""The European strong-motion format (ESM, ITACA, DYNA 1.2): `KEY: value` lines, then one value a line."""

import re
from collections.abc import Collection
from pathlib import Path

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import decode
from piggo.io.records.cells import is_number, parse_number, parse_numbers
from piggo.io.records.moments import moment_or_none
from piggo.io.records.table import Clock, Column, Table


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    lines = decode(path.read_bytes(), str(path), form.encoding).rstrip().split("\n")
    first = next((at for at, line in enumerate(lines) if is_number(line.strip().partition(" ")[0])), len(lines))
    header = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines[:first])}
    quantity = header.get("DATA_TYPE", "").lower()
    if "spectr" in quantity:
        raise InputError(f"{path}: this ESM file holds a spectrum, not a time history. Download the time series.")
    for key in ("SAMPLING_INTERVAL_S", "NDATA", "UNITS"):
        if not header.get(key) or not (key == "UNITS" or re.fullmatch(r"\d*\.?\d+([eE]-?\d\d?)?", header[key])):
            raise InputError(f"{path}: its ESM header has no usable {key}. Download it again.")
    cells = [(line, number) for number, line in enumerate(lines[first:], first + 1) if line.strip()]
    if len(cells) != float(header["NDATA"]):
        raise InputError(
            f"{path}: its ESM header gives {header['NDATA']} samples, not {len(cells)}. Download it again."
        )
    values = parse_numbers([cell for cell, _ in cells], ".", lambda row: f"{path}, line {cells[row][1]}")
    start = moment_or_none(header.get("DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS", "").replace("_", "T"))
    clock = Clock.even(len(values), parse_number(header["SAMPLING_INTERVAL_S"], "."), start=start)
    column = Column(header.get("STREAM", ""), values, header["UNITS"], clock, aliases=(header.get("STATION_CODE", ""),))
    return Table(str(path), [column], one_sensor=True)
