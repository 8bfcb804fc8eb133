"""Truths that the model cannot represent, and set-ups with a fault in them."""

import functools
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from buildings import BUILDINGS, Building, shake
from helpers import (
    BRIDGE,
    EXAMPLES,
    SOBOL,
    V1,
    assert_close,
    causal_estimate,
    draw_case,
    exhaustive,
    nmse,
    sobol_case,
    with_terms,
)

import piggo
from piggo.cli import main
from piggo.core.structure import Channel
from piggo.systems.spoiling import Spoiling

UNGUARDED = piggo.FilterOptions(guard=False)


@functools.cache
def estimated(name):
    case = shake(BUILDINGS[name])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", piggo.PiggoWarning)
        return case, causal_estimate(case.structure, case.record)


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("rough numbers", 0.005),
        ("numbers 40 % off", 0.01),
        ("heavier, and forced", 0.01),
        ("gain errors of 3 %", 0.015),
        ("band-passed data", 0.003),
        ("modes above the model's", 0.005),
        ("resonant mountings", 0.01),
        ("modes among the model's", 0.1),
        ("torsion", 0.5),
        ("ambient forces", 0.5),
    ],
)
@pytest.mark.slow
def test_a_wrong_model_gives_a_fair_estimate_in_bands_that_hold(name, limit):
    case, estimate = estimated(name)
    errors, coverage, score = case.scores(estimate)
    assert errors.max() < limit
    assert coverage.min() > 0.8
    assert score.max() < np.log(2 * np.pi * np.e * 2 * limit) / 2  # wide bands would lose here
    assert estimate.frequencies[0] == pytest.approx(case.frequency, rel=0.04)
    assert all("poor for member force" in warning and name == "torsion" for warning in estimate.verdict.warnings)


def test_without_the_guard_the_bands_miss():
    case, _ = estimated("modes among the model's")
    assert case.scores(causal_estimate(case.structure, case.record, options=UNGUARDED))[1].min() < 0.6


def test_masses_and_damping_are_found():
    case, estimate = estimated("heavier, and forced")
    assert estimate.mass.mean.mean() == pytest.approx(1.3 * 2e4, rel=0.06)
    assert estimate.damping["mass-proportional"][0] == pytest.approx(0.6, rel=0.3)
    assert re.search(r"every node: 1[23]\d % of its stated mass", str(estimate.verdict))
    exact = replace(case.structure, mass_uncertainty=0.0, damping_uncertainty=0.0)
    kept = causal_estimate(exact, case.record.window(0, 200), noise=replace(estimate.noise, tuning=None))
    assert (kept.mass, kept.damping) == (None, {})


def test_the_sensors_gains_are_found_against_one_another():
    case = shake(Building(seed=3))
    factors = {"in": 1.0, "a2": 1.04, "a6": 0.97}
    record = replace(case.record, values={name: factors[name] * x for name, x in case.record.values.items()})
    found = causal_estimate(case.structure, record).sensor_gains
    ratio, std = found["a2"][0] / found["a6"][0], np.hypot(found["a2"][1], found["a6"][1])
    assert ratio > 1.035  # the prior of 2 % holds it back
    assert ratio == pytest.approx(1.04 / 0.97, abs=2 * std)


@pytest.mark.slow
def test_an_error_far_below_the_noise_is_noticed_if_it_follows_the_signal():
    """Here a filter that updates the parameters locks on to wrong ones, and its innovations look sound."""
    case = shake(Building(stiffness=0.7, damping=0.5, uncertainty=0.3, storeys=8, sensors=(3, 8), seed=44))
    estimate = causal_estimate(case.structure, case.record)
    errors, coverage, _ = case.scores(estimate)
    assert estimate.verdict.held
    assert errors.max() < 0.005
    assert coverage.min() > 0.9


