from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.spatial.transform
import torch
from helpers import assert_close, chain, chain_matrices, random_law, random_structure

from piggo.core.errors import DivergenceError, InputError
from piggo.core.structure import Channel
from piggo.model.gnode import GNODE
from piggo.model.kinematics import edge_deformation
from piggo.model.laws.base import EdgeLaw
from piggo.model.linear.modes import choose_substeps, highest_frequency, lowest_modes
from piggo.model.rollout import Rollout

TIME = np.cumsum([0, 1, 1, 0.9, 3, 1, 1.1, 1]) * 0.01  # with jitter and a gap


def randoms(seed, *shapes):
    generator = torch.Generator().manual_seed(seed)
    return [torch.randn(shape, generator=generator, dtype=torch.float64) for shape in shapes]


def setting(dim, kind, at_rest=False):
    structure = random_structure(dim, seed=dim)
    inputs, stiffness, initial, weights = randoms(
        0, (len(TIME), 2), (len(structure.edges),), (2, structure.n_dofs), (len(TIME), 3, structure.n_dofs)
    )
    free = [
        (0.05 * stiffness).requires_grad_(),
        (initial * torch.tensor([[0.01], [0.1]]) * (not at_rest)).requires_grad_(),
    ]
    return structure, random_law(kind, structure, 0), 3 * inputs, free, weights


