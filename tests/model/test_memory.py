"""Laws with memory, and with groups: the forward model, both engines, and every way of filtering."""

import copy
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import torch
from helpers import (
    ROOT,
    V1,
    assert_close,
    causal_estimate,
    chain,
    grouped,
    nmse,
    random_law,
    random_record,
    random_structure,
    simple_noise,
)
from yielding import quake

import piggo
from piggo.core.noise import ChannelNoise, Tuning
from piggo.core.structure import Channel
from piggo.filters.chunk import Wanted
from piggo.filters.passes import run_pass
from piggo.inference.factory import make_filter, make_space
from piggo.model.kernels.engine import build_engine
from piggo.model.kernels.rollout import RolloutPlan, Schedule, roll_out
from piggo.model.laws.sliders import Sliders
from piggo.model.laws.spline import Spline
from piggo.model.rollout import Rollout

STEEL = ("steel",) * 3, (1, 3), 4  # a seed that leaves a set in two storeys


def slider_law(weight, slip, slope, exponent=0.0, groups=None):
    law = Spline.untrained(1, np.array([slip, slip, 0]), np.array([1e3, 1e3, 0]), 1.0, groups)
    law = law.blank(Sliders(np.zeros(1, np.int64), *np.array([[weight], [slip], [exponent]])))
    law.weights[0, 0] = slope
    return law


def steel_model(**changes):
    return piggo.Model(slider_law(**{"weight": 0.9, "slip": 0.008, "slope": -0.9} | changes))


def noise_for(case, **changes):
    channels = {
        name: ChannelNoise(0.03 * values.std(), values.std(), 0.0, 10.0) for name, values in case.record.values.items()
    }
    return replace(piggo.NoiseSettings(0.01, channels, 0.002, tuning=Tuning(), yield_error=0.02), **changes)


def kicked(law, speed, engine, substeps, solver="verlet"):
    """A unit mass on an undamped member of 400 N/m, for 0.6 s: u and v."""
    structure, time = chain(1, damping=0.0), np.arange(61) * 0.01
    if engine == "torch":
        rollout, initial = Rollout(structure, law, 0.01, substeps, solver), torch.tensor([[0.0], [speed]]).double()
        with torch.no_grad():
            return rollout(time, torch.zeros(61, 0).double(), None, initial)[:, :2, 0].numpy().T
    plan = RolloutPlan(structure, law)
    state = np.eye(plan.places.size)[1] * speed
    compiled = build_engine(law, structure, plan.graph, plan.places)
    return roll_out(compiled, plan.assembly, state, Schedule.of(time, np.zeros((61, 0)), 0.01, substeps))[0][:, :2, 0].T


class OwnSlider(piggo.EdgeLaw):
    """Bilinear. Its state is how far it has slid."""

    memory_size = 1

    def __init__(self, share=0.9, slip=0.008):
        super().__init__()
        self.share, self.slip = torch.nn.Parameter(torch.tensor(share).double()), slip

    def remember(self, memory, before, after, members, elapsed):
        return memory.clamp(after.extension[:, None] - self.slip, after.extension[:, None] + self.slip)

    def forward(self, deformation, members, source, target, memory):
        axial = -self.share * members.stiffness * memory[:, 0]
        return torch.stack([axial, 0 * axial], 1)


@pytest.mark.parametrize(
    ("law", "engine", "substeps", "solver", "tolerance"),
    [
        (slider_law(1.0, 0.01, -1.0), "compiled", 200, "verlet", 1e-5),
        (slider_law(1.0, 0.01, -1.0).as_module(), "torch", 4, "verlet", 2e-3),
        (OwnSlider(1.0, 0.01), "torch", 2, "rk4", 2e-3),
    ],
)
def test_a_kicked_elastoplastic_mass_follows_the_closed_form(law, engine, substeps, solver, tolerance):
    """It swings to the yield point, slows at a constant force, and then vibrates about its set."""
    time, speed, omega, slip = np.arange(61) * 0.01, 0.6, 20.0, 0.01
    yields, left, slowing = np.arcsin(slip * omega / speed) / omega, np.sqrt(speed**2 - (omega * slip) ** 2), 4.0
    stops, permanent = yields + left / slowing, left**2 / (2 * slowing)
    phases = [speed / omega * np.sin(omega * time), slip + left * (time - yields) - slowing * (time - yields) ** 2 / 2]
    wanted = np.select([time < yields, time < stops], phases, permanent + slip * np.cos(omega * (time - stops)))
    assert_close(kicked(law, speed, engine, substeps, solver)[0], wanted, tolerance)


