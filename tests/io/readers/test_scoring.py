from datetime import datetime, timedelta

import numpy as np
import pytest
from made_files import EVENING, domino_events, write

from apnealab.core.errors import InputError
from apnealab.io.readers import read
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
        ("Hypopnea@@Flow", "hypopnea", ""),
        ("Obstructive apnea@@Resp thorax", "apnea", "obstructive"),
        ("Apnea ostruttiva", "apnea", "obstructive"),
        ("Apnea mista", "apnea", "mixed"),
        ("Ipopnea con arousal", "hypopnea", ""),
        ("Hypopnea + Arousal", "hypopnea", ""),
        ("Hipopnea central", "hypopnea", "central"),
        ("Apneia obstrutiva do sono", "apnea", "obstructive"),
        ("Gemengde apneu", "apnea", "mixed"),
        ("Obstruktiv søvnapnø", "apnea", "obstructive"),
        ("Blandad apné", "apnea", "mixed"),
        ("Sentraalinen apnea", "apnea", "central"),
        ("Bezdech obturacyjny", "apnea", "obstructive"),
        ("Центральное апноэ", "apnea", "central"),
        ("Υπόπνοια", "hypopnea", ""),
        ("APNEA-OBSTRUCTIVE", "apnea", "obstructive"),
        ("apneacentral", "apnea", "central"),
        ("Hypopnea 3%", "hypopnea", ""),
        ("Russamento", "snore", ""),
        ("SpO2 desaturation|SpO2 desaturation", "desaturation", ""),
        ("Obstructive but no apnea", "other", ""),
        ("Obstruktiivinen apnea", "apnea", "obstructive"),
        ("Apnée non classée", "apnea", ""),
        ("Hypopnea (AASM 1A)", "hypopnea", ""),
        ("Respiratory Event - Obstructive Apnea - Desat 91.0 %", "apnea", "obstructive"),
        ("SDO:HypopneaFinding", "hypopnea", ""),
        ("Non apnea", "other", ""),
        ("Apnea (excluded)", "other", ""),
        ("Apnea Hypopnea Index", "other", ""),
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


@pytest.mark.parametrize(
    "names",
    [
        "Sleep stage W,Sleep stage R,Sleep stage 1,Sleep stage N,Sleep stage 4,Sleep stage ?",
        "Sleep stage W@@EEG,Sleep stage R,Sleep stage N1,Sleep stage N2,Sleep stage N3,Movement time",
        "Wake|0,REM sleep|5,Stage 1 sleep|1,Stage 2 sleep|2,Stage 3 sleep|3,Unscored|9",
        "SLEEP-S0,SLEEP-REM,SLEEP-S1,SLEEP-S2,SLEEP-S4,SLEEP-MT",
        "Wach,REM-Schlaf,Stadium 1,Schlafstadium 2,Tiefschlaf,Not scored",
        "Veglia,Sonno REM,Stadio 1,Fase N2,NREM 3,Unscored",
        "Sveglio,Rapid eye movement,Stade I,Sueño ligero,Stage 3/4,Stage - No Stage",
        "SRO:Wake,SDO:RapidEyeMovementSleep,SRO:Stage1Sleep,SDO:NonRapidEyeMovementSleep-N2,Diepe slaap,MT",
        "Éveil,Sommeil paradoxal,Stade 1,Stade N2,NonREM3,NotScored",
    ],
)
def test_stage_names_of_other_labs(tmp_path, names):
    rows = (f"{30 * epoch},30,{name}" for epoch, name in enumerate(names.split(",")))
    recording = read(write(tmp_path / "a.csv", "onset_s,duration_s,event", *rows))
    np.testing.assert_array_equal(recording.stages.values, [0, 1, 2, 3, 4, np.nan])
    assert (recording.events, recording.warnings) == (None, ())


