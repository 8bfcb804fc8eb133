"""The weighted candidates: what must hold of any calibration, and what the verdict says of it."""

import functools
import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from buildings import Building, shake
from frames import gauge, loaded, straight
from helpers import EXAMPLES, V4, assert_close, causal_estimate, exhaustive
from other_forms import FAMILIES, RATE, draw, scores

import piggo
from piggo.cli import main
from piggo.core.errors import DivergenceError
from piggo.filters.members import LinearMember
from piggo.inference.calibrate.periodogram import CORNER, passed
from piggo.inference.diagnose import verdict
from piggo.inference.ensemble import Ensemble
from piggo.inference.train.robust import NominalFit, fitted_samples
from piggo.inference.train.settings import TrainSettings
from piggo.inference.weights import by_evidence
from piggo.model.linear.equations import one

pytestmark = pytest.mark.filterwarnings("ignore:.*the estimate is poor")


def nmse(found, wanted):
    return np.sum((found - wanted) ** 2) / np.sum(wanted**2)


@functools.cache
def estimated(family, seed=0):
    problem = draw(family, seed, samples=1500)
    return problem, causal_estimate(problem.structure, problem.record)


def in_other_units(problem, length, mass, time):
    """The same problem, whose numbers are these factors larger."""
    structure, record, linear = problem.structure, problem.record, problem.structure.linear
    if linear:
        sections = tuple(
            own._replace(
                E=own.E * mass / length / time**2,
                area=own.area * length**2,
                Iz=own.Iz * length**4,
                density=own.density * mass / length**3,
            )
            for own in linear.sections
        )
        linear = replace(linear, sections=sections)
    channels, virtual = (
        tuple(replace(c, beam=c.beam and c.beam._replace(y=c.beam.y * length)) for c in listed)
        for listed in (structure.channels, structure.virtual)
    )
    structure = replace(
        structure,
        position=structure.position * length,
        mass=structure.mass * mass,
        stiffness=structure.stiffness * mass / time**2,
        rayleigh_mass=structure.rayleigh_mass / time,
        rayleigh_stiffness=structure.rayleigh_stiffness * time,
        linear=linear,
        channels=channels,
        virtual=virtual,
    )
    factors = {"force": mass * length / time**2, "strain": 1.0}
    values = {c.name: record.values[c.name] * factors.get(c.kind, length / time**2) for c in channels}
    return structure, piggo.Record(record.time * time, values)


@pytest.mark.parametrize("family", ["tapered core", *map(exhaustive, ["mast", "eccentric", "girder"])])
@pytest.mark.slow
def test_an_estimate_does_not_depend_on_units_or_on_how_slow_a_structure_is(family):
    problem, estimate = estimated(family)
    length, mass, time = 10 ** np.random.default_rng(len(family)).uniform(-3, 3, 3)
    other, moves = causal_estimate(*in_other_units(problem, length, mass, time)), np.s_[..., : problem.structure.dim]
    assert other.verdict.weights == pytest.approx(estimate.verdict.weights, abs=0.02)
    for found, wanted, factor in ((other.u, estimate.u, length), (other.a, estimate.a, length / time**2)):
        assert nmse(found.mean[moves] / factor, wanted.mean[moves]) < 1e-4
        assert nmse(found.std[moves] / factor, wanted.std[moves]) < 1e-2


@pytest.mark.parametrize("family", ["tapered core", *map(exhaustive, ["mast", "eccentric", "girder"])])
@pytest.mark.slow
def test_a_little_more_noise_changes_an_estimate_little(family):
    (problem, estimate), rng = estimated(family), np.random.default_rng(1)
    values = {name: x + 1e-3 * x.std() * rng.standard_normal(len(x)) for name, x in problem.record.values.items()}
    other = causal_estimate(problem.structure, replace(problem.record, values=values))
    for name in "ua":
        first, second = getattr(estimate, name), getattr(other, name)
        assert np.sum((second.mean - first.mean) ** 2) < 0.05 * np.sum(first.std**2)
        assert nmse(second.std, first.std) < 0.02


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_a_structure_of_another_form_is_estimated_better_than_by_the_simple_methods(family):
    problem, estimate = estimated(family)
    error, coverage, _ = scores(problem, estimate)
    rivals = [
        scores(problem, method(problem.structure, problem.record))[0] for method in (piggo.expansion, piggo.kalman)
    ]
    assert np.mean(np.log(error / np.min(rivals, axis=0))) < np.log(1.5)
    assert coverage.min() > 0.7
    assert "poor" not in estimate.verdict.grades.values()


