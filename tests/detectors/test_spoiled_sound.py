"""Sound as bedrooms and phones give it, on nights built by hand. test_spliced_nights.py has real sounds."""

import numpy as np
import pytest
from hand_built import audio, breathing, noise, oximetry, recording, spans

from apnealab.core.recording import Signal
from apnealab.detectors import DETECTORS
from apnealab.extraction import extract
from apnealab.settings.extraction import ExtractionSettings
from apnealab.signals import audio_pass

pytestmark = pytest.mark.slow

RATE, SECONDS, ROOM = 5000, 600, 0.0005
APNEAS = [(at, at + 20) for at in range(140, 560, 60)]
HEALTHY = breathing(SECONDS)
SEVERE = breathing(SECONDS, [(*span, 0) for span in APNEAS])
BY_SOUND = [name for name, detector in DETECTORS.items() if detector.sensors == ("audio",)]
FRAME = RATE // 50


def heard(samples, settings=None, **signals):
    return extract(recording(signals, audio(samples.astype("f4"), RATE)), settings)


def room(seconds=SECONDS, deviation=ROOM):
    return noise(seconds, RATE, deviation, seed=7)


def frame_db(samples):
    return 20 * np.log10(samples.reshape(-1, FRAME).std(axis=1))


def with_gain_control(samples):
    """The gain drops at once to hold the level at -26 dB, and regains 5 dB a second, up to 30 dB."""
    release_db = 0.1 * np.arange(len(samples) // FRAME)
    gain_db = np.minimum.accumulate(np.minimum(30, -26 - frame_db(samples)) - release_db) + release_db
    return samples * 10 ** (gain_db.repeat(FRAME) / 20)


def through_a_gate(samples):
    """It opens 10 dB above the room, and holds for a quarter of a second."""
    loud = frame_db(samples) > 20 * np.log10(ROOM) + 10
    return samples * (np.convolve(loud, np.ones(12))[: len(loud)] > 0).repeat(FRAME)


def assert_finds_the_apneas(events, within_s=2):
    assert events.end_s == pytest.approx(spans(*APNEAS).end_s, abs=within_s)


def assert_no_rate(found):
    assert not found.events
    assert not found.night
    assert found.quality["audio"] == 0
    assert all("No breathing is audible" in found.notes[name] for name in BY_SOUND)
    assert "No breathing is audible" in found.warnings[0]


def test_clean_sound_is_valid_and_draws_no_warning():
    found = heard(SEVERE)
    assert (found.quality["audio"], found.warnings) == (1, ())
    assert_finds_the_apneas(found.events["pauses_adaptive"])


@pytest.mark.parametrize("deviation", [ROOM, 0.05])
def test_an_empty_room_gives_no_rate(deviation):
    assert_no_rate(heard(room(deviation=deviation)))


def test_an_empty_room_gives_no_rate_though_it_is_shorter_than_an_apnea_can_be():
    assert not heard(room(200)).events


@pytest.mark.parametrize(("apart_s", "lasting_s"), [(1, 0.05), (0.83, 0.1), (20, 0.8)])
def test_a_clock_or_a_banging_door_is_no_sleeper(apart_s, lasting_s):
    time_s = np.arange(SECONDS * RATE) / RATE
    assert_no_rate(heard(room() * np.where(time_s % apart_s < lasting_s, 30, 1)))


def test_a_phone_too_far_away_gives_no_rate():
    assert_no_rate(heard(room() + SEVERE / 1000))


def test_weak_breaths_give_a_rate_if_they_are_heard_all_night_and_not_if_only_for_a_spell():
    fan = room(1200, deviation=0.068)
    assert heard(fan + breathing(1200)).quality["audio"] == 1
    found = heard(fan + breathing(1200, [(200, 1200, 0.3)]))
    assert_no_rate(found)
    assert found.conditions["audio_snr_db"] < 0


def test_the_oximeter_still_answers_in_an_inaudible_night():
    found = heard(room(), spo2=oximetry(SECONDS, [200, 400]))
    assert len(found.events["desaturations"]) == 2
    assert not {"entropy_guided", "combined"} & set(found.events)


def test_the_need_for_breathing_can_be_turned_off():
    settings = ExtractionSettings(methods={"sound_quality": {"require_breathing": False}})
    assert heard(room(300), settings).quality["audio"] == 1


def test_time_out_of_the_room_is_invalid_but_a_two_minute_apnea_is_not():
    found = heard(breathing(1200, [(200, 320, 0), (500, 900, 0)]))
    for name in BY_SOUND:
        missing_s = np.flatnonzero(np.isnan(found.searched[name].values))
        assert (missing_s[0], missing_s[-1], len(missing_s)) == pytest.approx((497, 900, 404), abs=2)
        assert not len(found.events[name].starting_between(490, 900))
    assert found.events["pauses_adaptive"].duration_s == pytest.approx([122], abs=2)
    assert "7 min of the 20 min" in found.warnings[0]


def test_gain_control_is_named_and_the_variant_finds_the_events_through_it():
    found = heard(with_gain_control(SEVERE))
    assert "automatic gain control" in found.warnings[0]
    # The first breath after a pause stands little above the noise that the gain has turned up.
    assert_finds_the_apneas(found.events["pauses_adaptive"], within_s=4)


def test_a_noise_gate_makes_no_recovery_breaths_in_a_healthy_sleeper():
    found = heard(through_a_gate(HEALTHY))
    assert found.events_table().empty
    assert [found.night[f"recovery.{name}"] for name in ("ratio_1_8", "ratio_2_5", "db_per_hour")] == [0] * 3
    assert "noise gate" in found.warnings[0]


def test_apneas_that_a_gate_turns_to_zeros_are_no_dead_microphone():
    found = heard(through_a_gate(SEVERE))
    assert found.quality["audio"] == 1
    for name in ("entropy", "pauses", "pauses_adaptive", "recovery_db"):
        assert_finds_the_apneas(found.events[name])


def test_a_fan_hides_no_event_from_the_variant_and_the_ratio_of_signal_to_noise_is_given():
    # A breath's loudest second has 0.7 of its peak power, all in the band. The fan has 0.76 there.
    snr_db = 10 * np.log10(0.7 * 0.05**2 / (0.76 * 0.04**2))
    found = heard(SEVERE + room(deviation=0.04))
    assert found.conditions["audio_snr_db"] == pytest.approx(snr_db, abs=2)
    assert "signal-to-noise ratio" in found.warnings[0]
    assert_finds_the_apneas(found.events["pauses_adaptive"])
    assert not len(heard(HEALTHY + room(deviation=0.04)).events["pauses_adaptive"])


def test_a_fan_that_comes_on_in_the_night_changes_no_event_of_the_variant():
    fan = room(deviation=0.02) * (np.arange(SECONDS * RATE) > 295 * RATE)
    assert_finds_the_apneas(heard(SEVERE + fan).events["pauses_adaptive"])


def test_every_event_starts_in_the_time_that_its_rate_is_divided_by():
    spo2 = oximetry(SECONDS, [at + 15 for at, _ in APNEAS], depth=10).values
    spo2[195:205] = spo2[315:325] = np.nan
    sound = SEVERE.copy()
    sound[436 * RATE : 442 * RATE] = np.nan
    found = heard(sound, spo2=Signal(spo2, 1.0))
    assert set(found.events) == set(DETECTORS) - {"aasm"}
    for name, events in found.events.items():
        assert np.isfinite(found.searched[name].at(events.onset_s)).all(), name


def test_a_second_thread_changes_no_result(monkeypatch):
    tables = []
    for spare in (False, True):
        monkeypatch.setattr(audio_pass, "_has_a_spare_core", lambda spare=spare: spare)
        found = heard(SEVERE, spo2=oximetry(SECONDS, [155, 275]))
        tables.append((found.windows, found.events_table()))
    assert all(one.equals(other) for one, other in zip(*tables, strict=True))
