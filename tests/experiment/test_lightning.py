"""Training and evaluation do what a Lightning user expects."""

import csv
import json

import numpy as np
import pytest
import torch
from helpers import EXAMPLES, exhaustive
from launching import QUIET, TINY, launch, results, run_here
from pytorch_lightning import Callback

import piggo
from piggo.experiment.datamodules import CaseDataModule

SIZES = [*TINY[:2], "save.figures=false", "logger=csv"]
WATCH = "callbacks.watch._target_=test_lightning.Watch"
MEASURED = ["system=measured", f"system.structure={EXAMPLES}/frame.yaml", f"system.record={EXAMPLES}/frame_test.csv"]
seen = {}


class Watch(Callback):
    def __init__(self):
        seen.update(epochs=[], rates=[], weights=[], batches=[], tested={})

    def on_train_batch_start(self, trainer, module, batch, index):
        if trainer.current_epoch == seen.get("fail_at"):
            del seen["fail_at"]
            raise RuntimeError("pre-empted")
        seen["batches"].append(batch)
        seen["rates"].append(trainer.optimizers[0].param_groups[0]["lr"])

    def on_train_epoch_end(self, trainer, module):
        seen["epochs"].append(trainer.current_epoch)

    def on_test_end(self, trainer, module):
        seen["tested"] = dict(trainer.callback_metrics)


def logged(folder, key):
    with (folder / "job/csv/metrics.csv").open() as file:
        return [float(row[key]) for row in csv.DictReader(file) if row[key]]


def weights_in(folder):
    return [value.tolist() for value in piggo.load_model(folder / "job/law.model").law.state_dict().values()]


@pytest.mark.parametrize("model", ["piggo", "gnode"])
def test_a_callback_sees_the_batches_the_epochs_and_the_scores(tmp_path, model):
    metrics = run_here(tmp_path, *SIZES, f"model={model}", "trainer.max_epochs=2", WATCH)
    assert seen["epochs"] == [0, 1]
    assert {"structure", "records", "firsts", "edge_index"} <= set(seen["batches"][0].keys())
    assert seen["tested"]["online/nmse/u"].item() == metrics["online"]["nmse"]["u"]
    first = [logged(tmp_path, key) for key in ("train/loss", "val/loss", "online/nmse/u")]
    assert list(map(len, first)) == [2, 2, 1]
    assert run_here(tmp_path, *SIZES, f"model={model}", "trainer.max_epochs=2", WATCH)["training"]["reused"]
    assert [logged(tmp_path, key) for key in ("train/loss", "val/loss", "online/nmse/u")] == first


@pytest.mark.parametrize("model", ["piggo", "gnode"])
def test_the_loss_is_of_the_batch_that_the_data_module_serves(tmp_path, monkeypatch, model):
    def doubled(self, batch, *_):
        if not hasattr(batch, "records"):
            return batch
        batch.records = [piggo.Record(r.time, {k: 2 * x for k, x in r.values.items()}) for r in batch.records]
        return batch

    run_here(tmp_path / "a", *SIZES, f"model={model}", "train.epochs=1")
    monkeypatch.setattr(CaseDataModule, "transfer_batch_to_device", doubled)
    run_here(tmp_path / "b", *SIZES, f"model={model}", "train.epochs=1")
    for key in ("train/loss", "val/loss"):
        assert logged(tmp_path / "b", key)[0] > logged(tmp_path / "a", key)[0] + 1


@pytest.mark.parametrize("model", ["piggo", "gnode"])
def test_early_stopping_stops(tmp_path, model):
    never_enough = "callbacks.early_stopping={patience:1,min_delta:1000}"
    run_here(tmp_path, *SIZES, f"model={model}", "callbacks=early_stopping", never_enough)
    assert len(logged(tmp_path, "val/loss")) == 2


@pytest.mark.slow
def test_min_epochs_outlasts_convergence(tmp_path):
    run_here(tmp_path, *SIZES, "trainer.min_epochs=14")
    assert len(logged(tmp_path, "train/loss")) == 14


@pytest.mark.parametrize(
    ("model", "constant"), [("piggo", "train.guard=false"), ("gnode", "train={growth:0.0,cooling:0.0}")]
)
@pytest.mark.slow
def test_the_job_goes_on_with_a_model_checkpoints_best_epoch(tmp_path, model, constant):
    """Asked for the highest training loss, it keeps the first epoch."""
    common = [*SIZES, f"model={model}", constant, "callbacks=model_checkpoint"]
    common += ["callbacks.model_checkpoint={monitor:train/loss,mode:max}"]
    run_here(tmp_path / "one", *common, "train.epochs=1")
    run_here(tmp_path / "four", *common, "train.epochs=4")
    assert np.argmax(logged(tmp_path / "four", "train/loss")) == 0
    assert weights_in(tmp_path / "four") == weights_in(tmp_path / "one")
    assert [path.name for path in tmp_path.glob("four/models/*/checkpoints/*")] == ["epoch=0-step=1.ckpt"]


