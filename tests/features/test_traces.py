"""The traces from which events are learnt, on signals with one event from 300 s to 330 s."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hand_built import audio, breathing, noise, oximetry, recording, steps, tone
from scipy.spatial.transform import Rotation

from apnealab.core.recording import MOTION_AXES, Signal
from apnealab.extraction import extract_groups
from apnealab.features import GROUPS
from apnealab.features.moments import STEP_S
from apnealab.features.surroundings import coming_trough, hollow
from apnealab.settings.extraction import ExtractionSettings

SECONDS = 720


def traces(group, night):
    found = extract_groups(night, ExtractionSettings(), {group: GROUPS[group]}, with_moments=True).moments
    return found.set_index("onset_s").rename(columns=lambda name: name.removeprefix(f"{group}."))


def breaths(rate_hz, left=0.5):
    return tone(0.25, SECONDS, rate_hz) * steps((300, 1), (30, left), (390, 1), rate_hz=rate_hz).values


def chest(rate_hz=10, turned=(0, 0, 0), left=0.5):
    tilt = 0.2 * breaths(rate_hz, left)
    xyz = Rotation.from_euler("xyz", turned).apply(np.column_stack([tilt, 0 * tilt, 9.8 + 0 * tilt]))
    return {name: Signal(axis, rate_hz) for name, axis in zip(MOTION_AXES, xyz.T, strict=True)}


def rate_bpm(time_s):
    """The arousal's surge peaks at 336 s."""
    return np.interp(time_s, [328, 336, 346], [60, 75, 60])


SIGNALS = {
    "spo2": {"spo2": oximetry(SECONDS, [330])},
    "heart": {"pulse": Signal(rate_bpm(np.arange(SECONDS)) + noise(SECONDS, 1, 0.3), 1.0)},
    "breathing": {name: Signal(breaths(10), 10) for name in ("airflow", "thorax", "abdomen")},
    "motion": chest(),
}


def changed(group, change):
    return recording({name: change(signal) for name, signal in SIGNALS[group].items()})


def test_lags_are_whole_steps_and_few_enough_for_any_model():
    for group in GROUPS.values():
        lags = [column.lags_s for column in group.moment_columns.values()]
        assert all(list(one) == sorted(set(one)) and not np.any(np.mod(one, STEP_S)) for one in lags)
        assert sum(map(len, lags)) <= 80


def test_a_hollow_is_a_valley_narrower_than_the_span():
    values = steps((50, 5), (10, 2), (50, 4), (40, 1), (50, 4)).values
    assert hollow(values, 20).tolist() == steps((50, 0), (10, 2), (140, 0)).values.tolist()


def test_a_gap_is_no_trough():
    values = np.interp(np.arange(200), [80, 100, 120], [96, 90, 96])
    assert coming_trough(values, 1, 10, 100)["fall"][50] == 6
    values[90:111] = np.nan
    assert coming_trough(values, 1, 10, 100)["fall"][50] == 0


def test_spo2_points_to_the_nadir_that_follows():
    found = traces("spo2", recording(SIGNALS["spo2"]))
    # A fall of 8% in 15 s, whose lowest stretch is centred on 347.5 s.
    assert 0.1 * np.sinh(found.slope[336]) == pytest.approx(-8 / 15, rel=0.02)
    assert 2 * np.sinh(found.loc[315, ["nadir_fall", "nadir_rise"]].to_numpy()) == pytest.approx(8, abs=0.3)
    assert 100 * found.nadir_wait[315] == pytest.approx(347.5 - 316, abs=1)
    assert found.loc[510, ["slope", "nadir_fall", "nadir_wait"]].tolist() == pytest.approx(
        [0, 0, 1], abs=1e-6
    )


def test_halved_breaths_are_half_of_their_surroundings():
    paradox = np.where(np.abs(np.arange(len(breaths(10))) / 10 - 510) < 40, -1, 1)
    belts = SIGNALS["breathing"] | {"abdomen": Signal(paradox * breaths(10), 10)}
    found = traces("breathing", recording(belts))
    ratios = found.drop(columns="phase")
    assert ratios.loc[315].to_numpy() == pytest.approx(0.5, abs=0.04)
    assert ratios.loc[510].to_numpy() == pytest.approx(1, abs=0.04)
    assert found.phase[510] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("rate_hz", "turned"), [(10, (0, 0, 0)), (49.9, (1, 2, 0.5)), (2, (3, 0, 1))])
