"""Scores against the truth. Nothing here feeds back into training or filtering."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.stats
import torch
from torch import nn

from piggo.core.estimate import QUANTITIES, Estimate, Gaussian, gaussian_score
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.bound import sample_law
from piggo.systems.case import Case, Truth
from piggo.systems.simulator import Motion

MEASURES = ("nmse", "nmse_unmeasured", "coverage", "truth_nll")


def _nmse(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Over the first axis. NaN where the truth is unknown or zero, or there is no estimate."""
    power = np.nansum(true**2, axis=0)
    return np.where(np.isnan(true), 0.0, (found - true) ** 2).sum(0) / np.where(power > 0, power, np.nan)


def node_nmse(estimate: Estimate, truth: Motion) -> dict[str, np.ndarray]:
    """[free nodes, directions] for each quantity."""
    return {quantity: _nmse(getattr(estimate, quantity).mean, getattr(truth, quantity)) for quantity in QUANTITIES}


def _mean(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _coverage(found: Gaussian, true: np.ndarray) -> float | None:
    if found.std is None:
        return None
    return _mean(np.where(np.isnan(true + found.std), np.nan, np.abs(found.mean - true) <= 2 * found.std))


def _truth_nll(found: Gaussian, true: np.ndarray) -> float | None:
    scores = []
    for place in np.ndindex(true.shape[1:]) if found.std is not None else ():
        known = (~np.isnan(true[:, *place]), *place)
        if true[known].any():
            error = found.mean[known] - true[known]
            variance = found.spread[known] ** 2
            scores.append(gaussian_score(error, variance, np.mean(true[known] ** 2)))
    return _mean(np.array(scores))


def _measures(found: Gaussian, true: np.ndarray, unmeasured: np.ndarray | slice) -> tuple[float | None, ...]:
    """There are none if a place with a truth has no estimate: a mean over the others would flatter the method."""
    nmse = _nmse(found.mean, true)
    if (np.isnan(nmse) & (np.nansum(true**2, axis=0) > 0)).any():
        return (None,) * len(MEASURES)
    return _mean(nmse), _mean(nmse[unmeasured]), _coverage(found, true), _truth_nll(found, true)


def _virtual_pairs(estimate: Estimate, truth: Truth) -> Iterator[tuple[str, Gaussian, np.ndarray]]:
    """For each kind of virtual channel that has a truth: the estimate and the truth, as [samples, channels]."""
    known = [channel for channel in estimate.structure.virtual if channel.name in truth.virtual]
    for kind in dict.fromkeys(channel.kind for channel in known):
        names = [channel.name for channel in known if channel.kind == kind]
        found = [estimate.virtual.get(name, Gaussian(np.full(len(estimate.time), np.nan))) for name in names]
        std = None if any(each.std is None for each in found) else np.column_stack([each.spread for each in found])
        true = np.column_stack([truth.virtual[name] for name in names])
        yield kind, Gaussian(np.column_stack([each.mean for each in found]), std), true


def sensor_misfit(estimate: Estimate, case: Case) -> float | None:
    """The negative log-likelihood a sample. It needs no truth, so a search may minimise it."""
    if estimate.log_likelihood is not None:
        return -estimate.log_likelihood / len(estimate.time)
    if estimate.a.std is None:
        return None
    sensors = [channel for channel in case.structure.sensors if channel.kind == "acceleration"]
    dofs = [case.structure.dof(channel) for channel in sensors]
    mean, std = (array.reshape(len(array), -1)[:, dofs] for array in (estimate.a.mean, estimate.a.std))
    return float(-np.nansum(scipy.stats.norm.logpdf(case.record.readings(sensors), mean, std)) / len(mean))


def no_scores(reason: str | None = None) -> dict[str, Any]:
    """`reason` says why the estimator does not apply."""
    scores: dict[str, Any] = {key: dict.fromkeys(QUANTITIES) for key in MEASURES}
    return scores | {"negative_log_likelihood": None, "spikes": None} | ({"not_applicable": reason} if reason else {})


def score(estimate: Estimate, case: Case) -> dict[str, Any]:
    """Return an estimate's scores. None marks what cannot be scored: no truth, no estimate, or no error bars."""
    truth = case.truth
    scores = no_scores()
    scores["negative_log_likelihood"] = sensor_misfit(estimate, case)
    scores["spikes"] = sum(estimate.spikes.values())
    if truth is None:
        return scores
    unmeasured = ~case.structure.has_sensor
    found = {name: _measures(getattr(estimate, name), getattr(truth.motion, name), unmeasured) for name in QUANTITIES}
    found |= {kind: _measures(ours, true, slice(None)) for kind, ours, true in _virtual_pairs(estimate, truth)}
    for quantity, values in found.items():
        for measure, value in zip(MEASURES, values):
            scores[measure][quantity] = value
    if estimate.stiffness is not None and truth.stiffness is not None:
        scores["stiffness_error"] = float(np.sqrt(np.mean((estimate.stiffness.mean / truth.stiffness - 1) ** 2)))
    if estimate.inputs is not None and truth.inputs is not None and case.structure.loads:
        scores["load_nmse"] = float(np.sum((estimate.inputs.mean - truth.inputs) ** 2) / np.sum(truth.inputs**2))
    if estimate.gates is not None and truth.nonlinear is not None and 0 < truth.nonlinear.mean() < 1:
        on = estimate.gates.mean[truth.nonlinear]
        off = estimate.gates.mean[~truth.nonlinear]
        scores["gate_auc"] = float(scipy.stats.mannwhitneyu(on, off).statistic / (len(on) * len(off)))
    return scores


def law_error(law: nn.Module | None, true_law: EdgeLaw, estimate: Estimate, case: Case) -> float | None:
    """Squared error over the true law's square, where the members really went. Using no law scores 1."""
    truth = case.truth
    if truth is None or truth.inputs is None or truth.nonlinear is None or not isinstance(law, EdgeLaw | None):
        return None
    where = case.structure, case.record.time, truth.motion.u, truth.motion.v, truth.inputs
    true = sample_law(true_law, *where)
    wanted = true.force * torch.from_numpy(truth.nonlinear[true.edge, None])
    found = torch.zeros_like(wanted) if law is None else sample_law(law, *where).force
    if estimate.gates is not None:
        found = found * torch.from_numpy(estimate.gates.mean[true.edge, None])
    return float((found - wanted).square().sum() / wanted.square().sum()) if wanted.any() else None
