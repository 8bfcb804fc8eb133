"""W&B against a listener on loopback, which stands in for a self-hosted server."""

import json
import re
import shutil
import socket
import subprocess
import sys

import pytest
from beam_case import beam_case
from launching import TINY, environment, finish, launch, offline_records, results, start, wait_for
from wandb_server import serving

from piggo.experiment.tracking.wandb_run import _log_table

JOB = [*TINY, "save.figures=false"]
SLOW = [*TINY[:2], "save.figures=false", "model=gnode", "train.epochs=60", "train.patience=60"]


@pytest.fixture
def server(tmp_path):
    """The user is logged in to it by W&B's files alone, with the name that Windows gives to `.netrc`."""
    with serving() as server:
        (tmp_path / "_netrc").write_text(f"machine {server.host}\n  login user\n  password {'a' * 40}\n")
        (tmp_path / ".config/wandb").mkdir(parents=True)
        (tmp_path / ".config/wandb/settings").write_text(f"[default]\nbase_url = {server.url}\nproject = mine\n")
        yield server


def wandb(folder, *arguments):
    command = [sys.executable, "-m", "wandb", *arguments]
    subprocess.run(command, cwd=folder, env=environment(folder), check=True, timeout=300, stdin=subprocess.DEVNULL)


def interrupt(folder, *arguments):
    with start(folder, *arguments) as process:
        wait_for(lambda: list(folder.rglob("resume.ckpt")), process)
        process.terminate()
        finish(process, 143)


def epochs_in(server):
    return [row["epoch"] for row in server.history if "train/loss" in row]


@pytest.mark.slow
def test_wandb_disabled_sends_and_writes_nothing(tmp_path, server):
    wandb(tmp_path, "disabled")
    launch(tmp_path, *JOB, "hydra.job.chdir=true")
    assert len(results(tmp_path)) == 1
    assert server.requests == []
    assert not list(tmp_path.rglob("*.wandb"))


@pytest.mark.slow
def test_wandb_offline_sends_nothing_and_a_copy_of_its_one_run_syncs(tmp_path, server):
    wandb(tmp_path, "offline")
    interrupt(tmp_path, *SLOW)
    launch(tmp_path, *SLOW, "save.figures=true")
    assert server.requests == []
    (folder,) = (tmp_path / "outputs/runs").iterdir()
    assert [r.exit.exit_code for r in offline_records(folder) if r.HasField("exit")] == [0]
    copy = shutil.copytree(folder, tmp_path / "laptop", symlinks=True)
    shutil.rmtree(tmp_path / "outputs")
    wandb(tmp_path, "online")
    wandb(tmp_path, "sync", *copy.glob("wandb/offline-run-*"))
    assert epochs_in(server) == list(range(60))
    assert server.files["law.model"] == (copy / "law.model").read_bytes()
    assert {name.split("/")[1] for name in server.files if name.startswith("media/")} == {"images", "table"}


@pytest.mark.exhaustive
def test_an_interrupted_online_job_is_one_run(tmp_path, server):
    interrupt(tmp_path, *SLOW)
    launch(tmp_path, *SLOW)
    assert list(server.runs.values()) == ["mine"]
    assert epochs_in(server) == list(range(60))
    assert "model" in server.artifacts


@pytest.mark.exhaustive
def test_an_unwritable_data_folder_loses_nothing(tmp_path, server):
    (tmp_path / "file").write_text("not even root can make a folder in it")
    launch(tmp_path, *JOB, WANDB_DATA_DIR=str(tmp_path / "file/data"), WANDB_CACHE_DIR=str(tmp_path / "file/cache"))
    (metrics,) = results(tmp_path).values()
    assert metrics["online"]["nmse"]["u"] in [row.get("online/nmse/u") for row in server.history]
    assert "law.model" in server.files


@pytest.mark.slow
def test_a_run_that_cannot_go_online_is_kept_offline(tmp_path, server):
    (tmp_path / "_netrc").unlink()
    assert "so it is offline" in launch(tmp_path, *JOB, "logger.mode=online")
    assert len(list(tmp_path.rglob("offline-run-*"))) == len(results(tmp_path)) == 1


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.slow
def test_of_a_users_own_files_only_scores_and_settings_leave_unless_more_is_asked(tmp_path, server, is_shared):
    subprocess.run("git init -q . && git remote add origin https://git.invalid/clientrepo", shell=True, cwd=tmp_path)
    case = beam_case(tmp_path / "clientbridge")
    launch(tmp_path, "-m", "system=measured", f"system.case={case}", "model=kalman", f"logger.share_files={is_shared}")
    (metrics,) = results(tmp_path).values()
    assert metrics["online"]["nmse"]["u"] in [row.get("online/nmse/u") for row in server.history]
    sent = b" ".join(server.bodies).decode("latin-1")
    secrets = "clientbridge", "clientrepo", tmp_path.name, socket.gethostname(), "media/images"
    # As whole words, since a short host name can turn up in a random id.
    assert [bool(re.search(rf"\b{re.escape(secret)}\b", sent)) for secret in secrets] == [is_shared] * len(secrets)


