import json
import re
import runpy
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    EXAMPLES,
    ROOT,
    V1,
    chain,
    exhaustive,
    random_law,
    random_record,
    random_structure,
    simple_noise,
    table,
)

import piggo
from piggo.cli import main
from piggo.cli.parser import build_parser


@pytest.mark.slow
def test_the_guide_runs_as_written(folder, capsys):
    guide = (ROOT / "docs/your-own-structure.md").read_text()
    commands = re.findall(r"^piggo (.*)", guide.replace("\\\n", ""), re.M)
    assert {command.split()[0] for command in commands} == {"check", "fit", "validate", "estimate"}
    for command in commands:
        if "<" in command:
            subprocess.run(f"{shlex.quote(sys.executable)} -m piggo {command}", shell=True, check=True)
        else:
            assert main(shlex.split(command)) == 0
    assert capsys.readouterr().out.count(" good") == 2
    estimate, truth = table("estimate.csv"), table("examples/frame_truth.csv")
    assert list(estimate)[:4] == ["time", "floor1.u.x", "floor1.u.x.std", "floor1.v.x"]
    for name in list(truth)[1:]:
        assert np.sum((estimate[name] - truth[name]) ** 2) < 1e-3 * np.sum(truth[name] ** 2)
    causal = "estimate examples/frame.yaml examples/frame_test.csv --model frame.model --causal -o causal.csv"
    assert main(causal.split()) == 0
    assert (folder / "live.csv").read_text() == (folder / "causal.csv").read_text()
    assert "<canvas" in (folder / "estimate.html").read_text()
    for code in re.findall(r"```python\n(.*?)```", guide, re.S):
        exec(code, {})


