"""What a law with memory needs beside its fit."""

import numpy as np

from piggo.core.errors import DivergenceError
from piggo.core.structure import Structure
from piggo.inference.train.scales import deformations, sizes_of
from piggo.inference.train.spline_fit import InnovationFit
from piggo.model.laws.spline import KNOTS_A_SIDE, Spline
from piggo.model.linear.reduction import MOST_CORRECTED_EDGES
from piggo.model.state.yielding import WRONG_FORM


def may_remember(fit: InnovationFit) -> bool:
    """Whether memory is wanted, and the fit's space can carry it."""
    return fit.settings.memory and (not fit.spaces[0].modes or len(fit.structure.edges) <= MOST_CORRECTED_EDGES)


def with_true_reach(fit: InnovationFit) -> InnovationFit:
    """The survey that set the law's range knew nothing of the yielding."""
    try:
        seen = [deformations(fit.filter(index), record, fit.law.groups) for index, record in enumerate(fit.records)]
    except DivergenceError:
        return fit
    reach = sizes_of(seen)[1]
    fit.law.reach[:] = np.where(reach > 0, reach, 1.0)
    return fit


def _turns(structure: Structure, group: str | None, law: Spline) -> bool:
    own = np.array(structure.group_of_edges, object) == group if law.groups else structure.can_move
    return bool(structure.linear and (structure.linear.edge_direction[own] >= structure.dim).all())


def describe(law: Spline, structure: Structure, yield_error: float) -> str:
    """A sentence for each group whose members have memory, and one if the law is of the wrong form."""
    lines = []
    for index in np.unique(law.sliders.law):
        group = (law.groups or [None])[index]
        slips = law.sliders.slip[law.sliders.law == index]
        first = 1 + law.slope_at_rest()[index]
        last = 1 + law.weights[3 * index, 0, KNOTS_A_SIDE]
        who = f"Members of group '{group}'" if group else "Members with no group" if law.laws > 1 else "The members"
        unit = "mrad" if _turns(structure, group, law) else "mm"
        span = " to ".join(dict.fromkeys(f"{1e3 * slip:.3g}" for slip in (slips.min(), slips.max())))
        lines.append(
            f"{who} show hysteresis: they yield or slip at {span} {unit}, and go from {first:.2f} to {last:.2f} of "
            "their stated stiffness."
            + " They re-centre."
            * bool((law.sliders.exponent[law.sliders.law == index] < -1).all())
        )
    if yield_error > WRONG_FORM:
        lines.append(
            f"The law misses {yield_error:.0%} of their strength as they yield. So these numbers only imitate the "
            "record's loops, and may be far from the members' own, above all in small motion."
        )
    return "\n".join(lines)
