"""The ensemble Kalman filter, `model=ensemble`. It uses only public names, as a filter of your own would."""

import numpy as np
import torch
from torch import Tensor

import piggo

RECENT = 0.05  # the weight of the latest step in the state's recent activity


@torch.no_grad()
def ensemble_kalman_filter(
    structure: piggo.Structure,
    record: piggo.Record,
    model: piggo.Model | None = None,
    members: int = 300,
    seed: int = 0,
) -> piggo.Estimate:
    """Estimate the motion with the stochastic ensemble Kalman filter, which needs no Jacobians.

    It starts at rest. Each of the `members` gets its own noise on the inputs, the state and the readings, at the
    levels that `calibrate` finds for the paper's filter. Every load must be measured, at evenly spaced times.
    """
    inputs = record.readings([channel for channel in structure.channels if channel.is_input])
    if structure.loads or np.isnan(inputs).any() or np.ptp(np.diff(record.time)) > record.step / 10:
        raise piggo.NotApplicableError(
            f"{structure.source}: the ensemble filter needs every load measured, at every time step. Use model=piggo."
        )
    if members <= len(structure.sensors):
        raise piggo.InputError(f"members={members} is too few for {len(structure.sensors)} sensors. Give more.")
    dynamics = piggo.Dynamics(structure, model, time_step=record.step)
    options = piggo.FilterOptions(guard=False, estimate_stiffness=False, latent_inputs=False, law_modes=0)
    noise = piggo.calibrate(structure, record, model, options=options)
    generator = torch.Generator().manual_seed(seed)

    states = dynamics.rest().expand(members, -1)

    def perturbed(values: np.ndarray | Tensor, std: list[float] | Tensor) -> Tensor:
        values = torch.as_tensor(values).to(states)
        draws = torch.randn(members, values.shape[-1], generator=generator, dtype=torch.float64).to(states)
        return values + torch.as_tensor(std).to(states) * (draws - draws.mean(0))

    input_std = [noise.channels[channel.name].std for channel in structure.inputs]
    sensor_std = states.new_tensor([noise.channels[channel.name].std for channel in structure.sensors])
    activity = states.new_zeros(dynamics.state_size)
    forces = perturbed(inputs[0], input_std)
    moments = []
    log_likelihood = 0.0
    for t, reading in enumerate(record.readings(structure.sensors)):
        if t > 0:
            # Predict. A force that is wrong by a share s, for a radian, adds about s² |z Δz| to a state's variance.
            next_forces = perturbed(inputs[t], input_std)
            moved = dynamics.step(states, forces, next_forces)
            change = (moved - states).mean(0)
            activity += RECENT * ((moved.mean(0) * change).abs() - activity)
            states = perturbed(moved, noise.model_error * activity.sqrt())
            forces = next_forces

        # Update the inputs with the state, since they show in the accelerations at once.
        present = np.flatnonzero(~np.isnan(reading))
        joint = torch.cat([states, forces], 1)
        predicted = dynamics.observe(states, forces)[:, present]
        joint, log_density = _updated(
            joint, predicted, perturbed(reading[present], sensor_std[present]), sensor_std[present]
        )
        log_likelihood += log_density
        states, forces = joint.split([dynamics.state_size, len(input_std)], 1)

        motion = dynamics.motion(states, forces)
        if not motion.isfinite().all():
            raise piggo.DivergenceError(f"The ensemble diverged at t = {record.time[t]:.6g} s. Give it more members.")
        moments.append(torch.stack([motion.mean(0), motion.std(0)], 1))
    u, v, a = torch.stack(moments, 2).cpu().numpy()
    a[1] = np.hypot(a[1], noise.model_error * a[0])  # a wrong force shows there at once
    histories = piggo.Gaussian(*u), piggo.Gaussian(*v), piggo.Gaussian(*a)
    return piggo.Estimate(structure, record.time, *histories, log_likelihood=log_likelihood)


def _updated(members: Tensor, predicted: Tensor, readings: Tensor, std: Tensor) -> tuple[Tensor, float]:
    """Return z + K (y - F_o(z)) for each member, and the reading's log density.

    K = C_zy (C_yy + R)⁻¹ has the members' own covariances.
    """
    state_anomalies = members - members.mean(0)
    reading_anomalies = predicted - predicted.mean(0)
    cross = reading_anomalies.T @ state_anomalies / (len(members) - 1)
    spread = reading_anomalies.T @ reading_anomalies / (len(members) - 1) + std.square().diag()
    innovation = (readings - predicted).mean(0)
    log_density = -(innovation @ torch.linalg.solve(spread, innovation) + torch.logdet(2 * torch.pi * spread)) / 2
    return members + (readings - predicted) @ torch.linalg.solve(spread, cross), float(log_density)
