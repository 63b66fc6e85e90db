import re
import subprocess
import sys
from datetime import datetime, time

import openpyxl
import pytest
from fuzzing import fuzz
from made_files import write

from apnealab.core.errors import InputError
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings.reading import ReadingSettings

CELLS = [
    ["recording", "subject", "oximetry", "ahi", "sex", "snores", "spo2.odi3"],
    ["007", "NA", "p 1/spo2.csv", "12.5", "male", "yes", "1.25"],
    ["7", "Søren 2", "", "", "female", "no", "3"],
]
FORMS = {
    "clean": ("\n".join(",".join(row) for row in CELLS), "utf-8"),
    "marked": ("\r\n".join("\t".join(row) for row in CELLS), "utf-16"),
    "european": (
        "Sleep study; spring\n;;\nRecording; SUBJECT ;Oximetry;AHI;Sex;Snores;SpO2.ODI3;;\n"
        "007;NA;P 1\\SpO2.csv;12,5;M;Ja;1,25;;\n;;;;\n7;Søren 2;n/a;NA;F;FALSE;3\n",
        "cp1252",
    ),
}


def assert_is_the_clean_sheet(path):
    oximetry = write(path.parent / "p 1/spo2.csv", "")
    first, second = read_sheet(path).rows
    assert (first.recording, first.subject, first.ahi, second.ahi) == ("007", "NA", 12.5, None)
    assert (second.recording, second.subject, second.files, second.missing) == ("7", "Søren 2", {}, ())
    assert first.files["oximetry"][0].samefile(oximetry)
    assert (first.attributes, second.attributes) == ({"male": 1, "snores": 1}, {"male": 0, "snores": 0})
    assert (first.features, first.extra) == ({"spo2.odi3": 1.25}, {})


@pytest.mark.parametrize("form", FORMS)
def test_resaved_sheet_gives_the_clean_result(tmp_path, form):
    assert_is_the_clean_sheet(write(tmp_path / "s.csv", FORMS[form][0], encoding=FORMS[form][1]))


def test_workbook_keeps_the_zeros_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        CELLS[0],
        [7, "NA", "p 1/spo2.csv", 12.5, "m", True, 1.25],
        [7, "Søren 2", None, None, "f", 0, 3],
    ):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "s.xlsx")
    assert_is_the_clean_sheet(tmp_path / "s.xlsx")


def test_other_code_page_is_a_setting(tmp_path):
    path = write(tmp_path / "s.csv", "recording", "Dvořák", encoding="cp1250")
    assert "text_encoding" in read_sheet(path).warnings[0]
    assert read_sheet(path, ReadingSettings(text_encoding="cp1250")).rows[0].recording == "Dvořák"


def test_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "s.csv").write_bytes("recording,note\nSøren,a".encode() + b"\xe9")
    assert read_sheet(tmp_path / "s.csv").rows[0].recording == "Søren"


def test_glob_gives_parts_in_natural_order_and_brackets_are_plain(tmp_path):
    for name in ("a10.wav", "a2.wav", "._a1.wav", "n[001].edf", "n[002].edf", "n1.edf"):
        write(tmp_path / name, "")
    path = write(tmp_path / "s.csv", "recording,audio,edf", "a,*.wav,n[001].edf", "b,gone*,n[*].edf")
    first, second = read_sheet(path).rows
    assert [file.name for file in first.files["audio"] + first.files["edf"]] == [
        "a2.wav",
        "a10.wav",
        "n[001].edf",
    ]
    assert [file.name for file in second.files["edf"]] == ["n[001].edf", "n[002].edf"]
    assert second.missing == ('s.csv, row 3: audio file "gone*" does not exist.',)


