import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
from fuzzing import capped, fuzz
from openpyxl.cell.rich_text import CellRichText

from apnealab.core.errors import InputError
from apnealab.io.readers import read
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.tabular.tables import read_table
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings.reading import ReadingSettings

SHEET = "xl/worksheets/sheet1.xml"
SPACE = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'


def saved(path, *rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repacked(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return path


def with_rows(path, xml):
    parts = parts_of(saved(path, ["time_s", "spo2"]))
    return repacked(
        path, parts | {SHEET: parts[SHEET].replace(b"</sheetData>", f"{xml}</sheetData>".encode())}
    )


def test_cells_become_the_text_that_they_show(tmp_path):
    moments = [datetime(2024, 1, 9, 23, 55, 10), date(2024, 1, 9), time(23, 55, 10), timedelta(hours=25)]
    values = [*moments, 1.25, -3, 12345678901234, True, CellRichText("a", "b"), "<&>"]
    path = saved(tmp_path / "a.xlsx", list("abcdefghij"), [], values)
    table = read_table(Source(path, ReadingSettings()), lambda keys: "a" in keys)
    times = ["2024-01-09 23:55:10", "2024-01-09 00:00:00", "23:55:10", "25:00:00.000"]
    assert table.cells.tolist() == [[*times, "1.25", "-3", "12345678901234", "True", "ab", "<&>"]]
    assert table.rows.tolist() == [3]


def test_shared_texts_are_read_without_their_phonetic_guides(tmp_path):
    parts = parts_of(saved(tmp_path / "s.xlsx", ["recording"]))
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    listed = f'<Override PartName="/xl/texts.xml" ContentType="{kind}"/></Types>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(b"</Types>", listed.encode())
    parts["xl/texts.xml"] = (
        f"<sst {SPACE}><si><t/></si><si>"
        "<r><t>山</t></r><r><t>田</t></r><rPh sb='0' eb='2'><t>ヤマダ</t></rPh></si></sst>"
    )
    parts[SHEET] = (
        f'<worksheet {SPACE}><sheetData><row><c t="str"><f>A9</f><v>recording</v></c></row>'
        '<row><c t="s"><v>1</v></c></row></sheetData></worksheet>'
    )
    assert read_sheet(repacked(tmp_path / "s.xlsx", parts)).rows[0].recording == "山田"


def test_a_merged_cell_counts_in_each_of_its_rows(tmp_path):
    rows = [
        ["Study"],
        ["recording", "subject", "age"],
        [None, None, "years"],
        ["a", "s01", 61],
        ["b"],
        ["c", "s02"],
    ]
    path = saved(tmp_path / "s.xlsx", *rows, merged=["A1:C1", "A2:A3", "B2:B3", "B4:B5", "C4:C5"])
    found = [(row.recording, row.subject, row.attributes) for row in read_sheet(path).rows]
    assert found == [("a", "s01", {"age": 61}), ("b", "s01", {"age": 61}), ("c", "s02", {})]


@pytest.mark.parametrize(("stored", "ahi"), [(b"", None), (b"<v>0</v>", None), (b"<v>12.5</v>", 12.5)])
def test_a_formula_counts_only_if_its_result_was_stored(tmp_path, stored, ahi):
    path = saved(tmp_path / "s.xlsx", ["recording", "ahi"], ["a", "=25/2"])
    parts = parts_of(path)
    before, _, after = parts[SHEET].partition(b"</f>")
    repacked(path, parts | {SHEET: before + b"</f>" + stored + after[after.index(b"</c>") :]})
    if ahi:
        assert read_sheet(path).rows[0].ahi == ahi
    else:
        with pytest.raises(InputError, match=r"row 2: ahi .* formula with no stored result"):
            read_sheet(path)


@pytest.mark.parametrize("far", ["", "<v>1</v>"], ids=["formatted", "unheaded"])
def test_cells_far_beyond_the_headings_cost_nothing(tmp_path, far):
    rows = "".join(
        f'<row><c><v>{n}</v></c><c><v>95</v></c><c r="XFD{n + 2}" s="0">{far}</c></row>' for n in range(5000)
    )
    path = with_rows(tmp_path / "a.xlsx", rows)
    with capped():
        assert read(path).signals["spo2"].valid_s == 5000


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        (" " * 21_000_000, "unpacks to over 20 MB"),
        ('<row><c t="s"><v>7</v></c></row>', "damaged workbook"),
    ],
    ids=["padding", "missing text"],
)
def test_a_workbook_past_a_limit_is_refused(tmp_path, xml, message):
    path = with_rows(tmp_path / "a.xlsx", xml)
    with capped(), pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize(
    "part", [None, SHEET, "xl/workbook.xml", "xl/styles.xml", "xl/_rels/workbook.xml.rels"]
)
def test_fuzzed_workbook_gives_rows_or_an_input_error(tmp_path, part):
    rows = [
        ["recording", "subject", "ahi", "lights_off"],
        [7, "p", 1.5, time(23)],
        ["b", None, 3, timedelta(0.01)],
    ]
    path = saved(tmp_path / "s.xlsx", *rows, merged=["B2:B3"])
    if part is None:
        fuzz(path, read_sheet, rounds=25)
        return
    parts = parts_of(path)
    (tmp_path / "part").write_bytes(parts[part])
    fuzz(
        tmp_path / "part", lambda new: read_sheet(repacked(path, parts | {part: new.read_bytes()})), rounds=25
    )
