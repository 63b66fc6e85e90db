"""No marker of a scorer's changes a feature unless it is asked to."""

from dataclasses import replace

import numpy as np
import pytest
from made_files import edf, write

from apnealab import extract, read
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import Row
from apnealab.settings.reading import ReadingSettings

SPO2 = [("SpO2", np.repeat([90, 96, 90], 200)[:, None])]
MARKS = {0: b"+200\x14Lights off\x14\0+400\x14Lights on\x14\0"}


def mean_spo2(recording):
    return extract(recording).night["spo2.mean_percent"]


@pytest.mark.parametrize(("asked", "expected"), [(False, 92), (True, 96)])
def test_lights_in_a_scoring_bound_the_features_only_if_asked(tmp_path, asked, expected):
    settings, marked = ReadingSettings(lights_from_scoring=asked), edf(tmp_path / "a.edf", SPO2, MARKS)
    events = write(tmp_path / "e.csv", "onset_s,duration_s,kind", "200,0,Lights off", "400,0,Lights on")
    for files in ({"edf": (marked,)}, {"edf": (edf(tmp_path / "b.edf", SPO2),), "events": (events,)}):
        assert mean_spo2(load_recording(Row("a", files=files), settings)) == pytest.approx(expected)
    assert mean_spo2(read(marked, settings)) == pytest.approx(expected)


def test_lights_that_the_user_gives_always_count(tmp_path):
    marked = edf(tmp_path / "a.edf", SPO2, MARKS)
    row = Row("a", files={"edf": (marked,)}, lights_off=200.0)
    assert load_recording(row, ReadingSettings()).span_s == (200, 600)
    assert replace(read(marked), lights_off_s=100).span_s == (100, 600)
