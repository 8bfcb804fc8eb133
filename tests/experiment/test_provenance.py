"""What made a result decides whether it is reused, and which row it belongs to."""

import importlib
import json
import shutil
import sys

import pytest
import torch
from helpers import EXAMPLES, rows_of
from launching import QUIET, TINY, launch, plan_of, results, run_here

import piggo
from piggo.core import provenance
from piggo.experiment.config import dependencies
from piggo.report.jobs import find_jobs
from piggo.report.tables import ResultTable, Spread, comparison_table, latex, summary_table

CHEAP = [TINY[0], *QUIET, "model=expansion", "save.estimates=false"]


def own_files(structure="examples/frame.yaml"):
    return plan_of("system=measured", f"system.structure={structure}", "system.record=examples/frame_test.csv")


def test_a_job_depends_on_the_contents_of_its_files_and_of_those_that_they_include(folder):
    (folder / "k.pch").write_text("DMIG,KAAX,0,6,2\nDMIG,KAAX,2,1,,2,1,4.+4\nDMIG,MAAX,0,6,2\nDMIG,MAAX,2,1,,2,1,1.\n")
    (folder / "job.bdf").write_text("INCLUDE 'grids.bdf'\n")
    (folder / "grids.bdf").write_text("GRID,2,,1.,0.,0.\n")
    (folder / "s.yaml").write_text("matrices: {stiffness: k.pch, mesh: job.bdf}\n")
    first = own_files("s.yaml").result_key
    (folder / "grids.bdf").write_text("GRID,2,,1.,0.,0.\n")
    assert own_files("s.yaml").result_key == first
    (folder / "grids.bdf").write_text("GRID,2,,2.,0.,0.\n")
    assert own_files("s.yaml").result_key != first


def test_anchors_that_stand_for_a_billion_items_are_not_followed(folder):
    levels = [f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 10)}]" for n in range(9)]
    (folder / "s.yaml").write_text("\n".join(["k0: &k0 [a.b]", *levels]))
    assert own_files("s.yaml").result_key != own_files().result_key


def test_a_job_depends_on_the_versions_of_our_libraries_and_of_those_that_a_users_class_imports(folder, monkeypatch):
    (folder / "mine.py").write_text("import tqdm\nclass Own:\n    def estimate(self, structure, record): ...\n")
    monkeypatch.syspath_prepend(folder)
    job = *CHEAP, "model._target_=mine.Own"
    keys, true = {plan_of(*job).result_key}, provenance.version_of
    for module, upgraded in ((provenance, "scipy"), (dependencies, "tqdm")):
        monkeypatch.setattr(module, "version_of", lambda name, own=upgraded: "99" if name == own else true(name))
        keys.add(plan_of(*job).result_key)
    monkeypatch.delitem(sys.modules, "mine")
    assert len(keys) == 3


@pytest.mark.slow
def test_a_row_is_one_setting_and_a_seed_counts_once(tmp_path):
    file, sweep = tmp_path / "conf/experiment/trial.yaml", ("--config-dir=conf", "-m", "+experiment=trial", *CHEAP)
    file.parent.mkdir(parents=True)
    for ratio in (0.05, 0.9):
        file.write_text(f"# @package _global_\nnoise: {{ratio: {ratio}}}\n")
        launch(tmp_path, *sweep, "seed=0,1")
    job = next(tmp_path.rglob("metrics.json")).parent
    shutil.copytree(job, job.with_name("a copy"))
    table = comparison_table(find_jobs(tmp_path / "outputs"))
    rows = [dict(zip(table.header, row)) for row in table.rows]
    assert [(row["variant"].split()[-1], row["seeds"]) for row in rows] == [
        ("noise.ratio=0.05", "2"),
        ("noise.ratio=0.9", "2"),
    ]
    assert rows[0]["nmse_a"].high < rows[1]["nmse_a"].low

    assert "noise=none does not take full effect" in launch(tmp_path, *sweep, "noise=none", "name=overruled")
    (row,) = rows_of(tmp_path / "outputs/overruled/report/comparison.csv")
    assert "noise.ratio=0.9" in row["variant"]


@pytest.mark.slow
def test_relative_paths_keep_their_meaning_when_hydra_changes_folder(folder):
    files = "system.structure=examples/frame.yaml", "system.record=examples/frame_test.csv"
    launch(folder, "-m", "system=measured", *files, *CHEAP[1:], "hydra.job.chdir=true", "+system.unused=null")
    assert len(results(folder / "outputs/runs")) == 1
    (summary,) = summary_table(find_jobs(folder / "outputs")).rows
    assert summary[:3] == ["measured", "expansion", "1"]


@pytest.mark.slow
def test_help_lists_the_sweeps_and_no_other_folder_of_the_checkout(tmp_path):
    groups = [line.partition(":")[0] for line in launch(tmp_path, "--help").splitlines()]
    assert "sweeps" in groups
    assert not any(group.startswith(("tests", ".venv", "docs")) for group in groups)


@pytest.mark.slow
def test_a_users_law_is_stored_with_what_the_job_built_it_from(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "plugin")
    law = "law=custom", "law._target_=learning.GraphLaw", "law.width=5", "filter=open_loop", "substeps=2"
    run_here(tmp_path, *TINY, *QUIET, *law)
    model = piggo.load_model(
        tmp_path / "job/law.model", importlib.import_module("learning").GraphLaw([1.0], 5).double()
    )
    monkeypatch.delitem(sys.modules, "learning")
    assert model.law.extension == model.provenance.supplied["typical"][0] < 0.1
    assert model.provenance.settings["law.width"] == 5
    assert model.provenance.libraries["torch"] == torch.__version__


@pytest.mark.parametrize("content", [{"job": {"system": ["a"]}}, {"job": {}, "provenance": {"inputs": 3}}, []])
def test_a_damaged_result_is_listed_as_that(tmp_path, content):
    (tmp_path / "metrics.json").write_text(json.dumps(content))
    assert [job.cause for job in find_jobs(tmp_path)] == ["metrics.json is damaged. Run the job again."]


def test_latex_keeps_the_signs_of_a_range():
    assert "$-$1.4 ($-$1.5 to $-$1.2)" in latex(ResultTable(["score"], [[Spread(-1.4, -1.5, -1.2)]]))
