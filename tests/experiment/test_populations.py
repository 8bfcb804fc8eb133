"""One law from several structures."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import EXAMPLES, JOINT, SOBOL, assert_close, chain, exhaustive, random_law, sobol_case, with_terms
from launching import QUIET, TINY, plan_of, run_here

import piggo
import piggo.cli
from piggo import losses
from piggo.experiment.datamodules import SimulatedDataModule
from piggo.experiment.metrics import law_error
from piggo.inference.train.rollout_loss import RolloutLoss
from piggo.inference.train.scales import survey, untrained_spline
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.spline_fit import InnovationFit
from piggo.systems.simulated import Conditions


@pytest.fixture(scope="module")
def cases():
    return [sobol_case(nodes, 1.5, seed=nodes) for nodes in (5, 7)]


@pytest.mark.parametrize(("system", "extent", "sizes"), [(SOBOL, 8, [8, 6, 10, 7]), (JOINT, 8, [14, 10, 18, 14])])
def test_a_population_has_several_sizes_and_starts_with_the_smaller_one(system, extent, sizes):
    conditions = Conditions(extent, 0.3, 50, 0.2, (0, 0))

    def data(count):
        size = conditions.extent, conditions.duration
        return SimulatedDataModule(system, size=size, train_size=size, sparsity=50, train_structures=count)

    one, four = (data(count).training_cases() for count in (1, 4))
    assert [len(case.structure.free_nodes) for case in four] == sizes
    assert np.array_equal(one[0].truth.motion.a, four[0].truth.motion.a)
    assert len({case.truth.stiffness[0] for case in four}) == 4
    assert len(data(4).training.by_structure()) == 4


def test_each_structure_has_its_own_stiffnesses_in_the_local_fit(cases):
    """The joint likelihood is the sum of each one's, and its slopes are each one's in its place."""
    structures, records = [case.structure for case in cases], [case.record for case in cases]
    seen = survey(structures, records, piggo.FilterOptions())
    law = untrained_spline(structures[0], seen)
    both = InnovationFit(law, structures, records, seen.noises, TrainSettings())
    alone = [InnovationFit(law, own, [r], [n], TrainSettings()) for own, r, n in zip(structures, records, seen.noises)]
    joint, (first, second), shapes = both._linearise(), (fit._linearise() for fit in alone), both.shapes
    assert joint.value == first.value + second.value
    shared = first.gradient[:shapes] + second.gradient[:shapes]
    assert_close(joint.gradient, np.r_[shared, first.gradient[shapes:], second.gradient[shapes:]])
    assert not joint.information[both.owns[0].place, both.owns[1].place].any()


def test_an_open_loop_loss_is_the_mean_over_the_structures(cases):
    structures, records = [case.structure for case in cases], [case.record for case in cases]
    law, settings = random_law("paper", structures[0], 0), TrainSettings()
    both = RolloutLoss(law, structures, settings, losses.observation)
    both.scatter.data.normal_()
    alone = [RolloutLoss(law, structure, settings, losses.observation) for structure in structures]
    for own, scatter in zip(alone, both.scatter.data.split([len(own.edges) for own in structures])):
        own.scatter.data.copy_(scatter)
    wanted = np.mean([own.misfit([record]).item() for own, record in zip(alone, records)])
    assert both.misfit(records).item() == pytest.approx(wanted)


@pytest.mark.parametrize("law", ["local", "neural"])
@pytest.mark.slow
def test_a_law_is_learned_from_a_structure_that_is_not_the_first(law):
    """The first moves too little to show the cubic term."""
    system = with_terms(SOBOL, cubic=3000.0)
    calm = replace(system, forcing=lambda *given: 0.1 * system.forcing(*given))
    training = [sobol_case(6, 2.0, seed=1, system=calm), sobol_case(8, 3.0, seed=2, system=system)]
    model = piggo.fit([own.structure for own in training], [own.record for own in training], law=law, epochs=80)
    case = sobol_case(8, 2.0, seed=3, system=system)
    estimate = piggo.estimate(case.structure, case.record, model, options=piggo.FilterOptions(guard=False))
    assert law_error(model.law, system.mean_law(), estimate, case) < 0.2


@pytest.mark.parametrize(
    "overrides",
    [
        ["model=neural", "train.batch_size=2", "train.held_out=0.3"],
        ["model=gekf"],
        exhaustive(["model=gekf", "loss=innovations"]),
        ["model=blackbox"],
        ["model=piggo", "gates=true"],
        ["model=piggo", "loss=innovations"],
    ],
)
@pytest.mark.slow
def test_a_job_trains_any_kind_of_law_on_a_population(tmp_path, overrides):
    one, three = (run_here(tmp_path, *TINY, *QUIET, *overrides, f"train_structures={count}") for count in (1, 3))
    assert not three["training"]["reused"]
    assert 0 < three["online"]["nmse"]["a"] != one["online"]["nmse"]["a"]


def test_the_innovations_loss_chooses_training_through_the_filter():
    assert plan_of("model=gekf", "loss=innovations").trains_through_filter
    with pytest.raises(piggo.InputError, match="Use loss=innovations"):
        plan_of("model=gekf", "train.loss=innovations")
    assert not plan_of("model=gekf").trains_through_filter
    assert plan_of("model=neural", "train_unknown_loads=true").trains_through_filter
    with pytest.raises(piggo.InputError, match="no physical state to filter"):
        plan_of("model=blackbox", "loss=innovations")
    with pytest.raises(piggo.InputError, match="train_structures=0 is out of range"):
        plan_of("train_structures=0")


@pytest.mark.slow
def test_the_command_and_a_measured_system_take_several_structures(folder, capsys):
    shutil.copy(EXAMPLES / "frame.yaml", "other.yaml")
    files = "examples/frame.yaml", "examples/frame_train.csv", "other.yaml", "examples/frame_test.csv"
    assert piggo.cli.main(["fit", *files, "-o", "both.model", "--epochs", "2", "--no-memory"]) == 0
    called = piggo.fit(files[::2], files[1::2], epochs=2, memory=False)
    lists = f"system.train_structure=[{files[0]},{files[2]}]", f"system.train_records=[[{files[1]}],{files[3]}]"
    test = "system=measured", f"system.structure={files[0]}", f"system.record={files[3]}"
    run_here(folder, *test, *lists, *QUIET, "train.epochs=2", "train.memory=false")
    for path in ("both.model", "job/law.model"):
        assert_close(piggo.load_model(path).law.weights.detach(), called.law.weights.detach())
    assert piggo.cli.main(["fit", *files[:3], "-o", "both.model"]) != 0
    assert "other.yaml: no record follows" in capsys.readouterr().err
    with pytest.raises(piggo.InputError, match="needs a record or a list for each"):
        plan_of(*test, lists[0])


def test_structures_of_different_kinds_or_with_no_records_are_refused(cases):
    structure, record = cases[0].structure, cases[0].record
    with pytest.raises(piggo.InputError, match=r"is 2-D, but .* is 1-D"):
        piggo.fit([structure, chain()], [record, record])
    with pytest.raises(piggo.InputError, match="2 structures, but records for 1"):
        piggo.fit([structure, cases[1].structure], record)
    with pytest.raises(piggo.InputError, match="no record to fit to for sobol 7"):
        piggo.fit([structure, cases[1].structure], [record, []])
