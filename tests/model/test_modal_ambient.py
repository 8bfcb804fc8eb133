"""An ambient load on modes, against statics, Newton's law and OpenSees."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from frames import BAR, bridge, gauge, jacket, loaded, sensor, straight
from helpers import assert_close, causal_estimate, chain, random_record, simple_noise

import piggo
from piggo.core.noise import ChannelNoise
from piggo.core.options import PAPER_FILTER
from piggo.core.structure import Channel
from piggo.inference.factory import make_space
from piggo.model.linear.reduction import AMBIENT_PATTERNS, reduction_of
from piggo.systems.forcing import banded_noise

AMBIENT = {"loads": {"wind": {"kind": "ambient"}}}


def test_a_few_patterns_bend_a_cantilever_as_independent_forces_on_all_its_nodes_do(tmp_path):
    structure, at = loaded(straight(40) | AMBIENT, tmp_path), np.arange(1, 41) * 3 / 40
    patterns = reduction_of(structure, 1, False).scattered.reshape(40, 3, AMBIENT_PATTERNS)
    assert not patterns[:, 2].any()  # no moments
    near, far = np.minimum.outer(at, at), np.maximum.outer(at, at)
    deflections = near**2 * (3 * far - near) / (6 * BAR["E"] * BAR["Iz"])
    for effects in (deflections, far - at[:, None]):  # and the bending moments
        found = effects @ patterns[:, 1]
        assert_close(found @ found.T, effects @ effects.T / 40, 1e-3)


def test_the_forces_that_are_given_for_a_chain_are_those_that_move_it():
    masses, sensors = np.array([1.0, 2.0, 0.5, 1.5]), (Channel("a", "acceleration", 3, 0, noise=0.1),)
    structure = replace(chain(channels=sensors), mass=masses, loads=(Channel("wind", "ambient"),))
    noise, wind = simple_noise(structure, model_error=0.0), ChannelNoise(0, 1, 0, 8, ((2, 0.5, 0.7),), (1, 2, 0.5))
    noise = replace(noise, channels=noise.channels | {"wind": wind})
    found = causal_estimate(
        structure, random_record(structure, 60, 0), options=replace(PAPER_FILTER, modes=3), noise=noise
    )
    pull = np.diff(found.member_force.mean, axis=1, append=0.0)
    assert_close(found.inputs.mean, masses[1:] * found.a.mean[:, :, 0] - pull, 1e-6)


@pytest.mark.parametrize(("loads", "wanted"), [({}, [4, 4, 0]), (AMBIENT, [0, 4, 0])])
def test_only_moves_that_speak_against_the_model_are_counted(tmp_path, loads, wanted):
    structure = loaded(bridge() | {"channels": {"a": sensor("acceleration", "n3", "y")}} | loads, tmp_path)
    space = make_space(structure, None, piggo.FilterOptions(modes=8), 0.01)
    names = space.layout.parameter_names()
    moves = dict(zip(names, space.moves(np.full(len(names), 2.0), np.full(len(names), 0.5))))
    assert [moves[f"modal {name}"] for name in ("damping/mode 4", "mass/mode 4", "mass/mode 8")] == wanted


@pytest.mark.slow
def test_waves_that_are_not_listed_make_a_jackets_strains_poor_and_their_bands_wide(opensees, tmp_path):
    rng, description = np.random.default_rng(0), jacket() | AMBIENT
    sensors = {way: sensor("acceleration", "n30", way) for way in "xy"}
    sensors |= {f"leg{leg}": gauge(f"leg2{leg}", 0.5, 0.7) for leg in (0, 1)}
    virtual = {"foot": gauge("leg12", 0, 0.7), "brace": gauge("brace10", 0.1, 0.35), "side": gauge("brace11", 1, 0.35)}
    waves, gusts = (banded_noise(rng, 2, 7501, 0.02, *band) for band in (((0.08, 0.3), 1e5), ((0.3, 4.0), 5e3)))
    ramp, forces = np.minimum(np.arange(7501) / 200, 1), {}
    for leg, (axis, way) in itertools.product(range(4), enumerate("xy")):
        forces |= {(f"n2{leg}", way): ramp * waves[:, axis], (f"n3{leg}", way): ramp * gusts[:, axis]}
    true = opensees(description).shake(forces, 0.02, 5, sensors | virtual, 0.02)
    values = {name: true[name] + 0.03 * true[name].std() * rng.standard_normal(1501) for name in sensors}
    structure = loaded(description | {"channels": sensors, "virtual": virtual}, tmp_path)
    with pytest.warns(piggo.PiggoWarning, match="poor for .*strain"):
        estimate = causal_estimate(structure, piggo.Record(np.arange(1501) / 10, values))
    for name, found in estimate.virtual.items():  # the waves act below every sensor, and mostly pass them by
        assert np.mean(np.abs(found.mean - true[name]) < 2 * found.std) > 0.7
        assert found.std.mean() < true[name].std()
