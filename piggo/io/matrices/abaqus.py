"""Abaqus's matrices, as `*MATRIX OUTPUT` writes them."""

import re
from pathlib import Path

import numpy as np

from piggo.core.errors import InputError
from piggo.io.matrices.entry_table import no_keyword, read_entries, text_blocks
from piggo.io.matrices.export import NO_PLACE, Export, Labels, Source, from_entries, matrix_sources, mirrored
from piggo.io.matrices.node_lists import labels_of

Entries = tuple[np.ndarray, np.ndarray]  # the whole numbers of each line, and the values
_HEADING = re.compile(r"\*matrixinput(,(name=[^,]*|type=(un)?symmetric|matrix=(stiffness|mass|viscousdamping)))*,?")


def _entries(path: Path) -> Entries:
    headings = []

    def keyword(line: str, place: str) -> None:
        """One heading may name the matrix. Any other could scale it, or begin another."""
        headings.append(line)
        if len(headings) > 1 or not _HEADING.fullmatch(line.lower().replace(" ", "")):
            no_keyword(line, place)

    return read_entries(path, text_blocks(path), (5, 3), keyword)


def numbered(tables: dict[str, Entries], sources: dict[str, Source], labels: Labels) -> Export:
    """From lines of a row, a column and a value."""
    for role, (places, _) in tables.items():
        if places.min(initial=1) < 1:
            raise InputError(f"{sources[role].path}: rows must be counted from 1. Export the matrix again.")
    size, matrices = max(int(places.max(initial=1)) for places, _ in tables.values()), {}
    for role, (places, values) in tables.items():
        path = sources[role].path
        matrices[role] = mirrored(from_entries(path, places[:, 0] - 1, places[:, 1] - 1, values, size), path)
    return Export(matrices, labels)


def read_abaqus(sources: dict[str, Source]) -> Export:
    """FORMAT=MATRIX INPUT labels its own rows, and FORMAT=COORDINATE needs `dofs`."""
    tables = {role: _entries(source.path) for role, source in matrix_sources(sources).items()}
    for role, (places, _) in tables.items():
        if not len(places):
            raise InputError(f"{sources[role].path}: it holds no entries. Check the export.")
        if places.shape[1] != tables["stiffness"][0].shape[1]:
            raise InputError(f"{sources[role].path}: the matrices are in different formats. Export them together.")
        if places.shape[1] == 4 and not 1 <= places[:, 1::2].min() <= places[:, 1::2].max() < 64:
            raise InputError(f"{sources[role].path}: a direction is not between 1 and 63. Export the matrix again.")
    if tables["stiffness"][0].shape[1] == 2:
        return numbered(tables, sources, labels_of(sources))
    keys = {role: places[:, ::2] * 64 + places[:, 1::2] for role, (places, _) in tables.items()}  # node and direction
    rows, matrices = np.unique(np.concatenate([own.ravel() for own in keys.values()])), {}
    for role, own in keys.items():
        path, (row, column) = sources[role].path, np.searchsorted(rows, own).T
        matrices[role] = mirrored(from_entries(path, row, column, tables[role][1], len(rows)), path)
    node, direction = np.divmod(rows, 64)
    is_place = (node > 0) & (direction <= 6)  # nodes inside an element count below zero
    return Export(matrices, Labels(list(map(str, node.tolist())), np.where(is_place, direction - 1, NO_PLACE)))
