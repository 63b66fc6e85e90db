from datetime import datetime, timedelta

import numpy as np
import pytest
from made_files import EVENING, intervals_ms, write

from apnealab.core.errors import InputError
from apnealab.io.readers import read, read_contents
from apnealab.settings.reading import ReadingSettings

MS = intervals_ms(600)
ENDS_S = np.cumsum(MS) / 1000
BEATS = list(zip(ENDS_S, MS, strict=True))
UNIX_S = (EVENING - datetime(1970, 1, 1)).total_seconds()
POLAR = ["[Params]", "Version=106", "SMode=000000000", "Date=20240109", "StartTime=23:55:10.0"]
LAPS = ["", "[Note]", "", "[IntTimes]", "00:11:01.6\t89\t31\t83\t211", "", "[HRData]"]


def at(seconds):
    return EVENING + timedelta(seconds=float(seconds))


def packets(step_s, mark):
    sent_s = np.ceil(ENDS_S / step_s) * step_s
    return [
        (at_s, mark.join(map(str, MS[sent_s == at_s]))) for at_s in np.arange(step_s, sent_s[-1] + 1, step_s)
    ]


INTERVALS = {
    "ms": [f"{ms}" for ms in MS],
    "seconds": [f"{ms / 1000}" for ms in MS],
    "decimal comma": [f"{ms / 1000:.3f}".replace(".", ",") for ms in MS],
    "row of units": ["time_s,rr_ms", "[s],[ms]", *(f"{int(end)},{ms}" for end, ms in BEATS)],
    "spreadsheet days": ["time,rr_ms", *(f"{45300.9 + int(end) / 86400:.10f},{ms}" for end, ms in BEATS)],
    "exponents": [f"{ms:.18e}" for ms in MS],
    "under a comment": ["# exported", "", *map(str, MS)],
    "one line": [",".join(map(str, MS))],
    "a printed list": [str(MS.tolist())],
    "numbered": [f"{number},{ms}" for number, ms in enumerate(MS, 1)],
    "heading": ["Intervalle RR (ms)", *map(str, MS)],
    "whole seconds": ["time_s,rr_ms", *(f"{int(end)},{ms}" for end, ms in BEATS)],
    "whole seconds and no heading": [f"{int(end)},{ms}" for end, ms in BEATS],
    "tenths": ["Time (s);RR (s)", *(f"{end:.1f};{ms / 1000}" for end, ms in BEATS)],
    "whole minutes": ["time,rr", *(f"{at(end):%Y-%m-%d %H:%M},{ms}" for end, ms in BEATS)],
    "beside a heart rate": ["time,hr,rr", *(f"{at(int(end))},{60000 // ms},{ms}" for end, ms in BEATS)],
    "beside SpO2": ["time_s,spo2,rr_ms", *(f"{int(end)},{95 + ms % 2},{ms}" for end, ms in BEATS)],
    "stamp of the packet": [
        "Phone Data RX timestamp;PP-interval [ms];blocker",
        *(f"{at(np.ceil(end / 5) * 5 + 0.123).isoformat()};{ms};0" for end, ms in BEATS),
    ],
    "Unix ms": ["timestamp, rr", *(f"{(UNIX_S + np.ceil(end)) * 1000:.0f}, {ms}" for end, ms in BEATS)],
    "several in a cell": ["time_s,rr_ms", *(f"{at_s},{cell}" for at_s, cell in packets(1, " "))],
    "a list in a cell": ["time_s,rr_ms", *(f'{at_s},"[{cell}]"' for at_s, cell in packets(2, ", "))],
    "Polar": [*POLAR, "Interval=238", *LAPS, *map(str, MS)],
    "Empatica": [f"{UNIX_S:.6f}, IBI", *(f"{end:.6f},{ms / 1000:.6f}" for end, ms in BEATS)],
}
TIMES = {
    "seconds": [f"{end:.3f}" for end in ENDS_S],
    "decimal comma": [f"{end:.3f}".replace(".", ",") for end in ENDS_S],
    "ms": [f"{end * 1000:.0f}" for end in ENDS_S],
    "Unix seconds": [f"{UNIX_S + end:.3f}" for end in ENDS_S],
    "Unix ns": [f"{(UNIX_S + end) * 1e9:.0f}" for end in ENDS_S],
    "clock": [at(end).isoformat(timespec="milliseconds") for end in ENDS_S],
    "with intervals": [f"{end:.3f}\t{ms / 1000}" for end, ms in BEATS],
    "with intervals and kinds": [f"{end:.3f}\t{ms / 1000}\tN" for end, ms in BEATS],
    "headed, with intervals": ["time_s,rr_ms", *(f"{end:.3f},{ms}" for end, ms in BEATS)],
}


