"""No override is silently ignored."""

import pytest
from helpers import EXAMPLES
from launching import QUIET, TINY, launch, planned, results

import piggo

MEASURED = f"system=measured system.structure={EXAMPLES}/frame.yaml system.record={EXAMPLES}/frame_test.csv"
STOPPING = "callbacks.stop._target_=pytorch_lightning.callbacks.EarlyStopping callbacks.stop.monitor=val/loss"


@pytest.mark.parametrize(
    ("overrides", "hint"),
    [
        ("+sparsty=87.5", "sparsity"),
        ("+Seed=1", "seed"),
        ("+trian.epochs=5", "train.epochs"),
        ("+train.learning_rat=0.5", "train.learning_rate"),
        ("+learning_rate=0.5", "train.learning_rate"),
        ("trainer.max_epoch=5", "trainer.max_epochs"),
        ("+trainer.min_epoch=5", "trainer.min_epochs"),  # which only the Trainer's signature has
        ("model=gekf law.widht=8", "law.width"),
        ("+system.cubik=1", "system.cubic"),
        ("+size.sobol.extend=9", "size.sobol.extent"),
        ("+save.figure=false", "save.figures"),
        ("model=expansion model.cornr=1", "model.corner"),
        (f"{STOPPING} callbacks.stop.patiense=2", "callbacks.stop.patience"),
    ],
)
def test_a_slip_is_an_error(overrides, hint):
    with pytest.raises(piggo.InputError, match=f"Did you mean '{hint}'"):
        planned(*overrides.split())


@pytest.mark.parametrize(
    ("job", "idle"),
    [
        ("", "train.loss=observation train.learning_rate=0.5 loss=observation optimizer=sgd scheduler=cosine"),
        ("", "+comment=tuesday size.bridge.extent=24 train.rate_gain=0.1 law.width=8"),
        ("", "trainer.colour=red trainer.devices=2 +trainer.gradient_clip_val=1.0 trainer.logger=false"),
        ("filter=ekf", "filter.rank=10"),
        ("trainer.max_epochs=5", "train.epochs=7"),
        ("model=gekf", "train.shrink=false ablation=no_shrinkage filter.law_modes=3"),
        ("model=gekf loss=observation", "train.loss=force_balance"),
        ("model=gekf optimizer=sgd scheduler=cosine", "train.weight_decay=1.0 train.cooling=0.1"),
        ("model=gnode", "filter.guard=true filter.spike_threshold=3"),
        ("model=nominal", "train.epochs=3 gates=true accelerator=auto callbacks=early_stopping"),
        ("model=oracle", "trainer.max_epochs=3 train.memory=false"),
        ("model=kalman", "law=paper filter=ukf solver=rk4 substeps=3 ablation=no_local_law"),
        (MEASURED, "sparsity=50 size=large noise=none placement=random spoil=mass faults.missing=0.1 seed=3"),
    ],
)
def test_a_key_with_no_effect_is_named_and_changes_nothing(job, idle):
    plain, changed = planned(*job.split()), planned(*job.split(), *idle.split())
    assert (plain.ignored, changed.ignored) == ([], idle.split())
    assert changed.header == plain.header
    assert (changed.plan.name, changed.plan.result_key) == (plain.plan.name, plain.plan.result_key)


@pytest.mark.parametrize(
    ("job", "override"),
    [
        ("", "trainer.max_epochs=5"),
        ("", "+trainer.max_epochs=5"),
        ("", "train.held_out=0.2"),
        ("", "placement=random"),
        ("", "callbacks=early_stopping"),
        ("system=bridge", "system.true_law.cubic=5.0"),
        ("model=gekf", "train.loss=observation"),
        ("model=gekf", "train.learning_rate=0.5"),
        ("model=gekf", "train.rate_gain=0.1"),
        ("model=gekf", "optimizer.betas=[0.8,0.9]"),
        ("model=gekf", "~scheduler"),
        ("model=gekf train.learning_rate=${rate} +rate=0.1", "++rate=0.2"),
    ],
)
def test_a_key_with_an_effect_retrains_and_makes_a_variant(job, override):
    plain, changed = planned(*job.split()), planned(*job.split(), override)
    assert not changed.ignored
    assert override in changed.variant
    assert changed.plan.training_key != plain.plan.training_key
    assert changed.plan.name != plain.plan.name


def test_a_key_that_only_names_the_folder_is_in_use():
    job = planned("+tag=monday", "name=${tag}")
    assert (job.ignored, job.variant) == ([], "")


@pytest.mark.slow
def test_a_sweep_over_an_idle_key_warns_and_runs_one_job(tmp_path):
    output = launch(tmp_path, "-m", *TINY, *QUIET, "train.loss=observation,force_balance", "launcher=joblib")
    assert "warning: train.loss=observation,force_balance has no effect with system=sobol model=piggo" in output
    assert output.count("Training in") == output.count("Already finished") == 1
    (metrics,) = results(tmp_path).values()
    assert "train.loss" not in metrics["variant"]


def test_an_unknown_way_to_present_a_job_is_named_too():
    assert planned("+save.movies=true", "logger.project=mine").ignored == ["save.movies=True"]
