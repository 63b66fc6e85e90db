"""Zero-phase filters that leave gaps where they were."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from apnealab.core.recording import Array, Signal

NOTCH_WIDTH_HZ = 2.0
#: By then, a notch's ringing has fallen by 100 dB.
KERNEL_REACH_S = 2.0


@lru_cache
def _butterworth(band_hz: tuple[float, float], order: int, rate_hz: float) -> Array:
    from scipy.signal import butter

    return butter(order // 2, band_hz, "bandpass", fs=rate_hz, output="sos")


def band_passed(signal: Signal, band_hz: tuple[float, float], order: int) -> Signal:
    """A Butterworth band-pass of this total order, run forwards and backwards."""
    from scipy.signal import sosfiltfilt

    values = _bridged(signal.values)
    padding = min(len(values) - 1, round(3 * signal.rate_hz / band_hz[0]))
    passed = sosfiltfilt(_butterworth(band_hz, order, signal.rate_hz), values, padlen=padding)
    return replace(signal, values=np.where(np.isnan(signal.values), np.nan, passed))


def low_passed(signal: Signal, corner_hz: float, order: int) -> Signal:
    """A Butterworth low-pass of this order, run forwards and backwards."""
    from scipy.signal import butter, sosfiltfilt

    padding = min(len(signal.values) - 1, round(3 * signal.rate_hz / corner_hz))
    sections = butter(order, corner_hz, fs=signal.rate_hz, output="sos")
    passed = sosfiltfilt(sections, _bridged(signal.values), padlen=padding)
    return replace(signal, values=np.where(np.isnan(signal.values), np.nan, passed))


def band_passed_without_hum(sound: Signal, band_hz: tuple[float, float], order: int, mains_hz: int) -> Signal:
    """The same band-pass, and a zero-phase notch at every multiple of the mains frequency.

    The filters' joint impulse response is applied by FFT, which is far quicker than fifty recursive passes.
    """
    from scipy.fft import irfft, rfft

    spectrum, reach = _kernel_spectrum(band_hz, order, mains_hz, sound.rate_hz)
    size = 2 * (len(spectrum) - 1)
    hop = size - 2 * reach
    # Continuing by whole seconds keeps the hum in phase, so that the notches do not ring at the ends.
    values, second = _bridged(sound.values), round(sound.rate_hz)
    before, after = np.resize(values[:second], reach), np.resize(values[-second:], reach)
    padded = np.concatenate([before, values, after, np.zeros(-len(values) % hop, values.dtype)])
    spectra = rfft(np.lib.stride_tricks.sliding_window_view(padded, size)[::hop])
    spectra *= spectrum
    passed = irfft(spectra, overwrite_x=True)[:, 2 * reach :].ravel()[: len(values)]
    passed[np.isnan(sound.values)] = np.nan
    return replace(sound, values=passed)


@lru_cache
def _kernel_spectrum(
    band_hz: tuple[float, float], order: int, mains_hz: int, rate_hz: float
) -> tuple[Array, int]:
    """The impulse response's spectrum for overlap-save, and the samples that it reaches to each side."""
    from scipy.fft import next_fast_len, rfft
    from scipy.signal import iirnotch, sosfreqz

    notches = [
        np.concatenate(iirnotch(hz, hz / NOTCH_WIDTH_HZ, rate_hz))
        for hz in np.arange(mains_hz, rate_hz / 2, mains_hz)
    ]
    size = 2 * round(KERNEL_REACH_S * rate_hz) + 1
    sections = np.vstack([_butterworth(band_hz, order, rate_hz), *notches])
    _, response = sosfreqz(sections, np.fft.rfftfreq(size, 1 / rate_hz), fs=rate_hz)
    kernel = np.fft.fftshift(np.fft.irfft(np.abs(response) ** 2, size))
    # scipy transforms four rows at once, and at this length two minutes make eight.
    return rfft(kernel, 2 * next_fast_len(round(2.45 * size), real=True)).astype(np.complex64), size // 2


def _bridged(values: Array) -> Array:
    """A straight line across each gap, since a step would make a filter ring."""
    missing = np.isnan(values)
    if not missing.any() or missing.all():
        return np.nan_to_num(values) if missing.all() else values
    edges = np.flatnonzero(~missing & (np.roll(missing, 1) | np.roll(missing, -1)))
    bridged = values.copy()
    bridged[missing] = np.interp(np.flatnonzero(missing), edges, values[edges])
    return bridged