@pytest.mark.parametrize(("exponent", "shape"), [(1.0, lambda x: 1 - np.exp(-x)), (2.0, np.tanh)])
def test_a_rounded_slider_loads_along_its_closed_form(exponent, shape):
    extension = np.linspace(0, 0.04, 400)
    force = slider_law(0.7, 0.01, 0.0, exponent).sliders.along(extension, 0)[0]
    assert_close(force, 0.007 * shape(extension / 0.01), 1e-4)


def test_a_rounded_slider_in_motion_is_bouc_and_wens_equation():
    def rate(_, state):
        u, v, z = state
        return v, -400 * (0.2 * u + 0.8 * z), v * (1 - abs(z / 0.01) ** 1.5 * (z * v > 0))

    wanted = scipy.integrate.solve_ivp(rate, (0, 0.6), [0, 0.6, 0], t_eval=np.arange(61) * 0.01, rtol=1e-10, atol=1e-13)
    assert_close(kicked(slider_law(0.8, 0.01, -0.8, 1.5), 0.6, "compiled", 50), wanted.y[:2], 1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_sliders_only_dissipate_along_any_path(seed):
    """They slide only the way that they are pulled, also in steps far longer than their slip."""
    rng = np.random.default_rng(seed)
    path = np.cumsum(rng.standard_normal(400) * 10.0 ** rng.uniform(-4, -1, 400))
    for exponent in (0.0, 1.0, rng.uniform(1, 8)):
        stretch = slider_law(1.0, 0.01, 0.0, exponent).sliders.along(path, 0)[0]
        slid = np.diff(path - stretch)
        assert np.abs(slid).max() > 0.01
        assert (slid * stretch[1:] >= -1e-15).all()
        assert np.abs(stretch).max() <= 0.01 * (1 + 1e-9)


def test_a_returning_slider_is_the_self_centring_material_of_opensees(opensees):
    import openseespy.opensees as ops

    # In small steps, since that material overshoots its corners by one.
    path, wanted = np.interp(np.arange(0, 6, 0.001), range(7), [0, 0.03, 0.01, 0.025, -0.02, 0.006, 0]), []
    ops.wipe()
    ops.uniaxialMaterial("SelfCentering", 1, 1.0, 0.1, 0.008, 0.6)
    ops.testUniaxialMaterial(1)
    for extension in path:
        ops.setStrain(extension)
        wanted.append(ops.getStress())
    assert_close(0.1 * path + slider_law(0.9, 0.008, -0.9, -1.4).sliders.along(path, 0)[0], wanted, 5e-3)


def filtered(structure, law, record, **options):
    """Every output's mean and standard deviation, and the last covariance."""
    space = make_space(structure, law, piggo.FilterOptions(**options), 0.01)
    noise = replace(simple_noise(structure, initial_speed=0.05), tuning=Tuning(), yield_error=0.2)
    wanted = Wanted(np.arange(space.first_extension + len(structure.edges)))
    estimator = make_filter(space, noise)
    ((_, chunk),) = run_pass(estimator, record, wanted)
    return chunk.mean, chunk.std, estimator


@pytest.mark.parametrize(
    ("dim", "kind"), [(2, "groups"), (1, "sliders"), (2, "rounded"), (3, "sliders"), (2, "returning")]
)
def test_the_engines_agree_with_groups_sliders_and_gates(dim, kind):
    structure = grouped(random_structure(dim, 0))
    law, record = random_law(kind, structure, 0), random_record(structure, 6, 0)
    compiled, plain = (filtered(structure, law, record, engine=name, gates=True) for name in ("compiled", "torch"))
    for found, wanted in zip(compiled[:2], plain[:2]):
        np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-14)
    estimator = compiled[2]
    assert kind == "groups" or np.abs(estimator.mean[estimator.space.places.memory]).max() > 1e-4


