"""The response that is expected before any record: its spectrum, under random loads and with an uncertain model.

The state is a few modes and static shapes, and then the inputs. A ground's acceleration is held as its displacement, so
that every reading is a constant row times a power of the frequency.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.constants import MODEL_ERROR, OWN_SHARE
from piggo.core.errors import InputError
from piggo.core.structure import Channel, Structure
from piggo.model.linear.modes import LISTED_MODES
from piggo.model.linear.reduction import MOST_MODES, Reduction, linearised, placed_inputs, reduction_of
from piggo.model.linear.rows import derivative_of, reading_in

MAX_LINES = 200
MAX_EDGES = 2000  # that each have an error of their own; more share their groups'
HEADROOM = 1.5  # the highest mode that is kept, over the band's top


class ExpectedResponse(NamedTuple):
    structure: Structure
    reduction: Reduction
    frequency: np.ndarray  # [lines], rad/s
    width: np.ndarray  # [lines], rad/s
    spectrum: np.ndarray  # [lines, states, states], complex

    @property
    def states(self) -> int:
        return self.spectrum.shape[1]

    def covariance(self, derivative: int) -> np.ndarray:
        """[states, states], of that derivative of the state."""
        return np.tensordot(self.width * self.frequency ** (2 * derivative), self.spectrum.real, 1)

    def of_motion(self, shapes: np.ndarray, axes: np.ndarray, derivative: int) -> np.ndarray:
        """[rows, states], from rows over the coordinates, and their unit vectors. Accelerations are absolute."""
        inputs, width = placed_inputs(self.structure), len(self.structure.directions)
        ground = [self.structure.axis_of(item) * _is_whole_ground(item) * (derivative == 2) for item in inputs]
        return np.hstack([shapes, axes @ np.reshape(ground, (-1, width)).T])

    def rows(self, channels: Sequence[Channel]) -> np.ndarray:
        """[channels, states]."""
        structure, rows = self.structure, np.zeros((len(channels), self.states))
        for row, channel in zip(rows, channels):
            if channel.is_input:
                row[self.reduction.size + placed_inputs(structure).index(channel)] = 1.0
            else:
                derivative = derivative_of(channel)
                shape = reading_in(structure, channel, self.reduction.shapes)[[derivative]]
                row[:] = self.of_motion(shape, structure.axis_of(channel)[None], derivative)
        return rows


def _is_whole_ground(item: Channel) -> bool:
    return item.kind != "force" and not item.nodes


def usual_band(structure: Structure) -> tuple[float, float]:
    """Hz: from well under the lowest mode to just over the tenth."""
    squares = linearised(structure).pencil.lowest(LISTED_MODES).squares
    if not squares.any():
        raise InputError(f"{structure.source}: none of its lowest modes strains it. Run `piggo check` on it.")
    return math.sqrt(squares[squares > 0].min()) / (10 * math.tau), 1.1 * math.sqrt(squares.max()) / math.tau


def _loads(structure: Structure, reduction: Reduction) -> tuple[np.ndarray, np.ndarray]:
    """[coordinates, independent signals], and the load that each signal belongs to. The placed ones come first."""
    loads, names = reduction.loads, [item.name for item in placed_inputs(structure)]
    if structure.has_ambient_load or not names:
        scattered = loads[:, len(names) :] / (np.linalg.norm(loads[:, len(names) :], axis=0).max(initial=0.0) or 1.0)
        loads = np.hstack([loads[:, : len(names)], scattered, np.eye(reduction.size, reduction.modes)])
    return loads, np.unique(names + [""] * (loads.shape[1] - len(names)), return_inverse=True)[1]


def _levels(energy: np.ndarray, owner: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return [signals]: the amplitudes at which each load gives unit energy, where a unit signal gives `energy`.

    The loads that state their `sizes`, which come first, keep their ratios, and give that energy on average.
    """
    levels = 1 / np.sqrt(np.maximum(np.bincount(owner, energy), 1e-12 * energy.max()))[owner]
    stated = np.flatnonzero(sizes)
    if (total := energy[stated] @ sizes[stated] ** 2) > 0:
        levels[stated] = sizes[stated] * math.sqrt(len(set(owner[stated])) / total)
    return levels


