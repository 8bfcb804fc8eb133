"""Test the model against a record, and choose how far to let the record change it."""

import logging
import math
from dataclasses import replace
from typing import cast

import numpy as np

from piggo.core.errors import warn_of
from piggo.core.noise import NoiseSettings, is_held, retuned
from piggo.core.options import FilterOptions
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import Structure, physics_digest
from piggo.dynamics.kinds import Law, adds_force, edge_laws, memory_size
from piggo.estimation.calibration import FIRST_YIELD_ERROR, Calibration, likeliest
from piggo.estimation.evidence import Evidence
from piggo.estimation.factory import chosen_method, find_levels, from_the_start, make_space, trial_filters
from piggo.estimation.faults import likely_faults
from piggo.estimation.passes import state_spread
from piggo.estimation.trials import FAIR, PLAUSIBLE, Held, Trial, following, hold, tried
from piggo.estimation.under_loads import FITS, hold_on_spectra, takes_spectra
from piggo.spaces.blocks.set_error import sees_set
from piggo.spaces.modal.space import ModalSpace
from piggo.spaces.state_space import StateSpace

WHITE = 0.15  # the most of its innovations that a sound model leaves foreseeable
NEGLIGIBLE = 0.005  # an error at left-out sensors; with no noise to hide it, even one so small has a pattern
CLEARLY = 0.3  # a filter that fails these tests is still used if its error there is this share of the held one's
SOUND_ERROR = 0.05  # its largest model error
NEAR = 1.5  # the most that it moves the parameters, as an RMS over their stated standard deviations
SOUND_COVERAGE = 0.88  # the least of the left-out readings that its bands hold
SOUND_EXCESS = 0.8  # the most `LeftOut.excess`, as a median: among many sensors, chance gives one a large one
WANTED_COVERAGE = 0.95  # bands that hold fewer are widened
WIDEST_SCALE = 10.0
SOUND_YIELD_ERROR = 0.05  # with more, the law is of the wrong form, and updated parameters grow too sure
UNSEEN_YIELD_ERROR = 2.0  # such a law errs slowly too, which left-out accelerometers hardly show: bands widen with it
RESTARTS, RESTART_DOUBT = 3, 0.4  # the second is of the stated uncertainty
RESTART_GAIN = 0.05  # nats a sample that a restart must gain, since it counts the same data twice
KINKED = 1.15  # on the bands of a filter that updates its parameters through the sliders' kinks, and grows too sure
LAW_PROOF = 0.8  # under unknown loads, which can imitate it, a law must cut the error at left-out sensors to this share
LAW_LEFT_OUT = "The learned law was left out: the sensors predict one another better without it."
WARM_BLOCKS = "mass", "damping", "modal mass", "modal damping"

log = logging.getLogger(__name__)


def is_near(moves: np.ndarray) -> bool:
    return not len(moves) or (np.sqrt(np.mean(moves**2)) <= NEAR and np.abs(moves).max() <= PLAUSIBLE + 1.5)


def why_not_sound(trial: Trial) -> str:
    """Empty if the model explains the record."""
    point = trial.point
    foreseeable, moves = point.evidence.foreseeable(), np.abs(point.moves)
    if trial.diverged:
        return "it diverged"
    if foreseeable > WHITE and trial.error > NEGLIGIBLE:
        return f"{foreseeable:.0%} of its errors followed a pattern"
    if point.noise.model_error > SOUND_ERROR:
        return f"it missed {point.noise.model_error:.0%} of the member forces"
    if not is_near(moves):
        return f"a parameter ran {moves.max():.1f} standard deviations off"
    return ""


def _band_scale(trial: Trial, wanted: float) -> float:
    """Held parameters' doubt already stands for errors that follow the signal; an updating filter has no such term."""
    excess = trial.excess
    scale = min(math.sqrt(max(1.0, excess) if is_held(trial.point.noise) else 1 + excess), WIDEST_SCALE)
    while scale < WIDEST_SCALE and trial.coverage(scale) < wanted:
        scale *= 1.1
    scale *= KINKED if trial.space.has_sliders and not is_held(trial.point.noise) else 1.0
    return scale * math.hypot(1.0, UNSEEN_YIELD_ERROR * trial.point.noise.yield_error)


