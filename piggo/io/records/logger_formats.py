"""The formats of measurement software: UFF 58, LabVIEW LVM and TDMS, and PEER AT2."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import decode, reading
from piggo.io.records.cells import parse_numbers
from piggo.io.records.table import Column, Table
from piggo.io.units import factor_of, require_factor

UFF_TIME_RESPONSE, UFF_TIME_AXIS = 1, 17
UFF_FUNCTIONS = {2: "an auto spectrum", 3: "a cross spectrum", 4: "a frequency response", 9: "a power spectral density"}


def _label(text: Any) -> str | None:
    text = str(text or "").strip()
    return None if text.upper() in ("", "NONE") else text


def _uff_column(dataset: dict[str, Any], path: Path, is_si: bool) -> Column:
    name, count = _label(dataset["id1"]) or _label(dataset["rsp_ent_name"]) or "", dataset["num_pts"]
    kind, axis_unit = dataset["func_type"], _label(dataset["abscissa_axis_units_lab"]) or "s"
    timed = dataset["abscissa_spec_data_type"] == UFF_TIME_AXIS or factor_of(axis_unit, "time")
    if kind not in (0, UFF_TIME_RESPONSE) or not timed:
        what = UFF_FUNCTIONS.get(kind, f"a function of type {kind} against {axis_unit}")
        return Column(name, np.empty(0), refusal=f"this is {what}, not a time history. Export the time signal.")
    if len(dataset["data"]) < count:
        raise InputError(f"{path}: '{name}' has {len(dataset['data'])} of its {count} samples. Export it again.")
    time = np.asarray(dataset["x"][:count], float) * require_factor(axis_unit, "time", f"{path}, '{name}'")
    unit = _label(dataset["ordinate_axis_units_lab"]) or (None if is_si else "that of its dataset 164, not SI")
    return Column(name, np.asarray(dataset["data"][:count]), unit, time)  # what follows `count` is padding


def read_uff(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    import pyuff

    with reading(path, "a universal file"):
        file = pyuff.UFF(str(path))
        sets = [file.read_sets(index) for index, kind in enumerate(file.get_set_types()) if kind in (58, 164)]
        is_si = all(dataset["length"] == dataset["force"] == 1 for dataset in sets if dataset["type"] == 164)
        return Table(str(path), [_uff_column(dataset, path, is_si) for dataset in sets if dataset["type"] == 58])


def _lvm_columns(segment: dict[Any, Any], start: float) -> list[Column]:
    names, data, columns, time = segment["Channel names"], segment["data"], [], None
    # With a time column a channel, the header has a blank under each of them.
    units, steps, firsts = (segment.get(key, []) for key in ("Y_Unit_Label", "Delta_X", "X0"))
    shift = int(names[0] == "X_Value")
    for position, name in enumerate(names[: data.shape[1]]):
        if name == "X_Value":
            time = data[:, position]
        elif name != "Comment":
            at = position - shift
            own = max(firsts[at], start) + steps[at] * np.arange(len(data)) if time is None else time
            column = Column(
                name, data[~np.isnan(own), position], _label(units[at]) if units else None, own[~np.isnan(own)]
            )
            if segment.get("X_Dimension", ["Time"] * len(names))[at] != "Time":
                column.refusal = "this is not against time. Export the time signal."
            columns.append(column)
    return columns


def read_lvm(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    import lvm_read

    with reading(path, "a LabVIEW measurement file"):
        # From text: lvm_read's own file reader would unpickle a cache that it finds beside the file.
        contents = lvm_read.read_str(decode(path.read_bytes(), str(path), form.encoding))
        segments = [contents[index] for index in range(contents["Segments"]) if len(contents[index].get("data", []))]
        columns = _lvm_columns(segments[0], -np.inf)
        for segment in segments[1:]:
            times = np.asarray(columns[0].time)
            for column, more in zip(columns, _lvm_columns(segment, 2 * times[-1] - times[-2]), strict=True):
                column.cells, column.time = np.r_[column.cells, more.cells], np.r_[column.time, more.time]
        return Table(str(path), columns)


def read_tdms(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    from nptdms import TdmsFile

    with reading(path, "a TDMS file"):
        file = TdmsFile.read(path)
        if file.file_status.incomplete_final_segment:
            raise InputError(f"{path}: the file ends in mid-segment, so it is damaged or still being written.")
        columns, starts = [], []
        for channel in (channel for group in file.groups() for channel in group.channels()):
            properties = channel.properties
            values, time = channel[:], None  # indexing applies the channel's scaling
            if "wf_increment" in properties:
                unit = require_factor(properties.get("wf_xunit_string") or "s", "time", f"{path}, '{channel.name}'")
                time = unit * (
                    properties.get("wf_start_offset", 0.0) + properties["wf_increment"] * np.arange(len(values))
                )
                if "wf_start_time" in properties:
                    starts.append(properties["wf_start_time"])
                    time += (starts[-1] - starts[0]) / np.timedelta64(1, "s")
            columns.append(
                Column(f"{channel.group_name}/{channel.name}", values, _label(properties.get("unit_string")), time)
            )
        return Table(str(path), columns)


def read_at2(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    lines = decode(path.read_bytes(), str(path), form.encoding).strip().split("\n")
    at = next((index for index, line in enumerate(lines[:20]) if "NPTS" in line.upper()), None)
    sizes = [] if at is None else re.findall(r"\d*\.?\d+(?:E[-+]?\d+)?", lines[at].upper())
    if at is None or len(sizes) < 2:
        raise InputError(f"{path}: no line gives NPTS and DT, so this is not a PEER record. Download it again.")
    count, step = int(float(sizes[0])), float(sizes[1])
    # Fixed-width columns can run together at a minus sign.
    cells = [
        (cell, number)
        for number, line in enumerate(lines[at + 1 :], at + 2)
        for cell in re.sub(r"(?<=\d)-", " -", line).split()
    ]
    if len(cells) < count:
        raise InputError(f"{path}: NPTS says {count} samples, but there are {len(cells)}. Download it again.")
    values = parse_numbers([cell for cell, _ in cells[:count]], ".", lambda row: f"{path}, line {cells[row][1]}")
    unit = re.search(r"UNITS OF ([^\s.,]+)", " ".join(lines[:at]), re.I)
    return Table(str(path), [Column(path.stem, values, unit[1].lower() if unit else "g", step * np.arange(count))])
