"""Tables of an estimate's peaks, from every sample."""

from typing import NamedTuple

import numpy as np

from piggo.core.estimate import Estimate, Gaussian
from piggo.report.places import LOAD, MEMBER, NODE, STOREY, VIRTUAL, Quantity, kinds_of
from piggo.report.tables import number

LISTED_ROWS = 60
TITLES = {NODE: "Motion", MEMBER: "Member force", STOREY: "Drift between storeys", LOAD: "Unknown loads"}
TITLES[VIRTUAL] = "Virtual channels"


class Peak(NamedTuple):
    text: str
    place: tuple[int, int, int, float]  # its kind, place and quantity on the page, and its time


class PeakTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str | Peak]]


def _largest(values: Gaussian) -> np.ndarray:
    return np.maximum(values.mean.max(0), -values.mean.min(0))


def _listed(quantities: list[Quantity]) -> np.ndarray:
    """All the places, or those at which some quantity is largest."""
    ranks = np.min([np.argsort(np.argsort(-_largest(quantity.values))) for quantity in quantities], axis=0)
    return np.sort(np.argsort(ranks, kind="stable")[:LISTED_ROWS])


def _peak(values: Gaussian, place: int, factor: float = 1.0) -> tuple[str, int]:
    at = int(np.abs(values.mean[:, place]).argmax())
    bar = "" if values.std is None else f" ± {number(2 * factor * values.std[at, place])}"
    return f"{factor * abs(values.mean[at, place]):.3g}{bar}", at


def peak_tables(estimate: Estimate) -> list[PeakTable]:
    structure, tables = estimate.structure, []
    heights = np.abs(structure.span[np.unique(structure.storeys[:, 0]), -1])
    for index, (name, (names, quantities)) in enumerate(kinds_of(estimate).items()):
        header = [name, *(q.label + (f" ({q.unit})" if isinstance(q.unit, str) else "") for q in quantities)]
        header += [f"{q.label} (% of the height)" for q in quantities if name == STOREY]
        rows: list[list[str | Peak]] = []
        for place in map(int, _listed(quantities)):
            rows.append([names[place] + " (sensor)" * bool(name == NODE and structure.has_sensor[place])])
            for column, quantity in enumerate(quantities):
                text, at = _peak(quantity.values, place)
                unit = "" if isinstance(quantity.unit, str) else f" {quantity.unit[place]}"
                rows[-1].append(Peak(text + unit, (index, place, column, float(estimate.time[at]))))
            rows[-1] += [_peak(q.values, place, 100 / heights[place])[0] for q in quantities if name == STOREY]
        some = f": the {len(rows)} largest of {len(names)}" if len(rows) < len(names) else ""
        tables.append(PeakTable(TITLES[name] + some, header, rows))
    return tables
