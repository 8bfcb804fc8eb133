from dataclasses import replace
from functools import partial

import dynasim
import numpy as np
import pytest
import scipy.integrate
import torch
from helpers import BRIDGE, BUILDING, JOINT, SOBOL, assert_close, chain, draw_case, sobol_case, with_terms

from piggo.core.errors import InputError
from piggo.core.structure import Channel
from piggo.model.rollout import Rollout
from piggo.systems import geometry, placement
from piggo.systems.forcing import banded_noise
from piggo.systems.simulated import Conditions
from piggo.systems.simulator import TrueLaw, simulate


def test_simulator_matches_the_closed_form_step_response():
    structure = chain(1, stiffness=400.0, mass=2.0, damping=3.0, channels=(Channel("f", "force", 1, 0),))
    motion = simulate(structure, TrueLaw.uniform(1), np.full((4001, 1), 5.0), 0.01, 10)
    time, omega, zeta = np.arange(201) * 0.01, np.sqrt(200.0), 3.0 / (2 * np.sqrt(800.0))
    damped = omega * np.sqrt(1 - zeta**2)
    ringing = np.exp(-zeta * omega * time) * (np.cos(damped * time) + zeta * omega / damped * np.sin(damped * time))
    assert_close(motion.u[:, 0, 0], 5 / 400 * (1 - ringing), 1e-7)


def test_ground_motion_gives_relative_displacement_and_absolute_acceleration():
    structure = chain(1, damping=40.0, channels=(Channel("g", "ground_acceleration", direction=0),))
    simulated = simulate(structure, TrueLaw.uniform(1), np.full((4001, 1), 2.0), 0.01, 10)
    modelled = Rollout(structure, None, 0.01)(np.arange(201) * 0.01, torch.full((201, 1), 2.0).double())
    assert (simulated.u[-1, 0, 0], simulated.a[-1, 0, 0]) == pytest.approx((-2 / 400, 2.0))
    assert modelled[-1, ::2, 0].tolist() == pytest.approx([-2 / 400, 2.0])


def test_simulator_matches_dynasim_on_a_cubic_truss():
    rng = np.random.default_rng(0)
    structure = replace(geometry.sobol(6, rng, 200.0, 0.1), channels=())
    inner = ~structure.fixed[structure.edges].any(axis=1)
    ties = structure.edges[~inner]
    system = dynasim.systems.arbitrary_truss_corotational(
        structure.position[:6],
        structure.edges[inner],
        np.ones(inner.sum()),
        structure.stiffness[inner],
        structure.damping[inner],
        np.full(inner.sum(), 1000.0),
        {"nodes": ties[:, 1], "anchor_points": structure.position[ties[:, 0]], "springs": [[200.0, 0.1]] * len(ties)},
        dynasim.nonlinearities.truss_nonlinearity(np.full(inner.sum(), 1000.0), 3, 0.0),
    )
    mass = system.M_matrix.diagonal()

    def derivative(_, state):
        force = system.internal_force(state[:12], state[12:]) + system.nonlin_transform(state)[:12].ravel()
        return np.r_[state[12:], -force / mass]

    initial = rng.standard_normal((2, 6, 2)) * [[[0.1]], [[1.0]]]
    time = np.arange(31) * 0.01
    wanted = scipy.integrate.solve_ivp(derivative, (0, 0.3), initial.ravel(), "DOP853", time, rtol=1e-10, atol=1e-12).y
    structure = replace(structure, mass=np.r_[mass[::2], np.zeros(len(ties))])
    law = TrueLaw.uniform(len(inner))._replace(cubic=1000.0 * inner)
    assert_close(
        simulate(structure, law, np.zeros((1201, 0)), 0.01, 20, initial).u.reshape(31, -1), wanted[:12].T, 1e-6
    )


def test_simulator_conserves_energy_with_cubic_members_and_joints():
    structure = replace(geometry.bridge(8, None, 2000.0, 0.0), channels=())
    edges = len(structure.edges)
    initial = np.random.default_rng(1).standard_normal((2, 14, 2)) * [[[0.03]], [[0.5]]]
    law = TrueLaw.uniform(edges, cubic=1e5, clearance_moment=100.0, gap=0.02)
    motion = simulate(structure, law, np.zeros((8001, 0)), 0.005, 40, initial)
    position = np.tile(structure.position @ [1, 1j], (101, 1))
    position[:, structure.free_nodes] += motion.u @ [1, 1j]
    chord = position[:, structure.edges[:, 1]] - position[:, structure.edges[:, 0]]
    stretch, turn = np.abs(chord) - structure.length, np.abs(np.angle(chord / (structure.span @ [1, 1j])))
    stored = 1000 * stretch**2 + 2.5e4 * stretch**4 + 50 * np.maximum(turn - 0.02, 0) ** 2
    energy = stored.sum(1) + (motion.v**2).sum((1, 2)) / 2
    assert np.ptp(energy) < 1e-5 * energy[0]


@pytest.mark.parametrize(("system", "extent", "tolerance"), [(SOBOL, 8, 2e-3), (JOINT, 8, 2e-3), (BRIDGE, 8, 2e-2)])
def test_the_model_with_the_true_law_follows_the_simulator(system, extent, tolerance):
    system = replace(system, scatter=0.0, sample_rate=400.0)
    case = draw_case(system, extent, 0.8, 50, 0.0, (0,))
    inputs = torch.from_numpy(case.truth.inputs.copy())
    true = case.truth.motion.u.reshape(len(inputs), -1)
    assert_close(Rollout(case.structure, system.mean_law(), 0.0025, 6)(case.record.time, inputs)[:, 0], true, tolerance)
    assert np.abs(Rollout(case.structure, None, 0.0025, 6)(case.record.time, inputs)[:, 0].numpy() - true).max() > (
        2 * tolerance * np.abs(true).max()
    )


