"""Records as libraries and loggers write them: a unit, a scale or a clock counts wherever the file keeps it."""

import importlib.util
import json
import struct
import subprocess
import sys
import warnings
from datetime import UTC, datetime

import h5py
import nptdms
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.io.wavfile
from records import LVM_TOP, G, Trap, X, lines, piped, sensors, timed, v2_channel

import piggo
from piggo.io.files import reading
from piggo.io.records import record_file

TIME, BOTH = np.arange(len(X)) / 100, np.column_stack([7 * X, X])
MOMENT = datetime(2025, 3, 4, 8, tzinfo=UTC)


def cells(*texts):
    return np.array(texts, object)


class With(dict):
    """Attributes of the dataset `values`."""

    def __init__(self, values, **attributes):
        super().__init__(attributes)
        self.values = values


def write_hdf5(group, content):
    """A key that starts with @ is an attribute."""
    for name, value in content.items():
        if name.startswith("@"):
            group.attrs[name[1:]] = value
        elif isinstance(value, With):
            group.create_dataset(name, data=value.values).attrs.update(value)
        elif isinstance(value, dict):
            write_hdf5(group.create_group(name), value)
        else:
            group[name] = value


@pytest.fixture
def stored(tmp_path):
    def from_content(suffix, content, structure):
        path = tmp_path / f"r.{suffix}"
        if suffix == "h5":
            with h5py.File(path, "w") as file:
                write_hdf5(file, content)
        elif suffix == "mat":
            scipy.io.savemat(path, content)
        else:
            np.savez(path, **content)
        return piggo.load_record(path, structure)

    return from_content


def check(record, values=G * X, time=TIME):
    np.testing.assert_allclose([record.time, record.values["a"]], [time, values], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("suffix", "column", "content"),
    [
        ("h5", "d:2", {"d": With(BOTH, fs=100, EU=["kN", "g"])}),
        ("h5", "a", {"d": With(BOTH.T, fs=100, units=["kN", "g"], channel_names=["f", "a"])}),
        ("h5", "a", {"d": With(BOTH, fs=100, columns=["f [kN]", "a [g]"])}),
        ("h5", "d:2", {"@fs": 100, "@channel_units": ["kN", "g"], "run": {"d": BOTH}}),
        ("h5", "d:2", {"@fs": 100, "d": BOTH, "channels": {"unit": cells("N", "g"), "name": cells("f", "b")}}),
        (
            "h5",
            "a",
            {"@fs": 100, "a": X, "f": X, "list": np.array([("f", "N"), ("a", "g")], [("name", "S4"), ("unit", "S4")])},
        ),
        ("h5", "a", {"@fs": 100, "@units": "mg", "run": {"@unit": "g", "day": {"a": X, "b": X}}}),
        ("h5", "a", {"@fs": 100, "@accel_unit": "g", "@force_unit": "kN", "run": {"a": X, "f": X}}),
        ("h5", "a", {"@metadata": json.dumps({"sample_rate": 100, "units": {"a": "g", "b": "mg"}}), "a": X, "b": X}),
        ("h5", "a", {"dt": With(10.0, units="ms"), "a": With(X, physicalUnit=np.bytes_("g"))}),
        ("h5", "a", {"@time_unit": "ms", "t": TIME * 1e3, "a": With(X, YUnit="g")}),
        ("h5", "a", {"@fs_kHz": 0.1, "a": With((8 * X).astype("i2"), scale_factor=0.125, units="g")}),
        ("mat", "d:2", {"d": BOTH, "fs": 100, "units": cells("kN", "g")}),
        ("mat", "a", {"d": BOTH, "dt_ms": 10, "Units": np.array(["kN", "g "]), "names": cells("f", "a")}),
        ("mat", "a", {"a": X, "b": X, "fs": 100, "units": {"a": "g", "b": "mg"}}),
        ("mat", "a", {"a": X, "b": X, "fs": 100, "names": cells("b", "a"), "units": cells("mg", "g")}),
        ("mat", "a", {"a": X, "b": X, "a_info": {"unit": "g", "fs": 100}, "b_info": {"unit": "mg", "fs": 5}}),
        (
            "mat",
            "a",
            {"File_Header": {"SampleFrequency": "100,00"}, "Channel_1_Data": X, "Channel_12_Data": X}
            | {
                "Channel_1_Header": {"Unit": "mg", "SignalName": "b"},
                "Channel_12_Header": {"Unit": "g", "SignalName": "a"},
            },
        ),
        ("npz", "d:2", {"d": BOTH, "fs": 100, "units": ["kN", "g"]}),
    ],
)
def test_a_unit_and_a_rate_count_wherever_they_lie(stored, suffix, column, content):
    with warnings.catch_warnings(action="error"):
        check(stored(suffix, content, sensors("a", column=column)))


