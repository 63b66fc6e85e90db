"""The Nonin oximeter, the mattress and the phone app, and files of no format."""

import numpy as np
import pytest
from made_files import EVENING, phone_folder, write

from apnealab.core.errors import InputError
from apnealab.io.readers import read
from apnealab.settings.reading import ReadingSettings


def test_nonin_flags_and_codes_are_missing(tmp_path):
    good, fast = [0x80, 61, 95, 0], [0x81, 2, 94, 0]
    flagged = [[0xA0, 61, 95, 0], [0x84, 61, 95, 0], [0x80, 61, 95, 0x08], [0x83, 127, 127, 0]]
    (tmp_path / "a").write_bytes(bytes([95, 0]) + np.array([good, fast, *flagged, good], np.uint8).tobytes())
    signals = read(tmp_path / "a").signals
    np.testing.assert_array_equal(signals["spo2"].values, [95, 94, *[np.nan] * 4, 95])
    np.testing.assert_array_equal(signals["pulse"].values, [61, 130, *[np.nan] * 4, 61])


@pytest.mark.parametrize("lost", range(4))
def test_nonin_packet_that_lost_a_byte_is_one_missing_second(tmp_path, lost):
    stream = [byte for spo2 in range(80, 100) for byte in (0x80, 61, spo2, 0)]
    del stream[40 + lost]
    (tmp_path / "a").write_bytes(bytes(stream))
    expected = [*range(80, 90), np.nan, *range(91, 100)]
    np.testing.assert_array_equal(read(tmp_path / "a").signals["spo2"].values, expected)


def test_mattress_boards_are_numbered_on_and_lost_lines_are_missing(tmp_path):
    line = " ".join(map(str, range(1, 41)))
    path = write(tmp_path / "log", line, "0 " * 40, "1 2 3", line)
    signals = read(path, ReadingSettings(mattress_rate_hz=2)).signals
    expected = {"pressure_0": 1, "pressure_3": 21, "sound_3": 25, "pulse_2": 12, "motion_7": 40}
    assert len(signals) == 40
    for name, value in expected.items():
        np.testing.assert_array_equal(signals[f"mattress_{name}"].values, [value, np.nan, np.nan, value])
    assert signals["mattress_sweat_0"].duration_s == 2


def test_phone_folder_follows_its_timestamps_and_not_the_nominal_rate(tmp_path):
    recording = read(phone_folder(tmp_path / "night"))
    x = recording.signals["accel_x"]
    np.testing.assert_allclose(x.values, x.times_s / 100, atol=1e-4)
    assert (recording.start, recording.audio.duration_s, round(x.duration_s)) == (EVENING, 60, 60)


@pytest.mark.parametrize(("yes", "point"), [(2, 1), (1, 0)])
def test_phone_questionnaire_leaves_out_what_is_unanswered(tmp_path, yes, point):
    attributes = read(
        phone_folder(tmp_path / "n", 2) / "audio.pcm", ReadingSettings(stop_bang_yes=yes)
    ).attributes
    twos = dict.fromkeys(["male", "snores", "high_blood_pressure"], point)
    assert attributes == pytest.approx(
        {"age": 54, "bmi": 25, **twos, "tired": 1 - point, "large_neck": 1 - point}
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "empty"), (bytes(range(256)) * 9, "no format"), (b"\xd0\xcf\x11\xe0" + bytes(99), "Excel")],
)
def test_file_of_no_format_is_named(tmp_path, data, message):
    (tmp_path / "thing").write_bytes(data)
    with pytest.raises(InputError, match=f"thing.*{message}"):
        read(tmp_path / "thing")
