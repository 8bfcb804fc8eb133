"""Case folders as systems."""

import csv
import shutil

import numpy as np
import pytest
from beam_case import beam_case
from helpers import V4, nmse, table
from launching import QUIET, launch, plan_of, results, run_here

import piggo


@pytest.mark.slow
def test_a_job_fits_as_piggo_fit_does_and_scores_strain_and_force(tmp_path, caplog):
    case = beam_case(tmp_path / "beam")
    with caplog.at_level("INFO"):
        scores = run_here(tmp_path, "system=measured", f"system.case={case}", "logger=none")["online"]
    assert "No law predicts held-out sensors" in caplog.text or "the law cuts the NMSE" in caplog.text
    model = piggo.fit(case / "train.yaml", case / "train.csv")
    assert piggo.load_model(tmp_path / "job/law.model").losses == pytest.approx(model.losses)
    found, truth = piggo.estimate(case / "test.yaml", case / "test.csv", model).columns(), table(case / "truth.csv")
    for quantity, column in {"strain": "middle.strain", "member_force": "foot.member_force", "u": "n4.u.rz"}.items():
        assert scores["nmse"][quantity] == pytest.approx(nmse(found[column], truth[column]), rel=1e-3)
        assert scores["nmse"][quantity] < 0.02
    inside = np.abs(found["middle.strain"] - truth["middle.strain"]) <= 2 * found["middle.strain.std"]
    assert scores["coverage"]["strain"] == pytest.approx(inside.mean(), abs=0.01)
    assert scores["nmse"]["a"] is None


@pytest.mark.slow
def test_one_sweep_gives_every_model_on_every_case(tmp_path):
    for name in ("first case", "it's, odd"):
        beam_case(tmp_path / "cases" / name, 200)
    output = launch(tmp_path, "sweeps=cases", "cases=cases", "launcher=serial", "logger=none", "save.figures=false")
    assert len(results(tmp_path)) == 16
    assert "gekf does not apply" in output
    with (tmp_path / "outputs/cases/report/cases.csv").open() as file:
        rows = {(row["case"], row["quantity"]): row for row in csv.DictReader(file)}
    assert {case for case, _ in rows} == {"first case", "it's, odd"}
    strain, force = rows["first case", "strain"], rows["first case", "member_force"]
    assert all(float(strain[model]) < 0.01 for model in ("interpolation", "expansion", "kalman", "piggo"))
    assert (strain["blackbox"], force["interpolation"]) == ("n/a", "n/a")
    assert "Every model on every case" in (tmp_path / "outputs/cases/report.html").read_text()


def test_what_is_not_a_case_is_refused(tmp_path):
    assert "add cases=FOLDER" in launch(tmp_path, "sweeps=cases", status=1)
    beam_case(tmp_path / "cases/beam")
    with pytest.raises(piggo.InputError, match="For a folder of cases, use: sweeps=cases"):
        plan_of("system=measured", f"system.case={tmp_path}/cases")


def test_a_truth_column_that_is_not_scored_is_named(tmp_path):
    truth = beam_case(tmp_path / "beam") / "truth.csv"
    truth.write_text(truth.read_text().replace("middle.strain", "midle.strain"))
    with pytest.warns(piggo.PiggoWarning, match=r"'midle.strain'.*Did you mean 'middle.strain'"):
        scores = run_here(tmp_path, "system=measured", f"system.case={truth.parent}", "model=expansion", *QUIET)
    assert "strain" not in scores["online"]["nmse"]


def test_a_changed_matrix_or_truth_runs_the_job_again(tmp_path):
    case = shutil.copytree(V4, tmp_path / "case")
    (case / "structure.yaml").rename(case / "test.yaml")
    for name in ("test.csv", "truth.csv"):
        (case / name).write_text("time")

    def keys():
        plan = plan_of("system=measured", f"system.case={case}")
        return np.array([plan.training_key, plan.result_key])

    for name, changed in (("truth.csv", [False, True]), ("k.mtx", [True, True])):
        before = keys()
        (case / name).write_text("other")
        assert (keys() != before).tolist() == changed