@pytest.mark.parametrize("at_rest", [False, True])
@pytest.mark.parametrize("kind", ["none", "local", "paper"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_compiled_states_and_gradients_equal_pyg(dim, kind, at_rest):
    structure, law, inputs, free, weights = setting(dim, kind, at_rest)
    results = []
    for engine in ("compiled", "torch"):
        motion = Rollout(structure, law, 0.01, engine=engine)(TIME, inputs, *free)
        gradients = torch.autograd.grad((motion * weights).sum(), [*free, *(law.parameters() if law else [])])
        results.append([*motion.detach().unbind(1), *gradients])
    for found, wanted in zip(*results):
        assert_close(found, wanted)


@pytest.mark.parametrize("kind", ["local", "paper"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_adjoint_matches_finite_differences(dim, kind):
    structure, law, inputs, free, weights = setting(dim, kind)
    rollout = Rollout(structure, law, 0.01, engine="compiled")
    tensors = [*free, *law.parameters()]
    gradients = torch.autograd.grad((rollout(TIME, inputs, *free) * weights).sum(), tensors)
    for index, (tensor, gradient) in enumerate(zip(tensors, gradients)):
        (direction,), values = randoms(index, tensor.shape), []
        for shift in (1e-7, -2e-7, 1e-7):
            tensor.data += shift * direction
            values.append((rollout(TIME, inputs, *free) * weights).sum().item())
        assert (gradient * direction).sum().item() == pytest.approx((values[0] - values[1]) / 2e-7, rel=1e-4)


def free_vibration_error(solver, substeps):
    structure, initial = chain(damping=4.0), torch.tensor([[0.01, 0.0, -0.02], [0.0, 0.3, 0.0]]).double()
    motion = Rollout(structure, None, 0.02, substeps, solver)(
        np.arange(11) * 0.02, torch.zeros(11, 0).double(), None, initial
    )
    return np.abs(
        motion[-1, :2].numpy().ravel() - scipy.linalg.expm(chain_matrices(structure)[0] * 0.2) @ initial.numpy().ravel()
    ).max()


@pytest.mark.parametrize(("solver", "order"), [("verlet", 2), ("rk4", 4)])
def test_order_of_convergence_with_damping(solver, order):
    assert np.log2(free_vibration_error(solver, 4) / free_vibration_error(solver, 8)) == pytest.approx(order, abs=0.15)


def test_an_adaptive_solver_meets_its_tolerance():
    assert free_vibration_error("dopri5", 1) < 1e-6


@pytest.mark.slow
def test_an_adaptive_solver_explains_a_structure_too_stiff_for_it():
    structure = chain(channels=(Channel("f", "force", 3, 0),))
    stiff = replace(structure, stiffness=1e12 * structure.stiffness)
    with pytest.raises(DivergenceError, match="too stiff for it"), torch.no_grad():
        Rollout(stiff, None, 0.01, 1, "bosh3")(np.array([0, 0.01]), torch.ones(2, 1, dtype=torch.float64))


@pytest.mark.parametrize("dim", [2, 3])
def test_verlet_conserves_energy_in_large_motion(dim):
    structure = random_structure(dim, 0)
    structure = replace(
        structure, damping=0 * structure.damping, rayleigh_mass=0.0, rayleigh_stiffness=0.0, channels=()
    )
    (initial,) = randoms(0, (2, structure.n_dofs))
    motion = Rollout(structure, None, 0.01, 8)(
        np.arange(2000) * 0.01, torch.zeros(2000, 0).double(), None, 0.1 * initial
    )
    stretch = edge_deformation(structure, motion[:, 0], motion[:, 1]).extension.numpy()
    energy = stretch**2 @ structure.stiffness + motion[:, 1].numpy() ** 2 @ structure.dof_mass
    assert np.ptp(energy) < 2e-3 * energy[0]


@pytest.mark.parametrize("kind", ["local", "paper"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_node_order_and_edge_direction_change_nothing(dim, kind):
    structure, law, inputs, _, _ = setting(dim, kind)
    order = np.random.default_rng(0).permutation(len(structure.mass))
    new_index = np.argsort(order)
    shuffled = replace(
        structure,
        **{name: getattr(structure, name)[order] for name in ("position", "mass", "fixed")},
        **{name: getattr(structure, name)[::-1].copy() for name in ("stiffness", "damping")},
        edges=new_index[structure.edges[::-1, ::-1]],
        channels=tuple(replace(c, node=new_index[c.node] if c.node >= 0 else -1) for c in structure.inputs),
    )
    with torch.no_grad():
        first, second = (
            Rollout(s, law, 0.01)(TIME, inputs).reshape(len(TIME), 3, -1, dim) for s in (structure, shuffled)
        )
    assert_close(second[:, :, np.argsort(order[shuffled.free_nodes])], first, 1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_local_law_is_frame_free(dim):
    structure, law, _, (_, state), _ = setting(dim, "local")
    angles = [0.3, -0.8, 1.1] if dim == 3 else [0, 0, 1.1]
    rotation = torch.tensor(scipy.spatial.transform.Rotation.from_rotvec(angles).as_matrix()[:dim, :dim])
    turned = replace(structure, position=structure.position @ rotation.numpy() + 5)

    def rotate(dofs):
        return (dofs.reshape(-1, dim) @ rotation).flatten()

    with torch.no_grad():
        wanted = rotate(GNODE(structure, law)(*state, torch.zeros(2).double()).acceleration)
        assert_close(GNODE(turned, law)(*map(rotate, state), torch.zeros(2).double()).acceleration, wanted, 1e-10)


def test_the_local_law_is_zero_at_rest_smooth_and_straight_beyond_its_range():
    law = random_law("local", random_structure(2, 0), 0)
    with torch.no_grad():
        assert not law.branches(torch.zeros(3, 1).double()).any()
        assert_close(law.branches(law.breaks + 1e-12), law.branches(law.breaks - 1e-12), 1e-7)
        far = law.branches(law.reach[:, None] * torch.tensor([2.0, 3.0, 4.0]))
    assert_close(far[:, 2] - far[:, 1], far[:, 1] - far[:, 0])


def test_nanometre_motion_keeps_its_digits():
    structure = random_structure(2, 0)
    (u,) = randoms(0, (1, structure.n_dofs))
    tiny, small = (edge_deformation(structure, size * u, u).extension / size for size in (1e-13, 1e-9))
    assert_close(tiny, small, 1e-7)


def test_frequencies_of_a_chain():
    wanted = 40 * np.sin(np.pi * (2 * np.arange(1, 701) - 1) / (2 * 1401))  # 700 masses reach the sparse solvers
    assert lowest_modes(chain(700), 3)[0] == pytest.approx(wanted[:3])
    assert highest_frequency(chain(700)) == pytest.approx(wanted[-1], rel=1e-3)


def test_substeps_keep_a_very_stiff_structure_stable_and_a_divergence_is_explained():
    structure, time = chain(stiffness=2.4e7), np.arange(300) * 0.01
    arguments = time, torch.zeros(300, 0).double(), None, torch.full((2, 3), 1e-3).double()
    assert Rollout(structure, None, 0.01)(*arguments)[:, 0].abs().max() < 1e-2
    with pytest.raises(DivergenceError, match=r"at t = 0\.\d+ s. Raise substeps"):
        Rollout(structure, None, 0.01, substeps=1)(*arguments)
    with pytest.raises(InputError, match="Check the units"):
        choose_substeps(structure, 10.0)


def test_a_law_written_in_torch_runs_on_both_engines():
    class Stiffer(EdgeLaw):
        def forward(self, deformation, members, source, target):
            return torch.stack([members.stiffness * deformation.extension, 0 * deformation.turn], -1)

    structure, _, inputs, _, _ = setting(2, "none")
    structure = replace(structure, rayleigh_stiffness=0.0)
    doubled = Rollout(replace(structure, stiffness=2 * structure.stiffness), None, 0.01, 3)(TIME, inputs)
    for engine in ("compiled", "torch"):
        assert_close(Rollout(structure, Stiffer(), 0.01, 3, engine=engine)(TIME, inputs), doubled)