@pytest.mark.parametrize("kind", ["sliders", "returning"])
def test_the_steps_jacobian_matches_finite_differences(kind):
    structure = grouped(random_structure(2, 0))
    estimator = filtered(structure, random_law(kind, structure, 0), random_record(structure, 6, 0), gates=True)[2]
    physics, size = estimator.physics, len(estimator.mean)
    estimator.mean[estimator.space.places.memory] += 1e-6  # off the kink of a slider that has returned
    ahead, behind = estimator.mean + 1e-8 * np.eye(size), estimator.mean - 1e-8 * np.eye(size)
    for states in (ahead, behind):
        physics.advance_many(states, 0.01, 3)
    jacobian = np.eye(size)
    physics.advance(estimator.mean.copy(), 0.01, 3)
    physics.push(jacobian, size, size)
    np.testing.assert_allclose(jacobian, (ahead - behind).T / 2e-8, atol=1e-6, rtol=1e-5)


@pytest.mark.slow
def test_a_users_law_with_internal_states_filters_as_the_sliders_do(tmp_path):
    case, options = quake(*STEEL), piggo.FilterOptions(estimate_stiffness=False, guard=False, substeps=1)
    record, noise = case.record.window(300, 330), noise_for(case, yield_error=0.0, initial_speed=0.3)
    own = piggo.Model(OwnSlider(slip=0.002))
    piggo.save_model(own, tmp_path / "m")
    models = piggo.load_model(tmp_path / "m", law=OwnSlider(0.1, 0.002)), steel_model(slip=0.002)
    found, wanted = (causal_estimate(case.structure, record, model, options=options, noise=noise) for model in models)
    assert np.abs(wanted.residual_drift.mean).max() > 1e-3
    assert_close(found.u.mean, wanted.u.mean, 1e-6)
    assert_close(found.residual_drift.mean, wanted.residual_drift.mean, 1e-6)
    piggo.write_estimate_report(found, tmp_path / "e.html", models[0])


def test_the_manuals_law_with_memory_is_the_one_tested_here():
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)), names)
    assert_close(*(kicked(law, 0.6, "torch", 1) for law in (names["Yielding"]().double(), OwnSlider(0.5))))


def test_a_users_law_with_internal_states_is_trained():
    structure, time = chain(1, channels=(Channel("f", "force", 1, 0, noise=0.01),)), np.arange(40) * 0.01
    force = 8 * np.sin(12 * time)
    with torch.no_grad():
        truth = Rollout(structure, OwnSlider(0.8), 0.01)(time, torch.tensor(force[:, None]))[:, 2, 0].numpy()
    structure = replace(structure, channels=(*structure.channels, Channel("a", "acceleration", 1, 0, noise=0.05)))
    model = piggo.fit(structure, piggo.Record(time, {"f": force, "a": truth}), law=OwnSlider(0.7), epochs=6)
    assert 0.705 < model.law.share.item() < 0.8
    assert model.losses[-1] < 0.9 * model.losses[0]


@pytest.mark.parametrize("how", ["ekf", "ukf", "reduced", "smoother"])
def test_each_filter_gives_the_drifts_and_the_energy_within_its_bands(how):
    case, smooth = quake(*STEEL), how == "smoother"
    options = piggo.FilterOptions(method="ekf" if smooth else how)
    found = piggo.estimate(
        case.structure, case.record, steel_model(), options=options, noise=noise_for(case), smooth=smooth
    )
    assert np.abs(case.residual).max() > 2e-3
    assert_close(found.extension.mean, found.drift.mean, 1e-9)
    assert_close(found.extension.std, found.drift.std, 1e-4)
    assert np.sum((found.extension.mean - case.drift) ** 2) < 0.01 * np.sum(case.drift**2)
    truths = {
        "peak_drift": np.abs(case.drift).max(0),
        "residual_drift": case.residual,
        "dissipated_energy": case.energy,
    }
    for name, true in truths.items():
        mean, std = vars(getattr(found, name)).values()
        assert (np.abs(mean - true) < 3 * std).all(), name
        assert std.max() < 0.25 * np.abs(true).max(), name


@pytest.mark.slow
def test_a_wrong_law_admits_its_doubt_about_the_set_and_a_displacement_channel_narrows_it():
    case, wrong = quake(*STEEL), steel_model(weight=0.8, slope=-0.8, exponent=2.0)
    blind, seeing = (causal_estimate(c.structure, c.record, wrong) for c in (case, case.with_displacement(1)))
    for found in (blind, seeing):
        assert (np.abs(found.residual_drift.mean - case.residual) < 2.5 * found.residual_drift.std).all()
    assert seeing.residual_drift.std[0] < 0.25 * blind.residual_drift.std[0]
    assert ["would narrow it" in str(found.verdict) for found in (blind, seeing)] == [True, False]


