"""What the filters have found beside the histories: parameters, frequencies, and the members' peaks."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.structure import Structure
from piggo.filters.filter import Filter
from piggo.filters.linear import variances
from piggo.filters.members import ExtendedMember, LinearMember
from piggo.filters.mixture import Mixture
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.ensemble import Ensemble
from piggo.inference.estimate.ledger import Ledger
from piggo.inference.estimate.nonlinear import nonlinear_members
from piggo.inference.estimate.parameters import parameters_of, stiffness_at_rest
from piggo.inference.estimate.rest import residual_drift
from piggo.model.linear.modes import LISTED_MODES, lowest_modes
from piggo.model.state.modal.space import ModalSpace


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

    frequencies = linear.frequencies[: min(LISTED_MODES, model.form.basis.modes)]
    offsets = zip((linear.offsets @ state.mean).tolist(), np.sqrt(variances(linear.offsets, state.covariance)).tolist())
    edges = [f"stiffness/{label}" for label in model.form.basis.part_of_edge[: len(structure.edges)]]
    found: dict[str, Any] = {
        "stiffness": scaled(structure.stiffness, edges),
        "damping": {label.removeprefix("damping/"): factor for label, factor in block("damping").items()},
        "sensor_gains": {label.removeprefix("gain/"): factor for label, factor in block("gain").items()},
        "offsets": {channel.name: offset for channel, offset in zip(linear.biased, offsets) if offset[1]},
        "frequencies": frequencies
        / math.tau
        * (model.form.basis.frequencies >= model.form.basis.first_frequency)[: len(frequencies)],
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
