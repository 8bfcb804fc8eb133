"""Match the units that a file states, wherever they lie, to its columns. Those that match none are kept in sight."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from piggo.io.records.headings import bracketed, fold, split_unit, words_of
from piggo.io.records.metadata import plain, texts_of, unit_key
from piggo.io.records.table import Column, Table
from piggo.io.units import UNITS, factor_of, is_unit

DEEPEST = 25
# Words that do not say which signal is meant, as in `Channel_2_Header` beside `Channel_2_Data`.
GENERIC = {"data", "values", "value", "y", "header", "info", "meta", "metadata", "attrs", "attributes", "properties"}
GENERIC |= {"pandas", "of", "measure", "measurement", "string", "label", "name", "description", "ni", "wf", "signal"}
GENERIC |= {"eng", "engineering", "phys", "physical", "ordinate", "sensor"}
OF_TIME = {"time", "t", "x", "abscissa"}
_NAMES = re.compile(r"name|label|column|channel|header|heading|sensor|signal|title|^id$", re.I)


class Array(NamedTuple):
    """A variable of the file, and the columns that it became."""

    path: tuple[str, ...]
    columns: list[Column]
    attributes: dict[str, Any]
    beside: dict[str, Any]  # the fields of its struct


class _Note(NamedTuple):
    path: tuple[str, ...]  # of the struct that holds it
    key: str
    words: tuple[str, ...]  # that say whose unit it is
    units: list[str]
    beside: dict[str, Any]


def telling(*names: str) -> tuple[str, ...]:
    return tuple(word for name in names for word in words_of(name) if word not in GENERIC)


def _notes(fields: dict[str, Any], path: tuple[str, ...], of_units: bool = False) -> Iterator[_Note]:
    for key, value in fields.items() if len(path) < DEEPEST else ():
        others, value = unit_key(key), plain(value)
        if getattr(getattr(value, "dtype", None), "names", None):
            value = {name: value[name] for name in value.dtype.names}
        if isinstance(value, dict):
            yield from _notes(value, (*path, key) if others is None and key else path, of_units or others is not None)
        elif (of_units or others is not None) and any(units := texts_of(value) or []):
            yield _Note(path, key, telling(*([key] if others is None else others)), units, fields)
        elif isinstance(value, list):
            for index, element in enumerate(value):
                yield from _notes(element, (*path, f"{key}({index + 1})")) if isinstance(element, dict) else ()


def _names_in(fields: dict[str, Any], count: int) -> Iterator[list[str]]:
    for key, value in fields.items():
        if unit_key(key) is None and _NAMES.search(key) and len(names := texts_of(value) or ()) == count:
            yield list(names)


def _give(columns: Sequence[Column], units: list[str]) -> bool:
    """One unit for all, or one each."""
    if len(units) not in (1, len(columns)):
        return False
    for column, unit in zip(columns, units * len(columns)):
        column.unit = column.unit or unit or None
    return True


def _name(columns: Sequence[Column], fields: dict[str, Any]) -> None:
    for names in _names_in(fields, len(columns)):
        for column, name in zip(columns, names):
            stem, unit = split_unit(name)
            column.aliases += tuple(filter(None, {name, stem}))
            column.nearby_units += (unit,) if unit and is_unit(unit) and (bracketed(name) or len(unit) > 1) else ()


def _kinds(words: Sequence[str]) -> Iterator[str]:
    """The quantities that a key such as `accel_unit` speaks of."""
    return (
        kind for kind in UNITS for word in words if len(word) > 2 and kind.startswith(word.replace("load", "force"))
    )


def _keep(note: _Note, columns: Sequence[Column]) -> None:
    found = {unit: f"'{'/'.join((*note.path, note.key))}'" for unit in note.units if unit}
    for column in columns:
        column.loose_units |= found


class _Matcher:
    def __init__(self, arrays: list[Array]) -> None:
        self.arrays, self.nearest = arrays, dict[Column, tuple[str, ...]]()
        self.by_words, self.by_name = dict[tuple[str, ...], list[Array]](), dict[str, list[Array]]()
        for array in arrays:
            for start in range(len(array.path)):
                self.by_words.setdefault(telling(*array.path[start:]), []).append(array)
            self.by_name.setdefault(fold(array.path[-1]), []).append(array)

    def own(self, array: Array) -> None:
        for note in _notes(array.attributes, ()):
            if set(note.words) & OF_TIME or not _give(array.columns, note.units):
                _keep(note, array.columns)
        if len(array.columns) > 1:
            _name(array.columns, array.attributes | array.beside)
        for texts in (texts_of(value) for key, value in array.attributes.items() if unit_key(key) is None):
            found = [text for whole in texts or () for text in (whole, *bracketed(whole)) if is_unit(text)]
            for column in array.columns:
                column.loose_units |= {unit: "an attribute" for unit in found if len(unit) > 1 or unit == "g"}

    def _nearest(self, note: _Note, arrays: Sequence[Array]) -> list[Array]:
        def shared(array: Array) -> int:
            return next(
                (at for at, (a, b) in enumerate(zip(array.path, (*note.path, None))) if a != b), len(array.path)
            )

        most = max(map(shared, arrays), default=0)
        return [array for array in arrays if shared(array) == most]

    def by_its_name(self, note: _Note) -> bool:
        """As `top_unit`, `units.top` and `top_header.unit`; or beside a field that holds the name."""
        for words in filter(None, (note.words, telling(*note.path[-1:]) + note.words)):
            arrays = self._nearest(note, self.by_words.get(words, []))
            if len(arrays) == 1 and _give(arrays[0].columns, note.units):
                _name(arrays[0].columns, {} if note.words else note.beside)
                return True
        for names in _names_in(note.beside, len(note.units)) if not note.words else ():
            named = [self._nearest(note, self.by_name.get(fold(name), [])) for name in names]
            if any(named) and all(len(arrays) < 2 for arrays in named):
                for arrays, unit in zip(named, note.units):
                    _give(arrays[0].columns if arrays else [], [unit])
                return True
        return False

    def by_its_length(self, note: _Note) -> bool:
        """A list with a unit for each column of a matrix."""
        arrays = self._nearest(note, [array for array in self.arrays if len(array.columns) == len(note.units) > 1])
        if len(arrays) != 1 or set(note.words) - {"channel", "channels", "column", "columns", "ch", "chan", "list"}:
            return False
        _name(arrays[0].columns, note.beside)
        return _give(arrays[0].columns, note.units)

    def by_its_place(self, note: _Note) -> bool:
        """One unit for all that lies in its struct, unless a nearer one is stated."""
        inside = [array for array in self.arrays if array.path[: len(note.path)] == note.path]
        is_of_time = bool(factor_of(note.units[0], "time"))
        if len(note.units) > 1 or not inside or (is_of_time and set(note.words) - OF_TIME):
            return False
        if not is_of_time and note.words and not any(factor_of(note.units[0], kind) for kind in _kinds(note.words)):
            return False
        for column in (column for array in inside for column in array.columns):
            if is_of_time or note.words or self.nearest.setdefault(column, note.path) == note.path:
                column.nearby_units += tuple(note.units)
        return True


def match_units(table: Table, arrays: list[Array], fields: dict[str, Any]) -> None:
    """`fields` are all of the file's, nested."""
    matcher = _Matcher(arrays)
    for array in arrays:
        matcher.own(array)
    for note in sorted(_notes(fields, ()), key=lambda note: -len(note.path)):
        if not (matcher.by_its_name(note) or matcher.by_its_length(note) or matcher.by_its_place(note)):
            _keep(note, table.columns)
