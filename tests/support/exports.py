"""Small models, and writers of them in the dialects of each finite-element format."""

import gzip
from typing import NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from records import pick
from scipy.spatial.transform import Rotation

POUND_FORCE = 0.45359237 * 9.80665
UNITS = [  # the keys; then the sizes of length, mass and force, from their definitions
    ({}, 1, 1, 1),
    ({"length_unit": "mm", "mass_unit": "t"}, 1e-3, 1e3, 1),
    ({"length_unit": "mm", "force_unit": "kN"}, 1e-3, 1e6, 1e3),
    ({"length_unit": "in", "mass_unit": "lbf*s^2/in"}, 0.0254, POUND_FORCE / 0.0254, POUND_FORCE),
    ({"length_unit": "ft", "mass_unit": "kip-sec²/ft"}, 0.3048, 1e3 * POUND_FORCE / 0.3048, 1e3 * POUND_FORCE),
    ({"length_unit": "in", "mass_unit": "lbm", "force_unit": "lbf"}, 0.0254, 0.45359237, POUND_FORCE),
    ({"length_unit": "ft", "mass_unit": "slugs"}, 0.3048, POUND_FORCE / 0.3048, POUND_FORCE),
]
SPRING, LUMP = 3e5, 40.0


class Model(NamedTuple):
    nodes: list[int]  # the last is a support, with no rows
    positions: np.ndarray
    width: int  # rows a node
    stiffness: np.ndarray
    mass: np.ndarray

    @property
    def labels(self):
        return [(node, way + 1) for node in self.nodes[:-1] for way in range(self.width)]

    def in_units(self, length, mass, force):
        arm = np.tile([1, 1, 1, length, length, length][: self.width], len(self.nodes) - 1)
        stiffness, mass = (m / np.outer(arm, arm) for m in (self.stiffness * length / force, self.mass / mass))
        return self._replace(positions=self.positions / length, stiffness=stiffness, mass=mass)

    def turned(self, axes):
        """With each node's rows along its own axes."""
        turn = scipy.linalg.block_diag(*(own for own in axes[:-1] for _ in range(self.width // 3)))
        return self._replace(stiffness=turn @ self.stiffness @ turn.T, mass=turn @ self.mass @ turn.T)


def drawn_model(rng):
    count, width = rng.integers(2, 5), pick(rng, [3, 6])
    factors = rng.standard_normal((2, count * width, count * width)) * (rng.random((2, count * width, 1)) < 0.7)
    stiffness, mass = (size * (f @ f.T + np.eye(len(f))) for size, f in zip((1e5, 20), factors))
    nodes = (1 + rng.choice(9999, count + 1, replace=False)).tolist()
    return Model(nodes, rng.uniform(-3, 3, (count + 1, 3)), width, stiffness, mass)


def additions(model):
    """A spring, a mass and a support, so that the frequencies depend on the positions, the axes and the units."""
    first, second, support = (str(model.nodes[at]) for at in (0, 1, -1))
    nodes = {first: {"mass": LUMP}, second: {"fixed": ["y"]}}
    return {"nodes": nodes, "edges": [{"between": [support, first], "stiffness": SPRING}]}


def frequencies_with_additions(model):
    stiffness, mass, span = model.stiffness.copy(), model.mass.copy(), model.positions[0] - model.positions[-1]
    stiffness[:3, :3] += SPRING * np.outer(span, span) / (span @ span)
    mass[:3, :3] += LUMP * np.eye(3)
    kept = np.delete(np.arange(len(mass)), model.width + 1)
    return np.sqrt(scipy.linalg.eigvalsh(stiffness[kept][:, kept], mass[kept][:, kept])) / (2 * np.pi)


def _entries(rng, matrix, sides=("upper", "lower", "both", "mixed")):
    side, found = pick(rng, sides), []
    for row, column in zip(*np.nonzero(np.triu(matrix))):
        upper = side == "upper" or (side == "mixed" and rng.random() < 0.5)
        places = {(row, column), (column, row)} if side == "both" else [(row, column) if upper else (column, row)]
        found += [(int(i), int(j), matrix[row, column]) for i, j in places]
    return [found[at] for at in rng.permutation(len(found))]


def _save(rng, path, lines):
    path.write_bytes(pick(rng, ["\n", "\r\n"]).join([*lines, ""]).encode(pick(rng, ["cp1252", "utf-8", "utf-8-sig"])))
    return path.name


def _number_style(rng):
    letter, comma = pick(rng, "eEdD"), rng.random() < 0.04
    return lambda value: f"{value:.12e}".replace("e", letter).replace(".", "," if comma else ".")


def _dofs(rng, folder, labels):
    names = pick(rng, ["123456", ["x", "y", "z", "rx", "ry", "rz"], ["UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ"]])
    names = "012345" if rng.random() < 0.04 else names
    mark = pick(rng, ",;\t")
    lines = [f"node{mark}direction", *(f"{node}{mark}{names[way - 1]}" for node, way in labels)]
    return _save(rng, folder / "dofs.csv", lines)


def _with_held_rows(rng, model):
    """The support's rows, as some programs keep them."""
    if (diagonals := pick(rng, [None, (0, 0), (1e36, 0), (1, 1), (1e14, 1e14)])) is None:
        return model.labels, model.stiffness, model.mass
    padded = (scipy.linalg.block_diag(x * np.eye(3), m) for x, m in zip(diagonals, (model.stiffness, model.mass)))
    return [(model.nodes[-1], way) for way in (1, 2, 3)] + model.labels, *padded


def write_matrix_market(rng, folder, model):
    (labels, *matrices), number, keys = _with_held_rows(rng, model), _number_style(rng), {}
    for role, matrix in zip(("stiffness", "mass"), matrices):
        size, style = len(matrix), pick(rng, ["general", "symmetric", "array general", "array symmetric", "scipy"])
        if style.startswith("array"):
            values = matrix.ravel() if "general" in style else matrix[np.triu_indices(size)]
            lines = [style.replace("array", "%%MatrixMarket matrix array real"), f"{size} {size}", *map(number, values)]
        else:
            entries = _entries(rng, matrix, ["both"]) if style == "general" else _entries(rng, matrix)
            lines = [f"%%MatrixMarket matrix coordinate real {style}", "% Träger", "", f"{size} {size} {len(entries)}"]
            lines += [f" {row + 1} {column + 1}  {number(value)}" for row, column, value in entries]
        keys[role] = _save(rng, path := folder / f"{role}.mtx", lines)
        if style == "scipy":
            scipy.io.mmwrite(path, sp.coo_array(matrix))
        if rng.random() < 0.2:
            path.write_bytes(gzip.compress(path.read_bytes()))
    return keys | {"dofs": _dofs(rng, folder, labels)}


def write_calculix(rng, folder, model):
    keys, number = (
        {"dofs": _save(rng, folder / "job.dof", [f"{n}.{way}" for n, way in model.labels])},
        _number_style(rng),
    )
    for role, name, matrix in (("stiffness", "job.sti", model.stiffness), ("mass", "job.mas", model.mass)):
        keys[role] = _save(rng, folder / name, [f"{i + 1} {j + 1} {number(x)}" for i, j, x in _entries(rng, matrix)])
    return keys


def write_abaqus(rng, folder, model):
    (labels, *matrices), number, by_node = _with_held_rows(rng, model), _number_style(rng), rng.random() < 0.7
    names = [f"{node},{way}," for node, way in labels] if by_node else [str(row + 1) for row in range(len(labels))]
    keys = {} if by_node else {"format": "abaqus", "dofs": _dofs(rng, folder, labels)}
    for role, matrix in zip(("stiffness", "mass"), matrices):
        head = pick(rng, [[], ["** Träger"], ["*MATRIX INPUT, NAME=A"]]) if by_node else []
        lines = [f"{names[i]} {names[j]} {number(x)}" for i, j, x in _entries(rng, matrix)]
        keys[role] = _save(rng, folder / f"job_{role}.mtx", head + lines)
    return keys


def _save_version_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if sp.issparse(value):
                group, value = file.create_group(name), sp.csc_array(value)
                group["data"], group["ir"], group["jc"] = value.data, value.indices.astype("u8"), value.indptr
                group.attrs["MATLAB_sparse"] = value.shape[0]
            else:
                file[name] = np.transpose(value)
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


def write_arrays(rng, folder, model):
    (labels, *matrices), style = (
        _with_held_rows(rng, model),
        pick(rng, ["mat", "struct", "7.3", "npz", "sparse", "npy"]),
    )
    if style in ("sparse", "npy"):
        keys = {role: f"{role}.{'npy' if style == 'npy' else 'npz'}" for role in ("stiffness", "mass")}
        for name, matrix in zip(keys.values(), matrices):
            form = pick(rng, [sp.csr_array, sp.coo_matrix, sp.csc_array])
            np.save(folder / name, matrix) if style == "npy" else sp.save_npz(folder / name, form(matrix))
        return keys | {"dofs": _dofs(rng, folder, labels)}
    names, path = pick(rng, [("K", "M"), ("stiffness", "mass"), ("Kglob", "Mglob")]), folder / f"m.{style[-3:]}"
    form = sp.csc_array if style != "npz" and rng.random() < 0.5 else np.asarray
    variables, keys = dict(zip(names, map(form, matrices))), {"stiffness": path.with_suffix(".mat").name}
    if rng.random() < 0.5:
        variables["dofs"] = np.array(labels, float)
    else:
        keys["dofs"] = _dofs(rng, folder, labels)
    if style == "npz":
        np.savez(path, **variables)
        keys["stiffness"] = path.name
    elif style == "7.3":
        _save_version_73(path.with_suffix(".mat"), variables)
    else:
        scipy.io.savemat(path.with_suffix(".mat"), {"model": variables} if style == "struct" else variables)
    named = {role: {"file": keys["stiffness"], "name": name} for role, name in zip(("stiffness", "mass"), names)}
    return keys | (named if names[0] == "Kglob" else {})


def card(rng, name, *fields):
    """In large or free fields; small ones are too coarse for anything but whole numbers."""
    style = pick(rng, ["large", "free"] + ["small"] * (not any(isinstance(field, float) for field in fields)))
    letter = pick(rng, ["E", "D", ""])
    cells = [f"{field:.9E}".replace("E", letter) if isinstance(field, float) else str(field) for field in fields]
    count, lines = 4 if style == "large" else 8, []
    for at in range(0, len(cells), count):
        first = (name if not at else "") + "*" if style == "large" else name if not at else pick(rng, ["", "+"])
        row = cells[at : at + count]
        line = ",".join([first, *row]) if style == "free" else f"{first:8}" + "".join(c.rjust(64 // count) for c in row)
        lines += [line.lower() if rng.random() < 0.1 else line, *["$ Träger, 20 °C"] * (rng.random() < 0.1)]
    return lines


def write_dmig(rng, folder, model):
    cards = []
    for name, matrix in (("KAAX", model.stiffness), ("MAAX", model.mass)):
        form = pick(rng, [6, 6, 1])
        entries = _entries(rng, matrix, ["both"]) if form == 1 else _entries(rng, matrix)
        cards.append(card(rng, "DMIG", name, 0, form, 2, 0))
        for column in sorted({j for _, j, _ in entries}):
            terms = [part for i, j, x in entries if j == column for part in (*model.labels[i], float(x), "")]
            cards.append(card(rng, "DMIG", name, *model.labels[column], "", *terms))
    return {
        "stiffness": _save(
            rng, folder / "model.pch", [line for at in rng.permutation(len(cards)) for line in cards[at]]
        )
    }


def write_op4(rng, folder, model):
    from pyyeti.nastran import op4

    options = {"binary": bool(rng.integers(2)), "sparse": pick(rng, ["dense", "bigmat", "nonbigmat"])}
    op4.write(str(folder / "model.op4"), {"kxx": model.stiffness, "mxx": model.mass}, **options)
    points = [part for node in model.nodes[:-1] for part in (node, "123456"[: model.width])]
    listed = _save(rng, folder / "model.pch", card(rng, "EXTRN", *points))
    return {"stiffness": "model.op4", "dofs": pick(rng, [listed, _dofs(rng, folder, model.labels)])}


def _curvilinear(local, kind):
    """The coordinates of a point, and the unit vectors in which they grow, found by differences."""

    def place(given):
        r, (a, b) = given[0], np.radians(given[1:])
        spherical = [r * np.sin(a) * np.cos(b), r * np.sin(a) * np.sin(b), r * np.cos(a)]
        return np.array({"R": given, "C": [r * np.cos(a), r * np.sin(a), given[2]], "S": spherical}[kind])

    azimuth, radius = np.degrees(np.arctan2(local[1], local[0])), np.linalg.norm(local)
    spherical = [radius, np.degrees(np.arccos(local[2] / radius)), azimuth]
    given = np.array({"R": local, "C": [np.hypot(*local[:2]), azimuth, local[2]], "S": spherical}[kind])
    slopes = np.array([place(given + 1e-4 * step) - place(given - 1e-4 * step) for step in np.eye(3)])
    return given, slopes / np.linalg.norm(slopes, axis=1)[:, None]


def write_nastran_deck(rng, folder, model):
    """Returns its name, and each grid's axes."""
    origin, axes, kind = rng.uniform(-2, 2, 3), Rotation.random(rng=rng).as_matrix(), pick(rng, "RCS")
    points = [origin, origin + 2 * axes[2], origin + axes[0] + 0.3 * axes[2]]
    if rng.random() < 0.5:
        lines = card(rng, f"CORD2{kind}", 7, "", *map(float, np.ravel(points)))
    else:
        lines = card(rng, f"CORD1{kind}", 7, 10001, 10002, 10003)
        lines += [line for at, x in enumerate(points) for line in card(rng, "GRID", 10001 + at, 0, *map(float, x), 0)]
    by_default, (placed, turned), own = rng.random() < 0.5, rng.random(2) < 0.7, []
    systems = ["", ""] if by_default else [7 * int(placed), 7 * int(turned)]
    lines += card(rng, "GRDSET", "", 7 * int(placed), "", "", "", 7 * int(turned)) * by_default
    grids = []
    for node, position in zip(model.nodes, model.positions):
        given, directions = _curvilinear(axes @ (position - origin), kind)
        grids += card(rng, "GRID", node, systems[0], *map(float, given if placed else position), systems[1])
        own.append(directions @ axes if turned else np.eye(3))
    if rng.random() < 0.5:
        (folder / "mesh").mkdir()
        grids = [f"INCLUDE 'mesh{pick(rng, ['/', chr(92)])}{_save(rng, folder / 'mesh/grids.blk', grids)}'"]
    support = model.nodes[-1]
    lines += card(
        rng,
        *pick(
            rng, [("SPC1", 1, 123456, support), ("SPC1", 1, 123, support, "THRU", support), ("SPC", 1, support, 123)]
        ),
    )
    lines = ["SOL 103", "CEND", "TITLE = Träger", "BEGIN BULK", "PARAM,POST,0", *lines, *grids, "ENDDATA", "junk"]
    return _save(rng, folder / "model.bdf", lines), own


def write_input_deck(rng, folder, model):
    style, kind = pick(rng, ["plain", "system", "instance"]), pick(rng, "RRCS")
    shift, pivot, spin = rng.uniform(-2, 2, (3, 3))
    axes, positions = Rotation.from_rotvec(spin).as_matrix().T, model.positions

    def row(*values):
        return ", ".join(f"{value:.12g}" for value in np.concatenate(values))

    if style != "plain":
        positions = (positions - shift) @ axes.T if style == "system" else (positions - pivot) @ axes.T + pivot - shift
    given = [_curvilinear(position, kind)[0] for position in positions]
    given = [np.array([r, azimuth, 90 - polar]) for r, polar, azimuth in given] if kind == "S" else given
    nodes, keyword = [f"{node}, {row(x)}" for node, x in zip(model.nodes, given)], f"*Node, nset=all, SYSTEM={kind}"
    nodes = pick(
        rng,
        [
            [keyword, *nodes],
            [keyword + ",", f" input={_save(rng, folder / 'nodes.inp', nodes)}"],
            [keyword, "*INCLUDE, INPUT=.\\nodes.inp"],
        ],
    )
    first, second, support = (model.nodes[at] for at in (0, 1, -1))
    lines = [*nodes, "*ELEMENT, TYPE=B32", f"1, {first}, {second},", f"{support}", "*NSET, NSET=foot", f"{support},"]
    if style == "system":
        lines = ["*SYSTEM", row(shift, shift + 2 * axes[0]), row(shift + axes[1] - axes[0]), *lines]
    if style == "instance":
        placing = [row(shift), row(pivot, pivot + spin, [np.degrees(np.linalg.norm(spin))])]
        lines = ["*Part, name=Arm", *lines, "*End Part", "*Assembly, name=A", "*Instance, name=Arm-1, part=Arm"]
        lines += [*placing, "*End Instance", "*End Assembly"]
    held = "Arm-1." * (style == "instance") + pick(rng, ["FOOT", str(support)])
    lines += ["*Material, name=Stahl", "*Elastic", "2.1e11, 0.3", "*Step", "*Boundary"]
    lines += [f"{held}, {pick(rng, ['1, 3', 'ENCASTRE', 'pinned', '1, 6, 0.'])}", "*Frequency", "*End Step"]
    return _save(rng, folder / "job.inp", ["*Heading", "Träger, 20 °C", "** a comment", *lines])


def write_export(rng, folder, model, write):
    """The contents of a structure file, with every file that it names."""
    keys, *sizes = pick(rng, UNITS)
    added, scaled = additions(model), model.in_units(*sizes)
    if write in (write_dmig, write_op4):
        mesh, axes = write_nastran_deck(rng, folder, scaled)
        scaled = scaled.turned(axes)
    elif rng.random() < 0.7:
        mesh = write_input_deck(rng, folder, scaled)
    else:
        rows = (",".join(map(str, [node, *x.tolist()])) for node, x in zip(scaled.nodes, scaled.positions))
        mesh = _save(rng, folder / "mesh.csv", ["node,x,y,z", *rows])
        added["nodes"][str(model.nodes[-1])] = {"fixed": True}
    return {"matrices": write(rng, folder, scaled) | keys | {"mesh": mesh}, **added}


WRITERS = [write_matrix_market, write_calculix, write_abaqus, write_arrays, write_dmig, write_op4]
