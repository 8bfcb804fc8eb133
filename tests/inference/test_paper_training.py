"""How the paper's network is conditioned and trained."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import torch
from chains import LAWS, shaken_chain
from helpers import BRIDGE, draw_case, nmse, random_law, random_structure, sobol_case

import piggo
from piggo import losses
from piggo.cli import main
from piggo.core.options import PAPER_FILTER
from piggo.experiment.fitting import fit_by_descent
from piggo.experiment.metrics import law_error
from piggo.inference.train.conditioning import Conditioning, frame_of
from piggo.inference.train.rollout_loss import RolloutLoss
from piggo.inference.train.settings import preset_for, settings_from
from piggo.model.laws.bound import sample_law

PRESET = settings_from(preset_for("paper"))
TYPICAL = np.array([0.01, 0.1, 0.02])


def tensions(law, structure, u, v, inputs):
    """[messages], and the member of each."""
    found = sample_law(law, structure, np.zeros(1), u[None], v[None], inputs[None])
    return found.force[0, :, 0].numpy(), found.edge


def small_motion(structure, size):
    rng, shape = np.random.default_rng(0), (len(structure.free_nodes), structure.dim)
    return size * rng.standard_normal(shape), size * rng.standard_normal(shape), rng.standard_normal(2)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_with_no_gain_the_law_is_odd_and_the_same_at_both_ends(dim):
    structure = random_structure(dim, 0)
    law, strict = random_law("paper", structure, 0), replace(PRESET, unequal_ends_gain=0, even_gain=0, context_gain=1)
    Conditioning(law, structure, TYPICAL, strict).release()
    motion = small_motion(structure, 1e-5)  # so that the deformation changes sign with it
    force, edge = tensions(law, structure, *motion)
    assert np.abs(force).max() > 1e-5
    np.testing.assert_allclose(force, (np.bincount(edge, force) / np.bincount(edge))[edge], atol=1e-12)
    np.testing.assert_allclose(tensions(law, structure, *(-x for x in motion))[0], -force, atol=1e-7)


@pytest.mark.parametrize("width", [4, 6])
def test_conditioning_rules_no_weights_out(width):
    structure = random_structure(2, 0)
    law = type(random_law("paper", structure, 0))(2, width)
    Conditioning(law, structure, TYPICAL, PRESET)
    for layer in law.children():
        for maps in layer.parametrizations.values():
            jacobian = torch.autograd.functional.jacobian(maps[0], maps.original)
            assert torch.linalg.matrix_rank(jacobian.reshape(maps.original.numel(), -1)) == maps.original.numel()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_turned_frame_is_the_structure_turned(dim):
    structure, turn = replace(random_structure(dim, 0), channels=()), frame_of(dim, 3)
    law, (u, v, _) = random_law("paper", structure, 0), small_motion(structure, 0.01)
    conditioning = Conditioning(law, structure, TYPICAL, replace(PRESET, context_gain=1))
    turned = replace(structure, position=structure.position @ turn.T)

    def from_rest(structure, u, v):
        """The force at rest is held near zero in whichever frame is in use."""
        return np.subtract(*(tensions(law, structure, x * u, x * v, np.zeros(0))[0] for x in (1, 0)))

    wanted = from_rest(turned, u @ turn.T, v @ turn.T)
    assert not np.allclose(from_rest(structure, u, v), wanted)
    conditioning.face(3)
    np.testing.assert_allclose(from_rest(structure, u, v), wanted, atol=1e-10)
    assert scipy.linalg.det(turn) == pytest.approx(1)  # no mirror: a law may tell left from right


def test_every_epochs_loss_is_over_the_same_time():
    case = sobol_case(duration=1.0)
    model = fit_by_descent(case.structure, [case.record], "paper", epochs=6, learning_rate=1e-12)
    objective = RolloutLoss(model.law, case.structure, PRESET, losses.force_balance_nll)
    whole, early = (objective([case.record], horizon).item() for horizon in (1.0, 0.75))
    assert model.losses == pytest.approx([whole] * 6, rel=0.01)
    assert early != pytest.approx(whole, rel=0.05)


def test_held_out_time_is_not_trained_on_and_chooses_the_epoch(monkeypatch):
    case, trained_on, validated, misfit = sobol_case(duration=1.0), set(), [], RolloutLoss.misfit

    def note(self, records, horizon=1.0, firsts=None):
        loss = misfit(self, records, horizon, firsts)
        trained_on.update([len(records[0].time)] * torch.is_grad_enabled())
        validated.extend([loss.item()] * bool(firsts))
        return loss

    monkeypatch.setattr(RolloutLoss, "misfit", note)
    model = fit_by_descent(case.structure, [case.record], "paper", epochs=12, held_out=0.3, learning_rate=0.3)
    assert trained_on == {71}
    kept = misfit(RolloutLoss(model.law, case.structure, PRESET, losses.force_balance_nll), [case.record], 1.0, [71])
    assert kept.item() == pytest.approx(min(validated))
    assert min(validated) < validated[-1]


def test_fit_prints_a_loss_that_fell(folder, capsys):
    command = "fit examples/frame.yaml examples/frame_train.csv -o m.model --law paper --epochs 20"
    assert main(command.split()) == 0
    first, kept = map(float, re.search(r"from (\S+) to (\S+)\.\n", capsys.readouterr().err).groups())
    assert kept < first


@pytest.mark.parametrize(("even_gain", "least"), [(PRESET.even_gain, 0.5), (1.0, 0.7)])
@pytest.mark.slow
def test_a_law_that_is_not_odd_is_learned_in_part_unless_its_gain_is_raised(even_gain, least):
    structure, record, _ = shaken_chain(LAWS["one-sided"])
    law = fit_by_descent(structure, [record], "paper", even_gain=even_gain).law
    stretch, still = 0.02 * np.arange(1.0, 4)[:, None], np.zeros((3, 1))
    pulled, pushed = (tensions(law, structure, sign * stretch, still, np.zeros(1))[0].mean() for sign in (1, -1))
    assert least < (pulled + pushed) / (400 * LAWS["one-sided"](-0.02)) < 1.3  # which no stiffness explains


@pytest.mark.slow
def test_the_papers_law_carries_over_to_other_bridges():
    sizes = [(8, 2.0, 0), (8, 2.0, 1), (16, 4.0, 1)]
    trained, other, long = (draw_case(BRIDGE, span, seconds, 75, 0.2, (0, draw)) for span, seconds, draw in sizes)
    model = piggo.fit(trained.structure, trained.record, law="paper")
    for case, better in ((other, "uva"), (long, "u")):  # docs/results.md says why not v and a on the long one
        both = [piggo.estimate(case.structure, case.record, used, options=PAPER_FILTER) for used in (model, None)]
        assert law_error(model.law, BRIDGE.mean_law(), both[0], case) < 0.3
        for name in better:
            learned, nominal = (nmse(getattr(found, name).mean, getattr(case.truth.motion, name)) for found in both)
            assert learned < nominal
