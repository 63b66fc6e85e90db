"""A night's physiology as the sensors on and under the body see it, with their usual faults."""

import numpy as np
from numpy.random import Generator

from apnealab.core.recording import STANDARD_GRAVITY, Array, Events, Signal, Stage
from apnealab.io.simulator.physiology import LEFT, UPRIGHT, Physiology, during, scatter, wander

HEART_HZ = 4
MOTION_HZ = 49.9
CANNULA_HZ, BELT_HZ = 25, 10
#: The share of a breath that is spent breathing in.
INSPIRATION = 0.42
MATTRESS_HZ = 10
MATTRESS_WARM_UP_S = 1800
#: The direction of gravity on a chest-worn phone, by position.
GRAVITY = np.array([[0, 0.1, 1], [-1, 0.1, 0.25], [1, 0.1, 0.25], [0.1, 0, -1], [0, 1, 0.2]])
#: Amplitudes along x, y and z, near the medians of 23 people who lay with a phone on the chest (MSCardio).
BREATH_M_S2, NOISE_M_S2 = np.array([0.03, 0.055, 0.012]), np.array([0.014, 0.012, 0.022])
BEAT_M_S2, RECOIL_M_S2 = np.array([0.08, 0.07, 0.19]), np.array([0.04, 0.08, 0.06])
#: The pulse in each stage, as a multiple of the sleeper's own.
STAGE_PULSE = {Stage.WAKE: 1.14, Stage.REM: 1.11, Stage.N1: 1.03, Stage.N2: 1.0, Stage.N3: 0.97}


