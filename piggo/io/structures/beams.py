"""The sections and beams of a structure file."""

from collections.abc import Callable

import numpy as np

from piggo.core.errors import choices_hint
from piggo.core.linear_part import Beams, Section
from piggo.io.structures.typed_yaml import Entry

SECTION_KEYS = "e", "area", "iz", "density", "g", "iy", "j"  # the last three are for 3-D
PARALLEL = 1e-3  # the sine of an angle


def _section(name: str, entry: Entry, dim: int) -> Section:
    needed = SECTION_KEYS[: 7 if dim == 3 else 4]
    fields = entry.fields(needed, [*SECTION_KEYS, "shear_area"])
    section = Section(name, *(fields[key].number(0) if key == "density" else fields[key].positive() for key in needed))
    if "shear_area" not in fields:
        return section
    areas = [item.positive() for item in fields["shear_area"].listed()]
    if not 1 <= len(areas) < dim:
        raise fields["shear_area"].error("give one area; or in 3-D two, for shear along the local y and z.")
    if "g" not in fields:
        raise entry.error("a `shear_area` needs the shear modulus `G`. Add it.")
    return section._replace(G=fields["g"].positive(), shear_y=areas[0], shear_z=areas[-1])


def _y_axis(entry: Entry, fields: dict[str, Entry], span: np.ndarray) -> list[float]:
    if len(span) < 3:
        return [0.0] * 3
    if "y_axis" not in fields:
        raise entry.error("a beam in 3-D needs `y_axis`, a vector in its local x-y plane, as in [0, 0, 1].")
    axis = [item.number() for item in fields["y_axis"].sequence()]
    if len(axis) != 3 or np.linalg.norm(np.cross(span, axis)) <= PARALLEL * np.linalg.norm(np.outer(span, axis)):
        raise fields["y_axis"].error("give three numbers, for a vector that does not lie along the beam.")
    return axis


def _end_sections(entry: Entry, sections: dict[str, Section]) -> tuple[str, str]:
    names = [item.text() for item in entry.listed()]
    if not 1 <= len(names) <= 2:
        raise entry.error("name one section, or for a taper one for each end, as in [foot, top].")
    for name in (name for name in names if name not in sections):
        hint = choices_hint(name, sections) if sections else "Describe it under `sections`."
        raise entry.error(f"unknown section '{name}'. {hint}")
    if len({sections[name].shear_y > 0 for name in names}) > 1:
        raise entry.error("only one of these sections has a `shear_area`. Give it to both, or to neither.")
    return names[0], names[-1]


def read_beams(
    top: dict[str, Entry], ends_of: Callable[[Entry], list[int]], position: np.ndarray
) -> tuple[tuple[Section, ...], Beams]:
    named, dim, rows = top["beams"].items(), position.shape[1], []
    if dim == 1:
        raise top["beams"].error("beams need 2-D or 3-D nodes. Give each `at` a second coordinate.")
    described = top["sections"].items() if "sections" in top else {}
    sections = {name: _section(name, entry, dim) for name, entry in described.items()}
    number = {name: index for index, name in enumerate(sections)}
    for entry in named.values():
        fields = entry.fields(["between", "section"], ["y_axis"] * (dim == 3))
        ends, (first, last) = ends_of(fields["between"]), _end_sections(fields["section"], sections)
        rows.append((ends, number[first], _y_axis(entry, fields, position[ends[1]] - position[ends[0]]), number[last]))
    nodes, section, y_axis, end_section = map(np.array, zip(*rows))
    tapers = bool((section != end_section).any())
    return tuple(sections.values()), Beams(tuple(named), nodes, section, y_axis, end_section[: tapers * len(nodes)])
