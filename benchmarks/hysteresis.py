"""Storeys with memory, from OpenSees: fitted on one building, and estimated on a taller one. Triples are u / v / a.

Give names from `LAWS` to run only those.
"""

import sys
import time
import warnings
from functools import partial

from common import best_of, finish, report

import numpy as np
from opensees_buildings import LAWS, linear_nmse, quake

import piggo
from buildings import Shaken
from piggo.model.laws.protocol import law_of

LAYOUTS = ((4, (2, 4)), (7, (1, 4, 7))), ((5, (1, 5)), (9, (3, 6, 9)))  # storeys and sensors: to fit, and to estimate


def triple(values, form=".2g"):
    return " / ".join(f"{value:{form}}" for value in values)


def held(found, true, unit):
    """How many members' bands hold the truth, and the error's RMS in this unit."""
    if found is None:
        return "none"
    inside, error = np.abs(found.mean - true) <= 2 * found.std + 1e-9, np.sqrt(np.mean((found.mean - true) ** 2))
    return f"{inside.sum()} of {len(true)}, {error / unit:.2g}"


def filter_time(case, models):
    """The first's over the second's, given their noise settings."""
    files, options = (case.structure, case.record), piggo.FilterOptions(without_forms="slipping")
    given = [(model, piggo.calibrate(*files, model, options=options)) for model in models]
    passes = [partial(piggo.estimate, *files, model, noise=noise, smooth=False) for model, noise in given]
    return np.divide(*best_of(passes, 5)[0])


warnings.simplefilter("ignore")
print("law | storeys | sliders | linear filter | PiGGO | coverage | residual drift, mm | energy, % | warnings")
timings = {}
for index, law in enumerate(LAWS):
    for layout, (small, tall) in enumerate(LAYOUTS if law in (sys.argv[1:] or LAWS) else ()):
        trained, case = quake(law, *small, 100 + 10 * index + layout), quake(law, *tall, 105 + 10 * index + layout)
        start = time.perf_counter()
        model = piggo.fit(trained.structure, trained.record)
        seconds, sliders = time.perf_counter() - start, len(law_of(model).sliders.law)
        found = piggo.estimate(case.structure, case.record, model, smooth=False)
        nmse, coverage, _ = Shaken(case.structure, case.record, case.truth, 0.0).scores(found)
        motion = triple(linear_nmse(case)), triple(nmse), triple(coverage, ".2f")
        percent = np.sqrt(np.mean(case.energy**2)) / 100
        members = held(found.residual_drift, case.residual, 1e-3), held(found.dissipated_energy, case.energy, percent)
        print(law, tall[0], sliders, *motion, *members, len(found.verdict.warnings), sep=" | ", flush=True)
        if sliders and not layout:
            plain = piggo.fit(trained.structure, trained.record, memory=False)
            timings[law] = seconds, filter_time(case, (model, plain))
for name, (seconds, ratio) in timings.items():
    report(f"{name}: the fit", seconds, "s", most=60)
    report(f"{name}: filtering, over that with `memory=False`", ratio, "x", most=3)
finish()
