"""The linear candidates: their forms, likelihood and filter, against closed forms and other libraries."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.stats
from buildings import Building, shake
from frames import BAR, gauge, loaded, sensor, straight
from helpers import assert_close, causal_estimate

import piggo
from piggo.core.noise import LinearFit
from piggo.core.structure import Channel
from piggo.filters import kalman
from piggo.filters.linear import LinearFilter, LinearSystem, OutputRows, Steps, filtered_outputs, smoothed_outputs
from piggo.inference.calibrate.levels import first_guess
from piggo.inference.calibrate.linear_fit import LinearFits, periodogram_of
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.optimiser import Quadratic, maximise
from piggo.model.linear.assembled import assemble, channel_row
from piggo.model.linear.equations import LinearModel, one
from piggo.model.linear.forms import FORMS, forms_for
from piggo.model.linear.forms.supports import RESTRAINT, SETTLING, TURNING

CHAIN_FORMS = [name for name in FORMS if name != "supports"]


@pytest.fixture(scope="module")
def case():
    return shake(Building(storeys=4, sensors=(2, 4)), 600)


def matrices_of(form, **changes):
    """Its values for one model, with its frequencies and its shapes over the structure's dofs."""
    values = one({name: prior.mean for name, prior in form.priors.items()} | changes)
    mass, _, stiffness, _ = (matrix[0] for matrix in form.matrices(values))
    squares, shapes = scipy.linalg.eigh(stiffness, mass)
    return values, np.sqrt(squares), shapes


def tall(storeys):
    return replace(shake(Building(storeys=storeys, sensors=(2,)), 20).structure, stiffness=np.full(storeys, 2.4e7))


def test_a_core_that_takes_all_the_stiffness_has_a_cantilevers_frequencies():
    structure = tall(30)
    structure = replace(structure, mass=np.r_[structure.mass[:-1], structure.mass[-1] / 2])
    slender = {"bending/share": 20.0, "bending/taper": 0.0, "bending/shear": -30.0}
    frequencies = matrices_of(FORMS["bending"](structure, 30, 0.01), **slender)[1]
    assert frequencies[1:3] / frequencies[0] == pytest.approx([6.267, 17.55], rel=0.01)
    assert frequencies[0] == pytest.approx(2 * np.pi * piggo.check(structure).frequencies[0], rel=0.05)


def test_a_core_that_tapers_deflects_as_virtual_work_says():
    form, height = FORMS["bending"](tall(4), 4, 0.01), (np.arange(4000) + 0.5) / 4000
    changes = {"bending/share": 20.0, "bending/taper": -1.2, "bending/storey 2": 0.5}
    rigidity = np.repeat(np.exp(-1.2 * (np.arange(4) + 0.5) / 4 + [0, 0.5, 0, 0]), 1000)
    arms = np.maximum(np.arange(1, 5)[:, None] / 4 - height, 0.0)
    for shear, effects in ((-30.0, arms), (30.0, np.sign(arms))):  # the moments and the shears of unit forces
        stiffness = form.matrices(matrices_of(form, **changes, **{"bending/shear": shear})[0]).stiffness[0]
        found, wanted = form.shapes @ np.linalg.solve(stiffness, form.shapes.T), effects / rigidity @ effects.T
        assert_close(found / found[-1, -1], wanted / wanted[-1, -1], 1e-5)


def test_a_building_that_only_rocks_moves_in_a_straight_line():
    form = FORMS["rocking"](tall(6), 6, 0.01)
    shape = form.shapes @ matrices_of(form, **{"rocking/rock": 12.0, "rocking/sway": -8.0})[2][:, 0]
    assert_close(shape / shape[-1], np.arange(1, 7) / 6, 1e-4)


def test_turning_floors_split_each_frequency_as_one_eccentric_storey_does():
    structure, eccentric, ratio = tall(3), 0.25, 1.1
    changes = {"torsion/eccentricity": eccentric, "torsion/frequency": math.log(ratio), "torsion/offset": 0.6}
    split = np.sqrt(np.linalg.eigvalsh([[1, eccentric], [eccentric, eccentric**2 + ratio**2]]))
    wanted = np.sort(np.outer(split, 2 * np.pi * piggo.check(structure).frequencies).ravel())
    assert_close(matrices_of(FORMS["torsion"](structure, 3, 0.01), **changes)[1], wanted, 1e-9)


@pytest.mark.parametrize("name", CHAIN_FORMS)
def test_in_every_form_a_storey_carries_the_weight_above_it(name):
    structure = tall(5)
    form = FORMS[name](structure, 5, 0.01)
    values = matrices_of(form)[0]
    _, _, stiffness, ground = (matrix[0] for matrix in form.matrices(values))
    shears = form.edge_forces(values, np.arange(5))[0] @ np.linalg.solve(stiffness, ground[:, 0])
    assert_close(shears, np.cumsum(structure.dof_mass[::-1])[::-1], 1e-9)


