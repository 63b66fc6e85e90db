"""What ``screen`` answers when no model is named."""

import numpy as np
import pandas as pd
import pytest
from nights import write_beats, write_oximetry
from sklearn.metrics import roc_auc_score

from apnealab.core.recording import Windows
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.reference import apnea_labels
from apnealab.io.studies.sheet import read_sheet
from apnealab.screen_night import screen
from apnealab.settings import load_settings

EACH_MINUTE_S = range(70, 3500, 60)


def estimate(result):
    return [result.night[f"estimate.{key}"] for key in ("ahi_low", "ahi", "ahi_high")]


def test_an_oximeter_file_alone_gives_an_estimate_and_range_first(tmp_path):
    result = screen({"oximetry": write_oximetry(tmp_path / "spo2.csv", 60, EACH_MINUTE_S)}, tmp_path / "out")
    low, ahi, high = estimate(result)
    assert 30 < low < 58 < high
    assert low < ahi < high
    assert result.summary.splitlines()[1].split()[:2] == ["Estimated", "AHI"]
    assert result.summary.splitlines()[1].endswith(": severe")
    assert "published limits of agreement" in result.night["estimate.range_basis"]
    assert pd.read_csv(tmp_path / "out" / "windows.csv")["probability"][2:-2].min() > 0.5


def test_a_range_that_spans_classes_says_so(tmp_path):
    result = screen({"oximetry": write_oximetry(tmp_path / "spo2.csv", 240, range(100, 14300, 160))})
    low, _, high = estimate(result)
    assert (5 <= low < 15, high >= 30) == (True, True)
    assert result.night["estimate.severity_range"] == "mild to severe"
    assert "mild to severe" in result.summary


@pytest.mark.parametrize(("cycle_s", "scored"), [(None, 0), (60, 60), (80, 45)])
def test_heartbeats_alone_give_a_range_that_holds_the_rate_of_cycles(tmp_path, cycle_s, scored):
    result = screen({"beats": write_beats(tmp_path / "beats.csv", 60, cycle_s)})
    low, ahi, high = estimate(result)
    assert result.night["model.feature_set"] == "heart"
    assert low <= scored <= high
    assert ahi == pytest.approx(scored, abs=15)


def test_model_none_turns_the_estimate_off(tmp_path):
    result = screen({"oximetry": write_oximetry(tmp_path / "spo2.csv", 60, EACH_MINUTE_S)}, model="none")
    assert estimate(result) == [None] * 3
    assert "probability" not in result.windows
    assert "Estimated" not in result.summary


def test_the_users_windows_do_not_change_the_estimate(tmp_path):
    files = {"oximetry": write_oximetry(tmp_path / "spo2.csv", 60, EACH_MINUTE_S[:30])}
    halves = screen(files, settings=load_settings(None, {"own_study": {"window_s": 30}}))
    minutes = screen(files)
    assert estimate(halves) == pytest.approx(estimate(minutes))
    assert halves.windows["probability"][::2].tolist() == pytest.approx(minutes.windows["probability"])


def test_time_without_signal_is_not_counted_as_healthy(tmp_path):
    whole = screen({"oximetry": write_oximetry(tmp_path / "a.csv", 60, EACH_MINUTE_S)})
    fallen = screen({"oximetry": write_oximetry(tmp_path / "b.csv", 240, EACH_MINUTE_S, (3600, 14400))})
    assert estimate(fallen) == pytest.approx(estimate(whole), abs=1)
    assert fallen.windows["probability"][60:].isna().all()
    assert "stands for only 1 h" in fallen.night["warnings"]


def test_heartbeats_take_over_from_an_oximeter_that_fell_off(tmp_path):
    files = {
        "oximetry": write_oximetry(tmp_path / "spo2.csv", 90, gap_s=(1200, 5400)),
        "beats": write_beats(tmp_path / "beats.csv", 90, 60),
    }
    night = screen(files).night
    assert (night["model.feature_set"], night["estimate.severity"]) == ("heart", "severe")
    assert "estimate is from the heartbeats" in night["warnings"]


def test_a_part_of_a_night_gets_a_wider_range(tmp_path):
    def width(minutes):
        dips_s = range(100, 60 * minutes, 120)
        low, _, high = estimate(screen({"oximetry": write_oximetry(tmp_path / "a.csv", minutes, dips_s)}))
        return high - low

    assert width(20) > 1.5 * width(200)


@pytest.mark.parametrize("number", range(3))
def test_another_clinics_severe_patients_are_called_so(real_data, number):
    row = read_sheet(real_data / "psg-audio-spo2" / "recordings.csv").rows[number]
    result = screen(row)
    low, ahi, high = estimate(result)
    assert low <= result.night["scored.ahi"] <= high
    assert ahi >= 30
    assert "normal" not in result.summary.lower()
    labels = apnea_labels(
        load_recording(row, load_settings()), Windows(result.windows.onset_s.values, 60, 60)
    )
    known = np.isfinite(labels) & result.windows["probability"].notna()
    assert roc_auc_score(labels[known], result.windows["probability"][known]) > 0.8
