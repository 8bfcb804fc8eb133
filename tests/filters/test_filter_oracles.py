"""The filters against things that share no code with them."""

from dataclasses import replace

import filterpy.kalman
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from helpers import (
    assert_close,
    causal_estimate,
    random_law,
    random_record,
    random_structure,
    simple_noise,
)
from posterior import CHAIN, exact_posterior, stacked

import piggo
from piggo.core.noise import ChannelNoise, NoiseSettings, Tuning
from piggo.core.options import PAPER_FILTER, FilterOptions
from piggo.core.structure import Channel, physics_digest
from piggo.filters import mixture, ukf
from piggo.filters.passes import log_likelihood
from piggo.inference.factory import make_filter, make_space
from piggo.model.state.blocks.inputs import Inputs, unit_spectrum


@pytest.mark.parametrize("method", ["ekf", "ukf", "reduced"])
def test_on_a_linear_chain_each_filter_is_the_exact_one(method):
    record, options = random_record(CHAIN, 40, 0), replace(PAPER_FILTER, method=method, substeps=200)
    estimate = causal_estimate(CHAIN, record, options=options, noise=simple_noise(CHAIN, model_error=0.0))
    mean, std = stacked(estimate)
    for upto in (10, 40):
        wanted_mean, wanted_std, evidence = exact_posterior(record, upto)
        assert_close(mean[upto - 1], wanted_mean[upto - 1], 1e-5)
        assert_close(std[upto - 1], wanted_std[upto - 1], 1e-5)
    assert estimate.log_likelihood == pytest.approx(evidence, rel=1e-6)


@pytest.mark.parametrize("stretch", [7, 1000])
def test_on_a_linear_chain_the_smoother_is_the_exact_one(stretch, monkeypatch):
    monkeypatch.setattr(mixture, "LONGEST_PART", stretch)
    record, options = random_record(CHAIN, 40, 0), replace(PAPER_FILTER, substeps=200)
    estimate = piggo.estimate(CHAIN, record, options=options, noise=simple_noise(CHAIN, model_error=0.0), smooth=True)
    for found, wanted in zip(stacked(estimate), exact_posterior(record, 40)):
        assert_close(found, wanted, 1e-5)


class FilterpyTwin:
    """Ours beside filterpy's. With no inputs and no model error, the state is (u, v, parameters) and the step is
    deterministic."""

    def __init__(self, method):
        structure = replace(random_structure(2, 0), gain_uncertainty=0.0)
        structure = replace(structure, channels=tuple(replace(c, unknown_bias=False) for c in structure.sensors))
        options = FilterOptions(method=method, law_modes=0, spike_threshold=None)
        self.space = make_space(structure, random_law("local", structure, 0), options, 0.01)
        self.ours = make_filter(self.space, simple_noise(structure, model_error=0.0))
        self.record, self.size = random_record(structure, 8, 0), self.space.layout.size
        self.channels = len(structure.channels)
        log_likelihood(self.ours, self.record.window(0, 2))
        self.ours.mean[:16] = 0.01 * np.random.default_rng(0).standard_normal(16)
        self.ours.uncertainty.matrix()[:] += 1e-5 * np.eye(self.size)

    def move(self, state, _=None):
        state = state[None].copy()
        self.space.physics.advance_many(state, 0.01, self.space.substeps)
        return state[0]

    def sense(self, state):
        return self.space.physics.sense_many(state[None].copy())[0]

    def compare(self, theirs, take_sample, tolerance):
        rest = self.record.window(2, 8)
        theirs.x, theirs.P = self.ours.mean.copy(), self.ours.uncertainty.matrix().copy()
        theirs.R, theirs.Q = np.diag(self.ours.tracker.sensor_variance), 0 * theirs.P
        for row in rest.readings(self.space.structure.channels):
            take_sample(row)
        log_likelihood(self.ours, rest)
        assert_close(self.ours.mean, theirs.x, tolerance)
        assert_close(self.ours.uncertainty.matrix(), theirs.P, tolerance)


