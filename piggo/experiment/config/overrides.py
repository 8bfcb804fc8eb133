"""Two kinds of override that Hydra would refuse.

`sparsity` is a config group that also takes any number, where Hydra wants a string that names a file. And an argument
of a `_target_` may be set with or without `+`, since the job checks such keys against the target's signature.

Hydra has no hook between parsing an override and its own checks, so importing this module replaces the class that
sorts the overrides. Every process that composes a job imports it, also a launcher's.
"""

from dataclasses import replace
from typing import Any

from hydra._internal import defaults_list
from hydra.core.override_parser.types import Override, OverrideType

GROUP = "sparsity"
BUILT = ("system", "placement", "law", "loss", "model", "train", "trainer", "optimizer", "scheduler", "callbacks")


def _forced(override: Override) -> Override:
    section, _, argument = override.key_or_group.partition(".")
    is_argument = section in BUILT and argument and not override.is_delete()
    return replace(override, type=OverrideType.FORCE_ADD) if is_argument else override


class _Overrides(defaults_list.Overrides):
    def __init__(self, repo: Any, overrides_list: list[Override]) -> None:
        others = []
        values = []
        for override in overrides_list:
            if override.key_or_group != GROUP or override.package or override.is_sweep_override():
                others.append(override)
                continue
            value = override.value()
            is_option = override.type == OverrideType.CHANGE and repo.config_exists(f"{GROUP}/{value}")
            if is_option:
                others.append(replace(override, _value=str(value)))
            if not (is_option and isinstance(value, str)):  # as a value it also wins over a sweep's own
                values.append(override)
        super().__init__(repo, others)
        self.config_overrides = [*map(_forced, self.config_overrides), *values]


defaults_list.Overrides = _Overrides  # type: ignore[misc]
