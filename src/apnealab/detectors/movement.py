"""Position and movement from a phone on the chest (Bonnesen, 2017; Al-Mardini, 2013)."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from apnealab.core.recording import MOTION_AXES, POSITIONS, Array, Events, Signal, runs
from apnealab.detectors.detection import in_blocks, merged
from apnealab.settings.methods import MotionSettings
from apnealab.signals.filters import band_passed

SUPINE, PRONE, LEFT, RIGHT, UPRIGHT, SIDE = range(len(POSITIONS))
#: A working accelerometer feels gravity.
MIN_GRAVITY_M_S2 = 2.0
#: Lying on the border of two positions flips between them with every breath. A turn goes further.
MIN_TURN_DEGREES = 15.0
_TURN_S = 3


def feeling_gravity(signals: Mapping[str, Signal]) -> list[Signal]:
    """The three axes on one clock, with NaN where any is missing or the sensor reads nothing."""
    x = signals[MOTION_AXES[0]]
    values = np.array([signals[name].at(x.times_s + 0.5 / x.rate_hz) for name in MOTION_AXES])
    values[:, ~(np.linalg.norm(values, axis=0) >= MIN_GRAVITY_M_S2)] = np.nan
    return [replace(x, values=axis) for axis in values]


def at_rate(axis: Signal, rate_hz: int) -> Signal:
    """Linear interpolation, after a mean over each new step so that vibration does not alias."""
    width = max(1, round(axis.rate_hz / rate_hz))
    steps = np.arange(math.floor(axis.duration_s * rate_hz + 1e-6))
    smooth = np.convolve(np.pad(axis.values, (0, width - 1), "edge"), np.full(width, 1 / width), "valid")
    values = np.interp(steps * axis.rate_hz / rate_hz, np.arange(len(smooth)), smooth)
    return Signal(values, rate_hz, axis.start_s)


def position_codes(x: Array, y: Array, z: Array) -> Array:
    """The axis that bears most of gravity decides."""
    largest = np.argmax(np.abs([x, y, z]), axis=0)
    codes = np.choose(largest, [np.where(x < 0, LEFT, RIGHT), UPRIGHT, np.where(z > 0, SUPINE, PRONE)])
    return np.where(np.isfinite(x + y + z), codes, np.nan)


def _seconds(axes: list[Signal]) -> Array:
    """Indexed by axis, second and sample."""
    return np.array([in_blocks(axis.values, round(axis.rate_hz)) for axis in axes])


def breathing_rms(axes: list[Signal], settings: MotionSettings) -> Signal:
    """Each second's RMS of the vector magnitude in the breathing band."""
    passed = [band_passed(axis, settings.breathing_band_hz, settings.filter_order) for axis in axes]
    return Signal(np.sqrt((_seconds(passed) ** 2).mean(axis=2).sum(axis=0)), 1.0, axes[0].start_s)


def activity(axes: list[Signal]) -> Signal:
    """How far the acceleration strays from its mean within each second, as RMS."""
    return Signal(np.sqrt(_seconds(axes).var(axis=2).sum(axis=0)), 1.0, axes[0].start_s)


def jumps(axes: list[Signal]) -> Signal:
    """The range of the acceleration's magnitude in each second, counting from the sample before it."""
    magnitude = np.linalg.norm([axis.values for axis in axes], axis=0)
    before = np.append(magnitude[:1], magnitude[:-1])
    first = np.floor(np.arange(math.floor(axes[0].duration_s + 1e-6)) * axes[0].rate_hz + 1e-6).astype(int)
    high, low = (pick.reduceat(pick(magnitude, before), first) for pick in (np.fmax, np.fmin))
    return Signal(high - low, 1.0, axes[0].start_s)


def turns(axes: list[Signal]) -> Events:
    """The seconds in which the position changes."""
    gravity = _seconds(axes).mean(axis=2)
    codes = position_codes(*gravity)
    direction = gravity / np.maximum(np.linalg.norm(gravity, axis=0), 1e-9)
    changes = np.flatnonzero(np.abs(np.diff(codes)) > 0) + 1
    before, after = (direction[:, np.clip(changes + by, 0, len(codes) - 1)] for by in (-_TURN_S, _TURN_S))
    turned = (before * after).sum(axis=0) < math.cos(math.radians(MIN_TURN_DEGREES))
    return merged(Events.of(axes[0].start_s + changes[turned] - 0.5, 1.0, "other"), 2 * _TURN_S)


def disturbances(upright: Events, moving: Signal, turned: Events, settings: MotionSettings) -> Events:
    """Movement, turns and upright time, with a margin: the sound then is not a sleeper's breathing."""
    moved = runs(moving.values > settings.moving_m_s2, moving.rate_hz, moving.start_s)
    spans = Events.joined([upright, moved, turned])
    margin_s = settings.margin_s
    return merged(Events.of(spans.onset_s - margin_s, spans.duration_s + 2 * margin_s, "other"), 1.0)


def spectral_peak(axis: Signal, band_hz: tuple[float, float], window_s: int) -> tuple[Signal, Signal]:
    """Each window's strongest rate in a band, per minute, and the share of the band's power in that peak."""
    from scipy.fft import rfft, rfftfreq

    rows = in_blocks(axis.values, round(window_s * axis.rate_hz))
    size = 4 * rows.shape[1]
    hz = rfftfreq(size, 1 / axis.rate_hz)
    in_band = (hz >= band_hz[0]) & (hz <= band_hz[1])
    rate, quality = (Signal(np.full(len(rows), np.nan), 1 / window_s, axis.start_s) for _ in range(2))
    varying = np.ptp(rows, axis=1) > 1e-9
    if in_band.any() and varying.any():
        centred = rows[varying] - rows[varying].mean(axis=1, keepdims=True)
        power = np.abs(rfft(centred * np.hanning(rows.shape[1]), size)[:, in_band]) ** 2
        peak_hz = hz[in_band][power.argmax(axis=1)]
        near = np.abs(hz[in_band] - peak_hz[:, None]) <= 1.01 / window_s
        rate.values[varying] = 60 * peak_hz
        quality.values[varying] = (power * near).sum(axis=1) / power.sum(axis=1)
    return rate, quality
