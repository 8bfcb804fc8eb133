"""K-NET and KiK-net ASCII records: a header of 17 lines, then counts."""

import re
from collections.abc import Collection
from pathlib import Path

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import decode
from piggo.io.records.cells import parse_numbers
from piggo.io.records.moments import moment_or_none
from piggo.io.records.table import Clock, Column, Table

HEADER_LINES, NAME_WIDTH = 17, 18
RECORD_TIME_AHEAD = 9 * 3600 + 15  # s: it is Japan's time, and 15 s after the first sample


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    lines = decode(path.read_bytes(), str(path), form.encoding).split("\n")
    header = {line[:NAME_WIDTH].strip(): line[NAME_WIDTH:].strip() for line in lines[:HEADER_LINES]}

    def field(name: str, pattern: str) -> re.Match[str]:
        if not (match := re.fullmatch(pattern.replace("#", r"(\d*\.?\d*[1-9]\d*\.?\d*)"), header.get(name, ""))):
            raise InputError(f"{path}: its K-NET header has no usable '{name}'. Download it again.")
        return match

    rate, scale = float(field("Sampling Freq(Hz)", "# ?(?:Hz)?")[1]), field("Scale Factor", r"# ?\((.+)\) ?/ ?#")
    count = round(rate * float(field("Duration Time(s)", "#")[1]))
    cells = [
        (cell, number) for number, line in enumerate(lines[HEADER_LINES:], HEADER_LINES + 1) for cell in line.split()
    ]
    if len(cells) <= count - rate:  # the duration is in whole seconds
        raise InputError(f"{path}: its duration gives {count} samples, but there are {len(cells)}. Download it again.")
    counts = parse_numbers([cell for cell, _ in cells], ".", lambda row: f"{path}, line {cells[row][1]}")
    start = moment_or_none(header.get("Record Time", ""))
    clock = Clock.even(len(counts), 1 / rate, start=None if start is None else start - RECORD_TIME_AHEAD)
    column = Column(header.get("Dir.", ""), counts * float(scale[1]) / float(scale[3]), scale[2], clock)
    note = f"{path}: K-NET records keep their sensor's offset, so give the channel `bias: unknown`"
    return Table(str(path), [column], one_sensor=True, notes=[note])
