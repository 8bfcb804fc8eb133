"""Sensor layouts on the paper's two systems at 87.5 % sparsity: `python benchmarks/placement.py [FIRST_SEED COUNT]`.

Each seed trains one model, which every layout then shares, so that only the test structure's sensors differ.
"""

import sys
import warnings

import common  # first: it sets the threads
import numpy as np

import piggo
from piggo.model.linear.modes import lowest_modes
from piggo.systems import geometry, placement
from piggo.systems.forcing import random_forcing
from piggo.systems.simulated import Conditions
from piggo.systems.true_laws import ClosedForm

BRIDGE = piggo.SimulatedSystem(  # as in conf/system/bridge.yaml
    lambda length, rng: geometry.bridge(length, rng, 2000.0, 0.1),
    ClosedForm(2000.0, clearance_force=100.0, gap_degrees=1.0),
    lambda *arguments: random_forcing(*arguments, force_rms=10.0),
    200.0,
)
SYSTEMS = {"sobol": (common.SOBOL, (16, 4.0), (32, 8.0)), "bridge": (BRIDGE, (8, 2.0), (16, 4.0))}  # extents, seconds


def effective_independence(structure, count, rng):
    """Kammer's method, by nodes, for as many of the lowest modes as there will be channels."""
    shapes = lowest_modes(structure, count * structure.dim)[1].reshape(len(structure.free_nodes), structure.dim, -1)
    kept = list(range(len(shapes)))
    while len(kept) > count:
        information = np.einsum("ndi,ndj->nij", shapes[kept], shapes[kept])
        kept.pop(int(np.linalg.slogdet(information.sum(axis=0) - information)[1].argmax()))
    return structure.free_nodes[kept]


RULES = {
    "even": placement.even,
    "random": placement.random,
    "effective independence": effective_independence,
    "optimal": lambda *arguments: placement.optimal(*arguments, band=(0.5, 4.0)),
}


def errors(system, training, test, seed):
    """[rules, u/v/a]."""
    case = system.draw(Conditions(*training, 75, 0.2, (seed, 0)))
    model, rows = piggo.fit(case.structure, case.record), []
    for rule in RULES.values():
        case = system.draw(Conditions(*test, 87.5, 0.2, (seed, 1), placement=rule))
        found = piggo.estimate(case.structure, case.record, model, smooth=False)
        pairs = ((getattr(found, name).mean, getattr(case.truth.motion, name)) for name in "uva")
        rows.append([np.mean(np.sum((mean - true) ** 2, axis=0) / np.sum(true**2, axis=0)) for mean, true in pairs])
    return rows


warnings.simplefilter("ignore", piggo.PiggoWarning)
first, count = map(int, sys.argv[1:] or (0, 8))
for name, setting in SYSTEMS.items():
    found = np.array([errors(*setting, seed) for seed in range(first, first + count)])
    ratios = np.exp(np.log(found / found[:, :1]).mean(axis=2))
    for index, rule in enumerate(RULES):
        medians, wins = " ".join(f"{x:.2g}" for x in np.median(found[:, index], axis=0)), np.sum(ratios[:, index] < 1)
        what = f"{name}, {rule}: NMSE {medians}; beats even on {wins} of {count}; over even"
        common.report(what, np.exp(np.log(ratios[:, index]).mean()), "x", most=1 if rule == "optimal" else None)
common.finish()
