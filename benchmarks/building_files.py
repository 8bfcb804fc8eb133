"""The 8-storey building as a user's files, and the yardstick for commands."""

import common  # first: it sets the threads
import numpy as np
import yaml

BUILDING = common.building(8)
IMPORTS = ["-c", "import numpy, scipy.linalg, numba, yaml"]


def write_structure(path):
    names = BUILDING.node_names
    nodes = {name: {"at": [3.0 * floor], "mass": 2e4} for floor, name in enumerate(names)}
    content = {
        "nodes": nodes | {names[0]: {"at": [0.0], "fixed": True}},
        "edges": [{"between": [names[a], names[b]], "stiffness": 2.4e7} for a, b in BUILDING.edges],
        "rayleigh": {"mass": BUILDING.rayleigh_mass, "stiffness": BUILDING.rayleigh_stiffness},
        "uncertainty": {"stiffness": BUILDING.stiffness_uncertainty},
        "channels": {
            c.name: {"kind": c.kind} | ({} if c.is_input else {"node": names[c.node]}) for c in BUILDING.channels
        },
    }
    path.write_text(yaml.safe_dump(content, sort_keys=False))


def write_record(path, seconds):
    record = common.shaken(BUILDING, 100 * seconds + 1)
    rows, header = np.column_stack([record.time, *record.values.values()]), ",".join(["time", *record.values])
    np.savetxt(path, rows, ["%.2f", "%.6g", "%.6g", "%.6g"], ",", header=header, comments="")


def piggo_command(line):
    return ["-m", "piggo", *line.split()]
