"""From `accelerator` to a device."""

import torch

from piggo.core.errors import InputError, choices_hint
from piggo.experiment.config import Config

ACCELERATORS = ("cpu", "gpu", "cuda", "auto")
TORCH_LAWS = ("blackbox", "custom")  # the compiled engine does not know them


def check_accelerator(config: Config, here: bool) -> None:
    """`here`: whether the job will run on this machine, so that its devices count."""
    name = config["accelerator"]
    if name == "mps":
        raise InputError("accelerator=mps has no double precision, which PiGGO needs. Use accelerator=cpu.")
    if name not in ACCELERATORS:
        raise InputError(f"Unknown accelerator '{name}'. {choices_hint(name, ACCELERATORS)}")
    if name in ("gpu", "cuda") and config["engine"] == "compiled":
        raise InputError(f"The compiled engine runs on the CPU. Use engine=auto with accelerator={name}.")
    if name in ("gpu", "cuda") and here and not torch.cuda.is_available():
        raise InputError(f"accelerator={name}, but torch finds no CUDA device here. Use accelerator=cpu or auto.")


def needs_torch(config: Config) -> bool:
    return config["engine"] == "torch" or config["solver"] != "verlet" or config["law"]["name"] in TORCH_LAWS


def device_of(config: Config) -> str:
    """cpu or cuda. `auto` does not give up the compiled engine for a GPU."""
    if config["accelerator"] == "auto":
        return "cuda" if needs_torch(config) and torch.cuda.is_available() else "cpu"
    return "cpu" if config["accelerator"] == "cpu" else "cuda"
