"""What a filter has found beside the histories: parameters, frequencies, and a verdict."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import Tuning
from piggo.core.structure import Structure, edge_units
from piggo.core.verdict import Verdict
from piggo.dynamics.kinds import memory_size, stiffening
from piggo.dynamics.modes import lowest_modes
from piggo.estimation.factory import missing_groups
from piggo.estimation.ledger import Ledger
from piggo.estimation.passes import state_spread
from piggo.estimation.rest import residual_drift
from piggo.filters import loop, spikes
from piggo.filters.filter import Filter
from piggo.spaces.blocks.set_error import sees_set
from piggo.spaces.modal.space import ModalSpace
from piggo.spaces.state_space import StateSpace

LISTED_MODES, SAID_MODES = 10, 3
SAID_SENSORS = 4
SAID_SCALE = 1.16  # above what a law with sliders always gets
ROUGH = 0.25  # an NMSE at a left-out sensor
ROUGH_YIELDING = 0.1  # a yield error
MISFIT, LEAST_JUDGED = 3.0, 100  # an RMS of the innovations that means a changed set-up, over this many samples


def _stiffness_at_rest(space: StateSpace, found: dict[str, Any]) -> np.ndarray:
    """[edges]: a spline's slope counts."""
    structure = space.structure
    stiffness = found.get("stiffness", Gaussian(structure.stiffness)).mean
    gates = found["gates"].mean if "gates" in found else 1.0
    scale = stiffness if memory_size(space.law) else structure.stiffness
    return np.maximum(stiffness + gates * scale * stiffening(space.law, structure), 1e-6 * structure.stiffness)


def _frequencies(structure: Structure, stiffness: np.ndarray, found: dict[str, Any]) -> np.ndarray:
    """Hz, for small motion."""
    mass = structure.mass.astype(float)
    if "mass" in found:
        mass[structure.free_nodes] = found["mass"].mean
    return lowest_modes(replace(structure, stiffness=stiffness, mass=mass), LISTED_MODES)[0] / math.tau


def _parameter_line(structure: Structure, tuning: Tuning, found: dict[str, Any]) -> str:
    nominal = {"stiffness": structure.stiffness, "mass": structure.mass[structure.free_nodes]}
    factors = {name: found[name].mean[x > 0] / x[x > 0] for name, x in nominal.items() if name in found}
    for name, field in (("strength", "strength"), ("damping", "damping"), ("sensor gain", "sensor_gains")):
        factors[name] = np.array([factor for factor, _ in found.get(field, {}).values()])
    for label, (factor, _) in found.get("factors", {}).items():
        block = label.partition("/")[0]
        name = "stiffness" if block == "part" else block
        factors[name] = np.r_[factors.get(name, []), factor]
    changed = {name: values - 1 for name, values in factors.items() if (values != 1).any()}
    ranges = [
        f"{name} {x.min():+z.0%}" + f" to {x.max():+z.0%}" * bool(np.ptp(x) > 0.01) for name, x in changed.items()
    ]
    kept = ", ".join(name for name in ("stiffness", "mass", "damping") if name not in changed)
    how = "Updated beforehand, then held" if tuning.held else "Updated as the filter ran"
    return " ".join([f"{how}: {', '.join(ranges)}."] * bool(ranges) + [f"Held as given: {kept}."] * bool(kept))


def _left_out_line(tuning: Tuning) -> str:
    if not tuning.left_out:
        return "No sensor was left out, so nothing has tested this estimate."
    worst = sorted(tuning.left_out.items(), key=lambda item: -item[1])
    listed = ", ".join(f"{error:.2g} ({name})" for name, error in worst[:SAID_SENSORS])
    line = f"Left out in calibration, sensors were predicted with NMSE {listed}" + " or less" * (
        len(worst) > SAID_SENSORS
    )
    line += ": take this estimate as rough." if worst[0][1] > ROUGH else "."
    return line + f" The bands were widened {tuning.band_scale:.2g} times." * (tuning.band_scale >= SAID_SCALE)


