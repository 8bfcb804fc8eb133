"""The open-loop rollout on the compiled engine."""

from typing import NamedTuple

import numpy as np

from piggo.core.compiling.jit import kernel, part
from piggo.core.errors import DivergenceError
from piggo.core.structure import Structure
from piggo.model.kernels.assembly import Assembly
from piggo.model.kernels.engine import Engine, plan_dynamics
from piggo.model.kernels.stepping import verlet
from piggo.model.laws.protocol import Law
from piggo.model.state.places import Places


class Schedule(NamedTuple):
    """One row a sample. The last step has no length: it only reads the acceleration."""

    inputs: np.ndarray
    steps: np.ndarray
    substeps: np.ndarray

    @classmethod
    def of(cls, time: np.ndarray, inputs: np.ndarray, step: float, substeps: int) -> "Schedule":
        """A usual `step` takes `substeps`, and a longer one more."""
        steps = np.diff(time, append=time[-1]).astype(float)
        counts = np.maximum(1, np.ceil(substeps * steps / step - 0.25)).astype(np.int64)
        return cls(np.ascontiguousarray(inputs, float), steps, counts)

    def inputs_at_stages(self) -> np.ndarray:
        """[evaluations, inputs]."""
        fractions = np.concatenate([np.arange(count + 1) / count for count in self.substeps])[:, None]
        sample = np.repeat(np.arange(len(self.steps)), self.substeps + 1)
        return (1 - fractions) * self.inputs[sample] + fractions * self.inputs[np.minimum(sample + 1, sample[-1])]


class RolloutPlan:
    """The state is u, v, the memory, the inputs at a step's two ends, and the log stiffnesses."""

    def __init__(self, structure: Structure, law: Law) -> None:
        dofs = structure.n_dofs
        inputs = len(structure.inputs)
        edges = np.nonzero(law.memory_mask(structure))[0]
        memory = slice(2 * dofs, 2 * dofs + len(edges))
        before = memory.stop + np.arange(inputs)
        first = memory.stop + 2 * inputs
        size = first + len(structure.edges)
        self.places = Places(size, dofs, before, before + inputs, slice(first, size), memory=memory, memory_edges=edges)
        self.graph = law.kernel_graph(structure)
        self.assembly = plan_dynamics(structure, self.graph, self.places)


@part
def set_inputs(engine: Engine, state: np.ndarray, inputs: np.ndarray, sample: int) -> None:
    for i in range(inputs.shape[1]):
        state[engine.input_before[i]] = inputs[sample, i]
        state[engine.input_now[i]] = inputs[min(sample + 1, len(inputs) - 1), i]


@kernel
def _forward(
    engine: Engine,
    plan: Assembly,
    state: np.ndarray,
    schedule: Schedule,
    motion: np.ndarray,
    visited: np.ndarray,
    keep: bool,
) -> None:
    row = 0
    for sample in range(len(schedule.steps)):
        set_inputs(engine, state, schedule.inputs, sample)
        substeps = schedule.substeps[sample]
        verlet(engine, plan, state, schedule.steps[sample], substeps, visited[:0], visited[row:])
        for i in range(motion.shape[1]):
            motion[sample, i] = visited[row, i]
        row += (substeps + 1) * keep


def roll_out(
    engine: Engine, plan: Assembly, state: np.ndarray, schedule: Schedule, keep: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """[samples, u/v/a, dofs], with `a` relative to the ground; and with `keep`, (u, v, a) at every evaluation."""
    samples = len(schedule.steps)
    width = 3 * engine.members.dofs
    stages = schedule.substeps + 1
    motion = np.empty((samples, width))
    visited = np.empty((stages.sum() if keep else stages.max(), width))
    _forward(engine, plan, state, schedule, motion, visited, keep)
    return motion.reshape(samples, 3, -1), visited


def check_rollout(time: np.ndarray, motion: np.ndarray, substeps: int) -> None:
    lost = ~np.isfinite(motion).all(axis=(1, 2))
    if lost.any():
        raise DivergenceError(
            f"The rollout diverged at t = {time[lost.argmax()]:.4g} s. Raise substeps (now {substeps}), "
            "or, if the law is being learned, lower train.learning_rate."
        )
