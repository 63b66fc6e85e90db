"""Real files, against an independent reader or the counts that their publishers give."""

from collections import Counter
from datetime import datetime

import numpy as np
import pandas as pd
import pyedflib
import pytest
import soundfile
from made_files import samples_of
from scipy.io import loadmat

from apnealab.core.recording import RESPIRATORY_KINDS, Stage
from apnealab.io.readers import read


def test_nox_channels_equal_an_independent_readers(real_data):
    import edfio

    path = real_data / "formats/nox/subject1.edf"
    recording, peer = read(path), edfio.read_edf(path, header_encoding="utf-8")
    labels = {"spo2": "Saturation", "pulse": "Pulse", "accel_x": "X Axis", "accel_z": "Z Axis"}
    for name, label in labels.items():
        expected = peer.get_signal(label)
        scale = 9.80665 if name.startswith("accel") else 1
        assert recording.signals[name].rate_hz == expected.sampling_frequency
        np.testing.assert_allclose(recording.signals[name].values, expected.data * scale, atol=1e-9)
    assert (recording.start, recording.duration_s) == (datetime(2018, 2, 6, 1, 36, 50), 120)
    assert recording.audio is None


@pytest.mark.parametrize("name", ["SA2", "BRP", "PLD"])
def test_resmed_headers_equal_an_independent_readers(real_data, name):
    path = real_data / f"formats/resmed/20241018_055256_{name}.edf"
    recording = read(path)
    with pyedflib.EdfReader(str(path)) as peer:
        assert (recording.start, recording.duration_s) == (peer.getStartdatetime(), peer.file_duration)


def test_resmed_spo2_is_reported_dead(real_data):
    recording = read(real_data / "formats/resmed/20241018_055256_SA2.edf")
    assert recording.signals["spo2"].valid_s == 0
    assert "dead SpO2" in recording.warnings[0]


def test_resmed_events_end_at_their_stamps(real_data):
    events = read(real_data / "formats/resmed/20241018_055249_EVE.edf").events
    assert list(events.end_s) == [3704, 3728, 4803]
    assert list(events.duration_s) == [10, 10, 10]
    assert list(events.details["subtype"]) == ["obstructive", "central", ""]
    assert len(read(real_data / "formats/resmed/20241018_055249_CSL.edf").events) == 0


def test_noxturnal_scoring_equals_what_pandas_counts(real_data):
    path = real_data / "formats/nox/noxturnal_events_example_unicode.csv"
    table = pd.read_csv(path, encoding="utf-16", skiprows=[1])
    names, recording = Counter(table["Événement"]), read(path)
    for stage, name in zip(Stage, ("Éveil", "REM", "N1", "N2", "N3"), strict=True):
        assert np.sum(recording.stages.values == stage) / recording.stages.rate_hz == 30 * names[name]
    starts = pd.to_datetime(table["Heure de début"], dayfirst=True)
    arousals_s = (starts - starts[0]).dt.total_seconds()[table["Événement"] == "Micro-éveil"]
    assert list(recording.events.of_kind("arousal").onset_s) == list(arousals_s)
    assert '"Notification" (29)' in recording.warnings[0]


@pytest.mark.parametrize(("night", "count"), [("002", 124), ("003", 305), ("005", 57)])
def test_ucd_scoring_has_the_published_counts(real_data, night, count):
    path = real_data / f"formats/ucddb/ucddb{night}_respevt.txt"
    events = read(path).events
    assert len(events.of_kind(*RESPIRATORY_KINDS)) == count
    fixed_width = [float(line[26:32]) for line in path.read_text().splitlines()[3:-1]]
    assert list(events.duration_s) == fixed_width
    codes = np.loadtxt(path.with_name(f"ucddb{night}_stage.txt"))
    assert list(read(path.with_name(f"ucddb{night}_stage.txt")).stages.values) == list(np.minimum(codes, 4))


