"""A structure file's `laws`: the nonlinear members that the user knows."""

import numpy as np

from piggo.core.errors import choices_hint
from piggo.core.structure import StatedLaw
from piggo.io.structures.geometry import FileGeometry
from piggo.io.structures.typed_yaml import Entry

MOST_LAWS = 12
KEYS = {  # the needed ones, and the others
    "bilinear": (["hardening"], ["yield_force", "yield_at"]),
    "friction": (["force"], ["slip"]),
    "gap": (["opening", "stiffness"], ["side"]),
}
USUAL_UNCERTAINTY = 0.2
STUCK_STIFFNESS = 100.0  # of friction with no stated slip, over the member's own


def _common(stiffness: np.ndarray, entry: Entry) -> float:
    """A law is held in proportion to its member's stiffness."""
    if np.ptp(stiffness) > 1e-9 * stiffness.max():
        raise entry.error("this group's edges differ in stiffness. Give each stiffness a group and a law of its own.")
    return float(stiffness[0])


def _numbers(kind: str, entry: Entry, fields: dict[str, Entry], stiffness: np.ndarray) -> tuple[float, float]:
    """The extension and the ratio of a `StatedLaw`."""
    if kind == "gap":
        return fields["opening"].positive(), fields["stiffness"].positive() / _common(stiffness, fields["stiffness"])
    if kind == "friction":
        stretch = fields["force"].positive() / _common(stiffness, fields["force"])
        slip = fields["slip"].positive() if "slip" in fields else stretch / STUCK_STIFFNESS
        return slip, stretch / slip
    if ("yield_force" in fields) == ("yield_at" in fields):
        raise entry.error("give either `yield_force`, or the extension `yield_at`.")
    hardening = fields["hardening"].number(0, 0.99)
    if "yield_at" in fields:
        return fields["yield_at"].positive(), hardening
    return fields["yield_force"].positive() / _common(stiffness, fields["yield_force"]), hardening


def _read_law(entry: Entry, stiffness: np.ndarray) -> StatedLaw:
    any_keys = [key for needed, others in KEYS.values() for key in needed + others]
    kind = entry.fields(["kind"], [*any_keys, "uncertainty"])["kind"].choice(list(KEYS), "kind of law")
    fields = entry.fields(["kind", *KEYS[kind][0]], [*KEYS[kind][1], "uncertainty"])
    if not (stiffness > 0).all():
        raise entry.error("an edge of this group has no stiffness. Give it one, however small.")
    extension, ratio = _numbers(kind, entry, fields, stiffness)
    if not (1e-12 < extension < 1e6 and ratio < 1e6):
        raise entry.error("these numbers are far out of scale with the edges' stiffness. Give them in N, m and rad.")
    uncertainty = fields["uncertainty"].number(0, 1) if "uncertainty" in fields else USUAL_UNCERTAINTY
    side = fields["side"].choice(["both", "tension", "compression"], "side") if "side" in fields else "both"
    return StatedLaw(kind, extension, ratio, uncertainty, side)


def read_laws(entry: Entry, geometry: FileGeometry) -> dict[str, StatedLaw]:
    named, groups = entry.items(), np.array(geometry.groups, object)
    if len(named) > MOST_LAWS:
        raise entry.error(f"there are {len(named)} laws, and the limit is {MOST_LAWS}. Let like members share one.")
    for name in (name for name in named if name not in geometry.groups):
        known = [group for group in dict.fromkeys(geometry.groups) if group]
        hint = choices_hint(name, known) if known else "Give its edges that `group`."
        raise named[name].error(f"no edge has the group '{name}'. {hint}")
    return {name: _read_law(own, geometry.stiffness[groups == name]) for name, own in named.items()}
