"""Many records of one structure, each in a job of a Hydra launcher."""

import contextlib
import functools
import itertools
import json
import logging
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import hydra
import numpy as np
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from piggo.analysis.fatigue.timeline import Spans, TimelineEntry, counted, in_order, with_landmarks
from piggo.core.configs import config_root
from piggo.core.errors import InputError, PiggoError, PiggoWarning
from piggo.core.fatigue import Fatigue
from piggo.core.progress import showing_progress
from piggo.core.provenance import Provenance, digest, file_digest
from piggo.core.record import Record
from piggo.core.resampling import LONGEST_HOLE
from piggo.core.signals import raise_if_stopped
from piggo.experiment.sweep.launchers import DIED, register_launchers
from piggo.io.campaign_file import Outcome, load_outcome, outcome_path, save_outcome
from piggo.io.inputs import stamp_of
from piggo.io.outputs import write_text

log = logging.getLogger(__name__)

MOST_JOBS = 1000  # Slurm's usual limit for an array; beyond it a job takes several records
LISTED_MODES = 6
NOT_RUN = "Its job did not start, or was stopped."
OLD_RESULT = "Its file is gone, so its result is that of an earlier PiGGO or of other libraries."
OTHER_SETUP = (
    "Its file is gone, and it was counted with another structure, model or options. Bring the file back, or delete its "
    "result in the campaign's `records` folder."
)
RECORD = "record"  # its role among the inputs
MOST_GAPS = 1000  # of a record, that are told apart


class Task(NamedTuple):
    """A record to count."""

    name: str  # its path, as it was typed
    path: str  # and in full
    skipped: Spans


def _not_run(task: Task) -> Outcome:
    return Outcome(key="", failure=NOT_RUN, **task._asdict())


def _covers(record: Record) -> Spans:
    """Return the stretches between its gaps, in seconds from its first sample. Each sample holds one step."""
    time = record.time - record.time[0]
    gaps = np.flatnonzero(np.diff(time) > max(LONGEST_HOLE * record.step, time[-1] / MOST_GAPS))
    return np.column_stack([time[np.r_[0, gaps + 1]], time[np.r_[gaps, -1]] + record.step]).round(6).tolist()


@dataclass(frozen=True)
class Campaign:
    folder: Path
    provenance: Provenance  # of what the records share: the structure, the model and the options
    work: Callable[[Path, Spans], tuple[Record, Fatigue]]  # it is sent to other processes

    def blank(self, task: Task, earlier: Outcome | None = None) -> Outcome:
        """Return an outcome with no result yet. The record is read only if it has changed since the earlier one."""
        path = Path(task.path)
        contents = ""
        stamp = stamp_of([path])
        if earlier and earlier.provenance and earlier.stamp == stamp:
            contents = earlier.provenance.inputs.get(RECORD, "")
        with contextlib.suppress(OSError):  # the job will say why
            contents = contents or file_digest(path)
        own = replace(self.provenance, inputs=self.provenance.inputs | {RECORD: contents})
        return Outcome(key=own.key, provenance=own, stamp=stamp, **task._asdict())

    def _attempt(self, blank: Outcome) -> Outcome:
        with warnings.catch_warnings(record=True) as caught, showing_progress(False):
            warnings.simplefilter("always", PiggoWarning)
            read, found = self.work(Path(blank.path), blank.skipped)
        said = [str(warning.message) for warning in caught if issubclass(warning.category, PiggoWarning)]
        outcome = replace(
            blank,
            start=read.start.replace(tzinfo=None).isoformat(" ") if read.start else "",
            duration=found.duration,
            frequencies=[] if found.frequencies is None else found.frequencies[:LISTED_MODES].tolist(),
            ranges={name: channel.equivalent_range for name, channel in found.channels.items()},
            damage={name: channel.damage for name, channel in found.channels.items() if channel.damage},
            left_out=max(found.verdict.left_out.values(), default=None) if found.verdict else None,
            warnings=list(dict.fromkeys([*found.warnings, *(text.removeprefix(f"{read.source}: ") for text in said)])),
            grade=found.grade,
            samples=digest([read.start, read.values])[:16],
            covers=_covers(read),
            residues={name: channel.residue.tolist() for name, channel in found.channels.items()},
        )
        return with_landmarks(outcome, read)

    def do(self, task: Task) -> None:
        """No record's failure stops the others."""
        blank = self.blank(task)
        path = outcome_path(self.folder, Path(task.path))
        save_outcome(replace(blank, failure=DIED), path)  # it stands if nothing more is heard
        try:
            save_outcome(self._attempt(blank), path)
        except KeyboardInterrupt:
            save_outcome(replace(blank, failure=NOT_RUN), path)
            raise
        except Exception as error:
            raise_if_stopped()
            cause = str(error) if isinstance(error, PiggoError) else f"{type(error).__name__}: {error}"
            save_outcome(replace(blank, failure=cause.replace(task.path, task.name)), path)

    def outcome(self, task: Task) -> Outcome | None:
        return load_outcome(outcome_path(self.folder, Path(task.path)))

    def is_waiting(self, task: Task) -> bool:
        found = self.outcome(task)
        return found is None or found.failure == NOT_RUN


def _job(campaign: Campaign, listing: Path, jobs: int, config: DictConfig) -> None:
    for task in itertools.starmap(Task, json.loads(listing.read_text("utf-8"))[config.job :: jobs]):
        raise_if_stopped()
        if campaign.is_waiting(task):  # or the job was requeued
            campaign.do(task)


