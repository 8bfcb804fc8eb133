"""`piggo place`: the channels to add to a structure, and how far each lowers the expected error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from piggo.analysis.placement.candidates import KINDS, Access, candidates_of, representatives
from piggo.analysis.placement.response import ExpectedResponse, expected_response, usual_band
from piggo.analysis.placement.selection import Design, PlaceReadings, variances, with_noise
from piggo.core.errors import InputError, choices_hint
from piggo.core.structure import Channel, Structure
from piggo.model.linear.rows import DERIVATIVE

MAX_COUNT = 100
MAX_CANDIDATES = 400  # of one kind; of more, these many stand for all
NOISE = 0.05  # of a typical reading's RMS


@dataclass(frozen=True)
class Layout:
    """The sensors that `place` has chosen, with the most useful first."""

    structure: Structure  # with them
    channels: tuple[Channel, ...]
    nmse: tuple[float, ...]  # expected: before any is added, and then with each in turn
    band: tuple[float, float]  # Hz, of the loads that were assumed


def _response(
    structure: Structure, band: Sequence[float] | None, noise: float
) -> tuple[ExpectedResponse, tuple[float, float]]:
    if band is not None and not (len(band) == 2 and 1e-9 <= band[0] < band[1] <= 1e9):
        raise InputError(f"The band {list(band)} is not two rising frequencies from 1e-9 to 1e9. Give them in Hz.")
    if not 1e-4 <= noise <= 10:
        raise InputError(f"A noise ratio of {noise:g} is out of range. Give it as a share of the signal, such as 0.05.")
    limits = (band[0], band[1]) if band else usual_band(structure)
    return expected_response(structure, limits), limits


def _alike(response: ExpectedResponse, rows: np.ndarray, derivative: int, noise: float) -> PlaceReadings:
    """Sensors of one make, whose noise is a share of what they typically read."""
    typical = np.full(len(rows), variances(response, rows, derivative).mean() if len(rows) else 0.0)
    return with_noise(response, rows, np.full(len(rows), derivative), noise**2 * typical)


def _named_apart(structure: Structure, channels: Sequence[Channel]) -> tuple[Channel, ...]:
    names, found = {item.name.lower() for item in (*structure.channels, *structure.loads, *structure.virtual)}, []
    for channel in channels:
        options = (channel.name + f"_{number}" * (number > 1) for number in range(1, len(names) + 2))
        found.append(replace(channel, name=next(name for name in options if name.lower() not in names)))
        names.add(found[-1].name.lower())
    return tuple(found)


def place_channels(
    structure: Structure, count: int, kinds: Sequence[str], access: Access, band: Sequence[float] | None, noise: float
) -> Layout:
    if not (isinstance(count, int | np.integer) and 1 <= count <= MAX_COUNT):
        raise InputError(f"A count of {count} is out of range. Ask for 1 to {MAX_COUNT} sensors at a time.")
    for kind in (kind for kind in kinds or [""] if kind not in KINDS):
        raise InputError(f"Unknown kind of sensor '{kind}'. {choices_hint(kind, KINDS)}")
    access.check(structure)
    response, limits = _response(structure, band, noise)
    readings, origins = [], []
    for kind in dict.fromkeys(kinds):
        own, derivative = candidates_of(response, kind, access), DERIVATIVE.get(kind, 0)
        kept = representatives(own.rows, response.covariance(derivative), MAX_CANDIDATES)
        readings.append(_alike(response, own.rows[:, None], derivative, noise).chosen(kept))
        origins += [(own.channel, index) for index in kept.tolist()]
    if len(origins) < count:
        fibres = " A beam takes a gauge only at a fibre that a strain on its section names." * ("strain" in kinds)
        raise InputError(
            f"{structure.source}: the free places for such a sensor number {len(origins)}, but you asked for {count}. "
            f"Ask for fewer, or allow more kinds or places.{fibres}"
        )
    places, design = PlaceReadings(*map(np.concatenate, zip(*readings))), Design(response, noise)
    chosen = design.choose(places, count)
    added = _named_apart(structure, [channel(index) for channel, index in map(origins.__getitem__, chosen)])
    errors = tuple(design.error(places.chosen(chosen[:number])) for number in range(count + 1))
    return Layout(replace(structure, channels=structure.channels + added), added, errors, limits)


def place_nodes(structure: Structure, count: int, band: Sequence[float] | None, noise: float) -> np.ndarray:
    """The free nodes at which to measure the acceleration along every axis."""
    response, nodes = _response(structure, band, noise)[0], len(structure.free_nodes)
    rows = response.of_motion(response.reduction.shapes, np.tile(np.eye(structure.dim), (nodes, 1)), 2)
    rows = rows.reshape(nodes, structure.dim, -1)
    kept = representatives(rows.sum(axis=1), response.covariance(2), max(count, MAX_CANDIDATES))
    chosen = Design(response, noise).choose(_alike(response, rows, 2, noise).chosen(kept), count)
    return np.sort(structure.free_nodes[kept[chosen]])
