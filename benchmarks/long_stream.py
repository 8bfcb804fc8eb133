"""A million samples through a Stream: memory, latency, a positive covariance, and no drift."""

import resource
import time
import warnings

import common  # first: it sets the threads
import numpy as np

import piggo
from piggo.systems.simulated import Conditions

SAMPLES, PART = 1_000_000, 100_000
warnings.simplefilter("ignore", piggo.PiggoWarning)  # three hours of forcing go beyond four seconds of training
system = common.replace(common.SOBOL, truth_substeps=2)  # keeps the simulated forcing in memory
case = system.draw(Conditions(6, SAMPLES / system.sample_rate, 50, 0.2, (0, 1)))
model = common.trained_model()
stream = piggo.Stream(case.structure, piggo.calibrate(case.structure, case.record.window(0, 2000), model), model)
names, readings, truth = list(case.record.values), case.record.readings(case.structure.channels), case.truth.motion.u
latency, error, memory = np.ones(SAMPLES), np.ones((SAMPLES, *truth.shape[1:])), []
for index in range(SAMPLES):
    values = dict(zip(names, readings[index].tolist()))
    start = time.perf_counter()
    sample = stream.step(case.record.time[index], values)
    latency[index] = time.perf_counter() - start
    error[index] = sample.u.mean - truth[index]
    if (index + 1) % PART == 0:
        with open("/proc/self/statm") as status:
            memory.append(int(status.read().split()[1]) * resource.getpagesize() / 2**20)

covariance = stream._filter.uncertainty.matrix()
std = np.sqrt(covariance.diagonal())
nmse = [np.sum(error[part] ** 2) / np.sum(truth[part] ** 2) for part in np.s_[:PART, SAMPLES - PART : SAMPLES]]
common.report("stream, 6 nodes: median latency", 1e3 * np.median(latency), "ms")
common.report("stream: 99th-percentile latency", 1e3 * np.quantile(latency, 0.99), "ms")
common.report("stream: memory growth from the first tenth to the last", memory[-1] - memory[0], "MB", most=5)
common.report(
    "stream: least eigenvalue of the final correlation matrix",
    np.linalg.eigvalsh(covariance / np.outer(std, std))[0],
    least=1e-15,
)
common.report("stream: displacement NMSE, first tenth", nmse[0])
common.report("stream: displacement NMSE, last tenth over first", nmse[1] / nmse[0], "x", most=1.5)
common.report(
    "stream: largest mean error in the last tenth, over the RMS",
    np.abs(error[-PART:].mean(0)).max() / truth.std(),
    most=0.02,
)
common.finish()
