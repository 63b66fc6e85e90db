import xml.etree.ElementTree as ElementTree
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest
from fuzzing import capped, fuzz
from made_files import edf, write
from scoring_files import SCORINGS, nsrr_xml, profusion_xml

from apnealab.core.errors import InputError
from apnealab.core.recording import RESPIRATORY_KINDS, Windows
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.readers import read, read_contents
from apnealab.io.studies import reference
from apnealab.io.studies.sheet import Row
from apnealab.settings.reading import ReadingSettings

STAGE_LISTS = {
    "epochs.csv": "Epoch length: 20 s\nepoch,stage,duration\n1,W,20\n2,N2,20\n3,REM,20",
    "stages.eannot": "1\tW\n2\tN1\n3\t?\n4\tR",
    "ucddb002_stage.txt": "0\n2\n3\n1",
    "ucddb002_respevt.txt": " Time Type PB/CS Duration\n23:59:50 APNEA-C CS 16 89.9\n00:00:50 HYP-O 14",
    "profile.txt": "Signal ID: profil\nRate: 30 s\n\n23:59:30,000; Wake\n00:00:00,000; N2",
}


@pytest.mark.parametrize("name", SCORINGS)
def test_every_format_gives_the_same_events(tmp_path, name):
    format, text, start = SCORINGS[name]
    contents = read_contents(write(tmp_path / name, text), ReadingSettings())
    events = contents.recording.events.of_kind(*RESPIRATORY_KINDS)
    found = zip(events.onset_s, events.duration_s, events.kind, events.details["subtype"], strict=True)
    assert list(found) == [(50, 20, "apnea", "central"), (650, 15.5, "hypopnea", "")]
    assert (contents.format, contents.recording.warnings) == (format, ())
    assert (contents.clock and f"{contents.clock.start:%X}") == start


def test_profusions_codes_are_its_own_and_its_epoch_is_stated(tmp_path):
    path = write(tmp_path / "a.xml", profusion_xml([], "0145692", epoch_s=20))
    recording = read(path, ReadingSettings(event_names={1: "rem"}))
    np.testing.assert_array_equal(
        recording.stages.at(np.arange(10, 140, 20)), [0, 2, 4, 1, np.nan, np.nan, 3]
    )
    assert recording.events is None


def test_nsrr_unsure_events_are_pointed_out_and_can_be_counted(tmp_path):
    path = write(tmp_path / "a.xml", nsrr_xml([("Unsure|Unsure", 50, 20), ("Movement|6", 0, 30)]))
    assert "kind of hypopnea" in read(path).warnings[0]
    assert "hypopnea" in read(path, ReadingSettings(event_names={"Unsure": "hypopnea"})).events.kind


def test_luna_stages_run_on_or_count_in_epochs(tmp_path):
    rows = ["W\t.\t.\t0\t...\t.", "Stage\tN2\t.\t60\t...\t.", "?\t.\t.\te:4\t.\t.", "R\t.\t.\te:5\te:6\t."]
    stages = read(write(tmp_path / "a.annot", *rows)).stages
    np.testing.assert_array_equal(stages.values, [0, 0, 3, np.nan, 1, 1])


@pytest.mark.parametrize("epochs", [("e:20:2", "e:20:3"), ("e:2:20", "e:3:20"), ("e:2:20:20", "e:3:20:20")])
def test_luna_epochs_of_another_length_in_the_programs_order_and_the_manuals(tmp_path, epochs):
    stages = read(write(tmp_path / "a.annot", f"W {epochs[0]} .", f"R {epochs[1]} .")).stages
    assert (stages.start_s, stages.end_s, list(stages.at([39, 40]))) == (20, 60, [0, 1])


def test_a_gap_in_a_list_of_epochs_is_unscored_but_a_change_holds(tmp_path):
    epochs = read(write(tmp_path / "a.csv", "onset_s,stage", "0,N2", "30,N2", "60,N2", "90,N2", "600,R"))
    changes = read(write(tmp_path / "b.csv", "onset_s,stage", "0,W", "30,N1", "60,W", "90,N2", "600,R"))
    np.testing.assert_array_equal(
        [night.stages.at([119, 120]) for night in (epochs, changes)], [[3, np.nan], [3, 3]]
    )


def test_a_row_for_each_epoch_gives_its_stage_and_its_event(tmp_path):
    night = read(write(tmp_path / "a.csv", "onset,duration,stage,event", "0,,W,", "30,12,N2,Apnea", "60,,R,"))
    assert (list(night.stages.values), list(night.events.end_s), night.warnings) == ([0, 3, 1], [42], ())


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("epoch,stage,event\n1,W,\n2,N2,Apnea", "by epoch, which are not read"),
        ("epoch,stage\n1,W\n2,N2\n1,N2\n2,N2", "two different stages for the same time in 1 places"),
        ("W\nN2\n\nN2", "no stage in row 3"),
        ("onset\tduration\ttrial_type\nn/a\tn/a\tnote\n-5\t20\tapnea", "in 1 of its rows"),
    ],
)
def test_what_is_left_out_is_said(tmp_path, text, warning):
    assert warning in read(write(tmp_path / "a.txt", text)).warnings[0]


