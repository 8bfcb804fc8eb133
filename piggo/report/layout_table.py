"""A sensor layout as a table."""

import math
from typing import Any

from piggo.analysis.placement.layout import Layout
from piggo.core.wording import described, significant
from piggo.report.tables import ResultTable


def layout_table(layout: Layout) -> ResultTable:
    errors = [significant(100 * math.sqrt(nmse)) for nmse in layout.nmse]
    rows: list[list[Any]] = [[0, None, "the channels that the file lists", errors[0]]]
    for number, channel in enumerate(layout.channels, 1):
        rows.append([number, channel.name, described(layout.structure, channel), errors[number]])
    return ResultTable(["added", "channel", "what it measures", "expected error (%)"], rows)


def layout_note(layout: Layout) -> str:
    where = "at the virtual channels" if layout.structure.virtual else "of the motion at every node"
    low, high = (significant(limit, 2) for limit in layout.band)
    return (
        f"The error is the RMS {where}, as a share of the signal, under random loads from {low} to {high} Hz.\n"
        "It is for comparing layouts: a record that updates the model lowers it, and a fault in the model raises it."
    )