def _error_forces(structure: Structure, reduction: Reduction, motion: np.ndarray, frequency: float) -> np.ndarray:
    """The spectrum [coordinates, coordinates] of the forces by which the model errs, to first order, in this motion
    [coordinates, signals]. Each edge and section errs by itself. Scatter within the sections and among the masses
    couples all the modes alike, as in Soize's nonparametric model."""
    stated, has_edges = math.hypot(structure.stiffness_uncertainty, MODEL_ERROR), len(structure.edges) <= MAX_EDGES
    forces, local = np.zeros((reduction.size,) * 2, complex), np.zeros(reduction.size)
    for part in (part for part in reduction.parts if not (has_edges and len(part.edges))):
        own = stated * part.stiffness @ motion
        forces, local = forces + own @ own.conj().T, local + np.abs(part.stiffness.diagonal())
    if has_edges:
        sizes = np.hypot(structure.edge_uncertainty, MODEL_ERROR) * structure.stiffness / reduction.mass
        power = sizes**2 * np.sum(np.abs(reduction.extension @ motion) ** 2, axis=1)
        forces += (power * reduction.extension.T) @ reduction.extension
    power, is_mode = np.sum(np.abs(motion) ** 2, axis=1), np.arange(reduction.size) < reduction.modes
    scatter = (OWN_SHARE * stated) ** 2 * local * (local @ power)
    scatter += (structure.mass_uncertainty * frequency**2) ** 2 * is_mode * (is_mode @ power)
    return forces + np.diag(scatter) / reduction.modes


def expected_response(structure: Structure, band: tuple[float, float]) -> ExpectedResponse:
    """Each load is flat over the `band`, in Hz, and as strong as `_levels` says."""
    low, high = (math.tau * limit for limit in band)
    count = linearised(structure).pencil.count_below(HEADROOM * high)
    reduction = reduction_of(structure, min(max(count, LISTED_MODES), MOST_MODES), edges_act=False)
    # An uncertain frequency widens the expected peak, as damping does. That also lets a coarse grid resolve it.
    spread = math.hypot(structure.stiffness_uncertainty, structure.mass_uncertainty, MODEL_ERROR) / 2
    limits = np.geomspace(low, high, min(MAX_LINES, math.ceil(math.log(high / low) / min(spread, 0.05))) + 1)
    frequency, width, spread = np.sqrt(limits[1:] * limits[:-1]), np.diff(limits), max(spread, limits[1] / low - 1)
    natural, receptance = np.sqrt(reduction.squares), np.ones((len(frequency), reduction.size), complex)
    ratio = spread + (structure.linear.damping_ratio if structure.linear else 0.0)
    damping = 2 * ratio * natural + structure.rayleigh_mass + reduction.damping.diagonal()[: reduction.modes]
    receptance[:, : reduction.modes] = 1 / (natural**2 - frequency[:, None] ** 2 + 1j * frequency[:, None] * damping)

    (loads, owner), inputs = _loads(structure, reduction), placed_inputs(structure)
    energy = (width * frequency**2) @ np.abs(receptance[:, : reduction.modes]) ** 2 @ loads[: reduction.modes] ** 2
    levels = _levels(energy, owner, np.array([item.size or 0.0 for item in inputs]))
    spectrum = np.zeros((len(frequency), *(reduction.size + len(inputs),) * 2), complex)
    for own, line, flexibility in zip(spectrum, frequency, receptance):
        motion = flexibility[:, None] * loads * levels
        held = np.where([item.kind == "force" for item in inputs], 1.0, -1 / line**2)
        state = np.vstack([motion, held[:, None] * np.eye(len(inputs), len(levels)) * levels])
        own[:] = state @ state.conj().T
        errors = _error_forces(structure, reduction, motion, line)
        own[: reduction.size, : reduction.size] += flexibility[:, None] * errors * flexibility.conj()
    return ExpectedResponse(structure, reduction, frequency, width, spectrum)
