"""A linear candidate whose members may slip, in state space.

A member's force is its linear one less k (p_lasting + p_passing), with

    p_lasting' = w_lasting,    p_passing' = w_passing - p_passing / τ

Each rate w is a train of random kicks, smoothed over the slip's onset. They come in bursts: see `filters.bursts`.
"""

import math

import numpy as np
import scipy.linalg
import scipy.special

from piggo.core.constants import (
    ACTIVITY_CYCLES,
    BURST_CYCLES,
    BURST_PRICE,
    DRIFT_CYCLES,
    NOISE_FLOOR,
    SLIP_MODEL_ERROR,
    SLIP_SEED,
)
from piggo.core.discretisation import held_linearly
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.filters.bursts import Kicks
from piggo.filters.kalman import RESTART
from piggo.filters.linear import LinearSystem, OutputRows, Steps, variances
from piggo.inference.calibrate.realisation import Realisation
from piggo.model.linear.equations import LinearModel
from piggo.model.state.blocks.slips import slip_drift

Studied = tuple[Record, np.ndarray]  # the record whose bursts were last learned, and those

MODAL_FORCE = "error/modes"  # the log of the RMS of a white force on each mode, in m/s² at the usual activity


def lasting_names(model: LinearModel) -> list[str]:
    """The values that are the log odds of the share of each member's bursts that lasts."""
    return [f"lasting/edge {edge}" for edge in model.slipping]


def level_names(model: LinearModel) -> list[str]:
    """The values that are the logs of the other disturbances' standard deviations: a kick to each accelerometer's
    drift, the force on each mode, and each channel's noise."""
    drifts = [f"drift/{channel.name}" for channel in model.excitation.drifting]
    noises = [f"noise/{channel.name}" for channel in model.structure.channels]
    return [*drifts, *[MODAL_FORCE] * model.form.reduction.modes, *noises]


def slip_kicks(speeds: np.ndarray, lasting_odds: np.ndarray, step: float, period: float) -> Kicks:
    """Return the slips' kicks, for members with these usual rates of extension, and log odds of the share of a burst
    that lasts.

    A burst starts as a share of what its member usually moves in a step. It never quite dies.
    """
    seeds = (SLIP_SEED * step * speeds) ** 2
    lasting = scipy.special.expit(lasting_odds)
    shares = np.array([lasting, 1 - lasting])
    cycle = period / step
    return Kicks(
        levels=NOISE_FLOOR**2 * (shares * seeds).ravel(),
        is_steady=np.zeros(shares.size, bool),
        shares=shares,
        seeds=seeds,
        price=BURST_PRICE,
        blur=BURST_CYCLES * cycle,
        fading=math.exp(-1 / (ACTIVITY_CYCLES * cycle)),
    )


def rival_shares(structure: Structure, edges: np.ndarray) -> np.ndarray:
    """[edges, edges]: each row shares 1 among the members that meet its own at a node which no sensor watches.

    The sensors can hardly tell such members' slips apart, and MacKay's update would give all to one of them.
    """
    is_hidden = ~structure.fixed
    for sensor in structure.sensors:
        watched = structure.edges[sensor.edge] if sensor.edge >= 0 else np.array([sensor.node, *sensor.between])
        is_hidden[watched[watched >= 0]] = False
    touches = (structure.edges[edges, :, None] == np.flatnonzero(is_hidden)).any(axis=1)  # [edges, hidden nodes]
    meet = touches @ touches.T
    np.fill_diagonal(meet, False)
    return meet / np.maximum(meet.sum(axis=1, keepdims=True), 1)


class Slipping(Realisation):
    """A linear candidate whose members may slip.

    Its states after the excitation's are the lasting slips and the passing ones, their rates, and the drifts.
    """

    studied: Studied | None = None

    @property
    def period(self) -> float:
        return math.tau / self.model.form.first_frequency

    def _driving_states(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        excitation = self.model.excitation
        drift, diffusion, signals = super()._driving_states()
        members = len(excitation.slips)
        drifts = len(excitation.drifts)
        to_signals = np.eye(excitation.count)
        slip = slip_drift(self.period)
        wander = 1 / (DRIFT_CYCLES * self.period)
        self._kicked = 2 * self.model.size + len(drift) + 2 * members + np.arange(2 * members + drifts)
        return (
            scipy.linalg.block_diag(drift, np.kron(slip, np.eye(members)), -wander * np.eye(drifts)),
            np.pad(diffusion, (0, 4 * members + drifts)),
            np.hstack(
                [signals, np.kron([1, 1, 0, 0], to_signals[:, excitation.slips]), to_signals[:, excitation.drifts]]
            ),
        )

    def _steps(self, system: LinearSystem) -> Steps:
        """A kick is spread evenly over its step, and so does not ring the stiffest shapes."""
        size = self.model.size
        states = np.eye(len(system.drift))
        forces = states[:, size : 2 * size] @ np.linalg.inv(self.equations.mass) / self.core[size, size]
        first, last = held_linearly(
            system.drift, np.hstack([states[:, self._kicked] / system.step, forces]), system.step
        )
        self.forcing = np.hstack([first[:, -size:], last[:, -size:]])  # by the generalised forces at a step's two ends
        return Steps(system._replace(kicks=(first + last).T[: len(self._kicked) + self.model.form.reduction.modes]))

    def _extensions(self, edges: np.ndarray, derivative: int = 0) -> np.ndarray:
        """[edges, states]."""
        form = self.model.form
        return self._moving(form.deformation(form.reduction.extension[edges]), derivative) @ self.core

    @property
    def usual_acceleration(self) -> float:
        """m/s²: the RMS of a mode's, in steady motion."""
        rows = self.core[2 * self.model.size :][: self.model.form.reduction.modes]
        return math.sqrt(variances(rows, self.steps.noises[RESTART]).mean())

    @property
    def kicks(self) -> Kicks:
        """The slips', and then those to the drifts and the modes."""
        model = self.model
        step = self.steps.system.step
        speeds = np.sqrt(variances(self._extensions(model.slipping, 1), self.steps.noises[RESTART]))
        lasting_odds = np.array([self.fit.values[name] for name in lasting_names(model)])
        kicks = slip_kicks(speeds, lasting_odds, step, self.period)
        names = level_names(model)[: -len(model.structure.channels)]
        levels = np.exp([2 * self.fit.values[name] for name in names])
        return kicks._replace(
            levels=np.r_[kicks.levels, levels], is_steady=np.r_[kicks.is_steady, np.array(names) != MODAL_FORCE]
        )

    def outputs(self, chosen: np.ndarray) -> OutputRows:
        found = super().outputs(chosen)
        return found._replace(relative_variance=found.relative_variance + SLIP_MODEL_ERROR**2)

    @property
    def force_rows(self) -> np.ndarray:
        """[linear/what the slip adds, slipping edges, states]."""
        model = self.model
        linear = self._flat(model.edge_rows(self.values, model.slipping)[0])
        return (
            np.array([linear, self._flat(0 * linear[:, : 3 * model.size], model.edge_slips(model.slipping))])
            @ self.core
        )

    @property
    def rest_rows(self) -> np.ndarray:
        """[edges, states]: the extensions that the lasting slips leave, once all else has died away."""
        return self._extensions(np.arange(len(self.model.structure.edges))) @ self.steps.transitions[RESTART]
