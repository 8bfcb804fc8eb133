"""Results as CSV."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import numpy as np

from piggo.core.record import Estimate
from piggo.io.files import PathLike, atomic, write_text

DIGITS = 10
CHUNK_ROWS = 10_000


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's name as a formula."""
    return "'" + cell if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([as_text(cell) for cell in row] for row in rows)
    return text.getvalue()


def number_row(row: Sequence[float]) -> str:
    """Time comes first, and keeps every digit."""
    return (("%r" + f",%.{DIGITS}g" * (len(row) - 1)) % tuple(row)) + "\n"


def _write_columns(columns: dict[str, np.ndarray], file: TextIO) -> None:
    file.write(csv_text([list(columns)]))
    for start in range(0, len(columns["time"]), CHUNK_ROWS):
        chunk = np.column_stack([column[start : start + CHUNK_ROWS] for column in columns.values()])
        file.writelines(map(number_row, chunk.tolist()))


def save_columns(columns: dict[str, np.ndarray], path: PathLike | TextIO) -> None:
    if not isinstance(path, str | os.PathLike):
        _write_columns(columns, path)
        return
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        _write_columns(columns, file)


def save_estimate(estimate: Estimate, path: PathLike) -> None:
    """Write the motion of every free node, and any unknown loads, with their standard deviations."""
    save_columns(estimate.columns(), path)


def save_member_forces(estimate: Estimate, path: PathLike) -> None:
    columns, forces = {"time": estimate.time}, estimate.member_force
    assert forces is not None
    for name, mean, std in zip(estimate.structure.edge_names, forces.mean.T, forces.spread.T):
        columns |= {f"{name}.force": mean, f"{name}.force.std": std}
    save_columns(columns, path)


def save_members(estimate: Estimate, path: PathLike) -> None:
    """A row an edge: its nominal and updated stiffness, and its gate if it has one."""
    structure = estimate.structure
    columns: dict[str, Any] = {"edge": structure.edge_names, "nominal_stiffness": structure.stiffness.tolist()}
    for name, values in (("stiffness", estimate.stiffness), ("gate", estimate.gates)):
        if values is not None:
            columns |= {name: values.mean.tolist(), f"{name}.std": values.spread.tolist()}
    write_text(path, csv_text([list(columns), *zip(*columns.values())]))
