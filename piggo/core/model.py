"""What training produces."""

import math
import sys
from dataclasses import dataclass, replace
from typing import Any

from piggo.core.provenance import Provenance


@dataclass(frozen=True, eq=False)
class Fitted:
    """Parameters are named as in `Tuning`. Most are the logs of factors on the structure file's values."""

    structure: str  # its physics digest
    modes: int  # that were followed; 0 for the nodes
    parameters: dict[str, float]
    covariance_root: dict[
        str, list[float]
    ]  # rows of a square root of their covariance, joint with the law's directions
    misfit: float | None = None  # the NMSE beyond noise of a simulation, at the sensors; None under unknown loads
    band_limited: bool = True  # whether such inputs simulated the record better than straight lines

    @property
    def factors(self) -> dict[str, tuple[float, float]]:
        """By name: the factor on each mass, stiffness or the like, and its standard deviation."""
        found = {name: (math.exp(log), self.covariance_root.get(name, ())) for name, log in self.parameters.items()}
        return {
            name: (factor, factor * math.hypot(*row))
            for name, (factor, row) in found.items()
            if not name.startswith("gates/")
        }


class _LawInTorch:
    """`Model.law` is a torch module. PiGGO's own law stays plain arrays until then, since torch is slow to import."""

    def __get__(self, model: "Model | None", owner: type) -> Any:
        if model is None:
            raise AttributeError("law")  # so the field has no default
        law, torch = stored_law(model), sys.modules.get("torch")
        if law is not None and not (torch and isinstance(law, torch.nn.Module)):
            self.__set__(model, law.as_module())
        return stored_law(model)

    def __set__(self, model: "Model", law: Any) -> None:
        vars(model)["law"] = law


@dataclass(frozen=True, eq=False)
class Model:
    """What `fit` learns: a member law, which applies to any structure with the same kinds of member, and the
    parameters of the structures that it was fitted to.
    """

    law: _LawInTorch = _LawInTorch()
    gated: bool = False  # trained with a gate on each edge, and so to be filtered with them
    model_error: float | None = None  # as found in training; a stream starts from it
    losses: tuple[float, ...] = ()  # one an epoch
    yield_error: float | None = None  # of a law with hysteresis, as `model_error`
    fitted: tuple[Fitted, ...] = ()  # what was found of each structure that it was fitted to
    provenance: Provenance | None = None  # of the fit


def stored_law(model: Model | None) -> Any:
    """The law in whichever form the model holds it now."""
    return None if model is None else vars(model)["law"]


def with_provenance(model: Model, provenance: Provenance) -> Model:
    return replace(model, law=stored_law(model), provenance=provenance)