@pytest.mark.slow
def test_a_bridge_that_starts_in_motion_is_caught():
    training, case = (draw_case(BRIDGE, *size, 75, 0.2, (0, draw)) for draw, size in enumerate([(8, 2.0), (16, 5.5)]))
    model, record, true = piggo.fit(training.structure, training.record), case.record.window(300, 1100), case.truth
    estimate = causal_estimate(case.structure, record, model)
    abrupt = replace(estimate.noise, tuning=replace(estimate.noise.tuning, settling=0.0))
    lost, u = causal_estimate(case.structure, record, model, noise=abrupt), true.motion.u[300:1100]
    assert nmse(estimate.u.mean, u) < 0.03 < nmse(lost.u.mean, u)
    assert 0.9 < np.mean(np.abs(estimate.u.mean - u) <= 2 * estimate.u.std) < 0.99
    assert not estimate.verdict.warnings


@pytest.mark.parametrize("method", ["ukf", "smoother"])
def test_held_parameters_widen_the_other_filters_bands_too(method):
    case = shake(BUILDINGS["modes among the model's"], 1000)
    estimate = piggo.estimate(case.structure, case.record, keep_covariance=True)  # so the extended filter runs alone
    assert estimate.verdict.weights == {"fixed": 1.0}
    options = piggo.FilterOptions(method="ekf" if method == "smoother" else method)
    part = case.record.window(0, 600)
    other = piggo.estimate(case.structure, part, noise=estimate.noise, options=options, smooth=method == "smoother")
    no_doubt = replace(
        estimate.noise.tuning, covariance_root={name: [] for name in estimate.noise.tuning.covariance_root}
    )
    sure = causal_estimate(case.structure, part, noise=replace(estimate.noise, tuning=no_doubt))
    added = estimate.u.std[:600] ** 2 - sure.u.std**2
    assert added[100:].min() > 0
    assert (other.u.std**2 >= 0.99 * added).all()
    assert_close(other.stiffness.std, estimate.stiffness.std)
    if method == "ukf":  # the structure is linear
        assert_close(other.u.std, estimate.u.std[:600], 1e-5)


def test_a_stream_with_held_parameters_equals_the_batch_and_resumes(tmp_path):
    case, estimate = estimated("band-passed data")
    piggo.save_noise(estimate.noise, tmp_path / "noise.json")
    stream = piggo.Stream(case.structure, piggo.load_noise(tmp_path / "noise.json"))
    for index in range(400):
        if index == 300:
            stream.save(tmp_path / "state")
            stream = piggo.Stream.restore(tmp_path / "state", case.structure)
        sample = stream.step(case.record.time[index], {name: x[index] for name, x in case.record.values.items()})
    np.testing.assert_allclose([sample.u.mean, sample.a.std], [estimate.u.mean[399], estimate.a.std[399]], rtol=1e-12)
    assert (
        stream.summary().verdict
        == causal_estimate(case.structure, case.record.window(0, 400), noise=estimate.noise).verdict
    )


def test_stored_parameters_are_not_put_on_another_structure():
    case, estimate = estimated("numbers 40 % off")
    mended = replace(case.structure, stiffness=estimate.stiffness.mean)
    with pytest.warns(piggo.PiggoWarning, match="parameters of another structure"):
        again = causal_estimate(mended, case.record.window(0, 50), noise=estimate.noise)
    np.testing.assert_array_equal(again.stiffness.mean, mended.stiffness)


def test_a_sensor_that_fails_after_calibration_is_named():
    case, estimate = estimated("rough numbers")
    record = replace(case.record, values=case.record.values | {"a6": -case.record.values["a6"]})
    with pytest.warns(piggo.PiggoWarning, match="missed its predictions"):
        found = causal_estimate(case.structure, record, noise=estimate.noise)
    assert "channel 'a6' seems to be mounted backwards" in found.verdict.warnings[0]


