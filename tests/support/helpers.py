"""Structures, laws and records for the tests."""

import csv
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch

import piggo
from piggo.core.noise import ChannelNoise, NoiseSettings
from piggo.core.record import Record
from piggo.core.structure import Channel, Structure
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.neural import NeuralLaw
from piggo.model.laws.paper import PaperLaw
from piggo.model.laws.sliders import Sliders
from piggo.model.laws.spline import Spline
from piggo.systems import geometry
from piggo.systems.forcing import banded_noise, random_forcing
from piggo.systems.simulated import Conditions, SimulatedSystem
from piggo.systems.true_laws import ClosedForm

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
V1, V2, V3, V4, V5 = (ROOT / f"tests/stored/v{version}" for version in range(1, 6))


def _system(geometry, stiffness, damping, force_rms, sample_rate, mass=1.0, band=(0.5, 4.0), **terms):
    return SimulatedSystem(
        partial(geometry, stiffness=stiffness, damping=damping, mass=mass),
        ClosedForm(stiffness, **terms),
        partial(random_forcing, force_rms=force_rms, band=band),
        sample_rate,
        band,
    )


def with_terms(system, **terms):
    return replace(system, true_law=replace(system.true_law, **terms))


def draw_case(system, *conditions, **options):
    return system.draw(Conditions(*conditions, **options))


SOBOL = _system(geometry.sobol, 200.0, 0.1, 6.0, 100.0, cubic=1000.0)
BRIDGE = _system(geometry.bridge, 2000.0, 0.1, 10.0, 200.0, clearance_force=100.0, gap_degrees=1.0)
JOINT = with_terms(BRIDGE, clearance_force=0.0, clearance_moment=100.0)
BUILDING = _system(geometry.building, 2.4e7, 6e4, 3e4, 100.0, mass=2e4, band=(0.4, 6.0))
BUILDING = with_terms(BUILDING, yielding_share=0.85, yield_drift=0.008, yield_exponent=1.5, yield_beta=0.9)


