"""The truth: classical Runge-Kutta on a fine grid. It shares no physics with the model, on purpose."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from piggo.core.compiling.jit import kernel
from piggo.core.errors import DivergenceError, InputError
from piggo.core.structure import Structure


class TrueLaw(NamedTuple):
    """Each edge's nonlinear terms; a term that a system lacks is zero."""

    cubic: np.ndarray  # N/m^3
    clearance_force: np.ndarray  # N/rad: an axial force from the turn, as the paper prints it (2-D)
    clearance_moment: np.ndarray  # N m/rad: a joint that resists turning beyond the gap (2-D)
    gap: np.ndarray  # rad
    # Bouc and Wen's law. This share of the spring's stiffness acts on z in place of the stretch e, where
    # dz = de (1 - |z / drift|^exponent (beta sign(z de) + 1 - beta)).
    yielding_share: np.ndarray
    yield_drift: np.ndarray  # m
    yield_exponent: np.ndarray
    yield_beta: np.ndarray
    stretch_damping: np.ndarray  # N s/m^3: a dashpot that grows as the square of the stretch

    @classmethod
    def uniform(cls, edges: int, **terms: float) -> "TrueLaw":
        return cls(*(np.full(edges, float(terms.get(name, 0.0))) for name in cls._fields))


@dataclass(frozen=True, eq=False)
class Motion:
    """True displacement, velocity and acceleration, each as [samples, free nodes, dim]. Acceleration is absolute."""

    u: np.ndarray
    v: np.ndarray
    a: np.ndarray


@kernel
def _internal_acceleration(
    body: tuple, law: TrueLaw, u: np.ndarray, v: np.ndarray, elastic: np.ndarray, elastic_rate: np.ndarray
) -> np.ndarray:
    """`elastic` is each edge's z, whose rate is filled in."""
    edges, span, stiffness, damping, mobility, mass_damping = body
    dim = u.shape[1]
    force = np.zeros_like(u)
    chord = np.empty(dim)
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        rest_squared = length_squared = closing = 0.0
        for k in range(dim):
            chord[k] = span[e, k] + u[j, k] - u[i, k]
            rest_squared += span[e, k] ** 2
            length_squared += chord[k] ** 2
            closing += chord[k] * (v[j, k] - v[i, k])
        length = np.sqrt(length_squared) if dim > 1 else chord[0] * np.sign(span[e, 0])
        stretch = length - np.sqrt(rest_squared)
        tension = stiffness[e] * stretch + damping[e] * closing / length + law.cubic[e] * stretch**3
        tension += law.stretch_damping[e] * stretch**2 * closing / length
        if law.yielding_share[e] != 0.0:
            tension += law.yielding_share[e] * stiffness[e] * (elastic[e] - stretch)
            side = law.yield_beta[e] * np.sign(elastic[e] * closing) + 1 - law.yield_beta[e]
            elastic_rate[e] = (
                closing / length * (1 - abs(elastic[e] / law.yield_drift[e]) ** law.yield_exponent[e] * side)
            )
        if dim == 2 and (law.clearance_force[e] != 0.0 or law.clearance_moment[e] != 0.0):
            turn = np.arctan2(
                span[e, 0] * chord[1] - span[e, 1] * chord[0], span[e, 0] * chord[0] + span[e, 1] * chord[1]
            )
            if abs(turn) >= law.gap[e]:
                tension += law.clearance_force[e] * turn
                couple = law.clearance_moment[e] * (turn - np.sign(turn) * law.gap[e]) / length_squared
                for node, sign in ((i, 1.0), (j, -1.0)):
                    force[node, 0] -= sign * couple * chord[1]
                    force[node, 1] += sign * couple * chord[0]
        for k in range(dim):
            force[i, k] += tension * chord[k] / length
            force[j, k] -= tension * chord[k] / length
    for node in range(len(force)):
        for k in range(dim):
            force[node, k] = force[node, k] * mobility[node, k] - mass_damping * v[node, k]
    return force


@kernel
def _integrate(
    body: tuple, law: TrueLaw, pattern: np.ndarray, inputs: np.ndarray, h: float, substeps: int, history: np.ndarray
) -> None:
    """Fill `history` [samples, u/v/internal a, nodes, dim], whose first row holds the initial state."""
    rows, size = history.reshape(len(history), -1), history[0, 0].size
    z, elastic_rate = np.zeros(2 * size + len(law.gap)), np.zeros(len(law.gap))  # u, v and the edges' memory
    for i in range(2 * size):
        z[i] = rows[0, i]
    trial, change = z.copy(), np.zeros(len(z))
    stage = trial[: 2 * size].reshape(history[0, :2].shape)
    for step in range((len(history) - 1) * substeps + 1):
        for at, weight, ahead in ((0, 1 / 6, 0.5), (1, 1 / 3, 0.5), (1, 1 / 3, 1.0), (2, 1 / 6, 0.0)):
            internal = _internal_acceleration(body, law, stage[0], stage[1], trial[2 * size :], elastic_rate).ravel()
            if at == 0 and step % substeps == 0:
                for i in range(3 * size):
                    rows[step // substeps, i] = z[i] if i < 2 * size else internal[i - 2 * size]
                if step // substeps == len(history) - 1:
                    return
            drive = inputs[2 * step + at] @ pattern
            for i in range(len(z)):  # u first, so that it reads the stage's v before that is replaced
                if i < 2 * size:
                    rate = trial[size + i] if i < size else internal[i - size] + drive[i - size]
                else:
                    rate = elastic_rate[i - 2 * size]
                change[i] += weight * h * rate
                if at == 2:
                    z[i], change[i] = z[i] + change[i], 0.0
                trial[i] = z[i] + ahead * h * rate


def simulate(
    structure: Structure,
    law: TrueLaw,
    inputs: np.ndarray,
    step: float,
    substeps: int,
    initial: np.ndarray | None = None,
) -> Motion:
    """Integrate from `initial` [u/v, free nodes, dim], or from rest.

    `inputs` is [2 * substeps * (samples - 1) + 1, structure.inputs]: a value at every half sub-step.
    """
    if (len(inputs) - 1) % (2 * substeps):
        raise InputError(f"The simulator needs {2 * substeps} input values for each step, and one more.")
    free = structure.free_nodes
    mobility = np.zeros_like(structure.position)
    mobility[free] = 1 / structure.mass[free, None]
    applied, ground = np.zeros((2, len(structure.inputs), *mobility.shape))
    for index, channel in enumerate(structure.inputs):
        if channel.kind == "force":
            applied[index, channel.node, channel.direction] = 1 / structure.mass[channel.node]
        else:
            ground[index, free, channel.direction] = 1.0
    history = np.zeros(((len(inputs) - 1) // (2 * substeps) + 1, 3, *mobility.shape))
    if initial is not None:
        history[0, :2][:, free] = initial
    mass_damping = float(structure.rayleigh_mass)
    body = (structure.edges, structure.span, structure.stiffness, structure.total_damping, mobility, mass_damping)
    pattern = (applied - ground).reshape(len(applied), mobility.size)
    _integrate(body, law, pattern, np.ascontiguousarray(inputs, float), step / substeps, substeps, history)
    history[:, 2] += np.einsum("ti,ind->tnd", inputs[:: 2 * substeps], applied)
    broken = ~np.isfinite(history).all(axis=(1, 2, 3))
    if broken.any():
        raise DivergenceError(
            f"The simulation diverged at t = {broken.argmax() * step:.4g} s. "
            "Raise system.truth_substeps, or lower system.force_rms."
        )
    return Motion(*(history[:, quantity][:, free] for quantity in range(3)))
