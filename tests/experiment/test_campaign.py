"""Many records in one command: what is skipped, what is listed, and what survives a failure."""

import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import rainflow
from helpers import EXAMPLES, V2, chain, rows_of
from launching import environment, fake_command, hear_ctrl_c, running_in, wait_for

from piggo.analysis.fatigue.cycles import count_cycles, residue
from piggo.analysis.fatigue.timeline import carry_residues, in_order
from piggo.cli import main
from piggo.core import provenance
from piggo.core.structure import Channel, FatigueCurve
from piggo.experiment.sweep.launchers import DIED
from piggo.io.campaign_file import Outcome

VIRTUAL = "virtual: {first: {kind: member_force, edge: [ground, floor1], fatigue: {strength: 2.0e6}}}\n"
COMMAND = ["campaign", "s.yaml", "records", "-o", "out", "--noise", "noise.json", "--model", "frame.model"]
SERIAL = [*COMMAND, "--launcher", "serial"]


@pytest.fixture
def records(folder):
    (folder / "s.yaml").write_text((EXAMPLES / "frame.yaml").read_text() + VIRTUAL)
    shutil.copy(V2 / "noise.json", folder)
    shutil.copy(V2.parent / "v1/frame.model", folder)
    (folder / "records/later").mkdir(parents=True)
    shutil.copy(EXAMPLES / "frame_test.csv", folder / "records/later/a_20260102_0010.csv")
    shutil.copy(EXAMPLES / "frame_train.csv", folder / "records/z_20260102_0000.csv")
    return folder / "records"


def stamps(folder):
    return {path.name.split(".")[0]: path.stat().st_mtime_ns for path in (folder / "out/records").glob("*.json")}


@pytest.mark.slow
def test_a_bad_file_is_listed_and_only_what_changed_is_done_again(folder, records, capsys):
    (records / "=bad.csv").write_text("time,base\n0,1\n1,2\n")
    assert main([*SERIAL[:3], "records/later", "records/=bad.csv", *SERIAL[3:]]) == 1  # named twice, and counted once
    assert "1 of 3 records failed" in capsys.readouterr().err
    rows, before = rows_of("out/campaign.csv"), stamps(folder)
    assert [row["start"] for row in rows] == ["2026-01-02 00:00:00", "2026-01-02 00:10:00", ""]
    assert float(rows[0]["first.damage"]) > float(rows[1]["first.damage"]) > 0
    assert "acc2" in rows[2]["failure"]
    shutil.copy(EXAMPLES / "frame_test.csv", records / "=bad.csv")
    assert main(SERIAL) == 0
    assert [name for name, stamp in stamps(folder).items() if stamp != before[name]] == ["_bad"]
    assert "a_20260102_0010.csv holds the same time" in rows_of("out/campaign.csv")[2]["warnings"]
    assert main([*SERIAL, "--slope", "5"]) == 0
    assert all(stamp != before[name] for name, stamp in stamps(folder).items())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_utf_8_is_written_with_its_byte_escaped(folder, records):
    (records / "z_20260102_0000.csv").rename(records / os.fsdecode(b"Br\xfccke.csv"))
    assert main(SERIAL) == 0
    assert "Br\\xfccke.csv" in (folder / "out/campaign.csv").read_text()


@pytest.mark.parametrize("given", ["records", "."])
def test_records_in_the_campaigns_own_folder_are_not_passed_over(folder, records, capsys, given):
    assert main([*SERIAL[:2], given, "-o", ".", *SERIAL[5:]]) != 0
    assert "the folders clash" in capsys.readouterr().err


