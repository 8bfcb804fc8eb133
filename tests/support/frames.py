"""Beam structures, as the contents of structure files."""

import itertools

import numpy as np
import yaml

import piggo

STEEL = {"E": 2.1e11, "G": 8.1e10, "density": 7850.0}


def written(description, folder, name="structure.yaml"):
    (folder / name).write_text(yaml.safe_dump(description, sort_keys=False))
    return folder / name


def loaded(description, folder):
    return piggo.load_structure(written(description, folder))


def tube(diameter, wall):
    moment = np.pi / 64 * (diameter**4 - (diameter - 2 * wall) ** 4)
    return STEEL | {"area": np.pi * wall * (diameter - wall), "Iz": moment, "Iy": moment, "J": 2 * moment}


def sensor(kind, node, direction="x", **more):
    return {"kind": kind, "node": node, "direction": direction, **more}


def gauge(beam, at, y, **more):
    return {"kind": "strain", "beam": beam, "at": at, "y": y, **more}


BAR = STEEL | {"area": 2e-3, "Iz": 4e-7, "Iy": 9e-7, "J": 1.3e-6}


def straight(elements=12, length=3.0, axis=(1.0, 0.0), first=True, last=False, section=BAR):
    """Nodes n0 to n<elements>; `first` and `last` are its ends' `fixed`."""
    unit = np.array(axis) / np.linalg.norm(axis)
    nodes = {f"n{i}": {"at": (unit * length * i / elements).tolist()} for i in range(elements + 1)}
    nodes["n0"]["fixed"], nodes[f"n{elements}"]["fixed"] = first, last
    across = {"y_axis": [0, 1, 0]} if len(axis) == 3 else {}
    beams = {f"b{i}": {"between": [f"n{i}", f"n{i + 1}"], "section": "bar", **across} for i in range(elements)}
    return {"nodes": nodes, "sections": {"bar": dict(section)}, "beams": beams}


def jacket(levels=3):
    """Four battered legs with diagonal braces, under a heavy deck."""
    corners, nodes, beams = [(1, 1), (-1, 1), (-1, -1), (1, -1)], {}, {}
    for level, (leg, (x, y)) in itertools.product(range(levels + 1), enumerate(corners)):
        at = [x * (10.0 - 1.2 * level), y * (8.0 - level), 15.0 * level]
        deck = {"mass": 2.5e5 + 4e4 * leg} if level == levels else {}
        nodes[f"n{level}{leg}"] = {"at": at, "fixed": level == 0, **deck}
    for level, leg in itertools.product(range(1, levels + 1), range(4)):
        here, beside = f"n{level}{leg}", (leg + 1) % 4
        beams[f"leg{level}{leg}"] = {"between": [f"n{level - 1}{leg}", here], "section": "leg", "y_axis": [1, 0, 0]}
        for kind, start in (("brace", f"n{level - 1}{beside}"), ("ring", f"n{level}{beside}")):
            beams[f"{kind}{level}{leg}"] = {"between": [start, here], "section": "brace", "y_axis": [0, 0, 1]}
    beams["deck"] = {"between": [f"n{levels}0", f"n{levels}2"], "section": "leg", "y_axis": [0, 0, 1]}
    sections = {"leg": tube(1.4, 0.03), "brace": tube(0.7, 0.016)}
    return {"nodes": nodes, "sections": sections, "beams": beams, "damping_ratio": 0.02}


def jointed_frame(storeys, bays):
    """Girders that meet their columns through springs, on pinned feet with springs of their own."""
    nodes, beams, edges = {"ground": {"at": [0.0, 0.0], "fixed": True}}, {}, []
    for line in range(bays + 1):
        nodes[f"c0{line}"] = {"at": [5.0 * line, 0.0], "fixed": ["x", "y"]}
        edges.append({"between": ["ground", f"c0{line}"], "direction": "rz", "stiffness": 2e8, "group": "foot"})
    for storey, line in itertools.product(range(1, storeys + 1), range(bays + 1)):
        nodes[f"c{storey}{line}"] = {"at": [5.0 * line, 3.2 * storey], "mass": 9000.0}
        beams[f"column{storey}{line}"] = {"between": [f"c{storey - 1}{line}", f"c{storey}{line}"], "section": "column"}
    for storey, bay in itertools.product(range(1, storeys + 1), range(bays)):
        for end, column in (("l", f"c{storey}{bay}"), ("r", f"c{storey}{bay + 1}")):
            nodes[f"{end}{storey}{bay}"] = {"at": list(nodes[column]["at"]), "tied_to": column}
            spring = {"direction": "rz", "stiffness": 4e7, "group": "joint"}
            edges.append({"between": [column, f"{end}{storey}{bay}"], **spring})
        beams[f"girder{storey}{bay}"] = {"between": [f"l{storey}{bay}", f"r{storey}{bay}"], "section": "girder"}
    sections = {"column": STEEL | {"area": 0.016, "Iz": 3.1e-4}, "girder": STEEL | {"area": 0.0085, "Iz": 2.3e-4}}
    return {"nodes": nodes, "sections": sections, "beams": beams, "edges": edges, "damping_ratio": 0.02}


def bridge():
    """A concrete deck over spans of 24, 30 and 24 m, with a node every 3 m."""
    deck = straight(
        26, 78.0, first=["x", "y"], last=["y"], section={"E": 3.4e10, "area": 5.5, "Iz": 1.9, "density": 2600}
    )
    for pier in ("n8", "n18"):
        deck["nodes"][pier]["fixed"] = ["y"]
    return deck | {"damping_ratio": 0.02}
