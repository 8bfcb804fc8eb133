"""Hydra's joblib and submitit launchers, changed so that a process that dies takes only its own job with it."""

import contextlib
import functools
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, JobStatus, configure_log, filter_overrides, setup_globals
from hydra_plugins.hydra_joblib_launcher.joblib_launcher import JoblibLauncher
from hydra_plugins.hydra_submitit_launcher.submitit_launcher import BaseSubmititLauncher, LocalLauncher, SlurmLauncher

from piggo.core.signals import end_processes, exit_status, handling, raise_if_stopped, stop_descendants, stoppable
from piggo.experiment.config.planned import header_of
from piggo.experiment.sweep.jobs import record_failure

log = logging.getLogger(__name__)

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
POLL = 0.5  # s
DIED = "Its process was killed or crashed. If memory ran out, run fewer jobs at once, or ask for more memory."

Jobs = Sequence[Sequence[str]]


def _lost(launcher: Any, number: int, job_id: str, overrides: Sequence[str], cause: str) -> JobReturn:
    """Say for a job that is gone why it failed."""
    log.error("Job #%d failed: %s", number, cause)
    if launcher.config.hydra.job.config_name == "campaign":  # which keeps its own account
        return JobReturn(overrides=overrides, status=JobStatus.COMPLETED)
    config = launcher.hydra_context.config_loader.load_sweep_config(launcher.config, list(overrides))
    config.hydra.job.num = number
    config.hydra.job.id = job_id
    HydraConfig.instance().set_config(config)
    folder = Path(config.hydra.sweep.dir, str(config.hydra.sweep.subdir))
    value = record_failure(folder, header_of(config, config.hydra, overrides), cause)
    return JobReturn(overrides=overrides, status=JobStatus.COMPLETED, _return_value=value)


def _start_worker(parent: int) -> None:
    def watch() -> None:
        import psutil

        with contextlib.suppress(psutil.Error):
            sweep = psutil.Process(parent)
            while sweep.status() != psutil.STATUS_ZOMBIE:
                time.sleep(POLL)
        signal.raise_signal(signal.SIGTERM)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the sweep answers Ctrl-C, and stops its workers
    threading.Thread(target=watch, daemon=True).start()


def _work(*arguments: Any) -> JobReturn:
    from hydra_plugins.hydra_joblib_launcher._core import execute_job

    try:
        with stoppable():
            return execute_job(*arguments)
    except KeyboardInterrupt as stop:
        stop_descendants(POLL)
        os._exit(exit_status(stop))  # or the executor would keep the worker for another job


