"""`piggo modes` and `piggo check` on drawn structures: `python benchmarks/modes.py GENERATOR.py FIRST_SEED COUNT`.

The generator is that of the unseen structures in docs/results.md, and is not part of this repository.
"""

import runpy
import sys
import tempfile
import warnings

import numpy as np

import piggo

BUILDINGS = "numbers", "walls", "torsion", "soil", "plant"
SAME = 0.04  # relative: a measured frequency that is further from every true one is spurious


def seen_share(problem):
    """The second mode's residue at the sensors, over the first's."""
    truth, shapes = problem.truth, problem.truth.modes()[1][:, :2]
    load = truth.mass @ truth.rigid if problem.drive == "quake" else truth.rows[problem.loaded[0]]
    residues = np.linalg.norm([truth.rows[place] @ shapes for place in problem.sensors], axis=0) * np.abs(load @ shapes)
    return residues[1] / residues[0]


def measured(generator, folder, seed):
    (family, problem, *_), case = generator["draw"](seed), generator["write"](folder, seed)
    files, true = (case / "test.yaml", case / "test.csv"), problem.truth.modes()[0] / (2 * np.pi)
    modes, checked, ratios = piggo.modes(*files).modes, piggo.check(*files), np.resize(problem.truth.ratios, len(true))
    nearest = [np.abs(np.log(true / mode.frequency)).argmin() for mode in modes]
    real = [(mode, i) for mode, i in zip(modes, nearest) if abs(mode.frequency / true[i] - 1) < SAME]
    return {
        "family": family,
        "has_input": problem.drive in ("quake", "shaker"),
        "errors": [min((abs(mode.frequency / x - 1) for mode in modes), default=1.0) for x in true[:2]],
        "share": seen_share(problem),
        "spurious": len(modes) - len(real),
        "held": [
            [
                abs(m.frequency - true[i]) < 2 * m.frequency_std,
                abs(m.damping_ratio - ratios[i]) < 2 * m.damping_ratio_std,
            ]
            for m, i in real
        ],
        "peaks": [np.abs(true / peak - 1).min() > SAME for peak in checked.paired_peaks.values()],
        "warned": any("form" in warning for warning in checked.warnings),
    }


warnings.simplefilter("ignore", piggo.PiggoWarning)
first, count = map(int, sys.argv[2:])
with tempfile.TemporaryDirectory() as scratch:
    drawn = runpy.run_path(sys.argv[1])
    rows = [measured(drawn, scratch, seed) for seed in range(first, first + count)]
for is_building, has_input in (True, True), (True, False), (False, True), (False, False):
    own = [row for row in rows if (row["family"] in BUILDINGS, row["has_input"]) == (is_building, has_input)]
    errors, held = np.array([row["errors"] for row in own]), np.array([x for row in own for x in row["held"]])
    print(
        f"{'buildings' if is_building else 'masts and decks'}, {'with' if has_input else 'no'} input: {len(own)};",
        f"within 2 % {np.sum(errors < 0.02, axis=0)}; median error {np.median(errors, axis=0).round(5)};",
        f"{len(held)} real modes and {sum(row['spurious'] for row in own)} spurious; coverage {held.mean(0).round(2)}",
    )
missed = (row for row in rows if row["has_input"] and row["family"] in BUILDINGS and max(row["errors"]) >= 0.02)
print("missed, with the second mode's share:", *(f"{row['family']} {row['share']:.3f};" for row in missed))
peaks = [is_false for row in rows for is_false in row["peaks"]]
print(f"check paired {len(peaks)} peaks, of which {sum(peaks)} are no mode")
for family in dict.fromkeys(row["family"] for row in rows):
    print(
        f"{family}: check warned of the form on", [sum(r["warned"] for r in rows if r["family"] == family), count // 7]
    )