@pytest.mark.parametrize(
    ("suffix", "column", "content"),
    [
        ("h5", "a", {"@fs": 100, "a": X, "b": X, "setup": {"@unit": "g"}}),
        ("h5", "a", {"a": With(X, fs=100, description="Roof acceleration [g]")}),
        ("h5", "d:2", {"d": With(BOTH, fs=100, units=["s", "kN", "g"])}),
        ("h5", "d:2", {"@fs": 100, "d": BOTH, "e": BOTH, "units": cells("mV", "mV")}),
        ("mat", "a", {"a": X, "b": X, "fs": 100, "units": cells("g", "mg")}),
        ("mat", "a", {"a": X, "b": X, "fs": 100, "roof_unit": "g"}),
    ],
)
def test_a_unit_that_fits_no_channel_is_asked_about(stored, suffix, column, content):
    with pytest.raises(piggo.InputError, match=r"gives the unit '(g|mV)'. State the channel's `unit`"):
        stored(suffix, content, sensors("a", column=column))
    check(stored(suffix, content, sensors("a", column=column, unit="g")))


@pytest.mark.parametrize(
    "content",
    [
        {"@fs": 100, "a": X, "b": With(X, unit="g")},
        {"@fs": 100, "a": X, "b": X, "b_unit": "g", "temperature_unit": "°C", "mass_unit": "kg", "length_unit": "mm"},
        {"@fs": 100, "a": With(X, sensitivity=10.2, gain=4, full_scale=16)},
        {"@fs": 100, "run": {"a": X, "b": X}, "other": {"@units": "g", "c": X, "d": X}},
    ],
)
def test_what_is_said_of_other_things_leaves_a_channel_in_si(stored, content):
    check(stored("h5", content, sensors("a")), X)


@pytest.mark.parametrize("name", ["conversion", "scale", "gain", "LSB", "counts_per_g", "CalibrationFactor"])
@pytest.mark.parametrize("own", [True, False])
def test_counts_with_a_factor_are_not_taken_for_their_unit(stored, name, own):
    counts = With((8 * X).astype("i2"), unit="g", **{name: 0.125} if own else {})
    content = {"@rate": 100, "a": counts} | ({} if own else {f"@{name}": 0.125})
    with pytest.raises(piggo.InputError, match=f"`{name}` of 0.125.*`scale`"):
        stored("h5", content, sensors("a"))
    check(stored("h5", content, sensors("a", scale=0.125)))


@pytest.mark.parametrize(
    ("key", "starts"),
    [
        ("starttime", [1741075200 * 10**9, 1741075200 * 10**9 + 3 * 10**7]),
        ("start_time", [1741075200.0, 1741075200.03]),
        ("StartTime", ["2025-03-04T08:00:00Z", "2025-03-04T09:00:00.03+01:00"]),
        ("t0", [0.0, 0.03]),
        ("start_ms", [5, 35]),
    ],
)
def test_datasets_are_joined_on_their_starts(stored, key, starts):
    content = {name: With(x, fs=100, **{key: start}) for name, x, start in zip("ab", (X, X[3:]), starts)}
    with pytest.warns(piggo.PiggoWarning, match="up to 0.03 s apart"):
        record = stored("h5", content, sensors("a", "b"))
    np.testing.assert_array_equal(list(record.values.values()), [X[3:]] * 2)
    assert record.start == (MOMENT if "ime" in key else None)


