"""Parquet tables, with any unit and rate in their metadata."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.table import Column, Table
from piggo.io.records.variables import check_unpacked, rates_in, units_in


def _metadata(raw: dict[bytes, bytes] | None) -> dict[str, Any]:
    texts = {key.decode(errors="replace"): value.decode(errors="replace") for key, value in (raw or {}).items()}
    return {key: float(text) if re.fullmatch(r"\d*\.?\d+(e-?\d+)?", text) else text for key, text in texts.items()}


def _column(field: pa.Field, values: pa.ChunkedArray, rates: list[float]) -> Column:
    kind, own = field.type, _metadata(field.metadata)
    column = Column(
        field.name, np.empty(0), next(iter(units_in(own)), None), rate=next(iter(rates_in(own) + rates), None)
    )
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        column.cells, column.unit = values.to_numpy(), None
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
        table = file.read(use_threads=False)
        rates = rates_in(_metadata(table.schema.metadata))
        return Table(str(path), [_column(*pair, rates) for pair in zip(table.schema, table.columns)])
