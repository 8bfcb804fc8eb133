"""A fitted linear candidate in state space, for its filter."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from piggo.core.constants import FORM_ERROR, MEMORY_CYCLES, NOISE_FLOOR, SCATTER_PRIOR_SAMPLES, SLOW_SHARE, STEADY_ERROR
from piggo.core.estimate import output_count, virtual_outputs
from piggo.core.noise import LinearFit, NoiseSettings
from piggo.core.options import FilterOptions, observed_channels
from piggo.filters.kalman import RESTART
from piggo.filters.linear import LinearSystem, OutputRows, Steps, variances
from piggo.inference.calibrate.periodogram import passed
from piggo.inference.calibrate.whittle import INCOHERENT
from piggo.model.linear.equations import Equations, LinearModel, one
from piggo.model.linear.modes import drift_matrix
from piggo.model.state.blocks.sensors import offset_std


class Realisation:
    """The state is the coordinates times their frequencies, their rates, the excitation's states, and the offsets.

    Outputs are first rows over the core: the coordinates, their velocities and accelerations, and then the signals.
    """

    def __init__(self, model: LinearModel, fit: LinearFit, noise: NoiseSettings, options: FilterOptions) -> None:
        self.model = model
        self.fit = fit
        self.values = one(fit.values)
        channels = model.structure.channels
        size = model.size
        self.observed = observed_channels(channels, options)
        self.biased = [c for c in channels if c.unknown_bias]
        self.equations = Equations(*(each[0] for each in model.equations(self.values)))
        mass, damping, stiffness, loads, rows, direct = self.equations
        own = slice(size - len(model.structure.support_motions))
        self.frequencies = np.sqrt(np.abs(scipy.linalg.eigvalsh(stiffness[own, own], mass[own, own])))
        self.sensitivity = scipy.linalg.block_diag(*np.reshape(fit.sensitivity, (3, size, size)))

        drift, diffusion, signals = self._driving_states()
        drift, diffusion = (np.pad(own, (2 * size, len(self.biased))) for own in (drift, diffusion))
        signals = np.pad(signals, ((0, 0), (2 * size, len(self.biased))))
        scale = np.sqrt(stiffness.diagonal())[:, None]
        unit = np.abs(loads @ signals).max() / model.form.first_frequency  # of speed, so that states are about 1
        u = unit * np.eye(size, len(drift)) / scale
        v = unit * np.eye(size, len(drift), size)
        a = np.linalg.solve(mass, loads @ signals - stiffness @ u - damping @ v)
        drift[: 2 * size] = np.vstack([scale * v, a]) / unit
        self.core = np.vstack([u, v, a, signals])
        self.readings = self._flat(rows, direct)
        sensed = self.readings @ self.core
        sensed[[channels.index(c) for c in self.biased], range(len(drift) - len(self.biased), len(drift))] = 1.0

        self.offsets = np.eye(len(drift))[len(drift) - len(self.biased) :]  # [biased channels, states]
        for channel, signal in zip(model.excitation.wandering, model.excitation.offsets):
            self.offsets[self.biased.index(channel)] += direct[channels.index(channel), signal] * signals[signal]

        shares = passed(self.values, (np.arange(1000) + 0.5) / 1000 * math.pi / noise.step)
        self.bandwidth = max(float(shares.mean()), 1 / shares.size)
        levels = [noise.channels[channel.name] for channel in channels]
        power = np.array([level.rms**2 for level in levels])
        is_sensor = np.array([not c.is_input for c in channels])
        self.incoherent = math.exp(2 * fit.values[INCOHERENT])
        variance = np.exp([2 * fit.values[f"noise/{channel.name}"] for channel in channels])
        offsets = [
            (level.mean, offset_std(channel, level) * options.estimate_offsets)
            for channel, level in zip(channels, levels)
            if channel.unknown_bias
        ]
        self.steps = self._steps(
            LinearSystem(
                noise.step,
                drift,
                diffusion,
                np.reshape(offsets, (-1, 2)).T,
                sensed,
                variance + power * (NOISE_FLOOR**2 + self.incoherent * is_sensor),
                np.array([level.mean for level in levels]),
                power * is_sensor,
                MEMORY_CYCLES * math.tau / model.form.first_frequency,
                self.outputs,
            )
        )

    @property
    def parameters(self) -> dict[str, float]:
        """The log factors, as the extended filter names them."""
        return {label: sum(self.fit.values[name] for name in names) for label, names in self.model.reported().items()}

    def _driving_states(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their drift and diffusion, and the rows that give the signals from them."""
        return self.model.excitation.states(self.values)

    def _steps(self, system: LinearSystem) -> Steps:
        return Steps(system)

    def _flat(self, rows: np.ndarray, direct: np.ndarray | None = None) -> np.ndarray:
        """From [outputs, derivatives, coordinates], and [outputs, signals]."""
        flat = np.pad(rows.reshape(len(rows), 3 * self.model.size), ((0, 0), (0, self.model.excitation.count)))
        flat[:, 3 * self.model.size :] = 0.0 if direct is None else direct
        return flat

    def _moving(self, shapes: np.ndarray, derivative: int = 0, direct: np.ndarray | None = None) -> np.ndarray:
        return self._flat(shapes[:, None] * np.eye(3)[derivative, :, None], direct)

    def _inputs(self, chosen: np.ndarray) -> np.ndarray:
        """A truss lists its ambient loads node by node."""
        structure = self.model.structure
        excitation = self.model.excitation
        rows = np.eye(len(excitation.placed), excitation.count)
        if ambient := (len(structure.inputs) - len(rows)) // structure.n_dofs:
            pushes = np.zeros((structure.n_dofs, excitation.count))
            pushes[:, excitation.modal] = self._shapes[:, : len(excitation.modal)] * excitation.sizes
            pushes[:, excitation.uniform] = np.tile(np.eye(structure.dim), (len(structure.free_nodes), 1))
            rows = np.vstack([rows, *[structure.dof_mass[:, None] * pushes / ambient] * ambient])
        of_supports = np.zeros((len(rows), 3, self.model.size))
        for motion in structure.support_motions:
            index = excitation.placed.index(motion)
            rows[index] = 0.0
            of_supports[index] = self.model.support_rows(motion)
        return self._flat(of_supports[chosen], rows[chosen])

    def _accelerations(self, dofs: np.ndarray) -> np.ndarray:
        form = self.model.form
        directions = dofs % len(self.model.structure.directions)
        shapes = self._shapes[dofs] + form.carried[directions]
        return self._moving(shapes, 2, self.model.carried[directions])

    @functools.cached_property
    def _shapes(self) -> np.ndarray:
        return self.model.given_dofs() @ self.model.form.shapes

    def _kinds(self) -> list[tuple[int, Callable[[np.ndarray], np.ndarray]]]:
        """The outputs in order (see `core.estimate`): how many there are of a kind, and what gives some of them."""
        model = self.model
        structure = self.model.structure
        values = self.values
        form = self.model.form
        virtual, direct = model.channel_rows(values, structure.virtual)
        return [
            (structure.n_dofs, lambda own: self._moving(self._shapes[own])),
            (structure.n_dofs, lambda own: self._moving(self._shapes[own], 1)),
            (structure.n_dofs, self._accelerations),
            (len(structure.edges), lambda own: self._flat(model.edge_rows(values, own)[0], model.edge_slips(own))),
            (len(structure.inputs), self._inputs),
            (len(structure.virtual), lambda own: self._flat(virtual[0, own], direct[own])),
            (len(self.observed), lambda own: self.readings[self.observed[own]]),
            (len(structure.storeys), lambda own: self._moving(drift_matrix(structure)[own] @ self._shapes)),
            (len(structure.edges), lambda own: self._moving(form.deformation(form.reduction.extension[own]))),
        ]

    def _local_variance(self) -> float:
        """Of a beam's stiffness from place to place. Each gauge's fitted gain is a sample of it, as far as the record
        has told that gain."""
        model = self.model
        fit = self.fit
        gauges = [f"gain/{channel.name}" for channel in model.structure.sensors if channel.kind == "strain"]
        gauges = [name for name in gauges if model.local_scatter and fit.std.get(name)]
        samples = sum(1 - (fit.std[name] / model.priors[name].std) ** 2 for name in gauges)
        squares = sum(fit.values[name] ** 2 for name in gauges)
        return (SCATTER_PRIOR_SAMPLES * model.local_scatter**2 + squares) / (SCATTER_PRIOR_SAMPLES + samples)

    def _over_core(self, chosen: np.ndarray) -> np.ndarray:
        """[outputs, core]."""
        rows = np.zeros((len(chosen), len(self.core)))
        first = 0
        for count, rows_of in self._kinds():
            if (is_own := (first <= chosen) & (chosen < first + count)).any():
                rows[is_own] = rows_of(chosen[is_own] - first)
            first += count
        return rows

    def unseen_variance(self, chosen: np.ndarray) -> np.ndarray:
        """[outputs]: of the deflection by what is too slow for any sensor. It is a share of what is seen.

        Slow ground waves are long, so the supports that move along one direction do so together.
        """
        structure = self.model.structure
        size = self.model.size
        if not (structure.misses_slow_loads or structure.support_motions):
            return np.zeros(len(chosen))
        rows = self._over_core(chosen)[:, :size]
        seen = self.core[:size] @ self.steps.noises[RESTART] @ self.core[:size].T
        if structure.misses_slow_loads:
            return SLOW_SHARE * variances(rows, seen)
        together = np.zeros((len(structure.directions), size))
        for coordinate, motion in enumerate(structure.support_motions, self.model.form.reduction.own_size):
            together[motion.direction, coordinate] = motion.kind == "ground_acceleration"
        largest = seen.diagonal()[together.any(axis=0)].max(initial=0.0)
        return SLOW_SHARE * largest * np.sum((rows @ together.T) ** 2, axis=1)

    def outputs(self, chosen: np.ndarray) -> OutputRows:
        """Return these outputs' rows and their errors.

        Any place is taken to have errors of its own, as large as a sensor's.
        """
        structure = self.model.structure
        of_core = self._over_core(chosen)
        rows = of_core @ self.core
        reading = chosen - output_count(structure)
        is_reading = (reading >= 0) & (reading < len(self.observed))
        rows[is_reading] = self.steps.system.sensed[self.observed[reading[is_reading]]]  # with their offsets
        strains = virtual_outputs(structure)[[channel.kind == "strain" for channel in structure.virtual]]
        relative = self.incoherent + self._local_variance() * np.isin(chosen, strains)
        of_model = FORM_ERROR * variances(of_core[:, : len(self.sensitivity)], self.sensitivity)
        return OutputRows(rows, of_model, relative, self.bandwidth, STEADY_ERROR)
