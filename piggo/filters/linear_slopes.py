"""How a linear filter's innovations move with the model's parameters, while its gains stay as they are."""

import numpy as np

from piggo.core.compiling.dense import add_row, put
from piggo.core.compiling.jit import kernel
from piggo.filters.kalman import TICKS, Kalman, Trace, split_ticks


def innovations_and_predictions(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """[samples, channels], in turn and in standard deviations; and the states before each update. The filter must have
    had kicks, so that every sample has its own gains."""
    is_used = trace.spreads > 0
    pulls = np.where(is_used, trace.pulls, 0.0)
    gains = np.where(is_used[..., None], trace.gains, 0.0)
    return pulls * np.sqrt(trace.spreads), trace.states - np.einsum("ti,tij->tj", pulls * trace.spreads, gains)


@kernel
def follow(
    kalman: Kalman, trace: Trace, forcing: np.ndarray, forces: np.ndarray, readings: np.ndarray, watched: np.ndarray
) -> np.ndarray:
    """The slopes of the `watched` rows of the state, [samples, rows, parameters].

    The parameters change some `forces` [samples, any, parameters], each of which adds a column of `forcing` to the
    state, and the predicted `readings` [samples, channels, parameters]. Those become the slopes of the predictions in
    turn, in standard deviations.
    """
    samples, channels, count = readings.shape
    slopes = np.zeros((len(forcing), count))
    found = np.empty((samples, len(watched), count))
    for sample in range(samples):
        bridged, last = split_ticks(trace.ticks[sample])
        own = readings[sample]
        for step in range(bridged + 1):
            slopes = kalman.transitions[TICKS if step < bridged else last] @ slopes
        slopes += forcing @ forces[sample]
        for i in range(channels):
            spread = trace.spreads[sample, i]
            if spread > 0:
                own[i] += kalman.sensed[i] @ slopes
                for row in range(len(slopes)):
                    add_row(slopes, row, -trace.gains[sample, i, row], own, i)
            put(own[i], 1 / np.sqrt(spread) if spread > 0 else 0.0, own[i])
        if len(watched):
            put(found[sample].ravel(), 1.0, (watched @ slopes).ravel())
    return found
