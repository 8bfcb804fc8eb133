from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate
import scipy.stats
import torch
from chains import ACCELEROMETERS, LAWS, TYPICAL, shaken_chain
from helpers import SOBOL, assert_close, causal_estimate, nmse, random_law, sobol_case, with_terms

import piggo
from piggo import losses
from piggo.core.structure import Channel
from piggo.experiment.fitting import fit_by_descent
from piggo.inference.train import scales, spline_fit as innovations
from piggo.inference.train.local_fit import fit_local_law
from piggo.inference.train.prior import prior_with_sliders
from piggo.inference.train.robust import FreedFit
from piggo.inference.train.rollout_loss import RolloutLoss
from piggo.inference.train.scales import survey, untrained_spline
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.spline_fit import InnovationFit
from piggo.model.gnode import GNODE
from piggo.model.laws.sliders import Sliders
from piggo.model.rollout import Rollout


def law_miss(model, true, extension):
    """The RMS error of the law over the RMS linear force, leaving out what a change of stiffness could explain."""
    inputs = torch.from_numpy(np.stack([extension, 0 * extension, 0 * extension]))
    miss = model.law.branches(inputs)[0, :, 0].detach().numpy() - true(extension)
    return np.std(miss - extension * (miss @ extension) / (extension @ extension)) / extension.std()


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.slow
def test_each_form_of_law_is_recovered(name):
    structure, record, extension = shaken_chain(LAWS[name])
    model = piggo.fit(structure, record)
    assert law_miss(model, LAWS[name], extension) < 0.015
    # Nothing depends on the rate, so over its usual values that branch gives under 1 % of the typical force.
    usual = model.law.typical[:, None] * torch.linspace(-1.5, 1.5, 21)
    assert model.law.branches(usual)[1].abs().max() < 0.01 * model.law.typical[0]
    model.law.weights.data.zero_()
    assert name == "none" or law_miss(model, LAWS[name], extension) > 0.05


def test_several_records_that_start_in_motion_with_other_kinds_of_sensor():
    sensors = (Channel("e", "strain", edge=0), Channel("u", "displacement", 3, 0), Channel("v", "velocity", 2, 0))
    structure, record, extension = shaken_chain(LAWS["cubic"], sensors, skip=150)
    model = piggo.fit(structure, [record.window(0, 250), record.window(250, 500)])
    assert law_miss(model, LAWS["cubic"], extension) < 0.02


@pytest.mark.slow
def test_the_fit_is_alike_for_a_kilogram_and_twenty_tonnes():
    structure, record, _ = shaken_chain(LAWS["cubic"])
    factors = {"f": 20e3 * 1e-2, "a1": 1e-2, "a3": 1e-2}  # heavier, and moving a hundredth as far
    heavy = replace(
        structure,
        **{name: 20e3 * getattr(structure, name) for name in ("mass", "stiffness", "damping")},
        channels=tuple(replace(c, noise=c.noise * factors[c.name]) for c in structure.channels),
    )
    scaled = replace(record, values={name: x * factors[name] for name, x in record.values.items()})
    light_law, heavy_law = (piggo.fit(*pair, epochs=2).law for pair in ((structure, record), (heavy, scaled)))
    assert_close(heavy_law.weights.detach(), light_law.weights.detach(), 1e-3)


@pytest.mark.slow
def test_use_beyond_the_trained_range_is_warned_of(frame, frame_record, frame_model, recwarn):
    causal_estimate(frame, frame_record, frame_model)
    assert not recwarn.list
    stronger = replace(frame_record, values={name: 4 * x for name, x in frame_record.values.items()})
    with pytest.warns(piggo.PiggoWarning, match="extension reaches .* times the trained range"):
        causal_estimate(frame, stronger, frame_model)


def test_a_fit_outlives_a_first_look_that_diverges(frame, frame_record, monkeypatch):
    wanted, run_pass = survey(frame, [frame_record], piggo.FilterOptions()), scales.run_pass

    def diverge_if_updating(estimator, *arguments):
        if estimator.space.options.estimate_stiffness:
            raise estimator.diverged(0.0)
        return run_pass(estimator, *arguments)

    monkeypatch.setattr(scales, "run_pass", diverge_if_updating)
    assert survey(frame, [frame_record], piggo.FilterOptions()).typical == pytest.approx(wanted.typical, rel=0.2)


@pytest.mark.slow
def test_gates_find_the_nonlinear_edges_and_beat_one_law():
    system = with_terms(replace(SOBOL, nonlinear_share=0.2), cubic=8000.0)
    training, online = (sobol_case(system=system, sparsity=25, duration=4.0, seed=seed) for seed in (0, 1))
    # One law is wrong here, and the guard would spend a minute looking for the fault.
    unguarded = fit_local_law(training.structure, [training.record], TrainSettings(guard=False, memory=False))
    single = causal_estimate(online.structure, online.record, unguarded, options=piggo.FilterOptions(guard=False))
    gated = causal_estimate(online.structure, online.record, piggo.fit(training.structure, training.record, gates=True))
    on, off = gated.gates.mean[online.truth.nonlinear], gated.gates.mean[~online.truth.nonlinear]
    assert np.mean(on[:, None] > off) > 0.85
    assert nmse(gated.a.mean, online.truth.motion.a) < nmse(single.a.mean, online.truth.motion.a)