@pytest.mark.parametrize("name", ["signed_24bit.wav", "stereo_24bit.WAV"])
def test_wav_samples_equal_libsndfiles(real_data, name):
    path = real_data / "formats/audio/audiomentations" / name
    expected = soundfile.read(path, always_2d=True)[0].mean(axis=1)
    np.testing.assert_allclose(samples_of(read(path)), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["audiomentations/bus.opus", "audiofile/gs-16b-1c-16000hz.opus"])
def test_opus_has_libsndfiles_length_and_level(real_data, name):
    path = real_data / "formats/audio" / name
    expected, rate_hz = soundfile.read(path)
    recording = read(path)
    assert recording.duration_s == pytest.approx(len(expected) / rate_hz, abs=0.01)
    assert samples_of(recording).std() == pytest.approx(expected.std(), rel=0.05)


@pytest.mark.parametrize("name", ["44100hz.aac", "44100hz.m4a", "8000hz.amr"])
def test_one_tune_has_one_length_and_loudness_in_every_container(real_data, name):
    expected, rate_hz = soundfile.read(real_data / "formats/audio/audiofile/gs-16b-1c-16000hz.opus")
    recording = read(real_data / f"formats/audio/audiofile/gs-16b-1c-{name}")
    assert recording.duration_s == pytest.approx(len(expected) / rate_hz, abs=0.05)
    levels = [[part.std() for part in np.array_split(x, 30)] for x in (expected, samples_of(recording))]
    assert np.corrcoef(levels)[0, 1] > 0.9


def test_android_recording_streams_to_its_declared_length(real_data):
    recording = read(real_data / "formats/audio/audiomentations/testing.m4a")
    assert (recording.audio.rate_hz, len(samples_of(recording))) == (44100, 141312)


def test_apnea_ecg_labels_have_the_published_counts(real_data):
    labels = [read(path).epoch_labels for path in (real_data / "apnea-ecg").glob("[abc]??.apn")]
    values = np.concatenate([signal.values for signal in labels])
    assert (len(values), values.sum()) == (17045, 6514)
    assert {(signal.start_s, 1 / signal.rate_hz) for signal in labels} == {(0, 60)}


def test_wfdb_beats_equal_the_stored_intervals(real_data):
    words = np.fromfile(real_data / "apnea-ecg/a01.qrs", "<u2")[:100]
    assert list(read(real_data / "apnea-ecg/a01.qrs").beats_s[:100]) == list(np.cumsum(words & 1023) / 100)


def test_hugcdn_labels_have_the_published_counts(real_data):
    paths = (real_data / "hugcdn2014-oxi/LABELS").iterdir()
    values = np.concatenate([read(path).epoch_labels.values for path in paths])
    assert (len(values), values.sum()) == (34003, 7846)


def test_hugcdn_minute_is_the_middle_of_its_frame(real_data):
    path = real_data / "hugcdn2014-oxi/SAT/D1.mat"
    spo2, frames = read(path).signals["spo2"], loadmat(path)["SAT"].ravel()
    for minute in (2, 200, len(frames) - 3):
        middle = frames[minute].ravel()[6000:9000].reshape(-1, 25).mean(axis=1)
        np.testing.assert_allclose(spo2.between(60 * minute, 60 * minute + 60).values, middle, atol=0.02)


@pytest.mark.parametrize("night", ["D1", "C4"])
def test_hugcdn_beats_neither_repeat_nor_drift(real_data, night):
    """The intervals of C4 add up to 3% less than the time that passed."""
    path = real_data / f"hugcdn2014-oxi/RR/{night}.mat"
    beats_s, frames = read(path).beats_s, loadmat(path)["RR_notch_abs_pr_ada"].ravel()
    surplus = [
        np.ptp(np.searchsorted(beats_s, [60 * minute - 120, 60 * minute + 180])) - 1 - frame.size
        for minute, frame in enumerate(frames)
        if frame.size
    ]
    assert np.diff(beats_s).min() > 0.5
    assert abs(np.mean(surplus)) < 0.2
    assert np.quantile(np.abs(surplus), 0.9) <= 2
