"""Training by descent with no Hydra. It uses the presets that a job would."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch.optim import Optimizer

from piggo import laws, losses
from piggo.core.errors import InputError, choices_hint
from piggo.core.model import Model
from piggo.core.record import Record
from piggo.core.threads import one_thread
from piggo.experiment.datamodules import CaseDataModule, RecordDataModule, Split
from piggo.experiment.methods import FilterTraining
from piggo.experiment.trainer import fit_module
from piggo.experiment.training import DescentTraining, RolloutTraining, cooling
from piggo.inference.train.population import Structures, first_of
from piggo.inference.train.scales import groups_to_learn, survey
from piggo.inference.train.settings import TrainSettings, preset_for, settings_from
from piggo.model.laws.base import TorchLaw

NETWORKS = "paper", "neural", "blackbox"


def _untrained(name: str, training: Split, settings: TrainSettings) -> TorchLaw:
    structures, records, _ = training
    first = first_of(structures)
    sizes = {key: value for key, value in preset_for(name, "law").items() if key in ("width", "depth")}
    if name == "neural":
        seen = survey(structures, records, settings.filter_options, groups_to_learn(structures))
        return laws.neural(first, seen, **sizes)
    typical = survey(structures, records, settings.filter_options).typical
    return laws.paper(first, typical, settings, **sizes) if name == "paper" else laws.blackbox(first, typical, **sizes)


def training_module(
    data: CaseDataModule, law: str | TorchLaw = "paper", seed: int = 0, **train: Any
) -> DescentTraining:
    """Return a LightningModule that trains a law on this data, for any `Trainer`. Its `result()` is then the `Model`.

    By default it is the paper's Algorithm 1: its network, its open-loop rollout and its force balance's negative
    log-likelihood. `law` may also be "neural", "blackbox" or an `EdgeLaw`. `seed` sets a network's first weights, and
    further arguments replace keys of the config's `train`, as in `learning_rate=0.01` or `loss="innovations"`.
    """
    if isinstance(law, str) and law not in NETWORKS:
        raise InputError(f"Unknown network '{law}'. {choices_hint(law, NETWORKS)}")
    preset = preset_for(law if isinstance(law, str) else "custom")
    for key in train.keys() - preset.keys() - vars(TrainSettings()).keys():
        raise InputError(f"`train` has no key '{key}'. {choices_hint(key, preset)}")
    preset |= train
    if preset["loss"] not in losses.__all__:
        raise InputError(f"Unknown loss '{preset['loss']}'. {choices_hint(str(preset['loss']), losses.__all__)}")
    settings = settings_from(preset)
    loss = getattr(losses, preset["loss"])
    is_filtered = loss is losses.innovations or (preset["method"] == "filter")
    if not is_filtered:
        RolloutTraining.check(settings, loss)

    with torch.random.fork_rng(devices=[]), one_thread():
        torch.manual_seed(seed)
        network: Any = _untrained(law, data.training, settings) if isinstance(law, str) else law.double()
    optimizer = functools.partial(torch.optim.AdamW, lr=preset["learning_rate"], weight_decay=preset["weight_decay"])

    def scheduler(optimizer: Optimizer) -> Any:
        return cooling(optimizer, module.epochs, preset["cooling"])

    structures, records, _ = data.training
    if is_filtered:
        module: DescentTraining = FilterTraining(network, structures, records, settings, loss, optimizer, scheduler)
    else:
        module = RolloutTraining(network, structures, settings, loss, optimizer, scheduler)
    return module


@one_thread()
def fit_by_descent(
    structures: Structures, records: Sequence[Record], law: str | TorchLaw, seed: int = 0, **train: Any
) -> Model:
    """What `piggo.fit` does for a torch law."""
    data = RecordDataModule(structures, records, train.get("held_out", 0.0))
    module = training_module(data, law, seed, **train)
    fit_module(module, data, module.settings.epochs)
    return module.result()
