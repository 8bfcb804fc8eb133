"""A search whose trials are kept in Optuna's storage goes on where it stopped."""

import logging
import warnings
from pathlib import Path

from omegaconf import DictConfig, read_write

from piggo.core.errors import InputError
from piggo.core.provenance import digest
from piggo.experiment.config.keys import without_presentation


def resume_search(config: DictConfig) -> None:
    """Adjust the sweeper: to the trials that an interrupted search still owes, or else to `n_trials` more."""
    logging.getLogger("alembic").setLevel(logging.WARNING)  # it lists its plugins as Optuna imports it
    import optuna
    from optuna.trial import TrialState
    from sqlalchemy.engine import make_url

    sweeper = config.hydra.sweeper
    overrides = without_presentation(config.hydra.overrides.task)
    name = sweeper.study_name or f"{config.name}-{digest([sorted(overrides), dict(sweeper.params or {})])[:6]}"
    direction = getattr(sweeper.direction, "name", sweeper.direction)
    try:
        url = make_url(sweeper.storage)
        if url.get_backend_name() == "sqlite" and url.database:
            Path(url.database).parent.mkdir(parents=True, exist_ok=True)
        # Optuna 2 never commits a new database's version, which SQLAlchemy 2 no longer does for it.
        storage = optuna.storages.RDBStorage(sweeper.storage, {"isolation_level": "AUTOCOMMIT"})
        study = optuna.create_study(storage, study_name=name, direction=direction, load_if_exists=True)
    except Exception as error:  # each database driver has errors of its own
        raise InputError(
            f"hydra.sweeper.storage cannot be opened: {str(error).splitlines()[0] if str(error) else repr(error)}. "
            "Give an address such as sqlite:///search.db."
        ) from error
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        for trial in study.get_trials(states=(TrialState.RUNNING,)):
            study.tell(trial.number, state=TrialState.FAIL)
            study.enqueue_trial(trial.params)  # the same job, so it resumes from its checkpoint
    done = len(study.get_trials(states=(TrialState.COMPLETE,)))
    budget = study.user_attrs.get("budget", 0)
    left = min(budget - done, sweeper.n_trials) if done < budget else sweeper.n_trials
    study.set_user_attr("budget", done + left)
    if study.trials:
        print(f"Resuming the search {name}: {done} trials are done, and {left} follow.")
    with read_write(sweeper):
        sweeper.study_name = name
        sweeper.n_trials = left
        if sweeper.sampler.get("seed") is not None:
            sweeper.sampler.seed += len(study.trials)  # or it would draw its first trials again
