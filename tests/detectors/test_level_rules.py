"""The sound level, and the rules of methods 3 and 4 on signals of one value a second."""

import numpy as np
import pytest
from hand_built import audio, edges, noise, spans, steps, tone
from scipy.signal import butter, periodogram, sosfiltfilt

from apnealab.detectors.detection import Unavailable
from apnealab.detectors.effort_drops import agreed_events, find_effort_drops
from apnealab.detectors.oxygen_dips import find_oxygen_dips
from apnealab.detectors.pauses import find_pauses, find_relative_pauses
from apnealab.detectors.recovery import find_recoveries, log_ratio, rise_db
from apnealab.detectors.sound_level import LevelMeter
from apnealab.settings.methods import MethodSettings, SoundQualitySettings
from apnealab.signals.audio_pass import play

METHODS = MethodSettings()


def metered(samples):
    span_s = (0, len(samples) / 4000)
    meter = LevelMeter(span_s, METHODS)
    play(audio(samples, 4000), span_s, meter.requests(), SoundQualitySettings(require_breathing=False))
    return meter


def test_the_level_equals_scipys_squared_periodogram_across_pieces():
    samples = noise(250, 4000, 0.01)
    counts = sosfiltfilt(butter(5, (200, 1200), "bandpass", fs=4000, output="sos"), samples * 32768.0)
    _, density = periodogram(counts.reshape(250, -1), 2 * np.pi, np.hamming(4000), 4096, detrend=False)
    assert metered(samples).level.values == pytest.approx((density**2).mean(axis=1), rel=1e-3)


def test_effort_is_the_energy_in_its_band_and_the_db_level_is_of_full_scale():
    meter = metered(tone(500, 4, 4000, 0.1) + tone(50, 4, 4000, 0.3) + tone(1900, 4, 4000, 0.3))
    assert meter.effort.values == pytest.approx([4000 * 0.1**2 / 2] * 4, rel=1e-3)
    assert meter.level_db.values[1:3] == pytest.approx([10 * np.log10(0.1**2 / 2)] * 2, abs=0.05)


@pytest.mark.parametrize(
    ("seconds", "level", "found"), [(10, 4999, 1), (9, 4999, 0), (10, 5000, 0), (20, np.nan, 0)]
)
def test_a_pause_is_10_s_below_the_level(seconds, level, found):
    assert len(find_pauses(steps((30, 1e6), (seconds, level), (30, 1e6)), 5000, METHODS.pauses)) == found


@pytest.mark.parametrize(("percentile", "found"), [(40, 1), (50, 2), (60, 3)])
def test_relative_pauses_lie_below_the_nights_percentile(percentile, found):
    level = steps((40, 1), (10, 9), (10, 2), (10, 9), (10, 3), (20, 9), (50, np.nan))
    assert len(find_relative_pauses(level, percentile, METHODS.pauses)) == found


def recoveries(level):
    return edges(find_recoveries(log_ratio(level, METHODS.recovery), 1.8, METHODS.recovery))


@pytest.mark.parametrize(("ratio", "expected"), [(1.79, []), (1.81, [(20, 30)])])
def test_a_recovery_is_a_ratio_of_log_levels_above_the_threshold(ratio, expected):
    assert recoveries(steps((30, 1e3), (30, 1e3**ratio))) == expected


@pytest.mark.parametrize(("apart_s", "found"), [(9, 1), (10, 2)])
def test_recoveries_are_10_s_apart(apart_s, found):
    contrast = steps((20, 1), (1, 3), (apart_s - 1, 1), (1, 2), (20, 1))
    assert len(find_recoveries(contrast, 1.8, METHODS.recovery)) == found


def test_the_published_ratio_changes_with_gain():
    assert len(recoveries(steps((30, 1e3), (30, 1e6)))) == 1
    assert len(recoveries(steps((30, 1e7), (30, 1e10)))) == 0


@pytest.mark.parametrize("base_db", [-80, 0, 20])
@pytest.mark.parametrize(("rise", "found"), [(5.9, 0), (6.1, 1)])
def test_a_rise_of_6_db_counts_at_any_gain(base_db, rise, found):
    contrast = rise_db(steps((30, base_db), (30, base_db + rise)), METHODS.recovery)
    assert len(find_recoveries(contrast, METHODS.recovery.rise_db, METHODS.recovery)) == found


def dips(*pieces):
    return edges(find_oxygen_dips(steps(*pieces), METHODS.oxygen_dips))


@pytest.mark.parametrize(
    ("seconds", "spo2", "found"), [(10, 95.9, 1), (9, 95.9, 0), (10, 96, 0), (30, np.nan, 0)]
)
def test_a_dip_is_10_s_below_96_percent_of_the_baseline(seconds, spo2, found):
    assert dips((120, 100), (seconds, spo2), (30, 100)) == [(120, 130)][:found]


def test_the_baseline_is_taken_afresh_after_an_event_and_only_then():
    start = ((120, 100), (120, 97))
    assert dips(*start, (10, 94), (20, 97), (10, 94), (20, 97)) == [(240, 250)]
    assert dips(*start, (60, 80), (20, 97), (10, 93), (20, 97)) == [(240, 300), (320, 330)]


def drops(*pieces, moving=False):
    return edges(find_effort_drops(steps(*pieces), METHODS.effort_drops, moving))


@pytest.mark.parametrize(("seconds", "energy", "found"), [(10, 89, 1), (9, 89, 0), (10, 90, 0)])
def test_a_drop_is_10_s_below_90_percent_of_the_baseline(seconds, energy, found):
    assert drops((120, 100), (seconds, energy), (30, 100)) == [(120, 130)][:found]


def test_only_the_moving_baseline_follows_a_sleeper_who_turns_away():
    night = ((120, 100), (300, 30), (15, 1), (60, 30))
    assert drops(*night) == [(120, 495)]
    assert drops(*night, moving=True)[1:] == [(420, 435)]


def test_without_two_minutes_there_is_no_baseline():
    for detect in (dips, drops):
        with pytest.raises(Unavailable, match="baseline"):
            detect((119, 96), (60, np.nan))


@pytest.mark.parametrize(("dip_s", "found"), [(99, 0), (100, 1), (165, 1), (166, 0)])
def test_a_dip_confirms_a_drop_up_to_45_s_before_it(dip_s, found):
    assert len(agreed_events(spans((100, 120)), spans((dip_s, 200)), METHODS.combined)) == found


def test_agreement_is_one_to_one():
    agreed = agreed_events(spans((0, 10), (15, 30)), spans((35, 45), (50, 60)), METHODS.combined)
    assert edges(agreed) == [(15, 30)]
