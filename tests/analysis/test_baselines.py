"""The baselines, against closed forms, filterpy and SciPy."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import yaml
from filterpy.kalman import KalmanFilter
from helpers import chain, chain_matrices, smooth_force, table

import piggo
from piggo.analysis.baselines import held_out
from piggo.analysis.baselines.interpolation import spline_weights
from piggo.analysis.baselines.kalman import sampled_steps, smooth
from piggo.analysis.baselines.noise_fit import fit_noise, periodogram
from piggo.cli import main
from piggo.core.record import Record
from piggo.core.structure import Channel
from piggo.filters.kalman import RESTART

BASELINES = [piggo.interpolation, piggo.expansion, piggo.kalman]
TIME = np.arange(2000) * 0.01


def nmse(found, true):
    return np.sum((found - true) ** 2) / np.sum(true**2)


def shaken_chain(measure_force=True, noise=0.02):
    """Four masses, forced at the tip, with accelerometers on two. The truth [samples, u/v/a, masses] is SciPy's."""
    force, sensors = Channel("force", "force", 4, 0), [Channel(f"a{n}", "acceleration", n, 0) for n in (2, 4)]
    structure = chain(4, channels=(force, *sensors) if measure_force else tuple(sensors), damping=2.0)
    structure = structure if measure_force else replace(structure, loads=(force,))
    (drift, forcing), drive = chain_matrices(structure), smooth_force(len(TIME), 0.01, 5.0, 0)
    states = scipy.signal.lsim((drift, forcing[:, None], np.eye(8), np.zeros((8, 1))), drive, TIME)[1]
    truth = np.hstack([states, (states @ drift.T + drive[:, None] * forcing)[:, 4:]]).reshape(-1, 3, 4)
    rng, clean = np.random.default_rng(1), {"force": drive, "a2": truth[:, 2, 1], "a4": truth[:, 2, 3]}
    values = {name: x + noise * x.std() * rng.standard_normal(len(x)) for name, x in clean.items()}
    return structure, Record(TIME, values), truth, drive


