"""What a structure and a model each know of the other."""

from dataclasses import replace

from piggo.core.constants import YIELD_ERROR
from piggo.core.errors import InputError, warn_of
from piggo.core.model import Fitted, Model
from piggo.core.structure import Structure, physics_digest
from piggo.core.wording import in_words
from piggo.model.laws.protocol import Law, law_of
from piggo.model.laws.spline import Spline, combined
from piggo.model.laws.stated import stated_spline
from piggo.model.state.blocks.parameters import LawModes


def _index_of(law: Law, group: str | None) -> int | None:
    """Return which of a model's laws is this group's."""
    groups = law.law_groups
    return None if not law else 0 if groups is None else groups.index(group) if group in groups else None


def _has_force(spline: Spline, index: int) -> bool:
    return bool(spline.weights[3 * index : 3 * index + 3].any() or (spline.sliders.law == index).any())


def _has_reached(law: Law, structure: Structure, group: str) -> bool:
    """Return whether the fit's records took this group to the extension at which its stated law begins to act."""
    index = _index_of(law, group)
    scaled = law.trained_range()
    return index is not None and (scaled is None or bool(scaled.reach[3 * index] >= structure.laws[group].extension))


def _is_learned(law: Law, structure: Structure, group: str) -> bool:
    spline = law.as_spline()
    return _has_reached(law, structure, group) and (spline is None or _has_force(spline, _index_of(law, group) or 0))


def _still_fitted(fitted: Fitted) -> Fitted:
    """Return the parameters without the directions of a law that has since been changed."""
    kept = {name: row for name, row in fitted.covariance_root.items() if not name.startswith(f"{LawModes.name}/")}
    return replace(fitted, covariance_root=kept)


def _with_stated_laws(structure: Structure, model: Model) -> Model:
    """Return the model with each stated law wherever it has learned none."""
    law = law_of(model)
    spline = law_of(model).as_spline()
    learned = [group for group in structure.laws if _is_learned(law, structure, group)]
    stated = {group: own for group, own in structure.laws.items() if group not in learned}
    if learned:
        names = in_words([f"'{group}'" for group in learned])
        warn_of(structure.source, [f"its `laws` are not used for {names}, since the model has learned its own there."])
    if not stated:
        return model
    others = [group for group in structure.groups if group not in stated and _index_of(law, group) is not None]
    kept = [(spline, _index_of(law, group) or 0) for group in others] if spline else []
    acts_elsewhere = any(_has_force(*part) for part in kept) if spline else bool(others)
    if acts_elsewhere and (spline is None or model.gated):
        raise InputError(
            f"{structure.source}: the model has not learned the law that is stated for '{next(iter(stated))}', and "
            "only a local law without gates can be joined with it. Fit such a model, or leave one of them out."
        )
    whole = stated_spline(stated, structure.dim)
    if acts_elsewhere:
        whole = combined([*kept, *((whole, index) for index in range(len(stated)))], (*others, *stated))
    # Parameters that were fitted while a stated law acted have imitated it.
    acted = any(_has_reached(law, structure, group) for group in stated)
    fitted = () if acted else tuple(map(_still_fitted, model.fitted))
    yield_error = model.yield_error or (YIELD_ERROR if len(whole.sliders.law) else None)
    return replace(model, law=whole, gated=False, yield_error=yield_error, fitted=fitted)


def joined(structure: Structure, model: Model | None) -> tuple[Structure, Model | None]:
    """Return the structure with what the model has found of it, and the model with the laws that the file states."""
    if structure.laws:
        model = _with_stated_laws(structure, model or Model(None))
    digest = physics_digest(structure) if model and model.fitted else ""
    fitted = next((own for own in model.fitted if own.structure == digest), None) if model else None
    return (replace(structure, fitted=fitted) if fitted is not structure.fitted else structure), model
