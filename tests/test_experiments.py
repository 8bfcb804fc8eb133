import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT
from launching import QUIET, TINY, compose, composed, fake_command, launch, offline_records, results, start, wait_for

import piggo
from piggo.experiment import data, job, training
from piggo.experiment.checkpoints import Checkpoints
from piggo.experiment.config import check_basics, job_name, training_key
from piggo.experiment.setup import check_objects, train_settings
from piggo.learning.settings import TrainSettings, preset_for
from piggo.systems.simulator import Motion

OPTIONS = [f"{path.parent.name}={path.stem}" for path in [*ROOT.glob("conf/*/*.yaml"), *ROOT.glob("sweeps/*.yaml")]]
NEEDS = {
    "system=measured": [f"system.structure={EXAMPLES}/frame.yaml", f"system.record={EXAMPLES}/frame_test.csv"],
    "law=blackbox": ["filter=open_loop"],
    "law=custom": ["law.target=piggo.dynamics.laws.EdgeLaw"],
}


@pytest.mark.parametrize("option", sorted(OPTIONS))
def test_every_config_builds(option):
    if option == "sweeps=search":
        pytest.importorskip("optuna", reason="the search extra is not installed")
    config = compose(option, *NEEDS.get(option, []))
    check_basics(config)
    check_objects(config)
    assert job_name(config).startswith(config["system"]["name"])


@pytest.mark.parametrize(
    ("overrides", "percent", "option"),
    [
        ("", 75, "75"),
        ("sparsity=87.5", 87.5, "87.5"),
        ("sparsity='50'", 50, "50"),
        ("sparsity=75.0", 75, "75"),
        ("sparsity=33.3", 33.3, "75"),
        ("sparsity=6e1", 60, "75"),
        ("++sparsity=20", 20, "75"),
        ("sparsity=${train_sparsity} train_sparsity=10", 10, "75"),
        ("sweeps=ablation", 87.5, "75"),
        ("sweeps=ablation sparsity=50", 50, "50"),
    ],
)
def test_sparsity_is_a_group_that_takes_any_number(overrides, percent, option):
    config = composed(*overrides.split())
    assert (config.sparsity, config.train_sparsity) == (percent, percent)
    assert config.hydra.runtime.choices.sparsity == option


def test_a_group_overrides_its_preset():
    assert compose("model=gekf")["law"]["name"] == "paper"
    assert compose("model=gekf", "law=local", "filter=ukf")["filter"]["method"] == "ukf"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sparsity=100", "one must have one"),
        ("sparsity=most", "out of range"),
        ("model=gekf solver=dopri5", "cannot differentiate the adaptive solver"),
        ("filter=open_loop solver=bosh3", "or train.method=rollout"),
        ("model=blackbox engine=compiled", "Set engine=auto"),
        ("model=gekf unknown_loads=true", "needs measured loads"),
        ("+trainer.gpus=1", "set accelerator=gpu"),
        ("accelerator=mps", "no double precision"),
        ("accelerator=gpus", "Did you mean 'gpu'"),
        ("train.held_out=1", "out of range"),
        ("seed=-1", "not a seed"),
        ("filter.rank=many", "wrong type"),
        ("train.loss=l1", "Unknown train.loss"),
        ("+filter.rnak=3", "Did you mean 'rank'"),
        ("solver=leapfrog", "Unknown solver"),
        ("system=measured", "needs your files"),
        ("system.mass=0", "must be positive"),
    ],
)
def test_bad_settings_are_refused(override, message):
    with pytest.raises(piggo.InputError, match=message):
        config = compose(*override.split())
        check_basics(config)
        check_objects(config)


def test_the_training_key_follows_what_affects_training(tmp_path):
    key = training_key(compose())
    for same in (["size=large"], ["filter=ukf"], ["sparsity=87.5", "train_sparsity=75.0"], ["logger=csv"]):
        assert training_key(compose(*same)) == key
    for other in (
        "seed=1",
        "sparsity=50",
        "noise=none",
        "train.epochs=5",
        "system.cubic=1",
        "gates=true",
        "substeps=5",
    ):
        assert training_key(compose(other)) != key
    assert training_key(compose("model=gnode")) == training_key(compose("model=gekf"))
    record = tmp_path / "r.csv"
    record.write_text("1")
    files = compose("system=measured", NEEDS["system=measured"][0], f"system.record={record}")
    before = training_key(files)
    record.write_text("2")
    assert training_key(files) != before