@pytest.mark.parametrize("names", [("Data1_roof", "Data1_time_roof"), ("roof", "t_roof"), ("roof_data", "roof_time")])
def test_a_channels_own_time_vector_beats_the_files_rate(stored, names):
    content = {"Sample_rate": 200, "time_load": np.arange(24) / 200, "load": np.ones(24)} | dict(zip(names, (X, TIME)))
    with pytest.warns(piggo.PiggoWarning, match="states a rate of 200 Hz"):
        check(stored("mat", content, sensors("a", column=names[0])), X)


@pytest.mark.parametrize(
    ("unit", "ticks"),
    [("milliseconds since 2025-03-04 08:00:00", 10 * np.arange(12)), ("seconds since 2025-3-4 7:0:0 UTC", 3600 + TIME)],
)
def test_netcdfs_times_since_a_date_and_its_unwritten_records(stored, tmp_path, unit, ticks):
    unwritten = np.r_[X[:-2], [9.969209968386869e36] * 2].astype("f4")
    with scipy.io.netcdf_file(tmp_path / "r.nc", "w") as file:
        file.createDimension("time", len(X))
        for name, values, units in (("time", ticks * 1.0, unit), ("a", unwritten, "g")):
            variable = file.createVariable(name, values.dtype, ("time",))
            variable[:], variable.units = values, units
    newer = stored("h5", {"time": With(ticks, units=unit), "a": With(unwritten, units="g")}, sensors("a"))
    for record in (newer, piggo.load_record(tmp_path / "r.nc", sensors("a"))):
        check(record, np.r_[G * X[:-2], np.nan, np.nan])
        assert record.start == MOMENT


@pytest.mark.parametrize("layout", [{}, {"format": "table"}, {"format": "table", "data_columns": True, "complevel": 4}])
@pytest.mark.parametrize("index", ["seconds", "dates", "durations", "column"])
def test_frames_that_pandas_wrote_to_hdf5(tmp_path, layout, index):
    pandas = pytest.importorskip("pandas", reason="pandas is not installed")
    pytest.importorskip("tables", reason="PyTables is not installed")
    steps = pandas.to_timedelta(10 * np.arange(12), "ms")
    indices = {"seconds": pandas.Index(TIME, name="time"), "dates": MOMENT + steps, "durations": steps, "column": None}
    frame = pandas.DataFrame({"count": np.ones(12, int), "a [g]": X, "note": "ok", "b": -X}, indices[index])
    with warnings.catch_warnings(action="ignore"):
        frame.assign(**{"when": MOMENT + steps} if index == "column" else {}).to_hdf(
            tmp_path / "r.h5", key="run", **layout
        )
    for column in (None, "2"):
        check(piggo.load_record(tmp_path / "r.h5", sensors("a", column=column)))


def test_what_pandas_pickles_beside_a_frame_is_seen_but_not_run(tmp_path):
    pandas = pytest.importorskip("pandas", reason="pandas is not installed")
    pytest.importorskip("tables", reason="PyTables is not installed")
    with pandas.HDFStore(tmp_path / "r.h5") as store:
        store["run"] = pandas.Series(X, pandas.Index(TIME, name="time"), name="a")
        store.get_storer("run").attrs.metadata = {"units": {"a": "g"}, "other": Trap(tmp_path / "opened")}
    with pytest.raises(piggo.InputError, match="gives the unit 'g'"):
        piggo.load_record(tmp_path / "r.h5", sensors("a"))
    check(piggo.load_record(tmp_path / "r.h5", sensors("a", unit="g")))
    assert not (tmp_path / "opened").exists()


