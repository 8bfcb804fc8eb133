"""What every record reader returns: named columns, not yet chosen or converted."""

import re
import unicodedata
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.io.records.cells import parse_numbers
from piggo.io.units import is_unit

_BRACKETED = re.compile(r"(.*\S)\s*[\[(]([^\[\]()]+)[\])]")
_SUFFIXED = re.compile(r"(.*?\S)\s*(?:/|_| in |,| )\s*(\S+)")


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def split_unit(heading: str) -> tuple[str, str | None]:
    """`acc [g]`, `acc (g)`, `acc / g` and `acc_g` all give ('acc', 'g')."""
    heading = heading.strip()
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].strip()
    for start in range(1, len(heading)):
        match = _SUFFIXED.fullmatch(heading, start - 1)
        if match and is_unit(match[2]) and match[2] not in ("1", "-", "e"):
            return heading[: match.end(1)], match[2]
    return heading, None


class PackedCells(Sequence[str]):
    """Cells that are too many to keep as Python's strings."""

    @abstractmethod
    def numbers(self, mark: str, place: Callable[[int], str]) -> np.ndarray: ...


@dataclass(eq=False)
class Column:
    name: str  # empty if the file has no header
    cells: Sequence[str] | np.ndarray
    unit: str | None = None
    time: np.ndarray | None = None  # s, where the format gives each channel its own
    refusal: str | None = None  # why it cannot be used as a signal

    @property
    def own_unit(self) -> str | None:
        """From the file's metadata, or else from brackets in the name."""
        bracketed = _BRACKETED.fullmatch(self.name.strip())
        return self.unit or (bracketed[2].strip() if bracketed and is_unit(bracketed[2]) else None)


@dataclass(eq=False)
class Table:
    source: str
    columns: list[Column]
    lines: np.ndarray | None = None  # the file's line for each row
    decimal: str = "."
    sample_rate: float | None = None  # Hz, if the file states one
    notes: list[str] = field(default_factory=list)

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    def label(self, column: Column) -> str:
        return f"column '{column.name}'" if column.name else f"column {self.columns.index(column) + 1}"

    def place(self, column: Column, row: int | None = None) -> str:
        where = "" if row is None else f"sample {row + 1}, " if self.lines is None else f"line {self.lines[row]}, "
        return f"{self.source}, {where}{self.label(column)}"

    def search(self, name: str) -> tuple[Column, str | None] | None:
        """The column with this name, and the file's unit for it. Exact spelling wins over letter case and units."""
        for spell, wanted in (
            (str.strip, name),
            (fold, fold(name)),
            (lambda heading: fold(split_unit(heading)[0]), fold(name)),
            (lambda heading: fold(heading.rpartition("/")[2]), fold(name)),  # the end of a path in a nested file
        ):
            matches = [column for column in self.columns if spell(column.name) == wanted]
            if len(matches) > 1:
                positions = " and ".join(str(self.columns.index(column) + 1) for column in matches[:5])
                raise InputError(
                    f"{self.source}: columns {positions} are all called '{name}'. "
                    "Rename them, or give the position as `column` in the structure file."
                )
            if matches:
                stem, suffix = split_unit(matches[0].name)
                return matches[0], matches[0].own_unit or (suffix if fold(stem) == fold(name) else None)
        return None

    def find(self, name: str, by_position: bool) -> tuple[Column, str | None]:
        if found := self.search(name):
            return found
        if by_position and name.isdecimal() and 1 <= int(name) <= len(self.columns):
            column = self.columns[int(name) - 1]
            return column, column.own_unit
        if not self.has_header:
            raise InputError(
                f"{self.source}: the file has no header, so '{name}' cannot be found among its {len(self.columns)} "
                "columns. Add a header, or give each channel's position in the structure file, as in `column: 2`."
            )
        hint = choices_hint(name, [column.name for column in self.columns if column.name])
        encoding = "" if name.isascii() else " If the names look garbled, set `encoding` under `record`."
        raise InputError(f"{self.source}: no column '{name}'. {hint} Set `column` in the structure file.{encoding}")

    def numbers(self, column: Column, factor: float = 1.0) -> np.ndarray:
        """Not a copy, if none is needed."""
        return self._numbers(column) if factor == 1 else factor * self._numbers(column)

    def _numbers(self, column: Column) -> np.ndarray:
        if column.refusal:
            raise InputError(f"{self.place(column)}: {column.refusal}")
        if isinstance(column.cells, PackedCells):
            return column.cells.numbers(self.decimal, lambda row: self.place(column, row))
        if not isinstance(column.cells, np.ndarray):
            return parse_numbers(column.cells, self.decimal, lambda row: self.place(column, row))
        if column.cells.dtype.kind not in "fiu":
            raise InputError(f"{self.place(column)}: these are not real numbers. Choose a time history.")
        if np.isinf(column.cells).any():
            row = int(np.isinf(column.cells).argmax())
            raise InputError(f"{self.place(column, row)}: the value is infinite. Use NaN for a missing value.")
        return np.require(column.cells, float, ["C", "W"])
