"""`sweeps/` lies beside `conf/`, and not inside it."""

from typing import Any

from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.core.config_search_path import ConfigSearchPath
from hydra.plugins.search_path_plugin import SearchPathPlugin

from piggo.core.configs import config_root

SCHEME, GROUP = "piggo", "sweeps"


class SweepsSource(FileConfigSource):
    """A folder of which only that group is listed. Hydra would take every other for a group too, `.venv` included."""

    @staticmethod
    def scheme() -> str:
        return SCHEME

    def list(self, config_path: str, results_filter: Any) -> list[str]:
        names = super().list(config_path, results_filter)
        return names if config_path else [name for name in names if name == GROUP]


class SweepsOnPath(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        search_path.append("piggo", f"{SCHEME}://{config_root()}")
