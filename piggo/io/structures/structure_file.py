"""The structure file. docs/reference/structure-file.md describes it."""

import itertools
from pathlib import Path
from typing import Any

from piggo.core.errors import choices_hint, warn_of
from piggo.core.structure import FatigueCurve, RecordFormat, Structure
from piggo.io.files import PathLike
from piggo.io.structures.channels import read_channel, read_curve, read_load, read_virtual
from piggo.io.structures.contacts import unjoined
from piggo.io.structures.geometry import FileGeometry
from piggo.io.structures.laws import read_laws
from piggo.io.structures.supports import check_motions, with_moving_supports
from piggo.io.structures.typed_yaml import Entry, read_yaml
from piggo.io.units import require_factor

VERSION = 7
PHYSICS = "nodes", "edges", "sections", "beams", "matrices", "rayleigh", "damping_ratio", "gravity", "laws"
LISTED_CONTACTS = 10
MOST_UNCERTAIN = {"stiffness": 1.0, "mass": 1.0, "damping": 2.0, "gain": 0.5}


def _uncertainties(entry: Entry, geometry: FileGeometry) -> dict[str, Any]:
    fields, known = entry.fields([], [*MOST_UNCERTAIN, "groups"]), sorted({name for name in geometry.groups if name})
    found: dict[str, Any] = {
        f"{key}_uncertainty": fields[key].number(0, most) for key, most in MOST_UNCERTAIN.items() if key in fields
    }
    groups = fields["groups"].items() if "groups" in fields else {}
    for name in sorted(groups.keys() - known):
        hint = choices_hint(name, known) if known else "Give the edges a `group`."
        raise groups[name].error(f"no edge is in group '{name}'. {hint}")
    return found | {"group_uncertainty": {name: size.number(0, 1) for name, size in groups.items()}}


def _record_format(entry: Entry) -> RecordFormat:
    words = ["time_column", "time_unit", "encoding", "sheet"]
    fields = entry.fields([], [*words, "sample_rate", "decimal", "day_first", "missing"])
    values: dict[str, Any] = {key: fields[key].text() for key in words if key in fields}
    if "time_unit" in fields:
        require_factor(values["time_unit"], "time", fields["time_unit"].place)
    if "sample_rate" in fields:
        values["sample_rate"] = fields["sample_rate"].number(minimum=1e-6)
    if "decimal" in fields:
        values["decimal"] = {"point": ".", "comma": ","}[fields["decimal"].choice(["point", "comma"], "decimal mark")]
    if "missing" in fields:
        values["missing"] = fields["missing"].number()
    if "day_first" in fields:
        values["day_first"] = fields["day_first"].boolean()
    return RecordFormat(**values)


def load_structure(path: PathLike) -> Structure:
    """Read a structure file."""
    root = read_yaml(Path(path))
    versions = [entry for key, entry in root.items().items() if key.lower() == "version"]
    if versions and versions[0].number(minimum=1) > VERSION:
        raise versions[0].error(f"this file is newer than this PiGGO, which reads version {VERSION}. Upgrade PiGGO.")
    top = root.fields([], ["version", *PHYSICS, "uncertainty", "channels", "loads", "virtual", "fatigue", "record"])
    geometry = FileGeometry(root, top)
    optional: dict[str, Any] = {}
    if "rayleigh" in top:
        for key, entry in top["rayleigh"].fields([], ["mass", "stiffness"]).items():
            optional[f"rayleigh_{key}"] = entry.number(minimum=0)
    if "uncertainty" in top:
        optional |= _uncertainties(top["uncertainty"], geometry)
    if "record" in top:
        optional["record_format"] = _record_format(top["record"])
    if "laws" in top:
        optional["laws"] = read_laws(top["laws"], geometry)
    channels, loads, virtual = (top[key].items() if key in top else {} for key in ("channels", "loads", "virtual"))
    curve = read_curve(top["fatigue"], FatigueCurve()) if "fatigue" in top else FatigueCurve()
    read: dict[str, Any] = {
        "channels": tuple(read_channel(name, entry, geometry) for name, entry in channels.items()),
        "loads": tuple(read_load(name, entry, geometry, channels) for name, entry in loads.items()),
        "virtual": tuple(read_virtual(name, e, geometry, curve, {*channels, *loads}) for name, e in virtual.items()),
    }
    check_motions(read["channels"] + read["loads"], channels | loads)
    needs_modes = any(item.needs_modes for items in read.values() for item in items)
    structure = Structure(
        tuple(geometry.index),
        geometry.position,
        geometry.mass,
        geometry.fixed,
        geometry.edges,
        geometry.stiffness,
        geometry.damping,
        source=str(path),
        edge_groups=geometry.groups if any(geometry.groups) else (),
        linear=geometry.linear_part if needs_modes else geometry.linear,
        **optional | read,
    )
    warn_of(structure.source, dict.fromkeys(itertools.islice(unjoined(structure), LISTED_CONTACTS)))
    return with_moving_supports(structure)