def test_cells_become_values(tmp_path):
    header = "recording,height_cm,weight_kg,audio_offset_s,lights_off,lights_on,Dr.Name"
    sheet = read_sheet(
        write(tmp_path / "s.csv", header, "a,180,81,-2.5,11:15 PM,2024-01-10 06:00,Li", "b,,,,90,,")
    )
    first, second = sheet.rows
    assert (first.attributes, first.offsets_s) == ({"bmi": pytest.approx(25)}, {"audio": -2.5})
    assert (first.lights_off, first.lights_on, second.lights_off) == (
        time(23, 15),
        datetime(2024, 1, 10, 6),
        90,
    )
    assert (first.subject, sheet.has_subjects, first.features, first.extra) == (
        "a",
        False,
        {},
        {"dr.name": "Li"},
    )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["recording", "a", "b", "a"], 'row 4: recording "a" is a duplicate of row 2'),
        (["recording,ahi", "a,high"], 'row 2: ahi "high" is not a number'),
        (["recording,ahi", ",3"], "row 2: the recording has no name"),
        (["recording,height_cm", "a,1.8"], "not between 40 and 260"),
        (["recording,sex", "a,1"], "neither male nor female"),
        (["recording,snores", "a,often"], "neither yes nor no"),
        (["recording,lights_off", "a,25:61"], "neither seconds nor a clock time"),
        (["recording,ahi,AHI", "a,1,2"], "two columns"),
        (["id,ahi", "a,1"], 'no column headed "recording".*Found: id, ahi'),
        (["recording,ahi", "a,1", "Total,1"], "row 3.*summary"),
        (["recording,ahi"], "lists 0 recordings"),
    ],
)
def test_bad_sheet_gets_one_paragraph(tmp_path, lines, message):
    with pytest.raises(InputError, match=message) as error:
        read_sheet(write(tmp_path / "s.csv", *lines))
    assert "s.csv" in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["recording,subject_id", "a,1"], 'Did you mean "subject"'),
        (["recording,subject", "a,P1", "b,p1"], "P1 and p1"),
        (["recording,subject", "a,P1", "b,"], "row 3: the subject is blank"),
        (["recording,audio", "a,s.csv", "b,s.csv"], "several subjects: a, b"),
    ],
)
def test_what_could_split_one_person_is_warned_of(tmp_path, lines, message):
    assert message in read_sheet(write(tmp_path / "s.csv", *lines)).warnings[0]


def test_reading_a_sheet_imports_no_heavy_library(tmp_path):
    code = "import sys, apnealab.io.studies.sheet as s; s.read_sheet(sys.argv[1]); print(*sys.modules)"
    path = write(tmp_path / "s.csv", "recording", "a")
    loaded = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
    assert not {"scipy", "av", "wfdb", "librosa", "pandas", "openpyxl"} & set(loaded.stdout.split())


def test_a_dotted_heading_of_an_unknown_group_gets_a_warning(tmp_path):
    (path := tmp_path / "recordings.csv").write_text("recording,spo2.odi3,AHI.REM,Sleep.time\na,1,2,3\n")
    (warning,) = read_sheet(path).warnings
    assert 'models will learn from "sleep.time".' in warning


@pytest.mark.parametrize(
    "lines",
    [
        ["Recording,AHI (events/h),Age [years],Height (m),Weight (lb),Audio offset (ms)"],
        ["recording,ahi,age,height,weight,audio_offset", ",1/h,(years),m,lbs,ms"],
        ["recording,AHI [/h],age_in_years,height_m,weight,audio_offset_ms", "Unit,,,m,pounds,"],
    ],
)
def test_units_in_headings_or_below_them_are_converted(tmp_path, lines):
    (row,) = read_sheet(write(tmp_path / "s.csv", *lines, "p1,23.5,61,1.80,178.574,2500")).rows
    assert (row.recording, row.ahi, row.offsets_s) == ("p1", 23.5, {"audio": 2.5})
    assert row.attributes == {"age": 61, "bmi": pytest.approx(25, abs=1e-3)}


def test_one_quantity_in_two_units_is_read_from_the_first(tmp_path):
    (row,) = read_sheet(write(tmp_path / "s.csv", "recording,Neck (cm),Neck (in)", "a,41,16")).rows
    assert (row.attributes, row.extra["Neck (in)"]) == ({"neck_cm": 41}, "16")


def test_a_heading_with_a_unit_keeps_its_column_and_an_odd_cell_under_it_is_a_warning(tmp_path):
    sheet = read_sheet(write(tmp_path / "s.csv", "recording,Age (years),Sex (M/F)", "a,90+,F", "b,50,M"))
    assert [row.attributes for row in sheet.rows] == [{"male": 0}, {"age": 50, "male": 1}]
    assert sheet.rows[0].extra == {"Age (years)": "90+", "Sex (M/F)": "F"}
    assert 'row 2: Age (years) "90+"' in sheet.warnings[0]


def test_lights_may_be_seconds_in_one_row_and_a_time_in_another(tmp_path):
    lines = ["recording,age,ahi,lights_off", "a,45,4,0", "b,52,31,23:15", "c,60,12,22:40"]
    assert [row.ahi for row in read_sheet(write(tmp_path / "s.csv", *lines)).rows] == [4, 31, 12]


