"""The choice between the compiled engine and the PyG path."""

import functools
import logging

from piggo.core.errors import InputError, choices_hint
from piggo.core.structure import Structure
from piggo.model.constants import FIXED_STEP_SOLVERS, SOLVERS
from piggo.model.laws.protocol import Law

ENGINES = ("auto", "compiled", "torch")


@functools.cache  # say each thing once
def announce(message: str) -> None:
    logging.getLogger(__name__).info(message)


def check_numerics(solver: str, engine: str) -> None:
    for kind, value, known in (("solver", solver, SOLVERS), ("engine", engine, ENGINES)):
        if value not in known:
            raise InputError(f"Unknown {kind} '{value}'. {choices_hint(value, known)}")


def check_filter_solver(solver: str, open_loop: str = "filter=open_loop") -> None:
    """`open_loop` is the setting that would do without a filter."""
    if solver not in FIXED_STEP_SOLVERS:
        raise InputError(
            f"A filter cannot differentiate the adaptive solver '{solver}'. "
            f"Use one of {', '.join(FIXED_STEP_SOLVERS)}, or {open_loop}."
        )


def use_compiled(law: Law, structure: Structure, solver: str, engine: str, on_modes: bool = False) -> bool:
    check_numerics(solver, engine)
    if engine == "torch":
        reason = "it was asked for"
    elif solver != "verlet":
        reason = f"the solver is torchdiffeq's {solver}"
    elif on_modes and not law.has_modal_kernel:
        reason = f"{type(law).__name__} has no kernel on modes"
    else:
        reason = law.why_not_compiled(structure)
    if reason and engine == "compiled":
        raise InputError(f"The compiled engine cannot be used: {reason}. Set engine=auto.")
    announce(f"Engine: PyG and torch, because {reason}." if reason else "Engine: compiled.")
    return not reason
