"""Learning memory from the sensors alone, and carrying it to a taller building."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from buildings import BUILDINGS, Shaken, shake
from helpers import causal_estimate, nmse, sobol_case
from yielding import quake

import piggo
from piggo.io.results.tables import save_members
from piggo.model.laws.protocol import law_of


def scores(case, model):
    found = causal_estimate(case.structure, case.record, model)
    return *Shaken(case.structure, case.record, case.truth, 0.0).scores(found)[:2], found


@pytest.mark.filterwarnings("ignore:.*the trained range")
@pytest.mark.slow
def test_bearings_get_memory_and_the_storeys_above_them_none(tmp_path):
    trained = quake(("bearing", "elastic", "elastic"), (1, 3), grouped=True)
    piggo.save_model(piggo.fit(trained.structure, trained.record), tmp_path / "m")
    law = law_of(piggo.load_model(tmp_path / "m"))
    assert (law.groups, law.sliders.law.tolist()) == (("bearing", "elastic"), [0])
    assert [law.sliders.weight[0], law.sliders.slip[0]] == pytest.approx([0.9, 0.008], rel=0.12)

    taller = quake(("bearing", *["elastic"] * 5), (2, 6), seed=1, grouped=True)
    errors, coverage, found = scores(taller, tmp_path / "m")
    assert (errors < 0.005).all()
    assert (coverage >= 0.85).all()
    save_members(found, tmp_path / "members.csv")
    with open(tmp_path / "members.csv", newline="") as file:
        bearing, storey, *_ = csv.DictReader(file)
    assert float(bearing["dissipated_energy"]) == pytest.approx(taller.energy[0], rel=0.05)
    assert float(bearing["peak_drift"]) == pytest.approx(np.abs(taller.drift[:, 0]).max(), rel=0.03)
    assert (float(bearing["strength"]), storey["strength"]) == (pytest.approx(1, abs=0.2), "")


@pytest.mark.slow
def test_a_slider_is_found_although_a_straight_spring_leaves_white_innovations():
    trained = quake(("steel",) * 3, (1, 3), size=0.33)
    assert np.abs(trained.drift).max() < 1.1 * 0.008
    sliders = law_of(piggo.fit(trained.structure, trained.record)).sliders
    assert [*sliders.weight, *sliders.slip] == pytest.approx([0.9, 0.008], rel=0.12)


@pytest.mark.filterwarnings("ignore:.*the trained range")
@pytest.mark.slow
def test_friction_is_found_although_its_slip_is_small():
    trained = quake(("damper",) * 3, (1, 3), size=0.9)
    errors, coverage, _ = scores(
        quake(("damper",) * 5, (2, 5), seed=1, size=0.9), piggo.fit(trained.structure, trained.record)
    )
    assert (errors < 0.01).all()
    assert (coverage >= 0.85).all()


@pytest.mark.filterwarnings("ignore:.*the trained range")
@pytest.mark.parametrize(
    "members", [("sliding bearing", "elastic", "elastic"), ("rocking wall",) * 3], ids=lambda m: m[0]
)
@pytest.mark.slow
def test_nearly_rigid_friction_and_flag_shaped_loops_are_found(members):
    trained, other = (quake(members, (1, 3), seed, grouped=True) for seed in range(2))
    errors, coverage, _ = scores(other, piggo.fit(trained.structure, trained.record))
    assert (errors < 0.005).all()
    assert (coverage >= 0.85).all()


@pytest.mark.slow
def test_yielding_at_the_largest_peaks_alone_is_found():
    case = quake(("steel",) * 2, (2,), size=0.7)
    assert 0.008 < np.abs(case.drift).max() < 0.014
    assert law_of(piggo.fit(case.structure, case.record)).sliders.slip == pytest.approx([0.008], rel=0.12)


@pytest.mark.slow
def test_gates_find_the_storeys_that_have_a_damper():
    case = quake(("damper", "frame", "damper"), (1, 2, 3), size=0.9)
    found = causal_estimate(case.structure, case.record, piggo.fit(case.structure, case.record, gates=True))
    assert found.gates.mean[1] < 0.1 * found.gates.mean[[0, 2]].min()
    assert nmse(found.u.mean[..., 0], case.truth["u"]) < 0.01


@pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")
@pytest.mark.slow
def test_memory_can_be_ruled_out():
    case = quake(("steel",) * 2, (2,), seconds=5)
    assert not len(law_of(piggo.fit(case.structure, case.record, memory=False)).sliders.law)


def test_too_many_groups_share_one_law():
    case = quake(("frame",) * 9, (3, 6, 9), seconds=2)
    with pytest.warns(piggo.PiggoWarning, match="9 groups share one law"):
        assert law_of(piggo.fit(replace(case.structure, edge_groups=tuple("abcdefghi")), case.record)).groups is None


@pytest.mark.parametrize("name", ["hardening", "modes among the model's"])
@pytest.mark.slow
def test_a_structure_with_no_memory_gets_the_law_that_it_would_have_had(name):
    case = sobol_case() if name == "hardening" else shake(replace(BUILDINGS[name], storeys=3, sensors=(1, 3)), 1200)
    looked, unlooked = (law_of(piggo.fit(case.structure, case.record, memory=memory)) for memory in (True, False))
    np.testing.assert_equal(looked.stored_arrays(), unlooked.stored_arrays())
