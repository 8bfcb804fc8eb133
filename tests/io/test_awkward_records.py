"""Units, clocks and layouts that are easy to misread. A file is read rightly, or refused by name."""

import pickle
import subprocess
import sys
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
import records
import scipy.io.wavfile
from helpers import ROOT, chain
from records import LVM_TOP, UNITS, G, Trap, X, lines, lvm_segment, pick, piped, sensors, timed, v2_channel

import piggo
from piggo.core.structure import Channel


@pytest.mark.parametrize("write", records.WRITERS)
def test_any_record_in_any_dialect_reads_back_or_is_refused_by_name(tmp_path, write):
    seeds, refused = 300 if write is records.write_text else 12, []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        rate, samples = pick(rng, [20, 100, 250, 2000]), rng.integers(20, 60)
        names = dict(zip(UNITS, pick(rng, [("load", "top"), ("F1", "Acc2"), ("Shaker force", "顶层"), ("P", "a_x")])))
        if write is records.write_uff:
            names["acceleration"] = "top"
        true, units = rng.standard_normal((2, samples)), [pick(rng, UNITS[kind]) for kind in UNITS]
        path = tmp_path / f"{seed}{pick(rng, ['.dat', '.csv', '', '.txt', '.mat'])}"
        if write in (records.write_mat, records.write_hdf5):  # they have rules for names, and of their own for .mat
            names, path = {"force": "load", "acceleration": "top"}, tmp_path / f"{seed}.dat"
        write(path, rng, rate, [(names[k], unit, x / UNITS[k][unit]) for k, unit, x in zip(UNITS, units, true)])
        structure = chain(1, channels=tuple(Channel(name, kind, 1, 0) for kind, name in names.items()))
        try:
            with warnings.catch_warnings(action="error", category=piggo.PiggoWarning):
                record = piggo.load_record(path, structure)
        except piggo.InputError as error:
            assert str(path) in str(error)
            refused.append(f"{seed}: {error}")
            continue
        np.testing.assert_allclose(record.time, np.arange(samples) / rate, atol=2e-6, err_msg=str(seed))
        np.testing.assert_allclose(record.readings(structure.channels).T, true, atol=1e-7, err_msg=str(seed))
    assert len(refused) <= (0.1 * seeds if write is records.write_text else 0), "\n".join(refused)


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        *[
            (text, G)
            for text in ("a_g", "a (g)", "a（g）", "a [g] roof", "aG", "a-g", "a in g", "a_g (roof)", "a [G's]")
        ],
        *[(text, G / 1e3) for text in ("a_mg", "a (milli-g)", "a_milli_g", "a {mg}", "a (x; mg)")],
        *[(text, 0.01) for text in ("a cm/sec/sec", "a_cm_s2", "a [centimetres per second squared]", "a (cm·s⁻²)")],
        *[
            (text, 1)
            for text in ("a", "a (x)", "a(1)", "a_N", "a (N-S)", "a [ch 2]", "a_in", "a_E", "a.v", "floor_G", "a (RF)")
        ],
    ],
)
def test_a_headings_unit_is_the_same_however_the_column_is_picked(load, heading, size):
    for column in (heading, "2"):
        np.testing.assert_allclose(load(timed(f"time,{heading}"), sensors("x", column=column)).values["x"], size * X)


@pytest.mark.parametrize("unit", ["furlong/s2", "gee", "g0 pk", "gravities", "mV/g", "km/h/s", "°", "kilopond"])
@pytest.mark.parametrize("head", ["time,a ({})", "time,a\n,{}", "time,a\nsec,{}\n,Smp"])
def test_an_unknown_unit_is_never_taken_for_si(load, head, unit):
    for column in (None, "2"):
        with pytest.raises(piggo.InputError, match=f"'{unit}', which is not a known unit"):
            load(timed(head.format(unit)), sensors("a", column=column))
    np.testing.assert_allclose(load(timed(head.format(unit)), sensors("a", unit="g")).values["a"], G * X)


@pytest.mark.parametrize("head", ["Units: g\ntime,a", "Acceleration in g\ntime,a", "s,g\ntime,a", "time,a\nUnit,G"])
def test_a_unit_outside_the_heading_counts(load, head):
    np.testing.assert_allclose(load(timed(head), sensors("a")).values["a"], G * X)


