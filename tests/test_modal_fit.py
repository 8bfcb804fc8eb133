"""Laws on the edges of a beam structure that OpenSees shakes, with no load measured."""

import numpy as np
import pytest
from frames import gauge, loaded, sensor, straight, tube
from helpers import nmse

import piggo
from piggo.systems.forcing import banded_noise


def mast(opensees, folder, soil, seed):
    """The structure, its record, and the true strain at its foot."""
    rng, description = np.random.default_rng(seed), straight(6, 12.0, (0, 1), ["x", "y"], section=tube(0.6, 0.02))
    description["nodes"]["n6"]["mass"], description["nodes"]["soil"] = 2000.0, {"at": [0, 0], "fixed": True}
    sensors = {"top": sensor("acceleration", "n6"), "sway": sensor("displacement", "n4"), "gauge": gauge("b2", 0, 0.3)}
    description |= {"edges": [{"between": ["soil", "n0"], "direction": "rz", "stiffness": 6e7}], "damping_ratio": 0.02}
    description |= {"channels": sensors, "loads": {"wind": {"node": "n6", "direction": "x"}}}
    description["virtual"] = {"foot": gauge("b0", 0, 0.3)}
    wind = banded_noise(rng, 1, 10_001, 0.002, (0.05, 3.0), 8e3)[:, 0] * np.minimum(np.arange(10_001) / 500, 1)
    built = opensees(description, lambda edge: soil)
    found = built.shake({("n6", "x"): wind}, 0.002, 10, sensors | description["virtual"], 0.02, is_linear=False)
    values = {name: found[name] + 0.03 * found[name].std() * rng.standard_normal(1001) for name in sensors}
    return loaded(description, folder), piggo.Record(np.arange(1001) / 50, values), found["foot"]


@pytest.mark.filterwarnings("ignore:.*trained range")
def test_soil_that_yields_is_learned_under_an_unknown_load(opensees, tmp_path):
    soil = "Steel01", 1.5e5, 6e7, 0.15
    model = piggo.fit(*mast(opensees, tmp_path, soil, 0)[:2])
    structure, record, wanted = mast(opensees, tmp_path, soil, 1)
    estimate = piggo.estimate(structure, record, model)
    assert estimate.residual_drift is not None
    assert nmse(estimate.virtual["foot"].mean, wanted) < 0.01
    assert np.mean(np.abs(estimate.virtual["foot"].mean - wanted) < 2 * estimate.virtual["foot"].std) > 0.85


def test_soil_that_is_only_softer_gets_no_law(opensees, tmp_path):
    model = piggo.fit(*mast(opensees, tmp_path, ("Elastic", 5.5e7), 0)[:2])
    assert not model.law.weights.any()
