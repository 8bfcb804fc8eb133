"""The forms that a structure may have, whatever was drawn; a file each."""

from piggo.core.errors import InputError, choices_hint
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.model.linear.forms.attached import Attached
from piggo.model.linear.forms.bending import Bending
from piggo.model.linear.forms.form import Form
from piggo.model.linear.forms.rocking import BendingAndRocking, Rocking
from piggo.model.linear.forms.supports import Supports
from piggo.model.linear.forms.torsion import Torsion

SLIPPING = "slipping"  # it is ruled out as a form is, but acts beside one
FORMS: dict[str, type[Form]] = {
    form.name: form for form in (Form, Bending, Rocking, BendingAndRocking, Torsion, Attached, Supports)
}


def check_forms(options: FilterOptions) -> None:
    known = ["all", SLIPPING, *(name for name, form in FORMS.items() if form.__bases__ == (Form,))]
    for name in options.without_forms:
        if name not in known:
            raise InputError(f"Unknown form '{name}'. {choices_hint(name, known)}")


def forms_for(structure: Structure, options: FilterOptions) -> list[type[Form]]:
    """Return the forms: those beside the plain one that this structure may have.

    To rule one out is to rule out any that builds on it.
    """
    if "all" in options.without_forms or not options.estimate_stiffness:
        return []
    ruled_out = tuple(FORMS[name] for name in options.without_forms if name != SLIPPING)
    return [form for form in list(FORMS.values())[1:] if not issubclass(form, ruled_out) and form.applies(structure)]
