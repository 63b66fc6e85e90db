import numpy as np
import pytest
from hand_built import recording, spans, steps
from made_files import write
from nights import write_events, write_oximetry

from apnealab.core.recording import Events, Recording, Signal, Stage, Windows
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.reference import (
    apnea_labels,
    counted_events,
    reference_facts,
    reference_warnings,
    scored_ahi,
    sound_labels,
    why_no_ahi,
    windows_to_label,
)
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings.reading import ReadingSettings

HOUR = {"spo2": steps((3600, 96))}
EIGHT_HOURS = {"spo2": steps((28_800, 96))}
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


def every(step_s, until_s, from_s=0):
    return spans(*((at_s + 5, at_s + 25) for at_s in range(from_s, until_s, step_s)))


def test_unscored_epochs_have_no_label_and_their_events_do_not_count():
    stages = steps((90, Stage.N2), (90, np.nan), (3420, Stage.N2), rate_hz=1 / 30)
    night = recording(HOUR, events=spans((10, 30), (100, 115), (130, 150)), stages=stages)
    np.testing.assert_equal(apnea_labels(night, MINUTES), [1, np.nan, np.nan, 0])
    assert scored_ahi(night) == pytest.approx(3600 / 3510)
    assert "2 apneas and hypopneas in unscored time" in reference_warnings(night)[0]
    night = recording(HOUR, events=spans((10, 30), (100, 115)), stages=stages)
    assert "1 apnea or hypopnea in unscored time, which does not" in reference_warnings(night)[0]


def test_an_event_counts_for_labels_and_the_ahi_if_any_of_it_is_in_sleep():
    stages = steps((120, Stage.WAKE), (3480, Stage.N2), rate_hz=1 / 30)
    events = spans((10, 30), (110, 130), subtype=["central", "mixed"])
    night = recording(HOUR, events=events, stages=stages)
    assert apnea_labels(night, MINUTES).tolist() == [0, 1, 1, 0]
    assert list(counted_events(night).onset_s) == [110]
    assert reference_facts(night) == {
        "counts": {"apnea/mixed": 1},
        "denominator": "sleep",
        "denominator_s": 3480,
    }


@pytest.mark.parametrize(("from_s", "end", "label_at_s"), [(0, "last", 20_000), (14_400, "first", 5000)])
@pytest.mark.parametrize("staged", [True, False])
def test_scoring_of_half_a_signal_does_not_halve_the_ahi(staged, from_s, end, label_at_s):
    stages = steps((14_400, Stage.N2), rate_hz=1 / 30).shifted(from_s) if staged else None
    night = recording(EIGHT_HOURS, events=every(120, from_s + 14_400, from_s), stages=stages)
    assert scored_ahi(night) == pytest.approx(30, abs=0.2)
    assert np.isnan(apnea_labels(night, Windows.over(label_at_s, label_at_s + 60, 60, 60))).all()
    (warning,) = reference_warnings(night)
    assert f"no scoring in its {end} 4.0 h" in warning


def test_lights_on_says_that_a_quiet_half_was_scored():
    assert scored_ahi(recording(EIGHT_HOURS, events=every(120, 14_400), lights_on_s=28_800)) == 15


def test_a_few_early_events_do_not_shorten_the_night():
    healthy, doubted = (recording(EIGHT_HOURS, events=every(step_s, 14_400)) for step_s in (7200, 1800))
    assert (scored_ahi(healthy), scored_ahi(doubted)) == (0.25, 1)
    assert "no scored apnea or hypopnea in its last" in reference_warnings(doubted)[0]


def test_one_event_in_two_lists_counts_once_and_neighbours_count_twice():
    events = Events.joined([spans((100, 120), (120, 140)), spans((101, 122), kind="hypopnea")])
    night = recording(HOUR, events=events)
    assert scored_ahi(night) == 2
    assert "1 apnea or hypopnea that duplicates" in reference_warnings(night)[0]


@pytest.mark.parametrize(
    ("night_s", "asleep_s", "has_ahi"),
    [
        (3600, 30, False),
        (3600, 600, False),
        (28_800, 1800, False),
        (120, 120, False),
        (300, 240, True),
        (28_800, 3600, True),
    ],
)
def test_no_ahi_from_a_few_minutes_of_sleep(night_s, asleep_s, has_ahi):
    stages = steps((asleep_s, Stage.N2), (night_s - asleep_s, Stage.WAKE), rate_hz=1 / 30)
    night = recording({"spo2": steps((night_s, 96))}, events=spans((5, 25)), stages=stages)
    assert np.isfinite(scored_ahi(night)) == has_ahi
    assert has_ahi or "of sleep was scored, and an AHI needs" in reference_warnings(night)[0]


