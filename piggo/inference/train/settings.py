"""How a law is trained."""

from dataclasses import dataclass, fields
from typing import Any

from piggo.core.configs import read_config
from piggo.core.errors import InputError
from piggo.core.options import FilterOptions

GAINS = ("first_weights", "rate_gain", "direction_gain", "context_gain", "unequal_ends_gain", "even_gain")
CONDITIONING = ("turn_frame", *GAINS)  # of the paper's network alone
RANGES = {"held_out": (0, 0.9), "effort": (0, 1e6)} | dict.fromkeys(GAINS, (0, 100))


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """`conf/config.yaml` explains each, and `conf/law/paper.yaml` those of the paper's network."""

    epochs: int = 40
    fit_stiffness: bool = True
    shrink: bool = True
    guard: bool = True
    memory: bool = True
    effort: float = 1.0
    learn_noise: bool = False
    growth: float = 0.5
    patience: int = 40
    held_out: float = 0.0
    batch_size: int = 1
    turn_frame: bool = False
    first_weights: float = 1.0
    rate_gain: float = 1.0
    direction_gain: float = 1.0
    context_gain: float = 1.0
    unequal_ends_gain: float = 1.0
    even_gain: float = 1.0
    gates: bool = False
    substeps: int | None = None
    solver: str = "verlet"
    engine: str = "auto"

    def __post_init__(self) -> None:
        if not (self.epochs >= 1 and self.patience >= 1 and 0 <= self.growth < 1):
            raise InputError("Training needs epochs and patience of 1 or more, and 0 <= growth < 1.")
        if self.batch_size < 1:
            raise InputError(f"train.batch_size={self.batch_size} is out of range. Use 1 or more.")
        for name, (low, high) in RANGES.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"train.{name}={getattr(self, name)} is out of range. Use {low:g} to {high:g}.")

    @property
    def filter_options(self) -> FilterOptions:
        """The filter inside training. It is always the same, so that any online filter can share the model."""
        return FilterOptions(gates=self.gates, substeps=self.substeps, solver=self.solver, engine=self.engine)


def preset_for(law: str, section: str = "train") -> dict[str, Any]:
    """The keys of a section of the config, for this option of `law`."""
    return read_config("config").get(section, {}) | read_config(f"law/{law}").get(section, {})


def settings_from(preset: dict[str, Any]) -> TrainSettings:
    """Without the keys that are for the loss, the optimiser and the scheduler."""
    return TrainSettings(**{field.name: preset[field.name] for field in fields(TrainSettings) if field.name in preset})
