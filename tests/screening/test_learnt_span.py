"""A model says no more than its training nights allow."""

from dataclasses import replace

import pandas as pd
import pytest
from nights import save_dip_model, save_model, write_beats, write_oximetry
from slow_oximeters import apnea_night, healthy_night, write_spo2

from apnealab import load_model, read
from apnealab.core.errors import InputError
from apnealab.io.studies.duplicates import signature
from apnealab.io.studies.training_nights import sketches
from apnealab.screen_night import screen

DEPTHS = {"spo2.nadir_depth_percent": [0, 8]}
CLASSES = ("normal", "apnea")


def window_model(folder, curve, span=None, **facts):
    if span:
        facts["ahi_range"] = {"reach": 1.0, "people": 30, "span": span}
    return save_model(folder, "apnea", DEPTHS, [0, 1], CLASSES, curve, **facts)


def night_with(tmp_path, per_hour):
    dips_s = [90 + 60 * round(number * 60 / per_hour) for number in range(3 * per_hour)]
    return {"oximetry": write_oximetry(tmp_path / "spo2.csv", 182, dips_s)}


def odds(night):
    return [night[f"estimate.probability_ahi{bound}"] for bound in (5, 15, 30)]


@pytest.mark.parametrize("span", [[42, 54], None], ids=["recorded", "an older model"])
def test_a_model_of_severe_patients_cannot_tell_a_healthy_night(tmp_path, span):
    result = screen(night_with(tmp_path, 2), tmp_path / "out", model=window_model(tmp_path, (37, 20), span))
    night = result.night
    assert [night["estimate.ahi"], night["estimate.severity"], *odds(night)] == [None] * 5
    assert f"{'42 to 54' if span else '37 to 57'}, and this night looks milder" in night["reason.estimate"]
    assert "cannot tell" in result.summary
    assert night["estimate.share.apnea"] == pytest.approx(2 / 60, abs=0.01)


def test_a_range_that_passes_the_mildest_training_night_is_left_open(tmp_path):
    night = screen(night_with(tmp_path, 24), model=window_model(tmp_path, (0, 60), [20, 70])).night
    assert (night["estimate.ahi"], night["estimate.ahi_low"]) == (pytest.approx(24, abs=1), 0)
    assert [chance is None for chance in odds(night)] == [True, True, False]
    assert "cannot rule out a milder night" in night["warnings"]
    assert night["reason.estimate.probability_ahi15"]


def test_an_estimate_above_every_training_night_is_warned_of(tmp_path):
    night = screen(night_with(tmp_path, 60), model=window_model(tmp_path, (0, 60), [0, 40])).night
    assert "learnt only from AHIs of 0 to 40" in night["warnings"]


def test_a_model_of_healthy_people_cannot_tell_a_severe_night(tmp_path):
    night = screen(night_with(tmp_path, 60), model=window_model(tmp_path, (0, 12), [0, 9])).night
    assert night["estimate.ahi"] is None
    assert "more severe than any" in night["reason.estimate"]


def test_a_night_well_inside_the_span_gets_odds_and_no_warning(tmp_path):
    result = screen(night_with(tmp_path, 15), tmp_path / "o", model=window_model(tmp_path, (0, 60), [1, 80]))
    assert odds(result.night) == pytest.approx([0.96, 0.5, 0.02], abs=0.03)
    assert result.night["warnings"] is None
    assert "estimate.disagreement" not in result.night
    assert result.summary.splitlines()[2].strip().startswith("Probability of an AHI of 5 or more")
    assert 'id="odds"' in (tmp_path / "o" / "report.html").read_text(encoding="utf-8")


def test_an_ahi_that_was_never_tested_on_a_held_out_person_is_not_given(tmp_path):
    night = screen(night_with(tmp_path, 30), model=save_dip_model(tmp_path, sensors={"spo2": 1.0})).night
    assert night["estimate.ahi"] is None
    assert "never tested on a held-out person" in night["reason.estimate"]
    assert night["estimate.share.apnea"] == pytest.approx(0.5, abs=0.02)


def test_an_older_night_models_span_is_read_from_its_run(tmp_path):
    run = save_model(tmp_path / "run", "ahi", {"spo2.odi3": [0, 60]}, [42.0, 54.0], ())
    files = night_with(tmp_path, 2)
    assert "does not record which AHIs" in screen(files, model=run).summary
    (run / "metrics.json").write_text("{}")
    pd.DataFrame({"truth": [42.0, 54.0]}).to_parquet(run / "predictions.parquet")
    night = screen(files, model=run).night
    assert night["estimate.severity_range"] == "none to severe"
    assert "42 to 54" in night["warnings"]


def test_a_high_ahi_over_few_apnea_minutes_is_explained(tmp_path):
    result = screen(night_with(tmp_path, 1), tmp_path / "o", model=window_model(tmp_path, (27, 30), [2, 80]))
    said = result.night["estimate.disagreement"]
    assert said.startswith("Only 2% of the night is marked as apnea")
    assert "gives 27 for a night with no apnea window" in said
    assert "Only 2% of the night" in (tmp_path / "o" / "report.html").read_text(encoding="utf-8")


def test_a_model_that_refuses_a_pulse_rate_does_not_ask_for_one(tmp_path):
    values = DEPTHS | {"heart.rmssd_ratio": [1, 0.3]}
    model = save_model(tmp_path, "apnea", values, [0, 1], CLASSES, sensors={"spo2": 1.0, "beats": 1.0})
    with pytest.raises(InputError, match=r"needs heartbeats \(--beats or --edf\), which"):
        screen({"oximetry": write_spo2(tmp_path / "spo2.csv", healthy_night()[:1800])}, model=model)


def test_a_training_night_is_recognised_when_renamed_and_cut(tmp_path):
    night = apnea_night()
    trained = [write_spo2(tmp_path / "a.csv", night[:14400]), write_beats(tmp_path / "b.csv", 20)]
    known = sketches(signature(read(path)) for path in trained)
    replace(load_model(save_dip_model(tmp_path)), training_nights=known).save(tmp_path / "model")
    copy, other = (
        screen({"oximetry": write_spo2(tmp_path / "other.csv", values)}, model=tmp_path).night["warnings"]
        for values in (night[1234:12000], night[14400:])
    )
    assert "trained on this very night" in copy
    assert "trained on" not in (other or "")
