"""What a law's fit finds of one structure."""

from typing import NamedTuple

import numpy as np

from piggo.calibration.constants import GATE_STD
from piggo.core.noise import NoiseSettings
from piggo.learning.settings import TrainSettings
from piggo.spaces.blocks.base import Layout


class OwnUnknowns(NamedTuple):
    """Each edge's log stiffness, then each edge's gate less one; and in a freed fit, the log masses and damping."""

    place: slice  # among the fit's unknowns
    gates: np.ndarray  # likewise
    states: np.ndarray  # in a space that also holds the law's directions
    names: list[str]
    mean: np.ndarray  # of the prior; an unknown is the change from it
    variance: np.ndarray
    least: np.ndarray
    to_states: np.ndarray  # [that space's parameters, the law's shapes and then these unknowns]

    @classmethod
    def of(
        cls, layout: Layout, noise: NoiseSettings, settings: TrainSettings, of_shapes: np.ndarray, first: int
    ) -> "OwnUnknowns":
        """`of_shapes` is [the law's directions, its shapes]."""
        (mean, std), shapes, names = layout.prior(noise), of_shapes.shape[1], layout.parameter_names()
        mean[layout["gates"]], std[layout["gates"]] = 1.0, GATE_STD
        std[np.r_[layout["stiffness"], layout["strength"]]] *= settings.fit_stiffness
        states = np.setdiff1d(np.arange(layout.first_parameter, layout.size), np.r_[layout["law"]])
        to_states = np.zeros((layout.size, shapes + len(states)))
        to_states[layout["law"], :shapes], to_states[states, shapes:] = of_shapes, np.eye(len(states))
        return cls(
            slice(first, first + len(states)),
            first + np.searchsorted(states, np.arange(layout.size)[layout["gates"]]),
            states,
            [names[state - layout.first_parameter] for state in states],
            mean[states],
            std[states] ** 2,
            (layout.least() - mean)[states],
            to_states[layout.first_parameter :],
        )

    def values(self, unknowns: np.ndarray) -> np.ndarray:
        return self.mean + unknowns[self.place]
