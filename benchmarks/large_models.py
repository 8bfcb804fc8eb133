"""Modes of a solid with 100,000 degrees of freedom beside the bare eigensolver; and a 2,000-node truss in real time."""

import itertools
import sys
import tempfile
import time
import warnings
from pathlib import Path

import common  # first: it sets the threads
import numpy as np
import scipy.io
import scipy.sparse as sp

import piggo
from piggo.core.noise import ChannelNoise, NoiseSettings
from piggo.core.structure import Channel
from piggo.model.linear.assembled import assemble

SIZE, SHAPE, MODES = 0.02, (232, 12, 12), 24  # m, a side of an element; and the nodes along each axis

STRUCTURE = """
matrices: {stiffness: k.mtx, mass: m.mtx, dofs: dofs.csv}
damping_ratio: 0.01
channels:
  a: {kind: acceleration, node: TIP, direction: y, noise: 0.1}
  b: {kind: acceleration, node: TIP, direction: z, noise: 0.1}
  f: {kind: force, node: TIP, direction: y, noise: 1}
"""
BARE = """
import sys, time, numpy as np, scipy.io, scipy.sparse as sp, scipy.sparse.linalg as linalg
k, m = (sp.csc_array(scipy.io.mmread(name)) for name in ("k.mtx", "m.mtx"))
start, inverse = time.perf_counter(), None
if sys.argv[1] == "tuned":
    factor = linalg.splu(k, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    inverse = linalg.LinearOperator(k.shape, factor.solve, dtype=float)
squares = linalg.eigsh(k, MODES, m, sigma=0, OPinv=inverse)[0]
np.save("found", [time.perf_counter() - start, *np.sort(squares)[:5]])
"""
REDUCE = """
import time, numpy as np, piggo
from piggo.model.linear.reduction import reduction_of
structure = piggo.load_structure("solid.yaml")
start = time.perf_counter()
squares = reduction_of(structure, MODES, True).squares
np.save("found", [time.perf_counter() - start, *squares[:5]])
"""


def brick(modulus=2.1e11, poisson=0.3):
    """The stiffness of a trilinear cube, [corners x 3, the same]."""
    shear, corners = modulus / (2 + 2 * poisson), np.array(list(itertools.product((-1, 1), repeat=3)))
    lame, found = 2 * shear * poisson / (1 - 2 * poisson), np.zeros((8, 3, 8, 3))
    for point in corners / np.sqrt(3):
        factors = 1 + corners * point
        slopes = corners * factors.prod(axis=1, keepdims=True) / factors / (4 * SIZE)
        pairs = np.einsum("ai,bj->aibj", slopes, slopes)
        found += lame * pairs + shear * (pairs.swapaxes(1, 3) + np.einsum("akbk,ij->aibj", pairs, np.eye(3)))
    return found.reshape(24, 24) * SIZE**3 / 8


def write_solid(folder):
    """A steel cantilever. Returns its count of rows."""
    number = np.arange((SHAPE[0] + 1) * SHAPE[1] * SHAPE[2]).reshape(-1, *SHAPE[1:])
    cells = np.lib.stride_tricks.sliding_window_view(number, (2, 2, 2)).reshape(-1, 8)
    rows, held = (3 * cells[:, :, None] + np.arange(3)).reshape(-1, 24), 3 * number[0].size
    places = np.repeat(rows, 24, axis=1).ravel(), np.tile(rows, 24).ravel()
    stiffness = sp.csr_array((np.tile(brick().ravel(), len(cells)), places))[held:, held:]
    mass = sp.diags_array(7850 * SIZE**3 / 8 * np.bincount(rows.ravel())[held:])
    for name, matrix in (("k.mtx", stiffness), ("m.mtx", mass)):
        scipy.io.mmwrite(folder / name, sp.tril(matrix), symmetry="symmetric")
    labels = (f"{node},{way}\n" for node in number[1:].ravel() for way in "xyz")
    (folder / "dofs.csv").write_text("node,direction\n" + "".join(labels))
    (folder / "solid.yaml").write_text(STRUCTURE.replace("TIP", str(number.max())))
    return mass.shape[0]


def solid(folder):
    rows = write_solid(folder)

    def run(code, *arguments):
        peak = common.command(["-c", code.replace("MODES", str(MODES)), *arguments], folder, PIGGO_CACHE_DIR=".")[1]
        seconds, *squares = np.load(folder / "found.npy")
        return seconds, peak, squares

    (ours, peak, squares), (again, _, kept) = run(REDUCE), run(REDUCE)
    common.report(f"reducing {rows:,} degrees of freedom to {MODES} modes", ours, "s")
    common.report("its peak memory, with reading the files", peak, "GB", most=4)
    common.report("again, from the cache, over that", again / ours, "x")
    common.agree("the cache", kept, squares)
    for kind, most in (("plain", 1.5), ("tuned", None)):
        theirs, their_peak, wanted = run(BARE, kind)
        common.agree("eigsh", wanted, squares, 1e-6)
        common.report(f"reducing, over {kind} eigsh (which takes {their_peak:.1f} GB)", ours / theirs, "x", most=most)
    noise = np.random.default_rng(0).standard_normal((20_000, 3))
    table = np.column_stack([np.arange(20_000) / 2000, noise])
    np.savetxt(folder / "r.csv", table, "%.7g", ",", header="time,a,b,f", comments="")
    levels = dict.fromkeys("abf", ChannelNoise(1.0, 10.0, bandwidth=200.0))
    piggo.save_noise(NoiseSettings(1 / 2000, levels, 0.02, modes=MODES), folder / "noise.json")
    line = ["-m", "piggo", "estimate", "solid.yaml", "r.csv", "--causal", "--output=e.parquet", "--noise=noise.json"]
    line.append("--nodes=1000,20000,33000")
    common.command(line, folder, PIGGO_CACHE_DIR=".")
    seconds, peak = common.command(line, folder, PIGGO_CACHE_DIR=".")
    common.report(f"`estimate` of 20,000 samples at three nodes ({peak:.1f} GB), over reducing", seconds / ours, "x")


