"""The model file."""

from typing import Any

import numpy as np
import torch
from torch import nn

from piggo.core.errors import InputError
from piggo.core.model import Model
from piggo.dynamics.local_law import LocalLaw
from piggo.dynamics.paper_law import PaperLaw
from piggo.io.archive import read_archive, write_archive
from piggo.io.files import PathLike

VERSION = 1
KINDS = {"LocalLaw": "local", "PaperLaw": "paper", "BlackBox": "blackbox"}


def _blank_law(header: dict[str, Any]) -> nn.Module:
    if header["law"] == "local":
        return LocalLaw(header["dim"], np.ones(3), np.ones(3), 1.0)
    if header["law"] == "paper":
        return PaperLaw(header["dim"], header["width"])
    if header["law"] == "blackbox":
        from piggo.dynamics.blackbox import BlackBox  # PyG is slow to import

        return BlackBox(header["dim"], header["width"])
    raise KeyError(header["law"])


def save_model(model: Model, path: PathLike) -> None:
    """Write a model file. A law of your own is stored as weights alone; `load_model` then needs an instance."""
    if model.law is None:
        raise InputError(f"{path}: the nominal physics has no law to save. Fit a model first.")
    header = {
        "law": KINDS.get(type(model.law).__name__, "custom"),
        "dim": getattr(model.law, "dim", None),
        "width": getattr(model.law, "width", None),
        "gated": model.gated,
        "model_error": model.model_error,
        "losses": model.losses,
    }
    write_archive(path, "model", VERSION, header, {k: v.cpu().numpy() for k, v in model.law.state_dict().items()})


def load_model(path: PathLike, law: nn.Module | None = None) -> Model:
    """Read a model file. No code is ever loaded, so a law of your own must be given as `law`."""
    header, arrays = read_archive(path, "model", VERSION)
    if law is None and header.get("law") == "custom":
        raise InputError(f"{path}: this model holds a user's own law. Load it with load_model(path, law=YourLaw()).")
    try:
        with torch.random.fork_rng(devices=[]):
            law = _blank_law(header) if law is None else law
        law.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
        return Model(law, header["gated"], header["model_error"], tuple(header["losses"]))
    except (KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"{path}: the model is damaged, or its weights do not fit its law. Fit it again.") from error
