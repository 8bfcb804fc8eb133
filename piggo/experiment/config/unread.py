"""Keys that have no effect on a job. One that looks like a slip is an error, and any other draws a warning."""

import difflib
import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from omegaconf import DictConfig, OmegaConf

from piggo.core.configs import config_root
from piggo.core.errors import InputError
from piggo.experiment.config.keys import (
    JOB_KEYS,
    PRESENTATION,
    Config,
    flatten,
    is_within,
    key_of,
    without_presentation,
)
from piggo.experiment.config.plan import Plan, config_folders
from piggo.experiment.config.reader import references

NEAR = 0.7  # difflib's ratio: one slip in a word of four letters passes it


class Review(NamedTuple):
    variant: str  # the overrides that have an effect, beyond those that every job states
    ignored: list[str]  # overrides, and keys of the user's files
    overruled: list[str]  # a sentence for each key that an option sets in vain


def _keys_in(path: Path, package: str) -> Config:
    """What an option's file sets. A group that it overrides counts as that group's section."""
    text = path.read_text(encoding="utf-8")
    content = yaml.safe_load(text) or {}
    chosen = [key.split("/")[-1] for item in content.pop("defaults", []) if isinstance(item, dict) for key in item]
    return flatten(content, ".", "" if "@package _global_" in text else package + ".") | dict.fromkeys(chosen)


@functools.cache
def _shipped() -> dict[str, list[Any]]:
    """Every key of the package's own config, with the values that it takes there. An ablation is a user's choice."""
    folder = config_root() / "conf"
    found = dict[str, list[Any]]()
    files = [flatten(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")), ".")]
    for path in folder.glob("*/*.yaml"):
        packages = ["size", "train_size"] if path.parent.name == "size" else [path.parent.name]
        files += [_keys_in(path, package) for package in packages if package not in ("ablation", "launcher")]
    for keys in files:
        for key, value in keys.items():
            found.setdefault(key, []).append(value)
    return {key: values for key, values in found.items() if key.split(".")[0] not in ("defaults", "hydra")}


def _nearest(key: str, known: Iterable[str]) -> str | None:
    """A real key that this one may be a slip for."""
    parts = key.split(".")
    paths = [name.split(".") for name in sorted(known)]
    for depth, word in enumerate(parts):
        beside = {path[depth] for path in paths if path[:depth] == parts[:depth] and path[depth:]}
        if word not in beside and (close := difflib.get_close_matches(word.lower(), beside, 1, NEAR)):
            return ".".join([*parts[:depth], close[0], *parts[depth + 1 :]])
    misplaced = (".".join(path) for path in paths if path[-1] == parts[-1])
    return next(misplaced, None) if "_" in parts[-1].strip("_") else None  # a single word may match by chance


def _option_file(override: str, hydra_config: DictConfig) -> Path | None:
    group = key_of(override).partition("@")[0]
    option = override.partition("=")[2].strip("'\"")
    paths = (folder / group / f"{option}.yaml" for folder in config_folders(hydra_config))
    return next((path for path in paths if group != "sparsity" and len(option) < 200 and path.is_file()), None)


def _keys_set_by(override: str, hydra_config: DictConfig) -> list[str]:
    group, _, package = key_of(override).partition("@")
    if path := _option_file(override, hydra_config):
        return list(_keys_in(path, package or group)) or [package or group] * (group != "ablation")
    return [package or group]


def _overruled(plan: Plan, hydra_config: DictConfig, overrides: list[str]) -> dict[str, tuple[str, Any]]:
    """Return the keys that an option on the command line sets, but a later file sets again: each with that option
    and the value in effect. Its name alone would be a false label.

    A key that is typed, or an ablation, is meant to win, and is in the label already.
    """
    meant = [key_of(text) for text in overrides if not _option_file(text, hydra_config)]
    meant += [key for text in overrides if key_of(text) == "ablation" for key in _keys_set_by(text, hydra_config)]
    found = {}
    for text in overrides:
        group, _, package = key_of(text).partition("@")
        path = _option_file(text, hydra_config)
        if path is None or "@package _global_" in path.read_text(encoding="utf-8"):
            continue
        chosen: Any = OmegaConf.to_container(OmegaConf.load(path))
        for key, value in flatten(chosen, ".", f"{package or group}.").items():
            is_open = key in plan.reader.read and not any(is_within(key, other) for other in meant)
            if is_open and plan.reader.raw.get(key, value) != value:
                found[key] = text, plan.reader.raw[key]
    return found


def review(plan: Plan, hydra_config: DictConfig, overrides: list[str]) -> Review:
    reader = plan.reader
    shipped = _shipped()
    hydra_keys: Any = OmegaConf.to_container(hydra_config)
    hydra_keys.pop("overrides", None)
    presentation = [key for key in shipped if key.partition(".")[0] in PRESENTATION]
    shown = reader.behind(*presentation, *references(hydra_keys, ["hydra"]))
    labels = {f"{key.rpartition('.')[0]}.name" for key in reader.read}
    labels |= {f"{key.partition('.')[0]}.name" for key in reader.read}
    unread = [key for key in reader.raw if key not in reader.read | shown | labels]
    known = shipped.keys() | reader.offered | reader.read
    for key in unread:
        if any(is_within(name, key) for name in known) or key.startswith("system.sizes."):
            continue
        if nearest := _nearest(key, known):
            raise InputError(f"Unknown key {key}. Did you mean '{nearest}'?")

    effective = []
    ignored = []
    covered = list[str]()
    for text in without_presentation(overrides):
        keys = _keys_set_by(text, hydra_config)
        if text.startswith("~") or not keys or any(is_within(name, key) for key in keys for name in reader.read):
            effective.append(text)
        elif not any(is_within(name, key) for key in keys for name in shown):
            ignored.append(text)
            covered += keys
    for key in unread:
        is_usual = reader.raw[key] in shipped.get(key, ()) or key.startswith("system.sizes.")
        if not (is_usual or any(is_within(key, other) for other in covered)):
            ignored.append(f"{key}={reader.raw[key]}")
    variant = [text for text in effective if key_of(text) not in (*JOB_KEYS, "system.case")]
    overruled = _overruled(plan, hydra_config, without_presentation(overrides))
    variant += [f"{key}={value}" for key, (_, value) in overruled.items()]
    sentences = [
        f"{text} does not take full effect: a later config file sets {key}={value}, and the results are labelled so. "
        f"Remove {key} from that file, or set it on the command line."
        for key, (text, value) in overruled.items()
    ]
    return Review(" ".join(sorted(variant)), ignored, sentences)
