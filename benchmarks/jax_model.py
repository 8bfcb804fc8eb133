"""The paper's 2-D model written again in JAX, as a contender."""

import jax
import jax.numpy as jnp
import numpy as np

from piggo.dynamics.graph import build_graph, input_matrices

jax.config.update("jax_enable_x64", True)


def weights_of(law):
    return {name: jnp.asarray(value.detach().numpy()) for name, value in law.named_parameters()}


def make_model(structure, law, step, substeps):
    """Returns acceleration(weights, u, v, force) and advance(weights, u, v, a, force before, force after)."""
    graph, applied, free = build_graph(structure), input_matrices(structure)[0].toarray(), structure.free_nodes
    node_scale, edge_scale, force_scale = (x.numpy() for x in (law.node_scale, law.edge_scale, law.force_scale))
    span, mass = graph.rest_direction * graph.rest_length[:, None], structure.mass[:, None]
    constant = np.column_stack([graph.rest_direction, graph.stiffness, graph.damping])

    def at_nodes(dofs):
        return jnp.zeros(structure.position.shape).at[free].set(dofs.reshape(-1, 2))

    def acceleration(weights, u, v, force):
        def layer(name, x):
            return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

        u, v, driven = at_nodes(u), at_nodes(v), applied @ force
        chord = span + u[graph.target] - u[graph.source]
        length = jnp.linalg.norm(chord, axis=1)
        direction, extension = chord / length[:, None], length - graph.rest_length
        rate = ((v[graph.target] - v[graph.source]) * direction).sum(1)
        features = jnp.hstack([structure.position, at_nodes(jax.lax.stop_gradient(driven)) * mass, mass])
        nodes = jax.nn.leaky_relu(layer("node_encoder", features / node_scale))
        edges = jnp.column_stack([extension, rate, direction, constant]) / edge_scale
        joined = jnp.hstack([nodes[graph.source], nodes[graph.target], jax.nn.leaky_relu(layer("edge_encoder", edges))])
        learned = force_scale * layer("readout", jax.nn.leaky_relu(layer("message", joined)))[:, 0]
        tension = graph.stiffness * extension + graph.damping * rate + learned
        restoring = jax.ops.segment_sum(tension[:, None] * direction, graph.target, len(mass))
        return driven - (restoring[free] / mass[free]).ravel()

    def advance(weights, u, v, a, before, after):
        h = step / substeps
        for index in range(1, substeps + 1):
            half = v + h / 2 * a
            u = u + h * half
            a = acceleration(weights, u, half + h / 2 * a, before + index / substeps * (after - before))
            v = half + h / 2 * a
        return u, v

    return acceleration, advance
