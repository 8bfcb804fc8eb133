"""A user's classes and config files, outside the package and the checkout."""

import shutil
import sys

import numpy as np
import pytest
from helpers import EXAMPLES, exhaustive
from launching import QUIET, TINY, launch, results, run_here

import piggo

SMALL = ["system.sizes={small:{extent:3,duration:1.0},medium:{extent:4,duration:1.0}}", "sparsity=50", "train.epochs=3"]


@pytest.fixture
def plugin(tmp_path):
    return shutil.copytree(EXAMPLES / "plugin", tmp_path / "my study")


@pytest.mark.parametrize("launcher", ["joblib", exhaustive("serial"), exhaustive("submitit_local")])
@pytest.mark.slow
def test_the_example_runs_in_one_sweep_from_another_folder(tmp_path, plugin, launcher):
    sweep = "--config-dir", "my study/conf", "sweeps=plugin", f"launcher={launcher}"
    output = launch(tmp_path, *sweep, *SMALL[:-1], "train.epochs=12")  # the law needs most of them
    found = {metrics["job"]["model"]: metrics for metrics in results(tmp_path).values()}
    assert {name: metrics["training"]["epochs"] > 0 for name, metrics in found.items()} == {
        "lstm": True,
        "robust": True,
        "piggo": True,
        "interpolation": False,
    }
    scores = {name: metrics["online"]["nmse"]["a"] for name, metrics in found.items()}
    assert scores["piggo"] < scores["interpolation"] != scores["lstm"]
    assert found["piggo"]["law"]["error"] < 0.5
    assert output.count("has no effect") == 2  # before and after
    assert "train.epochs=12 has no effect with system=mast model=interpolation" in output


@pytest.mark.slow
def test_a_change_to_the_users_code_retrains_and_nothing_else_does(plugin):
    (plugin / "constants.py").write_text("HIDDEN = 1\n")
    (plugin / "lstm.py").write_text((plugin / "lstm.py").read_text() + "\nfrom constants import HIDDEN\n")
    job = "--config-dir", "conf", "system=mast", "model=lstm", "callbacks=model_checkpoint", *SMALL, *QUIET
    launch(plugin, *job)
    first = results(plugin)
    (plugin / "learning.py").write_text("not used by this job")
    assert "Using the model already trained" in launch(plugin, *job, "rerun=true")
    assert [m["online"] for m in results(plugin).values()] == [m["online"] for m in first.values()]
    (plugin / "constants.py").write_text("HIDDEN = 22\n")
    assert "Training in" in launch(plugin, *job)


@pytest.mark.slow
def test_an_own_law_has_its_arguments_and_the_graph(tmp_path, plugin, monkeypatch):
    monkeypatch.syspath_prepend(plugin)
    law = "law=custom", "law._target_=learning.GraphLaw", "law.width=5", "filter=open_loop", "substeps=2"
    metrics = run_here(tmp_path, *TINY, "logger=none", *law)
    trained = piggo.load_model(tmp_path / "job/law.model", sys.modules["learning"].GraphLaw([1.0], 5).double()).law
    assert trained.network[-1].weight.abs().sum() > 0
    assert metrics["law"]["error"] != 1
    monkeypatch.delitem(sys.modules, "learning")


class Recorded:
    """A system that is not simulated."""

    def __init__(self, folder):
        self.structure = piggo.load_structure(f"{folder}/frame.yaml")
        self.record = piggo.load_record(f"{folder}/frame_test.csv", self.structure).window(0, 200)

    def training_cases(self):
        return [piggo.Case(self.structure, self.record)]

    def test_case(self):
        ones = np.ones((200, len(self.structure.free_nodes), 1))
        return piggo.Case(self.structure, self.record, piggo.Truth(piggo.Motion(ones, 2 * ones, 4 * ones)))


class Constant:
    """An estimator that needs no Lightning."""

    def __init__(self, fault=None):
        self.fault, self.value = fault, np.nan

    def fit(self, structure, records):
        self.value = float(len(records))

    def estimate(self, structure, record):
        values = np.full((len(record.time), len(structure.free_nodes), 1), self.value)
        values[5] *= np.nan if self.fault == "gap" else 1
        values[:, 0] *= np.nan if self.fault == "partial" else 1
        return piggo.Estimate(
            structure, record.time, *[piggo.Gaussian(values[1:] if self.fault == "short" else values)] * 3
        )


OWN = [*QUIET, "system=measured", "system._target_=test_plugin.Recorded", f"system.folder={EXAMPLES}"]
OWN += ["model._target_=test_plugin.Constant"]


def test_an_own_system_and_a_plain_estimator(tmp_path):
    assert run_here(tmp_path, *OWN)["online"]["nmse"] == {"u": 0.0, "v": 1 / 4, "a": 9 / 16}
    assert run_here(tmp_path, *OWN, "model.fault=partial")["online"]["nmse"] == dict.fromkeys("uva")


@pytest.mark.parametrize(("fault", "message"), [("gap", "not finite at every sample"), ("short", "of the shape")])
def test_a_broken_estimate_is_never_scored(tmp_path, fault, message):
    with pytest.raises(piggo.PiggoError, match=message):
        run_here(tmp_path, *OWN, f"model.fault={fault}")
