import io
import pickle
from dataclasses import replace
from datetime import datetime, timedelta

import h5py
import nptdms
import numpy as np
import openpyxl
import pytest
import pyuff
import scipy.io
from helpers import chain

import piggo
from piggo.core.structure import Channel, RecordFormat
from piggo.io.records import record_file
from piggo.io.records.pipe import read_pipe

TIME, FORCE, ACC = np.arange(4) * 0.25, np.array([1.5, -2.25, 1234.5, 0.0]), np.array([0.5, 0.125, -3.0, 2.0])
ROWS = [[f"{x:g}" for x in row] for row in zip(TIME, FORCE, ACC)]
G = 9.80665


def structure(form=None, force=None, acc=None):
    channels = (Channel("force", "force", 1, 0, **(force or {})), Channel("acc", "acceleration", 1, 0, **(acc or {})))
    return replace(chain(1, channels=channels), record_format=RecordFormat(**(form or {})))


def text(header="time,force,acc", rows=ROWS, separator=",", end="\n"):
    return end.join([*filter(None, [header]), *(separator.join(row) for row in rows)]) + end


def timed(times):
    return [[time, *row[1:]] for time, row in zip(times, ROWS)]


def check(record):
    np.testing.assert_allclose(
        [record.time, record.values["force"], record.values["acc"]], [TIME, FORCE, ACC], atol=1e-6
    )


POSITIONS = {"force": {"column": "2"}, "acc": {"column": "3"}}
COMMAS = [[cell.replace(".", ",") for cell in row] for row in ROWS]
SAME = {
    "clean": (text().encode(), {}),
    "bom": (text().encode("utf-8-sig"), {}),
    "utf-16 tabs": (text("time\tforce\tacc", separator="\t", end="\r\n").encode("utf-16"), {}),
    "code page": (text("Prüfung 3\nZeit [s],force [N],acc [m/s²]").encode("cp1252"), {}),
    "old mac": (text(end="\r").encode(), {}),
    "decimal comma": (text("time;force;acc", COMMAS, ";").encode(), {}),
    "quoted decimal comma": (text(rows=[[f'"{cell}"' for cell in row] for row in COMMAS]).encode(), {}),
    "spaces and decimal comma": (text("time force acc", COMMAS, "  ").encode(), {}),
    "thousands": (text().replace("1234.5", '"1,234.5"').encode(), {}),
    "case and padding": (text(" TIME , Force , ACC ", separator=" , ").encode(), {}),
    "titles, units, blanks": (text("Run 7\nrate,4,\n\ntime,force,acc\ns,N,m/s^2\n,,", end="\n\n").encode(), {}),
    "comma and space": (text("time, force, acc", separator=", ").encode(), {}),
    "placeholder units": (text("time,force,acc\n-,N,-").encode(), {}),
    "numpy comment": (text("# time force acc", separator=" ").encode(), {}),
    "other columns": (text("note,acc,time,force", [["ok", a, t, f] for t, f, a in ROWS]).encode(), {}),
    "no header": (text("").encode(), POSITIONS),
    "milliseconds": (text("time_ms,force,acc", timed(["0", "250", "500", "750"])).encode(), {}),
    "stated time unit": (text(rows=timed(["0", "250", "500", "750"])).encode(), {"form": {"time_unit": "ms"}}),
    "sample rate": (text("force,acc", [row[1:] for row in ROWS]).encode(), {"form": {"sample_rate": 4.0}}),
    "rate in a title": (text("Sample rate: 4 Hz\nforce,acc", [row[1:] for row in ROWS]).encode(), {}),
    "iso": (text(rows=timed([f"2024-03-01T10:00:00.{ms:03}Z" for ms in range(0, 1000, 250)])).encode(), {}),
    "midnight": (text(rows=timed(["23:59:59.50", "23:59:59.75", "00:00:00.00", "00:00:00.25"])).encode(), {}),
    "date and time": (text("date,time,force,acc", timed([f"25.03.2024,10:00:0{t:.2f}" for t in TIME])).encode(), {}),
    "units converted": (
        text("time,force (kN),acc", [[f"{t}", f"{f / 1e3}", f"{a / G}"] for t, f, a in zip(TIME, FORCE, ACC)]).encode(),
        {"acc": {"unit": "g"}},
    ),
    "volts": (
        text("time,force,acc [V]", [[t, f, f"{float(a) / -2}"] for t, f, a in ROWS]).encode(),
        {"acc": {"scale": -2.0}},
    ),
}
REFUSED = {
    "no column 'acc'. Did you mean 'acc1'": text("time,force,acc1"),
    "columns 3 and 4 are all called 'acc'": text("time,force,acc,acc", [[*row, "1"] for row in ROWS]),
    "line 3, column 'force': 'x2' is not a finite number": text().replace("-2.25", "x2"),
    "line 3, column 'force': 'inf'": text().replace("-2.25", "inf"),
    "line 2, column 'time': '#DIV/0!'": text(rows=timed(["#DIV/0!", "1", "1.5", "2"])),
    "line 2, column 'force': 'ERR'": text(rows=[["0", "ERR", "ERR"], *ROWS[1:]]),
    "line 3: 2 cells where 3": text().replace("-2.25,", ""),
    "cells where 3 were expected": text(rows=COMMAS),
    "line 4, column 'time': time is missing or does not increase": text(rows=timed(["0", "0.1", "0.1", "0.2"])),
    "no header": text(""),
    "no time column": text("force,acc", [row[1:] for row in ROWS]),
    "its unit is not given": text(rows=timed(["0", "250", "500", "750"])),
    "decimals or thousands": text("time [s];force;acc", [[f"{i}", "1,234", "2"] for i in range(3)], ";"),
    "day or the month": text(
        rows=timed(["01/02/2024 23:59:59.5", "01/02/2024 23:59:59.8", "02/02/2024 00:00:00", "02/02/2024 00:00:01"])
    ),
    "'mm', which is not a known unit of acceleration": text("time,force,acc [mm]"),
    "sensitivity": text("time,force,acc\ns,N,mV"),
    "no rows of numbers": "time,force,acc\n",
    "empty": "",
    "not a text file": "PK\x03\x04\0\0\0a" + "b" * 50,
}


