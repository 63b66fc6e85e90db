"""Nights on which a model, or a method, must not give a confident answer."""

import re

import numpy as np
import pandas as pd
import pytest
import soundfile
from hand_built import breathing
from nights import save_dip_model, save_model, write_beats, write_events, write_oximetry

from apnealab.core.errors import InputError
from apnealab.screen_night import screen
from apnealab.settings import load_settings

CLASSES = ("normal", "apnea")
SEVERITY_WORDS = re.compile(r"(?i)\b(normal|mild|moderate|severe)\b")
DIPS_S = range(70, 3500, 60)


def save_heart_model(folder, **facts):
    values = {"heart.log_spread": [-4, -2], "heart.rmssd_ratio": [1, 0.3]}
    return save_model(folder, "apnea", values, [0, 1], CLASSES, (0, 60), **facts)


@pytest.mark.parametrize("dips_s", [(), DIPS_S], ids=["calm", "dipping"])
def test_a_published_methods_index_gets_no_severity_word_and_says_what_is_known(tmp_path, dips_s):
    result = screen(
        {"oximetry": write_oximetry(tmp_path / "a.csv", 60, dips_s)}, tmp_path / "o", model="none"
    )
    page = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
    methods = page.partition('<section id="methods">')[2].partition("</section>")[0]
    for text in (result.summary, methods):
        assert "Misses shallow dips" in text
        assert not SEVERITY_WORDS.search(text)


def test_minutes_after_the_oximeter_fell_off_get_no_prediction_from_a_model_that_needs_it(tmp_path):
    values = {"spo2.nadir_depth_percent": [0, 0, 0, 8], "heart.log_spread": [-4, -2, -3, -3]}
    model = save_model(tmp_path / "run", "apnea", values, [0, 0, 0, 1], CLASSES, (0, 60))
    files = {
        "oximetry": write_oximetry(tmp_path / "spo2.csv", 60, DIPS_S, gap_s=(1200, 3600)),
        "beats": write_beats(tmp_path / "beats.csv", 60, 60),
    }
    result = screen(files, model=model)
    assert result.windows.loc[20:, ["prediction", "probability"]].isna().all(axis=None)
    assert result.windows.loc[20:55, "heart.log_spread"].notna().all()
    assert result.night["estimate.ahi"] > 50
    assert "40 of 60 windows get no prediction, for lack of SpO2" in result.night["warnings"]


@pytest.mark.parametrize("minutes", [0.5, 5])
@pytest.mark.parametrize("kind", ["shipped", "window", "night"])
def test_a_moment_of_heartbeats_gives_no_estimate(tmp_path, kind, minutes):
    model = {
        "shipped": lambda: None,
        "window": lambda: save_heart_model(tmp_path),
        "night": lambda: save_model(tmp_path, "ahi", {"heart.rate_bpm": [60, 90]}, [78.0, 0.0], ()),
    }[kind]()
    result = screen({"beats": write_beats(tmp_path / "beats.csv", minutes, 60)}, model=model)
    assert [result.night[f"estimate.{key}"] for key in ("ahi", "ahi_high", "severity")] == [None] * 3
    assert re.search("an estimate needs|no usable", result.night["reason.estimate"])
    assert "cannot tell" in result.summary
    assert not SEVERITY_WORDS.search(result.summary)


@pytest.mark.parametrize("facts", [{"sensors": {"beats": 1.0, "pulse": 1.0}}, {}], ids=["stated", "format 1"])
def test_a_model_of_heartbeats_refuses_a_pulse_rate(tmp_path, facts):
    files = {"oximetry": write_oximetry(tmp_path / "spo2.csv")}
    with pytest.raises(InputError, match="only an oximeter's pulse rate"):
        screen(files, model=save_heart_model(tmp_path, **facts))


def test_a_model_that_was_validated_on_a_pulse_rate_takes_one(tmp_path):
    files = {"oximetry": write_oximetry(tmp_path / "spo2.csv")}
    facts = {"sensors": {"pulse": 1.0}, "ahi_range": {"reach": 1.0, "people": 30}}
    night = screen(files, model=save_heart_model(tmp_path, **facts)).night
    assert night["estimate.ahi"] is not None


