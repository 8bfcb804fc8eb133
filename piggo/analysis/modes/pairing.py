"""Which of the model's modes each measured one is, and whether their frequencies fit the model's form."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize

from piggo.core.constants import MODAL_STIFFNESS_STD
from piggo.core.structure import Channel, Structure, unit_of
from piggo.model.linear.assembled import channel_row, extension_matrix
from piggo.model.linear.modes import LISTED_MODES, lowest_modes
from piggo.model.linear.reduction import MOST_MODES, linearised
from piggo.model.linear.rows import derivative_of

MAX_MISMATCH = 0.7  # one less the MAC, plus the log of the frequencies' ratio
UNSEEN = 1e-3  # of what the sensors read of the mode that they see best
COMPARED_MODES = 3  # the lowest, whose pairs are surest
MAX_RATIO_DEVIATION = 3.0  # standard deviations


class ModelModes(NamedTuple):
    frequency: np.ndarray  # Hz
    shapes: np.ndarray  # [dofs, modes], of unit modal mass
    readings: np.ndarray  # [modes, sensors]; zero for a mode that the sensors do not see, or that strains nothing


class Pairs(NamedTuple):
    mode: np.ndarray  # for each measured one, its index among the model's, or -1
    mac: np.ndarray  # NaN where it has none


def mac(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The modal assurance criterion [first, second], of shapes in rows."""
    sizes = np.outer(*(np.sum(np.abs(shapes) ** 2, axis=1) for shapes in (first, second)))
    return np.abs(first.conj() @ second.T) ** 2 / np.where(sizes > 0, sizes, 1.0)


def model_modes(structure: Structure, highest: float = 0.0) -> ModelModes:
    """The lowest ten, and any more up to `highest`, in Hz."""
    count = linearised(structure).pencil.count_below(math.tau * highest) if highest else 0
    frequency, shapes = lowest_modes(structure, min(max(count, LISTED_MODES), MOST_MODES))
    rows = np.reshape([channel_row(structure, sensor) @ shapes for sensor in structure.sensors], (-1, len(frequency)))
    best = np.abs(rows).max(axis=1, keepdims=True)
    is_seen = (np.abs(rows) > UNSEEN * best).any(axis=0) & (frequency > 1e-5 * frequency.max())
    return ModelModes(frequency / math.tau, shapes, rows.T * is_seen[:, None])


def rates(sensors: Sequence[Channel], frequency: np.ndarray) -> np.ndarray:
    """[frequencies, sensors]: from an amplitude of displacement to that of what each measures."""
    return (1j * math.tau * frequency[:, None]) ** np.array([derivative_of(sensor) for sensor in sensors])


def unit_sizes(sensors: Sequence[Channel], rms: np.ndarray) -> np.ndarray:
    """[sensors]: the RMS of all those with its unit. Shapes are compared over it, so that no unit swamps another."""
    units = np.array([unit_of(sensor) for sensor in sensors])
    return np.array([np.sqrt(np.mean(rms[units == unit] ** 2)) or 1.0 for unit in units])


def pair(structure: Structure, model: ModelModes, frequency: np.ndarray, shapes: np.ndarray, rms: np.ndarray) -> Pairs:
    """One to one, with the least mismatch in all. `shapes` [measured, sensors] are as the sensors read them."""
    sizes, seen = unit_sizes(structure.sensors, rms), np.flatnonzero(model.readings.any(axis=1))
    expected = rates(structure.sensors, frequency)[:, None] * model.readings[seen] / sizes
    macs = np.reshape([mac(shape[None] / sizes, own) for shape, own in zip(shapes, expected)], expected.shape[:2])
    mismatch = 1 - macs + np.abs(np.log(frequency[:, None] / model.frequency[seen]))
    # With few sensors, shapes are easily alike. So a pair that needs lower modes to have been missed is less likely.
    # A mode is surely lower only if the model's uncertainty could not swap the two.
    margin = math.hypot(structure.stiffness_uncertainty, structure.mass_uncertainty, MODAL_STIFFNESS_STD)
    rank = 1 + np.searchsorted(model.frequency[seen], model.frequency[seen] * math.exp(-margin))
    mismatch += np.log(np.maximum(rank / np.arange(1, len(frequency) + 1)[:, None], 1.0))
    found = Pairs(np.full(len(frequency), -1), np.full(len(frequency), np.nan))
    for measured, mode in zip(*scipy.optimize.linear_sum_assignment(np.minimum(mismatch, MAX_MISMATCH))):
        if mismatch[measured, mode] < MAX_MISMATCH:
            found.mode[measured], found.mac[measured] = seen[mode], macs[measured, mode]
    return found


def _sensitivities(structure: Structure, model: ModelModes) -> np.ndarray:
    """[modes, uncertain quantities]: the change in the log of each frequency, by one standard deviation of each."""
    squares = np.maximum((math.tau * model.frequency) ** 2, 1e-300)
    edges = (extension_matrix(structure) @ model.shapes).T ** 2 * structure.stiffness * structure.edge_uncertainty
    points = model.shapes.T**2 * structure.dof_mass
    points = points.reshape(len(squares), -1, len(structure.directions))[..., : structure.dim].sum(axis=2)
    matrices, pencil = linearised(structure)
    vectors = pencil.lowest(len(squares)).shapes if matrices.parts else None
    parts = [
        np.sum(vectors * (part @ vectors), axis=0) * structure.stiffness_uncertainty for part in matrices.parts.values()
    ]
    return (
        np.column_stack([np.column_stack([edges, *parts]) / squares[:, None], points * structure.mass_uncertainty]) / 2
    )


def ratio_warnings(
    structure: Structure, model: ModelModes, pairs: Pairs, frequency: np.ndarray, std: np.ndarray
) -> list[str]:
    """A wrong size of stiffness or mass moves all the frequencies alike. A wrong form changes their ratios."""
    paired = np.flatnonzero(pairs.mode >= 0)[np.argsort(pairs.mode[pairs.mode >= 0])][:COMPARED_MODES]
    if len(paired) < 2:
        return []
    modes, changes = pairs.mode[paired], _sensitivities(structure, model)[pairs.mode[paired]]
    off, own = np.log(frequency[paired] / model.frequency[modes]), (std / frequency)[paired] ** 2
    variance = np.sum((changes - changes[0]) ** 2, axis=1) + own + own[0] + MODAL_STIFFNESS_STD**2 / 2
    worst = int(np.argmax((off - off[0]) ** 2 / variance))
    if abs(off[worst] - off[0]) < MAX_RATIO_DEVIATION * math.sqrt(variance[worst]):
        return []
    measured, stated = (
        frequency[paired[worst]] / frequency[paired[0]],
        model.frequency[modes[worst]] / model.frequency[modes[0]],
    )
    cause = (
        "bending walls in a building, or a base that rocks"
        if measured > stated
        else "shear deformation, a soft support, or a mass that is sprung"
    )
    return [
        f"mode {modes[worst] + 1} is at {measured:.3g} times the frequency of mode {modes[0] + 1}, and in the model at "
        f"{stated:.3g} times. The stated uncertainties do not explain that, so the model's form may lack something, "
        f"such as {cause}."
    ]