@pytest.mark.slow
def test_each_setting_has_its_own_bar_and_each_summary_a_new_id(tmp_path, server):
    sweep = "-m", TINY[0], "save.figures=false", "model=expansion", "noise=snr25,none", "seed=0,1"
    launch(tmp_path, *sweep)
    groups = {(c["setting"]["value"], c["noise"]["value"]) for c in server.configs if "setting" in c}
    assert len(groups) == len(dict(groups)) == 2
    before = len(server.runs)
    launch(tmp_path, *sweep)
    assert len(server.runs) == before + 1


def test_a_long_table_is_logged_whole(tmp_path, monkeypatch):
    import wandb

    monkeypatch.setattr(wandb.Table, "MAX_ROWS", 10)  # of 10,000
    with wandb.init(mode="offline", dir=tmp_path, settings={"silent": True, "console": "off"}) as run:
        _log_table(run, "nodes", [["number"], *([number] for number in range(25))])
    (path,) = tmp_path.glob("wandb/offline-run-*/files/media/table/*.json")
    assert len(json.loads(path.read_text())["data"]) == 25


@pytest.mark.parametrize("host", ["api.wandb.ai", "elsewhere.invalid"])
def test_wandb_itself_says_who_is_logged_in(tmp_path, host):
    (tmp_path / ".netrc").write_text(f"machine {host}\n  login user\n  password {'a' * 40}\n")
    (tmp_path / ".netrc").chmod(0o600)
    program = "from piggo.experiment.tracking.wandb_settings import logged_in; print(logged_in())"
    found = subprocess.check_output([sys.executable, "-c", program], env=environment(tmp_path), text=True)
    assert found.strip() == str(host == "api.wandb.ai")


def dashboard(folder, *arguments):
    command = [sys.executable, "-m", "piggo", "dashboard", *arguments]
    place = {"cwd": folder, "env": environment(folder), "stdin": subprocess.DEVNULL}
    done = subprocess.run(command, **place, capture_output=True, text=True, timeout=300)
    assert "Traceback" not in done.stderr
    return done


def keys_of(panel):
    """From the specification that the server is sent."""
    config = panel["config"]
    if panel["viewType"] == "Weave":
        return re.findall(r'"val": "([^"]+)"', json.dumps(config))[-1:]
    named = [*config.get("metrics", ()), *config.get("mediaKeys", ()), config.get("xAxis"), config.get("yAxis")]
    return [key.removeprefix("summary:") for key in named if key]


@pytest.mark.slow
def test_every_panel_of_the_dashboard_shows_what_runs_really_log(tmp_path, server):
    launch(tmp_path, "-m", *TINY, "model=piggo,interpolation")
    launch(tmp_path, "system=measured", f"system.case={beam_case(tmp_path / 'beam')}", "model=kalman")
    done = dashboard(tmp_path)
    (view,) = server.views
    assert (done.returncode, view["entityName"], view["projectName"]) == (0, "team", "mine")
    assert "/team/mine?nw=" in done.stdout
    section = json.loads(view["spec"])["section"]
    panels = [panel for part in section["panelBankConfig"]["sections"] for panel in part["panels"]]
    assert len(panels) > 20
    assert all(map(keys_of, panels))
    assert {key for panel in panels for key in keys_of(panel)} <= {key for row in server.history for key in row}
    grouping = {key["name"].removesuffix(".value") for key in section["runSets"][0]["grouping"]}
    assert {"system", "model"} < grouping <= {key for config in server.configs for key in config}
    (summary,) = (json.loads(body) for name, body in server.files.items() if name.startswith("media/table/summary"))
    scores = {
        row[summary["columns"].index("model")]: row[summary["columns"].index("nmse_a")] for row in summary["data"]
    }
    jobs = [metrics for metrics in results(tmp_path).values() if metrics["job"]["system"] == "sobol"]
    assert scores == {metrics["job"]["model"]: metrics["online"]["nmse"]["a"] for metrics in jobs}


@pytest.mark.slow
def test_a_dashboard_that_cannot_be_saved_says_why(tmp_path, server):
    assert "in the project 'other'" in dashboard(tmp_path, "--project", "other").stderr
    server.requests.clear()
    wandb(tmp_path, "offline")
    assert "Run: wandb online" in dashboard(tmp_path).stderr
    wandb(tmp_path, "online")
    (tmp_path / "_netrc").unlink()
    assert "Run: wandb login" in dashboard(tmp_path).stderr
    assert server.requests == server.views == []
