"""Models, noise settings and stream states: this release's, and those of every earlier one (tests/stored)."""

import json
import shutil
from dataclasses import fields, replace

import numpy as np
import pytest
import torch
from helpers import V1, V2, V3, V4, V5, UserLaw, assert_close, causal_estimate, feed, sobol_case

import piggo
from piggo.inference.calibrate import realisation
from piggo.inference.estimate import stream as stream_module
from piggo.io import archive, campaign_file, noise_file
from piggo.io.campaign_file import load_outcome
from piggo.io.outputs import atomic
from piggo.model import model_file

V9 = V1.parent / "v9"


@pytest.fixture(autouse=True)
def intervals_as_recorded(monkeypatch):
    """The samples' results are from before the intervals allowed for a wrong form."""
    monkeypatch.setattr(realisation, "FORM_ERROR", 1.0)
    monkeypatch.setattr(realisation, "STEADY_ERROR", 0.0)


@pytest.mark.parametrize("name", ["frame", "paper", "blackbox"])
def test_version_1_models_give_their_recorded_estimates(frame, frame_record, name):
    noise = piggo.load_noise(V1 / "noise.json")
    estimate = causal_estimate(frame, frame_record.window(0, 200), V1 / f"{name}.model", noise=noise)
    tolerance = 1e-3 if name == "paper" else 1e-6  # that network's force at rest counts as an error
    assert_close(estimate.a.mean[-1].ravel(), json.loads((V1 / "expected.json").read_text())[name], tolerance)


def test_a_version_1_stream_state_continues(frame, frame_record, frame_model):
    last = feed(piggo.Stream.restore(V1 / "stream.state", frame, frame_model), frame_record, range(100, 200))[-1]
    assert_close(last.a.mean.ravel(), json.loads((V1 / "expected.json").read_text())["frame"], 1e-6)


def test_version_2_settings_and_stream_state_give_their_recorded_estimate(frame, frame_record, frame_model):
    noise, expected = piggo.load_noise(V2 / "noise.json"), json.loads((V2 / "expected.json").read_text())
    batch = causal_estimate(frame, frame_record.window(0, 200), frame_model, noise=noise)
    last = feed(piggo.Stream.restore(V2 / "stream.state", frame, frame_model), frame_record, range(20, 200))[-1]
    assert batch.verdict.held
    for mean, std in ((batch.u.mean[-1], batch.u.std[-1]), (last.u.mean, last.u.std)):
        assert_close(mean.ravel(), expected["mean"], 1e-6)
        assert_close(std.ravel(), expected["std"], 1e-6)


def test_a_model_with_groups_and_memory_and_its_version_3_settings_and_state_give_their_recorded_estimate():
    folder = V3 / "bearings"
    structure, model = piggo.load_structure(folder / "structure.yaml"), piggo.load_model(V2 / "bearings.model")
    record, expected = piggo.load_record(folder / "record.csv", structure), folder / "expected.json"
    stream = piggo.Stream.restore(folder / "stream.state", structure, model)
    feed(stream, record, range(400, 500))
    batch = causal_estimate(structure, record, model, noise=piggo.load_noise(folder / "noise.json"))
    for found in (batch, stream.summary()):
        for name, wanted in json.loads(expected.read_text()).items():
            assert_close(getattr(found, name).mean, wanted[0], 1e-6)
            if name == "peak_drift":  # the stored interval is that of one sample, and any other may reach higher
                assert (found.peak_drift.std > 0.999 * np.array(wanted[1])).all()
            else:
                assert_close(getattr(found, name).std, wanted[1], 1e-6)


def test_version_4_settings_and_stream_state_on_modes_give_their_recorded_estimate():
    folder = V4 / "turbine"
    structure, expected = piggo.load_structure(folder / "structure.yaml"), folder / "expected.json"
    record = piggo.load_record(folder / "record.csv", structure)
    last = feed(piggo.Stream.restore(folder / "stream.state", structure), record, range(60, 120))[-1]
    batch = causal_estimate(structure, record, noise=piggo.load_noise(folder / "noise.json"))
    for name, wanted in json.loads(expected.read_text()).items():
        # The random force on a mode is now sized by the force that it carries.
        assert_close([batch.virtual[name].mean[-1], batch.virtual[name].std[-1]], wanted, 5e-2)
        assert_close([last.virtual[name].mean, last.virtual[name].std], wanted, 5e-2)


