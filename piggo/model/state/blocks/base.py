"""What a block of the state is, and how a list of them makes one vector."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings
from piggo.core.structure import Channel


class TakenReading(NamedTuple):
    """A state that is set to a channel's reading. Where that is missing, it keeps its value and is trusted less."""

    channel: int
    level: float  # its value if the first reading is missing
    missing_variance: float


class LinearStep(NamedTuple):
    """For a few of a block's states: x <- transition x + shift + noise."""

    states: np.ndarray  # counted from the block's first, ascending
    transition: np.ndarray
    shift: np.ndarray
    covariance: np.ndarray  # of the noise
    taken: TakenReading | None = None  # for the last of the states


def alike_steps(
    states: int, likeness: np.ndarray | None = None, kept: float = 1.0, variance: float = 0.0
) -> list[LinearStep]:
    """Return the steps of states that all behave alike.

    Each state keeps this share of itself. `likeness` is their noises' correlation; None if they have none.

    The defaults are for constants, whose steps the filter's loop then rewrites from what the members do.
    """
    if likeness is None or not states:
        alone = np.full((1, 1), kept), np.zeros(1), np.full((1, 1), variance)
        return [LinearStep(np.array([state]), *alone) for state in range(states)]
    return [LinearStep(np.arange(states), kept * np.eye(states), np.zeros(states), variance * likeness)]


class Block:
    """Some states with one meaning. By default they are constants, known to be zero, that no sensor sees."""

    name: str
    is_parameter: ClassVar[bool] = False  # of the model: these come last in the state, and a fit holds them fixed
    least: ClassVar[float] = -math.inf  # an update is not allowed to go below this

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = tuple(labels)  # one a state

    def prior(self, noise: NoiseSettings) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The means and the standard deviations."""
        return 0.0, 0.0

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        """Always for the same states. An infinite `step` starts a record, or follows a long gap."""
        return []

    def adds_to(self, channel: Channel) -> dict[int, float]:
        """The states that are part of a channel's reading, with their weights."""
        return {}

    def results(self, found: Gaussian) -> dict[str, Any]:
        """Fields of an `Estimate`, from the block's states at the last sample."""
        return {}

    def factors(self, found: Gaussian) -> dict[str, tuple[float, float]]:
        """For states that are logs: by label, each factor with its standard deviation."""
        factors = np.exp(found.mean)
        return dict(zip(self.labels, zip(factors.tolist(), (factors * found.spread).tolist())))


Kind = TypeVar("Kind", bound=Block)


class StateLayout:
    """`layout[name]` is the slice that holds a block."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = sorted(blocks, key=lambda block: block.is_parameter)
        bounds = np.cumsum([0, *(len(block.labels) for block in self.blocks)]).tolist()
        self._parts = {block.name: slice(*ends) for block, *ends in zip(self.blocks, bounds, bounds[1:])}
        self.size: int = bounds[-1]
        self.first_parameter = sum(len(block.labels) for block in self.blocks if not block.is_parameter)

    def __getitem__(self, name: str) -> slice:
        return self._parts[name]

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    def block(self, kind: type[Kind]) -> Kind:
        return next(block for block in self.blocks if isinstance(block, kind))

    def place_of(self, name: str, label: str) -> slice:
        """Return the slice of one state; empty if there is none."""
        labels = next(block.labels for block in self.blocks if block.name == name)
        first = self[name].start + (labels.index(label) if label in labels else 0)
        return slice(first, first + (label in labels))

    def parameter_names(self) -> list[str]:
        """Return the parameters' names, as in "mass/floor1", from the first parameter on."""
        return [f"{block.name}/{label}" for block in self.blocks if block.is_parameter for label in block.labels]

    def prior(self, noise: NoiseSettings) -> tuple[np.ndarray, np.ndarray]:
        mean = np.zeros(self.size)
        std = np.zeros(self.size)
        for block in self.blocks:
            mean[self[block.name]], std[self[block.name]] = block.prior(noise)
        return mean, std

    def least(self) -> np.ndarray:
        return np.concatenate([np.full(len(block.labels), block.least) for block in self.blocks])

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        """Return all the blocks' steps, with the states counted from the vector's first."""
        return [
            linear._replace(states=self[block.name].start + linear.states)
            for block in self.blocks
            for linear in block.linear_steps(noise, step)
        ]
