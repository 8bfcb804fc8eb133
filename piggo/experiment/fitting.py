"""Training by descent with no config, for `piggo.fit`. It uses the presets that a job would."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import nn

from piggo import laws, losses
from piggo.core.model import Model
from piggo.core.record import Record
from piggo.core.threads import one_thread
from piggo.experiment.datamodules import CaseData
from piggo.experiment.trainer import fit_module
from piggo.experiment.training import FilterTraining, RolloutTraining, cooling
from piggo.inference.train.population import Structures, first_of
from piggo.inference.train.scales import groups_to_learn, survey
from piggo.inference.train.settings import TrainSettings, preset_for, settings_from

SIZES = "width", "depth"


def _untrained(name: str, structures: Structures, records: Sequence[Record], settings: TrainSettings) -> nn.Module:
    first, sizes = first_of(structures), {key: value for key, value in preset_for(name, "law").items() if key in SIZES}
    if name == "neural":
        return laws.neural(
            first, survey(structures, records, settings.filter_options, groups_to_learn(structures)), **sizes
        )
    typical = survey(structures, records, settings.filter_options).typical
    return laws.paper(first, typical, settings, **sizes) if name == "paper" else laws.blackbox(first, typical, **sizes)


@one_thread()
def fit_by_descent(
    structures: Structures, records: Sequence[Record], law: str | nn.Module, seed: int = 0, **changes: Any
) -> Model:
    """`law` is "neural", "paper", "blackbox" or an instance. `changes` replace keys of its preset's `train`."""
    preset = preset_for(law if isinstance(law, str) else "custom") | changes
    settings, loss = settings_from(preset), getattr(losses, preset["loss"])
    is_filtered = loss is losses.innovations or preset["method"] == "filter"
    if not is_filtered:
        RolloutTraining.check(settings, loss)
    data = CaseData(structures, records, settings.held_out)
    network: Any = law
    if isinstance(law, str):
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            network = _untrained(law, structures, data.training.records, settings)
    optimizer = functools.partial(torch.optim.AdamW, lr=preset["learning_rate"], weight_decay=preset["weight_decay"])
    descent = settings, loss, optimizer, functools.partial(cooling, epochs=settings.epochs, share=preset["cooling"])
    module = (
        FilterTraining(network, structures, data.training.records, *descent)
        if is_filtered
        else RolloutTraining(network, structures, *descent)
    )
    fit_module(module, data, settings.epochs)
    return module.result()
