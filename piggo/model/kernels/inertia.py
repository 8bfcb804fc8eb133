"""What uncertain masses, and uncertain mass-proportional damping, do to the rows that are accelerations."""

import numpy as np

from piggo.core.compiling.bundle import Bundle, Indices, Vector
from piggo.core.compiling.jit import part
from piggo.model.state.places import Places, count, first_or_none


class Inertia(Bundle):
    mass_at: int  # in the state; -1 where it has none
    drag_at: int
    nominal_drag: float  # 1/s
    logs: Vector  # [free nodes + 1]: the states that `factors` come from
    factors: Vector  # nominal over actual mass; and last, actual over nominal drag

    @classmethod
    def of(cls, places: Places, nominal_drag: float) -> "Inertia":
        size = count(places.mass) + 1
        at = first_or_none(places.mass), first_or_none(places.mass_damping)
        return cls(*at, nominal_drag, np.zeros(size), np.ones(size))


class AccelerationRows(Bundle):
    """Parallel arrays over those rows of an assembly. The entries are its Jacobian's."""

    row: Indices
    node: Indices  # among the free ones
    speed: Indices  # the velocity's place in the state
    mass_entry: Indices
    speed_entry: Indices
    drag_entry: Indices


@part
def take_inertia(inertia: Inertia, state: np.ndarray) -> None:
    last = len(inertia.logs) - 1
    for node in range(last):
        if state[inertia.mass_at + node] != inertia.logs[node]:
            inertia.logs[node] = state[inertia.mass_at + node]
            inertia.factors[node] = np.exp(-inertia.logs[node])
    if inertia.drag_at >= 0 and state[inertia.drag_at] != inertia.logs[last]:
        inertia.logs[last], inertia.factors[last] = state[inertia.drag_at], np.exp(state[inertia.drag_at])


@part
def divide_by_mass(
    inertia: Inertia, rows: AccelerationRows, pointer: np.ndarray, out: np.ndarray, jacobians: np.ndarray, stage: int
) -> None:
    """Given the forces over the nominal masses."""
    for index in range(len(rows.row)):
        row = rows.row[index]
        factor = inertia.factors[rows.node[index]]
        out[row] *= factor
        if len(jacobians):
            for entry in range(pointer[row], pointer[row + 1]):
                jacobians[stage, np.uint64(entry)] *= factor
            jacobians[stage, rows.mass_entry[index]] = -out[row]


@part
def correct_drag(
    inertia: Inertia, rows: AccelerationRows, state: np.ndarray, out: np.ndarray, jacobians: np.ndarray, stage: int
) -> None:
    """Given rows that hold the nominal drag."""
    drag = inertia.nominal_drag * inertia.factors[len(inertia.factors) - 1]
    for index in range(len(rows.row)):
        speed = state[rows.speed[index]]
        out[rows.row[index]] -= (drag - inertia.nominal_drag) * speed
        if len(jacobians):
            jacobians[stage, rows.speed_entry[index]] -= drag - inertia.nominal_drag
            jacobians[stage, rows.drag_entry[index]] = -drag * speed
