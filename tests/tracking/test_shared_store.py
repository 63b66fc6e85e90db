"""Several projects that log to one store, each with a study of the same name."""

import json
import os
import shutil
import sqlite3
from contextlib import chdir, closing
from unittest.mock import patch

import mlflow
import pytest
from conftest import ROOT
from stores import write_older_store

from apnealab.core.errors import InputError
from apnealab.store.results import StudyResults
from apnealab.tracking import entries, local_state, runs, store, views

pytestmark = pytest.mark.xdist_group("stores")

SVM = "apnea / spo2 / svm"


@pytest.fixture
def name_store(monkeypatch):
    """Does what MLFLOW_TRACKING_URI does."""

    def name(file):
        for module in (local_state, store):
            monkeypatch.setattr(module, "NAMED_STORE", file and f"sqlite:///{file}")
        store._reach.cache_clear()

    with patch.dict(os.environ):
        yield name
        mlflow.set_tracking_uri(None)


@pytest.fixture
def shared(empty_store, tmp_path, name_store, monkeypatch):
    """The store's client. Drawing and saving models, which other tests cover, would take most of the time."""
    monkeypatch.setattr(runs, "upload_model", lambda *_: None)
    monkeypatch.setattr(entries, "confusion_picture", lambda _, path: path.touch())
    monkeypatch.setattr(entries, "search_picture", lambda _, path: path.touch())
    name_store(file := shutil.copy(empty_store, tmp_path))
    return mlflow.MlflowClient(f"sqlite:///{file}", f"sqlite:///{file}")


def new_project(folder):
    shutil.copytree(ROOT / "tests/compatibility/format-1/project/results", folder / "results")
    return retrain(folder, folder.name)


def retrain(folder, key):
    path = folder / "results/study/apnea/spo2/svm/metrics.json"
    stored = json.loads(path.read_text())
    stored["run"] |= {"key": key, "started_at": 1.7e9 + sum(key.encode()), "training_s": 1.0}
    path.write_text(json.dumps(stored))
    return folder


def log(folder):
    with chdir(folder):
        runs.log_study(StudyResults.of("study"))
    return folder


def statuses(client, experiment="study"):
    found = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    tags = [run.data.tags for run in found if run.info.run_name == SVM]
    return sorted((own["apnealab.key"], own["apnealab.status"]) for own in tags)


def best(client):
    """By registered model: the key of the run that has the alias."""
    versions = [
        client.get_model_version_by_alias(one.name, "best") for one in client.search_registered_models()
    ]
    return {one.name: client.get_run(one.run_id).data.tags["apnealab.key"] for one in versions}


def test_a_second_project_leaves_the_firsts_alias_and_runs_alone_and_is_told_its_own_name(
    shared, tmp_path, capsys
):
    log(new_project(tmp_path / "ann"))
    bob = log(retrain(log(new_project(tmp_path / "bob")), "bob again"))
    (bobs,) = set(best(shared)) - {"study-apnea"}
    assert best(shared) == {"study-apnea": "ann", bobs: "bob again"}
    assert statuses(shared) == [("ann", "current"), ("bob", "replaced"), ("bob again", "current")]
    assert f"models:/{bobs}@best" in capsys.readouterr().err
    with chdir(bob), pytest.raises(InputError):
        store.fetch_model("models:/study-apnea@best")
    assert f"This project's is models:/{bobs}@best" in capsys.readouterr().err


def test_a_moved_project_is_the_same_project_and_a_copy_is_another(shared, tmp_path):
    moved = log(new_project(tmp_path / "ann")).rename(tmp_path / "moved")
    log(new_project(tmp_path / "other").rename(tmp_path / "ann"))
    log(retrain(moved, "after the move"))
    log(retrain(shutil.copytree(moved, tmp_path / "copy"), "copy"))
    assert best(shared)["study-apnea"] == "after the move"
    assert sorted(best(shared).values()) == ["after the move", "copy", "other"]
    assert [key for key, status in statuses(shared) if status != "current"] == ["ann"]


def test_runs_that_version_1_1_logged_stay_the_projects_own_after_a_move(shared, tmp_path):
    ann = log(new_project(tmp_path / "ann"))
    shutil.rmtree(ann / ".apnealab")
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database, database:
        for table in ("tags", "registered_model_tags"):
            database.execute(f"DELETE FROM {table} WHERE key = 'apnealab.project_id'")
    log(retrain(log(ann.rename(tmp_path / "moved")), "new"))
    assert best(shared) == {"study-apnea": "new"}
    assert statuses(shared) == [("ann", "replaced"), ("new", "current")]


def test_an_experiment_that_was_deleted_on_a_shared_store_stays_deleted(shared, tmp_path, capsys):
    ann = log(new_project(tmp_path / "ann"))
    shared.delete_experiment(number := shared.get_experiment_by_name("study").experiment_id)
    log(ann)
    assert f"mlflow experiments restore -x {number}" in capsys.readouterr().err
    assert [one.name for one in shared.search_experiments()] == ["Default"]
    log(new_project(tmp_path / "bob"))
    (bobs,) = {one.name for one in shared.search_experiments()} - {"Default"}
    assert shared.get_experiment(number).lifecycle_stage == "deleted"
    assert statuses(shared, bobs) == [("bob", "current")]
    assert bobs in capsys.readouterr().err


def test_a_project_restores_its_own_store_and_leaves_a_guests_runs_in_it_alone(shared, tmp_path, name_store):
    log(new_project(tmp_path / "guest"))
    name_store(None)
    shared.delete_experiment(shared.get_experiment_by_name("study").experiment_id)
    log(retrain(new_project(tmp_path), "host"))
    assert statuses(shared) == [("guest", "current"), ("host", "current")]
    assert best(shared)["study-apnea"] == "guest"


def test_browsing_writes_nothing_to_anothers_experiment(shared, tmp_path):
    log(new_project(tmp_path / "ann"))
    before = shared.get_experiment_by_name("study").tags
    with chdir(new_project(tmp_path / "bob")):
        assert [line.split(":")[0] for line in views.links(shared, "")] == ["study"]
    assert shared.get_experiment_by_name("study").tags == before


@pytest.mark.parametrize("named", [True, False], ids=["named by the variable", "in the working folder"])
def test_anothers_older_store_is_refused_and_not_migrated(tmp_path, name_store, named):
    write_older_store(theirs := tmp_path / ("theirs.db" if named else "mlflow.db"))
    before = theirs.read_bytes()
    name_store(theirs if named else None)
    with chdir(tmp_path), pytest.raises(InputError, match=r"not changed.*mlflow db upgrade"):
        store.fetch_model("models:/study-apnea@best")
    assert theirs.read_bytes() == before
    assert list(tmp_path.iterdir()) == [theirs]


def test_fetching_a_model_makes_no_store_where_the_variable_is_mistyped(tmp_path, name_store):
    name_store(tmp_path / "mistyped.db")
    with chdir(tmp_path), pytest.raises(InputError, match="not an MLflow store"):
        store.fetch_model("models:/study-apnea@best")
    assert not list(tmp_path.iterdir())
