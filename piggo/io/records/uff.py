"""Universal files: dataset 58, as text or binary."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.table import Clock, Column, Table
from piggo.io.units import factor_of

TIME_RESPONSE, OTHER_AXES = 1, (18, 19, 20)  # frequency, rpm and order
FUNCTIONS = {2: "an auto spectrum", 3: "a cross spectrum", 4: "a frequency response", 9: "a power spectral density"}
STEP_DIGITS = 5e-6  # the header has six


def _label(text: Any) -> str | None:
    text = str(text or "").strip()
    return None if text.upper() in ("", "NONE") else text


def _column(dataset: dict[str, Any], is_si: bool) -> Column:
    name, count = _label(dataset["id1"]) or _label(dataset["rsp_ent_name"]) or "", dataset["num_pts"]
    kind, axis_unit = dataset["func_type"], _label(dataset["abscissa_axis_units_lab"]) or "s"
    factor, refusal = factor_of(axis_unit, "time"), None
    if kind not in (0, TIME_RESPONSE) or not factor or dataset["abscissa_spec_data_type"] in OTHER_AXES:
        what = FUNCTIONS.get(kind, f"a function of type {kind} against {axis_unit}")
        refusal = f"this is {what}, not a time history. Export the time signal."
    elif min(len(dataset["data"]), len(dataset["x"])) < count:
        refusal = f"it has {len(dataset['data'])} of its {count} samples. Export it again."
    if refusal or not factor:
        return Column(name, np.empty(0), refusal=refusal)
    step = factor * dataset["abscissa_inc"] if dataset["abscissa_spacing"] else None
    clock = Clock(np.asarray(dataset["x"][:count], float) * factor, step=step, rounding=STEP_DIGITS * (step or 0))
    unit = _label(dataset["ordinate_axis_units_lab"]) or (None if is_si else "that of its dataset 164, not SI")
    return Column(name, np.asarray(dataset["data"][:count]), unit, clock)  # what follows `count` is padding


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with reading(path, "a universal file"):
        file, columns = pyuff.UFF(str(path)), []
        kinds = list(enumerate(file.get_set_types()))
        systems = [file.read_sets(index) for index, kind in kinds if kind == 164]
    is_si = all(system["length"] == system["force"] == 1 for system in systems)
    for index in (index for index, kind in kinds if kind == 58):
        try:
            columns.append(_column(file.read_sets(index), is_si))
        except Exception as error:  # pyuff raises nothing narrower
            columns.append(Column("", np.empty(0), refusal=f"it cannot be read ({error}). Export it again."))
    unread = {
        f"dataset {at + 1}": column.refusal for at, column in enumerate(columns) if not column.name and column.refusal
    }
    return Table(str(path), columns, unusable=unread)
