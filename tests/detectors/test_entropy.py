import numpy as np
import pytest
import soundfile
from hand_built import audio, breathing, edges, noise, spans, steps, tone
from scipy.signal import butter, filtfilt, iirnotch, sosfiltfilt

from apnealab.core.recording import Events, Signal
from apnealab.detectors import entropy
from apnealab.detectors.faint_breaths import event_kind, find_breaths, kind_from_breaths
from apnealab.detectors.oral import is_oral
from apnealab.settings.methods import EntropySettings, SoundQualitySettings
from apnealab.signals.audio_pass import play
from apnealab.signals.filters import band_passed_without_hum
from apnealab.signals.wiener import denoised

SETTINGS = EntropySettings()
RATE = 5000


def find(samples, excluded=None, desaturations=None, **changes):
    span_s = (0, len(samples) / RATE)
    search = entropy.SilenceSearch(
        span_s, excluded or Events.none(), EntropySettings(**changes), desaturations
    )
    play(audio(samples, RATE), span_s, search.requests(), SoundQualitySettings())
    search.finish()
    return search.finders["entropy" if desaturations is None else "entropy_guided"].events


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_preparation_equals_scipys_filters_run_both_ways(mains_hz):
    samples = noise(12, RATE)
    expected = sosfiltfilt(butter(4, (70, 2000), "bandpass", fs=RATE, output="sos"), samples)
    for hz in range(mains_hz, 2500, mains_hz):
        expected = filtfilt(*iirnotch(hz, hz / 2, RATE), expected)
    prepared = band_passed_without_hum(Signal(samples, RATE), (70, 2000), 8, mains_hz).values
    assert prepared[3 * RATE : -3 * RATE] == pytest.approx(expected[3 * RATE : -3 * RATE], abs=1e-3)


def test_hum_is_gone_right_to_the_ends():
    hum = tone(150, 7.013, RATE) + tone(350, 7.013, RATE)
    assert np.abs(band_passed_without_hum(Signal(hum, RATE), (70, 2000), 8, 50).values).max() < 1e-3


def test_the_threshold_is_the_60th_percentile():
    assert entropy.below_threshold(np.linspace(1, 2, 100), SETTINGS).sum() == 60


def test_the_threshold_is_at_least_a_hundredth_above_the_25th_percentile():
    quiet = entropy.below_threshold(np.array([0.5] * 20 + [0.509, 0.511, np.nan]), SETTINGS)
    assert quiet.tolist() == [True] * 21 + [False, False]


@pytest.mark.parametrize(("quiet_s", "found"), [(6, 0), (6.25, 1), (99.75, 1), (100, 0)])
def test_a_candidate_lasts_between_6_and_100_s(quiet_s, found):
    assert len(entropy.candidates(steps((5, 0), (quiet_s, 1), (5, 0), rate_hz=4), SETTINGS)) == found


@pytest.mark.parametrize(("gap_s", "expected"), [(2.75, [(0, 18.75)]), (3, [(0, 8), (11, 19)])])
def test_candidates_under_3_s_apart_are_merged(gap_s, expected):
    assert edges(entropy.candidates(steps((8, 1), (gap_s, 0), (8, 1), rate_hz=4), SETTINGS)) == expected


@pytest.mark.parametrize(
    ("start_s", "nadir_s", "kept"),
    [
        (89, 130, 0),
        (90, 130, 1),
        (140, 150, 1),
        (141, 150, 0),
        (95, 104, 0),
        (95, 105, 1),
        (130, 165, 1),
        (130, 166, 0),
    ],
)
def test_a_guided_event_needs_a_desaturation_in_time(start_s, nadir_s, kept):
    desaturations = spans((start_s, 180), nadir_s=nadir_s)
    assert len(entropy.confirmed(spans((100, 120)), desaturations, SETTINGS)) == kept


def test_guided_segments_join_while_they_overlap_and_fit_10_minutes():
    def segments(*pairs):
        return entropy.guided_segments(spans(*pairs), SETTINGS)

    assert segments((100, 130), (190, 220)) == [(40, 220)]
    assert segments((100, 130), (191, 220)) == [(40, 130), (131, 220)]
    assert segments((60, 550), (570, 600)) == [(0, 600)]
    assert segments((60, 550), (570, 601)) == [(0, 550), (510, 601)]


