import numpy as np
import pytest
from hand_built import accelerometer, noise, recording, tone

from apnealab.extraction import extract
from apnealab.features.motion import POSITIONS

SUPINE, LEFT, UPRIGHT = (0, 0, 9.8), (-9.8, 0, 0), (0, 9.8, 0)


def night_of(axes):
    found = extract(recording(axes)).night
    return {name.removeprefix("motion."): value for name, value in found.items()}


@pytest.mark.parametrize(
    ("xyz", "position"),
    [
        ((6.8, 0, 7), "supine"),
        ((7, 0, 6.8), "right"),
        ((-7, 0, 6.8), "left"),
        ((0, 6.8, -7), "prone"),
        ((0, 7, 6.8), "upright"),
        ((0, -7, 6.8), "upright"),
    ],
)
def test_the_largest_axis_decides_the_position(xyz, position):
    found = extract(recording(accelerometer((10, xyz))))
    assert set(found.traces["position"].values) == {POSITIONS.index(position)}
    assert found.night[f"motion.{position}_fraction"] == 1


def test_shares_and_turns_are_of_valid_time():
    night = night_of(
        accelerometer((60, SUPINE), (30, LEFT), (30, UPRIGHT), (100, [np.nan] * 3), rate_hz=49.9)
    )
    found = [night[name] for name in ("supine_fraction", "lying_fraction", "turns_per_hour")]
    assert found == pytest.approx([0.5, 0.75, 60], rel=0.02)


def test_lying_on_the_border_of_two_positions_is_not_turning():
    assert night_of(accelerometer(*[(2, (6.8, 0, 7)), (2, (7, 0, 6.8))] * 30))["turns_per_hour"] == 0


@pytest.mark.parametrize(("rms", "moving"), [(0.48, 0), (0.52, 0.1)])
def test_restless_seconds_are_a_twentieth_of_any_night_but_the_moving_share_follows_movement(rms, moving):
    axes = accelerometer((400, SUPINE), rate_hz=25)
    axes["accel_x"].values[:] += noise(400, 25, 0.01)
    axes["accel_y"].values[2500:3500] += tone(2, 40, 25, rms * np.sqrt(2))
    night = night_of(axes)
    assert (night["restless_s"], night["moving_fraction"]) == (20, moving)


@pytest.mark.parametrize(("jump", "share"), [(4.9, 0), (5.1, 0.01)])
def test_a_jolt_is_a_jump_of_more_than_5(jump, share):
    axes = accelerometer((100, SUPINE))
    axes["accel_z"].values[2510] += jump
    assert night_of(axes)["jolt_fraction"] == share


def test_breathing_and_heart_rates_come_with_a_quality_that_exposes_noise():
    axes = accelerometer((300, SUPINE))
    axes["accel_z"].values[:] += tone(0.25, 300, 50, 0.05) + tone(1.2, 300, 50, 0.01)
    axes["accel_x"].values[:] += noise(300, 50, 0.05)
    night = night_of(axes)
    assert (night["breathing_z_per_min"], night["heart_z_per_min"]) == pytest.approx((15, 72))
    assert night["breathing_z_quality"] > 0.9 > 0.3 > night["breathing_x_quality"]
    assert np.isnan(night["breathing_y_per_min"])


def test_a_window_shows_when_the_chest_stops():
    axes = accelerometer((300, SUPINE))
    wave = tone(0.25, 300, 50, 0.05)
    wave[135 * 50 : 165 * 50] = 0
    axes["accel_z"].values[:] += wave
    shallowest_db = extract(recording(axes)).windows["motion.shallowest_db"]
    assert shallowest_db[2] < -15 < -3 < shallowest_db[[1, 3]].min()
