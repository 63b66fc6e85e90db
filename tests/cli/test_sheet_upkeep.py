"""``apnealab sheet`` on a study that grows, and with the AHIs that a clinic gives."""

import hashlib
from pathlib import Path

import pytest
from made_files import write
from typer.testing import CliRunner

from apnealab.cli import app
from apnealab.io.studies import forgotten
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings import load_settings

SHEET = Path("study/recordings.csv")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, night in enumerate(("p01/night1", "p01/night2", "p02/night1")):
        Path("study", night).mkdir(parents=True)
        write(Path("study", night, "spo2.csv"), "time_s,spo2", "0,95", f"1,{96 + number}")


def sheet(*options):
    return CliRunner().invoke(app, ["sheet", "study", *options], catch_exceptions=False).output


def listed(field):
    return {row.recording: getattr(row, field) for row in read_sheet(SHEET).rows}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('recording,subject,oximetry,AHI (events/h)\nfirst,Søren,"p01/night1/*.csv",5.0', "utf-8"),
        ("Title\r\nAHI;Oximetry;Subject;Recording\r\n5,0;P01\\night1\\spo2.csv;Søren;first\r\n", "cp1252"),
        ("\ufeffrecording\tahi\tsubject\toximetry\nfirst\t5\tSøren\tp01/night1/spo2.csv\n", "utf-16-be"),
    ],
)
def test_new_nights_follow_the_old_bytes_and_a_person_keeps_their_name(text, encoding):
    SHEET.write_bytes(before := text.encode(encoding))
    write(Path("study/p02/night1/ahi.csv"), "ahi", "12.5")
    assert "--add" in CliRunner().invoke(app, ["sheet", "study"]).exception.args[0]
    sheet("--add")
    assert (after := SHEET.read_bytes()).startswith(before)
    assert listed("subject") == {"first": "Søren", "p01-night2": "Søren", "p02-night1": "p02"}
    assert listed("ahi") == {"first": 5, "p01-night2": None, "p02-night1": 12.5}
    assert "no new night" in sheet("--add")
    assert SHEET.read_bytes() == after


def test_a_column_that_only_a_new_night_needs_is_added_to_the_headings_alone():
    write(SHEET, "recording,subject,oximetry,notes", "a,p01,p01/night1/spo2.csv,slept well")
    write(Path("study/p02/night1/events.csv"), "onset_s,duration_s,kind", "0,10,apnea")
    sheet("--add")
    assert SHEET.read_text().splitlines()[:2] == [
        "recording,subject,oximetry,notes,events",
        "a,p01,p01/night1/spo2.csv,slept well",
    ]
    assert [list(files) for files in listed("files").values()][1:] == [["oximetry"], ["oximetry", "events"]]


def test_a_forgotten_night_does_not_return_under_its_name_or_another():
    write(SHEET, "recording,subject,oximetry", "a,p01,p01/night1/spo2.csv")
    content = hashlib.sha256(Path("study/p02/night1/spo2.csv").read_bytes()).hexdigest()
    gone = [("p01-night2", ()), ("renamed", [content])]
    forgotten.add([forgotten.Forgotten.of("study", str(SHEET), *night) for night in gone])
    assert sheet("--add").count("of a forgotten recording") == 2
    assert list(listed("ahi")) == ["a"]


@pytest.mark.parametrize(
    "lines", [["12.5"], ["AHI: 12,5 /h"], ["ahi,12.5", "odi,9"], ["ODI;AHI (events/h)", "9;12,5"]]
)
def test_the_ahi_comes_from_a_small_file_beside_the_night(lines):
    write(Path("study/p01/night2/ahi.csv"), *lines)
    assert "Not placed" not in sheet()
    assert listed("ahi") == {"p01-night1": None, "p01-night2": 12.5, "p02-night1": None}


def test_the_clinics_table_names_a_night_or_a_person_who_has_only_one():
    write(
        Path("clinic.csv"), "Age;Patient ID;AHI (REM);AHI", "50;P01;1;2", "50;P01 night 2;3;4,5", "60;P2;5;6"
    )
    assert "No AHI given: p01-night1" in sheet("--ahi", "clinic.csv")
    assert listed("ahi") == {"p01-night1": None, "p01-night2": 4.5, "p02-night1": 6}


def test_an_ahi_that_is_disputed_or_of_no_one_night_is_not_taken():
    write(Path("study/clinic.csv"), "id,ahi", "p02,6", "p01-night1,7")
    write(Path("study/p02/night1/ahi.txt"), "16")
    write(Path("study/p01/ahi.txt"), "3")
    said = sheet()
    assert "given as 6 and 16" in said
    assert "2 nights share its name or folder" in said
    assert listed("ahi") == {"p01-night1": 7, "p01-night2": None, "p02-night1": None}


def test_the_line_that_it_prints_gives_the_project_its_sheet():
    write(Path("params.yaml"), "")
    write(Path("params.yaml"), sheet().rpartition("params.yaml:")[2].strip())
    assert load_settings().sheet == SHEET.as_posix()
    assert load_settings(overrides={"run": "demo"}).sheet is None
