"""The compiled loop: its arithmetic, its chunks, and what plugs into it."""

import copy
import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch
from helpers import (
    V1,
    assert_close,
    causal_estimate,
    chain,
    chain_matrices,
    exact_step,
    random_law,
    random_record,
    random_structure,
    simple_noise,
)

import piggo
from piggo.core import progress
from piggo.core.compiling.lanes import padded, padded_zeros
from piggo.core.compiling.sparse import Sparse
from piggo.core.options import PAPER_FILTER, FilterOptions
from piggo.core.structure import Channel
from piggo.filters import algebra, mixture, passes
from piggo.filters.extended import Extended
from piggo.filters.filter import Filter
from piggo.filters.sensitivity import Sensitivity
from piggo.inference.calibrate import signals
from piggo.inference.estimate import open_loop
from piggo.inference.factory import make_space
from piggo.model.state import space as state_space
from piggo.model.state.blocks.base import Block, LinearStep


def padded_copy(matrix, rows=None):
    out = padded_zeros(rows or len(matrix), matrix.shape[1])
    out[: len(matrix), : matrix.shape[1]] = matrix
    return out


@pytest.mark.parametrize("size", [1, 7, 16, 17, 41, 128])
def test_the_vector_kernels_equal_numpy(size):
    rng = np.random.default_rng(size)
    rows, square, half = rng.standard_normal((5, size)), rng.standard_normal((size, size)), rng.standard_normal((5, 9))
    total = padded_copy(square + square.T, padded(size))
    sensitivity = Sensitivity.of(square, 5, sums=True)
    root, white, residual = half @ half.T, np.zeros(5), np.array([0.1, np.nan, -0.3, 50.0, 0.2])
    used = np.array([0, 2, 4])
    algebra.weigh(root, residual, np.full(5, 5.0), 6, np.zeros(5), white)
    whitening = np.linalg.inv(np.linalg.cholesky((half @ half.T)[np.ix_(used, used)]))
    assert_close(white[used], whitening @ residual[used], 1e-12)

    cross = rng.standard_normal((5, size))
    sensitivity.correct(Sparse.of(rows), root, white, padded_copy(cross), size)
    sensed = whitening @ (rows @ square)[used]
    assert_close(sensitivity.matrix[:size, :size], square - cross[used].T @ sensed, 1e-12)
    assert_close(sensitivity.information[:size, :size], sensed.T @ sensed, 1e-12)
    assert not sensitivity.information[size:].any()

    total[:size, :size] = square
    algebra.transpose_rows(total, 16, size)
    np.testing.assert_array_equal(total[:size, : min(16, size)], square[:16].T)


def rough_record(structure):
    """With jitter, missing values, a spike, a gap that is bridged and one that is not."""
    record = random_record(structure, 90, 0)
    record.values["acc"][20:23], record.values["force"][30], record.values["vel"][70] = np.nan, np.nan, 50.0
    time = (
        record.time + 0.002 * np.random.default_rng(0).random(90) + 0.4 * (record.time > 0.4) + 99 * (record.time > 0.6)
    )
    return replace(record, time=time)


@pytest.mark.parametrize(
    ("options", "smooth"),
    [
        (FilterOptions(), False),
        (FilterOptions(), True),
        (PAPER_FILTER, False),
        (FilterOptions(method="open_loop"), False),
    ],
)
def test_chunks_and_pauses_change_nothing(monkeypatch, options, smooth):
    structure = random_structure(2, 0)
    model, record = piggo.Model(random_law("local", structure, 0)), rough_record(structure)
    run = functools.partial(piggo.estimate, structure, record, model, options=options, noise=simple_noise(structure))
    whole = run(smooth=smooth)
    for module, name, value in (
        (passes, "CHUNK_NUMBERS", 700),
        (open_loop, "CHUNK_NUMBERS", 300),
        (mixture, "LONGEST_PART", 11),
        (progress, "SLICE", 0.0),  # back to Python after every step, also inside the gap
    ):
        monkeypatch.setattr(module, name, value)
    pieces = run(smooth=smooth)
    assert (pieces.spikes, pieces.log_likelihood) == (whole.spikes, whole.log_likelihood)
    for name, column in whole.columns().items():
        np.testing.assert_array_equal(pieces.columns()[name], column)


@pytest.mark.parametrize("options", [FilterOptions(), PAPER_FILTER])
@pytest.mark.slow
def test_gaps_spikes_and_the_smoother_are_the_same_on_pyg(options):
    structure = random_structure(1, 0)
    model, record = piggo.Model(random_law("local", structure, 0)), rough_record(structure).window(36, 72)
    compiled, plain = (
        piggo.estimate(
            structure,
            record,
            model,
            options=replace(options, engine=engine),
            noise=simple_noise(structure),
            smooth=True,
        )
        for engine in ("compiled", "torch")
    )
    assert compiled.spikes == plain.spikes
    for name, column in plain.columns().items():
        assert_close(compiled.columns()[name], column, 1e-7)


