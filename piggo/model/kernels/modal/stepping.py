"""The step. Each nominal mode is followed exactly, under all else as a load that varies linearly in a sub-step."""

import numpy as np

from piggo.core.compiling.bundle import Bundle, Matrix, Vector
from piggo.core.compiling.jit import kernel
from piggo.model.kernels.modal.forces import evaluate, take_factors
from piggo.model.kernels.modal.system import ModalSystem
from piggo.model.kernels.modal.tangent import Tangents, differentiate

LONGEST_PHASE = 0.9  # rad a sub-step, of the highest mode
TERMS = 60  # of a Taylor series: exact to rounding up to ten radians
SLOPE, RESPONSE, ONCE, TWICE = range(4)  # a mode's response to a unit impulse, its derivative and its integrals


class Stepper(Bundle):
    length: Vector  # [1]: of the sub-step that `responses` are for
    responses: Matrix  # [modes, 4]
    load: Matrix  # [modes, 1]
    load_tangent: Matrix

    @classmethod
    def of(cls, modes: int, states: int) -> "Stepper":
        return cls(np.zeros(1), np.zeros((modes, 4)), np.zeros((modes, 1)), np.zeros((modes, states)))


@kernel
def _respond(system: ModalSystem, stepper: Stepper, h: float) -> None:
    """A series, since the closed form has a case for each kind of damping, and one for a body that is free."""
    stepper.length[0] = h
    stepper.responses.fill(0.0)
    for i in range(len(system.squares)):
        before = 0.0
        term = h
        response = stepper.responses[i]
        for k in range(1, TERMS):
            response[SLOPE] += term * k / h
            response[RESPONSE] += term
            response[ONCE] += term * h / (k + 1)
            response[TWICE] += term * h * h / ((k + 1) * (k + 2))
            before, term = term, -h * (system.decay[i] * k * term + system.squares[i] * h * before) / (k * (k + 1))


@kernel
def _carry(
    system: ModalSystem,
    stepper: Stepper,
    motion: np.ndarray,
    acceleration: np.ndarray,
    load: np.ndarray,
    ends_one: bool,
    begins_one: bool,
) -> None:
    """Correct the last sub-step for the load's change, and predict the next. It is linear, and acts on each column."""
    modes = len(system.squares)
    h = stepper.length[0]
    for i in range(modes):
        square = system.squares[i]
        decay = system.decay[i]
        own = stepper.responses[i]
        slope = own[SLOPE]
        response = own[RESPONSE]
        once = own[ONCE]
        twice = own[TWICE]
        for j in range(motion.shape[1]):
            q = motion[i, j]
            v = motion[modes + i, j]
            now = acceleration[i, j] + square * q + decay * v
            if ends_one:
                q = q + twice / h * (now - load[i, j])
                v = v + once / h * (now - load[i, j])
            if begins_one:
                q, v = q + response * v + once * (now - square * q), slope * v + response * (now - square * q)
            motion[i, j] = q
            motion[modes + i, j] = v
            load[i, j] = now


@kernel
def advance(
    system: ModalSystem,
    stepper: Stepper,
    tangents: Tangents,
    state: np.ndarray,
    step: float,
    substeps: int,
    linearise: bool,
) -> None:
    """Take one step, in place. The step's Jacobian is left in `tangents.moving`."""
    if step / substeps != stepper.length[0]:
        _respond(system, stepper, step / substeps)
    take_factors(system, state)
    tangents.restart()
    motion = state.reshape((-1, 1))
    acceleration = system.balance.acceleration.reshape((-1, 1))
    for stage in range(substeps + 1):
        evaluate(system, state, stage / substeps, stage)
        if linearise:
            differentiate(system, tangents, state, stage / substeps, stage)
            moving = tangents.moving
            _carry(system, stepper, moving, tangents.acceleration, stepper.load_tangent, stage > 0, stage < substeps)
        _carry(system, stepper, motion, acceleration, stepper.load, stage > 0, stage < substeps)
