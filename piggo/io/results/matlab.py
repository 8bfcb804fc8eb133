"""Histories as a MATLAB file (version 5): a column vector for each column.

The format stores one variable after another, so the rows wait in a nameless file beside it until all have come.
"""

import contextlib
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import scipy.io

from piggo.core.errors import InputError
from piggo.core.estimate import Columns
from piggo.core.progress import task
from piggo.io.results.histories import Write

LONGEST_NAME = 63
MOST_ROWS = 2**28 - 64  # a variable must stay under 2 GB
LEGEND = "columns"  # a cell array, with a row for each variable: its name, the column's name, and the unit


def variable_names(names: Sequence[str]) -> list[str]:
    """`floor1.u.x.std` becomes `floor1_u_x_std`: letters, digits and underscores, a letter first, and no two alike."""
    taken = {LEGEND: None}
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9]", "_", name)
        plain = plain if plain[0].isalpha() else "x" + plain
        candidate, number = plain[:LONGEST_NAME], 1
        while candidate in taken:
            number += 1
            candidate = f"{plain[: LONGEST_NAME - 1 - len(str(number))]}_{number}"
        taken[candidate] = None
    return list(taken)[1:]


@contextlib.contextmanager
def writing(path: Path, columns: Columns) -> Iterator[Write]:
    names, lengths = variable_names(columns.names), list[int]()
    with tempfile.TemporaryFile(dir=path.parent) as waiting:

        def write(rows: np.ndarray) -> None:
            lengths.append(len(rows))
            if sum(lengths) > MOST_ROWS:
                raise InputError(f"A .mat file holds at most {MOST_ROWS} samples. Write .h5, which MATLAB reads too.")
            waiting.write(np.ascontiguousarray(rows.T).data)

        yield write
        starts, values = np.cumsum([0, *lengths]).tolist(), np.empty(sum(lengths))
        with path.open("wb") as file, task("Writing", len(names), "column") as advance:
            scipy.io.savemat(file, {LEGEND: np.array([names, columns.names, columns.units], object).T})
            for index, name in enumerate(names):
                for start, length in zip(starts, lengths):
                    waiting.seek(8 * (start * len(names) + index * length))
                    waiting.readinto(values[start : start + length].data)
                scipy.io.savemat(file, {name: values}, oned_as="column")  # past the file's start, this appends
                advance(1)
