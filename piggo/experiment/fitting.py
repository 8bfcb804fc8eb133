"""Open-loop training with no config, for `piggo.fit`. It uses the presets that a job would."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import nn

from piggo.core.model import Model
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.core.threads import one_thread
from piggo.experiment.data import CaseData
from piggo.experiment.trainer import fit_module
from piggo.experiment.training import RolloutTraining
from piggo.learning import laws, losses
from piggo.learning.scales import survey
from piggo.learning.schedules import cooling
from piggo.learning.settings import preset_for, settings_from


@one_thread()
def fit_by_rollout(
    structure: Structure, records: Sequence[Record], law: str | nn.Module, seed: int = 0, **changes: Any
) -> Model:
    """`law` is "paper", "blackbox" or an instance. `changes` replace keys of its preset's `train`."""
    name = law if isinstance(law, str) else "custom"
    preset = preset_for(name) | changes
    settings, loss = settings_from(preset), getattr(losses, preset["loss"])
    RolloutTraining.check(settings, loss)
    data = CaseData(structure, records, settings.held_out)
    if isinstance(law, str):
        typical = survey(structure, data.training.records, settings.filter_options).typical
        make = functools.partial(laws.paper, settings=settings) if law == "paper" else laws.blackbox
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            law = make(structure, typical, width=preset_for(name, "law")["width"])
    optimizer = functools.partial(torch.optim.AdamW, lr=preset["learning_rate"], weight_decay=preset["weight_decay"])
    scheduler = functools.partial(cooling, epochs=settings.epochs, share=preset["cooling"])
    module = RolloutTraining(law, structure, settings, loss, optimizer, scheduler)
    fit_module(module, data, settings.epochs)
    return module.result()
