"""Ablation, Optuna, the leakage audit, a declared split, a transfer, a learning curve and a pool."""

import json

import pandas as pd
import pytest
from project import Project, write_clinic

from apnealab.models.saving.saved import load_model

pytestmark = pytest.mark.xdist_group("checks")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checks")
    write_clinic(folder / "north", subjects="abcd", seed=1)
    sheet = write_clinic(folder / "south", subjects="vwxyz", seed=2)
    rows = pd.read_csv(sheet)
    # One person is recorded twice, once on each side, and one night is filed again under another name.
    rows = pd.concat([rows, rows[1:2].assign(recording="copy", subject="u")])
    rows = rows.assign(subject=[*"vwxyy", "u"], side=["train", "train", "test", "train", "test", "train"])
    rows.to_csv(sheet, index=False)
    project = Project.init(
        folder,
        studies={
            "north": {"sheet": "north/recordings.csv", "features": ["spo2"]},
            "south": {"sheet": "south/recordings.csv", "features": ["spo2_heart"]},
        },
        tuning={"knn": {"search": "optuna", "ranges": {"n_neighbors": {"low": 1, "high": 9}}, "trials": 4}},
    )
    asked = [
        "ablation=true",
        "audit=true",
        "split=side",
        "transfer=north:south",
        "report={learning_curve: true}",
    ]
    project.run("run=south", "experiments=apnea", "models=knn", *asked)
    return project


@pytest.fixture(scope="module")
def south(project):
    return project.folder / "results/south"


def test_the_ablation_runs_each_group_alone_and_pairs_it_with_the_whole(south):
    board = pd.read_csv(south / "leaderboard.csv").set_index("feature_set")
    assert set(board.index) == {"spo2_heart", "spo2_heart-only-spo2", "spo2_heart-only-heart"}
    # The pulse is noise.
    assert board.loc["spo2_heart-only-heart", "verdict"] == "behind"
    assert len(pd.read_csv(south / "comparisons.csv").query("metric == 'kappa'")) == 3


def test_splits_that_share_a_person_are_labelled_and_kept_off_the_leaderboard(project, south):
    checks = pd.read_csv(south / "checks.csv").set_index("check")
    assert checks["leaks"].to_dict() == {
        "audit-shuffled-LEAKS": True,
        "audit-by-recording-LEAKS": True,
        "audit-by-subject": False,
        "declared-split": True,
        "trained-on-north": False,
    }
    assert checks["validation"].str.startswith("LEAKS").equals(checks["leaks"].rename("validation"))
    assert "1 of its 2 test subjects are also in training" in checks.loc["declared-split", "validation"]
    assert set(pd.read_csv(south / "leaderboard.csv")["validation"]) == {"leave-one-subject-out"}
    homes = project.query(
        "SELECT DISTINCT experiments.name FROM runs JOIN experiments USING (experiment_id) "
        "WHERE runs.name LIKE '%LEAKS%'"
    )
    assert sorted(homes) == [("north (checks)",), ("south (checks)",)]


def test_a_declared_split_predicts_its_test_side_alone(south):
    predictions = pd.read_parquet(south / "checks/declared-split/apnea/spo2_heart/knn/predictions.parquet")
    assert set(predictions["recording"]) == {"night x", "night z"}


def test_a_transfer_applies_the_other_studys_saved_model(project, south):
    saved = load_model(project.folder / "results/north/apnea/spo2/knn")
    expected = saved.predict(pd.read_parquet(south / "windows.parquet"))
    found = pd.read_parquet(south / "checks/trained-on-north/apnea/spo2/knn/predictions.parquet")
    assert found["probability"].tolist() == pytest.approx(expected["probability"].tolist())


def test_one_signal_under_two_subjects_gets_a_warning(south):
    of_files, of_signals = json.loads((south / "study.json").read_text())["warnings"]
    assert "is given to several subjects: u, w" in of_files
    assert '"night w" and "copy" hold the same' in of_signals


def test_pooled_studies_are_left_out_and_scored_one_at_a_time(project):
    write_clinic(project.folder / "east", subjects="klmn", seed=3)
    studies, validation = "studies={east: {sheet: east}}", "validation={outer: leave_one_site_out}"
    asked = ["experiments=apnea", "features=spo2", "models=svm", "name=all3"]
    board = project.rank(studies, validation, "pool=north,south,east", *asked, study="all3")
    assert board[["validation", "recordings"]].values.tolist() == [["leave-one-study-out", 14]]
    sites = pd.read_csv(project.folder / "results/all3/apnea/spo2/svm/subgroups.csv").set_index("subgroup")
    assert sites["rows"].to_dict() == {"east": 120, "north": 120, "south": 180}
    assert sites[["auc", "brier"]].notna().all(axis=None)


def test_a_transfer_leaves_when_the_data_of_its_source_changes(project, tmp_path):
    project = project.copy(tmp_path / "copy").edit_sheet(lambda rows: rows[1:], "north/recordings.csv")
    project.rank("run=north", "experiments=apnea", "models=baseline", study="north")
    project.rank("run=south", "experiments=apnea", "models=knn", study="south")
    checks = set(pd.read_csv(project.folder / "results/south/checks.csv")["check"])
    assert "declared-split" in checks
    assert "trained-on-north" not in checks


def test_a_transfer_that_lost_a_file_leaves_until_it_is_asked_for_again(project, tmp_path):
    def checks(*asked):
        copy.rank("run=south", "experiments=apnea", "models=knn", *asked, study="south")
        return set(pd.read_csv(copy.folder / "results/south/checks.csv")["check"])

    copy, lost = project.copy(tmp_path / "copy"), "results/south/checks/trained-on-north/apnea/spo2/knn"
    (copy.folder / lost / "predictions.parquet").unlink()
    # Mending it alone could test another model than the one that it names.
    assert "trained-on-north" not in checks()
    assert "trained-on-north" in checks("transfer=north:south")
    pd.testing.assert_frame_equal(
        *(pd.read_parquet(side.folder / lost / "predictions.parquet") for side in (copy, project))
    )


def test_a_learning_curve_is_made_on_request(south):
    curve = pd.read_csv(south / "learning_curves.csv")
    assert curve["subjects"].nunique() > 1
    assert curve["subjects"].max() < 5


def test_optunas_trials_are_in_mlflow(project):
    steps = project.query(
        "SELECT step FROM metrics JOIN runs USING (run_uuid) "
        "WHERE key = 'search_score' AND name = 'apnea / spo2 / knn'"
    )
    assert sorted(steps) == [(0,), (1,), (2,), (3,)]
