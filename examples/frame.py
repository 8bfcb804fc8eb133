"""Learn a frame's law from one record, then estimate a floor with no sensor in another."""

from pathlib import Path

import numpy as np

import piggo

here = Path(__file__).parent
structure = piggo.load_structure(here / "frame.yaml")
model = piggo.fit(structure, here / "frame_train.csv")
truth = np.loadtxt(here / "frame_truth.csv", delimiter=",", skiprows=1)[:, 1]  # for scoring alone

for label, used in (("nominal physics", None), ("learned law", model)):
    columns = piggo.estimate(structure, here / "frame_test.csv", used).columns()
    error = columns["floor3.u.x"] - truth
    inside = np.mean(np.abs(error) <= 2 * columns["floor3.u.x.std"])
    print(f"{label}: floor 3 displacement NMSE {np.sum(error**2) / np.sum(truth**2):.5f}, {inside:.0%} within 2 sigma")