def test_version_5_settings_and_stream_state_of_several_candidates_give_their_recorded_estimate():
    structure, noise = piggo.load_structure(V5 / "structure.yaml"), piggo.load_noise(V5 / "noise.json")
    record, expected = piggo.load_record(V5 / "record.csv", structure), json.loads((V5 / "expected.json").read_text())
    last = feed(piggo.Stream.restore(V5 / "stream.state", structure), record, range(60, 120))[-1]
    batch = causal_estimate(structure, record, noise=noise)
    assert {type(candidate.settings).__name__ for candidate in noise.candidates} == {"LinearFit", "NoiseSettings"}
    for mean, std in ((batch.a.mean[-1], batch.a.std[-1]), (last.a.mean, last.a.std)):
        assert_close([mean.ravel(), std.ravel()], expected["a"], 1e-5)


@pytest.mark.parametrize("name", ["v5/core", "v5/mast", "v6/core", "v7/mast", "v8/piers"])
def test_settings_with_a_core_an_ambient_load_or_moving_supports_give_their_recorded_estimate(name):
    folder = V5.parent / name
    structure = piggo.load_structure(folder / "structure.yaml")
    record = piggo.load_record(folder / "record.csv", structure)
    batch = causal_estimate(structure, record, noise=piggo.load_noise(folder / "noise.json"))
    expected, shown = json.loads((folder / "expected.json").read_text()), {"a": batch.a} | dict(batch.virtual)
    # The first one's ambient load now acts on the static shapes too. The others' errors follow their modes' forces.
    tolerance = {"v5/mast": 5e-2, "v7/mast": 1e-3, "v8/piers": 1e-4}.get(name, 1e-5)
    for key, wanted in expected.items():
        assert_close(np.ravel(shown[key].mean[-1]), wanted[0], tolerance)
        assert_close(np.ravel(shown[key].std[-1]), wanted[1], tolerance)
    if (folder / "stream.state").exists():
        last = feed(piggo.Stream.restore(folder / "stream.state", structure), record, range(60, 120))[-1]
        assert_close([last.a.mean.ravel(), last.a.std.ravel()], expected["a"], tolerance)


@pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")
def test_version_9_settings_and_stream_state_remember_their_bad_sensors():
    folder = V9 / "frame"
    structure = piggo.load_structure(folder / "structure.yaml")
    record, expected = piggo.load_record(folder / "record.csv", structure), folder / "expected.json"
    batch = causal_estimate(structure, record, noise=piggo.load_noise(folder / "noise.json"))
    stream = piggo.Stream.restore(folder / "stream.state", structure)
    last, wanted = feed(stream, record, range(60, 120))[-1], json.loads(expected.read_text())
    assert_close([batch.a.mean[-1].ravel(), batch.a.std[-1].ravel()], wanted["batch"], 1e-5)
    assert_close([last.a.mean.ravel(), last.a.std.ravel()], wanted["stream"], 1e-5)
    assert np.flatnonzero(np.isnan(record.values["a3"])).tolist() == [10, 11, 12]
    assert batch.noise.dead_channels == ("a2",)
    assert "'a1' is stuck" in stream.summary().verdict.warnings[0]


def test_a_version_5_model_and_a_version_3_campaign_record_have_their_provenance():
    law = UserLaw(1).double()
    law.scale = 1.0
    model, outcome = piggo.load_model(V9 / "frame/own.model", law), load_outcome(V9 / "campaign_record.json")
    assert (model.law.scale, model.provenance.settings["law"]) == (0.0125, "UserLaw")
    assert outcome.key == outcome.provenance.key
    assert (outcome.covers, list(outcome.residues)) == ([[0.0, 1.2]], ["first"])


