"""How a law is trained."""

from dataclasses import dataclass
from typing import Any

import yaml

from piggo.core.configs import config_root
from piggo.core.errors import InputError, choices_hint
from piggo.core.options import FilterOptions

METHODS = ("innovations", "rollout")
LOSSES = ("force_balance_nll", "force_balance", "observation")
GAINS = ("first_weights", "rate_gain", "direction_gain", "context_gain", "unequal_ends_gain", "even_gain")
RANGES = {"cooling": (0, 1), "weight_decay": (0, 100), "held_out": (0, 0.9)} | dict.fromkeys(GAINS, (0, 100))


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """`conf/config.yaml` explains each, and `conf/law/paper.yaml` those of the paper's network."""

    method: str = "innovations"
    epochs: int = 40
    fit_stiffness: bool = True
    shrink: bool = True
    guard: bool = True
    memory: bool = True
    loss: str = "force_balance_nll"
    learn_noise: bool = False
    learning_rate: float = 0.003
    growth: float = 0.5
    patience: int = 40
    cooling: float = 0.0
    weight_decay: float = 0.0
    held_out: float = 0.0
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
        for name, known in (("method", METHODS), ("loss", LOSSES)):
            if getattr(self, name) not in known:
                raise InputError(
                    f"Unknown train.{name} '{getattr(self, name)}'. {choices_hint(getattr(self, name), known)}"
                )
        if not (self.epochs >= 1 and self.patience >= 1 and self.learning_rate > 0 and 0 <= self.growth < 1):
            raise InputError(
                "Training needs epochs and patience of 1 or more, a positive learning rate and 0 <= growth < 1."
            )
        for name, (low, high) in RANGES.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"train.{name}={getattr(self, name)} is out of range. Use {low:g} to {high:g}.")
        if self.learn_noise and (self.method, self.loss) != ("rollout", "force_balance_nll"):
            raise InputError("train.learn_noise belongs to train.method=rollout with train.loss=force_balance_nll.")
        if self.gates and self.method != "innovations":
            raise InputError("Gates are trained on innovations. Use PiGGO's own method, or switch the gates off.")

    @property
    def filter_options(self) -> FilterOptions:
        """The filter inside training. It is always the same, so that any online filter can share the model."""
        return FilterOptions(gates=self.gates, substeps=self.substeps, solver=self.solver, engine=self.engine)


def preset_for(law: str, section: str = "train") -> dict[str, Any]:
    """The settings that `conf/law/` gives this kind of law."""
    return yaml.safe_load((config_root() / "conf" / "law" / f"{law}.yaml").read_text("utf-8")).get(section, {})
