"""From a job's configuration to the objects that it describes."""

import pydoc

from piggo.core.errors import InputError
from piggo.core.options import FilterOptions
from piggo.dynamics.backend import check_numerics
from piggo.dynamics.laws import EdgeLaw
from piggo.experiment.config import Config, build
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


def check_objects(config: Config) -> None:
    for make in (filter_options, train_settings, simulated_system, spoiling):
        make(config)
    if config["law"]["name"] == "custom":
        custom_law_class(config)
