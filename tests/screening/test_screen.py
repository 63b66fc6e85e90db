import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import soundfile
from nights import save_dip_model, save_model, write_events, write_oximetry

from apnealab.core.errors import InputError
from apnealab.io.simulator import write_study
from apnealab.io.studies.sheet import read_sheet
from apnealab.screen_night import screen

DIPS_S = (330, 450, 570, 690, 810)
#: A night feature that only this file can give.
TELLS = {
    "audio": "pauses.q50",
    "oximetry": "spo2.odi3",
    "motion": "motion.supine_fraction",
}


@pytest.fixture(scope="module")
def row(tmp_path_factory):
    return read_sheet(write_study(tmp_path_factory.mktemp("demo"), subjects=1, minutes=8, seed=0)).rows[0]


@pytest.fixture
def dips(tmp_path):
    return {"oximetry": write_oximetry(tmp_path / "spo2.csv", 30, DIPS_S)}


def strict_json(path):
    return json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    "columns",
    [
        ["audio"],
        ["oximetry"],
        ["beats"],
        ["motion"],
        ["mattress"],
        ["audio", "oximetry", "beats", "motion", "mattress", "events", "stages"],
    ],
    ids="+".join,
)
def test_any_subset_of_sensors_gives_every_output_and_a_reason_for_each_gap(row, tmp_path, columns):
    screen({column: row.files[column] for column in columns}, tmp_path)
    night = strict_json(tmp_path / "night.json")
    assert not any(isinstance(value, dict | list) for value in night.values())
    assert night["simulated"] is True
    for column, feature in TELLS.items():
        assert (night[feature] is not None) == (column in columns)
    for key in (key for key, value in night.items() if value is None and "." in key):
        group, name = key.split(".")[:2]
        if group not in ("valid_fraction", "verdict") and night.get(f"detector.{name}.events") is None:
            assert night.keys() & {f"reason.{key}", f"reason.{name if group == 'detector' else group}"}, key
    assert list(pd.read_csv(tmp_path / "events.csv"))[:4] == ["detector", "onset_s", "duration_s", "kind"]
    assert pd.read_csv(tmp_path / "windows.csv").onset_s.tolist()[:7] == list(range(0, 420, 60))
    assert "not a diagnosis" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_five_dips_in_half_an_hour_are_ten_an_hour(dips):
    result = screen(dips)
    assert result.night["spo2.odi3"] == pytest.approx(10)
    assert result.night["spo2.lowest_percent"] == 88
    assert result.night["simulated"] is False
    onsets_s = result.events.query("detector == 'desaturations'").onset_s
    assert onsets_s.tolist() == pytest.approx(DIPS_S, abs=5)


def test_only_a_short_night_is_warned_of(dips, tmp_path):
    assert "only 30 min of signal" in screen(dips).night["warnings"]
    long = write_oximetry(tmp_path / "long.csv", 121, range(300, 7000, 1200))
    assert screen({"oximetry": long}).night["warnings"] is None


def test_detections_are_compared_with_the_scored_events(dips, tmp_path):
    events = write_events(
        tmp_path / "scored.csv", (335, 20, "apnea"), (1500, 31, "hypopnea"), (9, 99, "snore")
    )
    night = screen(dips | {"events": events}).night
    assert (night["scored.ahi"], night["scored.severity"], night["scored.longest_s"]) == (4, "none", 31)
    assert night["detector.oxygen_dips.sensitivity"] == pytest.approx(1 / 2)
    assert night["detector.oxygen_dips.ppv"] == pytest.approx(1 / 5)


def test_a_dead_microphone_gives_no_rate_and_says_why(dips, tmp_path):
    soundfile.write(tmp_path / "dead.wav", np.zeros(8000 * 300), 8000)
    night = screen(dips | {"audio": tmp_path / "dead.wav"}, tmp_path / "out").night
    assert night["valid_fraction.audio"] == 0
    assert "Sound: none of the analysed time is valid" in night["warnings"]
    assert night["detector.entropy.events"] is None
    assert night["reason.entropy"] != screen(dips).night["reason.entropy"]
    assert night["spo2.odi3"] == pytest.approx(10)


