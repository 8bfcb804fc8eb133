"""What every format is read into, and the checks that all share."""

import importlib
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import InputError
from piggo.core.linear_part import DIRECTIONS

MAX_ROWS, MAX_BYTES = 500_000, 2 * 2**30
SMALLER = "Coarsen the model, or export a reduced one (Craig-Bampton)."
NO_PLACE = -1  # the direction of a row such as a modal coordinate
ASYMMETRY = 1e-5  # of the geometric mean of the two diagonal entries
PENALTY = 1e30  # a diagonal entry this large holds its row, as Abaqus's 1e36 does


class Source(NamedTuple):
    path: Path
    name: str | None = None  # of the matrix, in a file with several


class Labels(NamedTuple):
    node: list[str]
    direction: np.ndarray  # an index into `DIRECTIONS`, or `NO_PLACE`


@dataclass
class Mesh:
    positions: dict[str, np.ndarray] = field(default_factory=dict)  # node -> [3]
    cells: dict[str, list[list[str]]] = field(default_factory=dict)  # by meshio's names
    axes: dict[str, np.ndarray] = field(default_factory=dict)  # of nodes with their own: [own, global]


class Export(NamedTuple):
    matrices: dict[str, sp.csr_array]  # stiffness, mass and perhaps damping
    labels: Labels


def extra(module: str, name: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        install = f'pip install ".[{name}]"'
        raise InputError(f"{path}: reading this needs an extra. In PiGGO's folder, run: {install}") from None


def from_entries(path: Path, row: np.ndarray, column: np.ndarray, value: np.ndarray, size: int) -> sp.csr_array:
    """Rows count from zero. If only one triangle is given, it is mirrored."""
    if size > MAX_ROWS:
        raise InputError(f"{path}: {size:,} rows, and the limit is {MAX_ROWS:,}. {SMALLER}")
    matrix = sp.csr_array((value, (row, column)), shape=(size, size))
    if matrix.nnz < len(value):
        raise InputError(f"{path}: an entry is given twice. Export the assembled matrix, of one step alone.")
    is_whole = (value[row < column] != 0).any() and (value[row > column] != 0).any()
    return matrix if is_whole else sp.csr_array(matrix + matrix.T - sp.diags_array(matrix.diagonal()))


def _row_name(labels: Labels, row: int) -> str:
    return f"node {labels.node[row]}" + f" {DIRECTIONS[labels.direction[row]]}" * int(labels.direction[row] >= 0)


def _checked_matrix(matrix: sp.csr_array, labels: Labels, path: Path, role: str) -> sp.csr_array:
    if matrix.shape != (len(labels.node),) * 2:
        raise InputError(
            f"{path}: the {role} matrix is {matrix.shape[0]} by {matrix.shape[1]}, but there are {len(labels.node)} "
            "row labels. Export the matrices and their `dofs` from one run."
        )
    if np.iscomplexobj(matrix.data) or not np.isfinite(matrix.data).all():
        raise InputError(f"{path}: the {role} matrix has entries that are complex or not finite. Export a real one.")
    diagonal = matrix.diagonal()
    if diagonal.min() < -1e-12 * np.abs(diagonal).max():
        where = _row_name(labels, int(diagonal.argmin()))
        raise InputError(f"{path}: the {role} matrix is negative on its diagonal, at {where}. Check the export.")
    skew, root = sp.coo_array(matrix - matrix.T), np.sqrt(np.abs(diagonal))
    excess = np.abs(skew.data) - ASYMMETRY * root[skew.row] * root[skew.col] - 1e-12 * np.median(diagonal)
    if (excess > 0).any():
        row, column = (_row_name(labels, int(index[excess.argmax()])) for index in (skew.row, skew.col))
        raise InputError(
            f"{path}: the {role} matrix is not symmetric, most of all between {row} and {column}. If the file has one "
            "triangle, mark it as symmetric; otherwise export the model without follower loads, friction or spin."
        )
    return sp.csr_array(matrix - skew / 2) if skew.nnz else matrix


def checked(export: Export, sources: dict[str, Source]) -> Export:
    """Without the rows that are held, which programs leave empty or give a huge stiffness."""
    labels, seen = export.labels, set[tuple[str, int]]()
    for row, label in enumerate(zip(labels.node, labels.direction.tolist())):
        if label in seen and label[1] != NO_PLACE:
            raise InputError(f"{sources['dofs'].path}: {_row_name(labels, row)} labels two rows. Give each its own.")
        seen.add(label)
    matrices = {role: _checked_matrix(m, labels, sources[role].path, role) for role, m in export.matrices.items()}
    stiffness, mass = (matrices[role].diagonal() for role in ("stiffness", "mass"))
    kept = np.flatnonzero((stiffness + mass > 0) & (stiffness < PENALTY))
    if not stiffness[kept].any():
        raise InputError(f"{sources['stiffness'].path}: the stiffness matrix is empty. Check the export.")
    if len(kept) == len(mass):
        return Export(matrices, labels)
    kept_labels = Labels([labels.node[row] for row in kept], labels.direction[kept])
    return Export({role: matrix[kept][:, kept] for role, matrix in matrices.items()}, kept_labels)


def in_global_axes(export: Export, mesh: Mesh, path: Path) -> Export:
    """For nodes whose rows are along axes of their own."""
    rows = {label: row for row, label in enumerate(zip(export.labels.node, export.labels.direction.tolist()))}
    turn = sp.lil_array(sp.eye_array(len(export.labels.node)))
    for node, axes in mesh.axes.items():
        for first in (0, 3):
            found = [rows[node, first + axis] for axis in range(3) if (node, first + axis) in rows]
            if 0 < len(found) < 3:
                raise InputError(f"{path}: node {node} is held along axes of its own. Export it in the global ones.")
            if found:
                turn[np.ix_(found, found)] = axes
    return Export({role: sp.csr_array(turn.T @ m @ turn) for role, m in export.matrices.items()}, export.labels)
