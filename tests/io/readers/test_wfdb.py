"""Records that the wfdb package wrote, or that are packed by hand as signal(5) describes."""

from datetime import datetime, time

import numpy as np
import pytest
import wfdb
from made_files import write

from apnealab.core.errors import InputError
from apnealab.io.readers import read, read_contents
from apnealab.settings.reading import ReadingSettings

RAMP = np.arange(-100, 101)


def record(folder, name, digital, labels, format="16", **more):
    count = len(labels)
    wfdb.wrsamp(
        name, 10, ["mV"] * count, labels, d_signal=np.column_stack(digital), fmt=[format] * count,
        adc_gain=[4.0] * count, baseline=[8] * count, write_dir=str(folder), **more,
    )  # fmt: skip
    return folder / f"{name}.hea"


def values(path, name="thorax"):
    return read(path).signals[name].values


@pytest.mark.parametrize("format", ["16", "24", "32", "80", "212", "508", "516", "524"])
def test_formats_that_the_wfdb_package_writes(tmp_path, format):
    path = record(tmp_path, "a", [RAMP // 2, RAMP, -RAMP], ["EEG", "Thorax", "Abdomen"], format)
    np.testing.assert_array_equal(values(path), (RAMP - 8) / 4)
    np.testing.assert_array_equal(values(path, "abdomen"), (-RAMP - 8) / 4)


@pytest.mark.parametrize("format", [8, 61, 160, 310, 311])
def test_other_formats_equal_the_wfdb_packages_reading(tmp_path, format):
    stored = np.random.default_rng(0).integers(0, 256, 240).astype(np.uint8)
    stored[3::4] &= 0x3F
    (tmp_path / "a.dat").write_bytes(stored.tobytes())
    lines = (f"a.dat {format} 4(8)/mV 10 0 5 0 0 {label}" for label in ("EEG", "Thorax"))
    path = write(tmp_path / "a.hea", "a 2 10 60", *lines)
    np.testing.assert_array_equal(values(path), wfdb.rdrecord(tmp_path / "a").p_signal[:, 1])


def test_several_samples_a_frame_keep_their_rates_and_skew_and_offset_are_taken_out(tmp_path):
    frames = np.column_stack([np.arange(40).reshape(10, 4), [0, 0, *range(90, 98)]])
    (tmp_path / "a.dat").write_bytes(b"prolog" + frames.astype("<i2").tobytes())
    lines = ["a 2 2 10", "a.dat 16x4+6 1 16 0 0 0 0 Thorax", "a.dat 16:2+6 1/% 16 0 0 0 0 SaO2"]
    signals = read(write(tmp_path / "a.hea", *lines)).signals
    assert (signals["thorax"].rate_hz, list(signals["thorax"].values)) == (8, list(range(40)))
    np.testing.assert_array_equal(signals["spo2"].values, [*range(90, 98), np.nan, np.nan])


def test_segments_lie_in_order_with_gaps_and_absent_signals_missing(tmp_path):
    record(tmp_path, "one", [RAMP, -RAMP], ["Thorax", "Abdomen"])
    record(tmp_path, "two", [RAMP], ["Abdomen"], "212")
    write(tmp_path / "layout.hea", "layout 2 10 0", "~ 0 4 16 0 0 0 0 Thorax", "~ 0 4 16 0 0 0 0 Abdomen")
    path = write(tmp_path / "a.hea", "a/4 2 10 452", "layout 0", "one 201", "~ 50", "two 201")
    ramp, gap = (RAMP - 8) / 4, np.full(50, np.nan)
    np.testing.assert_array_equal(values(path, "abdomen"), [*ramp[::-1], *gap, *ramp])
    np.testing.assert_array_equal(values(path), [*ramp, *gap, *ramp * np.nan])


def test_lowest_value_is_missing(tmp_path):
    path = record(tmp_path, "a", [np.array([12, -2048, 16])], ["Thorax"], "212")
    np.testing.assert_array_equal(values(path), [1, np.nan, 2])


@pytest.mark.parametrize("name", ["a.hea", "a.dat", "a", "a.qrs"])
def test_start_in_the_header_holds_for_every_file_of_the_record(tmp_path, name):
    start = datetime(1989, 2, 1, 23, 7, 5)
    record(tmp_path, "a", [RAMP], ["Thorax"], base_datetime=start)
    wfdb.wrann("a", "qrs", np.arange(5, 200, 8), ["N"] * 25, write_dir=str(tmp_path))
    assert read(tmp_path / name).start == start


@pytest.mark.parametrize(("stated", "expected"), [("23:07:05", time(23, 7, 5)), ("0:0:0", None), ("", None)])
def test_start_without_a_date_is_a_time_of_day_and_bare_midnight_is_none(tmp_path, stated, expected):
    path = record(tmp_path, "a", [RAMP], ["Thorax"])
    write(path, f"a 1 10 201 {stated}", *path.read_text().splitlines()[1:])
    clock = read_contents(path, ReadingSettings()).clock
    assert (clock and clock.start.time()) == expected


def test_cut_signal_file_gives_its_whole_frames(tmp_path):
    path = record(tmp_path, "a", [RAMP], ["Thorax"])
    (tmp_path / "a.dat").write_bytes((tmp_path / "a.dat").read_bytes()[:101])
    assert len(values(path)) == 50
    assert "50 whole frames" in read(path).warnings[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["a 1 10", "gone.dat 16"], 'needs its signal file "gone.dat"'),
        (["a 1 10", "../a.dat 16"], "not in its folder"),
        (["a 2 10", "a.dat 16"], "1 of its 2 signals"),
        (["a 1 10", "a.dat 17"], "format 17"),
        (["a 1 10 201 25:00:00", "a.dat 16"], "start time"),
        (["a/1 1 10", "a 201"], "segments of its own"),
        (["a/1 1 10", "~ 99999999999"], "limit is 48"),
    ],
)
def test_faulty_header_gets_its_cause(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(write(record(tmp_path, "a", [RAMP], ["Thorax"]), *lines))


def test_real_record_equals_the_wfdb_packages_reading(real_data):
    signals = read(real_data / "formats/mitdb/100", ReadingSettings(signals={"lead": "V5"})).signals
    peer = wfdb.rdrecord(real_data / "formats/mitdb/100").p_signal
    np.testing.assert_allclose(signals["lead"].values, peer[:, 1], atol=1e-6)


def test_real_beats_have_their_headers_start(real_data):
    assert read(real_data / "slpdb/slp01a.ecg").start == datetime(1989, 1, 19, 23, 7)
