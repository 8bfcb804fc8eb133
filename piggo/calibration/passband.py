"""The low-pass filter that a record may have been through, noise and all.

A filter that is common to the channels changes no Wiener gain, so only the likelihood needs it. Without it, the silence
of the stop band would be taken for the sensors' noise.
"""

import math

import numpy as np
from scipy.special import expit

from piggo.calibration.constants import BROAD_STD, ROLL_OFF, Prior
from piggo.calibration.forms.form import Values

CORNER, SLOPE = "passband/corner", "passband/slope"  # the logs of rad/s, and of the power by which the spectrum falls


def passband_priors(frequency: np.ndarray, is_heard: np.ndarray) -> dict[str, Prior]:
    """The corner lies about where the last band that holds anything does. If that is the highest, there is none."""
    if is_heard[-1] or not is_heard.any():
        return {}
    return {CORNER: Prior(math.log(frequency[is_heard][-1]), BROAD_STD / 2), SLOPE: ROLL_OFF}


def passed(values: Values, frequency: np.ndarray) -> np.ndarray:
    """[batch or 1, frequencies in rad/s]: the share of the power that passes, as through Butterworth's filter."""
    if CORNER not in values:
        return np.ones((1, len(frequency)))
    return expit(np.exp(values[SLOPE])[:, None] * (values[CORNER][:, None] - np.log(frequency)))
