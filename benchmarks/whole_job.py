"""A default job from start to finish, and how time and memory grow with the record."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc

import common  # first: it sets the threads

import piggo

model, times, overheads = common.trained_model(), [], []
noise = common.plain_noise(common.sobol_case(16, 8.0))
for duration in (8.0, 80.0):
    case = common.sobol_case(16, duration)
    times.append(
        common.seconds(lambda case=case: piggo.estimate(case.structure, case.record, model, noise=noise), 3)[0]
    )
    tracemalloc.start()
    estimate = piggo.estimate(case.structure, case.record, model, noise=noise)
    overheads.append(tracemalloc.get_traced_memory()[0] / len(estimate.time))
    tracemalloc.stop()
common.report("a record ten times as long: time", times[1] / times[0], "x", most=11)
common.report("a record ten times as long: memory kept a sample", overheads[1] / 1e3, "kB")

with tempfile.TemporaryDirectory() as folder:
    start = time.perf_counter()
    if common.ALL_CORES:
        os.sched_setaffinity(0, set(sorted(common.ALL_CORES)[:2]))
    subprocess.run([sys.executable, "-m", "piggo.run"], cwd=folder, check=True, capture_output=True)
    common.report("a default job, warm cache: time", time.perf_counter() - start, "s", most=90)
common.report(
    "a default job: peak memory", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20, "GB", most=2
)
common.finish()