def test_events_at_seams_are_found_once_and_whole():
    samples = breathing(480, [(108, 132, 0), (236, 256, 0.1), (344, 364, 0)])
    events = find(samples, segment_s=120)
    assert np.array(edges(events)) == pytest.approx(
        np.array([(105.5, 132), (233.5, 256), (341.5, 364)]), abs=0.7
    )
    assert events.kind.tolist() == ["apnea", "hypopnea", "apnea"]
    assert events.details["oral"] == pytest.approx([np.nan, 0, np.nan], nan_ok=True)


def test_an_event_in_two_guided_segments_is_found_once_and_an_unconfirmed_one_not_at_all():
    samples = breathing(240, [(32, 44, 0), (100, 120, 0), (160, 180, 0)])
    desaturations = spans((75, 95), (115, 135), (150, 200), nadir_s=[92, 130, 190])
    events = find(samples, desaturations=desaturations, segment_s=120)
    assert events.end_s == pytest.approx([120, 180], abs=0.7)


def test_excluded_time_has_no_events():
    samples = breathing(120, [(20, 40, 0), (80, 100, 0)])
    assert find(samples, excluded=spans((15, 45))).end_s == pytest.approx([100], abs=0.7)


@pytest.mark.parametrize(
    ("silences_s", "kind"),
    [
        ([10, 5, 5, 5, 5], "hypopnea"),
        ([10.1, 5, 5, 5, 5], "apnea"),
        ([6.1, 6.1, 6, 5], "hypopnea"),
        ([6.1, 6.1, 6.1, 5], "apnea"),
        ([7, 6, 6.1], "hypopnea"),
        ([7, 6, 5.9], "apnea"),
        ([6, 1], "hypopnea"),
        ([6.5], "apnea"),
    ],
)
def test_the_silences_between_breaths_decide_the_kind(silences_s, kind):
    ends_s = np.cumsum(np.add(silences_s, 1))
    breaths = Events.of(ends_s[:-1] - 1, 1, "other")
    assert kind_from_breaths(breaths, ends_s[-1] - 1, SETTINGS.breaths) == kind


@pytest.mark.parametrize(("louder_db", "breaths"), [(4, 0), (12, 4)])
def test_a_faint_breath_must_stand_above_the_noise(louder_db, breaths):
    samples = noise(16, RATE, 0.001)
    amplitude = 0.001 * np.sqrt(2 * (10 ** (louder_db / 10) - 1))
    for at in range(2, 16, 4):
        samples[at * RATE : (at + 1) * RATE] += tone(400, 1, RATE, amplitude)
    found = find_breaths(Signal(samples, RATE), SETTINGS.breaths)
    assert found.onset_s == pytest.approx([2, 6, 10, 14][:breaths], abs=0.3)


def test_clicks_are_not_breaths():
    samples = noise(16, RATE, 0.001)
    for at in range(2, 16, 4):
        samples[at * RATE : (at + 1) * RATE : RATE // 20] = 0.2
    assert event_kind(Signal(samples, RATE), SETTINGS.breaths) == "apnea"


def test_the_wiener_filter_keeps_a_tone_and_removes_its_noise():
    clean = np.concatenate([np.zeros(2 * RATE, "f4"), tone(400, 2, RATE, 2)])
    noisy = clean + noise(4, RATE)
    error = denoised(noisy, noisy[:RATE], RATE) - clean
    assert error[RATE : 2 * RATE - 200].std() < 0.1
    assert error[2 * RATE :].std() < 0.35


@pytest.mark.parametrize(
    ("hz", "amplitude", "oral"), [(1200, 0.59, 0), (1200, 0.61, 1), (920, 0.9, 0), (2100, 0.9, 0)]
)
def test_oral_breathing_has_a_high_peak_of_60_percent(hz, amplitude, oral):
    samples = tone(200, 10, RATE, 5) + tone(600, 10, RATE) + tone(hz, 10, RATE, amplitude)
    assert is_oral(Signal(samples, RATE), SETTINGS.oral) == oral


def test_a_patients_scored_apneas_are_hypopneas_only_while_breaths_can_be_heard_in_them(real_data):
    """With all but its first 2 s replaced by noise at its own floor, each clip is an apnea."""
    settings, kinds = EntropySettings(), []
    for path in sorted((real_data / "psg-audio-events").glob("ObstructiveApnea_14*.flac")):
        samples, rate_hz = soundfile.read(path, dtype="float32")
        floor = samples[: len(samples) // 800 * 800].reshape(-1, 800).std(axis=1).min()
        stopped = np.append(samples[: 2 * rate_hz], noise(len(samples) / rate_hz - 2, rate_hz, floor))
        kinds.append([event_kind(Signal(one, rate_hz), settings.breaths) for one in (samples, stopped)])
    assert kinds == [["hypopnea", "apnea"]] * 4
