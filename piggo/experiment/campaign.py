"""Many records of one structure, each in a job of a Hydra launcher."""

import contextlib
import functools
import hashlib
import json
import logging
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import hydra
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from piggo.core.configs import config_root
from piggo.core.errors import InputError, PiggoError, PiggoWarning
from piggo.core.fatigue import Fatigue
from piggo.core.progress import showing_progress
from piggo.core.record import Record
from piggo.core.signals import raise_if_stopped
from piggo.experiment.launchers import DIED, register_launchers
from piggo.io.campaign_file import Outcome, load_outcome, outcome_path, save_outcome
from piggo.io.files import write_text

log = logging.getLogger(__name__)

MOST_JOBS = 1000  # Slurm's usual limit for an array; beyond it a job takes several records
LISTED_MODES = 6
NOT_RUN = "Its job did not start, or was stopped."


@dataclass(frozen=True)
class Campaign:
    folder: Path
    settings: str  # a digest of the structure, the model and the options
    work: Callable[[Path], tuple[Record, Fatigue]]  # it is sent to other processes

    def key(self, record: Path) -> str:
        """A file that a logger has since added to is done again."""
        with contextlib.suppress(OSError):
            stats = [file.stat() for file in (sorted(record.iterdir()) if record.is_dir() else [record])]
            stamps = [(stat.st_size, stat.st_mtime_ns) for stat in stats]
            return hashlib.sha256(repr((self.settings, stamps)).encode()).hexdigest()[:16]
        return self.settings

    def outcome(self, record: Path) -> Outcome | None:
        found = load_outcome(outcome_path(self.folder, record))
        return found if found and found.key == self.key(record) else None

    def _attempt(self, record: Path, key: str) -> Outcome:
        with warnings.catch_warnings(record=True) as caught, showing_progress(False):
            warnings.simplefilter("always", PiggoWarning)
            read, found = self.work(record)
        said = [str(warning.message) for warning in caught if issubclass(warning.category, PiggoWarning)]
        return Outcome(
            key=key,
            start=read.start.replace(tzinfo=None).isoformat(" ") if read.start else "",
            duration=found.duration,
            frequencies=[] if found.frequencies is None else found.frequencies[:LISTED_MODES].tolist(),
            ranges={name: channel.equivalent_range for name, channel in found.channels.items()},
            damage={name: channel.damage for name, channel in found.channels.items() if channel.damage},
            left_out=max(found.verdict.left_out.values(), default=None) if found.verdict else None,
            warnings=list(dict.fromkeys([*found.warnings, *said])),
            grade=found.grade,
        )

    def do(self, record: Path) -> None:
        """No record's failure stops the others."""
        key, path = self.key(record), outcome_path(self.folder, record)
        save_outcome(Outcome(key=key, failure=DIED), path)  # it stands if nothing more is heard
        try:
            save_outcome(self._attempt(record, key), path)
        except KeyboardInterrupt:
            path.unlink()
            raise
        except Exception as error:
            raise_if_stopped()
            cause = str(error) if isinstance(error, PiggoError) else f"{type(error).__name__}: {error}"
            save_outcome(Outcome(key=key, failure=cause), path)


def _job(campaign: Campaign, listing: Path, jobs: int, config: DictConfig) -> None:
    records = json.loads(listing.read_text("utf-8"))
    for place in range(config.job, len(records), jobs):
        raise_if_stopped()
        if campaign.outcome(Path(records[place])) is None:  # or the job was requeued
            campaign.do(Path(records[place]))


@contextlib.contextmanager
def _own_logging() -> Iterator[None]:
    """Hydra sets up the root logger. Ours would then say everything twice."""
    ours, root = logging.getLogger("piggo"), logging.getLogger()
    before = ours.propagate, root.handlers[:], root.level
    ours.propagate = False
    try:
        yield
    finally:
        ours.propagate, root.handlers[:] = before[:2]
        root.setLevel(before[2])


def _launch(campaign: Campaign, records: Sequence[Path], launcher: str, settings: Sequence[str]) -> None:
    keys = [f"hydra.launcher.{setting.removeprefix('hydra.launcher.')}" for setting in settings]
    keys = [f"++{key}" if ".additional_parameters." in key else key for key in keys]
    jobs = min(len(records), (os.cpu_count() or 1) if launcher == "submitit_local" else MOST_JOBS)
    with hydra.initialize_config_dir(str(config_root() / "conf"), "campaign", version_base="1.3"), _own_logging():
        try:
            config = hydra.compose("campaign", [f"launcher={launcher}", *keys], return_hydra_config=True)
        except (HydraException, OmegaConfBaseException) as error:
            problem = str(error).splitlines()[0]
            raise InputError(f"--set: {problem} Give a key of Hydra's {launcher} launcher, as KEY=VALUE.") from None
        (campaign.folder / "jobs").mkdir(parents=True, exist_ok=True)
        place = Path(tempfile.mkdtemp(dir=campaign.folder / "jobs"))
        write_text(place / "records.json", json.dumps([str(record) for record in records]))
        config.hydra.sweep.dir = str(place).replace("${", "\\${")
        config.hydra.overrides.hydra.append(f"hydra.sweep.dir={json.dumps(config.hydra.sweep.dir, ensure_ascii=False)}")
        register_launchers()
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
        task = functools.partial(_job, campaign, place / "records.json", jobs)
        started = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)
        for ended in started.launch([[f"launcher={launcher}", f"job={job}"] for job in range(jobs)], 0):
            ended.return_value  # noqa: B018 (it raises what the job raised, as when the disk is full)
    if "submitit" not in config.hydra.launcher._target_:  # which leaves logs there
        shutil.rmtree(place, ignore_errors=True)


def run_campaign(
    campaign: Campaign, records: Sequence[Path], launcher: str, settings: Sequence[str]
) -> dict[Path, Outcome]:
    """Records that failed before are tried again."""
    due = [record for record in records if (found := campaign.outcome(record)) is None or found.failure]
    log.info("%d records: %d done before, %d to do.", len(records), len(records) - len(due), len(due))
    for record in due:
        outcome_path(campaign.folder, record).unlink(missing_ok=True)
    while due:  # a job that dies leaves the rest of its records
        _launch(campaign, due, launcher, settings)
        left = [record for record in due if not outcome_path(campaign.folder, record).exists()]
        due = left * (len(left) < len(due))
    return {
        record: load_outcome(outcome_path(campaign.folder, record)) or Outcome(key="", failure=NOT_RUN)
        for record in records
    }
