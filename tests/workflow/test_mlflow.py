"""What the workflow does to an MLflow store that people also use."""

import socket
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from project import Project, free_port, serving
from stores import write_older_store

pytestmark = pytest.mark.xdist_group("clinic")

KNN, SVM = (f"apnea / spo2 / {model}" for model in ("knn", "svm"))


def test_artifacts_stay_inside_a_project_with_a_percent_sign_in_its_path(finished):
    assert len(list((finished.folder / "mlruns").rglob("confusion_matrix.png"))) == 2
    assert list(finished.folder.parent.iterdir()) == [finished.folder]


def test_a_runs_duration_is_its_training_time(finished):
    ((duration_ms,),) = finished.query(f"SELECT end_time - start_time FROM runs WHERE name = '{SVM}'")
    assert duration_ms == pytest.approx(1000 * finished.about("clinic/apnea/spo2/svm")["training_s"], abs=1)


def test_peoples_runs_notes_and_tags_stay_and_a_deleted_model_comes_back(project):
    client, run_id = project.client(), project.run_id(SVM)
    experiment = client.get_run(run_id).info.experiment_id
    live = client.create_run(experiment, tags={"apnealab.key": "theirs"}, run_name="a colleague's")
    client.set_tag(run_id, "mlflow.note.content", "for the paper")
    client.update_run(run_id, status="RUNNING")
    for model in client.search_logged_models([experiment]):
        client.delete_logged_model(model.model_id)
    project.run("models=baseline")
    assert client.get_run(live.info.run_id).info.status == "RUNNING"
    assert project.tagged("mlflow.note.content") == [(SVM, "for the paper")]
    assert [name for name, _ in project.logged()].count(SVM) == 1
    assert len(project.logged()) == 5
    models = {model.model_id for model in client.search_logged_models([experiment])}
    assert len(models) == 3
    assert client.get_model_version_by_alias("clinic-apnea", "best").source.removeprefix("models:/") in models


def test_a_store_with_an_older_schema_is_copied_and_then_migrated(project):
    (project.folder / "mlflow.db").unlink()
    write_older_store(project.folder / "mlflow.db")
    assert "mlflow.db.backup-" in project.run()
    (backup,) = project.folder.glob("mlflow.db.backup-*")
    with closing(sqlite3.connect(backup)) as old:
        assert old.execute("SELECT name FROM experiments").fetchall() == [("from last year",)]
    assert {("from last year",), ("clinic",)} <= set(project.query("SELECT name FROM experiments"))


def test_the_logged_model_takes_whole_numbers_and_lacks_optional_columns(finished, tmp_path):
    import mlflow

    client = finished.client()
    stored = client.get_model_version_download_uri("clinic-apnea", "1")
    model = mlflow.pyfunc.load_model(stored, dst_path=str(tmp_path))
    windows = pd.read_parquet(finished.folder / "results/clinic/windows.parquet").query("subject == '007'")
    windows = windows.round({"spo2.nadir_depth_percent": 0})
    expected = model.predict(windows)["prediction"].tolist()
    assert sum(expected) == pytest.approx(9, abs=1)
    whole = windows.astype({"onset_s": int, "spo2.nadir_depth_percent": int})
    assert model.predict(whole.drop(columns="recording"))["prediction"].tolist() == expected
    with pytest.warns(UserWarning, match="order of the rows"), pytest.warns(UserWarning, match="lacks 1 of"):
        assert len(model.predict(whole.drop(columns=["recording", "onset_s", "spo2.log_spread"]))) == 30


def test_mlflow_and_load_model_give_the_best_runs_pipeline(finished, tmp_path):
    program = """if True:
        import sys, apnealab, mlflow, pandas as pd
        windows = pd.read_parquet("results/clinic/windows.parquet")
        ours = apnealab.load_model("models:/clinic-apnea@best").pipeline
        mlflow.set_tracking_uri("sqlite:///mlflow.db")
        # MLflow misreads the % in this project's path, unless it copies the model elsewhere.
        theirs = mlflow.sklearn.load_model("models:/clinic-apnea@best", sys.argv[1])
        assert type(theirs).__name__ == "Pipeline" and "spo2.log_spread" in theirs.feature_names_in_
        assert (theirs.predict(windows) == ours.predict(windows)).all()
        assert theirs.score(windows, windows["apnea"]) > 0.9
    """
    finished.call("python", "-c", program, tmp_path)


def test_the_store_and_its_models_survive_a_move(finished, tmp_path):
    away = finished.folder.rename(tmp_path / "out of the way")
    try:
        moved = Project(away).copy(tmp_path / "elsewhere")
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


def test_a_server_that_is_down_is_named_without_its_password_and_gets_the_runs_once_it_is_up(
    project, tmp_path
):
    (project.folder / "mlflow.db").unlink()
    server, port = Project(tmp_path / "server"), free_port()
    address = f"http://ada:s3cret%21@127.0.0.1:{port}"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", port))
        printed = project.run("models=baseline", fails=True, MLFLOW_TRACKING_URI=address)
    assert f"127.0.0.1:{port} failed: it cannot be reached" in printed
    logs = [path.read_text() for path in project.folder.rglob("*.log")]
    assert not [text for text in (printed, *logs) if "s3cret" in text]
    assert "baseline" in (project.folder / "reports/clinic/tables/leaderboard.csv").read_text()

    server.folder.mkdir()
    arguments = ["server", f"--port={port}", "--workers=1", "--backend-store-uri=sqlite:///mlflow.db"]
    with serving(server.start("mlflow", *arguments, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"), port):
        assert "s3cret" not in project.run(MLFLOW_TRACKING_URI=address)
    names = {"apnea / spo2 / baseline", KNN, SVM, "detector / oxygen_dips"}
    assert server.logged() == [(name, "FINISHED") for name in sorted(names)]
    assert list(server.best()) == ["clinic-apnea"]
    assert len(list(server.folder.rglob("confusion_matrix.png"))) == 3
    assert not (project.folder / "mlflow.db").exists()
