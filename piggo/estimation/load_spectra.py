"""The spectra of unknown loads on modes, and the parameters with them, from the record's cross-spectra.

Wind, waves and machines are far from white. A filter that takes them for that bends the parameters to imitate their
colour, and cannot tell a slow load from a sensor's noise.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from piggo.core.noise import ChannelNoise, NoiseSettings
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import AMBIENT, Channel
from piggo.estimation.spectra import NOISE_FLOOR
from piggo.estimation.trials import PLAUSIBLE
from piggo.estimation.updating import SENSOR_FLOOR, Updating
from piggo.estimation.whittle import Fitted, Spectra, fit_spectra
from piggo.spaces.blocks.inputs import SCATTERED, Inputs, level_of, peak_count, peak_spectrum, unit_spectrum
from piggo.spaces.modal.space import ModalSpace

FIRST_MISFIT, MISFIT_RANGE = 0.1, (SENSOR_FLOOR, 1.0)  # of each channel's signal at each frequency
FIRST_DAMPING, DAMPING_RANGE = 0.5, (0.1, 3.0)  # of a peak
SHARE_DOUBT = 1.0  # of the log of an ambient load's factor on one mode
LEVEL_DOUBT = 4.0  # of any other log
STAGES = (30.0, 8), (100.0, 8), (300.0, 8), (1000.0, 25)  # the lines that the record counts for, and the most steps
FIRST_STEPS = 25
SEEN = 30.0  # times the noise's density
KNOTS_AN_OCTAVE, MOST_KNOTS, BEND_DOUBT = 2.0, 24, 3.0  # of a free curve on each load's log spectrum


class Level(NamedTuple):
    """A setting, whose unknown is the log of a factor on its first value."""

    first: float
    low: float
    high: float
    doubt: float = LEVEL_DOUBT


class SpectralPoint(NamedTuple):
    channels: dict[str, ChannelNoise]
    unknowns: np.ndarray  # of the parameters
    covariance: np.ndarray | None
    misfit: float


class LoadSpectra:
    """The unknowns are the misfit, each channel's and load's levels, their bends, and the amounts of `directions`.

    A filter can carry only a few peaks. While the parameters move, each load's spectrum may also bend freely, though
    too broadly to imitate a resonance.
    """

    def __init__(self, space: ModalSpace, record: Record, guess: NoiseSettings, updating: Updating) -> None:
        self.space, self.guess, self.updating, self.directions = space, guess, updating, updating.directions
        self.inputs, self.observed = space.layout.block(Inputs), [space.structure.channels[i] for i in space.observed]
        self.spectra, self.rest = Spectra.of(record, self.observed), space.layout.prior(guess)[0]
        self.rest[: space.layout.first_parameter] = 0.0
        self._response = functools.lru_cache(2)(self._new_response)
        self.levels = {"": [Level(FIRST_MISFIT, *MISFIT_RANGE)]}
        for channel in (channel for channel in self.observed if channel.noise is None):
            own = guess.channels[channel.name]
            self.levels[channel.name] = [Level(own.std, max(NOISE_FLOOR * own.rms, 0.1 * own.std), 2 * own.rms)]
        for load in space.structure.loads:
            self.levels[load.name] = self._load_levels(load)
        self.first, *limits, self.doubt = np.array([level for own in self.levels.values() for level in own]).T
        self.hats = self._hats()
        self.bends = slice(len(self.first), len(self.first) + len(self.hats) * len(space.structure.loads))
        self.amounts = slice(self.bends.stop, self.bends.stop + self.directions.shape[1])
        self.bounds = np.outer([-np.inf, np.inf], np.ones(self.amounts.stop))
        self.bounds[:, : len(self.first)] = np.log(limits / self.first)

    def _hats(self) -> np.ndarray:
        """[knots, bands]: they interpolate in the frequency's log."""
        octaves, lowest = np.log2(self.spectra.frequency), np.log2(self._lowest_seen)
        knots = np.linspace(lowest, octaves[-1], min(MOST_KNOTS, 1 + int(KNOTS_AN_OCTAVE * (octaves[-1] - lowest))))
        return np.array([np.interp(octaves, knots, unit) for unit in np.eye(len(knots))])

    @functools.cached_property
    def _lowest_seen(self) -> float:
        """Hz. Below it the sensors show only their noise, so a peak there could be of any size."""
        noise = [2 * self.space.step * self.guess.channels[channel.name].std ** 2 for channel in self.observed]
        over_noise = (np.einsum("bii->bi", self.spectra.density).real / noise)[
            :, [not c.is_input for c in self.observed]
        ]
        is_seen = scipy.ndimage.median_filter(over_noise.max(axis=1), 9, mode="nearest") > SEEN
        return float(self.spectra.frequency[is_seen.argmax()])

    def _load_levels(self, load: Channel) -> list[Level]:
        own, lowest, highest = self.guess.channels[load.name], self._lowest_seen, self.spectra.frequency[-1]
        peaks, is_ambient, bandwidth = peak_count(load), load.kind == AMBIENT, min(2 * own.bandwidth, highest)
        narrowest = bandwidth / (2 if is_ambient else 10)  # or it would take the peak's place
        levels = [Level(own.rms, 1e-5 * own.rms, 1e4 * own.rms), Level(bandwidth, narrowest, 2 * highest)]
        for centre in np.geomspace(max(1.5 * lowest, bandwidth / 100), bandwidth, peaks + 1)[:-1]:
            levels += [Level(own.rms, 1e-5 * own.rms, 1e4 * own.rms), Level(min(centre, highest), lowest, highest)]
            levels.append(Level(FIRST_DAMPING, *DAMPING_RANGE, doubt=1.0))
        return levels + [Level(1.0, 1e-2, 1e2, SHARE_DOUBT)] * (self.space.modes * is_ambient)

    def _channels(self, values: np.ndarray) -> dict[str, ChannelNoise]:
        channels, taken = dict(self.guess.channels), 1
        for name, levels in list(self.levels.items())[1:]:
            own, taken = values[taken : taken + len(levels)].tolist(), taken + len(levels)
            if len(own) == 1:
                channels[name] = replace(channels[name], std=own[0])
                continue
            end = 2 + 3 * next(peak_count(load) for load in self.space.structure.loads if load.name == name)
            peaks = tuple((own[i] / own[0], own[i + 1], own[i + 2]) for i in range(2, end, 3))
            channels[name] = replace(channels[name], rms=own[0], bandwidth=own[1], peaks=peaks, shares=tuple(own[end:]))
        return channels

    def _new_response(self, amounts: bytes) -> np.ndarray:
        return self.space.response(self.rest + self.directions @ np.frombuffer(amounts), self.spectra.frequency)

    def _shape(self, signal: ChannelNoise, kind: str) -> np.ndarray:
        """For a unit `rms`, with what sampling folds back."""
        frequency = np.array([self.spectra.frequency, 1 / self.space.step - self.spectra.frequency])
        peaks = sum(share**2 * peak_spectrum(frequency, centre, damping) for share, centre, damping in signal.peaks)
        low_pass = unit_spectrum(frequency, signal.bandwidth)
        return (low_pass * (kind != SCATTERED) + peaks * (kind != AMBIENT)).sum(axis=0)

    def _expect(self, unknowns: np.ndarray) -> np.ndarray:
        values = self.first * np.exp(unknowns[: len(self.first)])
        channels, response = self._channels(values), self._response(unknowns[self.amounts].tobytes())
        curves = np.exp(unknowns[self.bends].reshape(-1, len(self.hats)) @ self.hats)
        bends = {load.name: curve for load, curve in zip(self.space.structure.loads, curves)}
        shapes = {
            (name, kind): self._shape(channels[name], kind) * bends.get(name, 1.0)
            for name, kind in {(item.name, item.kind) for item in self.inputs.inputs}
        }
        sizes = [
            level_of(i, channels[i.name]) if i.name in self.inputs.loads else channels[i.name].rms
            for i in self.inputs.inputs
        ]
        inputs = np.array([size**2 * shapes[item.name, item.kind] for item, size in zip(self.inputs.inputs, sizes)]).T
        expected = (response * inputs[:, None]) @ response.conj().swapaxes(1, 2)
        own = np.einsum("bii->bi", expected)
        own += values[0] ** 2 * own + [
            2 * self.space.step * channels[channel.name].std ** 2 for channel in self.observed
        ]
        return expected

    def _fit(self, start: np.ndarray, with_parameters: bool, lines: float, steps: int) -> Fitted:
        moving = np.r_[np.full(self.bends.stop - self.bends.start, BEND_DOUBT), np.sqrt(self.updating.variance)]
        doubt = np.r_[self.doubt, with_parameters * moving]
        power = min(1.0, lines / self.spectra.weight.sum())
        return fit_spectra(self.spectra, self._expect, start, doubt, self.bounds, power, steps)

    def _point(self, start: np.ndarray, covariance: np.ndarray | None) -> SpectralPoint:
        """With the peaks that best suit these parameters."""
        start = start.copy()
        start[self.bends] = 0.0
        values = self.first * np.exp(self._fit(start, False, STAGES[2][0], FIRST_STEPS).unknowns[: len(self.first)])
        return SpectralPoint(self._channels(values), start[self.amounts], covariance, float(values[0]))

    def points(self) -> list[SpectralPoint]:
        """For the model as given; at the last stage whose parameters are plausible, if any; and at the very last."""
        unknowns, near = np.zeros(self.amounts.stop), 0
        stages: list[tuple[np.ndarray, np.ndarray | None]] = [(unknowns, None)]
        with task("Fitting the loads' spectra", len(STAGES), "stage") as advance:
            for lines, steps in STAGES:
                unknowns, covariance, _ = self._fit(unknowns, True, lines, steps)
                stages.append((unknowns, covariance[self.amounts, self.amounts]))
                self.updating.learn_scatter(unknowns[self.amounts], covariance[self.amounts, self.amounts])
                if np.abs(self.updating.moves(unknowns[self.amounts])).max(initial=0.0) <= PLAUSIBLE:
                    near = len(stages) - 1
                advance(1)
        return [self._point(*stages[index]) for index in sorted({0, near, len(STAGES)})]