def _warm_start(calibration: Calibration) -> dict[str, dict]:
    """Masses and damping start where calibration left them. Learning them anew would spoil the first seconds."""
    estimator = calibration.evidence.estimator
    layout, std = estimator.space.layout, state_spread(estimator)
    states = [state for name in WARM_BLOCKS if name in layout for state in np.r_[layout[name]].tolist()]
    names = [layout.parameter_names()[state - layout.first_parameter] for state in states]
    return {
        "parameters": dict(zip(names, estimator.mean[states].tolist())),
        "doubt": {name: [spread] for name, spread in zip(names, std[states].tolist())},
    }


def _updating(space: StateSpace, calibration: Calibration) -> tuple[Trial, NoiseSettings]:
    """The filter that updates the parameters as it runs, and its settings.

    With memory, a slip that it misses while its parameters are still wrong stays in the state. So it goes over the
    stretch again, from where they ended.
    """
    point = following(calibration)
    if not memory_size(space.law) or point.evidence.log_likelihood == -math.inf:
        return tried(space, point, calibration.part), retuned(point.noise, **_warm_start(calibration))
    first, start = space.layout.first_parameter, point.evidence.estimator.start
    names, std = space.layout.parameter_names(), start.padded_std()[first:]
    noise, evidence = point.noise, point.evidence
    doubt = {name: [RESTART_DOUBT * spread] for name, spread in zip(names, std.tolist()) if spread}
    for _ in range(RESTARTS):
        ended = dict(zip(names, evidence.estimator.mean[first:].tolist()))
        again = retuned(noise, parameters={name: ended[name] for name in doubt}, doubt=doubt)
        found = Evidence.of(trial_filters(space)(again), calibration.part)
        if not found.log_likelihood > evidence.log_likelihood + RESTART_GAIN * len(calibration.part.time):
            break
        noise, evidence = again, found
    if evidence is not point.evidence:
        noise, evidence = likeliest(trial_filters(space), space.structure, calibration.part, noise, has_law=True)
    point = following(calibration._replace(noise=noise, evidence=evidence), start)
    return tried(space, point, calibration.part), noise


def _without_law(space: StateSpace) -> StateSpace:
    return make_space(space.structure, None, replace(space.options, gates=False), space.step)


def _law_acts(space: StateSpace) -> bool:
    return adds_force(space.law) and bool((edge_laws(space.law, space.structure) >= 0).any())


def _hold(space: StateSpace, calibration: Calibration) -> Held:
    """With the law, or without it."""
    spaces, options = [space, _without_law(space)] if _law_acts(space) else [space], []
    with task("Testing the model", len(spaces), "model") as advance:
        for candidate in spaces:
            options.append(hold(candidate, calibration))
            advance(1)
    return min(options, key=lambda option: option.best.error)


def _guard(space: StateSpace, calibration: Calibration) -> tuple[StateSpace, NoiseSettings]:
    chosen, noise = _updating(space, calibration)
    reason, lines, faults = why_not_sound(chosen), list[str](), list[str]()
    is_rough = noise.yield_error > SOUND_YIELD_ERROR
    if not reason and is_rough and chosen_method(space) != "reduced":
        reason = f"the law missed {noise.yield_error:.0%} of the members' strength as they yielded"
    if not reason and chosen.coverage() < SOUND_COVERAGE:
        reason = "its bands missed the sensors that were left out"
    if not reason and np.median([item.excess for item in chosen.left_out] or [0.0]) > SOUND_EXCESS:
        reason = "its errors at left-out sensors followed the signal"
    if reason and chosen_method(space) == "reduced":
        remedy = "Take the estimate as rough. Raise the rank, or use the extended filter if the size allows."
        faults = [f"the reduced filter does not explain the record: {reason}. {remedy}"]
    elif reason and chosen.error > min(CLEARLY * (held := _hold(space, calibration)).best.error, FAIR):
        chosen, noise, faults = held.best, held.best.point.noise, likely_faults(calibration, held)
        lines = [f"They were held because, when a filter updated them, {reason}. Their doubt is in the bands."]
        lines += [LAW_LEFT_OUT] * (chosen.space.law is not space.law)
        if space.structure.can_move.any() and not (memory_size(chosen.space.law) or sees_set(space.structure)):
            lines.append("If members yielded, the bands miss their permanent set: `piggo fit` can learn that here.")
    noise = _settled(space, chosen, noise, WANTED_COVERAGE if reason else SOUND_COVERAGE)
    return chosen.space, retuned(noise, lines=lines, warnings=faults)


