"""Any law acts in either space: the two modal engines against each other, and against the nodes."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import assert_close, causal_estimate, nmse, random_law, random_record, simple_noise
from modal_building import modal_building
from replay import replay
from scipy.integrate import solve_ivp

import piggo
from piggo import losses
from piggo.inference.calibrate.levels import guess_with_level
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.stretch import Stretch


@pytest.mark.parametrize("kind", ["local", "rounded", "neural"])
@pytest.mark.parametrize("joints", [False, True])
def test_the_modal_kernels_equal_their_definition_in_torch(kind, joints):
    structure = modal_building(joints)
    model, record = piggo.Model(random_law(kind, structure, 0)), random_record(structure, 12, 0)
    noise = replace(simple_noise(structure), modes=3, yield_error=0.05)
    compiled, defined = (
        causal_estimate(structure, record, model, options=piggo.FilterOptions(engine=engine), noise=noise)
        for engine in ("compiled", "torch")
    )
    for name in ("u", "a", "member_force"):
        assert_close(getattr(compiled, name).mean, getattr(defined, name).mean, 1e-5)
        assert_close(getattr(compiled, name).std, getattr(defined, name).std, 1e-3 if joints else 1e-5)


class Yielding(piggo.EdgeLaw):
    memory_size = 1

    def remember(self, memory, before, after, members, elapsed):
        return memory.clamp(after.extension[:, None] - 2e-6, after.extension[:, None] + 2e-6)

    def forward(self, deformation, members, source, target, memory):
        axial = -0.5 * members.stiffness * memory[:, 0]
        return torch.stack([axial, torch.zeros_like(axial)], -1)


class Coupled(piggo.EdgeLaw):
    """Each member's force depends on all the others' extensions."""

    def forward(self, deformation, members, source, target):
        axial = 0.5 * members.stiffness * deformation.extension.mean()
        return torch.stack([axial, torch.zeros_like(axial)], -1)


def same_at_both_ends(law):
    """And zero at rest."""
    law.node_encoder.weight.data.zero_()
    law.edge_encoder.weight.data[:, 2:] = 0.0
    for layer in law.children():
        layer.bias.data.zero_()
    return law


@pytest.mark.parametrize("kind", ["paper", Coupled, Yielding])
def test_a_law_with_no_modal_kernel_acts_on_all_the_modes_as_on_the_nodes(kind):
    structure = replace(modal_building(), linear=None)
    law = same_at_both_ends(random_law(kind, structure, 0)) if kind == "paper" else kind()
    record = random_record(structure, 15, 0)
    options = piggo.FilterOptions(substeps=4, guard=False, estimate_stiffness=False)

    def simulated(model, modes):
        noise = replace(simple_noise(structure, model_error=0.0), modes=modes)
        return causal_estimate(structure, record, model, options=replace(options, modes=modes), noise=noise).a.mean

    nodal, modal, lawless = simulated(piggo.Model(law), 0), simulated(piggo.Model(law), 3), simulated(None, 0)
    assert nmse(modal, nodal) < nmse(lawless, nodal) / 30


def test_the_gradient_through_the_filter_on_modes_is_that_of_the_recurrence():
    structure = modal_building(joints=True)
    law, record = random_law("neural", structure, 0), random_record(structure, 20, 0)
    stretch = Stretch(law, structure, record, TrainSettings(), *guess_with_level(structure, record, 3))
    readings = stretch.readings()
    found = torch.autograd.grad(((readings.measured - readings.predicted) ** 2).sum(), law.readout)[0]
    space = stretch.space()
    assert space.modes and space.is_compiled
    innovations = replay(space, *stretch.taped(space, record))
    weights = 2 * (readings.measured - readings.predicted).detach()
    assert_close(found, torch.autograd.grad((weights * innovations).sum(), law.readout)[0], 1e-5)
    assert losses.summed(losses.innovations, readings).isfinite()


@pytest.mark.slow
def test_a_neural_law_is_learned_on_a_building_with_a_damping_ratio():
    structure = modal_building()
    difference = np.eye(3) - np.eye(3, k=-1)
    squares, shapes = np.linalg.eigh(400 * difference.T @ difference)
    damping = shapes * (0.04 * np.sqrt(squares)) @ shapes.T + 0.2 * difference.T @ difference

    def shaken(seed):
        rng, time = np.random.default_rng(seed), np.arange(600) * 0.01
        rates, phases = rng.uniform(3, 30, 20), rng.uniform(0, 7, 20)

        def force(t):
            return 0.8 * np.sin(rates * t + phases).sum()

        def derivative(t, state):
            drift = difference @ state[:3]
            restoring = difference.T @ (400 * drift + 3e5 * drift**3) + damping @ state[3:]
            return np.r_[state[3:], np.eye(3)[2] * force(t) - restoring]

        states = solve_ivp(derivative, time[[0, -1]], np.zeros(6), t_eval=time, rtol=1e-8, atol=1e-10).y.T
        a = np.array(list(map(derivative, time, states)))[:, 3:]
        clean = {"force": np.array(list(map(force, time))), "a1": a[:, 0], "a3": a[:, 2], "strain": states[:, 0]}
        values = {own.name: clean[own.name] + own.noise * rng.standard_normal(600) for own in structure.channels}
        return piggo.Record(time, values), a[:, 1]

    model = piggo.fit(structure, shaken(0)[0], law="neural", epochs=60)
    record, true = shaken(1)
    learned, lawless = (nmse(piggo.estimate(structure, record, own).a.mean[:, 1, 0], true) for own in (model, None))
    assert learned < lawless / 5
