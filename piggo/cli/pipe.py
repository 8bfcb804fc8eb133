"""`piggo estimate STRUCTURE -`: a row out for each row in."""

import contextlib
import itertools
import logging
import math
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from piggo.api import calibrate
from piggo.cli.arguments import chosen_columns
from piggo.core.errors import DivergenceError, InputError, PiggoError
from piggo.core.estimate import Columns, Estimate
from piggo.core.model import Model
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.inference.calibrate.levels import stated_noise
from piggo.inference.estimate.stream import Sample, Stream
from piggo.io.inputs import note_input
from piggo.io.records.pipe import SOURCE, Reading, read_pipe
from piggo.io.results import text
from piggo.io.results.histories import Write, is_csv, writing_history
from piggo.model.knowledge import joined

WARM_UP_ROWS = 500

log = logging.getLogger(__name__)


def _start(
    structure: Structure, model: Model | None, options: FilterOptions, rows: Iterator[Reading], warm_up: int | None
) -> tuple[Stream, list[Reading]]:
    """A stream with no saved noise settings, and the rows that were read to find some."""
    stated = not warm_up and not structure.loads and all(c.noise and not c.unknown_bias for c in structure.channels)
    if not stated:
        log.info("Finding the noise settings from the first %d rows; --noise would skip this.", warm_up or WARM_UP_ROWS)
    held = list(itertools.islice(rows, 2 if stated else max(2, warm_up or WARM_UP_ROWS)))
    values = {channel.name: np.array([row[channel.name] for _, row in held]) for channel in structure.channels}
    record = Record(np.array([time for time, _ in held]), values, SOURCE)
    if stated:
        noise = stated_noise(structure, record.step, joined(structure, model)[1])
    else:
        noise = calibrate(structure, record, model, options=options)
    return Stream(structure, noise, model, options=options), held


@contextlib.contextmanager
def _stoppable() -> Iterator[Callable[[bool], None]]:
    """Ctrl-C or a kill stops the stream between rows, never within one, so that the saved state is whole."""
    status = {"busy": False, "stop": False}

    def on_signal(*_: Any) -> None:
        status["stop"] = True
        set_busy(status["busy"])

    def set_busy(busy: bool) -> None:
        status["busy"] = busy
        if status["stop"] and not busy:
            raise KeyboardInterrupt

    before = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield set_busy
    except KeyboardInterrupt:
        log.info("Stopped.")
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _open_output(path: str, columns: Columns, resumed_at: float) -> contextlib.AbstractContextManager[Write]:
    """CSV grows row by row, so that it can be followed, and a stream that is cut off loses nothing. The other formats
    can be read only once they are closed, so they appear when the stream ends or is stopped.

    `resumed_at` is the time of a resumed stream's last sample, and NaN for a new stream.
    """
    if path == "-":
        return contextlib.nullcontext(text.writer_to(sys.stdout, columns))
    file = Path(path)
    if math.isnan(resumed_at) or not (file.is_file() and file.stat().st_size):
        return text.writing(file, columns) if is_csv(path) else writing_history(path, columns)
    if not is_csv(path):
        raise InputError(f"{path}: only CSV can be continued, so its rows would be lost. Name a new file with -o.")
    return text.continuing(file, columns, resumed_at)


def _row(sample: Sample, columns: Columns) -> np.ndarray:
    outputs = sample.u, sample.v, sample.a, sample.member_force, sample.inputs, *sample.virtual.values()
    mean, std = np.hstack([[values.mean.ravel(), values.spread.ravel()] for values in outputs])
    return columns.table(np.array([sample.time]), mean[None], std[None])


def estimate_pipe(
    structure: Structure,
    model: Model | None,
    options: FilterOptions,
    noise: NoiseSettings | None,
    arguments: Namespace,
) -> Estimate:
    """Returns the last sample's estimate."""
    if os.path.exists("/dev/stdin"):  # the pipe may be a redirected file
        note_input(Path("/dev/stdin"))
    rows, held = read_pipe(sys.stdin.buffer, structure), list[Reading]()
    if arguments.resume:
        stream = Stream.restore(arguments.resume, structure, model)
        rows = read_pipe(sys.stdin.buffer, structure, stream.time)
    elif noise:
        stream = Stream(structure, noise, model, options=options)
    else:
        stream, held = _start(structure, model, options, rows, arguments.warm_up)
    held = held or list(itertools.islice(rows, 1))  # an existing output is not touched until there is something for it
    if not held:
        raise InputError(f"{SOURCE}: no row of data arrived. Send CSV with a header.")
    failure: Exception | None = None
    columns = chosen_columns(stream.structure, arguments, open_loop=False)
    with _open_output(arguments.output, columns, stream.time) as write, _stoppable() as set_busy:
        try:
            for time, values in itertools.chain(held, rows):
                set_busy(True)
                write(_row(stream.step(time, values), columns))
                set_busy(False)
        except (PiggoError, BrokenPipeError) as error:  # the rows so far are good, and are kept
            failure = error
    if arguments.save_state and not isinstance(failure, DivergenceError):  # else it is that of the last good row
        stream.save(arguments.save_state)
    if failure:
        raise failure
    return stream.summary()
