"""The neural law: what holds by construction, what it learns, and its model file."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import (
    BUILDING,
    ROOT,
    SOBOL,
    assert_close,
    causal_estimate,
    chain,
    draw_case,
    nmse,
    random_law,
    random_structure,
    sobol_case,
    with_terms,
)
from scipy.spatial.transform import Rotation

import piggo
from piggo.core.structure import Channel
from piggo.experiment.metrics import law_error
from piggo.inference.train import filter_loss
from piggo.io.archive import read_archive, write_archive
from piggo.model.gnode import GNODE
from piggo.model.laws.neural import NeuralLaw
from piggo.systems.forcing import banded_noise
from piggo.systems.simulator import TrueLaw, simulate

COUPLED = with_terms(SOBOL, cubic=0.0, stretch_damping=1000.0)
STORED = ROOT / "tests/stored/v3/neural"


def member_forces(structure, law, u, v):
    """[nodes, dim]: what the law alone exerts on each node of a structure with no supports."""
    arguments = torch.tensor(u.ravel()), torch.tensor(v.ravel()), torch.zeros(0).double()
    added = GNODE(structure, law)(*arguments).acceleration - GNODE(structure, None)(*arguments).acceleration
    return added.detach().numpy().reshape(u.shape) * structure.mass[:, None]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_its_forces_are_equal_and_opposite_vanish_at_rest_and_turn_with_the_structure(dim):
    held, rng = random_structure(dim, 0), np.random.default_rng(dim)
    structure = replace(held, fixed=np.zeros_like(held.fixed), channels=())
    law, (u, v) = random_law("neural", structure, 0), 0.02 * rng.standard_normal((2, *structure.position.shape))
    forces = member_forces(structure, law, u, v)
    assert np.abs(forces.sum(0)).max() < 1e-12 * np.abs(forces).max()
    assert np.abs(member_forces(structure, law, 0 * u, 0 * v)).max() < 1e-12 * np.abs(forces).max()
    turn = Rotation.from_rotvec([0.3 * (dim == 3), 0.0, 0.8 * (dim > 1)]).as_matrix()[:dim, :dim]
    moved = replace(structure, position=structure.position @ turn.T + 5.0, edges=structure.edges[:, ::-1].copy())
    assert_close(member_forces(moved, law, u @ turn.T, v @ turn.T), forces @ turn.T)


@pytest.fixture(scope="module")
def coupled():
    """Trained on a record that starts in motion."""
    case = sobol_case(8, 5.0, system=COUPLED)
    return piggo.fit(case.structure, case.record.window(100, 500), law="neural", epochs=80)


@pytest.mark.slow
def test_it_learns_a_product_of_extension_and_rate_and_carries_it_to_a_larger_structure(coupled):
    case, options = sobol_case(12, 3.0, seed=1, system=COUPLED), piggo.FilterOptions(guard=False)
    found, nominal = (causal_estimate(case.structure, case.record, model, options=options) for model in (coupled, None))
    assert law_error(coupled.law, COUPLED.mean_law(), found, case) < 0.25  # no law, and the spline, have about 1
    assert nmse(found.a.mean, case.truth.motion.a) < 0.5 * nmse(nominal.a.mean, case.truth.motion.a)
    assert np.mean(np.abs(found.a.mean - case.truth.motion.a) < 2 * found.a.std) > 0.88


@pytest.mark.slow
def test_its_uncertainty_grows_beyond_the_trained_range_and_reaches_the_intervals(coupled):
    law, shares = coupled.law, torch.tensor([0.0, 0.3, 1.0, 2.0, 4.0]).double()
    std = law.response_std(torch.outer(shares, law.reach * torch.tensor([1.0, 0.0, 0.0])))[:, 0]
    assert std[0] < 1e-12 * std[1]
    assert ((std[1:] / shares[1:]).diff() > 0).all()  # faster than the member's own force
    case = sobol_case(8, 1.0, seed=2, system=replace(COUPLED, forcing=lambda *given: 4 * COUPLED.forcing(*given)))
    plain, widths = piggo.FilterOptions(guard=False), []
    with pytest.warns(piggo.PiggoWarning, match="times the trained range.*its uncertainty grows"):
        noise = replace(causal_estimate(case.structure, case.record, coupled, options=plain).noise, model_error=1e-3)
        for modes in (0, 12):
            options = replace(plain, law_modes=modes)
            found = causal_estimate(case.structure, case.record, coupled, options=options, noise=noise)
            widths.append(found.member_force.std.mean())
    assert widths[1] > 1.03 * widths[0]


def test_training_reaches_every_record_and_says_when_its_law_fails():
    case = draw_case(replace(BUILDING, forcing=lambda *given: 3 * BUILDING.forcing(*given)), 4, 8.0, 25, 0.05, (0, 1))
    with pytest.warns(piggo.PiggoWarning) as caught:
        piggo.fit(case.structure, [case.record] * 4, law="neural", epochs=3)
    said = " ".join(str(warning.message) for warning in caught)
    assert "before it reached" not in said
    assert "does not explain the record" in said


@pytest.mark.slow
def test_a_long_record_is_cut_into_stretches_and_each_group_gets_its_own_law(monkeypatch):
    """The first spring hardens, and the second is linear."""
    monkeypatch.setattr(filter_loss, "MAX_SAMPLES", 400)
    channels = [Channel("f", "force", 2, 0, noise=0.05)]
    channels += [Channel(f"a{node}", "acceleration", node, 0, noise=0.1) for node in (1, 2)]
    structure, rng = replace(chain(2, channels=tuple(channels)), edge_groups=("hard", "soft")), np.random.default_rng(0)
    force = banded_noise(rng, 1, 4 * 1199 + 1, 0.0025, (0.5, 6.0), 5.0)
    motion = simulate(structure, TrueLaw.uniform(2)._replace(cubic=np.array([3e4, 0.0])), force, 0.01, 2)
    clean = force[::4, 0], *motion.a[..., 0].T
    values = {own.name: signal + own.noise * rng.standard_normal(1200) for own, signal in zip(channels, clean)}
    law = piggo.fit(structure, piggo.Record(np.arange(1200) / 100, values), law="neural", epochs=90).law
    stretch = torch.tensor([[-1.5, 0, 0], [0.75, 0, 0], [1.5, 0, 0]]).double() * law.typical[0]

    def bend(group):
        """N: what no change of stiffness could imitate."""
        inputs = stretch / law.typical.view(-1, 3)[group]
        force = 400 * law.gain[group, 0] * law.features(inputs, group)[0] @ law.readout[group, 0]
        return ((force[2] - force[0]) / 2 - 2 * force[1]).item()

    true = 3e4 * 0.75 * stretch[2, 0].item() ** 3
    assert law.groups == ("hard", "soft")
    assert bend(0) == pytest.approx(true, rel=0.2)
    assert abs(bend(1)) < 0.2 * true


@pytest.mark.slow
def test_its_model_file_is_plain_arrays_and_gives_the_same_estimate(coupled, tmp_path):
    piggo.save_model(coupled, tmp_path / "m.model")
    loaded = piggo.load_model(tmp_path / "m.model")
    assert type(loaded.law) is NeuralLaw
    for name, tensor in coupled.law.state_dict().items():
        assert torch.equal(loaded.law.state_dict()[name], tensor)
    header, arrays = read_archive(tmp_path / "m.model", "model", 5)
    for change in ({"width": 10**9}, {"depth": 3}, {"groups": ["a", "b"]}, {"dim": 1}):
        write_archive(tmp_path / "bad.model", "model", 5, header | change, arrays)
        with pytest.raises(piggo.InputError, match=r"bad\.model: the model is damaged"):
            piggo.load_model(tmp_path / "bad.model")


def test_a_version_3_model_gives_its_recorded_estimate_in_a_batch_and_in_a_stream(frame, frame_record):
    model, noise = piggo.load_model(STORED / "frame.model"), piggo.load_noise(STORED / "noise.json")
    record, stream = frame_record.window(0, 200), piggo.Stream(frame, noise, model)
    batch = causal_estimate(frame, record, model, noise=noise)
    last = [stream.step(time, {name: x[i] for name, x in record.values.items()}) for i, time in enumerate(record.time)]
    for mean, std in ((batch.a.mean[-1], batch.a.std[-1]), (last[-1].a.mean, last[-1].a.std)):
        assert_close([mean.ravel(), std.ravel()], json.loads((STORED / "expected.json").read_text()), 1e-6)
