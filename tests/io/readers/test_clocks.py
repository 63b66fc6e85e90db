"""When a table's rows were taken, however that is written."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from made_files import EVENING, edf, times, write

from apnealab.core.errors import InputError
from apnealab.io.readers import read, read_contents
from apnealab.settings.reading import ReadingSettings

COPENHAGEN = ReadingSettings(timezone="Europe/Copenhagen")
HOUR = timedelta(hours=1)
MOMENTS = times(EVENING, 200, 2)
SPO2 = [90 + row % 9 for row in range(len(MOMENTS))]


def unix(moment):
    return int((moment - HOUR - datetime(1970, 1, 1)).total_seconds())


def since(moment):
    return int((moment - EVENING).total_seconds())


def table(folder, heading, cell, signal="SpO2"):
    rows = (f"{cell(moment)},{value}" for moment, value in zip(MOMENTS, SPO2, strict=True))
    return write(folder / "a.csv", f"{heading},{signal}", *rows)


def assert_whole(recording):
    assert (list(recording.signals["spo2"].values), recording.signals["spo2"].rate_hz) == (SPO2, 0.5)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Time (UTC)", lambda moment: moment - HOUR),
        ("timestampUTC", lambda moment: moment - HOUR),
        ("Zeit [GMT]", lambda moment: moment - HOUR),
        ("Time (UTC-5)", lambda moment: moment - 6 * HOUR),
        ("Date (UTC),Time", lambda moment: f"{moment - HOUR:%Y-%m-%d,%X}"),
        ("time", unix),
        ("time", lambda moment: unix(moment) * 10**3),
        ("time", lambda moment: unix(moment) * 10**6),
        ("time", lambda moment: unix(moment) * 10**9),
        ("ts", unix),
        ("timestamp (ms)", unix),
        ("time_s", lambda moment: unix(moment) * 1000),
        ("time,seconds_elapsed", lambda moment: f"{unix(moment) * 10**9},{since(moment)}"),
        ("year,month,day,hour,minute,second", lambda moment: ",".join(map(str, moment.timetuple()[:6]))),
        ("year,month,day,hour,min,sec", lambda moment: ",".join(f"{n}.0" for n in moment.timetuple()[:6])),
        ("Year,Month,Day,Time", lambda moment: f"{moment:%Y,%m,%d,%X}"),
        ("datetime", lambda moment: f"{moment:%Y%m%d%H%M%S}"),
        ("datetime", lambda moment: f"{moment - HOUR:%Y%m%dT%H%M%S}Z"),
        ("Amser", lambda moment: moment),
    ],
)
def test_every_spelling_gives_the_same_local_start(tmp_path, heading, cell):
    recording = read(table(tmp_path, heading, cell), COPENHAGEN)
    assert_whole(recording)
    assert recording.start == EVENING


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        (
            "relative position (hh:mm:ss.ms),absolute position (hh:mm:ss.ms)",
            lambda moment: f"0{moment - EVENING}.000,{moment:%X}.000",
        ),
        ("h,m,s", lambda moment: f"{moment:%H,%M,%S}"),
        ("Time", lambda moment: int(f"{moment:%H%M%S}")),
        ("Time", lambda moment: f"{moment:%X}:000"),
    ],
)
def test_time_of_day_is_kept_without_a_date(tmp_path, heading, cell):
    contents = read_contents(table(tmp_path, heading, cell), COPENHAGEN)
    assert_whole(contents.recording)
    assert (contents.clock.start.time(), contents.recording.start) == (EVENING.time(), None)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Elapsed", lambda moment: "{:02}:{:02}".format(*divmod(since(moment), 60))),
        ("Time (mm:ss)", lambda moment: "{}:{:02}".format(*divmod(since(moment), 60))),
        ("Time", lambda moment: f"{moment:%M:%S}.0"),
    ],
)
def test_minutes_and_seconds_are_not_hours_and_minutes(tmp_path, heading, cell):
    contents = read_contents(table(tmp_path, heading, cell), COPENHAGEN)
    assert_whole(contents.recording)
    assert (contents.clock, contents.recording.duration_s) == (None, 400)


def test_stopwatch_that_could_be_a_clock_is_asked_about(tmp_path):
    with pytest.raises(InputError, match="minutes or hours"):
        read(table(tmp_path, "Time", lambda moment: "{:02}:{:02}".format(*divmod(since(moment), 60))))


def test_offset_that_changes_within_a_file_leaves_an_even_clock(tmp_path):
    def cell(moment):
        utc = datetime(2024, 10, 27, 0, 57) + (moment - EVENING)
        hours = 2 if utc.hour == 0 else 1
        return f"{(utc + hours * HOUR).isoformat()}+0{hours}:00"

    recording = read(table(tmp_path, "time", cell))
    assert_whole(recording)
    assert recording.start == datetime(2024, 10, 27, 2, 57)


def test_date_and_time_in_a_workbooks_own_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "SpO2"])
    for moment, value in zip(MOMENTS, SPO2, strict=True):
        book.active.append([moment.date(), moment.time(), value])
    book.save(tmp_path / "a.xlsx")
    assert_whole(recording := read(tmp_path / "a.xlsx"))
    assert recording.start == EVENING


@pytest.mark.parametrize(
    ("time", "signal"),
    [
        ("Zeit", "Sauerstoffgehalt"),
        ("Heure", "Saturation O2 (%)"),
        ("Hora", "Nivel de oxígeno"),
        ("Ώρα", "Κορεσμός οξυγόνου"),
        ("时间", "血氧(%)"),
        ("time", "BloodOxygen"),
    ],
)
def test_translated_headings(tmp_path, time, signal):
    assert_whole(read(table(tmp_path, time, str, signal)))


def test_ring_in_an_unknown_language_is_read_by_its_layout_and_says_so(tmp_path):
    rows = (f"{moment:%X %d/%m/%Y},{value},61,0" for moment, value in zip(MOMENTS, SPO2, strict=True))
    assert_whole(recording := read(write(tmp_path / "a.csv", "Amser,Ocsigen,Curiad,Symud", *rows)))
    assert '"Ocsigen" was read as SpO2' in recording.warnings[0]


@pytest.mark.parametrize("times", [b"+1,5\x1520,5", b"+1.5e0\x152.05E+1", b"1.5\x15 20.5 "])
def test_annotation_numbers_against_the_standard_are_read(tmp_path, times):
    events = read(edf(tmp_path / "a.edf", [("SpO2", [[95]] * 3)], {1: times + b"\x14Hypopnea\x14\0"})).events
    np.testing.assert_array_equal([events.onset_s, events.duration_s], [[1.5], [20.5]])


def test_annotation_with_no_readable_time_is_refused_and_never_dropped(tmp_path):
    with pytest.raises(InputError, match='"Hypopnea" in record 2'):
        read(edf(tmp_path / "a.edf", [("SpO2", [[95]] * 3)], {1: b"+1.5\x1520s\x14Hypopnea\x14\0"}))
