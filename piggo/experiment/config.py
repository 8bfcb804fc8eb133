"""A job's configuration: checked before any work, and reduced to the keys that name it."""

import functools
import hashlib
import importlib.util
import json
from dataclasses import fields
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from piggo.core.errors import InputError, choices_hint

Config = dict[str, Any]

# These change where and how a job is run or shown, never its numbers.
PRESENTATION = ("hydra", "logger", "name", "output_root", "model_store", "rerun", "progress", "save")
LAWS = ("local", "paper", "blackbox", "custom", "none", "oracle")
TRAINED_LAWS = LAWS[:4]
JOB_KEYS = ("system", "size", "sparsity", "train_sparsity", "noise", "model", "seed")
GPUS_KEY = (
    "{} is not a setting. A job uses one device: set accelerator=gpu, and on Slurm hydra.launcher.gpus_per_node=1."
)


def plain(config: DictConfig) -> Config:
    task: Any = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    return OmegaConf.to_container(task, resolve=True)  # type: ignore[return-value]


def flatten(nested: Config, separator: str, prefix: str = "") -> Config:
    flat: Config = {}
    for key, value in nested.items():
        name = f"{prefix}{key}"
        flat |= flatten(value, separator, name + separator) if isinstance(value, dict) else {name: value}
    return flat


def digest(value: Any) -> str:
    # Through float, so that 75 and 75.0 are one setting.
    return hashlib.sha256(
        json.dumps(json.loads(json.dumps(value), parse_int=float), sort_keys=True).encode()
    ).hexdigest()


def settings_of(config: Config) -> Config:
    return {key: value for key, value in config.items() if key not in PRESENTATION}


def job_of(config: Config) -> Config:
    return {key: config[key]["name"] if isinstance(config[key], dict) else config[key] for key in JOB_KEYS}


def job_name(config: Config) -> str:
    """The same settings always give the same folder, which is how a repeated command finds its work."""
    name = "{system}-{size}-s{sparsity}-t{train_sparsity}-{noise}-{model}-seed{seed}".format(**job_of(config))
    return f"{name.replace('.0-', '-').replace('/', '_')}-{digest(settings_of(config))[:6]}"


def job_name_resolver(*, _root_: DictConfig) -> str:
    return job_name(plain(_root_))


def _key_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def without_presentation(overrides: list[str]) -> list[str]:
    return [text for text in overrides if _key_of(text).split(".")[0] not in (*PRESENTATION, "sweeps", "launcher")]


def variant_of(overrides: list[str]) -> str:
    """The overrides beyond the seven that every job states."""
    return " ".join(sorted(text for text in without_presentation(overrides) if _key_of(text) not in JOB_KEYS))


def _content_digest(path: Any) -> Any:
    if isinstance(path, list):
        return [_content_digest(item) for item in path]
    if path is None or not Path(path).exists():
        return None
    if Path(path).is_dir():
        return {child.name: _content_digest(child) for child in sorted(Path(path).iterdir()) if child.is_file()}
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.cache
def _code_digest() -> str:
    package = Path(__file__).parent.parent
    return digest([_content_digest(path) for path in sorted(package.rglob("*.py")) if path.parent.name != "report"])


def _law_digest(config: Config) -> Any:
    """A user's own law is code too."""
    target = config["law"].get("target")
    module = importlib.util.find_spec(target.rpartition(".")[0]) if target else None
    return config["law"], _content_digest(module.origin) if module else None


def training_key(config: Config) -> str:
    """Of everything that affects training: settings, the contents of input files, and the code."""
    system = config["system"]
    if system["name"] == "measured":
        data = _content_digest([system["train_structure"], *system["train_records"]])
    else:
        data = [
            config[key] for key in ("system", "train_size", "train_sparsity", "noise", "spoil", "train_unknown_loads")
        ]
    how = [config[key] for key in ("train", "seed", "gates", "substeps", "solver", "engine", "accelerator")]
    return digest([data, how, _law_digest(config), _code_digest()])[:16]


