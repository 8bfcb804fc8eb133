"""Put channels that each have their own times onto one time base."""

import numpy as np

from piggo.core.errors import InputError

SAME_SAMPLE = 0.05  # of a step: time stamps closer than this are one sample
RAGGED_SAMPLES = 10  # files may start and stop this far apart; that much is trimmed

Series = dict[str, tuple[np.ndarray, np.ndarray]]  # channel -> times, values


def _resample(time: np.ndarray, values: np.ndarray, at: np.ndarray, step: float) -> np.ndarray:
    """Linear between neighbouring samples; NaN across gaps and outside. A slower channel keeps just its own samples."""
    own_step, result = np.median(np.diff(time)), np.full(len(at), np.nan)
    after = np.clip(np.searchsorted(time, at), 1, len(time) - 1)
    distance = np.minimum(np.abs(at - time[after - 1]), np.abs(time[after] - at))
    inside = (at >= time[0]) & (at <= time[-1]) & (time[after] - time[after - 1] < 1.5 * own_step)
    usable = (inside & (distance <= 0.501 * step)) | (distance <= SAME_SAMPLE * step)
    result[usable] = np.interp(at[usable], time, values)
    return result


def join(series: Series, source: str, notes: list[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    times = [time for time, _ in series.values()]
    if all(np.array_equal(time, times[0]) for time in times):
        return times[0], {name: values for name, (_, values) in series.items()}
    steps = [float(np.median(np.diff(time))) for time in times]
    step, start, stop = min(steps), max(time[0] for time in times), min(time[-1] for time in times)
    if start >= stop:
        spans = "; ".join(f"{name} {time[0]:.10g} to {time[-1]:.10g} s" for name, (time, _) in series.items())
        raise InputError(f"{source}: the channels share no stretch of time ({spans}). Give them a common clock.")
    stamps = np.sort(np.concatenate(times))
    merged = stamps[np.r_[True, np.diff(stamps) > SAME_SAMPLE * step]]
    if np.mean(np.diff(merged) < 0.8 * step) < 0.05:  # one clock: every value keeps its own time
        joined = {name: np.full(len(merged), np.nan) for name in series}
        for name, (time, values) in series.items():
            joined[name][np.searchsorted(merged, time, side="right") - 1] = values
    else:
        merged = times[int(np.argmin(steps))]
        joined = {name: _resample(time, values, merged, step) for name, (time, values) in series.items()}
        notes.append(f"{source}: the channels were not sampled together, and were interpolated to the fastest one")
    early, late = merged < start - SAME_SAMPLE * step, merged > stop + SAME_SAMPLE * step
    kept = ~(early & (early.sum() <= RAGGED_SAMPLES)) & ~(late & (late.sum() <= RAGGED_SAMPLES))
    return merged[kept], {name: values[kept] for name, values in joined.items()}