@pytest.mark.parametrize(
    "metadata",
    [{"unit": "g"}, {"a_unit": "g"}, {"units": '{"a": "g", "b": "mg"}'}, {"PANDAS_ATTRS": '{"units": {"a": "g"}}'}],
)
def test_parquets_metadata_and_times_of_day(tmp_path, metadata):
    times = pa.array((86_399_950_000 + 10_000 * np.arange(12)) % 86_400_000_000, pa.time64("us"))
    pq.write_table(pa.table({"timestamps": times, "a": X, "b": X}, metadata=metadata), tmp_path / "r.parquet")
    check(piggo.load_record(tmp_path / "r.parquet", sensors("a")))


def test_units_in_a_groups_properties_and_on_another_sheet(tmp_path):
    with nptdms.TdmsWriter(tmp_path / "r.tdms") as writer:
        writer.write_segment([nptdms.GroupObject("run", {"Unit": "g", "fs": 100}), nptdms.ChannelObject("run", "a", X)])
    check(piggo.load_record(tmp_path / "r.tdms", sensors("a")))
    book = openpyxl.Workbook()
    book.active.append(["Units", "g"])
    sheet = book.create_sheet("Data")
    for row in [("time", "a"), *zip(TIME, X)]:
        sheet.append(row)
    book.save(tmp_path / "r.xlsx")
    with pytest.raises(piggo.InputError, match="sheet 'Sheet' gives the unit 'g'"):
        piggo.load_record(tmp_path / "r.xlsx", sensors("a"))


@pytest.mark.parametrize("title", ["Y_Unit: g", "EU = g", "Einheit: g", "Channel 1: g", "Acceleration (g)"])
def test_a_unit_in_a_title_is_used_or_asked_about(load, title):
    try:
        check(load(timed(f"{title}\ntime,a"), sensors("a")))
    except piggo.InputError as error:
        assert "its title gives the unit 'g'" in str(error)


@pytest.mark.parametrize(
    ("unit", "size"),
    [("kN-m", 1e3), ("kN·m", 1e3), ("N.mm", 1e-3), ("kip-ft", 1355.8179), ("in-lbf", 0.11298483), ("MN*m", 1e6)],
)
def test_a_moment_is_any_force_times_any_length(load, unit, size):
    check(load(timed(f"time\ta\n(s)\t({unit})", "\t"), sensors("a", kind="force", is_angular=True)), size * X)


@pytest.mark.parametrize("name", ["Counter", "PacketCounter", "Sample #", "seq_no", "Frame", "pkt_cnt", "SampleIndex"])
def test_a_counter_lines_files_up_however_it_is_spelled(load, name):
    packets = {"a.txt": np.delete(np.arange(100, 130), 20), "b.txt": np.arange(104, 130)}
    files = {file: lines(f"// Sample rate: 40Hz\n{name},Acc", n, n / 10) for file, n in packets.items()}
    with pytest.warns(piggo.PiggoWarning, match="packet counters"):
        record = load(files, sensors("a", "b", column="Acc"))
    np.testing.assert_array_equal(record.values["a"], np.where(record.values["b"] == 12, np.nan, record.values["b"]))
    np.testing.assert_allclose(piped(files["a.txt"], sensors("Acc")), (packets["a.txt"] - 100) / 40)


def test_a_column_that_only_sounds_like_a_counter_changes_no_time(load):
    text = lines("Sample rate: 100 Hz\ncount,a", 37 * np.arange(12), X)
    check(load(text, sensors("a")), X)
    with pytest.warns(piggo.PiggoWarning, match="does not count the rows"):
        np.testing.assert_allclose(piped(text, sensors("a")), TIME)


