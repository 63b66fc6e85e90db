"""What rings, watches, straps and phones export, and what is done to it on the way."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from made_files import ecg, edf, intervals_ms, times, write

from apnealab.core.errors import InputError
from apnealab.io.readers import read, read_alone
from apnealab.settings.reading import ReadingSettings

START, UNIX_S, DAYS = datetime(2024, 1, 19, 23), 1_705_705_200, 45_310 + 23 / 24


def said(recording):
    return " ".join(recording.warnings)


@pytest.mark.parametrize("step_s", [4, 60, 120, 1800])
@pytest.mark.parametrize(
    ("heading", "spelt"),
    [
        ("timestamp", lambda s: UNIX_S + s),
        ("timestamp", lambda s: (UNIX_S + s) * 1000),
        ("unixTimestampInMs", lambda s: (UNIX_S + s) * 1000),
        ("time", lambda s: (UNIX_S + s) * 10**6),
        ("time", lambda s: f"{DAYS + s / 86_400:.10f}"),
    ],
)
def test_slow_rows_keep_their_pace(tmp_path, heading, spelt, step_s):
    rows = (f"{spelt(s)},95" for s in range(0, 7200, step_s))
    recording = read(write(tmp_path / "a.csv", f"{heading},spo2", *rows), ReadingSettings(timezone="UTC"))
    assert (recording.start, recording.duration_s) == (START, 7200)


@pytest.mark.parametrize("spelt", [lambda s: s, lambda s: f"{(23 / 24 + s / 86_400) % 1:.9f}"])
def test_slow_rows_with_no_date_keep_their_pace(tmp_path, spelt):
    rows = (f"{spelt(s)},95" for s in range(0, 7200, 120))
    assert read(write(tmp_path / "a.csv", "time,spo2", *rows)).duration_s == 7200


def oximetry(folder, heading, cells, changed=None):
    rows = [f"{moment:%X},{cells}" for moment in times(START, 20)]
    for place, row in (changed or {}).items():
        rows[place] = row
    return read(write(folder / "a.csv", heading, *rows))


@pytest.mark.parametrize("mark", ["- -", "- - -", "----", "--.-", "__", "-- %"])
def test_dashes_are_no_reading(tmp_path, mark):
    recording = oximetry(tmp_path, "Time,Oxygen Level,Pulse Rate", "95,61", {5: f"23:00:05,{mark},{mark}"})
    assert recording.signals["spo2"].valid_s == 19


@pytest.mark.parametrize(
    "remark",
    [
        "Finger out",
        "Note: up at 23:00, then back, to bed, again",
        ",,woke up",
        "Average,95,61",
        "-----",
        "Note: battery 20%, 3 alarms, 2 drops, ok",
        "23:00:05 finger out",
        "23:00:05,Probe off,",
    ],
)
def test_a_remark_is_left_out_and_reported(tmp_path, remark):
    recording = oximetry(tmp_path, "Time,SpO2,Pulse", "95,61", {5: remark})
    assert (recording.duration_s, recording.signals["spo2"].valid_s) == (20, 19)
    assert "row 7" in said(recording)


def test_a_column_of_remarks_may_hold_commas(tmp_path):
    recording = oximetry(tmp_path, "Time,SpO2,Remark", "95,", {5: "23:00:05,95,to bed, late"})
    assert recording.signals["spo2"].valid_s == 20


def test_columns_with_blank_headings_are_ignored(tmp_path):
    signals = oximetry(tmp_path, "Time,SpO2,Pulse,,", "95,61,18,20.8").signals
    assert (set(signals["spo2"].values), set(signals["pulse"].values)) == ({95}, {61})


def test_a_decimal_comma_does_not_hide_under_a_blank_heading(tmp_path):
    with pytest.raises(InputError, match=r"row 7.*decimal comma"):
        oximetry(tmp_path, "Time,SpO2,Pulse,", "95,61", {5: "23:00:05,95,5,61"})


def test_of_two_oximeters_the_one_that_was_read_is_named(tmp_path):
    table = oximetry(tmp_path, "time,watch_spo2,ring_spo2", "98,92")
    assert '"watch_spo2" was read, and not "ring_spo2"' in said(table)
    chosen = read(tmp_path / "a.csv", ReadingSettings(channels={"spo2": "ring_spo2"}))
    assert (set(chosen.signals["spo2"].values), chosen.warnings) == ({92}, ())
    assert not oximetry(tmp_path, "time,watch_spo2,ring_spo2", "95,95").warnings
    polygraph = edf(tmp_path / "a.edf", [("SpO2", [[95, 96]] * 9), ("SaO2", [[90, 91]] * 9)])
    assert '"SpO2" was read, and not "SaO2"' in said(read(polygraph))


def test_spo2_on_another_scale_is_reported_with_its_values(tmp_path):
    assert "from 9,500 to 9,600" in said(read(edf(tmp_path / "a.edf", [("SpO2", [[9500, 9600]] * 9)])))


def test_a_chest_straps_log_with_more_columns_gives_its_pulse(tmp_path):
    rows = (f"{moment:%FT%T}.123;80{';31,5' * (moment.second > 9)}" for moment in times(START, 20))
    path = write(tmp_path / "HR.txt", "Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];", *rows)
    assert list(read(path).signals["pulse"].values) == [80] * 20


def test_heart_rates_under_a_summary_count_from_their_start(tmp_path):
    summary = [
        "Name,Date,Start time,Duration",
        "Ann,19-01-2024,23:00:00,00:00:20",
        "Rate,Time,HR (bpm),Speed",
    ]
    path = write(tmp_path / "a.csv", *summary, *(f",00:00:{second:02},61," for second in range(20)))
    contents = read_alone(path, ReadingSettings())
    assert list(contents.recording.signals["pulse"].values) == [61] * 20 and contents.clock.is_blank


@pytest.mark.parametrize("stamped", [True, False])
def test_a_watchs_intervals_are_found_under_a_preamble(tmp_path, stamped):
    intervals = intervals_ms(100)
    if stamped:
        lines = ["Header Length,5", "Powered by a study's portal", "projectId,participantId", "7,p01", ""]
        lines.append("timezoneOffsetInMs,unixTimestampInMs,isoDate,bbi")
        for end, interval in zip(np.cumsum(intervals).tolist(), intervals, strict=True):
            local = START + timedelta(hours=1, milliseconds=end)
            lines.append(
                f"3600000,{UNIX_S * 1000 + end},{local.isoformat('T', 'milliseconds')}+01:00,{interval}"
            )
    else:
        lines = ["Beat-to-beat intervals", "Device: Watch 7", *intervals]
    beats_s = read(write(tmp_path / "a.csv", *lines)).beats_s
    np.testing.assert_allclose(np.diff(beats_s)[-99:], intervals[-99:] / 1000, atol=1e-3)


@pytest.mark.parametrize("rate_hz", [130, 250, 1000])
@pytest.mark.parametrize("line", ["{value:.0f}", "{place} {value:.0f}", "{volts:.4f}"])
def test_bare_ecg_samples_are_not_intervals(tmp_path, rate_hz, line):
    samples = 512 + 300 * ecg(np.cumsum(intervals_ms(30)) / 1000, rate_hz, 20)
    lines = (line.format(place=place, value=value, volts=value / 310) for place, value in enumerate(samples))
    with pytest.raises(InputError, match="samples of a waveform"):
        read(write(tmp_path / "a.txt", *lines))


def test_real_intervals_of_severe_apnea_and_fibrillation_are_no_waveform(tmp_path, real_data):
    for name in ("apnea-ecg/a01.qrs", "slpdb/slp37.ecg", "formats/mitdb/203.atr"):
        intervals = np.round(1000 * np.diff(read(real_data / name).beats_s)).astype(int)
        recording = read(write(tmp_path / "a.txt", *intervals))
        assert len(recording.beats_s) == len(intervals) + 1 and "waveform" not in said(recording)


def test_linear_acceleration_is_read_with_a_warning(tmp_path):
    heading = ",".join(["Time (s)", *(f"Linear Acceleration {axis} (m/s^2)" for axis in "xyz")])
    recording = read(write(tmp_path / "a.csv", heading, *(f"{n / 50},0.01,0.02,0" for n in range(200))))
    assert set(recording.signals["accel_y"].values) == {0.02}
    assert "Gravity may have been filtered out" in said(recording)


def summaries(folder):
    days = [("Date", [[19_741]] * 9), ("MaskOn", [[600] * 10] * 9)]
    return edf(folder / "a", days, record_s="86400.00").read_bytes()


def eight_bit(folder):
    return b"1" + edf(folder / "a", [("SpO2", [[95]] * 9)]).read_bytes()[1:]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "a.xml",
            b"<!DOCTYPE HealthData [<!ELEMENT HealthData (Record*)>]><HealthData/>",
            "Apple Health.*CSV",
        ),
        ("a.xml", b"<!DOCTYPE Other [<!ELEMENT Other EMPTY>]><Other/>", "with the root Other"),
        ("a", b"\x0e\x10\x43\x08\x78\x06\x09\x00.FIT\x96\x85" + bytes(99), "Garmin FIT.*rr_ms"),
        ("a.SpO2", b"\x3c\x04" + bytes(1100) + bytes([95, 61]) * 600, "Contec.*CSV"),
        ("STR.edf", summaries, "ResMed.*DATALOG"),
        ("a.wmedf", eight_bit, "Löwenstein.*OSCAR"),
        ("a", b"%PDF-1.7\n", "a PDF"),
    ],
)
def test_a_known_file_that_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content(tmp_path) if callable(content) else content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)
