"""Counts and damage against the standard and closed forms; and the turbine, from its file to its table."""

import re
import runpy
import shlex
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
import rainflow
import scipy.signal
from helpers import EXAMPLES, ROOT, V1, chain, chain_matrices, nmse, rows_of, shell_blocks

import piggo
from piggo.analysis.fatigue.cycles import Cycles, count_cycles, pieces_for, with_peaks
from piggo.cli import main
from piggo.core.noise import ChannelNoise, NoiseSettings
from piggo.core.options import PAPER_FILTER
from piggo.core.structure import Channel, FatigueCurve

TURBINE = runpy.run_path(str(EXAMPLES / "make_turbine.py"))


def test_the_example_of_astm_e1049():
    found = count_cycles(np.array([-2.0, 1, -3, 5, -1, 3, -4, 4, -2]))
    assert dict(zip(found.ranges.round(9), found.counts)) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


@pytest.mark.parametrize("seed", range(3))
def test_flat_stretches_and_pooling_do_not_change_the_count(seed):
    signal = np.random.default_rng(seed).standard_normal(3000).cumsum().round()
    wanted = sum(count * size**4 for size, count in rainflow.count_cycles(signal)) ** 0.25
    assert count_cycles(signal).equivalent_range(4, 1) == pytest.approx(wanted, rel=1e-4)
    assert count_cycles(np.ones(50)).equivalent_range(4, 1) == 0


@pytest.mark.parametrize("samples_a_cycle", [3.3, 5.0, 7.9])
def test_a_sine_with_few_samples_to_a_cycle_has_its_whole_range(samples_a_cycle):
    signal = np.sin(2 * np.pi * np.arange(4000) / samples_a_cycle + 0.3)
    found = count_cycles(with_peaks(signal, np.zeros(0, int), pieces_for(signal)))
    assert found.equivalent_range(4, 4000 / samples_a_cycle) == pytest.approx(2, rel=0.005)


def test_miners_sum_on_a_curve_with_a_knee():
    curve = FatigueCurve(slope=3, strength=90.0, cycles=2e6, knee=1e7, slope_after=5)
    at_knee = 90 * 0.2 ** (1 / 3)
    for size, life in ((90, 2e6), (180, 2.5e5), (at_knee, 1e7), (at_knee / 2, 3.2e8)):
        assert Cycles(np.array([size / 2]), np.array([10.0])).damage(curve, 2.0) == pytest.approx(10 / life)


@pytest.mark.slow
def test_the_cycles_that_a_noisy_sensor_hides_are_put_back():
    sensors = Channel("f", "force", 3, 0, noise=5.0), Channel("u", "displacement", 3, 0, noise=0.05)
    structure = replace(chain(damping=8.0, channels=sensors), virtual=(Channel("pull", "displacement", 1, 0),))
    rng, time, (drift, forcing) = np.random.default_rng(0), np.arange(12_000) / 100, chain_matrices(structure)
    system = drift, forcing[:, None], np.eye(6)[[0, 2]], np.zeros((2, 1))
    wanted, tip = scipy.signal.lsim(system, 5.0 * rng.standard_normal(len(time)), time)[1].T
    record = piggo.Record(time, {"f": 0 * time, "u": tip + 0.05 * rng.standard_normal(len(time))})
    noise = NoiseSettings(0.01, {"f": ChannelNoise(5.0, 5.0), "u": ChannelNoise(0.05, 0.06)}, 0.0)
    found = piggo.fatigue(structure, record, options=PAPER_FILTER, noise=noise).channels["pull"]
    true = (sum(count * size**4 for size, count in rainflow.count_cycles(wanted)) / 120) ** 0.25
    assert found.uncorrected_range < 0.9 * true
    assert found.equivalent_range.value == pytest.approx(true, rel=0.05)
    assert found.equivalent_range.low < true < found.equivalent_range.high


def test_what_cannot_be_counted_is_refused(frame, frame_record):
    with pytest.raises(piggo.InputError, match="Name some under `virtual`"):
        piggo.fatigue(frame, frame_record)
    strain = Channel("drift", "strain", edge=0, fatigue=FatigueCurve(strength=9e7))
    with pytest.raises(piggo.InputError, match="Give Young's modulus"):
        piggo.fatigue(replace(frame, virtual=(strain,)), frame_record)
    with pytest.raises(piggo.InputError, match="20 samples are too few"):
        piggo.fatigue(replace(frame, virtual=(strain,)), frame_record.window(0, 20))


@pytest.mark.parametrize(("strength", "modulus"), [(90, 2.1e11), (9e7, 210), (9e7, 2.1e11), (90, 2.1e5)])
def test_a_strength_that_is_not_in_the_unit_of_its_modulus_is_warned_of(frame, frame_record, strength, modulus):
    strain = Channel("drift", "strain", edge=0, fatigue=FatigueCurve(strength=strength, modulus=modulus))
    noise = piggo.load_noise(V1 / "noise.json")
    with warnings.catch_warnings(record=True, action="always") as seen:
        piggo.fatigue(replace(frame, virtual=(strain,)), frame_record.window(0, 200), noise=noise)
    assert any("Both are in Pa" in str(w.message) for w in seen) != (1e-4 < strength / modulus < 1e-3)


