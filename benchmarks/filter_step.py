"""One step of the paper's EKF: compiled, with torch.func Jacobians, and dynamax's jitted filter."""

from dataclasses import replace

import common  # first: it sets the threads
import jax
import jax.numpy as jnp
import jax_model
import numpy as np
import scipy.linalg
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

from piggo.estimation.factory import make_filter, make_space
from piggo.core.options import PAPER_FILTER, FilterOptions

STEPS, TORCH_STEPS = 100, 4


def stepper(case, law, options, noise, steps):
    """Times steps from a state in motion, and returns the mean and covariance after them."""
    estimator = make_filter(make_space(case.structure, law, options, case.record.step), noise)
    readings = case.record.readings(case.structure.channels)
    warm = make_filter(make_space(case.structure, law, replace(options, engine="auto"), case.record.step), noise)
    for index in range(50):
        warm.step(case.record.time[index], readings[index])

    def work():
        estimator.restore(warm.snapshot())
        for index in range(50, 50 + steps):
            estimator.step(case.record.time[index], readings[index])
        return estimator.mean.copy(), estimator.covariance.copy()

    return work, warm


def dynamax_contender(case, law, warm):
    """The same state, (u, v, force before, force now), with the force's noise entering as ours does."""
    structure, dofs, count = case.structure, case.structure.n_dofs, len(case.structure.inputs)
    acceleration, advance = jax_model.make_model(structure, law, case.record.step, warm.space.substeps)
    weights, sensed = jax_model.weights_of(law), np.array([structure.dof(c) for c in structure.sensors])
    forces, readings = (case.record.readings(c)[50:] for c in (structure.inputs, structure.sensors))

    # dynamax adds its noise after the step, so its state holds the next sample's force error ahead of time.
    def dynamics(state, measured):
        u, v, before, error = jnp.split(state, [dofs, 2 * dofs, 2 * dofs + count])
        after = measured + error
        return jnp.concatenate(
            [*advance(weights, u, v, acceleration(weights, u, v, before), before, after), after, 0 * error]
        )

    def emission(state, _):
        return acceleration(weights, state[:dofs], state[dofs : 2 * dofs], state[2 * dofs : -count])[sensed]

    error_covariance = np.diag([channel.noise**2 for channel in structure.inputs])
    kept = np.r_[: 2 * dofs, warm.space.layout.input_now]
    mean = np.r_[warm.mean[kept], np.zeros(count)]
    covariance = scipy.linalg.block_diag(warm.covariance[np.ix_(kept, kept)], error_covariance)
    process = scipy.linalg.block_diag(np.zeros((len(kept), len(kept))), error_covariance)
    jacobian = np.asarray(jax.jacfwd(dynamics)(mean, forces[0]))
    first = dynamics(mean, forces[0]), jacobian @ covariance @ jacobian.T + process
    parameters = ParamsNLGSSM(*first, dynamics, process, emission, np.diag(warm.sensor_variance))
    run = jax.jit(
        lambda y, f: extended_kalman_filter(parameters, y, f, output_fields=["filtered_means"]).filtered_means
    )
    return lambda: np.asarray(run(readings[:STEPS], forces[:STEPS]))[-1]


law = common.random_law("paper", common.sobol_case(16, 4.0))
for nodes in (16, 32, 64):
    case = common.sobol_case(nodes, 2.0)
    noise = replace(common.plain_noise(case), model_error=0.0)  # dynamax cannot follow a state-dependent one
    work, warm = stepper(case, law, PAPER_FILTER, noise, STEPS)
    compiled, (mean, _) = common.seconds(work, 5)
    common.report(f"EKF step, {nodes} nodes: compiled", 1e3 * compiled / STEPS, "ms")
    taken, found = common.seconds(stepper(case, law, replace(PAPER_FILTER, engine="torch"), noise, TORCH_STEPS)[0], 3)
    for ours, theirs in zip(stepper(case, law, PAPER_FILTER, noise, TORCH_STEPS)[0](), found):
        common.agree("torch.func", theirs, ours)
    common.report(
        f"EKF step, {nodes} nodes: torch.func over compiled", taken / TORCH_STEPS / (compiled / STEPS), "x", 40
    )
    if nodes == 64:
        taken, found = common.seconds(dynamax_contender(case, law, warm), 2)
        moving = 2 * case.structure.n_dofs
        common.agree("dynamax", found[:moving], mean[:moving], 1e-6)  # it adds jitter to its innovation covariance
        common.report("EKF step, 64 nodes: dynamax over compiled", taken / compiled, "x", 3)

model = common.trained_model()
noise = common.plain_noise(case)
taken, _ = common.seconds(
    lambda: common.piggo.estimate(case.structure, case.record, model, options=FilterOptions(), noise=noise), 3
)
common.report("default filter with error bars, 64 nodes: record length over time", case.record.time[-1] / taken, "x", 1)
common.finish()