def test_labels_are_told_from_units(load):
    with pytest.warns(piggo.PiggoWarning, match="'roof' in a heading was taken for a label"):
        np.testing.assert_array_equal(load(timed("time,a (roof)"), sensors("x", column="a (roof)")).values["x"], X)
    np.testing.assert_array_equal(
        load(lines("time,a_H,a_V", np.arange(12) / 100, X, X), sensors("a_V")).values["a_V"], X
    )
    for head, message in (("time,a_V", "sensitivity"), ("time,a [g]\ns,m/s2", "also gives its unit")):
        with pytest.raises(piggo.InputError, match=message):
            load(timed(head), sensors("a"))


def test_a_wrong_label_is_overruled_from_the_structure_file(load):
    structure = piggo.load_structure(ROOT / "tests/stored/v3/structure.yaml")
    text = lines("time,shaker [g],top [V]", 0 * X, X, X)
    record = load(text, structure)
    np.testing.assert_allclose([record.values["shaker"], record.values["top"]], [1e3 * X, G * X])
    assert record.step == pytest.approx(1 / 200)
    with pytest.raises(piggo.InputError, match="overrule_label"):
        load(text, replace(structure, channels=(replace(structure.channels[0], overrule_label=False),)))


@pytest.mark.parametrize(
    ("title", "rate"),
    [
        ("FS 2000 N\nSampling frequency (Hz): 512", 512),
        ("Full scale FS = 16\nSample Rate,2.5,kS/s", 2500),
        ("Sample rate: 102,4 Hz", 102.4),
        ("Sample rate = 1 000 Hz", 1000),
        ("Sample rate: 6000 samples/min", 100),
        ("Sample interval: 500 us", 2000),
        ("Sample rate,200,Channels,1", 200),
        ("SampleRate=1e3", 1000),
        ("Sample rate: 1,000 Hz", None),
        ("Sample rate: 3 fps", None),
        ("Sample rate: 100 Hz\nSample rate: 50 Hz", None),
    ],
)
def test_a_titles_rate(load, title, rate):
    text = lines(f"{title}\nb,a", X, X)
    if rate is None:
        with pytest.raises(piggo.InputError, match=r"not clear.*sample-rate"):
            load(text, sensors("a"))
    else:
        assert 1 / load(text, sensors("a")).step == pytest.approx(rate)


def test_what_the_user_states_wins_and_a_contradiction_is_named(load):
    with pytest.warns(piggo.PiggoWarning, match="states a rate of 50 Hz, but your sample rate"):
        assert load(lines("Sample rate: 50 Hz\nb,a", X, X), sensors("a", form={"sample_rate": 80})).step == 1 / 80
    with pytest.warns(piggo.PiggoWarning, match="states a rate of 50 Hz, but column 'time' gives 100 Hz"):
        assert load(timed("Sample rate: 50 Hz\ntime,a"), sensors("a")).step == pytest.approx(0.01)
    lvm = LVM_TOP + lvm_segment(25600, [("a", "", X), ("Time", "s", np.arange(12) / 1000)])
    with pytest.warns(piggo.PiggoWarning, match="rounded|column 'Time' has one of 0.001 s") as seen:
        load(lvm, sensors("a"))
    assert len(seen) == 2
    with pytest.warns(piggo.PiggoWarning, match="the time column that you named was used"):
        assert load(lvm, sensors("a", form={"time_column": "Time"})).step == pytest.approx(0.001)
    with pytest.warns(piggo.PiggoWarning, match="column 'Time'"):
        assert load(lvm, sensors("a", form={"sample_rate": 25600})).step == pytest.approx(1 / 25600)


@pytest.mark.parametrize(
    "head", ["t1,a,t2,b", "Time,a,Time,b", "time,a,time.1,b", "time_a,a,time_b,b", "time,a,Time B,b"]
)
def test_each_channel_keeps_its_own_time_column(load, head):
    time = np.arange(40) / 100
    text = lines(head, time, np.sin(time), [*time[3:], "", "", ""], [*np.sin(time[3:]), "", "", ""])
    record = load(text, sensors("a", "b"))
    np.testing.assert_allclose(record.readings(sensors("a", "b").channels).T, [np.sin(time[3:])] * 2)
    with pytest.raises(piggo.InputError, match="time columns differ"):
        piped(text, sensors("a", "b"))


