"""A channel's times.

In order of precedence they come from the time column that the user names, the format's own clock, a time column that is
found, or a rate. The user's rate replaces the file's, and whichever source is used is checked against the others.
"""

import contextlib
import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.records.cells import is_missing
from piggo.io.records.column_units import unit_of
from piggo.io.records.counters import Packets, counter_columns, packets_of
from piggo.io.records.moments import DAY, calendar, holds_moments, split_since
from piggo.io.records.table import COUNTER, DEVICE, Clock, Column, Table
from piggo.io.records.time_columns import counts_rows, is_xsens, time_column, unit_in_name
from piggo.io.units import agreed_factor

AGREEMENT = 0.02  # two rates that differ by less are the same one
DRIFT = 2e-4  # of a logger's clock against its sampling
XSENS_PERIOD = 2.0**32  # ticks
XSENS_TICKS = 1e-6, 1e-4  # s: the DOT's, and the MTi's
XSENS_FASTEST = 2000.0  # Hz
GIVE_RATE = "Give --sample-rate in Hz, or `sample_rate` under `record` in the structure file."
BY_ROWS = "To count the rows from a common start instead, set `time_column: none` and `sample_rate` under `record`."


def _agree(step: float, rate: float, rounding: float = 0.0) -> bool:
    return abs(step - 1 / rate) <= max(AGREEMENT / rate, 1.001 * rounding)


def _usual_step(seconds: np.ndarray) -> float:
    """The mean of the steps that are no gaps, since rounded times make any one of them rough."""
    steps = np.diff(seconds)
    steps = steps[steps > 0]
    return float(steps[steps <= 1.5 * np.median(steps)].mean()) if len(steps) else math.nan


def no_time_error(table: Table) -> InputError:
    if table.title.unclear_rate:
        return InputError(f"{table.source}: the sample rate is not clear from {table.title.unclear_rate}. {GIVE_RATE}")
    return InputError(
        f"{table.source}: no time column was found. Name it with --time-column, or give --sample-rate in Hz; "
        "or put `time_column` or `sample_rate` under `record` in the structure file."
    )


def time_factor(
    table: Table, column: Column, form: RecordFormat, first: float, step: float, rate: float | None, place: str
) -> float:
    """To seconds, for a column that starts at `first` and usually advances by `step`. A known `rate` may settle it."""
    unit = unit_of(table, column, "time", form.time_unit) or (None if form.time_unit else unit_in_name(column.heading))
    if unit or form.time_unit:
        return agreed_factor(form.time_unit, unit and split_since(unit)[0], "time", table.place(column), "time_unit")
    likely = XSENS_TICKS if is_xsens(column) else (1.0, 1e-3, 1e-6, 1e-9, DAY, 1 / (rate or 1))
    if rate and (fitting := [factor for factor in likely if _agree(step * factor, rate)]):
        if fitting[0] != 1 and step < 1:
            table.doubt(f"its time has no unit, and was taken in steps of {fitting[0]:g} s to fit {rate:g} Hz")
        return fitting[0]
    if is_xsens(column):
        return XSENS_TICKS[bool(step * XSENS_TICKS[0] < 1 / XSENS_FASTEST)]
    # Time with no unit is taken as seconds only if that makes it a vibration record.
    if step >= 1 or (step < 2e-6 and first > 1e4):  # a counter or milliseconds; a spreadsheet's serial days
        raise InputError(
            f"{place}: time advances by {step:.6g} a row, and its unit is not given. State it with --time-unit "
            "(s, ms, us, day), or as `time_unit` under `record` in the structure file."
        )
    return 1.0


