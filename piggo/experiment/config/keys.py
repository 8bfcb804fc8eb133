"""Configs as plain data, and the overrides that name a job."""

from typing import Any

from omegaconf import DictConfig, OmegaConf

Config = dict[str, Any]

# These change where and how a job is run or shown, never its numbers.
PRESENTATION = ("hydra", "logger", "name", "output_root", "model_store", "rerun", "progress", "save")
JOB_KEYS = ("system", "size", "sparsity", "train_sparsity", "noise", "model", "seed")
GPUS_KEY = (
    "{} is not a setting. A job uses one device: set accelerator=gpu, and on Slurm hydra.launcher.gpus_per_node=1."
)


def flatten(nested: Config, separator: str, prefix: str = "") -> Config:
    flat: Config = {}
    for key, value in nested.items():
        name = f"{prefix}{key}"
        flat |= flatten(value, separator, name + separator) if isinstance(value, dict) else {name: value}
    return flat


def is_within(key: str, section: str) -> bool:
    return key == section or key.startswith(section + ".")


def typed_overrides(hydra_config: DictConfig, kind: str = "task") -> list[str]:
    """Return the overrides as they were typed, with their interpolations unresolved."""
    return OmegaConf.to_container(hydra_config.overrides[kind])  # type: ignore[return-value]


def key_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def without_presentation(overrides: list[str]) -> list[str]:
    return [text for text in overrides if key_of(text).split(".")[0] not in (*PRESENTATION, "sweeps", "launcher")]
