"""A simulated study whose reference is the detector `aasm`. One night has no airflow, and one no SpO2."""

import json

import pandas as pd
import pytest
from browser import figures_of
from project import Project

from apnealab.io.simulator import write_study
from apnealab.screen_night import screen

pytestmark = pytest.mark.xdist_group("automatic")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    project = Project.init(tmp_path_factory.mktemp("automatic"))
    path = write_study(project.folder / "home", subjects=6, minutes=12, seed=0)
    sheet = pd.read_csv(path)[["recording", "subject", "edf", "oximetry", "motion"]].assign(ahi=99)
    sheet.loc[4, "edf"] = sheet.loc[5, "oximetry"] = None
    sheet.to_csv(path, index=False)
    choices = ("experiments=apnea", "features=everything,spo2", "models=linear")
    return project, project.run("sheet=home/recordings.csv", "reference=aasm", *choices)


def test_the_detector_gives_the_labels_and_is_not_scored_against_itself(study):
    results = study[0].folder / "results/home"
    events = pd.read_parquet(results / "events.parquet").query("kind in ('apnea', 'hypopnea')")
    reference, detected = (
        events.query("detector == @name and recording < 'sim05'")[["recording", "onset_s", "kind"]].to_numpy()
        for name in ("reference", "aasm")
    )
    assert len(reference) > 5
    assert reference.tolist() == detected.tolist()
    assert "aasm" not in set(pd.read_csv(results / "detectors.csv")["detector"])
    assert pd.read_parquet(results / "nights.parquet")["ahi"][:4].between(0, 90).all()


def test_a_night_without_airflow_or_spo2_has_no_reference_and_says_why(study):
    results = study[0].folder / "results/home"
    assert pd.read_parquet(results / "nights.parquet")["ahi"][4:].isna().all()
    assert pd.read_parquet(results / "windows.parquet").query("recording > 'sim04'")["apnea"].isna().all()
    recordings = json.loads((results / "study.json").read_text())["recordings"]
    assert "no airflow" in recordings[4]["warnings"][0]
    assert "only apneas" in recordings[5]["warnings"][0]


def test_the_references_channels_are_withheld_unless_named(study):
    project, printed = study
    assert set(project.about("home/apnea/everything/linear")["groups"]) == {"heart", "motion"}
    shares = project.board("home").set_index("feature_set")["shares_channels"]
    assert shares.to_dict() == {"everything": False, "spo2": True}
    assert "Runs on spo2 use such features" in printed


def test_every_output_says_that_the_reference_is_automatic(study):
    project, printed = study
    folder, report = project.folder, project.folder / "reports/home"
    assert "The reference is automatic" in printed
    for path in (report / "index.html", report / "methods.txt", next(report.glob("nights/*.html"))):
        assert "The reference is automatic" in path.read_text()
    marked = [*report.glob("**/tables/*"), report / "paper/results.txt", folder / "reports/index.html"]
    assert [path.name for path in marked if "automatic" not in path.read_text().lower()] == []
    assert {"AUTOMATIC" in figure for figure in figures_of(report / "index.html")} == {True}
    assert project.board("home")["automatic_reference"].all()
    assert json.loads((folder / "results/home/study.json").read_text())["automatic_reference"]
    assert dict(project.tagged("automatic_reference")) == {name: "true" for name, _ in project.logged()}
    night = screen(
        {"oximetry": folder / "home/sim01/oximetry.csv"}, model=folder / "results/home/apnea/spo2/linear"
    )
    assert "automatic reference" in night.night["warnings"]