def _smooth(values: Array, samples: int) -> Array:
    padded = np.pad(values, (samples // 2, (samples - 1) // 2), mode="edge")
    return np.convolve(padded, np.ones(samples) / samples, mode="valid")


def _share(events: Events, times_s: Array, last_s: float) -> Array:
    """The share of the latest ``last_s`` that the events cover."""
    return events.seconds_within(times_s - last_s, times_s) / last_s


def heart_rate(night: Physiology, rng: Generator) -> Signal:
    """Beats a minute: slower through an event, a surge on arousal, and a ripple with each breath."""
    sleeper = night.sleeper
    times_s = np.arange(night.duration_s * HEART_HZ) / HEART_HZ
    by_stage = np.array([STAGE_PULSE[stage] for stage in Stage])[night.stages.at(times_s).astype(int)]
    bpm = sleeper.pulse_bpm * _smooth(by_stage, 60 * HEART_HZ)
    bpm += sleeper.pulse_swing_bpm * (
        1.4 * _share(night.arousals, times_s, 9) - 0.5 * _share(night.events, times_s, 12)
    )
    bpm += 9 * _share(night.movements, times_s, 8) + 1.5 * wander(times_s, 200, rng)
    bpm = _smooth(bpm + 1.6 * wander(times_s, 9, rng), 3 * HEART_HZ)
    return Signal(bpm + rng.uniform(1, 3.5) * night.breaths.chest(times_s), HEART_HZ)


def beats(heart: Signal, rng: Generator) -> Array:
    """Beat times, a few of them early and a few missed."""
    count = np.cumsum(heart.values) / 60 / heart.rate_hz
    times_s = np.interp(np.arange(1, count[-1]), count, heart.times_s)
    times_s += rng.normal(0, 0.004, len(times_s)) - 0.25 * (rng.random(len(times_s)) < 0.002)
    return times_s[rng.random(len(times_s)) > 0.003]


def oximetry(night: Physiology, heart: Signal, step_s: int, dropouts: Events, rng: Generator) -> Array:
    """Rows of SpO2 and pulse in whole numbers, from a device whose clock drifts. A dropout is NaN."""
    seconds = np.arange(night.duration_s, dtype=float)
    spo2 = night.sleeper.spo2_percent + 0.45 * wander(seconds, 240, rng) + 0.4 * wander(seconds, 18, rng)
    dips = night.dips
    for onset_s, end_s, fall_s, depth in zip(
        dips.onset_s, dips.end_s, dips.details["fall_s"], dips.details["depth_percent"], strict=True
    ):
        span = slice(int(onset_s), int(end_s) + 1)
        spo2[span] -= np.interp(seconds[span], [onset_s, onset_s + fall_s, end_s], [0, depth, 0])
    # A moving finger makes a false dip.
    jolts = night.movements.where(rng.random(len(night.movements)) < 0.35)
    spo2 -= 7 * _share(jolts, seconds, 10)
    averaging_s = int(rng.choice([3, 5, 8]))
    pulse = heart.per_second(night.duration_s).values
    times_s = seconds[::step_s] * (1 + rng.uniform(-3e-4, 3e-4))
    rows = np.column_stack(
        [np.interp(times_s, seconds, _smooth(values, averaging_s)) for values in (spo2.clip(55, 100), pulse)]
    )
    rows[during(dropouts, times_s)] = np.nan
    return rows.round()


def nasal_pressure(night: Physiology, heart: Signal, rng: Generator) -> Signal:
    """In cmH2O. A cannula's pressure goes with the square of the flow, and its fit changes on turning."""
    times_s = np.arange(night.duration_s * CANNULA_HZ) / CANNULA_HZ
    index, phase = night.breaths.at(times_s)
    wave = np.sin(2 * np.pi * np.interp(phase, [0, INSPIRATION, 1], [0, 0.5, 1]))
    flow = night.breaths.flow[index] * np.where(wave > 0, wave, wave * INSPIRATION / (1 - INSPIRATION))
    fit = rng.uniform(0.85, 1.15, len(GRAVITY))[night.position.at(times_s).astype(int)]
    noise = rng.normal(size=(2, len(times_s)))
    pressure = fit * flow * np.abs(flow) + 0.08 * night.breaths.snored[index] * wave.clip(0) * noise[0]
    pressure += np.where(during(night.movements, times_s), 0.15, 0.006) * noise[1]
    pressure += 0.008 * _heartbeat(heart, times_s) + 0.02 * wander(times_s, 120, rng)
    return Signal(rng.uniform(0.2, 0.8) * pressure, CANNULA_HZ)


def belt(night: Physiology, heart: Signal, rng: Generator) -> Signal:
    """The chest's girth, in no unit. It goes on swinging against a closed airway."""
    times_s = np.arange(night.duration_s * BELT_HZ) / BELT_HZ
    index, phase = night.breaths.at(times_s)
    girth = (
        night.breaths.effort[index] * np.sin(np.pi * np.interp(phase, [0, INSPIRATION, 1], [0, 0.5, 1])) ** 2
    )
    girth *= rng.uniform(0.7, 1.3, len(GRAVITY))[night.position.at(times_s).astype(int)]
    girth += np.where(during(night.movements, times_s), 0.5, 0.008) * rng.normal(size=len(times_s))
    girth += 0.012 * _heartbeat(heart, times_s) + 0.15 * wander(times_s, 90, rng)
    return Signal(rng.uniform(0.5, 2) * girth, BELT_HZ)


def _heartbeat(heart: Signal, times_s: Array) -> Array:
    """The ripple that the heart leaves in a breathing channel, even when no air moves."""
    count = np.cumsum(heart.values) / 60 / heart.rate_hz
    return np.sin(2 * np.pi * np.interp(times_s, heart.times_s, count))


def acceleration(night: Physiology, beats_s: Array, rng: Generator) -> tuple[Array, Array]:
    """Unevenly spaced timestamps, and rows of x, y and z in m/s²."""
    steps_s = rng.uniform(0.9, 1.1, round(night.duration_s * MOTION_HZ * 1.02)) / MOTION_HZ
    stamps_s = np.cumsum(steps_s) - steps_s[0]
    stamps_s = stamps_s[stamps_s < night.duration_s]
    times_s = stamps_s * (1 + rng.uniform(-1e-4, 1e-4))
    tilted = (GRAVITY + rng.normal(0, 0.08, GRAVITY.shape))[night.position.values.astype(int)]
    down = np.column_stack(
        [np.interp(times_s, night.position.times_s, _smooth(axis, 4)) for axis in tilted.T]
    )
    rows = STANDARD_GRAVITY * down / np.linalg.norm(down, axis=1, keepdims=True).clip(0.3)
    rows += np.outer(night.breaths.chest(times_s), rng.uniform(0.6, 1.4) * BREATH_M_S2)
    shaking = np.where(during(night.movements, times_s)[:, None], 3.0, NOISE_M_S2)
    return stamps_s, rows + _vibration(times_s, beats_s, rng) + shaking * rng.normal(size=rows.shape)


def _vibration(times_s: Array, beats_s: Array, rng: Generator) -> Array:
    """Rows of x, y and z. The chest rings as the heart ejects, more weakly as it relaxes, and recoils."""
    since_s = times_s - np.append(-1.0, beats_s)[np.searchsorted(beats_s, times_s)]
    ring_hz, relaxes_s = rng.uniform(11, 17), rng.uniform(0.3, 0.38)

    def ringing(hz: float, from_s: float, decay_s: float) -> Array:
        age_s = (since_s - from_s).clip(0)
        return np.exp(-age_s / decay_s) * np.sin(2 * np.pi * hz * age_s)

    beat = ringing(ring_hz, 0, 0.1) + 0.5 * ringing(ring_hz, relaxes_s, 0.08)
    return rng.uniform(0.6, 1.4) * (np.outer(beat, BEAT_M_S2) + np.outer(ringing(5, 0, 0.3), RECOIL_M_S2))


def mattress(night: Physiology, heart: Signal, rng: Generator) -> Array:
    """The log's lines: two boards of 20 raw readings. The sleeper lies on one of them at a time."""
    times_s = np.arange(night.duration_s * MATTRESS_HZ) / MATTRESS_HZ
    position = night.position.at(times_s)
    moving = during(night.movements, times_s)
    index, phase = night.breaths.at(times_s)
    noise = rng.normal(size=(3, len(times_s)))

    force_n = 55 + rng.uniform(11, 16) * night.breaths.chest(times_s) + np.where(moving, 14, 0.6) * noise[0]
    force_n = force_n.clip(0) * (position != UPRIGHT)
    snoring = night.breaths.snored[index] * (phase < 0.4)
    sound = (rng.uniform(4, 9) * night.breaths.flow[index] + 190 * snoring) * np.exp(0.2 * noise[1])
    pulse = _smooth(heart.at(times_s), 2 * MATTRESS_HZ) + noise[2]
    cooling_s = (times_s - max(night.sleep_onset_s, MATTRESS_WARM_UP_S)).clip(0)
    warmth_c = 13 * (1 - np.exp(-times_s / 300)) - 2.4 * (1 - np.exp(-cooling_s / 600))
    sweat = 40 * during(scatter(night.duration_s, night.sleeper.ahi / 40, (60, 240), rng), times_s)

    boards = np.zeros((len(times_s), 2, 20), dtype=np.int16)
    for side, lying in enumerate((position == LEFT, position != LEFT)):
        board = boards[:, side]
        load_n = np.outer(force_n * lying, [0.3, 1, 0.15])
        # The inverse of the pressure sensor's divider and of its force curve.
        board[:, 0:3] = np.rint(1023 * load_n / (load_n + 1.526))
        board[:, 3:5] = np.outer(sound * np.where(lying, 1, 0.7), [1, 0.8]).clip(0, 1023)
        board[:, 5:9] = np.outer(sweat * lying, [1, 0.5, 0, 0])
        board[:, 9:12] = np.rint(pulse * lying)[:, None]
        board[:, 12:16] = np.rint(
            (22 + np.outer(warmth_c * np.where(lying, 1, 0.6), [0.8, 1, 0.7, 0.3])) * 2.046
        )
        board[:, 16:20] = ~(moving & lying)[:, None]
    boards[rng.random(len(times_s)) < 0.002] = 0
    return boards.reshape(-1, 40)