@pytest.mark.parametrize("method", ["ekf", "reduced"])
@pytest.mark.parametrize("displacement", [False, True])
def test_a_stream_with_memory_equals_the_batch_and_resumes_exactly(tmp_path, method, displacement):
    case = quake(*STEEL).with_displacement(2) if displacement else quake(*STEEL)
    model, record, options = steel_model(exponent=6.0), case.record.window(0, 400), piggo.FilterOptions(method=method)
    batch = causal_estimate(case.structure, record, model, options=options, noise=noise_for(case))
    stream, samples = piggo.Stream(case.structure, noise_for(case), model, options=options), []
    for row, time in enumerate(record.time):
        samples.append(stream.step(time, {name: values[row] for name, values in record.values.items()}))
        if row == 300:
            stream.summary()  # which must leave it as it was
            copy.deepcopy(stream).save(tmp_path / "state")
            stream = piggo.Stream.restore(tmp_path / "state", case.structure, model)
    np.testing.assert_array_equal([sample.extension.mean for sample in samples], batch.extension.mean)
    np.testing.assert_array_equal([sample.u.std for sample in samples], batch.u.std)
    for name in ("peak_drift", "residual_drift", "dissipated_energy"):
        np.testing.assert_array_equal(*([*vars(getattr(e, name)).values()] for e in (stream.summary(), batch)))


@pytest.mark.filterwarnings("ignore:.*missed its predictions")
def test_the_filter_follows_a_storey_that_degrades_and_the_verdict_doubts_the_law():
    case, errors = quake(*STEEL, softening=0.5), []
    for follows in (False, True):
        options, noise = piggo.FilterOptions(estimate_degradation=follows), noise_for(case, yield_error=0.3)
        found = causal_estimate(case.structure, case.record, steel_model(), options=options, noise=noise)
        errors.append(nmse(found.v.mean[..., 0], case.truth["v"]))
    assert errors[1] < 0.5 * errors[0]
    assert "The law misses 30% of the members' strength" in str(found.verdict)


def test_the_set_outlasts_a_long_gap():
    case = quake(*STEEL)
    quiet = {
        name: 0.03 * values.std() * np.random.default_rng(0).standard_normal(300)
        for name, values in case.record.values.items()
    }
    values = {name: np.r_[values, quiet[name]] for name, values in case.record.values.items()}
    record = piggo.Record(np.r_[case.record.time, 600 + np.arange(300) * 0.01], values)
    found = causal_estimate(case.structure, record, steel_model(), noise=noise_for(case)).residual_drift
    assert (np.abs(found.mean - case.residual) < 3 * found.std).all()
    assert_close(found.mean, case.residual, 0.3)


@pytest.mark.filterwarnings("ignore:.*missed its predictions")
def test_laws_are_matched_by_group_name_and_a_missing_group_keeps_the_nominal_physics():
    case = quake(("bearing", "elastic", "elastic"), (1, 3), grouped=True)

    def run(structure, groups):
        model = piggo.Model(slider_law(0.9, 0.008, -0.9, groups=groups))
        return causal_estimate(structure, case.record, model, noise=noise_for(case))

    with pytest.warns(piggo.PiggoWarning, match="no law for group 'elastic', so the stated .* for group 'bearing'"):
        found = run(case.structure, ("bearing",))
    assert "no law for group 'elastic'" in str(found.verdict)
    assert list(found.strength) == ["n0-n1"]
    assert (found.residual_drift.std > 0).tolist() == [True, False, False]
    assert np.sum((found.extension.mean - case.drift) ** 2) < 0.01 * np.sum(case.drift**2)
    with pytest.warns(piggo.PiggoWarning, match="It has laws for edges with no group"):
        unmatched = run(case.structure, (None,))
    assert_close(unmatched.a.mean, causal_estimate(case.structure, case.record, noise=noise_for(case)).a.mean)
    assert not unmatched.residual_drift.mean.any()


def test_a_model_from_before_groups_applies_to_every_edge_also_once_saved_again(
    frame, frame_record, frame_model, tmp_path
):
    piggo.save_model(frame_model, tmp_path / "m")
    record, noise = frame_record.window(0, 100), piggo.load_noise(V1 / "noise.json")
    wanted = causal_estimate(frame, record, frame_model, noise=noise)
    for model in (frame_model, tmp_path / "m"):
        np.testing.assert_array_equal(causal_estimate(grouped(frame), record, model, noise=noise).a.mean, wanted.a.mean)