def test_an_accelerometers_drift_is_not_taken_for_a_slow_load():
    problem = draw("drifting sensors", 2, slow_load=0.0)
    error, coverage, _ = scores(problem, piggo.estimate(problem.structure, problem.record, smooth=True))
    assert error[0] < 0.3 and coverage.min() > 0.8


@pytest.mark.slow
def test_a_tone_in_the_sensors_does_not_drag_the_parameters():
    problem, estimate = estimated("hum", 6)
    assert scores(problem, estimate)[0][0] < 0.015


def test_the_filter_that_a_record_went_through_is_found():
    values = estimated("low-pass filter")[1].noise.candidates[0].settings.values
    found = passed(one(values), 2 * np.pi * np.array([3.0, 7.0, 9.0]))[0]
    sections = scipy.signal.butter(4, 7, fs=RATE, output="sos")
    wanted = np.abs(scipy.signal.sosfreqz(sections, [3.0, 7.0, 9.0], fs=RATE)[1]) ** 4  # there and back
    assert np.log(found) == pytest.approx(np.log(wanted), abs=0.7)
    assert CORNER not in estimated("soft storey")[1].noise.candidates[0].settings.values


def test_a_gauge_that_is_far_off_widens_the_other_strains_intervals():
    problem, estimate = estimated("girder")
    record = replace(problem.record, values=problem.record.values | {"b3": 1.25 * problem.record.values["b3"]})
    usual, other = (each.virtual["b5"] for each in (estimate, causal_estimate(problem.structure, record)))
    assert nmse(other.mean, usual.mean) < 0.01
    assert other.std.mean() > 1.4 * usual.std.mean()


@pytest.mark.slow
def test_the_verdict_names_the_form_unless_it_is_ruled_out():
    problem, estimate = estimated("tapered core")
    assert max(estimate.verdict.weights, key=estimate.verdict.weights.get).startswith("bending")
    assert "The record favours a linear model of walls or a core that bend" in str(estimate.verdict)
    options = piggo.FilterOptions(without_forms=["bending"])
    other = causal_estimate(problem.structure, problem.record, options=options)
    assert not [name for name in other.verdict.weights if "bending" in name]
    assert scores(problem, other)[0].mean() > 3 * scores(problem, estimate)[0].mean()


def test_a_model_that_is_right_is_the_one_candidate(frame, frame_record, frame_model):
    estimate = causal_estimate(frame, frame_record, frame_model)
    assert (estimate.verdict.weights, estimate.noise.candidates, estimate.verdict.held) == (
        {"tracking": 1.0},
        (),
        False,
    )


def test_a_candidate_fades_out():
    shares = np.array([by_evidence([1, 1], [0.0, -behind])[1] for behind in np.linspace(0, 12, 1201)])
    assert (shares[0], shares[-1]) == (0.5, 0.0)
    assert np.abs(np.diff(shares)).max() < 2e-3


def test_the_estimate_has_each_candidates_variance_and_the_spread_between_them():
    problem, estimate = estimated("soft storey")
    noise, part = estimate.noise, problem.record.window(0, 100)
    alone = [
        causal_estimate(problem.structure, part, noise=replace(noise, candidates=(replace(each, weight=1.0),))).a
        for each in noise.candidates
    ]
    weights, scale = [each.weight for each in noise.candidates], noise.tuning.band_scale
    assert len(weights) > 1 and sum(weights) == pytest.approx(1)
    mean = np.tensordot(weights, [each.mean for each in alone], 1)
    square = np.tensordot(weights, [each.mean**2 + (each.std / scale) ** 2 for each in alone], 1)
    assert_close(estimate.a.mean[:100], mean, 1e-9)
    assert_close(estimate.a.std[:100], scale * np.sqrt(square - mean**2), 1e-6)


def test_a_candidate_that_diverges_is_dropped_with_a_warning(monkeypatch):
    problem, estimate = estimated("soft storey")
    mixture = Ensemble.of(problem.structure, None, piggo.FilterOptions(), estimate.noise).mixture(np.arange(3))

    def diverge(*_):
        raise DivergenceError("The filter diverged.")

    monkeypatch.setattr(mixture.members[0], "run", diverge)
    with pytest.warns(piggo.PiggoWarning, match="was dropped, and the others go on"):
        assert np.isfinite(next(mixture.filtered(problem.record)).std).all()
    monkeypatch.setattr(LinearMember, "run", diverge)
    with pytest.raises(DivergenceError), pytest.warns():
        list(
            Ensemble.of(problem.structure, None, piggo.FilterOptions(), estimate.noise)
            .mixture(np.arange(3))
            .filtered(problem.record)
        )


