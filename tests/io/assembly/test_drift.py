import re
from datetime import timedelta

import numpy as np
import pytest
import soundfile
from made_files import EVENING, edf, samples_of, write
from typer.testing import CliRunner

from apnealab.cli import app
from apnealab.core.errors import InputError
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import Row, read_sheet
from apnealab.settings.reading import ReadingSettings

NIGHT_S = 3 * 3600


def load(drifts_s, **files):
    row = Row("night", files={column: (path,) for column, path in files.items()}, drifts_s=drifts_s)
    return load_recording(row, ReadingSettings())


def spo2_at(times_s, seed=0):
    """Dips of uneven depth at uneven times."""
    rng = np.random.default_rng(seed)
    knots_s = np.cumsum(rng.uniform(15, 50, 600))
    return np.interp(times_s, knots_s, 96 - rng.uniform(2, 9, 600) * (np.arange(600) % 2))


def two_devices(folder, late_s, wrong_s, gain_s, seed=0):
    """A polygraph, and a ring that starts ``late_s`` after it with a clock ``wrong_s`` ahead."""
    edf(folder / "psg.edf", [("SpO2", np.round(spo2_at(np.arange(NIGHT_S) + 0.5))[:, None])])
    shown_s = np.arange(0, 10_000, 4)
    values = spo2_at(late_s + (shown_s + 2) * (1 - gain_s / 10_000), seed)
    values += np.random.default_rng(1).normal(-1, 0.4, len(values))
    start = EVENING + timedelta(seconds=late_s + wrong_s)
    rows = (
        f"{start + timedelta(seconds=int(s))},{value:.0f}" for s, value in zip(shown_s, values, strict=True)
    )
    write(folder / "ring.csv", "time,spo2", *rows)


def check(folder, offset_s="", drift_s=""):
    headings = "recording,subject,edf,oximetry,oximetry_offset_s,oximetry_drift_s"
    sheet = write(folder / "s.csv", headings, f"a,a,psg.edf,ring.csv,{offset_s},{drift_s}")
    return CliRunner().invoke(app, ["check", str(sheet)], catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("late_s", "wrong_s", "gain_s"), [(300, 45, 20), (300, -3600, -30), (-200, 90, 0), (100, 86_400, 12)]
)
def test_check_prints_the_values_that_line_two_devices_up(tmp_path, late_s, wrong_s, gain_s):
    two_devices(tmp_path, late_s, wrong_s, gain_s)
    values = re.search(
        r"enter oximetry_offset_s (\S+) and oximetry_drift_s (-?[\d.]*\d)", check(tmp_path)
    ).groups()
    assert list(map(float, values)) == pytest.approx([late_s, gain_s], abs=1.5)
    assert "agree within" in check(tmp_path, *values)
    spo2 = load_recording(
        read_sheet(tmp_path / "s.csv", ReadingSettings()).rows[0], ReadingSettings()
    ).signals["spo2"]
    assert np.corrcoef(spo2.values, spo2_at(spo2.times_s + 2))[0, 1] > 0.95


def test_clocks_that_agree_need_nothing(tmp_path):
    two_devices(tmp_path, 300, 0, 0)
    assert "agree within" in (printed := check(tmp_path))
    assert "0 warnings" in printed


def test_another_nights_signal_gives_no_values(tmp_path):
    two_devices(tmp_path, 300, 0, 0, seed=5)
    assert "cannot be matched" in (printed := check(tmp_path))
    assert "oximetry_offset_s" not in printed


def test_drift_is_taken_out_of_beats(tmp_path):
    beats = write(tmp_path / "b.csv", "time_s", *range(1001))
    assert load({"beats": 10}, beats=beats).beats_s[[0, 500, 1000]] == pytest.approx([0, 495, 990])


@pytest.mark.parametrize("gain_s", [2, -2])
def test_drift_is_taken_out_of_audio_which_keeps_its_rate(tmp_path, gain_s):
    soundfile.write(tmp_path / "a.wav", 0.5 * (np.arange(400_000) >= 300_000), 2000)
    recording = load({"audio": gain_s}, audio=tmp_path / "a.wav")
    samples = samples_of(recording)
    assert (recording.audio.rate_hz, recording.duration_s) == (2000, pytest.approx(200 - gain_s))
    assert (len(samples) / 2000, samples.argmax() / 2000) == pytest.approx(
        (200 - gain_s, 150 - 0.75 * gain_s), abs=0.002
    )


def test_scoring_drifts_with_the_polygraph_that_it_was_made_on(tmp_path):
    polygraph = edf(tmp_path / "a.edf", [("SpO2", np.full((1000, 1), 95))])
    events = write(tmp_path / "e.csv", "onset_s,duration_s,kind", "500,20,apnea")
    assert list(load({"edf": 10}, edf=polygraph, events=events).events.onset_s) == [495]


def test_drift_that_no_clock_has_is_refused(tmp_path):
    with pytest.raises(InputError, match="beats_drift_s is 300"):
        load({"beats": 300}, beats=write(tmp_path / "b.csv", "time_s", *range(1001)))
