"""Signals, dead processes and damaged checkpoints."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time

import pytest
import torch
from helpers import exhaustive
from launching import QUIET, TINY, fake_command, finish, launch, results, run_here, running_in, start, wait_for

from piggo.core import signals
from piggo.experiment import methods, training

# Estimation on the PyG path, for far longer than any test waits.
ENDLESS = [*QUIET, "model=nominal", "engine=torch", "size.sobol={extent:6,duration:600.0}"]
# Training that goes on for a second or two after its first checkpoint.
LONG = [*QUIET, *TINY[:2], "model=gnode", "train.epochs=60", "train.patience=60"]


def logs(folder):
    return "".join(path.read_text() for path in folder.rglob("job.log"))


def workers(folder):
    """The processes that have a job's log open."""
    return [p for p in running_in(folder) if any(file.path.endswith("job.log") for file in p.open_files())]


@pytest.mark.parametrize(
    ("launcher", "stop", "status"),
    [
        ("serial", signal.SIGTERM, 143),
        exhaustive("serial", signal.SIGINT, 130),
        exhaustive("joblib", signal.SIGTERM, 143),
        exhaustive("joblib", signal.SIGINT, 130),
        ("joblib", signal.SIGKILL, -9),
        exhaustive("submitit_local", signal.SIGTERM, 143),
    ],
)
@pytest.mark.slow
def test_a_signal_during_estimation_leaves_nothing_running(tmp_path, launcher, stop, status):
    with start(tmp_path, "-m", *ENDLESS, f"launcher={launcher}", "seed=0" + ",1" * (launcher == "serial")) as process:
        wait_for(lambda: "Engine: PyG" in logs(tmp_path), process)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)  # a terminal signals the whole group
        if stop == signal.SIGKILL:
            process.wait()
        else:
            assert "The same command resumes" in finish(process, status)
        wait_for(lambda: not running_in(tmp_path), seconds=60)
    assert len(list(tmp_path.rglob("job.log"))) == 1
    assert not list(tmp_path.rglob("failure.json"))


@pytest.mark.parametrize("launcher", ["joblib", exhaustive("submitit_local")])
@pytest.mark.slow
def test_a_killed_process_fails_its_own_job_alone(tmp_path, launcher):
    slots = ["hydra.launcher.n_jobs=1"] * (launcher == "joblib")
    with start(tmp_path, "-m", *LONG, "seed=0,1", f"launcher={launcher}", *slots) as process:
        wait_for(lambda: "Training in" in logs(tmp_path), process)
        workers(tmp_path)[0].kill()
        assert "1 of 2 jobs did not finish" in finish(process, 1)
    (failure,) = tmp_path.rglob("failure.json")
    assert "killed" in json.loads(failure.read_text())["cause"]
    assert len(results(tmp_path)) == 1


@pytest.mark.slow
def test_term_requeues_a_submitit_job(tmp_path):
    with start(tmp_path, *LONG, "launcher=submitit_local") as process:
        wait_for(lambda: list(tmp_path.rglob("resume.ckpt")), process)
        workers(tmp_path)[0].terminate()
        finish(process)
    assert "Resuming training" in logs(tmp_path)
    assert len(results(tmp_path)) == 1


@pytest.mark.parametrize(("state", "requeued"), [("RUNNING", True), ("COMPLETING", False)])
def test_term_does_not_requeue_a_job_that_slurm_has_ended(tmp_path, monkeypatch, state, requeued):
    from piggo.experiment.sweep.launchers import Slurm

    fake_command(tmp_path, "squeue", f'[ "$4" = 7 ] && echo {state}')
    for name, value in {"PATH": str(tmp_path / "bin"), "SLURM_JOB_ID": "7", "SUBMITIT_EXECUTOR": "slurm"}.items():
        monkeypatch.setenv(name, value)
    assert Slurm()._wants_requeue() == requeued