@pytest.mark.parametrize("model", ["piggo", "gekf"])
def test_the_truth_reaches_neither_the_model_nor_the_estimate(tmp_path, monkeypatch, model):
    def run_in(name):
        config = compose(*TINY, *QUIET, f"model={model}", f"output_root={tmp_path / name}")
        scores = job.run_job(config, "", tmp_path / name)["online"]["nmse"]
        weights = piggo.load_model(tmp_path / name / "law.model").law.state_dict()
        return scores, [value.tolist() for value in weights.values()], (tmp_path / name / "estimate.csv").read_text()

    def with_other_truth(*arguments, draw=data.draw_case):
        case = draw(*arguments)
        motion = Motion(*(-3 * x for x in vars(case.truth.motion).values()))
        return replace(case, truth=replace(case.truth, motion=motion, stiffness=2 * case.truth.stiffness))

    honest = run_in("honest")
    monkeypatch.setattr(data, "draw_case", with_other_truth)
    changed = run_in("changed")
    assert changed[0] != honest[0]
    assert changed[1:] == honest[1:]


@pytest.mark.parametrize(("law", "epochs", "stop"), [("local", 3, 2), ("paper", 50, 45)])
def test_training_resumes_to_the_same_model(tmp_path, monkeypatch, law, epochs, stop):
    config = compose(*TINY[:2], f"law={law}", f"train.epochs={epochs}")
    arguments = data.data_for(config), law, train_settings(config)
    whole, seen = training.train(*arguments), []

    def interrupt(logger, losses, first=0):
        seen.append(len(losses))
        if seen.count(stop) == 1 and seen[-1] == stop:
            raise RuntimeError("pre-empted")

    monkeypatch.setattr(training, "log_losses", interrupt)
    with pytest.raises(RuntimeError, match="pre-empted"):
        training.train(*arguments, checkpoints=Checkpoints(tmp_path))
    resumed = training.train(*arguments, checkpoints=Checkpoints(tmp_path))
    assert seen.count(0) == 1  # the second run did not start from nothing
    assert resumed.losses == whole.losses
    for name, value in whole.law.state_dict().items():
        np.testing.assert_array_equal(resumed.law.state_dict()[name], value)


@pytest.mark.parametrize("parallel", ["joblib", pytest.param("submitit_local", marks=pytest.mark.slow)])
def test_launchers_agree_share_one_model_and_skip_finished_jobs(tmp_path, parallel):
    sweep = ["-m", *TINY, *QUIET, "sparsity=40,75", "train_sparsity=50"]
    found = {}
    for launcher in ("serial", parallel):
        launch(tmp_path, *sweep, f"launcher={launcher}", f"output_root={launcher}")
        found[launcher] = results(tmp_path / launcher)
        assert sorted(metrics["training"]["reused"] for metrics in found[launcher].values()) == [False, True]
        assert {k: v["online"] for k, v in found[launcher].items()} == {
            k: v["online"] for k, v in found["serial"].items()
        }
    assert launch(tmp_path, *sweep, "output_root=serial").count("Already finished") == 2
    assert results(tmp_path / "serial") == found["serial"]


def test_a_killed_sweep_is_reported_as_missing_and_then_completed(tmp_path):
    sweep = ["-m", *TINY, *QUIET, "model=nominal,piggo"]
    with start(tmp_path, *sweep) as process:
        wait_for(lambda: list(tmp_path.rglob("metrics.json")), process)
        process.kill()
    assert 'class="missing"' in piggo.write_report(tmp_path / "outputs/runs").read_text()
    assert launch(tmp_path, *sweep).count("Already finished") == 1
    assert len(results(tmp_path)) == 2


def test_a_sweep_with_a_failure_its_wandb_runs_and_its_report(tmp_path):
    output = launch(tmp_path, "-m", *TINY[1:], "size.sobol.duration=1.0", "size.sobol.extent=2,6", "seed=0,1", status=1)
    assert "2 of 4 jobs did not finish" in output
    assert "wandb sync" in output
    groups = {}
    for folder in (path.parent for path in tmp_path.rglob("job.json")):
        records = list(offline_records(folder))
        first, failed = next(r.run for r in records if r.HasField("run")), (folder / "failure.json").exists()
        config = {item.key: json.loads(item.value_json) for item in first.config.update}
        groups.setdefault(first.run_group, []).append(config["seed"])
        assert (config["system"], config["sparsity"], config["train_epochs"]) == ("sobol", 75, 3)
        assert [r.exit.exit_code for r in records if r.HasField("exit")] == [int(failed)]
        if failed:
            assert "at least 4 nodes" in (folder / "job.log").read_text()
            continue
        metrics = json.loads((folder / "metrics.json").read_text())
        history = [("/".join(i.nested_key) or i.key, i.value_json) for r in records for i in r.history.item]
        assert [key for key, _ in history].count("train/loss") == metrics["training"]["epochs"]
        assert float(dict(history)["online/nmse/u"]) == metrics["online"]["nmse"]["u"]
        assert all(
            any(key.startswith(name) for key, _ in history) for name in ("nodes", "figures/signals", "figures/law")
        )
        assert "law.model" in [file.path for r in records for file in r.files.files]
    assert sorted(map(sorted, groups.values())) == [[0, 1], [0, 1]]
    page = (tmp_path / "outputs/runs/report.html").read_text()
    assert page.count("data:image/webp") == 11
    assert "at least 4 nodes" in page
    assert "http" not in page.replace("data:image", " ").split("base64")[0]
    assert "0 (2 failed)" in (tmp_path / "outputs/runs/report/comparison.tex").read_text()


