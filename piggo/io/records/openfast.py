"""OpenFAST's binary output, through its own reader."""

import struct
from collections.abc import Collection
from pathlib import Path

import numpy as np

from piggo.core.structure import RecordFormat
from piggo.io.files import check_unpacked, extra, reading
from piggo.io.records.table import Column, Table

WITH_NAME_LENGTH, UNPACKED = 4, 3  # variants of the format
BYTES_TO_READ = 64  # that the reader takes for each value


def _check_size(path: Path) -> None:
    """The reader would take the header's word for it."""
    with path.open("rb") as file:
        (variant,) = struct.unpack("<h", file.read(2))
        channels, samples = struct.unpack("<ii", file.read(10)[2 * (variant == WITH_NAME_LENGTH) :][:8])
    if channels * samples * (8 if variant == UNPACKED else 2) > path.stat().st_size:
        raise EOFError(f"it states {samples} samples of {channels} channels")
    check_unpacked(path, BYTES_TO_READ * (channels + 1) * samples)


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    reader = extra("openfast_io.FAST_output_reader", "openfast", path, "an OpenFAST .outb file")
    with reading(path, "an OpenFAST .outb file"), np.errstate(all="ignore"):
        _check_size(path)
        values, info = reader.load_binary_output(str(path))[:2]
    described = zip(info["attribute_names"], values.T, info["attribute_units"])
    return Table(str(path), [Column(name, column, unit or None) for name, column, unit in described])