def test_counters_that_contradict_the_times_are_named(load):
    files = {
        f"{name}.txt": lines("Counter,time,Acc", first + np.arange(12), TIME, X) for name, first in zip("ab", (5, 9))
    }
    with pytest.warns(piggo.PiggoWarning, match="their packet counters do not"):
        load(files, sensors("a", "b", column="Acc"))


@pytest.mark.parametrize("with_times", [False, True])
def test_a_slower_channel_in_lvm_blocks(load, with_times):
    head = "Channels\t2\t\nSamples\t8\t4\nY_Unit_Label\tg\tg\nX0\t0\t0\n"
    head += "Delta_X\t0.005000\t0.010000\nX_Value\tb\ta\tComment"
    slow = [cell for block in X.reshape(3, 4) for cell in (*block, "", "", "", "")]
    times = np.arange(24) / 200 if with_times else [""] * 24
    check(load(LVM_TOP + lines(head, times, np.ones(24), slow, separator="\t"), sensors("a")))


def test_every_text_format_keeps_the_limit_on_text(load, monkeypatch):
    monkeypatch.setattr(record_file, "MAX_TEXT_BYTES", 10)
    for text in (LVM_TOP + "X_Value\ta\n0\t1\n", "PEER\nNPTS= 1, DT= .01\n1\n", "SAMPLING_INTERVAL_S: 1\nNDATA: 1\n"):
        with pytest.raises(piggo.InputError, match="over the limit"):
            load(text, sensors("a"))


