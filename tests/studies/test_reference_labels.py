import numpy as np
import pytest
from hand_built import recording, spans, steps

from apnealab.recording import Events, Stage, Windows
from apnealab.studies.reference import apnea_labels, scored_ahi, sound_labels

HOUR = {"spo2": steps((3600, 96))}
MINUTES = Windows.over(0, 240, 60, 60)


@pytest.mark.parametrize(
    ("events", "labels"),
    [
        (spans((55, 64.9)), [1, 0, 0, 0]),
        (spans((55.1, 65)), [0, 1, 0, 0]),
        (spans((58, 63), (118, 200), kind="hypopnea"), [0, 1, 1, 1]),
        (spans((10, 50), kind="desaturation"), [0, 0, 0, 0]),
    ],
)
def test_a_window_needs_five_seconds_of_apnea_or_hypopnea(events, labels):
    assert apnea_labels(recording(HOUR, events=events), MINUTES).tolist() == labels


def test_time_that_nobody_scored_has_no_label():
    assert np.isnan(apnea_labels(recording(HOUR), MINUTES)).all()
    late = recording(HOUR, events=spans((130, 150)), scored_from_s=120)
    np.testing.assert_equal(apnea_labels(late, MINUTES), [np.nan, np.nan, 1, 0])


def test_apnea_outranks_snoring_and_the_sheets_label_outranks_both():
    night = recording(HOUR, events=Events.joined([spans((0, 120), kind="snore"), spans((70, 90))]))
    assert sound_labels(night, MINUTES, None) == ["snore", "apnea", "normal", "normal"]
    assert sound_labels(night, MINUTES, "cough") == ["cough"] * 4


def test_the_ahi_is_per_hour_of_sleep_where_there_are_stages():
    events = spans((100, 120), (2000, 2020), (2500, 2520), (3000, 3020))
    stages = steps((1800, Stage.WAKE), (1800, Stage.N2), rate_hz=1 / 30)
    assert scored_ahi(recording(HOUR, events=events)) == 4
    assert scored_ahi(recording(HOUR, events=events, stages=stages)) == pytest.approx(6)
    assert scored_ahi(recording(HOUR, events=events, lights_off_s=2400)) == 6
    assert np.isnan(scored_ahi(recording(HOUR)))
