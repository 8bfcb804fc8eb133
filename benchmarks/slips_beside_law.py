"""Damped buildings in which a storey yields that the law holds elastic: smoothed on nodes and on modes, and streamed.

    slips_beside_law.py [--seeds FIRST COUNT]

The law and a stream's settings come from a weak earthquake, and the figures from a strong one. The peak and the
residual drift are those of the storey that drifts most.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import piggo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from helpers import feed
from yielding import quake

NO_SLIPS = piggo.FilterOptions(without_forms=["slipping"])


def draw(seed):
    """One or two storeys have no damper. The top and one or two other floors have accelerometers."""
    rng = np.random.default_rng(seed)
    storeys = int(rng.integers(3, 6))
    members = ["damper"] * storeys
    for storey in rng.choice(storeys, rng.integers(1, 3), replace=False):
        members[storey] = str(rng.choice(["steel", "steel", "rocking wall"]))
    sensors = *sorted(rng.choice(np.arange(1, storeys), rng.integers(1, 3), replace=False).tolist()), storeys
    return [quake(tuple(members), sensors, seed, size, grouped=True) for size in (rng.choice([0.2, 0.5]), 2.5)]


def smoothed(case, model, options):
    estimate = piggo.estimate(case.structure, case.record, model, options=options)
    return estimate.extension.mean, estimate.extension.std, estimate


def streamed(case, model, noise, options):
    stream = piggo.Stream(case.structure, noise, model, options=options)
    samples = feed(stream, case.record, range(len(case.drift)))
    mean = np.array([sample.extension.mean for sample in samples])
    return mean, np.array([sample.extension.std for sample in samples]), None


def measures(case, mean, std, estimate):
    error = mean - case.drift
    found = {
        "NMSE of all drifts": np.sum(error**2) / np.sum(case.drift**2),
        "their coverage": np.mean(np.abs(error) < 2 * std + 2e-4),
        "their standard deviation over their RMS": np.sqrt(np.mean(std**2) / np.mean(case.drift**2)),
    }
    found["coverage under 0.85"] = found["their coverage"] < 0.85
    if estimate:
        peaks = np.abs(case.drift).max(axis=0)
        worst = peaks.argmax()
        peak, residual = estimate.peak_drift, estimate.residual_drift
        found["the peak's error"] = abs(peak.mean[worst] / peaks[worst] - 1)
        found["its interval's half-width"] = 2 * peak.std[worst] / peaks[worst]
        found["peak inside"] = abs(peak.mean[worst] - peaks[worst]) < 2 * peak.std[worst]
        found["residual inside"] = abs(residual.mean[worst] - case.residual[worst]) < 2 * residual.std[worst] + 5e-4
        found["named"] = np.bool_(case.structure.edge_names[worst] in estimate.nonlinear)
    return found


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, nargs=2, default=(200, 18))
first, count = parser.parse_args().seeds
warnings.simplefilter("ignore", piggo.PiggoWarning)
rows = {}
for seed in range(first, first + count):
    weak, case = draw(seed)
    model = piggo.fit(weak.structure, weak.record)
    noise = piggo.estimate(weak.structure, weak.record, model).noise
    runs = {
        "without slips": (smoothed, NO_SLIPS),
        "on nodes": (smoothed, None),
        "on modes": (smoothed, piggo.FilterOptions(modes=len(case.residual))),
        "a stream without slips": (streamed, noise, NO_SLIPS),
        "a stream": (streamed, noise, None),
    }
    for name, (run, *arguments) in runs.items():
        start = time.process_time()
        found = measures(case, *run(case, model, *arguments))
        rows.setdefault(name, []).append(found | {"CPU seconds": time.process_time() - start})

for name, own in rows.items():
    print(name)
    for measure in own[0]:
        values = np.array([row[measure] for row in own])
        shown = f"{values.sum()} of {count}" if values.dtype == bool else f"median {np.median(values):.3g}"
        print(f"  {measure}: {shown}")
