"""`fit`, then `simulate`, on each case in a folder whose inputs are measured: `python benchmarks/simulation.py CASES`.

A case is as for `sweeps=cases`. Names of cases may follow the folder. The first 200 samples are not scored.
"""

import csv
import sys
import warnings
from pathlib import Path

import numpy as np

import piggo

SETTLING = 200  # samples

warnings.simplefilter("ignore")
print("case | quantity | NMSE | with no model | 2σ coverage | interval over error | grade")
for folder in sorted(path.parent for path in Path(sys.argv[1]).glob("*/truth.csv")):
    structure = piggo.load_structure(folder / "test.yaml")
    if structure.loads or folder.name not in (sys.argv[2:] or [folder.name]):
        continue
    model = piggo.fit(folder / "train.yaml", folder / "train.csv")
    found, nominal = (piggo.simulate(structure, folder / "test.csv", own) for own in (model, None))
    with open(folder / "truth.csv", newline="") as file:
        names, *rows = csv.reader(file)
    truth, columns, plain = dict(zip(names, np.array(rows, float).T)), found.columns(), nominal.columns()
    for quantity in sorted({name.split(".")[1] for name in names[1:]}):
        own = [name for name in names[1:] if name.split(".")[1] == quantity]
        true, mean, other, std = (
            np.array([table[name + suffix][SETTLING:] for name in own])
            for table, suffix in ((truth, ""), (columns, ""), (plain, ""), (columns, ".std"))
        )
        nmse, without, claimed = (
            np.mean(np.mean(x**2, 1) / np.mean(true**2, 1)) for x in (mean - true, other - true, std)
        )
        scores = nmse, without, np.mean(np.abs(mean - true) <= 2 * std), np.sqrt(claimed / nmse)
        print(
            folder.name, quantity, *(f"{x:.2g}" for x in scores), *found.verdict.grades.values(), sep=" | ", flush=True
        )
