"""Small structures that are followed by their modes."""

import itertools
import tempfile
from pathlib import Path

from frames import loaded


def modal_building(joints=False):
    """Three storeys with a damping ratio. With `joints`, a massless node in the first needs a static shape."""
    nodes = {"base": {"at": [0.0], "fixed": True}}
    if joints:
        nodes["joint"] = {"at": [0.5], "mass": 0.0}
    nodes |= {f"floor{number}": {"at": [float(number)], "mass": 1.0} for number in (1, 2, 3)}
    names = list(nodes)
    edges = [{"between": pair, "stiffness": 400.0, "damping": 0.2} for pair in map(list, itertools.pairwise(names))]
    channels = {
        "force": {"kind": "force", "node": "floor3", "noise": 0.01},
        "a1": {"kind": "acceleration", "node": "floor1", "noise": 0.05, "bias": "unknown"},
        "a3": {"kind": "acceleration", "node": "floor3", "noise": 0.05},
        "strain": {"kind": "strain", "edge": names[:2], "noise": 1e-4},
    }
    with tempfile.TemporaryDirectory() as folder:
        return loaded({"nodes": nodes, "edges": edges, "channels": channels, "damping_ratio": 0.02}, Path(folder))
