from datetime import datetime

import numpy as np
import openpyxl
import pytest
from made_files import EVENING, O2RING, times, write

from apnealab.core.errors import InputError
from apnealab.io.readers import read, read_contents
from apnealab.settings.reading import ReadingSettings

INSIGHT = "Time,SpO2(%),Pulse Rate(bpm),Motion,SpO2 Reminder,PR Reminder,"
DOMINO = "Signal Type: SPO2_Type\nStart Time: 1/9/2024 11:55:10 PM\nSample Rate: 4\nUnit: %\n\nData:"
DEVICES = {
    "O2Ring CSV": (O2RING, "{t:%H:%M:%S %b %d %Y},{s},{p},0,0,0", 4, ("--", "--")),
    "O2 Insight CSV": (INSIGHT, '"{t:%I:%M:%S%p %b %d, %Y}",{s},{p},0,0,0,', 4, (255, 65535)),
    "Contec CSV": ("DATE,TIME,SPO2,PULSE", "{t:%Y-%m-%d, %H:%M:%S}, {s}, {p}", 1, (127, 255)),
    "EMAY CSV": ("Date,Time,SpO2(%),PR(bpm)", "{t:%m/%d/%Y,%I:%M:%S %p},{s},{p}", 1, ("", "")),
    "DOMINO signal": (DOMINO, "{t:%d.%m.%Y %H:%M:%S,%f}; {s}", 0.25, (0, 0)),
    "oximetry table": ("time,spo2,pulse", "{t:%Y-%m-%dT%H:%M:%S},{s},{p}", 2, (0, 0)),
}
SPO2 = [95.5, 94.0, np.nan, 92.5]


def oximetry(path, moments, spelling="%Y-%m-%d %H:%M:%S"):
    return write(path, "time,spo2", *(f"{time:{spelling}},{94 + i % 3}" for i, time in enumerate(moments)))