def test_a_version_4_model_simulates_with_the_parameters_that_it_kept(frame, frame_record):
    found = piggo.simulate(frame, frame_record.window(0, 400), V4 / "fitted/frame.model")
    mean, std = json.loads((V4 / "fitted/expected.json").read_text())["u"]
    assert_close(found.u.mean[-1].ravel(), mean, 1e-6)
    assert_close(found.u.std[-1].ravel(), std, 1e-4)


def test_a_version_4_structure_and_a_campaigns_result_open():
    assert piggo.check(V4 / "structure.yaml").frequencies == pytest.approx([7.292, 8.421, 10.70, 23.38], rel=1e-3)
    outcome = load_outcome(V4 / "campaign_record.json")
    assert outcome.ranges["mudline"].value == pytest.approx(3.7141e-5, rel=1e-4)
    assert (outcome.duration, len(outcome.damage)) == (12.0, 3)
    assert (outcome.grade, load_outcome(V4.parent / "v8/campaign_record.json").grade) == ("", "usable")


def test_a_version_5_structure_with_matrices_in_pounds_and_inches_opens():
    pound_force, squares = 0.45359237 * 9.80665, np.array([3 - 5**0.5, 3 + 5**0.5]) / 2  # of a chain of two
    wanted = np.sqrt(squares * (2000 * pound_force / 0.0254) / (500 * 0.45359237)) / (2 * np.pi)
    assert piggo.check(V5 / "matrices/structure.yaml").frequencies == pytest.approx(wanted)


@pytest.mark.parametrize("version", [V1, V2, V3, V9], ids=["1", "2", "3", "4"])
def test_stored_results_are_reported(tmp_path, version):
    shutil.copytree(version / "job", tmp_path / "job")
    assert "1 of 1 jobs finished" in piggo.write_report(tmp_path).read_text()


@pytest.mark.parametrize("method", ["ekf", "ukf", "reduced"])
def test_a_stream_equals_the_batch_and_restores_exactly(frame, frame_record, frame_model, tmp_path, method):
    options, noise = piggo.FilterOptions(method=method, rank=24), piggo.load_noise(V1 / "noise.json")
    batch = causal_estimate(frame, frame_record.window(0, 60), frame_model, options=options, noise=noise)
    stream = piggo.Stream(frame, noise, frame_model, options=options)
    samples = feed(stream, frame_record, range(30))
    stream.save(tmp_path / "state")
    samples += feed(piggo.Stream.restore(tmp_path / "state", frame, frame_model), frame_record, range(30, 60))
    np.testing.assert_array_equal([sample.u.mean for sample in samples], batch.u.mean)
    np.testing.assert_array_equal([sample.a.std for sample in samples], batch.a.std)


def test_a_stream_refuses_what_would_corrupt_it(frame, frame_model):
    with pytest.raises(piggo.InputError, match="another structure or model"):
        piggo.Stream.restore(V1 / "stream.state", replace(frame, stiffness=2 * frame.stiffness), frame_model)
    stream = piggo.Stream.restore(V1 / "stream.state", frame, frame_model)
    for time, values, message in (
        (2, {"acc3": 0}, "Unknown channel"),
        (0, {}, "must increase"),
        (2, {"acc2": np.inf}, "finite"),
    ):
        with pytest.raises(piggo.InputError, match=message):
            stream.step(time, values)
    assert np.isfinite(stream.step(1.0, {"acc2": None}).u.mean).all()


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b[:-9] + b"123456789", lambda b: b"hello" * 9])
def test_a_damaged_model_is_named_as_such(tmp_path, damage):
    (tmp_path / "m").write_bytes(damage((V1 / "frame.model").read_bytes()))
    with pytest.raises(piggo.InputError, match="damaged"):
        piggo.load_model(tmp_path / "m")