def result_key(config: Config) -> str:
    files = _content_digest([config["system"].get(key) for key in ("structure", "record", "truth")])
    return digest([settings_of(config), config["save"], files, training_key(config)])[:16]


def build(kind: Any, section: str, values: Config, **extra: Any) -> Any:
    """A dataclass from a config section, with each value's type checked against the field's."""
    types = {field.name: str(field.type) for field in fields(kind)}
    values = {key: value for key, value in values.items() if key != "name"} | extra
    for key, value in values.items():
        name = key if key in extra else f"{section}.{key}"
        if key not in types:
            raise InputError(f"Unknown option {name}. {choices_hint(key, types)}")
        word = {type(None): "None", list: "tuple"}.get(type(value), type(value).__name__)
        if word not in types[key] and not (word == "int" and "float" in types[key]):
            raise InputError(
                f"{name}={value} is of the wrong type. It must be {types[key].strip('<>').removeprefix('class ')}."
            )
    return kind(**values)


def _check_number(name: str, value: Any, low: float, high: float, meaning: str) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value < high:
        raise InputError(f"{name}={value} is out of range: {meaning}. Use {low:g} <= {name} < {high:g}.")


def check_basics(config: Config) -> None:
    """What can be checked without importing torch."""
    for key in flatten(config, "."):
        if key.rpartition(".")[2] == "gpus":
            raise InputError(GPUS_KEY.format(key))
    for key in ("sparsity", "train_sparsity"):
        _check_number(key, config[key], 0, 100, "it is the percentage of nodes with no sensor, and one must have one")
    for key, value in config["faults"].items():
        _check_number(f"faults.{key}", value, 0, 100 if key == "offset" else 1, "it is a share")
    _check_number("noise.ratio", config["noise"]["ratio"], 0, 100, "it is noise RMS over signal RMS")
    if type(config["seed"]) is not int or config["seed"] < 0:
        raise InputError(f"seed={config['seed']} is not a seed. Use a whole number, 0 or more.")
    system, law = config["system"], config["law"]["name"]
    if law not in LAWS:
        raise InputError(f"Unknown law '{law}'. {choices_hint(law, LAWS)}")
    if law == "custom" and not config["law"]["target"]:
        raise InputError("law=custom needs its class, as in law.target=my_module.MyLaw.")
    if law in TRAINED_LAWS[1:] and config["train"]["method"] == "innovations":
        raise InputError(f"Only law=local is trained on innovations. Use train.method=rollout for law={law}.")
    if law == "blackbox" and config["filter"]["method"] != "open_loop":
        raise InputError("law=blackbox has no physical state to filter. Use filter=open_loop.")
    if config["unknown_loads"] and config["filter"]["method"] == "open_loop":
        raise InputError("An open-loop model needs measured loads. Use model=piggo with unknown_loads=true.")
    open_loop_training = law in TRAINED_LAWS and config["train"]["method"] == "rollout"
    if open_loop_training and config["train_unknown_loads"] and system["name"] != "measured":
        raise InputError("Open-loop training needs measured loads. Use train_unknown_loads=false, or model=piggo.")
    if system["name"] == "measured":
        if law == "oracle":
            raise InputError("model=oracle needs the true law, which only a simulated system has. Use model=piggo.")
        if any(value for key, value in config["spoil"].items() if key != "name"):
            raise InputError("`spoil` is for simulated systems. Edit the structure file instead, or use spoil=none.")
        if not (system["structure"] and system["record"]):
            raise InputError("system=measured needs your files: add system.structure=FILE.yaml system.record=FILE.csv")
        if not isinstance(system["train_records"], list):
            raise InputError("system.train_records must be a list, as in 'system.train_records=[a.csv,b.csv]'.")
        for path in (
            *(system[key] for key in ("structure", "record", "truth", "train_structure")),
            *system["train_records"],
        ):
            if path is not None and not Path(str(path)).exists():
                raise InputError(f"{path}: no such file or folder. Check the path given under `system`.")
