"""A stream's latest readings. They are screened as they arrive, and its start and its verdict are found from them."""

import math
from dataclasses import dataclass, field

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.core.record import Fault, Record
from piggo.core.screening import ASTIR, BLOCK, CLIPPED, DEAD, REPEATED, SILENT, STUCK, bad_readings, silent_blocks
from piggo.core.structure import Channel, Structure
from piggo.inference.calibrate.levels import PART_SAMPLES

PAUSE = 8  # samples between the tests of a channel whose values recur


@dataclass
class _Watch:
    """What one channel's past says of its next reading."""

    previous: float = math.nan
    low: float = math.inf
    high: float = -math.inf
    due: int = 0  # the sample from which it may be tested again
    if_repeated: str = ""  # the fault that a reading has if it equals the one before
    silent: int = 0  # the latest blocks in which it read only noise
    rails: set[float] = field(default_factory=set)  # the values at which it clips


class Recent:
    """Holds as many samples as calibration would test on, as they were given."""

    def __init__(self, structure: Structure, noise: NoiseSettings) -> None:
        fewest, most, readings = PART_SAMPLES
        self.channels = structure.channels
        self.count = 0
        self.faults = dict[tuple[str, str], Fault]()
        self.missing = {channel.name: 0 for channel in self.channels}  # readings, the blanked ones too
        self._length = min(max(readings // max(len(self.channels), 1), fewest), most)
        self._table = np.empty((2 * self._length, 1 + len(self.channels)))
        self._end = 0
        self._sizes = np.array([noise.channels[channel.name].rms for channel in self.channels])
        self._watches = [_Watch() for _ in self.channels]

    @property
    def rows(self) -> np.ndarray:
        """[samples, time and channels]."""
        return self._table[max(0, self._end - self._length) : self._end]

    def record(self, latest: int = 0) -> Record:
        """Return all the samples that it holds, or so many of the `latest`."""
        time, *signals = self.rows[-latest:].T.copy()
        return Record(time, {channel.name: signal for channel, signal in zip(self.channels, signals)}, "the stream")

    def _test(self, index: int, channel: Channel) -> str:
        """Return the fault of the latest reading, if it has one."""
        rows = self.rows[~np.isnan(self.rows[:, 1 + index]), 1:]

        def is_astir(count: int) -> bool:
            spans = np.fmax.reduce(rows[:count]) - np.fmin.reduce(rows[:count])
            return bool((spans > 2 * ASTIR * self._sizes).any())

        kind = next((kind for kind, where in bad_readings(channel, rows[:, index], is_astir) if where[-1]), "")
        return STUCK if kind == DEAD else kind  # it may yet come to life

    def _fault_of(self, index: int, value: float) -> str:
        watch = self._watches[index]
        if watch.silent > 1:
            return SILENT
        is_repeat = value == watch.previous
        recurs = value in (watch.previous, watch.low, watch.high)
        watch.previous = value
        if not watch.low <= value <= watch.high:
            watch.low, watch.high = min(watch.low, value), max(watch.high, value)
        if not is_repeat and watch.if_repeated != REPEATED:
            watch.if_repeated = ""
        if value in watch.rails:
            return CLIPPED
        if is_repeat and watch.if_repeated:
            return watch.if_repeated
        if not recurs or self.count < watch.due:
            return ""
        watch.due = self.count + PAUSE
        watch.if_repeated = self._test(index, self.channels[index])
        if watch.if_repeated == CLIPPED:
            watch.rails.add(value)
        return watch.if_repeated

    def _listen(self) -> None:
        """Note which sensors were silent in the latest block."""
        signals = {channel.name: signal for channel, signal in zip(self.channels, self.rows[-BLOCK:, 1:].T)}
        silent = silent_blocks(self.channels, signals)
        for channel, watch in zip(self.channels, self._watches):
            watch.silent = watch.silent + 1 if any(silent.get(channel.name, ())) else 0

    def admit(self, time: float, readings: list[float]) -> list[Fault]:
        """Keep a sample, and blank its bad readings in place. Return the faults that it is the first to show."""
        if self._end == len(self._table):
            self._table[: self._length], self._end = self.rows, self._length
        self._table[self._end] = time, *readings
        self._end, self.count, new = self._end + 1, self.count + 1, []
        if self.count % BLOCK == 0:
            self._listen()
        for index, value in enumerate(readings):
            if not math.isnan(value) and (kind := self._fault_of(index, value)):
                readings[index] = math.nan
                name = self.channels[index].name
                known = self.faults.get((name, kind), Fault(name, kind, 0, time))
                self.faults[name, kind] = known._replace(samples=known.samples + 1)
                new += [] if known.samples else [known]
            if math.isnan(readings[index]):
                self.missing[self.channels[index].name] += 1
        return new
