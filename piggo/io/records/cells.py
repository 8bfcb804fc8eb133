"""Numbers as people write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from piggo.core.errors import InputError

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "—", "–"}
_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]+(?<!,)([eE][-+]?\d+)?")
_DATE_OR_CLOCK = re.compile(r"\d{1,2}:\d\d|^\d{1,4}([-/.])\d{1,2}\1\d{1,4}$")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


def _tidy(cell: str) -> str:
    cell = cell.strip().lstrip("'").replace("−", "-")
    cell = re.sub(r"(?<=\d)[ '’\xa0\u202f\u2009](?=\d{3}(\D|$))", "", cell)  # 1 234 and 1'234
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+$)", "e", cell)  # Fortran's exponent


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def is_moment(cell: str) -> bool:
    return bool(_DATE_OR_CLOCK.search(cell.strip()))


def _marks_in(cell: str) -> list[str]:
    return re.findall("[.,]", cell) if _NUMBER.fullmatch(cell) else []


def settled_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, from the first cell that settles it. `1,234` alone does not."""
    for cell in map(_tidy, cells):
        if marks := _marks_in(cell):
            if not _GROUPED[marks[-1]].fullmatch(cell):
                return marks[-1]
            if len(marks) > 1:
                return _OTHER_MARK[marks[-1]]
    return None


def decimal_mark(cells: Iterable[str], source: str) -> str:
    doubtful = None
    for cell in cells:
        if mark := settled_mark([cell]):
            return mark
        doubtful = cell.strip() if "," in cell and _marks_in(_tidy(cell)) else doubtful
    if doubtful:
        raise InputError(
            f"{source}: in '{doubtful}' the comma may mark decimals or thousands. "
            "Add `record: {decimal: comma}` or `record: {decimal: point}` to the structure file."
        )
    return "."


def parse_number(cell: str, mark: str) -> float:
    """NaN for a missing value. Raises ValueError for anything else that is not a finite number."""
    if is_missing(cell):
        return math.nan
    text, group = _tidy(cell), _OTHER_MARK[mark]
    if not _NUMBER.fullmatch(text) or (group in text and not _GROUPED[group].fullmatch(text.partition(mark)[0])):
        raise ValueError(cell)
    value = float(text.replace(group, "", text.partition(mark)[0].count(group)).replace(mark, "."))
    if math.isinf(value):
        raise ValueError(cell)
    return value


def parse_numbers(cells: Sequence[str], mark: str, place: Callable[[int], str]) -> np.ndarray:
    if mark == "." and "_" not in "".join(cells):
        try:
            values = np.array(cells, float)
            if not np.isinf(values).any():
                return values
        except ValueError:
            pass  # find out below which cell it was
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = parse_number(cell, mark)
        except ValueError:
            raise InputError(
                f"{place(row)}: '{cell.strip()[:40]}' is not a finite number with '{mark}' as its decimal mark. "
                "Correct it, or leave it empty if the value is missing."
            ) from None
    return values