@pytest.mark.parametrize("lost", [0.0, 0.2])
def test_the_smoother_agrees_with_filterpy(lost):
    rng = np.random.default_rng(0)
    transition, root = 0.9 * np.linalg.qr(rng.standard_normal((4, 4)))[0], rng.standard_normal((4, 4))
    system = transition, root @ root.T, rng.standard_normal((2, 4)), np.array([0.5, 2.0]), 3 * np.eye(4)
    readings = np.where(rng.random((700, 1)) < lost, np.nan, rng.standard_normal((700, 2)))  # several segments
    theirs = KalmanFilter(4, 2)
    theirs.F, theirs.Q, theirs.H, theirs.R, theirs.P = *system[:3], np.diag(system[3]), system[4].copy()
    means, covariances, log_likelihood = [], [], 0.0
    for reading in readings:
        if not np.isnan(reading[0]):
            theirs.update(reading)
            log_likelihood += theirs.log_likelihood
        means.append(theirs.x.copy())
        covariances.append(theirs.P.copy())
        theirs.predict()
    means, covariances = theirs.rts_smoother(np.array(means), np.array(covariances))[:2]
    steps = sampled_steps(*system[:4])
    steps.noises[RESTART] = system[4]
    states, std, found = smooth(steps, readings, np.eye(4))
    np.testing.assert_allclose(states, means[..., 0], atol=2e-3)  # a covariance that has settled is held
    np.testing.assert_allclose(std**2, covariances.diagonal(0, 1, 2), rtol=0.04)
    assert found == pytest.approx(log_likelihood, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_likelihood_finds_a_force_and_the_noise_in_any_unit(unit):
    rng = np.random.default_rng(0)
    force = scipy.signal.lfilter([2 * np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal(30_000))
    angle, transforms = periodogram(unit * (force[:, None] * [1, -3] + [0.5, 1.0] * rng.standard_normal((30_000, 2))))
    found = fit_noise(
        angle, transforms, [np.tile([[1.0], [-3.0]], (len(angle), 1, 1))], np.full(2, 1e-4 * unit**2), 1e3
    )
    assert found.variance / unit**2 == pytest.approx([4.0], rel=0.1)
    assert found.correlation == pytest.approx([0.9], abs=0.01)
    assert found.sensor_variance / unit**2 == pytest.approx([0.25, 1.0], rel=0.1)


@pytest.mark.parametrize("measure_force", [True, False])
def test_kalman_recovers_a_linear_chain_with_honest_bands(measure_force):
    structure, record, truth, drive = shaken_chain(measure_force)
    found = piggo.kalman(structure, record)
    for index, values in enumerate((found.u, found.v, found.a)):
        assert nmse(values.mean[..., 0], truth[:, index]) < (0.002 if measure_force else 0.05)
        assert np.mean(np.abs(values.mean[..., 0] - truth[:, index]) < 2 * values.std[..., 0]) > 0.85
    assert nmse(found.inputs.mean[:, 0], drive) < 0.05
    assert nmse(found.member_force.mean[:, 0], 400 * truth[:, 0, 0] + 2 * truth[:, 1, 0]) < 0.05


def test_kalman_widens_its_bands_in_a_gap():
    structure, record, _, _ = shaken_chain(measure_force=False)
    values = {name: np.where((TIME > 8) & (TIME < 12), np.nan, x) for name, x in record.values.items()}
    std = piggo.kalman(structure, Record(TIME, values)).a.std[:, 2, 0]
    assert std[1000] > 5 * std[400]


def swaying(shape, frequency):
    """[samples, u/v/a, places]: a burst of one frequency, differentiated by hand."""
    omega, lag = 2 * np.pi * frequency, (TIME - 10) / 9
    u = np.exp(-((TIME - 10) ** 2) / 18 + 1j * omega * TIME)
    rate = 1j * omega - lag
    return np.stack([u, rate * u, (rate**2 - 1 / 9) * u], 1).imag[:, :, None] * shape


def test_interpolation_integrates_twice_and_is_exact_for_a_straight_shape_on_moving_ground():
    base, roof = Channel("base", "ground_acceleration", direction=0), Channel("roof", "acceleration", 4, 0)
    truth, ground = swaying(np.arange(1, 5) / 4, 2.0), 30 * np.sin(5 * TIME)
    noise = 0.1 * np.random.default_rng(0).standard_normal(len(TIME))
    record = Record(TIME, {"base": ground, "roof": truth[:, 2, 3] + ground + noise})
    found = piggo.interpolation(chain(4, channels=(base, roof)), record)
    for values, true in zip((found.u, found.v, found.a), (truth[:, 0], truth[:, 1], truth[:, 2] + ground[:, None])):
        assert nmse(values.mean[..., 0], true) < 1e-3
        assert values.std is None


def test_splines_on_a_line_are_numpys_and_scipys():
    known, wanted, values = np.array([0.0, 1.0, 2.5, 4.0]), np.linspace(0, 4, 9), np.array([0.0, 2.0, -1.0, 3.0])
    in_plane = [np.outer(places, [0.6, 0.8]) for places in (known, wanted)]
    np.testing.assert_allclose(spline_weights(*in_plane) @ values, np.interp(wanted, known, values), atol=1e-9)
    natural = scipy.interpolate.CubicSpline(known, values, bc_type="natural")
    np.testing.assert_allclose(spline_weights(*in_plane, cubic=True) @ values, natural(wanted), atol=1e-9)


def test_expansion_separates_two_modes_with_one_sensor():
    """The shapes of a uniform chain are sines."""
    angles = np.pi * np.array([1, 3]) / 9
    truth = sum(swaying(np.sin(angle * np.arange(1, 5)), 40 * np.sin(angle / 2) / (2 * np.pi)) for angle in angles)
    structure = chain(4, channels=(Channel("tip", "acceleration", 4, 0),))
    found = piggo.expansion(structure, Record(TIME, {"tip": truth[:, 2, 3]}))
    best_single_shape = truth[:, 0, 3:] @ np.linalg.lstsq(truth[:, 0, 3:], truth[:, 0])[0]
    assert nmse(found.u.mean[..., 0], truth[:, 0]) < 0.3 * nmse(best_single_shape, truth[:, 0])


@pytest.fixture
def cantilever(tmp_path):
    """A slow force at the tip, and one gauge. Strain falls linearly to the tip."""
    gauge = {"kind": "strain", "at": 0.0, "y": 0.1}
    content = {
        "nodes": {f"n{i}": {"at": [float(i), 0.0], "fixed": i == 0} for i in range(5)},
        "sections": {"steel": {"E": 2e11, "area": 0.01, "Iz": 1e-4, "density": 7800.0}},
        "beams": {f"b{i}": {"between": [f"n{i}", f"n{i + 1}"], "section": "steel"} for i in range(4)},
        "damping_ratio": 0.02,
        "channels": {"gauge": gauge | {"beam": "b1"}},
        "loads": {"push": {"node": "n4", "direction": "y"}},
        "virtual": {"root": gauge | {"beam": "b0"}},
    }
    (tmp_path / "beam.yaml").write_text(yaml.safe_dump(content))
    return piggo.load_structure(tmp_path / "beam.yaml"), Record(TIME, {"gauge": 1e-4 * (1 + np.sin(TIME))})


@pytest.mark.parametrize("baseline", BASELINES[1:])
def test_a_slow_load_gives_the_static_shape(cantilever, baseline, tmp_path):
    structure, record = cantilever
    found = baseline(structure, record)
    assert nmse(found.virtual["root"].mean, 4 / 3 * record.values["gauge"]) < 2e-3
    piggo.save_estimate(found, tmp_path / "estimate.csv")
    written = table(tmp_path / "estimate.csv")
    assert "root.strain" in written
    assert ("root.strain.std" in written) == (baseline is piggo.kalman)


def test_interpolation_says_what_it_cannot_give(cantilever):
    structure, record = cantilever
    with pytest.raises(piggo.NotApplicableError, match="needs a sensor of motion, or two gauges"):
        piggo.interpolation(structure, record)
    structure = replace(structure, channels=(*structure.channels, Channel("tip", "displacement", 4, 1)))
    with pytest.warns(piggo.PiggoWarning, match="the motion in x, the motion in rz, 'root'"):
        columns = piggo.interpolation(structure, Record(TIME, record.values | {"tip": np.sin(TIME)})).columns()
    assert {name.split(".")[-1] for name in columns} == {"time", "y"}
    np.testing.assert_allclose(columns["n2.u.y"], np.sin(TIME) / 2, atol=1e-6)


@pytest.mark.parametrize("baseline", BASELINES)
def test_with_no_sensor_none_applies(baseline):
    structure, record, _, _ = shaken_chain()
    with pytest.raises(piggo.NotApplicableError, match="needs a sensor"):
        baseline(replace(structure, channels=structure.channels[:1]), record)


@pytest.mark.parametrize("baseline", BASELINES)
def test_results_do_not_depend_on_the_scale_of_time_or_motion(baseline):
    structure, record, _, _ = shaken_chain()
    slower = replace(structure, stiffness=structure.stiffness / 1e4, damping=structure.damping / 100)
    scaled = Record(100 * TIME, {name: 1e-7 * x for name, x in record.values.items()})
    assert nmse(1e3 * baseline(slower, scaled).u.mean, baseline(structure, record).u.mean) < 1e-4


@pytest.mark.parametrize("baseline", BASELINES)
def test_dropped_rows_spikes_and_missing_values_change_little(baseline):
    structure, record, _, _ = shaken_chain()
    rng = np.random.default_rng(2)
    kept = np.r_[True, rng.random(len(TIME) - 2) > 0.03, True]
    values = {name: np.where(rng.random(len(x)) < 0.03, np.nan, x)[kept] for name, x in record.values.items()}
    values["a4"][500] = 1e3
    assert nmse(baseline(structure, Record(TIME[kept], values)).v.mean, baseline(structure, record).v.mean[kept]) < 0.01


@pytest.mark.slow
def test_validate_scores_each_baseline_as_if_the_sensor_were_not_there():
    structure, record, _, _ = shaken_chain()
    check = piggo.validate(structure, record, options=piggo.FilterOptions(spike_threshold=None))[0]
    without = replace(structure, channels=tuple(c for c in structure.channels if c.name != "a2"))
    expected = {f.__name__: nmse(f(without, record).a.mean[:, 1, 0], record.values["a2"]) for f in BASELINES}
    assert check.channel == "a2"
    assert check.baselines == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_command_shows_the_baselines_or_why_not(folder, capsys, monkeypatch):
    command = ["validate", "examples/frame.yaml", "examples/frame_test.csv", "-o", "checks.csv"]
    assert main(command) == 0
    assert "channel PiGGO interpolation expansion kalman best" in " ".join(capsys.readouterr().out.split())
    assert all(
        0 < float(row["nmse_kalman"]) < 0.1 for row in csv.DictReader(Path("checks.csv").read_text().splitlines())
    )
    monkeypatch.setattr(held_out, "MAX_SAMPLES", 100)
    assert main(command) == 0
    assert "kalman does not apply to acc2, acc5: the record has over 100 samples" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("baseline", "case", "quantity", "limit"),
    [
        (piggo.interpolation, "hotel", "a", 0.01),
        (piggo.expansion, "land_turbine", "strain", 0.04),
        (piggo.kalman, "footbridge", "strain", 0.15),
    ],
)
def test_each_does_well_on_the_outside_case_that_suits_it(shared, baseline, case, quantity, limit):
    folder = shared / "cases" / case
    found = baseline(folder / "test.yaml", folder / "test.csv").columns()
    truth = np.genfromtxt(folder / "truth.csv", delimiter=",", names=True, deletechars="")
    assert np.mean([nmse(found[n], truth[n]) for n in truth.dtype.names[1:] if n.split(".")[1] == quantity]) < limit
