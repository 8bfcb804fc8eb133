"""Files of named, nested arrays: from their variables to columns, each with the rate and unit that lie beside it."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from piggo.core.errors import InputError
from piggo.io.files import MEGABYTE
from piggo.io.records.headings import fold, words_of
from piggo.io.records.table import Column, Table
from piggo.io.records.time_columns import TIME_NAMES
from piggo.io.units import is_unit

MAX_UNPACKED = 4096 * MEGABYTE
_RATE = r"fs|sr|(?:time)?sampl(?:e|ing)(?:rate|freq|frequency)(?:hz)?|fshz|rate"
_STEP = r"dt|deltat|timestep|sampl(?:e|ing)(?:interval|period)"
_UNIT = r"(?:y|eng|engineering)?units?(?:string)?|eu"


class Unusable(NamedTuple):
    """A variable that is no signal. It is refused only if a channel asks for it."""

    reason: str
    counted: bool = False  # it has a position among the columns


class Described(NamedTuple):
    """An array with attributes of its own."""

    array: np.ndarray
    attributes: dict[str, Any]


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"{path}: it unpacks to {size // MEGABYTE} MB, and the limit is {MAX_UNPACKED // MEGABYTE} MB. Split it."
        )


def check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))


def _plain(value: Any) -> Any:
    """A lone number or text as Python's own; anything else as it is."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1 and value.dtype.kind in "fiuSU":
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _stated(fields: dict[str, Any], kind: str, owner: str = "") -> Iterator[Any]:
    """The values of fields such as `fs`; with an `owner`, those such as `fs_top` and `top_fs`."""
    own = re.escape("".join(words_of(owner)))
    names = re.compile(f"(?:{kind}){own}|{own}(?:{kind})")
    return (_plain(value) for key, value in fields.items() if names.fullmatch("".join(words_of(key))))


def rates_in(fields: dict[str, Any], owner: str = "") -> list[float]:
    def positive(values: Iterable[Any]) -> list[float]:
        return [float(value) for value in values if isinstance(value, int | float) and 0 < value < np.inf]

    return positive(_stated(fields, _RATE, owner)) + [1 / step for step in positive(_stated(fields, _STEP, owner))]


def units_in(fields: dict[str, Any], owner: str = "") -> list[str]:
    return [unit.strip() for unit in _stated(fields, _UNIT, owner) if isinstance(unit, str) and unit.strip()]


def _vectors(name: str, array: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """A matrix's columns are `name:1`, `name:2`."""
    array = np.squeeze(array)
    if array.ndim == 1:
        yield name, array
    elif array.ndim == 2:
        columns = array.T if len(array) >= array.shape[1] else array
        yield from ((f"{name}:{index + 1}", column) for index, column in enumerate(columns))


class _Walk:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.elements: list[Column] = []  # of struct arrays; they come last, after the plain variables' positions
        self.loose_rates: list[float] = []  # in structs that hold no signal

    def _column(self, name: str, group: str, array: np.ndarray, rates: list[float], units: list[str]) -> Column:
        column = Column(group + name, array, next(iter(units), None), group=group, rate=next(iter(rates), None))
        if rates and max(rates) > 1.02 * min(rates):
            self.table.doubt(f"the rates beside '{column.name}' disagree: {', '.join(f'{r:g}' for r in rates)} Hz")
            column.rate = None
        return column

    def visit(self, fields: dict[str, Any], group: str, rates: list[float], into: list[Column]) -> None:
        """`rates` are those that the enclosing struct gives."""
        rates, own = rates_in(fields) or rates, list[Column]()
        for name, value in fields.items():
            value, attributes = value if isinstance(value, Described) else (value, {})
            if isinstance(value, np.ndarray) and value.dtype.names:
                value = {key: value[key] for key in value.dtype.names} | attributes
            if isinstance(value, Unusable):
                into += [Column(group + name, np.empty(0), refusal=value.reason, group=group)] * value.counted
                self.table.unusable[group + name] = value.reason
            elif isinstance(value, dict):
                self.visit(value, f"{group}{name}/" if name else group, rates, into)
            elif isinstance(value, list):
                for index, element in enumerate(value):
                    inner = element if isinstance(element, dict) else {}
                    self.visit(inner, f"{group}{name}({index + 1})/", rates, self.elements)
            elif isinstance(value, np.ndarray) and value.size > 1:
                its_rates = rates_in(attributes) or rates_in(fields, name) or rates
                units = units_in(attributes) or (units_in(fields, name) if name else [])
                found = [self._column(key, group, array, its_rates, units) for key, array in _vectors(name, value)]
                own, into[len(into) :] = own + found, found
        self._describe(fields, own)
        if not own:
            self.loose_rates += rates_in(fields)

    def _describe(self, fields: dict[str, Any], own: list[Column]) -> None:
        """A struct with one signal may name it in a text field, whatever that is called."""
        numeric = [
            column for column in own if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "fiu"
        ]
        signals = [column for column in numeric if fold(column.heading) not in TIME_NAMES]
        units = units_in(fields)
        texts = [text.strip() for text in map(_plain, fields.values()) if isinstance(text, str) and text.strip()]
        for column in signals:
            column.nearby_units = tuple(units)
        if len(signals) == 1 and signals[0].group:
            units = units or [text for text in texts[1:] if is_unit(text) and len(texts) > 1 and text != "1"]
            signals[0].unit = signals[0].unit or next(iter(units), None)
            struct = signals[0].group.rstrip("/").rpartition("/")[2]
            signals[0].aliases = (*(text for text in texts if text not in units), struct)


def table_of_variables(path: Path, variables: dict[str, Any]) -> Table:
    """A value is an array, a number or text; a dict for a struct, or a list of them; or `Described` or `Unusable`."""
    table = Table(str(path), [])
    walk = _Walk(table)
    walk.visit(variables, "", [], table.columns)
    table.columns += walk.elements
    if len(set(walk.loose_rates)) == 1 and not table.doubts:  # as in a struct of settings
        for column in table.columns:
            column.rate = column.rate or walk.loose_rates[0]
    return table
