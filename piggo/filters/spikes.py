"""Which samples are spikes: far from the prediction, in one channel alone, and over at once."""

import math

import numpy as np

from piggo.core.compiling.jit import kernel

LONGEST_SPIKE = 2  # samples; anything longer is real, and rejecting it would lock the filter out
MEMORY = 50  # samples over which a channel's usual innovation is judged

# Rows of the [4, channels] array that watches for them.
LIMIT, MEAN_SQUARE, RUN, COUNT = range(4)


def new_gate(channels: int) -> np.ndarray:
    gate = np.zeros((4, channels))
    gate[LIMIT], gate[MEAN_SQUARE] = math.inf, 1.0  # the first sample meets only a prior
    return gate


def impact_count(channels: int) -> int:
    """How many outliers at once are an impact. Among many channels, two spikes can meet by chance."""
    return max(2, math.ceil(channels / 4))


@kernel
def keep_impact(standard: np.ndarray, limit: np.ndarray, impact: int) -> None:
    """Lift the limits, if `impact` or more of these innovations are beyond them."""
    outliers = 0
    for i in range(len(standard)):
        outliers += abs(standard[i]) > limit[i]
    if outliers >= impact:
        limit.fill(np.inf)


@kernel
def track_spikes(gate: np.ndarray, standard: np.ndarray, threshold: float) -> None:
    """Count this sample's rejections, blank them in `standard`, and set the next sample's limits."""
    for i in range(len(standard)):
        if math.isnan(standard[i]):
            continue
        size = abs(standard[i])
        if size > gate[LIMIT, i]:
            gate[COUNT, i] += 1
            standard[i] = np.nan
        usual = threshold * math.sqrt(max(1.0, gate[MEAN_SQUARE, i]))
        gate[RUN, i] = gate[RUN, i] + 1 if size > usual else 0
        gate[MEAN_SQUARE, i] += (min(size, usual) ** 2 - gate[MEAN_SQUARE, i]) / MEMORY
        usual = threshold * math.sqrt(max(1.0, gate[MEAN_SQUARE, i]))
        gate[LIMIT, i] = usual if gate[RUN, i] < LONGEST_SPIKE else np.inf
