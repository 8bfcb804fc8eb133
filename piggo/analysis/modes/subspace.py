"""Poles at rising model orders, by covariance-driven stochastic subspace identification in pyOMA2."""

import contextlib
import io
import logging
import math
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from piggo.core.resampling import stretches

MAX_ORDER = 60
MAX_DAMPING_RATIO = 0.25
BLOCKS = 10  # of the record, which the jackknife leaves out in turn
MAX_HANKEL_ROWS = 400
SAMPLES_A_LAG = 12  # at least, or the covariances are mostly noise
RIDGE = 1e-4  # of the largest variance, added to each before whitening


class Poles(NamedTuple):
    order: np.ndarray  # of the model that has the pole
    frequency: np.ndarray  # Hz
    damping_ratio: np.ndarray
    shape: np.ndarray  # [poles, channels], complex

    def chosen(self, index: np.ndarray) -> "Poles":
        return Poles(*(values[index] for values in self))


@contextlib.contextmanager
def _pyoma() -> Iterator[ModuleType]:
    """Left alone, it silences NumPy and Matplotlib for the whole process, and draws a progress bar at each call."""
    plots = logging.getLogger("matplotlib")
    level = plots.level
    with np.errstate(divide="ignore", invalid="ignore"), contextlib.redirect_stderr(io.StringIO()):
        from pyoma2.functions import ssi

        plots.setLevel(level)
        logging.getLogger("pyoma2").setLevel(logging.WARNING)
        yield ssi


def lag_count(outputs: np.ndarray, inputs: int, period: float) -> int:
    """A whole period of the slowest mode, in samples, where the record, its gaps and the matrices' size allow."""
    lengths = np.array([stretch.stop - stretch.start for stretch in stretches(~np.isnan(outputs[0]))])
    usual = int(np.median(np.repeat(lengths, lengths)))  # of the stretch that a sample lies in
    enough = max(math.ceil(period), math.ceil(2 * MAX_ORDER / len(outputs)))
    room = min(lengths.sum() // SAMPLES_A_LAG, usual // 3, MAX_HANKEL_ROWS // max(len(outputs), inputs))
    return int(max(3, min(enough, room)))


def _hankel(products: np.ndarray, future: int, driving: int) -> np.ndarray:
    """From the products of the future outputs, the future inputs and the past, to the covariance of the first and the
    last that those inputs do not explain. The past is whitened, so that a weak mode counts as much as a strong one."""
    inputs, past = slice(future, future + driving), slice(future + driving, None)
    explained = products[:, inputs] @ np.linalg.pinv(products[inputs, inputs], 1e-10, True) @ products[inputs, past]
    rest = products[:, past] - explained
    variances, axes = np.linalg.eigh(rest[past])
    return rest[:future] @ axes / np.sqrt(np.abs(variances) + RIDGE * variances[-1])


def hankel_matrices(outputs: np.ndarray, inputs: np.ndarray, lags: int) -> list[np.ndarray]:
    """That of the whole record, and then one without each block. The signals are [channels, samples].

    Only the windows that hold no gap are used, so that each product is of samples that are truly so far apart.
    """
    windows = np.lib.stride_tricks.sliding_window_view(np.vstack([outputs, inputs]), 2 * lags, axis=1)
    products, count = [], len(outputs)
    for starts in np.array_split(np.flatnonzero(~np.isnan(windows[0]).any(axis=1)), BLOCKS):
        block = windows[:, starts].transpose(2, 0, 1)
        parts = block[lags:, :count], block[lags:, count:], block[:lags]
        rows = np.vstack([part.reshape(-1, block.shape[2]) for part in parts])
        products.append(rows @ rows.T)
    whole = np.sum(products, axis=0)
    return [_hankel(whole - left_out, lags * count, lags * len(inputs)) for left_out in (0.0, *products)]


def poles_of(hankel: np.ndarray, lags: int, step: float) -> Poles:
    """Those that oscillate and decay, at each even order."""
    highest = min(MAX_ORDER, len(hankel) - len(hankel) // lags) // 2 * 2
    with _pyoma() as ssi:
        observability, transitions, readings, _ = ssi.SSI_fast(hankel, lags, highest, step=2)
        found = ssi.SSI_poles(observability, transitions, readings, highest, step, 2, xi_max=MAX_DAMPING_RATIO)
    frequency, ratio, shape = (values.swapaxes(0, 1) for values in found[:3])
    order, kept = 2 * np.indices(frequency.shape)[0], np.isfinite(frequency)
    return Poles(order[kept], frequency[kept], ratio[kept], shape[kept])