def test_the_shipped_model_of_heartbeats_is_not_applied_to_a_pulse_rate(tmp_path):
    table = pd.read_csv(write_oximetry(tmp_path / "spo2.csv", 60))
    table.assign(spo2=0).to_csv(tmp_path / "spo2.csv", index=False)
    result = screen({"oximetry": tmp_path / "spo2.csv"})
    assert result.windows["heart.log_spread"].notna().any()
    assert result.night["estimate.ahi"] is None
    assert "cannot tell" in result.summary


@pytest.mark.parametrize(("odi3", "warned"), [([40, 60], False), ([1, 2], True)])
def test_a_night_far_from_the_training_data_is_warned_of(tmp_path, odi3, warned):
    model = save_model(tmp_path, "ahi", {"spo2.odi3": odi3}, [1.0, 2.0], ())
    night = screen({"oximetry": write_oximetry(tmp_path / "spo2.csv", 60, DIPS_S)}, model=model).night
    assert ("far outside the model's training data" in night["warnings"]) == warned


@pytest.mark.parametrize("jitter_s", [0, 0.002, 0.2], ids=["paced", "paced with jitter", "fibrillating"])
def test_a_rhythm_that_breathing_does_not_steer_gives_no_estimate(tmp_path, jitter_s):
    intervals_s = np.random.default_rng(0).normal(0.85, jitter_s, 8000).clip(0.35)
    pd.DataFrame({"beat_time_s": intervals_s.cumsum()}).to_csv(tmp_path / "beats.csv", index=False)
    night = screen({"beats": tmp_path / "beats.csv"}).night
    assert night["estimate.ahi"] is None
    assert ("irregular" if jitter_s > 0.1 else "pacemaker") in night["reason.estimate"]


def test_an_oximeter_that_holds_its_last_value_is_not_taken_for_a_healthy_sleeper(tmp_path):
    night = screen({"oximetry": write_oximetry(tmp_path / "spo2.csv", 300, DIPS_S)}).night
    assert "SpO2 does not change at all for 4 h" in night["warnings"]


def test_a_users_model_gets_a_range_from_its_own_errors(tmp_path):
    files = {"oximetry": write_oximetry(tmp_path / "spo2.csv", 200, range(90, 12000, 240))}
    night = screen(files, model=save_dip_model(tmp_path, ahi_range={"reach": 1.0, "people": 50})).night
    # The root of 15 + 10 is 5, and 4 and 6 are the roots of 6 + 10 and 26 + 10.
    assert [night[f"estimate.{key}"] for key in ("ahi_low", "ahi", "ahi_high")] == pytest.approx([6, 15, 26])
    assert night["estimate.severity_range"] == "mild to moderate"
    assert "50 held-out people" in night["estimate.range_basis"]


def test_rates_in_the_table_of_detectors_share_one_span(tmp_path):
    soundfile.write(tmp_path / "sound.wav", breathing(300, rate_hz=4000), 4000)
    files = {
        "oximetry": write_oximetry(tmp_path / "spo2.csv", 60, [100, *range(400, 3500, 60)]),
        "audio": tmp_path / "sound.wav",
    }
    night = screen(files, tmp_path / "out").night
    assert night["detector.desaturations.per_hour"] == pytest.approx(53)
    assert night["shared_s"] == pytest.approx(300, abs=10)
    assert night["detector.desaturations.shared_per_hour"] == pytest.approx(12, abs=0.5)
    table = (tmp_path / "out" / "report.html").read_text(encoding="utf-8").partition('id="detectors"')[2]
    assert re.search(r"<code>desaturations</code>.*?>53<.*?>12\.\d<", table, re.DOTALL)


def test_a_marker_in_the_scoring_changes_features_only_if_asked(tmp_path):
    files = {"oximetry": write_oximetry(tmp_path / "spo2.csv", 60, range(70, 1700, 60))}
    marks = [(1800, 0, "Lights off"), (2000, 20, "apnea"), (3500, 0, "Lights on")]
    scored = files | {"events": write_events(tmp_path / "scored.csv", *marks)}
    plain, marked = screen(files), screen(scored)
    pd.testing.assert_frame_equal(marked.windows, plain.windows)
    assert all(marked.night[key] == plain.night[key] for key in ("spo2.odi3", "estimate.ahi"))
    asked = screen(scored, settings=load_settings(None, {"lights_from_scoring": True}))
    assert (plain.night["spo2.odi3"], asked.night["spo2.odi3"]) == (28, 0)
