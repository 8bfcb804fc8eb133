"""ASAM MDF, versions 2 to 4, through asammdf: each channel with its conversion and its own clock."""

import contextlib
import io
import logging
from collections.abc import Collection, Iterator
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.structure import RecordFormat
from piggo.io.files import check_unpacked, extra, reading
from piggo.io.records.moments import EPOCH
from piggo.io.records.table import Clock, Column, Table
from piggo.io.units import factor_of

AGAINST_TIME = 1  # a master channel may also be an angle, a distance or an index


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """The library prints and logs the errors that it also raises."""
    logger = logging.getLogger("asammdf")
    before, logger.disabled = logger.disabled, True
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logger.disabled = before


def _columns(file: Any, number: int) -> Iterator[Column]:
    channels, master, start = file.groups[number].channels, file.masters_db.get(number), file.header.start_time
    start = (start.replace(tzinfo=start.tzinfo or UTC) - EPOCH).total_seconds()
    clock, refusal = None, None
    if master is not None:
        factor = factor_of(channels[master].unit or "s", "time")
        if factor and getattr(channels[master], "sync_type", AGAINST_TIME) == AGAINST_TIME:
            clock = Clock(factor * np.asarray(file.get_master(number), float), start)
        else:
            refusal = f"this is against '{channels[master].name}', not time. Export the time signal."
    for index, channel in enumerate(channels):
        if index != master:
            group = f"{number + 1}/"
            column = Column(group + channel.name, np.empty(0), clock=clock, refusal=refusal, group=group)
            signal = file.get(group=number, index=index, ignore_invalidation_bits=True)
            if signal.samples.ndim != 1 or signal.samples.dtype.kind not in "fiu":
                column.refusal = "it does not hold one number a sample. Choose a time history."
            else:
                invalid = signal.invalidation_bits
                column.cells = signal.samples if invalid is None else np.where(invalid, np.nan, signal.samples)
            column.unit, column.aliases = signal.unit or None, tuple(signal.display_names)
            yield column


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    library = extra("asammdf", "mdf", path, "an ASAM MDF file")
    with reading(path, "an ASAM MDF file"), _quiet(), library.MDF(path) as file:
        check_unpacked(path, sum(8 * group.channel_group.cycles_nr * len(group.channels) for group in file.groups))
        return Table(str(path), [column for number in range(len(file.groups)) for column in _columns(file, number)])