@pytest.mark.parametrize(
    ("overrides", "rates"),
    [
        ("train.cooling=0.5", [1, 1, 1, 0.5]),
        ("~scheduler", [1, 1, 1, 1]),
        ("scheduler=cosine", (1 + np.cos(np.pi * np.arange(4) / 4)) / 2),
        ("scheduler._target_=torch.optim.lr_scheduler.StepLR scheduler.step_size=2", [1, 1, 0.1, 0.1]),
        ("scheduler=plateau scheduler.patience=0 scheduler.threshold=0.99", [1, 1, 0.5, 0.25]),
    ],
)
def test_a_scheduler_sets_the_learning_rate(tmp_path, overrides, rates):
    run_here(tmp_path, *SIZES, "model=gnode", "train.epochs=4", "train.learning_rate=0.01", WATCH, *overrides.split())
    assert seen["rates"] == pytest.approx(0.01 * np.array(rates))


def test_an_optimiser_with_a_closure_trains(tmp_path):
    lbfgs = (
        "optimizer._target_=torch.optim.LBFGS",
        "optimizer.line_search_fn=strong_wolfe",
        "trainer.gradient_clip_val=0",
    )
    run_here(tmp_path, *SIZES, "model=gnode", "train.epochs=3", "train.growth=0.0", "train.turn_frame=false", *lbfgs)
    losses = logged(tmp_path, "train/loss")
    assert len(losses) == 3
    assert losses[-1] < losses[0]


@pytest.mark.parametrize(
    ("model", "epochs", "stop"), [("piggo", 3, 2), ("gnode", 50, 45), exhaustive("neural", 44, 42)]
)
@pytest.mark.slow
def test_training_resumes_to_the_same_model_and_log(tmp_path, model, epochs, stop):
    job = *SIZES, f"model={model}", f"train.epochs={epochs}", "callbacks=[early_stopping,model_checkpoint]", WATCH
    job += ("callbacks.early_stopping.patience=100",)
    run_here(tmp_path / "whole", *job)
    seen["fail_at"] = stop
    with pytest.raises(RuntimeError, match="pre-empted"):
        run_here(tmp_path / "cut", *job)
    run_here(tmp_path / "cut", *job)
    assert seen["epochs"] == list(range(stop if model == "piggo" else 40, epochs))
    assert weights_in(tmp_path / "cut") == weights_in(tmp_path / "whole")
    for key in ("train/loss", "val/loss"):
        assert logged(tmp_path / "cut", key) == logged(tmp_path / "whole", key)


def test_a_training_that_had_stopped_takes_no_further_step(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("piggo.inference.train.local_fit.LocalFit.result", lambda fit: 1 / 0)
        run_here(tmp_path, *SIZES, WATCH)
    epochs = len(seen["epochs"])
    run_here(tmp_path, *SIZES, WATCH)
    assert seen["epochs"] == []
    assert len(logged(tmp_path, "train/loss")) == epochs < 40


@pytest.mark.slow
def test_measured_records_are_validated_on_held_out_time(tmp_path):
    job = (
        *MEASURED,
        *QUIET,
        "callbacks=early_stopping",
        "train.epochs=1",
        "train.guard=false",
        "train.memory=false",
        WATCH,
    )
    with pytest.raises(piggo.InputError, match=r"hold out some time, as in train\.held_out"):
        run_here(tmp_path, *job)
    run_here(tmp_path / "held", *job, "train.held_out=0.25")
    samples = len((EXAMPLES / "frame_test.csv").read_text().splitlines()) - 1
    assert len(seen["batches"][0].records[0].time) == pytest.approx(0.75 * samples, abs=2)
    (log,) = tmp_path.glob("held/models/*/training.json")
    assert torch.tensor(json.loads(log.read_text())["history"][0]["val/loss"]).isfinite()


@pytest.mark.slow
def test_a_callback_may_write_in_the_jobs_own_folder(tmp_path):
    place = "callbacks.model_checkpoint.dirpath=${hydra:runtime.output_dir}/mine"
    launch(tmp_path, *TINY, *QUIET, "callbacks=model_checkpoint", place)
    ((name, _),) = results(tmp_path).items()
    assert list(tmp_path.glob(f"outputs/runs/{name}/mine/*.ckpt"))
