"""The model file."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from piggo.core.errors import InputError
from piggo.core.fitted import Fitted
from piggo.core.model import Model, law_of
from piggo.dynamics.kinds import arrays_of, groups_of, kind_of
from piggo.dynamics.sliders import SLIDER_ARRAYS, Sliders
from piggo.dynamics.spline import ARRAYS, NO_SLIDERS, Groups, Spline
from piggo.io.archive import read_archive, write_archive
from piggo.io.files import PathLike

if TYPE_CHECKING:
    from torch import nn

VERSION = 4
ROOT = "fitted root "
KINDS = {"LocalLaw": "local", "NeuralLaw": "neural", "PaperLaw": "paper", "BlackBox": "blackbox"}


def _groups(header: dict[str, Any]) -> Groups:
    return None if header.get("groups") is None else tuple(header["groups"])  # version 1 has none


def _fitted(fields: dict[str, Any], root: np.ndarray) -> Fitted:
    """From version 4 on."""
    return replace(Fitted(**fields), doubt=dict(zip(fields["doubt"], root.tolist(), strict=True)))


def _spline(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Spline:
    groups = _groups(header)
    sliders, scales = NO_SLIDERS, np.ones(3 * len(groups or [None]))
    if "slider_law" in arrays:
        law, weight, slip, exponent = np.array([arrays[name] for name in SLIDER_ARRAYS], float)
        sliders = Sliders(law.astype(np.int64), weight, slip, exponent)
    blank = Spline.untrained(header["dim"], scales, scales, 1.0).blank(sliders)
    shapes = ({name: array.shape for name, array in named.items()} for named in (arrays, blank.arrays()))
    if next(shapes) != next(shapes) or not set(sliders.law) <= set(range(blank.laws)):
        raise TypeError("the arrays are not those of a spline")
    return Spline(
        header["dim"], **{name: np.array(arrays[name], float) for name in ARRAYS}, groups=groups, sliders=sliders
    )


def _module(header: dict[str, Any], arrays: dict[str, np.ndarray], law: "nn.Module | None") -> "nn.Module":
    import torch

    with torch.random.fork_rng(devices=[]):
        if law is None and header["law"] == "paper":
            from piggo.dynamics.paper_law import PaperLaw

            law = PaperLaw(header["dim"], header["width"])
        elif law is None and header["law"] == "neural":
            from piggo.dynamics.neural_law import NeuralLaw

            law = NeuralLaw(header["dim"], header["width"], header["depth"], _groups(header))
        elif law is None and header["law"] == "blackbox":
            from piggo.dynamics.blackbox import BlackBox

            law = BlackBox(header["dim"], header["width"])
        elif law is None:
            raise KeyError(header["law"])
    law.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    return law


def save_model(model: Model, path: PathLike) -> None:
    """Write a model file. A law of your own is stored as weights alone; `load_model` then needs an instance."""
    law = law_of(model)
    if law is None:
        raise InputError(f"{path}: the nominal physics has no law to save. Fit a model first.")
    header = {
        "law": "local" if isinstance(law, Spline) else KINDS.get(type(law).__name__, "custom"),
        "dim": getattr(law, "dim", None),
        "width": getattr(law, "width", None),
        "depth": law.depth if kind_of(law) == "neural" else None,
        "groups": groups_of(law),
        "gated": model.gated,
        "model_error": model.model_error,
        "yield_error": model.yield_error,
        "losses": model.losses,
        "fitted": [vars(own) | {"doubt": list(own.doubt)} for own in model.fitted],
    }
    roots = {f"{ROOT}{index}": np.array(list(own.doubt.values())) for index, own in enumerate(model.fitted)}
    write_archive(path, "model", VERSION, header, arrays_of(law) | roots)


def load_model(path: PathLike, law: "nn.Module | None" = None) -> Model:
    """Read a model file. No code is ever loaded, so a law of your own must be given as `law`."""
    header, arrays = read_archive(path, "model", VERSION)
    if law is None and header.get("law") == "custom":
        raise InputError(f"{path}: this model holds a user's own law. Load it with load_model(path, law=YourLaw()).")
    try:
        fitted = tuple(_fitted(own, arrays.pop(f"{ROOT}{index}")) for index, own in enumerate(header.get("fitted", ())))
        loaded = _spline(header, arrays) if law is None and header["law"] == "local" else _module(header, arrays, law)
        found = header["gated"], header["model_error"], tuple(header["losses"]), header.get("yield_error")
        return Model(loaded, *found, fitted)
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the model is damaged, or its weights do not fit its law. Fit it again.") from error
