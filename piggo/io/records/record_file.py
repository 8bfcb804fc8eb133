"""Read a record, from one file or a folder of them, for a structure's channels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.core.record import Record
from piggo.core.structure import Channel, RecordFormat, Structure
from piggo.io.files import MEGABYTE, PathLike, check_readable
from piggo.io.records import array_formats, logger_formats
from piggo.io.records.clock import XSENS_CLOCK, Clock, read_clock, time_column
from piggo.io.records.joining import Series, join
from piggo.io.records.long_text import read_text
from piggo.io.records.table import Column, Table, fold
from piggo.io.units import channel_factor

MAX_TEXT_BYTES = 500 * MEGABYTE
MAX_BINARY_BYTES = 2048 * MEGABYTE
TOO_LARGE = "Split the record, or stream it as CSV: piggo estimate STRUCTURE - -o - < RECORD.csv"
READERS = {
    ".xlsx": array_formats.read_xlsx,
    ".xlsm": array_formats.read_xlsx,
    ".mat": array_formats.read_mat,
    ".npz": array_formats.read_npz,
    ".uff": logger_formats.read_uff,
    ".unv": logger_formats.read_uff,
    ".uff58": logger_formats.read_uff,
    ".lvm": logger_formats.read_lvm,
    ".tdms": logger_formats.read_tdms,
    ".at2": logger_formats.read_at2,
}


def read_table(path: Path, wanted: Sequence[str], form: RecordFormat) -> Table:
    reader = READERS.get(path.suffix.lower())
    check_readable(path, MAX_BINARY_BYTES if reader else MAX_TEXT_BYTES, TOO_LARGE)
    table = (reader or read_text)(path, wanted, form)
    if all(column.refusal for column in table.columns):
        reason = table.columns[0].refusal if table.columns else "it holds no signals. Export the time signals."
        raise InputError(f"{path}: {reason}")
    return table


def wanted_names(channels: Sequence[Channel], form: RecordFormat) -> list[str]:
    return [channel.column or channel.name for channel in channels] + [form.time_column or "time"]


def find_columns(
    table: Table, channels: Sequence[Channel], form: RecordFormat, alone: bool
) -> list[tuple[Column, float]]:
    """Each channel's column and its factor to SI. A file that is one sensor's `alone` need not name its one signal."""
    found = []
    for channel in channels:
        only = None
        if alone and channel.column is None and not table.search(channel.name):
            clock = time_column(table, form, [])
            signals = [column for column in table.columns if not clock or column is not clock[0]]
            only = (signals[0], signals[0].own_unit) if len(signals) == 1 else None
        column, unit = only or table.find(channel.column or channel.name, by_position=channel.column is not None)
        found.append((column, channel_factor(channel, unit, table.place(column))))
        table.notes.append(f"{channel.name}: {table.place(column)}, in {channel.unit or unit or 'SI units'}")
    return found


def _file_of(folder: Path, channel: Channel) -> Path:
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    if channel.file and (folder / channel.file).is_file():
        return folder / channel.file
    wanted = fold(channel.file or channel.name)
    matches = [path for path in files if wanted in (fold(path.name), fold(path.stem))]
    if len(matches) != 1:
        raise InputError(
            f"{folder}: {len(matches)} files match '{channel.file or channel.name}'. Set `file` for channel "
            f"'{channel.name}' in the structure file. {choices_hint(wanted, [path.name for path in files])}"
        )
    return matches[0]


def _read_series(table: Table, channels: Sequence[Channel], form: RecordFormat, alone: bool) -> tuple[Series, bool]:
    columns, series, clock = find_columns(table, channels, form, alone), Series(), None
    for channel, (column, factor) in zip(channels, columns):
        values = table.numbers(column, factor)
        if np.count_nonzero(~np.isnan(values)) < 2:
            raise InputError(
                f"{table.place(column)}: fewer than two values. Remove channel '{channel.name}', or fix it."
            )
        if column.time is not None:
            clock = Clock(column.time, False)
        elif clock is None or len(clock.seconds) != len(values):
            clock = read_clock(table, form, [taken for taken, _ in columns], len(values))
        step = float(np.median(np.diff(clock.seconds)))
        if form.sample_rate and abs(step * form.sample_rate - 1) > 0.02:
            raise InputError(
                f"{table.source}: its times give {1 / step:.6g} Hz, but the stated sample rate is "
                f"{form.sample_rate:g} Hz. Remove the sample rate, or correct the unit of time."
            )
        first = int(values[0] == 0 and table.search(XSENS_CLOCK) is not None)  # Xsens writes a row of zeros first
        series[channel.name] = clock.seconds[first:], values[first:]
    return series, clock is not None and clock.absolute


def load_record(path: PathLike, structure: Structure) -> Record:
    """Read the structure's channels from a file or a folder, in SI units and on one time base."""
    path, form = Path(path), structure.record_format
    if not structure.channels:
        raise InputError(f"{structure.source}: there are no `channels`, so nothing can be read from {path}. Add them.")
    files = dict[Path, list[Channel]]()
    for channel in structure.channels:
        files.setdefault(_file_of(path, channel) if path.is_dir() else path, []).append(channel)
    series, notes, absolute = Series(), list[str](), False
    for file, channels in files.items():
        if len(named := {channel.file for channel in channels if channel.file}) > 1 and not path.is_dir():
            used = [channel.column for channel in channels if channel.column]
            if len(set(used)) < len(used):
                raise InputError(f"{path}: the channels lie in {len(named)} files. Give the folder that holds them.")
        table = read_table(file, wanted_names(channels, form), form)
        alone = len(channels) == 1 and (path.is_dir() or not table.has_header or file.suffix.lower() == ".at2")
        found, from_calendar = _read_series(table, channels, form, alone)
        series, notes, absolute = series | found, notes + table.notes, absolute or from_calendar
    time, values = join(series, str(path), notes)
    if absolute:
        time = np.round(time - time[0], 6)  # these clocks tick in microseconds
    return Record(time, values, str(path), tuple(notes))