def placing(folder):
    """Ten accelerometers among all the degrees of freedom; first with the modes still to be found."""
    write_solid(folder)
    line = ["-m", "piggo", "place", "solid.yaml", "--count=10", "--output=placed.yaml"]
    (first, peak), (again, _) = (common.command(line, folder, PIGGO_CACHE_DIR="placing") for _ in range(2))
    checking = common.command(["-c", "import piggo; piggo.check('solid.yaml')"], folder, PIGGO_CACHE_DIR="checking")[0]
    common.report(f"`place` of ten sensors on the solid ({peak:.1f} GB)", first, "s")
    common.report("that, over reading the solid and finding its ten lowest modes", first / checking, "x")
    common.report("again, with the modes in the cache, over the same", again / checking, "x")


def truss(bays=400, rows=5, seconds=20):
    """A braced girder of 2,000 nodes on many piers, 10 % softer than its model, with 2 loads and 12 accelerometers."""
    number = np.arange(bays * rows).reshape(bays, rows)
    pairs = (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]), (np.s_[1:, 1:], np.s_[:-1, :-1])
    edges = np.vstack([np.column_stack([number[first].ravel(), number[second].ravel()]) for first, second in pairs])
    sensors = [Channel(f"a{bay}", "acceleration", number[bay, -1], 1) for bay in range(20, bays, 33)]
    forces = [Channel(f"f{bay}", "force", number[bay, -1], 1) for bay in (60, 290)]
    fixed = np.isin(number.ravel(), number[[0, 120, 270, -1], 0])
    names, position = tuple(map(str, number.ravel())), np.array(list(np.ndindex(bays, rows)), float)
    numbers = np.full(number.size, 100.0), fixed, edges, np.full(len(edges), 1e9), np.zeros(len(edges))
    damping = {"rayleigh_mass": 0.2, "rayleigh_stiffness": 4e-4, "stiffness_uncertainty": 0.1}
    structure = piggo.Structure(names, position, *numbers, channels=(*forces, *sensors), **damping)
    matrices, rng, samples = assemble(structure), np.random.default_rng(0), 100 * seconds
    stiffness, step = 0.9 * matrices.stiffness, 0.001  # the truth: every degree of freedom, by Newmark's method
    drag, loads = 0.2 * matrices.mass + 4e-4 * stiffness, common.banded_noise(rng, 2, 10 * samples, step, (0.3, 8), 2e3)
    loads *= np.minimum(1, np.arange(10 * samples) * step)[:, None]
    solve = sp.linalg.factorized(sp.csc_array(matrices.mass + step / 2 * drag + step**2 / 4 * stiffness))
    places = {channel.name: structure.first_dof[channel.node] + 1 for channel in structure.channels}
    (u, v, a, force), truth = np.zeros((4, structure.n_dofs)), []
    for index, load in enumerate(loads):
        force[[places[channel.name] for channel in forces]] = load
        u, v = u + step * v + step**2 / 4 * a, v + step / 2 * a
        a = solve(force - drag @ v - stiffness @ u)
        u, v = u + step**2 / 4 * a, v + step / 2 * a
        truth += [] if index % 10 else [(u, v, a)]
    truth = np.array(truth).swapaxes(0, 1)
    clean = {c.name: truth[2][:, places[c.name]] for c in sensors} | dict(zip(places, loads[::10].T))
    values = {name: x + 0.05 * x.std() * rng.standard_normal(samples) for name, x in clean.items()}
    record, start = piggo.Record(np.arange(samples) / 100, values), time.perf_counter()
    noise = piggo.calibrate(structure, record)
    common.report(f"2,000 nodes, {noise.modes} modes: calibration", time.perf_counter() - start, "s")
    taken, estimate = common.seconds(lambda: piggo.estimate(structure, record, noise=noise, smooth=False), 1)
    common.report("every node and member with error bars at 100 Hz, over real time", taken / seconds, "x", most=1)
    for name, true in zip("uva", truth):
        found = getattr(estimate, name)
        errors = found.mean.reshape(true.shape) - true
        common.report(f"{name}: NMSE", np.mean(np.sum(errors**2, axis=0) / np.sum(true**2, axis=0)))
        common.report(f"{name}: coverage", np.mean(np.abs(errors) <= 2 * found.std.reshape(true.shape)), least=0.85)


warnings.simplefilter("ignore", piggo.PiggoWarning)
chosen = sys.argv[1:] or ["truss", "solid", "placing"]
if "truss" in chosen:
    truss()
for benchmark in (own for own in (solid, placing) if own.__name__ in chosen):
    with tempfile.TemporaryDirectory() as name:
        benchmark(Path(name))
common.finish()