@pytest.mark.parametrize("device", DEVICES)
def test_device_export_is_known_by_content_and_its_codes_are_missing(tmp_path, device):
    header, row, step_s, (no_spo2, no_pulse) = DEVICES[device]
    moments = times(EVENING, int(400 / step_s), step_s)
    rows = [row.format(t=time, s=90 + i % 8, p=61) for i, time in enumerate(moments)]
    rows[5] = row.format(t=moments[5], s=no_spo2, p=no_pulse)
    contents = read_contents(write(tmp_path / "export.dat", header, *rows), ReadingSettings())
    recording, expected = contents.recording, 90.0 + np.arange(len(rows)) % 8
    expected[5] = np.nan
    assert (contents.format, recording.start, recording.duration_s) == (device, EVENING, 400)
    np.testing.assert_array_equal(recording.signals["spo2"].values, expected)
    assert all(np.isnan(signal.values).sum() == 1 for signal in recording.signals.values())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,spo2\n0,95.5\n1,94\n2,\n3,92.5", "utf-8-sig"),
        ("time_s\tspo2\r\n0\t95.5\r\n1\t94\r\n2\tNA\r\n3\t92.5\r\n", "utf-16"),
        ("time_s,spo2\r0,95.5\r1,94\r2,\r3,92.5", "utf-16-be"),
        ("Søren, night 1\n\nTIME_S ; SpO2 (%);\n0;95,5;\n;;\n1;94;\n2;-;\n3;92,5;\n\n", "cp1252"),
        ('sep=,\n"Time (s)","SpO₂"\n"0","95,5"\n"1","94 %"\n"2",""\n"3","92,5"', "utf-8"),
        ("time,spo2\nms,%\n0,95.5\n1000,94\ntime,spo2\n3000,92.5", "utf-8"),
        ("spo2  time_s\n92.5  3\n0  2\n94  1\n95.5  0", "utf-8"),
        ("time_s,spo2\n0,0.955\n1,0.94\n2,0\n3,0.925", "utf-8"),
    ],
)
def test_resaved_table_gives_the_clean_result(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    spo2 = read(tmp_path / "a.csv").signals["spo2"]
    np.testing.assert_allclose(spo2.values, SPO2)
    assert (spo2.rate_hz, spo2.start_s) == (1, 0)


def test_workbook_gives_the_clean_result(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Night 1"],
        [],
        ["Time", "SpO2"],
        *zip(times(EVENING, 4), [95.5, 94, None, 92.5], strict=True),
    ]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    recording = read(tmp_path / "a.xlsx")
    np.testing.assert_allclose(recording.signals["spo2"].values, SPO2)
    assert recording.start == EVENING


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time_s,spo2", "0,95,5", "1,94,5"], "row 2: there are 3 cells under 2 headings"),
        (["time_s,spo2", "0,95", "1,9x"], 'row 3: spo2 "9x" is not a number'),
        (["time_s,spo2", '0,"95', "1,94", "2,94"], "row 2: a quotation mark"),
        (["time_s,spo2", '"1,000",95', '"1,001",94'], "decimal comma or a thousands separator"),
        (["time_s,spo2,SpO2", "0,95,90", "1,94,90"], "two columns"),
        (["time_s,spo2"], "fewer than two rows"),
        (["time_s,spo2", "0,95", "10,95", "5,95", "11,95"], "row 4.*Times must increase"),
        (["time,spo2", *["9.1.2024 23:05,95"] * 3, *["9.1.2024 23:06,95"] * 3], "has no seconds"),
        (["time,spo2", "2024-01-09 23:05:10,95", "2099-01-09 23:05:11,95"], "limit is 48.*row 3"),
        (["time_s,x,y,z", "0,0,0,1", "0.000001,0,0,1", "0.000002,0,0,1", "9000,0,0,1"], "limit is"),
        (["time_s,x,y,z", "0,0,0,1", "0.01,0,0,1", "0.02,0,0,1", "99000,0,0,1"], "probably wrong.*row 5"),
        (["time,spo2", "31.02.2024 23:05:10,95", "31.02.2024 23:05:11,95"], "date that cannot be read"),
        (["Zeit,Sauerstoff,Puls", "0,95,60"], "Found: Zeit, Sauerstoff, Puls.*channels.spo2"),
    ],
)
def test_unclear_table_gets_its_cause(tmp_path, lines, message):
    with pytest.raises(InputError, match=f"night.csv.*{message}"):
        read(write(tmp_path / "night.csv", *lines))


def test_settings_name_an_unusual_column(tmp_path):
    path = write(tmp_path / "a.csv", "Zeit,Sauerstoff,Puls", "0,95,60", "1,94,61")
    signals = read(path, ReadingSettings(channels={"spo2": "sauerstoff"})).signals
    assert (list(signals["spo2"].values), list(signals["pulse"].values)) == ([95, 94], [60, 61])


def test_line_cut_by_a_power_loss_is_left_out(tmp_path):
    path = oximetry(tmp_path / "a.csv", times(EVENING, 10))
    path.write_bytes(path.read_bytes()[:-8])
    recording = read(path)
    assert recording.duration_s == 9
    assert "row 11" in recording.warnings[0]


def test_two_hour_gap_is_missing_time(tmp_path):
    moments = times(EVENING, 100) + times(EVENING, 7400)[7300:]
    spo2 = read(oximetry(tmp_path / "a.csv", moments)).signals["spo2"]
    assert (spo2.duration_s, spo2.valid_s) == (7400, 200)


def test_times_without_dates_pass_midnight(tmp_path):
    recording = read(oximetry(tmp_path / "a.csv", times(EVENING, 600), "%H:%M:%S"))
    assert (recording.start, recording.duration_s, recording.signals["spo2"].valid_s) == (None, 600, 600)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (datetime(2024, 3, 31, 1, 58), datetime(2024, 3, 31, 3)),
        (datetime(2024, 10, 27, 2, 58), datetime(2024, 10, 27, 2)),
        (datetime(2024, 11, 3, 1, 58), datetime(2024, 11, 3, 1)),
    ],
)
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S", "%H:%M:%S"])
def test_daylight_saving_leaves_one_even_clock(tmp_path, before, after, spelling):
    recording = read(oximetry(tmp_path / "a.csv", times(before, 30, 4) + times(after, 30, 4), spelling))
    assert (recording.duration_s, recording.signals["spo2"].valid_s) == (240, 240)
    assert "daylight saving" in recording.warnings[0]


