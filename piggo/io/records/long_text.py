"""A text file of any length, read a block at a time into eight bytes a number."""

import bisect
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import InputError
from piggo.core.progress import task
from piggo.core.structure import RecordFormat
from piggo.io.files import TextFile
from piggo.io.records import text
from piggo.io.records.cells import decimal_mark, parse_numbers, settled_mark
from piggo.io.records.table import PackedCells, Table
from piggo.io.records.wrapped import read_wrapped

_STRINGS = np.dtypes.StringDType()


class _Cells(PackedCells):
    """A column's cells: numbers where a block of them could be parsed at once, and the text elsewhere."""

    def __init__(self, most_rows: int) -> None:
        self.values, self.rows = np.empty(most_rows), 0  # what stays unwritten takes no memory
        self.starts, self.words = list[int](), list[np.ndarray]()

    def add(self, cells: np.ndarray) -> None:
        if cells.dtype == _STRINGS:
            self.starts.append(self.rows)
            self.words.append(cells)
        else:
            self.values[self.rows : self.rows + len(cells)] = cells
        self.rows += len(cells)

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, row: Any) -> Any:
        row = range(self.rows)[row]
        block = bisect.bisect_right(self.starts, row) - 1  # the first block is always text
        offset = row - self.starts[block]
        return self.words[block][offset] if offset < len(self.words[block]) else f"{self.values[row]:.15g}"

    def numbers(self, mark: str, place: Callable[[int], str]) -> np.ndarray:
        for start, words in zip(self.starts, self.words):
            parsed = parse_numbers(words.tolist(), mark, lambda row, start=start: place(start + row))  # type: ignore[misc]
            self.values[start : start + len(words)] = parsed
        return self.values[: self.rows]


class _Reader:
    def __init__(self, layout: text.TextLayout, separator: str, mark: str | None, most_rows: int) -> None:
        self.layout, self.separator, self.mark = layout, separator, mark
        self.columns = [_Cells(most_rows) for _ in range(layout.width)]
        self.lines, self.lines_read, self.rows = np.empty(most_rows, np.int32), 0, 0

    def _add(self, columns: Sequence[np.ndarray], kept: np.ndarray, lines: int) -> None:
        for column, cells in zip(self.columns, columns):
            column.add(cells)
        self.lines[self.rows : self.rows + len(kept)] = self.lines_read + 1 + kept
        self.rows, self.lines_read = self.rows + len(kept), self.lines_read + lines

    def add_plain_numbers(self, block: str) -> bool:
        """The quick way, if the block holds nothing else."""
        has_commas = self.separator != "," and "," in block
        if "." in block if self.mark != "." else has_commas:
            return False
        if (has_commas and self.mark != ",") or not block.strip():
            return False
        lines = (block.replace(",", ".") if has_commas else block).split("\n")
        delimiter = None if self.separator == text.SPACES else self.separator
        try:
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except (ValueError, TypeError):
            return False
        if values.shape != (len(lines), len(self.columns)) or np.isinf(values).any():
            return False
        self._add(list(values.T), np.arange(len(lines)), len(lines))
        return True

    def _packed(self, cells: list[str]) -> np.ndarray:
        if self.mark and self.rows:
            try:
                return parse_numbers(cells, self.mark, str)
            except InputError:  # reported if a channel uses this column
                pass
        return np.array(cells, _STRINGS)

    def add_rows(self, rows: list[text.Row], last: bool) -> None:
        kept = self.layout.data_rows(rows, self.lines_read, last)
        self.mark = self.mark or settled_mark(cell for index in kept for cell in rows[index][: self.layout.width])
        columns = [self._packed([rows[index][position] for index in kept]) for position in range(self.layout.width)]
        self._add(columns, np.array(kept, np.int64), len(rows))

    def table(self) -> Table:
        words = (word for column in self.columns for block in column.words for word in block.tolist())
        mark = self.mark or decimal_mark(words, self.layout.source)
        return self.layout.table(self.columns, self.lines[: self.rows], mark)


def _marking_the_end(blocks: Iterator[str]) -> Iterator[tuple[str, bool]]:
    """The last two blocks come as one, so that a footer is not cut in two."""
    waiting = list(itertools.islice(blocks, 2))
    for block in blocks:
        yield waiting.pop(0), False
        waiting.append(block)
    yield "\n".join(waiting), True


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    file, opening = TextFile(path, form.encoding), list[str]()
    with task(f"Reading {path.name}", file.size, "B") as advance:
        blocks = file.blocks(advance)
        for block in blocks:
            opening += block.split("\n")
            if len(opening) > 2 * text.HEAD_ROWS:
                break
        following = list(itertools.islice(blocks, 2))
        if len(following) < 2:  # a short file
            opening += [line for block in following for line in block.split("\n")]
        separator = text.find_separator(opening)
        rows = [text.split_line(line, separator) for line in opening]
        if wrapped := read_wrapped(file, rows, separator, wanted, form):
            return wrapped
        if len(following) < 2:
            return text.table_from_rows(rows, str(path), wanted, form, separator)
        reader = _Reader(text.TextLayout(rows, str(path), wanted, separator), separator, form.decimal, file.most_lines)
        reader.add_rows(rows, last=False)
        for block, last in _marking_the_end(itertools.chain(following, blocks)):
            if last or not reader.add_plain_numbers(block):
                reader.add_rows([text.split_line(line, separator) for line in block.split("\n")], last)
    return reader.table()
