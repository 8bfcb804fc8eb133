"""What the model gets wrong, as a random force along each member."""

import math

import numpy as np
import scipy.sparse as sp

from piggo.dynamics.compiled.sparse import Sparse, multiply_vector
from piggo.spaces.state_space import StateSpace

# Durations are in radians of the structure's typical frequency.
ERROR_MEMORY = 0.5  # how long an error lasts
LEVEL_MEMORY = 6.0  # how far the recent RMS force looks back
SETTLING = 8.0  # how long a filter that starts in motion is linearised at a poor guess
START_ERROR = 0.1  # of the member force, meanwhile


class ModelError:
    """Its size is a fixed share of each member's recent RMS force, so it needs no units and follows the amplitude.

    It kicks the state in mid-step, and shows directly in accelerations and member forces.
    """

    def __init__(self, space: StateSpace, share: float) -> None:
        self.space, self.share = space, share
        push, edges = space.member_push, len(space.structure.edges)
        self.kick = Sparse.of(sp.hstack([push * (space.step / 2), push]))  # [edges, u and v], for a unit impulse
        direct = sp.vstack([push.power(2).T, sp.eye_array(edges), sp.csr_array((edges, edges))])
        self._to_sensors, self._to_outputs = (Sparse.of(m[0] @ direct) for m in (space.sensor_maps, space.output_maps))
        self._memory = np.exp(-space.frequency * space.step / np.array([[LEVEL_MEMORY], [SETTLING]]))
        self._weights = np.array([share**2, START_ERROR**2])
        self.levels = np.zeros((2, edges))  # mean square forces, N^2: recent, and fading from the start

    @property
    def variance(self) -> np.ndarray:
        return self._weights @ self.levels

    @property
    def recent_speed(self) -> float:
        return math.sqrt(np.mean(self.levels[0] / self.space.structure.stiffness**2)) * self.space.frequency

    def restart(self, speed: float) -> None:
        self.levels[:] = (self.space.structure.stiffness * speed / self.space.frequency) ** 2

    def track(self, member_forces: np.ndarray) -> None:
        self.levels *= self._memory
        self.levels[0] += (1 - self._memory[0, 0]) * member_forces**2

    def impulse_variance(self, force_variance: np.ndarray, step: float) -> np.ndarray:
        return force_variance * (2 * ERROR_MEMORY / self.space.frequency * step)

    def sensor_variance(self) -> np.ndarray:
        return multiply_vector(self._to_sensors, self.variance)

    def output_variance(self, force_variance: np.ndarray) -> np.ndarray:
        return multiply_vector(self._to_outputs, force_variance)
