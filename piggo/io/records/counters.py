"""Packet counters, which show lost samples and line files up."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from piggo.core.errors import InputError
from piggo.io.records.headings import split_unit, words_of
from piggo.io.records.table import Column, Table

_COUNTED = "packet|pkt|pack|samples?|frame|scan|seq|sequence|msg|message"
_COUNTING = "counter|count|cnt|ctr|zähler|zaehler"
_NAME = re.compile(rf"(?:{_COUNTED}|{_COUNTING})+(?:number|num|no|nr|id|index|idx)?")


class Packets(NamedTuple):
    counts: np.ndarray  # with the wraps undone
    period: float


def counter_columns(table: Table, taken: Collection[Column]) -> list[Column]:
    """By their names alone, such as `Counter`, `PacketCounter`, `seq_no` and `Sample #`."""
    names = (("".join(words_of(split_unit(column.heading)[0]))[:40], column) for column in table.columns)
    return [column for name, column in names if _NAME.fullmatch(name) and column not in taken]


def _packets(counts: np.ndarray) -> Packets | None:
    wrapped = bool((np.diff(counts) < 0).any())
    period = next((2.0**bits for bits in (8, 16, 32)[not wrapped :] if counts.max() < 2**bits), math.inf)
    counts = np.unwrap(counts, period=period) if wrapped and period < math.inf else counts
    return Packets(counts, period) if np.diff(counts).min() > 0 and np.median(np.diff(counts)) == 1 else None


def packets_of(table: Table, columns: list[Column], rows: int) -> Packets | None:
    """From the first of these columns that does count the rows. One that nearly does is named."""
    for column in columns:
        try:
            counts = table.numbers(column)[:rows]
        except InputError:
            continue
        if len(counts) == rows > 1 and not np.isnan(counts).any() and (found := _packets(counts)):
            return found
        if len(counts) == rows > 1 and np.mean(np.diff(counts) == 1) > 0.5:
            table.doubt(f"{table.label(column)} repeats, falls or has blanks, so it was not used as a packet counter")
    return None
