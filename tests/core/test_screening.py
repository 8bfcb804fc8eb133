"""Masked, clipped, stuck and dead readings are missing ones, wherever a record enters."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from helpers import feed, nmse, smooth_force
from records import lines
from yielding import quake

import piggo
from piggo.core.screening import screened
from piggo.core.structure import Channel

TIME = np.arange(2000) / 100
SHAKING = smooth_force(2000, 0.01, 1.0, 0) + 0.02 * np.random.default_rng(0).standard_normal(2000)
SENSOR, FORCE = Channel("x", "acceleration", 1, 0), Channel("x", "force", 1, 0)


def faults_in(signal, channel=SENSOR, beside=SHAKING):
    other = Channel("other", "acceleration", 1, 0)
    record = screened(piggo.Record(TIME, {"x": signal, "other": beside}), [channel, other])
    return [fault.kind for fault in record.faults], np.isnan(record.values["x"])


def held(signal, samples, value=None):
    spoiled = signal.copy()
    spoiled[samples] = signal[samples][0] if value is None else value
    return spoiled


@pytest.mark.parametrize("channel", [SENSOR, FORCE], ids=["sensor", "input"])
@pytest.mark.parametrize("step", [1e-9, 0.01], ids=["fine", "coarse"])
def test_just_the_bad_readings_are_blanked(channel, step):
    signal = np.round(SHAKING / step) * step
    kinds, blank = faults_in(np.clip(signal, -1.5, 2.0), channel)
    assert kinds == ["clipped"]
    np.testing.assert_array_equal(blank, (signal <= -1.5) | (signal >= 2.0))
    for samples in (slice(700, 760), slice(1500, None), slice(0, 300)):
        kinds, blank = faults_in(held(signal, samples), channel)
        assert kinds == ["stuck"]
        assert blank[samples].all()
        assert blank.sum() <= len(signal[samples]) + 2


def test_a_slower_channel_that_is_held_between_its_readings_keeps_only_those():
    kinds, blank = faults_in(np.repeat(SHAKING[::4], 4))
    assert kinds == ["repeated"]
    np.testing.assert_array_equal(~blank, np.arange(2000) % 4 == 0)


@pytest.mark.parametrize("samples", [slice(0, 1), slice(500, 502), slice(500, 504)])
def test_a_loggers_mark_that_the_filter_would_believe_is_blanked(samples):
    _, blank = faults_in(held(SHAKING, samples, -9999.0))
    assert np.flatnonzero(blank).tolist() == list(range(2000))[samples]


HISS = 0.01 * np.random.default_rng(1).standard_normal(2000)


def test_an_accelerometer_that_falls_silent_is_blanked_from_then_on():
    kinds, blank = faults_in(np.r_[SHAKING[:900], 0.3 + HISS[900:]])
    assert kinds == ["silent"]
    assert blank[900:].all()
    assert not blank[:830].any()


@pytest.mark.parametrize(
    ("signal", "kinds"), [(HISS, ["silent"]), (HISS + 0.005 * TIME, [])], ids=["hiss", "a slow load"]
)
def test_a_gauge_is_silent_only_if_its_whole_record_is_noise(signal, kinds):
    gauges = [Channel(name, "strain", edge=0) for name in ("x", "other")]
    record = screened(piggo.Record(TIME, {"x": signal, "other": SHAKING}), gauges)
    assert [fault.kind for fault in record.faults] == kinds
    assert np.isnan(record.values["x"]).all() == bool(kinds)


AT_REST = np.r_[np.zeros(400), SHAKING[400:]]
SOUND = {
    "a coarse converter": (np.round(SHAKING * 4) / 4, SENSOR, SHAKING),
    "a coarse converter on a slow signal": (np.round(20 * np.sin(0.3 * TIME)), SENSOR, SHAKING),
    "a free decay to nothing": (np.round(np.exp(-TIME) * np.cos(9 * TIME), 4), SENSOR, SHAKING),
    "a settling step response": (np.round(1 - np.exp(-2 * TIME), 5), SENSOR, SHAKING),
    "a start at rest": (AT_REST, SENSOR, 2 * AT_REST),
    "a sine in step with the clock": (np.round(np.sin(2 * np.pi * 5 * TIME), 6), SENSOR, SHAKING),
    "a sensor in the wrong unit": (SHAKING / 1000, SENSOR, SHAKING),
    "the quiet before an earthquake": (np.r_[HISS[:900], SHAKING[900:]], SENSOR, np.r_[30 * HISS[:900], SHAKING[900:]]),
    "a bearing that does not slip": (HISS, Channel("x", "displacement", 1, 0), SHAKING),
    "a quiet axis": (HISS, Channel("x", "acceleration", 1, 1), SHAKING),
    "a blow at the first sample": (held(HISS, slice(0, 1), 500.0), FORCE, SHAKING),
    "a square wave": (scipy.signal.square(3 * TIME), FORCE, SHAKING),
    "a ramp that is held": (np.minimum(TIME, 7.0), FORCE, SHAKING),
    "a steady load": (np.full(2000, 50.0), FORCE, SHAKING),
    "a shaker that is switched off": (held(SHAKING, slice(900, 1400), 0.0), FORCE, SHAKING),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_readings_that_recur_are_kept(name):
    kinds, blank = faults_in(*SOUND[name])
    assert (kinds, blank.any()) == ([], False)


@pytest.fixture(scope="module")
def case():
    return quake(("elastic",) * 4, (1, 3, 4), seconds=8)


def changed(record, **signals):
    return replace(record, values=record.values | signals)


SPOILS = {
    "clipped": lambda x: np.clip(x, -x.std(), x.std()),
    "stuck": lambda x: held(x, slice(200, None)),
    "dead": lambda x: np.full(len(x), 0.3),
    "only noise": lambda x: HISS[: len(x)],
    "masked": lambda x: np.ma.masked_equal(held(x, slice(300, 340), -9999.0), -9999.0),
}


@pytest.mark.parametrize("fault", SPOILS)
def test_the_estimate_goes_on_and_its_verdict_names_the_fault(case, fault):
    with warnings.catch_warnings(action="ignore"):
        found = piggo.estimate(case.structure, changed(case.record, a3=SPOILS[fault](case.record.values["a3"])))
    assert nmse(found.a.mean[..., 0], case.truth["a"]) < 0.01
    assert np.mean(np.abs(found.a.mean[..., 0] - case.truth["a"]) < 2 * found.a.std[..., 0]) > 0.8
    assert any(fault in line and "a3" in line for line in (*found.verdict.warnings, *found.verdict.lines))


@pytest.mark.parametrize("method", [piggo.interpolation, piggo.expansion, piggo.kalman, piggo.modes])
def test_every_method_treats_stuck_readings_as_missing_ones(case, method):
    def result(value):
        found = method(case.structure, changed(case.record, a3=held(case.record.values["a3"], slice(300, 330), value)))
        return [mode.frequency for mode in found.modes] if method is piggo.modes else found.a.mean

    with pytest.warns(piggo.PiggoWarning, match="'a3' is stuck in 30 samples, from 3 s on"):
        stuck = result(1.234)
    assert len(stuck)
    np.testing.assert_array_equal(stuck, result(np.nan))


def test_a_dead_input_becomes_an_unknown_load(case):
    with pytest.warns(piggo.PiggoWarning, match="'base' is dead"):
        found = piggo.estimate(case.structure, changed(case.record, base=np.full(800, np.nan)))
    assert [load.name for load in found.structure.loads] == ["base"]
    assert nmse(found.a.mean[..., 0], case.truth["a"]) < 0.05


def test_a_record_with_no_live_sensor_or_of_no_physical_size_is_refused(case):
    with pytest.raises(piggo.InputError, match="every sensor is dead"):
        piggo.estimate(case.structure, changed(case.record, **dict.fromkeys(("a1", "a3", "a4"), np.ones(800))))
    with pytest.raises(piggo.InputError, match=r"'a3' reaches .* as no sensor does"):
        piggo.modes(case.structure, changed(case.record, a3=1e-200 * case.record.values["a3"]))


@pytest.mark.parametrize("fault", ["clipped", "stuck"])
def test_a_stream_leaves_out_a_sensor_that_fails(case, fault):
    stream = piggo.Stream(case.structure, piggo.calibrate(case.structure, case.record))
    with pytest.warns(piggo.PiggoWarning, match=f"channel 'a3' is {fault}"):
        samples = feed(stream, changed(case.record, a3=SPOILS[fault](case.record.values["a3"])), range(800))
    assert nmse(np.array([sample.a.mean[:, 0] for sample in samples[300:]]), case.truth["a"][300:]) < 0.01
    assert any(
        f"'a3' {'looks' if fault == 'clipped' else 'is'} {fault}" in x for x in stream.summary().verdict.warnings
    )


def test_a_stream_outlives_a_loggers_mark_and_names_a_sensor_that_falls_silent(case):
    stream, values = piggo.Stream(case.structure, piggo.calibrate(case.structure, case.record)), case.record.values
    marked, silent = held(values["a1"], slice(200, 206), -9999.0), np.r_[values["a3"][:448], HISS[:352]]
    with warnings.catch_warnings(action="ignore"):
        samples = feed(stream, changed(case.record, a1=marked, a3=silent), range(800))
    assert nmse(np.array([sample.a.mean[:, 0] for sample in samples[:448]]), case.truth["a"][:448]) < 0.01
    assert any("'a3' is dead, and reads only noise" in warning for warning in stream.summary().verdict.warnings)


def test_a_clipped_gauge_loses_no_damage_and_is_not_graded_good(case):
    gauge = Channel("drift", "displacement", 1, 0)
    structure = replace(case.structure, channels=(*case.structure.channels, gauge), virtual=(replace(gauge, name="u"),))
    true = case.truth["u"][:, 0] * (1 + 0.01 * np.random.default_rng(0).standard_normal(800))
    whole = piggo.fatigue(structure, changed(case.record, drift=true))
    with pytest.warns(piggo.PiggoWarning, match="'drift' looks clipped"):
        found = piggo.fatigue(structure, changed(case.record, drift=SPOILS["clipped"](true)))
    assert found.channels["u"].equivalent_range.value == pytest.approx(
        whole.channels["u"].equivalent_range.value, rel=0.03
    )
    assert (whole.grade, found.grade) == ("good", "usable")


def test_a_files_own_mark_for_no_reading_is_missing_before_any_unit_applies(folder, load):
    text = (folder / "examples/frame.yaml").read_text() + "record: {missing: -9999}\n"
    (folder / "s.yaml").write_text(text)
    signal = held(SHAKING[:50], slice(0, 3), -9999)
    record = load(
        lines("time,base,acc2,acc5", TIME[:50], SHAKING[50:100], signal, SHAKING[100:150]),
        piggo.load_structure("s.yaml"),
    )
    np.testing.assert_allclose(record.values["acc2"], 9.80665 * held(SHAKING[:50], slice(0, 3), np.nan))
