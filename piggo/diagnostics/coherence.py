"""How much of a response the measured inputs could have caused."""

import numpy as np

from piggo.calibration.signals import LEAST_SAMPLES


def incoherent_share(inputs: np.ndarray, responses: np.ndarray) -> float:
    """How much of the responses no linear system could make from the inputs. Both have a row a signal.

    It is a median over the frequencies where the response is strong: at a sharp peak, leakage looks like incoherence.
    """
    length = max(8, inputs.shape[1] // (2 + len(inputs)))
    window = np.hanning(length + 1)[:-1]

    def transforms(signals: np.ndarray) -> np.ndarray:
        segments = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)[:, :: length // 4]
        spectra = np.fft.rfft((segments - segments.mean(2, keepdims=True)) * window)
        return spectra.T / np.maximum(signals.std(1), 1e-300)  # [frequencies, segments, signals]

    causes, effects = transforms(inputs), transforms(responses)
    left, power = (
        np.sum(np.abs(x) ** 2, axis=(1, 2)) for x in (effects - causes @ (np.linalg.pinv(causes) @ effects), effects)
    )
    strongest = np.argsort(-power)
    count = max(LEAST_SAMPLES, np.searchsorted(np.cumsum(power[strongest]), 0.97 * power.sum()))
    return float(np.median(left[strongest[:count]] / power[strongest[:count]]))
