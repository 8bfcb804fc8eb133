"""Scores against the truth. Nothing here feeds back into training or filtering."""

from typing import Any

import numpy as np
import scipy.stats
import torch
from torch import nn

from piggo.core.estimate import QUANTITIES, Estimate, gaussian_score
from piggo.dynamics.laws import EdgeLaw
from piggo.dynamics.sampling import sample_law
from piggo.systems.benchmark import Case
from piggo.systems.simulator import Motion


def node_nmse(estimate: Estimate, truth: Motion) -> dict[str, np.ndarray]:
    """[free nodes, dim] for each quantity; NaN where the truth is unknown or zero."""
    scores = {}
    for quantity in QUANTITIES:
        true = getattr(truth, quantity)
        power = np.nansum(true**2, axis=0)
        scores[quantity] = np.nansum((getattr(estimate, quantity).mean - true) ** 2, axis=0) / np.where(
            power > 0, power, np.nan
        )
    return scores


def _mean(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _coverage(estimate: Estimate, truth: Motion, quantity: str) -> float | None:
    found, true = getattr(estimate, quantity), getattr(truth, quantity)
    return (
        None
        if found.std is None
        else _mean(np.where(np.isnan(true), np.nan, np.abs(found.mean - true) <= 2 * found.std))
    )


def _truth_nll(estimate: Estimate, truth: Motion, quantity: str) -> float | None:
    found, true, scores = getattr(estimate, quantity), getattr(truth, quantity), []
    for place in np.ndindex(true.shape[1:]) if found.std is not None else ():
        known = (~np.isnan(true[:, *place]), *place)
        if true[known].any():
            scores.append(
                gaussian_score(found.mean[known] - true[known], found.std[known] ** 2, np.mean(true[known] ** 2))
            )
    return _mean(np.array(scores))


def sensor_misfit(estimate: Estimate, case: Case) -> float:
    """The negative log-likelihood a sample. It needs no truth, so a search may minimise it."""
    if estimate.log_likelihood is not None:
        return -estimate.log_likelihood / len(estimate.time)
    sensors = [channel for channel in case.structure.sensors if channel.kind == "acceleration"]
    dofs = [case.structure.dof(channel) for channel in sensors]
    mean, std = (array.reshape(len(array), -1)[:, dofs] for array in (estimate.a.mean, estimate.a.spread))
    return float(-np.nansum(scipy.stats.norm.logpdf(case.record.readings(sensors), mean, std)) / len(mean))


def score(estimate: Estimate, case: Case) -> dict[str, Any]:
    """None marks what cannot be scored: no truth, or no error bars."""
    truth = case.truth
    scores: dict[str, Any] = {
        key: dict.fromkeys(QUANTITIES) for key in ("nmse", "nmse_unmeasured", "coverage", "truth_nll")
    }
    scores["negative_log_likelihood"] = sensor_misfit(estimate, case)
    scores["spikes"] = sum(estimate.spikes.values())
    if truth is None:
        return scores
    for quantity, values in node_nmse(estimate, truth.motion).items():
        scores["nmse"][quantity] = _mean(values)
        scores["nmse_unmeasured"][quantity] = _mean(values[~case.structure.has_sensor])
        scores["coverage"][quantity] = _coverage(estimate, truth.motion, quantity)
        scores["truth_nll"][quantity] = _truth_nll(estimate, truth.motion, quantity)
    if estimate.stiffness is not None and truth.stiffness is not None:
        scores["stiffness_error"] = float(np.sqrt(np.mean((estimate.stiffness.mean / truth.stiffness - 1) ** 2)))
    if estimate.inputs is not None and truth.inputs is not None and case.structure.loads:
        scores["load_nmse"] = float(np.sum((estimate.inputs.mean - truth.inputs) ** 2) / np.sum(truth.inputs**2))
    if estimate.gates is not None and truth.nonlinear is not None and 0 < truth.nonlinear.mean() < 1:
        on, off = estimate.gates.mean[truth.nonlinear], estimate.gates.mean[~truth.nonlinear]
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
