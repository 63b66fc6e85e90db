"""`snakemake` on a small study of one's own, from its first run through edits, moves and kills."""

import json
import shutil

import pandas as pd
import pytest
from browser import browser, visit  # noqa: F401
from conftest import ROOT
from project import SUBJECTS, Project, free_port, kill, serving, wait_until, write_clinic

pytestmark = pytest.mark.xdist_group("clinic")

SETTINGS = {
    "sheet": "clinic/recordings.csv",
    "experiments": ["apnea"],
    "features": ["spo2"],
    "models": ["knn", "svm"],
}
RUNS = [
    ("apnea / spo2 / knn", "FINISHED"),
    ("apnea / spo2 / svm", "FINISHED"),
    ("detector / oxygen_dips", "FINISHED"),
]


def new_project(folder):
    project = Project.init(folder, **SETTINGS)
    write_clinic(folder / "clinic")
    return project


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = new_project(tmp_path_factory.mktemp("finished") / "my project")
    project.run(cores=8)
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path / "copy")


def changed_at(project, pattern):
    return {path: path.stat().st_mtime_ns for path in project.folder.glob(pattern)}


def test_every_window_is_predicted_and_the_planted_apneas_are_found(finished):
    run = finished.folder / "results/clinic/apnea/spo2/svm"
    predictions = pd.read_parquet(run / "predictions.parquet")
    assert list(predictions) == ["recording", "subject", "onset_s", "truth", "prediction", "probability"]
    assert predictions.groupby("subject")["truth"].agg(["size", "sum"]).loc[
        list(SUBJECTS)
    ].values.tolist() == [[30, count] for count in (1, 5, 9, 13, 17)]
    accuracy = (predictions["truth"] == predictions["prediction"]).mean()
    assert json.loads((run / "metrics.json").read_text())["accuracy"] == pytest.approx(accuracy)
    assert accuracy > 0.9
    assert finished.logged() == RUNS


def test_names_stay_text_in_pages_tables_and_shells(finished, browser):  # noqa: F811
    with visit(browser, finished.folder / "reports/clinic/index.html") as page:
        assert set(SUBJECTS) <= set(page.locator("#recordings td").all_text_contents())
    tables = [*finished.folder.glob("results/**/*.csv"), *finished.folder.glob("reports/**/*.csv")]
    cells = {cell for path in tables for line in path.read_text().splitlines() for cell in line.split(",")}
    assert "'=1+1" in cells
    assert "=1+1" not in cells
    assert not list(finished.folder.rglob("hacked"))


def test_a_second_run_does_nothing(finished):
    before = changed_at(finished, "[rm]*/**/*")
    assert "Nothing to be done" in finished.run()
    assert changed_at(finished, "[rm]*/**/*") == before
    assert finished.logged() == RUNS


def test_a_changed_grid_reruns_that_model_alone_and_keeps_its_earlier_run(project):
    untouched = changed_at(project, "results/clinic/apnea/spo2/svm/*")
    untouched |= changed_at(project, "results/clinic/*.parquet")
    project.set(tuning={"knn": {"grid": {"n_neighbors": [1]}}}).run()
    assert {path: path.stat().st_mtime_ns for path in untouched} == untouched
    metrics = json.loads((project.folder / "results/clinic/apnea/spo2/knn/metrics.json").read_text())
    assert metrics["run"]["parameters"] == {"n_neighbors": 1}
    assert project.logged() == [RUNS[0], *RUNS]


def test_a_model_that_sat_out_a_change_of_settings_catches_up(project):
    project.set(own_study={"simulated": True}).call(
        "snakemake", "--cores=8", "results/clinic/.work/trained/apnea/svm.json"
    )
    assert "results/clinic/.work/trained/apnea/knn.json" in project.pending()


def test_another_feature_set_extracts_nothing(project):
    pending = project.set(features=["heart"], ablation=True).pending()
    assert "results/clinic/leaderboard.csv" in pending
    assert not [path for path in pending if "extracted" in path or path.endswith(".parquet")]


def test_an_edited_feature_module_extracts_again(project, tmp_path):
    source = shutil.copytree(ROOT / "src", tmp_path / "src")
    shutil.copy(ROOT / "params.yaml", tmp_path)
    assert "results/clinic/windows.parquet" not in project.pending(PYTHONPATH=str(source))
    with (source / "apnealab/features/spo2.py").open("a") as module:
        module.write("BLUR_S = 4.0\n")
    batches = {str(path.relative_to(project.folder)) for path in project.folder.glob("**/extracted/*")}
    assert batches < project.pending(PYTHONPATH=str(source))


def test_an_added_recording_extracts_only_its_own_batch(project):
    assert len(list(project.folder.glob("**/extracted/*"))) > 1
    sheet = project.folder / "clinic/recordings.csv"
    rows = pd.read_csv(sheet, dtype=str)
    pd.concat([rows[:1].assign(recording="new"), rows]).to_csv(sheet, index=False)
    assert len([path for path in project.pending() if "extracted" in path]) == 1


def test_a_run_killed_three_times_ends_as_one_that_was_not_and_cores_do_not_matter(finished, tmp_path):
    project = new_project(tmp_path / "killed")
    for moment in (
        "results/clinic/.work/extracted/.partial-*",
        "results/clinic/apnea/spo2/.partial-*",
        "mlruns/clinic/*/artifacts/metrics.json",
    ):
        process = project.start("snakemake", "--cores=1")
        wait_until(lambda moment=moment: any(project.folder.glob(moment)), process)
        kill(process)
    assert "RUNNING" in dict(project.logged()).values()
    project.run(cores=1)
    assert project.predictions() == finished.predictions()
    assert project.logged() == RUNS
    assert not list(project.folder.rglob(".partial-*"))


def test_the_store_and_its_models_survive_a_move(finished, tmp_path):
    away = finished.folder.rename(tmp_path / "out of the way")
    try:
        moved = Project(away).copy(tmp_path / "new place")
        night = next(moved.folder.glob("clinic/night 4*/spo2.csv"))
        moved.call(
            "apnealab", "screen", "--out=night", f"--oximetry={night}", "--model=models:/clinic-apnea@best"
        )
        assert not finished.folder.exists()
    finally:
        away.rename(finished.folder)
    assert pd.read_csv(moved.folder / "night/windows.csv")["prediction"].sum() == pytest.approx(17, abs=1)
    for (location,) in moved.query("SELECT artifact_uri FROM runs"):
        assert location.startswith(str(moved.folder))


def test_runs_go_to_the_server_that_the_environment_names(project, tmp_path):
    (project.folder / "mlflow.db").unlink()
    server, port = Project(tmp_path / "server"), free_port()
    server.folder.mkdir()
    arguments = ["server", f"--port={port}", "--workers=1", "--backend-store-uri=sqlite:///mlflow.db"]
    with serving(server.start("mlflow", *arguments, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"), port) as uri:
        project.run(MLFLOW_TRACKING_URI=uri)
    assert server.logged() == RUNS
    assert server.query("SELECT name, alias FROM registered_model_aliases") == [("clinic-apnea", "best")]
    assert len(list(server.folder.rglob("confusion_matrix.png"))) == 2
    assert not (project.folder / "mlflow.db").exists()
