"""What every record reader returns: named columns, not yet chosen or converted."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.io.records.cells import parse_numbers
from piggo.io.records.headings import fold, split_unit

CALENDAR, DEVICE, COUNTER = "start time", "device clock", "packet counter"  # what a clock's start is told by


@dataclass(frozen=True, eq=False)
class Title:
    """What a text file says above its header."""

    rate: float | None = None  # Hz
    unclear_rate: str | None = None  # the words about it, if they do not give one
    count: int | None = None  # of samples
    start: float | None = None  # s since 2000
    units: tuple[str, ...] = ()
    loose_units: tuple[str, ...] = ()  # that stand alone in it, with no word that they are the data's
    synchronised: bool | None = None  # with the other sensors


@dataclass(frozen=True, eq=False)
class Clock:
    seconds: np.ndarray  # after `start`, which is kept apart so that they keep their digits
    start: float | None = None  # s, on a scale that channels of one `kind` share
    kind: str = CALENDAR
    period: float = math.inf  # s, after which that scale wraps
    absolute: bool = False  # its zero means nothing to the user
    step: float | None = None  # s, if the times were made from one
    rounding: float = 0.0  # s: how far off the file's digits may leave that step
    title: Title = field(default_factory=Title)
    first_packet: float | None = None
    ambiguous: bool = False  # the day and the month of `start` may be swapped

    @classmethod
    def even(
        cls, samples: int, step: float, first: float = 0.0, start: float | None = None, rounding: float = 0.0
    ) -> "Clock":
        return cls(first + step * np.arange(samples), start, step=step, rounding=rounding)


class StartTime(NamedTuple):
    seconds: float  # since 2000, if it is a date
    is_date: bool


class Misfit(NamedTuple):
    """Headings that cannot be matched to the columns."""

    description: str
    has_units: bool  # so that even a column that is picked by position cannot be read


class PackedCells(Sequence[str]):
    """Cells that are too many to keep as Python's strings."""

    @abstractmethod
    def numbers(self, mark: str, place: Callable[[int], str]) -> np.ndarray: ...


@dataclass(eq=False)
class Column:
    name: str  # empty if the file has no header
    cells: Sequence[str] | np.ndarray
    unit: str | None = None  # from a units row or the format's metadata; `column_units` looks at the name too
    clock: Clock | None = None  # where the format gives each channel its own
    refusal: str | None = None  # why it cannot be used as a signal
    group: str = ""  # in a nested file, the part of the name before its own, as in `run/`
    aliases: tuple[str, ...] = ()
    rate: float | None = None  # Hz, if the file states one beside it
    nearby_units: tuple[str, ...] = ()  # stated for several columns at once
    quantity: str | None = None  # where the format says what it is
    start: StartTime | None = None  # if the file states one beside it
    loose_units: dict[str, str] = field(default_factory=dict)  # that may be its own, and where the file has them
    unapplied: str | None = None  # the words of a factor that its values may still need
    lines: np.ndarray | None = None  # if they are not the table's

    @property
    def heading(self) -> str:
        return self.name.removeprefix(self.group)

    def may_be(self, quantity: str | None) -> bool:
        return None in (quantity, self.quantity) or self.quantity == str(quantity).removeprefix("ground_")


@dataclass(eq=False)
class Table:
    source: str
    columns: list[Column]
    lines: np.ndarray | None = None  # the file's line for each row
    decimal: str = "."
    title: Title = field(default_factory=Title)
    misfit: Misfit | None = None
    one_sensor: bool = False  # the format holds one, so its name does not matter
    default_step: bool = False  # the format writes a step of 1 where none was set
    unusable: dict[str, str] = field(default_factory=dict)  # what else the file holds, and why that is no column
    notes: list[str] = field(default_factory=list)  # how it was understood
    doubts: list[str] = field(default_factory=list)  # and what deserves a warning

    def doubt(self, text: str) -> None:
        if text not in self.doubts:
            self.doubts.append(text)

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    def label(self, column: Column) -> str:
        return f"column '{column.name}'" if column.name else f"column {self.columns.index(column) + 1}"

    def place(self, column: Column, row: int | None = None) -> str:
        lines = self.lines if column.lines is None else column.lines
        where = "" if row is None else f"sample {row + 1}, " if lines is None else f"line {lines[row]}, "
        return f"{self.source}, {where}{self.label(column)}"

    def matches(self, name: str) -> list[Column]:
        """The columns with this name. Exact spelling wins over letter case, and that over units, groups and aliases."""
        spellings: list[Callable[[Column], Sequence[str]]] = [
            lambda column: [column.name],
            lambda column: [split_unit(column.name)[0]],
            lambda column: [column.heading],
            lambda column: [split_unit(column.heading)[0], *column.aliases],
        ]
        found = [column for column in self.columns if column.name.strip() == name]
        for spell in spellings:
            found = found or [column for column in self.columns if fold(name) in map(fold, spell(column))]
        return found

    def search(self, name: str, quantity: str | None = None) -> Column | None:
        matches = self.matches(name)
        if len(matches) > 1:
            matches = [column for column in matches if column.may_be(quantity) and not column.refusal] or matches
        if len(matches) > 1:
            positions = " and ".join(str(self.columns.index(column) + 1) for column in matches[:5])
            raise InputError(
                f"{self.source}: columns {positions} are all called '{name}'. "
                "Rename them, or give the position as `column` in the structure file."
            )
        return matches[0] if matches else None

    def unusable_as(self, name: str) -> str | None:
        parts = {fold(name), fold(name.partition("/")[0]), fold(name.partition(":")[0])}
        return next((key for key in self.unusable if parts & {fold(key), fold(key.rpartition("/")[2])}), None)

    def check_headings(self) -> None:
        if self.misfit:
            raise InputError(
                f"{self.source}, {self.misfit.description}. Give each column one heading, and quote those that have "
                "spaces; or give each channel's position and unit in the structure file, as in `column: 2, unit: g`."
            )

    def find(self, name: str, by_position: bool, quantity: str | None = None) -> Column:
        if found := self.search(name, quantity):
            return found
        if by_position and name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        if key := self.unusable_as(name):
            raise InputError(f"{self.source}, '{key}': {self.unusable[key]}")
        self.check_headings()
        if not self.has_header:
            raise InputError(
                f"{self.source}: the file has no header, so '{name}' cannot be found among its {len(self.columns)} "
                "columns. Add a header, or give each channel's position in the structure file, as in `column: 2`."
            )
        hint = choices_hint(name, [column.name for column in self.columns if column.name])
        encoding = "" if name.isascii() else " If the names look garbled, set `encoding` under `record`."
        unread = next((f" '{key}' was not read: {why}" for key, why in self.unusable.items()), "")
        raise InputError(
            f"{self.source}: no column '{name}'. {hint} Set `column` in the structure file.{encoding}{unread}"
        )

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
