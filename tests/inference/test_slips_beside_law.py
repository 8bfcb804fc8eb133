"""Slips in the extended filter, beside a law: its algebra, and buildings in which a member yields unforeseen."""

import functools
import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, chain, feed, random_law, random_record, random_structure, simple_noise
from yielding import holds, quake

import piggo
from piggo.core.noise import retuned
from piggo.core.structure import Channel, physics_digest
from piggo.filters.slip_member import KickedExtended
from piggo.inference.factory import make_filter, make_space

pytestmark = pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")
DAMPED = "damper", "damper", "steel", "damper"


@pytest.mark.parametrize(("dim", "modes"), [(1, 0), (2, 0), (3, 0), (1, 2)])
def test_the_slopes_by_the_slips_are_finite_differences(dim, modes):
    structure, rng = random_structure(dim, dim), np.random.default_rng(0)
    law, options = None if modes else random_law("local", structure, 0), piggo.FilterOptions(modes=modes)
    space = make_space(structure, law, options, 0.01, slips=True)
    physics, size, state = space.physics, space.layout.size, 1e-3 * rng.standard_normal(space.layout.size)
    direction = np.zeros(size)
    direction[space.layout["slips"]] = rng.standard_normal(5 * len(structure.edges))
    nudged = state + 1e-7 * np.outer([1, -1], direction)

    readings = physics.sense_many(nudged)
    assert_close(physics.sense(state).jacobian.to_scipy(size) @ direction, -np.diff(readings, axis=0)[0] / 2e-7, 1e-4)

    physics.advance_many(nudged, 0.01, space.substeps)
    physics.advance(state, 0.01, space.substeps)
    pushed = direction[:, None].copy()
    physics.push(pushed, size, 1)
    assert np.abs(pushed[: space.motion]).max() > 0
    assert_close(pushed[: space.motion, 0], -np.diff(nudged, axis=0)[0, : space.motion] / 2e-7, 1e-4)


def test_a_kicks_scores_give_the_likelihoods_slope_by_its_variance():
    """In a linear model that slope is (r² - N) / 2. A channel that sees a set would make the noise follow the state."""
    structure = random_structure(1, 1)
    structure = replace(
        structure, channels=tuple(c for c in structure.channels if c.kind not in ("displacement", "strain"))
    )
    options = piggo.FilterOptions(guard=False, estimate_stiffness=False, spike_threshold=None)
    space, record = make_space(structure, None, options, 0.01, slips=True), random_record(structure, 30, 0)
    noise, samples = simple_noise(structure, model_error=0.0), (record.time, record.readings(structure.channels))
    variances = np.random.default_rng(0).uniform(1e-6, 2e-6, (30, len(space.kicked)))

    def log_likelihood(factor):
        changed, kicked = variances.copy(), KickedExtended(make_filter(space, noise))
        changed[10, -1] *= factor
        kicked.advance(*samples, changed)
        return kicked.filter.log_likelihood

    _, pull, freedom = KickedExtended(make_filter(space, noise)).scores(*samples, variances)
    slope = (log_likelihood(1.001) - log_likelihood(0.999)) / 0.002
    assert slope == pytest.approx((pull - freedom)[10, -1] / 2, rel=1e-3)


@functools.cache
def damped():
    """The law is fitted to a weak earthquake, in which the steel stays elastic."""
    weak, strong = (quake(DAMPED, (1, 2, 4), size=size, seconds=10, grouped=True) for size in (0.5, 2.5))
    assert np.abs(weak.drift[:, 2]).max() < 0.008 < np.abs(strong.drift[:, 2]).max() / 2
    model = piggo.fit(weak.structure, weak.record)
    return weak, strong, model, piggo.estimate(strong.structure, strong.record, model)


