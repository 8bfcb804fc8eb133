"""Simulate the example's records. The storeys soften as they drift, and differ from frame.yaml by 5 %."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import piggo
from piggo.io.units import STANDARD_GRAVITY
from piggo.systems.forcing import banded_noise
from piggo.systems.simulator import TrueLaw, simulate

HERE, STEP, SAMPLES, SUBSTEPS = Path(__file__).parent, 0.01, 1001, 10
rng = np.random.default_rng(0)
nominal = piggo.load_structure(HERE / "frame.yaml")
actual = replace(nominal, stiffness=nominal.stiffness * (1 + 0.05 * rng.standard_normal(5)))
law = TrueLaw.uniform(5)._replace(cubic=-nominal.stiffness * 200.0)
time = np.arange(SAMPLES) * STEP


def save(name, header, columns):
    np.savetxt(HERE / name, np.column_stack([time, *columns]), "%.5g", ",", header=header, comments="")


for name, rms in (("frame_train.csv", 1.4), ("frame_test.csv", 0.8)):
    fine = 2 * SUBSTEPS
    ground = banded_noise(rng, 1, fine * (SAMPLES - 1) + 1, STEP / fine, (0.5, 10.0), rms)
    motion = simulate(actual, law, ground, STEP, SUBSTEPS)
    clean = np.array([ground[::fine, 0], motion.a[:, 1, 0], motion.a[:, 4, 0] + 0.3]) / STANDARD_GRAVITY
    save(name, "time,base,acc2,acc5", clean + 0.005 * rng.standard_normal(clean.shape))
save("frame_truth.csv", "time,floor3.u.x,floor3.v.x,floor3.a.x", [x[:, 2, 0] for x in (motion.u, motion.v, motion.a)])
