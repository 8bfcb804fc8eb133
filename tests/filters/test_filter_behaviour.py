"""What the filters must do on simulated structures with a known truth."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import SOBOL, assert_close, causal_estimate, chain, nmse, random_record, simple_noise, sobol_case

import piggo
from piggo.core.options import PAPER_FILTER, FilterOptions
from piggo.core.structure import Channel
from piggo.filters import mixture
from piggo.inference import factory
from piggo.systems.simulated import with_faults

ORACLE = piggo.Model(SOBOL.mean_law())


@pytest.fixture(scope="module")
def case():
    return sobol_case(duration=6.0)


@pytest.fixture(scope="module")
def plain(case):
    return causal_estimate(case.structure, case.record, ORACLE)


def error(estimate, case, quantity="v"):
    return nmse(getattr(estimate, quantity).mean, getattr(case.truth.motion, quantity))


@pytest.mark.parametrize("quantity", "uva")
@pytest.mark.slow
def test_estimates_are_accurate_and_their_error_bars_hold(case, plain, quantity):
    found, true = getattr(plain, quantity), getattr(case.truth.motion, quantity)
    assert error(plain, case, quantity) < 0.015
    assert 0.9 < np.mean(np.abs(found.mean - true) <= 2 * found.std) < 0.99
    assert plain.covariance is None


def test_stiffnesses_and_member_forces_are_recovered(case, plain):
    miss = plain.stiffness.mean - case.truth.stiffness
    assert miss.std() < 0.5 * case.truth.stiffness.std()
    assert np.mean(np.abs(miss) < 2.5 * plain.stiffness.std) > 0.8
    structure = case.structure
    position = np.tile(structure.position, (len(plain.time), 1, 1))
    position[:, structure.free_nodes] += case.truth.motion.u
    stretch = (
        np.linalg.norm(position[:, structure.edges[:, 1]] - position[:, structure.edges[:, 0]], axis=2)
        - structure.length
    )
    assert nmse(plain.member_force.mean, case.truth.stiffness * stretch + 1000 * stretch**3) < 0.02


def test_the_filter_is_causal_and_the_smoother_is_better(case, plain):
    early = causal_estimate(case.structure, case.record.window(0, 100), ORACLE, noise=plain.noise)
    np.testing.assert_array_equal(early.u.mean, plain.u.mean[:100])
    smoothed = piggo.estimate(case.structure, case.record, ORACLE, noise=plain.noise, smooth=True)
    assert error(smoothed, case) < 0.6 * error(plain, case)


def test_the_smoother_stays_within_its_memory(case, plain, monkeypatch):
    monkeypatch.setattr(mixture, "SMOOTHED_BYTES", 2**21)  # the whole history would be 80 MB
    tracemalloc.start()
    piggo.estimate(case.structure, case.record, ORACLE, noise=plain.noise, smooth=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 2**20


def test_unstated_noise_levels_are_found(case):
    unstated = replace(case.structure, channels=tuple(replace(c, noise=None) for c in case.structure.channels))
    noise = piggo.calibrate(unstated, case.record, ORACLE)
    ratios = [noise.channels[c.name].std / c.noise for c in case.structure.channels]
    assert 0.85 < np.median(ratios) < 1.15


def test_missing_values_and_spikes_cost_little(case, plain):
    faulty = with_faults(case, missing=0.1, spikes=0.001, offset=0.0, seed=(1,))
    spiked = sum(np.sum(np.abs(faulty.record.values[name] - clean) > 0) for name, clean in case.record.values.items())
    estimate = causal_estimate(faulty.structure, faulty.record, ORACLE)
    assert spiked > 3
    assert sum(estimate.spikes.values()) == pytest.approx(spiked, abs=1)
    assert all(error(estimate, case, q) < 1.5 * error(plain, case, q) for q in "uva")


def test_a_missing_channel_does_not_discard_the_sample(case, plain):
    values = case.record.values | {"A1x": np.full(len(plain.time), np.nan)}
    blanked = causal_estimate(case.structure, replace(case.record, values=values), ORACLE, noise=plain.noise)
    without = replace(case.structure, channels=tuple(c for c in case.structure.channels if c.name != "A1x"))
    assert_close(blanked.u.mean, causal_estimate(without, case.record, ORACLE, noise=plain.noise).u.mean)


def test_a_gap_in_time_equals_rows_of_missing_values(case, plain):
    kept = np.r_[:200, 230:400]
    gapped = piggo.Record(case.record.time[kept], {name: x[kept] for name, x in case.record.values.items()})
    blank = {name: np.where(np.isin(np.arange(400), kept), x[:400], np.nan) for name, x in case.record.values.items()}
    noise = replace(plain.noise, model_error=0.0)  # the error's level follows the motion only at samples
    first, second = (
        causal_estimate(case.structure, r, ORACLE, noise=noise)
        for r in (gapped, piggo.Record(case.record.time[:400], blank))
    )
    assert_close(first.u.mean, second.u.mean[kept], 1e-7)


def test_jittered_times_are_followed():
    fine = sobol_case(system=replace(SOBOL, sample_rate=1000.0, truth_substeps=2), duration=4.0)
    kept = np.arange(0, 3990, 10) + np.r_[0, np.random.default_rng(0).integers(-3, 4, 398)]
    values = {name: x[kept] for name, x in fine.record.values.items()}
    errors = [
        nmse(causal_estimate(fine.structure, piggo.Record(time, values), ORACLE).a.mean, fine.truth.motion.a[kept])
        for time in (fine.record.time[kept], np.arange(399) * 0.01)
    ]
    assert errors[0] < min(0.02, 0.9 * errors[1])


def test_after_a_very_long_gap_the_filter_starts_again(case, plain):
    time = case.record.time + 1e6 * (case.record.time > 2)
    estimate = causal_estimate(case.structure, replace(case.record, time=time), ORACLE, noise=plain.noise)
    assert nmse(estimate.v.mean[400:], case.truth.motion.v[400:]) < 0.02


def test_offsets_are_estimated(case, plain):
    biased = with_faults(case, 0.0, 0.0, offset=1.0, seed=(2,))
    estimate = causal_estimate(biased.structure, biased.record, ORACLE)
    for channel in case.structure.sensors:
        mean, std = estimate.offsets[channel.name]
        assert (
            abs(mean - (biased.record.values[channel.name] - case.record.values[channel.name])[0])
            < 4 * std
            < channel.noise
        )
    assert error(estimate, case) < 1.5 * error(plain, case)


def test_an_offset_that_has_changed_since_calibration_is_found(case):
    biased = with_faults(case, 0.0, 0.0, offset=1e-9, seed=(2,))
    noise = piggo.calibrate(biased.structure, biased.record, ORACLE)
    shift = 0.3 * case.record.values["A1x"].std()
    shifted = replace(biased.record, values=biased.record.values | {"A1x": biased.record.values["A1x"] + shift})
    assert causal_estimate(biased.structure, shifted, ORACLE, noise=noise).offsets["A1x"][0] == pytest.approx(
        shift, rel=0.15
    )


def test_unknown_loads_are_estimated():
    blind = sobol_case(sparsity=0, measure_forces=False)
    estimate = causal_estimate(blind.structure, blind.record, ORACLE)
    columns, first = estimate.columns(), blind.structure.loads[0].name
    miss = columns[f"{first}.load"] - blind.truth.inputs[:, 0]
    assert error(estimate, blind) < 0.05
    assert np.sum(miss**2) < 0.5 * np.sum(blind.truth.inputs[:, 0] ** 2)
    assert np.mean(np.abs(miss) < 2 * columns[f"{first}.load.std"]) > 0.85


def test_the_reduced_filter_is_chosen_by_size_and_stays_near_the_dense_one(case, plain, monkeypatch):
    monkeypatch.setattr(factory, "AUTO_DENSE_STATES", 50)
    reduced = causal_estimate(case.structure, case.record, ORACLE, options=FilterOptions(rank=64), noise=plain.noise)
    assert not np.allclose(reduced.v.mean, plain.v.mean)
    assert error(reduced, case) < 2 * error(plain, case)
    assert np.mean(np.abs(reduced.v.mean - case.truth.motion.v) <= 2 * reduced.v.std) > 0.85


def test_the_covariance_stays_symmetric_and_positive_with_precise_sensors():
    structure = chain(
        channels=(Channel("f", "force", 3, 0, noise=1e-2), Channel("u", "displacement", 1, 0, noise=1e-9))
    )
    record = piggo.Record(np.arange(5000) * 0.01, {"f": np.zeros(5000), "u": np.zeros(5000)})
    covariance = piggo.estimate(structure, record, noise=simple_noise(structure), keep_covariance=True).covariance[-1]
    np.testing.assert_array_equal(covariance, covariance.T)
    np.linalg.cholesky(covariance)


def test_a_diverging_filter_says_when_and_what_to_change():
    structure = chain(
        stiffness=1e8, channels=(Channel("f", "force", 3, 0, noise=1.0), Channel("a", "acceleration", 1, 0, noise=1.0))
    )
    with pytest.raises(piggo.DivergenceError, match=r"at t = [\d.]+ s.*raise substeps"):
        causal_estimate(structure, random_record(structure, 400, 0), options=replace(PAPER_FILTER, substeps=1))


def test_validation_trusts_a_sound_model_and_flags_a_reversed_sensor(case):
    noise = piggo.calibrate(case.structure, case.record, ORACLE)
    checks = piggo.validate(case.structure, case.record, ORACLE, noise=noise)
    assert [check.channel for check in checks] == [channel.name for channel in case.structure.sensors]
    assert all(not check.concerns and check.noise_share < check.nmse * 1.3 < 0.13 for check in checks)
    reversed_ = replace(case.record, values=case.record.values | {"A3x": -case.record.values["A3x"]})
    worst = max(piggo.validate(case.structure, reversed_, ORACLE, noise=noise), key=lambda check: check.nmse)
    assert (worst.channel, worst.concerns[0]) == ("A3x", "poorly predicted")
