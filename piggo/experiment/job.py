"""One job: data, training, evaluation, results."""

import logging
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning.loggers import Logger

from piggo.core.estimate import QUANTITIES, Estimate
from piggo.core.model import Model
from piggo.core.progress import showing_progress
from piggo.core.threads import one_thread
from piggo.experiment import setup
from piggo.experiment.checkpoints import Checkpoints
from piggo.experiment.config import TRAINED_LAWS, Config, training_key
from piggo.experiment.data import CaseData, data_for
from piggo.experiment.devices import device_of
from piggo.experiment.evaluation import evaluate
from piggo.experiment.metrics import law_error, node_nmse
from piggo.experiment.store import Stored, train_once
from piggo.experiment.tracking import log_results, tracked
from piggo.experiment.training import log_losses, train
from piggo.io.files import atomic, write_text
from piggo.io.results.histories import save_estimate, save_member_forces
from piggo.io.results.tables import csv_text, save_members
from piggo.report.job_figures import save_job_figures
from piggo.systems.benchmark import Case
from piggo.systems.oracle import true_law

log = logging.getLogger(__name__)


def _obtain_model(config: Config, data: CaseData, logger: Logger | None) -> Stored:
    kind, system = config["law"]["name"], setup.simulated_system(config)
    if kind not in TRAINED_LAWS:
        return Stored(Model(true_law(system, averaged=True) if system and kind == "oracle" else None), None, 0.0, False)
    torch.manual_seed(config["seed"])
    own = setup.custom_law_class(config)().double() if kind == "custom" else None

    def run_training(checkpoints: Checkpoints) -> Model:
        law, width = kind if own is None else own, config["law"].get("width", 16)
        settings = setup.train_settings(config)
        return train(data, law, settings, config["seed"], width, checkpoints, logger, device_of(config))

    stored = train_once(Path(config["model_store"]) / training_key(config), run_training, own)
    if stored.reused:
        log_losses(logger, stored.model.losses)
    return stored


def _node_table(estimate: Estimate, case: Case) -> list[list[Any]]:
    structure = case.structure
    scores = node_nmse(estimate, case.truth.motion) if case.truth else {}
    rows: list[list[Any]] = [["node", "measured", *(f"nmse_{quantity}" for quantity in QUANTITIES if scores)]]
    for row, node in enumerate(structure.free_nodes):
        means = [None if np.isnan(values[row]).all() else float(np.nanmean(values[row])) for values in scores.values()]
        rows.append([structure.node_names[node], bool(structure.has_sensor[row]), *means])
    return rows


@one_thread()
def run_job(config: Config, variant: str, folder: Path, keep: Callable[[Config], None] | None = None) -> Config:
    """Write the job's files, and return its scores and timings. `keep` has them before the logger is waited for."""
    with tracked(config, variant, folder) as logger, showing_progress(config["progress"]):
        data, system = data_for(config), setup.simulated_system(config)
        stored = _obtain_model(config, data, logger)
        evaluation = evaluate(stored.model, setup.filter_options(config), data, device_of(config))
        estimate, case, truth = evaluation.estimates["online"], data.online, true_law(system) if system else None
        assert case is not None
        results = {
            **evaluation.scores,
            "law": {"error": None if truth is None else law_error(stored.model.law, truth, estimate, case)},
            "seconds": {"train": stored.seconds, "estimate": evaluation.seconds["online"]},
            "training": {"epochs": len(stored.model.losses), "reused": stored.reused},
        }
        nodes = _node_table(estimate, case)
        write_text(folder / "nodes.csv", csv_text(nodes))
        save_members(estimate, folder / "members.csv")
        if stored.path:
            with atomic(folder / "law.model") as copy:
                shutil.copyfile(stored.path, copy)
        if config["save"]["estimates"]:
            save_estimate(estimate, folder / "estimate.csv")
            save_estimate(evaluation.estimates["offline"], folder / "estimate_offline.csv")
            if estimate.member_force:
                save_member_forces(estimate, folder / "member_forces.csv")
        figures = {}
        if config["save"]["figures"]:
            scores = node_nmse(estimate, case.truth.motion) if case.truth else None
            figures = save_job_figures(folder / "figures", estimate, case, scores, stored.model, truth)
        log_results(logger, results, nodes, figures, stored.path)
        if keep:
            keep(results)
    return results
