"""The model file."""

import pkgutil
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from piggo.core.errors import InputError
from piggo.core.model import Fitted, Model
from piggo.io.archive import PROVENANCE, StoredKeys, provenance_from, read_archive, write_archive
from piggo.io.files import PathLike
from piggo.model.laws.protocol import Groups, law_of
from piggo.model.laws.sliders import SLIDER_ARRAYS, Sliders
from piggo.model.laws.spline import ARRAYS, NO_SLIDERS, Spline

if TYPE_CHECKING:
    from torch import nn

VERSION = 5
ROOT, CONSTANT = "fitted root ", "constant "
FITTED = StoredKeys(Fitted, "structure modes parameters misfit band_limited", doubt="covariance_root")
MODULES = {"paper": "laws.paper.PaperLaw", "neural": "laws.neural.NeuralLaw", "blackbox": "blackbox.BlackBox"}
SIZES = "dim", "width", "depth", "groups"


def _groups(header: dict[str, Any]) -> Groups:
    return None if header.get("groups") is None else tuple(header["groups"])  # version 1 has none


def _fitted(fields: dict[str, Any], root: np.ndarray) -> Fitted:
    """From version 4 on."""
    return replace(FITTED.read(fields), covariance_root=dict(zip(fields["doubt"], root.tolist(), strict=True)))


def _constants(law: "nn.Module") -> Iterator[tuple[str, dict[str, Any], str]]:
    """Yield the numbers that a user's law holds outside its state, such as a scale that it was built with.

    Each is its name in the file, the dictionary that holds it, and its key there.
    """
    import torch

    state = law.state_dict()
    for path, module in law.named_modules():
        prefix = f"{path}." * bool(path)
        for holder in (vars(module), module._buffers):
            for key, value in holder.items():
                items = value if type(value) in (list, tuple) and value else [value]
                is_numbers = all(isinstance(x, int | float | np.number) and not isinstance(x, bool) for x in items)
                is_array = isinstance(value, torch.Tensor) or (
                    isinstance(value, np.ndarray) and value.dtype.kind in "fi"
                )
                if (is_numbers or is_array) and prefix + key not in state:
                    yield CONSTANT + prefix + key, holder, key


def _as_array(value: Any) -> np.ndarray:
    return value.detach().cpu().numpy() if hasattr(value, "detach") else np.asarray(value)


def _restore_constants(law: "nn.Module", arrays: dict[str, np.ndarray]) -> None:
    """Set them to the stored values, in the types that they have. Files before version 5 hold none."""
    for name, holder, key in list(_constants(law)):
        own = holder[key]
        stored = arrays.get(name)
        if stored is None or np.array_equal(_as_array(own), stored):
            continue
        if hasattr(own, "new_tensor"):
            holder[key] = own.new_tensor(stored)
        elif isinstance(own, np.ndarray):
            holder[key] = stored
        else:
            holder[key] = type(own)(stored.tolist()) if isinstance(own, list | tuple) else stored.item()


def _spline(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Spline:
    groups = _groups(header)
    sliders = NO_SLIDERS
    scales = np.ones(3 * len(groups or [None]))
    if "slider_law" in arrays:
        law, weight, slip, exponent = np.array([arrays[name] for name in SLIDER_ARRAYS], float)
        sliders = Sliders(law.astype(np.int64), weight, slip, exponent)
    blank = Spline.untrained(header["dim"], scales, scales, 1.0).blank(sliders)
    shapes = ({name: array.shape for name, array in named.items()} for named in (arrays, blank.stored_arrays()))
    if next(shapes) != next(shapes) or not set(sliders.law) <= set(range(blank.laws)):
        raise TypeError("the arrays are not those of a spline")
    return Spline(
        header["dim"], **{name: np.array(arrays[name], float) for name in ARRAYS}, groups=groups, sliders=sliders
    )


def _module(header: dict[str, Any], arrays: dict[str, np.ndarray], law: "nn.Module | None") -> "nn.Module":
    import torch

    if law is None:
        sizes = {key: header[key] for key in SIZES if header.get(key) is not None}
        if "groups" in sizes:
            sizes["groups"] = _groups(header)
        with torch.random.fork_rng(devices=[]):
            law = pkgutil.resolve_name(f"piggo.model.{MODULES[header['law']]}")(**sizes)
    law.load_state_dict({name: torch.from_numpy(x) for name, x in arrays.items() if not name.startswith(CONSTANT)})
    _restore_constants(law, arrays)
    return law


def save_model(model: Model, path: PathLike) -> None:
    """Write a model file. Of a law of your own it holds the numbers, and `load_model` then needs an instance."""
    law = law_of(model)
    if not law:
        raise InputError(f"{path}: the nominal physics has no law to save. Fit a model first.")
    header = {
        "law": law.stored_kind,
        **dict.fromkeys(SIZES) | law.stored_sizes(),
        "gated": model.gated,
        "model_error": model.model_error,
        "yield_error": model.yield_error,
        "losses": model.losses,
        "fitted": [FITTED.write(own) | {"doubt": list(own.covariance_root)} for own in model.fitted],
        "provenance": model.provenance and PROVENANCE.write(model.provenance),
    }
    roots = {f"{ROOT}{index}": np.array(list(own.covariance_root.values())) for index, own in enumerate(model.fitted)}
    constants = _constants(law.as_module()) if header["law"] == "custom" else ()
    roots |= {name: _as_array(holder[key]) for name, holder, key in constants}
    write_archive(path, "model", VERSION, header, law.stored_arrays() | roots)


def load_model(path: PathLike, law: "nn.Module | None" = None) -> Model:
    """Read a model file. No code is ever loaded, so a law of your own must be given as `law`.

    It takes the stored weights, and the numbers that the stored law was built with.
    """
    header, arrays = read_archive(path, "model", VERSION)
    if law is None and header.get("law") == "custom":
        raise InputError(f"{path}: this model holds a user's own law. Load it with load_model(path, law=YourLaw()).")
    try:
        fitted = tuple(_fitted(own, arrays.pop(f"{ROOT}{index}")) for index, own in enumerate(header.get("fitted", ())))
        loaded = _spline(header, arrays) if law is None and header["law"] == "local" else _module(header, arrays, law)
        found = header["gated"], header["model_error"], tuple(header["losses"]), header.get("yield_error")
        return Model(loaded, *found, fitted, provenance_from(header.get("provenance")))
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the model is damaged, or its weights do not fit its law. Fit it again.") from error
