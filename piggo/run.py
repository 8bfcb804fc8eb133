"""Experiments: python -m piggo.run -m system=sobol,bridge sparsity=75,87.5"""

import sys

import hydra
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.plugins import Plugins
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from piggo.core.configs import config_root
from piggo.core.errors import PiggoError
from piggo.experiment.config import job_name_resolver
from piggo.experiment.sweep import run_task, sum_up


class SweepsOnPath(SearchPathPlugin):
    """`sweeps/` lies beside `conf/`, not inside it."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        search_path.append("piggo", f"file://{config_root()}")


def register() -> None:
    Plugins.instance().register(SweepsOnPath)
    OmegaConf.register_new_resolver("piggo_job", job_name_resolver, replace=True)


def main() -> int:
    register()
    status = 0
    try:
        hydra.main(str(config_root() / "conf"), "config", version_base="1.3")(run_task)()
    except SystemExit as stop:
        if stop.code != 1:  # 1 is Hydra's, after a launcher's error: the jobs that did run are still worth listing
            raise
        status = 1
    except KeyboardInterrupt:
        print("Stopped. The same command resumes from here.", file=sys.stderr)
        return 130
    try:
        return sum_up() or status
    except PiggoError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    sys.exit(main())
