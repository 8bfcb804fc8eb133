"""Whittle's likelihood: a record's cross-spectra beside those that a linear model expects."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.record import Record, signal_of
from piggo.core.structure import Channel
from piggo.estimation.spectra import filled, without_spikes

RESOLUTION = 0.004  # of the frequency: lines this near are averaged. It shows a peak with 0.5 % damping
PASSBAND = 0.8  # of the Nyquist frequency. Above it lie aliases, or the slope of the filter against them
TAPERED = 0.5  # what a line counts for, since the window mixes it with its neighbours
DIFFERENCE = 1e-6  # in an unknown, for its slope. It must be far less than the square of a damping ratio
LONGEST_STEP = 1.0  # in any unknown
CAUTIONS = 1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0  # Marquardt's factors, tried in turn
SETTLED = 0.3  # nats


class Spectra(NamedTuple):
    frequency: np.ndarray  # [bands], Hz
    weight: np.ndarray  # the independent lines in each
    density: np.ndarray  # [bands, channels, channels], one-sided

    @classmethod
    def of(cls, record: Record, channels: Sequence[Channel]) -> "Spectra":
        """The mean of a deflection or a force stays in the lowest line: a steady load is a slow one."""
        signals = np.array([without_spikes(filled(record.time, signal_of(record, channel))) for channel in channels])
        for signal, channel in zip(signals, channels):
            signal -= signal.mean() * (channel.unknown_bias or channel.is_input or channel.kind == "acceleration")
        window = np.hanning(len(record.time) + 1)[:-1]
        kept = slice(1, round(PASSBAND * len(window) / 2))
        lines = np.fft.rfft(signals * window).T[kept] * math.sqrt(2 * record.step / np.sum(window**2))
        starts = [0]
        while (following := starts[-1] + max(1, round(RESOLUTION * starts[-1]))) < len(lines):
            starts.append(following)
        counts = np.diff([*starts, len(lines)])
        frequency = np.add.reduceat(np.fft.rfftfreq(len(window), record.step)[kept], starts) / counts
        density = np.add.reduceat(lines[:, :, None] * lines[:, None].conj(), starts) / counts[:, None, None]
        return cls(frequency, TAPERED * counts, density)

    def log_likelihood(self, expected: np.ndarray) -> float:
        """Less a constant."""
        try:
            root = np.linalg.cholesky(expected)
        except np.linalg.LinAlgError:
            return -math.inf
        spread = 2 * np.log(np.einsum("bii->bi", root).real).sum(axis=1)
        total = -float(self.weight @ (spread + np.einsum("bii->b", np.linalg.solve(expected, self.density)).real))
        return total if math.isfinite(total) else -math.inf


Expected = Callable[[np.ndarray], np.ndarray]  # from the unknowns to the densities


class Fitted(NamedTuple):
    unknowns: np.ndarray
    covariance: np.ndarray
    score: float  # the log of the posterior


def _slopes(spectra: Spectra, expect: Expected, unknowns: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, ...]:
    """The log-likelihood's gradient by the free unknowns, and Fisher's information."""
    here = expect(unknowns)
    whiten = np.linalg.inv(np.linalg.cholesky(here)) * spectra.weight[:, None, None] ** 0.25
    back = np.ascontiguousarray(whiten.conj().swapaxes(1, 2))

    def white(densities: np.ndarray) -> np.ndarray:
        return (whiten @ densities @ back).ravel().view(float)

    changes = np.array([white(expect(unknowns + DIFFERENCE * unit) - here) for unit in np.eye(len(unknowns))[free]])
    return changes @ white(spectra.density - here) / DIFFERENCE, changes @ changes.T / DIFFERENCE**2


def fit_spectra(
    spectra: Spectra,
    expect: Expected,
    start: np.ndarray,
    prior_std: np.ndarray,
    bounds: np.ndarray,
    power: float,
    most_steps: int,
) -> Fitted:
    """By Fisher's scoring, with the likelihood raised to a power. Priors have zero mean; with no doubt, an unknown
    stays where it starts. `bounds` is [low/high, unknowns]."""
    free, unknowns, covariance = np.flatnonzero(prior_std), start.copy(), np.zeros((len(start),) * 2)
    precision, (low, high) = prior_std[free] ** -2.0, bounds[:, free]

    def score(trial: np.ndarray) -> float:
        return power * spectra.log_likelihood(expect(trial)) - float(precision @ trial[free] ** 2) / 2

    best, first_caution = score(unknowns), 1
    for _ in range(most_steps if best > -math.inf else 0):
        gradient, information = _slopes(spectra, expect, unknowns, free)
        pull, curvature = power * gradient - precision * unknowns[free], power * information + np.diag(precision)
        covariance[np.ix_(free, free)] = np.linalg.inv(curvature)
        loose = ~((unknowns[free] <= low) & (pull < 0) | (unknowns[free] >= high) & (pull > 0))
        pull, curvature, before = (
            pull * loose,
            curvature * (np.outer(loose, loose) | np.eye(len(free), dtype=bool)),
            best,
        )
        for index in range(first_caution, len(CAUTIONS)):
            step = np.linalg.solve(curvature + CAUTIONS[index] * np.abs(pull).max() * np.eye(len(free)), pull)
            trial = unknowns.copy()
            trial[free] = np.clip(trial[free] + np.clip(step, -LONGEST_STEP, LONGEST_STEP), low, high)
            if (found := score(trial)) > best:
                unknowns, best, first_caution = trial, found, max(0, index - 1)
                break
        if best - before < SETTLED:
            break
    return Fitted(unknowns, covariance, best)
