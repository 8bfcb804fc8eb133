"""Whittle's likelihood of a linear candidate, with its slopes. docs/calibration.md derives them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from piggo.core.constants import SPECTRAL_FLOOR, STRETCH, Prior
from piggo.inference.calibrate.periodogram import Periodogram, passed
from piggo.inference.optimiser import Quadratic
from piggo.model.linear.equations import Equations, LinearModel
from piggo.model.linear.forms.form import Values

INCOHERENT = "incoherence"  # the log of the share of a sensor's signal, at each frequency, that is its own alone
NUDGE = 1e-6  # in an unknown, for the slopes of the model's matrices
NORMAL = 1e9  # degrees of freedom
CACHED = 2**15  # complex numbers


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """As `@`, but in one product."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], -1)


def _between(left: np.ndarray, matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """[matrices, bands, channels, channels]: left @ (right @ matrix).T in each band, for real matrices.

    The bands go a few at a time, so that the inner products stay in the processor's cache.
    """
    bands, channels, _ = right.shape
    count, inner, outer = matrices.shape
    found = np.empty((bands, channels, count * channels), complex)
    stacked = matrices.transpose(2, 0, 1).reshape(-1, inner)
    columns = np.ascontiguousarray(right.swapaxes(1, 2)).view(float)
    chunk = 1 + CACHED // (len(stacked) * channels + 1)
    for first in range(0, bands, chunk):
        some = slice(first, first + chunk)
        products = (stacked @ columns[some]).view(complex)
        np.matmul(left[some], products.reshape(len(products), outer, count * channels), out=found[some])
    return found.reshape(bands, channels, count, channels).transpose(2, 0, 1, 3)


class Receptance(NamedTuple):
    """(K + s C + s² M)⁻¹ = left diag(poles(s)) right."""

    left: np.ndarray
    poles: np.ndarray  # [bands, 1, twice the coordinates]
    right: np.ndarray

    @classmethod
    def of(cls, equations: Equations, frequency: np.ndarray) -> "Receptance":
        mass, damping, stiffness = (matrix[0] for matrix in equations[:3])
        size = len(mass)
        inverse = np.linalg.inv(mass)
        scale = np.sqrt(stiffness.diagonal() / mass.diagonal())
        rates = np.block([[0 * mass, np.diag(scale)], [-inverse @ stiffness / scale, -inverse @ damping]])
        poles, vectors = np.linalg.eig(rates)
        right = np.linalg.inv(vectors)[:, size:] @ inverse
        return cls(vectors[:size] / scale[:, None], 1 / (1j * frequency[:, None, None] - poles), right)

    def after(self, rows: np.ndarray) -> np.ndarray:
        """`rows` [bands, any, coordinates] times it."""
        return _times(_times(rows, self.left) * self.poles, self.right)

    def transposed(self) -> "Receptance":
        return Receptance(self.right.T, self.poles, self.left.T)


class FrequencyResponse(NamedTuple):
    """The frequency response of one model, in each band."""

    equations: Equations
    receptance: Receptance
    to_forces: np.ndarray  # [bands, channels, coordinates]
    to_signals: np.ndarray  # [bands, channels, signals]
    weighted: np.ndarray  # the same, times the signals' densities
    coherent: np.ndarray  # [bands, channels, channels]
    density: np.ndarray  # with each channel's own errors

    @property
    def with_coordinates(self) -> np.ndarray:
        """[bands, channels, coordinates]: the conjugates of their cross-spectra."""
        return self.receptance.transposed().after(_times(self.weighted.conj(), self.equations.loads[0].T))


class Whittle:
    """A `Likelihood`. Each band counts as `power` lines, however many it holds.

    The lines follow Student's distribution with `freedom` degrees, so that a tone or a peak that the model cannot have
    does not drag the parameters after it.
    """

    def __init__(
        self,
        model: LinearModel,
        data: Periodogram,
        step: float,
        priors: Mapping[str, Prior],
        power: float,
        freedom: float = NORMAL,
    ) -> None:
        self.freedom = freedom
        self.model = model
        self.data = data
        self.step = step
        self.priors = priors
        self.power = power
        self.names = list(priors)
        self.mean, self.std = np.array(list(priors.values())).T
        self.free = np.flatnonzero(self.std)
        self.is_structural = np.array([name in model.priors for name in self.names])[self.free]
        self._is_sensor = np.array([not channel.is_input for channel in model.structure.channels])
        self._floor = SPECTRAL_FLOOR**2 * data.variance
        self._powers = (1j * data.frequency[:, None]) ** np.arange(3)
        self._last: tuple[bytes, FrequencyResponse] | None = None

    def on(self, data: Periodogram) -> "Whittle":
        return Whittle(self.model, data, self.step, self.priors, self.power, self.freedom)

    def values(self, unknowns: np.ndarray) -> Values:
        """Return the parameters by name, from [batch, unknowns], or from those of one model."""
        table = np.repeat(self.mean[:, None], len(np.atleast_2d(unknowns)), axis=1)
        table[self.free] += (self.std[self.free] * np.atleast_2d(unknowns)).T
        return dict(zip(self.names, table))

    def unknowns(self, values: Mapping[str, float]) -> np.ndarray:
        """Return the unknowns of these parameters. Those that are not given are at their priors' means."""
        given = np.array([values.get(name, mean) for name, mean in zip(self.names, self.mean)])
        return (given - self.mean)[self.free] / self.std[self.free]

    def _densities(self, values: Values) -> np.ndarray:
        """[batch, bands, signals]."""
        frequency = self.data.frequency
        return self.model.excitation.densities(values, frequency) * passed(values, frequency)[..., None] / self.step

    def _own_errors(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """[batch, bands or 1, channels] twice: the noise's density, and the incoherent share."""
        noise = np.exp(2 * np.array([values[f"noise/{channel.name}"] for channel in self.model.structure.channels]).T)
        noise = noise[:, None] * passed(values, self.data.frequency)[..., None]
        return noise + self._floor, np.exp(2 * values[INCOHERENT])[:, None, None] * self._is_sensor

    def response(self, unknowns: np.ndarray) -> FrequencyResponse:
        if self._last and self._last[0] == unknowns.tobytes():
            return self._last[1]
        values = self.values(unknowns)
        equations = self.model.equations(values)
        receptance = Receptance.of(equations, self.data.frequency)
        to_forces = receptance.after(np.tensordot(self._powers, equations.rows[0], (1, 1)))
        to_signals = _times(to_forces, equations.loads[0]) + equations.direct[0]
        weighted = to_signals * self._densities(values)[0, :, None]
        coherent = weighted @ _adjoint(to_signals)
        noise, incoherent = self._own_errors(values)
        density = coherent.copy()
        diagonal = np.einsum("bii->bi", density)
        diagonal += noise[0] + incoherent[0] * diagonal
        self._last = (
            unknowns.tobytes(),
            FrequencyResponse(equations, receptance, to_forces, to_signals, weighted, coherent, density),
        )
        return self._last[1]

    def _misfits(self, density: np.ndarray) -> np.ndarray:
        """[bands]: about the number of channels, where the model is right."""
        return np.einsum("bii->b", np.linalg.solve(density, self.data.density)).real

    @np.errstate(all="ignore")
    def value(self, unknowns: np.ndarray) -> float:
        try:
            density = self.response(unknowns).density
            volume = 2 * np.log(np.einsum("bii->bi", np.linalg.cholesky(density)).real).sum()
            misfit = (self.freedom + density.shape[1]) * np.log1p(self._misfits(density) / self.freedom).sum()
            total = -float(volume + misfit)
        except np.linalg.LinAlgError:
            return -math.inf
        return self.power * total if math.isfinite(total) else -math.inf

    def _structural_slopes(self, here: FrequencyResponse, moved: Equations) -> np.ndarray:
        """[bands, unknowns, channels, channels], of the coherent density."""
        mass, damping, stiffness, loads, rows, direct = (
            (after - at) / NUDGE for after, at in zip(moved, here.equations)
        )
        bands, channels, _ = here.to_forces.shape
        coordinates = here.with_coordinates
        # [unknowns, bands, channels, channels]: the cross-spectra of the readings with their changes.
        half = np.zeros((len(mass), bands, channels, channels), complex)
        for order, (of_forces, of_rows) in enumerate(zip((stiffness, damping, mass), np.moveaxis(rows, 2, 0))):
            scaled = coordinates * self._powers[:, order, None, None]
            used = np.flatnonzero(of_forces.any(axis=(1, 2)))
            half[used] -= _between(scaled, of_forces[used], here.to_forces)
            used = np.flatnonzero(of_rows.any(axis=(1, 2)))
            half[used] += np.tensordot(of_rows[used], scaled, (2, 2)).transpose(0, 2, 3, 1)
        used = np.flatnonzero(loads.any(axis=(1, 2)))
        signals = np.flatnonzero(loads.any(axis=(0, 1)))
        half[used] += _between(here.weighted[..., signals].conj(), loads[used][..., signals], here.to_forces)
        used = np.flatnonzero(direct.any(axis=(1, 2)))
        half[used] += np.tensordot(direct[used], here.weighted.conj(), (2, 2)).transpose(0, 2, 3, 1)
        return (half.conj() + half.swapaxes(2, 3)).swapaxes(0, 1)

    def _slopes(self, unknowns: np.ndarray) -> np.ndarray:
        """[bands, unknowns, channels, channels], of the density."""
        here = self.response(unknowns)
        nudged = unknowns + NUDGE * np.eye(len(unknowns))
        slopes = np.empty((len(here.density), len(unknowns), *here.density.shape[1:]), complex)
        if self.is_structural.any():
            moved = self.model.equations(self.values(nudged[self.is_structural]))
            slopes[:, self.is_structural] = self._structural_slopes(here, moved)
        values = self.values(np.vstack([unknowns, nudged[~self.is_structural]]))
        densities = self._densities(values)
        by_signal = np.ascontiguousarray(here.to_signals.swapaxes(1, 2))
        outer = (by_signal[..., None] * by_signal[..., None, :].conj()).reshape(*by_signal.shape[:2], -1)
        changes = ((densities[1:] - densities[0]).swapaxes(0, 1) / NUDGE) @ outer.view(float)
        slopes[:, ~self.is_structural] = changes.view(complex).reshape(len(slopes), -1, *slopes.shape[2:])
        noise, incoherent = self._own_errors(values)
        diagonal = np.einsum("bpii->bpi", slopes)
        diagonal *= 1 + incoherent[0]
        own = noise + incoherent * np.einsum("bii->bi", here.coherent).real
        diagonal[:, ~self.is_structural] += (own[1:] - own[0]).swapaxes(0, 1) / NUDGE
        return slopes

    def _whitened(self, unknowns: np.ndarray) -> np.ndarray:
        """[unknowns + 1, bands, channels²]: the density's slopes, and then the data's difference from it."""
        density = self.response(unknowns).density
        back = _adjoint(np.linalg.inv(np.linalg.cholesky(density)))
        trust = (self.freedom + density.shape[1]) / (self.freedom + self._misfits(density))
        residual = trust[:, None, None] * self.data.density - density
        changes = np.concatenate([self._slopes(unknowns), residual[:, None]], axis=1)
        bands, count, channels, _ = changes.shape
        for _ in range(2):  # on each side
            changes = _adjoint((changes.reshape(bands, -1, channels) @ back).reshape(bands, count, channels, channels))
        # A Hermitian matrix's real part is symmetric and its imaginary one is not, so their sum keeps inner products.
        return (changes.real + changes.imag).swapaxes(0, 1).reshape(count, bands, -1)

    @np.errstate(all="ignore")
    def quadratic(self, unknowns: np.ndarray) -> Quadratic:
        """Return the likelihood's quadratic, with Fisher's information."""
        if (value := self.value(unknowns)) == -math.inf:
            return Quadratic(value, 0 * unknowns, np.diag(0 * unknowns))
        flat = self._whitened(unknowns).reshape(len(unknowns) + 1, -1)
        products = self.power * (flat @ flat.T)
        return Quadratic(value, products[-1, :-1], products[:-1, :-1])

    def dispersion(self, unknowns: np.ndarray) -> float:
        """How hard each stretch of the spectrum pulls at the structure's parameters, over what chance would give.

        It is about 1 for a model that is right. A wrong one errs alike in neighbouring bands, which then count as
        fewer (the overdispersion of a quasi-likelihood).
        """
        whitened = self._whitened(unknowns)[np.r_[self.is_structural, True]]
        logs = np.log(self.data.frequency)
        pull = expected = np.finfo(float).tiny
        for stretch in np.split(
            whitened, np.unique(logs.searchsorted(np.arange(logs[0], logs[-1], STRETCH)))[1:], axis=1
        ):
            flat = stretch.reshape(len(stretch), -1)
            score = flat[:-1] @ flat[-1]
            information = flat[:-1] @ flat[:-1].T
            covariance = np.linalg.inv(information + np.eye(len(score)) / self.power)
            pull = pull + score @ covariance @ score
            expected = expected + np.sum(covariance * information)
        return float(pull / expected)