def faulty(fault):
    case = shake(Building(storeys=5, sensors=(2, 5), seed=20), 1500)
    structure, values = case.structure, case.record.values
    moved = tuple(replace(c, node=4) if c.name == "a2" else c for c in structure.channels)
    structure, changed = {
        "backwards": (structure, {"a2": -values["a2"]}),
        "unit": (structure, {"a5": values["a5"] / 9.81}),
        "floor": (replace(structure, channels=moved), {}),
        "swap": (structure, {"a2": values["a5"], "a5": values["a2"]}),
        "load": (replace(structure, channels=structure.sensors), {}),
        "stiffness": (replace(structure, stiffness=10 * structure.stiffness), {}),
        "too sure": (
            replace(structure, stiffness=1.2 * structure.stiffness, stiffness_uncertainty=0.04, mass_uncertainty=0.04),
            {},
        ),
    }[fault]
    return structure, replace(case.record, values=values | changed)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("backwards", "'a2' seems to be mounted backwards"),
        ("unit", "'a5' seems to be in the wrong unit: it reads about 9.81 times too low"),
        ("floor", "'a2' seems to be on the wrong floor or node: it fits 'f2'"),
        ("swap", "'a.' and 'a.' seem to be swapped"),
        ("load", "a load seems to be missing"),
        ("stiffness", "about 10 times too high"),
        ("too sure", "Raising `uncertainty.(stiffness|mass)` would allow it"),
    ],
)
@pytest.mark.slow
def test_each_fault_is_named(fault, message):
    with pytest.warns(piggo.PiggoWarning, match=message):
        assert len(causal_estimate(*faulty(fault)).verdict.warnings) == 1


