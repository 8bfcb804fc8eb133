"""Measured modes, against shear buildings whose response is exact in the frequency domain."""

import csv
import logging
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from helpers import chain

import piggo
from piggo.cli import main
from piggo.core.structure import Channel

RATE, STOREYS, FLOORS = 50.0, 6, (2, 4, 6)
RATIOS = np.array([0.02, 0.015, 0.03, 0.02, 0.02, 0.02])
SENSORS = tuple(Channel(f"a{floor}", "acceleration", floor, 0) for floor in FLOORS)
GROUND = Channel("ground", "ground_acceleration", direction=0)


def shear_stiffness(storeys):
    difference = np.eye(len(storeys)) - np.eye(len(storeys), k=-1)
    return difference.T @ np.diag(storeys) @ difference


def shaken(stiffness, samples=3000, seed=0, noise=0.05, colour=lambda f: 1 / (1 + (f / 4) ** 2)):
    """The frequencies and shapes of unit masses on this stiffness, and their record on a randomly moving ground."""
    (squares, shapes), rng = scipy.linalg.eigh(stiffness), np.random.default_rng(seed)
    frequency = np.fft.rfftfreq(4 * samples, 1 / RATE)
    s, ground = 2j * np.pi * frequency[:, None], np.fft.rfft(rng.standard_normal(4 * samples)) * colour(frequency)
    relative = -shapes.sum(axis=0) * s**2 / (squares + 2 * RATIOS * np.sqrt(squares) * s + s**2) @ shapes.T
    spectra = {"ground": ground} | {f"a{floor}": ground * (1 + relative[:, floor - 1]) for floor in FLOORS}
    clean = {name: np.fft.irfft(spectrum)[:samples] for name, spectrum in spectra.items()}
    values = {name: x + noise * x.std() * rng.standard_normal(samples) for name, x in clean.items()}
    return np.sqrt(squares) / (2 * np.pi), shapes, piggo.Record(np.arange(samples) / RATE, values)


def stated(*channels):
    return replace(chain(STOREYS, 1000.0, channels=channels), stiffness_uncertainty=0.2)


def true_stiffness(seed):
    return shear_stiffness(800 * np.exp(0.1 * np.random.default_rng(seed).standard_normal(STOREYS)))


@pytest.mark.parametrize(("inputs", "samples", "tolerance"), [((GROUND,), 3000, 0.002), ((), 20_000, 0.01)])
def test_frequencies_damping_and_shapes_are_found_and_paired(inputs, samples, tolerance):
    frequencies, shapes, record = shaken(true_stiffness(0), samples)
    found = {mode.model_mode: mode for mode in piggo.modes(stated(*inputs, *SENSORS), record).modes}
    for number in 1, 2, 3:
        mode, shape = found[number], shapes[np.subtract(FLOORS, 1), number - 1]
        assert mode.frequency == pytest.approx(frequencies[number - 1], rel=tolerance)
        assert mode.damping_ratio == pytest.approx(RATIOS[number - 1], rel=35 * tolerance)
        assert list(mode.shape.values()) == pytest.approx(shape / shape[np.abs(shape).argmax()], abs=0.08)
        assert mode.mac > 0.9


@pytest.mark.parametrize("inputs", [(GROUND,), ()], ids=["a measured input", "none"])
def test_the_standard_deviations_are_those_between_records(inputs):
    deviations = []
    for seed in range(6):
        frequencies, _, record = shaken(true_stiffness(0), 5000, seed)
        for mode in piggo.modes(stated(*inputs, *SENSORS), record, max_frequency=6).modes:
            if mode.model_mode:
                off = (
                    mode.frequency - frequencies[mode.model_mode - 1],
                    mode.damping_ratio - RATIOS[mode.model_mode - 1],
                )
                deviations.append(np.divide(off, (mode.frequency_std, mode.damping_ratio_std)))
    assert len(deviations) >= 15
    assert np.sqrt(np.mean(np.square(deviations), axis=0)) == pytest.approx([1.0, 1.0], abs=0.65)


def test_a_peak_of_a_measured_input_is_no_mode():
    frequencies, _, record = shaken(true_stiffness(0), colour=lambda f: 1 / (1 - (f / 2.2) ** 2 + 0.04j * f / 2.2))
    assert np.abs(frequencies - 2.2).min() > 0.5

    def distances(*inputs):
        structure = stated(*inputs, *SENSORS)
        identified = [mode.frequency for mode in piggo.modes(structure, record).modes]
        return [np.abs(np.subtract(own, 2.2)).min() for own in (identified, piggo.check(structure, record).peaks)]

    assert max(distances()) < 0.1
    assert min(distances(GROUND)) > 0.3


def test_check_pairs_the_real_peak_and_not_a_nearer_ripple():
    for seed in range(5):
        frequencies, _, record = shaken(0.85 * shear_stiffness(np.full(STOREYS, 1000.0)), 6000, seed)
        found = piggo.check(stated(*SENSORS), record)
        assert [found.paired_peaks[mode] for mode in range(3)] == pytest.approx(frequencies[:3], rel=0.03)
        assert not [warning for warning in found.warnings if "form" in warning]


def test_noise_has_no_peaks_and_no_modes():
    rng, structure = np.random.default_rng(0), stated(*SENSORS)
    record = piggo.Record(np.arange(4000) / RATE, {sensor.name: rng.standard_normal(4000) for sensor in SENSORS})
    assert not len(piggo.check(structure, record).peaks)
    with pytest.warns(piggo.PiggoWarning, match="no mode is stable"):
        assert not piggo.modes(structure, record).modes