def test_gap_of_an_hour_in_january_is_a_gap(tmp_path):
    moments = times(datetime(2024, 1, 9, 1, 58), 120) + times(datetime(2024, 1, 9, 3), 120)
    assert read(oximetry(tmp_path / "a.csv", moments)).duration_s == 3840


def test_stated_zones_decide_the_elapsed_time(tmp_path):
    rows = ["2024-03-31T01:59:58+01:00,95", "2024-03-31T01:59:59+01:00,94", "2024-03-31T03:00:00+02:00,93"]
    recording = read(write(tmp_path / "a.csv", "time,spo2", *rows))
    assert (recording.start, recording.duration_s) == (datetime(2024, 3, 31, 1, 59, 58), 3)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"])
def test_midnight_tells_day_from_month(tmp_path, spelling):
    start = datetime(2024, 3, 4, 23, 59, 50)
    contents = read_contents(oximetry(tmp_path / "a.csv", times(start, 20), spelling), ReadingSettings())
    assert (contents.recording.start, contents.clock.doubt) == (start, None)


def test_date_that_nothing_decides_is_doubted_until_the_settings_do(tmp_path):
    path = oximetry(tmp_path / "a.csv", times(datetime(2024, 3, 4, 1), 20), "%m/%d/%Y %H:%M:%S")
    assert "date_order" in read_contents(path, ReadingSettings()).clock.doubt
    assert read(path, ReadingSettings(date_order="month_first")).start == datetime(2024, 3, 4, 1)


def test_rows_that_share_a_second_are_spread_over_it(tmp_path):
    moments = [time for time in times(EVENING, 10) for _ in range(4)]
    spo2 = read(oximetry(tmp_path / "a.csv", moments)).signals["spo2"]
    assert (spo2.rate_hz, list(spo2.values)) == (4, [94 + i % 3 for i in range(40)])


@pytest.mark.parametrize(
    ("heading", "per_s", "origin"),
    [("time_s", 1, 0), ("time", 1, 90_000), ("time", 1e3, 0), ("timestamp", 1e9, 5e13), ("t", 1e3, 1.7e12)],
)
@pytest.mark.parametrize("gravity", [1, 9.80665])
def test_uneven_motion_is_resampled_in_metres_per_s2(tmp_path, heading, per_s, origin, gravity):
    times_s = np.cumsum(np.append(0, np.random.default_rng(0).uniform(0.015, 0.025, 1500)))
    times_s = times_s[(times_s < 10) | (times_s > 15)]
    rows = (f"{gravity},{origin + t * per_s:.4f},0,{0.1 * gravity * np.sin(t):.6f}" for t in times_s)
    signals = read(write(tmp_path / "a.csv", f"z,{heading},y,x", *rows)).signals
    x = signals["accel_x"]
    assert x.rate_hz == pytest.approx(50, rel=0.02)
    assert x.duration_s - x.valid_s == pytest.approx(5, abs=0.1)
    assert np.nanmax(np.abs(x.values - 0.980665 * np.sin(x.times_s))) < 1e-3
    assert np.nanmean(signals["accel_z"].values) == pytest.approx(9.80665)


def test_intervals_are_not_taken_for_beat_times(tmp_path):
    assert list(read(write(tmp_path / "a.csv", "time_s", "0,5", "1,4", "2,25")).beats_s) == [0.5, 1.4, 2.25]
    with pytest.raises(InputError, match="not the interval"):
        read(write(tmp_path / "b.csv", "time_s", "0.81", "0.82", "0.8"))
