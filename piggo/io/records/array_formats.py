"""Workbooks, MATLAB files and NumPy archives."""

import zipfile
from collections.abc import Collection, Iterable, Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.core.structure import RecordFormat
from piggo.io.files import MEGABYTE, reading
from piggo.io.records.table import Column, Table, fold
from piggo.io.records.text import find_head, table_from_rows

MAX_UNPACKED = 4096 * MEGABYTE
RATE_NAMES = ("fs", "sample rate", "samplerate", "sampling rate", "sampling frequency", "time sample rate")


def _check_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"{path}: it unpacks to {size // MEGABYTE} MB, and the limit is {MAX_UNPACKED // MEGABYTE} MB. Split it."
        )


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        _check_unpacked(path, sum(member.file_size for member in archive.infolist()))


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value)


def read_xlsx(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    import openpyxl

    with reading(path, "an Excel workbook"), path.open("rb") as file:
        _check_archive(path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if form.sheet and form.sheet not in book.sheetnames:
            raise InputError(f"{path}: no sheet '{form.sheet}'. {choices_hint(form.sheet, book.sheetnames)}")
        sheets = {}
        for sheet in [book[form.sheet]] if form.sheet else book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            rows = [[_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
            width = max(map(len, rows), default=0)
            sheets[sheet.title] = [row + [""] * (width - len(row)) for row in rows]
    heads = {title: head for title, rows in sheets.items() if (head := find_head(rows, wanted))}
    named = [title for title, head in heads.items() if any(fold(w) in fold(" ".join(head.names)) for w in wanted)]
    titles = named or list(heads)
    if len(titles) != 1:
        raise InputError(
            f"{path}: {len(titles)} sheets hold what looks like the record ({', '.join(titles or sheets)}). "
            "Name one in the structure file, as in `record: {sheet: Data}`."
        )
    return table_from_rows(sheets[titles[0]], f"{path}[{titles[0]}]", wanted, form)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Structs become `outer/inner`, and a matrix's columns `name:1`, `name:2`."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flatten(f"{name}/{key}" if name else key, inner)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from _flatten(name, {key: value[key] for key in value.dtype.names})
    elif isinstance(value, np.ndarray | float | int | np.number):
        array = np.squeeze(value)
        if array.ndim == 2:
            for index, column in enumerate(array.T if len(array) >= array.shape[1] else array):
                yield f"{name}:{index + 1}", column
        elif array.ndim < 2:
            yield name, array


def _table_of_variables(path: Path, variables: Iterable[tuple[str, Any]]) -> Table:
    table = Table(str(path), [])
    for name, array in _flatten("", dict(variables)):
        short = fold(name.rpartition("/")[2])
        if array.ndim:
            table.columns.append(Column(name, array))
        elif array.dtype.kind in "fiu" and array > 0 and short in (*RATE_NAMES, "dt"):
            table.sample_rate = 1 / float(array) if short == "dt" else float(array)
    return table


def read_mat(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    import h5py
    import scipy.io

    with reading(path, "a MATLAB file"):
        if not h5py.is_hdf5(path):
            _check_unpacked(path, sum(8 * int(np.prod(shape)) for _, shape, _ in scipy.io.whosmat(path)))
            contents = scipy.io.loadmat(path, simplify_cells=True)
            return _table_of_variables(path, (item for item in contents.items() if not item[0].startswith("__")))
        with h5py.File(path) as file:  # version 7.3
            found: list[tuple[str, Any]] = []
            file.visititems(lambda name, item: found.append((name, item)))
            numeric = [
                (name, item)
                for name, item in found
                if isinstance(item, h5py.Dataset)
                and not name.startswith("#")
                and not (item.external or item.is_virtual)
                if item.dtype.kind in "fiu" and item.attrs.get("MATLAB_class") != b"char"
            ]
            _check_unpacked(path, sum(item.nbytes for _, item in numeric))
            return _table_of_variables(path, ((name, item[()].T) for name, item in numeric))


def read_npz(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with reading(path, "a NumPy archive of plain arrays"):
        _check_archive(path)
        with np.load(path, allow_pickle=False) as archive:
            return _table_of_variables(path, archive.items())
