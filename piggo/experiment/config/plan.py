"""A job's plan: all that its config describes, checked before any work.

Only the keys that are read here have an effect, so only they name the job and its trained model.
"""

import inspect
import json
import sys
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf
from pytorch_lightning import Callback, LightningModule

from piggo.core.configs import config_root
from piggo.core.errors import InputError
from piggo.core.options import FilterOptions
from piggo.core.provenance import Provenance, digest, own_code, own_libraries
from piggo.experiment.config.dependencies import files_named_in, folders_named_in, input_digest, user_dependencies
from piggo.experiment.config.keys import GPUS_KEY, Config
from piggo.experiment.config.reader import Factory, Reader, Usage
from piggo.experiment.config.search_path import SCHEME
from piggo.experiment.config.system_plan import read_data, read_seed
from piggo.experiment.datamodules import SimulatedDataModule
from piggo.experiment.methods import FilterTraining, InnovationTraining
from piggo.experiment.trainer import SET_BY_JOB, check_accelerator, device_of
from piggo.experiment.training import RolloutTraining
from piggo.inference.train.settings import CONDITIONING, TrainSettings
from piggo.laws import type_built_by
from piggo.model.backend import check_filter_solver, check_numerics
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.local import LocalLaw
from piggo.model.laws.protocol import Law

# What a target is given if its signature names it. `Parts` makes each.
FOR_ESTIMATORS = ("model", "options", "smooth", "optimizer", "scheduler", "seed", "progress")
FOR_LAWS = ("structure", "typical", "survey", "true_law", "settings", "local_fit")
FOR_TRAINING = (
    "law",
    "structure",
    "structures",
    "records",
    "settings",
    "local_fit",
    "loss_function",
    "optimizer",
    "scheduler",
)
NUMERICS = ("substeps", "solver", "engine")


def config_folders(hydra_config: DictConfig) -> list[Path]:
    return [Path(source.path) for source in hydra_config.runtime.config_sources if source.schema in ("file", SCHEME)]


def _make_importable(hydra_config: DictConfig) -> None:
    """A user's modules lie where the command was typed, or in or beside their config folder, under every launcher."""
    own = [folder for folder in config_folders(hydra_config) if folder not in (config_root(), config_root() / "conf")]
    places = [hydra_config.runtime.cwd, *(str(place) for folder in own for place in (folder.parent, folder))]
    sys.path += [place for place in dict.fromkeys(places) if place not in sys.path]


def _is_subclass(target: Any, base: type) -> bool:
    return inspect.isclass(target) and issubclass(target, base)


def _overridden_hooks(callback: Any) -> set[str]:
    hooks = [name for name in vars(Callback) if name.startswith("on_")]
    return {name for name in hooks if getattr(callback, name, None) is not getattr(Callback, name)}