def test_a_stream_of_several_candidates_equals_the_batch_through_gaps_and_resumes(tmp_path):
    problem, estimate = estimated("soft storey")
    rows = np.r_[:50, 60:200]
    record = piggo.Record(problem.record.time[rows], {name: x[rows] for name, x in problem.record.values.items()})
    next(iter(record.values.values()))[70:90] = np.nan
    piggo.save_noise(estimate.noise, tmp_path / "noise.json")
    batch, stream = (
        causal_estimate(problem.structure, record, noise=estimate.noise),
        piggo.Stream(problem.structure, piggo.load_noise(tmp_path / "noise.json")),
    )
    samples = []
    for index, time in enumerate(record.time):
        if index == 80:
            stream.save(tmp_path / "state")
            stream = piggo.Stream.restore(tmp_path / "state", problem.structure)
            assert_close(stream.summary().u.std[0], samples[-1].u.std, 1e-9)
        samples.append(stream.step(time, {name: x[index] for name, x in record.values.items()}))
    assert_close([sample.u.mean for sample in samples], batch.u.mean, 1e-9)
    assert_close([sample.a.std for sample in samples], batch.a.std, 1e-9)
    assert stream.summary().verdict == batch.verdict


@pytest.mark.parametrize(
    "damage",
    [
        lambda first: first["settings"].update(form="leaning"),
        lambda first: first["settings"]["values"].popitem(),
        lambda first: first["settings"]["sensitivity"].pop(),
        lambda first: first["settings"]["values"].update({"mass/all": 1e9}),
        lambda first: first.update(weight=-1),
        lambda first: first.update(settings=[]),
    ],
)
def test_damaged_candidates_are_refused(tmp_path, damage):
    problem, estimate = estimated("soft storey")
    piggo.save_noise(estimate.noise, tmp_path / "noise.json")
    fields = json.loads((tmp_path / "noise.json").read_text())
    damage(fields["candidates"][0])
    (tmp_path / "noise.json").write_text(json.dumps(fields))
    with pytest.raises(piggo.InputError, match=r"noise settings.*--save-noise"):
        causal_estimate(problem.structure, problem.record, noise=piggo.load_noise(tmp_path / "noise.json"))


@pytest.mark.slow
def test_covariances_are_those_of_one_extended_filter():
    problem, averaged = estimated("tapered core")
    part = problem.record.window(0, 400)
    estimate, dofs = piggo.estimate(problem.structure, part, keep_covariance=True), problem.structure.n_dofs
    assert not estimate.noise.candidates
    assert (np.einsum("tii->ti", estimate.covariance)[:, :dofs] <= estimate.u.std[..., 0] ** 2 + 1e-30).all()
    with pytest.raises(piggo.InputError, match="average several models"):
        piggo.estimate(problem.structure, part, noise=averaged.noise, keep_covariance=True)


@pytest.mark.parametrize("guard", [True, False], ids=["linear candidates", "the extended filter"])
def test_an_outlier_is_a_spike_in_one_channel_and_an_impact_in_several(guard):
    case, options = (
        shake(Building(drive="ambient", storeys=4, sensors=(1, 2, 4)), 600),
        piggo.FilterOptions(guard=guard),
    )
    noise = piggo.calibrate(case.structure, case.record, options=options)

    def spikes(names, noise=noise):
        values = {
            name: x + 30 * x.std() * (np.arange(600) == 300) * (name in names) for name, x in case.record.values.items()
        }
        found = causal_estimate(case.structure, replace(case.record, values=values), noise=noise, options=options)
        return np.isnan(found.innovations[300]).tolist()

    assert spikes({"a1"}) == [True, False, False]
    assert spikes({"a1", "a4"}) == [False] * 3