@pytest.mark.parametrize("form", INTERVALS)
def test_intervals_give_the_beats_however_they_are_stamped(tmp_path, form):
    beats_s = read(write(tmp_path / "night", *INTERVALS[form])).beats_s
    np.testing.assert_allclose(np.diff(beats_s) * 1000, MS, atol=0.01)


@pytest.mark.parametrize("form", TIMES)
def test_list_of_times_gives_the_beats(tmp_path, form):
    contents = read_contents(write(tmp_path / "night", *TIMES[form]), ReadingSettings(), "beats")
    np.testing.assert_allclose(np.diff(contents.recording.beats_s) * 1000, MS[1:], atol=0.01)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("time_s,rr_ms", lambda end, ms: f"{int(end)},{ms}"),
        ("received;RR-interval [ms]", lambda end, ms: f"{at(np.ceil(end)):%X}.250;{ms}"),
        (f"{UNIX_S:.6f}, IBI", lambda end, ms: f"{end},{ms / 1000}"),
        (f"{EVENING},IBI", lambda end, ms: f"{end},{ms / 1000}"),
    ],
)
def test_lost_beats_leave_a_hole_and_later_beats_keep_their_times(tmp_path, heading, row):
    rows = [row(end, ms) for end, ms in BEATS if not 100 < end < 140]
    beats_s = read(write(tmp_path / "a.csv", heading, *rows)).beats_s
    assert np.sort(np.diff(beats_s))[-2:] == pytest.approx([MS.max() / 1000, 40], abs=1)
    assert np.ptp(beats_s) == pytest.approx(ENDS_S[-1], abs=1)


@pytest.mark.parametrize("more_ms", [150, 250])
@pytest.mark.parametrize("mark", [",", "."])
def test_thousands_separator_is_not_a_decimal_mark(tmp_path, mark, more_ms):
    lines = (f"{ms:,}".replace(",", mark) for ms in MS + more_ms)
    beats_s = read(write(tmp_path / "a.txt", *lines)).beats_s
    np.testing.assert_allclose(np.diff(beats_s) * 1000, MS + more_ms, atol=0.01)


def test_packets_that_are_held_up_leave_no_hole(tmp_path):
    rows = [f"{104 if 100 < end < 104 else np.ceil(end):.0f},{ms}" for end, ms in BEATS]
    beats_s = read(write(tmp_path / "a.csv", "time_s,rr_ms", *rows)).beats_s
    np.testing.assert_allclose(np.diff(beats_s) * 1000, MS, atol=0.01)


def test_bluetooths_ticks_are_told_from_ms_by_the_stamps(tmp_path):
    rows = [f"{int(end)},{ms * 1.024:.0f}" for end, ms in BEATS]
    recording = read(write(tmp_path / "a.csv", "time_s,rr", *rows))
    np.testing.assert_allclose(np.diff(recording.beats_s) * 1000, MS, atol=0.5)
    assert "1/1024 s" in recording.warnings[0]


def test_wearables_give_their_start(tmp_path):
    local = ReadingSettings(timezone="Europe/Copenhagen")
    assert read(write(tmp_path / "a.hrm", *INTERVALS["Polar"]), local).start == EVENING
    assert read(write(tmp_path / "IBI.csv", *INTERVALS["Empatica"]), local).start == at(3600)


def test_polar_file_of_heart_rates_is_a_pulse_and_no_beats(tmp_path):
    recording = read(write(tmp_path / "a.hrm", *POLAR, "Interval=5", *LAPS, "61\t0", "63\t0", "0\t0"))
    np.testing.assert_array_equal(recording.signals["pulse"].values, [61, 63, np.nan])
    assert (recording.beats_s, recording.duration_s) == (None, 15)


def test_rate_of_breathing_is_not_an_interval(tmp_path):
    rows = [f"{second},{95 + second % 2},{14 + second % 3}" for second in range(60)]
    recording = read(write(tmp_path / "a.csv", "time_s,spo2,RR", *rows))
    assert (recording.beats_s, recording.warnings) == (None, ())


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([f"{end * 250:.0f}" for end in ENDS_S], "no clear unit"),
        ([f"{60000 / ms:.1f}" for ms in MS], "no time_s or rr_ms"),
        (["time_s", *(f"{end:.0f}" for end in ENDS_S)], "too coarse"),
        (
            ["time_s,rr_ms", *(f"{s},{MS[np.searchsorted(ENDS_S, s)]}" for s in range(470))],
            "every interval once",
        ),
        ([*map(str, MS[:50]), "8O2", *map(str, MS[50:])], 'row 51: value "8O2"'),
        (["17048, IBI", *INTERVALS["Empatica"][1:]], "not a Unix time"),
        ([*POLAR, "Interval=204", *LAPS], "no heartbeats"),
    ],
)
def test_what_is_not_every_beat_is_refused_with_the_cause(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_contents(write(tmp_path / "a.txt", *lines), ReadingSettings(), "beats")
