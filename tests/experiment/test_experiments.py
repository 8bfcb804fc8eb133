import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT
from launching import (
    QUIET,
    TINY,
    composed,
    fake_command,
    launch,
    offline_records,
    plan_of,
    results,
    run_here,
    start,
    wait_for,
)

import piggo
from piggo.inference.train.settings import preset_for, settings_from
from piggo.systems.simulator import Motion

OPTIONS = [f"{path.parent.name}={path.stem}" for path in [*ROOT.glob("conf/*/*.yaml"), *ROOT.glob("sweeps/*.yaml")]]
NEEDS = {
    "system=measured": [f"system.structure={EXAMPLES}/frame.yaml", f"system.record={EXAMPLES}/frame_test.csv"],
    "law=blackbox": ["filter=open_loop"],
    "sweeps=cases": [f"system.structure={EXAMPLES}/frame.yaml", f"system.record={EXAMPLES}/frame_test.csv"],
    "law=custom": ["law._target_=piggo.model.laws.base.EdgeLaw"],
}


@pytest.mark.parametrize("option", sorted(OPTIONS))
def test_every_config_builds(option):
    if option == "sweeps=search":
        pytest.importorskip("optuna", reason="the search extra is not installed")
    for model in ("piggo", "gekf") if option.startswith(("loss", "optimizer", "scheduler")) else (None,):
        plan = plan_of(option, *NEEDS.get(option, []), *[f"model={model}"] * bool(model))
        plan.check()
        assert plan.name.startswith(plan.job["system"])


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
    assert plan_of("model=gekf").law_type.stored_kind == "paper"
    changed = plan_of("model=gekf", "law=local", "filter=ukf")
    assert (changed.law_type.stored_kind, changed.options.method) == ("local", "ukf")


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
        ("model=gekf train.loss=l1", "Unknown train.loss"),
        ("model=gekf train.learning_rate=-1", "Invalid learning rate"),
        ("trainer.max_epochs=0", "needs epochs"),
        ("model._target_=nowhere.Model", "No module named 'nowhere'"),
        ("law._target_=torch.nn.Tanh", "not a subclass of piggo.EdgeLaw"),
        ("law._target_=piggo.model.laws.paper.PaperLaw", "Set law.dim"),
        ("system.layout=dome", "Unknown system.layout"),
        ("+filter.rnak=3", "Did you mean 'filter.rank'"),
        ("solver=leapfrog", "Unknown solver"),
        ("system=measured", "needs your files"),
        ("system.mass=0", "must be positive"),
    ],
)
def test_bad_settings_are_refused(override, message):
    with pytest.raises(piggo.InputError, match=message):
        plan_of(*override.split()).check()


def test_the_training_key_follows_what_affects_training(tmp_path):
    key = plan_of().training_key
    for same in (["size=large"], ["filter=ukf"], ["sparsity=87.5", "train_sparsity=75.0"], ["logger=csv"]):
        assert plan_of(*same).training_key == key
    for other in (
        "seed=1",
        "sparsity=50",
        "noise=none",
        "train.epochs=5",
        "system.cubic=1",
        "gates=true",
        "substeps=5",
    ):
        assert plan_of(other).training_key != key
    assert plan_of("model=gnode").training_key == plan_of("model=gekf").training_key
    record = tmp_path / "r.csv"
    record.write_text("1")
    files = plan_of("system=measured", NEEDS["system=measured"][0], f"system.record={record}")
    before = files.training_key
    record.write_text("2")
    assert files.training_key != before


@pytest.mark.parametrize("model", ["piggo", "gekf"])
def test_the_truth_reaches_neither_the_model_nor_the_estimate(tmp_path, monkeypatch, model):
    def run_in(name):
        scores = run_here(tmp_path / name, *TINY, *QUIET, f"model={model}", "callbacks=model_checkpoint")["online"][
            "nmse"
        ]
        weights = piggo.load_model(tmp_path / name / "job/law.model").law.state_dict()
        estimate = (tmp_path / name / "job/estimate.csv").read_text()
        return scores, [value.tolist() for value in weights.values()], estimate

    def with_other_truth(*arguments, draw=piggo.SimulatedSystem.draw, **options):
        case = draw(*arguments, **options)
        motion = Motion(*(-3 * x for x in vars(case.truth.motion).values()))
        return replace(case, truth=replace(case.truth, motion=motion, stiffness=2 * case.truth.stiffness))

    honest = run_in("honest")
    monkeypatch.setattr(piggo.SimulatedSystem, "draw", with_other_truth)
    changed = run_in("changed")
    assert changed[0] != honest[0]
    assert changed[1:] == honest[1:]


@pytest.mark.parametrize("parallel", ["joblib", pytest.param("submitit_local", marks=pytest.mark.exhaustive)])
@pytest.mark.slow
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


