"""From a job's configuration to the objects that it describes."""

import pydoc

from piggo.core.errors import InputError
from piggo.core.options import FilterOptions
from piggo.dynamics.backend import check_filter_solver, check_numerics
from piggo.dynamics.laws import EdgeLaw
from piggo.experiment.config import Config, build
from piggo.experiment.devices import check_accelerator, needs_torch
from piggo.learning.settings import TrainSettings
from piggo.systems.benchmark import System
from piggo.systems.spoiling import Spoiling


def _numerics(config: Config) -> Config:
    check_numerics(config["solver"], config["engine"])
    return {key: config[key] for key in ("gates", "substeps", "solver", "engine")}


def filter_options(config: Config) -> FilterOptions:
    return build(FilterOptions, "filter", config["filter"], **_numerics(config))


def train_settings(config: Config) -> TrainSettings:
    return build(TrainSettings, "train", config["train"], **_numerics(config))


def simulated_system(config: Config) -> System | None:
    return None if config["system"]["name"] == "measured" else build(System, "system", config["system"])


def spoiling(config: Config) -> Spoiling:
    return build(Spoiling, "spoil", config["spoil"])


def custom_law_class(config: Config) -> type:
    found = pydoc.locate(config["law"]["target"])
    if not (isinstance(found, type) and issubclass(found, EdgeLaw)):
        raise InputError(f"law.target={config['law']['target']} is not an importable subclass of piggo.EdgeLaw.")
    return found


def _check_engine(config: Config) -> None:
    trains_in_filter = config["law"]["name"] == "local" and config["train"]["method"] == "innovations"
    if config["filter"]["method"] != "open_loop":
        check_filter_solver(config["solver"])
    elif trains_in_filter:
        check_filter_solver(config["solver"], "train.method=rollout")
    if config["engine"] == "compiled" and needs_torch(config):
        given = f"law={config['law']['name']} with solver={config['solver']}"
        raise InputError(f"The compiled engine cannot run {given}. Set engine=auto.")


def check_objects(config: Config, here: bool = True) -> None:
    """`here`: whether the job will run on this machine."""
    for make in (filter_options, train_settings, simulated_system, spoiling):
        make(config)
    _check_engine(config)
    check_accelerator(config, here)
    if config["law"]["name"] == "custom":
        custom_law_class(config)
