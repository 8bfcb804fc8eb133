"""Where a filter starts: the blocks' priors, and what calibration has found of the parameters."""

from typing import NamedTuple

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.spaces.blocks.base import Layout


class Start(NamedTuple):
    mean: np.ndarray
    std: np.ndarray  # of the states that are updated; they come first, and the rest are held
    doubt: np.ndarray  # [states, directions]: a square root of the held states' covariance

    def padded_std(self) -> np.ndarray:
        """[states]: zero for those that are held."""
        return np.pad(self.std, (0, len(self.mean) - len(self.std)))


def starting_point(layout: Layout, noise: NoiseSettings) -> Start:
    (mean, std), tuning, first = layout.prior(noise), noise.tuning, layout.first_parameter
    names, nothing = layout.parameter_names(), np.zeros((layout.size, 0))
    updated = slice(layout["gain"].start)
    if tuning is None:
        return Start(mean, std[updated], nothing)
    mean[first:] = [tuning.parameters.get(name, prior) for name, prior in zip(names, mean[first:])]
    tuned = [state for state, name in enumerate(names, first) if name in tuning.doubt]
    found = np.zeros((layout.size, max(map(len, tuning.doubt.values()), default=0)))
    for state in tuned:
        found[state] = tuning.doubt[names[state - first]]
    if not tuning.held:
        std[tuned] = np.linalg.norm(found[tuned], axis=1)
        return Start(mean, std[updated], nothing)
    others = [state for state in range(first, layout.size) if state not in tuned and std[state] > 0]
    untouched = np.zeros((layout.size, len(others)))
    untouched[others, range(len(others))] = std[others]
    return Start(mean, std[:first], np.hstack([found, untouched]))
