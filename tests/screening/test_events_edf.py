from datetime import date, time

import edfio
import numpy as np
import pyedflib
import pytest
from hand_built import oximetry
from nights import write_oximetry

from apnealab.core.recording import Events, Signal
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.reference import counted_events, reference_facts, scored_ahi
from apnealab.io.studies.sheet import Row
from apnealab.screen_night import screen
from apnealab.screening.events_edf import events_edf
from apnealab.settings.reading import ReadingSettings

EVENTS = Events.of(
    [100.25, 200, 700, 800],
    [12.5, 30, 10, 21],
    ["apnea", "hypopnea", "apnea", "apnea"],
    subtype=["central", "", "mixed", ""],
)
SEARCHED = Signal(np.where((np.arange(900) >= 400) & (np.arange(900) < 580), np.nan, 1), 1)


def home_test(path, day=None, start=time(23, 50, 10)):
    """A quarter of an hour, with no airflow from 300 to 330 s."""
    time_s = np.arange(9000) / 10
    flow = np.sin(np.pi * time_s / 2) * np.where((time_s < 300) | (time_s >= 330), 1, 0.01)
    signals = [
        edfio.EdfSignal(flow, 10, label="Airflow"),
        edfio.EdfSignal(oximetry(900, [325]).values, 1, label="SpO2"),
    ]
    edfio.Edf(signals, recording=edfio.Recording(startdate=day), starttime=start, annotations=[]).write(path)
    return path


def loaded(offset_s=None, **files):
    offsets_s = {"edf": offset_s} if offset_s else {}
    row = Row(
        "night", "night", files={column: (path,) for column, path in files.items()}, offsets_s=offsets_s
    )
    return load_recording(row, ReadingSettings())


def listed(events):
    return list(zip(events.onset_s, events.duration_s, events.kind, events.details["subtype"], strict=True))


@pytest.mark.parametrize("offset_s", [None, 40])
@pytest.mark.parametrize(
    ("day", "start"), [(date(2024, 1, 9), time(23, 50, 10)), (None, time(23, 50, 10)), (None, time())]
)
def test_events_come_back_as_they_were_written_whatever_the_clock(tmp_path, day, start, offset_s):
    edf, path = home_test(tmp_path / "night.edf", day, start), tmp_path / "events.edf"
    path.write_bytes(events_edf(loaded(offset_s, edf=edf), EVENTS, SEARCHED))
    assert listed(counted_events(loaded(offset_s, edf=edf, events=path))) == listed(EVENTS)
    if not offset_s:
        assert scored_ahi(loaded(edf=edf, events=path)) == 20
        with pyedflib.EdfReader(str(path)) as other:
            assert other.getStartdatetime().time() == start
            assert (100.25, 12.5, "Central apnea") in zip(*other.readAnnotations(), strict=True)


def test_a_night_without_events_has_an_index_of_0_over_the_searched_time(tmp_path):
    edf, path = home_test(tmp_path / "night.edf"), tmp_path / "events.edf"
    path.write_bytes(events_edf(loaded(edf=edf), Events.none(), SEARCHED))
    night = loaded(edf=edf, events=path)
    assert (scored_ahi(night), reference_facts(night)["denominator_s"]) == (0, 720)


def test_a_rerun_replaces_or_removes_our_file_and_never_a_corrected_one(tmp_path):
    night, out = {"edf": home_test(tmp_path / "night.edf")}, tmp_path / "out"
    no_airflow, path = {"oximetry": write_oximetry(tmp_path / "spo2.csv", 15, [])}, out / "events.edf"
    screen(night, out, model="none")
    written = path.read_bytes()
    assert "was kept" not in screen(night, out, model="none").summary
    screen(no_airflow, out, model="none")
    assert not path.exists()

    # The header and the size stay as they were.
    corrected = written.replace(b"Apnea", b"Snore")
    assert corrected != written
    path.write_bytes(corrected)
    assert "was kept" in screen(night, out, model="none").summary
    screen(no_airflow, out, model="none")
    assert path.read_bytes() == corrected