def differences(function, state):
    return np.column_stack(
        [(function(state + step) - function(state - step)) / 2e-7 for step in 1e-7 * np.eye(len(state))]
    )


def test_the_ekf_matches_filterpy():
    twin = FilterpyTwin("ekf")
    theirs = filterpy.kalman.ExtendedKalmanFilter(twin.size, twin.channels)

    def take_sample(row):
        theirs.F, moved = differences(twin.move, theirs.x), twin.move(theirs.x)
        theirs.predict()
        theirs.x = moved
        theirs.update(row, lambda state: differences(twin.sense, state), twin.sense)

    twin.compare(theirs, take_sample, 1e-6)


def test_the_ukf_matches_filterpy():
    twin = FilterpyTwin("ukf")
    points = filterpy.kalman.MerweScaledSigmaPoints(twin.size, ukf.SPREAD / np.sqrt(twin.size), ukf.BETA, 0.0)
    theirs = filterpy.kalman.UnscentedKalmanFilter(twin.size, twin.channels, 0.01, twin.sense, twin.move, points)

    def take_sample(row):
        theirs.predict()
        theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)  # ours draws new points for the update
        theirs.update(row)

    twin.compare(theirs, take_sample, 1e-7)


@pytest.mark.parametrize("kind", ["none", "local", "paper"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_compiled_means_and_covariances_equal_torch_func(dim, kind):
    structure = random_structure(dim, dim)
    law, record = random_law(kind, structure, 0), random_record(structure, 5, 0)
    record.values["acc"][2] = np.nan
    compiled, plain = (
        piggo.estimate(
            structure,
            record,
            piggo.Model(law),
            options=FilterOptions(engine=engine, gates=law is not None),
            noise=simple_noise(structure, initial_speed=0.02),
            keep_covariance=True,
        )
        for engine in ("compiled", "torch")
    )
    for name in ("u", "v", "a", "member_force", "inputs", "stiffness"):
        assert_close(getattr(compiled, name).mean, getattr(plain, name).mean)
        assert_close(getattr(compiled, name).std, getattr(plain, name).std)
    std = np.sqrt(plain.covariance[-1].diagonal())
    assert_close(compiled.covariance[-1] / np.outer(std, std), plain.covariance[-1] / np.outer(std, std))


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_masses_damping_gains_spread_loads_and_a_fading_law_equal_torch_func(dim, held):
    loads = Channel("shared", "force", 2, 0, nodes=(2, 4)), Channel("wind", "ambient")
    structure = replace(random_structure(dim, dim, free=3), loads=loads)
    tuning = Tuning(
        held=held,
        parameters={"mass/n3": 0.2, "damping/dashpots": -0.5, "damping/mass-proportional": 0.8, "gain/acc": 0.1},
        structure=physics_digest(structure),
        nodal_error=0.3,
        sensor_floor=0.2,
        settling=0.045,
    )
    noise = simple_noise(structure, initial_speed=0.02)
    unknown = {load.name: ChannelNoise(0.0, 1.0, 0.0, 5.0) for load in loads}
    noise, model = (
        replace(noise, channels=noise.channels | unknown, tuning=tuning),
        piggo.Model(random_law("local", structure, 0)),
    )
    compiled, plain = (
        causal_estimate(structure, random_record(structure, 5, 0), model, options=options, noise=noise)
        for options in (FilterOptions(engine=engine, gates=dim == 2) for engine in ("compiled", "torch"))
    )
    for name in ("u", "v", "a", "member_force", "inputs", "stiffness", "mass"):
        assert_close(getattr(compiled, name).mean, getattr(plain, name).mean)
        assert_close(getattr(compiled, name).std, getattr(plain, name).std)


def test_held_doubt_is_the_estimates_own_sensitivity():
    """With a sensor of no weight, the gains do not depend on the parameters."""
    structure = replace(CHAIN, rayleigh_mass=0.5, channels=(CHAIN.channels[0], replace(CHAIN.channels[1], noise=1e6)))
    options = replace(PAPER_FILTER, guard=True, estimate_stiffness=True)
    record, space = random_record(CHAIN, 60, 0), make_space(structure, None, options, 0.01)
    names, plain = space.layout.parameter_names(), simple_noise(structure, model_error=0.0)
    direction = np.random.default_rng(0).standard_normal(len(names))

    def run(shift, doubt):
        values, rows = dict(zip(names, shift * direction)), {n: [doubt * x] for n, x in zip(names, direction)}
        tuning = Tuning(held=True, parameters=values, covariance_root=rows, structure=physics_digest(structure))
        return causal_estimate(structure, record, options=options, noise=replace(plain, tuning=tuning)).a

    slope = (run(1e-6, 0.0).mean - run(-1e-6, 0.0).mean) / 2e-6
    assert_close(run(0.0, 0.1).std ** 2 - run(0.0, 0.0).std ** 2, (0.1 * slope) ** 2, 1e-6)


def test_updated_parameters_act_as_a_changed_structure_does():
    structure = replace(CHAIN, rayleigh_mass=0.5)
    changed = replace(
        structure, mass=structure.mass * [1, 1, 1.5, 1.2], damping=2 * structure.damping, rayleigh_mass=0.1
    )
    values = {"mass/n2": 1.5, "mass/n3": 1.2, "damping/dashpots": 2.0, "damping/mass-proportional": 0.2}
    tuning = Tuning(
        held=True, parameters={k: np.log(x) for k, x in values.items()}, structure=physics_digest(structure)
    )
    record, noise = random_record(CHAIN, 60, 0), simple_noise(CHAIN, model_error=0.0)
    options = replace(PAPER_FILTER, substeps=4)
    held = causal_estimate(structure, record, options=replace(options, guard=True), noise=replace(noise, tuning=tuning))
    wanted = causal_estimate(changed, record, options=options, noise=noise)
    assert_close(held.a.mean, wanted.a.mean)
    assert_close(held.frequencies, wanted.frequencies)


def test_a_known_gain_acts_as_a_scaled_channel_does_but_spares_the_offset():
    structure, gains = random_structure(2, 0), {"acc": 1.3, "base": 0.8, "gauge": 2.0}
    record, noise = random_record(structure, 30, 0), simple_noise(structure, model_error=0.0)
    tuning = Tuning(held=True, structure=physics_digest(structure))
    wanted = causal_estimate(structure, record, noise=replace(noise, tuning=tuning))
    values = {name: gains.get(name, 1.0) * x + 9.81 * (name == "acc") for name, x in record.values.items()}
    levels = {name: replace(level, std=level.std * gains.get(name, 1.0)) for name, level in noise.channels.items()}
    levels["acc"] = replace(levels["acc"], mean=9.81, rms=1.3 * levels["acc"].rms)
    tuning = replace(tuning, parameters={f"gain/{name}": np.log(gain) for name, gain in gains.items()})
    found = causal_estimate(
        structure, replace(record, values=values), noise=replace(noise, channels=levels, tuning=tuning)
    )
    assert_close(found.a.mean, wanted.a.mean)
    assert_close(found.a.std, wanted.a.std)


@pytest.mark.parametrize("step", [0.002, 0.2])
def test_the_latent_input_has_the_stated_spectrum(step):
    noise = NoiseSettings(step, {"f": ChannelNoise(0.1, 2.0, 0.0, 3.0)}, 0.0)
    (moved,) = Inputs(CHAIN, FilterOptions(), CHAIN.inputs).linear_steps(noise, step)
    stationary = scipy.linalg.solve_discrete_lyapunov(moved.transition, moved.covariance)
    frequency = np.linspace(0, 100, 100_001)
    wanted = [
        4 * np.trapezoid(unit_spectrum(frequency, 3.0) * np.cos(2 * np.pi * frequency * lag), frequency)
        for lag in (0, step)
    ]
    assert stationary[1, 1::-1] == pytest.approx(wanted, rel=1e-5)
