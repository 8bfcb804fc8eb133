"""The verdict: how far to trust an estimate, and what the record has shown about the model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from piggo.core.constants import MAX_INNOVATION_RMS, NAMED_PROBABILITY, YIELD_ERROR
from piggo.core.estimate import BROUGHT, CHANGED, GOOD, NOT_REFITTED, POOR, UNCHANGED, USABLE, Gaussian, Verdict
from piggo.core.noise import NoiseSettings, Tuning, retuned
from piggo.core.record import Fault, Record
from piggo.core.structure import Structure, edge_units
from piggo.core.wording import in_words, quantity, significant
from piggo.filters.passes import Part
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.candidates import (
    AS_GIVEN,
    BESIDE_LAW,
    FIXED,
    FOR_GOOD,
    RIVAL,
    RIVAL_BESIDE_LAW,
    TRACKING,
    WITHOUT_LAW,
)
from piggo.inference.diagnose.changes import change_lines, updates
from piggo.inference.diagnose.faults import likely_fault, understated_uncertainty
from piggo.inference.diagnose.grades import grades
from piggo.inference.ensemble import ANYWHERE, Ensemble
from piggo.inference.factory import chosen_method, missing_groups
from piggo.model.laws.protocol import NO_LAW, Law
from piggo.model.linear.forms import SLIPPING
from piggo.model.linear.modes import lowest_modes
from piggo.model.state.blocks.yielding import sees_set

SAID_MODES, SAID_SENSORS, SAID_MEMBERS = 3, 4, 4
TRUST = {
    POOR: "Do not rely on this estimate's {}.",
    USABLE: "The {} can be used with care, and only with the intervals.",
    GOOD: "The {} can be trusted, within the intervals.",
}
MIN_JUDGED = 100  # samples of a channel, before its innovations are judged
CANDIDATES = {
    TRACKING: "the model whose parameters are updated as the filter runs",
    FIXED: "the model with fixed parameters",
    WITHOUT_LAW: "that model without the learned law",
    AS_GIVEN: "the stated model, under random forces",
    SLIPPING: "a model whose members may slip",
    RIVAL: "one in which other members slip",
    BESIDE_LAW: "the model whose members may also slip, beside the law",
    RIVAL_BESIDE_LAW: "one in which other members slip beside it",
    ANYWHERE: "a model in which any member may slip",
    FOR_GOOD: "one in which the slips last",
}


def _candidate_lines(ensemble: Ensemble, is_saved: bool) -> list[str]:
    favours = "The noise settings favour" if is_saved else "The record favours"
    described = [
        (
            candidate.weight,
            CANDIDATES.get(candidate.name) or f"a linear model of {model.model.form.summary(model.fit.values)}",
        )
        if isinstance(model, Realisation)
        else (candidate.weight, CANDIDATES[candidate.name])
        for candidate, model in zip(ensemble.noise.candidates, ensemble.models)
    ]
    if len(described) < 2:
        return [f"{favours} {words}." for _, words in described]
    others = "; ".join(f"{words} ({weight:.0%})" for weight, words in described[1:])
    return [
        f"{favours} {described[0][1]} ({described[0][0]:.0%} of the weight).",
        f"The estimate also averages in {others}.",
    ]


def _lines(ensemble: Ensemble, law: Law, tuning: Tuning, is_saved: bool) -> list[str]:
    structure = ensemble.structure
    lines = _candidate_lines(ensemble, is_saved)
    if law.adds_force and not tuning.uses_law:
        lines.append("The learned law was not used, because the sensors predict one another better without it.")
    if structure.misses_slow_loads:
        is_guessed = any(isinstance(model, Realisation) for model in ensemble.models)
        intervals = "Their intervals take it to be nearly as large as the rest" if is_guessed else "So do the intervals"
        lines.append(
            f"No channel sees a steady or slow load, so displacements, strains and forces lack that part. {intervals}. "
            "A strain or displacement channel would show it."
        )
    elif structure.has_ambient_load and not structure.placed_loads:
        lines.append(
            "What is slower than the first mode depends on where the loads act, which an ambient load leaves open. "
            "Listing the main loads by their nodes as well would narrow it."
        )
    return lines


def diagnosed(
    ensemble: Ensemble,
    law: Law,
    record: Record,
    is_saved: bool = False,
    smooth: bool = False,
    written: Part | None = None,
) -> NoiseSettings:
    """Return the settings, with the grades, remarks and warnings that their verdict on this record will give."""
    noise = ensemble.noise
    if noise.tuning is None:
        return noise
    found = grades(ensemble, record, smooth, written)
    warnings = [fault] if (fault := likely_fault(ensemble, law, record)) else []
    if any(chosen_method(space) == "reduced" for space in ensemble.spaces) and noise.tuning.band_scale > 2:
        warnings.append(
            "the reduced filter does not explain the record. Take the estimate as rough. Raise the rank, or use the "
            "extended filter if the size allows."
        )
    if warnings:
        found = {kind: [POOR, "a sensor or the structure file seems to have a fault"] for kind in found}
    elif poor := [kind for kind, (grade, _) in found.items() if grade == POOR]:
        reasons = "; ".join(f"{kind.replace('_', ' ')}, where {found[kind][1]}" for kind in poor)
        warnings.append(f"the estimate is poor for {reasons}. Add sensors, or check the structure file against them.")
    if not (fault or is_saved) and (caution := understated_uncertainty(ensemble)):
        warnings.append(caution)
    return retuned(noise, grades=found, lines=_lines(ensemble, law, noise.tuning, is_saved), warnings=warnings)


def _grade_lines(tuning: Tuning) -> list[str]:
    return [
        f"{kind.replace('_', ' ').capitalize()}: {grade}; {reason}." for kind, (grade, reason) in tuning.grades.items()
    ]


def _summary(tuning: Tuning) -> str:
    """How far to trust the estimate."""
    by_grade = dict[str, list[str]]()
    for kind, (grade, _) in tuning.grades.items():
        by_grade.setdefault(grade, []).append(kind.replace("_", " "))
    sentences = [words.format(in_words(by_grade[grade])) for grade, words in TRUST.items() if grade in by_grade]
    return " ".join(sentences) or "Too few samples have passed to grade this estimate."


def _parameter_line(structure: Structure, tuning: Tuning, found: dict[str, Any]) -> str:
    free = {change.quantity for change in updates(structure, found) if change.factor != 1}
    names = "stiffness", "mass", "damping"
    updated, kept = (in_words([name for name in names if (name in free) == wanted]) for wanted in (True, False))
    how = "fitted to a record before the filter ran" if tuning.held else "updated as the filter ran"
    sentences = [f"The {updated} {'were' if ' ' in updated else 'was'} {how}."] if updated else []
    if kept:
        sentences.append(f"The {kept} {'are' if ' ' in kept else 'is'} as the file states.")
    return " ".join(sentences)


def _held_out_line(tuning: Tuning) -> str:
    if not tuning.left_out:
        return "No sensor could be held out, so nothing has tested this estimate."
    worst = sorted(tuning.left_out.items(), key=lambda item: -item[1])
    listed = in_words([f"{significant(100 * math.sqrt(nmse), 2)} % at {name}" for name, nmse in worst[:SAID_SENSORS]])
    line = f"Held out in turn, sensors were predicted by the others with an RMS error of {listed}"
    line += ", and less at the rest." if len(worst) > SAID_SENSORS else "."
    return line + f" That widened the intervals {tuning.band_scale:.2g} times." * (round(tuning.band_scale, 1) > 1)


def _nonlinear_lines(structure: Structure, found: dict[str, Any]) -> list[str]:
    lines = []
    is_ambiguous = False
    members = list(found.get("nonlinear", {}).items())
    for name, (probability, start, end, departure) in members[:SAID_MEMBERS]:
        edge = structure.edge_names.index(name)
        is_sure = probability > NAMED_PROBABILITY[1]
        peak, residual = (
            drift and quantity(drift.mean[edge], edge_units(structure, edge)[0], 2 * drift.spread[edge])
            for drift in (found.get("peak_drift"), found["residual_drift"])
        )
        went = "went nonlinear" if is_sure else f"may have gone nonlinear (a chance of {probability:.0%})"
        drifts = (
            f"Its peak drift is {peak}, and its residual drift {residual}."
            if peak
            else f"Its residual drift is {residual}."
        )
        lines.append(
            f"Member {name} {went} from about {start:.1f} to {end:.1f} s: its force left the linear one by about "
            f"{departure:.0%}. {drifts}"
        )
        is_ambiguous |= not is_sure
    if others := [name for name, _ in members[SAID_MEMBERS:]]:
        lines.append(
            f"So did {len(others)} more, by less."
            if len(others) > SAID_MEMBERS
            else f"So did {in_words(others)}, by less."
        )
    if is_ambiguous:
        lines.append("The sensors cannot settle which members it was, so the estimate averages over that.")
    return lines


def _set_lines(structure: Structure, residual: Gaussian | None, yield_error: float) -> list[str]:
    if residual is None:
        return []
    edge = int(np.abs(residual.mean).argmax())
    size = quantity(residual.mean[edge], edge_units(structure, edge)[0], 2 * residual.spread[edge])
    unseen = " No channel sees it, so it rests on the law; a displacement or strain channel would narrow it."
    rough = f" The law misses {yield_error:.0%} of the members' strength as they yield, so take it as rough."
    notes = unseen * (not sees_set(structure)) + rough * (yield_error > YIELD_ERROR)
    return [f"The largest residual drift is {size}, in {structure.edge_names[edge]}.{notes}"]


def misfit_warnings(structure: Structure, tallies: np.ndarray) -> list[str]:
    """Return a warning if a channel's innovations are far too large. `tallies` are a member's, over some samples."""
    squares = np.maximum(tallies[1], 0.0)  # a filter that has revised its latest samples may have lowered the sum
    rms = np.sqrt(squares / np.maximum(tallies[0], 1)) * (tallies[0] >= MIN_JUDGED)
    if not len(rms) or rms.max() <= MAX_INNOVATION_RMS:
        return []
    return [
        f"channel '{structure.channels[rms.argmax()].name}' missed its predictions by {rms.max():.0f} times what the "
        "noise settings allow, so the intervals are too narrow. Check that sensor, and find the settings from this "
        "record, in which a member may have gone nonlinear."
    ]


def verdict_of(ensemble: Ensemble, found: dict[str, Any], misfits: list[str], is_saved: bool) -> Verdict | None:
    """`found` holds the estimate's other fields. `is_saved` says that the settings were not found on this record."""
    structure = ensemble.structure
    tuning = ensemble.noise.tuning
    law = next((s.law for s in ensemble.spaces), NO_LAW)
    if tuning is None:
        return None
    now, before = (
        ", ".join(f"{value:.3g}" for value in values[:SAID_MODES])
        for values in (found["frequencies"], lowest_modes(structure, SAID_MODES)[0] / math.tau)
    )
    is_sloped = not isinstance(ensemble.models[0], Realisation) and law.added_stiffness(structure).any()
    frequencies = "The lowest natural frequencies" + ", with the law's slope at rest," * bool(is_sloped)
    misfits = misfits if is_saved or not tuning.warnings else []  # calibration's own warning says more
    if misfits:
        tuning = replace(tuning, grades={kind: [POOR, "a channel misses its predictions"] for kind in tuning.grades})
    changes = change_lines(structure, found)
    if is_saved and tuning.held:
        changed = BROUGHT if changes else NOT_REFITTED
        frequencies += f" are {now} Hz in the noise settings, and this record has not updated them."
    else:
        changed = CHANGED if changes else UNCHANGED
        frequencies += f" are now {now} Hz."
    has_memory = any(space.moving > space.motion for space in ensemble.spaces)
    lines = (
        *(nonlinear := _nonlinear_lines(structure, found)),
        _summary(tuning),
        *_grade_lines(tuning),
        changed,
        *(f"  {change}" for change in changes),
        _parameter_line(structure, tuning, found),
        f"{frequencies} As stated they are {before} Hz.",
        *tuning.lines,
        *missing_groups(structure, law),
        *_set_lines(structure, found.get("residual_drift") if has_memory else None, ensemble.noise.yield_error),
        _held_out_line(tuning),
    )
    weights = {candidate.name: candidate.weight for candidate in ensemble.noise.candidates}
    return Verdict(
        tuning.held,
        lines,
        dict(tuning.left_out),
        (*tuning.warnings, *misfits),
        {kind: grade for kind, (grade, _) in tuning.grades.items()},
        weights or {(FIXED if tuning.uses_law else WITHOUT_LAW) if tuning.held else TRACKING: 1.0},
        _summary(tuning),
        tuple(changes),
        tuple(nonlinear),
    )


def with_readings(verdict: Verdict, faults: Sequence[Fault], missing: Mapping[str, int]) -> Verdict:
    """Return the verdict with the bad readings as warnings, and a line on the others that are `missing`, by channel."""
    counts = {name: count - sum(x.samples for x in faults if x.channel == name) for name, count in missing.items()}
    listed = [f"{count:,} of {name}" for name, count in counts.items() if count > 0]
    if len(listed) > SAID_SENSORS:
        listed[SAID_SENSORS:] = ["some of other channels"]
    lines = [f"Readings are missing or masked: {in_words(listed)}."] if listed else []
    return replace(verdict, lines=(*verdict.lines, *lines), warnings=(*map(str, faults), *verdict.warnings))
