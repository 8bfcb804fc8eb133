"""Run a filter over a whole record."""

import numpy as np
from tqdm.auto import tqdm

from piggo.core.errors import InputError
from piggo.core.record import Estimate, Gaussian, Record, motion_of
from piggo.core.structure import Structure
from piggo.dynamics.compiled.sparse import Sparse
from piggo.dynamics.graph import selection
from piggo.filters import spikes
from piggo.filters.base import Filter
from piggo.filters.ekf import ExtendedFilter

MAX_RESULT_BYTES = 8 * 2**30


def named_outputs(
    structure: Structure, mean: np.ndarray, std: np.ndarray
) -> tuple[Gaussian, Gaussian, Gaussian, Gaussian, Gaussian]:
    """Split [..., outputs] into u, v, a, member forces and inputs."""
    dofs, edges = structure.n_dofs, len(structure.edges)
    u, v, a = (
        motion_of(mean[..., i : i + dofs], std[..., i : i + dofs], structure.dim) for i in range(0, 3 * dofs, dofs)
    )
    forces, inputs = (
        Gaussian(mean[..., part], std[..., part]) for part in np.s_[3 * dofs : 3 * dofs + edges, 3 * dofs + edges :]
    )
    return u, v, a, forces, inputs


def collect(
    estimator: Filter,
    time: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    innovations: np.ndarray,
    covariance: np.ndarray | None = None,
) -> Estimate:
    """Name the parts of the outputs [samples, outputs], and add the parameters as the filter now has them."""
    space = estimator.space
    structure, layout = space.structure, space.layout

    def constants(part: slice) -> Gaussian:
        rows = Sparse.of(selection(np.arange(part.start, part.stop), layout.size))
        return Gaussian(estimator.mean[part].copy(), np.sqrt(np.maximum(estimator.variances(rows), 0.0)))

    stiffness = None
    if layout.n_stiffnesses:
        log = constants(layout.stiffness)
        actual = structure.stiffness * np.exp(log.mean)
        stiffness = Gaussian(actual, actual * log.spread)
    offsets = constants(layout.offsets)
    by_channel = np.full((len(time), len(structure.channels)), np.nan)
    by_channel[:, space.observed] = innovations
    return Estimate(
        structure,
        time,
        *named_outputs(structure, mean, std),
        stiffness=stiffness,
        gates=constants(layout.gates) if layout.n_gates else None,
        offsets={c.name: (float(m), float(s)) for c, m, s in zip(space.with_offset, offsets.mean, offsets.spread)},
        innovations=by_channel,
        spikes={structure.channels[i].name: int(n) for i, n in zip(space.observed, estimator.gate[spikes.COUNT]) if n},
        log_likelihood=estimator.log_likelihood,
        noise=estimator.noise,
        covariance=covariance,
    )


def result_arrays(estimator: Filter, samples: int, extra: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for the means, standard deviations and innovations; `extra` counts other numbers kept a sample."""
    outputs, observed = estimator.space.output_maps[0].shape[0], len(estimator.space.observed)
    size = 8 * samples * (2 * outputs + observed + extra)
    if size > MAX_RESULT_BYTES:
        raise InputError(
            f"The estimate would take {size / 2**30:.0f} GB, and the limit is {MAX_RESULT_BYTES // 2**30} GB. "
            "Split the record, or stream it: piggo estimate STRUCTURE - -o - < RECORD.csv > ESTIMATE.csv"
        )
    return np.empty((samples, outputs)), np.empty((samples, outputs)), np.empty((samples, observed))


def progress_bar(total: int, label: str, shown: bool, unit: str = "sample") -> tqdm:
    return tqdm(total=total, desc=label, unit=unit, leave=False, disable=None if shown else True)


def run_filter(estimator: Filter, record: Record, keep_covariance: bool = False, progress: bool = False) -> Estimate:
    if keep_covariance and not isinstance(estimator, ExtendedFilter):
        raise InputError("The reduced filter has no dense covariance to keep. Use the ekf method.")
    samples, states = len(record.time), estimator.space.layout.size
    mean, std, innovations = result_arrays(estimator, samples, keep_covariance * states**2)
    covariance = np.empty((samples, states, states)) if keep_covariance else None
    readings = record.readings(estimator.space.structure.channels)
    with progress_bar(samples, "Filtering", progress) as bar:
        for index, time in enumerate(record.time.tolist()):
            estimator.step(time, readings[index])
            mean[index], std[index] = estimator.outputs()
            innovations[index] = estimator.innovations
            if covariance is not None and isinstance(estimator, ExtendedFilter):
                covariance[index] = estimator.covariance
            bar.update()
    return collect(estimator, record.time, mean, std, innovations, covariance)
