"""The nodes, edges, beams and matrices of a structure file, and the names by which channels refer to them."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import choices_hint, warn_of
from piggo.core.linear_part import DIRECTIONS, ROTATIONS, Beams, LinearPart, Matrices, Section
from piggo.io.matrices.export import Export, Mesh
from piggo.io.matrices.formats import read_matrices
from piggo.io.matrices.missing_rows import TRANSLATIONS, MissingRows
from piggo.io.structures.typed_yaml import Entry

MAX_NODES = 20_000
MAX_EDGES = 100_000  # and as many beams
SECTION_KEYS = "e", "area", "iz", "density", "g", "iy", "j"  # the last three are for 3-D
PARALLEL = 1e-3  # the sine of an angle


def _counted(entry: Entry, count: int, least: int, most: int) -> None:
    if not least <= count <= most:
        raise entry.error(f"{count} entries, and there must be 1 to {most}. Coarsen a larger model.")


class Geometry:
    """Its arrays over directions have all six; `linear` keeps those that the structure has."""

    def __init__(self, root: Entry, top: dict[str, Entry]) -> None:
        for key in () if "matrices" in top else ("nodes",) if "beams" in top else ("nodes", "edges"):
            if key not in top:
                raise root.error(f"'{key}' is missing. Add it.")
        named = top["nodes"].items() if "nodes" in top else {}
        _counted(top.get("nodes", root), len(named), "matrices" not in top, MAX_NODES)
        no_matrices = None, Mesh(), MissingRows({}, {}, set())
        export, mesh, self._missing = read_matrices(top["matrices"]) if "matrices" in top else no_matrices
        theirs = dict.fromkeys(node for node, way in zip(*export.labels) if way >= 0) if export else {}
        self.index = {name: index for index, name in enumerate(theirs | mesh.positions | named)}
        self._names = list(self.index)
        self._is_theirs = np.array([name in theirs or name in mesh.positions for name in self.index])
        count = len(self.index)
        self.mass, self.inertia, self.tied_to = np.zeros(count), np.zeros((count, 6)), np.arange(count)
        self.held, self._acted_on, self._stated = np.zeros((3, count, 6), bool)
        nodes = {name: e.fields([], ["at", "mass", "fixed", "tied_to", "inertia"]) for name, e in named.items()}
        self._place(named, nodes, mesh, has_matrices=export is not None)
        self._possible = (*DIRECTIONS[: self.dim], *ROTATIONS[self.dim])
        self._is_plain = not top.keys() & {"matrices", "beams", "damping_ratio"}
        for name, fields in nodes.items():
            self._read_node(self.index[name], fields)
        for name, fields in nodes.items():
            self._check_attached(self.index[name], fields)
        self._read_edges(top.get("edges"), needed=self._is_plain)
        self.sections, self.beams = self._read_beams(top)
        if export:
            self._take_rows(export, top["matrices"])
        self._settle_ties(nodes)
        for name in (name for name, fields in nodes.items() if "mass" not in fields and self._is_plain):
            if not self.held[self.index[name]].all():
                raise named[name].error("a node needs a `mass` in kg, or `fixed: true`.")
        self.held[:, 3:] |= ~self._acted_on[:, 3:]
        self.held[self._is_theirs, :3] |= ~self._acted_on[self._is_theirs, :3]
        self.directions = self._possible if not self.held[:, 3:].all() else DIRECTIONS[: self.dim]
        self._columns = [DIRECTIONS.index(direction) for direction in self.directions]
        self.fixed = np.asarray(self.held[:, self._columns].all(axis=1))
        ratio = top["damping_ratio"].number(0, 1) if "damping_ratio" in top else 0.0
        self.linear = None if self._is_plain else self._linear_part(export, mesh, ratio)

    def _place(self, named: dict[str, Entry], nodes: dict[str, dict], mesh: Mesh, has_matrices: bool) -> None:
        given: dict[str, list[float] | np.ndarray] = dict(mesh.positions)
        for name, fields in nodes.items():
            if "at" not in fields and not has_matrices:
                raise named[name].error("'at' is missing. Add it.")
            if "at" not in fields and not (self._is_theirs[self.index[name]] or "fixed" in fields or "mass" in fields):
                raise named[name].error(
                    f"the matrices have no such node. {choices_hint(name, self.index.keys() - {name})}"
                )
            if "at" in fields:
                at, first = [item.number() for item in fields["at"].listed()], next(iter(given.values()), None)
                if not 1 <= len(at) <= 3 or (first is not None and len(at) != len(first)):
                    expected = "1, 2 or 3" if first is None else f"{len(first)}, like the first node"
                    raise fields["at"].error(f"{len(at)} coordinates; give {expected}. Write decimals with a point.")
                given[name] = at
        self.dim = len(next(iter(given.values()), range(3)))
        self.is_placed = np.array([name in given for name in self.index])
        self.position = np.array([given.get(name, [0.0] * self.dim) for name in self.index], float)

    def direction(self, entry: Entry) -> int:
        """Among all six."""
        return DIRECTIONS.index(entry.choice(self._possible, "direction"))

    def _read_node(self, index: int, fields: dict[str, Entry]) -> None:
        fixed = fields.get("fixed")
        if fixed and fixed.is_list:
            self.held[index, [self.direction(item) for item in fixed.sequence()]] = True
        elif fixed:
            self.held[index] = fixed.boolean()
        self._stated[index] = self.held[index]
        self.mass[index] = fields["mass"].number() if "mass" in fields else 0.0
        if "tied_to" in fields:
            self.tied_to[index] = self.node(fields["tied_to"])
        if "inertia" in fields:
            about = [DIRECTIONS.index(name) for name in ROTATIONS[self.dim]]
            values = [item.number(minimum=0) for item in fields["inertia"].listed()]
            if len(values) != len(about):
                raise fields["inertia"].error(
                    f"a node in {self.dim}-D turns about {len(about)} axes. Give one for each."
                )
            self.inertia[index, about], self._acted_on[index, about] = values, np.array(values) > 0
        self._is_plain &= not (fields.keys() & {"tied_to", "inertia"} or (fixed and fixed.is_list))

    def require_rows(self, entry: Entry, nodes: Iterable[int], ways: Iterable[int] = TRANSLATIONS) -> None:
        """Where the matrices have no row, a node stands still. That is right only for a support."""
        for index in nodes:
            name, free = self._names[index], {way for way in ways if not self._stated[index, way]}
            if free & self._missing.moving.get(name, set()):
                raise self._no_rows(entry, name)
            if free and name in self._missing.unexplained and not self._stated[index].any():
                self._missing.unexplained.remove(name)
                doubt = f"node {name} has no rows in the matrices, and was taken as a support. If it is one, say so"
                warn_of(entry.place, [f'{doubt} under `nodes`, as in "{name}": {{fixed: true}}'])

    def _no_rows(self, entry: Entry, name: str) -> Exception:
        return entry.error(
            f"node {name} lacks rows in the matrices{self._missing.cause}, so how it moves is not known. Use a node "
            f'that has them, such as the one that it is tied to. If it is a support, add "{name}": {{fixed: true}}, '
            "or its held directions, under `nodes`."
        )

    def _check_attached(self, index: int, fields: dict[str, Entry]) -> None:
        for entry in (fields[key] for key in ("mass", "inertia") if key in fields and "fixed" not in fields):
            if self._names[index] in self._missing.unexplained:  # no one puts a mass on a support
                raise self._no_rows(entry, self._names[index])
        if "mass" in fields:
            self.require_rows(fields["mass"], [index])
        if "tied_to" in fields:
            self.require_rows(fields["tied_to"], [self.tied_to[index]])

    def _settle_ties(self, nodes: dict[str, dict]) -> None:
        for _ in range(len(self.tied_to).bit_length()):
            self.tied_to = self.tied_to[self.tied_to]
        for name, fields in ((name, fields) for name, fields in nodes.items() if "tied_to" in fields):
            index, master = self.index[name], self.tied_to[self.index[name]]
            if "tied_to" in nodes.get(self._names[master], {}):
                raise fields["tied_to"].error("these ties go round in a circle. Remove one.")
            if (self.held[index, :3] & ~self.held[master, :3]).any():
                raise fields["fixed"].error(f"this node moves with '{self._names[master]}'. Fix that one instead.")
            self.held[index, :3] = self.held[master, :3] | (self._is_theirs[master] & ~self._acted_on[master, :3])

    def _read_edges(self, entry: Entry | None, needed: bool) -> None:
        listed = entry.sequence() if entry else []
        if entry:
            _counted(entry, len(listed), needed, MAX_EDGES)
        members = [item.fields(["between", "stiffness"], ["damping", "group", "direction"]) for item in listed]
        self.edges = np.array([self.pair(member["between"]) for member in members], np.int64).reshape(-1, 2)
        self.stiffness = np.array([member["stiffness"].number() for member in members])
        self.damping = np.array([member["damping"].number() if "damping" in member else 0.0 for member in members])
        self.groups = tuple(member["group"].text() if "group" in member else None for member in members)
        self._along = np.array([self.direction(m["direction"]) if "direction" in m else -1 for m in members], np.int64)
        for member, ends, along in zip(members, self.edges, self._along):
            if along < 0 and not self.is_placed[ends].all():
                raise member["between"].error("where these nodes are is not known. Give a `mesh`, or a `direction`.")
            if along >= 0 and ends[0] == ends[1]:
                raise member["between"].error("this joins a node to itself. Name two nodes.")
            self.require_rows(member["between"], ends, TRANSLATIONS if along < 0 else [along])
            self._acted_on[ends[~self._is_theirs[ends]], max(along, 0)] = True
        self._is_plain &= bool((self._along < 0).all() and not ((self.stiffness == 0) & (self.damping > 0)).any())

    def _read_section(self, name: str, entry: Entry) -> Section:
        needed = SECTION_KEYS[: 7 if self.dim == 3 else 4]
        fields = entry.fields(needed, SECTION_KEYS)
        return Section(name, *(fields[key].number(0) if key == "density" else fields[key].positive() for key in needed))

    def _y_axis(self, entry: Entry, fields: dict[str, Entry], span: np.ndarray) -> list[float]:
        if self.dim < 3:
            return [0.0] * 3
        if "y_axis" not in fields:
            raise entry.error("a beam in 3-D needs `y_axis`, a vector in its local x-y plane, as in [0, 0, 1].")
        axis = [item.number() for item in fields["y_axis"].sequence()]
        if len(axis) != 3 or np.linalg.norm(np.cross(span, axis)) <= PARALLEL * np.linalg.norm(np.outer(span, axis)):
            raise fields["y_axis"].error("give three numbers, for a vector that does not lie along the beam.")
        return axis

    def _read_beams(self, top: dict[str, Entry]) -> tuple[tuple[Section, ...], Beams]:
        if "beams" not in top:
            return (), Beams()
        named, described = top["beams"].items(), top["sections"].items() if "sections" in top else {}
        _counted(top["beams"], len(named), 1, MAX_EDGES)
        if self.dim == 1:
            raise top["beams"].error("beams need 2-D or 3-D nodes. Give each `at` a second coordinate.")
        sections, rows = {name: index for index, name in enumerate(described)}, []
        for entry in named.values():
            fields = entry.fields(["between", "section"], ["y_axis"] * (self.dim == 3))
            ends, section = self.pair(fields["between"]), fields["section"].text()
            span = self.position[ends[1]] - self.position[ends[0]]
            if not (span.any() and self.is_placed[ends].all()):
                raise fields["between"].error("this beam has no length. Move one of its nodes, or tie them instead.")
            if section not in sections:
                hint = choices_hint(section, sections) if sections else "Describe it under `sections`."
                raise fields["section"].error(f"unknown section '{section}'. {hint}")
            self.require_rows(fields["between"], ends)
            rows.append((ends, sections[section], self._y_axis(entry, fields, span)))
        nodes, section_of, y_axis = map(np.array, zip(*rows))
        self._acted_on[nodes.reshape(-1, 1), [DIRECTIONS.index(name) for name in self._possible]] = True
        beams = Beams(tuple(named), nodes, section_of, y_axis)
        return tuple(self._read_section(name, entry) for name, entry in described.items()), beams

    def _take_rows(self, export: Export, entry: Entry) -> None:
        labels = export.labels
        self._row_node = np.array([self.index[node] if way >= 0 else -1 for node, way in zip(*labels)], np.int64)
        for way in (way for way in np.unique(labels.direction) if way >= 0 and DIRECTIONS[way] not in self._possible):
            raise entry.error(
                f"rows move in {DIRECTIONS[way]}, but the nodes are {self.dim}-D. Give them 3 coordinates."
            )
        placed = self._row_node >= 0
        has_rows = np.zeros_like(self.held)
        has_rows[self._row_node[placed], labels.direction[placed]] = True
        self._acted_on |= has_rows
        self.held[self._is_theirs, :3] |= ~has_rows[self._is_theirs, :3]  # the export has left out its supports
        for name in self._missing.held.keys() & self.index.keys():  # so that a beam is clamped where the deck says
            self.held[self.index[name], list(self._missing.held[name])] = True

    def _linear_part(self, export: Export | None, mesh: Mesh, damping_ratio: float) -> LinearPart:
        own = np.full(7, -1)  # from all six directions to the structure's, and from -1 to -1
        own[self._columns] = range(len(self._columns))
        matrices = None
        if export:
            stiffness, mass = export.matrices["stiffness"], export.matrices["mass"]
            damping, direction = export.matrices.get("damping", sp.csr_array(mass.shape)), own[export.labels.direction]
            matrices = Matrices(stiffness, mass, damping, self._row_node, direction)
        lost = np.array([name in self._missing.moving for name in self.index]) & self.fixed & ~self._stated.any(axis=1)
        shown = {name: index for name, index in self.index.items() if not lost[index]}  # none may seem to stand still
        cells = {
            kind: [[shown[node] for node in cell] for cell in listed if all(node in shown for node in cell)]
            for kind, listed in mesh.cells.items()
        }
        return LinearPart(
            directions=self.directions,
            held=self.held[:, self._columns],
            tied_to=self.tied_to,
            inertia=self.inertia[:, self._columns],
            edge_direction=own[self._along],
            sections=self.sections,
            beams=self.beams,
            matrices=matrices,
            damping_ratio=damping_ratio,
            cells=tuple((kind, np.array(listed)) for kind, listed in cells.items() if listed),
            without_rows=np.flatnonzero(lost),
            has_positions=bool(self.is_placed[~self.fixed].all()),
        )

    def node(self, entry: Entry) -> int:
        if entry.text() not in self.index:
            raise entry.error(f"unknown node '{entry.text()}'. {choices_hint(entry.text(), self.index)}")
        return self.index[entry.text()]

    def pair(self, entry: Entry) -> list[int]:
        if len(entry.sequence()) != 2:
            raise entry.error("name two nodes here, as in [ground, top].")
        return [self.node(end) for end in entry.sequence()]

    def edge(self, entry: Entry, direction: Entry | None = None) -> int:
        """`direction` tells springs between the same nodes apart."""
        joins = (np.sort(self.edges) == sorted(self.pair(entry))).all(axis=1)
        matches = np.flatnonzero(joins & (self._along == self.direction(direction) if direction else True))
        if not len(matches) or self.fixed[self.edges[matches[0]]].all():
            raise entry.error("no edge that can move joins these nodes. Name the two ends of one under `edges`.")
        if len(set(self._along[matches])) > 1 and (self._along[matches] >= 0).all():
            raise entry.error("several springs join these nodes. Say which, by its `direction`.")
        return int(min(matches, key=lambda edge: self._along[edge]))
