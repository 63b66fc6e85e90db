import threading
import tracemalloc

import numpy as np
import pytest
import soxr
from hand_built import audio, breathing, noise, tone

from apnealab.core.recording import Audio
from apnealab.settings.methods import SoundQualitySettings
from apnealab.signals import audio_pass
from apnealab.signals.audio_pass import Request, play
from apnealab.signals.sound_quality import valid_seconds

RATE = 8000


def invalid(samples):
    return np.flatnonzero(np.isnan(valid_seconds(audio(samples, RATE)).values)).tolist()


def heard(sound, from_s, to_s, rate_hz=RATE, span_s=(0, 1e6)):
    excerpts = []
    play(sound, span_s, [Request(from_s, to_s, rate_hz, excerpts.append)], SoundQualitySettings())
    return excerpts


@pytest.mark.parametrize("constant", [0, 0.01])
@pytest.mark.parametrize(("seconds", "flagged"), [(4, []), (5, [10, 11, 12, 13, 14])])
def test_digital_silence_is_invalid_once_it_outlasts_a_noise_gate(constant, seconds, flagged):
    samples = noise(30, RATE, 0.01)
    samples[10 * RATE : (10 + seconds) * RATE] = constant
    assert invalid(samples) == flagged


def test_a_last_fraction_of_a_second_does_not_lengthen_a_silence():
    samples = noise(5.02, RATE, 0.01)
    samples[RATE:] = 0
    assert invalid(samples) == []


@pytest.mark.parametrize(("share", "flagged"), [(0.09, []), (0.11, [3])])
def test_a_clipped_second_is_invalid(share, flagged):
    samples = noise(10, RATE, 0.01)
    samples[3 * RATE : round((3 + share) * RATE)] = -1
    assert invalid(samples) == flagged


def test_a_quiet_room_at_low_gain_is_valid_but_dither_alone_is_not():
    counts = np.round(noise(30, RATE, 0.3))
    assert len(invalid(counts / 32768)) == 30
    counts[:RATE] += np.round(tone(300, 1, RATE, 20))
    assert invalid(counts / 32768) == []


def test_an_excerpt_has_the_samples_of_its_span_on_the_recordings_clock():
    samples = noise(30, RATE, 0.1)
    (excerpt,) = heard(audio(samples, RATE, start_s=100), 110.5, 120, span_s=(105, 118))
    assert excerpt.start_s == 110.5
    assert np.array_equal(excerpt.values, samples[round(10.5 * RATE) : 18 * RATE])


@pytest.mark.parametrize("block", [997, 44100, 10**7])
def test_streaming_equals_resampling_the_whole_at_any_block_size(block):
    samples = noise(20, 44100, 0.1)
    (excerpt,) = heard(audio(samples, 44100, block), 3, 20, rate_hz=16000)
    assert excerpt.values == pytest.approx(soxr.resample(samples, 44100, 16000)[3 * 16000 :], abs=1e-5)


def test_a_gap_and_silence_that_goes_on_past_the_excerpt_are_missing_in_it():
    samples = noise(30, RATE, 0.1)
    samples[2 * RATE + 5], samples[9 * RATE : 20 * RATE] = np.nan, 0
    (excerpt,) = heard(audio(samples, RATE), 0, 10, rate_hz=4000)
    assert np.flatnonzero(np.isnan(excerpt.values.reshape(10, -1)).any(axis=1)).tolist() == [2, 9]


def test_a_request_beyond_the_audio_is_not_served():
    assert heard(audio(noise(5, RATE, 0.1), RATE), 10, 20) == []


def test_an_hour_is_never_held():
    minute = breathing(60, rate_hz=RATE)
    hour = Audio(lambda: (minute for _ in range(60)), RATE, 3600)
    lengths_s = []
    requests = [
        Request(at, at + 60, RATE, lambda s: lengths_s.append(s.valid_s)) for at in range(0, 3600, 60)
    ]
    tracemalloc.start()
    play(hour, (0, 3600), requests, SoundQualitySettings())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert lengths_s == [60] * 60
    assert peak < 15 * minute.nbytes


def in_the_background(monkeypatch, hear):
    monkeypatch.setattr(audio_pass, "_has_a_spare_core", lambda: True)
    requests = [Request(at, at + 1, RATE, hear, in_background=True) for at in range(50)]
    play(audio(noise(50, RATE, 0.1), RATE), (0, 50), requests, SoundQualitySettings())


def test_the_second_thread_serves_every_request_in_order(monkeypatch):
    served = []
    in_the_background(monkeypatch, lambda sound: served.append((sound.start_s, threading.get_ident())))
    assert [start_s for start_s, _ in served] == list(range(50))
    assert threading.get_ident() not in {thread for _, thread in served}


@pytest.mark.parametrize("failing_s", [0, 49])
def test_an_error_on_the_second_thread_is_raised_and_ends_it(monkeypatch, failing_s):
    threads = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        in_the_background(monkeypatch, lambda sound: 1 / int(sound.start_s - failing_s))
    assert threading.active_count() == threads