def test_a_temperature_is_no_time_column(load):
    record = load(lines("t,T1,a", np.arange(12) / 100, 20 + np.arange(12) / 50, X), sensors("a"))
    assert record.step == pytest.approx(0.01)


def test_stamps_that_repeat(load):
    stamps = [f"2024-05-14 10:21:{7 + (i + 3) // 10:02}" for i in range(60)]
    text = lines("Timestamp,a", stamps, np.arange(60.0))
    np.testing.assert_allclose(load(text, sensors("a", form={"sample_rate": 10})).time, np.arange(60) / 10)
    for form, message in (({}, "coarser than the step.*sample-rate"), ({"sample_rate": 20}, "leave a sample rate")):
        with pytest.raises(piggo.InputError, match=message):
            load(text, sensors("a", form=form))


def test_files_are_joined_on_their_start_times(tmp_path, load):
    ramp = np.arange(30.0)
    late = {"wf_start_time": np.datetime64(records.START) + np.timedelta64(20, "ms"), "wf_start_offset": 0.01}
    records.write_tdms(tmp_path / "b.tdms", None, 100, [("b", "", ramp + 3)], **late)
    titled = lines("Start time: 2024-03-25 23:59:58.050\nSample rate: 100 Hz\nc", ramp + 5)
    with pytest.warns(piggo.PiggoWarning, match="lined up on their start times"):
        record = load({"a.lvm": LVM_TOP + lvm_segment(100, [("a", "", ramp)]), "c.txt": titled}, sensors("a", "b", "c"))
    np.testing.assert_array_equal(list(record.values.values()), [ramp[5:]] * 3)


def test_packet_counters_join_files_and_show_lost_packets(load):
    packets = {"a.txt": np.delete(np.arange(65530, 65560), 20), "b.txt": np.arange(65538, 65560)}
    files = {name: lines("// Update Rate: 40Hz\nPacketCounter,Acc", n % 2**16, n / 10) for name, n in packets.items()}
    with pytest.warns(piggo.PiggoWarning, match="packet counters"):
        record = load(files, sensors("a", "b", column="Acc"))
    np.testing.assert_array_equal(record.values["a"], np.where(record.values["b"] == 6555, np.nan, record.values["b"]))
    np.testing.assert_allclose(piped(files["a.txt"], sensors("Acc")), (packets["a.txt"] - 65530) / 40)


@pytest.mark.parametrize(
    ("status", "late", "joined"), [("Synced", 70, True), ("", 2, True), ("", 70, False), ("Un-synced", 2, False)]
)
def test_xsens_clocks_count_only_if_they_were_synchronised(load, status, late, joined):
    head = (
        f"SyncStatus:,{status}\n" * bool(status)
        + "StartTime: ,2024-05-14_10:21:07_000 CET\nPacketCounter,SampleTimeFine,Acc"
    )
    samples = {"a.csv": np.arange(1, 100), "b.csv": np.arange(1, 100) + late}
    files = {name: lines(head, range(99), 10**7 + 12500 * n, n) for name, n in samples.items()}
    if joined:
        record = load(files, sensors("a", "b", column="Acc"))
        assert np.nanmax(np.abs(record.values["a"] - record.values["b"])) == 0
    else:
        with pytest.raises(piggo.InputError, match=r"not synchronised.*time_column: none"):
            load(files, sensors("a", "b", column="Acc"))
        record = load(files, sensors("a", "b", column="Acc", form={"time_column": "none", "sample_rate": 80}))
        np.testing.assert_array_equal(record.values["b"] - record.values["a"], late)


@pytest.mark.parametrize(("title", "ticks", "rate"), [("", 25, 400), ("// Update Rate: 10.0Hz\n", 1000, 10)])
def test_xsens_ticks_of_a_tenth_of_a_millisecond(load, title, ticks, rate):
    text = lines(f"{title}SampleTimeFine\ta", 5000 + ticks * np.arange(12), X, separator="\t")
    np.testing.assert_allclose([load(text, sensors("a")).time, piped(text, sensors("a"))], [np.arange(12) / rate] * 2)