def test_a_swallowed_signal_still_stops():
    with pytest.raises(signals.Terminated), signals.stoppable():
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise ValueError("a library's own error") from None
    signals.raise_if_stopped()  # and it is forgotten afterwards
    code = """
import contextlib, signal, time
from piggo.core import signals
signals.GRACE = 0.1
with signals.stoppable():
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGTERM)
    time.sleep(600)
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 143


@pytest.mark.slow
def test_a_stored_search_resumes(tmp_path):
    optuna = pytest.importorskip("optuna", reason="the search extra is not installed")
    storage = f"sqlite:///{tmp_path}/new/search.db"
    search = ["sweeps=search", "launcher=serial", *QUIET, *TINY, f"hydra.sweeper.storage={storage}"]
    search += ["hydra.sweeper.n_trials=5", "hydra.sweeper.n_jobs=1", "model=gnode"]
    with start(tmp_path, *search) as process:
        wait_for(lambda: len(list(tmp_path.rglob("job.log"))) >= 2, process)
        process.kill()
    assert "Resuming the search" in launch(tmp_path, *search)
    (summary,) = optuna.get_all_study_summaries(storage)
    trials = optuna.load_study(summary.study_name, storage).get_trials(states=(optuna.trial.TrialState.COMPLETE,))
    assert len({str(trial.params) for trial in trials}) == len(trials) == 5
    assert len(results(tmp_path)) == len(list(tmp_path.rglob("job.log"))) == 5


PAPER = [*QUIET, *TINY[:2], "model=gnode", "train.epochs=25"]


def model_folder(root):
    (folder,) = (root / "models").iterdir()
    return folder


@pytest.mark.parametrize("damage", ["empty", "half", "flipped", "foreign"])
@pytest.mark.slow
def test_a_damaged_checkpoint_is_set_aside(tmp_path, monkeypatch, caplog, damage):
    whole = run_here(tmp_path / "whole", *PAPER)["online"]
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(training.RolloutTraining, "result", lambda module: 1 / 0)
        run_here(tmp_path, *PAPER)
    path = model_folder(tmp_path) / "resume.ckpt"
    content = bytearray(path.read_bytes())
    weights = torch.load(path)["state_dict"]["law.message.parametrizations.weight.original"]
    content[content.index(weights.numpy().tobytes()) + 7] ^= 0x40
    path.write_bytes({"empty": b"", "half": content[: len(content) // 2]}.get(damage, content))
    if damage == "foreign":
        torch.save({"state_dict": {}}, path)
    assert run_here(tmp_path, *PAPER)["online"] == whole
    assert "checkpoint is damaged" in caplog.text
    assert path.with_suffix(".damaged").exists()


def test_a_checkpoint_is_written_beside_its_place_and_no_other_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("another project's")
    monkeypatch.setenv("SLURM_NTASKS", "1")
    written = []

    def fail_halfway(content, file):
        written.append(os.path.dirname(file.name))
        file.write(b"half")
        raise RuntimeError("killed")

    monkeypatch.setattr(torch, "save", fail_halfway)
    with pytest.raises(RuntimeError, match="killed"):
        run_here(tmp_path, *PAPER)
    assert written == [str(model_folder(tmp_path))]
    assert not list(model_folder(tmp_path).glob("*.ckpt"))


def test_the_training_time_covers_every_stretch(tmp_path, monkeypatch):
    clock, step, calls = time.perf_counter, methods.InnovationTraining.training_step, []

    def an_hour_a_step(module, batch):
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return step(module, batch)

    monkeypatch.setattr(methods.InnovationTraining, "training_step", an_hour_a_step)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(calls))
    with pytest.raises(KeyboardInterrupt), signals.handling(signal.SIGINT, signal.default_int_handler):
        run_here(tmp_path, *TINY, *QUIET)
    assert run_here(tmp_path, *TINY, *QUIET)["seconds"]["train"] // 3600 == len(calls) > 2


def test_a_stop_that_lands_in_a_callback_from_c_is_raised_again_with_no_traceback(capsys):
    went_on, callback = [], ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(signals.Terminated), signals.stoppable():
        callback()
        for _ in range(500):
            time.sleep(0.01)
        went_on.append(True)
    assert not went_on
    assert not capsys.readouterr().err