def test_other_words_in_a_heading_are_not_a_unit(tmp_path):
    sheet = read_sheet(write(tmp_path / "s.csv", "recording,AHI (REM),AHI_H,Age (at onset)", "a,40,3,12"))
    assert (sheet.rows[0].ahi, sheet.rows[0].attributes) == (None, {})
    assert '"AHI (REM)" is only carried along. Did you mean "ahi"?' in sheet.warnings[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["recording,ahi,age", ",1/h,weeks", "a,1,2"], 'row 2: "weeks" is not a unit of age'),
        (["recording,height_cm,age", ",m,years", "a,180,2"], '"m" is not a unit of height_cm'),
        (["recording,ahi,age,notes", "a,12,5,61", "b,30,58,ok", "c,7,44"], 'row 2: "12,5" under ahi'),
        (["recording,ahi,age,notes", "a,12,5,61"], 'row 2: "12,5" under ahi'),
        (["recording,ahi,age,site", "a,30,58,", "b,12,25,61,"], 'row 3: "12,25" under ahi'),
        (["recording,ahi,age,bmi", "a,30,58", "b,12,5,61"], 'row 3: "12,5" under ahi'),
        (["recording,age,ahi,notes", "a,61,12,5", "b,58,30"], 'row 2: "12,5" under ahi'),
        (["recording,ahi", "a,#DIV/0!"], 'row 2: ahi "#DIV/0!" is a spreadsheet\'s error'),
        (["recording,label", "a,#WERT!"], "label .* spreadsheet's error"),
        (["recording,subject", "a,#N/A", "b,#N/A"], "row 2: subject .* spreadsheet's error"),
        (["recording,clinic.score", "a,#REF!"], "clinic.score .* spreadsheet's error"),
        (["recording,audio_drift_s", "a,60000"], "not between -1800 and 1800"),
    ],
)
def test_a_cell_that_would_be_misread_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_sheet(write(tmp_path / "s.csv", *lines))


@pytest.mark.parametrize(
    "lines",
    [
        ["recording,ahi,age,notes", "a,12,5,", "b,30,58,ok"],
        ["recording,ahi,age,visit", "a,12,5,1", "b,30,7,2", "c,3,9"],
        ["recording,ahi,age", "a,12,5,", "b,30,58,"],
        ["recording,ahi,age,notes", "a,12.0,5,61", "b,30,58,#DIV/0!"],
    ],
)
def test_whole_numbers_side_by_side_are_not_taken_for_a_decimal_comma(tmp_path, lines):
    row = read_sheet(write(tmp_path / "s.csv", *lines)).rows[0]
    assert (row.ahi, row.attributes) == (12, {"age": 5})


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["recording,ahi,age,bmi", "a,23,5,61", "b,3,44,30"], "row 2: an age of 5 .* write 23.5"),
        (["recording,subject", "a,s1", "b,S 01", "c,s10"], "S 01 and s1 count as different people"),
        (["recording,subject", "a,7", "b,7.0", "c,70"], "7 and 7.0 count as different people"),
    ],
)
def test_what_a_spreadsheet_may_have_changed_is_warned_of(tmp_path, lines, warning):
    (found,) = read_sheet(write(tmp_path / "s.csv", *lines)).warnings
    assert re.search(warning, found)


def test_a_cell_can_name_several_files_and_a_drift(tmp_path):
    files = tuple(write(tmp_path / name, "") for name in ("b.csv", "a.csv"))
    path = write(
        tmp_path / "s.csv", "recording,events,audio_drift_s", "x,b.csv | a.csv,-12.5", "y,a.csv|gone.csv,"
    )
    first, second = read_sheet(path).rows
    assert (first.files, first.drifts_s) == ({"events": files}, {"audio": -12.5})
    assert (second.files, len(second.missing), second.drifts_s) == ({}, 1, {})


def test_fuzzed_sheet_gives_rows_or_an_input_error(tmp_path):
    lines = [
        "recording,subject,audio,AHI (1/h),age,height,lights_off,lights_on,audio_offset_s,sex,spo2.x,notes",
        ",,,,years,m,,,,,1/h,",
        "a,p1,*.wav,12.5,61,1.8,23:15,2024-01-10 06:00,0:01:30,m,3,ok",
        "b,p1,,30,58,1.7,90,,-2,f",
    ]
    fuzz(write(tmp_path / "s.csv", *lines), read_sheet, rounds=100)
