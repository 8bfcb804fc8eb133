"""The objects that a plan describes, each made when it is first asked for."""

import functools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning import Callback, seed_everything
from pytorch_lightning.loggers import Logger

from piggo.core.errors import InputError
from piggo.core.estimate import Estimate
from piggo.core.model import Model, with_provenance
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.experiment.checkpoints import Checkpoints, replay
from piggo.experiment.config.plan import Plan
from piggo.experiment.datamodules import SimulatedDataModule
from piggo.experiment.store import Stored, load_weights, save_weights, train_once
from piggo.experiment.trainer import fit_module
from piggo.inference.estimate.open_loop import check_open_loop
from piggo.inference.train.local_fit import LocalFit
from piggo.inference.train.population import distinct, first_of
from piggo.inference.train.scales import Survey, groups_to_learn, survey
from piggo.model.laws.base import EdgeLaw
from piggo.model.model_file import load_model, save_model


class Parts:
    """A target's argument that the job supplies is the attribute of that name. Only `true_law` is of the truth."""

    def __init__(self, plan: Plan, logger: Logger | None = None) -> None:
        self.plan = plan
        self.logger = logger
        self.stored = Stored(None)
        self.seed = plan.seed
        self.settings = plan.settings
        self.options = plan.options
        self.smooth = plan.smooth
        self.progress = plan.reader.peek("progress")
        self._reseed()
        self.data = plan.data
        self.cases = self.data.cases  # now, so that a bad file is found before any training
        self.structures = self.data.training.structure
        self.records = self.data.training.records
        self.structure = first_of(self.structures)
        self.callbacks: dict[str, Callback] = {
            name: factory.build() for name, factory in (plan.callbacks | plan.test_callbacks).items()
        }

    def _reseed(self) -> None:
        """Before each stage, so that a job gives the same numbers whether it trains its model or finds it."""
        seed_everything(self.seed % 2**32, verbose=False)

    @cached_property
    def typical(self) -> np.ndarray:
        """The members' RMS extension, rate and turn in the training records, as the nominal filter sees them."""
        assert self.settings is not None
        return survey(self.structures, self.records, self.settings.filter_options).typical

    @cached_property
    def survey(self) -> Survey:
        """The same for each group of members, with their largest sizes."""
        assert self.settings is not None
        return survey(self.structures, self.records, self.settings.filter_options, groups_to_learn(self.structures))

    @cached_property
    def local_fit(self) -> LocalFit:
        assert self.settings is not None
        return LocalFit(self.structures, self.records, self.settings)

    @property
    def true_law(self) -> EdgeLaw:
        assert isinstance(self.plan.data, SimulatedDataModule)
        return self.plan.data.system.mean_law(averaged=True)

    @cached_property
    def law(self) -> Any:
        assert self.plan.law is not None
        self._reseed()
        law = self.plan.law.build(self)
        if self.plan.law_type is EdgeLaw and not isinstance(law, EdgeLaw):
            raise InputError("law._target_ must build a piggo.EdgeLaw. Derive your class from it.")
        return law and law.double()

    @property
    def loss_function(self) -> Any:
        return self.plan.loss and self.plan.loss.callable()

    @property
    def optimizer(self) -> Any:
        return self.plan.optimizer and self.plan.optimizer.partial()

    @property
    def scheduler(self) -> Any:
        return self.plan.scheduler and self.plan.scheduler.partial(self.plan)

    def _fit(self, module: Any, checkpoints: Checkpoints) -> Any:
        plan = self.plan
        assert plan.trainer is not None
        device = plan.device if module.automatic_optimization or plan.trains_estimator else "cpu"
        callbacks = [self.callbacks[name] for name in plan.callbacks]
        fit_module(module, self.data, plan.epochs, device, self.logger, callbacks, checkpoints, plan.trainer.partial())
        return module

    def _train_once(self, name: str, train: Callable, save: Callable, load: Callable) -> Any:
        path = Path(self.plan.reader.peek("model_store"), self.plan.training_key, name)
        self.stored = train_once(path, train, save, load)
        if self.stored.reused:
            replay(self.stored.history, self.logger)
        return self.stored.trained

    def _train_law(self, checkpoints: Checkpoints) -> Model:
        assert self.plan.training is not None
        is_trainable = any(parameter.requires_grad for parameter in self.law.parameters())
        model = self._fit(self.plan.training.build(self), checkpoints).result() if is_trainable else Model(self.law)
        supplied = {name: getattr(self, name) for name in self.plan.law.wanted} if self.plan.law else {}
        numbers = {name: value.tolist() for name, value in supplied.items() if isinstance(value, np.ndarray)}
        return with_provenance(model, replace(self.plan.training_provenance, supplied=numbers))

    @cached_property
    def model(self) -> Model:
        plan = self.plan
        if not plan.training:
            return Model(self.law)
        for structure in distinct(self.structures) if plan.loss and not plan.trains_through_filter else ():
            check_open_loop(structure)

        def load(path: Path) -> Model:
            return load_model(path, self.law if plan.law_type.stored_kind == "custom" else None)  # a file holds no code

        return self._train_once("law.model", self._train_law, save_model, load)

    def estimator(self) -> tuple[Callable[[Structure, Record], Estimate], list[Any]]:
        """Trained, if it has to be; and whatever it runs in torch."""
        self._reseed()
        estimator = self.plan.estimator.callable(self)
        if self.plan.trains_estimator:
            train = functools.partial(self._fit, estimator)
            load = functools.partial(load_weights, module=estimator)
            self._train_once("estimator.weights", train, save_weights, load)
        elif hasattr(estimator, "fit"):
            for structure, records, _ in self.data.training.by_structure():
                estimator.fit(structure, records)
        self._reseed()
        return getattr(estimator, "estimate", estimator), [estimator, self.model.law if self.plan.law else None]
