"""Tables of an estimate's peaks, from every sample."""

from typing import NamedTuple

import numpy as np

from piggo.core.estimate import Estimate, Gaussian
from piggo.core.wording import Scale
from piggo.report.places import LOAD, MEMBER, NODE, STOREY, VIRTUAL, Kind, Quantity, kinds_of, largest, scales_of

LISTED_ROWS = 60
TITLES = {MEMBER: "Member force", STOREY: "Drift between storeys", LOAD: "Unknown loads", VIRTUAL: "Virtual channels"}


class Peak(NamedTuple):
    text: str
    place: tuple[int, int, int, float]  # its kind, place and quantity on the page, and its time


class PeakTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str | Peak]]


def _listed(quantities: list[Quantity]) -> np.ndarray:
    """All the places, or those at which some quantity is largest."""
    ranks = np.min([np.argsort(np.argsort(-largest(quantity.values))) for quantity in quantities], axis=0)
    return np.sort(np.argsort(ranks, kind="stable")[:LISTED_ROWS])


def _peak(values: Gaussian, place: int, scale: Scale, factor: float = 1.0) -> tuple[str, int]:
    at = int(np.abs(values.mean[:, place]).argmax())
    margin = None if values.std is None else 2 * factor * values.std[at, place]
    return scale.number(factor * abs(values.mean[at, place]), margin), at


def _table(estimate: Estimate, index: int, name: str, kind: Kind, columns: list[int]) -> PeakTable:
    """Of some quantities of the kind of place that has this index on the page."""
    structure, quantities = estimate.structure, [kind.quantities[column] for column in columns]
    heights = np.abs(structure.span[np.unique(structure.storeys[:, 0]), -1])
    places, header = _listed(quantities).tolist(), [name.lower()]
    rows: list[list[str | Peak]] = [
        [kind.names[i] + " (sensor)" * bool(name == NODE and structure.has_sensor[i])] for i in places
    ]
    for column, (label, unit, values) in zip(columns, quantities):
        scales, is_shared = scales_of(unit, values), isinstance(unit, str)
        header.append(label.lower() + f" ({scales[0].unit})" * is_shared)
        for row, place in zip(rows, places):
            text, at = _peak(values, place, scales[place])
            row.append(
                Peak(
                    text + f" {scales[place].unit}" * (not is_shared), (index, place, column, float(estimate.time[at]))
                )
            )
        if name == STOREY:
            header.append(f"{label.lower()} (% of the height)")
            for row, place in zip(rows, places):
                row.append(_peak(values, place, Scale.of("1", largest(values) / heights), 1 / heights[place])[0])
    some = f": the {len(rows)} largest of {len(kind.names)}" * (len(rows) < len(kind.names))
    return PeakTable((TITLES.get(name) or quantities[0].label.partition(",")[0]) + some, header, rows)


def peak_tables(estimate: Estimate) -> list[PeakTable]:
    """Displacement, velocity and acceleration have one each, or the page would be too narrow."""
    tables = []
    for index, (name, kind) in enumerate(kinds_of(estimate).items()):
        columns = dict[str, list[int]]()
        for column, quantity in enumerate(kind.quantities):
            columns.setdefault(quantity.label.partition(",")[0], []).append(column)
        tables += [_table(estimate, index, name, kind, own) for own in columns.values()]
    return tables
