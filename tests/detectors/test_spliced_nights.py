"""Real sounds, joined by a script at real event times. benchmarks/spliced_nights.py is the full check."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import soundfile
import soxr
from conftest import require
from hand_built import audio, edges, recording

from apnealab.core.recording import Events, Signal
from apnealab.extraction import extract
from apnealab.metrics.detection import pool, score_night
from apnealab.signals.sound_quality import valid_seconds

DETECTORS = ("entropy", "entropy_guided")


@pytest.fixture(scope="module")
def nights(real_data, tmp_path_factory):
    tool, clips = real_data.parent / "tools" / "splice_night.py", real_data / "bedroom-sounds" / "clips"
    require(tool.exists(), "the splicer, tools/splice_night.py beside the real recordings")
    spliced = []
    for seed, timeline in list(enumerate(sorted((real_data / "event-timelines").iterdir())))[1:4]:
        folder = tmp_path_factory.mktemp("night")
        subprocess.run(
            [sys.executable, tool, clips, timeline, folder, "--minutes=10", f"--seed={seed}"], check=True
        )
        samples, rate_hz = soundfile.read(folder / "audio.wav", dtype="float32")
        signals = {"spo2": Signal(pd.read_csv(folder / "oximetry.csv")["spo2"].to_numpy(float), 1.0)}
        scored = pd.read_csv(folder / "events.csv")
        reference = Events.of(scored["onset_s"], scored["duration_s"], scored["kind"])
        spliced.append(
            (samples, signals, reference, extract(recording(signals, audio(samples, rate_hz))).events)
        )
    return spliced


@pytest.mark.parametrize("detector", DETECTORS)
def test_events_are_found_with_few_false_alarms(nights, detector):
    scores = pool(pd.DataFrame([score_night(reference, found[detector]) for *_, reference, found in nights]))
    assert scores["reference_events"] > 20
    assert scores["apneas_found"] >= 0.95
    # One to one, it must match the paper's 76% and 82% by any overlap, which give an F1 of 0.79.
    assert scores["f1"] >= 0.79
    assert scores["kind_accuracy"] >= 0.9
    assert scores["ppv"] >= 0.95


def test_events_survive_a_quieter_microphone_and_another_rate(nights):
    samples, signals, _, found = nights[0]
    resaved = np.round(soxr.resample(samples, 16000, 44100) * 3276.8) / 32768
    again = extract(recording(signals, audio(resaved, 44100, block=12345))).events
    for detector in DETECTORS:
        assert np.array(edges(again[detector])) == pytest.approx(np.array(edges(found[detector])), abs=0.5)
        assert again[detector].kind.tolist() == found[detector].kind.tolist()


@pytest.fixture(scope="module")
def spoiled(nights, real_data, tmp_path_factory):
    """Gives what is found in the first night, once it is spoiled."""
    tool, folder = real_data.parent / "tools" / "spoil_audio.py", tmp_path_factory.mktemp("spoiled")
    require(tool.exists(), "tools/spoil_audio.py beside the real recordings")
    soundfile.write(folder / "clean.wav", nights[0][0], 16000)

    def found_in(condition):
        subprocess.run(
            [sys.executable, tool, folder / "clean.wav", folder / "bad.wav", condition], check=True
        )
        return extract(recording(sound=audio(*soundfile.read(folder / "bad.wav", dtype="float32"))))

    return found_in


@pytest.mark.parametrize("condition", ["empty", "faint"])
def test_inaudible_nights_give_no_rate(spoiled, condition):
    assert not spoiled(condition).events


@pytest.mark.parametrize(
    ("condition", "named"), [("agc", "gain control"), ("gate", "gate"), ("fan", "noise")]
)
def test_a_spoiled_night_keeps_its_events_and_is_told_of(nights, spoiled, condition, named):
    found = spoiled(condition)
    scores = pool(pd.DataFrame([score_night(nights[0][2], found.events["pauses_adaptive"])]))
    assert scores["matched_sensitivity"] >= 0.75
    assert scores["matched_ppv"] >= 0.9
    assert named in " ".join(found.warnings)


@pytest.mark.parametrize("kind", ["snoring", "breathing"])
def test_every_real_clip_of_a_sleeper_is_audible(real_data, kind):
    clips = sorted((real_data / "bedroom-sounds" / "clips" / kind).iterdir())
    assert len(clips) > 20
    for clip in clips:
        samples, rate_hz = soundfile.read(clip, dtype="float32", always_2d=True)
        samples = soxr.resample(samples.mean(axis=1), rate_hz, 8000) / 2
        assert valid_seconds(audio(np.tile(samples, 60), 8000)).valid_s >= 295, clip.name