@pytest.mark.parametrize(
    "origin", ["2024-01-19 23:55:00.000000", "2024-01-19 23:55:00+00:00", "1705708500.0"]
)
def test_mne_counts_from_its_orig_time(tmp_path, origin):
    path = write(
        tmp_path / "a.txt", f"# orig_time : {origin}", "# onset, duration, description", "9,20,Apnea"
    )
    night = read(path)
    assert (str(night.start), list(night.events.onset_s)) == ("2024-01-19 23:55:00", [9])


@pytest.mark.parametrize(
    ("ring_at", "beside_edf", "onset_s"), [("23:45", False, 350), ("23:45", True, 50), ("12:00", False, 50)]
)
def test_xml_is_placed_by_its_stated_start_only_without_its_edf(tmp_path, ring_at, beside_edf, onset_s):
    start = datetime.fromisoformat(f"2024-01-19 {ring_at}")
    rows = (f"{start + timedelta(seconds=second)},{95 + second % 3}" for second in range(0, 1200, 4))
    files = {
        "oximetry": (write(tmp_path / "ring.csv", "time,spo2", *rows),),
        "events": (write(tmp_path / "a.xml", nsrr_xml([("Hypopnea", 50, 20)])),),
    }
    if beside_edf:
        files["edf"] = (edf(tmp_path / "a.edf", [("SpO2", np.full((900, 1), 95))], start="19.01.2423.45.00"),)
    night = load_recording(Row("a", files=files), ReadingSettings())
    assert list(night.events.onset_s) == [onset_s]
    assert any("stated start" in warning for warning in night.warnings) != beside_edf


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "100\t20\tapnea", "row 1.*head them onset_s"),
        ("a.txt", "10\t30\tapnea\n#REF!\t90\tapnea", "row 2.*not a start"),
        ("a.txt", "0 W\n30 N2\n60 N2", "do not count the epochs"),
        ("a.csv", "epoch,event\n12,apnea", "needs a column onset_s"),
        ("a.annot", "apnea\t50\t70\napnea\t23:50:00\t+20", "no start_hms"),
        ("a.annot", "apnea\t50\t20", "row 1.*stops before it starts"),
        ("a.xml", "<Study/>", "root Study.*PSGAnnotation"),
        ("a.xml", nsrr_xml([("Hypopnea", "soon", 20)]), '"soon", which is not a number'),
        ("a.json", '{"record_start": 0, "events": [{"event_type": "osa"}]}', 'None under "evnet_start"'),
        ("a.json", '[{"onset": 1}]', "JSON list"),
        ("a.tsv", "onset\tduration\ttrial_type\nn/a\t20\tapnea", "row 2.*is not a time"),
        ("a.csv", "start,event\n1705708200,apnea\n30,apnea", "row 3.*not a Unix time"),
        ("a.json", '{"a": 1}', "record_start"),
    ],
)
def test_doubtful_scoring_is_refused_with_the_cause(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / name, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "<PatientStudy>" + "<UserStaging>" * 20_000 + "</UserStaging>" * 20_000 + "</PatientStudy>",
            "50 deep",
        ),
        ('{"events": ' + "[" * 200_000, "JSON"),
        ("onset_s,duration_s,stage\n" + "0.5,170000,N2\n" * 1000, "overlap many times"),
        ("onset_s,kind" + ",x" * 4990 + "\n" + "1,apnea\n" * 20_000, "nearly all empty"),
    ],
    ids=["xml", "json", "stages", "table"],
)
def test_input_past_a_limit_is_refused_before_it_costs_much(tmp_path, text, message):
    with capped(), pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.txt", text))


@pytest.mark.parametrize("name", [*SCORINGS, *STAGE_LISTS])
def test_fuzzed_scoring_gives_a_reference_or_an_input_error(tmp_path, name):
    def label(path):
        recording = read(path)
        reference.reference_warnings(recording)
        reference.reference_facts(recording)
        reference.apnea_labels(recording, Windows.over(0, 900, 60, 60))

    fuzz(write(tmp_path / name, STAGE_LISTS.get(name) or SCORINGS[name][1]), label, rounds=25)


def test_real_rml_has_the_events_and_stages_that_a_plain_parser_finds(real_data):
    paths = sorted((real_data / "psg-audio-spo2").glob("*.rml"))
    assert len(paths) == 3
    for path in paths:
        root, recording = ElementTree.parse(path).getroot(), read(path)
        types = Counter(e.get("Type") for e in root.findall(".//{*}Event[@Family='Respiratory']"))
        events = recording.events.of_kind(*RESPIRATORY_KINDS)
        names = (f"{sub}{kind}" for kind, sub in zip(events.kind, events.details["subtype"], strict=True))
        assert Counter(names) == {name.lower(): count for name, count in types.items()}
        changes = [e for e in root.findall(".//{*}UserStaging//{*}Stage") if e.get("Type") == "NonREM2"]
        assert set(recording.stages.at([float(e.get("Start")) for e in changes])) == {3}
        assert 41.5 < reference.scored_ahi(recording) < 54.5
        assert recording.warnings == ()
