"""Scoring after an editor or a spreadsheet has saved it, and files that hold more than one scoring."""

from datetime import datetime

import pytest
from made_files import write

from apnealab.core.errors import InputError
from apnealab.core.recording import Stage
from apnealab.io.readers import read

MNE = "# MNE-Annotations\n# orig_time : 2024-01-19 23:00:00\n"
NIGHT = 45_310 + 23 / 24


def scoring(folder, text, name="a.txt"):
    return read(write(folder / name, text))


def listed(recording):
    events = recording.events
    return list(zip(events.onset_s, events.duration_s, events.kind, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "10.5 31.0 central apnea\n90.0 104.25 hypopnea",
        "10.5,31.0,apnea\n90.0,104.25,hypopnea",
        "10,5;31,0;apnea\n90,0;104,25;hypopnea",
        'Labels of night 2\n\n"10.5","31.0","apnea"\n"90.0","104.25","hypopnea"',
        '"class"\t"instance"\t"channel"\t"start"\t"stop"\t"meta"\n"apnea"\t"."\t"."\t"10.5"\t"31"\t"."\n'
        '"hypopnea30"\t"."\t"."\t"90"\t"+14.25"\t"."',
        "Night 2\nSTOP,Start,meta,Class,instance,channel\n31,10.5,.,apnea,.,.\n+14.25,90,,hypopnea50,.,.",
        MNE + "# onset\tduration\tdescription\n10.5\t20.5\tapnea\n90\t14.25\tHypopnea (3%)",
        MNE + "# onset, duration, description\n10.5\t20.5\tapnea\n90\t14.25\thypopnea",
        "onset,duration,event\n10.5,20.5,apnea\nChecked up to here\n90,14.25,hypopnea\nTotal,2,apnea",
        "onset,duration,event\n10.5 s,20.5 s,apnea\n90 s,14.25 s,hypopnea",
        "onset,duration,event,\n10.5,20.5,apnea,sure\n90,14.25,hypopnea,",
    ],
)
def test_resaved_scoring_has_the_same_events(tmp_path, text):
    assert listed(scoring(tmp_path, text)) == [(10.5, 20.5, "apnea"), (90, 14.25, "hypopnea")]


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Start Time,Duration", lambda day: f"{day:.10f},20"),
        ("Start Time,Duration", lambda day: f"{day:.5f},20"),
        ("Start Time,Duration", lambda day: f"{day:.10f},{20 / 86_400:.10f}"),
        ("Start,End", lambda day: f"{day:.10f},{day + 20 / 86_400:.10f}"),
        ("Date,Time,Duration", lambda day: f"{int(day)},{day % 1:.10f},20"),
    ],
)
def test_a_spreadsheets_day_numbers_are_clock_times(tmp_path, heading, row):
    rows = (f"{row(NIGHT + s / 86_400)},Apnea" for s in (100, 700, 4300))
    recording = read(write(tmp_path / "a.csv", f"{heading},Event", *rows))
    assert recording.start == datetime(2024, 1, 19, 23, 1, 40)
    assert listed(recording) == [(s, 20, "apnea") for s in (0, 600, 4200)]


def test_seconds_late_in_a_night_are_not_day_numbers(tmp_path):
    recording = scoring(tmp_path, "onset,duration,event\n30100.003906,20,apnea\n30700.5,20,apnea")
    assert list(recording.events.onset_s) == [30_100.003906, 30_700.5]


@pytest.mark.parametrize(
    "text", ["onset,duration,event\nlater,20,apnea\n10,20,apnea", "\nl0 30 apnea\n50 70 apnea"]
)
def test_an_apnea_with_no_time_is_neither_a_remark_nor_a_title(tmp_path, text):
    with pytest.raises(InputError, match=r"row 2.*is not a"):
        scoring(tmp_path, text)


@pytest.mark.parametrize("prefix", ["HKCategoryValueSleepAnalysisAsleep", ""])
def test_a_watchs_stages_are_read(tmp_path, prefix):
    names = ["InBed", "Awake", *(prefix + name for name in ("Core", "Deep", "REM"))]
    spans = [(0, 40), (0, 10), (10, 20), (20, 30), (30, 40)]
    rows = (
        f"2024-01-19 23:{a:02}:00 +0100,2024-01-19 23:{b:02}:00 +0100,{name}"
        for (a, b), name in zip(spans, names, strict=True)
    )
    recording = read(write(tmp_path / "a.csv", "startDate,endDate,value", *rows))
    assert list(recording.stages.values) == [
        s for s in (Stage.WAKE, Stage.N2, Stage.N3, Stage.REM) for _ in range(20)
    ]
    assert recording.events is None


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("onset,duration,stage,scorer\n0,30,N2,machine\n30,30,W,machine\n0,60,N2,Ann", 'Those of "Ann"'),
        ("epoch,stage,rater\n1,N2,A\n2,N2,A\n1,N2,B\n2,W,B", 'Those of "A"'),
        ("epoch,stage_auto,stage_manual\n1,N2,N2\n2,W,N2", '"stage_manual" and "stage_auto"'),
        ("onset,duration,Ann,Bo\n0,30,N2,N2\n30,30,N2,W", '"Ann" and "Bo"'),
        ("onset,duration,stage\n0,60,W\n0,30,N2\n30,30,N2", "two different stages"),
    ],
)
def test_of_two_hypnograms_the_one_that_was_read_is_named(tmp_path, text, warning):
    recording = scoring(tmp_path, text)
    assert list(recording.stages.values) == [Stage.N2] * 2
    assert warning in recording.warnings[0]


@pytest.mark.parametrize(("second_s", "count", "warning"), [(12, 2, 'Those of "A"'), (300, 3, "all count")])
def test_two_scorers_of_events_are_rivals_if_they_mark_the_same_time(tmp_path, second_s, count, warning):
    rows = f"10,20,apnea,A\n100,20,apnea,A\n{second_s},20,hypopnea,B"
    recording = scoring(tmp_path, f"onset,duration,event,scorer\n{rows}")
    assert len(recording.events) == count and warning in recording.warnings[0]
