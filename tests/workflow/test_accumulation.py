"""A study over several commands."""

import pandas as pd
import pytest
from project import clinic_project, write_clinic

pytestmark = pytest.mark.xdist_group("accumulation")

SETS = {"good": ["clinic.good"], "noise": ["clinic.noise"], "lucky": ["clinic.lucky"]}


def runs_of(board):
    return list(zip(board["feature_set"], board["model"], strict=True))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Forty people. `good` is wrong on four of them. `lucky` is right on the eight that have it."""
    folder = tmp_path_factory.mktemp("accumulation")
    project = clinic_project(folder, experiments=["ahi15"], models=["knn"], feature_sets=SETS)
    project.set(validation={"search_repeats": 1})
    ill = [number % 2 for number in range(40)]
    columns = {
        "ahi": [5 + 30 * one for one in ill],
        "clinic.good": [(one ^ (number >= 36)) + number / 1000 for number, one in enumerate(ill)],
        "clinic.noise": [number * 7 // 4 % 5 for number in range(40)],
        "clinic.lucky": [one if number < 8 else None for number, one in enumerate(ill)],
        "AHI.REM": [7 + 40 * one for one in ill],
    }
    names = [f"p{number}" for number in range(40)]
    sheet = pd.DataFrame({"recording": names, "subject": names, **columns})
    sheet.to_csv(folder / "clinic/recordings.csv", index=False)
    project.run("features=good")
    return project, project.run("features=noise,lucky")


@pytest.fixture
def project(study, tmp_path):
    return study[0].copy(tmp_path / "copy")


def test_later_commands_add_to_the_leaderboard_the_comparisons_the_report_and_best(study):
    project, printed = study
    assert set(project.board()["feature_set"]) == set(SETS)
    pairs = pd.read_csv(project.folder / "results/clinic/comparisons.csv")
    assert {"good", "noise"} <= {*pairs["feature_set"], *pairs["other_feature_set"]}
    assert "good" in (project.folder / "reports/clinic/index.html").read_text()
    assert project.best() == {"clinic-ahi15": "ahi15 / good / knn"}
    assert "knn on good" in printed


def test_a_feature_that_only_easy_nights_have_does_not_lead(study):
    board = study[0].board().set_index("feature_set")
    assert board.loc["lucky", "accuracy"] > board.loc["good", "accuracy"]
    assert board.index[0] == "good"


def test_a_run_on_changed_data_leaves_and_stays_in_mlflow_as_superseded(project):
    project.edit_sheet(lambda rows: rows.assign(**{"clinic.good": rows["clinic.noise"] % 2}))
    project.run("features=noise")
    assert set(project.board()["feature_set"]) == {"noise", "lucky"}
    assert project.tagged("superseded") == [("ahi15 / good / knn", "true")]
    assert len(project.logged()) == 3
    assert "good" not in project.best()["clinic-ahi15"]


def test_a_run_under_an_earlier_meaning_of_its_target_or_set_leaves_and_stays_away(project):
    first = [
        "experiments=own",
        "targets={own: {ahi: 15}}",
        "feature_sets={mine: [clinic.good, clinic.noise]}",
    ]
    project.rank(*first, "features=mine,good")
    narrower = project.rank(
        *first[:2], "feature_sets={mine: [clinic.noise]}", "features=mine", "models=baseline"
    )
    assert sorted(runs_of(narrower.query("experiment == 'own'"))) == [("good", "knn"), ("mine", "baseline")]
    project.rank("experiments=own", "targets={own: {ahi: 20}}", "features=noise")
    assert runs_of(project.rank("features=good").query("experiment == 'own'")) == [("noise", "knn")]


def test_a_column_named_like_the_reference_is_a_feature_only_when_named(project):
    project.set(feature_sets={"asked": ["AHI.REM"]}).rank("features=everything,asked")
    assert project.about("clinic/ahi15/everything/knn")["columns"] == [f"clinic.{name}" for name in SETS]
    assert project.about("clinic/ahi15/asked/knn")["columns"] == ["ahi.rem"]
    assert "ahi.rem comes from the reference" in (project.folder / "results/clinic/study.json").read_text()


def test_tables_with_no_rows_keep_their_headers(study):
    folder = study[0].folder / "results/clinic"
    for name, column in {
        "detectors": "sensitivity",
        "detector_nights": "recording",
        "checks": "leaks",
    }.items():
        table = pd.read_csv(folder / f"{name}.csv")
        assert table.empty
        assert column in table


def test_a_second_sheet_in_a_folder_of_the_same_name_is_refused_until_it_is_named(project):
    write_clinic(project.folder / "elsewhere/clinic")
    other, before = (
        ["sheet=elsewhere/clinic/recordings.csv", "features=spo2"],
        project.changed_at("results/clinic/**/*"),
    )
    assert 'name="clinic-2"' in project.run(*other, fails=True)
    project.rank(*other, "name=clinic-2", "experiments=apnea", study="clinic-2")
    assert before.items() <= project.changed_at("results/**/*").items()


def test_a_folder_with_spaces_and_a_dot_is_a_study(project):
    (project.folder / "clinic").rename(project.folder / "Sleep study v1.2")
    project.run("sheet=Sleep study v1.2/recordings.csv", "features=good")
    assert runs_of(project.board("Sleep study v1.2")) == [("good", "knn")]
    assert (project.folder / "reports/Sleep study v1.2/index.html").exists()
    assert project.best()["Sleep study v1.2-ahi15"] == "ahi15 / good / knn"