@pytest.mark.slow
def test_the_estimate_is_written_before_any_fault_is_looked_for(folder, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(verdict, "likely_fault", interrupted)
    for output, more in (("plain.csv", []), ("paged.csv", ["--report", "e.html"])):
        assert main(["estimate", "examples/frame.yaml", "examples/frame_test.csv", "-o", output, *more]) != 0
        assert len((folder / output).read_text().splitlines()) == len(
            (EXAMPLES / "frame_test.csv").read_text().splitlines()
        )


def test_the_verdict_opens_with_its_summary_and_the_grades():
    found = estimated("tapered core")[1].verdict
    assert list(found.grades) == ["displacement", "velocity", "acceleration", "member_force"]
    assert found.lines[0] == found.summary and "acceleration can be trusted" in found.summary
    assert found.lines[1].startswith("Displacement: good; the error is expected to be ")
    assert not found.warnings


def test_a_record_too_short_for_the_spectra_of_its_unknown_loads_is_not_graded_good():
    structure = piggo.load_structure(V4 / "turbine/structure.yaml")
    found = causal_estimate(structure, piggo.load_record(V4 / "turbine/record.csv", structure)).verdict
    assert "good" not in found.grades.values()
    assert "too short to show the unknown loads' spectra" in str(found)


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("command", [piggo.estimate, piggo.calibrate, piggo.validate, piggo.fit])
def test_a_poor_grade_is_a_warning_in_every_command(command):
    case, rng = shake(Building(drive="ambient", storeys=3, sensors=(1, 2)), 500), np.random.default_rng(0)
    drowned = {name: x + 2.5 * x.std() * rng.standard_normal(500) for name, x in case.record.values.items()}
    with pytest.warns(piggo.PiggoWarning, match="the estimate is poor for .*acceleration"):
        command(case.structure, replace(case.record, values=drowned))


@pytest.mark.slow
def test_a_gauge_that_alone_sees_a_slow_load_is_no_evidence_against_the_model():
    problem = draw("mast", 0, samples=1500, slow_load=20.0)
    found = causal_estimate(problem.structure, problem.record)
    assert max(found.verdict.left_out.values()) > 0.5
    assert scores(problem, found)[0][-1] < 0.05
    assert found.verdict.grades["strain"] != "poor"
    assert not [warning for warning in found.verdict.warnings if "seems" in warning or "strain" in warning]


@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_under_a_slow_load_of_any_size_the_strains_are_those_of_its_static_shape(tmp_path, scale):
    channels, virtual = {"g": gauge("b6", 0, 0.02)}, {"foot": gauge("b0", 0, 0.02)}
    loads = {"tip": {"node": "n12", "direction": "y"}}
    structure = loaded(
        straight() | {"channels": channels, "virtual": virtual, "loads": loads, "damping_ratio": 0.02}, tmp_path
    )
    rng = np.random.default_rng(0)
    strain = 1e-4 * scale * np.convolve(rng.standard_normal(1299), np.hanning(300), "valid") / 10
    record = piggo.Record(np.arange(1000) / 20, {"g": strain + 0.02 * strain.std() * rng.standard_normal(1000)})
    assert nmse(causal_estimate(structure, record).virtual["foot"].mean, 2 * strain) < 0.005


@pytest.mark.slow
def test_a_fit_that_finds_no_law_does_no_harm():
    problem, plain = estimated("tapered core")
    model = piggo.fit(problem.structure, draw("tapered core", 0, samples=1500, motion=1).record)
    fitted = causal_estimate(problem.structure, problem.record, model)
    assert nmse(fitted.a.mean, plain.a.mean) < 1e-4


def test_the_reported_ambient_forces_balance_the_reported_motion():
    case = shake(Building(drive="ambient", storeys=4, sensors=(1, 2, 3, 4)), 1000)
    estimate = causal_estimate(case.structure, case.record, options=piggo.FilterOptions(without_forms="all"))
    velocity, mass = estimate.v.mean[..., 0], estimate.mass.mean
    inertia = mass * (estimate.a.mean[..., 0] + case.structure.rayleigh_mass * velocity)
    # What is left is from the factors on each mode, which belong to no member.
    assert nmse(estimate.inputs.mean, inertia - np.diff(estimate.member_force.mean, append=0.0)) < 0.03


@pytest.mark.slow
def test_the_model_with_no_law_has_not_seen_the_samples_that_test_a_law():
    case = shake(Building(storeys=4, sensors=(2, 4), resonators=9), 1200)
    is_tested = np.arange(1200) >= fitted_samples(case.structure, case.record)
    # Reversed in time, that part keeps its energy.
    changed = {name: np.r_[x[~is_tested], x[is_tested][::-1]] for name, x in case.record.values.items()}
    first, second = (
        NominalFit(case.structure, record, TrainSettings(), 0).parameters
        for record in (case.record, replace(case.record, values=changed))
    )
    assert first
    assert first == second
