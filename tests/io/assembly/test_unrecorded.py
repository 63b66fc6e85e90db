"""Time that was not recorded, and starts that were anonymised. Each night has 6 apneas an hour."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from made_files import edf, write

from apnealab.core.errors import InputError
from apnealab.core.recording import Windows
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.assembly.draft import draft_sheet
from apnealab.io.studies.reference import apnea_labels, scored_ahi
from apnealab.io.studies.sheet import Row
from apnealab.settings.reading import ReadingSettings

START = datetime(2024, 1, 19, 23)
#: The first and the last hour of four.
ONSETS_S = [hour * 3600 + 100 + 600 * step for hour in (0, 3) for step in range(6)]
BOTH_HOURS = [*range(0, 3600, 60), *range(10_800, 14_400, 60)]


def load(row=None, **files):
    paths = {column: tuple(named) if isinstance(named, list) else (named,) for column, named in files.items()}
    return load_recording(Row("night", files=paths, **(row or {})), ReadingSettings())


def polygraph(path, minutes, start=START, **more):
    start = start if isinstance(start, str) else f"{start:%d.%m.%y%H.%M.%S}"
    return edf(path, [("SpO2", [[95, 96] * 30] * minutes)], start=start, record_s=60, **more)


def oximeter(path, times_s):
    return write(path, "time,spo2", *(f"{START + timedelta(seconds=s)},{95 + s % 8 // 4}" for s in times_s))


def events(folder, onsets_s=ONSETS_S, *more):
    return write(folder / "e.csv", "onset_s,duration_s,kind", *(f"{s},20,apnea" for s in onsets_s), *more)


def clock_events(folder, first, count=24):
    rows = (f"{first + timedelta(minutes=10 * step):%X},20,Apnea" for step in range(count))
    return write(folder / "e.csv", "Start Time,Duration,Event", *rows)


def two_parts(folder):
    return [polygraph(folder / f"{h}.edf", 60, START + timedelta(hours=h)) for h in (0, 3)]


def cpap_sessions(folder):
    """A file of signals and one of events for each time that the mask was put on."""
    scorings = []
    for hour in (0, 3):
        notes = {step: b"+%d\x1520\x14Apnea\x14\0" % (100 + 600 * step) for step in range(6)}
        start = f"{START + timedelta(hours=hour):%d.%m.%y%H.%M.%S}"
        scorings.append(
            edf(folder / f"{hour}_EVE.edf", [("Crc16", [[0]] * 6)], notes, start=start, record_s=0)
        )
    return {"edf": two_parts(folder), "events": scorings}


def oscar_sessions(folder):
    rows = [(s, f"{s // 7200},Pressure,8") for s in (0, 3600, 10_800, 14_400)]
    rows += [(s + 20, f"{s // 7200},Obstructive,20") for s in ONSETS_S]
    lines = (f"{START + timedelta(seconds=s)},{rest.replace('2,P', '1,P')}" for s, rest in rows)
    details = write(folder / "d.csv", "DateTime,Session,Event,Data/Duration", *lines)
    return {"oximetry": oximeter(folder / "o.csv", range(0, 14_400, 4)), "events": details}


def discontinuous(folder):
    return polygraph(folder / "a.edf", 120, onsets_s=BOTH_HOURS)


def padded(folder):
    return polygraph(folder / "a.edf", 240, notes={0: b"+3600\x157200\x14BAD_ACQ_SKIP\x14\0"})


GAPS = {
    "parts": lambda f: {"edf": two_parts(f), "events": events(f)},
    "EDF+D": lambda f: {"edf": discontinuous(f), "events": events(f)},
    "padded": lambda f: {"edf": padded(f), "events": events(f)},
    "marked": lambda f: {
        "edf": polygraph(f / "a.edf", 240),
        "events": events(f, ONSETS_S, "3600,7200,BAD_ACQ_SKIP"),
    },
    "one stage throughout": lambda f: {"edf": discontinuous(f), "events": events(f, ONSETS_S, "0,14400,N2")},
    "an oximeter runs on": lambda f: {
        "edf": two_parts(f),
        "oximetry": oximeter(f / "o.csv", range(0, 14_400, 4)),
        "events": events(f),
    },
    "rows": lambda f: {
        "oximetry": oximeter(f / "o.csv", [*range(0, 3600, 4), *range(10_800, 14_400, 4)]),
        "events": events(f),
    },
    "CPAP": cpap_sessions,
    "OSCAR": oscar_sessions,
}


@pytest.mark.parametrize("gap", GAPS)
def test_a_gap_leaves_the_ahi_and_the_labels(tmp_path, gap):
    night = load(**GAPS[gap](tmp_path))
    assert scored_ahi(night) == pytest.approx(6)
    np.testing.assert_equal(apnea_labels(night, Windows.over(0, 14_400, 3600, 3600)), [1, np.nan, np.nan, 1])
    assert any("2.0 h that was not recorded" in warning for warning in night.warnings)


def test_a_cpap_night_with_no_events_is_drafted_with_its_empty_file(tmp_path):
    polygraph(tmp_path / "p1_BRP.edf", 60)
    for kind in ("CSL", "EVE"):
        notes = {0: b"+0\x150\x14Recording starts\x14\0"}
        edf(tmp_path / f"p1_{kind}.edf", [("Crc16", [[0]])], notes, start="19.01.2423.00.00", record_s=0)
    (night,) = draft_sheet(tmp_path, ReadingSettings()).nights
    assert night.files["events"] == [tmp_path / "p1_EVE.edf"]
    assert scored_ahi(load(**night.files)) == 0


def test_padding_is_no_signal(tmp_path):
    assert load(edf=padded(tmp_path)).signals["spo2"].valid_s == 7200


@pytest.mark.parametrize(
    ("onsets_s", "stages", "ahi"),
    [([*ONSETS_S, *range(3700, 10_800, 300)], (), 9), (ONSETS_S, ("0,7200,N2", "7200,7200,REM"), 3)],
    ids=["events", "stages"],
)
def test_scoring_that_carries_on_through_a_missing_part_counts_whole(tmp_path, onsets_s, stages, ahi):
    assert scored_ahi(load(edf=two_parts(tmp_path), events=events(tmp_path, onsets_s, *stages))) == ahi


@pytest.mark.parametrize("date", ["01.01.85", "01.01.00"])
def test_an_anonymised_midnight_places_no_event(tmp_path, date):
    files = {
        "edf": polygraph(tmp_path / "a.edf", 240, f"{date}00.00.00"),
        "events": clock_events(tmp_path, START + timedelta(seconds=100)),
    }
    night, windows = load(**files), Windows.over(60, 180, 60, 60)
    assert scored_ahi(night) == 6 and np.isnan(apnea_labels(night, windows)).all()
    assert any("anonymised" in warning for warning in night.warnings)
    assert apnea_labels(load({"offsets_s": {"events": 100}}, **files), windows).tolist() == [1, 0]


def test_scoring_may_count_from_an_anonymised_midnight(tmp_path):
    scoring = clock_events(tmp_path, datetime(2024, 1, 1, 0, 1, 40))
    night = load(edf=polygraph(tmp_path / "a.edf", 240, "01.01.8500.00.00"), events=scoring)
    assert (night.events.onset_s[0], scored_ahi(night)) == (100, 6)


def test_an_anonymised_midnight_does_not_move_another_sensor(tmp_path):
    blank = polygraph(tmp_path / "a.edf", 240, "01.01.8500.00.00")
    night = load(edf=blank, oximetry=oximeter(tmp_path / "o.csv", range(0, 14_400, 4)))
    assert (night.start, night.duration_s) == (START, 14_400)
    assert "anonymised" in night.warnings[0]


def test_unplaced_events_beside_stages_ask_for_their_offset(tmp_path):
    with pytest.raises(InputError, match="events_offset_s"):
        load(
            edf=polygraph(tmp_path / "a.edf", 240, "01.01.8500.00.00"),
            events=clock_events(tmp_path, START),
            stages=write(tmp_path / "s.txt", *["W"] * 240, *["N2"] * 240),
        )
