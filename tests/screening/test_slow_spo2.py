"""Oximeters that export means, on a night with 45 dips an hour."""

import numpy as np
import pytest
from nights import save_dip_model, save_model, write_beats
from slow_oximeters import apnea_night, healthy_night, means, write_spo2

from apnealab.screen_night import screen

NIGHT = apnea_night()[: 4 * 3600]
MINUTES = {"a row a minute": (means(NIGHT, 60), 60), "repeated": (means(NIGHT, 60).repeat(15), 4)}


@pytest.mark.parametrize("form", MINUTES)
def test_minute_means_give_no_ahi_and_no_odi_but_keep_their_mean(tmp_path, form):
    result = screen({"oximetry": write_spo2(tmp_path / "spo2.csv", *MINUTES[form])}, tmp_path / "out")
    night = result.night
    for key in ("estimate.ahi", "estimate.probability_ahi15", "spo2.odi3", "detector.oxygen_dips.per_hour"):
        assert night[key] is None
    assert all("every 60 s" in night[key] for key in ("reason.estimate", "reason.spo2", "warnings"))
    assert night["conditions.spo2_resolution_s"] == 60
    assert night["spo2.mean_percent"] == pytest.approx(NIGHT.mean(), abs=0.1)
    assert result.windows.filter(like="spo2.").isna().all(axis=None)
    assert "cannot tell" in result.summary.splitlines()[1]


@pytest.mark.parametrize("level", ["window", "night"])
def test_a_users_model_cannot_tell_from_minute_means(tmp_path, level):
    values = {"spo2.odi3": [0, 40], "spo2.mean_percent": [96, 93]}
    model = (
        save_dip_model(tmp_path) if level == "window" else save_model(tmp_path, "ahi", values, [0.0, 40], ())
    )
    night = screen({"oximetry": write_spo2(tmp_path / "a.csv", *MINUTES["repeated"])}, model=model).night
    assert night["estimate.ahi"] is None
    assert "too slow" in night["reason.estimate"]


def test_heartbeats_take_over_from_minute_means(tmp_path):
    files = {
        "oximetry": write_spo2(tmp_path / "spo2.csv", means(NIGHT[:3600], 60), 60),
        "beats": write_beats(tmp_path / "beats.csv", 60, 60),
    }
    night = screen(files).night
    assert (night["model.feature_set"], night["estimate.severity"]) == ("heart", "severe")


def test_means_of_twelve_seconds_are_corrected_and_get_a_wider_range(tmp_path):
    result = screen({"oximetry": write_spo2(tmp_path / "spo2.csv", means(NIGHT, 12), 12)})
    slow, full = result.night, screen({"oximetry": write_spo2(tmp_path / "full.csv", NIGHT)}).night
    assert slow["detector.desaturations.per_hour"] < slow["spo2.odi3"]
    assert slow["estimate.ahi_low"] < 45 < slow["estimate.ahi_high"]
    widths = [
        np.sqrt(one["estimate.ahi_high"] + 10) - np.sqrt(one["estimate.ahi"] + 10) for one in (full, slow)
    ]
    assert widths[1] > 1.05 * widths[0]
    assert "every 12 s" in slow["warnings"]
    assert "corrected" in result.summary


def test_a_healthy_flat_night_is_called_healthy_without_a_warning(tmp_path):
    night = screen({"oximetry": write_spo2(tmp_path / "spo2.csv", healthy_night()[::4], 4)}).night
    assert (night["estimate.severity"], night["warnings"]) == ("none", None)
    assert night["estimate.probability_ahi15"] < 0.1