@pytest.mark.parametrize("with_times", [False, True])
def test_lvm_segments_keep_their_gaps_and_their_words(load, with_times):
    text = LVM_TOP + "".join(lvm_segment(100, [("a", "", X)], after, with_times) for after in (0, 0.12, 5))
    with pytest.warns(piggo.PiggoWarning, match="gaps"):
        np.testing.assert_allclose(load(text, sensors("a")).time, np.r_[np.arange(24), 500 + np.arange(12)] / 100)
    with pytest.raises(piggo.InputError, match="line 14, column 'a': 'OVER'"), warnings.catch_warnings(action="ignore"):
        load(text.replace("-1.2500000000E+00", "OVER"), sensors("a"))


@pytest.mark.parametrize(
    "head",
    ["Time    Shaker force   a", '# Time "Shaker force" a (m/s2)', "Time s force kN a"],
)
def test_headings_with_spaces_stay_over_their_columns(load, head):
    text = lines(head, np.arange(12) / 100, 7 * X, X, separator="      ")
    np.testing.assert_array_equal(load(text, sensors("a")).values["a"], X)


@pytest.mark.parametrize("head", ["Time Shaker force a b", "Time,Shaker, force,a,b"])
def test_headings_that_cannot_be_matched_are_refused(load, head):
    text = lines(head, np.arange(12) / 100, 7 * X, X, 2 * X, separator="," if "," in head else " ")
    with pytest.raises(piggo.InputError, match="5 headings for 4 columns"):
        load(text, sensors("a"))
    np.testing.assert_array_equal(load(text, sensors("a", column="3")).values["a"], X)


@pytest.mark.parametrize("title", ["NPTS= 11, DT= .02 SEC", "11 points, 50 sps", "Number of samples: 11\ndt: 20 ms"])
@pytest.mark.parametrize("width", [2, 5])
def test_one_channel_that_wraps(load, title, width):
    rows = "\n".join("".join(f"{x:10.7f}" for x in X[:11][at : at + width]) for at in range(0, 11, width))
    record = load(f"{title}\n{rows}\n", sensors("a", column="1"))
    np.testing.assert_allclose([record.time, record.values["a"]], [np.arange(11) / 50, X[:11]])
    with pytest.raises(piggo.InputError, match="gives 14 samples, but it has 11 values"):
        load(f"{title.replace('11', '14')}\n{rows}\n", sensors("a", column="1"))


def test_a_count_that_the_rows_fall_short_of_is_named(load):
    with pytest.warns(piggo.PiggoWarning, match="gives 500 samples, but it has 12 rows"):
        load(timed("Samples: 500\ntime,a"), sensors("a"))


@pytest.mark.parametrize("old", [False, True])
def test_csmip_records(load, old):
    one, two = v2_channel(1, X, old), v2_channel(7, -X, old)
    np.testing.assert_allclose(
        [load(one, sensors("a")).time, load(one, sensors("a")).values["a"]], [np.arange(12) / 50, X]
    )
    np.testing.assert_allclose(load(one + two, sensors("a", column="2")).values["a"], -X)
    np.testing.assert_allclose(load(one + two, sensors("v", kind="velocity", column="chan 7")).values["v"], -X / 10)
    with pytest.raises(piggo.InputError, match="gives 13 points, but 12 follow"):
        load(one.replace(" 12 ", " 13 "), sensors("a"))


def test_knet_records(load):
    header = {"Origin Time": "2024/05/14 10:21:00", "Sampling Freq(Hz)": "200Hz", "Duration Time(s)": "2", "Dir.": "4"}
    header |= {"Scale Factor": "3920(gal)/6182761"} | {f"Field {i}": "0" for i in range(12)}
    text = (
        "".join(f"{key:18}{value}\n" for key, value in header.items())
        + lines("", *np.arange(400).reshape(-1, 8).T, separator="   ")[1:]
    )
    record = load(text, sensors("a"))
    np.testing.assert_allclose(
        [record.time, record.values["a"]], np.arange(400) * np.array([[1 / 200], [39.2 / 6182761]])
    )
    with pytest.raises(piggo.InputError, match="gives 400 samples"):
        load(text[:800], sensors("a"))


