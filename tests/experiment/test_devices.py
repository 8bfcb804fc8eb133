"""Tensors follow the law's device. No GPU is needed: a stand-in is as strict as CUDA, and computes on the CPU."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from launching import TINY, plan_of
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

import piggo
from piggo import losses
from piggo.experiment.config.parts import Parts
from piggo.inference.estimate.whole_record import estimate_record
from piggo.inference.train.rollout_loss import RolloutLoss
from piggo.inference.train.scales import survey

FAR = torch.device("meta")
aten = torch.ops.aten


class Far(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=FAR, **layout)
        tensor.held = held
        return tensor

    def tolist(self):
        return self.held.tolist()

    @classmethod
    def __torch_dispatch__(cls, function, types, arguments=(), keywords=None):
        raise AssertionError("used outside the fixture")


class Compute(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        keywords = dict(keywords or {})
        tensors = [x for x in tree_leaves((arguments, keywords)) if isinstance(x, torch.Tensor)]
        far = any(isinstance(x, Far) for x in tensors)
        if far and function is not aten.copy_.default:
            if function in (aten.index.Tensor, aten.index_put.default):  # indices may stay on the CPU
                tensors = [arguments[0], *arguments[2:3]]
            assert all(isinstance(x, Far) or x.dim() == 0 for x in tensors), f"{function} mixes devices"
        if keywords.get("device") is not None:
            far, keywords["device"] = keywords["device"] == FAR, torch.device("cpu")
        held, named = tree_map(lambda x: x.held if isinstance(x, Far) else x, (arguments, keywords))
        result = function(*held, **named)
        if function is aten.copy_.default:
            return arguments[0]
        if not far:
            return result
        result = tree_map(lambda x: Far(x) if isinstance(x, torch.Tensor) else x, result)
        return return_and_correct_aliasing(function, arguments, keywords, result)


class Create(TorchFunctionMode):
    """These would drop their data on the way to the meta device."""

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        keywords = keywords or {}
        if function is torch.Tensor.new_tensor and isinstance(arguments[0], Far):
            return torch.tensor(arguments[1], dtype=arguments[0].dtype).to(FAR)
        if function in (torch.tensor, torch.as_tensor) and keywords.get("device") == FAR:
            return function(*arguments, **keywords | {"device": "cpu"}).to(FAR)
        return function(*arguments, **keywords)


def test_the_stand_in_is_strict():
    with Create(), Compute():
        far = torch.ones(2).to(FAR)
        assert (far + far).cpu().tolist() == [2, 2]
        with pytest.raises(AssertionError, match="mixes devices"):
            far + torch.ones(2)
        with pytest.raises((TypeError, RuntimeError)):
            far.numpy()


@pytest.mark.parametrize(
    "overrides",
    ["model=piggo", "model=piggo filter=ukf", "model=gekf", "model=gnode solver=rk4", "model=blackbox"],
)
@pytest.mark.slow
def test_training_and_estimation_follow_the_law(overrides):
    plan = plan_of(*TINY, *overrides.split(), "engine=torch", "substeps=2")
    case = plan.data.training_cases()[0]
    structure, record, options = case.structure, case.record.window(0, 16), replace(plan.options, guard=False)
    seen = survey(structure, [case.record], piggo.FilterOptions())
    laws = [Parts(plan_of(*TINY, *overrides.split())).law for _ in range(2)]

    def work(device):
        law = laws.pop()
        for parameter in law.parameters():
            parameter.data += 0.01
        conditioning = getattr(law, "conditioning", None)
        objective = RolloutLoss(law.to(device), structure, plan.settings, losses.force_balance_nll).to(device)
        if conditioning:
            conditioning.face(1)
        objective([case.record], 0.03).backward()
        slopes = [weight.grad.cpu().numpy().ravel() for weight in law.parameters()]
        if conditioning:
            conditioning.release()
        return np.concatenate(
            [*slopes, estimate_record(structure, record, law, options, seen.noises[0]).a.mean.ravel()]
        )

    wanted = work("cpu")
    with Create(), Compute():
        np.testing.assert_allclose(work(FAR), wanted, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("present", "overrides", "device"),
    [
        (False, "accelerator=auto model=blackbox", "cpu"),
        (True, "accelerator=auto model=blackbox", "cuda"),
        (True, "accelerator=auto", "cpu"),
        (True, "accelerator=gpu", "cuda"),
    ],
)
def test_the_device_that_is_chosen(monkeypatch, present, overrides, device):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: present)
    assert plan_of(*overrides.split()).device == device


def test_an_absent_device_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(piggo.InputError, match="no CUDA device"):
        plan_of("accelerator=gpu").check()
