"""What the benchmarks share: one thread, the paper's systems, and a timer."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
ALL_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
if ALL_CORES:  # JAX has no thread setting that holds, so give every contender one core
    os.sched_setaffinity(0, {max(ALL_CORES)})

import statistics  # noqa: E402
import time  # noqa: E402
from dataclasses import replace  # noqa: E402

import numpy as np  # noqa: E402
import torch  # noqa: E402
from omegaconf import OmegaConf  # noqa: E402

import piggo  # noqa: E402
from piggo.experiment.config import build, config_root  # noqa: E402
from piggo.estimation.calibration import first_guess  # noqa: E402
from piggo.learning.laws import new_law  # noqa: E402
from piggo.learning.scales import survey  # noqa: E402
from piggo.systems.benchmark import System, draw_case  # noqa: E402

SOBOL = build(System, "system", OmegaConf.to_container(OmegaConf.load(config_root() / "conf/system/sobol.yaml")))
misses = []


def sobol_case(nodes, duration, draw=1):
    return draw_case(SOBOL, nodes, duration, 75, 0.2, (0, draw))


def trained_model():
    case = sobol_case(16, 4.0, draw=0)
    return piggo.fit(case.structure, case.record)


def random_law(kind, case):
    """Scaled to the case, with weights that make it matter."""
    law = new_law(kind, case.structure, survey(case.structure, [case.record], piggo.FilterOptions()))
    weights = law.readout.weight if kind == "paper" else law.weights
    weights.data = 0.01 * torch.randn(weights.shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    return law


def plain_noise(case):
    return replace(first_guess(case.structure, case.record), initial_speed=0.0, model_error=0.01)


def seconds(work, repeats):
    """The median time after one call to warm up, and the result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def agree(name, found, wanted, tolerance=1e-8):
    error = np.abs(np.asarray(found) - np.asarray(wanted)).max() / np.abs(np.asarray(wanted)).max()
    if not error <= tolerance:
        raise SystemExit(f"{name} disagrees with the compiled engine by {error:.1e}")


def report(what, value, unit="", least=None, most=None):
    met = (least is None or value >= least) and (most is None or value <= most)
    target = "" if least is None and most is None else f"  (target {'>=' if most is None else '<='} {least or most})"
    print(f"{what:<66}{value:>9.3g} {unit}{target}{'' if met else '  MISSED'}", flush=True)
    if not met:
        misses.append(what)


def finish():
    if misses:
        raise SystemExit(f"{len(misses)} target(s) missed")
