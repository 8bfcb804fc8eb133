"""From the poles of many model orders to modes: those that stay put as the order rises, and as the data change."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piggo.analysis.modes.pairing import mac
from piggo.analysis.modes.subspace import Poles

SAME_POLE = 0.03  # the distance within which two are one
SAME_SHAPE = 0.9  # MAC
MIN_SHARE = 0.5  # of the upper two thirds of the orders, at which a mode has a pole
DOMINANT_SHARE = 0.8  # of all the orders. Noise gets poles only once the modes have theirs
MAX_DAMPING_STD = 0.5  # relative, of a mode that is not dominant
REACH = 0.1  # the distance within which a pole is looked for when a block is left out


class Cluster(NamedTuple):
    frequency: tuple[float, float]  # Hz, and its standard deviation
    damping_ratio: tuple[float, float]
    shape: np.ndarray  # [channels], complex
    poles: np.ndarray  # indices


def _distances(first: Poles, second: Poles) -> np.ndarray:
    """[first, second]: in frequency, in damping, which is less sure, and in shape."""
    apart = (
        np.log(first.frequency[:, None] / second.frequency),
        (first.damping_ratio[:, None] - second.damping_ratio) / 2,
    )
    return np.hypot(*apart) + 0.3 * (1 - mac(first.shape, second.shape))


def _nearest_at_each_order(poles: Poles, distance: np.ndarray) -> np.ndarray:
    by_distance = np.argsort(distance)
    return by_distance[np.unique(poles.order[by_distance], return_index=True)[1]]


def _clusters(poles: Poles) -> list[np.ndarray]:
    """The tightest first. Each has at most one pole of an order, so that close modes stay apart."""
    orders = np.unique(poles.order[poles.order > poles.order.max(initial=0) / 3])
    distances, found = _distances(poles, poles), []
    while len(orders):
        nearest = np.column_stack([distances[:, poles.order == order].min(axis=1) for order in orders])
        reach = np.sort(nearest, axis=1)[:, math.ceil(MIN_SHARE * (len(orders) - 1))]
        if reach.min() > SAME_POLE:
            break
        centre = reach.argmin()
        members = _nearest_at_each_order(poles, distances[centre])
        found.append(members[distances[centre, members] <= SAME_POLE])
        distances[:, found[-1]] = distances[found[-1]] = distances[centre] = math.inf
    return found


def _centre(poles: Poles) -> np.ndarray:
    return np.median([poles.frequency, poles.damping_ratio], axis=1)


def _summary(poles: Poles, members: np.ndarray, replicates: Sequence[Poles]) -> Cluster:
    """Its variance is the jackknife's, plus that between the orders."""
    own = poles.chosen(members)
    typical = own.chosen(np.array([_distances(own, own).sum(axis=1).argmin()]))
    centres = []
    for other in replicates:
        distance = _distances(typical, other)[0]
        nearest = _nearest_at_each_order(other, distance)
        nearest = nearest[np.isin(other.order[nearest], own.order) & (distance[nearest] < REACH)]
        centres.append(_centre(other.chosen(nearest)) if len(nearest) else _centre(own) * (1 + REACH, 0.0))
    spread = 1.48 * np.median(np.abs([own.frequency, own.damping_ratio] - _centre(own)[:, None]), axis=1)
    std = np.sqrt((len(centres) - 1) * np.var(centres, axis=0) + spread**2)
    frequency, ratio = zip(_centre(own).tolist(), std.tolist())
    return Cluster(frequency, ratio, typical.shape[0], members)


def _is_echo(mode: Cluster, others: Sequence[Cluster]) -> bool:
    """Whether it only trims the peak of a mode that has more poles: it lies within that peak, and has its shape."""
    return any(
        len(other.poles) > len(mode.poles)
        and abs(math.log(mode.frequency[0] / other.frequency[0])) < 2 * (mode.damping_ratio[0] + other.damping_ratio[0])
        and mac(mode.shape[None], other.shape[None]).item() > SAME_SHAPE
        for other in others
    )


def stable_modes(poles: Poles, replicates: Sequence[Poles]) -> list[Cluster]:
    """`replicates` are the poles without each block of the record."""
    found = (_summary(poles, members, replicates) for members in _clusters(poles))
    dominant = DOMINANT_SHARE * poles.order.max(initial=0) / 2
    kept = [x for x in found if len(x.poles) >= dominant or x.damping_ratio[1] < MAX_DAMPING_STD * x.damping_ratio[0]]
    return [mode for mode in kept if not _is_echo(mode, kept)]
