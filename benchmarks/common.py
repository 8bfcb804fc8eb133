"""What the benchmarks share: one thread, the paper's systems, and a timer."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
if hasattr(os, "sched_getaffinity"):  # JAX has no thread setting that holds, so give every contender one core
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import statistics  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402
from dataclasses import replace  # noqa: E402

import numpy as np  # noqa: E402
import torch  # noqa: E402

import piggo  # noqa: E402
from piggo.core.structure import Channel  # noqa: E402
from piggo.inference.calibrate.levels import first_guess  # noqa: E402
from piggo.model.laws.paper import PaperLaw  # noqa: E402
from piggo.inference.train.scales import survey, untrained_spline  # noqa: E402
from piggo.systems import geometry  # noqa: E402
from piggo.systems.simulated import Conditions  # noqa: E402
from piggo.systems.true_laws import ClosedForm  # noqa: E402
from piggo.systems.forcing import banded_noise, random_forcing  # noqa: E402
from piggo.systems.simulator import TrueLaw, simulate  # noqa: E402

SOBOL = piggo.SimulatedSystem(  # as in conf/system/sobol.yaml
    lambda nodes, rng: geometry.sobol(nodes, rng, 200.0, 0.1),
    ClosedForm(200.0, cubic=1000.0),
    lambda *arguments: random_forcing(*arguments, force_rms=6.0),
    100.0,
)
misses = []


def sobol_case(nodes, duration, draw=1):
    return SOBOL.draw(Conditions(nodes, duration, 75, 0.2, (0, draw)))


def building(storeys):
    """A shear building on shaking ground, with two accelerometers."""
    channels = [Channel("base", "ground_acceleration", direction=0)]
    channels += [Channel(f"acc{floor}", "acceleration", floor, 0) for floor in (storeys * 3 // 8, storeys)]
    floors = np.arange(storeys + 1)
    return piggo.Structure(
        tuple(f"floor{floor}" for floor in floors),
        3.0 * floors[:, None],
        np.full(storeys + 1, 2e4),
        floors == 0,
        np.column_stack([floors[:-1], floors[1:]]),
        np.full(storeys, 2.4e7),
        np.zeros(storeys),
        rayleigh_mass=0.318,
        rayleigh_stiffness=0.00161,
        stiffness_uncertainty=0.25,
        channels=tuple(channels),
    )


def shaken(structure, samples):
    """At 100 Hz, with 5 % noise; the true storeys are softer than the model's."""
    rng = np.random.default_rng(0)
    actual = replace(structure, stiffness=structure.stiffness * rng.uniform(0.7, 0.9, len(structure.edges)))
    ground = banded_noise(rng, 1, 4 * (samples - 1) + 1, 0.0025, (0.3, 10.0), 0.3)
    motion = simulate(actual, TrueLaw.uniform(len(structure.edges)), ground, 0.01, 2)
    clean = {c.name: ground[::4, 0] if c.is_input else motion.a[:, c.node - 1, 0] for c in structure.channels}
    noisy = {name: x + 0.05 * x.std() * rng.standard_normal(samples) for name, x in clean.items()}
    return piggo.Record(np.arange(samples) / 100, noisy)


def trained_model():
    case = sobol_case(16, 4.0, draw=0)
    return piggo.fit(case.structure, case.record)


def random_law(kind, case):
    """Scaled to the case, with weights that make it matter."""
    seen = survey(case.structure, [case.record], piggo.FilterOptions())
    torch.manual_seed(0)
    law = PaperLaw(case.structure.dim) if kind == "paper" else untrained_spline(case.structure, seen).as_module()
    if kind == "paper":
        law.scale_to(case.structure, seen.typical)
    weights = law.readout.weight if kind == "paper" else law.weights
    weights.data = 0.01 * torch.randn(weights.shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    return law


def plain_noise(structure, record):
    return replace(first_guess(structure, record), initial_speed=0.0, model_error=0.01)


def seconds(work, repeats):
    """The median time after one call to warm up, and the result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def best_of(contenders, rounds):
    """Each one's least time, taking turns so that a busy spell spares none; and their results."""
    results, times = [work() for work in contenders], np.empty((rounds, len(contenders)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        contenders[index]()
        times[turn, index] = time.perf_counter() - start
    return times.min(0), results


# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=sys.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20)
"""


def command(arguments, folder, **environment):
    """The seconds and the peak gigabytes of Python with these arguments."""
    line = [sys.executable, "-c", _MEASURE, *arguments]
    done = subprocess.run(line, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return tuple(map(float, done.stdout.split()))


def agree(name, found, wanted, tolerance=1e-8):
    error = np.abs(np.asarray(found) - np.asarray(wanted)).max() / np.abs(np.asarray(wanted)).max()
    if not error <= tolerance:
        raise SystemExit(f"{name} disagrees with the compiled engine by {error:.1e}")


def report(what, value, unit="", least=None, most=None):
    met = (least is None or value >= least) and (most is None or value <= most)
    target = "" if least is None and most is None else f"  (target {'>=' if most is None else '<='} {least or most})"
    print(f"{what:<78}{value:>9.3g} {unit}{target}{'' if met else '  MISSED'}", flush=True)
    if not met:
        misses.append(what)


def finish():
    if misses:
        raise SystemExit(f"{len(misses)} target(s) missed")