@pytest.mark.slow
def test_a_killed_sweep_is_reported_as_missing_and_then_completed(tmp_path):
    sweep = ["-m", *TINY, *QUIET, "model=nominal,piggo"]
    with start(tmp_path, *sweep) as process:
        wait_for(lambda: list(tmp_path.rglob("metrics.json")), process)
        process.kill()
    assert 'class="missing"' in piggo.write_report(tmp_path / "outputs/runs").read_text()
    assert launch(tmp_path, *sweep).count("Already finished") == 1
    assert len(results(tmp_path)) == 2


@pytest.mark.slow
def test_a_sweep_with_a_failure_its_wandb_runs_and_its_report(tmp_path):
    output = launch(tmp_path, "-m", *TINY[1:], "size.sobol.duration=1.0", "size.sobol.extent=2,6", "seed=0,1", status=1)
    assert "2 of 4 jobs did not finish" in output
    assert "wandb sync" in output
    assert "layout" not in output  # of which Matplotlib would warn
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
    assert page.count("data:image/webp") == 15
    assert "at least 4 nodes" in page
    assert "http" not in page.replace("data:image", " ").split("base64")[0]
    assert "0 (2 failed)" in (tmp_path / "outputs/runs/report/comparison.tex").read_text()


@pytest.mark.slow
def test_a_bad_job_stops_the_sweep_before_any_work(tmp_path):
    assert "sparsity=100 is out of range" in launch(tmp_path, "-m", "sparsity=75,100", status=1)
    assert "law needs its class" in launch(tmp_path, "-m", "law=glob([none,custom])", status=1)
    assert "Could not find 'system/brigde'" in launch(tmp_path, "system=brigde", status=1)
    assert "set accelerator=gpu" in launch(tmp_path, "gpus=1", status=1)
    assert "Add -m" in launch(tmp_path, "hydra/launcher=submitit_slurm", status=1)
    assert not results(tmp_path)


@pytest.mark.parametrize("override", ["sparsity=100", "train.learning_rate=interval(-1.0,1.0)"])
@pytest.mark.slow
def test_a_bad_search_is_refused_before_any_work(tmp_path, override):
    pytest.importorskip("optuna", reason="the search extra is not installed")
    assert launch(tmp_path, "sweeps=search", override, status=1).startswith("error: ")
    assert not list(tmp_path.rglob("job.log"))


@pytest.mark.slow
def test_one_slurm_job_is_submitted_and_not_run_here(tmp_path):
    fake_command(tmp_path, "sbatch", f'cp "$1" {tmp_path}/script; echo "no such partition" >&2; exit 1')
    fake_command(tmp_path, "srun", "")
    output = launch(tmp_path, "launcher=slurm", "accelerator=gpu", "hydra.launcher.gpus_per_node=1", status=1)
    assert "no such partition" in output
    assert "--gpus-per-node=1" in (tmp_path / "script").read_text()
    assert not list(tmp_path.rglob("job.log"))


@pytest.mark.slow
def test_the_yielding_building_is_learned_and_drawn_beside_its_true_law(tmp_path):
    sizes = [f"{size}.building={{extent:{storeys},duration:8.0}}" for size, storeys in (("train_size", 2), ("size", 3))]
    settings = "system=building", "system.force_rms=60000", "sparsity=50", "noise=snr25db", "logger=none"
    metrics = run_here(tmp_path, *settings, *sizes)
    assert metrics["law"]["error"] < 0.05
    assert metrics["online"]["nmse"]["v"] < 0.02
    assert (tmp_path / "job/figures/law.png").exists()


@pytest.mark.slow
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
    truth = f"system.truth={EXAMPLES}/frame_truth.csv"
    scores = run_here(tmp_path, "system=measured", *NEEDS["system=measured"], truth, "model=nominal", "logger=csv")[
        "online"
    ]
    found = np.genfromtxt(tmp_path / "job/estimate.csv", delimiter=",", names=True, deletechars="")["floor3.v.x"]
    true = np.loadtxt(EXAMPLES / "frame_truth.csv", delimiter=",", skiprows=1)[:, 2]
    assert scores["nmse_unmeasured"]["v"] == pytest.approx(np.sum((found - true) ** 2) / np.sum(true**2))
    assert "online/nmse/v" in (tmp_path / "job/csv/metrics.csv").read_text()


@pytest.mark.parametrize("law", ["local", "paper", "blackbox", "custom"])
def test_the_api_has_a_jobs_settings(law):
    assert settings_from(preset_for(law)) == plan_of(f"law={law}", *NEEDS.get(f"law={law}", [])).settings


@pytest.mark.parametrize(("model", "law"), [("piggo", "local"), ("gnode", "paper")])
def test_the_api_trains_as_a_job_does(tmp_path, model, law):
    run_here(tmp_path, *TINY, *QUIET, f"model={model}")
    case = plan_of(*TINY).data.training_cases()[0]
    fitted = piggo.fit(case.structure, case.record, law=law, epochs=3)
    assert piggo.load_model(tmp_path / "job/law.model").losses == pytest.approx(fitted.losses, rel=1e-9)