def exhaustive(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def sobol_case(nodes=8, duration=3.0, sparsity=50, seed=0, system=SOBOL, **options):
    return draw_case(system, nodes, duration, sparsity, 0.2, (seed, 1), **options)


def random_structure(dim, seed, free=4):
    """With every kind of channel, two supports, and each node tied to several earlier ones."""
    rng, nodes = np.random.default_rng(seed), free + 2
    edges = np.array(
        [rng.permutation([i, j]) for i in range(2, nodes) for j in rng.permutation(i)[: dim + 1]], dtype=np.int64
    )
    return Structure(
        tuple(f"n{i}" for i in range(nodes)),
        rng.random((nodes, dim)) + np.arange(nodes)[:, None] * np.eye(dim)[0] * 0.7,
        rng.uniform(0.5, 2, nodes),
        np.arange(nodes) < 2,
        edges,
        rng.uniform(100, 300, len(edges)),
        rng.uniform(0, 0.5, len(edges)),
        rayleigh_mass=0.2,
        rayleigh_stiffness=1e-3,
        channels=(
            Channel("force", "force", nodes - 1, dim - 1, noise=0.2, unknown_bias=True),
            Channel("acc", "acceleration", 3, 0, noise=0.3, unknown_bias=True),
            Channel("base", "ground_acceleration", direction=0, noise=0.1),
            Channel("vel", "velocity", 2, dim - 1, noise=0.05),
            Channel("disp", "displacement", 4, 0, noise=0.01),
            Channel("gauge", "strain", edge=1, noise=0.01),
        ),
    )


def grouped(structure):
    return replace(structure, edge_groups=tuple((None, "b", "c")[edge % 3] for edge in range(len(structure.edges))))


class UserLaw(EdgeLaw):
    """Two layers, on all that a member knows of itself. It pulls differently at its two ends."""

    def __init__(self, dim):
        super().__init__()
        self.layers = torch.nn.Sequential(torch.nn.Linear(3 + dim, 6), torch.nn.Tanh(), torch.nn.Linear(6, 2))

    def forward(self, deformation, members, source, target):
        extension, rate, turn, direction, _ = deformation
        shares = self.layers(torch.column_stack([100 * extension, 10 * rate, 50 * turn, direction]))
        return 0.2 * members.stiffness[:, None] * shares * torch.stack([extension, turn], 1)


class ContextLaw(UserLaw):
    """It also depends on the forces at its ends."""

    def encode_nodes(self, position, force, mass, edge_index):
        return (force.sum(1, keepdim=True) + mass[:, None]).tanh()

    def forward(self, deformation, members, source, target):
        return super().forward(deformation, members, source, target) * (source + 2 * target)


def random_law(kind, structure, seed):
    torch.manual_seed(seed)
    typical = np.array([0.01, 0.1, 0.02 * (structure.dim > 1)])
    if kind == "none":
        return None
    if kind == "paper":
        law = PaperLaw(structure.dim, width=8)
        law.scale_to(structure, typical)
        torch.nn.init.normal_(law.readout.weight, std=0.1)
        return law
    if kind in ("user", "context"):
        return (UserLaw if kind == "user" else ContextLaw)(structure.dim).double()
    if kind in ("neural", "neural groups"):
        groups = ("b", None) if kind == "neural groups" else None
        law, scales = NeuralLaw(structure.dim, 5, 3 if groups else 1, groups), np.r_[typical, 2 * typical]
        law.scale_to(scales[: len(law.typical)], 0.2 * scales[: len(law.typical)], 1.0)
        torch.nn.init.normal_(law.readout, std=0.03)
        root = 0.02 * torch.randn(len(law.covariance), 3, dtype=torch.float64)
        law.covariance.copy_(root @ root.T)
        return law
    spline = Spline.untrained(structure.dim, typical, 3 * typical, 1.0)
    if kind in ("groups", "sliders", "rounded"):  # for `grouped`, whose third group it lacks
        spline = Spline.untrained(structure.dim, np.r_[typical, 2 * typical], np.tile(5 * typical, 2), 1.0, ("b", None))
    if kind in ("sliders", "rounded"):
        slips, exponents = np.array([[1e-4, 2e-3, 5e-4], [0.0, 1.5, 3.0]])
        sliders = Sliders(np.array([1, 0, 1]), np.array([0.5, 0.3, 0.8]), slips, exponents, -0.4 * (kind == "rounded"))
        spline = spline.blank(sliders)
    if kind == "returning":
        slips, exponents = np.array([[3e-4, 1e-4], [-1.4, -0.5]])
        spline = spline.blank(Sliders(np.zeros(2, np.int64), np.array([0.5, 0.3]), slips, exponents))
    law = spline.as_module()
    torch.nn.init.normal_(law.weights, std=0.05)
    root = 0.02 * torch.randn(len(law.covariance), 3, dtype=torch.float64)
    law.covariance.copy_(root @ root.T)
    return law


def random_record(structure, samples, seed, step=0.01):
    rng = np.random.default_rng(seed)
    values = {c.name: c.noise * rng.standard_normal(samples) * (10 if c.is_input else 1) for c in structure.channels}
    return Record(np.arange(samples) * step, values)


def simple_noise(structure, step=0.01, model_error=0.02, initial_speed=0.0):
    channels = {c.name: ChannelNoise(c.noise, 10 * c.noise, 0.0, 8.0) for c in structure.channels}
    return NoiseSettings(step, channels, model_error, initial_speed)


def chain(masses=3, stiffness=400.0, mass=1.0, channels=(), damping=0.5):
    return Structure(
        tuple(f"n{i}" for i in range(masses + 1)),
        np.arange(masses + 1.0)[:, None],
        np.full(masses + 1, mass),
        np.arange(masses + 1) == 0,
        np.column_stack([np.arange(masses), np.arange(1, masses + 1)]),
        np.full(masses, stiffness),
        np.full(masses, damping),
        channels=channels,
    )


def chain_matrices(structure):
    """(u, v)' = A (u, v) + B f for a `chain` forced at its tip, written from the textbook."""
    n = len(structure.edges)
    difference = np.eye(n) - np.eye(n, k=-1)
    stiffness, damping = (difference.T @ np.diag(x) @ difference for x in (structure.stiffness, structure.damping))
    drift = np.block([[np.zeros((n, n)), np.eye(n)], [-np.hstack([stiffness, damping]) / structure.mass[1:, None]]])
    return drift, np.eye(2 * n)[-1] / structure.mass[-1]


def exact_step(drift, forcing, step):
    """F, and the columns for the force at the start and at the end of a step over which it varies linearly."""
    n = len(drift)
    block = np.zeros((n + 2, n + 2))
    block[:n, :n], block[:n, n], block[n, n + 1] = drift, forcing, 1 / step
    full = scipy.linalg.expm(block * step)
    return full[:n, :n], full[:n, n] - full[:n, n + 1], full[:n, n + 1]


def smooth_force(samples, step, rms, seed):
    return banded_noise(np.random.default_rng(seed), 1, samples, step, (0.5, 5.0), rms)[:, 0]


def shell_blocks(page):
    return "".join(re.findall(r"```sh\n(.*?)```", page, re.S))


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).T))


def nmse(found, true):
    return float(np.mean(np.sum((found - true) ** 2, axis=0) / np.sum(true**2, axis=0)))


def assert_close(found, wanted, tolerance=1e-8):
    """Relative to the largest entry."""
    found, wanted = np.asarray(found), np.asarray(wanted)
    assert np.abs(wanted).max() > 0
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def causal_estimate(*arguments, **keywords):
    return piggo.estimate(*arguments, smooth=False, **keywords)


def feed(stream, record, rows):
    return [stream.step(record.time[i], {name: x[i] for name, x in record.values.items()}) for i in rows]


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