@pytest.mark.parametrize("name", SAME)
def test_text_as_people_save_it_from_a_file_and_a_pipe(tmp_path, name):
    data, changes = SAME[name]
    (tmp_path / "r.csv").write_bytes(data)
    check(piggo.load_record(tmp_path / "r.csv", structure(**changes)))
    times, rows = zip(*read_pipe(io.BufferedReader(io.BytesIO(data)), structure(**changes)))
    check(piggo.Record(np.array(times), {key: np.array([row[key] for row in rows]) for key in rows[0]}))


@pytest.mark.parametrize("message", REFUSED)
def test_doubtful_text_is_refused_with_its_cause(tmp_path, message):
    (tmp_path / "r.csv").write_text(REFUSED[message])
    with pytest.raises(piggo.InputError, match=r"r\.csv.*" + message):
        piggo.load_record(tmp_path / "r.csv", structure())


def test_a_resumed_pipe_continues_its_count_of_samples():
    data, changes = SAME["sample rate"]
    rows = read_pipe(io.BufferedReader(io.BytesIO(data)), structure(**changes), after=10.0)
    assert [time for time, _ in rows] == [10.25, 10.5, 10.75, 11.0]


def test_contradictions_are_errors(tmp_path):
    (tmp_path / "r.csv").write_text(text("time,force,acc [m/s2]"))
    with pytest.raises(piggo.InputError, match="the file says 'm/s2', but the structure file says `unit: g`"):
        piggo.load_record(tmp_path / "r.csv", structure(acc={"unit": "g"}))
    with pytest.raises(piggo.InputError, match="times give 4 Hz"):
        piggo.load_record(tmp_path / "r.csv", structure(form={"sample_rate": 100.0}))