def test_newer_pickled_and_mismatched_models_are_refused(frame_model, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(model_file, "VERSION", 99)
        piggo.save_model(frame_model, tmp_path / "new")
    torch.save(frame_model.law.state_dict(), tmp_path / "pickle")
    for path, message in (
        (tmp_path / "new", "newer PiGGO"),
        (tmp_path / "pickle", "not a PiGGO model"),
        (V1 / "stream.state", "not a PiGGO model"),
    ):
        with pytest.raises(piggo.InputError, match=message):
            piggo.load_model(path)
    case = sobol_case(duration=0.5)
    with pytest.raises(piggo.InputError, match="fitted to a 1-D structure"):
        causal_estimate(case.structure, case.record, frame_model)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "f") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_version_10_settings_and_stream_state_with_members_that_slip_give_their_recorded_estimate():
    folder = V9.parent / "v10/yielding"
    structure, wanted = (
        piggo.load_structure(folder / "structure.yaml"),
        json.loads((folder / "expected.json").read_text()),
    )
    record = piggo.load_record(folder / "record.csv", structure)
    batch = piggo.estimate(structure, record, noise=piggo.load_noise(folder / "noise.json"))
    last = feed(piggo.Stream.restore(folder / "stream.state", structure), record, range(333, 400))[-1]
    assert_close([batch.peak_drift.mean, batch.peak_drift.std], wanted["batch"], 1e-3)
    assert_close([last.extension.mean, last.extension.std], wanted["stream"], 1e-3)


def test_version_11_settings_and_stream_state_with_slips_beside_a_law_give_their_recorded_estimate():
    folder = V9.parent / "v11/damped"
    structure, model = piggo.load_structure(folder / "structure.yaml"), piggo.load_model(folder / "dampers.model")
    record, noise = piggo.load_record(folder / "record.csv", structure), piggo.load_noise(folder / "noise.json")
    wanted = json.loads((folder / "expected.json").read_text())
    batch = piggo.estimate(structure, record, model, noise=noise, smooth=False)
    last = feed(piggo.Stream.restore(folder / "stream.state", structure, model), record, range(433, 500))[-1]
    assert noise.tuning.slip_speeds
    for found, (mean, std) in ((batch.peak_drift, wanted["batch"]), (last.extension, wanted["stream"])):
        assert_close(found.mean, mean, 1e-3)
        assert_close(found.std[[0, 1, 3]], np.array(std)[[0, 1, 3]], 1e-3)
        assert found.std[2] > std[2]  # the steel's interval now holds the error of its set


def test_version_12_settings_and_stream_state_equal_those_of_version_8_that_they_were_written_from():
    old, new = V9.parent / "v8/piers", V9.parent / "v12/piers"
    structure = piggo.load_structure(old / "structure.yaml")
    record = piggo.load_record(old / "record.csv", structure)
    assert piggo.load_noise(new / "noise.json") == piggo.load_noise(old / "noise.json")
    last = feed(piggo.Stream.restore(new / "stream.state", structure), record, range(60, 120))[-1]
    assert_close([last.a.mean.ravel(), last.a.std.ravel()], json.loads((old / "expected.json").read_text())["a"], 1e-5)


def test_version_13_settings_and_stream_state_keep_the_share_of_a_slip_that_lasts():
    old, new = V9.parent / "v11/damped", V9.parent / "v13/damped"
    structure, model = piggo.load_structure(old / "structure.yaml"), piggo.load_model(old / "dampers.model")
    record = piggo.load_record(old / "record.csv", structure)
    assert [piggo.load_noise(own / "noise.json").tuning.lasting_odds for own in (old, new)] == [-1.5, 2.0]
    last = feed(piggo.Stream.restore(new / "stream.state", structure, model), record, range(433, 500))[-1]
    assert_close([last.extension.mean, last.extension.std], json.loads((new / "expected.json").read_text()), 1e-3)


def test_every_field_of_what_is_stored_has_a_key():
    modules = archive, noise_file, campaign_file, model_file, stream_module
    tables = {own for module in modules for own in vars(module).values() if isinstance(own, archive.StoredKeys)}
    assert len(tables) == 8
    for table in tables:
        assert set(table.fields.values()) == {field.name for field in fields(table.kind)}
