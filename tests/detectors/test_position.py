import edfio
import numpy as np
import pytest
from hand_built import accelerometer, recording

from apnealab.core.recording import POSITIONS
from apnealab.detectors.sensors import prepared
from apnealab.extraction import extract
from apnealab.extraction.detect import DetectorResults, _trace_motion
from apnealab.io.readers import read
from apnealab.settings import load_settings
from apnealab.settings.methods import MethodSettings
from apnealab.settings.reading import ReadingSettings

FLAT, X, Y, MINUS_Y = (0, 0, 9.8), (-9.8, 0, 0), (0, 9.8, 0), (0, -9.8, 0)


def names_at(found, *times_s):
    return [POSITIONS[int(code)] if code >= 0 else None for code in found.traces["position"].at(times_s)]


def polygraph(path, codes=None, gravity=None, tagged=False):
    """A minute of each code, or of each direction of gravity. ``tagged`` is as an ApneaLink writes it."""
    channels = [] if codes is None else [("Position", "$A7", codes, 1)]
    if gravity is not None:
        tags = {"x": "$A9", "y": "$AA", "z": "$AB"}
        channels += [(f"Acc {a}-axis", tags[a], np.array(gravity)[:, i], 10) for i, a in enumerate(tags)]
    signals = [
        edfio.EdfSignal(
            np.repeat(values, 60 * hz).astype(float),
            hz,
            label=label,
            transducer_type=tag if tagged else "",
            physical_range=(-10, 10),
        )
        for label, tag, values, hz in channels
    ]
    edfio.Edf(signals).write(path)
    return path


@pytest.mark.parametrize("codes", [[4, 2, 6, 9], None])
def test_an_apnealink_on_its_side_is_not_upright_and_left_is_not_guessed(tmp_path, codes):
    found = extract(read(polygraph(tmp_path / "a.edf", codes, [FLAT, Y, MINUS_Y, X], tagged=True)))
    assert names_at(found, 30, 90, 150, 210) == ["supine", "side", "side", "upright"]
    shares = [found.night[f"motion.{name}_fraction"] for name in ("supine", "upright", "left", "right")]
    assert shares == pytest.approx([0.25, 0.25, np.nan, np.nan], nan_ok=True)
    assert found.windows["motion.upright_fraction"].tolist() == [0, 0, 0, 1]


def test_another_devices_codes_mean_nothing_until_they_are_set(tmp_path):
    path = polygraph(tmp_path / "a.edf", [4, 2, 7])
    unset = extract(read(path))
    assert "position" not in unset.traces
    assert "position_codes" in unset.warnings[0]
    night = read(path, load_settings(None, {"position_codes": {4: "left", 2: "supine"}}))
    assert names_at(extract(night), 30, 90, 150) == ["left", "supine", None]
    assert any("no known meaning (7)" in warning for warning in night.warnings)


def test_set_codes_outrank_the_devices_and_the_accelerometer(tmp_path):
    path = polygraph(tmp_path / "a.edf", [4, 2], [FLAT, Y], tagged=True)
    found = extract(read(path, ReadingSettings(position_codes={4: "supine", 2: "right"})))
    assert (found.night["motion.right_fraction"], found.night["motion.left_fraction"]) == (0.5, 0)


def test_an_axis_that_points_both_ways_for_long_runs_across_the_body():
    found = extract(recording(accelerometer((60, FLAT), (400, Y), (400, MINUS_Y), (60, X), rate_hz=10)))
    assert names_at(found, 30, 200, 700, 890) == ["supine", "side", "side", "upright"]
    assert "channels.accel_x" in found.warnings[0]


@pytest.mark.parametrize(("upright_s", "doubted"), [(300, False), (900, True)])
def test_a_long_time_upright_is_reported_and_excludes_nothing(upright_s, doubted):
    night = prepared(recording(accelerometer((600, FLAT), (upright_s, Y), rate_hz=10)))
    found = DetectorResults(MethodSettings(), {"motion": night.duration_s})
    excluded_s = _trace_motion(night, found).duration_s.sum()
    assert excluded_s == pytest.approx(0 if doubted else upright_s, abs=15)
    assert any("upright for 15 min" in one and "accel_y" in one for one in found.warnings) == doubted
