"""Reading and writing in blocks: the formats, narrowing, memory, progress and stopping."""

import logging
import signal
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pyarrow.parquet
import pytest
import scipy.io
from helpers import EXAMPLES, V1, assert_close, chain, table

import piggo
from piggo.cli import main
from piggo.core import progress
from piggo.core.structure import Channel
from piggo.filters import mixture, passes
from piggo.inference.estimate import whole_record
from piggo.io import files
from piggo.io.results import histories, matlab, text

GIVEN = ["--model", str(V1 / "frame.model"), "--noise", str(V1 / "noise.json")]
ESTIMATE = ["estimate", "examples/frame.yaml", "examples/frame_test.csv", *GIVEN]


def read_back(path):
    if path.suffix == ".parquet":
        return {name: np.array(values) for name, values in pyarrow.parquet.read_table(path).to_pydict().items()}
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return {dataset.attrs["name"]: dataset[:] for dataset in file.values()}
    if path.suffix == ".mat":
        variables = scipy.io.loadmat(path, squeeze_me=True)
        return {column: variables[name] for name, column, _ in variables["columns"]}
    return table(path)


@pytest.fixture
def small_blocks(monkeypatch):
    for module, name, value in (
        (passes, "CHUNK_NUMBERS", 5000),
        (mixture, "LONGEST_PART", 150),
        (histories, "BATCH_NUMBERS", 5000),
    ):
        monkeypatch.setattr(module, name, value)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "txt", "parquet", "h5", "mat"])
def test_each_format_holds_the_estimate(folder, frame, frame_record, frame_model, small_blocks, suffix, smooth):
    assert main([*ESTIMATE, "-o", f"e.{suffix}", "--forces", f"f.{suffix}", *["--causal"] * (not smooth)]) == 0
    wanted = piggo.estimate(frame, frame_record, frame_model, noise=piggo.load_noise(V1 / "noise.json"), smooth=smooth)
    piggo.save_estimate(wanted, f"saved.{suffix}")
    for found in (read_back(folder / f"e.{suffix}"), read_back(folder / f"saved.{suffix}")):
        assert list(found) == list(wanted.columns())
        np.testing.assert_allclose(
            list(found.values()), list(wanted.columns().values()), rtol=6e-10 * (suffix in "csv txt")
        )
    np.testing.assert_array_equal(wanted.columns()["floor3.v.x.std"], wanted.v.std[:, 2, 0])
    assert_close(read_back(folder / f"f.{suffix}")["floor1-floor2.force"], wanted.member_force.mean[:, 1], 1e-9)
    assert len(list(folder.iterdir())) == 4


@pytest.mark.parametrize("suffix", ["parquet", "h5", "mat"])
def test_awkward_names_survive(tmp_path, frame, frame_record, suffix):
    named = replace(frame, node_names=("ground", "a/b", "a_b", "三階", "1", "x" * 80))
    estimate = piggo.estimate(named, frame_record.window(0, 50), noise=piggo.load_noise(V1 / "noise.json"))
    piggo.save_estimate(estimate, tmp_path / f"e.{suffix}")
    np.testing.assert_equal(read_back(tmp_path / f"e.{suffix}"), estimate.columns())
    names = matlab.variable_names(list(estimate.columns()))
    assert all(name.isascii() and name.isidentifier() and name[0] != "_" and len(name) < 64 for name in names)


def test_csv_numbers_are_those_of_printf():
    rng = np.random.default_rng(0)
    special = [
        0,
        1,
        -1,
        0.1,
        1e-4,
        9.99999999996e-5,
        1e-5,
        9999999999.6,
        1e10,
        1e9,
        120,
        5e-324,
        1.7e308,
        np.nan,
        3,
    ]
    wide = rng.standard_normal(3000) * 10.0 ** rng.integers(-290, 300, 3000)
    values = np.r_[special, wide, rng.standard_normal(9000) * 10.0 ** rng.integers(-7, 12, 9000)].reshape(-1, 5)
    rows = np.column_stack([np.arange(len(values)) / 3, values])
    read = np.loadtxt(text.number_rows(rows).splitlines(), delimiter=",")
    np.testing.assert_array_equal(read[:, 0], rows[:, 0])
    np.testing.assert_allclose(read, rows, rtol=5.1e-10, atol=1e-300)
    assert text.number_rows(np.array([[1 / 3, 2 / 3]])) == "0.3333333333333333,0.6666666667\n"


