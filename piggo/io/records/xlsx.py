"""Excel workbooks, which are read like text."""

from collections.abc import Collection
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from piggo.core.errors import InputError, choices_hint
from piggo.core.structure import RecordFormat
from piggo.io.files import check_archive, reading
from piggo.io.records.headings import fold
from piggo.io.records.table import Table
from piggo.io.records.text import HEAD_ROWS, find_head, table_from_rows
from piggo.io.records.titles import read_title


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value)


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    import openpyxl

    with reading(path, "an Excel workbook"), path.open("rb") as file:
        check_archive(path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if form.sheet and form.sheet not in book.sheetnames:
            raise InputError(f"{path}: no sheet '{form.sheet}'. {choices_hint(form.sheet, book.sheetnames)}")
        sheets = {}
        for sheet in [book[form.sheet]] if form.sheet else book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            rows = [[_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
            width = max(map(len, rows), default=0)
            sheets[sheet.title] = [row + [""] * (width - len(row)) for row in rows]
    heads = {title: head for title, rows in sheets.items() if (head := find_head(rows, wanted))}
    named = [title for title, head in heads.items() if any(fold(w) in fold(" ".join(head.names)) for w in wanted)]
    titles = named or list(heads)
    if len(titles) != 1:
        raise InputError(
            f"{path}: {len(titles)} sheets hold what looks like the record ({', '.join(titles or sheets)}). "
            "Name one in the structure file, as in `record: {sheet: Data}`."
        )
    table = table_from_rows(sheets[titles[0]], f"{path}[{titles[0]}]", wanted, form)
    for title in sheets.keys() - set(titles):  # such as a sheet of settings
        said = read_title(sheets[title][:HEAD_ROWS], "\t")
        for column in table.columns:
            column.loose_units |= dict.fromkeys(said.units + said.loose_units, f"sheet '{title}'")
            column.rate = column.rate or (said.rate if title not in heads else None)
    return table