@pytest.mark.parametrize("title", ["TIMESERIES XX_A__HNE_, 6012 samples, 100 sps, SLIST", "NPTS= 6012, DT= .01"])
def test_a_wrapped_channel_may_start_quietly(load, title):
    values = np.r_[np.zeros(6000), X]
    record = load(lines(title, *values.reshape(-1, 6).T, separator="\t"), sensors("a", column="1"))
    check(record, values, np.arange(6012) / 100)


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_file_that_was_written_to_a_pipe(tmp_path, length):
    scipy.io.wavfile.write(tmp_path / "r.wav", 100, (X * 4096).astype(np.int16))
    data = bytearray((tmp_path / "r.wav").read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", length)
    (tmp_path / "r.wav").write_bytes(data + b"\1")
    check(piggo.load_record(tmp_path / "r.wav", sensors("a", scale=8)), X)


def cosmos_channel(number, values, what="acceleration", unit="cm/sec2(04)"):
    reals = np.full(100, -999.0)
    reals[33], reals[61] = 0.005, 10.0  # as it was recorded, and as it is now
    text = [
        f"Corrected {what}  (Format v01.20 with 13 text lines)",
        "Rcrd start time:03/04/2025, 08:00: 0.000 UTC (Q=5)",
    ]
    text += [f"Sta Chan {number:3}: 90 Deg", " 100 Real-header values follow on  20 lines, Format = (5F15.6)"]
    text += ["".join(f"{x:15.6f}" for x in row) for row in reals.reshape(-1, 5)]
    text += [
        "   1 Comment line(s) follow",
        "| 12 pts",
        f"{len(values):8} {what} pts, approx 1 secs, units={unit},Format=(8F10.5)",
    ]
    text += ["".join(f"{100 * x:10.5f}" for x in values[at : at + 8]) for at in range(0, len(values), 8)]
    return "\n".join([*text, f"End-of-data for Chan {number} {what}", ""])


def test_cosmos_records(load):
    text = cosmos_channel(4, -X) + cosmos_channel(9, X) + cosmos_channel(9, 2 * X, "velocity", "cm/sec (05)")
    for column in ("chan 9", "2"):
        check(record := load(text, sensors("a", column=column)), X)
    assert record.start == MOMENT
    check(load(text, sensors("a", column="chan 9", kind="velocity")), 2 * X)
    with pytest.raises(piggo.InputError, match="in 'counts'"):
        load(cosmos_channel(1, X, unit="counts (50)"), sensors("a"))


def test_european_strong_motion_records(load):
    head = "EVENT_NAME: A\nDATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS: 20250304_080000.000\nSAMPLING_INTERVAL_S: 0.010000\n"
    text = lines(head + "NDATA: 12\nSTREAM: HNE\nUNITS: cm/s^2\nDATA_TYPE: ACCELERATION\nUSER5: ", 100 * X)
    check(record := load(text, sensors("a")), X)
    assert record.start == MOMENT
    for old, new, named in (
        ("ACCELERATION", "ACCELERATION RESPONSE SPECTRUM", "spectrum"),
        (": 12", ": 13", "13 samples"),
    ):
        with pytest.raises(piggo.InputError, match=named):
            load(text.replace(old, new), sensors("a"))


def test_a_csmip_channel_with_two_numbers(load):
    def channel(own, station, values):
        return v2_channel(own, values, old=False).replace("90 Deg", f"90 Deg (Sta Chn: {station:2})")

    text = channel(3, 6, X) + channel(6, 9, -X)
    with pytest.raises(piggo.InputError, match="`column: sta chan 6` for the station's, or `column: recorder chan 6`"):
        load(text, sensors("a", column="chan 6"))
    for column, sign in (("sta chan 6", 1), ("recorder chan 6", -1), ("chan 9", -1)):
        check(load(text, sensors("a", column=column)), sign * X, 2 * TIME)
    with pytest.warns(piggo.PiggoWarning, match="In the station that is 'chan 6'"):
        check(load(text, sensors("a", column="chan 3")), X, 2 * TIME)


@pytest.fixture
def obspy():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("obspy", reason="the seismic extra is not installed")


@pytest.mark.parametrize("form", ["SAC", "SACXY"])
@pytest.mark.parametrize("rate", [1, 25, 2048, 6400, 1 / 0.003])
def test_sac_keeps_its_step_and_a_spectrum_is_refused(obspy, tmp_path, form, rate):
    trace = obspy.Trace(X.astype("f4"), {"sampling_rate": rate})
    trace.write(str(tmp_path / "r.dat"), form)
    record = piggo.load_record(tmp_path / "r.dat", sensors("a"))
    check(record, X, np.arange(12) / rate)
    assert record.step == pytest.approx(1 / rate, rel=1e-9)
    spectrum = obspy.io.sac.SACTrace.from_obspy_trace(trace)
    spectrum.iftype = "iamph"
    spectrum.write(str(tmp_path / "r.dat"), ascii=form == "SACXY")
    with pytest.raises(piggo.InputError, match="spectrum"):
        piggo.load_record(tmp_path / "r.dat", sensors("a"))


def test_miniseed_with_a_log_and_inside_a_full_volume(obspy, tmp_path):
    log = obspy.Trace(np.frombuffer(b"GPS lock", "S1"), {"channel": "LOG", "sampling_rate": 0})
    with (tmp_path / "r.mseed").open("wb") as file:
        for trace in (log, log, obspy.Trace(X, {"channel": "LHE", "sampling_rate": 1})):
            trace.write(file, "MSEED", reclen=512)
    volume = b"000001V 0100018 2.409".ljust(512) + b"000002A ".ljust(512) + b"000003S ".ljust(512)
    (tmp_path / "r.seed").write_bytes(volume + (tmp_path / "r.mseed").read_bytes())
    for name in ("r.mseed", "r.seed"):
        check(piggo.load_record(tmp_path / name, sensors("a")), X, 100 * TIME)
    (tmp_path / "r.seed").write_bytes(volume)
    with pytest.raises(piggo.InputError, match="dataless SEED"):
        piggo.load_record(tmp_path / "r.seed", sensors("a"))


@pytest.mark.parametrize("variant", [1, 2, 3, 4])
def test_openfasts_binary_output(tmp_path, monkeypatch, variant):
    pytest.importorskip("openfast_io.FAST_output_reader", reason="the openfast extra is not installed")
    width = 12 if variant == 4 else 10
    data = struct.pack("<h", variant) + struct.pack("<h", width) * (variant == 4) + struct.pack("<ii", 2, 12)
    data += struct.pack("<dd", *((100, -5) if variant == 1 else (0, 0.01))) + struct.pack("<4f", 8, 8, 3, 3) * (
        variant != 3
    )
    data += struct.pack("<i", 4) + b"Test"
    data += "".join(text.ljust(width) for text in ("Time", "b", "a", "(s)", "(kN-m)", "(cm/s^2)")).encode()
    data += (np.arange(12, dtype="<i4") - 5).tobytes() * (variant == 1)
    (tmp_path / "r.dat").write_bytes(data + (BOTH if variant == 3 else (8 * BOTH + 3).astype("<i2")).tobytes())
    check(piggo.load_record(tmp_path / "r.dat", sensors("a")), X / 100)
    monkeypatch.setitem(sys.modules, "openfast_io.FAST_output_reader", None)
    with pytest.raises(piggo.InputError, match=r"OpenFAST.*\[openfast\]"):
        piggo.load_record(tmp_path / "r.dat", sensors("a"))


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_asam_mdf_with_a_conversion_two_rates_and_an_invalid_sample(tmp_path, version):
    asammdf = pytest.importorskip("asammdf", reason="the mdf extra is not installed")
    invalid = {"invalidation_bits": np.arange(12) == 5} if version > "4" else {}
    with asammdf.MDF(version=version) as file:
        file.header.start_time = MOMENT
        file.append([asammdf.Signal(np.ones(60), np.arange(60) / 500, name="b", unit="N")])
        file.append([asammdf.Signal((8 * X).astype("i2"), TIME, "g", "a", {"a": 0.125, "b": 0.0}, **invalid)])
        path = file.save(tmp_path / "r.mf4").rename(tmp_path / "r.dat")
    check(
        record := piggo.load_record(path, sensors("a")),
        np.where(invalid.get("invalidation_bits", False), np.nan, G * X),
    )
    assert record.start == MOMENT


def write_catman(path, channels, precision):
    def text(words, length="h"):
        return struct.pack(f"<{length}", len(words)) + words.encode("cp1252")

    head, data = text("A comment") + text("") * 32 + struct.pack("<hi", len(channels), 0), b""
    head += struct.pack(f"<{len(channels) + 1}i", *[0] * (len(channels) + 1))
    for number, (name, unit, step, values) in enumerate(channels):
        extended = struct.pack("<dd", 45720 + 1 / 3, 1e3 * step).ljust(140, b"\0") + bytes([precision]).ljust(8, b"\0")
        head += struct.pack("<hi", number, len(values)) + text(name) + text(unit) + text("")
        head += struct.pack("<hhdi", 0, 8, 45720.4, 148) + extended + b"\0\0\1" + bytes(10) + text("") + text("x", "i")
        packed = np.rint((values - values.min()) / np.ptp(values) * 32767).astype("<u2").tobytes()
        data += [
            values.tobytes(),
            values.astype("f4").tobytes(),
            struct.pack("<dd", min(values), max(values)) + packed,
        ][precision]
    path.write_bytes(struct.pack("<hi", 5012, 6 + len(head)) + head + data)


CATMAN = [
    ("Time  1 - default sample rate", "s", 0.02, 2 * TIME[:6]),
    ("b", "µm/m", 0.02, X[:6]),
    ("Time  2 - fast sample rate", "s", 0.01, TIME),
    ("a", "cm/s²", 0.01, 100 * X),
]


@pytest.mark.parametrize("precision", [0, 1, 2])
def test_catman_files(tmp_path, precision):
    write_catman(tmp_path / "r.bin", CATMAN, precision)
    record = piggo.load_record(tmp_path / "r.bin", sensors("a"))
    np.testing.assert_allclose(record.values["a"], X, atol=2e-4 if precision == 2 else 0)
    np.testing.assert_allclose(record.time, TIME)
    assert abs((record.start - MOMENT).total_seconds()) < 1e-3


def test_catmans_overflow_is_never_a_reading(tmp_path):
    signal = np.where(np.arange(len(X)) == 4, -1e6, 100 * X)
    write_catman(tmp_path / "r.bin", [*CATMAN[:3], ("a", "cm/s²", 0.01, signal)], 0)
    with pytest.raises(piggo.InputError, match="1 samples, from sample 5 on, are exactly -1000000"):
        piggo.load_record(tmp_path / "r.bin", sensors("a"))
    record = piggo.load_record(tmp_path / "r.bin", sensors("a", form={"missing": -1e6}))
    np.testing.assert_allclose(record.values["a"], np.where(signal == -1e6, np.nan, X))


def test_a_compound_dataset_with_a_list_of_units(tmp_path):
    rows = np.array(list(zip(1e3 * TIME, X)), [("time", float), ("a", float)])
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file.create_dataset("run", data=rows).attrs["Units"] = ["ms", "g"]
    check(piggo.load_record(tmp_path / "r.h5", sensors("a")))


def test_a_compression_that_needs_a_plug_in_is_named(tmp_path):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"time": np.arange(2000) / 100, "a": np.arange(2000.0) % 7})
    frame.to_hdf(tmp_path / "r.h5", key="run", complib="blosc", complevel=5)
    with pytest.raises(piggo.InputError, match="compressed with blosc"):
        piggo.load_record(tmp_path / "r.h5", sensors("a"))


