"""Files that can be read, and cannot be right."""

import numpy as np
from made_files import edf, write

import apnealab
from apnealab.readers import read


def belts(path, seconds, sign):
    times_s = np.arange(4 * seconds) / 4
    wave = 1000 * np.sin(times_s * np.pi / 2)
    return read(edf(path, [("Thor", wave.reshape(-1, 4)), ("Abdo", (sign(times_s) * wave).reshape(-1, 4))]))


def test_belts_that_are_always_opposed_are_wired_so(tmp_path):
    night = belts(tmp_path / "a.edf", 1200, lambda _: -0.7)
    assert '"Thor" and "Abdo"' in night.warnings[0] and "wired in reverse" in night.warnings[0]
    found = apnealab.extract(night)
    assert np.isnan(found.night.get("breathing.paradox_fraction", np.nan))
    assert "inverted" in found.notes["breathing"]


def test_belt_that_is_put_on_again_in_reverse_spoils_only_that_time(tmp_path):
    night = belts(tmp_path / "a.edf", 9000, lambda times_s: np.where(times_s > 4500, -0.7, 0.7))
    assert "wired in reverse" in night.warnings[0]
    assert apnealab.extract(night).night["breathing.paradox_fraction"] == 0


def test_paradox_in_two_thirds_of_a_night_is_left_alone(tmp_path):
    night = belts(tmp_path / "a.edf", 1200, lambda times_s: np.where(times_s % 60 < 40, -0.5, 1))
    assert not night.warnings


def test_one_belt_under_two_labels(tmp_path):
    assert "same samples" in belts(tmp_path / "a.edf", 600, lambda _: 1).warnings[0]


def test_spo2_and_pulse_in_each_others_columns(tmp_path):
    rows = (f"{second},{60 + second % 5},{95 + second % 2}" for second in range(600))
    assert "exchanged" in read(write(tmp_path / "a.csv", "time_s,spo2,pulse", *rows)).warnings[0]
