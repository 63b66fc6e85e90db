"""The experiment ``events`` as a user meets it: the report, MLflow and ``screen``."""

import json

import numpy as np
import pandas as pd
import pytest
from nights import write_oximetry
from project import clinic_project

import apnealab

pytestmark = pytest.mark.xdist_group("events")

#: As in the clinic's nights, each dip begins some 17 s after an apnea of 20 s does.
APNEAS_S = np.arange(190, 1600, 180)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    settings = {"experiments": ["events", "ahi"], "models": ["linear", "baseline"]}
    project = clinic_project(tmp_path_factory.mktemp("events") / "project", **settings)
    project.run()
    return project


@pytest.fixture
def night(study, tmp_path, monkeypatch):
    monkeypatch.chdir(study.folder)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return write_oximetry(tmp_path / "spo2.csv", dips_at_s=APNEAS_S + 17)


def test_the_report_sets_models_chance_and_detectors_in_one_table(study):
    report = study.folder / "reports/clinic"
    table = (report / "index.html").read_text()
    for words in ("linear", "baseline", "untrained detector", "Chance F1", "F1 less the best"):
        assert words in table
    assert "one to one" in (report / "methods.txt").read_text()
    assert sorted(pd.read_csv(report / "tables/held_out_nights.csv")["scored_events"]) == [1, 5, 9, 13, 17]
    assert "Held out: events / spo2 / linear" in next(report.glob("nights/*.html")).read_text()


def test_screen_lists_and_counts_the_events_of_the_best_model(study, night, tmp_path):
    assert study.best()["clinic-events"] == "events / spo2 / linear"
    printed = study.call(
        "apnealab", "screen", "--oximetry", night, "--model", "models:/clinic-events@best", "--out", tmp_path
    )
    found = pd.read_csv(tmp_path / "events.csv").query("detector == 'clinic/events/spo2/linear'")
    assert found["onset_s"].tolist() == pytest.approx(APNEAS_S, abs=12)
    facts = json.loads((tmp_path / "night.json").read_text())
    assert facts["estimate.events.apnea"] == 8
    assert facts["estimate.ahi_low"] < facts["estimate.ahi"] == pytest.approx(16, rel=0.05)
    assert "8 apneas" in printed


def test_too_short_a_night_gets_no_count(night):
    write_oximetry(night, minutes=5, dips_at_s=[120])
    facts = apnealab.screen({"oximetry": night}, model="results/clinic/ahi/spo2/linear.events").night
    assert facts["estimate.ahi"] is None
    assert "signal" in facts["reason.estimate"]


def test_a_saved_model_turns_moments_into_events_and_refuses_other_rows(night):
    model = apnealab.load_model("results/clinic/events/spo2/linear")
    moments = apnealab.extract(apnealab.read(night)).moments
    assert model.predict(moments[::-1])["onset_s"].tolist() == pytest.approx(APNEAS_S, abs=12)
    with pytest.raises(apnealab.InputError, match="a row every 3 s"):
        model.predict(moments[::2])


def test_evaluate_says_why_a_table_cannot_serve(night):
    with pytest.raises(apnealab.InputError, match="experiments=events"):
        apnealab.evaluate(pd.read_parquet("results/clinic/windows.parquet"), "events")
