"""The graph extended Kalman filter: the paper's Algorithm 2, in plain torch.

This file is for reading and copying. `model=gekf` runs the same filter compiled (`loop.py` and `extended.py`), with the
forces' noise in its state and with variances that it finds from the record. A test holds the two to each other.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from piggo.model.dynamics import Dynamics


class Filtered(NamedTuple):
    """The distribution of each state, given the readings up to its time."""

    mean: Tensor  # [samples, states]
    covariance: Tensor  # [samples, states, states]
    log_likelihood: Tensor  # of all the readings


def extended_kalman_filter(
    dynamics: Dynamics,
    inputs: Tensor,
    readings: Tensor,
    process_noise: Tensor,
    sensor_noise: Tensor,
    mean: Tensor | None = None,
    covariance: Tensor | None = None,
) -> Filtered:
    """Filter `readings` [samples, sensors], in which NaN is a missing value, under `inputs` [samples, inputs].

    `process_noise` is Q [states, states] and `sensor_noise` is R [sensors, sensors]. `mean` and `covariance` are those
    of the first state before its reading; by default it is known to be at rest. The result is differentiable.
    """
    mean = dynamics.rest() if mean is None else mean
    covariance = torch.zeros_like(process_noise) if covariance is None else covariance
    means = []
    covariances = []
    log_likelihood = mean.new_zeros(())
    for t in range(len(readings)):
        if t > 0:
            mean, covariance = predict(dynamics, mean, covariance, inputs[t - 1], inputs[t], process_noise)
        mean, covariance, log_density = update(dynamics, mean, covariance, inputs[t], readings[t], sensor_noise)
        means.append(mean)
        covariances.append(covariance)
        log_likelihood = log_likelihood + log_density
    return Filtered(torch.stack(means), torch.stack(covariances), log_likelihood)


def predict(
    dynamics: Dynamics, mean: Tensor, covariance: Tensor, inputs: Tensor, next_inputs: Tensor, process_noise: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the prior of the next state."""
    # A = ∂F_st/∂z, at the last posterior mean
    transition, _ = dynamics.jacobians(mean, inputs, next_inputs)

    # μ(t|t-1) = F_st(μ(t-1|t-1), f)
    mean = dynamics.step(mean, inputs, next_inputs)

    # Σ(t|t-1) = A Σ(t-1|t-1) Aᵀ + Q
    covariance = transition @ covariance @ transition.T + process_noise
    return mean, covariance


def update(
    dynamics: Dynamics, mean: Tensor, covariance: Tensor, inputs: Tensor, reading: Tensor, sensor_noise: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the posterior of the state, and the log density of the reading."""
    present = ~reading.isnan()
    noise = sensor_noise[present][:, present]

    # H = ∂F_o/∂z, at the prior mean
    observation = torch.func.jacrev(dynamics.observe)(mean, inputs)[present]

    # e = y - F_o(μ(t|t-1)),  S = H Σ Hᵀ + R
    innovation = (reading - dynamics.observe(mean, inputs))[present]
    innovation_covariance = observation @ covariance @ observation.T + noise

    # K = Σ Hᵀ S⁻¹
    gain = torch.linalg.solve(innovation_covariance, observation @ covariance).T

    # μ(t|t) = μ(t|t-1) + K e
    mean = mean + gain @ innovation

    # Σ(t|t) = (I - K H) Σ(t|t-1), in Joseph's form, which rounding leaves symmetric and positive
    kept = torch.eye(len(mean)).to(mean) - gain @ observation
    covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T

    # log N(e; 0, S)
    distance = innovation @ torch.linalg.solve(innovation_covariance, innovation)
    log_density = -(distance + torch.logdet(2 * torch.pi * innovation_covariance)) / 2
    return mean, covariance, log_density
