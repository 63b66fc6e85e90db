from datetime import datetime, time, timedelta

import numpy as np
import pytest
from made_files import (
    EVENING,
    domino_events,
    edf,
    encoded,
    noise,
    o2ring,
    phone_folder,
    samples_of,
    times,
    wav,
    write,
)

from apnealab.core.errors import InputError
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import Row
from apnealab.settings.reading import ReadingSettings

UCD_HEADER = "Time  Type  PB/CS  Duration"


def after(seconds):
    return EVENING + timedelta(seconds=seconds)


def load(settings=None, row=None, **files):
    paths = {column: tuple(named) if isinstance(named, list) else (named,) for column, named in files.items()}
    row = Row("night", where="s.csv, row 2", files=paths, **(row or {}))
    return load_recording(row, ReadingSettings(**(settings or {})))


def m4a(path, seconds, created=None, **tags):
    stamp = {"creation_time": f"{created:%Y-%m-%dT%H:%M:%S}Z"} if created else {}
    return encoded(path, np.zeros(8000 * seconds, "<i2"), tags=stamp | tags)


def test_row_without_files_keeps_its_attributes():
    recording = load(row={"attributes": {"age": 50}})
    assert (recording.duration_s, recording.attributes, recording.events) == (0, {"age": 50}, None)


@pytest.mark.parametrize("dated", [True, False])
def test_scoring_that_starts_15_minutes_late_is_placed_by_its_clock(tmp_path, dated):
    events = domino_events(tmp_path / "e.txt", after(900), after(1000), dated=dated)
    recording = load(oximetry=o2ring(tmp_path / "o.csv", seconds=1200), events=events)
    assert (list(recording.events.onset_s), recording.start) == ([1000], EVENING)
    assert recording.scored_from_s == 900
    assert "counts as not scored" in recording.warnings[0]


def test_times_of_day_find_their_night(tmp_path):
    events = write(tmp_path / "e.txt", UCD_HEADER, "00:01:10  HYP-O  16")
    assert list(load(oximetry=o2ring(tmp_path / "o.csv"), events=events).events.onset_s) == [360]


def test_other_file_tells_day_from_month(tmp_path):
    rows = (f"{moment:%m/%d/%Y %H:%M:%S},95" for moment in times(after(400), 100))
    events = domino_events(tmp_path / "e.txt", EVENING, after(450))
    recording = load(oximetry=write(tmp_path / "o.csv", "time,spo2", *rows), events=events)
    assert (list(recording.events.onset_s), recording.start) == ([50], after(400))


def test_offset_overrides_a_wrong_clock(tmp_path):
    files = {"edf": edf(tmp_path / "a.edf", [("Pulse", [[60]] * 60)])}
    files["oximetry"] = o2ring(tmp_path / "o.csv", datetime(2000, 1, 1))
    with pytest.raises(InputError, match=r"s\.csv, row 2.*2000-01-01.*do not overlap.*_offset_s"):
        load(**files)
    recording = load(row={"offsets_s": {"oximetry": 12}}, **files)
    assert (recording.start, recording.signals["spo2"].start_s) == (EVENING, 12)


def test_scoring_follows_an_oximeter_that_has_an_offset(tmp_path):
    files = {"audio": wav(tmp_path / "a.wav", 700), "oximetry": o2ring(tmp_path / "o.csv")}
    events = domino_events(tmp_path / "e.txt", after(5), after(100))
    recording = load(row={"offsets_s": {"oximetry": 30}}, events=events, **files)
    assert (recording.audio.start_s, list(recording.events.onset_s), recording.start) == (
        0,
        [130],
        after(-30),
    )


def test_audio_without_a_clock_is_said_to_be_guessed(tmp_path):
    recording = load(audio=wav(tmp_path / "a.wav", 500), oximetry=o2ring(tmp_path / "o.csv"))
    assert recording.audio.start_s == 0
    assert "audio_offset_s" in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "created_s", "tags", "settings"),
    [
        ("a.m4a", 40, {}, {}),
        ("a.m4a", 40 + 5 * 3600, {}, {}),
        ("a.m4a", 40 - 3600, {}, {"timezone": "Europe/Copenhagen"}),
        ("a.m4a", 160 - 3600, {"com.android.version": "14"}, {}),
        ("a.m4a", 160, {}, {}),
        ("a.m4a", 160, {}, {"audio_stamp": "end"}),
        ("Recording 2024-01-09 23-55-50.m4a", 9999, {}, {}),
    ],
)
def test_audio_is_placed_by_its_creation_time_or_name(tmp_path, name, created_s, tags, settings):
    audio = m4a(tmp_path / name, 120, after(created_s), **tags)
    recording = load(settings, audio=audio, oximetry=o2ring(tmp_path / "o.csv", seconds=180))
    assert recording.audio.start_s == pytest.approx(40)
    assert "starts 40 s after" in recording.warnings[0]