class Clocks:
    """Those of one table's channels, whose columns are `taken`."""

    def __init__(self, table: Table, form: RecordFormat, taken: Collection[Column]) -> None:
        self.table, self.form, self.taken = table, form, set(taken)
        self._known: dict[tuple, Clock] = {}  # channels share the array too
        self._counters = counter_columns(table, self.taken)

    def of(self, column: Column, values: np.ndarray) -> Clock:
        """It may be shorter than the channel, whose last cells are then empty."""
        table, form, own = self.table, self.form, column.clock
        if counts_rows(table, form):
            rate = column.rate or (1 / own.step if own and own.step else None)
            return replace(self._shared(None, len(values), rate, column.group), start=None)
        if own and not self._gives_way(column, own):
            self._compare_with_time_channel(column, own)
            return self._own(column, own)
        times = time_column(table, column, form, self.taken)
        if times and len(times.cells) != len(values):
            raise InputError(
                f"{table.place(times)}: {len(times.cells)} times for a channel of {len(values)} values. "
                "Check that the channel is a time history, and not a spectrum."
            )
        if own and not (times or form.sample_rate or table.default_step):
            return self._own(column, own)
        if own and not (times or form.sample_rate):
            raise InputError(f"{table.place(column)}: its step is 1, which is the default of the format. {GIVE_RATE}")
        rows = len(values)
        while times and np.isnan(values[rows - 1]) and is_missing(str(times.cells[rows - 1])):
            rows -= 1
        clock = self._shared(times, rows, column.rate, column.group)
        if (start := column.start) and clock.start is None and clock.seconds[0] == 0:
            clock = replace(clock, start=start.seconds, ambiguous=not start.is_date)
        if own and own.step and own.step != 1 and not _agree(own.step, 1 / _usual_step(clock.seconds), own.rounding):
            table.doubt(f"it states a step of {own.step:g} s, but the time column that you named was used")
        return replace(clock, start=own.start) if own and clock.start is None and clock.seconds[0] == 0 else clock

    def _gives_way(self, column: Column, own: Clock) -> bool:
        """To a time column that the user names, or because the step was never set."""
        name = self.form.time_column
        if name and not (name.isdecimal() and self.table.one_sensor):
            named = self.table.matches(name) or (self.table.columns[int(name) - 1 :][:1] if name.isdecimal() else [])
            if any(other not in self.taken for other in named):
                return True
        return all(other.clock is None or other.clock.step == 1 for other in self.table.columns if not other.refusal)

    def _compare_with_time_channel(self, column: Column, own: Clock) -> None:
        with contextlib.suppress(InputError):  # it is not used, so it may be anything
            times = None if self.table.one_sensor else time_column(self.table, column, self.form, self.taken)
            if own.step and times and times.name and len(times.cells) == len(column.cells):
                quiet = Clocks(
                    replace(self.table, notes=[], doubts=[]), replace(self.form, sample_rate=None), self.taken
                )
                step = _usual_step(quiet._from_column(times, len(times.cells), None).seconds)
                if not _agree(own.step, 1 / step, own.rounding):
                    self.table.doubt(
                        f"its step of {own.step:g} s was used, but {self.table.label(times)} has one of {step:g} s. "
                        "If that is right, name it with `time_column`"
                    )

    def _own(self, column: Column, own: Clock) -> Clock:
        table, rate = self.table, self.form.sample_rate
        if own.step is None:
            return self._checked(own, column, rate)
        if not 0 < own.step < math.inf:
            if rate is None:
                raise InputError(f"{table.place(column)}: its step is given as {own.step:g} s. {GIVE_RATE}")
            return Clock.even(len(own.seconds), 1 / rate, start=own.start)
        if rate is None:
            if own.rounding > 1e-4 * own.step and abs(1 / own.step - round(1 / own.step)) > 1e-6:
                table.doubt(f"its step of {own.step:g} s is rounded, so time may drift. {GIVE_RATE[:-1]}")
            return self._checked(own, column, None)
        self._check_rate(own.step, own.rounding)
        if abs(own.step - 1 / rate) > max(1.001 * own.rounding, 1e-6 / rate):
            table.doubt(f"it states {1 / own.step:.7g} Hz, but your sample rate of {rate:g} Hz was used")
        index = np.arange(len(own.seconds))  # each unbroken run keeps its first time
        broken = np.r_[True, ~np.isclose(np.diff(own.seconds), own.step, rtol=1e-6, atol=0)]
        run = np.maximum.accumulate(np.where(broken, index, 0))
        return self._checked(replace(own, seconds=own.seconds[run] + (index - run) / rate), column, None)

    def _check_rate(self, step: float, rounding: float = 0.0) -> None:
        if self.form.sample_rate and not _agree(step, self.form.sample_rate, rounding):
            raise InputError(
                f"{self.table.source}: its times give {1 / step:.6g} Hz, but the stated sample rate is "
                f"{self.form.sample_rate:g} Hz. Remove the sample rate, or correct the unit of time. {BY_ROWS}"
            )

    def _shared(self, times: Column | None, rows: int, files_rate: float | None, group: str) -> Clock:
        counters = [column for column in self._counters if group.startswith(column.group)]
        if (key := (times, rows, files_rate, *counters)) not in self._known:
            table, rate = self.table, self.form.sample_rate or files_rate
            packets = packets_of(replace(table, doubts=[]) if times else table, counters, rows)
            clock = self._from_column(times, rows, rate) if times else self._from_rate(rows, rate, packets)
            clock = replace(clock, first_packet=packets.counts[0]) if packets and times else clock
            step = _usual_step(clock.seconds)
            if files_rate and not _agree(step, files_rate):
                used = table.label(times) if times else "your sample rate"
                table.doubt(f"it states a rate of {files_rate:g} Hz, but {used} gives {1 / step:.6g} Hz, and was used")
            if clock.start is None and clock.seconds[0] == 0:
                clock = replace(clock, start=table.title.start, ambiguous=True)
            self._known[key] = clock
        return self._known[key]

    def _from_rate(self, rows: int, rate: float | None, packets: Packets | None) -> Clock:
        if rate is None:
            raise no_time_error(self.table)
        self.table.notes.append(f"{self.table.source}: time from a sample rate of {rate:g} Hz")
        if packets is None:
            return Clock(np.arange(rows) / rate)
        counts, period = packets
        return Clock((counts - counts[0]) / rate, counts[0] / rate, COUNTER, period / rate)

    def _from_column(self, column: Column, rows: int, rate: float | None) -> Clock:
        table = self.table
        table.notes.append(f"{table.source}: time from {table.label(column)}")
        if holds_moments(column):
            seconds = calendar(table, column, rows, self.form.day_first)
            period = DAY if 0 <= seconds[0] <= DAY else math.inf  # with no date
            ambiguous = self.form.day_first is None and calendar(table, column, 1, True)[0] != seconds[0]
            clock = Clock(seconds - seconds[0], seconds[0], period=period, absolute=True, ambiguous=bool(ambiguous))
            return self._checked(clock, column, rate)
        if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind == "m":
            return self._checked(Clock(column.cells[:rows] / np.timedelta64(1, "s")), column, rate)
        values = table.numbers(column)[:rows]
        values = np.unwrap(values, period=XSENS_PERIOD) if is_xsens(column) else values
        repeats = np.count_nonzero(np.diff(values) == 0) > rows / 4
        step = (values[-1] - values[0]) / rows if repeats else _usual_step(values)
        factor = time_factor(table, column, self.form, values[0], step or math.nan, rate, table.place(column))
        if (since := split_since(unit_of(table, column, "time", self.form.time_unit) or "")[1]) is not None:
            return self._checked(Clock((values - values[0]) * factor, since + values[0] * factor), column, rate)
        if not is_xsens(column):
            return self._checked(Clock(values if factor == 1 else values * factor), column, rate)
        start = values[0] * factor
        clock = Clock((values - values[0]) * factor, start, DEVICE, XSENS_PERIOD * factor, True, title=table.title)
        return self._checked(clock, column, rate)

    def _checked(self, clock: Clock, column: Column, rate: float | None) -> Clock:
        """Times must increase. Stamps that are coarser than the step give way to a `rate` that fits them."""
        steps = np.diff(clock.seconds)
        wrong = np.isnan(clock.seconds) | np.r_[False, steps <= 0]
        if not wrong.any():
            if clock.step is None:
                self._check_rate(_usual_step(clock.seconds))
            return clock
        tick, row = float(np.median(steps[steps > 0])) if (steps > 0).any() else math.inf, int(wrong.argmax())
        if (steps >= 0).all() and rate and tick * rate > 1 + AGREEMENT:
            return self._from_coarse_stamps(clock, column, rate, tick)
        if (steps >= 0).all() and not rate and wrong.mean() > 0.1 and wrong.sum() > 1:
            raise InputError(f"{self.table.place(column, row)}: the time stamps are coarser than the step. {GIVE_RATE}")
        cell = clock.seconds[row] if column.clock else column.cells[row]
        raise InputError(
            f"{self.table.place(column, row)}: time is missing or does not increase ('{cell}'). "
            "Sort the rows and remove repeats, or save time with more digits."
        )

    def _from_coarse_stamps(self, clock: Clock, column: Column, rate: float, tick: float) -> Clock:
        seconds = np.arange(len(clock.seconds)) / rate
        ahead = clock.seconds - seconds
        strayed = np.maximum.accumulate(ahead) - np.minimum.accumulate(ahead) > 1.5 * tick + DRIFT * seconds
        if strayed.any():
            raise InputError(
                f"{self.table.place(column, int(strayed.argmax()))}: the time stamps repeat, and here they leave a "
                f"sample rate of {rate:g} Hz. Correct the rate, or split the record where rows are lost. {BY_ROWS}"
            )
        self.table.notes.append(
            f"{self.table.source}: its time stamps repeat, so a sample rate of {rate:g} Hz was used"
        )
        start = (clock.start or 0.0) + ahead.max()  # a stamp is cut short, so the latest reading is the truest
        return replace(clock, seconds=seconds, start=start, absolute=False)
