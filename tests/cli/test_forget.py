"""`apnealab forget`, in the projects of earlier releases and through the workflow."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT
from project import Project, clinic_project, write_clinic
from typer.testing import CliRunner

from apnealab.cli import app
from apnealab.core.errors import InputError
from apnealab.settings import load_settings
from apnealab.workflow.engine.execution import take_lock
from apnealab.workflow.engine.sources import checked_sheet, with_studies_resolved

pytestmark = pytest.mark.xdist_group("forget")

STORED = ROOT / "tests/compatibility"
SHEET = "study/recordings.csv"


def stored_project(folder, monkeypatch, version=3):
    project = Project(STORED / f"format-{version}/project").copy(folder / "project")
    shutil.copytree(STORED / "format-1/study", project.folder / "study")
    monkeypatch.chdir(project.folder)
    return project


@pytest.fixture
def project(tmp_path, monkeypatch):
    return stored_project(tmp_path, monkeypatch)


def forget(*arguments, answer=None):
    asked = ["forget", *arguments] if answer is not None else ["forget", *arguments, "--yes"]
    return CliRunner().invoke(app, asked, input=answer, catch_exceptions=False).output


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != "lock")
    return {path: path.read_bytes() for path in files}


def holding(name, folder, raw):
    """The files outside the folders ``raw`` that have the name in their path or bytes, even compressed."""
    found = []
    for path, content in contents(folder).items():
        relative = path.relative_to(folder)
        if relative.parts[0] in raw:
            continue
        if content.startswith(b"PAR1"):
            content += pd.read_parquet(path).select_dtypes(exclude="number").to_csv().encode()
        elif zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                content += b"".join(map(archive.read, archive.namelist()))
        if name.encode() in content or name in str(relative):
            found.append(str(relative))
    return found


@pytest.mark.parametrize("version", [1, 2, 3])
def test_nothing_made_from_the_night_is_left_in_an_earlier_releases_project(tmp_path, monkeypatch, version):
    project = stored_project(tmp_path, monkeypatch, version)
    raw = contents("study")
    assert len(holding("sim03", project.folder, ["study"])) > 10
    assert "3 run(s) and 2 model(s)" in forget("study", "sim03")
    assert holding("sim03", project.folder, ["study"]) == []
    assert contents("results") == contents("mlruns") == {}
    assert contents("study") == raw
    for table in ("runs", "metrics", "params", "tags", "logged_models", "datasets", "inputs", "input_tags"):
        assert project.query(f"SELECT * FROM {table}") == [], table
    assert project.query("PRAGMA foreign_key_check") == []
    client = project.client()
    assert list(client.search_model_versions()) == []
    assert client.get_registered_model("study-apnea").aliases == {}
    assert int(client.create_model_version("study-apnea", "file:///another").version) == 2


def test_the_name_leaves_deleted_runs_free_pages_the_log_and_backups(project):
    client, run = project.client(), project.run_id("apnea / spo2 / svm (simulated)")
    elsewhere = client.create_run(client.create_experiment("other", "mlruns/other")).info.run_id
    client.set_tag(run, "mlflow.note.content", "sim03 snores")
    client.set_model_version_tag("study-apnea", "1", "worst", "sim03")
    client.delete_run(run)
    shutil.copy("mlflow.db", "mlflow.db.backup-1234")
    with closing(sqlite3.connect("mlflow.db", isolation_level=None)) as left_open:
        left_open.execute("PRAGMA secure_delete = OFF")
        left_open.execute("PRAGMA journal_mode = WAL")
        left_open.execute("INSERT INTO tags VALUES ('old', ?, ?)", ("sim03 " * 9000, elsewhere))
        left_open.execute("DELETE FROM tags WHERE key = 'old'")
        assert "mlflow.db-wal" in holding("sim03", project.folder, ["study"])
        forget("study", "sim03")
        assert holding("sim03", project.folder, ["study"]) == []
    assert project.query("SELECT run_uuid FROM runs") == [(elsewhere,)]


def test_it_lists_what_goes_and_what_it_cannot_reach_and_a_no_changes_nothing(project, capsys):
    before = contents(project.folder)
    with pytest.raises(InputError, match="nothing was removed"):
        forget("study", "sim03", answer="n\n")
    assert contents(project.folder) == before
    listed, question, _ = forget("study", "sim03", answer="y\n").partition("Remove?")
    assert question
    assert all(words in listed for words in ("results/study/", SHEET, "apnealab screen", "backups"))
    assert holding("sim03", project.folder, ["study"]) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("study", "sim01", "sim3"), 'no recording "sim3".*sim03'),
        (("study", "Ann"), "is a subject.*sim01, sim02"),
        (("../study", "sim03"), "no results of a study"),
    ],
)
def test_a_wrong_name_is_refused(project, arguments, message):
    project.edit_sheet(lambda sheet: sheet.assign(subject=["Ann", "Ann", "Bo", "Cy"]), SHEET)
    before = contents(project.folder)
    with pytest.raises(InputError, match=message):
        forget(*arguments)
    assert contents(project.folder) == before


def test_the_subjects_other_nights_are_named_and_can_be_forgotten_next(project):
    project.edit_sheet(lambda sheet: sheet.assign(subject=["Ann", "Ann", "Bo", "Cy"]), SHEET)
    assert "did not name: sim02." in forget("study", "sim01")
    assert "did not name" not in forget("study", "sim01", "sim02")


def test_it_waits_for_a_running_workflow(project):
    with take_lock(), pytest.raises(InputError, match="running"):
        forget("study", "sim03")


def test_raw_files_among_the_results_are_not_removed(project):
    shutil.move("study/sim01", "results/study/raw")
    project.edit_sheet(lambda sheet: sheet.replace("^sim01/", "../results/study/raw/", regex=True), SHEET)
    with pytest.raises(InputError, match="is a raw file"):
        forget("study", "sim03")
    assert Path("results/study/raw/oximetry.csv").exists()


def test_a_night_that_is_only_in_superseded_runs_is_found(project):
    shutil.rmtree("results")
    project.edit_sheet(lambda sheet: sheet.drop(2), SHEET)
    forget("study", "sim03")
    assert holding("sim03", project.folder, []) == [str(path) for path in contents("study/sim03")]


def other_study(name, rename):
    """A copy of the results, with nights of other names."""
    shutil.copytree("results/study", folder := Path("results", name), ignore=shutil.ignore_patterns(".work"))
    for path in folder.rglob("*"):
        if path.suffix == ".parquet":
            path.unlink()
        elif path.suffix in (".json", ".csv"):
            text = path.read_text().replace("study/", f"{name}/").replace('"study",', f'"{name}",')
            path.write_text(text.replace(",study\n", f",{name}\n").replace("sim0", rename))
    return folder


def test_a_study_with_the_same_files_under_other_names_is_cleared_too(project):
    twin = other_study("twin", "p")
    assert "twin, which has p3" in forget("study", "sim03")
    assert contents(twin) == {}


def test_another_study_loses_only_the_runs_that_started_from_this_one(project):
    other = other_study("other", "p")
    for path in other.rglob("raw_files.csv"):
        path.unlink()
    shutil.copytree("results/study/apnea/spo2/svm/model", other / "apnea/spo2/svm/model/start/start")
    stored = json.loads((metrics := other / "apnea/spo2/svm/metrics.json").read_text())
    stored["run"]["settings"]["tuning"]["start"] = "models/kept"
    metrics.write_text(json.dumps(stored))
    unrelated = contents(other / "apnea/spo2/baseline")
    assert "models/kept, which learnt from" in forget("study", "sim03")
    assert not (other / "apnea/spo2/svm").exists()
    assert contents(other / "apnea/spo2/baseline") == unrelated


def test_a_row_in_a_sheet_that_has_moved_stops_the_run_and_is_not_named(project):
    forget("study", "sim03")
    shutil.move("study", "moved")
    settings = load_settings(None, {"sheet": "moved/recordings.csv", "name": "study"})
    with pytest.raises(InputError, match=r"row 4.*forgotten") as refusal:
        checked_sheet(with_studies_resolved(settings), "study")
    assert "sim03" not in str(refusal.value)


def test_the_next_run_rebuilds_the_study_its_pool_and_its_transfer_without_the_night(tmp_path):
    sheets = {name: {"sheet": f"{name}/recordings.csv"} for name in ("clinic", "north")}
    project = clinic_project(
        tmp_path / "project",
        sheet=None,
        studies=sheets | {"both": {"pool": ["clinic", "north"]}},
        run=["clinic", "north", "both"],
        transfer=["clinic:north"],
        models=["knn"],
    )
    write_clinic(project.folder / "north", ["a", "b", "c"], seed=1)
    project.run()
    name, raw = "Søren 2", ["clinic"]
    assert {Path(path).parts[0] for path in holding(name, project.folder, raw)} >= {"results", "mlruns"}
    norths = "SELECT run_uuid FROM runs JOIN experiments e USING (experiment_id) WHERE e.name = 'north'"
    before = project.query(norths)
    nights = project.changed_at("results/*/.work/nights/*/*")
    trained = project.changed_at("results/north/apnea/**/*")

    project.call("apnealab", "forget", "clinic", f"night {name}", "--yes")
    assert holding(name, project.folder, raw) == []
    assert sorted(project.query("SELECT run_uuid FROM runs")) == sorted(before)
    assert {json.loads(path.read_text())["study"] for path in project.folder.rglob("model.json")} == {"north"}
    kept = project.changed_at("results/*/.work/nights/*/*")
    assert len({path.parent for path in kept}) == 7
    assert kept.items() < nights.items()

    assert "row 5: this recording was forgotten" in project.run()
    assert holding(name, project.folder, raw) == []
    assert project.changed_at("results/*/.work/nights/*/*") == kept
    assert project.changed_at("results/north/apnea/**/*") == trained
    assert [project.board(study)["recordings"].max() for study in ("clinic", "north", "both")] == [4, 3, 7]
    assert len(pd.read_csv(project.folder / "results/north/checks.csv"))
    assert set(project.best()) == {"clinic-apnea", "north-apnea", "both-apnea"}