def test_offset_of_the_oximeter_overrules_the_audios_creation_time(tmp_path):
    files = {"audio": m4a(tmp_path / "a.m4a", 60, after(40)), "oximetry": o2ring(tmp_path / "o.csv")}
    recording = load(row={"offsets_s": {"oximetry": 7}}, **files)
    assert (recording.audio.start_s, recording.signals["spo2"].start_s) == (0, 7)


def test_stages_alone_do_not_say_that_breathing_was_scored(tmp_path):
    recording = load(events=write(tmp_path / "e.csv", "onset_s,duration_s,kind", "0,60,N2"))
    assert (recording.events, recording.stages.valid_s) == (None, 60)
    assert "breathing may not have been scored" in recording.warnings[0]


def test_creation_time_of_a_later_copy_is_not_used(tmp_path):
    recording = load(audio=m4a(tmp_path / "a.m4a", 20, after(9e6)), oximetry=o2ring(tmp_path / "o.csv"))
    assert (recording.audio.start_s, recording.duration_s) == (0, 600)
    assert "not in this night" in recording.warnings[0]


def test_time_zone_is_not_guessed_when_two_fit(tmp_path):
    files = {
        "audio": m4a(tmp_path / "a.m4a", 20, after(600)),
        "oximetry": o2ring(tmp_path / "o", seconds=9000),
    }
    with pytest.raises(InputError, match="Set timezone"):
        load(**files)


def test_audio_parts_run_on_and_a_gap_in_their_names_is_missing(tmp_path):
    parts = [wav(tmp_path / f"{seed}.wav", 3, seed=seed) for seed in (0, 1)]
    expected = [noise(3, 1000, seed) / 32768 for seed in (0, 1)]
    np.testing.assert_array_equal(samples_of(load(audio=parts)), np.concatenate(expected))
    named = [part.rename(tmp_path / f"20240109_2355{n}0.wav") for n, part in enumerate(parts)]
    with_gap = np.concatenate([expected[0], np.full(7000, np.nan), expected[1]])
    np.testing.assert_array_equal(samples_of(load(audio=named)), with_gap)


@pytest.mark.parametrize("second_start", ["09.01.2423.59.55", "10.01.2400.00.05"])
def test_edf_parts_join_whether_or_not_each_has_its_own_start(tmp_path, second_start):
    sound = noise(20, 2000).reshape(2, 10, -1)
    parts = [
        edf(tmp_path / f"n[00{n}].edf", [("Mic", sound[n]), ("SpO2", [[90 + n]] * 10)], start=start)
        for n, start in enumerate(["09.01.2423.59.55", second_start])
    ]
    recording = load(edf=parts)
    assert list(recording.signals["spo2"].values) == [90] * 10 + [91] * 10
    np.testing.assert_array_equal(samples_of(recording) * 32768, sound.ravel())


def test_oximeter_parts_keep_their_gap_and_may_not_overlap(tmp_path):
    first = o2ring(tmp_path / "1.csv")
    spo2 = load(oximetry=[o2ring(tmp_path / "0.csv", after(1000)), first]).signals["spo2"]
    assert (spo2.start_s, spo2.duration_s, spo2.valid_s) == (0, 1600, 1200)
    with pytest.raises(InputError, match="overlap by 5 min"):
        load(oximetry=[first, o2ring(tmp_path / "2.csv", after(300))])


def test_resmed_folder_is_one_night(real_data):
    recording = load(edf=sorted((real_data / "formats/resmed").glob("*.edf")))
    assert (recording.signals["spo2"].start_s, recording.signals["spo2"].valid_s) == (0, 0)
    # The file of events starts 7 s before the signals.
    assert list(recording.events.end_s + 7) == [3704, 3728, 4803]


def test_notes_in_an_edf_are_not_a_scoring(tmp_path):
    path = edf(tmp_path / "a.edf", [("SpO2", [[95]] * 9)], {0: b"+1\x14Impedance check\x14\0"})
    assert load(edf=path).events is None


def test_polygraphs_scoring_moves_with_its_edf(tmp_path):
    files = {
        "oximetry": o2ring(tmp_path / "o.csv", after(-60)),
        "stages": write(tmp_path / "s.txt", "W", "N1"),
    }
    assert load(edf=edf(tmp_path / "a.edf", [("SpO2", [[80]] * 60)]), **files).stages.start_s == 60


def test_events_past_the_end_of_the_audio_name_both_lengths(tmp_path):
    events = write(tmp_path / "e.csv", "onset_s,duration_s,kind", "10790,10,apnea")
    recording = load(audio=wav(tmp_path / "a.wav", 300), events=events)
    assert recording.duration_s == 300
    assert "3.0 h" in recording.warnings[0] and "5 min" in recording.warnings[0]