def test_ratios_that_the_form_cannot_have_are_warned_of():
    heights = np.arange(1.0, STOREYS + 1)
    low, high = np.minimum.outer(heights, heights), np.maximum.outer(heights, heights)
    wall = np.linalg.inv(low**2 * (3 * high - low) / 6)  # from a cantilever's flexibility
    record, structure = shaken(0.6 * true_stiffness(0) + 1500 * wall)[2], stated(GROUND, *SENSORS)
    assert any("bending walls" in warning for warning in piggo.check(structure, record).warnings)
    with pytest.warns(piggo.PiggoWarning, match="the model's form may lack something"):
        piggo.modes(structure, record)


def test_gaps_an_offset_and_a_repeated_channel_change_little():
    frequencies, _, record = shaken(true_stiffness(0))
    record.values["a2"][500:520], record.values["a4"][1500:1700] = np.nan, np.nan
    record.values["a6"] += 9.81
    record.values["twin"] = record.values["a6"]
    found = piggo.modes(stated(GROUND, *SENSORS, replace(SENSORS[2], name="twin")), record).modes
    assert [mode.frequency for mode in found if mode.model_mode][:3] == pytest.approx(frequencies[:3], rel=0.005)


@pytest.mark.parametrize("as_blanks", [False, True], ids=["rows that are absent", "blank cells"])
def test_gaps_keep_their_time_and_so_the_damping(as_blanks):
    frequencies, _, record = shaken(true_stiffness(0), 8000)
    is_lost = np.arange(8000) % 400 >= 333
    values = {name: np.where(is_lost, np.nan, x) if as_blanks else x[~is_lost] for name, x in record.values.items()}
    record = piggo.Record(record.time if as_blanks else record.time[~is_lost], values)
    found = {mode.model_mode: mode for mode in piggo.modes(stated(GROUND, *SENSORS), record).modes}
    assert [found[number].frequency for number in (1, 2, 3)] == pytest.approx(frequencies[:3], rel=0.003)
    assert [found[number].damping_ratio for number in (1, 2, 3)] == pytest.approx(RATIOS[:3], rel=0.1)


def test_a_slower_channel_keeps_its_share_of_each_shape():
    _, shapes, record = shaken(true_stiffness(0), 8000, colour=lambda f: 1.0 * (f < 5.5))
    slow = np.where(np.arange(8000) % 4, np.nan, record.values["a2"])  # 2.9 samples to a cycle of the second mode
    record = replace(record, values=record.values | {"a2": slow})
    second = next(mode for mode in piggo.modes(stated(GROUND, *SENSORS), record).modes if mode.model_mode == 2)
    assert second.shape["a2"] / second.shape["a6"] == pytest.approx(shapes[1, 1] / shapes[5, 1], rel=0.03)


def test_close_modes_that_have_changed_places_are_paired_by_their_shapes():
    """Two masses, each on its own spring to the ground."""
    channels = tuple(Channel(f"a{node}", "acceleration", node, 0) for node in (1, 2))
    structure = replace(chain(2, channels=channels), edges=np.array([[0, 1], [0, 2]]), stiffness=np.array([400, 408.0]))
    rng, s = np.random.default_rng(0), 2j * np.pi * np.fft.rfftfreq(30_000, 1 / RATE)
    values = {
        name: np.fft.irfft(np.fft.rfft(rng.standard_normal(30_000)) * s**2 / (s**2 + 0.016 * omega * s + omega**2))
        for name, omega in (("a1", 20.6), ("a2", 19.9))
    }
    found = piggo.modes(structure, piggo.Record(np.arange(30_000) / RATE, values)).modes
    paired = {mode.model_mode: 2 * np.pi * mode.frequency for mode in found if mode.model_mode}
    assert paired == pytest.approx({1: 20.6, 2: 19.9}, rel=0.005)


@pytest.mark.parametrize(
    ("channels", "samples", "options", "message"),
    [
        ((GROUND,), 3000, {}, "no channel measures the response"),
        (SENSORS, 100, {}, "finding modes takes 200"),
        (SENSORS, 3000, {"max_frequency": -1.0}, "Give a positive number"),
    ],
)
def test_what_shows_no_modes_is_refused(channels, samples, options, message):
    with pytest.raises(piggo.InputError, match=message):
        piggo.modes(stated(*channels), shaken(true_stiffness(0), samples)[2], **options)


def test_the_command_writes_its_table_and_its_page(folder, capsys):
    plots, errors = logging.getLogger("matplotlib").level, np.geterr()
    assert main(["modes", "examples/frame.yaml", "examples/frame_test.csv", "-o", "m.csv", "--report", "m.html"]) == 0
    with open("m.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:6] == [
        "frequency",
        "frequency.std",
        "damping_ratio",
        "damping_ratio.std",
        "model_mode",
        "mac",
    ]
    assert [row["model_mode"] for row in rows if row["model_mode"]] == list("12345")
    assert float(rows[0]["frequency"]) == pytest.approx(1.59, rel=0.02)
    assert (folder / "m.html").read_text().count("<img") == 2
    assert capsys.readouterr().err == "Wrote m.csv, m.html.\n"
    assert (logging.getLogger("matplotlib").level, np.geterr()) == (plots, errors)


def test_check_does_without_the_identification_library(folder):
    code = "import piggo, sys; piggo.check('examples/frame.yaml', 'examples/frame_test.csv'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "piggo.analysis.modes.peaks" in loaded
    assert "pyoma2" not in loaded
