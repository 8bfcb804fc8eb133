"""Histories as CSV. Time keeps every digit, and the other columns ten."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import orjson

from piggo.core.errors import InputError
from piggo.core.estimate import Columns
from piggo.io.results.histories import Write
from piggo.io.results.tables import csv_text

DIGITS = 10
WIDEST = 25  # characters of a number, with its comma


def number_rows(rows: np.ndarray) -> str:
    """Return [rows, columns] as lines of CSV. A JSON writer does it five times as fast as Arrow's or NumPy's."""
    with np.errstate(divide="ignore"):
        decimals = DIGITS - 1 - np.floor(np.log10(np.abs(rows)))
    scale = 10.0 ** np.minimum(decimals, 300)
    rounded = np.ascontiguousarray(np.rint(rows * scale) / scale)
    rounded[:, 0] = rows[:, 0]
    lists = orjson.dumps(rounded, option=orjson.OPT_SERIALIZE_NUMPY)
    return lists[2:-2].replace(b"],[", b"\n").replace(b"null", b"nan").decode() + "\n" if len(rows) else ""


def writer_to(file: TextIO, columns: Columns, has_header: bool = False) -> Write:
    """The header waits for the first rows. Each call is flushed, so that a reader can follow."""
    header = "" if has_header else csv_text([columns.names])

    def write(rows: np.ndarray) -> None:
        nonlocal header
        file.write(header + number_rows(rows))
        file.flush()
        header = ""

    return write


@contextlib.contextmanager
def writing(path: Path, columns: Columns) -> Iterator[Write]:
    with path.open("w", encoding="utf-8", newline="") as file:
        yield writer_to(file, columns)


@contextlib.contextmanager
def continuing(path: Path, columns: Columns, after: float) -> Iterator[Write]:
    """Add rows to a file that has these columns, and whose own rows end by the time `after`."""
    header, longest = csv_text([columns.names]).encode(), WIDEST * (len(columns.names) + 2)
    with path.open("rb") as earlier:
        is_alike = earlier.read(len(header)) == header
        earlier.seek(max(len(header), path.stat().st_size - 2 * longest))
        *rows, unfinished = earlier.read().split(b"\n")
    if not is_alike:
        raise InputError(f"{path}: it has other columns, so the stream cannot continue it. Name a new file with -o.")
    try:
        ends_in_time = not unfinished and (not rows or float(rows[-1].partition(b",")[0]) <= after)
    except ValueError:
        ends_in_time = False
    if not ends_in_time:
        raise InputError(
            f"{path}: it goes on past the saved state, which is at {after:.10g} s, so the stream cannot continue it. "
            "Name a new file with -o."
        )
    with path.open("a", encoding="utf-8", newline="") as file:
        yield writer_to(file, columns, has_header=True)