def test_the_output_can_be_narrowed(folder, capsys):
    assert main([*ESTIMATE, "-o", "all.csv"]) == 0
    assert main([*ESTIMATE, "-o", "few.csv", "--nodes", "floor4,floor1", "--quantities", "a", "--quantities=u"]) == 0
    few, everything = table("few.csv"), table("all.csv")
    assert list(few) == ["time", *(f"floor{n}.{q}.x{end}" for n in (1, 4) for q in "ua" for end in ("", ".std"))]
    np.testing.assert_equal(few, {name: everything[name] for name in few})
    for flag, message in (("--nodes=flor1", "Did you mean 'floor1'"), ("--quantities=load", "no quantity 'load'")):
        assert main([*ESTIMATE, "-o", "none.csv", flag]) == 2
        assert message in capsys.readouterr().err
    assert not (folder / "none.csv").exists()


def test_a_pipe_keeps_its_rows_in_a_binary_file_even_after_a_bad_one(folder, monkeypatch):
    lines = (EXAMPLES / "frame_test.csv").read_text().splitlines()
    (folder / "r.csv").write_text("\n".join([*lines[:31], "0.31,oops,0,0"]))
    with open("r.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert main(["estimate", "examples/frame.yaml", "-", *GIVEN, "-o", "e.parquet", "--nodes", "floor2"]) == 2
    assert np.shape(list(read_back(folder / "e.parquet").values())) == (7, 30)


def long_record(folder, repeats):
    rows = np.tile(np.loadtxt(EXAMPLES / "frame_test.csv", delimiter=",", skiprows=1), (repeats, 1))
    rows[:, 0] = np.arange(len(rows)) / 100
    np.savetxt(folder / "long.csv", rows, "%.8g", ",", header="time,base,acc2,acc5", comments="")
    return len(rows)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("extra", [[], ["--causal"]])
@pytest.mark.slow
def test_a_longer_record_costs_only_its_own_numbers(folder, small_blocks, monkeypatch, extra):
    monkeypatch.setattr(files, "BLOCK_BYTES", 2**12)
    command = ["estimate", "examples/frame.yaml", "long.csv", *GIVEN, "-o", "e.h5", *extra]
    sizes = [(long_record(folder, repeats), peak_bytes(lambda: main(command))) for repeats in (2, 4, 24)]
    samples, grown = np.subtract(sizes[2], sizes[1])
    assert len(read_back(folder / "e.h5")["time"]) == sizes[2][0]
    assert grown / samples < 100  # the record has 32 bytes a sample, and the estimate 248


@pytest.mark.slow
def test_only_a_whole_estimate_meets_the_memory_limit(folder, frame, frame_record, monkeypatch, capsys):
    monkeypatch.setattr(whole_record, "MAX_RESULT_BYTES", 1000)
    assert piggo.fit(frame, frame_record, epochs=1).losses
    assert piggo.validate(frame, frame_record)
    assert main([*ESTIMATE, "-o", "e.csv"]) == 0
    assert main([*ESTIMATE, "-o", "other.csv", "--report", "e.html"]) == 2
    assert "without --report" in capsys.readouterr().err
    assert not (folder / "other.csv").exists()


def test_long_work_reports_progress_where_there_is_no_terminal(frame, frame_record, monkeypatch, caplog):
    monkeypatch.setattr(progress, "LOG_EVERY", 0.0)
    with caplog.at_level(logging.INFO, "piggo"):
        piggo.fit(frame, frame_record, epochs=1)
        assert "Training" not in caplog.text
        piggo.fit(frame, frame_record, epochs=1, progress=True)
    assert "Training: 0 of 1; Filtering: 1,001 of 1,001" in caplog.text


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_stopped_estimate_leaves_the_old_file_and_nothing_else(folder, stop):
    long_record(folder, 30)
    (folder / "e.csv").write_text("old")
    command = [sys.executable, "-m", "piggo", "estimate", "examples/frame.yaml", "long.csv", *GIVEN, "-o", "e.csv"]
    with subprocess.Popen([*command, "--substeps", "200"], stderr=subprocess.PIPE, text=True) as process:
        while not any(path.stat().st_size for path in folder.glob(".*.csv")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + stop
    assert sorted(path.name for path in folder.iterdir()) == ["e.csv", "examples", "long.csv"]
    assert (folder / "e.csv").read_text() == "old"


SENSED = chain(channels=(Channel("f", "force", 3, 0), Channel("a", "acceleration", 3, 0)))
VALUES = np.column_stack([np.arange(3000) / 64, np.random.default_rng(0).integers(-9999, 9999, (3000, 2)) / 8])


def lines(separator=",", mark="."):
    return [separator.join(repr(value).replace(".", mark) for value in row) for row in VALUES.tolist()]


def read_in_small_blocks(tmp_path, monkeypatch, content, encoding="utf-8"):
    monkeypatch.setattr(files, "BLOCK_BYTES", 1001)
    (tmp_path / "r.csv").write_bytes(content.encode(encoding))
    return piggo.load_record(tmp_path / "r.csv", SENSED)


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("\n".join(["time,f,a", *lines()]), "utf-8"),
        ("\r\n".join(["time;f;a", *lines(";", ","), ""]), "utf-16"),
        ("\r".join(["Prüfung", "time f a", *lines(" "), "End of data", "\0\0"]), "cp1252"),
        (
            "\r\r\n".join(["time\tf\ta", *lines("\t")[:2000], "# pause é", "", "time\tf\ta", *lines("\t")[2000:]]),
            "cp1252",
        ),
        ("\n".join(["time,f,a,state", *(line + ",ok" for line in lines())]), "utf-8"),
        ("\n".join(["time,f,a", *('"' + line.replace(";", '","') + '"' for line in lines(";", ","))]), "utf-8-sig"),
        ("\n".join(["time,f,a,", *(line + "," for line in lines()), "46.9,1"]), "utf-8"),
    ],
    ids=["plain", "commas", "footer", "comment", "words", "quoted", "cut"],
)
def test_a_long_file_reads_as_a_short_one_does(tmp_path, monkeypatch, content, encoding):
    record = read_in_small_blocks(tmp_path, monkeypatch, content, encoding)
    np.testing.assert_array_equal(np.column_stack([record.time, record.values["f"], record.values["a"]]), VALUES)


def test_a_late_cell_can_still_settle_the_decimal_mark(tmp_path, monkeypatch):
    rows = [f"{row};1.234;{'5,5' if row == 2900 else 7}" for row in range(3000)]
    record = read_in_small_blocks(tmp_path, monkeypatch, "\n".join(["time [ms];f;a", *rows]))
    assert set(record.values["f"]) == {1234}


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ("39.0625,1,oops", "line 2503, column 'a': 'oops'"),
        ("39.0625,inf,1", "line 2503, column 'f': 'inf'"),
        ("39.0625,1", "line 2503: 2 cells"),
        ("1.5,1,1", r"line 2503, column 'time': time is missing or does not increase \('1.5'\)"),
    ],
)
def test_a_fault_deep_in_a_long_file_is_placed(tmp_path, monkeypatch, bad, message):
    rows = ["time,f,a", *lines()[:1500], "", *lines()[1500:2500], bad, *lines()[2501:]]
    with pytest.raises(piggo.InputError, match=message):
        read_in_small_blocks(tmp_path, monkeypatch, "\n".join(rows))
