"""A file of ours that is lost, cut short, edited or dated ahead is made again, and decides nothing."""

import os
import shutil
import time

import pandas as pd
import pytest

from apnealab.store.nights import night_folder
from apnealab.store.results import StudyResults

pytestmark = pytest.mark.xdist_group("clinic")

STUDY = "results/clinic"


def truncate(*files):
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:20])


def night(project, name):
    return night_folder(StudyResults(project.folder / STUDY), name)


def test_a_removed_patient_leaves_the_leaderboard_whatever_bookkeeping_is_damaged(project):
    work, kept = project.folder / STUDY / ".work", project.folder / ".snakemake/apnealab"
    truncate(night(project, "night 007") / "parts.json", *work.glob("stamps/*.json"), *kept.glob("*.json"))
    truncate(*work.glob("design/*/*.json"), project.folder / STUDY / "study.json")
    board = project.edit_sheet(lambda rows: rows[1:]).rank()
    assert set(board["subjects"]) == {4} and len(list(work.glob("nights/*"))) == 4


def test_lost_and_truncated_tables_come_back_whole_and_train_nothing(project, finished):
    runs = project.changed_at(f"{STUDY}/apnea/**/*")
    (night(project, "night 007") / "_base.windows.parquet").unlink()
    (project.folder / STUDY / "windows.parquet").unlink()
    truncate(night(project, "night =1+1") / "spo2.windows.parquet", project.folder / STUDY / "nights.parquet")
    truncate(*project.folder.glob(f"{STUDY}/.work/design/*/*.json"))
    project.rank()
    for name in ("windows.parquet", "nights.parquet"):
        tables = (pd.read_parquet(each.folder / STUDY / name) for each in (project, finished))
        pd.testing.assert_frame_equal(*tables)
    assert project.changed_at(f"{STUDY}/apnea/**/*") == runs


@pytest.mark.parametrize("asked", ["knn,svm", "baseline"])
def test_a_damaged_run_is_trained_again_whether_or_not_it_is_asked_for(project, finished, asked):
    runs = project.folder / STUDY / "apnea/spo2"
    truncate(runs / "knn/metrics.json", runs / "svm/model/pipeline.skops")
    assert {"knn", "svm"} <= set(project.rank(f"models={asked}")["model"])
    assert finished.predictions().items() <= project.predictions().items()
    assert (runs / "svm/model/pipeline.skops").stat().st_size > 1000


def test_a_sorted_leaderboard_moves_no_alias_and_damaged_figures_and_artifacts_come_back(project, finished):
    board = project.folder / STUDY / "leaderboard.csv"
    pd.read_csv(board)[::-1].to_csv(board, index=False)
    figure = sorted(project.folder.glob("reports/clinic/figures/*.png"))[0]
    truncate(figure)
    next(project.folder.glob("mlruns/clinic/*/artifacts/metrics.json")).unlink()
    project.run()
    assert project.best() == finished.best()
    assert list(project.board()["model"]) == list(finished.board()["model"])
    assert figure.stat().st_size > 1000
    assert len(list(project.folder.glob("mlruns/clinic/*/artifacts/metrics.json"))) == 2


def test_a_project_that_is_dated_two_hours_ahead_runs_and_is_not_stale(project):
    shutil.rmtree(project.folder / ".snakemake")
    project.edit_sheet(lambda rows: rows[1:])
    for path in project.folder.rglob("*"):
        os.utime(path, (time.time() + 7200,) * 2)
    assert set(project.rank()["subjects"]) == {4}
