"""Noise reduction by a Wiener filter with harmonic regeneration (Plapous, Marro and Scalart, 2006)."""

import numba
import numpy as np
from scipy.fft import irfft, rfft

from apnealab.core.recording import Array

FRAME_S = 0.0256
#: The weight of the previous frame in the decision-directed estimate.
SMOOTHING = 0.98
#: Without a floor, what is left of the noise is a scatter of tones.
MIN_GAIN = 0.05


def denoised(samples: Array, noise: Array, rate_hz: float) -> Array:
    """``samples``, less the steady noise of which ``noise`` is an example."""
    hop = round(FRAME_S * rate_hz / 2)
    taper = np.sin(np.pi * np.arange(2 * hop) / (2 * hop)).astype(np.float32)

    def spectra(values: Array) -> Array:
        return rfft(np.lib.stride_tricks.sliding_window_view(values, 2 * hop)[::hop] * taper)

    def waveform(frames: Array) -> Array:
        halves = (irfft(frames) * taper).reshape(-1, 2, hop)
        return (halves[1:, 0] + halves[:-1, 1]).ravel()[: len(samples)]

    padding = (hop, hop + -len(samples) % hop)
    noisy = spectra(np.pad(samples, padding))
    noise_power = np.mean(np.abs(spectra(noise)) ** 2, axis=0)
    noise_power = np.maximum(noise_power, 1e-9 * noise_power.max() + 1e-24)
    posterior = np.abs(noisy) ** 2 / noise_power

    two_step = _gain(_decision_directed_gain(posterior) ** 2 * posterior)
    # Rectifying the first estimate restores the harmonics that it suppressed.
    harmonics = spectra(np.pad(np.maximum(waveform(two_step * noisy), 0), padding))
    prior = two_step * two_step**2 * posterior + (1 - two_step) * np.abs(harmonics) ** 2 / noise_power
    return waveform(np.maximum(_gain(prior), MIN_GAIN) * noisy)


def _gain(prior_snr: Array) -> Array:
    return prior_snr / (1 + prior_snr)


@numba.njit(cache=True, nogil=True)
def _decision_directed_gain(posterior_snr: Array) -> Array:
    gain = np.empty_like(posterior_snr)
    previous = np.zeros(posterior_snr.shape[1])
    for frame in range(len(gain)):
        for band in range(len(previous)):
            snr = posterior_snr[frame, band]
            prior = SMOOTHING * previous[band] + (1 - SMOOTHING) * max(snr - 1, 0)
            gain[frame, band] = prior / (1 + prior)
            previous[band] = gain[frame, band] ** 2 * snr
    return gain
