import subprocess
import sys
from datetime import datetime, time

import openpyxl
import pytest
from made_files import write

from apnealab.errors import InputError
from apnealab.settings.reading import ReadingSettings
from apnealab.studies.sheet import read_sheet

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
    code = "import sys, apnealab.studies.sheet as s; s.read_sheet(sys.argv[1]); print(*sys.modules)"
    path = write(tmp_path / "s.csv", "recording", "a")
    loaded = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
    assert not {"scipy", "av", "wfdb", "librosa", "pandas", "openpyxl"} & set(loaded.stdout.split())


def test_a_dotted_heading_of_an_unknown_group_gets_a_warning(tmp_path):
    (path := tmp_path / "recordings.csv").write_text("recording,spo2.odi3,AHI.REM\na,1,2\n")
    (warning,) = read_sheet(path).warnings
    assert 'models will learn from "ahi.rem".' in warning
