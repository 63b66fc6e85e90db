"""Heart and breathing rates from a phone on the chest, given only where the signal has a rhythm.

Each heartbeat shakes the chest for a tenth of a second (the seismocardiogram), and each breath tilts the
phone. Both rates are the lag of a peak in an autocorrelation, whose height says whether to believe it.
"""

from collections.abc import Sequence

import numpy as np

from apnealab.core.recording import Array, Signal
from apnealab.detectors import movement
from apnealab.signals.filters import band_passed

VIBRATION_BAND_HZ = (8.0, 30.0)
HEART_PER_MIN = (40.0, 150.0)
BREATHING_PER_MIN = (6.0, 40.0)
#: A slower accelerometer has none of the heart's vibration.
MIN_HEART_RATE_HZ = 20.0
HEART_SPAN_S, BREATHING_SPAN_S, STEP_S = 20, 40, 5
#: The least autocorrelation that counts as a rhythm.
MIN_PEAK = 0.3
#: Noise in so narrow a band can look rhythmic, so breathing must also outweigh the band above it.
MIN_BREATHING_SNR = 4.0
#: A rhythm also repeats at twice its period, so the first peak with this share of the highest is taken.
FIRST_PEAK_SHARE = 0.7
#: A second is disturbed if it shakes this many times as much as the median second around it.
DISTURBED_RATIO = 3.0
_ENVELOPE_HZ, _TILT_HZ = 25, 5
_TILT_BAND_HZ, _NOISE_BAND_HZ = (0.1, 0.8), (0.8, 2.0)
_USUAL_S = 121
_MIN_STILL_SHARE, _MIN_RHYTHMIC_SHARE = 0.6, 0.25


def disturbed_seconds(axes: Sequence[Signal], moving_m_s2: float) -> Signal:
    """True for each second in or next to a movement or a gap. A touch is far below ``moving_m_s2``."""
    from scipy.ndimage import binary_dilation, median_filter

    activity = movement.activity([movement.at_rate(axis, _ENVELOPE_HZ) for axis in axes])
    shaking = np.nan_to_num(activity.values, nan=np.inf)
    usual = median_filter(shaking, _USUAL_S, mode="reflect")
    still = (shaking <= moving_m_s2) & (shaking <= DISTURBED_RATIO * np.maximum(usual, 0.02))
    return Signal(binary_dilation(~still), 1.0, activity.start_s)


def heart_per_min(axes: Sequence[Signal], disturbed: Signal) -> Signal:
    """From the autocorrelation of the vibration's envelope, with each axis weighted by its own rhythm."""
    if axes[0].rate_hz < MIN_HEART_RATE_HZ:
        return Signal(np.full(1, np.nan), 1 / STEP_S, axes[0].start_s)
    envelopes = np.array([_envelope(axis, disturbed).values for axis in axes])
    each = _autocorrelation(_spans(envelopes, _ENVELOPE_HZ, HEART_SPAN_S), _ENVELOPE_HZ, HEART_PER_MIN)
    shortest = round(60 / HEART_PER_MIN[1] * _ENVELOPE_HZ)
    weights = np.nan_to_num(each[..., shortest:]).max(axis=-1, keepdims=True).clip(1e-6) ** 2
    pooled = (np.nan_to_num(each) * weights).sum(axis=0) / weights.sum(axis=0)
    return Signal(_rate_per_min(pooled, _ENVELOPE_HZ, HEART_PER_MIN), 1 / STEP_S, axes[0].start_s)


def breathing_per_min(axes: Sequence[Signal], disturbed: Signal) -> Signal:
    """From the autocorrelation of the tilt's speed, along each span's first principal component."""
    from scipy.ndimage import gaussian_filter1d

    slow = [steadied(movement.at_rate(axis, _TILT_HZ), disturbed) for axis in axes]
    tilt, noise = (
        np.array([band_passed(axis, band_hz, 4).values for axis in slow])
        for band_hz in (_TILT_BAND_HZ, _NOISE_BAND_HZ)
    )
    # The speed plays down a slow shift of the phone, and the levelling plays down a sigh.
    speed = np.diff(tilt, prepend=tilt[:, :1])
    size = np.sqrt(gaussian_filter1d(np.nansum(speed**2, axis=0), 2 * _TILT_HZ))
    spans = _spans(speed / np.maximum(size, 1e-5), _TILT_HZ, BREATHING_SPAN_S)
    filled = np.nan_to_num(spans)
    direction = np.linalg.eigh(np.einsum("ast,bst->sab", filled, filled))[1][..., -1]

    def along(spans: Array) -> Array:
        return np.einsum("ast,sa->st", spans, direction)

    def density(values: Array, band_hz: tuple[float, float]) -> Array:
        return np.nansum(along(_spans(values, _TILT_HZ, BREATHING_SPAN_S)) ** 2, axis=1) / np.ptp(band_hz)

    rates = _rate_per_min(
        _autocorrelation(along(spans), _TILT_HZ, BREATHING_PER_MIN), _TILT_HZ, BREATHING_PER_MIN
    )
    above_noise = density(tilt, _TILT_BAND_HZ) > MIN_BREATHING_SNR * density(noise, _NOISE_BAND_HZ)
    return Signal(np.where(above_noise, rates, np.nan), 1 / STEP_S, axes[0].start_s)


