"""WAV files. Integer samples are read as shares of the full scale."""

import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import scipy.io.wavfile

from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.table import Clock, Column, Table


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with reading(path, "a WAV file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of chunks that hold no samples
        warnings.filterwarnings("error", "Reached EOF")
        rate, samples = scipy.io.wavfile.read(path)
        clock, unit = Clock.even(len(samples), 1 / rate), None
    if samples.dtype.kind in "iu":
        half, unit = 2.0 ** (8 * samples.itemsize - 1), "full scale"
        samples = samples / half - (samples.dtype.kind == "u")
    return Table(str(path), [Column("", signal, unit, clock) for signal in np.atleast_2d(samples.T)])
