"""Whether to follow a structure by its nodes or by its modes, and by how many."""

import math
from collections.abc import Sequence

import numpy as np

from piggo.core.errors import InputError, NotApplicableError, warn_of
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.inference.calibrate.signals import Signal, band_edge, response_scale
from piggo.model.laws.protocol import NO_LAW, Law
from piggo.model.linear.modes import STABLE_PHASE, highest_frequency, lowest_modes
from piggo.model.linear.reduction import MOST_CORRECTED_EDGES, MOST_MODES, linearised

BEYOND_NYQUIST = 1.1  # a mode there may lie below it in the real structure
BEYOND_BAND = 2.0  # modes above this many times the response's highest frequency follow their loads statically
LEAST_ELASTIC = 3  # modes, where the sample rate allows
STIFF_SUBSTEPS = 200  # a truss that needs more is too stiff for its nodes to be followed
LARGE_STATES = 2000  # and one that has more is too large
SMALL_TURN = 0.01  # rad RMS, in the member that turns most


def why_not_modal(law: Law, options: FilterOptions) -> str:
    """Return why a modal space cannot serve. Empty if a modal space can serve."""
    if law.depends_on_turn:
        return "this law depends on how members turn, which a modal model leaves out. Fit a model to such a structure"
    if options.method in ("reduced", "open_loop"):
        return f"the {options.method} method cannot run a modal model. Use the ekf or the ukf filter"
    if options.solver != "verlet":
        return "modes have a step of their own. Leave the solver as it is"
    return ""


def _is_unwieldy(structure: Structure, law: Law, options: FilterOptions, step: float) -> bool:
    if options.engine == "torch" or not law.has_modal_kernel:
        return False
    if len(structure.edges) > MOST_CORRECTED_EDGES and (law.memory_size or options.gates):
        return False
    if options.method == "auto" and 2 * structure.n_dofs + len(structure.edges) > LARGE_STATES:
        return True
    return not options.substeps and highest_frequency(structure) * step / STABLE_PHASE > STIFF_SUBSTEPS


def _largest_turn(structure: Structure, signals: list[tuple]) -> float:
    """RMS, if the response were all in whichever mode turns a member most for the motion at the sensors."""
    swings = [speed / omega for speed, omega, _ in (response_scale(structure, *item) for item in signals)]
    shapes = lowest_modes(structure, LEAST_ELASTIC)[1]
    moves = np.zeros((len(structure.mass), structure.dim, shapes.shape[1]))
    moves[structure.free_nodes] = shapes.reshape(-1, *moves.shape[1:]) / np.sqrt(np.mean(shapes**2, axis=0))
    relative = moves[structure.edges[:, 1]] - moves[structure.edges[:, 0]]
    turns = np.linalg.norm(relative, axis=1) / structure.length[:, None]
    return float(turns.max() * max(swings, default=math.inf)) * (structure.dim > 1)


def _bands(signals: Sequence[Signal], step: float) -> tuple[float, float]:
    """rad/s: the highest frequency of the response, and of a mode that the sample rate could show."""
    return math.tau * max(map(band_edge, signals), default=math.inf), BEYOND_NYQUIST * math.pi / step


def modes_in_band(structure: Structure, record: Record) -> int:
    """Return the count of modes: those that the record shows."""
    signals = [Signal.of(record, channel) for channel in structure.sensors]
    return linearised(structure).pencil.count_below(min(_bands(signals, record.step)))


def count_modes(
    structure: Structure, law: Law | None, options: FilterOptions, step: float, records: Sequence[Record] = ()
) -> int:
    """Return how many modes to follow: zero for the nodal space.

    Without a record, all that the sample rate can show.
    """
    law = law or NO_LAW
    reason = why_not_modal(law, options)
    if reason and (structure.linear or options.modes):
        raise NotApplicableError(f"{structure.source} is reduced to its modes, and {reason}.")
    if options.modes and options.modes > MOST_MODES:
        raise InputError(f"{options.modes} modes were asked for, and the limit is {MOST_MODES}. Ask for fewer.")
    if options.modes:
        return options.modes
    if not structure.linear and (reason or options.modes == 0 or not _is_unwieldy(structure, law, options, step)):
        return 0
    signals = [(channel, Signal.of(record, channel)) for record in records for channel in structure.sensors]
    if not (structure.linear or _largest_turn(structure, signals) < SMALL_TURN):
        return 0
    pencil = linearised(structure).pencil
    band, visible = _bands([signal for _, signal in signals], step)
    count = pencil.count_below(min(visible, BEYOND_BAND * band))
    lowest = pencil.lowest(10).squares
    rigid = int(np.sum(lowest == 0))
    if not structure.linear and (rigid * (structure.dim > 1) or pencil.count_below(min(band, visible)) > MOST_MODES):
        return 0
    if count > MOST_MODES and (top := math.sqrt(pencil.lowest(MOST_MODES).squares[-1])) < min(band, visible):
        message = (
            f"only its lowest {MOST_MODES} modes are kept, up to {top / math.tau:.4g} Hz, but the record goes "
            "higher. Accelerations will be poor, and their intervals too narrow. Low-pass the record to that frequency."
        )
        warn_of(structure.source, [message])
    least = min(rigid + LEAST_ELASTIC, int(np.sum(lowest < visible**2)))
    return min(max(count, least, 1), MOST_MODES)
