"""The DataModules and the two LightningModules, with no Hydra and a plain Trainer."""

import re
import subprocess
import sys

import numpy as np
import pytest
import torch
from helpers import ROOT, assert_close, random_law
from launching import plan_of
from torch_geometric.data import Batch, Data

import piggo
from piggo import losses
from piggo.inference.train.rollout_loss import RolloutLoss
from piggo.inference.train.settings import TrainSettings

SMALL = {"size": (6, 0.3), "train_size": (5, 0.3)}


@pytest.mark.parametrize(("name", "kind"), [("sobol", piggo.SobolDataModule), ("bridge", piggo.BridgeDataModule)])
@pytest.mark.parametrize("changes", [{}, {"sparsity": 87.5, "seed": 3, "size": "small", "force_rms": 2.0}])
def test_its_defaults_and_its_arguments_are_the_configs(name, kind, changes):
    overrides = [f"{'system.' * (key == 'force_rms')}{key}={value}" for key, value in changes.items()]
    of_job = plan_of(f"system={name}", *overrides).data
    assert type(of_job) is kind
    for ours, theirs in zip(kind(**changes).cases, of_job.cases, strict=True):
        np.testing.assert_equal(ours.record.values, theirs.record.values)


def test_a_population_is_one_graph_with_no_truth():
    data = piggo.SobolDataModule(train_structures=3, **SMALL)
    (batch,), (validation,), tests = data.train_dataloader(), data.val_dataloader(), list(data.test_dataloader())
    structures = [case.structure for case in data.training_cases()]
    assert isinstance(batch, Batch) and batch.num_graphs == 3 and batch.validate()
    assert batch.num_nodes == sum(len(own.mass) for own in structures)
    assert batch.member.max() + 1 == sum(len(own.edges) for own in structures)
    source, target = batch.edge_index
    assert_close((batch.pos[target] - batch.pos[source]).norm(dim=1), batch.rest_length)
    sensor = structures[2].sensors[-1]
    assert_close(batch.sensor_values[-1], batch.records[2].values[sensor.name])
    assert_close(
        batch.pos[batch.ptr[batch.sensor_values_batch] + batch.sensor_node][-1], structures[2].position[sensor.node]
    )
    assert not {"u", "case"} & {*batch.keys(), *validation.keys()}
    assert all(isinstance(own, Data) for own in tests)
    assert_close(tests[1].u[..., 9], data.test_case().truth.motion.u[9])


def test_a_population_as_one_graph_has_the_loss_and_the_gradient_of_its_structures_in_turn():
    structures, records, _ = piggo.SobolDataModule(train_structures=3, **SMALL).training
    law, found = random_law("paper", structures[0], 0), []
    for engine in ("torch", "compiled"):
        objective = RolloutLoss(law, structures, TrainSettings(engine=engine, substeps=3), losses.force_balance_nll)
        loss = objective(records)
        found.append(
            torch.cat([loss[None], *map(torch.ravel, torch.autograd.grad(loss, [objective.scatter, law.message.bias]))])
        )
        assert len(objective._joined) == (engine == "torch")
    assert_close(*(own.detach() for own in found))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"sparsty": 3}, "no argument 'sparsty'"), ({"sparsity": 100}, "out of range"), ({"size": "smal"}, "small")],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(piggo.InputError, match=message):
        piggo.SobolDataModule(**arguments)


@pytest.mark.slow
def test_the_manuals_ten_lines_train_and_score_the_papers_method(tmp_path):
    page = (ROOT / "docs/extending.md").read_text("utf-8")
    code = re.search(r"## In a notebook.*?```python\n(.*?)```", page, re.S)[1]
    assert len([line for line in code.splitlines() if line]) <= 10
    check = """
import sys
assert "hydra" not in sys.modules
losses = model.losses
assert len(losses) == 50 and losses[-1] < 0.7 * losses[0]
assert evaluation.scores["online"]["nmse"]["v"] < 0.1
"""
    done = subprocess.run([sys.executable, "-c", code + check], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
