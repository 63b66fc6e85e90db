"""Whatever a spreadsheet makes of a time or a number, it is read rightly or named."""

from datetime import datetime

import pytest
from made_files import o2ring, write

from apnealab.core.errors import InputError
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings.reading import ReadingSettings

#: Eight hours from 23:00 on 19 January 2024, which is a spreadsheet's day 45310.
START = datetime(2024, 1, 19, 23)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    o2ring(folder / "spo2.csv", START, 8 * 3600)
    write(folder / "events.csv", "onset_s,duration_s,kind", "600,20,apnea")
    return folder


def night(folder, headings, cells, **settings):
    path = write(folder / "s.csv", f"recording;oximetry;events;{headings}", f"a;spo2.csv;events.csv;{cells}")
    sheet = read_sheet(path, ReadingSettings(**settings))
    recording = load_recording(sheet.rows[0], ReadingSettings(**settings))
    return recording, " ".join([*sheet.warnings, *recording.warnings])


@pytest.mark.parametrize(
    "cells",
    [
        "900;27900",
        "900,0;27 900",
        "23:15;6:45 AM",
        "23.15.00;06.45.00",
        "19.01.2024 23:15;2024-01-20T06:45:00+01:00",
        "2024-01-19T22:15:00Z;1899-12-30 06:45:00",
        "45310.96875;45311,28125",
        "0,96875;0.28125",
        "0.96875;1.28125",
    ],
)
def test_the_lights_are_the_same_however_they_are_written(folder, cells):
    recording, said = night(folder, "lights_off;lights_on", cells, timezone="Europe/Copenhagen")
    assert recording.span_s == (900, 27900)
    assert "lights" not in said


def test_a_stated_unit_settles_a_small_number(folder):
    assert night(folder, "lights_off (h);lights_on (min)", "0.25;465")[0].span_s == (900, 27900)


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("lights_on", "45311.0000", "day number for 2024-01-20 00:00"),
        ("lights_on", "45341.28125", "day number for 2024-02-19 06:45"),
        ("lights_on", "27.900", "thousands separator"),
        ("lights_off", "1,815", "thousands separator"),
        ("lights_on", "0.25", "fraction of a day, for 06:00"),
        ("lights_off", "23.15", "hours or a clock time"),
        ("lights_off (hh:mm)", "23.15", "hours or a clock time"),
        ("lights_off", "0015", "without its colon"),
        ("lights_on", "465", "leave only 8 min"),
        ("lights_on", "2024-01-21 06:45", "span 31.8 h"),
        ("lights_off", "2024-01-18 23:15", "span 31.7 h|span 31.8 h"),
        ("lights_off", "2024-01-19T22:15:00Z", "is in UTC"),
        ("events_offset_s", "1.800", "thousands separator"),
        ("events_offset_s", "0.003472222", "fraction of a day. If it is, write 300"),
        ("events_offset_s", "23:05:00", "after the end of the others"),
        ("events_offset_s", "45310.9618", "after the end of the others"),
        ("oximetry_drift_s", "1.200", "thousands separator"),
        ("height_cm;weight_kg", "70;180", "BMI of 367"),
    ],
)
def test_a_cell_that_cannot_be_what_it_seems_is_refused(folder, heading, cell, cause):
    with pytest.raises(InputError, match=f"row 2.*({cause})"):
        night(folder, heading, cell)


@pytest.mark.parametrize(
    ("heading", "cell", "doubt"),
    [
        ("lights_off", "2315", "If it is a clock time, write 23:15"),
        ("lights_on", "09:30", "reach 2.5 h beyond"),
        ("lights_on", "00:30", "leave only 90 min"),
        ("events_offset_s", "1.234", "not to be 1234"),
        ("ahi;spo2.events", "12,5;1.234", "not to be 1234"),
        ("neck_cm", "16", "inches"),
    ],
)
def test_a_cell_that_may_be_something_else_gets_a_warning(folder, heading, cell, doubt):
    assert doubt in night(folder, heading, cell)[1]


def test_a_column_that_shows_its_decimals_is_believed(tmp_path):
    sheet = read_sheet(write(tmp_path / "s.csv", "recording,audio_offset_s,ahi", "a,1.800,5.250", "b,0.250,"))
    assert ([row.offsets_s["audio"] for row in sheet.rows], sheet.rows[0].ahi) == ([1.8, 0.25], 5.25)
    assert not sheet.warnings


def test_a_quoted_comma_in_the_last_column_moves_nothing(tmp_path):
    assert read_sheet(write(tmp_path / "s.csv", "recording,ahi", 'a,"12,5"')).rows[0].ahi == 12.5


def test_an_unquoted_thousands_comma_in_the_lights_is_refused(tmp_path):
    path = write(tmp_path / "s.csv", "recording,lights_on,notes", "a,27,900,", "b,800,restless")
    with pytest.raises(InputError, match="write 27900"):
        read_sheet(path)


def test_the_search_for_missing_files_stops_where_any_would_stop_the_run(tmp_path):
    path = write(tmp_path / "s.csv", "recording,edf", *(f"n{number},{number}.edf" for number in range(50)))
    assert sum(len(row.missing) for row in read_sheet(path).rows) == 50
    with pytest.raises(InputError, match=r'"0\.edf" does not exist.*21 files are missing by row 22'):
        read_sheet(path, needs_all_files=True)
