"""The units of an export, and the change to SI. Time is in seconds."""

import math
import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import warn_of
from piggo.io.matrices.export import Export, Mesh
from piggo.io.structures.typed_yaml import Entry
from piggo.io.units import UNITS, factor_of, mass_factor, require_factor

_US_MASS = re.compile(r"lb|pound|oz|sl|blob|kip", re.I)


class ModelUnits(NamedTuple):
    length: float  # m
    mass: float  # kg
    stiffness: float  # N/m


def _factor(entry: Entry | None, quantity: str) -> float | None:
    return require_factor(entry.text(), quantity, entry.place) if entry else None


def stated_units(entry: Entry, fields: dict[str, Entry], export: Export, mesh: Mesh) -> ModelUnits:
    """A force is a mass times a length, unless both it and the mass are stated."""
    length, force = _factor(fields.get("length_unit"), "displacement"), _factor(fields.get("force_unit"), "force")
    mass = mass_factor(fields["mass_unit"].text(), fields["mass_unit"].place) if "mass_unit" in fields else None
    if export.unit_note and not (length or mass or force):
        raise entry.error(f"{export.unit_note}, which is not read. State `length_unit` and `mass_unit`, even if SI.")
    if mesh.unit and not math.isclose(factor_of(mesh.unit, "displacement") or length or 0.0, length or 1.0):
        raise entry.error(f"the mesh has its lengths in '{mesh.unit}'. State that as `length_unit`, with `mass_unit`.")
    length = length or 1.0
    if force:
        return ModelUnits(length, mass or force / length, force / length)
    if mass and _US_MASS.match(fields["mass_unit"].text()):
        usual = any(math.isclose(mass * length, UNITS["force"][name], rel_tol=1e-6) for name in ("lbf", "kip"))
        doubt = "with these units a force is in neither lbf nor kip. If the stiffness is, state `force_unit`"
        warn_of(fields["mass_unit"].place, [] if usual else [doubt])
    return ModelUnits(length, mass or 1.0, mass or 1.0)


def in_si(export: Export, units: ModelUnits) -> Export:
    if units == (1, 1, 1):
        return export
    arm, matrices = np.where(export.labels.direction >= 3, units.length, 1.0), {}
    for role, matrix in export.matrices.items():
        scale = sp.diags_array(np.sqrt(units.mass if role == "mass" else units.stiffness) * arm)
        matrices[role] = sp.csr_array(scale @ matrix @ scale)
    return export._replace(matrices=matrices)
