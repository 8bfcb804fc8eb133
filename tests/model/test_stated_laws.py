"""Laws that the structure file states, and that need no fit."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import yaml
from frames import loaded, sensor
from helpers import V1, V2, V3, assert_close, causal_estimate
from yielding import MASS, MEMBERS, quake

import piggo
from piggo.model.knowledge import joined
from piggo.model.laws.protocol import law_of
from piggo.model.laws.stated import stated_spline

GAP = {"kind": "gap", "opening": 0.01, "stiffness": 5000.0}


def oscillator(law, **more):
    nodes = {"ground": {"at": [0], "fixed": True}, "mass": {"at": [1], "mass": 10.0}}
    edges = [{"between": ["ground", "mass"], "stiffness": 1000.0, "damping": 30.0, "group": "spring"}]
    return {"nodes": nodes, "edges": edges, "laws": {"spring": law}, **more}


def forces_along(law, folder, reach):
    """Out to the reach, back to its opposite, and out again."""
    extension, added, _ = stated_spline(loaded(oscillator(law), folder).laws, 1).loop(0, reach)
    return extension, 1000 * (extension + added)


def test_each_law_has_the_forces_that_were_stated(tmp_path):
    extension, force = forces_along({"kind": "bilinear", "yield_force": 10, "hardening": 0.1}, tmp_path, 0.04)
    assert force[[5, 40, 50, 80]] == pytest.approx([5, 13, 3, -9])
    extension, force = forces_along({"kind": "friction", "force": 7}, tmp_path, 0.04)
    assert (force - 1000 * extension)[[1, 40, 41, 120]] == pytest.approx([7, 7, -7, -7])
    for side, shares in (("both", [1, 1]), ("tension", [1, 0]), ("compression", [0, 1])):
        extension, force = forces_along(GAP | {"side": side}, tmp_path, 0.04)
        assert (force - 1000 * extension)[[40, 120, 8]] == pytest.approx(np.r_[shares, 0] * [150, -150, 0], abs=0.3)


def building(members, sensors, laws):
    nodes = {f"f{i}": {"at": [3 * i], "mass": MASS, "fixed": i == 0} for i in range(len(members) + 1)}
    edges = [
        {"between": [f"f{i}", f"f{i + 1}"], "stiffness": MEMBERS[name][0], "group": name}
        for i, name in enumerate(members)
    ]
    channels = {"base": {"kind": "ground_acceleration"}} | {f"a{i}": sensor("acceleration", f"f{i}") for i in sensors}
    return {"nodes": nodes, "edges": edges, "rayleigh": {"stiffness": 0.002}, "channels": channels, "laws": laws}


@pytest.mark.parametrize(
    ("members", "law"),
    [
        (("steel",) * 4, {"kind": "bilinear", "yield_at": 0.009, "hardening": 0.12}),
        (("damper",) * 4, {"kind": "friction", "force": 4.2e4, "slip": 0.00045}),
        (("bearing", "elastic", "elastic", "elastic"), {"kind": "bilinear", "yield_force": 7e4, "hardening": 0.09}),
    ],
    ids=["bilinear", "friction", "one group"],
)
def test_a_roughly_stated_law_needs_no_fit(tmp_path, members, law):
    case, structure = quake(members, (2, 4)), loaded(building(members, (2, 4), {members[0]: law}), tmp_path)
    with warnings.catch_warnings(action="error", category=piggo.PiggoWarning):
        stated = causal_estimate(structure, case.record)
    with warnings.catch_warnings(action="ignore"):
        linear = causal_estimate(replace(structure, laws={}), case.record)
    errors = [own.a.mean[:, ::2, 0] - case.truth["a"][:, ::2] for own in (stated, linear)]
    assert np.mean(errors[0] ** 2) < np.mean(errors[1] ** 2) / 4
    assert np.mean(np.abs(stated.u.mean[..., 0] - case.truth["u"]) <= 2 * stated.u.std[..., 0]) > 0.85


@pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")
def test_a_stated_law_holds_wherever_a_model_has_none(tmp_path):
    members, law = ("steel",) * 3, {"kind": "bilinear", "yield_at": 0.008, "hardening": 0.1}
    structure = loaded(building(members, (1, 3), {"steel": law}), tmp_path)
    model = piggo.fit(structure, quake(members, (1, 3), size=0.05, seconds=6).record, epochs=2)  # nothing yields
    with warnings.catch_warnings(action="ignore"):
        found = piggo.simulate(structure, quake(members, (1, 3), seconds=6).record, model, from_rest=True)
    extension, force = np.abs(found.u.mean[:, 0, 0]).max(), np.abs(found.member_force.mean[:, 0]).max()
    assert extension > 3 * 0.008
    assert force == pytest.approx(2.4e7 * (0.9 * 0.008 + 0.1 * extension), rel=0.15)


def test_a_learned_law_and_a_stated_one_each_act_in_their_own_group(tmp_path):
    model = piggo.load_model(V2 / "bearings.model")
    description = yaml.safe_load((V3 / "bearings/structure.yaml").read_text())
    description["edges"][-1]["group"] = "stop"
    structure = loaded(description | {"laws": {"stop": GAP}}, tmp_path)
    own, both = law_of(model), law_of(joined(structure, model)[1])
    for group, wanted, index in ((own.groups[0], own, 0), ("stop", stated_spline(structure.laws, 1), 0)):
        assert_close(both.loop(both.groups.index(group), 0.04)[1], wanted.loop(index, 0.04)[1])


def test_a_stated_gap_is_simulated_and_streamed(tmp_path):
    def push(time):
        return 25 * np.sin(9 * time) * np.minimum(time, 1) ** 2

    def rates(time, state):
        stop = 5000 * np.sign(state[0]) * max(abs(state[0]) - 0.01, 0)
        return state[1], (push(time) - 1000 * state[0] - 30 * state[1] - stop) / 10

    time, channels = np.arange(600) / 100, {"force": sensor("force", "mass"), "v": sensor("velocity", "mass")}
    u, v = scipy.integrate.solve_ivp(rates, time[[0, -1]], [0, 0], t_eval=time, rtol=1e-9, atol=1e-12).y
    structure = loaded(oscillator(GAP | {"uncertainty": 0.05}, channels=channels), tmp_path)
    record = piggo.Record(time, {"force": push(time), "v": v + 2e-3 * np.random.default_rng(0).standard_normal(600)})
    assert_close(piggo.simulate(structure, record).u.mean[:, 0, 0], u, 0.02)
    batch = causal_estimate(structure, record)
    stream = piggo.Stream(structure, batch.noise)
    for index in range(600):
        last = stream.step(time[index], {name: values[index] for name, values in record.values.items()})
    assert_close(batch.u.mean[:, 0, 0], u, 0.02)
    assert_close(last.u.mean, batch.u.mean[-1], 1e-9)
    stream.save(tmp_path / "state")
    with pytest.raises(piggo.InputError, match="another structure or model"):
        piggo.Stream.restore(tmp_path / "state", replace(structure, laws={}))
    with pytest.warns(piggo.PiggoWarning, match="`laws` are not used"):
        piggo.simulate(structure, record, V1 / "frame.model")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"laws": {"sprung": GAP}}, "no edge has the group 'sprung'. Did you mean 'spring'"),
        ({"laws": {"spring": GAP | {"kind": "cubic"}}}, "unknown kind of law"),
        ({"laws": {"spring": GAP | {"force": 1}}}, "unknown key 'force'"),
        ({"laws": {"spring": {"kind": "bilinear", "hardening": 0.1}}}, "either `yield_force`"),
        ({"laws": {"spring": {"kind": "friction", "force": 1e30}}}, "far out of scale"),
        ({"edges": [{"between": ["ground", "mass"], "stiffness": k, "group": "spring"} for k in (1, 2)]}, "differ in"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(tmp_path, change, message):
    with pytest.raises(piggo.InputError, match=rf"structure\.yaml, line \d+.*{message}"):
        loaded(oscillator(GAP) | change, tmp_path)
