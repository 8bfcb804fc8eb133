"""A sample of `piggo.estimate`, error bars included, beside dynamax's jitted EKF, which is asked only for its means.

Both have the same model and as many states. There is no model error, since dynamax's cannot follow the state.
"""

import time
from dataclasses import replace

import common  # first: it sets the threads
import jax
import jax.numpy as jnp
import jax_model
import numpy as np
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

import piggo
from piggo.core.options import PAPER_FILTER
from piggo.model.graph import input_matrices
from piggo.inference.factory import make_space

FULL_FILTER = piggo.FilterOptions(spike_threshold=None, guard=False)  # the JAX model has exact masses and damping


def dynamax_contender(structure, record, law, options, noise):
    """dynamax adds its noise after a step, so where our state has each input's value before and its states now, its
    state has the value now and the states a sample ahead. An input that is taken as read has its error there."""
    space = make_space(structure, law, options, record.step)
    places, size, moving = space.places, space.layout.size, space.moving
    now, ahead, latent = places.input_before, places.input_now, options.latent_inputs
    acceleration, advance = jax_model.make_model(structure, law, record.step, space.substeps)
    weights = None if law is None else jax_model.weights_of(law)
    sensed, ground = np.array([structure.dof(c) for c in structure.sensors]), input_matrices(structure)[1].toarray()

    def gathered(step):
        transition, shift, covariance = np.zeros((size, size)), np.zeros(size), np.zeros((size, size))
        for linear in space.layout.linear_steps(noise, step):
            own = np.ix_(linear.states, linear.states)
            transition[own], shift[linear.states], covariance[own] = linear.transition, linear.shift, linear.covariance
        return transition, shift, covariance

    (transition, shift, process), inputs = gathered(record.step), space.layout["inputs"]

    def unpack(state):
        return state[places.stiffness] if law is None else weights, state[places.u], state[places.v]

    def dynamics(state, measured):
        before, after = state[now], state[ahead] + measured
        moved = advance(*unpack(state), acceleration(*unpack(state), before), before, after)
        own = (transition[inputs, inputs] @ state[inputs] + shift[inputs])[len(now) :]
        return jnp.concatenate([*moved, after, own, state[inputs.stop :]])

    def emission(state, _):
        absolute = (acceleration(*unpack(state), state[now]) + ground @ state[now])[sensed]
        return jnp.concatenate([state[now], absolute]) if latent else absolute

    observed = (structure.inputs if latent else ()) + structure.sensors
    measured = record.readings(structure.inputs) * (not latent)
    _, first_mean, first_covariance = gathered(np.inf)
    mean = transition @ first_mean + shift
    mean[now] += measured[0]
    covariance = transition @ first_covariance @ transition.T + process + np.diag(space.layout.prior(noise)[1] ** 2)
    variance = np.diag([noise.channels[channel.name].std ** 2 for channel in observed])
    parameters = ParamsNLGSSM(mean, covariance, dynamics, process, emission, variance)
    run = jax.jit(lambda y, f: extended_kalman_filter(parameters, y, f, output_fields=["filtered_means"]))
    arguments = record.readings(observed), measured
    return lambda: np.asarray(run(*arguments).filtered_means)[:, :moving], size


def compare(name, structure, record, law, options, target, shared_samples=None):
    """dynamax may be given only the first samples, where it is slow."""
    noise = replace(common.plain_noise(structure, record), model_error=0.0)
    part = record.window(0, shared_samples or len(record.time))
    theirs, states = dynamax_contender(structure, part, law, options, noise)
    start = time.perf_counter()
    theirs()
    first_call = time.perf_counter() - start

    def ours():
        return piggo.estimate(structure, record, piggo.Model(law), options=options, noise=noise, smooth=False)

    times, (estimate, means) = common.best_of([ours, theirs], 3 if shared_samples else 7)
    motion = np.hstack([x.mean.reshape(len(record.time), -1) for x in (estimate.u, estimate.v)])
    common.agree("dynamax", means, motion[: len(means)], 1e-4)  # it adds 1e-9 to its innovation covariance
    sample, their_sample = times / [len(record.time), len(means)]
    common.report(f"{name}, {states} states: a sample", 1e6 * sample, "µs")
    common.report(f"{name}: dynamax over ours", their_sample / sample, "x", target)
    common.report(f"{name}: dynamax compiles for", first_call - times[1], "s")


def compare_stream(structure, record):
    noise = common.plain_noise(structure, record)
    rows = [dict(zip(record.values, row)) for row in record.readings(structure.channels).tolist()]

    def stream():
        live = piggo.Stream(structure, noise)
        for moment, values in zip(record.time.tolist(), rows):
            sample = live.step(moment, values)
        return sample.a.std

    times, (last, batch) = common.best_of(
        [stream, lambda: piggo.estimate(structure, record, noise=noise, smooth=False)], 7
    )
    common.agree("the stream", last, batch.a.std[-1], 0.0)
    common.report("8 storeys: Stream.step", 1e6 * times[0] / len(rows), "µs")
    common.report("8 storeys: Stream.step over a batch sample", times[0] / times[1], "x", most=4)


for storeys in (4, 8, 20):
    building = common.building(storeys)
    compare(f"{storeys} storeys", building, common.shaken(building, 20_000), None, FULL_FILTER, 1.5)
compare_stream(common.building(8), common.shaken(common.building(8), 20_000))
network = common.random_law("paper", common.sobol_case(16, 4.0))
for nodes in (16, 32, 64):
    case = common.sobol_case(nodes, 8.0)
    compare(f"{nodes} nodes, no law", case.structure, case.record, None, FULL_FILTER, 10, 100)
    compare(f"{nodes} nodes, the paper's EKF", case.structure, case.record, network, PAPER_FILTER, 10, 100)
common.finish()
