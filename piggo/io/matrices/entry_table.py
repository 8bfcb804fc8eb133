"""Text with one entry of a matrix on each line. Every character of a number counts, or the line is refused."""

import bz2
import contextlib
import gzip
import io
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import InputError
from piggo.io.files import MEGABYTE, as_text, reading
from piggo.io.matrices.export import MAX_BYTES, SMALLER

BLOCK = 2**22  # characters
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}\b)")  # Fortran drops the letter before three digits
_REMARK = re.compile(r"[%#*].*")


def text_blocks(path: Path) -> Iterator[tuple[int, str]]:
    """Whole lines, each lot with the number of its first. The file may be compressed."""
    with reading(path, "text"):
        with path.open("rb") as file:
            opener = _OPENERS.get(file.read(2), open)
        with opener(path, "rb") as raw, as_text(raw, str(path), newline=None) as text:
            number, size = 1, 0
            while block := text.read(BLOCK) + text.readline(BLOCK):
                size += len(block)
                if size > MAX_BYTES:
                    raise InputError(f"{path}: it unpacks to over the limit of {MAX_BYTES // MEGABYTE} MB. {SMALLER}")
                if len(block) >= 2 * BLOCK:
                    raise InputError(f"{path}: a line is over {BLOCK:,} characters long. Write one entry a line.")
                yield number, block.rstrip("\0\x1a")
                number += block.count("\n")


def _parsed_quickly(text: str) -> np.ndarray:
    """Arrow is as strict as NumPy and several times quicker, but needs one blank between cells."""
    import pyarrow.csv

    for _ in range(2):
        text = text.replace("  ", " ")
    names = list(map(str, range(len(text[: text.find("\n")].split()))))
    table = pyarrow.csv.read_csv(
        io.BytesIO(text.replace("\n ", "\n").lstrip().encode()),
        pyarrow.csv.ReadOptions(use_threads=False, column_names=names or ["0"], block_size=8 * BLOCK),
        pyarrow.csv.ParseOptions(delimiter=" ", quote_char=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names or ["0"], "float64"), null_values=[]),
    )
    return np.column_stack([np.frombuffer(x.combine_chunks().buffers()[1], count=len(x)) for x in table.columns])


def _parsed(text: str) -> np.ndarray | None:
    text = text.replace("D", "E").replace("d", "e")
    if len(text) > BLOCK / 2:
        with contextlib.suppress(ValueError):
            return _parsed_quickly(text)
    try:
        with warnings.catch_warnings(action="ignore"):  # of a block with no numbers
            return np.loadtxt(text.split("\n"), comments=None, ndmin=2)
    except ValueError:
        return None


def _fits(table: np.ndarray | None, widths: tuple[int, ...]) -> bool:
    if table is None or not len(table):
        return table is not None
    places = table[:, :-1]
    return table.shape[1] in widths and bool(((places == np.rint(places)) & (np.abs(places) < 2**53 / 64)).all())


def _refusal(path: Path, first: int, text: str, written: str, widths: tuple[int, ...]) -> InputError:
    number, shown = first, ""
    for number, (line, shown) in enumerate(zip(text.split("\n"), written.split("\n")), first):  # noqa: B007
        if not _fits(table := _parsed(line), widths):
            break
        widths = (table.shape[1],) if table is not None and len(table) else widths
    wanted = f"{widths[0] - 1} whole numbers and a value" if widths[0] > 1 else "one value"
    return InputError(
        f"{path}, line {number}: expected {wanted}, not {shown.strip()[:60]!r}. "
        "Write a value with a decimal point, not a comma, and its exponent after E or D."
    )


def read_entries(
    path: Path, blocks: Iterator[tuple[int, str]], widths: tuple[int, ...], keyword: Callable[[str, str], None]
) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers that lead each line, and the values. `keyword` gets each `*` or `%%` line, with its place."""
    places, values = list[np.ndarray](), list[np.ndarray]()
    for first, written in blocks:
        text = written
        if any(mark in text for mark in "%#*"):
            for number, line in enumerate(written.split("\n"), first):
                if re.match(r"\s*(\*(?!\*)|%%matrixmarket)|[^%#*]*\d\s*\*", line, re.I):
                    keyword(line.strip(), f"{path}, line {number}")
            text = _REMARK.sub("", text)
        text = text.replace(",", " ")
        table = _parsed(text)
        if table is None:
            table = _parsed(text := _BARE_EXPONENT.sub("e", text))
        if table is None or not _fits(table, widths):
            raise _refusal(path, first, text, written, widths)
        if len(table):
            widths = (table.shape[1],)
            places.append(table[:, :-1].astype(np.int64))
            values.append(table[:, -1].copy())
    if not values:
        return np.zeros((0, widths[0] - 1), np.int64), np.zeros(0)
    return np.concatenate(places), np.concatenate(values)


def no_keyword(line: str, place: str) -> None:
    raise InputError(f"{place}: {line[:60]!r} is not understood here. Export one matrix to a file, as plain entries.")
