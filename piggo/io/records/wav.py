"""WAV files. Integer samples are read as shares of the full scale."""

import io
import struct
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import scipy.io.wavfile

from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.table import Clock, Column, Table

UNKNOWN_LENGTH = 0x7FFF0000  # bytes. Programs that write to a pipe state this or more, or none.


def _with_its_length(path: Path) -> io.BytesIO | Path:
    """A copy that states its true length, if the header holds a placeholder."""
    with path.open("rb") as file:
        start, size = file.read(2**16), path.stat().st_size
        at, frame = 12, 1
        while start.startswith(b"RIFF") and at + 8 <= len(start):
            name, length = struct.unpack_from("<4sI", start, at)
            frame = struct.unpack_from("<H", start, at + 20)[0] if name == b"fmt " else frame
            left = size - at - 8
            if name == b"data" and left and (length == 0 or length >= max(UNKNOWN_LENGTH, left + 1)):
                left -= left % frame
                head = start[:4] + struct.pack("<I", at + left) + start[8 : at + 4] + struct.pack("<I", left)
                file.seek(at + 8)
                return io.BytesIO(head + file.read(left))
            at += 8 + length + length % 2
    return path


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with reading(path, "a WAV file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of chunks that hold no samples
        warnings.filterwarnings("error", "Reached EOF")
        rate, samples = scipy.io.wavfile.read(_with_its_length(path))
        clock, unit = Clock.even(len(samples), 1 / rate), None
    if samples.dtype.kind in "iu":
        half, unit = 2.0 ** (8 * samples.itemsize - 1), "full scale"
        samples = samples / half - (samples.dtype.kind == "u")
    return Table(str(path), [Column("", signal, unit, clock) for signal in np.atleast_2d(samples.T)])
