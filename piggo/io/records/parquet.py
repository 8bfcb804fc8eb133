"""Parquet tables, with what their metadata says of each column and of all."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from piggo.core.structure import RecordFormat
from piggo.io.files import check_unpacked, reading
from piggo.io.records.metadata import plain
from piggo.io.records.table import Column, Table
from piggo.io.records.variables import describe_columns


def _metadata(raw: dict[bytes, bytes] | None) -> dict[str, Any]:
    found = {key.decode(errors="replace"): plain(value) for key, value in (raw or {}).items()}
    for key, text in found.items():
        if isinstance(text, str) and re.fullmatch(r"\d*\.?\d+(e-?\d+)?", text):
            found[key] = int(text) if text.isdecimal() and len(text) < 30 else float(text)
    pandas = found.pop("pandas", None)  # which repeats a frame's attributes
    attributes = found.pop("PANDAS_ATTRS", pandas.get("attributes") if isinstance(pandas, dict) else None)
    return found | (attributes if isinstance(attributes, dict) else {})


def _column(field: pa.Field, values: pa.ChunkedArray) -> Column:
    kind, column = field.type, Column(field.name, np.empty(0))
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        column.cells = values.to_numpy()
    elif pa.types.is_time(kind):  # of day
        nanoseconds = values.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
        column.cells = np.datetime64("2000-01-01") + nanoseconds.to_numpy()
    elif pa.types.is_integer(kind) and not values.null_count:
        column.cells = values.to_numpy()
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        column.cells = values.cast(pa.float64(), safe=False).to_numpy()  # a null becomes NaN
    elif pa.types.is_string(kind) or pa.types.is_large_string(kind):
        column.cells = [cell or "" for cell in values.to_pylist()]
    else:
        column.refusal = f"it holds {kind}, not numbers. Choose a time history."
    return column


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with reading(path, "a Parquet file"), path.open("rb") as raw, pq.ParquetFile(raw) as file:
        check_unpacked(path, 8 * file.metadata.num_rows * file.metadata.num_columns)
        stored = file.read(use_threads=False)
        table = Table(str(path), [_column(*pair) for pair in zip(stored.schema, stored.columns)])
        describe_columns(
            table, [_metadata(field.metadata) for field in stored.schema], _metadata(stored.schema.metadata)
        )
        return table
