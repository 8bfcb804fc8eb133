"""What a filter estimates, and how."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.core.structure import Channel

METHODS = ("auto", "ekf", "ukf", "reduced", "open_loop")


@dataclass(frozen=True, kw_only=True)
class FilterOptions:
    """Which filter runs, and what it estimates beside the motion. The defaults are PiGGO's own filter."""

    method: str = "auto"  # ekf while a dense covariance is affordable, else reduced
    estimate_stiffness: bool = True  # False keeps the stated stiffnesses
    latent_inputs: bool = True  # False takes each measured input as it is, with white noise
    estimate_offsets: bool = True  # False subtracts the record's mean from a channel with `bias: unknown`
    law_modes: int = 12  # directions of the law's own uncertainty to carry in the state
    gates: bool = False  # estimate for each edge how much of the law applies to it
    spike_threshold: float | None = 5.0  # standard deviations; None keeps every sample
    rank: int = 320  # of the reduced filter
    substeps: int | None = None  # None: from the structure's highest frequency
    solver: str = "verlet"  # or a fixed-step solver of torchdiffeq, such as "rk4"
    engine: str = "auto"  # "torch" runs the PyTorch Geometric model in place of the compiled one
    guard: bool = True  # calibrate: also update the masses and damping, and average several candidate models
    estimate_degradation: bool = True  # follow the loss of stiffness and strength of members that yield
    modes: int | None = None  # in a modal model; 0 uses the nodes instead, and None chooses automatically
    without_forms: tuple[str, ...] = ()  # that the structure is known not to have, such as "rocking"; or "all"

    def __post_init__(self) -> None:
        names = self.without_forms
        object.__setattr__(self, "without_forms", (names,) if isinstance(names, str) else tuple(names))
        if self.method not in METHODS:
            raise InputError(f"Unknown filter method '{self.method}'. {choices_hint(self.method, METHODS)}")
        for name, least in (("law_modes", 0), ("modes", 0), ("rank", 2), ("substeps", 1), ("spike_threshold", 1)):
            value = getattr(self, name)
            if value is not None and not value >= least:
                raise InputError(f"The filter's {name} must be at least {least}, not {value}.")


def is_observed(channel: Channel, options: FilterOptions) -> bool:
    """Whether a channel's readings update the state. The other channels are inputs, taken as they are."""
    return options.latent_inputs or not channel.is_input or channel.moves_supports


def observed_channels(channels: Sequence[Channel], options: FilterOptions) -> np.ndarray:
    return np.flatnonzero([is_observed(channel, options) for channel in channels])


PAPER_FILTER = FilterOptions(
    method="ekf",
    estimate_stiffness=False,
    latent_inputs=False,
    estimate_offsets=False,
    law_modes=0,
    spike_threshold=None,
    guard=False,
)
