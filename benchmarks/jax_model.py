"""The model written again in JAX, as a contender."""

import jax
import jax.numpy as jnp
import numpy as np

from piggo.model.graph import build_graph, input_matrices

jax.config.update("jax_enable_x64", True)


def weights_of(law):
    return {name: jnp.asarray(value.detach().numpy()) for name, value in law.named_parameters()}


def _network(structure, law, graph):
    """The paper's message."""
    node_scale, edge_scale, force_scale = (x.numpy() for x in (law.node_scale, law.edge_scale, law.force_scale))
    constant, mass = np.column_stack([graph.rest_direction, graph.stiffness, graph.damping]), structure.mass[:, None]

    def learned(weights, extension, rate, direction, driven):
        def layer(name, x):
            return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

        features = jnp.hstack([structure.position, jax.lax.stop_gradient(driven) * mass, mass])
        nodes = jax.nn.leaky_relu(layer("node_encoder", features / node_scale))
        edges = jnp.column_stack([extension, rate, direction, constant]) / edge_scale
        joined = jnp.hstack([nodes[graph.source], nodes[graph.target], jax.nn.leaky_relu(layer("edge_encoder", edges))])
        return force_scale * layer("readout", jax.nn.leaky_relu(layer("message", joined)))[:, 0]

    return learned


def _truss(structure, law):
    graph, free = build_graph(structure, mutual=law is None), structure.free_nodes
    span, mass = graph.rest_direction * graph.rest_length[:, None], structure.mass[:, None]
    learned = None if law is None else _network(structure, law, graph)

    def at_nodes(dofs):
        return jnp.zeros(structure.position.shape).at[free].set(dofs.reshape(len(free), -1))

    def restoring(parameters, u, v, driven):
        u, v = at_nodes(u), at_nodes(v)
        chord = span + u[graph.target] - u[graph.source]
        length = jnp.linalg.norm(chord, axis=1)
        direction, extension = chord / length[:, None], length - graph.rest_length
        rate = ((v[graph.target] - v[graph.source]) * direction).sum(1)
        stiffness = graph.stiffness if learned else graph.stiffness * jnp.exp(parameters)[graph.edge]
        tension = stiffness * extension + graph.damping * rate
        if learned:
            tension += learned(parameters, extension, rate, direction, at_nodes(driven))
        force = tension[:, None] * direction
        total = jax.ops.segment_sum(force, graph.target, len(mass))
        if graph.mutual:
            total -= jax.ops.segment_sum(force, graph.source, len(mass))
        return (total[free] / mass[free]).ravel()

    return restoring


def _building(structure):
    """Small dense products suit XLA better here than gathering and scattering."""
    drift = np.eye(structure.n_dofs) - np.eye(structure.n_dofs, k=-1)
    gather = drift.T / structure.dof_mass[:, None]

    def restoring(log_stiffness, u, v, _):
        stiffness = structure.stiffness * jnp.exp(log_stiffness)
        return gather @ (stiffness * (drift @ u) + structure.total_damping * (drift @ v))

    return restoring


def make_model(structure, law, step, substeps):
    """Returns acceleration(parameters, u, v, inputs) and advance(parameters, u, v, a, inputs before, inputs after).

    The parameters are the weights of the paper's network or, with no law, the log stiffnesses.
    """
    applied, ground = (matrix.toarray() for matrix in input_matrices(structure))
    restoring = _building(structure) if structure.dim == 1 else _truss(structure, law)

    def acceleration(parameters, u, v, inputs):
        driven = (applied - ground) @ inputs
        return driven - restoring(parameters, u, v, driven) - structure.rayleigh_mass * v

    def advance(parameters, u, v, a, before, after):
        h = step / substeps
        for index in range(1, substeps + 1):
            half = v + h / 2 * a
            u = u + h * half
            a = acceleration(parameters, u, half + h / 2 * a, before + index / substeps * (after - before))
            v = half + h / 2 * a
        return u, v

    return acceleration, advance
