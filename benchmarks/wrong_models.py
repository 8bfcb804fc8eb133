"""Accuracy, not speed: buildings whose model is wrong, with the guard and without. Triples are u / v / a."""

import sys
import warnings
from pathlib import Path

import common  # noqa: F401  (first: it sets the threads)

import piggo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from buildings import BUILDINGS, shake

warnings.simplefilter("ignore", piggo.PiggoWarning)
for name, building in BUILDINGS.items():
    case, cells = shake(building), [name]
    for guard in (True, False):
        estimate = piggo.estimate(case.structure, case.record, options=piggo.FilterOptions(guard=guard), smooth=False)
        nmse, coverage, score = case.scores(estimate)
        cells += [" / ".join(f"{x:.2g}" for x in nmse), " / ".join(f"{x:.3f}" for x in coverage), f"{score.mean():.1f}"]
        cells += estimate.verdict.warnings if guard else []
    print(" | ".join(cells), flush=True)