def test_missing_values_and_a_last_line_cut_short(tmp_path):
    (tmp_path / "r.csv").write_text(text().replace("-2.25", "").replace("0.125", "#N/A") + "1.0,12")
    record = piggo.load_record(tmp_path / "r.csv", structure())
    assert np.isnan(record.readings(structure().channels)).sum(1).tolist() == [0, 2, 0, 0]
    assert "line 6 is not a whole row" in record.notes[0]


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(record_file, "MAX_TEXT_BYTES", 10)
    (tmp_path / "r.csv").write_text(text())
    with pytest.raises(piggo.InputError, match=r"over the limit.*stream it"):
        piggo.load_record(tmp_path / "r.csv", structure())


def write_xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 3, 4])
    sheet = book.create_sheet("Data")
    for row in [["Test 4"], [], ["Time", "Force", "Acc"], [None, "kN", "m/s²"]]:
        sheet.append(row)
    for time, force, acc in zip(TIME, FORCE, ACC):
        sheet.append([datetime(2024, 1, 2, 3) + timedelta(seconds=time), force / 1e3, acc])
    book.save(path)


def write_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["run/force"], file["run/acc"], file["fs"] = FORCE[None], ACC[None], [[4.0]]


def write_uff(path):
    common = {"type": 58, "func_type": 1, "rsp_node": 1, "rsp_dir": 1, "ref_node": 0, "ref_dir": 0, "x": TIME}
    common |= {
        "abscissa_spec_data_type": 17,
        "abscissa_spacing": 1,
        "ordinate_spec_data_type": 0,
        "orddenom_spec_data_type": 0,
    }
    sets = [
        common | {"id1": "force", "data": FORCE},
        common | {"id1": "acc", "data": ACC / G, "ordinate_axis_units_lab": "g"},
    ]
    pyuff.UFF(str(path)).write_sets(sets, "add")


def write_tdms(path):
    scaled = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear", "NI_Scale[0]_Linear_Slope": 0.125}
    scaled |= {"NI_Scale[0]_Linear_Y_Intercept": 0.0, "wf_increment": 0.25, "unit_string": "m/s^2"}
    with nptdms.TdmsWriter(path) as writer:
        raw = nptdms.ChannelObject("run", "acc", (8 * ACC).astype(np.int16), scaled)
        writer.write_segment([nptdms.ChannelObject("run", "force", FORCE, {"wf_increment": 0.25}), raw])


def write_lvm(path):
    top = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\tNo\n***End_of_Header***\t\n"
    head = "\t\nChannels\t2\t\t\nY_Unit_Label\tNewtons\tm/s^2\t\nX0\t0\t0\t\nDelta_X\t0.25\t0.25\t\n"
    head += "***End_of_Header***\t\t\t\n"
    parts = [text("X_Value\tforce\tacc\tComment", timed([""] * 4)[part], "\t") for part in np.s_[:2, 2:]]
    path.write_text(top + head + parts[0] + head + parts[1])
    path.with_name(path.name + ".pkl").write_bytes(pickle.dumps({"Segments": 0}))  # must be ignored


WRITERS = {
    "r.xlsx": write_xlsx,
    "r.mat": lambda path: scipy.io.savemat(path, {"t": TIME, "run": {"force": FORCE, "acc": ACC, "name": "x"}}),
    "r73.mat": write_mat73,
    "r.npz": lambda path: np.savez(path, time=TIME, force=FORCE, acc=ACC),
    "r.uff": write_uff,
    "r.tdms": write_tdms,
    "r.lvm": write_lvm,
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_formats_whole_and_damaged(tmp_path, name):
    WRITERS[name](tmp_path / name)
    check(piggo.load_record(tmp_path / name, structure()))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:100])
    with pytest.raises(piggo.InputError, match=name):
        piggo.load_record(tmp_path / name, structure())