def test_wav_and_bare_arrays(tmp_path):
    scipy.io.wavfile.write(tmp_path / "r.wav", 8000, (np.column_stack([-X, X]) * 4096).astype(np.int16))
    with pytest.raises(piggo.InputError, match=r"full scale.*sensitivity"):
        piggo.load_record(tmp_path / "r.wav", sensors("a", column="2"))
    np.save(tmp_path / "r.npy", np.vstack([np.arange(12) / 8000, X]))
    for name, scale in (("r.wav", 8), ("r.npy", 1)):
        record = piggo.load_record(tmp_path / name, sensors("a", column="2", scale=scale))
        np.testing.assert_allclose([record.time, record.values["a"]], [np.arange(12) / 8000, X])
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-8])
        with pytest.raises(piggo.InputError, match="damaged"):
            piggo.load_record(tmp_path / name, sensors("a", column="2", scale=scale))


def test_matlab_73_objects_and_struct_arrays(tmp_path):
    with h5py.File(tmp_path / "r.mat", "w", userblock_size=512) as file:

        def stored(name, values, kind):
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name].ref

        stored("fs", [[50.0]], "double")
        stored("when", np.ones((1, 6), np.uint32), "datetime")
        file.create_group("ch").attrs["MATLAB_class"] = np.bytes_("struct")
        names = [stored(f"#refs#/n{name}", np.array([[ord(name)]], np.uint16), "char") for name in "ab"]
        signals = [stored(f"#refs#/s{sign}", sign * X[None], "double") for sign in (1, -1)]
        for field, references in (("tag", names), ("y", signals)):
            file.create_dataset(f"ch/{field}", data=[references], dtype=h5py.ref_dtype)
    record = piggo.load_record(tmp_path / "r.mat", sensors("b"))
    np.testing.assert_allclose([record.time, record.values["b"]], [np.arange(12) / 50, -X])
    with pytest.raises(piggo.InputError, match="MATLAB datetime"):
        piggo.load_record(tmp_path / "r.mat", sensors("when"))


@pytest.mark.parametrize("form", ["MSEED", "SAC", "GSE2"])
def test_seismic_formats(tmp_path, monkeypatch, form):
    with warnings.catch_warnings(action="ignore"):
        obspy = pytest.importorskip("obspy", reason="the seismic extra is not installed")
    pieces = [
        obspy.Trace((8 * X).astype(np.int32), {"channel": "HNE", "delta": 0.01, "starttime": at}) for at in (0, 1)
    ]
    path, kept = tmp_path / ("r.sac" if form == "SAC" else "r"), 2 if form == "MSEED" else 1
    obspy.Stream(pieces[:kept]).write(str(path), form)
    record = piggo.load_record(path, sensors("a", column="HNE", scale=1 / 8))
    np.testing.assert_allclose(record.values["a"], np.tile(X, kept))
    np.testing.assert_allclose(record.time, np.r_[np.arange(12), 100 + np.arange(12)][: 12 * kept] / 100, atol=1e-6)
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(piggo.InputError, match=rf"(?i){form[-3:]}.*pip install \"piggo\[seismic\]\""):
        piggo.load_record(path, sensors("a"))


@pytest.mark.parametrize("protocol", [1, 4])
def test_a_pickle_is_never_opened(tmp_path, protocol):
    (tmp_path / "r.mseed").write_bytes(pickle.dumps(["obspy.core.stream", Trap(tmp_path / "opened")], protocol))
    with pytest.raises(piggo.InputError, match="not supported"):
        piggo.load_record(tmp_path / "r.mseed", sensors("a"))
    assert not (tmp_path / "opened").exists()


@pytest.mark.parametrize(
    ("start", "name"), [(b"\xd0\xcf\x11\xe0", "old Excel"), (b"|CF,2,1,1;", "FAMOS"), (b"\1\2", "its format")]
)
def test_other_formats_are_not_called_damaged(tmp_path, start, name):
    (tmp_path / "r.csv").write_bytes(start + bytes(range(256)))
    with pytest.raises(piggo.InputError, match=f"{name}.*not supported") as refusal:
        piggo.load_record(tmp_path / "r.csv", sensors("a"))
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


def test_the_shared_awkward_files(shared):
    done = subprocess.run([sys.executable, shared / "tools/check_awkward.py", shared / "awkward"], capture_output=True)
    assert done.returncode == 0, done.stdout.decode()