def load(folder, *rows):
    write(
        folder / "spo2.csv", "time_s,spo2", *(f"{second},{95 + second % 3}" for second in range(0, 3600, 4))
    )
    write(folder / "scoring.txt", *rows)
    (row,) = read_sheet(write(folder / "s.csv", "recording,oximetry,events", "a,spo2.csv,scoring.txt")).rows
    return load_recording(row, ReadingSettings())


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (["100,20,EV1", "400,20,EV2", "500,5,arousal"], '"EV1", "EV2" may be names for them'),
        (["0,3600,N2"], "breathing may not have been scored"),
        (["0,3600,N2", "500,5,Arousal", "600,2,PLM"], "breathing may not have been scored"),
    ],
)
def test_scoring_without_a_recognised_breathing_event_gives_no_ahi_of_zero(tmp_path, rows, reason):
    night = load(tmp_path, "onset_s,duration_s,event", *rows)
    assert np.isnan(scored_ahi(night)) and np.isnan(apnea_labels(night, MINUTES)).all()
    assert reason in why_no_ahi(night) and reason in night.warnings[-1]
    assert reference_facts(night)["denominator"] is None


def test_a_table_with_no_rows_gives_an_ahi_of_zero_and_says_so(tmp_path):
    night = load(tmp_path, "onset_s,duration_s,kind")
    assert scored_ahi(night) == 0 and "AHI of 0" in night.warnings[-1]


def test_scoring_without_stages_can_mark_time_as_unscored_or_awake(tmp_path):
    polygraphy = load(
        tmp_path, "onset_s,duration_s,event", "0,1800,Unscored", "100,20,apnea", "2000,20,apnea"
    )
    assert (scored_ahi(polygraphy), reference_facts(polygraphy)["denominator"]) == (2, "scored time")
    events = ", ".join(
        f'{{"event_type": "osa", "evnet_start": {at}, "event_duration": 20}}' for at in (86_100, 88_000)
    )
    phone = load(
        tmp_path, f'{{"record_start": 86000, "awake_intervals": [[86000, 87800]], "events": [{events}]}}'
    )
    assert (scored_ahi(phone), reference_facts(phone)["denominator"]) == (2, "sleep")


def test_epochs_scored_after_the_sensors_stopped_keep_their_windows():
    night = Recording("n", 150.0, epoch_labels=Signal(np.array([0.0, 1, 0, 1]), 1 / 60))
    windows = windows_to_label(night, Windows.over(0, 150, 60, 60))
    assert apnea_labels(night, windows).tolist() == [0, 1, 0, 1]


def scored_by(tmp_path, events):
    write_oximetry(tmp_path / "spo2.csv", 60)
    write_events(tmp_path / "marks.csv", *((*event, "apnea") for event in events))
    sheet = write(tmp_path / "recordings.csv", "recording,oximetry,events\nn,spo2.csv,marks.csv\n")
    return load_recording(read_sheet(sheet).rows[0], ReadingSettings())


@pytest.mark.parametrize(
    "marks",
    [
        [(60, 60), (120, 60), (600, 60)],
        [(60, 59), (120, 59), (600, 59)],
        [(60, 120), (600, 60), (900, 60)],
        [(60, 30), (90, 30), (120, 30), (600, 30)],
        [(60, 20), (80, 20), (140, 20), (600, 20)],
    ],
)
def test_marks_of_whole_epochs_label_the_windows_and_give_no_ahi(tmp_path, marks):
    night = scored_by(tmp_path, marks)
    assert np.isnan(scored_ahi(night))
    assert apnea_labels(night, MINUTES).tolist() == [0, 1, 1, 0]
    assert [warning for warning in night.warnings if "gets no AHI" in warning and "marks.csv" in warning]


def test_marks_that_each_stand_alone_are_counted_with_a_warning(tmp_path):
    night = scored_by(tmp_path, [(60, 60), (300, 60), (600, 60)])
    assert scored_ahi(night) == pytest.approx(3)
    assert [warning for warning in night.warnings if "may be wrong" in warning and "marks.csv" in warning]


@pytest.mark.parametrize(
    "events",
    [[(47, 30), (131, 30), (600, 30)], [(60, 20), (90, 10), (600, 40)], [(60, 17), (77, 31), (600, 25)]],
)
def test_events_of_one_length_or_with_rounded_times_are_still_events(tmp_path, events):
    night = scored_by(tmp_path, events)
    assert scored_ahi(night) == pytest.approx(3)
    assert not [warning for warning in night.warnings if "whole epochs" in warning]
