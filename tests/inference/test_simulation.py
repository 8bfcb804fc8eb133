"""What a model keeps of its structure, and the response that it predicts from the inputs alone."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from buildings import Building, shake
from frames import loaded
from helpers import assert_close, table

import piggo
from piggo.cli import main
from piggo.core.structure import Channel
from piggo.inference.calibrate.between_samples import emphasised, pieces_needed, refined

FORCE = [Channel("force", "force", 1, 0)]
HARDENING = Building(stiffness=0.7, mass=1.15, hardening=0.3, storeys=4, sensors=(2, 4), uncertainty=0.3, seed=3)


def sines(time):
    """Up to 0.6 of the Nyquist frequency of a unit step."""
    return np.sin(np.outer(time, [0.31, 0.9, 1.3, 1.85]) + np.array([0.0, 1.0, 2.5, 4.0])).sum(axis=1)


def test_a_band_limited_input_is_found_between_its_samples():
    record, inside = piggo.Record(np.arange(800.0), {"force": sines(np.arange(800))}), slice(400, -400)
    fine = refined(record, FORCE, 4)
    assert_close(fine.values["force"][inside], sines(fine.time)[inside], 1e-3)
    lines = np.interp(fine.time, record.time, emphasised(record, FORCE, 4).values["force"])
    in_band = scipy.signal.sosfiltfilt(scipy.signal.butter(12, 0.25, output="sos"), lines)
    assert_close(in_band[inside], sines(fine.time)[inside], 2e-3)


def test_blows_gaps_and_uneven_times_keep_straight_lines():
    time, blow = np.arange(800.0), np.eye(800)[300]
    assert pieces_needed(piggo.Record(time, {"force": sines(time)}), FORCE) > 1
    for when, values in (
        (time, blow),
        (time, np.where(blow, np.nan, sines(time))),
        (time + blow.cumsum(), sines(time)),
    ):
        assert pieces_needed(piggo.Record(when, {"force": values}), FORCE) == 1


@pytest.mark.filterwarnings("ignore:.*the simulation is poor")
@pytest.mark.parametrize("more", [{}, {"damping_ratio": 0.0}], ids=["on nodes", "on modes"])
def test_an_oscillator_settles_to_its_frequency_response(tmp_path, more):
    nodes = {"ground": {"at": [0], "fixed": True}, "mass": {"at": [1], "mass": 1.0}}
    edges = [{"between": ["ground", "mass"], "stiffness": 1.2, "damping": 0.5}]
    channels = {"force": {"kind": "force", "node": "mass"}}
    structure, time = loaded({"nodes": nodes, "edges": edges, "channels": channels, **more}, tmp_path), np.arange(600.0)
    found = piggo.simulate(structure, piggo.Record(time, {"force": np.sin(1.3 * time)}))
    steady, inside = np.exp(1.3j * time) / (1.2 + 0.65j - 1.3**2), slice(100, -100)
    assert_close(found.u.mean[inside, 0, 0], steady.imag[inside], 0.015)  # straight lines would lose 13 %
    assert_close(found.a.mean[inside, 0, 0], -(1.3**2) * steady.imag[inside], 0.015)
    assert "No record has tested" in str(found.verdict)


@pytest.fixture(scope="module")
def fitted():
    trained = shake(HARDENING, 2000)
    return trained.structure, piggo.fit(trained.structure, trained.record)


@pytest.mark.slow
def test_a_model_keeps_what_was_fitted_and_its_file_does_too(fitted, tmp_path):
    piggo.save_model(fitted[1], tmp_path / "m")
    (before,), (after,) = fitted[1].fitted, piggo.load_model(tmp_path / "m").fitted
    assert vars(before) == vars(after)
    factor, std = after.factors["damping/dashpots"]
    assert 0.3 < factor < 0.9  # truly 0.6
    assert 0 < std < 0.3


@pytest.mark.slow
def test_another_earthquake_is_predicted_with_no_sensor(fitted):
    (structure, model), case = fitted, shake(replace(HARDENING, motion=1), 2000)
    inputs = replace(structure, channels=structure.channels[:1])
    record = piggo.Record(case.record.time, {"in": case.record.values["in"]})
    found = piggo.simulate(inputs, record, model)
    nmse, coverage, _ = case.scores(found)
    assert nmse.max() < 0.02
    assert coverage.min() > 0.85
    assert found.verdict.grades == {"displacement": "good"}
    np.testing.assert_array_equal(piggo.simulate(structure, case.record, model).u.mean, found.u.mean)
    with pytest.warns(piggo.PiggoWarning, match="the simulation is poor"):
        other = piggo.simulate(replace(inputs, stiffness=1.001 * structure.stiffness), record, model)
    assert "are the structure file's" in str(other.verdict)  # only the law carries over
    assert case.scores(other)[1].min() > 0.85


@pytest.mark.slow
def test_a_filter_starts_from_what_was_fitted(fitted):
    (structure, model), case = fitted, shake(replace(HARDENING, motion=1), 2000)
    kept, dropped = (piggo.estimate(structure, case.record, own) for own in (model, replace(model, fitted=())))
    early = [np.mean((own.a.mean[:300, :, 0] - case.truth["a"][:300]) ** 2) for own in (kept, dropped)]
    assert early[0] < early[1]
    assert case.scores(kept)[1].min() > 0.85


@pytest.mark.slow
def test_what_cannot_be_simulated_is_said(fitted):
    structure, record = fitted[0], shake(HARDENING, 300).record
    with pytest.raises(piggo.InputError, match="no input to simulate"):
        piggo.simulate(replace(structure, channels=structure.sensors), record)
    with pytest.raises(piggo.InputError, match="'in' has no values"):
        piggo.simulate(structure, replace(record, values={"in": np.full(300, np.nan)}))
    with pytest.warns(piggo.PiggoWarning, match="`loads` are not measured"):
        piggo.simulate(replace(structure, loads=(Channel("wind", "ambient"),)), record, fitted[1])
    assert not piggo.simulate(structure, replace(record, values={"in": np.zeros(300)})).u.mean.any()


def test_the_command_writes_an_estimates_files(folder):
    common = "examples/frame.yaml examples/frame_test.csv --model m"
    assert main(["fit", "examples/frame.yaml", "examples/frame_train.csv", "-o", "m"]) == 0
    assert main(f"simulate {common} -o s.csv --forces f.csv --members m.csv --report s.html".split()) == 0
    found, truth = table("s.csv"), table("examples/frame_truth.csv")
    for name, true in list(truth.items())[1:]:
        assert np.mean((found[name] - true) ** 2) < 0.01 * np.mean(true**2)
        assert np.mean(np.abs(found[name] - true) <= 2 * found[f"{name}.std"]) > 0.85
    assert "allow for motion before it" in (folder / "s.html").read_text()
    assert main(f"simulate {common} -o rest.csv --from-rest".split()) == 0
    assert table("rest.csv")[f"{name}.std"][:50].max() < found[f"{name}.std"][:50].max() / 5


def test_a_poor_simulation_is_a_warning_whatever_is_written(folder, capsys):
    assert main(["simulate", "examples/frame.yaml", "examples/frame_test.csv", "-o", "s.csv", "--quantities", "a"]) == 0
    assert "warning: the simulation is poor" in capsys.readouterr().err


@pytest.mark.slow
def test_the_silverbox_is_simulated_within_its_intervals(shared):
    case = shared / "cases/silverbox"
    found = piggo.simulate(case / "test.yaml", case / "test.csv", piggo.fit(case / "train.yaml", case / "train.csv"))
    error = found.u.mean[:, 0, 0] - table(case / "truth.csv")["mass.u.x"]
    assert np.sqrt(np.mean(error[200:] ** 2)) < 1.5e-3
    assert np.mean(np.abs(error) < 2 * found.u.std[:, 0, 0]) > 0.9