def test_the_chests_halved_tilt_shows_however_the_sensor_is_worn(rate_hz, turned):
    found = traces("motion", recording(chest(rate_hz, turned)))
    sizes = found[["speed", "depth", "of_last", "of_next"]].assign(hollow=-found.hollow)
    assert np.exp(sizes.loc[315].to_numpy()) == pytest.approx(0.5, abs=0.05)
    assert np.exp(sizes.loc[510].to_numpy()) == pytest.approx(1, abs=0.05)


def test_a_coarse_accelerometer_that_reads_nothing_in_an_apnea_is_not_lost():
    axes = {name: replace(a, values=np.round(a.values / 0.15) * 0.15) for name, a in chest(left=0).items()}
    assert traces("motion", recording(axes)).depth[315] < np.log(0.25)


def test_a_frozen_accelerometer_is_no_apnea():
    axes = chest()
    axes["accel_x"].values[3000:6000] = 0
    found = traces("motion", recording(axes))
    assert found.loc[303:594].isna().all(axis=None) and found.loc[:291].notna().all(axis=None)


@pytest.mark.parametrize("source", ["beats", "pulse"])
def test_the_heart_points_to_the_surge_that_follows(source):
    beats_s = [0.0]
    while beats_s[-1] < SECONDS:
        beats_s.append(beats_s[-1] + 60 / rate_bpm(beats_s[-1]))
    from_beats = replace(recording(), beats_s=np.array(beats_s), duration_s=SECONDS)
    found = traces("heart", from_beats if source == "beats" else recording(SIGNALS["heart"]))
    assert found.slowing.idxmin() in (333, 336)
    assert 80 * found.surge_wait[315] == pytest.approx(336 - 316, abs=2)
    assert found.surge_fall[315] > 2 and found.surge_fall[510] == 0


def test_a_drop_in_loudness_shows_at_any_gain():
    sound = breathing(SECONDS, [(300, 330, 0.25)])
    loud, faint = (traces("pauses", recording(sound=audio(gain * sound, 5000))) for gain in (2, 0.05))
    assert list(loud) == list(GROUPS["pauses"].moment_columns)
    assert 6 * np.sinh([loud.loudness[315], -loud.hollow[315]]) == pytest.approx(-12, abs=1.5)
    pd.testing.assert_frame_equal(loud, faint, atol=1e-3)


@pytest.mark.parametrize("group", SIGNALS)
def test_every_trace_is_missing_in_a_gap_and_present_away_from_it(group):
    """The gap is short enough to leave half of the 2 min that the baseline of breathing needs."""

    def gappy(signal):
        return replace(signal, values=np.where(abs(signal.times_s - 480) < 20, np.nan, signal.values))

    found = traces(group, changed(group, gappy))
    assert list(found) == list(GROUPS[group].moment_columns)
    assert found.loc[462:495].isna().all(axis=None)
    assert np.isfinite(pd.concat([found.loc[90:420], found.loc[540:690]])).all(axis=None)


@pytest.mark.parametrize("group", SIGNALS)
def test_traces_keep_to_the_recordings_clock(group):
    early = traces(group, recording(SIGNALS[group]))
    late = traces(group, changed(group, lambda signal: signal.shifted(60)))
    assert late.loc[330:420].to_numpy() == pytest.approx(early.loc[270:360].to_numpy(), abs=0.02)


@pytest.mark.parametrize("group", SIGNALS)
@pytest.mark.parametrize("seconds", [1, 4, 9, 70])
def test_a_short_signal_is_no_error(group, seconds):
    found = traces(group, changed(group, lambda signal: signal.between(0, seconds)))
    assert len(found) == seconds // STEP_S and not np.isinf(found.to_numpy(float)).any()


@pytest.mark.parametrize("group", SIGNALS)
def test_a_dead_sensor_has_no_traces(group):
    assert not list(traces(group, changed(group, lambda signal: replace(signal, values=0 * signal.values))))
