"""The modal space, against exact solutions and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from frames import BAR, gauge, jointed_frame, loaded, sensor, straight
from helpers import assert_close, causal_estimate, chain, nmse, random_record, simple_noise, smooth_force
from posterior import CHAIN, exact_posterior, stacked

import piggo
from piggo.core.options import PAPER_FILTER, FilterOptions
from piggo.core.structure import Channel
from piggo.inference.factory import make_space
from piggo.inference.mode_count import count_modes
from piggo.inference.train.memory import describe
from piggo.model.laws.sliders import Sliders
from piggo.model.laws.spline import Spline


@pytest.mark.parametrize(("method", "smooth"), [("ekf", False), ("ukf", False), ("ekf", True)])
def test_with_all_its_modes_a_linear_chain_gets_the_exact_estimate(method, smooth):
    record, options = random_record(CHAIN, 40, 0), replace(PAPER_FILTER, method=method, modes=3, substeps=50)
    noise = simple_noise(CHAIN, model_error=0.0)
    estimate, kept = (
        piggo.estimate(CHAIN, record, options=options, noise=noise, smooth=smooth),
        slice(39 * (not smooth), 40),
    )
    for found, wanted in zip(stacked(estimate), exact_posterior(record, 40)):
        assert_close(found[kept], wanted[kept], 1e-5)


def test_one_mode_and_a_static_shape_give_the_strain_under_a_slow_load(tmp_path):
    channels = {"f": sensor("force", "n4", "y", noise=1e-3), "a": sensor("acceleration", "n12", "y", noise=10.0)}
    virtual = {"root": gauge("b0", 0, 0.02), "beyond": gauge("b6", 0, 0.02), "tip": sensor("displacement", "n12", "y")}
    virtual["shear"] = {"kind": "member_force", "beam": "b1", "component": "shear_y"}
    structure = loaded(straight() | {"damping_ratio": 0.2, "channels": channels, "virtual": virtual}, tmp_path)
    time = np.arange(400) / 100
    record = piggo.Record(time, {"f": 50 * np.minimum(time, 1.0), "a": np.zeros(400)})
    options, noise = replace(PAPER_FILTER, modes=1), simple_noise(structure, model_error=0.0)
    found = causal_estimate(structure, record, options=options, noise=noise).virtual
    rigidity = BAR["E"] * BAR["Iz"]  # the load is 1 m out, on 3 m
    wanted = {"root": -0.02 * 50 / rigidity, "tip": 50 * (3 * 3 - 1) / (6 * rigidity), "shear": 50}
    assert {name: found[name].mean[-1] for name in wanted} == pytest.approx(wanted, rel=1e-3)
    assert abs(found["beyond"].mean[-1]) < 1e-3 * abs(wanted["root"])


def sensed_frame(folder):
    channels = {
        "base": {"kind": "ground_acceleration", "direction": "x", "noise": 0.05},
        "roof": sensor("acceleration", "c20", noise=0.05, bias="unknown"),
        "tilt": sensor("velocity", "c11", "rz", noise=1e-3),
        "gauge": gauge("column10", 0.1, 0.15, noise=1e-5),
        "joint": {"kind": "member_force", "edge": ["c10", "l10"], "noise": 1e3},
        "moment": {"kind": "member_force", "beam": "girder20", "at": 0, "component": "moment_z", "noise": 1e3},
    }
    description = jointed_frame(2, 1) | {"channels": channels, "virtual": {"foot": gauge("column11", 0, 0.15)}}
    description["edges"].append({"between": ["c00", "c11"], "stiffness": 0, "damping": 2e4})
    return loaded(description | {"rayleigh": {"mass": 0.1, "stiffness": 1e-4}}, folder)


def joint_law(with_memory):
    typical = np.array([2e-3, 2e-2, 0.0])
    spline = Spline.untrained(2, typical, 3 * typical, 1.0, ("joint",))
    if with_memory:
        spline = spline.blank(Sliders(np.array([0]), np.array([0.6]), np.array([1e-3]), np.array([2.0]), -0.4))
    weights = 0.02 * np.random.default_rng(0).standard_normal(spline.weights.shape)
    weights[2::3], weights[:, 1] = 0.0, 0.0  # modes do not follow a member's turn
    return replace(spline, weights=weights)


@pytest.mark.parametrize("law", ["none", "curve", "memory"])
def test_the_jacobians_equal_finite_differences(tmp_path, law):
    structure = sensed_frame(tmp_path)
    space = make_space(structure, None if law == "none" else joint_law(law == "memory"), FilterOptions(modes=2), 0.01)
    layout, physics = space.layout, space.physics
    scale = np.where(np.arange(layout.size) < layout.first_parameter, 2e-3, 0.1)
    scale[layout["memory"]] = 2e-4
    state = layout.prior(simple_noise(structure))[0] + scale * np.random.default_rng(1).standard_normal(layout.size)
    physics.admit_law(1.0)
    rows = space._rows  # the static shapes' rates leave out a law's second derivative, and so do the sensors of rates
    rough = [] if law == "none" else [*rows.v[2:], *rows.a[2:], rows.first_reading + 1, rows.first_reading + 2]
    exact = np.delete(np.arange(rows.count), rough)

    def stepped(state):
        physics.advance(state := state.copy(), 0.01, 2)
        return state[: len(physics.of_step.moving)], physics.of_step.moving.copy()

    def sensed(state):
        physics.sense(state.copy())
        return physics.core.values[exact], physics.core.jacobian[exact]

    for work in (stepped, sensed):
        differences = np.array(
            [(work(state + nudge)[0] - work(state - nudge)[0]) / 2e-5 for nudge in np.diag(1e-5 * scale)]
        )
        sizes = np.abs(differences).max(axis=0) + 1e-12
        assert_close(work(state)[1] * scale / sizes[:, None], differences.T / sizes[:, None], 1e-4)


@pytest.mark.parametrize("law", ["none", "curve", "memory"])
def test_derivatives_by_the_first_states_alone_are_those_of_the_whole(tmp_path, law):
    structure, rng = sensed_frame(tmp_path), np.random.default_rng(2)
    spline = None if law == "none" else joint_law(law == "memory")
    changes = 0.01 * rng.standard_normal((3, len(spline.parameters()))) if spline else None
    space = make_space(structure, spline, FilterOptions(modes=2), 0.01, changes)
    state = space.layout.prior(simple_noise(structure))[0] + 1e-3 * rng.standard_normal(space.layout.size)

    def derivatives(physics):
        physics.sense(state.copy())
        physics.advance(state.copy(), 0.01, 2)
        return np.vstack([physics.core.jacobian, physics.of_step.moving])

    whole = derivatives(space.physics)
    for states in (space.layout.first_parameter, space.layout["gain"].start):
        assert_close(derivatives(space.physics_by(states)), whole[:, :states], 1e-12)


@pytest.mark.filterwarnings("ignore:.*no law for group")
def test_a_stream_on_modes_equals_the_batch_and_restores_exactly(tmp_path):
    structure, model = sensed_frame(tmp_path), piggo.Model(joint_law(True).as_module())
    record, noise = random_record(structure, 40, 0), replace(simple_noise(structure), modes=2, yield_error=0.05)
    batch, stream, samples = (
        causal_estimate(structure, record, model, noise=noise),
        piggo.Stream(structure, noise, model),
        [],
    )
    for index, time in enumerate(record.time):
        if index == 20:
            stream.save(tmp_path / "state")
            stream = piggo.Stream.restore(tmp_path / "state", structure, model)
        samples.append(stream.step(time, {name: values[index] for name, values in record.values.items()}))
    np.testing.assert_array_equal([sample.u.mean for sample in samples], batch.u.mean)
    np.testing.assert_array_equal([sample.virtual["foot"].std for sample in samples], batch.virtual["foot"].std)
    assert {"c20.u.rz", "c20.a.x.std", "foot.strain", "foot.strain.std"} < set(batch.columns())


@pytest.mark.filterwarnings("ignore:.*no law for group", "ignore:.*trained range")
def test_joints_that_turn_in_step_share_the_errors_of_their_law(tmp_path):
    channels = {"base": {"kind": "ground_acceleration", "direction": "x", "noise": 0.5}}
    channels["deaf"] = sensor("acceleration", "c20", noise=1e6)
    structure = loaded(jointed_frame(2, 1) | {"channels": channels}, tmp_path)
    record = piggo.Record(np.arange(150) / 100, {"base": smooth_force(150, 0.01, 5.0, 0), "deaf": np.zeros(150)})
    law, options = joint_law(True), FilterOptions(modes=2, guard=False)
    noise, layout = replace(simple_noise(structure), yield_error=0.1), make_space(structure, law, options, 0.01).layout
    found = piggo.estimate(
        structure, record, piggo.Model(law.as_module()), options=options, noise=noise, keep_covariance=True
    )
    for name in ("yield error", "degradation"):
        own = found.covariance[-1][layout[name], layout[name]]
        correlation = own / np.sqrt(np.outer(own.diagonal(), own.diagonal()))
        assert correlation[[0, 2], [1, 3]] == pytest.approx(0.95, abs=0.01)  # the two ends of each girder
        assert 0.3 < correlation[0, 2] < 0.94  # two floors, which differ in the second mode


def test_a_law_of_the_wrong_form_is_described_as_such(tmp_path):
    sound, rough = (describe(joint_law(True), sensed_frame(tmp_path), error) for error in (0.02, 0.3))
    assert sound.startswith("Members of group 'joint' show hysteresis: they yield or slip at 1 mrad")
    assert "misses" not in sound
    assert rough.startswith(f"{sound}\nThe law misses 30% of their strength")


def test_modes_are_counted_from_the_rate_and_the_response(tmp_path):
    structure = loaded(
        straight() | {"channels": {"a": sensor("acceleration", "n12", "y")}}, tmp_path
    )  # 4.5, 28, 80, 156
    time, rng = np.arange(4000) / 2000, np.random.default_rng(0)
    counts = [count_modes(structure, None, FilterOptions(), 1 / rate) for rate in (20, 100, 200)]
    for top in (30.0, 150.0):
        values = np.sin(2 * np.pi * 4.5 * time) + np.sin(2 * np.pi * top * time) + 0.01 * rng.standard_normal(4000)
        counts.append(count_modes(structure, None, FilterOptions(), time[1], [piggo.Record(time, {"a": values})]))
    assert counts == [1, 2, 3, 3, 5]


def test_a_chain_is_followed_by_its_modes_only_when_it_is_too_stiff_for_its_nodes():
    usual = chain(channels=CHAIN.channels)
    stiff, record = replace(usual, stiffness=np.array([400.0, 4e10, 400.0])), random_record(usual, 500, 0)
    assert [count_modes(structure, None, FilterOptions(), 0.01, [record]) for structure in (usual, stiff)] == [0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "reduced"}, "Use the ekf or the ukf"),
        ({"modes": 500}, "the limit is 100"),
        ({"solver": "rk4"}, "Leave the solver"),
    ],
)
def test_options_that_modes_cannot_serve_are_refused(tmp_path, options, message):
    structure = sensed_frame(tmp_path)
    with pytest.raises(piggo.InputError, match=message):
        causal_estimate(structure, random_record(structure, 40, 0), options=FilterOptions(**options))


def shaft_line():
    """Three discs that spin freely under a motor's torque, and the torque in the second shaft."""
    difference, inertia, stiffness = np.diff(np.eye(3), axis=0), np.array([2.0, 0.5, 1.0]), np.array([450.0, 720.0])
    forces = np.hstack([difference.T @ np.diag(stiffness) @ difference, 0.4 * difference.T @ difference])
    drift, torque = np.vstack([np.eye(3, 6, 3), -forces / inertia[:, None]]), smooth_force(8000, 0.0025, 10.0, 0) + 1.0
    states = scipy.signal.lsim(
        (drift, np.eye(6)[:, [3]] / 2, np.eye(6), np.zeros((6, 1))), torque, np.arange(8000) / 400
    )[1]
    return torque[::4], states[::4], (states @ np.r_[720 * difference[1], 0.4 * difference[1]])[::4]


