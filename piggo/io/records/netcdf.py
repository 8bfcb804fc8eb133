"""Classic netCDF, and the conventions for missing and packed values that netCDF-4 shares with it."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.metadata import Described, plain
from piggo.io.records.table import Table
from piggo.io.records.variables import table_of_variables

REAL_FILL = 9.969209968386869e36  # in records that were never written
INTEGER_FILLS = {2: -32767, 4: -2147483647}  # by their size in bytes


def unpacked(array: np.ndarray, attributes: dict[str, Any], fill: Any = None) -> Described:
    """`fill` is what the file holds where nothing was written. The attributes that are applied are dropped."""
    if array.dtype.kind not in "fiu":
        return Described(array, attributes)
    marks = [mark for name in ("_FillValue", "missing_value") for mark in np.ravel(attributes.get(name, []))]
    marks += [array.dtype.type(REAL_FILL)] if array.dtype.kind == "f" and array.itemsize > 2 else []
    marks += [fill] if fill and not marks and array.itemsize > 1 else []
    missing = np.isin(array, marks)
    if array.dtype.kind == "i" and str(plain(attributes.get("_Unsigned"))).lower() == "true":
        array = array.view(array.dtype.str.replace("i", "u"))
    rest = {name: value for name, value in attributes.items() if name not in ("scale_factor", "add_offset")}
    if len(rest) < len(attributes):
        array = array * np.squeeze(attributes.get("scale_factor", 1.0)).astype(float)
        array = array + np.squeeze(attributes.get("add_offset", 0))
    return Described(np.where(missing, np.nan, array) if missing.any() else array, rest)


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    from scipy.io import netcdf_file

    with reading(path, "a classic netCDF file"), netcdf_file(path, mmap=False) as file:
        variables = dict(file._attributes)
        for name, variable in file.variables.items():
            array = variable.data
            if array.dtype.kind == "S" and array.ndim:  # texts are stored a character at a time
                array = np.ascontiguousarray(array).view(f"S{array.shape[-1]}")[..., 0]
            variables[name] = unpacked(array, variable._attributes, INTEGER_FILLS.get(array.itemsize))
        return table_of_variables(path, variables)