@contextlib.contextmanager
def _own_logging() -> Iterator[None]:
    """Hydra sets up the root logger. Ours would then say everything twice."""
    ours = logging.getLogger("piggo")
    root = logging.getLogger()
    before = ours.propagate, root.handlers[:], root.level
    ours.propagate = False
    try:
        yield
    finally:
        ours.propagate, root.handlers[:] = before[:2]
        root.setLevel(before[2])


def _launch(campaign: Campaign, records: Sequence[Task], launcher: str, settings: Sequence[str]) -> None:
    keys = [f"hydra.launcher.{setting.removeprefix('hydra.launcher.')}" for setting in settings]
    keys = [f"++{key}" if ".additional_parameters." in key else key for key in keys]
    jobs = min(len(records), (os.cpu_count() or 1) if launcher == "submitit_local" else MOST_JOBS)
    with hydra.initialize_config_dir(str(config_root() / "conf"), "campaign", version_base="1.3"), _own_logging():
        try:
            config = hydra.compose("campaign", [f"launcher={launcher}", *keys], return_hydra_config=True)
        except (HydraException, OmegaConfBaseException) as error:
            problem = str(error).splitlines()[0]
            raise InputError(f"--set: {problem} Give a key of Hydra's {launcher} launcher, as KEY=VALUE.") from None
        for record in records:  # so that the campaign remembers it, even if it is stopped now
            save_outcome(_not_run(record), outcome_path(campaign.folder, Path(record.path)))
        (campaign.folder / "jobs").mkdir(parents=True, exist_ok=True)
        place = Path(tempfile.mkdtemp(dir=campaign.folder / "jobs"))
        write_text(place / "records.json", json.dumps(records))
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


def _do_all(campaign: Campaign, due: Sequence[Task], launcher: str, settings: Sequence[str]) -> list[Outcome]:
    left = due
    while left:  # a job that dies leaves the rest of its records
        _launch(campaign, left, launcher, settings)
        rest = [task for task in left if campaign.is_waiting(task)]
        left = rest if len(rest) < len(left) else []
    return [campaign.outcome(task) or _not_run(task) for task in due]


def _stored(folder: Path, listed: Iterable[str]) -> dict[Path, Outcome]:
    """Return the outcomes in the folder, by their own files. Those before version 3 are named by the table."""
    names = {outcome_path(folder, Path(name)): name for name in listed}
    found = {}
    for path in sorted((folder / "records").glob("*.json")):
        if outcome := load_outcome(path):
            name = names.get(path, path.name.partition(".")[0])
            found[path] = outcome if outcome.path else replace(outcome, name=name, path=str(Path(name).resolve()))
    return found


def _archived(campaign: Campaign, outcome: Outcome, has_channels: Callable[[Outcome], bool]) -> Outcome:
    """Return the outcome of a record whose file is gone. It stays in the sums, unless it is of another set-up."""
    own = outcome.provenance
    now = campaign.provenance
    if own and own.settings == now.settings and own.inputs == now.inputs | {RECORD: own.inputs.get(RECORD)}:
        is_current = own.code == now.code and own.libraries == now.libraries
        return outcome if is_current else replace(outcome, warnings=[*outcome.warnings, OLD_RESULT])
    if own is None and has_channels(outcome):
        return replace(outcome, warnings=[*outcome.warnings, OLD_RESULT])
    return Outcome(key="", failure=OTHER_SETUP, name=outcome.name, start=outcome.start)


def run_campaign(
    campaign: Campaign,
    records: Sequence[Path],
    listed: Iterable[str],
    has_channels: Callable[[Outcome], bool],
    launch: tuple[str, Sequence[str]],
) -> list[TimelineEntry]:
    """Return the history of these records and of all that the folder has counted before, which its table `listed`.

    A record that failed before is tried again. One that overlaps another is counted again without that stretch.
    """
    stored = _stored(campaign.folder, listed)
    by_key = {outcome.key: outcome for outcome in stored.values() if not outcome.failure}
    tasks = {outcome_path(campaign.folder, path): Task(str(path), str(path.resolve()), []) for path in records}
    gone = []
    for file, earlier in stored.items():
        is_there = Path(earlier.path).exists() and file == outcome_path(campaign.folder, Path(earlier.path))
        if file in tasks or (is_there and earlier.failure in ("", NOT_RUN)):
            tasks[file] = Task(earlier.name, earlier.path, earlier.skipped) if is_there else tasks[file]
        elif not earlier.failure:
            gone.append(earlier)

    done = []
    due = []
    for file, task in tasks.items():
        blank = campaign.blank(task, stored.get(file))
        alike = (own for own in (stored.get(file), by_key.get(blank.key)) if own and not own.failure)
        if (found := next((own for own in alike if own.key == blank.key), None)) is None:
            due.append(task)
            continue
        done.append(replace(found, name=task.name, path=task.path, stamp=blank.stamp))  # it may have been moved
        if done[-1] != stored.get(file):
            save_outcome(done[-1], file)
    log.info("%d records: %d done before, %d to do.", len(tasks), len(done), len(due))
    done += _do_all(campaign, due, *launch)

    here = {outcome.samples or None for outcome in done}
    kept = [_archived(campaign, outcome, has_channels) for outcome in gone if outcome.samples not in here]
    entries = in_order(done + kept)
    present = {outcome.path for outcome in done}
    again = [
        Task(entry.outcome.name, entry.outcome.path, entry.skipped)
        for entry in counted(entries)
        if entry.skipped != entry.outcome.skipped and entry.outcome.path in present
    ]
    if not again:
        return entries
    log.info("%d records overlap others, or no longer do, and are counted again.", len(again))
    redone = {outcome.path: outcome for outcome in _do_all(campaign, again, *launch)}
    return in_order([redone.get(outcome.path, outcome) for outcome in done] + kept)