def test_the_oracle_follows_the_yielding_building_whose_law_no_learned_one_has():
    system = replace(BUILDING, scatter=0.0, forcing=partial(BUILDING.forcing, force_rms=1.2e5))
    case, law = draw_case(system, 2, 1.5, 50, 0.0, (0,)), system.mean_law()
    true, inputs = case.truth.motion.u[..., 0], torch.from_numpy(case.truth.inputs.copy())
    assert np.abs(true[:, 0]).max() > 2 * system.true_law.yield_drift
    errors = []
    for own in (law, with_terms(system, yield_beta=0.5).mean_law()):
        with torch.no_grad():
            errors.append(np.abs(Rollout(case.structure, own, 0.01, 2)(case.record.time, inputs)[:, 0].numpy() - true))
    assert 3 * errors[0].max() < 0.03 * np.abs(true).max() < errors[1].max()


def test_forcing_has_its_level_and_band():
    force = banded_noise(np.random.default_rng(0), 2, 4001, 0.01, (0.5, 4.0), 6.0)
    power, frequency = np.abs(np.fft.rfft(force * np.hanning(4001)[:, None], axis=0)) ** 2, np.fft.rfftfreq(4001, 0.01)
    assert np.sqrt(np.mean(force**2, axis=0)) == pytest.approx([6, 6])
    assert power[(frequency > 0.4) & (frequency < 4.1)].sum() > 0.999 * power.sum()


def test_a_case_depends_on_its_seed_and_not_on_its_sensors():
    first, sparser, other = sobol_case(), sobol_case(sparsity=87.5), sobol_case(seed=1)
    np.testing.assert_array_equal(first.truth.motion.u, sparser.truth.motion.u)
    np.testing.assert_array_equal(first.record.values["A1x"], sobol_case().record.values["A1x"])
    assert not np.allclose(first.truth.motion.u, other.truth.motion.u)
    clean = first.truth.motion.a[:, 1, 0]
    assert np.std(first.record.values["A1x"] - clean) / np.sqrt(np.mean(clean**2)) == pytest.approx(0.2, rel=0.15)
    assert np.std(first.truth.stiffness) == pytest.approx(10, rel=0.5)


@pytest.mark.parametrize(("sparsity", "count"), [(0, 16), (75, 4), (87.5, 2), (99, 1)])
@pytest.mark.parametrize("rule", [placement.even, placement.random])
def test_sparsity_counts_unmeasured_nodes(sparsity, count, rule):
    assert sobol_case(16, 1.0, sparsity, placement=rule).structure.has_sensor.sum() == count


def test_random_placement_follows_the_seed_and_changes_nothing_else():
    even, first, again, other = (
        sobol_case(16, 1.0, seed=seed, placement=rule)
        for seed, rule in ((0, placement.even), (0, placement.random), (0, placement.random), (1, placement.random))
    )
    layouts = [tuple(case.structure.has_sensor) for case in (even, first, again, other)]
    assert layouts[1] == layouts[2]
    assert len(set(layouts)) == 3
    np.testing.assert_array_equal(first.truth.motion.u, even.truth.motion.u)


@pytest.mark.parametrize("system", [SOBOL, BUILDING])
def test_a_true_law_in_torch_moves_the_structure_as_its_closed_form_does(system):
    system = replace(with_terms(system, yield_drift=0.002), scatter=0.0, nonlinear_share=1.0)
    closed, in_torch = (
        draw_case(each, 4, 0.5, 50, 0.0, (0,)).truth.motion
        for each in (system, replace(system, true_law=system.mean_law()))
    )
    assert_close(in_torch.a, closed.a, 0.01)
    assert np.abs(
        draw_case(replace(system, nonlinear_share=0.0), 4, 0.5, 50, 0.0, (0,)).truth.motion.a - closed.a
    ).max() > (2 * np.abs(in_torch.a - closed.a).max())


def test_a_repeat_is_the_same_structure_under_other_forces():
    first, second = (SOBOL.draw(Conditions(6, 1.0, 50, 0.2, (0,)), repeat) for repeat in (0, 1))
    np.testing.assert_array_equal(first.truth.stiffness, second.truth.stiffness)
    assert abs(np.corrcoef(first.truth.inputs.ravel(), second.truth.inputs.ravel())[0, 1]) < 0.5


def test_a_sparsity_of_100_is_refused():
    with pytest.raises(InputError, match="no sensor"):
        sobol_case(sparsity=100)


def test_bridge_supports_and_loads():
    structure = geometry.bridge(16, None, 2000.0, 0.1)
    loaded = [force.node for force in structure.inputs[::2]]
    assert structure.position[structure.fixed].tolist() == [[0, 0], [8, 0], [16, 0]]
    assert structure.position[loaded].tolist() == [[2, 0], [6, 0], [10, 0], [14, 0]]


def test_large_arrays_keep_their_spacing():
    small, large = (geometry.sobol(n, np.random.default_rng(0), 200.0, 0.1) for n in (64, 1000))
    assert np.median(large.length) == pytest.approx(np.median(small.length), rel=0.15)
