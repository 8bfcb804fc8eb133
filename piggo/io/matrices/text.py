"""Matrices as lists of entries: Matrix Market, CalculiX and Abaqus; and the lists that label their rows."""

import io
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import InputError
from piggo.core.linear_part import DIRECTIONS
from piggo.io.files import decode, reading
from piggo.io.matrices.export import MAX_ROWS, NO_PLACE, SMALLER, Export, Labels, Source, from_entries
from piggo.io.matrices.node_lists import listed, node_name

_DIRECTIONS = {word: i for i, name in enumerate(DIRECTIONS) for word in (name, str(i + 1), name.replace("r", "rot"))}
_DIRECTIONS |= {"ux": 0, "uy": 1, "uz": 2, "none": NO_PLACE, "0": NO_PLACE}


def read_labels(path: Path) -> Labels:
    """`node,direction` a line, or CalculiX's `node.direction`."""
    nodes, directions = list[str](), []
    for place, cells in listed(path, ("node", "direction")):
        node, direction = (cells[0].rpartition(".")[::2] if len(cells) == 1 else cells)[:2]
        if not (node and node_name(direction).lower() in _DIRECTIONS):
            raise InputError(
                f"{place}: expected a node and a direction, as in `12,x`. "
                f"The directions are {', '.join(DIRECTIONS)} (or 1 to 6), and `none` for a modal coordinate."
            )
        nodes.append(node_name(node))
        directions.append(_DIRECTIONS[node_name(direction).lower()])
    return Labels(nodes, np.array(directions, np.int64))


def _labels_of(sources: dict[str, Source]) -> Labels:
    if "dofs" not in sources:
        raise InputError(
            f"{sources['stiffness'].path}: this file does not label its rows. "
            "Add `dofs` to `matrices`: a CSV file headed node,direction with a line for each row."
        )
    return read_labels(sources["dofs"].path)


def _roles(sources: dict[str, Source]) -> dict[str, Path]:
    return {role: source.path for role, source in sources.items() if role != "dofs"}


def read_matrix_market(sources: dict[str, Source]) -> Export:
    import scipy.io  # slow to import

    matrices = {}
    for role, path in _roles(sources).items():
        with reading(path, "Matrix Market; give `format` for any other"):
            rows, columns, entries = scipy.io.mminfo(path)[:3]
            if max(rows, columns) > MAX_ROWS:
                raise InputError(f"{path}: {rows:,} rows, and the limit is {MAX_ROWS:,}. {SMALLER}")
            if entries > path.stat().st_size and path.suffix not in (".gz", ".bz2"):
                raise ValueError(f"it has fewer than the {entries:,} entries that it states")
            matrices[role] = sp.csr_array(scipy.io.mmread(path)) * 1.0
    return Export(matrices, _labels_of(sources))


def _table(path: Path, kind: str, widths: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers that lead each line, and the values."""
    text = decode(path.read_bytes(), str(path)).replace(",", " ").replace("D", "E")
    with reading(path, kind):
        table = np.loadtxt(io.BytesIO(text.encode()), comments=("*", "%", "#"), ndmin=2)
        places = table[:, :-1].astype(np.int64)
        if table.shape[1] not in widths or (places != table[:, :-1]).any():
            raise ValueError(f"a line should hold {widths[0] - 1} whole numbers and a value")
    return places, table[:, -1].copy()


def _numbered(tables: dict[str, tuple[np.ndarray, np.ndarray]], sources: dict[str, Source]) -> Export:
    for role, (places, _) in tables.items():
        if places.min() < 1:
            raise InputError(f"{sources[role].path}: rows must be counted from 1. Export the matrix again.")
    size = max(int(places.max()) for places, _ in tables.values())
    matrices = {
        role: from_entries(sources[role].path, at[:, 0] - 1, at[:, 1] - 1, values, size)
        for role, (at, values) in tables.items()
    }
    return Export(matrices, _labels_of(sources))


def read_calculix(sources: dict[str, Source]) -> Export:
    return _numbered({role: _table(path, "a CalculiX matrix", (3,)) for role, path in _roles(sources).items()}, sources)


def read_abaqus(sources: dict[str, Source]) -> Export:
    """FORMAT=MATRIX INPUT labels its own rows, and FORMAT=COORDINATE needs `dofs`."""
    tables = {role: _table(path, "an Abaqus matrix", (5, 3)) for role, path in _roles(sources).items()}
    if len({places.shape[1] for places, _ in tables.values()}) > 1:
        raise InputError(f"{sources['mass'].path}: the matrices are in different formats. Export them together.")
    if tables["stiffness"][0].shape[1] == 2:
        return _numbered(tables, sources)
    keys = {role: places[:, ::2] * 64 + places[:, 1::2] for role, (places, _) in tables.items()}  # node and direction
    rows, matrices = np.unique(np.concatenate([own.ravel() for own in keys.values()])), {}
    for role, own in keys.items():
        row, column = np.searchsorted(rows, own).T
        matrices[role] = from_entries(sources[role].path, row, column, tables[role][1], len(rows))
    node, direction = np.divmod(rows, 64)
    is_place = (node > 0) & (direction >= 1) & (direction <= 6)  # nodes inside an element count below zero
    return Export(matrices, Labels(list(map(str, node.tolist())), np.where(is_place, direction - 1, NO_PLACE)))