def test_a_dead_oximeter_alone_gives_no_index(tmp_path):
    night = screen(
        {"oximetry": write_oximetry(tmp_path / "off.csv", gap_s=(0, 1800))}, tmp_path / "out"
    ).night
    assert night["spo2.odi3"] is None
    assert night["reason.spo2"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no signal to screen"),
        ({"events": "events.csv"}, "no signal to screen"),
        ({"oximeter": "spo2.csv"}, 'Did you mean "oximetry"'),
        ({"oximetry": "absent.csv"}, "absent.csv"),
        ({"audio": __file__}, "test_screen.py"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        screen(files, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_results_replace_earlier_results_but_never_a_scoring(dips, tmp_path):
    screen(dips, tmp_path)
    screen(dips, tmp_path)
    scoring = write_events(tmp_path / "events.csv", (10, 20, "apnea")).read_bytes()
    with pytest.raises(InputError, match=r"would replace .*events\.csv"):
        screen(dips, tmp_path)
    assert (tmp_path / "events.csv").read_bytes() == scoring


def test_a_file_is_refused_as_the_output_folder(dips):
    with pytest.raises(InputError, match="not a folder"):
        screen(dips, dips["oximetry"] / "out")


def test_a_window_model_marks_the_dips_and_estimates_the_ahi(dips, tmp_path):
    result = screen(dips, model=save_dip_model(tmp_path / "run"))
    assert result.windows.query("probability > 0.5").onset_s.tolist() == [300, 420, 540, 660, 780]
    assert result.night["estimate.ahi"] == pytest.approx(60 * 5 / 30)
    assert result.night["estimate.severity"] == "mild"
    assert result.night["estimate.share.apnea"] == pytest.approx(5 / 30)
    assert "simulated" not in result.summary


def test_a_model_brings_its_own_windows_and_owns_up_to_simulated_training(dips, tmp_path):
    result = screen(dips, model=save_dip_model(tmp_path / "run", simulated=True, window_s=40, hop_s=20))
    assert result.windows.onset_s.tolist() == list(range(0, 1761, 20))
    assert result.night["model.simulated"] is True
    assert "trained on simulated data" in result.summary


def test_a_window_without_signal_has_no_probability_and_leaves_the_estimate(tmp_path):
    files = {"oximetry": write_oximetry(tmp_path / "spo2.csv", 30, DIPS_S, gap_s=(1080, 1680))}
    screen(files, tmp_path / "out", model=save_dip_model(tmp_path / "run"))
    windows = pd.read_csv(tmp_path / "out" / "windows.csv").set_index("onset_s")
    assert windows.loc[1080:1620, ["prediction", "probability"]].isna().all(axis=None)
    assert windows.loc[:960, "probability"].notna().all()
    ahi = strict_json(tmp_path / "out" / "night.json")["estimate.ahi"]
    assert ahi == pytest.approx(60 * 5 / windows.probability.count())


@pytest.mark.parametrize(
    ("experiment", "y", "classes", "expected"),
    [
        ("ahi", [1.0, 17.0], (), {"ahi": 17, "severity": "moderate"}),
        ("ahi5", [0, 1], ("AHI < 5", "AHI ≥ 5"), {"ahi": None, "class": "AHI ≥ 5", "probability": 1}),
        ("severity", [0, 3], ("none", "mild", "moderate", "severe"), {"severity": "severe"}),
    ],
)
def test_a_night_model_gives_its_answer(dips, tmp_path, experiment, y, classes, expected):
    model = save_model(tmp_path / "run", experiment, {"spo2.odi3": [0, 11]}, y, classes)
    result = screen(dips, tmp_path / "out", model=model)
    assert {key: result.night[f"estimate.{key}"] for key in expected} == expected
    assert "probability" not in result.windows


def test_a_model_uri_is_looked_up_in_mlflow_and_not_on_disk(dips, tmp_path, monkeypatch):
    registry = {"models:/trial-apnea@best": save_dip_model(tmp_path / "run")}
    monkeypatch.setattr("apnealab.tracking.fetch_model", registry.__getitem__)
    assert screen(dips, model="models:/trial-apnea@best").night["estimate.ahi"] == pytest.approx(10)


def test_a_model_names_the_sensor_that_is_missing(dips, tmp_path):
    model = save_model(tmp_path / "run", "ahi", {"spo2.odi3": [0, 1], "pauses.q50": [0, 1]}, [0.0, 9.0], ())
    with pytest.raises(InputError, match=r"needs audio \(--audio"):
        screen(dips, model=model)


def test_a_model_refuses_a_dead_sensor(tmp_path):
    files = {"oximetry": write_oximetry(tmp_path / "off.csv", gap_s=(0, 1800))}
    with pytest.raises(InputError, match=r"(?i)needs.*spo2"):
        screen(files, model=save_dip_model(tmp_path / "run"))


def test_screening_with_a_shipped_model_imports_no_learning_library(row):
    files = {column: [str(path) for path in paths] for column, paths in row.files.items()}
    code = f"import sys, apnealab as s; s.screen({files!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"mlflow", "sklearn", "xgboost", "matplotlib"} & set(loaded.split())