def overall(rates: Signal, disturbed: Signal) -> float:
    """The median, unless a rhythm shows so seldom in the still time that it could be chance."""
    still_s = np.sum(~disturbed.values)
    enough = rates.valid_s >= max(2 * STEP_S, _MIN_RHYTHMIC_SHARE * still_s)
    return float(np.nanmedian(rates.values)) if enough else np.nan


def steadied(axis: Signal, disturbed: Signal) -> Signal:
    """The axis held still through each disturbance, so that a filter has no jolt or step to ring on."""
    moved = disturbed.at(axis.times_s) != 0
    changes = np.where(moved, 0.0, np.nan_to_num(np.diff(axis.values, prepend=axis.values[:1])))
    return Signal(np.where(moved, np.nan, np.cumsum(changes)), axis.rate_hz, axis.start_s)


def _envelope(axis: Signal, disturbed: Signal) -> Signal:
    low_hz, high_hz = VIBRATION_BAND_HZ
    vibration = band_passed(axis, (low_hz, min(high_hz, 0.48 * axis.rate_hz)), 4)
    size = movement.at_rate(Signal(np.abs(vibration.values), axis.rate_hz, axis.start_s), _ENVELOPE_HZ)
    size.values[disturbed.at(size.times_s) != 0] = np.nan
    # Breathing swells and fades the beats, which the lower edge takes out.
    return band_passed(size, (0.6, 4.0), 4)


def _spans(values: Array, rate_hz: int, span_s: int) -> Array:
    """Indexed by axis, step and sample. Each span is centred on its step, or moved in from an end."""
    size, step = span_s * rate_hz, STEP_S * rate_hz
    starts = np.arange(0, max(values.shape[1], 1), step) + (step - size) // 2
    values = np.pad(
        values.astype(np.float32), ((0, 0), (0, max(size - values.shape[1], 0))), constant_values=np.nan
    )
    windows = np.lib.stride_tricks.sliding_window_view(values, size, axis=1)
    return windows[:, starts.clip(0, values.shape[1] - size)]


def _autocorrelation(spans: Array, rate_hz: int, per_min: tuple[float, float]) -> Array:
    """Along the last axis. It is NaN for a span that is flat, or mostly missing."""
    from scipy.fft import irfft, next_fast_len, rfft

    lags = round(60 / per_min[0] * rate_hz) + 2
    # Clipped, so that one cough or sigh does not outweigh the rest of its span.
    filled, still = np.nan_to_num(spans), np.isfinite(spans).mean(axis=-1, keepdims=True)
    limit = 2.5 * np.abs(filled).mean(axis=-1, keepdims=True) / np.maximum(still, 0.1)
    size = next_fast_len(spans.shape[-1] + lags, real=True)
    products = irfft(np.abs(rfft(filled.clip(-limit, limit), size)) ** 2, size)[..., :lags]
    usable = (still >= _MIN_STILL_SHARE) & (limit > 1e-5)
    return np.where(usable, products / np.maximum(products[..., :1], 1e-20), np.nan)


def _rate_per_min(correlation: Array, rate_hz: int, per_min: tuple[float, float]) -> Array:
    before, middle, after = correlation[:, :-2], correlation[:, 1:-1], correlation[:, 2:]
    between = (after - before) / np.maximum(2 * (2 * middle - before - after), 1e-9)
    is_peak = (middle > before) & (middle >= after)
    rates = 60 * rate_hz / (np.arange(1, middle.shape[1] + 1) + np.where(is_peak, between, 0))
    heights = np.where(is_peak & (rates >= per_min[0]) & (rates <= per_min[1]), middle, 0)
    highest = heights.max(axis=1)
    first = np.argmax(heights >= FIRST_PEAK_SHARE * highest[:, None], axis=1)
    return np.where(highest >= MIN_PEAK, rates[np.arange(len(rates)), first], np.nan)
