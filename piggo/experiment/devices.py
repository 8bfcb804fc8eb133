"""From `accelerator` to a device."""

import torch

from piggo.core.errors import InputError, choices_hint

ACCELERATORS = ("cpu", "gpu", "cuda", "auto")


def check_accelerator(name: str, engine: str | None, here: bool) -> None:
    """`here`: whether the job will run on this machine, so that its devices count."""
    if name == "mps":
        raise InputError("accelerator=mps has no double precision, which PiGGO needs. Use accelerator=cpu.")
    if name not in ACCELERATORS:
        raise InputError(f"Unknown accelerator '{name}'. {choices_hint(name, ACCELERATORS)}")
    if name in ("gpu", "cuda") and engine == "compiled":
        raise InputError(f"The compiled engine runs on the CPU. Use engine=auto with accelerator={name}.")
    if name in ("gpu", "cuda") and here and not torch.cuda.is_available():
        raise InputError(f"accelerator={name}, but torch finds no CUDA device here. Use accelerator=cpu or auto.")


def device_of(accelerator: str, needs_torch: bool) -> str:
    """cpu or cuda. `auto` does not give up the compiled engine for a GPU."""
    if accelerator == "auto":
        return "cuda" if needs_torch and torch.cuda.is_available() else "cpu"
    return "cpu" if accelerator == "cpu" else "cuda"