@pytest.mark.parametrize(("restraint", "root"), [(-20.0, math.pi), (20.0, 4.730)])
def test_pins_that_resist_turning_lie_between_a_simple_beam_and_a_clamped_one(tmp_path, restraint, root):
    description = straight(12, 3.0)
    description["nodes"]["n0"]["fixed"] = description["nodes"]["n12"]["fixed"] = ["x", "y"]
    form = FORMS["supports"](loaded(description, tmp_path), 8, 1e-4)
    assert f"group/{TURNING}" not in form.priors
    first = matrices_of(form, **{f"group/{SETTLING}": 20.0, f"group/{RESTRAINT}": restraint})[1][0]
    assert first == pytest.approx(
        root**2 / 9 * math.sqrt(BAR["E"] * BAR["Iz"] / BAR["density"] / BAR["area"]), rel=2e-3
    )


def test_the_response_to_a_sine_is_that_of_all_the_degrees_of_freedom(tmp_path):
    channels = {"a": sensor("acceleration", "n3", "y"), "v": sensor("velocity", "n9", "y"), "e": gauge("b1", 0.5, 0.02)}
    description = {"channels": channels, "loads": {"f": {"node": "n2", "direction": "y"}}, "rayleigh": {"mass": 2.0}}
    structure = loaded(straight() | description, tmp_path)
    model, matrices = LinearModel(FORMS["plain"](structure, 3, 0.005)), assemble(structure)
    mass, damping, stiffness, loads, readings, _ = (
        x[0] for x in model.equations(one(dict.fromkeys(model.priors, 0.0)))
    )
    *rows, load = (
        (channel_row(structure, c) @ matrices.spread).toarray()[0] for c in structure.channels + structure.loads
    )
    for rate in 2j * np.pi * np.array([0.2, 3.0, 4.6, 10.0]):
        motion = np.linalg.solve((matrices.stiffness + (rate**2 + 2 * rate) * matrices.mass).toarray(), load)
        found = (
            rate ** np.arange(3) @ readings @ np.linalg.solve(stiffness + rate * damping + rate**2 * mass, loads[:, 0])
        )
        assert found == pytest.approx(np.array(rows) @ motion * [rate**2, rate, 1], rel=5e-3)


def test_forms_can_be_ruled_out(case, tmp_path):
    def names(structure, **options):
        return [form.name for form in forms_for(structure, piggo.FilterOptions(**options))]

    assert names(case.structure, without_forms=["rocking"]) == ["bending", "torsion", "attached"]
    assert names(case.structure, without_forms="all") == names(case.structure, estimate_stiffness=False) == []
    assert names(loaded(straight(), tmp_path)) == ["supports"]
    with pytest.raises(piggo.InputError, match=r"Unknown form 'rockin'.*rocking"):
        causal_estimate(case.structure, case.record, options=piggo.FilterOptions(without_forms=["rockin"]))


def likelihood_of(structure, record, form):
    noise = first_guess(structure, record)
    fits = LinearFits(structure, periodogram_of(structure, record, noise.channels), noise.channels, 4, record.step)
    return fits.likelihood(LinearModel(FORMS[form](structure, 4, record.step)), 4, 0.1, {}), noise


def varied(case, tmp_path, form):
    """With every kind of channel and load, on a record that need not suit them."""
    rng = np.random.default_rng(0)
    if form == "supports":
        channels = {
            "a": sensor("acceleration", "n12", "y"),
            "g": gauge("b2", 0.5, 0.01),
            "f": sensor("force", "n6", "y"),
        }
        structure = loaded(straight() | {"channels": channels, "loads": {"w": {"kind": "ambient"}}}, tmp_path)
    else:
        more = Channel("v", "velocity", 1, 0), Channel("n", "member_force", edge=2)
        structure = replace(
            case.structure, channels=case.structure.channels + more, loads=(Channel("p", "force", 3, 0),)
        )
    values = {c.name: np.convolve(rng.standard_normal(604), np.hanning(5), "valid") for c in structure.channels}
    return structure, piggo.Record(case.record.time, values)


