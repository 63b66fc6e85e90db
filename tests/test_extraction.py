import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hand_built import accelerometer, audio, breathing, mattress_log, oximetry, recording, spans, steps
from home_tests import wave
from pydantic import ValidationError

from apnealab.core.errors import InputError
from apnealab.core.recording import Signal
from apnealab.detectors import DETECTORS
from apnealab.extraction import extract
from apnealab.features import GROUPS
from apnealab.features.group import Group, Part
from apnealab.features.verdicts import verdicts
from apnealab.settings.extraction import ExtractionSettings

RATE = 5000
SUPINE, LEFT, UPRIGHT = (0, 0, 9.8), (-9.8, 0, 0), (0, 9.8, 0)
#: Six minutes with two apneas, each followed by a desaturation.
SOUND = breathing(360, [(140, 160, 0), (260, 280, 0)])
SPO2 = oximetry(360, [155, 275], depth=10)


def methods(**sections):
    return ExtractionSettings(methods=sections)


def groups_of(names):
    return {name.split(".")[0] for name in names if "." in name}


@pytest.fixture(scope="module")
def everything():
    signals = {"spo2": SPO2, **accelerometer((360, SUPINE)), **mattress_log(360, onset_s=30)}
    signals["airflow"] = wave([(140, 160, 0), (260, 280, 0)], seconds=360)
    night = recording(signals, audio(SOUND, RATE), beats_s=np.arange(0, 360, 0.9), attributes={"age": 60})
    return extract(night, methods(mattress={"warm_up_s": 10}))


def test_every_detector_finds_the_two_apneas(everything):
    rates = {name: 3600 * len(everything.events[name]) / everything.valid_s[name] for name in DETECTORS}
    # The airflow's first minute has no baseline, and the ratio of logarithms depends on gain.
    assert rates.pop("aasm") == pytest.approx(24, abs=0.5)
    assert {rate for name, rate in rates.items() if name != "recovery"} == {20}
    assert everything.night["combined.mean_per_hour"] == everything.night["entropy.apneas_per_hour"] == 20
    assert (everything.night["combined.positive"], everything.night["combined.severity"]) == (1, 2)
    assert everything.windows["entropy.event_s"].tolist() == pytest.approx([0, 0, 22.5, 0, 22.5, 0], abs=1)


def test_the_columns_are_exactly_those_that_the_groups_define(everything):
    def defined(kind):
        return {f"{name}.{column}" for name, group in GROUPS.items() for column in getattr(group, kind)}

    assert {name.split("__")[0] for name in everything.windows} == {"onset_s"} | defined("window_columns")
    assert set(everything.night) == defined("night_columns")
    assert not np.isinf(everything.windows.to_numpy()).any()


def test_method_3_has_the_columns_of_its_published_table(everything, pytestconfig):
    published = pd.read_csv(pytestconfig.rootpath / "data" / "published" / "bonnesen-2017.csv")
    assert set(published.columns[3:]) <= set(everything.night)


def test_the_events_table_has_every_event_with_its_details(everything):
    table = everything.events_table()
    assert list(table.columns[:4]) == ["detector", "onset_s", "duration_s", "kind"]
    assert table["detector"].value_counts().to_dict() == {
        n: len(e) for n, e in everything.events.items() if len(e)
    }
    assert table.query("detector == 'desaturations'")["depth_percent"].tolist() == [10, 10]


def test_audio_groups_do_not_depend_on_the_oximeter(everything):
    alone = extract(recording(sound=audio(SOUND, RATE, block=777)))
    expected = {name for name, group in GROUPS.items() if group.sensors == [("audio",)]}
    assert (
        groups_of(alone.night)
        == expected
        == {"breath", "mfcc", "entropy", "pauses", "recovery", "effort_drops"}
    )
    assert alone.night == {name: everything.night[name] for name in alone.night}
    pd.testing.assert_frame_equal(alone.windows, everything.windows[alone.windows.columns])
    assert alone.notes["entropy_guided"] == alone.notes["combined"] == "There is no SpO2."


def test_audio_is_decoded_once_and_progress_reaches_the_end():
    sound, passes, shares = audio(SOUND[: 130 * RATE], RATE), [], []
    counted = replace(sound, blocks=lambda: passes.append(1) or sound.blocks())
    extract(recording({"spo2": SPO2.between(0, 130)}, counted), progress=shares.append)
    assert passes == [1]
    assert shares == pytest.approx([60 / 130, 120 / 130, 1])


def test_a_group_sees_neither_the_reference_nor_time_outside_the_lights(monkeypatch):
    seen = []
    spy = Group((Part("spy", "night", lambda night: seen.append(night) or {}, (("spo2",),), {}),))
    monkeypatch.setitem(GROUPS, "spy", spy)
    reference = {"events": spans((1, 20)), "stages": steps((360, 2)), "epoch_labels": steps((360, 1))}
    reference |= {"scored_from_s": 5, "scored_lights_s": (10, 300), "warnings": ("20 events are unknown.",)}
    found = extract(
        recording({"spo2": SPO2}, audio(SOUND, RATE), lights_off_s=200, lights_on_s=330, **reference)
    )
    assert [getattr(seen[0], name) for name in reference] == [
        getattr(recording(), name) for name in reference
    ]
    assert found.windows["onset_s"].tolist() == [200, 260]
    assert found.events["desaturations"].onset_s == pytest.approx([275], abs=1)
    assert found.events["entropy"].end_s == pytest.approx([280], abs=1)
    assert set(found.valid_s.values()) == {130}


