"""Laws on the edges of beams and of matrices."""

import numpy as np
import pytest
from chain_matrices import exported, held_chain
from frames import gauge, loaded, sensor, straight, tube
from helpers import causal_estimate, nmse, smooth_force

import piggo
from piggo.inference.train.local_fit import fit_local_law
from piggo.inference.train.settings import TrainSettings
from piggo.systems.forcing import banded_noise


def mast(opensees, folder, soil, seed):
    """The structure, its record from OpenSees with no load measured, and the true strain at its foot."""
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
@pytest.mark.slow
def test_soil_that_yields_is_learned_under_an_unknown_load(opensees, tmp_path):
    soil = "Steel01", 1.5e5, 6e7, 0.15
    model = piggo.fit(*mast(opensees, tmp_path, soil, 0)[:2])
    structure, record, wanted = mast(opensees, tmp_path, soil, 1)
    estimate = causal_estimate(structure, record, model)
    assert estimate.residual_drift is not None
    assert nmse(estimate.virtual["foot"].mean, wanted) < 0.01
    assert np.mean(np.abs(estimate.virtual["foot"].mean - wanted) < 2 * estimate.virtual["foot"].std) > 0.85


@pytest.mark.slow
def test_soil_that_is_only_softer_gets_no_memory_and_a_law_does_it_no_harm(opensees, tmp_path):
    model = piggo.fit(*mast(opensees, tmp_path, ("Elastic", 5.5e7), 0)[:2])
    structure, record, wanted = mast(opensees, tmp_path, ("Elastic", 5.5e7), 1)
    errors = [nmse(causal_estimate(structure, record, used).virtual["foot"].mean, wanted) for used in (model, None)]
    assert errors[0] < 1.2 * errors[1] < 0.01
    assert not model.law.memory_size


def braced_chain(seed):
    """A record and its truth, by central differences. A fifth of the brace's stiffness outlasts its slip of 1 cm."""
    stiffness, brace, (u, v), elastic = held_chain()[0].toarray(), np.array([-1.0, 0, 1, 0, 0]), np.zeros((2, 5)), 0.0
    rows = []
    for load in smooth_force(24_000, 0.001, 25.0, seed) * np.minimum(np.arange(24_000) / 1000, 1):
        pull = 120 * brace @ u + 480 * elastic
        a = np.eye(5)[4] * load - stiffness @ u - pull * brace - 0.3 * v
        rows.append([load, a[1], a[4], pull, u[3]])
        v += 0.001 * a
        u += 0.001 * v
        elastic = np.clip(elastic + 0.001 * brace @ v, -0.01, 0.01)
    *clean, pull, sway = np.array(rows[::20]).T
    values = clean + 0.03 * np.std(clean, axis=1, keepdims=True) * np.random.default_rng(seed).normal(size=(3, 1200))
    return piggo.Record(np.arange(1200) / 50, dict(zip("fab", values))), {"brace": pull, "u": sway}


@pytest.fixture
def braced(tmp_path):
    description = exported(tmp_path, *held_chain()) | {"rayleigh": {"mass": 0.3}, "damping_ratio": 0}
    sensors = {"f": sensor("force", "5"), "a": sensor("acceleration", "2"), "b": sensor("acceleration", "5")}
    description |= {"edges": [{"between": ["1", "3"], "direction": "x", "stiffness": 600.0}], "channels": sensors}
    description["virtual"] = {"brace": {"kind": "member_force", "edge": ["1", "3"]}, "u": sensor("displacement", "4")}
    return loaded(description, tmp_path)


def test_rounding_does_not_change_a_fit(braced):
    record = braced_chain(0)[0]
    nudged = piggo.Record(record.time, {name: x * (1 + 1e-12) for name, x in record.values.items()})
    first, second = (
        fit_local_law(braced, [each], TrainSettings(epochs=1, guard=False, memory=False)) for each in (record, nudged)
    )
    assert first.losses == pytest.approx(second.losses, rel=1e-6)


@pytest.mark.slow
def test_friction_between_two_nodes_of_the_users_matrices_is_learned(braced):
    structure, (train, _), (record, true) = braced, braced_chain(0), braced_chain(1)
    model = piggo.fit(structure, train)
    found = causal_estimate(structure, record, model).virtual
    for name, wanted in true.items():
        assert nmse(found[name].mean, wanted) < 0.01
        assert np.mean(np.abs(found[name].mean - wanted) < 2 * found[name].std) > 0.85