def test_a_damaged_result_is_done_again_and_a_newer_one_is_left_alone(folder, records, capsys):
    assert main(SERIAL) == 0
    table, (first, second) = rows_of("out/campaign.csv"), sorted((folder / "out/records").glob("*.json"))
    first.write_text("{")
    assert main(SERIAL) == 0
    assert rows_of("out/campaign.csv") == table
    second.write_text(newer := json.dumps(json.loads(second.read_text()) | {"version": 99}))
    assert main(SERIAL) != 0
    assert "newer PiGGO" in capsys.readouterr().err
    assert second.read_text() == newer


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "speed=9"], "--set"),
        (["--slope", "0"], "slope"),
        (["-o", "s.yaml"], "s.yaml"),
    ],
)
def test_a_bad_setting_is_refused_before_any_work(folder, records, capsys, arguments, message):
    assert main([*COMMAND, *arguments]) != 0
    assert message in capsys.readouterr().err
    assert not list(folder.rglob("records/*.json"))


def test_no_workers_at_all_is_refused(records):
    with pytest.raises(SystemExit, match="n_jobs=0 is no count"):
        main([*COMMAND, "--set", "n_jobs=0"])


def total(path="out/campaign.csv"):
    """The damage and the seconds that a table adds up to."""
    rows = rows_of(path)
    return float(rows[-1]["first.damage.cumulative"]), sum(float(row["duration"]) for row in rows)


def test_a_copy_in_any_spelling_and_under_any_date_adds_nothing(records):
    assert main(SERIAL) == 0
    once, text = total(), (records / "z_20260102_0000.csv").read_text()
    (records / "z_20260102_0000 (1).csv").write_text(text)
    (records / "backup.txt").write_text(text.replace(",", "\t"))
    assert main(SERIAL) == 0
    assert len(rows_of("out/campaign.csv")) == 4
    assert total() == once


@pytest.mark.parametrize("day", ["2026-03-01 12:00:", ""], ids=["by their dates", "by their readings"])
def test_records_that_overlap_add_up_to_the_whole(folder, records, day):
    header, *rows = (EXAMPLES / "frame_train.csv").read_text().splitlines()
    dated = [f"{day}{index / 100:05.2f},{row.partition(',')[2]}" for index, row in enumerate(rows)]
    shutil.rmtree(records)
    records.mkdir()
    (folder / "whole.csv").write_text("\n".join([header, *dated]))
    for name, part in {"a": slice(700), "b": slice(400, None), "inside": slice(100, 500)}.items():
        (records / f"{name}.csv").write_text("\n".join([header, *dated[part]]))
    assert main(SERIAL) == main([*SERIAL[:2], "whole.csv", "-o", "whole", *SERIAL[5:]]) == 0
    (damage, seconds), wanted = total(), total("whole/campaign.csv")
    assert (damage, seconds) == (pytest.approx(wanted[0], rel=0.03), pytest.approx(10.01))


def test_cycles_that_span_records_count_as_in_one_long_record():
    curve, time = FatigueCurve(slope=3, strength=1.0, cycles=1.0), np.arange(6000)
    signal = 10 * np.sin(time / 300) + np.random.default_rng(0).standard_normal(len(time))
    parts = np.split(signal, 30)
    outcomes = [
        Outcome(key="", name=f"r{number}.csv", duration=200.0, residues={"x": residue(part).tolist()})
        for number, part in enumerate(parts)
    ]
    entries = in_order(reversed(outcomes))
    carry_residues(replace(chain(), virtual=(Channel("x", "displacement", 1, 0, fatigue=curve),)), entries)
    apart = sum(count_cycles(part).damage(curve, 1.0) for part in parts)
    wanted = sum(count * size**3 for size, count in rainflow.count_cycles(signal))
    assert apart < 0.8 * wanted
    assert apart + sum(entry.carried_damage.get("x", 0) for entry in entries) == pytest.approx(wanted, rel=1e-3)