def test_lights_that_leave_no_time_are_refused():
    with pytest.raises(InputError, match="lights_off"):
        extract(recording({"spo2": SPO2}, lights_off_s=400))


def test_audio_that_starts_late_keeps_the_recordings_clock():
    found = extract(recording({"spo2": oximetry(600)}, audio(SOUND[: 200 * RATE], RATE, start_s=100.25)))
    for detector in ("entropy", "effort_drops"):
        assert found.events[detector].end_s == pytest.approx([260.25], abs=1)
    assert found.windows["breath.sd"].notna().tolist() == [False] * 2 + [True] * 3 + [False] * 5
    assert found.quality == pytest.approx({"spo2": 1, "audio": 1 / 3})


@pytest.mark.parametrize("dead", [0, np.nan, 1])
def test_a_stretch_of_dead_or_clipped_audio_is_no_event_and_leaves_the_denominator(dead):
    sound = breathing(240)
    sound[130 * RATE : 180 * RATE] = dead
    found = extract(recording(sound=audio(sound, RATE)))
    assert found.events_table().empty
    assert set(found.valid_s.values()) == {190}
    for column in ("entropy.event_s", "pauses.event_s", "breath.sd", "mfcc.mean_c0"):
        assert found.windows[column].isna().tolist() == [False, False, True, False]


def test_dead_sensors_give_reasons_and_no_values():
    signals = {"spo2": steps((200, -1)), "pulse": steps((200, 0)), **accelerometer((200, (0, 0, 0)))}
    signals["mattress_pressure_0"] = steps((200, np.nan))
    found = extract(recording(signals, audio(np.zeros(200 * RATE, "f4"), RATE), beats_s=np.empty(0)))
    assert (found.night, found.events, list(found.windows)) == ({}, {}, ["onset_s"])
    assert found.quality == dict.fromkeys(("spo2", "pulse", "beats", "motion", "mattress", "audio"), 0)
    assert set(found.notes) == {*GROUPS, *DETECTORS}
    assert "silent" in found.notes["entropy"]
    assert all(math.isnan(one.index) and one.reason and not one.verdict for one in verdicts({}, found.notes))


def test_a_slow_sound_channel_is_not_taken_for_audio():
    found = extract(recording(sound=audio(SOUND[:20000], 100)))
    assert found.night == {}
    assert "100 Hz" in found.notes["breath"]


@pytest.mark.parametrize("seconds", [0.01, 0.9, 5, 59])
def test_a_clip_is_one_window_and_has_no_rates(seconds):
    signals = {"spo2": SPO2, "pulse": steps((60, 60)), **accelerometer((60, SUPINE)), **mattress_log(60)}
    clip = {name: signal.between(0, seconds - 1) for name, signal in signals.items()}
    found = extract(recording(clip, audio(SOUND[: round(seconds * RATE)], RATE)))
    assert len(found.windows) == 1
    assert found.windows[["breath.sd", "mfcc.mean_c1"]].notna().all(axis=None)
    assert found.events == {}
    assert math.isnan(found.night.get("spo2.odi3", math.nan))
    assert "a rate per hour needs 60 s" in found.notes["entropy"]


def test_a_recording_without_signals_has_no_windows():
    found = extract(recording(attributes={"age": 40}))
    assert len(found.windows) == len(found.events_table()) == 0
    assert groups_of(found.night) == {"questionnaire"}


def test_method_2_leaves_out_upright_time_and_method_3_can_keep_to_supine():
    axes = accelerometer((120, SUPINE), (60, UPRIGHT), (180, LEFT))
    found = extract(recording(axes, audio(SOUND, RATE)), methods(level={"supine_only": True}))
    assert found.events["entropy"].end_s == pytest.approx([280], abs=1)
    assert found.valid_s["entropy"] == pytest.approx(360 - 60 - 2 * 5, abs=2)
    assert (found.valid_s["pauses"], len(found.events["pauses"])) == (120, 0)


@pytest.mark.parametrize(("jump", "dips"), [(4.9, 2), (5.1, 1)])
def test_a_dip_during_a_jolt_is_ignored(jump, dips):
    axes = accelerometer((360, SUPINE))
    axes["accel_z"].values[170 * 50] += jump
    assert len(extract(recording({"spo2": SPO2, **axes})).events["oxygen_dips"]) == dips


def test_a_pulse_stands_in_for_missing_beats():
    found = extract(recording({"pulse": Signal(60 + np.sin(np.arange(600) / 8), 1.0)}))
    assert groups_of(found.windows) == {"heart"}


def test_a_band_above_the_nyquist_rate_is_refused():
    with pytest.raises(ValidationError, match="half of rate_hz"):
        methods(entropy={"rate_hz": 4000})


def test_a_recording_without_audio_imports_no_audio_library():
    script = """
import sys, numpy as np
from apnealab.extraction import extract
from apnealab.core.recording import Recording, Signal
values = dict(spo2=96.0, pulse=60.0, accel_x=0.0, accel_y=0.0, accel_z=9.8)
signals = {name: Signal(np.full(300, value), 1.0) for name, value in values.items()}
assert extract(Recording("a", 300, signals=signals)).night
assert not {"numba", "librosa", "soxr"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