@pytest.mark.parametrize("form", FORMS)
def test_the_likelihoods_slopes_are_its_differences(case, tmp_path, form):
    likelihood = likelihood_of(*varied(case, tmp_path, form), form)[0]
    rng = np.random.default_rng(1)
    at, ways = 0.3 * rng.standard_normal(len(likelihood.free)), rng.standard_normal((4, len(likelihood.free)))
    differences = [(likelihood.value(at + 1e-5 * way) - likelihood.value(at - 1e-5 * way)) / 2e-5 for way in ways]
    assert_close(ways @ likelihood.quadratic(at).gradient, differences, 1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_the_filter_has_the_spectra_that_were_fitted(case, tmp_path, form):
    likelihood, noise = likelihood_of(*varied(case, tmp_path, form), form)
    at, model = 0.3 * np.random.default_rng(1).standard_normal(len(likelihood.free)), likelihood.model
    values = {name: float(value[0]) for name, value in likelihood.values(at).items()}
    fit = LinearFit(form, 4, values, {}, np.zeros((3, model.size, model.size)).tolist())
    system = Realisation(model, fit, noise, piggo.FilterOptions()).steps.system
    for band in (3, 20, 40):
        rate = 1j * likelihood.data.frequency[band] * np.eye(len(system.drift))
        gain = system.sensed @ np.linalg.inv(rate - system.drift)
        found, wanted = gain @ system.diffusion @ gain.conj().T / system.step, likelihood.response(at).coherent[band]
        sizes = np.sqrt(wanted.diagonal().real)
        assert np.abs((found - wanted) / np.outer(sizes, sizes)).max() < 1e-6


class Regression:
    def __init__(self, design, readings):
        self.design, self.readings = design, readings

    def value(self, unknowns):
        return scipy.stats.norm.logpdf(self.readings - self.design @ unknowns).sum()

    def quadratic(self, unknowns):
        design = self.design
        return Quadratic(self.value(unknowns), design.T @ (self.readings - design @ unknowns), design.T @ design)


@pytest.mark.parametrize("seed", range(5))
def test_the_optimiser_keeps_to_its_bounds_as_scipys_does(seed):
    rng = np.random.default_rng(seed)
    design, least = 3 * rng.standard_normal((8, 4)), np.array([-0.2, -np.inf, 0.0, -np.inf])
    readings = design @ [-1.0, 1.0, -0.5, 0.5] + rng.standard_normal(8)
    wanted = scipy.optimize.lsq_linear(
        np.vstack([design, np.eye(4)]), np.r_[readings, np.zeros(4)], (least, np.inf), "bvls"
    )
    assert wanted.active_mask.any()
    assert_close(maximise(Regression(design, readings), np.ones(4), least=least).unknowns, wanted.x, 1e-8)


def test_the_optimiser_finds_a_gaussians_mean_covariance_and_evidence():
    rng = np.random.default_rng(0)
    design, readings = 3 * rng.standard_normal((8, 3)), 6 * rng.standard_normal(8)
    found, spread = maximise(Regression(design, readings), np.full(3, 5.0)), design @ design.T + np.eye(8)
    assert_close(found.unknowns, design.T @ np.linalg.solve(spread, readings), 1e-9)
    assert_close(found.covariance, np.eye(3) - design.T @ np.linalg.solve(spread, design), 1e-9)
    assert found.log_evidence == pytest.approx(scipy.stats.multivariate_normal(cov=spread).logpdf(readings))


@pytest.mark.parametrize("is_ragged", [False, True], ids=["even", "gaps, jitter and missing values"])
def test_the_filter_and_the_smoother_are_gaussian_conditioning(is_ragged):
    rng, drift = np.random.default_rng(0), np.array([[0, 6, 0], [-6, -0.8, 2], [0, 0, -3.0]])
    diffusion, sensed, noise = np.diag([0, 0.2, 1.0]), np.array([[1, 0, 0.3], [0, 1, -1.0]]), np.array([0.01, 0.04])
    steps = rng.choice([14, 20, 20, 20, 20, 20, 23, 67], 150) if is_ragged else np.full(150, 20)
    time, readings = 0.1 * np.cumsum(steps) / kalman.TICKS, 0.3 * rng.standard_normal((150, 2))
    readings[rng.random((150, 2)) < 0.2 * is_ragged] = np.nan
    steady = scipy.linalg.solve_continuous_lyapunov(drift, -diffusion)
    lags = [[scipy.linalg.expm(drift * abs(a - b)) @ steady for b in time[: i + 1]] for i, a in enumerate(time)]
    joint = np.block([[lags[i][j] if j <= i else lags[j][i].T for j in range(150)] for i in range(150)])
    used = ~np.isnan(readings.ravel())
    rows, seen, variance = np.kron(np.eye(150), sensed)[used], readings.ravel()[used], np.tile(noise, 150)[used]
    spread = rows @ joint @ rows.T + np.diag(variance)
    gain = np.linalg.solve(spread, rows @ joint).T
    mean, variances = (gain @ seen).reshape(-1, 3), (joint - gain @ rows @ joint).diagonal().reshape(-1, 3)

    outputs = OutputRows(np.eye(3), np.zeros(3), np.zeros(3))
    system = LinearSystem(
        0.1, drift, diffusion, np.zeros((2, 0)), sensed, noise, *np.zeros((2, 2)), 1.0, lambda _: outputs
    )
    estimator = LinearFilter(Steps(system), math.inf)
    trace = estimator.run(time, readings)
    assert (len(set(trace.version)) < 30) != is_ragged  # an even record soon has steady gains
    assert estimator.log_likelihood == pytest.approx(scipy.stats.multivariate_normal(cov=spread).logpdf(seen), rel=1e-3)
    assert_close(filtered_outputs(trace, outputs, np.zeros(3))[0][-1], mean[-1], 1e-3)
    smoothed, std = smoothed_outputs(estimator, trace, outputs, np.zeros(3), np.zeros((3, 3)))
    assert_close(smoothed, mean, 1e-3)
    np.testing.assert_allclose(std**2, variances, rtol=0.1)
