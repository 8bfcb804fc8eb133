"""Prediction from the measured inputs alone, from rest: the paper's GNODE without its filter."""

from collections.abc import Iterator

import numpy as np

from piggo.core.errors import NotApplicableError
from piggo.core.estimate import output_count
from piggo.core.options import FilterOptions
from piggo.core.progress import Pace, task
from piggo.core.record import Record
from piggo.core.structure import Channel, Structure
from piggo.core.threads import one_torch_thread
from piggo.filters.passes import CHUNK_NUMBERS, Part
from piggo.inference.calibrate.signals import channel_noise, filled, without_offset
from piggo.model.backend import use_compiled
from piggo.model.graph import input_matrices
from piggo.model.kernels.engine import build_engine
from piggo.model.kernels.rollout import RolloutPlan, Schedule, check_rollout, roll_out
from piggo.model.laws.protocol import Law
from piggo.model.linear.modes import choose_substeps


def signals(record: Record, channels: tuple[Channel, ...], fill: bool) -> np.ndarray:
    """[samples, channels], less any unknown offset."""
    table = record.readings(channels)
    for column, channel in zip(table.T, channels):
        column[:] = without_offset(channel, record.time, column)
        if fill:
            column[:] = filled(record.time, column)
    return table


def check_inputs(structure: Structure) -> None:
    if structure.loads or not structure.inputs:
        raise NotApplicableError(
            f"{structure.source}: an open-loop model needs every load measured. Use PiGGO's own method."
        )


def check_open_loop(structure: Structure) -> None:
    """Refuse a structure on which a law cannot be trained by a rollout."""
    check_inputs(structure)
    if structure.linear:
        raise NotApplicableError(
            f"{structure.source} is reduced to its modes, and open-loop training follows nodes. "
            "Train through the filter, with the loss `innovations`."
        )


def measured_inputs(structure: Structure, record: Record) -> np.ndarray:
    check_inputs(structure)
    return signals(record, structure.inputs, fill=True)


def force_noise_variance(structure: Structure, record: Record) -> np.ndarray:
    """[dofs]: the variance that the applied forces' noise gives each acceleration."""
    variances = [channel_noise(record, channel).std ** 2 for channel in structure.inputs]
    return input_matrices(structure)[0].power(2) @ np.array(variances)


def _compiled_motion(structure: Structure, law: Law, options: FilterOptions, record: Record) -> Iterator[np.ndarray]:
    inputs = measured_inputs(structure, record)
    plan = RolloutPlan(structure, law)
    engine = build_engine(law, structure, plan.graph, plan.places)
    substeps = options.substeps or choose_substeps(structure, record.step, law)
    ground = input_matrices(structure)[1]
    state = np.zeros(plan.places.size)
    for done, more in Pace().through(len(inputs), most=CHUNK_NUMBERS // output_count(structure)):
        rows = slice(done, done + more + 1)  # the last step ends on the next part's first sample
        schedule = Schedule.of(record.time[rows], inputs[rows], record.step, substeps)
        motion = roll_out(engine, plan.assembly, state, schedule)[0]
        check_rollout(record.time[rows], motion, substeps)
        motion[:, 2] += inputs[rows] @ ground.T
        yield motion[:more]


def _torch_motion(structure: Structure, law: Law, options: FilterOptions, record: Record) -> Iterator[np.ndarray]:
    import torch

    from piggo.model.rollout import Rollout

    module = law.as_module()
    rollout = Rollout(structure, module, record.step, options.substeps, options.solver, options.engine)
    device = "cpu" if module is None else next(iter(module.state_dict().values()), torch.zeros(())).device
    with torch.no_grad(), one_torch_thread():
        motion = rollout(record.time, torch.from_numpy(measured_inputs(structure, record)).to(device))
    yield motion.cpu().numpy()


def open_loop_parts(
    structure: Structure, law: Law, options: FilterOptions, record: Record, outputs: np.ndarray
) -> Iterator[Part]:
    """Yield the open-loop prediction.

    Only acceleration has error bars: the paper's residual variance, over the squared mass.
    """
    check_inputs(structure)
    accelerometers = [channel for channel in structure.sensors if channel.kind == "acceleration"]
    sensor_variance = np.mean([channel_noise(record, channel).std ** 2 for channel in accelerometers] or [0.0])
    dofs = structure.n_dofs
    std = np.zeros(output_count(structure))
    start = 0
    predict = _compiled_motion if use_compiled(law, structure, options.solver, options.engine) else _torch_motion
    std[2 * dofs : 3 * dofs] = np.sqrt(force_noise_variance(structure, record) + sensor_variance)
    with task("Predicting", len(record.time)) as advance:
        for motion in predict(structure, law, options, record):
            samples = len(motion)
            mean = np.pad(motion.reshape(samples, -1), ((0, 0), (0, len(std) - 3 * dofs)))
            time = record.time[start : start + samples]
            yield Part(start, time, mean[:, outputs], np.tile(std[outputs], (samples, 1)), mean[:, : 2 * dofs])
            start += samples
            advance(samples)