def _settled(space: StateSpace, chosen: Trial, noise: NoiseSettings, coverage: float) -> NoiseSettings:
    return retuned(
        noise,
        structure=physics_digest(space.structure),
        uses_law=chosen.space.law is space.law,
        band_scale=_band_scale(chosen, coverage),
        left_out={item.channel.name: item.nmse for item in chosen.left_out},
    )


def _guard_under_loads(space: StateSpace, record: Record) -> tuple[StateSpace, NoiseSettings, Calibration]:
    lawless = space if space.law is None else _without_law(space)
    calibration, held, misfit, cautions = hold_on_spectra(cast(ModalSpace, lawless), record)
    lines = ["They and the loads were tested against the record's spectra. Their doubt is in the bands."]
    if _law_acts(space):
        guess = replace(calibration.guess, yield_error=FIRST_YIELD_ERROR * space.has_sliders)
        with_law = hold(space, calibration._replace(guess=guess))
        if with_law.best.error < LAW_PROOF * held.best.error:
            held, lines = with_law, ["They were held because the loads are unknown. Their doubt is in the bands."]
        lines += [LAW_LEFT_OUT] * (held is not with_law)
    is_suspect = misfit > FITS or held.furthest.largest_move > PLAUSIBLE
    faults = likely_faults(calibration, held, search=is_suspect) + cautions
    if all(channel.kind in ("acceleration", "velocity") for channel in space.structure.sensors):
        lines.append(
            "No channel sees a steady or slow load, so displacements, strains and forces lack that part, and so do "
            "their bands. A strain or displacement channel would show it."
        )
    noise = _settled(space, held.best, held.best.point.noise, WANTED_COVERAGE)
    return held.best.space, retuned(noise, lines=lines, warnings=faults), calibration


def space_for(
    structure: Structure, law: Law, options: FilterOptions, noise: NoiseSettings
) -> tuple[StateSpace, NoiseSettings]:
    """For settings that were found earlier. Those with no tuning get the filter that they were found for."""
    tuning, options = noise.tuning, replace(options, modes=noise.modes if options.modes is None else options.modes)
    if tuning is None or not options.guard:
        return make_space(structure, law, replace(options, guard=False), noise.step), replace(noise, tuning=None)
    if tuning.parameters and tuning.structure != physics_digest(structure):
        message = "the noise settings hold parameters of another structure, which are not used. Calibrate again."
        warn_of(structure.source, [message])
        noise = retuned(noise, parameters={}, doubt={})
    if not tuning.uses_law:
        law, options = None, replace(options, gates=False)
    return make_space(structure, law, options, noise.step), noise


def find_noise(space: StateSpace, record: Record) -> tuple[StateSpace, NoiseSettings]:
    """The settings for a record, and the space that they are for: it lacks the law, if that does harm."""
    if takes_spectra(space, record):
        space, noise, calibration = _guard_under_loads(space, record)
    else:
        calibration = find_levels(space, record)
        space, noise = _guard(space, calibration) if space.options.guard else (space, calibration.noise)
    method = chosen_method(space) + f" on {space.modes} modes" * bool(space.modes)
    log.info("Filter: %s, %d states; model error %.3g.", method, space.layout.size, noise.model_error)
    return space, from_the_start(space, noise, calibration, record)
