"""Loss and gradient on Sobol 16 for 4 s: compiled, PyG with autograd, torchdiffeq, and jitted JAX."""

import common  # first: it sets the threads
import jax
import jax.numpy as jnp
import jax_model
import numpy as np
import torch

from piggo import losses
from piggo.inference.train.rollout_loss import RolloutLoss
from piggo.inference.train.settings import TrainSettings


def torch_contender(law, case, **numerics):
    settings = TrainSettings(fit_stiffness=False, **numerics)
    objective = RolloutLoss(law, case.structure, settings, losses.force_balance_nll)

    def work():
        loss = objective([case.record])
        return np.r_[loss.item(), torch.cat([g.ravel() for g in torch.autograd.grad(loss, list(law.parameters()))])]

    return work, objective.rollout_of(case.record)


def jax_contender(law, case, part):
    acceleration, advance = jax_model.make_model(case.structure, law, case.record.step, part.rollout.substeps)
    inputs, variance = part.inputs.numpy(), (part.sensor_variance + part.force_variance).numpy()
    dofs, weights = np.array(part.columns) - 2 * case.structure.n_dofs, jax_model.weights_of(law)

    @jax.jit
    @jax.value_and_grad
    def loss(weights):
        def step(state, forces):
            a = acceleration(weights, *state, forces[0])
            return advance(weights, *state, a, *forces), a[dofs]

        rest = jnp.zeros(case.structure.n_dofs)
        predicted = jax.lax.scan(step, (rest, rest), (inputs, np.roll(inputs, -1, 0)))[1]
        terms = (part.measured.numpy() - predicted) ** 2 / variance + np.log(2 * np.pi * variance)
        return terms.sum() / 2 / len(inputs)

    def work():
        value, gradient = loss(weights)
        return np.concatenate([[value], *(np.ravel(gradient[name]) for name in weights)])

    return work


case = common.sobol_case(16, 4.0)
for kind in ("paper", "local"):
    law = common.random_law(kind, case)
    work, part = torch_contender(law, case, engine="compiled")
    compiled, wanted = common.seconds(work, 21)
    common.report(f"gradient, {kind} law: compiled", 1e3 * compiled, "ms")
    # RK4 is another scheme, so it agrees only as far as both are converged.
    contenders = [("PyG and autograd", torch_contender(law, case, engine="torch")[0], 3, 1e-8, 40)]
    if kind == "paper":
        contenders.append(("torchdiffeq rk4", torch_contender(law, case, solver="rk4")[0], 1, 0.2, None))
        contenders.append(("jitted JAX", jax_contender(law, case, part), 21, 1e-8, None))
    for name, work, repeats, tolerance, least in contenders:
        taken, found = common.seconds(work, repeats)
        common.agree(name, found, wanted, tolerance)
        common.report(f"gradient, {kind} law: {name} over compiled", taken / compiled, "x", least)
common.finish()