def test_a_bad_job_stops_the_sweep_before_any_work(tmp_path):
    assert "sparsity=100 is out of range" in launch(tmp_path, "-m", "sparsity=75,100", status=1)
    assert "law=custom needs its class" in launch(tmp_path, "-m", "law=glob([none,custom])", status=1)
    assert "Could not find 'system/brigde'" in launch(tmp_path, "system=brigde", status=1)
    assert "set accelerator=gpu" in launch(tmp_path, "gpus=1", status=1)
    assert "Add -m" in launch(tmp_path, "hydra/launcher=submitit_slurm", status=1)
    assert not results(tmp_path)


@pytest.mark.parametrize("override", ["sparsity=100", "train.learning_rate=interval(-1.0,1.0)"])
def test_a_bad_search_is_refused_before_any_work(tmp_path, override):
    pytest.importorskip("optuna", reason="the search extra is not installed")
    assert launch(tmp_path, "sweeps=search", override, status=1).startswith("error: ")
    assert not list(tmp_path.rglob("job.log"))


def test_one_slurm_job_is_submitted_and_not_run_here(tmp_path):
    fake_command(tmp_path, "sbatch", f'cp "$1" {tmp_path}/script; echo "no such partition" >&2; exit 1')
    fake_command(tmp_path, "srun", "")
    output = launch(tmp_path, "launcher=slurm", "accelerator=gpu", "hydra.launcher.gpus_per_node=1", status=1)
    assert "no such partition" in output
    assert "--gpus-per-node=1" in (tmp_path / "script").read_text()
    assert not list(tmp_path.rglob("job.log"))


def test_the_yielding_building_is_learned_and_drawn_beside_its_true_law(tmp_path):
    sizes = [f"{size}.building={{extent:{storeys},duration:8.0}}" for size, storeys in (("train_size", 2), ("size", 3))]
    settings = "system=building", "system.force_rms=60000", "sparsity=50", "noise=snr25db", "logger=none"
    metrics = job.run_job(compose(*settings, *sizes, f"output_root={tmp_path}"), "", tmp_path / "job")
    assert metrics["law"]["error"] < 0.05
    assert metrics["online"]["nmse"]["v"] < 0.02
    assert (tmp_path / "job/figures/law.png").exists()


def test_a_search_needs_no_truth(tmp_path):
    pytest.importorskip("optuna", reason="the search extra is not installed")
    launch(
        tmp_path,
        "sweeps=search",
        "launcher=serial",
        "hydra.sweeper.n_trials=2",
        "logger=none",
        *NEEDS["system=measured"],
        "system=measured",
        "train.epochs=2",
    )
    scores = [metrics["online"] for metrics in results(tmp_path).values()]
    assert [score["nmse"]["u"] for score in scores] == [None, None]
    best = (tmp_path / "outputs/search/optimization_results.yaml").read_text()
    assert str(min(score["negative_log_likelihood"] for score in scores)) in best


def test_measured_files_are_scored_on_the_truths_columns(tmp_path):
    config = compose(
        "system=measured",
        *NEEDS["system=measured"],
        f"system.truth={EXAMPLES}/frame_truth.csv",
        "model=nominal",
        "logger=csv",
    )
    scores = job.run_job(config, "", tmp_path)["online"]
    found = np.genfromtxt(tmp_path / "estimate.csv", delimiter=",", names=True, deletechars="")["floor3.v.x"]
    true = np.loadtxt(EXAMPLES / "frame_truth.csv", delimiter=",", skiprows=1)[:, 2]
    assert scores["nmse_unmeasured"]["v"] == pytest.approx(np.sum((found - true) ** 2) / np.sum(true**2))
    assert "online/nmse/v" in (tmp_path / "csv/metrics.csv").read_text()


@pytest.mark.parametrize("law", ["local", "paper", "blackbox", "custom"])
def test_the_api_trains_as_a_job_does(law):
    assert TrainSettings(**preset_for(law)) == train_settings(compose(f"law={law}"))
