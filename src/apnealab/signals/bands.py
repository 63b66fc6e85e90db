"""The power of sound in half-octave bands, ten times a second."""

from functools import cache

import numpy as np

from apnealab.core.recording import Array

#: The bands are measured on sound of this rate.
RATE_HZ = 8000
FRAMES_PER_S = 10
EDGES_HZ = np.array([70, 100, 140, 200, 280, 400, 560, 800, 1200, 1600, 2000, 2800, 3600])
#: Below the rounding noise of 24-bit audio. It keeps ratios finite.
FLOOR_POWER = 1e-16
_FRAME = RATE_HZ // FRAMES_PER_S
_BACKGROUND_S = 3


@cache
def _taper() -> Array:
    """Nearly flat, since a bell would discard half of a faint sound. A frame's spectrum sums to its power."""
    edge = np.hanning(_FRAME // 4)
    taper = np.insert(edge, len(edge) // 2, np.ones(_FRAME - len(edge)))
    return (taper * np.sqrt(2 / _FRAME / np.sum(taper**2))).astype(np.float32)


def band_power(samples: Array) -> Array:
    """A row for each whole frame and a column for each band, in full scale²."""
    from scipy.fft import rfft

    frames = samples[: len(samples) // _FRAME * _FRAME].reshape(-1, _FRAME)
    spectra = rfft((frames - frames.mean(axis=1, keepdims=True)) * _taper())
    power = spectra.real**2 + spectra.imag**2
    return np.add.reduceat(power, EDGES_HZ // FRAMES_PER_S, axis=1)[:, :-1]


def power_within(power: Array, band_hz: tuple[float, float]) -> Array:
    """The sum of the bands whose centres lie in a range."""
    centres_hz = np.sqrt(EDGES_HZ[:-1] * EDGES_HZ[1:])[: power.shape[-1]]
    return power[..., (centres_hz >= band_hz[0]) & (centres_hz <= band_hz[1])].sum(axis=-1)


def smoothed(power: Array) -> Array:
    """The mean over a second. Time is the first axis."""
    from scipy.ndimage import convolve1d

    return convolve1d(power, np.full(FRAMES_PER_S, 1 / FRAMES_PER_S), axis=0) + FLOOR_POWER


def sustained(power: Array) -> Array:
    """The same, after a median of three frames has removed clicks."""
    before, after = np.concatenate([power[:1], power[:-1]]), np.concatenate([power[1:], power[-1:]])
    return smoothed(np.clip(power, np.minimum(before, after), np.maximum(before, after)))


def background(power: Array) -> Array:
    """The level to which the sound falls within 3 s on both sides. It follows a fan's step at once."""
    from scipy.ndimage import minimum_filter1d

    reach = _BACKGROUND_S * FRAMES_PER_S
    before, after = (minimum_filter1d(power, reach + 1, 0, origin=side * reach // 2) for side in (1, -1))
    return np.maximum(before, after)


def peaks(values: Array, above: float) -> Array:
    """The frames above a level that are the highest within a second of them."""
    from scipy.ndimage import maximum_filter1d

    highest = np.flatnonzero((values > above) & (values == maximum_filter1d(values, 2 * FRAMES_PER_S + 1)))
    return highest[np.diff(highest, prepend=-np.inf) > FRAMES_PER_S]
