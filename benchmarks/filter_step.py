"""One step of the paper's EKF: compiled, and on the PyG path with torch.func Jacobians."""

from dataclasses import replace

import common  # first: it sets the threads

from piggo.core.options import PAPER_FILTER
from piggo.inference.factory import make_filter, make_space
from piggo.filters.passes import log_likelihood

WARM_UP, STEPS, TORCH_STEPS = 50, 100, 4


def stepper(case, law, engine, steps):
    """Takes steps from a state in motion, and returns the mean and covariance after them."""
    noise = common.plain_noise(case.structure, case.record)
    warm, estimator = (
        make_filter(make_space(case.structure, law, replace(PAPER_FILTER, engine=name), case.record.step), noise)
        for name in ("compiled", engine)
    )
    log_likelihood(warm, case.record.window(0, WARM_UP))

    def work():
        estimator.restore(warm.snapshot())
        log_likelihood(estimator, case.record.window(WARM_UP, WARM_UP + steps))
        return estimator.mean.copy(), estimator.uncertainty.matrix().copy()

    return work


law = common.random_law("paper", common.sobol_case(16, 4.0))
for nodes in (16, 32, 64):
    case = common.sobol_case(nodes, 2.0)
    compiled = common.seconds(stepper(case, law, "compiled", STEPS), 5)[0] / STEPS
    common.report(f"the paper's EKF, {nodes} nodes: a step", 1e3 * compiled, "ms")
    taken, found = common.seconds(stepper(case, law, "torch", TORCH_STEPS), 3)
    for ours, theirs in zip(stepper(case, law, "compiled", TORCH_STEPS)(), found):
        common.agree("torch.func", theirs, ours)
    common.report(f"the paper's EKF, {nodes} nodes: torch.func over compiled", taken / TORCH_STEPS / compiled, "x", 40)
common.finish()
