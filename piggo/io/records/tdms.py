"""LabVIEW's TDMS files, with their scaling and each channel's own clock."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.moments import since_epoch
from piggo.io.records.table import Clock, Column, Table
from piggo.io.records.variables import describe_columns
from piggo.io.units import factor_of

UNSET = np.datetime64("1905-01-01")  # LabVIEW's time zero is in 1904


def _column(channel: Any) -> Column:
    properties, group = channel.properties, f"{channel.group_name}/"
    column = Column(
        group + channel.name, np.empty(0), str(properties.get("unit_string", "")).strip() or None, group=group
    )
    axis = properties.get("wf_xunit_string") or "s"
    factor = factor_of(axis, "time")
    if factor is None:
        column.refusal = f"this is against '{axis}', not time. Export the time signal."
        return column
    try:
        values = channel[:]  # indexing applies the channel's scaling
    except Exception as error:  # of a scaling that npTDMS lacks
        column.refusal = f"it cannot be read ({error}). Export it as scaled numbers."
        return column
    column.cells = values.tolist() if values.dtype.kind in "OU" else values
    if "wf_increment" in properties:
        start = properties.get("wf_start_time")
        start = float(since_epoch(start)) if isinstance(start, np.datetime64) and start > UNSET else None
        first, step = (factor * float(properties.get(key, 0.0)) for key in ("wf_start_offset", "wf_increment"))
        column.clock = Clock.even(len(values), step, first, start)
    return column


def _said(properties: dict[str, Any]) -> dict[str, Any]:
    """Without those that the clock and the library's scaling have used."""
    return {key: value for key, value in properties.items() if not re.match(r"wf_|NI_(Scal|Number_Of_Scal)", key)}


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with reading(path, "a TDMS file"), path.open("rb") as raw:
        file = TdmsFile.read(raw)
        if file.file_status.incomplete_final_segment:
            raise InputError(f"{path}: the file ends in mid-segment, so it is damaged or still being written.")
        table = Table(str(path), [], default_step=True)
        for group in file.groups():
            own = Table(str(path), [_column(channel) for channel in group.channels()], doubts=table.doubts)
            described = [_said(channel.properties) for channel in group.channels()]
            describe_columns(own, described, _said(file.properties | group.properties))
            table.columns += own.columns
        return table
