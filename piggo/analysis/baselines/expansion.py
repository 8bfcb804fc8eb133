"""Modal expansion in frequency bands (Iliopoulos, Weijtjens, Van Hemelrijck and Devriendt, 2017).

In each band the model's shapes are fitted to the sensors, by weighted least squares. The model's frequencies only set
the bands, and say which modes matter in each.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from piggo.analysis.baselines.ground import Ground
from piggo.analysis.baselines.outputs import check_sensors, check_size, estimate_from, modes_in_record
from piggo.analysis.baselines.signals import Grid, derivatives, high_pass_corner
from piggo.core.errors import NotApplicableError
from piggo.core.estimate import Estimate
from piggo.core.record import Record
from piggo.core.structure import Channel, Structure
from piggo.model.linear.assembled import channel_row
from piggo.model.linear.reduction import Reduction, placed_inputs
from piggo.model.linear.rows import in_coordinates, linear_output_rows, reading_rows

FREQUENCY_ERROR = 0.25  # relative, of a rough model: modes this near to a band share it
SHAPE_ERROR = 0.05  # relative, of a shape at a sensor
QUASI_STATIC = 0.5  # of the first natural frequency


def _static_shapes(structure: Structure, reduction: Reduction) -> np.ndarray:
    """[coordinates, shapes]: the deflections under the loads, each of unit strain energy.

    One gauge cannot tell a force from a moment, and forces do most of the bending, so moments count for little.
    """
    stiffness = np.r_[reduction.squares, np.ones(reduction.size - reduction.modes)]
    compliance, placed = (
        np.divide(1, stiffness, out=np.zeros_like(stiffness), where=stiffness > 0),
        placed_inputs(structure),
    )
    if structure.has_ambient_load or not placed:  # it may act anywhere
        return np.diag(compliance)[:, : reduction.modes]
    shapes = compliance[:, None] * reduction.loads
    energy = np.sum(reduction.loads * shapes, axis=0)
    shapes *= [SHAPE_ERROR if load.is_angular else 1.0 for load in placed]
    return shapes[:, energy > 0] / np.sqrt(energy[energy > 0])


def _mode_shapes(reduction: Reduction, centre: float) -> np.ndarray:
    """[coordinates, modes]: each as large as a random force near `centre` (rad/s) would make it."""
    squares = reduction.squares
    sizes = 1 / np.hypot(squares - centre**2, 2 * FREQUENCY_ERROR * centre * np.sqrt(squares))
    return np.eye(reduction.size, reduction.modes) * sizes


def _fit(seen: np.ndarray, power: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """[shapes, sensors], by ridge regression. `power` and `noise` are each sensor's in the band."""
    reach = np.sum(seen**2, axis=1)
    useful = (reach > 0) & (power > 0)
    weights = np.zeros(seen.T.shape)
    if useful.any():
        seen, reach, power, noise = seen[useful], reach[useful], power[useful], noise[useful]
        level = np.average(power / reach, weights=power / (power + noise) * reach / (noise + SHAPE_ERROR**2 * power))
        errors = noise / level + SHAPE_ERROR**2 * reach
        weights[:, useful] = np.linalg.solve(seen @ seen.T + np.diag(errors), seen).T
    return weights


def _expanded(structure: Structure, record: Record, rows: sp.csr_array, corner: float | None = None) -> np.ndarray:
    """[samples, rows]."""
    check_sensors(structure, "modal expansion")
    grid, sensors = Grid(record), structure.sensors
    reduction, ground = modes_in_record(structure, grid.step), Ground(structure, grid)
    seen = np.vstack([channel_row(structure, sensor) @ reduction.shapes for sensor in sensors])
    if not seen.any():
        raise NotApplicableError(f"{structure.source}: no sensor sees any of the modes that the record can show.")
    natural = np.sqrt(reduction.squares[reduction.squares > 0]) / math.tau  # Hz
    readings, order = ground.relative(sensors), derivatives(sensors)
    slow = QUASI_STATIC * natural[0]  # gauges have this band to themselves
    corner = corner or (min(high_pass_corner(sensors, readings, grid), slow) if order.all() else slow)
    integrate = grid.derivative(-order)
    displacements = grid.transform(readings, corner) * integrate
    noise = len(grid.time) * np.abs(integrate * [grid.noise(sensor) for sensor in sensors]) ** 2

    # Below the corner only the gauges are used.
    edges = np.r_[corner, max(corner, slow), np.sqrt(natural[:-1] * natural[1:])]
    above = [np.ones(len(grid.frequency)), *map(grid.high_pass, edges), np.zeros(len(grid.frequency))]
    static = _static_shapes(structure, reduction)
    shapes = [static, static, *(_mode_shapes(reduction, math.tau * centre) for centre in natural)]
    coordinates = np.zeros((len(grid.frequency), reduction.size), complex)
    for index, ((low, high), basis) in enumerate(zip(itertools.pairwise(above), shapes)):
        band, used = low - high, (order == 0) | (index > 0)
        weights = _fit(seen @ basis, used * (band**2 @ np.abs(displacements) ** 2), band**2 @ noise)
        coordinates += band[:, None] * displacements @ (basis @ weights).T
    histories = grid.at_samples(grid.history(coordinates[:, None] * grid.derivative(np.arange(3))[:, :, None]))
    return histories.reshape(len(histories), -1) @ in_coordinates(rows, reduction.shapes).T + ground.added_to(rows)


def predict(structure: Structure, record: Record, channels: Sequence[Channel]) -> np.ndarray:
    """[samples, channels]: what they would read."""
    return _expanded(structure, record, reading_rows(structure, channels))


def estimate(structure: Structure, record: Record, corner: float | None = None) -> Estimate:
    check_size(structure, record)
    return estimate_from(structure, record, _expanded(structure, record, linear_output_rows(structure), corner))
