"""Fatigue as tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from piggo.core.fatigue import Band, Fatigue
from piggo.core.wording import Scale
from piggo.report.tables import ResultTable

BINS = 64


def band_names(name: str) -> list[str]:
    return [name, f"{name}.low", f"{name}.high"]


def band_text(band: Band | None) -> str | None:
    return band and "{:.2g} ({:.2g} to {:.2g})".format(*band)


def range_text(band: Band, unit: str) -> str:
    scale = Scale.of(unit, band.value)
    return "{} ({} to {}) ".format(*map(scale.number, band)) + scale.unit


def fatigue_rows(fatigue: Fatigue) -> Iterator[list[Any]]:
    """For a file, with its header."""
    yield [
        *("channel", "unit", "slope", "duration", *band_names("equivalent_range"), "uncorrected_range"),
        *("modulus", *band_names("damage")),
    ]
    for name, found in fatigue.channels.items():
        sizes, curve = [*found.equivalent_range, found.uncorrected_range], found.curve
        yield [name, found.unit, curve.slope, fatigue.duration, *sizes, curve.modulus, *(found.damage or [None] * 3)]


def count_rows(fatigue: Fatigue) -> Iterator[list[Any]]:
    """The rainflow histograms, with their header."""
    yield ["channel", "unit", "range_from", "range_to", "cycles"]
    for name, found in fatigue.channels.items():
        counts, ends = np.histogram(found.ranges, BINS, (0.0, found.ranges.max(initial=0.0)), weights=found.counts)
        rows = zip(ends.tolist(), ends[1:].tolist(), counts.tolist()) if len(found.ranges) else ()
        yield from ([name, found.unit, *row] for row in rows)


def fatigue_table(fatigue: Fatigue) -> ResultTable:
    rows: list[list[Any]] = [
        [
            name,
            f"{found.curve.slope:g}",
            range_text(found.equivalent_range, found.unit),
            f"{found.equivalent_range.value / found.uncorrected_range - 1:+z.1%}" if found.uncorrected_range else None,
            range_text(Band(*np.multiply(found.equivalent_range, found.curve.modulus)), "Pa")
            if found.curve.modulus
            else None,
            band_text(found.damage),
        ]
        for name, found in fatigue.channels.items()
    ]
    return ResultTable(["channel", "slope", "equivalent range", "correction", "as stress", "damage"], rows)
