"""A campaign's records as one history: in order, each stretch of time once, and with the cycles that span them."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from piggo.analysis.fatigue.counting import curve_of
from piggo.analysis.fatigue.cycles import added_by_joining, residue
from piggo.core.provenance import digest
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.io.campaign_file import Outcome

SLIGHT_OVERLAP = 0.005  # of a record: less is taken for a rounded start
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)\W?(\d\d)\W?(\d\d)(?:[T\W]{0,2}(\d\d)[h\W]?(\d\d)(?:[m\W]?(\d\d))?)?(?!\d)")
DAY = 86400.0  # s
LANDMARKS, LANDMARK_SAMPLES = 128, 16
_EPOCH = datetime(2000, 1, 1)

Spans = list[list[float]]  # each from and to, in seconds


@dataclass
class TimelineEntry:
    """One record's place in the history."""

    outcome: Outcome
    start: datetime | None
    skipped: Spans = field(default_factory=list)  # from its first sample: what earlier records hold
    counted_in: str = ""  # the name of such a record
    share: float = 1.0  # of its time, that no earlier record holds
    # By virtual channel: what joining it to those before adds, as an equivalent range over its time and as damage.
    carried_range: dict[str, float] = field(default_factory=dict)
    carried_damage: dict[str, float] = field(default_factory=dict)


def _start_of(outcome: Outcome) -> tuple[datetime | None, float]:
    """Return the start and how much later it may be, in seconds: from the file, or else from a date in its name."""
    if outcome.start:
        return datetime.fromisoformat(outcome.start), 0.0
    if found := _DATE.search(Path(outcome.name).name.replace("_", "-")):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups())
        with contextlib.suppress(ValueError):
            return datetime(year, month, day, hour, minute, second), 1.0 if found[6] else 60.0 if found[5] else DAY
    return None, 0.0


def with_landmarks(outcome: Outcome, record: Record) -> Outcome:
    """Return the outcome with what shows an overlap where no date does: the readings at the peak of each stretch.

    Noise makes those unique, and another record that holds the stretch has the same peak.
    """
    start, slack = _start_of(outcome)
    if start and slack < DAY:
        return outcome
    found, length = dict[str, list[float]](), -(-len(record.time) // LANDMARKS)
    for first in range(0, len(record.time), length):
        sizes = np.nansum([np.abs(signal[first : first + length]) for signal in record.values.values()], axis=0)
        peak = first + int(sizes.argmax())
        readings = np.array([signal[peak : peak + LANDMARK_SAMPLES] for signal in record.values.values()], float)
        if len(np.unique(readings)) >= LANDMARK_SAMPLES:
            found.setdefault(digest(readings)[:12], []).append(round(record.time[peak] - record.time[0], 6))
    return replace(outcome, landmarks={name: times[0] for name, times in found.items() if len(times) == 1})


def length_of(spans: Spans) -> float:
    return sum(stop - start for start, stop in spans)


def covers_of(outcome: Outcome) -> Spans:
    return outcome.covers or [[0.0, outcome.duration or 0.0]]


def _order(outcome: Outcome) -> tuple:
    """Of records that start together the longest comes first, and of copies the one with the shortest name."""
    start = _start_of(outcome)[0]
    natural = re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(Path(outcome.name).with_suffix("")))
    return start is None, start or _EPOCH, -length_of(covers_of(outcome)) if start else 0.0, natural, outcome.name


def _shared(own: Spans, others: Spans) -> Spans:
    """Return where these stretches overlap those."""
    overlaps = ([max(a, c), min(b, d)] for a, b in own for c, d in others)
    return [[round(start, 6), round(stop, 6)] for start, stop in overlaps if start < stop]


def _without(own: Spans, removed: Spans) -> Spans:
    for start, stop in removed:
        own = _shared(own, [[-np.inf, start], [stop, np.inf]])
    return own


def _by_landmarks(outcome: Outcome, holders: dict[str, Outcome]) -> Iterator[tuple[str, Spans]]:
    """Yield the earlier records that have one of its landmarks, each with what it covers on this one's clock."""
    shared = {holders[mark].name: mark for mark in outcome.landmarks if mark in holders}
    for name, mark in shared.items():
        shift = outcome.landmarks[mark] - holders[mark].landmarks[mark]
        yield name, (np.array(covers_of(holders[mark])) + shift).tolist()


def in_order(outcomes: Iterable[Outcome]) -> list[TimelineEntry]:
    """Return the records in order of time, each with what it must leave to those before it.

    Records with no date come last, in order of name.
    """
    entries, first_with, holders = list[TimelineEntry](), dict[str, str](), dict[str, Outcome]()
    taken: list[tuple[float, float, float, str]] = []  # stretches that may yet be overlapped, their slack and record
    for outcome in sorted(outcomes, key=_order):
        (start, slack), covers = _start_of(outcome), covers_of(outcome)
        entries.append(entry := TimelineEntry(outcome, start))
        if outcome.failure:
            continue
        if outcome.samples and outcome.samples in first_with:
            entry.skipped, entry.counted_in, entry.share = covers, first_with[outcome.samples], 0.0
            continue
        first_with[outcome.samples] = outcome.name

        origin, length = (start - _EPOCH).total_seconds() if start else math.inf, length_of(covers)
        taken = [stretch for stretch in taken if stretch[1] > origin]
        by_date = [
            (name, [[begins - origin, ends - origin]])
            for begins, ends, their_slack, name in taken
            if ends - origin > max(slack, their_slack)
        ]
        own = covers
        for name, theirs in (*by_date, *_by_landmarks(outcome, holders)):
            if length_of(shared := _shared(own, theirs)) > SLIGHT_OVERLAP * length:
                entry.skipped, entry.counted_in, own = entry.skipped + shared, name, _without(own, shared)
        entry.share = length_of(own) / length if length_of(own) > SLIGHT_OVERLAP * length else 0.0

        holders |= {mark: outcome for mark in outcome.landmarks if mark not in holders}
        if start and entry.share:
            taken += [(origin + begins, origin + ends, slack, outcome.name) for begins, ends in own]
    return entries


def counted(entries: Sequence[TimelineEntry]) -> Iterator[TimelineEntry]:
    return (entry for entry in entries if entry.share and not entry.outcome.failure)


def carry_residues(structure: Structure, entries: Sequence[TimelineEntry]) -> None:
    """Enter the cycles that span records. Counting the residues end to end equals counting the records end to end."""
    for channel in structure.virtual:
        curve, left = curve_of(structure, channel), np.zeros(0)
        for entry in counted(entries):
            own = np.array(entry.outcome.residues.get(channel.name, ()), float)
            if len(left) and len(own):
                added = added_by_joining(left, own)
                entry.carried_range[channel.name] = added.equivalent_range(curve.slope, entry.outcome.duration or 1.0)
                if curve.strength:
                    entry.carried_damage[channel.name] = max(added.damage(curve, curve.modulus or 1.0), 0.0)
            left = residue(np.r_[left, own]) if len(own) else left