def test_clock_scoring_beside_clockless_signals_needs_an_offset(tmp_path):
    files = {
        "audio": wav(tmp_path / "a.wav", 90),
        "events": write(tmp_path / "e", UCD_HEADER, "23:01:10  HYP-O  16"),
    }
    with pytest.raises(InputError, match="events_offset_s"):
        load(**files)
    assert list(load(row={"offsets_s": {"events": 20}}, **files).events.onset_s) == [20]


def test_scoring_without_signals_is_put_in_its_sleep(tmp_path):
    events = write(tmp_path / "e.txt", UCD_HEADER, "23:01:10  HYP-O  16", "23:01:40  HYP-O  16")
    recording = load(events=events, stages=write(tmp_path / "s.txt", "W", "W", "W", "N2", "N2", "W"))
    assert list(recording.events.onset_s) == [90, 120]
    assert "events_offset_s" in recording.warnings[0]


def test_scoring_follows_the_change_of_the_clocks_that_a_signal_shows(tmp_path):
    before, later = datetime(2024, 3, 31, 1, 50), datetime(2024, 3, 31, 3)
    rows = (f"{moment},{94 + moment.second % 2}" for moment in times(before, 600) + times(later, 600))
    events = domino_events(tmp_path / "e.txt", before, before.replace(minute=52), later.replace(minute=5))
    oximetry = write(tmp_path / "o.csv", "time,spo2", *rows)
    recording = load(row={"lights_on": time(3, 8)}, oximetry=oximetry, events=events)
    assert (list(recording.events.onset_s), recording.lights_on_s) == ([120, 900], 1080)


@pytest.mark.parametrize(("off", "on"), [(50.0, 350.0), (time(23, 56), time(0, 1)), (after(50), after(350))])
def test_lights_are_seconds_or_clock_times(tmp_path, off, on):
    recording = load(row={"lights_off": off, "lights_on": on}, oximetry=o2ring(tmp_path / "o.csv"))
    assert recording.span_s == (50, 350)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"lights_off": time(23)}, "no file gives the local time"),
        ({"lights_off": 90.0}, "leave nothing"),
        ({"offsets_s": {"audio": 172_790}}, "limit"),
        ({"offsets_s": {"audio": -90}}, "ends before time 0"),
        ({"missing": ("it does not exist.",)}, "does not exist"),
    ],
)
def test_impossible_row_is_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        load(row=row, audio=wav(tmp_path / "a.wav", 60))


def test_file_in_the_wrong_column_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 2.*o\.csv.*has no motion.*O2Ring"):
        load(motion=o2ring(tmp_path / "o.csv"))


@pytest.mark.parametrize("column", ["audio", "motion"])
def test_phone_folder_gives_both_sensors_and_the_sheet_has_the_last_word(tmp_path, column):
    files = {column: phone_folder(tmp_path / "n"), "oximetry": o2ring(tmp_path / "o.csv", after(-20))}
    recording = load(row={"attributes": {"age": 60}}, **files)
    assert (recording.audio.start_s, recording.signals["accel_z"].start_s) == (20, 20)
    assert (recording.attributes["age"], recording.attributes["snores"]) == (60, 1)


@pytest.mark.parametrize("date", ["9/1/2024", ""])
def test_wfdb_beats_are_placed_by_their_headers_start(tmp_path, date):
    write(tmp_path / "a.hea", f"a 0 100 0 23:57:10 {date}")
    np.array([1024 + 100] * 300 + [0], "<u2").tofile(tmp_path / "a.qrs")
    assert load(oximetry=o2ring(tmp_path / "o.csv"), beats=tmp_path / "a.qrs").beats_s[0] == 121


@pytest.mark.parametrize("settings", [{"timezone": "Europe/Copenhagen"}, {}])
def test_phone_in_unix_time_lines_up_with_a_local_clock(tmp_path, settings):
    unix_s = int((after(30 - 3600) - datetime(1970, 1, 1)).total_seconds())
    rows = (f"{(unix_s + second) * 10**9},{second},0,0,9.8" for second in range(560))
    motion = write(tmp_path / "m.csv", "time,seconds_elapsed,x,y,z", *rows)
    assert load(settings, oximetry=o2ring(tmp_path / "o.csv"), motion=motion).signals["accel_x"].start_s == 30


def test_time_zone_gives_the_change_of_the_clocks_that_no_file_shows(tmp_path):
    polygraph = edf(tmp_path / "a.edf", [("SpO2", [[95]] * 7200)], start="31.03.2401.30.00")
    start = datetime(2024, 3, 31, 1, 30)
    events = domino_events(tmp_path / "e.txt", start, start.replace(minute=40), start.replace(hour=3))
    recording = load({"timezone": "Europe/Copenhagen"}, edf=polygraph, events=events)
    assert list(recording.events.onset_s) == [600, 3600]
