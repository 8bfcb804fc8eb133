"""The members that went nonlinear, from the slips that the filters have seen."""

import math
from collections import defaultdict

import numpy as np

from piggo.calibration.constants import NAMED_DEPARTURE, NAMED_PROBABILITY
from piggo.calibration.ensemble import Ensemble
from piggo.calibration.slipping import Slipping
from piggo.core.estimate import Nonlinearity
from piggo.filters.mixture import Mixture
from piggo.filters.slip_member import SlipMember


def nonlinear_members(ensemble: Ensemble, mixture: Mixture) -> dict[str, Nonlinearity]:
    """By edge, the surest and the furthest from linear first. Its time is the even span with its bursts' moments."""
    seen = defaultdict[str, list[tuple[float, ...]]](list)
    for model, member, weight in zip(ensemble.models, mixture.members, mixture.weights / mixture.weights.sum()):
        if weight and isinstance(model, Slipping) and isinstance(member, SlipMember):
            first, last = member.filter.clock
            for edge, (linear, slip, total, moment, square) in zip(model.model.slipping, member.departures.T):
                if slip > NAMED_DEPARTURE * linear > 0:
                    middle = first + moment / total
                    half = math.sqrt(3 * max(square / total - (moment / total) ** 2, 0.0))
                    span = max(middle - half, first), min(middle + half, last)
                    seen[ensemble.structure.edge_names[edge]].append((weight, *span, slip / linear))
    found = {}
    for name, rows in seen.items():
        weights, described = np.array(rows)[:, 0], np.array(rows)[:, 1:]
        if weights.sum() > NAMED_PROBABILITY[0]:
            found[name] = Nonlinearity(min(float(weights.sum()), 1.0), *np.average(described, 0, weights).tolist())
    return dict(sorted(found.items(), key=lambda item: -item[1].probability * item[1].departure))
