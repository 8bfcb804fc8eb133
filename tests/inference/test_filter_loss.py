"""The filter's loss for any law, and the laws that the compiled engine runs beside its own."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import (
    SOBOL,
    UserLaw,
    assert_close,
    causal_estimate,
    grouped,
    random_law,
    random_record,
    random_structure,
    simple_noise,
    sobol_case,
)
from replay import replay

import piggo
from piggo import losses
from piggo.filters.passes import log_likelihood
from piggo.inference.calibrate.levels import first_guess
from piggo.inference.factory import make_filter
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.stretch import Stretch
from piggo.model.backend import use_compiled
from piggo.model.rollout import Rollout

NEW_LAWS = [(1, "neural"), (2, "neural groups"), (3, "neural"), (1, "context"), (2, "user"), (3, "context")]


def setting(dim, kind, samples=14):
    """The record starts in motion, and has a gap, a missing reading and a spike."""
    structure = grouped(random_structure(dim, dim))
    record = random_record(structure, samples, 0)
    record.values["acc"][5], record.values["vel"][9] = np.nan, 40.0
    time = record.time + 0.02 * (np.arange(samples) > 6)
    return structure, replace(record, time=time), random_law(kind, structure, 1)


def stretch_of(structure, record, law, **settings):
    noise = simple_noise(structure, initial_speed=0.1)
    stretch = Stretch(law, structure, record, TrainSettings(substeps=2, **settings), noise)
    stretch.noise = noise
    return stretch


def gradient(loss, law):
    return torch.cat(
        [each.flatten() for each in torch.autograd.grad(loss, [*law.parameters()], materialize_grads=True)]
    )


@pytest.mark.parametrize(("dim", "kind"), NEW_LAWS)
def test_both_engines_give_the_same_estimate(dim, kind):
    structure, record, law = setting(dim, kind)
    noise, found = simple_noise(structure, initial_speed=0.1), []
    for engine in ("compiled", "torch"):
        options = piggo.FilterOptions(engine=engine, substeps=2)
        with pytest.warns(piggo.PiggoWarning) if "neural" in kind else torch.inference_mode(engine == "compiled"):
            estimate = causal_estimate(structure, record, piggo.Model(law), options=options, noise=noise)
        found.append(estimate.columns())
    for name, values in found[1].items():
        if np.any(values):
            assert_close(found[0][name], values)


@pytest.mark.parametrize(("dim", "kind"), NEW_LAWS)
def test_both_engines_give_the_same_open_loop_gradient(dim, kind):
    structure, record, law = setting(dim, kind)
    inputs, found = torch.tensor(record.readings(structure.inputs)), []
    for engine in ("compiled", "torch"):
        motion = Rollout(structure, law, 0.01, 2, engine=engine)(record.time, inputs)
        found.append(gradient(motion.square().sum(), law))
    assert_close(*found)


@pytest.mark.parametrize(("dim", "kind"), [*NEW_LAWS, (2, "paper"), (3, "groups")])
def test_the_compiled_adjoint_is_the_gradient_of_the_definition(dim, kind):
    structure, record, law = setting(dim, kind)
    found = []
    for engine in ("compiled", "torch"):
        stretch = stretch_of(structure, record, law, engine=engine, gates=dim == 2)
        loss = losses.summed(losses.innovations, stretch.readings())
        filtered = log_likelihood(make_filter(stretch.space(), stretch.noise), record)
        assert loss.item() * len(record.time) == pytest.approx(-filtered, rel=1e-9)
        found.append(gradient(loss, law))
    assert_close(*found, 1e-7)


@pytest.mark.parametrize(("dim", "kind"), [(2, "neural"), (3, "user"), (1, "rounded")])
def test_the_gradient_equals_finite_differences_with_the_gains_held(dim, kind):
    structure, record, law = setting(dim, kind)
    found = gradient(losses.summed(losses.innovations, stretch_of(structure, record, law).readings()), law)
    defined = stretch_of(structure, record, law, engine="torch")
    space, std = defined.space(), defined.readings().variance.sqrt()
    tape, weights = defined.taped(space, record), torch.nn.utils.parameters_to_vector(law.parameters())

    @torch.no_grad()
    def loss(change):
        torch.nn.utils.vector_to_parameters(weights + change, law.parameters())
        return (replay(space, *tape) / std).square().nansum().item() / (2 * len(record.time))

    for direction in torch.randn(2, len(weights), dtype=torch.float64):
        assert (loss(1e-6 * direction) - loss(-1e-6 * direction)) / 2e-6 == pytest.approx(
            float(found @ direction), rel=1e-5
        )


def test_a_pass_that_starts_where_the_last_ended_keeps_the_priors():
    """With narrow priors the filter is nearly linear in the parameters, so where it starts must not matter."""
    case = sobol_case(6, 1.5, system=replace(SOBOL, scatter=0.02))
    stretch = Stretch(
        SOBOL.mean_law(), case.structure, case.record, TrainSettings(), first_guess(case.structure, case.record)
    )
    cold = stretch.log_likelihood()
    for _ in range(6):
        stretch.readings()
        stretch.move_parameters()
    recentred = log_likelihood(make_filter(stretch.space(), stretch.noise), case.record)
    assert abs(stretch.log_likelihood() - cold) < 0.1 * (recentred - cold)
    loss = losses.summed(losses.innovations, stretch.readings())
    assert loss.item() * len(case.record.time) == pytest.approx(-stretch.log_likelihood(), rel=1e-9)


class Neighbourly(UserLaw):
    def forward(self, deformation, members, source, target, edge_index):
        around = torch.zeros(len(edge_index[1]) + 2).double().index_add(0, edge_index[1], deformation.extension)
        return super().forward(deformation._replace(extension=around[edge_index[1]]), members, source, target)


def test_a_law_that_looks_at_its_neighbours_stays_on_the_pyg_path():
    structure, record, law = setting(2, "user", samples=10)
    assert use_compiled(law, structure, "verlet", "auto")
    law = Neighbourly(2).double()
    with pytest.raises(piggo.InputError, match="Neighbourly depends on more than each member's own"):
        use_compiled(law, structure, "verlet", "compiled")
    last = [parameter.detach().clone() for parameter in law.layers[2].parameters()]
    for parameter in law.layers[2].parameters():  # as at the start of training, when nothing shows it
        parameter.data.zero_()
    stretch = stretch_of(structure, record, law)
    assert stretch.space().is_compiled
    for parameter, value in zip(law.layers[2].parameters(), last):
        parameter.data.copy_(value)
    assert not stretch.space().is_compiled


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_what_a_law_raises_inside_the_compiled_loop_reaches_the_caller(error):
    class Failing(UserLaw):
        calls = 0

        def forward(self, deformation, members, source, target):
            self.calls += 1
            if self.calls > 15:
                raise error("in my law")
            return super().forward(deformation, members, source, target)

    structure, record, _ = setting(2, "none")
    with pytest.raises(error, match="in my law") as caught:
        causal_estimate(structure, record, piggo.Model(Failing(2).double()), noise=simple_noise(structure))
    assert "called_law" in {entry.path.stem for entry in caught.traceback}


class Masked(UserLaw):
    """The shape of what it computes depends on the data."""

    def forward(self, deformation, members, source, target):
        response, is_taut = super().forward(deformation, members, source, target), deformation.extension > 0
        return response.index_put((is_taut,), 2 * response[is_taut].flatten().view(-1, 2))


class Switching(UserLaw):
    def forward(self, deformation, members, source, target):
        return (2.0 if deformation.extension[0] > 0 else 1.0) * super().forward(deformation, members, source, target)


class RarelyTurning(UserLaw):
    """No random deformation shows its moment."""

    def forward(self, deformation, members, source, target):
        has_moment = (deformation.rate.abs() > 20 * deformation.extension.abs()) & (deformation.turn.abs() > 3e-3)
        axial, moment = super().forward(deformation, members, source, target).T
        return torch.stack([axial, moment * (has_moment & (deformation.rate.abs() > 0.05))], 1)


class SameAtBothEnds(UserLaw):
    def forward(self, deformation, members, source, target):
        blind = deformation._replace(direction=deformation.extension.new_zeros(len(source), 2))
        return super().forward(blind, members, source, target)


def test_only_a_law_that_cannot_tell_the_ends_apart_gets_one_message_a_member():
    structure = random_structure(2, 2)
    laws = SameAtBothEnds(2), UserLaw(2), random_law("context", structure, 0)
    assert [law.double().kernel_graph(structure).mutual for law in laws] == [True, False, False]


@pytest.mark.parametrize("kind", [Masked, Switching, RarelyTurning, SameAtBothEnds])
def test_no_shortcut_for_a_users_law_changes_its_estimate(kind):
    structure, record, _ = setting(2, "none", samples=30)
    torch.manual_seed(0)
    record = replace(record, values={name: 0.1 * x for name, x in record.values.items()})  # or the filter runs away
    model, noise = piggo.Model(kind(2).double()), simple_noise(structure, initial_speed=0.1)
    options = (piggo.FilterOptions(engine=engine, substeps=2) for engine in ("compiled", "torch"))
    ours, defined = (causal_estimate(structure, record, model, options=own, noise=noise).a for own in options)
    assert_close(ours.mean, defined.mean)
    assert_close(ours.std, defined.std)


def test_a_law_that_branches_on_its_data_can_be_trained():
    class Branching(UserLaw):
        def forward(self, deformation, members, source, target):
            factor = 1.0 if deformation.extension.abs().max() < 1e3 else 0.0
            return factor * super().forward(deformation, members, source, target)

    structure, record, plain = setting(2, "user")
    branching = Branching(2).double()
    branching.load_state_dict(plain.state_dict())
    found = [
        gradient(losses.summed(losses.innovations, stretch_of(structure, record, law).readings()), law)
        for law in (branching, plain)
    ]
    assert_close(*found)