@pytest.mark.slow
def test_a_pipe_answers_row_by_row_and_resumes(folder):
    header, *rows = (EXAMPLES / "frame_test.csv").read_text().splitlines(keepends=True)[:41]
    (folder / "r.csv").write_text("".join([header, *rows]))
    common = ["estimate", "examples/frame.yaml", "--model", str(V1 / "frame.model"), "--noise", str(V1 / "noise.json")]
    assert main([*common, "r.csv", "--causal", "-o", "batch.csv"]) == 0
    command, answers = [sys.executable, "-m", "piggo", *common, "-", "-o", "-"], []
    with subprocess.Popen(
        [*command, "--save-state", "s"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as live:
        for row in [header + rows[0], *rows[1:20]]:
            live.stdin.write(row)
            live.stdin.flush()
            answers += [live.stdout.readline() for _ in row.splitlines()]  # would hang if rows were held back
        live.terminate()
        assert live.wait() == 0
    rest = subprocess.run(
        [*command, "--resume", "s"], input="".join([header, *rows[20:]]), capture_output=True, text=True
    )
    assert "".join(answers) + rest.stdout.partition("\n")[2] == (folder / "batch.csv").read_text()


@pytest.mark.parametrize("stated", [False, True])
def test_a_pipe_finds_its_own_noise_settings(folder, monkeypatch, stated):
    text = (EXAMPLES / "frame.yaml").read_text()
    (folder / "s.yaml").write_text(text.replace("unit: g", "unit: g, noise: 0.005") if stated else text)
    with open("examples/frame_test.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert main(["estimate", "s.yaml", "-", "-o", "e.csv", "--model", str(V1 / "frame.model")]) == 0
    found, true = table("e.csv")["floor3.v.x"], table("examples/frame_truth.csv")["floor3.v.x"]
    assert np.sum((found - true) ** 2) < 2e-3 * np.sum(true**2)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (
            "estimate examples/frame.yaml examples/frame_test.csv -o examples/../examples/frame_test.csv",
            "overwrite an input",
        ),
        ("fit examples/frame.yaml examples/frame_test.csv -o examples/frame.yaml", "overwrite an input"),
        ("estimate examples/frame.yaml examples/frame_test.csv -o e.csv --members e.csv", "two outputs"),
        ("estimate examples/frame.yaml examples/frame_truth.csv -o e.csv", "no column 'base'"),
        ("estimate examples/frame.yaml nothing.csv -o e.csv", "no such file"),
        ("estimate examples/frame.yaml examples/frame_test.csv -o examples/frame.py/e.csv", "cannot write"),
        ("estimate examples/frame.yaml - -o - --smooth", "--smooth needs a whole record"),
        (
            "estimate examples/frame.yaml examples/frame_test.csv -o e.csv --model examples/frame.yaml",
            "not a PiGGO model",
        ),
        ("estimate examples/frame.yaml examples/frame_test.csv -o e.csv --noise examples/frame.yaml", "not valid JSON"),
        *(
            (f"{command} examples/frame.yaml examples/frame_test.csv {flags} -", "only the estimate can go to standard")
            for command, flags in [
                *((command, "-o") for command in ("check", "fit", "validate")),
                *(("estimate", f"-o e.csv --{flag}") for flag in ("members", "forces", "report", "save-noise")),
            ]
        ),
        ("report examples", "no job was found"),
    ],
)
def test_bad_commands_get_a_message_and_change_nothing(folder, capsys, command, message):
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


@pytest.mark.slow
def test_names_stay_text_in_pages_and_spreadsheets(folder):
    text = (EXAMPLES / "frame.yaml").read_text()
    (folder / "s.yaml").write_text(text.replace("floor1", '"=1+1, $\\\\x$"').replace("floor3", '"</script><b>"'))
    assert main(shlex.split("estimate s.yaml examples/frame_test.csv -o e.csv --report e.html --members m.csv")) == 0
    assert list(table("e.csv"))[1] == "'=1+1, $\\x$.u.x"
    assert "\n\"'=1+1" in (folder / "m.csv").read_text()
    assert "&lt;/script&gt;&lt;b&gt;" in (folder / "e.html").read_text()
    assert "</script><b>" not in (folder / "e.html").read_text()


def test_check_finds_frequencies_and_faults(frame, frame_record):
    sound = piggo.check(frame, frame_record)
    assert not sound.warnings
    assert sound.peaks[:2] == pytest.approx(sound.frequencies[:2], rel=0.1)
    assert piggo.check(chain(1)).frequencies == pytest.approx([20 / (2 * np.pi)])
    values = frame_record.values | {"acc2": np.clip(frame_record.values["acc2"], -2, 2), "acc5": np.ones(1001)}
    found = " ".join(piggo.check(frame, piggo.Record(frame_record.time * 30, values)).warnings)
    assert all(words in found for words in ("'acc2' looks clipped", "'acc5' is dead", "too slow"))
    assert "mechanism" in piggo.check(replace(chain(), position=np.arange(4.0)[:, None] * [1, 0])).warnings[0]


def test_a_three_dimensional_report(tmp_path):
    structure = random_structure(3, 0)
    model = piggo.Model(random_law("local", structure, 0))
    estimate = piggo.estimate(structure, random_record(structure, 20, 0), model, noise=simple_noise(structure))
    piggo.write_estimate_report(estimate, tmp_path / "e.html", model)
    animation = json.loads(re.search(r"const data = (.*);", (tmp_path / "e.html").read_text())[1])
    assert np.shape(animation["frames"]) == (20, 12)


@pytest.mark.parametrize(
    ("name", "limits", "least_coverage"),
    [  # a multiple of the tuned linear Kalman filter's published NMSE, or what an earlier release reached
        ("girder_2d", {"u": 0.160 / 5, "v": 0.287 / 5, "a": 0.638 / 5}, 0.85),
        exhaustive("tower_3d", {"u": 0.415 / 5, "v": 0.398 / 5, "a": 1.072 / 5}, 0.9),
        ("rough_building", {"u": 0.005, "v": 0.005, "a": 0.005}, 0.88),
        exhaustive("cluttered_building", {"u": 2 * 0.0073, "v": 2.1 * 0.023, "a": 1.7 * 0.211}, 0.85),
        exhaustive("isolated_measured", {"u": 0.231 / 5, "a": 0.292 / 5}, 0.78),
        ("yielding_building", {"u": 0.052, "v": 0.011, "a": 0.081}, 0.85),
        exhaustive("friction_building", {"u": 0.005, "v": 0.005, "a": 0.005}, 0.85),
        exhaustive("shake_table", {"a": 1.1 * 0.045}, 0.85),
    ],
)
@pytest.mark.slow
def test_outside_cases(shared, tmp_path, capsys, name, limits, least_coverage):
    case, model, estimate = shared / "cases" / name, str(tmp_path / "m"), str(tmp_path / "e.csv")
    assert main(["fit", f"{case}/train.yaml", f"{case}/train.csv", "-o", model]) == 0
    assert main(["estimate", f"{case}/test.yaml", f"{case}/test.csv", "--model", model, "-o", estimate]) == 0
    tools, tables = runpy.run_path(str(shared / "tools/score.py")), (table(estimate), table(case / "truth.csv"))
    assert all(tools["nmse"](*tables)[quantity] < limit for quantity, limit in limits.items())
    assert min(tools["coverage"](*tables).values()) > least_coverage
    assert "seems" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "limits", "fatigue_error"),
    [  # a tuned modal Kalman filter's figures, or better; but its bracket has a 0.032, and its thruster fatigue 0.12
        exhaustive("monopile", {"u": 0.023, "v": 0.005, "a": 0.002, "strain": 0.02}, 0.05),
        ("bracket", {"u": 0.048, "a": 0.04, "strain": 0.034}, 0.05),
        exhaustive("thruster", {"member_force": 0.191}, 0.17),
        exhaustive("moment_frame", {"u": 0.06, "v": 0.04, "a": 0.02, "strain": 0.03}, 0.05),
    ],
)
@pytest.mark.slow
def test_outside_cases_with_beams_and_matrices(shared, tmp_path, name, limits, fatigue_error):
    case, model, estimate = shared / "cases" / name, str(tmp_path / "m"), str(tmp_path / "e.csv")
    tools, truth = runpy.run_path(str(shared / "tools/score.py")), table(case / "truth.csv")
    nodes = [f"--nodes={column.split('.')[0]}" for column in truth if column.count(".") == 2]
    assert main(["fit", f"{case}/train.yaml", f"{case}/train.csv", "-o", model]) == 0
    assert main(["estimate", f"{case}/test.yaml", f"{case}/test.csv", "--model", model, *nodes, "-o", estimate]) == 0
    found = table(estimate)
    assert all(tools["nmse"](found, truth)[quantity] < limit for quantity, limit in limits.items())
    assert min(tools["coverage"](found, truth).values()) > 0.8
    assert max(tools["fatigue_error"](found, truth).values()) < fatigue_error


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not fork")
def test_a_forked_worker_can_load_kernels_of_its_own():
    program = (
        "import multiprocessing, piggo; from yielding import quake\n"
        "case = quake(('elastic',) * 2, (1, 2), seconds=3); piggo.estimate(case.structure, case.record)\n"
        "def work(): piggo.estimate(case.structure, case.record, smooth=True)\n"
        "worker = multiprocessing.get_context('fork').Process(target=work); worker.start(); worker.join()\n"
        "raise SystemExit(worker.exitcode)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT / "tests/support", check=True, timeout=600)


@pytest.mark.parametrize("count", ["-1", "2.5", "9" * 20])
def test_a_count_that_nothing_could_hold_is_refused(capsys, count):
    with pytest.raises(SystemExit):
        main(["estimate", "s.yaml", "-", "-o", "-", f"--warm-up={count}"])
    assert "is not a whole number" in capsys.readouterr().err


def test_a_seed_may_be_negative():
    assert build_parser().parse_args(["fit", "s.yaml", "r.csv", "-o", "m", "--seed=-3"]).seed == -3
