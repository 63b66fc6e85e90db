"""Statistics of a matrix that has a row of samples per window, and NaN where the signal is missing."""

from functools import lru_cache

import numpy as np

from apnealab.core.recording import Array, Signal

MIN_VALID_SHARE = 0.5
_TINY = 1e-12


def _usable(rows: Array) -> Array:
    return np.isfinite(rows).mean(axis=1) >= MIN_VALID_SHARE


def mean(rows: Array) -> Array:
    """NaN where less than half of a row is valid, as for every statistic here."""
    count = np.count_nonzero(np.isfinite(rows), axis=1)
    usable = count / rows.shape[1] >= MIN_VALID_SHARE
    return np.where(usable, np.nansum(rows, axis=1) / np.maximum(count, 1), np.nan)


def share(condition: Array, rows: Array) -> Array:
    """The share of each row's valid samples for which ``condition`` holds."""
    return mean(np.where(np.isfinite(rows), condition, np.nan))


def centred(rows: Array) -> Array:
    return rows - mean(rows)[:, None]


def spread(rows: Array) -> Array:
    return np.sqrt(mean(centred(rows) ** 2))


def skew(rows: Array) -> Array:
    return mean((offsets := centred(rows)) * offsets * offsets) / (spread(rows) ** 3 + _TINY)


def kurtosis(rows: Array) -> Array:
    return mean(np.square(centred(rows) ** 2)) / (spread(rows) ** 4 + _TINY**2)


def quantile(rows: Array, level: float) -> Array:
    """The sample of nearest rank. A sort is many times faster than ``nanquantile``."""
    rank = np.rint(level * np.maximum(np.isfinite(rows).sum(axis=1) - 1, 0)).astype(int)
    return np.where(_usable(rows), np.sort(rows, axis=1)[np.arange(len(rows)), rank], np.nan)


def correlation(first: Array, second: Array) -> Array:
    return mean(centred(first) * centred(second)) / (spread(first) * spread(second) + _TINY)


def spectrum(rows: Array, rate_hz: float) -> tuple[Array, Array]:
    """Frequencies, and each row's variance at them under a Hann taper."""
    taper = np.hanning(rows.shape[1] + 2)[1:-1]
    power = np.abs(np.fft.rfft(np.nan_to_num(centred(rows)) * taper, axis=1)) ** 2
    power *= 2 / (rows.shape[1] * np.sum(taper**2))
    return np.fft.rfftfreq(rows.shape[1], 1 / rate_hz), np.where(_usable(rows)[:, None], power, np.nan)


def within(frequencies_hz: Array, power: Array, low_hz: float, high_hz: float) -> Array:
    """The bins of a spectrum that lie in a band."""
    return power[:, (frequencies_hz >= low_hz) & (frequencies_hz < high_hz)]


def blurred(values: Array, sigma: float) -> Array:
    """A Gaussian mean of the valid neighbours. Missing samples stay missing."""
    from scipy.ndimage import gaussian_filter1d

    valid = np.isfinite(values)
    total = gaussian_filter1d(np.where(valid, values, 0.0), sigma, mode="constant")
    return np.where(valid, total / _weight(valid.tobytes(), sigma), np.nan)


@lru_cache(maxsize=8)
def _weight(valid: bytes, sigma: float) -> Array:
    """Signals that derive from one sensor have the same gaps, and so the same weights."""
    from scipy.ndimage import gaussian_filter1d

    weight = gaussian_filter1d(np.frombuffer(valid, bool).astype(float), sigma, mode="constant")
    return np.maximum(weight, _TINY)


def analytic_band(signal: Signal, low_hz: float, high_hz: float) -> Array:
    """The complex band-passed signal: its real part is the wave, and its magnitude the amplitude."""
    from scipy.fft import fft, fftfreq, ifft, next_fast_len

    # Without its trend the signal is near 0, which can then stand in for a gap while filtering.
    wave = signal.values - blurred(signal.values, signal.rate_hz / low_hz / 2)
    size = next_fast_len(len(wave) + round(4 * signal.rate_hz / low_hz))
    hz = fftfreq(size, 1 / signal.rate_hz).clip(_TINY)
    gain = 2 / (1 + (low_hz / hz) ** 8) / (1 + (hz / high_hz) ** 8)
    return np.where(np.isfinite(wave), ifft(fft(np.nan_to_num(wave), size) * gain)[: len(wave)], np.nan)
