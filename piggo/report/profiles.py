"""Peak displacement, drift, shear and moment over the height of a tower or a building.

Shear and moment come from the equilibrium of all that is above a level: its inertia, and the loads on it. That holds
however the members share them, and whatever the model has wrong of their stiffness.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from piggo.core.estimate import Estimate
from piggo.core.linear_part import DIRECTIONS
from piggo.core.structure import Structure
from piggo.core.wording import Scale
from piggo.model.linear.assembled import channel_row
from piggo.model.linear.forms.form import is_chain
from piggo.model.linear.reduction import linearised
from piggo.report.signal_figures import shared_legend
from piggo.report.style import BLUE, ORANGE, WIDTH

MAX_LEVELS = 40
MAX_NODES = 50  # of one level
MIN_SLENDERNESS = 0.3  # the height above the supports, over the width
NEGLIGIBLE = 1e-6  # of the motion along the other axis


class Profile(NamedTuple):
    """Peaks, and their standard deviations at those moments."""

    label: str
    unit: str  # SI
    height: np.ndarray  # m
    peak: np.ndarray
    std: np.ndarray


def levels_of(structure: Structure) -> np.ndarray:
    """Heights, from the highest support up. There are none if it is no tower or building."""
    height, across = structure.position[:, -1], max(1, structure.dim - 1)
    holds = structure.held[:, :across].all(axis=1)
    if not holds.any() or (structure.dim == 1 and not is_chain(structure)):
        return np.zeros(0)
    rise = np.round((height - height[holds].max()) / (np.ptp(height) or 1.0), 6)
    levels = height[rise >= 0][np.unique(rise[rise >= 0], return_index=True)[1]]
    width = np.ptp(structure.position[:, :-1], axis=0).max(initial=0.0)
    if len(levels) < 3 or np.ptp(levels) < MIN_SLENDERNESS * width:
        return np.zeros(0)
    return levels[np.unique(np.linspace(0, len(levels) - 1, MAX_LEVELS).round().astype(int))]


def _peak(mean: np.ndarray, std: np.ndarray) -> tuple[float, float]:
    at = np.unravel_index(np.abs(mean).argmax(), mean.shape)
    return abs(mean[at].item()), std[at].item()


def _sway(estimate: Estimate, levels: np.ndarray, axis: int) -> Iterator[Profile]:
    """Drift is taken between each node and the nearest one on the level below."""
    structure, height = estimate.structure, estimate.structure.position[:, -1]
    by_level = [np.flatnonzero(np.abs(height - level) < 2e-6 * np.ptp(height)) for level in levels]
    by_level = [own if structure.fixed[own].all() else own[~structure.fixed[own]] for own in by_level]
    by_level = [own[:: 1 + len(own) // MAX_NODES] for own in by_level]

    def of(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return values[:, structure.first_dof[nodes] // len(structure.directions), axis] * ~structure.fixed[nodes]

    mean, std = estimate.u.mean, estimate.u.spread
    yield Profile("Displacement", "m", levels, *np.transpose([_peak(of(own, mean), of(own, std)) for own in by_level]))
    drifts = []
    for lower, upper in itertools.pairwise(by_level):
        below = np.linalg.norm(structure.position[upper, None] - structure.position[lower], axis=2).argmin(axis=1)
        drifts.append(np.abs(of(upper, mean) - of(lower[below], mean)).max())
    ratios = np.repeat(drifts / np.diff(levels), 2)
    yield Profile("Drift ratio", "1", np.repeat(levels, 2)[1:-1], ratios, 0 * ratios)


def _rigid_motions(structure: Structure, level: float, axis: int) -> np.ndarray:
    """[sliding/overturning, dofs]: a unit of each, of the part above this level."""
    nodes, along, up = structure.position[structure.free_nodes], np.eye(3)[axis], np.eye(3)[max(1, structure.dim - 1)]
    arms = np.pad(nodes[:, :-1] - nodes[:, :-1].mean(axis=0), ((0, 0), (0, 4 - structure.dim)))
    arms += np.outer(rise := nodes[:, -1] - level, up)
    turn, motions = np.cross(up, along), np.zeros((2, len(nodes), 6))
    motions[0, :, :3], motions[1, :, :3], motions[1, :, 3:] = along, np.cross(turn, arms), turn
    motions[:, rise < 2e-6 * np.ptp(structure.position[:, -1])] = 0.0
    return motions[..., list(map(DIRECTIONS.index, structure.directions))].reshape(2, -1)


def _own_dofs(spread: sp.csr_array) -> np.ndarray | None:
    """The degree of freedom that each row of the matrices is; None if some are no place on the structure."""
    alone = np.flatnonzero(np.diff(spread.indptr) == 1)
    alone = alone[spread.data[spread.indptr[alone]] == 1]
    rows, first = np.unique(spread.indices[spread.indptr[alone]], return_index=True)
    return alone[first] if len(rows) == spread.shape[1] else None


def _mass_factors(estimate: Estimate) -> tuple[np.ndarray, float]:
    """On the inertia of each degree of freedom; and their relative standard deviation, which they share."""
    structure = estimate.structure
    if estimate.mass is None or structure.linear:
        factor, std = estimate.factors.get("mass/all", (1.0, structure.mass_uncertainty))
        return np.full(structure.n_dofs, factor), std / factor
    factors = np.repeat(estimate.mass.mean, structure.dim) / structure.dof_mass
    return factors, float(np.mean(estimate.mass.spread / estimate.mass.mean))


def _resultants(estimate: Estimate, levels: np.ndarray, axis: int) -> Iterator[Profile]:
    """The errors of all the accelerations and loads are taken to add up, which errs on the wide side."""
    structure, matrices = estimate.structure, linearised(estimate.structure).matrices
    forces = [index for index, item in enumerate(structure.inputs) if item.kind == "force"]
    if (own := _own_dofs(matrices.spread)) is None or (forces and estimate.inputs is None):
        return
    motions = (
        np.array([_rigid_motions(structure, level, axis) for level in levels[:-1]]).reshape(-1, structure.n_dofs).T
    )
    (factors, relative), weights = _mass_factors(estimate), np.zeros_like(motions)
    weights[own] = -factors[own, None] * (matrices.mass @ motions[own])
    inertia = estimate.a.mean.reshape(len(estimate.time), -1) @ weights
    mean, std = inertia, estimate.a.spread.reshape(len(estimate.time), -1) @ np.abs(weights)
    if forces and estimate.inputs:
        weights = np.vstack([channel_row(structure, structure.inputs[index]) @ motions for index in forces])
        mean, std = (
            mean + estimate.inputs.mean[:, forces] @ weights,
            std + estimate.inputs.spread[:, forces] @ np.abs(weights),
        )
    std = np.hypot(std, relative * inertia)
    shear, moment = np.reshape(list(map(_peak, mean.T, std.T)), (-1, 2, 2)).transpose(1, 2, 0)
    yield Profile("Shear", "N", np.repeat(levels, 2)[1:-1], *np.repeat(shear, 2, axis=1))
    yield Profile("Moment", "N m", levels, *np.pad(moment, ((0, 0), (0, 1))))


def height_profiles(estimate: Estimate) -> dict[str, list[Profile]]:
    """By horizontal axis."""
    structure, levels = estimate.structure, levels_of(estimate.structure)
    reach = np.abs(estimate.u.mean[..., : max(1, structure.dim - 1)]).max(axis=(0, 1))
    axes = np.flatnonzero(reach > NEGLIGIBLE * np.nanmax(reach, initial=0.0)).tolist() if len(levels) else []
    return {
        structure.directions[axis]: [*_sway(estimate, levels, axis), *_resultants(estimate, levels, axis)]
        for axis in axes
    }


def profiles_figure(profiles: dict[str, list[Profile]]) -> Figure:
    figure, panels = Figure(figsize=(WIDTH, 3.2)), list(zip(*profiles.values()))
    for axes, alike in zip(figure.subplots(1, len(panels), sharey=True), panels):
        scale = Scale.of(alike[0].unit, np.concatenate([profile.peak for profile in alike]))
        for direction, profile, colour in zip(profiles, alike, (BLUE, ORANGE)):
            peak, margin = profile.peak / scale.size, 2 * profile.std / scale.size
            axes.fill_betweenx(profile.height, peak - margin, peak + margin, color=colour, alpha=0.25, linewidth=0)
            axes.plot(peak, profile.height, color=colour, linewidth=1.3, label=f"along {direction}")
        axes.set(xlabel=f"{alike[0].label} ({scale.unit})", xlim=(0, None))
        axes.margins(y=0)
    figure.axes[0].set_ylabel("Height (m)")
    if len(profiles) > 1:
        shared_legend(figure)
    return figure
