"""A file that is not read is told why, and a stray one is not taken for a night's."""

import struct

import numpy as np
import pytest
import wfdb
from made_files import edf

from apnealab.core.errors import InputError
from apnealab.io.assembly.draft import draft_sheet
from apnealab.io.readers import read, read_contents
from apnealab.settings.reading import ReadingSettings

RING = struct.pack("<HH5B", 3, 2024, 1, 19, 23, 0, 0).ljust(40, b"\0") + bytes([95, 61, 0, 0, 0]) * 900
SPANS = "".join(f"{at}.000000\t{at + 20}.000000\t\n" for at in range(10, 9000, 900)).encode()


@pytest.mark.parametrize(
    ("content", "role", "cause"),
    [
        (RING, None, "Viatom.*CSV"),
        (bytes([95, 61]) * 900, "oximetry", "binary file of 1,800 bytes.*CSV"),
        (bytes([1, 95, 61]) * 900, None, "binary file.*CSV"),
        (b"SQLite format 3" + bytes(99), None, "SQLite"),
        *((SPANS, role, "no text") for role in (None, "events", "beats")),
        (b"10.5,30\n110,130\n210,230\n", None, "no text"),
        (b"2024-01-19 23:00:00.000,0.0,0.01,1.0\n" * 9, None, "no headings"),
        (b"Night of p1\n23:00:00;95;61\n23:00:01;95;61\n", "oximetry", "no headings.*time,spo2,pulse"),
        (b"23:00:10,15,Apnea\n23:04:10,12,Hypopnea\n", "events", "no headings.*onset_s"),
        ("".join(f"{at},{94 + at // 7 % 4}\n" for at in range(300)).encode(), None, "no headings"),
        ("".join(f"{at},95,61\n" for at in range(300)).encode(), None, "no headings"),
        (b"Uhr;Wert\n1,5;95,5\n2,5;96,5\n", None, "Found: Uhr, Wert"),
        (b"?\n?\n", "stages", "no sleep stage"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_refusal_says_what_was_found(tmp_path, content, role, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_contents(tmp_path / "a", ReadingSettings(), role)


def test_labels_without_text_can_be_given_a_meaning(tmp_path):
    (tmp_path / "a").write_bytes(SPANS)
    assert (
        list(read(tmp_path / "a", ReadingSettings(event_names={"": "apnea"})).events.kind) == ["apnea"] * 10
    )


def test_wfdb_notes_open_and_close_events(tmp_path):
    notes = {
        0: "W", 30: "N2", 41: "(resp_obstructiveapnea", 55: "(arousal_rera", 58: "resp_obstructiveapnea)",
        62: "arousal_rera)", 100: "(resp_hypopnea", 112: "resp_hypopnea)", 150: "R",
    }  # fmt: skip
    samples, texts = 200 * np.array(list(notes)), list(notes.values())
    wfdb.wrann("a", "arousal", samples, ['"'] * len(notes), aux_note=texts, fs=200, write_dir=str(tmp_path))
    recording = read(tmp_path / "a.arousal")
    events = recording.events
    assert list(zip(events.onset_s, events.end_s, events.kind, strict=True)) == [
        (41, 58, "apnea"),
        (55, 62, "arousal"),
        (100, 112, "hypopnea"),
    ]
    assert list(recording.stages.values) == [0, 3, 3, 3, 3, 1]


def test_stray_files_are_not_placed(tmp_path):
    strays = {
        "crc": b"l\x84", "flag": b"W\n", "ver": b"2\n", "mode": b"R\nW\n", "na": b"n/a\nn/a\nnull\n",
        "sum": bytes([0x80, 61, 95, 0]) * 6, "ids": b"812\n790\n805\n799\n820\n811\n",
        "sexes": b"M\nW\n" * 20, "log": b"onset_s,duration_s,event\n", "notes": b"onset_s,kind\n5,Bathroom\n",
        "diary": b"onset_s,kind\n5,Lights off\n60,Supine\n",
    }  # fmt: skip
    (folder := tmp_path / "p1").mkdir()
    for suffix, content in strays.items():
        (folder / f"night.{suffix}").write_bytes(content)
    night = edf(folder / "night.edf", [("SpO2", np.full((600, 1), 95))], {9: b"+9\x1512\x14Apnea\x14\0"})
    draft = draft_sheet(tmp_path, ReadingSettings())
    assert [each.files for each in draft.nights] == [{"edf": [night]}]
    assert len(draft.unplaced) == len(strays)
