"""Files of named, nested arrays: from their variables to columns, each with what the file says of it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from piggo.io.records.headings import fold
from piggo.io.records.metadata import (
    LONGEST_LIST,
    Described,
    factor_in,
    may_describe,
    plain,
    rates_in,
    start_in,
    texts_of,
    unit_key,
)
from piggo.io.records.stated_units import Array, match_units, telling
from piggo.io.records.table import Column, StartTime, Table
from piggo.io.records.time_columns import TIME_NAMES
from piggo.io.units import factor_of, is_unit

Fields = dict[str, Any]


class Unusable(NamedTuple):
    """A variable that is no signal. It is refused only if a channel asks for it."""

    reason: str
    counted: bool = False  # it has a position among the columns


def _vectors(name: str, array: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """A matrix's columns are `name:1`, `name:2`."""
    array = np.squeeze(array)
    if array.ndim == 1:
        yield name, array
    elif array.ndim == 2:
        columns = array.T if len(array) >= array.shape[1] else array
        yield from ((f"{name}:{index + 1}", column) for index, column in enumerate(columns))


def _fields_of(compound: np.ndarray, attributes: Fields) -> Fields:
    """Return a compound array as a struct. An attribute that lists a unit for each field goes to those fields."""
    names = compound.dtype.names or ()
    lists = {key: texts_of(value) or [] for key, value in attributes.items() if unit_key(key) is not None}
    lists = {key: units for key, units in lists.items() if len(units) == len(names) > 1}
    fields = {
        name: Described(compound[name], {key: units[index] for key, units in lists.items()})
        for index, name in enumerate(names)
    }
    return fields | {key: value for key, value in attributes.items() if key not in lists}


def _is_numeric(column: Column) -> bool:
    return isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "fiu"


class _Struct:
    """What a struct says of the arrays in it. What it does not say, the one around it may."""

    def __init__(self, fields: Fields, outer: "_Struct | None" = None) -> None:
        self.fields = {key: value for key, value in fields.items() if getattr(plain(value), "size", 1) <= LONGEST_LIST}
        self.headers = {telling(key): inner for key in fields if isinstance(inner := plain(fields[key]), dict)}
        self.said = {key: value for key, value in self.fields.items() if may_describe(key)}
        settings = self.headers.pop((), {})  # as in `metadata`; but `data` may be one channel's
        if not any(getattr(plain(value), "size", 1) > 1 for value in settings.values()):
            self.said = {key: value for key, value in settings.items() if may_describe(key)} | self.said
        self.rates: list[float] = rates_in(self.said) or (outer.rates if outer else [])
        self.start: StartTime | None = start_in(self.said) or (outer.start if outer else None)
        self.factor: str | None = factor_in(self.said, "", of_integers=True) or (outer.factor if outer else None)

    def describe(self, table: Table, name: str, attributes: Fields, columns: list[Column]) -> None:
        """The nearest counts: an attribute, a field that is named after the array, its header, then the struct."""
        scopes = [(attributes, ""), (self.said if name else {}, name), (self.headers.get(telling(name), {}), "")]
        rates = next(filter(None, (rates_in(*scope) for scope in scopes)), self.rates)
        if rates and max(rates) > 1.02 * min(rates):
            table.doubt(f"the rates beside '{name}' disagree: {', '.join(f'{rate:g}' for rate in rates)} Hz")
            rates = []
        start = next(filter(None, (start_in(*scope) for scope in scopes)), self.start)
        for column in columns:
            of_integers = isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "iu"
            factors = (factor_in(*scope, of_integers) for scope in scopes)
            column.unapplied = next(filter(None, factors), self.factor if of_integers else None)
            column.rate, column.start = next(iter(rates), None), start


class _Walk:
    def __init__(self, table: Table) -> None:
        self.table, self.arrays = table, list[Array]()
        self.elements: list[Column] = []  # of struct arrays; they come last, after the plain variables' positions
        self.loose_rates: list[float] = []  # in structs that hold no signal
        self.alone: list[tuple[Column, Fields]] = []  # the only signals of their structs

    def visit(self, fields: Fields, path: tuple[str, ...], outer: _Struct | None, into: list[Column]) -> None:
        struct, own, group = _Struct(fields, outer), list[Column](), "".join(f"{name}/" for name in path)
        for name, value in fields.items():
            value, attributes = value if isinstance(value, Described) else (value, {})
            if isinstance(value, np.ndarray) and value.dtype.names:
                value = _fields_of(value, attributes)
            if isinstance(value, Unusable):
                into += [Column(group + name, np.empty(0), refusal=value.reason, group=group)] * value.counted
                self.table.unusable[group + name] = value.reason
            elif isinstance(value, dict):
                self.visit(value, (*path, name) if name else path, struct, into)
            elif isinstance(value, list):
                for index, element in enumerate(value):
                    inner = element if isinstance(element, dict) else {}
                    self.visit(inner, (*path, f"{name}({index + 1})"), struct, self.elements)
            elif isinstance(value, np.ndarray) and value.size > 1:
                found = [Column(group + key, array, group=group) for key, array in _vectors(name, value)]
                struct.describe(self.table, name, attributes, found)
                self.arrays += [Array((*path, name), found, attributes, struct.fields)] * (value.dtype.kind in "fiu")
                own, into[len(into) :] = own + found, found
        signals = [column for column in own if _is_numeric(column) and fold(column.heading) not in TIME_NAMES]
        self.alone += [(signals[0], fields)] if len(signals) == 1 and path else []
        self.loose_rates += [] if any(map(_is_numeric, own)) else rates_in(struct.said)


def _name_from_struct(signal: Column, fields: Fields) -> None:
    """A struct with one signal may name it in a text field, whatever that is called."""
    texts = [text.strip() for text in map(plain, fields.values()) if isinstance(text, str) and text.strip()]
    units = [text for key in fields if unit_key(key) is not None for text in texts_of(fields[key]) or () if text]
    own = [text for text in units if text in signal.nearby_units and not factor_of(text, "time")]
    own = own if units else [text for text in texts[1:] if is_unit(text) and text != "1"]
    signal.unit = signal.unit or next(iter(own), None)
    struct = signal.group.rstrip("/").rpartition("/")[2]
    signal.aliases += (*(text for text in texts if text not in units + own), struct)


def table_of_variables(path: Path, variables: Fields) -> Table:
    """A value is an array, a number or text; a dict for a struct, or a list of them; or `Described` or `Unusable`."""
    table = Table(str(path), [])
    walk = _Walk(table)
    walk.visit(variables, (), None, table.columns)
    table.columns += walk.elements
    match_units(table, walk.arrays, variables)
    for signal, fields in walk.alone:
        _name_from_struct(signal, fields)
    if len(set(walk.loose_rates)) == 1 and not table.doubts:  # as in a struct of settings
        for column in table.columns:
            column.rate = column.rate or walk.loose_rates[0]
    return table


def describe_columns(table: Table, attributes: list[Fields], fields: Fields) -> None:
    """For a flat file whose columns each have `attributes`, and which has `fields` of its own."""
    struct, arrays = _Struct(fields), []
    for column, own in zip(table.columns, attributes):
        struct.describe(table, column.heading, own, [column])
        arrays.append(Array((column.heading,), [column], own, {}))
    match_units(table, arrays, fields)
