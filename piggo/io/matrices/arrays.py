"""Matrices as variables of a MATLAB file or a NumPy archive, dense or sparse. Nothing is unpickled."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import InputError
from piggo.io.files import check_archive, check_unpacked, reading
from piggo.io.matrices.export import Export, Labels, Source, check_rows, chosen_name, matrix_sources
from piggo.io.matrices.node_lists import labels_from, labels_of

SUFFIXES = (".mat", ".npz", ".npy")
USUAL = {
    "stiffness": ("K", "stiffness", "Kff", "Kxx", "Kaa"),
    "mass": ("M", "mass", "Mff", "Mxx", "Maa"),
    "damping": ("C", "damping", "Cff", "Bxx", "Baa"),
    "dofs": ("dofs", "dof", "labels"),
}
Variables = dict[str, Callable[[], Any]]  # each is loaded only if it is wanted


def _numpy_variables(path: Path) -> Variables:
    check_archive(path)

    def load(name: str) -> np.ndarray:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return archive[name]

    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        names = list(archive)
    if {"format", "shape", "data"} <= set(names):  # one matrix, from scipy.sparse.save_npz
        check_rows(path, int(load("shape").max()))
        return {"": lambda: sp.load_npz(path)}
    return {name: lambda name=name: load(name) for name in names}  # type: ignore[misc]


def _hdf5_variable(path: Path, name: str) -> Any:
    import h5py

    with h5py.File(path, locking=False) as file:
        item = file[name]
        parts = [item[key] for key in ("data", "ir", "jc") if key in item] if isinstance(item, h5py.Group) else [item]
        check_unpacked(path, sum(part.nbytes for part in parts))
        if any(part.external or part.is_virtual for part in parts):
            raise InputError(f"{path}: the values of '{name}' lie in another file. Save them in this one.")
        if isinstance(item, h5py.Dataset):
            is_text = item.attrs.get("MATLAB_class") == b"char"
            return item[()].astype("<u2").tobytes().decode("utf-16-le") if is_text else item[()].T
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        check_rows(path, max(shape))
        return sp.csc_array(tuple(part[()] for part in parts), shape) if len(parts) == 3 else sp.csc_array(shape)


def _hdf5_variables(path: Path) -> Variables:
    import h5py

    names = []

    def note(name: str, item: Any) -> None:
        if "MATLAB_class" in item.attrs and (isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs):
            names.append(name)

    with h5py.File(path, locking=False) as file:
        file.visititems(note)
    return {name: lambda name=name: _hdf5_variable(path, name) for name in names if not name.startswith("#")}  # type: ignore[misc]


def _matlab_variables(path: Path) -> Variables:
    import scipy.io

    def load(name: str, size: int) -> Any:
        check_unpacked(path, size)
        return scipy.io.loadmat(path, appendmat=False, variable_names=[name], simplify_cells=True)[name]

    found: Variables = {}
    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        if kind == "struct" and np.prod(shape) == 1:
            found |= {f"{name}/{key}": lambda value=value: value for key, value in load(name, 0).items()}  # type: ignore[misc]
        else:
            size = 8 * (max(shape) if kind == "sparse" else int(np.prod(shape, dtype=float)))
            found[name] = lambda name=name, size=size: load(name, size)  # type: ignore[misc]
    return found


def _variables(path: Path) -> Variables:
    import h5py

    with path.open("rb") as file:
        start = file.read(6)
    if start == b"\x93NUMPY":
        return {"": lambda: np.load(path, mmap_mode="r", allow_pickle=False)}
    if start.startswith(b"PK"):
        return _numpy_variables(path)
    return _hdf5_variables(path) if h5py.is_hdf5(path) else _matlab_variables(path)


def _variable(source: Source, role: str, variables: Variables) -> Any:
    """A field of a struct goes by its own name too. A file's only variable needs none."""
    if len(variables) == 1 and not source.name:
        return next(iter(variables.values()))()
    wanted = (source.name or "").replace(".", "/")
    names = {name: name if "/" in wanted else name.rpartition("/")[2] for name in variables}
    chosen = chosen_name(source._replace(name=wanted or None), role, USUAL[role], list(names.values()))
    return next(load for name, load in variables.items() if names[name] == chosen)()


def _matrix(value: Any, path: Path, role: str) -> sp.csr_array:
    value = value if sp.issparse(value) else np.atleast_2d(value)
    if value.dtype.kind not in "fiu" or value.ndim != 2 or value.shape[0] != value.shape[1]:
        shape = " by ".join(map(str, value.shape))
        raise InputError(f"{path}: the {role} matrix is {shape}, of {value.dtype}. Save a square one, of real numbers.")
    check_rows(path, value.shape[0])
    if hasattr(value, "check_format"):  # an index out of range would be followed unchecked
        value.check_format()
    return sp.csr_array(value, dtype=float)


def _labels(value: Any, path: Path) -> Labels:
    table = np.atleast_2d(np.asarray(value))
    if table.ndim != 2 or table.shape[1] != 2:
        raise InputError(f"{path}: its `dofs` must have two columns: each row's node, and its direction from 1 to 6.")
    check_rows(path, len(table))
    return labels_from(
        (f"{path}, row {at + 1} of `dofs`", [str(x).strip() for x in row]) for at, row in enumerate(table)
    )


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Variables]:
    remedy = "Save plain arrays, or each sparse matrix by itself with scipy.sparse.save_npz."
    with reading(path, "a MATLAB or NumPy file of plain arrays", remedy), warnings.catch_warnings(action="ignore"):
        yield _variables(path)


def _row_labels(sources: dict[str, Source]) -> Labels:
    """From `dofs`, or else from a variable beside the stiffness."""
    source = sources.get("dofs", Source(sources["stiffness"].path))
    if "dofs" not in sources or source.path.suffix.lower() in SUFFIXES:
        with _opened(source.path) as variables:
            if "dofs" in sources or any(name.rpartition("/")[2].lower() in USUAL["dofs"] for name in variables):
                return _labels(_variable(source, "dofs", variables), source.path)
    return labels_of(sources)


def read_arrays(sources: dict[str, Source]) -> Export:
    matrices, notes = {}, set[str]()
    for role, source in matrix_sources(sources).items():
        with _opened(source.path) as variables:
            if len(variables) == 1 and role != "stiffness" and source.path == sources["stiffness"].path:
                raise InputError(f"{source.path}: it holds one matrix. Give `{role}` a file of its own.")
            matrices[role] = _matrix(_variable(source, role, variables), source.path, role)
            notes |= {f"{source.path} has '{name}'" for name in variables if re.search(r"(?i)units?($|[_/])", name)}
    return Export(matrices, _row_labels(sources), unit_note=min(notes, default=""))
