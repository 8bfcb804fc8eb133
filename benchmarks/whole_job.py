"""A large estimate and a default job from start to finish, and how time and memory grow with the record."""

import tempfile
import tracemalloc

import common  # first: it sets the threads

import piggo

model, times, overheads = common.trained_model(), [], []
case = common.sobol_case(64, 8.0)
taken, estimate = common.seconds(lambda: piggo.estimate(case.structure, case.record, model, smooth=False), 3)
common.report("64 nodes at 100 Hz for 8 s, with calibration: time over its length", taken / 8, "x", most=0.5)
noise = estimate.noise
taken, _ = common.seconds(lambda: piggo.estimate(case.structure, case.record, model, noise=noise, smooth=False), 3)
common.report("the same, given its noise settings", taken / 8, "x")

case = common.sobol_case(16, 8.0)
noise = common.plain_noise(case.structure, case.record)
for duration in (8.0, 80.0):
    case = common.sobol_case(16, duration)
    times.append(
        common.seconds(
            lambda case=case: piggo.estimate(case.structure, case.record, model, noise=noise, smooth=False), 3
        )[0]
    )
    tracemalloc.start()
    estimate = piggo.estimate(case.structure, case.record, model, noise=noise, smooth=False)
    overheads.append(tracemalloc.get_traced_memory()[0] / len(estimate.time))
    tracemalloc.stop()
common.report("a record ten times as long: time", times[1] / times[0], "x", most=11)
common.report("a record ten times as long: memory kept a sample", overheads[1] / 1e3, "kB")

with tempfile.TemporaryDirectory() as folder:
    taken, peak = common.command(["-m", "piggo.run"], folder)
common.report("a default job, warm cache: time", taken, "s", most=90)
common.report("a default job: peak memory", peak, "GB", most=2)
common.finish()