def test_the_followed_gradient_matches_finite_differences():
    """The gains are held fixed, which is exact where there is no uncertainty for them to act on."""
    structure = random_structure(2, 0)
    structure = replace(structure, channels=tuple(replace(c, unknown_bias=False) for c in structure.channels))
    record, noise = random_record(structure, 30, 0), simple_noise(structure, model_error=0.0)
    exact = {c.name: replace(noise.channels[c.name], std=0.0) for c in structure.inputs}
    options = replace(PAPER_FILTER, estimate_stiffness=True, law_modes=3, gates=True)
    space = make_space(structure, random_law("local", structure, 0), options, 0.01)
    first, size = space.layout.first_parameter, space.layout.size

    def score(shift, sensitivity=None):
        settings = replace(noise, channels=noise.channels | exact)
        estimator = Filter(
            space, settings, lambda _, start: Extended.of(space, start._replace(std=start.std[:first]), sensitivity)
        )
        estimator.mean[:] += shift
        return passes.log_likelihood(estimator, record)

    sensitivity = Sensitivity.of(np.eye(size)[:, first:], len(space.observed), sums=True)
    score(0.0, sensitivity)
    assert_close(
        sensitivity.gradient, [(score(step) - score(-step)) / 2e-6 for step in 1e-6 * np.eye(size)[first:]], 1e-6
    )


class Drift(Block):
    """All that a new kind of state takes: here a sensor's slowly wandering zero."""

    name = "drift"

    def linear_steps(self, noise, step):
        kept = np.exp(-step / 0.2)
        return [LinearStep(np.array([0]), np.array([[kept]]), np.zeros(1), np.array([[0.25 * (1 - kept**2)]]))]

    def adds_to(self, channel):
        return {0: 1.0} if channel.name == "a" else {}

    def results(self, found):
        return {"offsets": {"a": (found.mean[0], found.std[0])}}


@pytest.mark.parametrize("method", ["ekf", "ukf", "reduced"])
def test_a_new_block_needs_nothing_else(monkeypatch, method):
    structure = chain(channels=(Channel("f", "force", 3, 0, noise=0.4), Channel("a", "acceleration", 3, 0, noise=0.3)))
    usual, record = state_space.state_blocks, random_record(structure, 40, 0)
    monkeypatch.setattr(state_space, "state_blocks", lambda *arguments: [*usual(*arguments), Drift(["a"])])
    options, noise = replace(PAPER_FILTER, method=method, substeps=200), simple_noise(structure, model_error=0.0)
    estimate = causal_estimate(structure, record, options=options, noise=noise)

    drift, forcing = chain_matrices(structure)
    transition, before, after = exact_step(drift, forcing, 0.01)
    response = np.zeros((40, 6, 40))
    for t in range(1, 40):
        response[t] = transition @ response[t - 1]
        response[t, :, t - 1 : t + 1] += np.column_stack([before, after])
    sensed, wander = drift[-1] @ response + np.eye(40), 0.25 * scipy.linalg.toeplitz(np.exp(-record.time / 0.2))
    weights = np.linalg.solve(0.16 * sensed @ sensed.T + wander + 0.09 * np.eye(40), wander[-1])
    wanted = weights @ (record.values["a"] - sensed @ record.values["f"]), np.sqrt(0.25 - weights @ wander[-1])
    assert estimate.offsets["a"] == pytest.approx(wanted, rel=1e-4)


def test_a_loaded_law_is_still_a_torch_module_that_can_be_changed(frame, frame_record):
    model, noise = piggo.load_model(V1 / "frame.model"), piggo.load_noise(V1 / "noise.json")
    run = functools.partial(piggo.estimate, frame, frame_record.window(0, 100), noise=noise)
    as_arrays, copies = run(model).a.mean, [pickle.loads(pickle.dumps(model)), replace(model, model_error=0.1)]
    assert isinstance(model.law, piggo.EdgeLaw)
    for same in (model, piggo.Model(model.law), *copies):
        np.testing.assert_array_equal(run(same).a.mean, as_arrays)
    model.law.weights = torch.nn.Parameter(torch.zeros_like(model.law.weights))
    assert_close(run(model, options=FilterOptions(law_modes=0)).a.mean, run().a.mean, 1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_spline_equals_its_torch_module(dim):
    law = random_law("local", random_structure(dim, 0), 0)
    inputs = 0.05 * np.random.default_rng(0).standard_normal((3, 200))
    assert_close(law.as_spline().branches(inputs), law.branches(torch.from_numpy(inputs)).detach(), 1e-12)


def test_a_copied_stream_goes_its_own_way_and_samples_stay(frame, frame_model):
    stream = piggo.Stream.restore(V1 / "stream.state", frame, frame_model)
    twin, first = copy.deepcopy(stream), stream.step(1.0, {"acc2": 0.3})
    kept = first.a.mean.copy()
    stream.step(1.01, {"acc2": -0.3})
    np.testing.assert_array_equal(first.a.mean, kept)
    np.testing.assert_array_equal(twin.step(1.0, {"acc2": 0.3}).a.mean, kept)


@pytest.mark.parametrize("samples", [16, 37, 1000, 70_001])
def test_spectra_and_their_peaks_equal_scipys(samples):
    signal = np.random.default_rng(samples).standard_normal(samples).cumsum()
    frequency, density = signals.spectrum(signal, 0.01)
    wanted = scipy.signal.welch(signal, 100.0, nperseg=min(512, samples // 2))
    np.testing.assert_allclose([frequency, density], np.array(wanted)[:, 1:-1], rtol=1e-9)
    peaks, shape = scipy.signal.find_peaks(signal[:1000], prominence=0.7)
    np.testing.assert_array_equal(
        signals.prominent_peaks(signal[:1000], np.full(1000, 0.7)), peaks[np.argsort(-shape["prominences"])]
    )