def test_a_later_month_joins_the_sum_and_a_users_column_follows_its_record(folder, records):
    assert main([*SERIAL[:4], "both", *SERIAL[5:]]) == 0
    assert main([*SERIAL[:2], "records/later", *SERIAL[3:]]) == 0
    header, row = (folder / "out/campaign.csv").read_text().splitlines()
    (folder / "out/campaign.csv").write_text(f"{header},checked by\n{row},-storm; see log\n")
    shutil.rmtree(records / "later")  # it has gone to the archive
    assert main(SERIAL) == 0
    assert total() == total("both/campaign.csv")
    assert [row["checked by"] for row in rows_of("out/campaign.csv")] == ["", "-storm; see log"]
    assert not list(folder.glob("out/*.kept*"))


def test_the_result_of_an_earlier_release_stays_in_the_sum_when_its_record_is_gone(folder, records):
    assert main(SERIAL) == 0
    alone, old = total(), json.loads((V2.parent / "v8/campaign_record.json").read_text())
    old |= {name: {"first": old[name]["mudline"]} for name in ("ranges", "damage")}
    (folder / "out/records/december.0123456789ab.json").write_text(json.dumps(old))
    assert main(SERIAL) == 0
    assert total() == pytest.approx((alone[0] + old["damage"]["first"][0], alone[1] + old["duration"]), rel=1e-8)


def test_a_users_own_table_and_page_are_kept(folder, records):
    (folder / "out").mkdir()
    own = {"campaign.csv": "date,inspector\n2026-01-02,A\n", "report.html": "<p>mine</p>"}
    for name, text in own.items():
        (folder / "out" / name).write_text(text)
    assert main(SERIAL) == 0
    assert {path.name.replace(".kept", ""): path.read_text() for path in folder.glob("out/*.kept*")} == own


@pytest.mark.parametrize(("part", "other"), [("_package_digest", lambda: "later"), ("version_of", lambda name: "99")])
def test_other_code_or_libraries_do_the_records_again(folder, records, monkeypatch, part, other):
    assert main(SERIAL) == 0
    before = stamps(folder)
    (folder / "s.yaml").write_text("# a remark\n" + (folder / "s.yaml").read_text())
    assert main(SERIAL) == 0
    assert stamps(folder) == before
    monkeypatch.setattr(provenance, part, other)
    assert main(SERIAL) == 0
    assert all(stamp != before[name] for name, stamp in stamps(folder).items())


def started(folder, *arguments):
    command, pipes = [sys.executable, "-m", "piggo", *COMMAND, *arguments], {"stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=environment(folder), preexec_fn=hear_ctrl_c, **pipes)


def test_slurm_is_given_the_jobs_and_their_settings(folder, records):
    fake_command(folder, "sbatch", f'cp "$1" {folder}/script; echo "no such partition" >&2; exit 1')
    fake_command(folder, "srun", "")
    process = started(folder, "--launcher", "slurm", "--set", "partition=short")
    errors = process.communicate(timeout=600)[1]
    assert process.returncode != 0
    assert "no such partition" in errors
    assert "Traceback" not in errors
    assert all(words in (folder / "script").read_text() for words in ("--partition=short", "--array=0-1"))


@pytest.mark.parametrize("victim", ["command", pytest.param("worker", marks=pytest.mark.exhaustive)])
@pytest.mark.slow
def test_a_campaign_that_is_stopped_or_loses_a_worker_can_be_completed(folder, records, victim):
    process = started(folder, "--set", "n_jobs=2", "--substeps", "5000")
    wait_for(lambda: sum(DIED in path.read_text() for path in folder.glob("out/records/[!.]*.json")) == 2, process)
    if victim == "command":
        process.send_signal(signal.SIGINT)
    else:
        max((p for p in running_in(folder) if p.pid != process.pid), key=lambda p: p.memory_info().rss).kill()
    errors = process.communicate(timeout=600)[1]
    assert "Traceback" not in errors
    assert process.returncode in ((130,) if victim == "command" else (0, 1))
    wait_for(lambda: not running_in(folder), seconds=30)
    assert main(SERIAL) == 0
    assert [row["failure"] for row in rows_of("out/campaign.csv")] == ["", ""]
