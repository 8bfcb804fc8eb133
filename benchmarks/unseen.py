"""Accuracy on random structures that have none of the candidates' forms, beside the better of two simple methods.

    unseen.py [--seeds FIRST COUNT] [NAME=VALUE ...]

Each seed gives one structure of each family in `tests/other_forms.py`. NAME is one of `piggo.calibration.constants`.
"""

import argparse
import ast
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import piggo
from piggo.calibration import constants

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, nargs=2, default=(100, 6))
parser.add_argument("changes", nargs="*")
asked = parser.parse_args()
for name, _, value in (change.partition("=") for change in asked.changes):
    getattr(constants, name)  # so that a wrong name is an error
    setattr(constants, name, ast.literal_eval(value))  # before any module has imported it

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from other_forms import FAMILIES, draw, scores  # noqa: E402

warnings.simplefilter("ignore", piggo.PiggoWarning)
rows = {}
for family in FAMILIES:
    for seed in range(asked.seeds[0], sum(asked.seeds)):
        problem, start = draw(family, seed), time.process_time()
        error, coverage, score = scores(problem, piggo.estimate(*problem[:2], smooth=True))
        taken = time.process_time() - start
        rivals = [scores(problem, method(*problem[:2]))[0] for method in (piggo.expansion, piggo.kalman)]
        row = np.mean(np.log(error / np.min(rivals, axis=0))), coverage.min(), score.mean(), taken
        rows.setdefault(family, []).append(row)

print("family | NMSE over the simple methods' | the worst | coverage under 0.85 | score | median CPU seconds")
for family, own in (*rows.items(), ("all", np.concatenate(list(rows.values())))):
    ratio, coverage, score, taken = np.transpose(own)
    cells = np.exp(ratio.mean()), np.exp(ratio.max()), np.mean(coverage < 0.85), score.mean(), np.median(taken)
    print(family, *(f"{cell:.3g}" for cell in cells), sep=" | ")
