"""Experiments: python -m piggo.run -m system=sobol,bridge sparsity=75,87.5"""

import contextlib
import sys

import hydra
from hydra.core.plugins import Plugins
from omegaconf import OmegaConf

from piggo.core.configs import config_root
from piggo.core.errors import InputError, PiggoError
from piggo.core.signals import exit_status, raise_if_stopped, stop_descendants, stoppable
from piggo.experiment.config.keys import GPUS_KEY
from piggo.experiment.config.planned import case_list, job_name
from piggo.experiment.config.search_path import SweepsOnPath, SweepsSource
from piggo.experiment.sweep.jobs import run_task, sum_up
from piggo.experiment.sweep.launchers import register_launchers


def register() -> None:
    Plugins.instance().register(SweepsSource)
    Plugins.instance().register(SweepsOnPath)
    register_launchers()
    OmegaConf.register_new_resolver("piggo_job", job_name, replace=True)
    OmegaConf.register_new_resolver("piggo_cases", case_list, replace=True)


def _run() -> int:
    for argument in sys.argv[1:]:  # before Hydra, whose advice would be to add the key
        key = argument.partition("=")[0].lstrip("+")
        if key.rpartition(".")[2] == "gpus" and "additional_parameters" not in key:
            raise InputError(GPUS_KEY.format(key))
    register()
    status = 0
    try:
        hydra.main(str(config_root() / "conf"), "config", version_base="1.3")(run_task)()
    except SystemExit as stop:
        raise_if_stopped()
        if stop.code != 1:  # 1 is Hydra's, after a launcher's error: the jobs that did run are still worth listing
            raise
        status = 1
    return sum_up() or status


def _leave_nothing_running() -> None:
    if "wandb" in sys.modules:  # at exit it would complain of its missing service
        with contextlib.suppress(Exception, SystemExit):
            sys.modules["wandb"].teardown()
    stop_descendants()


def main() -> int:
    try:
        with stoppable():
            try:
                return _run()
            except KeyboardInterrupt:
                _leave_nothing_running()
                raise
    except KeyboardInterrupt as stop:
        print("Stopped. The same command resumes from here.", file=sys.stderr)
        return exit_status(stop)
    except PiggoError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    sys.exit(main())
