"""A user's detectors, from Python."""

from dataclasses import replace

import numpy as np
import pytest

import apnealab
from apnealab.core.recording import Audio, Events, Recording, Signal
from apnealab.extraction.plugins import all_groups
from apnealab.settings.extraction import ExtractionSettings
from apnealab.store.nights import BASE, EVENTS
from apnealab.workflow.steps.extract import analyse

HEAD = "import pandas as pd\nimport apnealab\n"
DETECTOR = '@apnealab.detector("dips", sensors=["spo2"])\ndef find(recording):\n'
THREE = '    return pd.DataFrame({"onset_s": [900, 100, 400], "duration_s": 20, "kind": "apnea"})\n'
GROUP = (
    '@apnealab.night_features("rate", detectors=["dips"])\ndef rate(recording):\n'
    '    return {"per_hour": recording.detections["dips"].per_hour()}\n'
)


def night(**more):
    """Half an hour, with no SpO2 from 600 to 1200 s."""
    spo2 = 95.0 + np.arange(1800) // 5 % 2
    spo2[600:1200] = np.nan
    return Recording("p07", 1800.0, signals={"spo2": Signal(spo2, 1.0)}, **more)


@pytest.fixture
def plugins(tmp_path):
    def written(*texts):
        for number, text in enumerate(texts):
            (tmp_path / f"rule{number}.py").write_text(HEAD + text)
        return tuple(str(tmp_path / f"rule{number}.py") for number in range(len(texts)))

    return written


def extract(plugins, recording=None):
    return apnealab.extract(recording or night(), ExtractionSettings(plugins=plugins))


def test_a_group_in_another_file_gets_its_rate_per_hour_of_valid_signal(plugins):
    found = extract(plugins(GROUP, DETECTOR + THREE))
    assert found.events_table().query("detector == 'dips'")["onset_s"].tolist() == [100, 400]
    assert found.night["rate.per_hour"] == pytest.approx(6)


def test_it_sees_no_scoring_and_cannot_change_the_signals(plugins):
    spy = (
        "    assert recording.events is None and not hasattr(recording, 'detections')\n"
        "    recording.signals['spo2'].values[:] = 70\n    return []\n"
    )
    found = extract(plugins(DETECTOR + spy), night(events=Events.of([100], 20, "apnea")))
    assert len(found.events["dips"]) == 0
    assert found.night["spo2.mean_percent"] == pytest.approx(95.5)


def test_without_its_sensor_it_and_its_group_say_why(plugins):
    found = extract(plugins(DETECTOR.replace("spo2", "thorax") + THREE + GROUP))
    assert found.notes["dips"] == found.notes["rate"] == "There is no belt."


def test_a_detector_of_sound_gets_the_samples(plugins):
    times_s = np.arange(600 * 4000) / 4000
    sound = np.random.default_rng(0).normal(0, 0.05, len(times_s)) * (0.05 + (times_s % 4 < 1.5))
    audio = Audio(lambda: iter(np.split(sound.astype(np.float32), 10)), 4000, 600)
    body = (
        "    heard_s = sum(map(len, recording.audio.blocks())) / recording.audio.rate_hz\n"
        "    return [{'onset_s': heard_s / 2, 'duration_s': 10, 'kind': 'apnea'}]\n"
    )
    found = extract(plugins(DETECTOR.replace("spo2", "audio") + body), Recording("p", 600.0, audio=audio))
    assert found.events["dips"].onset_s.tolist() == [300]


def test_an_event_is_cut_to_the_analysed_span(plugins):
    events = extract(plugins(DETECTOR + THREE), replace(night(), lights_off_s=110.0)).events["dips"]
    assert (events.onset_s[0], events.duration_s[0]) == (110, 10)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("20", "1 / 0", "line 5: ZeroDivisionError"),
        ("return", "_ =", "line 3: find must return a table .* not NoneType"),
        ("onset_s", "start", 'line 3: .* no single "onset_s". Found: start, duration_s, kind'),
        ("apnea", "pause", "line 3: find returns the kind 'pause'"),
        ("900", "None", "line 3: find returns nan for onset_s"),
        ("20", "'20 s'", "line 3: find returns '20 s' for duration_s"),
        ("20", "-5", "line 3: find returns a duration_s of -5"),
        ("900", "90000", "line 3: find returns an event at 90000 s, outside .* 0 to 1800 s"),
    ],
)
def test_a_fault_names_the_detector_the_recording_and_the_line(plugins, old, new, words):
    with pytest.raises(apnealab.InputError, match=f'"dips", on recording "p07", failed at rule0.py, {words}'):
        extract(plugins(DETECTOR + THREE.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            DETECTOR + THREE + GROUP.replace("dips", "dip"),
            'unknown detector "dip". Choose from: aasm, .*, dips',
        ),
        (DETECTOR.replace("dips", "aasm") + THREE, 'itself uses the name "aasm"'),
        (DETECTOR.replace("dips", "reference") + THREE, 'itself uses the name "reference"'),
        (DETECTOR + THREE + DETECTOR.replace("find", "other") + THREE, 'has a detector "dips" too'),
    ],
)
def test_a_name_that_is_unknown_or_taken_is_refused(plugins, text, words):
    with pytest.raises(apnealab.InputError, match=words):
        all_groups(plugins(text))


def test_an_edit_changes_the_code_of_the_groups_that_name_it_and_of_no_other(plugins):
    apart = '@apnealab.night_features("apart")\ndef apart(recording):\n    return {"one": 1}\n'
    before, after = (
        all_groups(plugins(DETECTOR + THREE.replace("20", length) + apart, GROUP)) for length in ("20", "30")
    )
    assert {name for name in before if before[name].fingerprint != after[name].fingerprint} == {
        "dips",
        "rate",
    }


def test_its_events_and_scores_are_stored_apart_from_the_rest_of_the_night(plugins):
    scored = night(events=Events.of([100, 1300, 1500], 20, "apnea"))
    groups = all_groups(plugins(DETECTOR + THREE + GROUP))
    parts = analyse(scored, None, ExtractionSettings(), groups, [BASE, "dips", "rate"])
    assert parts["dips"][0]["detectors"]["dips"]["f1"] == pytest.approx(2 * 1 / (2 + 3))
    assert parts["dips"][1][EVENTS]["onset_s"].tolist() == [100, 400]
    assert "dips" not in {*parts[BASE][0]["detectors"], *parts[BASE][1][EVENTS]["detector"]}
    assert EVENTS not in parts["rate"][1]
