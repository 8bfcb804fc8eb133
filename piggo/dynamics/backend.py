"""The choice between the compiled engine and the PyG path."""

import functools
import logging

from piggo.core.errors import InputError, choices_hint
from piggo.dynamics.constants import FIXED_STEP_SOLVERS, SOLVERS
from piggo.dynamics.kinds import Law
from piggo.dynamics.spline import Spline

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


def _why_not_compiled(law: Law, solver: str) -> str | None:
    if solver != "verlet":
        return f"the solver is torchdiffeq's {solver}"
    if law is None or isinstance(law, Spline):
        return None
    from piggo.dynamics.compiled.torch_laws import COMPILED_LAWS

    if type(law) not in COMPILED_LAWS:  # a subclass may have changed `forward`
        return f"{type(law).__name__} is written in torch"
    if next(law.buffers()).device.type != "cpu":
        return "the model is not on the CPU"
    return None


def use_compiled(law: Law, solver: str, engine: str) -> bool:
    check_numerics(solver, engine)
    reason = "it was asked for" if engine == "torch" else _why_not_compiled(law, solver)
    if reason and engine == "compiled":
        raise InputError(f"The compiled engine cannot be used: {reason}. Set engine=auto.")
    _announce(f"Engine: PyG and torch, because {reason}." if reason else "Engine: compiled.")
    return reason is None
