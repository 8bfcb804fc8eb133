"""The manual, held to the code. The engineer's tutorial is run in test_fatigue.py, beside its truth."""

import re
import runpy
import shlex
import subprocess
import sys

import pytest
from helpers import EXAMPLES, ROOT, shell_blocks
from launching import environment, results

import piggo
from piggo.cli.parser import build_parser
from piggo.io.structures.typed_yaml import Entry

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]}


def test_the_generated_pages_are_current():
    pages = runpy.run_path(str(ROOT / "scripts/make_reference.py"))["pages"]()
    assert [path.name for path, content in pages.items() if PAGES[path] != content] == [], "Run `make docs`."
    assert not [row for row in pages[ROOT / "docs/reference/commands.md"].splitlines() if row.endswith("|  |")]


def test_every_key_of_the_structure_file_is_in_its_reference(monkeypatch):
    accepted, fields = set(), Entry.fields

    def noting(entry, required, optional):
        accepted.update(required, optional)
        return fields(entry, required, optional)

    monkeypatch.setattr(Entry, "fields", noting)
    for path in [*EXAMPLES.glob("*.yaml"), *(ROOT / "tests/stored").glob("v[4-9]/**/structure.yaml")]:
        piggo.load_structure(path)
    named = set(re.findall(r"`(\w+)`", PAGES[ROOT / "docs/reference/structure-file.md"].lower()))
    assert len(accepted) > 70
    assert accepted - named == set()


def test_every_command_that_is_shown_has_its_arguments():
    script = shell_blocks("".join(PAGES.values())).replace("\\\n", "")
    lines = [shlex.split(line.partition(" < ")[0], comments=True) for line in re.findall(r"^piggo (.*)", script, re.M)]
    assert len({build_parser().parse_args(line).command for line in lines}) == 11


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r"\]\(([^)#]+)", PAGES[ROOT / "README.md"])
    assert len(links) > 20
    assert [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.slow
def test_the_researchers_tutorial_runs_as_written(folder):
    script = shell_blocks(PAGES[ROOT / "docs/tutorial-researcher.md"])
    own = environment(folder)
    own["PATH"] = f"{sys.prefix}/bin:{own['PATH']}"
    done = subprocess.run(["bash", "-ec", script], env=own, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Using the model already trained" in done.stdout
    scores = {
        (m["job"]["model"], m["job"]["sparsity"]): m["online"]["nmse"]["v"]
        for m in results(folder / "outputs/first").values()
    }
    for sparsity in 75, 87.5:
        assert scores["piggo", sparsity] < 0.02 < scores["kalman", sparsity] < scores["interpolation", sparsity]
    first, second = (m["online"]["nmse"]["v"] for m in results(folder / "my_study/outputs/mine").values())
    assert 0.15 > first != second < 0.15
    assert "The learned law" in (folder / "outputs/runs/report.html").read_text()