@pytest.mark.parametrize(
    ("name", "channel", "factor", "message"),
    [
        exhaustive("isolated_measured", "floor3", -1, "'floor3' seems to be mounted backwards"),
        ("shake_table", "floor3", 1 / 9.81, "'floor3' seems to be in the wrong unit"),
        exhaustive("cluttered_building", "shaker", 9.81, "'shaker' seems to be in the wrong unit"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the estimate is poor")
@pytest.mark.slow
def test_a_fault_shows_through_a_model_that_is_wrong_in_form(shared, name, channel, factor, message):
    structure = piggo.load_structure(shared / "cases" / name / "test.yaml")
    record = piggo.load_record(shared / "cases" / name / "test.csv", structure)
    assert not [text for text in piggo.calibrate(structure, record).tuning.warnings if "is poor" not in text]
    with pytest.warns(piggo.PiggoWarning, match=message):
        piggo.calibrate(structure, replace(record, values=record.values | {channel: factor * record.values[channel]}))


@pytest.mark.slow
def test_one_missing_load_among_measured_ones_is_noticed():
    forced, windy = (shake(Building(drive=drive, seed=21), 2000) for drive in ("force", "ambient"))
    values = {name: x + windy.record.values.get(name, 0.0) for name, x in forced.record.values.items()}
    with pytest.warns(piggo.PiggoWarning, match="a load seems to be missing"):
        piggo.calibrate(forced.structure, replace(forced.record, values=values))


@pytest.mark.slow
def test_the_command_and_the_report_end_with_the_verdict(folder, capsys):
    (folder / "s.yaml").write_text(
        (EXAMPLES / "frame.yaml").read_text().replace("floor2, direction: x,", "floor2, scale: -1,")
    )
    assert main(["estimate", "s.yaml", "examples/frame_test.csv", "-o", "e.csv", "--report", "e.html"]) == 0
    said = capsys.readouterr().err
    assert said.count("mounted backwards") == 1
    assert "mounted backwards" in said.splitlines()[-1]
    assert all(
        words in (folder / "e.html").read_text() for words in ("mounted backwards", "natural frequencies are now")
    )


@pytest.mark.slow
def test_a_law_fitted_to_a_wrong_model_does_no_harm():
    building = BUILDINGS["modes among the model's"]
    case, plain = estimated("modes among the model's")
    training = shake(building, 1500)
    fitted = causal_estimate(case.structure, case.record, piggo.fit(training.structure, training.record))
    assert (case.scores(fitted)[0] < 2 * case.scores(plain)[0]).all()


@pytest.mark.slow
def test_a_law_that_does_harm_is_left_out():
    case, plain = estimated("band-passed data")
    foreign = piggo.load_model(V1 / "frame.model")
    foreign.law.weights.data[1, 0] = 0.5  # a dashpot that the building lacks
    estimate = causal_estimate(case.structure, case.record, foreign)
    assert "law was not used" in str(estimate.verdict)
    assert_close(estimate.u.mean, plain.u.mean, 0.05)


@pytest.mark.slow
def test_a_nonlinear_law_is_learned_despite_wrong_masses_and_damping():
    spoiling = Spoiling(mass_error=0.15, damping_bias=1.0, mass_uncertainty=0.15, damping_uncertainty=0.7)
    system = with_terms(SOBOL, cubic=4000.0)
    case = sobol_case(nodes=6, duration=8.0, sparsity=30, system=system, spoiling=spoiling)
    model, errors = piggo.fit(case.structure, case.record), []
    for used in (model, piggo.Model(system.mean_law())):
        errors.append(nmse(causal_estimate(case.structure, case.record, used).v.mean, case.truth.motion.v))
    assert errors[0] < 2 * errors[1] < 0.04


@pytest.mark.parametrize(
    ("building", "limit"),
    [
        (Building(hardening=2.0, stiffness=0.7, uncertainty=0.3, seed=31), 0.005),
        exhaustive(Building(hardening=0.5, resonators=45, gain=0.02, seed=32), 0.005),
        exhaustive(Building(hardening=1.0, resonators=9, seed=34), 0.1),
    ],
    ids=["rough numbers", "gains and high modes", "hidden modes"],
)
@pytest.mark.slow
def test_a_hardening_building_is_learned_on_one_earthquake_and_estimated_on_another(building, limit, recwarn):
    training, case = shake(replace(building, motion=1), 2000), shake(building, 2000)
    estimate = causal_estimate(case.structure, case.record, piggo.fit(training.structure, training.record))
    errors, coverage, _ = case.scores(estimate)
    assert errors.max() < limit
    assert coverage.min() > 0.8
    assert not [item for item in recwarn if "seems" in str(item.message)]


def test_a_shared_load_is_the_same_force_at_each_node():
    case = shake(Building(drive="force", seed=22), 300)
    sensors, noise = case.structure.sensors, piggo.calibrate(case.structure, case.record, options=UNGUARDED)
    steady = replace(noise.channels["in"], mean=1e3, rms=1e-9, std=0.0)
    noise = replace(noise, channels=noise.channels | {"both": steady, "one": steady, "other": steady})
    shared, apart = (
        causal_estimate(replace(case.structure, channels=sensors, loads=loads), case.record, noise=noise)
        for loads in (
            (Channel("both", "force", 3, 0, nodes=(3, 5)),),
            (Channel("one", "force", 3, 0), Channel("other", "force", 5, 0)),
        )
    )
    assert_close(shared.u.mean, apart.u.mean)
    assert [name for name in shared.columns() if "load" in name] == ["both.load", "both.load.std"]


def test_each_load_gets_its_own_size():
    case = sobol_case(nodes=5, sparsity=0, duration=4.0, measure_forces=False)
    idle = next(node for node in case.structure.free_nodes if node not in {load.node for load in case.structure.loads})
    structure = replace(case.structure, loads=(*case.structure.loads, Channel("idle", "force", int(idle), 0)))
    levels = piggo.calibrate(structure, case.record, piggo.Model(SOBOL.mean_law()), options=UNGUARDED).channels
    assert levels["idle"].rms < 0.5 * min(levels[load.name].rms for load in case.structure.loads)


def test_spoiling_changes_the_model_or_the_truth_and_nothing_by_default():
    plain, same = sobol_case(duration=1.0), sobol_case(duration=1.0, spoiling=Spoiling())
    np.testing.assert_equal(same.record.values, plain.record.values)
    biased = sobol_case(duration=1.0, spoiling=Spoiling(stiffness_bias=0.3, mass_error=0.1, gain_error=0.05))
    np.testing.assert_array_equal(biased.truth.motion.u, plain.truth.motion.u)
    np.testing.assert_allclose(biased.structure.stiffness, 1.3 * plain.structure.stiffness)
    assert 0.02 < np.std(biased.structure.dof_mass / plain.structure.dof_mass) < 0.2
    assert 0 < nmse(biased.record.values["A1x"], plain.record.values["A1x"]) < 0.03
    tiny, heavy = (sobol_case(duration=1.0, spoiling=Spoiling(resonator_mass=share)) for share in (1e-9, 0.1))
    assert_close(tiny.truth.motion.u, plain.truth.motion.u, 1e-5)
    assert nmse(heavy.truth.motion.u, plain.truth.motion.u) > 0.01
    assert heavy.structure.node_names == plain.structure.node_names