class Joblib(JoblibLauncher):
    """Hydra's joblib launcher.

    Each worker has an executor of its own, since one that loses a worker gives up all its jobs.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.idle: list[Any] = []  # kept for a search's next batch

    def launch(self, job_overrides: Jobs, initial_job_idx: int) -> Sequence[JobReturn]:
        from joblib import effective_n_jobs
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        assert self.config is not None
        setup_globals()
        configure_log(self.config.hydra.hydra_logging, self.config.hydra.verbose)
        if type(self.joblib["n_jobs"]) is not int or not self.joblib["n_jobs"]:
            sys.exit(f"error: n_jobs={self.joblib['n_jobs']} is no count. Give 1 or more, or -1 for one a core.")
        slots = effective_n_jobs(self.joblib["n_jobs"])
        limit = self.joblib["timeout"]
        log.info("Launching %d jobs, %d at a time, in %s", len(job_overrides), slots, self.config.hydra.sweep.dir)
        shared = self.hydra_context, self.config, self.task_function, Singleton.get_state()
        jobs = dict(enumerate(job_overrides, initial_job_idx))
        waiting = list(jobs)
        returns = {}
        running: dict[Future, tuple[int, Any, float]] = {}
        while waiting or running:
            while waiting and len(running) < slots:
                fresh = {"initializer": _start_worker, "initargs": (os.getpid(),), "env": ONE_THREAD}
                worker = self.idle.pop() if self.idle else ProcessPoolExecutor(1, **fresh)
                with contextlib.suppress(BrokenProcessPool):  # it died while idle
                    future = worker.submit(_work, waiting[0], jobs[waiting[0]], *shared)
                    log.info("\t#%d : %s", waiting[0], " ".join(filter_overrides(jobs[waiting[0]])))
                    running[future] = waiting.pop(0), worker, time.monotonic()
            wait(running, POLL, FIRST_COMPLETED)
            for future, (number, worker, start) in list(running.items()):
                if future.done() and not isinstance(future.exception(), BrokenProcessPool):
                    returns[number] = future.result()
                    self.idle.append(worker)
                elif future.done() or (limit and time.monotonic() > start + limit):
                    cause = DIED if future.done() else f"It took over {limit:g} s. Raise hydra.launcher.timeout."
                    worker.shutdown(kill_workers=True)
                    returns[number] = _lost(self, number, f"{self.config.hydra.job.name}_{number}", jobs[number], cause)
                else:
                    continue
                del running[future]
        return [returns[number] for number in jobs]


class _Submitit(BaseSubmititLauncher):
    def _wants_requeue(self) -> bool:
        return True

    def __call__(self, *arguments: Any, **keywords: Any) -> JobReturn:
        """In the job's process. submitit ignores TERM, and requeues on another signal."""
        import submitit

        def on_term(*received: Any) -> None:
            if self._wants_requeue():
                signal.raise_signal(submitit.JobEnvironment._usr_sig())
            else:
                stop(*received)

        with stoppable():
            stop: Any = signal.getsignal(signal.SIGTERM)
            with handling(signal.SIGTERM, on_term):
                return super().__call__(*arguments, **keywords)

    def _result(self, job: Any, number: int, overrides: Sequence[str]) -> list[JobReturn]:
        from submitit.core.utils import UncompletedJobError

        try:
            return job.results()
        except UncompletedJobError:
            return [_lost(self, number, job.job_id, overrides, f"{DIED} Its log is {job.paths.stderr}.")]

    def launch(self, job_overrides: Jobs, initial_job_idx: int) -> Sequence[JobReturn]:
        import submitit

        submitted: list[Any] = []
        submit: Callable[..., list[Any]] = submitit.AutoExecutor.map_array

        def submit_and_guard(*arguments: Any) -> list[Any]:
            """Hydra's launcher asks each job for its results, and gives up at the first that has none."""
            submitted.extend(submit(*arguments))
            return [
                SimpleNamespace(results=functools.partial(self._result, job, number, overrides))
                for number, (job, overrides) in enumerate(zip(submitted, job_overrides), initial_job_idx)
            ]

        submitit.AutoExecutor.map_array = submit_and_guard  # type: ignore[method-assign, assignment]
        try:
            return super().launch(job_overrides, initial_job_idx)
        except KeyboardInterrupt:
            self._abandon(submitted)
            raise
        except Exception as error:
            raise_if_stopped()
            if submitted:
                raise
            sys.exit(f"error: the jobs could not be submitted. Check the keys under hydra.launcher.\n{error}")
        finally:
            submitit.AutoExecutor.map_array = submit  # type: ignore[method-assign]

    def _abandon(self, jobs: list[Any]) -> None:
        raise NotImplementedError


class Local(_Submitit, LocalLauncher):
    def _abandon(self, jobs: list[Any]) -> None:
        import psutil

        # A job's controller would start it again when it asks to be requeued, so the controllers go first.
        processes = psutil.Process().children(recursive=True)
        for job in jobs:
            job._process.kill()
        end_processes(processes)


class Slurm(_Submitit, SlurmLauncher):
    def _wants_requeue(self) -> bool:
        """Slurm also sends TERM to a job that it has cancelled, or has already requeued."""
        import submitit

        command = ["squeue", "--noheader", "--format=%T", "--jobs", submitit.JobEnvironment().job_id]
        try:
            return subprocess.run(command, capture_output=True, text=True, timeout=5).stdout.strip() == "RUNNING"
        except (OSError, subprocess.TimeoutExpired):
            return False

    def _abandon(self, jobs: list[Any]) -> None:
        if jobs:
            print(f"The jobs go on in Slurm. To stop them: scancel {jobs[0].job_id.split('_')[0]}", file=sys.stderr)


def register_launchers() -> None:
    """Register ours under the names of Hydra's own, which are the only ones that it will start."""
    for ours, theirs in ((Joblib, JoblibLauncher), (Local, LocalLauncher), (Slurm, SlurmLauncher)):
        Plugins.instance().class_name_to_class[f"{theirs.__module__}.{theirs.__name__}"] = ours