@pytest.mark.parametrize("kind", ["force_balance_nll", "force_balance", "observation"])
def test_losses_are_the_papers(kind):
    case = sobol_case(duration=0.3)
    structure = replace(case.structure, mass=2 * case.structure.mass)
    law, inputs = random_law("paper", structure, 0), torch.from_numpy(case.record.readings(structure.inputs))
    with torch.no_grad():
        motion, model = Rollout(structure, law, 0.01)(case.record.time, inputs), GNODE(structure, law)
        net_force = 2 * torch.stack([model(u, v, force).acceleration for (u, v, _), force in zip(motion, inputs)])
    residual = (
        2 * case.record.readings(structure.sensors)
        - net_force[:, [structure.dof(c) for c in structure.sensors]].numpy()
    )
    force_noise = {structure.dof(c): c.noise for c in structure.inputs}
    std = [np.hypot(2 * c.noise, force_noise.get(structure.dof(c), 0)) for c in structure.sensors]
    wanted = {
        "force_balance_nll": -scipy.stats.norm.logpdf(residual, 0, std),
        "force_balance": residual**2,
        "observation": (residual / 2) ** 2,
    }[kind]
    objective = RolloutLoss(law, structure, TrainSettings(fit_stiffness=False), getattr(losses, kind))
    assert objective([case.record]).item() == pytest.approx(wanted.sum(1).mean())


def test_rollout_training_lowers_its_loss_learns_noise_and_stops_early():
    structure, record, _ = shaken_chain(LAWS["cubic"], (*ACCELEROMETERS, Channel("e", "strain", edge=1)))

    def losses_with(**changes):
        return fit_by_descent(structure, [record.window(0, 200)], "paper", epochs=60, growth=0.0, **changes).losses

    fixed, learned = (losses_with(learn_noise=flag) for flag in (False, True))
    assert min(fixed) < fixed[0] - 1
    assert min(learned) != min(fixed)
    assert len(losses_with(learning_rate=1e-12, turn_frame=False, patience=3)) == 4


def test_the_black_box_trains_saves_and_predicts(tmp_path):
    structure, record, _ = shaken_chain(LAWS["none"])
    record = record.window(0, 30)
    model = fit_by_descent(structure, [record], "blackbox", epochs=8, growth=0.0)
    piggo.save_model(model, tmp_path / "box.model")
    assert model.losses[-1] < model.losses[0]
    first, second = (causal_estimate(structure, record, used) for used in (model, tmp_path / "box.model"))
    np.testing.assert_array_equal(first.a.mean, second.a.mean)
    assert first.u.std is None
    assert "n1.u.x.std" not in first.columns()


def test_a_users_own_law_is_trained_and_filtered(tmp_path):
    class Cubic(piggo.EdgeLaw):
        def __init__(self):
            super().__init__()
            self.size = torch.nn.Parameter(torch.zeros(()))

        def forward(self, deformation, members, source, target):
            axial = self.size * members.stiffness * deformation.extension**3 / TYPICAL**2
            return torch.stack([axial, torch.zeros_like(axial)], -1)

    structure, record, _ = shaken_chain(LAWS["cubic"])
    model = piggo.fit(structure, record.window(0, 60), law=Cubic(), epochs=4)
    piggo.save_model(model, tmp_path / "own.model")
    with pytest.raises(piggo.InputError, match="law=YourLaw"):
        piggo.load_model(tmp_path / "own.model")
    loaded = piggo.load_model(tmp_path / "own.model", law=Cubic().double())
    assert loaded.law.size.item() == model.law.size.item() != 0
    noise = piggo.calibrate(structure, record)
    assert np.isfinite(causal_estimate(structure, record.window(0, 10), loaded, noise=noise).a.std).all()


def test_a_fit_goes_on_with_other_records_after_its_slider_has_faded_out():
    structure, record, _ = shaken_chain(LAWS["cubic"])
    seen = survey(structure, [record], TrainSettings().filter_options)
    law = untrained_spline(structure, seen).blank(Sliders(np.zeros(1, np.int64), *np.array([[0.5], [0.01], [0.0]])))
    fit = FreedFit(law, structure, [record], seen.noises, TrainSettings(), prior_with_sliders(law, "straight"))
    fit.unknowns[fit.shapes] = 0.1  # a stiffness; the slider's weight is zero among the unknowns
    before = fit.log_likelihood()
    again = fit.on([record])
    assert len(again.unknowns) < len(fit.unknowns)
    assert again.log_likelihood() == pytest.approx(before)
    assert np.isfinite(again.iterate())


def test_an_adopted_restart_publishes_its_own_covariance(monkeypatch):
    structure, record, _ = shaken_chain(LAWS["cubic"])
    seen = survey(structure, [record], TrainSettings().filter_options)
    ahead, fit = (
        InnovationFit(untrained_spline(structure, seen), structure, [record], seen.noises, TrainSettings())
        for _ in range(2)
    )
    for _ in range(6):
        ahead.iterate()
    shapes, count = fit.prior.shapes, len(fit.prior.group)
    monkeypatch.setattr(innovations, "log_odds_against", lambda *_: 1.0)
    monkeypatch.setattr(fit, "_step", lambda *_: fit._scores)  # so that it stalls
    monkeypatch.setattr(fit, "_retune_noise", lambda _: 0.0)
    monkeypatch.setattr(innovations, "guess_law", lambda *_: np.split(ahead.unknowns, [count]))
    fit.iterate()
    np.testing.assert_array_equal(fit.unknowns, ahead.unknowns)
    assert_close(fit.law.covariance, shapes @ fit._posterior(fit._linearise())[1][:count, :count] @ shapes.T)
