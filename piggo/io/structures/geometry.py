"""The nodes, edges, beams and matrices of a structure file, and the names by which channels refer to them."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import choices_hint, warn_of
from piggo.core.linear_part import DIRECTIONS, ROTATIONS, Beams, LinearPart, Matrices, Section
from piggo.io.matrices.export import Export, Mesh
from piggo.io.matrices.formats import read_matrices
from piggo.io.matrices.missing_rows import TRANSLATIONS, MissingRows
from piggo.io.structures.beams import read_beams
from piggo.io.structures.rigid_links import RigidLinks
from piggo.io.structures.typed_yaml import Entry

MAX_NODES = 20_000
MAX_EDGES = 100_000  # and as many beams
NODE_KEYS = "at", "mass", "fixed", "tied_to", "rigid_to", "inertia"


def _counted(entry: Entry, count: int, least: int, most: int) -> None:
    if not least <= count <= most:
        raise entry.error(f"{count} entries, and there must be 1 to {most}. Coarsen a larger model.")


class FileGeometry:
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
        self.held, self._acted_on, self._stated, self._has_rows = np.zeros((4, count, 6), bool)
        self._pushed, self._carried = np.zeros((count, 3), bool), dict[int, tuple[int, Entry]]()
        nodes = {name: entry.fields([], NODE_KEYS) for name, entry in named.items()}
        self._place(named, nodes, mesh, has_matrices=export is not None)
        self._possible = (*DIRECTIONS[: self.dim], *ROTATIONS[self.dim])
        self._is_plain = not top.keys() & {"matrices", "beams", "damping_ratio", "gravity"}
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
        self._links = RigidLinks(self._carried, self.tied_to, self.position)
        self._links.pass_on(self._acted_on, self._pushed)
        self.held[:, 3:] |= ~self._acted_on[:, 3:]
        self.held[self._is_theirs, :3] |= ~self._acted_on[self._is_theirs, :3]
        self._links.hold(self.held)
        self.directions = self._possible if not self.held[:, 3:].all() else DIRECTIONS[: self.dim]
        self._columns = [DIRECTIONS.index(direction) for direction in self.directions]
        self.fixed = np.asarray(self.held[:, self._columns].all(axis=1))
        ratio = top["damping_ratio"].number(0, 1) if "damping_ratio" in top else 0.0
        self.linear_part = self._linear_part(export, mesh, ratio, self._read_gravity(top))
        self.linear = None if self._is_plain else self.linear_part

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
        if "mass" in fields:
            self._read_mass(index, fields["mass"])
        if "rigid_to" in fields:
            self._read_link(index, fields)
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
        self._is_plain &= not (fields.keys() & {"tied_to", "rigid_to", "inertia"} or (fixed and fixed.is_list))

    def _read_mass(self, index: int, entry: Entry) -> None:
        """One that differs by direction weighs the least of its values: the rest is as water that moves with it."""
        if entry.is_mapping:
            axes = DIRECTIONS[: self.dim]
            given = {key: item.number(minimum=0) for key, item in entry.fields([], axes).items()}
            self.mass[index] = min(filter(None, given.values()), default=0.0)
            self.inertia[index, : self.dim] = [given.get(axis, 0.0) - self.mass[index] for axis in axes]
            self._is_plain &= not self.inertia[index].any()
        else:
            self.mass[index] = entry.number()
        self._pushed[index, : self.dim] = self.mass[index] + self.inertia[index, : self.dim] > 0

    def _read_link(self, index: int, fields: dict[str, Entry]) -> None:
        body = self.node(fields["rigid_to"])
        if self.held[index].any() or "tied_to" in fields:
            key = "tied_to" if "tied_to" in fields else "fixed"
            raise fields[key].error(f"this node moves with '{self._names[body]}'. Give `{key}` to that one instead.")
        if not self.is_placed[[index, body]].all():
            raise fields["rigid_to"].error("where these nodes are is not known. Give them `at`, or give a `mesh`.")
        self._carried[index], self._stated[index] = (body, fields["rigid_to"]), True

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

    @property
    def follows_none(self) -> np.ndarray:
        """[nodes], bool: neither tied nor rigidly linked to another."""
        return self._links.leader == np.arange(len(self.index))

    def lacks_rows(self, node: int, ways: np.ndarray) -> bool:
        return bool(self._is_theirs[node] and not self._has_rows[node, ways].all())

    def _no_rows(self, entry: Entry, name: str) -> Exception:
        return entry.error(
            f"node {name} lacks rows in the matrices{self._missing.cause}, so how it moves is not known. Use a node "
            f'that has them, such as the one that it is tied to. If it is a support, add "{name}": {{fixed: true}}, '
            "or its held directions, under `nodes`."
        )

    def _check_attached(self, index: int, fields: dict[str, Entry]) -> None:
        for entry in (fields[key] for key in ("mass", "inertia") if key in fields and not self._stated[index].any()):
            if self._names[index] in self._missing.unexplained:  # no one puts a mass on a support
                raise self._no_rows(entry, self._names[index])
        if "mass" in fields:
            self.require_rows(fields["mass"], [index])
        for entry in (fields[key] for key in ("tied_to", "rigid_to") if key in fields):
            self.require_rows(entry, [self.node(entry)])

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
            axes = np.ptp(self.position[ends], axis=0) > 0 if along < 0 else np.arange(self.dim) == along
            self._pushed[ends, : self.dim] |= axes
        self._is_plain &= bool((self._along < 0).all() and not ((self.stiffness == 0) & (self.damping > 0)).any())

    def _read_beams(self, top: dict[str, Entry]) -> tuple[tuple[Section, ...], Beams]:
        if "beams" not in top:
            return (), Beams()
        _counted(top["beams"], len(top["beams"].items()), 1, MAX_EDGES)
        sections, beams = read_beams(top, self._beam_ends, self.position)
        self._acted_on[beams.nodes.reshape(-1, 1), [DIRECTIONS.index(name) for name in self._possible]] = True
        self._pushed[beams.nodes] = True
        return sections, beams

    def _beam_ends(self, entry: Entry) -> list[int]:
        ends = self.pair(entry)
        if not (np.ptp(self.position[ends], axis=0).any() and self.is_placed[ends].all()):
            raise entry.error("this beam has no length. Move one of its nodes, or tie them instead.")
        self.require_rows(entry, ends)
        return ends

    def _read_gravity(self, top: dict[str, Entry]) -> tuple[float, ...]:
        if "gravity" not in top:
            return ()
        entry, values = top["gravity"], tuple(item.number() for item in top["gravity"].listed())
        if self.dim == 1:
            raise entry.error(
                "a chain has no vertical. Take the weight above, over the height, off each storey's stiffness."
            )
        if "matrices" in top:
            raise entry.error(
                "matrices do not tell their members' axial forces. Export them with that preload instead."
            )
        if len(values) != self.dim:
            raise entry.error(f"give {self.dim} numbers in m/s², as in {[0] * (self.dim - 1) + [-9.81]}.")
        return values

    def _take_rows(self, export: Export, entry: Entry) -> None:
        labels = export.labels
        self._row_node = np.array([self.index[node] if way >= 0 else -1 for node, way in zip(*labels)], np.int64)
        for way in (way for way in np.unique(labels.direction) if way >= 0 and DIRECTIONS[way] not in self._possible):
            raise entry.error(
                f"rows move in {DIRECTIONS[way]}, but the nodes are {self.dim}-D. Give them 3 coordinates."
            )
        placed = self._row_node >= 0
        self._has_rows[self._row_node[placed], labels.direction[placed]] = True
        self._acted_on |= self._has_rows
        self.held[self._is_theirs, :3] |= ~self._has_rows[self._is_theirs, :3]  # the export has left out its supports
        for name in self._missing.held.keys() & self.index.keys():  # so that a beam is clamped where the deck says
            self.held[self.index[name], list(self._missing.held[name])] = True

    def _linear_part(
        self, export: Export | None, mesh: Mesh, damping_ratio: float, gravity: tuple[float, ...]
    ) -> LinearPart:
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
            rigid_links=self._links.pairs,
            gravity=gravity,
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
