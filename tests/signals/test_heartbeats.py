"""Finding the beats of an ECG, and judging their rhythm."""

import numpy as np
import pytest
import wfdb
from made_files import ecg

from apnealab import extract
from apnealab.core.recording import Recording, Signal
from apnealab.signals.arrhythmia import irregular_share, rhythm_warnings
from apnealab.signals.qrs import find_beats

RATE_HZ, SECONDS = 200, 240
TIMES_S = np.arange(RATE_HZ * SECONDS) / RATE_HZ


def fibrillating(count):
    return np.random.default_rng(0).uniform(0.45, 1.2, count)


def swinging(count, beats_per_cycle, size):
    jitter = np.random.default_rng(0).normal(0, 0.02, count)
    return np.exp(size * np.sin(2 * np.pi * np.arange(count) / beats_per_cycle) + jitter)


def within_the_ecg(intervals_s):
    beats_s = np.cumsum(intervals_s)
    return beats_s[beats_s < SECONDS - 0.5]


@pytest.mark.parametrize(
    "intervals_s", [fibrillating(400), [1.2, 0.5] * 200], ids=["fibrillation", "bigeminy"]
)
def test_every_beat_of_an_irregular_rhythm_is_found(intervals_s):
    beats_s = within_the_ecg(intervals_s)
    found_s = find_beats(Signal(ecg(beats_s, RATE_HZ, SECONDS), RATE_HZ))
    np.testing.assert_allclose(found_s, beats_s, atol=0.01)


@pytest.mark.parametrize("blocked", [1, 2])
def test_blocked_p_waves_are_not_beats(blocked):
    beats_s = within_the_ecg(np.full(200, 0.8 * (1 + blocked)))
    values = ecg(beats_s, RATE_HZ, SECONDS)
    for at_s in (beats_s[:-1, None] - 0.18 + 0.8 * np.arange(1, 1 + blocked)).ravel():
        values += 0.25 * np.exp(-(((TIMES_S - at_s) / 0.025) ** 2) / 2)
    found_s = find_beats(Signal(values, RATE_HZ))
    np.testing.assert_allclose(found_s[found_s > 3], beats_s[beats_s > 3], atol=0.01)


@pytest.mark.parametrize("kind", ["drift", "bursts", "hum", "spikes"])
def test_noise_alone_has_no_beats(kind):
    rng = np.random.default_rng(0)
    white = rng.normal(size=len(TIMES_S))
    values = {
        "drift": white.cumsum(),
        "bursts": white * (1 + 8 * (np.sin(1.5 * TIMES_S) > 0.8)),
        "hum": np.sin(2 * np.pi * 50 * TIMES_S + 1) + 0.01 * white,
        "spikes": 0.01 * white + (rng.random(len(TIMES_S)) < 2 / RATE_HZ),
    }[kind]
    assert len(find_beats(Signal(values, RATE_HZ))) == 0


@pytest.mark.parametrize(
    ("record", "least", "irregular"),
    [(119, 0.999, True), (203, 0.975, True), (221, 0.99, True), (231, 0.99, False)],
)
def test_hard_records_give_the_cardiologists_beats(real_data, record, least, irregular):
    path = str(real_data / "formats/mitdb" / str(record))
    marks = wfdb.rdann(path, "atr")
    expected_s = marks.sample[np.isin(marks.symbol, list("NLRAaJSVFejEQ"))] / 360
    found_s = find_beats(Signal(wfdb.rdrecord(path).p_signal[:, 0], 360))
    near = np.abs(found_s[:, None] - expected_s) <= 0.15
    assert min(near.any(axis=0).mean(), near.any(axis=1).mean()) >= least
    assert (irregular_share(found_s) > 0.5) if irregular else (irregular_share(found_s) < 0.05)


@pytest.mark.parametrize(
    ("intervals_s", "share"),
    [
        (fibrillating(900), 1),
        ([0.6, 1.3] * 450, 1),
        ([0.6, 1.3, 1.0] * 300, 1),
        (([1.0] * 18 + [0.6, 1.4]) * 45, 0),
        (swinging(900, 40, 0.35), 0),
        (swinging(900, 9, 0.3), 0),
        (swinging(900, 3.5, 0.1), 0),
    ],
    ids=["fibrillation", "bigeminy", "trigeminy", "a few early beats", "apneas", "gasps", "deep breathing"],
)
def test_only_a_rhythm_that_breathing_does_not_steer_is_irregular(intervals_s, share):
    assert irregular_share(np.cumsum(intervals_s)) == pytest.approx(share, abs=0.01)


def test_a_spell_of_fibrillation_is_reported_and_has_no_features():
    spell_s = fibrillating(730)
    beats_s = np.cumsum([*swinging(600, 40, 0.05), *spell_s * 600 / spell_s.sum(), *swinging(600, 40, 0.05)])
    assert irregular_share(beats_s) == pytest.approx(1 / 3, abs=0.02)
    assert "irregular heart rhythm for 3" in rhythm_warnings("night.edf", beats_s)[0]
    spread = extract(Recording("night", 1800, beats_s=beats_s)).windows["heart.log_spread"]
    assert np.flatnonzero(spread.isna()).tolist() == list(range(10, 20))
