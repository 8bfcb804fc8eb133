"""What a structure and a model each know of the other."""

from dataclasses import replace

from piggo.calibration.constants import YIELD_ERROR
from piggo.core.errors import warn_of
from piggo.core.model import Model
from piggo.core.structure import Structure, physics_digest
from piggo.dynamics.stated_law import stated_spline


def joined(structure: Structure, model: Model | None) -> tuple[Structure, Model | None]:
    """The structure with what the model has found of it; and with no model, one of the laws that its file states."""
    if model is None and structure.laws:
        law = stated_spline(structure.laws, structure.dim)
        return structure, Model(law, yield_error=YIELD_ERROR if len(law.sliders.law) else None)
    if structure.laws and model and model.losses:
        warn_of(
            structure.source, ["its `laws` are not used, since the model has its own. Leave the model out for them."]
        )
    digest = physics_digest(structure) if model and model.fitted else ""
    fitted = next((own for own in model.fitted if own.structure == digest), None) if model else None
    return (replace(structure, fitted=fitted) if fitted is not structure.fitted else structure), model
