"""One job: data, training, evaluation, results."""

import logging
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import NotApplicableError
from piggo.core.estimate import QUANTITIES, Estimate
from piggo.core.model import Model
from piggo.core.progress import showing_progress
from piggo.core.threads import one_thread
from piggo.experiment.config.keys import Config
from piggo.experiment.config.parts import Parts
from piggo.experiment.config.plan import Plan
from piggo.experiment.datamodules import SimulatedDataModule
from piggo.experiment.evaluation import STAGES, Evaluation
from piggo.experiment.metrics import law_error, no_scores, node_nmse
from piggo.experiment.tracking.loggers import end_training, log_results, tracked
from piggo.experiment.trainer import make_trainer, quiet_lightning
from piggo.io.outputs import atomic, write_text
from piggo.io.results.histories import save_estimate, save_member_forces
from piggo.io.results.tables import csv_text, save_members
from piggo.report.job_figures import save_job_figures, save_offline_figures
from piggo.systems.case import Case

log = logging.getLogger(__name__)


def _evaluate(parts: Parts) -> tuple[Evaluation, Model]:
    try:
        evaluation = Evaluation(*parts.estimator())
    except NotApplicableError as reason:  # it could not be trained
        evaluation = Evaluation(lambda structure, record: NotImplemented)
        evaluation.scores = {stage: no_scores(str(reason)) for stage in STAGES}
        return evaluation, Model(None)
    end_training(parts.logger)
    callbacks = [parts.callbacks[name] for name in parts.plan.test_callbacks]
    with quiet_lightning():
        make_trainer(parts.plan.device, parts.logger, callbacks).test(evaluation, datamodule=parts.data, verbose=False)
    losses = tuple(row["train/loss"] for row in parts.stored.history if "train/loss" in row)
    return evaluation, parts.model if parts.plan.law else Model(None, losses=losses)


def _node_scores(estimate: Estimate, case: Case) -> dict[str, np.ndarray]:
    scores = node_nmse(estimate, case.truth.motion) if case.truth else {}
    return scores if any(not np.isnan(values).all() for values in scores.values()) else {}


def _node_table(estimate: Estimate, case: Case) -> list[list[Any]]:
    structure = case.structure
    scores = _node_scores(estimate, case)
    rows: list[list[Any]] = [["node", "measured", *(f"nmse_{quantity}" for quantity in QUANTITIES if scores)]]
    for row, node in enumerate(structure.free_nodes):
        means = [None if np.isnan(values[row]).all() else float(np.nanmean(values[row])) for values in scores.values()]
        rows.append([structure.node_names[node], bool(structure.has_sensor[row]), *means])
    return rows


def _save_estimates(folder: Path, estimates: dict[str, Estimate]) -> None:
    for stage, estimate in estimates.items():
        save_estimate(estimate, folder / ("estimate.csv" if stage == "online" else "estimate_offline.csv"))
    forces = estimates["online"].member_force
    if forces and not np.isnan(forces.mean).all():
        save_member_forces(estimates["online"], folder / "member_forces.csv")


@one_thread()
def run_job(plan: Plan, variant: str, folder: Path, keep: Callable[[Config], None] | None = None) -> Config:
    """Write the job's files, and return its scores and timings. `keep` has them before the logger is waited for."""
    with tracked(plan, variant, folder) as logger, showing_progress(plan.reader.peek("progress")):
        parts = Parts(plan, logger)
        save = plan.reader.peek("save")
        evaluation, model = _evaluate(parts)
        stored = parts.stored
        offline, case = parts.cases
        estimate = evaluation.estimates.get("online")
        true_law = plan.data.system.mean_law() if isinstance(plan.data, SimulatedDataModule) else None
        has_law = estimate and true_law and plan.law
        results = {
            **evaluation.scores,
            "law": {"error": law_error(model.law, true_law, estimate, case) if has_law else None},  # type: ignore[arg-type]
            "seconds": {"train": stored.seconds, "estimate": evaluation.seconds.get("online")},
            "training": {"epochs": len(model.losses) or len(stored.history), "reused": stored.reused},
        }
        if stored.path:
            with atomic(folder / stored.path.name) as copy:
                shutil.copyfile(stored.path, copy)
        nodes = []
        figures = {}
        if estimate is None:
            log.info("The model does not apply: %s", evaluation.scores["online"]["not_applicable"])
        else:
            nodes = _node_table(estimate, case)
            write_text(folder / "nodes.csv", csv_text(nodes))
            save_members(estimate, folder / "members.csv")
            if save["estimates"]:
                _save_estimates(folder, evaluation.estimates)
            if save["figures"]:
                figures = save_job_figures(
                    folder / "figures", estimate, case, _node_scores(estimate, case), model, true_law
                )
                if first := evaluation.estimates.get("offline"):
                    figures |= save_offline_figures(folder / "figures", first, offline, _node_scores(first, offline))
        log_results(logger, results, nodes, figures, stored.path)
        if keep:
            keep(results)
    return results
