import gc
import os
import re
import shutil

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")  # the tests run in parallel

import pytest  # noqa: E402
from helpers import EXAMPLES, ROOT, V1  # noqa: E402

import piggo  # noqa: E402

MAY_SKIP = "third-party cases|ansys|APReader|only on POSIX|other systems"  # data that are not ours, and rare extras


def pytest_addoption(parser):
    parser.addoption("--require-tools", action="store_true", help="fail a test that a missing tool would skip")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("require_tools") and not re.search(MAY_SKIP, report.longrepr[2]):
        report.outcome, report.longrepr = "failed", f"A tool is missing. {report.longrepr[2]}"
    return report


def pytest_collection_finish():
    gc.freeze()  # or each full collection would search all of torch


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the third-party cases and formats are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def opensees():
    try:
        from opensees_frames import Built
    except (ImportError, RuntimeError):
        pytest.skip("OpenSeesPy cannot be loaded; on Debian it needs libblas3 and liblapack3")
    return Built


@pytest.fixture(scope="session")
def frame():
    return piggo.load_structure(EXAMPLES / "frame.yaml")


@pytest.fixture(scope="session")
def frame_record(frame):
    return piggo.load_record(EXAMPLES / "frame_test.csv", frame)


@pytest.fixture(scope="session")
def frame_model():
    return piggo.load_model(V1 / "frame.model")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder that holds the examples."""
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def load(tmp_path):
    def from_text(content, structure):
        """One file's text, or a folder's by name."""
        for name, text in content.items() if isinstance(content, dict) else [("r.txt", content)]:
            (tmp_path / name).write_text(text, "utf-8")
        return piggo.load_record(tmp_path if isinstance(content, dict) else tmp_path / "r.txt", structure)

    return from_text