@pytest.mark.slow
@pytest.mark.parametrize("modes", [0, 4])
def test_a_storey_that_yields_beside_the_law_is_named_and_its_peak_is_found(modes):
    _, case, model, estimate = damped()
    if modes:
        estimate = piggo.estimate(case.structure, case.record, model, options=piggo.FilterOptions(modes=modes))
    peak = np.abs(case.drift).max(axis=0)
    assert case.structure.edge_names[2] in estimate.nonlinear
    assert estimate.peak_drift.mean[2] == pytest.approx(peak[2], rel=0.12)
    assert holds(estimate.peak_drift, peak)
    assert abs(estimate.residual_drift.mean[2] - case.residual[2]) < 2 * estimate.residual_drift.std[2] < peak[2] / 2
    assert np.mean(np.abs(estimate.extension.mean - case.drift)[:, 2] < 2 * estimate.extension.std[:, 2]) > 0.9
    options = piggo.FilterOptions(modes=modes, without_forms=["slipping"])
    assert piggo.estimate(case.structure, case.record, model, options=options).peak_drift.mean[2] < 0.75 * peak[2]


@pytest.mark.slow
def test_the_weak_records_settings_do_not_hide_it():
    weak, case, model, estimate = damped()
    noise = piggo.estimate(weak.structure, weak.record, model).noise
    assert not noise.tuning.slip_speeds
    with pytest.warns(piggo.PiggoWarning, match="another record's"):
        found = piggo.estimate(case.structure, case.record, model, noise=noise)
    assert_close(found.peak_drift.mean, estimate.peak_drift.mean, 1e-9)


@pytest.mark.slow
def test_a_stream_follows_it_from_the_past_alone_and_restores_exactly(tmp_path):
    _, case, model, estimate = damped()
    piggo.save_noise(estimate.noise, tmp_path / "noise.json")
    noise = piggo.load_noise(tmp_path / "noise.json")
    causal = piggo.estimate(case.structure, case.record, model, noise=noise, smooth=False)
    stream = piggo.Stream(case.structure, noise, model)
    samples = feed(stream, case.record, range(333))
    stream.save(tmp_path / "state")
    samples += feed(piggo.Stream.restore(tmp_path / "state", case.structure, model), case.record, range(333, 500))
    assert_close([sample.extension.mean for sample in samples], causal.extension.mean[:500], 1e-7)
    assert causal.peak_drift.mean[2] == pytest.approx(np.abs(case.drift[:, 2]).max(), rel=0.25)


@pytest.mark.slow
def test_a_stream_that_outgrows_its_laws_settings_lets_its_members_slip(tmp_path):
    weak, case, model, _ = damped()
    noise = piggo.estimate(weak.structure, weak.record, model).noise
    barred = piggo.Stream(case.structure, noise, model, options=piggo.FilterOptions(without_forms=["slipping"]))
    stream = piggo.Stream(case.structure, noise, model)
    with pytest.warns(piggo.PiggoWarning, match="outgrown the noise settings"):
        samples = feed(stream, case.record, range(450))
    stream.save(tmp_path / "state")
    samples += feed(stream, case.record, range(450, 1000))
    resumed = feed(piggo.Stream.restore(tmp_path / "state", case.structure, model), case.record, range(450, 1000))
    assert_close(resumed[-1].extension.mean, samples[-1].extension.mean, 1e-7)

    def coverage(found):
        mean, std = np.array([(sample.extension.mean, sample.extension.std) for sample in found]).transpose(1, 0, 2)
        return np.mean(np.abs(mean - case.drift)[200:] < 2 * std[200:])

    assert coverage(feed(barred, case.record, range(1000))) < 0.3 < 0.9 < coverage(samples)
    peak = np.abs(case.drift[:, 2]).max()
    assert max(abs(sample.extension.mean[2]) for sample in samples) == pytest.approx(peak, rel=0.2)


