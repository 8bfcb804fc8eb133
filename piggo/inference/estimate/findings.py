"""What the filters have found beside the histories: parameters, frequencies, and the members' peaks."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from piggo.core.constants import NAMED_DEPARTURE, NAMED_PROBABILITY
from piggo.core.estimate import Gaussian, Nonlinearity
from piggo.core.structure import Structure
from piggo.filters.filter import Filter
from piggo.filters.linear import variances
from piggo.filters.members import ExtendedMember, LinearMember
from piggo.filters.mixture import Mixture
from piggo.filters.passes import state_spread
from piggo.filters.slip_member import LinearSlipMember
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.calibrate.slipping import Slipping
from piggo.inference.ensemble import Ensemble
from piggo.inference.estimate.ledger import FIRST_TIME, Ledger
from piggo.inference.estimate.rest import residual_drift
from piggo.model.linear.modes import LISTED_MODES, lowest_modes
from piggo.model.state.modal.space import ModalSpace
from piggo.model.state.space import StateSpace


def parameters_of(estimator: Filter) -> dict[str, Any]:
    """Return the updated parameters as fields of an `Estimate`."""
    space = estimator.space
    std = state_spread(estimator)
    found = dict[str, Any]()
    for block in space.layout.blocks:
        if block.labels:
            own = space.layout[block.name]
            results = block.results(Gaussian(estimator.mean[own].copy(), std[own]))
            found |= results | {"factors": found.get("factors", {}) | results.get("factors", {})}
    return found


def stiffness_at_rest(space: StateSpace, found: dict[str, Any]) -> np.ndarray:
    """[edges]: a spline's slope counts."""
    structure = space.structure
    stiffness = found.get("stiffness", Gaussian(structure.stiffness)).mean
    gates = found["gates"].mean if "gates" in found else 1.0
    scale = stiffness if space.law.memory_size else structure.stiffness
    return np.maximum(stiffness + gates * scale * space.law.added_stiffness(structure), 1e-6 * structure.stiffness)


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


def _frequencies(structure: Structure, stiffness: np.ndarray, found: dict[str, Any]) -> np.ndarray:
    """Hz, for small motion."""
    mass = structure.mass.astype(float)
    if "mass" in found:
        mass[structure.free_nodes] = found["mass"].mean
    return lowest_modes(replace(structure, stiffness=stiffness, mass=mass), LISTED_MODES)[0] / math.tau


def _of_extended(estimator: Filter, ledger: Ledger | None) -> dict[str, Any]:
    space = estimator.space
    found = parameters_of(estimator)
    stiffness = stiffness_at_rest(space, found)
    if isinstance(space, ModalSpace):
        found["frequencies"] = space.frequencies(estimator.mean)[:LISTED_MODES] / math.tau
    else:
        found["frequencies"] = _frequencies(space.structure, stiffness, found)
    if ledger:
        found |= ledger.results(stiffness)
    return found


def _of_linear(linear: Realisation, member: LinearMember, ledger: Ledger | None) -> dict[str, Any]:
    model = linear.model
    structure = linear.model.structure
    state = member.filter.kalman
    factors = {}
    for label, log in linear.parameters.items():
        factor = math.exp(log)
        factors[label] = factor, factor * linear.fit.std.get(label, 0.0)

    def scaled(nominal: np.ndarray, labels: list[str]) -> Gaussian:
        return Gaussian(*(nominal * np.reshape([factors[label] for label in labels], (-1, 2)).T))

    def block(*names: str) -> dict[str, tuple[float, float]]:
        return {label: factor for label, factor in factors.items() if label.partition("/")[0] in names and factor[1]}

    frequencies = linear.frequencies[: min(LISTED_MODES, model.form.reduction.modes)]
    offsets = zip((linear.offsets @ state.mean).tolist(), np.sqrt(variances(linear.offsets, state.covariance)).tolist())
    parts = list(model.form.stiffness_terms)
    edges = [parts[part] for part in model.form.reduction.part_of_edge[: len(structure.edges)]]
    found: dict[str, Any] = {
        "stiffness": scaled(structure.stiffness, edges),
        "damping": {label.removeprefix("damping/"): factor for label, factor in block("damping").items()},
        "sensor_gains": {label.removeprefix("gain/"): factor for label, factor in block("gain").items()},
        "offsets": {channel.name: offset for channel, offset in zip(linear.biased, offsets) if offset[1]},
        "frequencies": frequencies / math.tau * ~model.form.is_free[: len(frequencies)],
    }
    if structure.linear:
        found["factors"] = block("part", "mass", "modal stiffness", "modal damping")
    elif structure.mass_uncertainty:
        masses = [terms[-1] for terms in model.form.mass_terms] or ["mass/all"] * len(structure.free_nodes)
        found["mass"] = scaled(structure.mass[structure.free_nodes], masses)
    found |= ledger.results(found["stiffness"].mean) if ledger else {}
    return {name: value for name, value in found.items() if name != "stiffness" or value.spread.any()}


def findings(ensemble: Ensemble, mixture: Mixture, ledger: Ledger | None = None) -> dict[str, Any]:
    """The fields of an `Estimate` that are not histories. The parameters are the heaviest candidate's."""
    index = int(mixture.weights.argmax())
    model = ensemble.models[index]
    member = mixture.members[index]
    channels = ensemble.structure.channels
    if isinstance(model, Realisation):
        found = _of_linear(model, cast(LinearMember, member), ledger)
    else:
        found = _of_extended(cast(ExtendedMember, member).filter, ledger)
    found["residual_drift"] = residual_drift(ensemble, mixture, found.get("peak_drift"))
    found["nonlinear"] = nonlinear_members(ensemble, mixture, ledger)
    spikes = {channel.name: int(count) for channel, count in zip(channels, member.tallies[2]) if count}
    return found | {"spikes": spikes, "log_likelihood": member.log_likelihood, "noise": ensemble.noise}
