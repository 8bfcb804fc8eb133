"""The choice between the compiled engine and the PyG path."""

import functools
import logging

from torch import nn

from piggo.core.errors import InputError, choices_hint
from piggo.dynamics.compiled.engine import why_not_compiled
from piggo.dynamics.integrators import SOLVERS

ENGINES = ("auto", "compiled", "torch")


@functools.cache  # say each thing once
def _announce(message: str) -> None:
    logging.getLogger(__name__).info(message)


def check_numerics(solver: str, engine: str) -> None:
    for kind, value, known in (("solver", solver, SOLVERS), ("engine", engine, ENGINES)):
        if value not in known:
            raise InputError(f"Unknown {kind} '{value}'. {choices_hint(value, known)}")


def use_compiled(law: nn.Module | None, solver: str, engine: str) -> bool:
    check_numerics(solver, engine)
    reason = "it was asked for" if engine == "torch" else why_not_compiled(law, solver)
    if reason and engine == "compiled":
        raise InputError(f"The compiled engine cannot be used: {reason}. Set engine=auto.")
    _announce(f"Engine: PyG and torch, because {reason}." if reason else "Engine: compiled.")
    return reason is None
