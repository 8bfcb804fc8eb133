"""Members that go nonlinear with no law given: the smoother's algebra, and buildings from another simulator."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from frames import loaded
from helpers import EXAMPLES, assert_close, chain, feed
from launching import plan_of
from yielding import holds, quake

import piggo
from piggo.core.discretisation import held_linearly
from piggo.core.structure import Channel
from piggo.filters import slip_member
from piggo.filters.bursts import Kicks, Scores
from piggo.filters.kalman import RESTART, TICKS, disturbance_scores
from piggo.filters.linear import LinearFilter, LinearSystem, Steps
from piggo.filters.linear_slopes import follow, innovations_and_predictions
from piggo.inference.calibrate.slipping import rival_shares
from piggo.inference.estimate.ledger import Ledger
from piggo.inference.held_out import HeldOut
from piggo.inference.train.loops import Loop, Loops
from piggo.inference.weights import by_prediction
from piggo.model.laws.protocol import law_of
from piggo.model.linear.forms import forms_for

pytestmark = pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")
ONE_YIELDS = "frame", "steel", "frame", "frame"


def oscillator(kicks):
    drift, sensed = np.array([[0.0, 6.0], [-6.0, -0.8]]), np.array([[1.0, 0.0], [0.3, 1.0]])
    levels = np.array([0.01, 0.04]), np.zeros(2), np.ones(2)
    return Steps(LinearSystem(0.1, drift, np.diag([0.0, 0.02]), np.empty((2, 0)), sensed, *levels, 1.0, None, kicks))


def test_the_disturbance_smoother_is_gaussian_conditioning():
    rng, samples = np.random.default_rng(0), 12
    kicks, variances = rng.standard_normal((3, 2)), rng.uniform(0, 1, (samples, 3))
    steps, readings = oscillator(kicks), rng.standard_normal((samples, 2))
    readings[4, 0] = readings[7] = np.nan
    estimator = LinearFilter(steps, np.inf)
    trace = estimator.run(0.1 * np.arange(samples), readings, variances)
    scores, information = disturbance_scores(estimator.kalman, trace)

    sensed, power = steps.system.sensed, functools.partial(np.linalg.matrix_power, steps.transitions[TICKS])
    reach = np.block([[sensed @ power(max(i - j, 0)) * (i >= j) for j in range(samples)] for i in range(samples)])
    seen = ~np.isnan(readings.ravel())
    by_kick, by_error = (reach @ np.kron(np.eye(samples), kicks.T))[seen], np.eye(2 * samples)[seen]
    noise = scipy.linalg.block_diag(steps.noises[RESTART], *[steps.noises[TICKS]] * (samples - 1))
    covariance = (reach @ noise @ reach.T + np.diag(np.tile(steps.system.variance, samples)))[np.ix_(seen, seen)]
    precision = np.linalg.inv(covariance + by_kick * variances.ravel() @ by_kick.T)
    for columns, effect in ((slice(3), by_kick), (slice(3, 5), by_error)):
        assert_close(scores[:, columns].ravel(), effect.T @ precision @ readings.ravel()[seen], 1e-8)
        assert_close(information[:, columns].ravel(), np.diag(effect.T @ precision @ effect), 1e-8)


def test_a_straight_input_has_its_closed_form():
    rate, step = 3.0, 0.4
    first, last = held_linearly(np.array([[-rate]]), np.eye(1), step)
    whole = (1 - np.exp(-rate * step)) / rate
    assert (first + last).item() == pytest.approx(whole)
    assert last.item() == pytest.approx((1 - whole / step) / rate)


def test_the_slope_by_a_force_is_that_of_filtering_the_response_to_it():
    rng, time = np.random.default_rng(1), 0.1 * np.arange(30)
    steps, variances, forcing = oscillator(np.eye(2)), rng.uniform(0, 1, (30, 2)), np.array([[0.2], [1.0]])
    forces, state, response = rng.standard_normal((30, 1, 1)), np.zeros(2), []
    for force in forces[:, 0]:
        state = steps.transitions[TICKS] @ state + forcing @ force
        response.append(steps.system.sensed @ state)
    estimator, slopes = LinearFilter(steps, np.inf), np.zeros((30, 2, 1))
    trace = estimator.run(time, np.array(response), variances)
    follow(estimator.kalman, trace, forcing, forces, slopes, np.empty((0, 2)))
    assert_close(slopes[..., 0], innovations_and_predictions(trace)[0], 1e-9)


def test_a_burst_is_found_where_the_kick_was_and_dies_elsewhere():
    rng, time, steps = np.random.default_rng(2), 0.1 * np.arange(200), oscillator(np.array([[0.0, 1.0]]))
    state, readings = np.zeros(2), []
    for sample in range(200):
        state = steps.transitions[TICKS] @ state + [0.0, 3.0 * (sample == 120)]
        readings.append(steps.system.sensed @ state + [0.1, 0.2] * rng.standard_normal(2))
    kicks, bursts = Kicks(np.zeros(1), np.zeros(1, bool), np.ones((1, 1)), np.ones(1), 2.0, 1.0, 0.0), np.ones((200, 1))
    for _ in range(15):
        estimator = LinearFilter(steps, np.inf)
        bursts = kicks.bursts(Scores.of(estimator.kalman, estimator.run(time, np.array(readings), bursts)))
    assert bursts.argmax() == 120
    assert bursts[115:126].sum() > 0.95 * bursts.sum()


def test_a_peaks_interval_reaches_as_high_as_any_samples():
    ledger = Ledger.of(np.array([[0], [1]]), np.arange(2))
    ledger.see(
        np.arange(4.0),
        np.array([[0, 1.0], [0, -5.0], [0, 4.0], [0, 0.0]]),
        np.array([[0, 0.1], [0, 0.2], [0, 2.0], [0, 1.0]]),
    )
    peak = ledger.results(np.ones(1))["peak_drift"]
    assert (peak.mean.item(), peak.mean.item() + 2 * peak.std.item()) == (5.0, 8.0)


def test_one_sensor_that_contradicts_a_candidate_counts_against_it():
    def tested(*errors):
        channels = (Channel(f"a{index}", "acceleration", index, 0) for index in range(len(errors)))
        return [HeldOut(c, np.ones(4), np.full(4, e), np.ones(4), 0.0) for c, e in zip(channels, errors)]

    assert by_prediction([0, 0], [tested(0.3, 0.01, 0.01, 0.01), tested(0.03, 0.025, 0.025, 0.025)]).tolist() == [0, 1]
    assert by_prediction([0, 0], [tested(3.0, 0.01), tested(1.5, 0.03)]).tolist() == [1, 0]  # both miss the first
    assert by_prediction([0, 0, 0], [None, [], []]).tolist() == [0, 0.5, 0.5]


def test_a_building_that_states_a_damping_ratio_has_a_buildings_forms(tmp_path):
    nodes = {"f0": {"at": [0], "fixed": True}} | {f"f{i}": {"at": [3 * i], "mass": 1e5} for i in (1, 2, 3)}
    edges = [{"between": [f"f{i}", f"f{i + 1}"], "stiffness": 1e8} for i in range(3)]
    channels = {"roof": {"kind": "acceleration", "node": "f3", "direction": "x"}}
    structure = loaded({"nodes": nodes, "edges": edges, "damping_ratio": 0.02, "channels": channels}, tmp_path)
    assert {"bending", "rocking", "torsion"} <= {form.name for form in forms_for(structure, piggo.FilterOptions())}


@functools.cache
def estimated(members=ONE_YIELDS, sensors=(1, 2, 4), size=1.4):
    case = quake(members, sensors, size=size, seconds=10)
    return case, piggo.estimate(case.structure, case.record)


@pytest.mark.slow
def test_a_storey_that_yields_is_named_and_its_drifts_are_found_with_no_law():
    case, estimate = estimated()
    peak, name = np.abs(case.drift).max(axis=0), case.structure.edge_names[1]
    assert peak[1] > 2 * 0.008  # so it yields
    assert list(estimate.nonlinear) == [name]
    assert estimate.verdict.lines[0].startswith(f"Member {name} went nonlinear from about")
    assert estimate.verdict.grades["displacement"] != "good"  # no accelerometer sees a permanent drift
    assert estimate.peak_drift.mean[1] == pytest.approx(peak[1], rel=0.12)
    assert holds(estimate.peak_drift, peak)
    assert holds(estimate.residual_drift, case.residual)
    assert estimate.dissipated_energy.mean[1] == pytest.approx(case.energy[1], rel=0.15)
    is_yielding = case.record.time[np.abs(case.drift[:, 1]) > 0.008]
    assert is_yielding[0] - 1 < estimate.nonlinear[name].start < estimate.nonlinear[name].end < is_yielding[-1] + 1


@pytest.mark.slow
def test_a_ground_storey_that_yields_under_a_sensor_on_every_floor_is_not_taken_for_a_noisy_input():
    case, estimate = estimated(("steel", *["frame"] * 5), (1, 2, 3, 4, 5, 6))
    assert list(estimate.nonlinear) == [case.structure.edge_names[0]]
    assert holds(estimate.peak_drift, np.abs(case.drift).max(axis=0))


@pytest.mark.slow
def test_its_force_is_that_of_the_floors_above_it():
    case, estimate = estimated()
    shear = -2e4 * case.truth["a"][:, 1:].sum(axis=1)
    assert np.mean((estimate.member_force.mean[:, 1] - shear) ** 2) < 0.02 * np.mean(shear**2)


@pytest.mark.slow
def test_an_elastic_building_has_no_nonlinear_member_and_no_residual_drift():
    _, estimate = estimated(("frame",) * 4)
    assert not estimate.nonlinear
    assert not estimate.residual_drift.mean.any()
    assert estimate.verdict.lines[0] == estimate.verdict.summary


@pytest.mark.slow
def test_storeys_that_no_sensor_parts_are_averaged_over():
    case, estimate = estimated(sensors=(3, 4))
    assert case.structure.edge_names[1] in estimate.nonlinear
    assert len(estimate.nonlinear) > 1
    assert "cannot settle which members" in estimate.verdict.nonlinear[-1]
    assert holds(estimate.peak_drift, np.abs(case.drift).max(axis=0))


@pytest.mark.slow
def test_saved_settings_give_the_same_estimate_and_stretches_nearly_so(tmp_path, monkeypatch):
    case, estimate = estimated()
    piggo.save_noise(estimate.noise, tmp_path / "noise.json")
    noise = piggo.load_noise(tmp_path / "noise.json")
    assert_close(piggo.estimate(case.structure, case.record, noise=noise).u.mean, estimate.u.mean, 1e-9)
    monkeypatch.setattr(slip_member, "STRETCH", 300)
    stretched = piggo.estimate(case.structure, case.record, noise=noise)
    assert (np.abs(stretched.extension.mean - estimate.extension.mean) < estimate.extension.std + 1e-4).all()


@pytest.mark.slow
def test_a_stream_follows_the_slip_from_the_past_alone_and_restores_exactly(tmp_path):
    case, estimate = estimated()
    values = {name: np.where(np.arange(1000) % 97 == 50, np.nan, x) for name, x in case.record.values.items()}
    record = replace(case.record, values=values)
    causal = piggo.estimate(case.structure, record, noise=estimate.noise, smooth=False)
    stream = piggo.Stream(case.structure, estimate.noise)
    samples = feed(stream, record, range(333))
    stream.save(tmp_path / "state")
    stream = piggo.Stream.restore(tmp_path / "state", case.structure)
    samples += feed(stream, record, range(333, 600))
    assert_close([sample.extension.mean for sample in samples], causal.extension.mean[:600], 1e-7)
    assert list(stream.summary().nonlinear) == list(causal.nonlinear) == list(estimate.nonlinear)
    assert holds(causal.peak_drift, np.abs(case.drift).max(axis=0))
    assert np.mean(np.abs(causal.extension.mean - case.drift) < 2 * causal.extension.std) > 0.85


@pytest.mark.slow
def test_settings_from_another_record_do_not_hide_a_storey_that_yields():
    case, estimate = estimated()
    for _, other in (estimated(size=0.2), estimated(("frame", "frame", "steel", "frame"))):
        with pytest.warns(piggo.PiggoWarning, match="gone nonlinear, and the noise settings are another record's"):
            found = piggo.estimate(case.structure, case.record, noise=other.noise)
        assert_close(found.peak_drift.mean, estimate.peak_drift.mean, 1e-9)


@pytest.mark.slow
def test_a_stream_that_outgrows_linear_settings_lets_its_members_slip(tmp_path):
    (case, _), (_, weak) = estimated(), estimated(size=0.2)
    peak = np.abs(case.drift).max(axis=0)
    linear = piggo.Stream(case.structure, weak.noise, options=piggo.FilterOptions(without_forms=["slipping"]))
    stream = piggo.Stream(case.structure, weak.noise)
    with pytest.warns(piggo.PiggoWarning, match="outgrown the noise settings"):
        samples = feed(stream, case.record, range(450))
    stream.save(tmp_path / "state")
    samples += feed(stream, case.record, range(450, 1000))
    resumed = feed(piggo.Stream.restore(tmp_path / "state", case.structure), case.record, range(450, 1000))
    assert_close(resumed[-1].extension.mean, samples[-1].extension.mean, 1e-7)

    def misses(found):
        mean, std = np.array([(sample.extension.mean[1], sample.extension.std[1]) for sample in found]).T
        return np.mean(np.abs(mean - case.drift[:, 1]) > 2 * std)

    assert misses(samples) < misses(feed(linear, case.record, range(1000))) / 2
    summary = stream.summary()
    assert list(summary.nonlinear) == [case.structure.edge_names[1]]
    assert holds(summary.peak_drift, peak)


@pytest.mark.slow
@pytest.mark.parametrize("dead", [{}, {"a4": np.full(1000, np.nan)}])
def test_a_stream_lets_a_member_slip_though_the_motion_has_not_grown(dead):
    usual, (case, _) = quake(("frame",) * 4, (1, 2, 4), size=1.4), estimated()
    assert all(case.record.values[name].std() < 1.2 * usual.record.values[name].std() for name in ("a1", "a2", "a4"))
    stream = piggo.Stream(usual.structure, piggo.estimate(usual.structure, usual.record).noise)
    with pytest.warns(piggo.PiggoWarning, match="outgrown the noise settings"):
        samples = feed(stream, replace(case.record, values=case.record.values | dead), range(1000))
    mean, std = np.array([(sample.extension.mean[1], sample.extension.std[1]) for sample in samples]).T
    assert np.mean((np.abs(mean - case.drift[:, 1]) < 2 * std)[600:]) > 0.85


@pytest.mark.slow
def test_a_stream_does_not_take_one_wild_sensor_for_a_member():
    case, weak = estimated(size=0.2)
    wild = replace(case.record, values=case.record.values | {"a2": -5 * case.record.values["a2"]})
    stream = piggo.Stream(case.structure, weak.noise)
    with pytest.warns(piggo.PiggoWarning, match="no longer fit the noise settings") as caught:
        feed(stream, wild, range(200))
    assert not any("outgrown" in str(warning.message) for warning in caught)


def test_members_are_rivals_only_where_they_meet_with_no_sensor():
    channels = Channel("a", "acceleration", 3, 0), Channel("gauge", "strain", edge=5)
    expected = np.zeros((6, 6))
    expected[[0, 2, 3, 4], [1, 1, 4, 3]] = 1.0
    expected[1, [0, 2]] = 0.5
    assert (rival_shares(chain(6, channels=channels), np.arange(6)) == expected).all()


def test_a_record_is_smoothed_unless_the_smoother_cannot_run_and_the_verdict_then_says_so(frame, frame_record):
    record = frame_record.window(0, 200)
    smoothed = piggo.estimate(frame, record)
    causal = piggo.estimate(frame, record, smooth=False)
    assert smoothed.is_smoothed and not causal.is_smoothed
    assert smoothed.v.std.mean() < 0.9 * causal.v.std.mean()
    assert smoothed.verdict.lines[1] != causal.verdict.lines[1]  # each has the grade of its own error
    assert "not smoothed" not in str(causal.verdict)
    for asked in ({"options": piggo.FilterOptions(method="ukf")}, {"keep_covariance": True}):
        found = piggo.estimate(frame, record, **asked)
        assert not found.is_smoothed
        assert any(line.startswith("The record was not smoothed, since the smoother") for line in found.verdict.lines)


def test_a_job_smooths_measured_records_and_not_simulated_ones():
    measured = "system=measured", f"system.structure={EXAMPLES}/frame.yaml", f"system.record={EXAMPLES}/frame_test.csv"
    assert [plan_of(*own).smooth for own in ((), ["filter.smooth=true"])] == [False, True]
    assert [plan_of(*measured, *own).smooth for own in ((), ["filter.smooth=false"])] == [True, False]


def test_a_loop_gives_back_its_slider():
    extension = 0.03 * np.sin(np.linspace(0, 30, 1500)) * np.linspace(0, 1, 1500)
    slid = np.array(list(itertools.accumulate(extension, lambda slid, e: np.clip(slid, e - 0.008, e + 0.008))))
    loop = Loop.of(extension, 3e7 * (extension - 0.85 * slid))
    assert loop.yields
    assert (loop.slip, loop.share) == pytest.approx((0.008, 0.85), rel=0.1)
    elastic = Loop.of(extension / 2, 3e7 * extension + 2e8 * np.gradient(extension))
    assert not elastic.yields
    strengths = Loops([loop, elastic], {}).strengths(("weak", "strong"), np.arange(2), loop.slip)
    assert strengths["strength/weak"] == 0
    assert loop.slip * np.exp(strengths["strength/strong"]) > extension.max() / 2


@pytest.mark.slow
def test_a_fit_learns_which_storey_yields_and_the_verdict_names_it():
    (case, lawless), trained = estimated(), quake(ONE_YIELDS, (1, 2, 4), seed=1, seconds=10)
    estimate = piggo.estimate(case.structure, case.record, piggo.fit(trained.structure, trained.record))
    assert not {"slipping", "slipping elsewhere"} & {max(estimate.verdict.weights, key=estimate.verdict.weights.get)}
    assert list(estimate.nonlinear) == [case.structure.edge_names[1]]
    with_law, without = (np.mean((own.extension.mean - case.drift) ** 2) for own in (estimate, lawless))
    assert with_law < without
    assert all(0 <= found.start < found.end <= case.record.time[-1] for found in estimate.nonlinear.values())
    assert holds(estimate.peak_drift, np.abs(case.drift).max(axis=0))


def test_a_search_stops_at_its_budget_and_says_so():
    case = quake(ONE_YIELDS, (1, 2, 4), seconds=10)
    with pytest.warns(piggo.PiggoWarning, match="reached its budget"):
        model = piggo.fit(case.structure, case.record, epochs=3, effort=1e-6)
    assert not len(law_of(model).sliders.law)


def test_a_ledger_knows_how_far_from_linear_a_member_was_and_when():
    time = 1.7e9 + np.linspace(0, 10, 1001)
    extension = np.exp(-((time - time[400]) ** 2) / 2)  # its eighth power has the variance 1/8
    ledger = Ledger.of(np.array([[0], [1]]), np.arange(2))
    ledger.see(time, np.column_stack([np.minimum(5 * extension, 2), extension]), np.zeros((1001, 2)))
    departure, middle, variance = ledger.departures(np.array([5.0]))[:, 0]
    assert (departure, middle - time[0], variance) == pytest.approx((0.6, 4, 1 / 8), rel=1e-4)


def test_slips_can_be_ruled_out():
    case = quake(ONE_YIELDS, (1, 2, 4), seconds=4)
    options = piggo.FilterOptions(without_forms=["all", "slipping"])
    assert not piggo.estimate(case.structure, case.record, options=options).nonlinear