def test_a_foot_in_a_heading_is_a_place_or_is_asked_about(load):
    found = load(timed("time,acc_foot"), sensors("acc_foot"))
    np.testing.assert_array_equal(found.values["acc_foot"], X)
    with pytest.raises(piggo.InputError, match="'foot' may be its place or its unit"):
        load(timed("time,disp_foot"), sensors("disp_foot", kind="displacement"))
    found = load(timed("time,disp_foot"), sensors("disp_foot", kind="displacement", unit="m"))
    np.testing.assert_array_equal(found.values["disp_foot"], X)


@pytest.mark.skipif(not importlib.util.find_spec("apread"), reason="APReader is not installed")
@pytest.mark.parametrize("precision", [0, 1, 2])
def test_apreader_finds_the_same_values_in_those_files(tmp_path, precision):
    import apread

    write_catman(tmp_path / "r.bin", CATMAN, precision)
    theirs = apread.APReader(str(tmp_path / "r.bin")).Channels[-1]
    check(piggo.load_record(tmp_path / "r.bin", sensors("a")), theirs.data / 100)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("Corrected accelerogram 20250304_080000_ABCS_20 GNS Science\nSite ABCS\n", "GeoNet.*miniSEED"),
        ("2 CORRECTED ACCELEROGRAM\n*\n", "SMC.*COSMOS"),
    ],
)
def test_a_known_format_is_named_with_the_way_to_convert_it(load, text, named):
    with pytest.raises(piggo.InputError, match=named):
        load(text + lines("", X, X), sensors("a"))


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ZeroDivisionError("float modulo"), "may not know this variant"),
        (NotImplementedError("lumped"), "may not know this variant"),
        (MemoryError(), "not enough memory"),
        (PermissionError(13, "Permission denied"), "permissions"),
        (OSError("truncated file: eof = 100"), "damaged"),
        (EOFError(), "damaged"),
    ],
)
def test_only_a_file_that_ends_early_or_fails_its_check_is_called_damaged(tmp_path, error, words):
    with pytest.raises(piggo.InputError, match=words) as refusal, reading(tmp_path / "r", "a format"):
        raise error
    assert ("damaged" in str(refusal.value).replace(str(tmp_path), "")) == (words == "damaged")


def test_the_shared_records(shared):
    command = [sys.executable, shared / "tools/check_awkward.py", shared / "exports/records"]
    done = subprocess.run(command, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()
