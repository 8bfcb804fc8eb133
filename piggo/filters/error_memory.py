"""How long the smoother's errors last. The cycles that they hide depend on that, and not only on their size."""

import numpy as np

from piggo.filters.backward import Smoothed
from piggo.filters.chunk import Chunk
from piggo.filters.kalman import TICKS, Trace
from piggo.filters.linear import LinearFilter
from piggo.filters.passes import Part
from piggo.model.state.physics import Physics

STRETCHES = 8  # the record is cut into at least so many, and a probe starts at the end of each but the last
MOST_LAGS = 1024
NUDGE = 1e-3  # of a state's standard deviation


def _slopes(physics: Physics, chunk: Chunk) -> np.ndarray:
    """[states, outputs], at the chunk's last sample."""
    state = chunk.states[-1]
    spread = np.sqrt(np.maximum(chunk.covariance[-1].diagonal(), 0.0))
    certain = Smoothed(np.zeros_like(chunk.covariance[-1]))
    slopes = np.zeros((len(state), len(chunk.outputs)))

    def outputs_at(state: np.ndarray) -> np.ndarray:
        mean, variance = np.empty((2, len(chunk.outputs)))
        physics.report(state, certain, chunk.error_variance[-1], chunk.outputs, chunk.expansion, mean, variance)
        return mean

    here = outputs_at(state)
    for index in np.flatnonzero(spread):
        moved = state.copy()
        moved[index] += NUDGE * spread[index]
        slopes[index] = (outputs_at(moved) - here) / (NUDGE * spread[index])
    return slopes


class ErrorMemory:
    """The autocovariance of each output's error, from probes that ride back with the smoother's sweep.

    Between samples s - k and s the errors' covariance is P[s-k] A[s-k+1]' ... A[s]' (I - Λ[s] P[s]), where P is the
    filter's covariance, A its closed loop and Λ the information from later samples.
    """

    def __init__(self, samples: int, outputs: int) -> None:
        self.samples = samples
        self.stretch = max(1, samples // STRETCHES)
        self.covariance = np.zeros((min(MOST_LAGS, self.stretch), outputs))  # summed over the probes
        self.variance = np.zeros(outputs)  # likewise, but all that is in the bands
        self._due = samples - (samples >= STRETCHES)
        self._probes: list[tuple[int, np.ndarray, np.ndarray]] = []  # the next lag, the slopes, and what is carried

    def blank(self) -> "ErrorMemory":
        return ErrorMemory(self.samples, len(self.variance))

    def _starts_probe(self, stop: int) -> bool:
        if is_due := len(self.covariance) <= stop <= self._due:
            self._due = stop - self.stretch
        return is_due

    def see_intervals(self, part: Part) -> None:
        """Take in the intervals of a mixture, whose members have the covariances."""
        if self._starts_probe(part.samples.stop):
            self.variance += part.std[-1] ** 2

    def see_steady(
        self, estimator: LinearFilter, trace: Trace, rows: np.ndarray, stop: int, information: np.ndarray
    ) -> None:
        """As `see`, for a linear filter, whose gains are taken to have been those of the last sample."""
        if not self._starts_probe(stop):
            return
        own = estimator.kalman
        closed_loop = estimator.kalman.transitions[TICKS]
        for gain, row, spread in zip(own.gains, own.sensed, own.spreads[0]):
            closed_loop = closed_loop - np.outer(gain, row @ closed_loop) * (spread > 0)
        spread = rows @ own.covariance
        carried = trace.levels[-1, 0] * (rows - spread @ information)
        for lag in self.covariance:
            lag += np.sum(spread * carried, axis=1)
            carried = carried @ closed_loop

    def see(self, physics: Physics, chunk: Chunk, stop: int, information: np.ndarray) -> None:
        """A smoothed chunk that ends before sample `stop`, and the information from beyond it."""
        if self._starts_probe(stop):
            slopes = _slopes(physics, chunk)
            self._probes.append((0, slopes, slopes - information @ (chunk.covariance[-1] @ slopes)))
        probes = self._probes
        self._probes = []
        for first, slopes, carried in probes:
            for lag, sample in zip(range(first, len(self.covariance)), reversed(range(len(chunk.time)))):
                self.covariance[lag] += np.sum(slopes * (chunk.covariance[sample] @ carried), axis=0)
                carried = chunk.closed_loop[sample].T @ carried
            if first + len(chunk.time) < len(self.covariance):
                self._probes.append((first + len(chunk.time), slopes, carried))

    def share(self, output: int) -> float:
        """Return the share of the bands' variance that is in the states; the rest is doubt about the model."""
        return float(np.clip(self.covariance[0, output] / (self.variance[output] or np.inf), 0.0, 1.0))

    def amplitudes(self, output: int, samples: int) -> np.ndarray:
        """Return the errors' spectrum.

        At the frequencies of `rfft`: the factors that give white noise this memory, and leave it its variance.
        """
        lags = len(self.covariance)
        x = np.arange(lags) / lags
        taper = np.where(x < 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3)  # Parzen's, whose spectrum is positive
        tapered = taper * self.covariance[:, output]
        if not tapered[0] > 0:
            return np.ones(samples // 2 + 1)
        power = np.maximum(2 * np.fft.rfft(tapered, samples).real - tapered[0], 0.0)
        return np.sqrt(power / np.fft.irfft(power, samples)[0])