def _set_lines(structure: Structure, residual: Gaussian | None, yield_error: float) -> list[str]:
    if residual is None:
        return []
    edge = int(np.abs(residual.mean).argmax())
    unit = "m" + edge_units(structure, edge)[0]
    size = f"{1e3 * residual.mean[edge]:.3g} ± {2e3 * residual.spread[edge]:.2g} {unit}"
    unseen = " No channel sees it, so it rests on the law; a displacement or strain channel would narrow it."
    rough = f" The law misses {yield_error:.0%} of the members' strength as they yield, so take it as rough."
    notes = unseen * (not sees_set(structure)) + rough * (yield_error > ROUGH_YIELDING)
    return [f"The largest residual drift is {size}, in {structure.edge_names[edge]}.{notes}"]


def _misfits(estimator: Filter) -> list[str]:
    """Settings from another record know nothing of a sensor that has failed since."""
    used, squares = estimator.tracker.tallies[[loop.USED, loop.SQUARES]]
    rms = np.sqrt(squares / np.maximum(used, 1)) * (used >= LEAST_JUDGED)
    if not len(rms) or rms.max() <= MISFIT:
        return []
    name = estimator.space.structure.channels[estimator.space.observed[rms.argmax()]].name
    return [
        f"channel '{name}' missed its predictions by {rms.max():.0f} times what the noise settings allow, so the bands "
        "are too narrow. Check that sensor, and find the settings from this record."
    ]


def _verdict(estimator: Filter, tuning: Tuning, found: dict[str, Any]) -> Verdict:
    structure = estimator.space.structure
    now, before = (
        ", ".join(f"{value:.3g}" for value in values[:SAID_MODES])
        for values in (found["frequencies"], lowest_modes(structure, SAID_MODES)[0] / math.tau)
    )
    with_law = ", with the law's slope at rest" * bool(stiffening(estimator.space.law, structure).any())
    frequencies = f"Natural frequencies{with_law}: {now} Hz; as given, {before} Hz."
    of_law = missing_groups(structure, estimator.space.law)
    of_law += _set_lines(structure, found.get("residual_drift"), estimator.noise.yield_error)
    lines = _parameter_line(structure, tuning, found), *tuning.lines, frequencies, *of_law, _left_out_line(tuning)
    return Verdict(tuning.held, lines, dict(tuning.left_out), tuple(tuning.warnings or _misfits(estimator)))


def findings(estimator: Filter, ledger: Ledger | None = None) -> dict[str, Any]:
    """The fields of an `Estimate` that are not histories, as the filter now has them."""
    space, rejected, std = estimator.space, estimator.tracker.spike_gate[spikes.COUNT], state_spread(estimator)
    channels = space.structure.channels
    found: dict[str, Any] = {
        "spikes": {channels[index].name: int(count) for index, count in zip(space.observed, rejected) if count},
        "log_likelihood": estimator.log_likelihood,
        "noise": estimator.noise,
    }
    for block in space.layout.blocks:
        if block.labels:
            own = space.layout[block.name]
            results = block.results(Gaussian(estimator.mean[own].copy(), std[own]))
            found |= results | {"factors": found.get("factors", {}) | results.get("factors", {})}
    stiffness = _stiffness_at_rest(space, found)
    if isinstance(space, ModalSpace):
        found["frequencies"] = space.frequencies(estimator.mean)[:LISTED_MODES] / math.tau
    else:
        found["frequencies"] = _frequencies(space.structure, stiffness, found)
    if ledger:
        found |= ledger.results(stiffness)
    if space.moving > space.motion:
        found["residual_drift"] = residual_drift(estimator, found.get("peak_drift"))
    if estimator.noise.tuning is not None:
        found["verdict"] = _verdict(estimator, estimator.noise.tuning, found)
    return found
