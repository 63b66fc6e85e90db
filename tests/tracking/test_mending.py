"""The project's own store is brought back into line with the results."""

import json
import os
import shutil
from pathlib import Path
from unittest.mock import patch

import mlflow
import pandas as pd
import pytest
from conftest import ROOT
from project import Project

from apnealab.store.results import StudyResults
from apnealab.tracking import entries, fetch_model, local_state, runs

pytestmark = pytest.mark.xdist_group("stores")

RESULTS = StudyResults.of("study")


@pytest.fixture
def project(empty_store, tmp_path, monkeypatch):
    """The results of release 1.2, logged once."""
    monkeypatch.setattr(entries, "confusion_picture", lambda _, path: path.write_text("a picture"))
    monkeypatch.setattr(entries, "search_picture", lambda _, path: path.write_text("a picture"))
    shutil.copytree(ROOT / "tests/compatibility/format-3/project/results", tmp_path / "results")
    shutil.copy(empty_store, tmp_path)
    monkeypatch.chdir(tmp_path)
    with patch.dict(os.environ):
        runs.log_study(RESULTS)
        yield Project(tmp_path)
        mlflow.set_tracking_uri(None)


def sizes():
    return {path: path.stat().st_size for path in Path("mlruns").rglob("*") if path.is_file()}


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: os.truncate(path, 5)], ids=["lost", "cut"])
def test_a_damaged_file_is_noticed_and_logged_again(project, damage):
    whole, logged = sizes(), project.logged()
    for name in ("predictions.parquet", "search.png", "nights.csv", "pipeline.skops", "MLmodel"):
        state = local_state.of("study")
        damage(next(Path("mlruns").rglob(name)))
        assert local_state.of("study") != state, name
        runs.log_study(RESULTS)
        assert sizes() == whole, name
    assert project.logged() == logged


def test_whole_files_are_not_written_again_and_a_persons_own_stay(project):
    project.client().log_text(project.run_id("apnea / spo2 / svm (simulated)"), "Looks odd.", "note.txt")
    before = project.changed_at("mlruns/**/*")
    runs.log_study(RESULTS)
    assert project.changed_at("mlruns/**/*") == before


def test_best_follows_the_rank_and_not_the_order_of_rows(project):
    shutil.copytree(RESULTS.folder / "apnea/spo2/svm", other := RESULTS.folder / "apnea/spo2/knn")
    about = (other / "metrics.json").read_text().replace('"model": "svm"', '"model": "knn"')
    (other / "metrics.json").write_text(about.replace('"key": "', '"key": "other'))
    board = project.board("study")
    worse = board.query("model == 'svm'").assign(model="knn", rank=3)
    for rows in ([worse, board], [board, worse]):
        pd.concat(rows).to_csv(RESULTS.folder / "leaderboard.csv", index=False)
        runs.log_study(RESULTS)
        assert project.best() == {"study-apnea": "apnea / spo2 / svm (simulated)"}


def test_the_best_model_has_a_name_its_scores_and_its_place_in_the_registry(project):
    client = project.client()
    run_id = project.run_id("apnea / spo2 / svm (simulated)")
    kappa = RESULTS.run("apnea", "spo2", "svm").metrics["kappa"]
    for _ in ("as logged", "as mended"):
        source = client.get_model_version_by_alias("study-apnea", "best").source
        model = client.get_logged_model(source.removeprefix("models:/"))
        assert model.name == "apnea-spo2-svm-simulated"
        assert [one["name"] for one in json.loads(model.tags["mlflow.modelVersions"])] == ["study-apnea"]
        assert [one.value for one in model.metrics if one.key == "kappa"] == [kappa]
        assert len(client.get_metric_history(run_id, "kappa")) == 1
        client.delete_logged_model(model.model_id)
        runs.log_study(RESULTS)
    assert (fetch_model(f"runs:/{run_id}/model") / "model.json").exists()
