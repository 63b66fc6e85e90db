"""The pretrained model in the workflow: where it starts, and where it sits out."""

import json
import shutil

import pandas as pd
import pytest
from project import Project, write_clinic

from apnealab import screen

pytestmark = pytest.mark.xdist_group("small study")

#: The nights of ``write_clinic`` last half an hour, and have 1, 5, 9, 13 and 17 apneas.
AHIS = [2, 10, 18, 26, 34]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """``scored`` has events. ``copy`` has its nights again, and ``bare`` other nights, with AHIs alone."""
    folder = tmp_path_factory.mktemp("small")
    own = {"features": ["spo2"], "experiments": ["ahi"]}
    studies = {name: own | {"sheet": f"{name}/recordings.csv"} for name in ("scored", "bare", "copy")}
    studies["scored"]["experiments"] = ["apnea", "ahi"]
    project = Project.init(folder, studies=studies, run=["scored"], models=["pretrained"])
    write_clinic(folder / "scored", "abcde")
    write_clinic(folder / "bare", "fghij", seed=1)
    shutil.copytree(folder / "scored", folder / "copy")
    for name in ("bare", "copy"):
        project.edit_sheet(
            lambda sheet: sheet.drop(columns="events").assign(ahi=AHIS), f"{name}/recordings.csv"
        )
    project.rank(study="scored")
    start = {"estimator": "pretrained", "start": "results/scored/apnea/spo2/pretrained"}
    project.set(run=["bare", "copy"], models=["pretrained", "ours"], tuning={"ours": start})
    project.run(flags=[f"results/{name}/leaderboard.csv" for name in ("bare", "copy")])
    return project


def test_scored_events_give_an_apnea_run_whose_estimates_compete_for_the_ahi(project):
    board = project.board("scored").set_index(["experiment", "model"])
    assert sorted(board.index) == [("ahi", "pretrained.windows"), ("apnea", "pretrained")]
    assert board["auc"]["apnea", "pretrained"] > 0.9
    assert "shipped model for SpO2" in project.about("scored/apnea/spo2/pretrained")["parameters"]["start"]


def test_ahis_alone_are_enough_from_a_shipped_or_a_saved_start(project):
    errors = project.board("bare").set_index("model")["mae"]
    assert set(errors.index) == {"pretrained", "ours"}
    # Guessing the median misses by 9.6.
    assert errors.max() < 6
    night = project.folder / "copy" / pd.read_csv(project.folder / "copy/recordings.csv")["oximetry"][3]
    found = screen({"oximetry": night}, model=project.folder / "results/bare/ahi/spo2/ours").night
    assert found["estimate.ahi"] == pytest.approx(AHIS[3], abs=6)


def test_a_start_that_learnt_from_the_same_nights_under_another_name_sits_out(project):
    assert list(project.board("copy")["model"]) == ["pretrained"]
    skipped = json.loads((project.folder / "results/copy/.work/skipped.json").read_text())
    assert "has learnt from nights that are in this study" in skipped["ours in ahi"]
