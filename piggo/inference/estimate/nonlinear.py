"""The members that went nonlinear, from the slips that the filters have seen, or from what a law did."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from piggo.core.constants import NAMED_DEPARTURE, NAMED_PROBABILITY
from piggo.core.estimate import Nonlinearity
from piggo.filters.members import ExtendedMember
from piggo.filters.mixture import Mixture
from piggo.filters.slip_member import LinearSlipMember
from piggo.inference.calibrate.slipping import Slipping
from piggo.inference.ensemble import Ensemble
from piggo.inference.estimate.ledger import FIRST_TIME, Ledger
from piggo.inference.estimate.parameters import parameters_of, stiffness_at_rest

Departure = tuple[int, float, float, float]  # the edge, how far, and the mean and the variance of when


def _of_slips(model: Slipping, member: LinearSlipMember) -> Iterator[Departure]:
    for edge, (linear, slip, total, moment, square) in zip(model.model.slipping, member.departures.T):
        if linear * total > 0:
            yield edge, slip / linear, member.filter.clock[0] + moment / total, square / total - (moment / total) ** 2


def _of_law(member: ExtendedMember, ledger: Ledger) -> Iterator[Departure]:
    space = member.space
    departures = ledger.departures(stiffness_at_rest(space, parameters_of(member.filter)))
    may_depart = (space.law.law_of_edges(space.structure) >= 0) | bool(len(space.kicked))
    for edge in np.flatnonzero(may_depart).tolist():
        departure, middle, variance = departures[:, edge]
        yield edge, departure, middle, variance


def nonlinear_members(ensemble: Ensemble, mixture: Mixture, ledger: Ledger | None) -> dict[str, Nonlinearity]:
    """Return the members that went nonlinear, by edge, the surest and the furthest from linear first.

    Its time is the even span with those two moments.
    """
    seen = defaultdict[str, list[tuple[float, ...]]](list)
    for model, member, weight in zip(ensemble.models, mixture.members, mixture.weights / mixture.weights.sum()):
        departures: Iterable[Departure] = ()
        if weight and isinstance(model, Slipping) and isinstance(member, LinearSlipMember):
            departures = _of_slips(model, member)
            first = member.filter.clock[0]
        elif weight and ledger and isinstance(member, ExtendedMember) and member.space.law.adds_force:
            departures = _of_law(member, ledger)
            first = ledger.entries[FIRST_TIME, 0]
        for edge, departure, middle, variance in departures:
            if departure > NAMED_DEPARTURE:
                half = math.sqrt(3 * max(variance, 0.0))
                span = max(middle - half, first), min(middle + half, member.time)
                seen[ensemble.structure.edge_names[edge]].append((weight, *span, departure))
    found = {}
    for name, rows in seen.items():
        weights = np.array(rows)[:, 0]
        described = np.array(rows)[:, 1:]
        if weights.sum() > NAMED_PROBABILITY[0]:
            found[name] = Nonlinearity(min(float(weights.sum()), 1.0), *np.average(described, 0, weights).tolist())
    return dict(sorted(found.items(), key=lambda item: -item[1].probability * item[1].departure))
