"""Composing jobs, and running `python -m piggo.run` as a user does, with a home folder of its own."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time

import hydra
import platformdirs
import psutil
from helpers import ROOT
from wandb.proto import wandb_internal_pb2

from piggo import run
from piggo.experiment.config.planned import PlannedJob
from piggo.experiment.job import run_job

TINY = ["size.sobol={extent:6,duration:1.0}", "train_size.sobol={extent:5,duration:1.0}", "train.epochs=3"]
QUIET = ["logger=none", "save.figures=false"]


def composed(*overrides):
    run.register()
    with hydra.initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        return hydra.compose("config", list(overrides), return_hydra_config=True)


def planned(*overrides):
    config = composed(*overrides)
    return PlannedJob(config, config.hydra, overrides)


def plan_of(*overrides):
    return planned(*overrides).plan


def run_here(folder, *overrides):
    """One job in this process. Returns its metrics."""
    return run_job(plan_of(f"output_root={folder}", *overrides), "", folder / "job")


def environment(folder, **extra):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(("WANDB", "NETRC"))}
    caches = {"XDG_CACHE_HOME": str(platformdirs.user_cache_path())}  # the kernels and the fonts
    own = {"HOME": str(folder), "PATH": f"{folder / 'bin'}:{os.environ['PATH']}", "WANDB_CACHE_DIR": str(folder)}
    return inherited | caches | own | {"WANDB_DATA_DIR": str(folder), "WANDB_ERROR_REPORTING": "false"} | extra


def fake_command(folder, name, script):
    (folder / "bin").mkdir(exist_ok=True)
    (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / "bin" / name).chmod(0o755)


def running_in(folder):
    """The live processes that `start` made in this folder, and all that they made."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get("HOME") == str(folder) and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


@contextlib.contextmanager
def start(folder, *arguments, **variables):
    command = [sys.executable, "-m", "piggo.run", *arguments]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    place = {"cwd": folder, "env": environment(folder, **variables), "start_new_session": True}
    with subprocess.Popen(command, **pipes, **place, preexec_fn=hear_ctrl_c) as process:
        try:
            yield process
        finally:
            kill_all_in(folder)


def kill_all_in(folder):
    for leftover in running_in(folder):
        with contextlib.suppress(psutil.Error):
            leftover.kill()


def hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it


def finish(process, status=0):
    output = process.communicate(timeout=600)[0]
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


@functools.cache
def _fork_server():
    command = [sys.executable, str(ROOT / "tests/support/fork_server.py")]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c)


def launch(folder, *arguments, status=0, **variables):
    """Run a command to its end, and return what it printed. Unlike `start`, this does not pay for importing torch."""
    server = _fork_server()
    with tempfile.NamedTemporaryFile("r") as file:
        request = str(folder), arguments, environment(folder, **variables), file.name
        print(json.dumps(request), file=server.stdin, flush=True)
        found, output = int(server.stdout.readline()), file.read()
    kill_all_in(folder)
    assert found == status, output
    assert "Traceback" not in output, output
    return output


def wait_for(condition, process=None, seconds=600):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None, process.communicate()[0]
        time.sleep(0.02)
    return found


def results(folder):
    return {path.parent.name: json.loads(path.read_text()) for path in folder.rglob("metrics.json")}


def offline_records(folder):
    """W&B's transaction log is LevelDB's format: 32 kB blocks of fragments, each behind a 7-byte header."""
    (path,) = folder.glob("wandb/offline-run-*/*.wandb")
    content, position, pending = path.read_bytes(), 7, b""
    while position + 7 <= len(content):
        if 32768 - position % 32768 < 7:
            position += 32768 - position % 32768
            continue
        length, kind = int.from_bytes(content[position + 4 : position + 6], "little"), content[position + 6]
        pending += content[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):  # a whole record, or its last fragment
            yield wandb_internal_pb2.Record.FromString(pending)
            pending = b""
