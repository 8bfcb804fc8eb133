"""A case folder: a cantilever on a rotational spring, under a slow and unknown force at its tip."""

import numpy as np
import yaml

LENGTH, RIGIDITY, FIBRE, SPRING = 4.0, 2e7, 0.1, 5e7


def beam_case(folder, samples=400):
    """The force is far below the first natural frequency, so that the truth is statics."""
    gauge = {"kind": "strain", "at": 0.0, "y": FIBRE}
    nodes = {f"n{i}": {"at": [float(i), 0.0]} for i in range(5)}
    nodes["n0"]["fixed"] = ["x", "y"]
    content = {
        "nodes": nodes | {"ground": {"at": [0.0, 0.0], "fixed": True}},
        "sections": {"steel": {"E": 2e11, "area": 0.01, "Iz": RIGIDITY / 2e11, "density": 7800.0}},
        "beams": {f"b{i}": {"between": [f"n{i}", f"n{i + 1}"], "section": "steel"} for i in range(4)},
        "edges": [{"between": ["ground", "n0"], "direction": "rz", "stiffness": SPRING}],
        "damping_ratio": 0.02,
        "channels": {"low": gauge | {"beam": "b1"}, "high": gauge | {"beam": "b3"}},
        "loads": {"push": {"node": "n4", "direction": "y"}},
        "virtual": {"middle": gauge | {"beam": "b2"}, "foot": {"kind": "member_force", "edge": ["ground", "n0"]}},
    }
    folder.mkdir(parents=True)
    time, rng = np.arange(samples) * 0.02, np.random.default_rng(0)

    def save(name, columns):
        table = np.column_stack([time, *columns.values()])
        np.savetxt(folder / name, table, "%.8g", ",", header=",".join(["time", *columns]), comments="")

    for stem, frequency in (("train", 2.0), ("test", 3.0)):
        force = 1e3 * (np.sin(frequency * time) + 0.5 * np.sin(1.7 * frequency * time))
        strain = {x: -force * (LENGTH - x) * FIBRE / RIGIDITY for x in (1, 2, 3)}
        (folder / f"{stem}.yaml").write_text(yaml.safe_dump(content))
        save(
            f"{stem}.csv",
            {name: strain[x] + 1e-7 * rng.standard_normal(samples) for name, x in (("low", 1), ("high", 3))},
        )
    turn = force * LENGTH * (1 / SPRING + LENGTH / (2 * RIGIDITY))
    save("truth.csv", {"middle.strain": strain[2], "foot.member_force": force * LENGTH, "n4.u.rz": turn})
    return folder
