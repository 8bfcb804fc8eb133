"""MATLAB files. Each variable is read alone, so that one object does not cost the rest."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from scipy.io.matlab import MatlabOpaque, matfile_version, varmats_from_mat

from piggo.core.structure import RecordFormat
from piggo.io.files import check_unpacked, reading
from piggo.io.records import hdf5
from piggo.io.records.table import Table
from piggo.io.records.variables import Unusable, table_of_variables


def _without_objects(value: Any) -> Any:
    if isinstance(value, MatlabOpaque):
        return hdf5.matlab_object(value.ravel()[0][2].decode(errors="replace"))
    if isinstance(value, dict):
        return {name: _without_objects(inner) for name, inner in value.items()}
    return [_without_objects(inner) for inner in value] if isinstance(value, list) else value


def _size(part: Any) -> int:
    try:
        return sum(8 * int(np.prod(shape)) for _, shape, _ in scipy.io.whosmat(part))
    except (TypeError, ValueError):  # an object has no shape
        return 0


def _variables(name: str, part: Any) -> dict[str, Any]:
    try:
        found = scipy.io.loadmat(part, simplify_cells=True)
    except (TypeError, ValueError, NotImplementedError) as error:
        if not name:
            raise
        return {name: Unusable(f"it cannot be read ({error}). Save its numbers as arrays.")}
    names = {key: value.ravel()[0][0].decode() for key, value in found.items() if isinstance(value, MatlabOpaque)}
    return {names.get(key, key): _without_objects(value) for key, value in found.items() if not key.startswith("__")}


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    if h5py.is_hdf5(path):
        return hdf5.read(path, wanted, form)
    with reading(path, "a MATLAB file"), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        parts = varmats_from_mat(file) if matfile_version(file)[0] == 1 else [("", file)]
        check_unpacked(path, sum(_size(part) for _, part in parts))
        return table_of_variables(path, {key: value for part in parts for key, value in _variables(*part).items()})