@pytest.fixture(scope="module")
def turbine():
    readings, truth = TURBINE["simulate"](9.0, 2.5, seed=7, soil=0.5)
    record = piggo.Record(np.arange(6000) / 10, readings | {"gauge": 1e-6 * readings["gauge"]})
    structure = piggo.load_structure(EXAMPLES / "turbine.yaml")
    return structure, record, truth, piggo.calibrate(structure, record)


@pytest.mark.slow
def test_a_turbines_soil_and_strains_are_found_with_no_load_measured(turbine):
    structure, record, truth, noise = turbine
    estimate = piggo.estimate(structure, record, noise=noise)
    assert estimate.stiffness.mean / structure.stiffness == pytest.approx([0.5, 0.5], rel=0.25)
    assert estimate.frequencies[:3] == pytest.approx(TURBINE["modes"](0.5)[0][:3] / (2 * np.pi), rel=0.02)
    assert not estimate.verdict.warnings
    for name, limit in {"mudline": 0.05, "splash": 0.005, "flange": 0.005, "overturning": 0.05}.items():
        found = estimate.virtual[name]
        assert nmse(found.mean, truth[name]) < limit
        assert np.mean(np.abs(found.mean - truth[name]) < 2 * found.std) > 0.9


def test_a_turbines_sensors_are_validated(turbine):
    structure, record, _, noise = turbine
    checks = piggo.validate(structure, record.window(0, 2000), noise=noise)
    assert len(checks) == 4
    assert min(check.coverage for check in checks) > 0.85


@pytest.mark.exhaustive
def test_a_gauge_that_is_wired_backwards_is_named(turbine):
    structure, record, *_ = turbine
    with pytest.warns(piggo.PiggoWarning, match="'gauge' seems to be mounted backwards"):
        piggo.calibrate(structure, replace(record, values=record.values | {"gauge": -record.values["gauge"]}))


@pytest.mark.slow
def test_an_ambient_load_that_is_slow_is_remarked_on(turbine):
    structure, record, *_ = turbine
    verdict = piggo.estimate(replace(structure, loads=(Channel("wind", "ambient"),)), record.window(0, 2000)).verdict
    assert "depends on where the loads act" in str(verdict)


@pytest.mark.slow
def test_the_engineers_tutorial_runs_as_written(folder, capsys):
    guide = (ROOT / "docs/tutorial-engineer.md").read_text()
    for program, command in re.findall(r"^(piggo|python) (.*)", shell_blocks(guide), re.M):
        if program == "python":
            subprocess.run([sys.executable, *shlex.split(command)], check=True)
        else:
            assert main(shlex.split(command)) == 0
    said = "".join(capsys.readouterr())
    soil, margin = map(float, re.search(r"soil: (\d+) % of its stated stiffness \(± (\d+)\)", said).groups())
    assert abs(soil - 60) < margin < 20
    assert re.search(r"^ +2 +1.593 +1.4\d \(-7 %\)", said, re.M)  # the real peak, and not a ripple near the model's
    measured = [float(row["frequency"]) for row in rows_of("modes.csv") if row["model_mode"]]
    assert measured == pytest.approx(TURBINE["modes"](0.6)[0][:3] / (2 * np.pi), rel=0.02)
    lives = dict(re.findall(r"^(mudline|flange) .* \(([\d.]+ to [\d.]+)\)$", said, re.M))
    assert np.prod([float(end) for end in lives["flange"].split()[::2]]) ** 0.5 < 15  # the interval's middle
    assert float(lives["mudline"].split()[0]) > 45
    assert piggo.load_structure("placed.yaml").channels[-1].name == "strain_tower4"
    assert "life (years)" in (folder / "campaign/report.html").read_text()
    campaign, table = rows_of("campaign/campaign.csv"), {row["channel"]: row for row in rows_of("fatigue.csv")}
    assert [row["start"] for row in campaign] == [f"2026-01-05 06:{minute}0:00" for minute in range(3)]
    for seed, (row, weather) in enumerate(zip(campaign, TURBINE["WEATHER"].values())):
        assert float(row["frequency1"]) == pytest.approx(TURBINE["modes"](0.6)[0][0] / (2 * np.pi), rel=0.02)
        for name, history in TURBINE["simulate"](*weather, seed)[1].items():
            true = TURBINE["equivalent_range"](history, TURBINE["SLOPES"][name])
            value, low, high = (float(row[f"{name}.equivalent_range{end}"]) for end in ("", ".low", ".high"))
            assert value == pytest.approx(true, rel=0.08)
            assert low < true < high
    stresses = rainflow.count_cycles(2.1e11 * TURBINE["simulate"](11.0, 2.0, 1)[1]["flange"])
    damage = sum(count * min((size / 9e7) ** 3 / 2e6, (size / 5.263e7) ** 5 / 1e7) for size, count in stresses)
    assert float(table["flange"]["damage.low"]) < damage < float(table["flange"]["damage.high"])
    assert float(table["flange"]["damage"]) == pytest.approx(float(campaign[1]["flange.damage"]), rel=1e-3)
    assert float(campaign[2]["flange.damage.cumulative"]) == pytest.approx(
        sum(float(r["flange.damage"]) + float(r["flange.carried_damage"]) for r in campaign)
    )
    counted = sum(float(row["cycles"]) for row in rows_of("counts.csv") if row["channel"] == "flange")
    assert 0.5 < counted / sum(count for _, count in stresses) < 2