class Plan:
    """A part that the job does not need is None."""

    def __init__(self, composed: DictConfig, hydra_config: DictConfig) -> None:
        _make_importable(hydra_config)
        self.reader = reader = Reader(composed)
        for key in reader.raw:
            if key.rpartition(".")[2] == "gpus":
                raise InputError(GPUS_KEY.format(key))
        self.law: Factory | None = None
        self.training: Factory | None = None
        self.trainer: Factory | None = None
        self.loss: Factory | None = None
        self.optimizer: Factory | None = None
        self.scheduler: Factory | None = None
        self.settings: TrainSettings | None = None
        self.options: FilterOptions | None = None
        self.law_type: type[Law] = Law
        self.accelerator = "cpu"

        self._of_training = Usage()
        self.data = read_data(reader, self._of_training)
        self.trains_estimator = _is_subclass(reader.target("model"), LightningModule)
        with reader.noting(self._of_training if self.trains_estimator else Usage()):
            self.estimator = reader.function("model", 2, supplied=FOR_ESTIMATORS)
        if inspect.isclass(self.estimator.target) and not hasattr(self.estimator.target, "estimate"):
            raise InputError("model._target_ must be a piggo.Estimator: give it a method estimate(structure, record).")
        if self.trains_estimator and "model" in self.estimator.wanted:
            raise InputError(
                "A job trains a law or a LightningModule, not both. Remove the estimator's `model` argument."
            )
        with reader.noting(self._of_training):
            self._read_training()
        if "options" in self.estimator.wanted:
            self.options = self._read_filter()
        self.smooth = "smooth" in self.estimator.wanted and self._read_smoothing()
        if self.law_type is not Law and not self.trainer:
            self.accelerator = reader.get("accelerator")
        self.test_callbacks = dict(self._callbacks(for_test=True))
        self._check_combination()
        for key in ("system.name", "model.name"):
            reader.get(key)
        # PiGGO's own estimators and its spline draw no random numbers.
        is_own = all(
            target.__module__.partition(".")[0] in ("piggo", "pytorch_lightning") for target in reader.used.targets
        )
        with reader.noting(self._of_training):
            is_random = "seed" in self.estimator.wanted or (self.training and self.law_type is not LocalLaw)
            self.seed = 0 if is_own and "seed" not in reader.read and not is_random else read_seed(reader)

    def _read_training(self) -> None:
        reader = self.reader
        self.callbacks = dict[str, Factory]()
        if "model" in self.estimator.wanted:
            self.law = reader.factory("law", FOR_LAWS)
            self.law_type = type_built_by(self.law.target)
            if inspect.isclass(self.law.target) and not issubclass(self.law.target, EdgeLaw):
                raise InputError(
                    f"The law {reader.peek('law._target_')} is not a subclass of piggo.EdgeLaw. Make it one."
                )
            if self.law_type is not Law and "true_law" not in self.law.wanted:
                self.training = reader.factory("train", FOR_TRAINING)
        if not (self.training or self.trains_estimator):
            return
        ignored = getattr(self.training and self.training.target, "trainer_ignored", ())
        self.trainer = reader.factory("trainer", later=[*SET_BY_JOB, *ignored])
        if type(epochs := self.trainer.arguments.get("max_epochs")) is not int or epochs < 1:
            raise InputError("Training needs epochs: set trainer.max_epochs, or train.epochs, to 1 or more.")
        self.accelerator = self.trainer.arguments.get("accelerator", "cpu")
        self.callbacks = dict(self._callbacks(for_test=False))
        stated = reader.fields(TrainSettings, "train", ["held_out"])
        self.data.held_out = TrainSettings(**stated).held_out
        wanted = (self.training or self.estimator).wanted
        if self.training:
            names = list(getattr(self.training.target, "settings_read", ()))
            if self.law and "settings" in self.law.wanted:
                names += CONDITIONING
            stated |= reader.fields(TrainSettings, "train", names) | reader.fields(
                TrainSettings, "", [*NUMERICS, "gates"]
            )
            self.settings = TrainSettings(**stated, epochs=self.epochs)
        if "loss_function" in wanted:
            self.loss = reader.function("loss", 1)
        if "optimizer" in wanted:
            self.optimizer = reader.factory("optimizer", positional=1)
        if "scheduler" in wanted and reader.keys("scheduler"):
            self.scheduler = reader.factory("scheduler", ["epochs"], positional=1)

    @property
    def trains_through_filter(self) -> bool:
        return _is_subclass(self.training and self.training.target, FilterTraining)

    @property
    def is_simulated(self) -> bool:
        return isinstance(self.data, SimulatedDataModule)

    @property
    def epochs(self) -> int:
        assert self.trainer is not None
        return self.trainer.arguments["max_epochs"]

    def _callbacks(self, for_test: bool) -> Iterator[tuple[str, Factory]]:
        """Those with a hook in that stage."""
        for name in self.reader.keys("callbacks"):
            if OmegaConf.select(self.reader.config, f"callbacks.{name}") is None:  # switched off
                self.reader.read.add(f"callbacks.{name}")
                continue
            target = Reader(self.reader.config).target(f"callbacks.{name}")  # so that it does not count as read yet
            if not _is_subclass(target, Callback):
                raise InputError(
                    f"callbacks.{name}._target_ is not a subclass of pytorch_lightning.Callback. Make it one."
                )
            stages = {hook.startswith("on_test") for hook in _overridden_hooks(target)} or {False}
            if for_test in stages:
                yield name, self.reader.factory(f"callbacks.{name}")

    def _read_filter(self) -> FilterOptions:
        reader = self.reader
        has_law = self.law_type is not Law
        method = reader.get("filter.method")
        names = {field.name for field in fields(FilterOptions)} - {*NUMERICS, "gates"}
        reader.offered |= {f"filter.{name}" for name in names}
        if not self.law_type.has_uncertainty:
            names.remove("law_modes")
        if self.law_type.has_kernel and self.law_type is not LocalLaw:  # it has no sliders
            names.remove("estimate_degradation")
        if method not in ("auto", "reduced"):
            names.remove("rank")
        common = list(NUMERICS)
        if method == "open_loop":
            names = {"method", "modes"}
        elif has_law:
            common.append("gates")
        stated = reader.fields(FilterOptions, "filter", sorted(names)) | reader.fields(FilterOptions, "", common)
        return FilterOptions(**stated)

    def _read_smoothing(self) -> bool:
        """By default the paper's simulated systems are filtered causally."""
        stated = self.reader.checked("filter.smooth", bool | None, default=None)
        return not self.is_simulated if stated is None else stated

    @property
    def _needs_torch(self) -> bool:
        used = self.reader.used.values
        own_network = self.trains_estimator or (self.training and not self.law_type.has_kernel)
        return bool(own_network) or used.get("engine") == "torch" or used.get("solver", "verlet") != "verlet"

    @property
    def device(self) -> str:
        return device_of(self.accelerator, self._needs_torch)

    def _check_combination(self) -> None:
        used = self.reader.used.values
        law = self.reader.peek("law.name", "?")
        method = self.training and self.training.target
        open_loop = self.options and self.options.method == "open_loop"
        if "solver" in used:
            check_numerics(used["solver"], used["engine"])
        if self.options and not open_loop:
            check_filter_solver(used["solver"])
        has_no_state = self.law_type.usual_filter.method == "open_loop"
        is_called = self.law_type is EdgeLaw and used.get("solver") == "verlet"  # if it can be, which shows later
        if used.get("engine") == "compiled" and self._needs_torch and not is_called:
            raise InputError(f"The compiled engine cannot run law={law} with solver={used['solver']}. Set engine=auto.")
        if _is_subclass(method, InnovationTraining):
            check_filter_solver(used["solver"], "train.method=rollout")
            if self.law_type is not LocalLaw:
                raise InputError(f"Only law=local takes Gauss-Newton steps. Use train.method=filter for law={law}.")
        if self.trains_through_filter:
            check_filter_solver(used["solver"], "an open-loop loss")
            if has_no_state:
                raise InputError("law=blackbox has no physical state to filter. Train it with an open-loop loss.")
        if _is_subclass(method, RolloutTraining):
            assert self.settings is not None and self.loss is not None
            RolloutTraining.check(self.settings, self.loss.target)
            if used.get("train_unknown_loads"):
                raise InputError(
                    "Open-loop training needs measured loads. Use train_unknown_loads=false, or model=piggo."
                )
        if has_no_state and self.options and not open_loop:
            raise InputError("law=blackbox has no physical state to filter. Use filter=open_loop.")
        if open_loop and used.get("unknown_loads"):
            raise InputError("An open-loop model needs measured loads. Use model=piggo with unknown_loads=true.")
        if self.law and "true_law" in self.law.wanted and not isinstance(self.data, SimulatedDataModule):
            raise InputError("model=oracle needs the true law, which only a simulated system has. Use model=piggo.")

    def check(self, here: bool = True) -> None:
        """What is too slow to check whenever a job is named. `here`: whether it will run on this machine."""
        check_accelerator(self.accelerator, self.reader.used.values.get("engine"), here)
        if self.optimizer:
            try:
                optimizer = self.optimizer.partial()([torch.zeros(1, requires_grad=True)])
                if self.scheduler:
                    self.scheduler.partial(self)(optimizer)
            except (ValueError, TypeError) as error:
                raise InputError(f"The optimiser or its scheduler refuses its settings: {error}") from None

    @property
    def job(self) -> Config:
        """What tables list it by. None marks what does not apply to its system."""
        reader = self.reader
        simulated = self.is_simulated
        keys = {"size": "size.name", "sparsity": "sparsity", "train_sparsity": "train_sparsity", "noise": "noise.name"}
        return {
            "system": reader.peek("system.name"),
            **{name: reader.peek(key) if simulated else None for name, key in keys.items()},
            "model": reader.peek("model.name"),
            "seed": self.seed,
            "case": (case := reader.used.values.get("system.case")) and Path(str(case)).as_posix(),
        }

    @property
    def setting(self) -> str:
        """Shared by the seeds of one setting."""
        job = self.job
        conditions = "{size}-s{sparsity}-t{train_sparsity}-{noise}".format(**job) if job["size"] else None
        words = job["system"], job["case"] and Path(job["case"]).resolve().name, conditions, job["model"]
        return "-".join(str(word) for word in words if word).replace(".0-", "-").replace("/", "_")

    @property
    def name(self) -> str:
        """The same settings always give the same folder, which is how a repeated command finds its work."""
        return f"{self.setting}-seed{self.seed}-{digest(self.reader.used.values)[:6]}"

    def _provenance(self, usage: Usage, files: list[Path]) -> Provenance:
        named = files_named_in({key: value for key, value in usage.values.items() if not key.startswith("callbacks")})
        of_system = {key: value for key, value in usage.values.items() if key.startswith("system.")}
        folders = () if files or self.is_simulated else folders_named_in(of_system)  # that a user's system reads
        inputs = dict.fromkeys(map(Path, (*files, *named, *folders)))
        code, libraries = user_dependencies(usage.targets)
        return Provenance(
            inputs={f"file {number}": input_digest(path) for number, path in enumerate(inputs, 1)},
            settings=json.loads(json.dumps(usage.values, default=str)),
            code=own_code() | code,
            libraries=own_libraries() | libraries,
        )

    @property
    def training_provenance(self) -> Provenance:
        return self._provenance(self._of_training, getattr(self.data.source, "training_files", []))

    @property
    def provenance(self) -> Provenance:
        files = [*getattr(self.data.source, "test_files", []), *getattr(self.data.source, "training_files", [])]
        return self._provenance(self.reader.used, files)

    @property
    def seeded_keys(self) -> list[str]:
        """The seed, and the settings that are interpolated from it. Jobs that differ only in those are one setting."""
        return sorted(key for key in self.reader.used.values if "seed" in self.reader.behind(key))

    @property
    def training_key(self) -> str:
        return self.training_provenance.key

    @property
    def result_key(self) -> str:
        return digest([self.provenance.key, self.reader.peek("save.estimates"), self.reader.peek("save.figures")])[:16]
