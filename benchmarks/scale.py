"""The reduced filter from 200 to 2,000 nodes, with a law trained at 16."""

import itertools
import resource

import common  # first: it sets the threads
import numpy as np

from piggo.inference.factory import make_filter, make_space
from piggo.core.options import FilterOptions
from piggo.filters.passes import run_pass
from piggo.filters.chunk import Wanted

STEPS = 20
model, times = common.trained_model(), {}
for nodes, method in ((200, "ekf"), (200, "reduced"), (2000, "reduced")):
    case = common.sobol_case(nodes, 1.0)
    space = make_space(case.structure, model.law, FilterOptions(method=method), case.record.step)
    estimator = make_filter(space, common.plain_noise(case.structure, case.record))
    windows = (case.record.window(start, start + STEPS) for start in itertools.count(0, STEPS))
    wanted = Wanted(np.arange(space.first_reading))

    def work(estimator=estimator, windows=windows, wanted=wanted):
        return list(run_pass(estimator, next(windows), wanted))

    times[nodes, method] = common.seconds(work, 3)[0] / STEPS
    common.report(f"{method} filter step with error bars, {nodes} nodes", 1e3 * times[nodes, method], "ms")
common.report("reduced filter: 2,000 nodes over 200", times[2000, "reduced"] / times[200, "reduced"], "x", most=15)
common.report(
    "reduced filter, 2,000 nodes: peak memory", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, "GB", most=2
)
common.finish()