def test_the_torque_in_a_shaft_that_spins_freely_is_found(tmp_path):
    torque, states, wanted = shaft_line()
    description = {
        "nodes": {name: {"at": [at], "mass": mass} for at, (name, mass) in enumerate(zip("abc", (2.0, 0.5, 1.0)))},
        "edges": [{"between": list(ends), "stiffness": k, "damping": 0.4} for ends, k in (("ab", 500), ("bc", 800))],
        "damping_ratio": 0,
        "uncertainty": {"stiffness": 0.15},
        "channels": {"motor": sensor("force", "a"), "a": sensor("velocity", "a"), "c": sensor("velocity", "c")},
        "virtual": {"shaft": {"kind": "member_force", "edge": ["b", "c"]}},
    }
    noise = np.random.default_rng(0).standard_normal((3, 2000)) * [[0.2], [0.01], [0.01]]
    record = piggo.Record(
        np.arange(2000) / 100, dict(zip(("motor", "a", "c"), np.array([torque, *states.T[[3, 5]]]) + noise))
    )
    found = causal_estimate(loaded(description, tmp_path), record).virtual["shaft"]
    assert nmse(found.mean, wanted) < 0.005
    assert np.mean(np.abs(found.mean - wanted) < 2 * found.std) > 0.85


def test_virtual_channels_of_a_chain_that_is_followed_by_its_nodes():
    virtual = Channel("pull", "member_force", edge=1), Channel("stretch", "strain", between=(1, 3))
    structure = replace(CHAIN, virtual=virtual)
    found = causal_estimate(structure, random_record(CHAIN, 40, 0), noise=simple_noise(CHAIN))
    assert_close(found.virtual["pull"].mean, found.member_force.mean[:, 1])
    assert_close(found.virtual["stretch"].mean, (found.u.mean[:, 2, 0] - found.u.mean[:, 0, 0]) / 2)
