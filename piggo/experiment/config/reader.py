"""Reading a config while noting which keys are read, and building objects from its `_target_`s."""

import contextlib
import functools
import inspect
import re
import types
import typing
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import hydra
from hydra._internal.utils import _locate  # the public get_object logs every failure
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from piggo.core.errors import InputError, choices_hint
from piggo.experiment.config.keys import Config, flatten, is_within

REFERENCE = re.compile(r"\$\{\s*(?:oc\.(?:select|dict\.\w+):\s*)?([\w.-]+)(?![\w.-]*:)")
RUN_DEPENDENT = ("${hydra:", "${now:")  # they cannot name a job, whose folder they may be
YAML_TYPES = {bool: (bool,), int: (int,), float: (int, float), str: (str,), list: (list,), tuple: (list,)}
REQUIRED = inspect.Parameter.empty


def references(raw: Any, path: list[str]) -> Iterator[str]:
    """The keys that an unresolved value at `path` interpolates."""
    if isinstance(raw, dict | list):
        for key, value in raw.items() if isinstance(raw, dict) else enumerate(raw):
            yield from references(value, [*path, str(key)])
    for name in REFERENCE.findall(raw) if isinstance(raw, str) else ():
        ups = len(name) - len(name.lstrip("."))
        yield ".".join([*(path[:-ups] if ups else []), name.strip(".")])


def _fits(value: Any, annotation: Any) -> bool:
    """True also for a type that YAML cannot state."""
    origin = typing.get_origin(annotation) or annotation
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, option) for option in typing.get_args(annotation))
    if origin is types.NoneType:
        return value is None
    return origin not in YAML_TYPES or type(value) in YAML_TYPES[origin] or isinstance(value, dict)


def _parameters(target: Callable) -> list[inspect.Parameter]:
    inherited = getattr(target.__init__, "__qualname__", "")  # type: ignore[misc]
    if inherited in ("Module.__init__", "LightningModule.__init__"):  # whose **kwargs take nothing
        return []
    return list(inspect.signature(target).parameters.values())


@dataclass(frozen=True)
class Factory:
    """A class or a function, with its arguments from the config."""

    key: str
    target: Any
    arguments: Config
    wanted: tuple[str, ...]  # the arguments that the job supplies

    def partial(self, parts: Any = None, **given: Any) -> Callable:
        """`parts` has what is `wanted` as its attributes."""
        stated = {"_target_": self.target, "_partial_": True, **self.arguments}
        bound = hydra.utils.instantiate(stated, _convert_="all")
        return functools.partial(bound, **{name: getattr(parts, name) for name in self.wanted}, **given)

    def build(self, parts: Any = None, **given: Any) -> Any:
        return self.partial(parts, **given)()

    def callable(self, parts: Any = None) -> Any:
        """An instance of the class; or the function, with its arguments bound."""
        return self.build(parts) if inspect.isclass(self.target) else self.partial(parts)


@dataclass
class Usage:
    values: Config = field(default_factory=dict)  # by dotted key
    targets: list[Any] = field(default_factory=list)


