"""Which column holds a channel's times."""

import functools
import re
from collections.abc import Collection, Sequence

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.records.cells import is_moment
from piggo.io.records.headings import fold, split_unit, words_of
from piggo.io.records.moments import holds_moments
from piggo.io.records.table import Column, Table
from piggo.io.units import factor_of

XSENS_CLOCK = "sampletimefine"
NO_COLUMN = "none"  # as `time_column`: count the rows
TIME_NAMES = (
    *("time", "t", "timestamp", "time stamp", "datetime", "date time", "date/time", "elapsed time", "elapsed"),
    *("seconds", "time domain", "x value", XSENS_CLOCK, "zeit", "temps", "tiempo", "tempo", "时间", "時間", "時刻"),
    *("date", "timestamps", "time stamps", "times"),
)
_TIME_WORDS = {name for name in TIME_NAMES if name.isalpha() and name != "date"} | {"stamp", "stamps"}
_GLUED = re.compile(r"(?:elapsed|time|stamp|zeit|t)+?(?:in)?([mun]s(?:ecs?)?|(?:milli|micro|nano)\w*|sec\w*)")


def is_xsens(column: Column) -> bool:
    return fold(column.name) == XSENS_CLOCK


def unit_in_name(heading: str) -> str | None:
    """As in `timeMs`, `millis` and `ms_since_start`."""
    words = words_of(heading)
    words = [glued[1] if (glued := _GLUED.fullmatch(word)) else word for word in words]
    return next((word for word in words if len(word) > 1 and factor_of(word, "time")), None)


@functools.lru_cache(2**16)  # each channel asks it of every column
def _other_words(heading: str) -> frozenset[str] | None:
    """Those of a name that speaks of time, besides time and its unit; None for any other name."""
    words = words_of(split_unit(heading)[0])
    timely = {word for word in words if word in _TIME_WORDS or _GLUED.fullmatch(word)}
    timely |= {word for word in words if re.match("milli|micros|sec", word) and factor_of(word, "time")}
    return frozenset(set(words) - timely - {unit_in_name(heading)}) if timely else None


def _family(column: Column) -> str:
    """`time`, `time2` and `time.1` are of one."""
    return re.sub(r"[\W\d_]+", "", split_unit(column.heading)[0])


def _span(table: Table, column: Column) -> tuple[float, float] | None:
    """The first and last values, if they rise throughout."""
    if holds_moments(column):
        return 0.0, np.inf
    try:
        values = table.numbers(column)
    except InputError:
        return None
    values = values[~np.isnan(values)]
    return (values[0], values[-1]) if len(values) and (np.diff(values) > 0).all() else None


def _is_another_clock(table: Table, column: Column, main: Column, channel: Column) -> bool:
    """Its name and its values must both say so: `T1` may be a temperature, and `gps_time` a reading."""
    if _other_words(column.heading) is None or holds_moments(column) != holds_moments(main):
        return False
    named_after_it = set() < (_other_words(column.heading) or set()) <= set(words_of(channel.heading))
    if _family(column) == _family(main) or (named_after_it and not words_of(column.heading)[-1].isdecimal()):
        return len(column.cells) == 1 or _span(table, column) is not None
    own, other = _span(table, column), _span(table, main)
    if own is None or other is None or not _other_words(column.heading):
        return False
    return min(own[1], other[1]) - max(own[0], other[0]) > (max(own[1], other[1]) - min(own[0], other[0])) / 2


def _own_among(table: Table, column: Column, clocks: Sequence[Column], main: Column) -> Column:
    """The one that is named after the channel, or else that which stands next to it."""
    words, place = set(words_of(column.heading)), table.columns.index
    named = [clock for clock in clocks if (other := _other_words(clock.heading)) and other <= words]
    in_a_block = place(clocks[-1]) - place(clocks[0]) < len(clocks)
    if len(named) == 1 and (in_a_block or not "".join(_other_words(named[0].heading) or ()).isdecimal()):
        return named[0]
    if in_a_block:
        alike = [clock for clock in clocks if _family(clock) == _family(main) and _other_words(clock.heading)]
        if _other_words(main.heading) and len(alike) > 1:
            raise InputError(
                f"{table.place(column)}: which of the time columns {', '.join(clock.name for clock in alike)} is its "
                "own? Put each before its channels, or name one with `time_column`."
            )
        return main
    before = [clock for clock in clocks if place(clock) < place(column)]
    after = [clock for clock in clocks if place(clock) > place(column)]
    trailing = place(clocks[0]) > 0 and clocks[-1] is table.columns[-1]  # each follows its channels
    return after[0] if trailing or not before else before[-1]


def _in_reach(table: Table, column: Column) -> list[list[Column]]:
    """In a nested file: the columns beside it, then further out; and any at all, unless it has a rate of its own."""
    groups = sorted({other.group for other in table.columns if column.group.startswith(other.group)}, reverse=True)
    levels = [[other for other in table.columns if other.group == group] for group in groups]
    if len(levels[0]) < len(table.columns) and column.rate:
        levels = [[other for other in level if len(other.cells) == len(column.cells)] for level in levels]
    return levels if column.rate or len(levels[0]) == len(table.columns) else [*levels, table.columns]


def _main_among(table: Table, columns: list[Column], has_rate: bool) -> Column | None:
    level = Table(table.source, columns)
    for name in TIME_NAMES:
        if found := level.matches(name):
            return found[0]
    timely = [column for column in columns if _other_words(column.heading) is not None and _span(table, column)]
    plain = [column for column in timely if not _other_words(column.heading)]
    several = len(timely) > 1 and _family(timely[0]) == _family(timely[1])
    dated = [column for column in columns if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "Mm"]
    return next(iter([*plain, *(timely if several or not has_rate else ()), *dated]), None)


def _named_after(table: Table, column: Column, columns: list[Column]) -> Column | None:
    """A time vector of the channel's own, as `Data1_time_roof` is that of `Data1_roof`."""
    words = set(words_of(split_unit(column.heading)[0]))
    for other in columns:
        own = _other_words(other.heading)
        is_named = own and own <= words <= own | {"data", "values", "y", "signal"} and not "".join(own).isdecimal()
        if is_named and len(other.cells) == len(column.cells) and _span(table, other):
            return other
    return None


def counts_rows(table: Table, form: RecordFormat) -> bool:
    return fold(form.time_column or "") == NO_COLUMN and not table.matches(NO_COLUMN)


def time_column(table: Table, column: Column, form: RecordFormat, taken: Collection[Column]) -> Column | None:
    """For the channel in `column`. `taken` are all the channels' columns."""
    if counts_rows(table, form):
        return None
    if form.time_column:
        named = table.matches(form.time_column) or [table.find(form.time_column, by_position=True)]
        beside = [clock for clock in named if clock.group == column.group] or named
        return _own_among(table, column, beside, beside[0])
    has_rate = bool(form.sample_rate or column.rate)
    for level in _in_reach(table, column):
        free = [other for other in level if other not in taken and not (has_rate and other.refusal)]
        if own := _named_after(table, column, free):
            return own
        if main := _main_among(table, free, has_rate):
            clocks = [other for other in free if other is main or _is_another_clock(table, other, main, column)]
            if len({clock.group for clock in clocks}) > 1:
                raise InputError(f"{table.place(column)}: no time lies beside it. Name its own with `time_column`.")
            return _own_among(table, column, clocks, main)
    first = table.columns[0]
    if first in taken or not len(first.cells) or len(table.columns) == 1:
        return None
    dated = isinstance(first.cells[0], str) and is_moment(first.cells[0])
    return first if dated or not (table.has_header or has_rate) else None
