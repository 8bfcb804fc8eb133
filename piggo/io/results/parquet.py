"""Histories as Parquet. Each column's unit is in its metadata."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from piggo.core.estimate import Columns
from piggo.io.results.histories import Write


@contextlib.contextmanager
def writing(path: Path, columns: Columns) -> Iterator[Write]:
    fields = [pa.field(name, pa.float64(), False, {"unit": unit}) for name, unit in zip(columns.names, columns.units)]
    schema = pa.schema(fields)
    # Measured doubles hardly compress, and never repeat.
    options = {"compression": "none", "use_dictionary": False, "write_statistics": ["time"]}
    with path.open("wb") as file, pyarrow.parquet.ParquetWriter(file, schema, **options) as writer:

        def write(rows: np.ndarray) -> None:
            # From the buffers, since `pa.array` would import pandas.
            arrays = [pa.Array.from_buffers(pa.float64(), len(rows), [None, pa.py_buffer(column)]) for column in rows.T]
            writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=schema))

        yield write