def test_a_repeated_row_counts_once(tmp_path):
    rows = ["5,20,Hypopnea@@Flow", "5,20,snore", "50,20,apnea", "5,20,Hypopnea@@Thorax", "50,20,apnea"]
    recording = read(write(tmp_path / "a.csv", "onset_s,duration_s,kind", *rows))
    assert list(recording.events.kind) == ["hypopnea", "snore", "apnea"]
    assert "2 events that duplicate" in recording.warnings[0]


def test_the_column_that_names_the_events_outranks_their_family(tmp_path):
    path = write(tmp_path / "a.csv", "Start,Duration,Type,Name", "5,20,Respiratory,Mixed Apnea")
    assert listed(read(path).events) == [(5, 20, "apnea", "mixed")]


@pytest.mark.parametrize(
    ("lines", "epoch_s"),
    [
        (["Epoch,Stage,Confidence", "0,W,0.9", "1,N2,0.9", "2,REM,0.8"], 30),
        (["Epoch length: 20 s", "Epoche;Schlafstadium", "1;Wach", "2;N2", "3;REM"], 20),
        (["epoch,duration,stage", "1,60,W", "2,60,N2", "3,60,R"], 60),
        (["onset_s,stage", "0,W", "20,N2", "40,R"], 20),
        (["W", "N2", "R"], 30),
        (["W", "2", "R"], 30),
        (["Epoch length: 20", "W", "N2", "R"], 20),
        (["Epoch (20 s),Score", "1,W", "2,N2", "3,R"], 20),
        (["# 20 s epochs", "epoch,stage", "1,W", "2,N2", "3,R"], 20),
        (["Rate: 1 min", "epoch,stage", "1,W", "2,N2", "3,R"], 60),
        (["Epochs scored: 3", "Epochs in all: 480 min", "epoch,stage", "1,W", "2,N2", "3,R"], 30),
        (["# epoch_sec: 60", "1\tW", "2\tN2", "3\tR"], 60),
        (
            [
                "Signal ID: profil",
                "Rate: 60 s",
                "",
                "23:59:00,000; Wake",
                "00:00:00,000; N2",
                "00:01:00,000; REM",
            ],
            60,
        ),
        (["Signal ID: profil", "", "23:59:40,000; Wake", "00:00:00,000; N2", "00:00:20,000; REM"], 20),
    ],
)
def test_epoch_length_comes_from_the_file(tmp_path, lines, epoch_s):
    stages = read(write(tmp_path / "a.txt", *lines)).stages
    assert (stages.start_s, stages.end_s) == (0, 3 * epoch_s)
    assert list(stages.at(epoch_s * np.array([0, 0.99, 1, 1.99, 2, 2.99]))) == [0, 0, 3, 3, 1, 1]


def test_epoch_length_is_a_setting_where_the_file_has_none(tmp_path):
    assert read(write(tmp_path / "a.txt", "W", "N2"), ReadingSettings(stage_epoch_s=20)).stages.end_s == 40


def test_bare_stage_digits_ask_which_is_which(tmp_path):
    path = write(tmp_path / "hypnogram.txt", "0", "1", "4", "-1")
    with pytest.raises(InputError, match=r"\(-1, 0, 1, 4\).*which code is which.*REM is 4, event_names"):
        read(path)
    codes = {0: "wake", 1: "n1", 4: "rem", -1: "unscored"}
    np.testing.assert_array_equal(
        read(path, ReadingSettings(event_names=codes)).stages.values, [0, 2, 1, np.nan]
    )


@pytest.mark.parametrize(
    ("name", "beside"),
    [("ucddb002_stage.txt", "x"), ("p_stage.txt", "p_respevt.txt"), ("stages.txt", "SIMULATED.txt")],
)
def test_digits_of_the_ucd_database_and_the_simulator_need_no_setting(tmp_path, name, beside):
    write(tmp_path / beside, "")
    stages = read(write(tmp_path / name, "0", "1", "2", "5", "8")).stages
    np.testing.assert_array_equal(stages.values, [0, 1, 2, 4, np.nan])
