import tracemalloc
from datetime import datetime

import numpy as np
import pytest
from made_files import edf, noise, samples_of
from pyedflib import highlevel

from apnealab.core.errors import InputError
from apnealab.io.readers import read
from apnealab.settings.reading import ReadingSettings

SPO2 = ("SpO2", [[95], [94], [93]])


def test_each_channel_keeps_its_rate_and_an_independent_writers_values(tmp_path):
    spo2, sound = np.linspace(90, 99, 20), np.sin(np.arange(20 * 4000) / 7) / 2
    headers = [
        highlevel.make_signal_header("EEG", sample_frequency=256),
        highlevel.make_signal_header("SaO2", "%", 1, physical_min=0, physical_max=100),
        highlevel.make_signal_header("Tracheal", "", 4000, physical_min=-1, physical_max=1),
    ]
    header = highlevel.make_header(startdate=datetime(2024, 1, 9, 23, 5, 10))
    header["annotations"] = [[2.5, 11, "Obstructive Apnea"], [1, -1, "Lights off"]]
    highlevel.write_edf(str(tmp_path / "a.edf"), [np.zeros(20 * 256), spo2, sound], headers, header)
    recording = read(tmp_path / "a.edf")
    assert (recording.signals["spo2"].rate_hz, recording.audio.rate_hz) == (1, 4000)
    np.testing.assert_allclose(recording.signals["spo2"].values, spo2, atol=0.002)
    np.testing.assert_allclose(samples_of(recording), sound, atol=1e-4)
    assert (list(recording.events.end_s), recording.lights_off_s) == ([13.5], 1)
    assert recording.start == header["startdate"]


def test_gap_between_records_is_missing_and_later_events_keep_their_times(tmp_path):
    channels = [SPO2, ("Mic", noise(3, 1000).reshape(3, -1))]
    notes = {2: b"+62.5\x1510\x14Hypopn\xe9e\x14\0"}
    recording = read(edf(tmp_path / "a.edf", channels, notes, onsets_s=[0, 1, 62]))
    spo2, sound = recording.signals["spo2"], samples_of(recording)
    assert (spo2.duration_s, spo2.valid_s, spo2.at([62])[0]) == (63, 3, 93)
    assert (list(recording.events.onset_s), list(recording.events.kind)) == ([62.5], ["hypopnea"])
    assert np.isnan(sound[2000:62000]).all()
    np.testing.assert_array_equal(sound[62000:] * 32768, channels[1][1][2])


def test_file_of_a_recorder_that_died_gives_its_whole_records(tmp_path):
    path = edf(tmp_path / "a.edf", [SPO2, ("EEG", np.zeros((3, 9)))], start="09.01.2409:01:17", declared=-1)
    path.write_bytes(path.read_bytes()[:-5])
    recording = read(path)
    assert list(recording.signals["spo2"].values) == [95, 94]
    assert recording.start == datetime(2024, 1, 9, 9, 1, 17)
    assert "2 whole records and part of another" in recording.warnings[0]


@pytest.mark.parametrize("flat", [0, -1, 97])
def test_live_channel_is_taken_over_a_flat_one(tmp_path, flat):
    recording = read(edf(tmp_path / "a.edf", [("SpO2", [[flat]] * 3), SPO2]))
    assert list(recording.signals["spo2"].values) == [95, 94, 93]


def test_settings_override_the_match(tmp_path):
    path = edf(tmp_path / "a.edf", [SPO2, ("Oxy (ear)", [[88], [87], [86]])])
    assert read(path, ReadingSettings(channels={"spo2": "Oxy (ear)"})).signals["spo2"].values[0] == 88


def test_anonymised_date_is_not_a_date(tmp_path):
    assert read(edf(tmp_path / "a.edf", [SPO2], start="01.01.8523.00.00")).start is None


@pytest.mark.parametrize(
    "fault", [{"record_s": 99999999}, {"onsets_s": [0, 1, 9e9]}, {"onsets_s": [0, 9, 3]}]
)
def test_impossible_times_are_refused(tmp_path, fault):
    with pytest.raises(InputError, match=r"limit is 48|starts before"):
        read(edf(tmp_path / "a.edf", [SPO2], **fault))


def test_audio_is_streamed_and_never_held(tmp_path):
    path = edf(tmp_path / "a.edf", [("Mic", np.ones((300, 48000), "<i2")), ("SpO2", [[95]] * 300)])
    tracemalloc.start()
    samples = sum(map(len, read(path).audio.blocks()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples == 300 * 48000
    assert peak < path.stat().st_size / 10
