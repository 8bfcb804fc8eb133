"""The choice between the compiled engine and the PyG path."""

import functools
import logging
from typing import Any, cast

from piggo.core.errors import InputError, choices_hint
from piggo.core.structure import Structure
from piggo.model.constants import FIXED_STEP_SOLVERS, SOLVERS
from piggo.model.laws.kinds import Law, has_kernel, kind_of, memory_size
from piggo.model.laws.spline import Spline

ENGINES = ("auto", "compiled", "torch")


@functools.cache  # say each thing once
def _announce(message: str) -> None:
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


def _why_not_compiled(law: Law, structure: Structure, solver: str) -> str | None:
    if solver != "verlet":
        return f"the solver is torchdiffeq's {solver}"
    if law is None or isinstance(law, Spline):
        return None
    if any(tensor.device.type != "cpu" for tensor in (*law.parameters(), *law.buffers())):
        return "the model is not on the CPU"
    if has_kernel(law):
        return None
    if kind_of(law) not in ("edge", "paper"):  # the kernels cannot vary the weights of a subclass
        return f"{type(law).__name__} is written in torch"
    if memory_size(law):
        return f"{type(law).__name__} is written in torch, and has internal states"
    from piggo.model.kernels.called_law import acts_edge_by_edge

    if not (structure.can_move.any() and acts_edge_by_edge(cast(Any, law), structure)):
        return f"{type(law).__name__} depends on more than each member's own extension, rate and direction"
    return None


def use_compiled(law: Law, structure: Structure, solver: str, engine: str) -> bool:
    check_numerics(solver, engine)
    reason = "it was asked for" if engine == "torch" else _why_not_compiled(law, structure, solver)
    if reason and engine == "compiled":
        raise InputError(f"The compiled engine cannot be used: {reason}. Set engine=auto.")
    _announce(f"Engine: PyG and torch, because {reason}." if reason else "Engine: compiled.")
    return reason is None
