"""A grade for each kind of quantity, from the error that the estimate expects of itself away from the sensors.

Its intervals have been tested on held-out sensors by then. So a sensor that nothing else could predict, such as the one
gauge that sees a slow load, counts against the model only if it is missed by more than its interval says. But no kind
is graded better than the best predicted of its own sensors. What is too slow for any sensor is not in that error, and
is a reservation instead.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from piggo.core.constants import GOOD_NMSE, USABLE_NMSE
from piggo.core.errors import DivergenceError
from piggo.core.estimate import GOOD, POOR, USABLE, virtual_outputs
from piggo.core.record import Record
from piggo.core.screening import CLIPPED
from piggo.core.wording import significant
from piggo.filters.passes import Part
from piggo.inference.calibrate.levels import calibration_part
from piggo.inference.calibrate.periodogram import MIN_SAMPLES
from piggo.inference.calibrate.reuse import started_on
from piggo.inference.ensemble import Ensemble, has_slips
from piggo.inference.held_out import sensor_groups
from piggo.model.state.blocks.yielding import sees_set

MAX_PLACES = 24  # of each kind, that stand for all
MOTIONS = "displacement", "velocity", "acceleration"
DRIFT = "drift"  # graded with displacement


def _places(ensemble: Ensemble) -> dict[str, np.ndarray]:
    """Some outputs of each kind: translations with no sensor, drifts, and any forces and strains asked for."""
    structure = ensemble.structure
    moves = ~structure.held[structure.free_nodes] & (np.arange(len(structure.directions)) < structure.dim)
    moves = moves if moves.any() else ~structure.held[structure.free_nodes]
    unmeasured = moves & ~structure.has_sensor[:, None]
    dofs = np.flatnonzero(unmeasured if unmeasured.any() else moves)
    places = {kind: index * structure.n_dofs + dofs for index, kind in enumerate(MOTIONS)}
    places["member_force"] = 3 * structure.n_dofs + np.arange(0 if structure.linear else len(structure.edges))
    places[DRIFT] = np.arange(ensemble.first_drift, ensemble.first_extension)
    for kind in ("member_force", "strain"):
        asked = virtual_outputs(structure)[[channel.kind == kind for channel in structure.virtual]]
        places[kind] = asked if len(asked) else places.get(kind, asked)
    random = np.random.default_rng(0)  # evenly spaced ones could all lie along one axis
    return {kind: random.permutation(outputs)[:MAX_PLACES] for kind, outputs in places.items() if len(outputs)}


def grade_of(nmse: float) -> str:
    return GOOD if nmse < GOOD_NMSE else USABLE if nmse < USABLE_NMSE else POOR


def _reservation(ensemble: Ensemble, record: Record, kind: str) -> str:
    """Why a small expected error is not to be taken at its word; empty if it is."""
    structure = ensemble.structure
    tuning = ensemble.noise.tuning
    if kind not in MOTIONS[1:] and structure.misses_slow_loads:
        return "no channel sees a steady or slow load"
    if kind == MOTIONS[0] and any(motion.kind == "ground_acceleration" for motion in structure.support_motions):
        return "no channel sees the supports' slow motion"
    if kind == MOTIONS[0] and has_slips(ensemble.models[0]) and not sees_set(structure):
        return "no channel sees a permanent drift"
    if not (tuning and tuning.left_out):
        return "no sensor could be held out to test that"
    if clipped := next((fault for fault in record.faults if fault.kind == CLIPPED), None):
        return f"channel '{clipped.channel}' lost its peaks"
    if structure.loads and len(record.time) < MIN_SAMPLES:
        return "the record is too short to show the unknown loads' spectra"
    return ""


def _held_out_error(ensemble: Ensemble, kind: str) -> float:
    """The NMSE, beyond its noise, at the sensor of this kind that the others predict best. It is zero unless the kind
    is read at two places, since the only one may see what no other can."""
    left_out = ensemble.noise.tuning.left_out if ensemble.noise.tuning else {}
    levels = ensemble.noise.channels
    places = [
        [c.name for c in group if c.kind == kind and c.name in left_out] for group in sensor_groups(ensemble.structure)
    ]
    if sum(map(bool, places)) < 2:
        return 0.0
    return min(
        left_out[name] - (levels[name].std / (levels[name].rms or math.inf)) ** 2 for own in places for name in own
    )


def _grade(nmse: float, of: str, reservation: str, held_out: float) -> list[str]:
    grade = grade_of(nmse)
    reason = f"the error is expected to be {significant(100 * math.sqrt(nmse), 2)} % of the {of}"
    if held_out > nmse and grade_of(held_out) != grade:
        missed = significant(100 * math.sqrt(held_out), 2)
        return [grade_of(held_out), f"{reason}, but each such sensor was missed by {missed} % or more when held out"]
    return [USABLE, f"{reason}, but {reservation}"] if grade == GOOD and reservation else [grade, reason]


def _parts(ensemble: Ensemble, tested: Record, outputs: np.ndarray, smooth: bool) -> Iterator[Part]:
    mixture = started_on(ensemble, tested).mixture(outputs, studied=tested if smooth else None)
    return mixture.smoothed(tested) if smooth else mixture.filtered(tested)


def grades(
    ensemble: Ensemble, record: Record, smooth: bool = False, written: Part | None = None
) -> dict[str, list[str]]:
    """Return each kind's grade and its reason, for the smoothed estimate or the filtered one.

    If that is `written` already, with every output, a short record need not be run again.
    """
    places = _places(ensemble)
    tested = calibration_part(ensemble.structure, record, ensemble.spaces)
    outputs = np.concatenate(list(places.values()))
    power, variance = np.zeros((2, len(outputs)))
    unseen = ensemble.unseen_variance(outputs)
    parts: Iterable[Part]
    try:
        if written and tested is record:
            parts = [written._replace(mean=written.mean[:, outputs], std=written.std[:, outputs])]
        else:
            parts = _parts(ensemble, tested, outputs, smooth)
        for part in parts:
            settled = np.arange(part.start, part.samples.stop) >= len(tested.time) // 10
            power += np.sum(part.mean[settled] ** 2, axis=0)
            variance += np.sum(np.maximum(part.std[settled] ** 2 - unseen, 0.0), axis=0)
    except DivergenceError:
        return {kind: [POOR, "the filter diverged"] for kind in places if kind != DRIFT}
    expected = {}
    for kind, own in places.items():
        signal, error = (float(sums[np.isin(outputs, own)].sum()) for sums in (power, variance))
        expected[kind] = error / (signal + error or 1.0), "storeys' drifts" if kind == DRIFT else "signal"
    if (drift := expected.pop(DRIFT, None)) and grade_of(drift[0]) != grade_of(expected[MOTIONS[0]][0]):
        expected[MOTIONS[0]] = max(drift, expected[MOTIONS[0]])
    return {
        kind: _grade(*own, _reservation(ensemble, record, kind), _held_out_error(ensemble, kind))
        for kind, own in expected.items()
    }