@pytest.mark.slow
def test_a_stream_does_not_choose_between_members_that_its_sensors_cannot_tell_apart():
    """The steel yields, and the damped storey under it could do its work."""
    members = "damper", "steel", "rocking wall", "damper"
    weak, case = (quake(members, (2, 3, 4), seed=9, size=size, grouped=True) for size in (0.5, 2.5))
    model = piggo.fit(weak.structure, weak.record)
    stream = piggo.Stream(case.structure, piggo.estimate(weak.structure, weak.record, model).noise, model)
    samples = feed(stream, case.record, range(len(case.drift)))
    mean, std = np.array([(sample.extension.mean, sample.extension.std) for sample in samples]).transpose(1, 0, 2)
    assert (np.mean((np.abs(mean - case.drift) < 2 * std)[200:, :2], axis=0) > 0.75).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("members", "sensors", "seed", "modes"),
    [
        (("damper", "damper", "steel"), (1, 2, 3), 11, 3),
        (("damper", "damper", "rocking wall", "steel"), (1, 3, 4), 1, 0),
    ],
)
def test_the_intervals_hold_whether_or_not_a_slip_beside_the_law_lasts(members, sensors, seed, modes):
    weak, case = (quake(members, sensors, seed=seed, size=size, grouped=True) for size in (0.2, 2.5))
    model = piggo.fit(weak.structure, weak.record)
    estimate = piggo.estimate(case.structure, case.record, model, options=piggo.FilterOptions(modes=modes))
    assert holds(estimate.residual_drift, case.residual)
    assert (np.mean(np.abs(estimate.extension.mean - case.drift) < 2 * estimate.extension.std, axis=0) > 0.85).all()


def test_a_permanent_set_is_no_force_on_the_modes():
    """Their random forces are sized by it. Here the first storey has slipped by just its drift."""
    structure = chain(3, channels=(Channel("a", "acceleration", 3, 0),))
    space = make_space(structure, None, piggo.FilterOptions(modes=3), 0.01, slips=True)
    state = np.zeros(space.layout.size)
    state[:3] = np.linalg.solve(space.reduction.extension[:, :3], [0.01, 0.0, 0.0])
    strained = space.physics.sense(state).member_forces.copy()
    state[space.places.slip.start] = 0.01
    assert strained[3:] == pytest.approx(space.reduction.squares * state[:3])
    assert np.abs(space.physics.sense(state).member_forces[3:]).max() < 1e-9 * np.abs(strained[3:]).max()


def test_settings_with_slips_are_refused_where_they_cannot_act():
    structure = random_structure(1, 1)
    model, record = piggo.Model(random_law("local", structure, 0)), random_record(structure, 20, 0)
    noise = retuned(
        simple_noise(structure), structure=physics_digest(structure), slip_speeds=[0.1] * len(structure.edges)
    )
    with pytest.raises(piggo.InputError, match="the compiled engine"):
        piggo.estimate(structure, record, model, noise=noise, options=piggo.FilterOptions(engine="torch"))
    with pytest.raises(piggo.InputError, match="let members slip"):
        piggo.estimate(structure, record, model, noise=noise, keep_covariance=True)


@pytest.mark.slow
def test_a_law_that_errs_in_bursts_does_not_stand_alone(tmp_path):
    """One storey strikes a wall. The law takes it for several, and leaves innovations that are white."""
    generator = Path(__file__).parents[3] / "shared/tools/draw_quake.py"
    if not generator.exists():
        pytest.skip("the generator of earthquakes is not part of this repository")
    folder = runpy.run_path(str(generator))["write"](tmp_path, 857)
    model = piggo.fit(folder / "train.yaml", folder / "train.csv")
    estimate = piggo.estimate(folder / "test.yaml", folder / "test.csv", model)
    peak = np.array(json.loads((folder / "storeys.json").read_text())["peak"])
    assert estimate.peak_drift.mean.max() == pytest.approx(peak.max(), rel=0.15)
    assert estimate.peak_drift.mean[5] == pytest.approx(peak[5], rel=0.4)
