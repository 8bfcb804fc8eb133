"""One NumPy array: a signal, a matrix with no header, or named fields."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.table import Table
from piggo.io.records.variables import table_of_variables


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with reading(path, "a NumPy file of one plain array"):
        array = np.array(np.load(path, mmap_mode="r", allow_pickle=False))  # mapped, so that its shape is checked
    table = table_of_variables(path, {"": array})
    for column in table.columns if not array.dtype.names else ():
        column.name = ""
    return table
