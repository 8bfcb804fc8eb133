"""`piggo.Dynamics`, and the two filters that are written on it."""

import ast
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import (
    ROOT,
    assert_close,
    causal_estimate,
    chain,
    chain_matrices,
    exact_step,
    nmse,
    random_law,
    random_structure,
    sobol_case,
)
from modal_building import modal_building

import piggo
from piggo.core.noise import ChannelNoise, Tuning
from piggo.core.options import PAPER_FILTER
from piggo.model.laws import base
from piggo.model.linear.modes import typical_frequency

CHANNELS = tuple(
    piggo.Channel(kind, kind, node, 0, noise=0.1)
    for kind, node in (("force", 3), ("acceleration", 2), ("displacement", 1), ("velocity", 3))
)


def test_a_linear_chain_steps_and_reads_as_its_matrices_say():
    structure = chain(channels=(*CHANNELS, piggo.Channel("strain", "strain", edge=1)))
    dynamics = piggo.Dynamics(structure, time_step=0.01, substeps=40)
    drift = chain_matrices(structure)[0]
    state, force = np.random.default_rng(0).standard_normal(6), np.array([[2.0], [5.0]])
    transition, from_before, from_after = exact_step(drift, np.eye(6)[5], 0.01)
    wanted = transition @ state + from_before * 2.0 + from_after * 5.0
    assert_close(dynamics.step(state, *force), wanted, 1e-4)
    rows = np.array([drift[4], np.eye(6)[0], np.eye(6)[5], (np.eye(6)[1] - np.eye(6)[0]) / structure.length[1]])
    assert_close(dynamics.observe(state, force[0]), rows @ state)
    assert_close(dynamics.jacobians(state, *force)[0], transition, 1e-4)
    assert_close(dynamics.jacobians(state, *force)[1], rows)


@pytest.mark.parametrize("kind", ["paper", "neural", "rounded"])
@pytest.mark.parametrize("on_modes", [False, True])
def test_it_is_batched_and_differentiable(kind, on_modes, monkeypatch):
    monkeypatch.setattr(base, "announce", pytest.fail)  # which says that a batch had to be taken row by row
    structure = modal_building(joints=True) if on_modes else random_structure(2, 0)
    law = random_law(kind, structure, 0)
    dynamics = piggo.Dynamics(structure, piggo.Model(law), time_step=0.01)
    torch.manual_seed(0)
    states = 1e-3 * torch.randn(2, 3, dynamics.state_size, dtype=torch.float64)
    inputs = torch.randn(3, len(structure.inputs), dtype=torch.float64)
    moved = dynamics.step(states, inputs, inputs[0])
    assert_close(moved[1, 2].detach(), dynamics.step(states[1, 2], inputs[2], inputs[0]).detach())
    transition, observation = dynamics.jacobians(states, inputs, inputs[0])
    nudge = 1e-8 * torch.randn(dynamics.state_size, dtype=torch.float64)
    with torch.no_grad():
        for jacobian, function in (
            (transition, lambda z: dynamics.step(z, inputs, inputs[0])),
            (observation, lambda z: dynamics.observe(z, inputs)),
        ):
            assert_close(jacobian @ nudge, (function(states + nudge) - function(states - nudge)) / 2, 1e-5)
    moved.sum().backward()
    assert any(weight.grad is not None and weight.grad.any() for weight in law.parameters())


def test_what_does_not_fit_is_named():
    structure = chain(channels=CHANNELS)
    with pytest.raises(piggo.InputError, match="no time step"):
        piggo.Dynamics(structure, time_step=0)
    with pytest.raises(piggo.InputError, match=r"`inputs` has the shape \[2\], but its last axis must have 1"):
        piggo.Dynamics(structure, time_step=0.01).observe(np.zeros(6), np.zeros(2))


@pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")
def test_algorithm_2_in_plain_torch_equals_the_compiled_filter():
    case = sobol_case(nodes=5, duration=0.4)
    structure, record, step = case.structure, case.record, case.record.step
    record.values[structure.sensors[0].name][7] = np.nan
    model = piggo.Model(random_law("neural", structure, 0))

    # The compiled filter, with exact forces and a constant random acceleration of each node in mid-step.
    channels = {own.name: ChannelNoise(0.0 if own.is_input else own.noise, 1e6) for own in structure.channels}
    noise = piggo.NoiseSettings(step, channels, 0.0, tuning=Tuning(nodal_error=0.5))
    options = replace(PAPER_FILTER, guard=True)
    compiled = causal_estimate(structure, record, model, options=options, noise=noise, keep_covariance=True)

    dynamics = piggo.Dynamics(structure, model, time_step=step)
    kick = 0.5**2 * step / typical_frequency(structure) * np.outer([step / 2, 1], [step / 2, 1])
    process_noise = torch.tensor(np.kron(kick, np.eye(structure.n_dofs)))
    sensor_noise = torch.tensor(np.diag([own.noise**2 for own in structure.sensors]))
    inputs, readings = (torch.tensor(record.readings(own)) for own in (structure.inputs, structure.sensors))
    with torch.no_grad():
        plain = piggo.extended_kalman_filter(dynamics, inputs, readings, process_noise, sensor_noise)
        motion = dynamics.motion(plain.mean, inputs)
    for index, quantity in enumerate("uva"):
        assert_close(motion[:, index], getattr(compiled, quantity).mean)
    assert_close(plain.covariance, compiled.covariance[:, : dynamics.state_size, : dynamics.state_size])
    assert plain.log_likelihood.item() == pytest.approx(compiled.log_likelihood)


def test_the_ensemble_filter_comes_near_the_extended_one():
    case = sobol_case(nodes=6, duration=2.0)
    found = piggo.ensemble_kalman_filter(case.structure, case.record)
    extended = causal_estimate(case.structure, case.record, options=PAPER_FILTER)
    open_loop = piggo.estimate(case.structure, case.record, options=replace(PAPER_FILTER, method="open_loop"))
    errors = [nmse(own.v.mean, case.truth.motion.v) for own in (found, extended, open_loop)]
    assert errors[0] < min(2 * errors[1], errors[2] / 2)
    assert np.mean(np.abs(found.v.mean - case.truth.motion.v) < 2 * found.v.std) > 0.7


def test_the_ensemble_filter_uses_only_public_names():
    tree = list(ast.walk(ast.parse((ROOT / "piggo/filters/enkf.py").read_text())))
    assert not [node for node in tree if isinstance(node, ast.ImportFrom) and node.module.startswith("piggo")]
    used = {node.attr for node in tree if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "piggo"}
    assert "Dynamics" in used <= set(piggo.__all__)