def test_an_archive_of_pickles_is_not_opened(tmp_path):
    np.savez(tmp_path / "r.npz", time=TIME, force=FORCE, acc=np.array([{}] * 4))
    with pytest.raises(piggo.InputError, match="plain arrays"):
        piggo.load_record(tmp_path / "r.npz", structure())


def test_a_folder_is_joined_on_time_not_on_rows(tmp_path):
    (tmp_path / "force.csv").write_text(text("time,N", [["-0.25", "9"], *(row[:2] for row in ROWS)]))
    (tmp_path / "top.txt").write_text(text("t;x", [row[::2] for row in ROWS], ";"))
    check(piggo.load_record(tmp_path, structure(acc={"file": "top.txt"})))


def test_channels_on_different_clocks_are_interpolated(tmp_path):
    for name, time in (("force", np.arange(50) * 0.01), ("acc", 0.004 + np.arange(49) * 0.0101)):
        np.savetxt(tmp_path / f"{name}.csv", np.column_stack([time, 3 * time]), header=f"time {name}")
    record = piggo.load_record(tmp_path, structure())
    np.testing.assert_allclose(record.values["acc"], 3 * record.time)


def one_channel(kind, **fields):
    return chain(1, channels=(Channel("x", kind, 1, 0, **fields),))


@pytest.mark.parametrize(
    ("name", "kind", "fields", "samples", "step", "first"),
    [
        ("short.lvm", "force", {"column": "Excitation (Trigger)"}, 10, 3.90625e-5, 0.914018),
        ("multi_time_column.lvm", "acceleration", {"column": "Acceleration"}, 3, 1.953125e-5, 0.532608 * G),
        ("with_comments.lvm", "force", {"column": "Pressão ABS. (MPa)", "scale": 2.0}, 9, None, 2 * 1.833787),
        ("long_single_header_multi_ch.lvm", "acceleration", {"column": "m_2"}, 16384, 0.000977, 0.24444),
        ("Sample_UFF58b_bin.uff", "force", {"column": "1", "scale": 2.0}, 79292, 1.52588e-5, None),
        ("time-history-not-all-columns-filled.uff", "acceleration", {"column": "1"}, 13, 5e-5, -3.81956),
        ("NIS090.AT2", "acceleration", {}, 4096, 0.01, 0.233833e-6 * G),
        ("case1.mat", "force", {"column": "Time_chan_1"}, 4096, None, None),
    ],
)
def test_files_from_measurement_software(shared, name, kind, fields, samples, step, first):
    record = piggo.load_record(shared / "formats" / name, one_channel(kind, **fields))
    assert len(record.time) == samples
    assert step is None or record.step == pytest.approx(step)
    assert first is None or record.values["x"][0] == pytest.approx(first)


def test_spectra_are_refused(shared):
    with pytest.raises(piggo.InputError, match="power spectral density, not a time history"):
        piggo.load_record(shared / "formats/sample_dataset58_psd.uff", one_channel("acceleration"))
    with pytest.raises(piggo.InputError, match="not a spectrum"):
        piggo.load_record(shared / "formats/case1.mat", one_channel("force", column="PSD_chan_1"))


def test_the_xsens_export_equals_the_clean_record(shared):
    folder = shared / "cases/shake_table"
    frame = piggo.load_structure(folder / "test.yaml")
    files = {"base": "floor0.csv", "floor3": "floor3.csv"}
    export = replace(frame, channels=tuple(replace(c, file=files[c.name], column="Acc_X") for c in frame.channels))
    found, clean = (
        piggo.load_record(folder / "one_file_per_sensor", export),
        piggo.load_record(folder / "test.csv", frame),
    )
    samples = len(found.time)
    assert samples > 1190
    np.testing.assert_allclose(found.time, clean.time[:samples], atol=1e-3)
    np.testing.assert_allclose(found.readings(frame.channels), clean.readings(frame.channels)[:samples], atol=1e-6)
