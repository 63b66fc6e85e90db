"""Files that can be read, and cannot be right."""

import re

import numpy as np
import pytest
from made_files import edf, write

import apnealab
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.readers import read
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings.reading import ReadingSettings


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


def test_spo2_and_pulse_in_each_others_columns(tmp_path):
    rows = (f"{second},{60 + second % 5},{95 + second % 2}" for second in range(600))
    assert "exchanged" in read(write(tmp_path / "a.csv", "time_s,spo2,pulse", *rows)).warnings[0]


def test_slow_reading_of_the_size_of_intervals_is_doubted(tmp_path):
    path = write(tmp_path / "a.txt", *(0.94 + at // 9 % 4 / 100 for at in range(600)))
    assert "was read as intervals" in read(path).warnings[0]


@pytest.mark.parametrize(
    ("epochs", "offset_s", "cause"),
    [
        (80, "", "20 min shorter .* fits from lights off.*stages_offset_s 1200"),
        (180, "", "30 min longer .* epochs of 20 s"),
        (70, "", "25 min shorter .* If it starts later"),
        (150, "", "15 min longer .* another night's"),
        (80, 1200, None),
        (117, "", None),
    ],
)
def test_list_of_stages_that_does_not_fit_its_edf(tmp_path, epochs, offset_s, cause):
    notes = {1200: b"+1200\x14Lights off\x14\0", 1500: b"+1500\x1512\x14Apnea\x14\0"}
    edf(tmp_path / "a.edf", [("SpO2", 94 + np.arange(3600)[:, None] % 3)], notes)
    write(tmp_path / "a.txt", *["N2"] * epochs)
    sheet = write(tmp_path / "s.csv", "recording,edf,stages,stages_offset_s", f"a,a.edf,a.txt,{offset_s}")
    settings = ReadingSettings()
    warnings = load_recording(read_sheet(sheet, settings).rows[0], settings).warnings
    said = [warning for warning in warnings if "is taken to start with it" in warning]
    assert len(said) == bool(cause) and all(re.search(cause, warning) for warning in said)
