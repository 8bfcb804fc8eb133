"""Whole commands on an 8-storey building, over the time that importing numpy, scipy.linalg, numba and yaml takes."""

import tempfile
from pathlib import Path

import common  # first: it sets the threads
import numpy as np
from building_files import IMPORTS, piggo_command, write_record, write_structure

COMMANDS = {  # and the most that each may take
    "check, 25 s": ("check s.yaml short.csv", 4),
    "estimate, 25 s": ("estimate s.yaml short.csv -o e.csv", 8),
    "fit, 25 s": ("fit s.yaml short.csv -o m.model", None),
    "estimate with that model": ("estimate s.yaml short.csv -o e.csv --model m.model", None),
    "estimate, an hour to Parquet": ("estimate s.yaml hour.csv --causal -o e.parquet", 15.5),
    "estimate, an hour to CSV": ("estimate s.yaml hour.csv --causal -o e.csv", None),
    "estimate, an hour to HDF5": ("estimate s.yaml hour.csv --causal -o e.h5", None),
    "estimate, an hour to .mat": ("estimate s.yaml hour.csv --causal -o e.mat", None),
}

with tempfile.TemporaryDirectory() as folder:
    write_structure(Path(folder, "s.yaml"))
    write_record(Path(folder, "short.csv"), 25)
    write_record(Path(folder, "hour.csv"), 3600)
    lines = [IMPORTS, *(piggo_command(line) for line, _ in COMMANDS.values())]
    rounds = np.array([[common.command(line, folder) for line in lines] for _ in range(4)])[1:]  # the first may compile
    (imports, *times), peaks = rounds[..., 0].min(0), rounds[..., 1].max(0)
    common.report("the imports", imports, "s")
    for (name, (_, most)), taken, peak in zip(COMMANDS.items(), times, peaks[1:]):
        common.report(f"{name} ({taken:.2g} s): over the imports", taken / imports, "x", most=most)
        if "hour" in name:
            common.report(f"{name}: peak memory", peak, "GB", most=0.5)

    empty = {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
    first = common.command(piggo_command("estimate s.yaml short.csv -o e.csv"), folder, **empty)[0]
    common.report("the first estimate, which compiles", first, "s", most=120)
common.finish()
