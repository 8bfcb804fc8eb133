"""Readings that are not to be believed: dead, stuck, clipped, repeated or silent ones.

A record is screened as it enters. The first four show as a value that recurs exactly. A coarse converter also gives
that, so each test allows for the channel's own resolution.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from piggo.core.errors import InputError, warn_of
from piggo.core.noise import NoiseSettings
from piggo.core.record import Fault, Record, signal_of
from piggo.core.structure import Channel, Structure

BLOCK = 64  # samples
LAGS = range(1, 5)
VIBRATING = 0.5  # the autocorrelation, at one of those lags, above which a block holds a vibration
FAINT = 0.1  # of the weakest vibration of that kind, along the same axis


def _blocks(signal: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return [blocks] twice: the RMS about the mean, which is NaN if a reading is missing, and whether it vibrates."""
    blocks = signal[: len(signal) // length * length].reshape(-1, length)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    power = np.vecdot(blocks, blocks)
    products = [np.vecdot(blocks[:, lag:], blocks[:, :-lag]) for lag in LAGS]
    return np.sqrt(power / length), np.abs(products).max(axis=0) > VIBRATING * power


def silent_blocks(
    channels: Sequence[Channel], signals: Mapping[str, np.ndarray], kind: str = "acceleration", length: int = BLOCK
) -> dict[str, np.ndarray]:
    """Return [blocks], bool, for each sensor of a kind: where it holds only noise, far below the others' vibration.

    A sensor that has come loose reads only its own noise, while others of its kind vibrate. A gauge may follow a slow
    load with no vibration, so it is judged only over a whole record. A displacement sensor may be that quiet by right,
    as across a bearing that has not slipped, and is not judged.
    """
    found: dict[str, np.ndarray] = {}
    alike = [channel for channel in channels if channel.kind.endswith(kind)]
    for direction in {channel.direction for channel in alike}:
        peers = [channel for channel in alike if channel.direction == direction]
        rms, vibrates = map(np.array, zip(*(_blocks(signals[channel.name], length) for channel in peers)))
        weakest = np.where(vibrates, rms, np.inf).min(axis=0)
        is_silent = ~vibrates & (rms > 0) & (rms < FAINT * weakest) & np.isfinite(weakest)
        found |= {channel.name: own for channel, own in zip(peers, is_silent) if not channel.is_input}
    return found


DEAD, STUCK, CLIPPED, REPEATED, SILENT = "dead", "stuck", "clipped", "repeated", "silent"
UNUSED = "channel '{}' is not used, since it was dead when the noise settings were found. Find them again."
LEAST_SAMPLES = 16  # that say anything of a channel
NEIGHBOURS = 4  # to each side of a value, in time or in size
NEARBY_RUNS = 32  # to each side, that show how often a reading repeats by chance
STUCK_EVIDENCE = 20.0  # nats against a run of equal readings being chance
CLIPPED_SAMPLES, CLIPPED_EXCESS = 5, 3  # at one extreme, and as a multiple of those at any of the next values
FAR = 30.0  # times the range of all the other readings, at which an extreme is a logger's mark
ASTIR = 0.1  # of a channel's RMS: less than that is rest
SMOOTH = 1e-4  # of an input's range: with a smaller fourth difference it was computed, and not measured
SIZES = 1e-30, 1e30  # between which a channel's peak must lie
LEVELS = 200_000  # that stand for all in finding the resolution


def _resolution(levels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Return the least step between the values that the channel takes, near each of these."""
    distinct = np.unique(np.r_[levels[:: 1 + len(levels) // LEVELS], near])
    steps = np.pad(np.diff(distinct), NEIGHBOURS, constant_values=np.inf)
    return np.lib.stride_tricks.sliding_window_view(steps, 2 * NEIGHBOURS)[np.searchsorted(distinct, near)].min(axis=1)


def _stuck(levels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return [runs], bool: those that are too long for how the signal moves on each side of them.

    A reading repeats with a chance of about the resolution over the usual jump, or as often as its neighbours do.
    """
    runs, evidence = np.flatnonzero(lengths > 2), np.zeros(len(levels))
    if not len(runs):
        return evidence > 0
    resolution, chance = _resolution(levels, levels[runs]), np.zeros(len(runs))
    repeating = np.r_[0, np.cumsum(lengths > 1)]
    for side in (-1, 1):
        others = runs[:, None] + side * np.arange(1, NEIGHBOURS + 1)
        has_side = (others[:, -1] >= 0) & (others[:, -1] < len(levels))
        others = others[has_side]
        jump = np.median(np.abs(levels[others] - levels[others - side]), axis=1)
        near = runs[has_side] + (side > 0)
        far = np.clip(near + side * NEARBY_RUNS, 0, len(levels))
        repeats = (np.abs(repeating[far] - repeating[near]) + 1) / (np.abs(far - near) + 1)
        chance[has_side] = np.maximum.reduce([chance[has_side], resolution[has_side] / jump, repeats])
    evidence[runs] = -(lengths[runs] - 1) * np.log(np.where(chance > 0, chance, 1.0))
    return evidence > STUCK_EVIDENCE


def _clipped(levels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return [runs], bool: those at an extreme where the readings pile up. A signal may also settle at its extreme."""
    found = np.zeros(len(levels), bool)
    for signed in (levels, -levels):
        at_extreme = signed == signed.max()
        count, rest, inner = lengths[at_extreme].sum(), ~at_extreme, list[int]()
        if count < CLIPPED_SAMPLES or not at_extreme[:-1].any():
            continue
        while rest.any() and len(inner) < NEIGHBOURS:
            at_next = signed == signed[rest].max()
            inner.append(lengths[at_next].sum())
            rest &= ~at_next
        if rest.any() and count >= CLIPPED_EXCESS * max(inner):
            found |= at_extreme
    return found


def _marks(levels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return [runs], bool: those at a value far from all the others, such as -9999.

    A lone one is left to the filter, which rejects spikes after its first sample.
    """
    at_extreme = levels == levels[np.argmax(np.abs(levels - np.median(levels)))]
    extreme, others = levels[at_extreme][0], levels[~at_extreme]
    is_far = np.abs(extreme - others).min() > FAR * np.ptp(others) > 0
    return at_extreme & is_far & (at_extreme[0] or lengths[at_extreme].max() > 1)


def _is_repeated(lengths: np.ndarray) -> bool:
    """Return whether nearly every value is held equally long, as a slower channel's is in a faster table."""
    if len(lengths) < LEAST_SAMPLES or np.mean(lengths == 1) > 0.01:
        return False
    return bool(np.mean(np.abs(lengths - np.median(lengths)) <= 1) > 0.9)


def _is_computed(levels: np.ndarray) -> bool:
    """Return whether an input has no noise, as a step, a ramp or a square wave. Such a load may well hold still."""
    is_coarse = len(np.unique(levels[:LEVELS])) < LEAST_SAMPLES
    return is_coarse or bool(np.median(np.abs(np.diff(levels, 4))) < SMOOTH * np.ptp(levels))


def _is_off(channel: Channel, levels: np.ndarray) -> np.ndarray:
    """Return [runs], bool: an input's zeros. But the ground does not stop dead in the midst of shaking."""
    off = levels == 0
    if channel.kind == "ground_acceleration":
        size = np.convolve(np.abs(levels), np.ones(NEIGHBOURS) / NEIGHBOURS)
        before, after = np.r_[0.0, size[: len(levels) - 1]], np.r_[size[NEIGHBOURS:], 0.0]
        off &= np.minimum(before, after) < 2 * ASTIR * levels.std()
    return off


def bad_readings(
    channel: Channel, values: np.ndarray, is_astir: Callable[[int], bool]
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each kind of fault in these readings, which have no NaN, with where it is: [readings], bool.

    `is_astir(n)` says whether any other channel moved during the first n of them.
    """
    if len(values) < LEAST_SAMPLES:
        return
    is_new = np.r_[True, values[1:] != values[:-1]]
    extremes = values.min(), values.max()
    is_piled = any(np.count_nonzero(values == extreme) >= CLIPPED_SAMPLES for extreme in extremes)
    if is_new.all() and not is_piled and values[0] not in extremes:
        return
    levels, lengths = values[is_new].astype(float), np.diff(np.flatnonzero(np.r_[is_new, True]))
    if len(levels) == 1:
        is_steady_load = channel.is_input and not (channel.kind == "ground_acceleration" and levels[0])
        if not is_steady_load and is_astir(len(values)):
            yield DEAD, np.ones(len(values), bool)
        return
    if channel.is_input and _is_computed(levels):
        return
    is_real = _is_off(channel, levels) if channel.is_input else np.zeros(len(levels), bool)
    jumps = np.abs(np.diff(levels))
    could_be_rest = lengths[0] > 1 and (levels[0] == 0 or ASTIR * jumps[0] < np.median(jumps))
    is_real[0] |= could_be_rest and not is_astir(lengths[0])
    counted = np.where(is_real, 0, lengths)
    clipped = _clipped(levels, counted)
    if channel.kind != "force":  # which may be a blow
        clipped |= _marks(levels, lengths)
    clipped &= ~is_real
    stuck = _stuck(levels, np.maximum(counted, 1)) & ~clipped
    found = {CLIPPED: np.repeat(clipped, lengths), STUCK: np.repeat(stuck, lengths)}
    if not channel.is_input and _is_repeated(lengths[1:-1]):
        found[REPEATED] = ~is_new & ~found[CLIPPED] & ~found[STUCK]
    yield from ((kind, where) for kind, where in found.items() if where.any())


def _moves(signal: np.ndarray, samples: slice) -> bool:
    own = signal[samples][~np.isnan(signal[samples])]
    return len(own) > 1 and bool(own.std() > ASTIR * np.nanstd(signal))


def _screened_signal(record: Record, channel: Channel, others: Sequence[Channel]) -> tuple[np.ndarray, list[Fault]]:
    signal, faults = signal_of(record, channel), []
    is_present = ~np.isnan(signal)
    values = signal if is_present.all() else signal[is_present]
    if len(values) < min(LEAST_SAMPLES, len(signal) / 2):
        return np.full(len(signal), np.nan), [Fault(channel.name, DEAD, len(signal), float(record.time[0]))]

    peak = max(values.max(), -values.min())
    if peak and not SIZES[0] < peak < SIZES[1]:
        raise InputError(
            f"{record.source}: channel '{channel.name}' reaches {peak:.3g} in SI units, as no sensor does. Check its "
            "`unit` and `scale`. If that number marks a missing reading, give it as `missing` under `record`."
        )

    def is_astir(count: int) -> bool:
        opening = slice(np.flatnonzero(is_present)[count - 1] + 1)
        return count == len(values) or any(_moves(signal_of(record, other), opening) for other in others)

    for kind, where in bad_readings(channel, values, is_astir):
        samples = np.flatnonzero(is_present)[where]
        faults.append(Fault(channel.name, kind, len(samples), float(record.time[samples[0]])))
        signal = signal.astype(float)  # a copy, since the record is the caller's
        signal[samples] = np.nan
    return signal, faults


def _silences(record: Record, channels: Sequence[Channel]) -> dict[str, np.ndarray]:
    """Return where each sensor reads only noise, [samples], bool: for two blocks or more, or in the whole record."""
    samples, found = len(record.time), {}
    for name, blocks in silent_blocks(channels, record.values).items():
        if (lasts := blocks[1:] & blocks[:-1]).any():
            widened = np.convolve(lasts, np.ones(4))[1:] > 0  # by a block to each side, in which it began or ended
            found[name] = np.repeat(widened, BLOCK)[:samples]
    for kind in ("acceleration", "strain"):
        wholly = silent_blocks(channels, record.values, kind, max(samples, 2 * BLOCK))
        found |= {name: np.ones(samples, bool) for name, is_silent in wholly.items() if is_silent.any()}
    return found


def screened(record: Record, channels: Sequence[Channel]) -> Record:
    """Return the record with these channels' bad readings blanked, and listed in its `faults`."""
    values, faults, known = dict(record.values), list(record.faults), {fault.channel for fault in record.faults}
    for channel in (channel for channel in channels if channel.name not in known):
        values[channel.name], own = _screened_signal(record, channel, [c for c in channels if c is not channel])
        faults += own
    for name, is_silent in _silences(replace(record, values=values), channels).items():
        where = is_silent & ~np.isnan(values[name])
        values[name] = np.where(where, np.nan, values[name])
        faults.append(Fault(name, SILENT, int(where.sum()), float(record.time[where.argmax()])))
    return record if len(faults) == len(record.faults) else replace(record, values=values, faults=tuple(faults))


def dead_channels(record: Record) -> list[str]:
    """Return the names of those that screening has left with next to nothing."""
    least = min(LEAST_SAMPLES, len(record.time) / 2)
    names = dict.fromkeys(fault.channel for fault in record.faults)
    return [name for name in names if np.count_nonzero(~np.isnan(record.values[name])) < least]


def without_channels(structure: Structure, names: Collection[str]) -> Structure:
    """Return the structure without these channels. An input among them becomes an unknown load."""
    gone = [channel for channel in structure.channels if channel.name in names]
    if not gone:
        return structure
    unknown = (replace(c, noise=None, unknown_bias=False, drifts=False) for c in gone if c.is_input)
    channels = tuple(channel for channel in structure.channels if channel not in gone)
    return replace(structure, channels=channels, loads=(*unknown, *structure.loads))


def admitted(structure: Structure, record: Record, noise: NoiseSettings | None = None) -> tuple[Structure, Record]:
    """Screen a record, warn of what is newly found, and return it with the structure less its dead channels.

    Saved `noise` settings keep the channels that they were found for: the filter just misses a dead one's readings.
    """
    clean = screened(record, structure.channels)
    dead = set(dead_channels(clean))
    sensors = {sensor.name for sensor in structure.sensors}
    if sensors and sensors <= dead and not noise:
        names = ", ".join(f"'{channel.name}'" for channel in structure.sensors)
        raise InputError(f"{record.source}: every sensor is dead: none of {names} ever changes. Check their columns.")
    warn_of(record.source, map(str, clean.faults[len(record.faults) :]))
    if noise:
        unused = [c.name for c in structure.channels if c.name in noise.dead_channels and c.name not in dead]
        warn_of(record.source, (UNUSED.format(name) for name in unused))
        dead = set(noise.dead_channels)
    return without_channels(structure, dead), clean
