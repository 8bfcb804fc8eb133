"""What the supports' measured motion adds to the motion of a structure, beside its vibration."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from piggo.analysis.baselines.signals import Grid, motion_at
from piggo.core.errors import NotApplicableError
from piggo.core.structure import Channel, Structure
from piggo.model.linear.reduction import support_influence
from piggo.model.linear.rows import in_coordinates, on_ground, reading_rows


class Ground:
    """`rows` are over the u/v/a of every degree of freedom, with `a` absolute."""

    def __init__(self, structure: Structure, grid: Grid) -> None:
        self.structure, self.grid, motions = structure, grid, structure.support_motions
        if any(load.moves_supports for load in structure.loads):
            raise NotApplicableError(f"{structure.source}: this method needs each support's motion to be measured.")
        self.supports = np.zeros((len(grid.time), 3, 0))  # [times, u/v/a, support motions]
        self.acceleration = np.zeros((len(grid.time), len(structure.directions)))  # of the whole ground
        if motions:
            self.supports = motion_at(motions, grid.signals(motions), grid)
            self.acceleration += self.supports[:, 2] @ support_influence(structure).carried.T
        for channel in structure.channels:
            if channel.kind == "ground_acceleration" and not channel.nodes:
                self.acceleration += grid.signals([channel]) * structure.axis_of(channel)

    def pseudo_static(self, rows: sp.csr_array) -> np.ndarray:
        """[times, rows]: from the deflection that follows supports that move apart."""
        if not self.structure.support_motions:
            return np.zeros((len(self.supports), 1))
        shapes = support_influence(self.structure).shapes
        return self.supports.reshape(len(self.supports), -1) @ in_coordinates(rows, shapes).T

    def _whole(self, rows: sp.csr_array) -> np.ndarray:
        return self.acceleration @ on_ground(rows, self.structure).T + self.pseudo_static(rows)

    def relative(self, sensors: Sequence[Channel]) -> np.ndarray:
        """[times, sensors]: what they read of the vibration."""
        return self.grid.signals(sensors) - self._whole(reading_rows(self.structure, sensors))

    def added_to(self, rows: sp.csr_array) -> np.ndarray:
        """[samples, rows]."""
        return self.grid.at_samples(self._whole(rows))
