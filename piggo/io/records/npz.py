"""NumPy archives. Nothing in them is unpickled."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.structure import RecordFormat
from piggo.io.files import check_archive, reading
from piggo.io.records.table import Table
from piggo.io.records.variables import Unusable, table_of_variables

NOT_PLAIN = "it holds Python objects, and only plain arrays are read. Save it as numbers."


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    variables: dict[str, Any] = {}
    with reading(path, "a NumPy archive"), path.open("rb") as file:
        check_archive(path)
        with np.load(file, allow_pickle=False) as archive:
            for name in archive:
                try:
                    variables[name] = archive[name]
                except ValueError as error:
                    variables[name] = Unusable(NOT_PLAIN if "pickle" in str(error) else f"{error}. Save it again.")
    return table_of_variables(path, variables)
