"""A command replaces only what it wrote itself or was told to, and never what it reads."""

import io
import os
import shutil
import subprocess
import sys

import pytest
import scipy.io
from helpers import EXAMPLES, V1, V4, V5

import piggo
from piggo.cli import main
from piggo.io.outputs import naming_files, write_text

SAVED = ["--model", str(V1 / "frame.model"), "--noise", str(V1 / "noise.json")]
HEADER, *ROWS = (EXAMPLES / "frame_test.csv").read_text().splitlines(keepends=True)[:61]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def tower(folder):
    """Its matrices and its mesh are in files that the command line does not name."""
    scipy.io.savemat("tower.mat", {"K": [[2e4, -1e4], [-1e4, 1e4]], "M": [[1.0, 0], [0, 1.0]]})
    (folder / "dofs.csv").write_text("node,direction\nlow,x\ntop,x\n")
    (folder / "tower.yaml").write_text(
        "matrices: {stiffness: tower.mat, dofs: dofs.csv}\ndamping_ratio: 0.02\n"
        "channels:\n  base: {kind: ground_acceleration, direction: x}\n"
        "  acc5: {kind: acceleration, node: top, direction: x}\n"
    )
    (folder / "link.mat").symlink_to("tower.mat")
    os.link("dofs.csv", "twin.csv")
    (folder / "sensors").mkdir()
    for column, name in ((1, "base"), (3, "acc5")):
        cells = (row.strip().split(",") for row in (HEADER, *ROWS))
        (folder / f"sensors/{name}.csv").write_text("".join(f"{row[0]},{row[column]}\n" for row in cells))
    return folder


@pytest.mark.parametrize(
    "command",
    [
        "estimate tower.yaml sensors -o tower.mat",
        "estimate tower.yaml sensors -o link.mat",
        "estimate tower.yaml sensors -o e.csv --forces sensors/../tower.mat",
        "estimate tower.yaml sensors -o sensors/acc5.csv",
        "simulate tower.yaml sensors -o e.csv --members twin.csv",
        "modes tower.yaml sensors -o dofs.csv",
        "validate tower.yaml sensors -o dofs.csv",
        "fit tower.yaml sensors -o tower.mat",
        "place tower.yaml --count 1 -o tower.yaml",
    ],
)
def test_no_file_that_a_command_reads_is_written(tower, capsys, command):
    before = contents(tower)
    assert main(command.split()) == 2
    assert "would overwrite an input" in capsys.readouterr().err
    assert contents(tower) == before


@pytest.mark.parametrize(
    "output", ["-o e.xlsx", "-o e.json", "-o e.csv --members m.parquet", "-o e.csv --report r.pdf"]
)
def test_a_name_that_promises_another_format_is_refused(folder, capsys, output):
    before = contents(folder)
    assert main(["estimate", "examples/frame.yaml", "examples/frame_test.csv", *output.split()]) == 2
    assert "cannot be written as" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.fixture
def pipe(folder, monkeypatch):
    def run(rows, *arguments):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO("".join(rows).encode()))))
        return main(["estimate", "examples/frame.yaml", "-", *SAVED, *arguments])

    return run


def test_a_resumed_stream_continues_its_file(folder, pipe):
    assert pipe([HEADER, *ROWS], "-o", "whole.csv") == 0
    assert pipe([HEADER, *ROWS[:40]], "-o", "parts.csv", "--save-state", "s") == 0
    assert pipe([HEADER, *ROWS[40:]], "-o", "parts.csv", "--resume", "s", "--save-state", "s") == 0
    assert (folder / "parts.csv").read_text() == (folder / "whole.csv").read_text()


@pytest.mark.parametrize(
    ("output", "rows", "options", "message"),
    [
        ("e.csv", 40, ["--quantities", "u"], "it has other columns"),
        ("e.csv", 50, [], "goes on past the saved state"),
        ("e.parquet", 40, [], "only CSV can be continued"),
    ],
)
def test_a_file_that_cannot_be_continued_is_left_alone(folder, pipe, capsys, output, rows, options, message):
    assert pipe([HEADER, *ROWS[:40]], "-o", "first.csv", "--save-state", "s") == 0
    assert pipe([HEADER, *ROWS[:rows]], "-o", output) == 0
    before = contents(folder)
    assert pipe([HEADER, *ROWS[40:]], "-o", output, "--resume", "s", *options) == 2
    assert message in capsys.readouterr().err
    assert contents(folder) == before


def test_a_file_that_piggo_names_is_replaced_only_while_it_is_as_written(tmp_path):
    def write(text):
        with naming_files(tmp_path):
            write_text(tmp_path / "page.html", text)

    (tmp_path / "page.html").write_text("the user's own")
    with pytest.warns(piggo.PiggoWarning, match=r"kept as page\.kept\.html"):
        write("first")
    write("second")
    (tmp_path / "page.html").write_text("second, with a remark")
    with pytest.warns(piggo.PiggoWarning, match=r"kept as page\.kept1\.html"):
        write("third")
    found = {path.name: path.read_text() for path in tmp_path.glob("page*")}
    assert found == {
        "page.html": "third",
        "page.kept.html": "the user's own",
        "page.kept1.html": "second, with a remark",
    }


def test_the_page_that_check_names_itself_spares_a_users_file(folder):
    (folder / "frame.check.html").write_text("mine")
    assert main(["check", "examples/frame.yaml"]) == 0
    assert (folder / "frame.check.kept.html").read_text() == "mine"


def test_a_sweeps_report_spares_a_table_that_was_edited(tmp_path):
    shutil.copytree(V4.parent / "v3/job", tmp_path / "job")
    piggo.write_report(tmp_path)
    edited = (tmp_path / "report/comparison.tex").read_text() + "% for the thesis\n"
    (tmp_path / "report/comparison.tex").write_text(edited)
    with pytest.warns(piggo.PiggoWarning, match="kept as"):
        piggo.write_report(tmp_path)
    assert [path.read_text() for path in tmp_path.rglob("*.kept*")] == [edited]


def test_what_a_killed_command_left_is_cleared_by_the_next(folder):
    program = (
        "import os; from piggo.io.outputs import atomic\nwith atomic('e.csv') as f: f.write_text('half'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 9
    assert len(list(folder.glob(".piggo-*"))) == 1
    assert main(["check", str(V5 / "matrices/structure.yaml"), "-o", "s.html"]) == 0
    assert not list(folder.glob(".piggo-*"))
