"""Matrix Market. SciPy's reader cuts a number off at the first character that it does not expect."""

import itertools
import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import InputError
from piggo.io.matrices.entry_table import no_keyword, read_entries, text_blocks
from piggo.io.matrices.export import Export, Source, check_rows, matrix_sources, mirrored
from piggo.io.matrices.node_lists import labels_of

BANNER = (("matrix",), ("coordinate", "array"), ("real", "double", "integer"), ("general", "symmetric", "hermitian"))
_HEAD = re.compile(r"\s*%%?matrixmarket[ \t]+(.*)\n(?:[ \t]*(?:%.*)?\n)*+(.*)\n?", re.I)


def _head(path: Path, text: str) -> tuple[list[str], list[int], int]:
    """The banner's words, the sizes, and where the entries start."""
    head = _HEAD.match(text)
    if not head:
        raise InputError(f"{path}: its first line is not `%%MatrixMarket ...`. Give `format` for any other format.")
    words, sizes = head[1].lower().split(), head[2].split()
    for word, known in itertools.zip_longest(words[:4], BANNER, fillvalue=""):
        if word not in known:
            raise InputError(
                f"{path}, line 1: '{word[:20]}' stands where {' or '.join(known)} is needed. Export a real matrix."
            )
    if len(sizes) != (3 if words[1] == "coordinate" else 2) or not all(re.fullmatch(r"[0-9]{1,15}", n) for n in sizes):
        raise InputError(f"{path}: expected the matrix's size under its banner, not {head[2][:60]!r}. Export it again.")
    return words, list(map(int, sizes)), head.end()


def _matrix(path: Path) -> sp.csr_array:
    blocks = text_blocks(path)
    text = next(blocks, (1, ""))[1]
    words, (rows, columns, *stated), start = _head(path, text)
    check_rows(path, max(rows, columns))
    if rows != columns:
        raise InputError(f"{path}: the matrix is {rows} by {columns}. Export a square one.")
    body = itertools.chain([(1 + text.count("\n", 0, start), text[start:])], blocks)
    places, values = read_entries(path, body, (3 if stated else 1,), no_keyword)
    is_whole = words[3] == "general"
    count = stated[0] if stated else rows**2 if is_whole else rows * (rows + 1) // 2
    if len(values) != count:
        raise InputError(f"{path}: it states {count:,} entries, but has {len(values):,}. Export it again.")
    if stated:
        if len(values) and not 1 <= places.min() <= places.max() <= rows:
            raise InputError(f"{path}: rows must be counted from 1 to {rows}. Export the matrix again.")
        row, column = places.T.astype(np.int32) - 1
        del places
    else:  # column by column
        column, row = np.divmod(np.arange(count), rows) if is_whole else np.triu_indices(rows)
        row, column, values = (array[values != 0] for array in (row, column, values))
    if not is_whole:
        matrix = sp.csr_array((values, (row, column)), shape=(rows, rows))
        if (row < column).any() and (row > column).any():
            return mirrored(matrix, path)
        off = row != column  # mirrored here, so that stored zeros stay
        row, column, values = np.r_[row, column[off]], np.r_[column, row[off]], np.r_[values, values[off]]
    return sp.csr_array((values, (row, column)), shape=(rows, rows))  # repeated entries add up, as in assembly


def read_matrix_market(sources: dict[str, Source]) -> Export:
    return Export({role: _matrix(source.path) for role, source in matrix_sources(sources).items()}, labels_of(sources))
