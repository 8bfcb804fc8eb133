"""Accuracy on random structures that have none of the candidates' forms, beside the better of two simple methods.

    unseen.py [--seeds FIRST COUNT] [NAME=VALUE ...]

Each seed gives one structure of each family in `tests/support/other_forms.py`. NAME is one of `piggo.core.constants`.
"""

import argparse
import ast
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import piggo
from piggo.core import constants

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, nargs=2, default=(100, 6))
parser.add_argument("changes", nargs="*")
asked = parser.parse_args()
for name, _, value in (change.partition("=") for change in asked.changes):
    getattr(constants, name)  # so that a wrong name is an error
    setattr(constants, name, ast.literal_eval(value))  # before any module has imported it

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from other_forms import FAMILIES, draw, scores  # noqa: E402


def is_wide(problem, estimate):
    """Whether a quantity's standard deviation is over three times its error, and over a tenth of its signal."""
    columns, found = estimate.columns(), {}
    for name, true in problem.truth.items():
        variance, error = np.mean(columns[f"{name}.std"] ** 2), np.mean((columns[name] - true) ** 2)
        found.setdefault(name.split(".")[1], []).append((np.log(variance / error), error / np.mean(true**2)))
    means = (np.mean(own, axis=0) for own in found.values())
    return any(np.exp(ratio) > max(9, 0.01 / error) for ratio, error in means)


warnings.simplefilter("ignore", piggo.PiggoWarning)
rows = {}
for family in FAMILIES:
    for seed in range(asked.seeds[0], sum(asked.seeds)):
        problem, start = draw(family, seed), time.process_time()
        error, coverage, score = scores(problem, estimate := piggo.estimate(*problem[:2]))
        taken = time.process_time() - start
        rivals = [scores(problem, method(*problem[:2]))[0] for method in (piggo.expansion, piggo.kalman)]
        row = (
            np.mean(np.log(error / np.min(rivals, axis=0))),
            coverage.min(),
            is_wide(problem, estimate),
            score.mean(),
            taken,
        )
        rows.setdefault(family, []).append(row)

print("family | NMSE over the simple methods' | the worst | coverage under 0.85 | too wide | score | CPU seconds")
for family, own in (*rows.items(), ("all", np.concatenate(list(rows.values())))):
    ratio, coverage, wide, score, taken = np.transpose(own)
    cells = (
        np.exp(ratio.mean()),
        np.exp(ratio.max()),
        np.mean(coverage < 0.85),
        wide.mean(),
        score.mean(),
        np.median(taken),
    )
    print(family, *(f"{cell:.3g}" for cell in cells), sep=" | ")
