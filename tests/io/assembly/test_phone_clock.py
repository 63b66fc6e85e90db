"""A phone's clock against a polygraph's, on made-up nights whose offset and drift are known."""

import re

import numpy as np
import pytest
import soundfile
from hand_built import audio, noise, oximetry, recording, spans
from made_files import edf, write

from apnealab.core.recording import Signal
from apnealab.io.assembly.check import check_sheet
from apnealab.io.assembly.phone_clock import phone_matches
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.studies.sheet import Row
from apnealab.settings.reading import ReadingSettings

RATE_HZ, NIGHT_S = 2000, 5400


class Sleeper:
    def __init__(self, seed=0, apneas=True):
        rng = np.random.default_rng(seed)
        self.breaths_s = np.cumsum(rng.uniform(3.4, 4.6, NIGHT_S))
        onsets_s = np.cumsum(rng.uniform(50, 150, NIGHT_S // 100 * apneas))
        self.apneas = spans(*((at_s, at_s + 20) for at_s in onsets_s))

    def flow(self, times_s):
        wave = np.sin(2 * np.pi * np.interp(times_s, self.breaths_s, np.arange(NIGHT_S)))
        return wave * (self.apneas.seconds_within(times_s, times_s + 1) < 0.5)

    def sound(self, from_s, seconds, rate_hz=RATE_HZ, drift_s=0.0, fan=0.02, seed=1):
        times_s = from_s + np.arange(10 * seconds) / 10 * (1 - drift_s / seconds)
        loudness = np.repeat(self.flow(times_s + 0.05).clip(0).astype("f4"), rate_hz // 10)
        return 0.05 * noise(seconds, rate_hz, seed=seed) * np.hypot(loudness, np.float32(fan))

    def signals(self, *names):
        made = {
            "snore": lambda: Signal(self.sound(0, NIGHT_S, 100, seed=2), 100),
            "flat snore": lambda: Signal(np.zeros(10 * NIGHT_S), 10),
            "airflow": lambda: Signal(self.flow(np.arange(10 * NIGHT_S) / 10), 10),
            "spo2": lambda: oximetry(NIGHT_S, self.apneas.onset_s + 15),
        }
        return {name.split()[-1]: made[name]() for name in names}


def match_of(samples, signals):
    files = {"audio": recording(sound=audio(samples, RATE_HZ)), "edf": recording(signals)}
    (match,) = phone_matches(
        Row("night"), {c: Contents("", one) for c, one in files.items()}, ReadingSettings()
    )
    return match


def with_gain_control(samples):
    """The gain falls at once, and climbs back at 6 dB/s."""
    frames, gain_db = samples.reshape(-1, RATE_HZ // 20).copy(), 0.0
    for frame, level_db in zip(frames, 20 * np.log10(frames.std(axis=1) / 0.05), strict=True):
        gain_db = min(-level_db, gain_db + 0.3, 30)
        frame *= 10 ** (gain_db / 20)
    return frames.ravel()


@pytest.mark.parametrize("spoiled", ["fan", "gain control"])
def test_a_snore_channel_gives_the_offset_and_drift_of_a_phone_that_started_an_hour_late(spoiled):
    sleeper = Sleeper()
    samples = sleeper.sound(3600.3, 1700, drift_s=1.5, fan=1.5 if spoiled == "fan" else 0.02)
    match = match_of(
        samples if spoiled == "fan" else with_gain_control(samples), sleeper.signals("snore", "spo2")
    )
    assert (match.offset_s, match.drift_s) == pytest.approx((3600.3, 1.5), abs=0.35)
    assert "rough" not in str(match)


@pytest.mark.parametrize(("names", "error_s"), [(("flat snore", "airflow", "spo2"), 5), (("spo2",), 20)])
def test_without_a_live_snore_channel_the_pauses_give_an_estimate_that_says_how_rough_it_is(names, error_s):
    match = match_of(Sleeper().sound(1234, 3000), Sleeper().signals(*names))
    assert match.offset_s == pytest.approx(1234, abs=error_s / 2)
    assert f"rough: it can be {error_s} s out" in str(match)


def test_another_night_is_a_weak_match_with_no_values():
    match = match_of(Sleeper(seed=1).sound(0, 2400), Sleeper().signals("snore", "airflow", "spo2"))
    assert (match.offset_s, match.agrees) == (None, False)
    assert "too weak" in str(match)


def test_a_night_without_apneas_cannot_be_checked_by_its_spo2_and_draws_no_warning():
    sleeper = Sleeper(apneas=False)
    match = match_of(sleeper.sound(0, 1200), sleeper.signals("spo2"))
    assert (match.offset_s, match.agrees) == (None, True)


def test_a_recorder_that_skipped_some_seconds_is_reported():
    sleeper = Sleeper()
    match = match_of(np.append(sleeper.sound(0, 1500), sleeper.sound(1507, 1000)), sleeper.signals("snore"))
    assert "skipped" in str(match)
    assert not match.agrees


@pytest.mark.parametrize("offset_s", [-300, 200])
def test_the_printed_values_put_the_clock_right_whatever_the_scoring_says(tmp_path, offset_s):
    sleeper = Sleeper()
    microphone = 30000 * sleeper.sound(600, 1500, seed=3).reshape(1500, -1)
    edf(tmp_path / "psg.edf", [("Mic", microphone), ("SpO2", np.full((1500, 1), 96))])
    soundfile.write(tmp_path / "phone.wav", sleeper.sound(600 + offset_s, 1500, drift_s=-3), RATE_HZ)
    wrong = (f"{onset_s + 40},20,apnea" for onset_s in sleeper.apneas.onset_s[:10])
    write(tmp_path / "events.csv", "onset_s,duration_s,kind", *wrong)

    def checked(*values):
        heading = "recording,edf,audio,events,audio_offset_s,audio_drift_s"
        sheet = write(
            tmp_path / "recordings.csv", heading, ",".join(["a,psg.edf,phone.wav,events.csv", *values])
        )
        return next(check_sheet(sheet, ReadingSettings())[1]).matches[0]

    values = re.search(r"enter audio_offset_s (\S+) and audio_drift_s (\S+)", str(checked("", ""))).groups()
    assert list(map(float, values)) == pytest.approx([offset_s, -3], abs=0.3)
    assert checked(*values).agrees