class Reader:
    def __init__(self, config: DictConfig) -> None:
        self.config = config
        nested: Any = OmegaConf.to_container(config)
        self.raw = flatten({key: value for key, value in nested.items() if key != "hydra"}, ".")
        self.read: set[str] = set()  # of `raw`, also those that are only interpolated
        self.offered: set[str] = set()  # what the targets would take
        self.used = Usage()
        self._usages = [self.used]

    @contextlib.contextmanager
    def noting(self, usage: Usage) -> Iterator[None]:
        self._usages.append(usage)
        yield
        self._usages.pop()

    def behind(self, *keys: str) -> set[str]:
        """The keys of `raw` on which these depend."""
        found = set[str]()
        waiting = list(keys)
        while waiting:
            key = waiting.pop()
            for leaf in [
                leaf for leaf in self.raw if leaf not in found and (is_within(leaf, key) or is_within(key, leaf))
            ]:
                found.add(leaf)
                waiting += references(self.raw[leaf], leaf.split("."))
        return found

    def peek(self, key: str, default: Any = REQUIRED) -> Any:
        """A value, without counting it as read."""
        try:
            value = OmegaConf.select(self.config, key, default=default, throw_on_missing=True)
            value = (
                OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
                if OmegaConf.is_config(value)
                else value
            )
        except OmegaConfBaseException as error:
            if key in self.raw and self._depends_on_run(key):  # the job has not started yet
                return self.raw[key]
            raise InputError(f"{key} has no value: {str(error).splitlines()[0]}. Set it, as in {key}=...") from None
        if value is REQUIRED:
            raise InputError(f"{key} is missing from the config. Add it.")
        return value

    def _depends_on_run(self, key: str) -> bool:
        return any(mark in str(self.raw[leaf]) for leaf in self.behind(key) for mark in RUN_DEPENDENT)

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        value = self.peek(key, default)
        self.read |= self.behind(key)
        self.offered.add(key)
        for usage in self._usages:
            usage.values[key] = self.raw.get(key) if self._depends_on_run(key) else value
        return value

    def keys(self, section: str) -> list[str]:
        node = OmegaConf.select(self.config, section)
        if not (node is None or OmegaConf.is_dict(node)):
            raise InputError(f"{section}={node} is no option of {section}. Check the name, or give {section}._target_.")
        return [str(key) for key in node or ()]

    def checked(self, key: str, annotation: Any, default: Any = REQUIRED) -> Any:
        value = self.get(key, default)
        if not _fits(value, annotation):
            wanted = annotation.__name__ if type(annotation) is type else annotation
            raise InputError(f"{key}={value} is of the wrong type. It must be {wanted}.")
        return value

    def fields(self, kind: Any, section: str, names: Collection[str]) -> Config:
        """Return those of a dataclass's fields, among `names`, that the section states."""
        annotations = typing.get_type_hints(kind)
        prefix = f"{section}." if section else ""
        self.offered |= {prefix + name for name in names}
        stated = self.keys(section) if section else self.config
        return {name: self.checked(prefix + name, annotations[name]) for name in names if name in stated}

    def _locate(self, key: str, path: Any) -> Any:
        if not isinstance(path, str):
            raise InputError(f"{key.rpartition('.')[0]} needs its class, as in {key}=my_module.MyClass.")
        module, _, name = path.rpartition(".")
        choosers = list(references(self.raw.get(key), key.split(".")))  # as `train.loss` chooses a loss
        if choosers and module.startswith("piggo."):
            with contextlib.suppress(ImportError, AttributeError):
                if name not in (known := _locate(module).__all__):
                    raise InputError(f"Unknown {choosers[-1]} '{name}'. {choices_hint(name, known)}")
        try:
            target = _locate(path)
        except (ImportError, ValueError) as error:
            cause = error.__cause__ or error
            raise InputError(
                f"{key}={path} cannot be imported ({type(cause).__name__}: {str(cause).splitlines()[0]}). Check the "
                "name, and that its module is installed, in the working folder, or beside the --config-dir folder."
            ) from None
        if not callable(target):
            raise InputError(f"{key}={path} is neither a class nor a function. Name one.")
        for usage in self._usages:
            usage.targets.append(target)
        return target

    def target(self, section: str) -> Any:
        self.keys(section)
        return self._locate(f"{section}._target_", self.get(f"{section}._target_", None))

    def factory(
        self,
        section: str,
        supplied: Collection[str] = (),
        positional: int = 0,
        later: Collection[str] = (),
    ) -> Factory:
        """The section's target is given the keys that its signature names; the others stay unread.

        The job offers the arguments in `supplied`. The caller passes the first `positional` ones, and those in `later`.
        """
        target = self.target(section)
        stated = self.keys(section)
        parameters = _parameters(target)[positional:]
        keys = {}
        wanted = []
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            taken = self.behind(f"{section}._target_") | {f"{section}.{key}" for key in ("name", "_partial_", *later)}
            keys = {name: (f"{section}.{name}", Any) for name in stated if f"{section}.{name}" not in taken}
        for parameter in parameters:
            name = parameter.name
            if name in later or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            self.offered.add(f"{section}.{name}")
            if name in stated:
                keys[name] = f"{section}.{name}", parameter.annotation
            elif name in supplied:
                wanted.append(name)
            elif parameter.default is REQUIRED:
                raise InputError(f"{self.peek(section + '._target_')} needs `{name}`. Set {section}.{name}.")
        arguments = {name: self.checked(*stated_as) for name, stated_as in keys.items()}
        for name in {"_args_", "_recursive_"} & {*stated}:
            arguments[name] = self.get(f"{section}.{name}")
        self.read |= {f"{section}.{name}" for name in ("name", "_partial_", "_convert_")} & self.raw.keys()
        for key, path in flatten(arguments, ".", section + ".").items():
            if key.endswith("._target_"):
                self._locate(key, path)
        return Factory(section, target, arguments, tuple(wanted))

    def function(self, section: str, positional: int, supplied: Collection[str] = ()) -> Factory:
        """Return the factory for something that is called with `positional` arguments: a function, or an instance of a
        class.
        """
        is_class = inspect.isclass(self.target(section))
        return self.factory(section, supplied, 0 if is_class else positional)
