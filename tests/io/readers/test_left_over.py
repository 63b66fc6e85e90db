"""What a file holds beside what is used: nothing vanishes without a word, and no word is wasted."""

import base64

import numpy as np
import pytest
from made_files import edf, write

from apnealab.core.errors import InputError
from apnealab.core.recording import Recording
from apnealab.io.readers import read, read_contents
from apnealab.settings.reading import ReadingSettings

SPO2 = ("SpO2", 94 + np.arange(600)[:, None] % 3)


def noted(path, *notes):
    """Each note is a record's number, and its onset, duration and text."""
    lists = {}
    for record, onset_s, duration_s, text in notes:
        lists[record] = lists.get(record, b"") + f"+{onset_s}\x15{duration_s}\x14{text}\x14\0".encode()
    return edf(path, [SPO2], lists)


@pytest.mark.parametrize(
    ("step_s", "text"),
    [
        (1, lambda at: f"{at * 40503 % 65536:04X}"),
        (1, lambda at: f"{at % 200:02x}"),
        (1, lambda at: base64.b64encode(bytes([at % 251, at % 7, at % 93])).decode() + "=="),
        (2, lambda at: "tick"),
        (30, lambda at: f"Block {at // 30}"),
        (170, lambda at: "Battery 87%"),
    ],
)
def test_devices_own_notes_are_no_scoring(tmp_path, step_s, text):
    notes = [(at, at, 0, text(at)) for at in range(0, 600, step_s)]
    alone = read(noted(tmp_path / "a.edf", *notes))
    assert (alone.events, alone.warnings) == (None, ())
    with pytest.raises(InputError, match="has no scoring"):
        read_contents(tmp_path / "a.edf", ReadingSettings(), "events")
    scored = read(noted(tmp_path / "b.edf", *notes, (7, 7.5, 12, "Hypopnea"), (99, 99.5, 15, "Flow dip")))
    assert list(scored.events.kind) == ["hypopnea", "other"]
    assert '"other": "Flow dip" (1).' in scored.warnings[0]


@pytest.mark.parametrize(("duration_s", "text"), [(0, lambda at: at % 4), (12, lambda at: f"Event {at}")])
def test_evenly_spaced_scoring_is_not_taken_for_them(tmp_path, duration_s, text):
    recording = read(noted(tmp_path / "a.edf", *((at, at, duration_s, text(at)) for at in range(0, 600, 30))))
    assert len(recording.events) == 20
    assert "not recognised" in recording.warnings[0]


def test_warning_of_many_names_is_short_and_counts_the_rest(tmp_path):
    rows = (f"{at},10,A long name for event {at:04}" for at in range(3000))
    (warning,) = read(write(tmp_path / "a.csv", "onset_s,duration_s,kind", *rows)).warnings
    assert len(warning) <= 400
    assert warning.endswith(
        f" and {3000 - warning.count('(1)'):,} more. Map them in params.yaml under event_names."
    )


def test_channels_that_may_be_a_lacking_sensor_are_listed_once(tmp_path):
    labels = ("EEG C3-M2", "C4-M1", "Chin", "Battery", "Band 1", "X7", "Flow")
    (warning,) = read(
        edf(tmp_path / "a.edf", [SPO2, *((label, SPO2[1] + len(label)) for label in labels)])
    ).warnings
    assert 'not read: "Band 1", "X7". If one is nasal_pressure or thorax or abdomen' in warning
    table = write(tmp_path / "a.csv", "time_s,spo2,Belt B,comment", "0,95,1,", "1,96,2,")
    assert 'not read: "Belt B".' in read(table).warnings[0]


def test_annotations_outside_their_own_edf_are_counted(tmp_path):
    notes = [
        (0, 100, 15, "Apnea"),
        (1, 700, 15, "Apnea"),
        (2, 900, 15, "Hypopnea"),
        (3, 0, 1200, "Sleep stage 2"),
    ]
    (warning,) = read(noted(tmp_path / "a.edf", *notes, (4, 610, 0, "Lights on"))).warnings
    assert "2 of its 3 annotated events and 10 min of sleep stages outside" in warning


def test_no_warning_of_a_night_is_long():
    (warning,) = Recording("a", 1.0, warnings=(f'"a.edf" has {"many, " * 999}so mend it.',)).warnings
    assert len(warning) <= 400 and warning.startswith('"a.edf" has') and warning.endswith("so mend it.")
