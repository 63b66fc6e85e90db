from datetime import datetime, timedelta

import numpy as np
import pytest
from made_files import EVENING, domino_events, write

from apnealab.errors import InputError
from apnealab.readers import read
from apnealab.settings.reading import ReadingSettings

RML = """<?xml version="1.0" encoding="utf-8"?>
<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd">
<Acquisition><Sessions><Session><Duration>180</Duration></Session></Sessions></Acquisition>
<ScoringData><Events>
<Event Family="Respiratory" Type="MixedApnea" Start="65.5" Duration="12"/>
<Event Family="SpO2" Type="RelativeDesaturation" Start="80" Duration="20"><O2Min>88</O2Min></Event>
</Events><StagingData>
<UserStaging><NeuroAdultAASMStaging>
<Stage Type="Wake" Start="0"/><Stage Type="NonREM2" Start="60"/><Stage Type="REM" Start="120"/>
</NeuroAdultAASMStaging></UserStaging>
<MachineStaging><Stage Type="NonREM3" Start="30"/></MachineStaging>
</StagingData></ScoringData></PatientStudy>"""


def listed(events):
    return list(zip(events.onset_s, events.duration_s, events.kind, events.details["subtype"], strict=True))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("onset_s,duration_s,kind,subtype\n65.5,12,apnea,central\n3700,20.5,hypopnea,", "utf-8"),
        ("Scored by Zoë\n\nKIND;Onset_S;Duration_S\nHYPOPNEA;3.700;20,5\n\nCentral Apnoea;65,5;12", "cp1252"),
        ("onset (ms)\tend (ms)\ttype\n65500\t77500\tCA\n3700000\t3720500\tHypopnée", "utf-16"),
        ("Event_Name,Start_Time,Duration\nCentral Apnea,00:01:05.5,12\nHypopnea,01:01:40,20.5", "utf-8"),
    ],
)
def test_resaved_event_table_gives_the_clean_result(tmp_path, text, encoding):
    recording = read(write(tmp_path / "events.csv", text, encoding=encoding))
    assert listed(recording.events) == [(65.5, 12, "apnea", "central"), (3700, 20.5, "hypopnea", "")]


@pytest.mark.parametrize(
    ("name", "kind", "subtype"),
    [
        ("A. Obstructive", "apnea", "obstructive"),
        ("A. Centrale", "apnea", "central"),
        ("A. Mixte", "apnea", "mixed"),
        ("Zentrale Apnoe", "apnea", "central"),
        ("Obstructive apnea|Obstructive Apnea", "apnea", "obstructive"),
        ("ObstructiveHypopnea", "hypopnea", "obstructive"),
        ("Hypopnea with arousal", "hypopnea", ""),
        ("Arousal (Apnea)", "arousal", ""),
        ("Désat", "desaturation", ""),
        ("Snoring", "snore", ""),
        ("No apnea", "other", ""),
        ("Body event", "other", ""),
    ],
)
def test_scorers_name_gives_kind_and_subtype(tmp_path, name, kind, subtype):
    events = read(write(tmp_path / "a.csv", "onset_s,duration_s,kind", f"1,11,{name}")).events
    assert listed(events) == [(1, 11, kind, subtype)]


def test_unknown_names_are_counted_until_the_settings_map_them(tmp_path):
    path = write(tmp_path / "a.csv", "onset_s,duration_s,kind", "1,11,Flow drop", "40,11,Flow drop")
    assert '"Flow drop" (2)' in read(path).warnings[0]
    mapped = read(path, ReadingSettings(event_names={"flow drop": "hypopnea"}))
    assert (list(mapped.events.kind), mapped.warnings) == (["hypopnea"] * 2, ())


@pytest.mark.parametrize(
    "lines", [("onset_s,kind", "5,apnea", "9,snore"), ("onset_s,duration_s,kind", "5,0,apnea", "9,,snore")]
)
def test_apnea_without_a_duration_lasts_ten_seconds(tmp_path, lines):
    recording = read(write(tmp_path / "a.csv", *lines))
    assert list(recording.events.duration_s) == [10, 0]
    assert "no duration for 1" in recording.warnings[0]


def test_durations_in_milliseconds_are_doubted(tmp_path):
    assert (
        "in seconds?" in read(write(tmp_path / "a.csv", "start,duration,event", "5,15000,apnea")).warnings[0]
    )


def test_table_with_no_rows_is_a_night_with_no_events(tmp_path):
    assert len(read(write(tmp_path / "a.csv", "onset_s,duration_s,kind")).events) == 0


@pytest.mark.parametrize(
    ("row", "message"),
    [("5,-3,apnea", "row 2.*before it begins"), (",3,apnea", "row 2.*not a time"), ("1e12,3,N2", "limit")],
)
def test_impossible_event_is_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.csv", "onset_s,duration_s,kind", row))


def test_stages_alone_do_not_claim_a_night_without_events(tmp_path):
    path = write(tmp_path / "a.csv", "epoch,stage", "1,W", "2,7", "4,REM")
    recording = read(path, ReadingSettings(event_names={7: "n3"}))
    np.testing.assert_array_equal(recording.stages.values, [0, 4, np.nan, 1])
    assert recording.events is None


def test_stage_numbers_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match="event_names"):
        read(write(tmp_path / "a.csv", "epoch,stage", "1,0", "2,1", "3,5"))


@pytest.mark.parametrize("dated", [True, False])
def test_domino_events_count_from_the_headers_start_across_midnight(tmp_path, dated):
    onsets = (EVENING + timedelta(seconds=seconds) for seconds in (280, 4000))
    recording = read(domino_events(tmp_path / "a.txt", EVENING, *onsets, dated=dated))
    assert listed(recording.events) == [(at, 16.25, "apnea", "obstructive") for at in (280, 4000)]
    assert recording.start == EVENING


def test_domino_artefact_is_unscored(tmp_path):
    header = ["Signal ID: SchlafProfil\\profil", "Start Time: 09-01-2024 23:59:30", "Rate: 30 s", ""]
    rows = ["09.01.2024 23:59:30,000; Wake", "10.01.2024 00:00:00,000; A", "10.01.2024 00:00:30,000; N3"]
    recording = read(write(tmp_path / "a.txt", *header, *rows))
    np.testing.assert_array_equal(recording.stages.values, [0, np.nan, 4])
    assert recording.start == datetime(2024, 1, 9, 23, 59, 30)


def test_ucd_periodic_breathing_is_not_counted(tmp_path):
    header = " Time       Type   PB/CS  Duration  Low    %Drop"
    rows = ["23:59:50  APNEA-C  CS       16       89.9", "00:00:50  PB EVENT  PB      14       92", "\x1a"]
    events = read(write(tmp_path / "a.txt", header, *rows)).events
    assert listed(events) == [(0, 16, "apnea", "central"), (60, 14, "other", "")]


def test_rml_takes_the_scorers_stages_and_not_the_machines(tmp_path):
    recording = read(write(tmp_path / "a.rml", RML))
    assert listed(recording.events) == [(65.5, 12, "apnea", "mixed"), (80, 20, "desaturation", "")]
    assert list(recording.stages.values) == [0, 0, 3, 3, 1, 1]


def test_xml_entities_are_refused(tmp_path):
    path = write(tmp_path / "a.rml", '<!DOCTYPE a [<!ENTITY x "y">]>', "<PatientStudy>&x;</PatientStudy>")
    with pytest.raises(InputError, match="entities"):
        read(path)
