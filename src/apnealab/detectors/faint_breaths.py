"""Apnea or hypopnea, by the faint breaths inside a silence event (Castillo-Escario and others, 2019)."""

from functools import lru_cache

import numba
import numpy as np
from scipy import ndimage
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import butter, sosfiltfilt

from apnealab.core.recording import Array, Events, Signal, runs
from apnealab.detectors.detection import in_blocks
from apnealab.settings.methods import FaintBreathSettings
from apnealab.signals.wiener import denoised

#: A frame that is padded to this many times its length has a quicker way to its spectrum than the FFT.
_MUCH_PADDED = 8


def event_kind(sound: Signal, settings: FaintBreathSettings) -> str:
    """``apnea`` or ``hypopnea``, for the prepared sound of one event."""
    sound = Signal(np.nan_to_num(sound.values), sound.rate_hz)
    return kind_from_breaths(find_breaths(sound, settings), sound.duration_s, settings)


def kind_from_breaths(breaths: Events, duration_s: float, settings: FaintBreathSettings) -> str:
    """The rule on the silences around ``breaths``, whose times count from the event's start."""
    silences_s = np.append(breaths.onset_s, duration_s) - np.append(0, breaths.end_s)
    long_s, longest_s = settings.silence_s
    long = silences_s[silences_s > long_s]
    apnea = (
        len(long) > settings.max_long_silences
        or (long > longest_s).any()
        or (long > settings.silence_share * duration_s).any()
    )
    return "apnea" if apnea else "hypopnea"


def find_breaths(sound: Signal, settings: FaintBreathSettings) -> Events:
    noise = _quietest(sound, settings.noise_s)
    clean = Signal(denoised(sound.values, noise, sound.rate_hz), sound.rate_hz, sound.start_s)
    spots = _spots(_envelope(clean, settings), settings)

    def is_breath(from_s: float, to_s: float) -> bool:
        if settings.above_noise_db is not None:
            needed = np.mean(noise**2) * 10 ** (settings.above_noise_db / 10)
            if np.mean(sound.between(from_s, to_s).values ** 2) <= needed:
                return False
        return _outlasts_a_click(clean.between(from_s, to_s), settings)

    return spots.where(np.array(list(map(is_breath, spots.onset_s, spots.end_s)), dtype=bool))


def _quietest(sound: Signal, length_s: float) -> Array:
    size = min(round(length_s * sound.rate_hz), len(sound.values))
    energy = np.append(0, np.cumsum(sound.values**2, dtype=float))
    start = int(np.argmin(energy[size:] - energy[:-size]))
    return sound.values[start : start + size]


@lru_cache
def _low_pass(cut_off_hz: float, rate_hz: float) -> Array:
    return butter(2, cut_off_hz, fs=rate_hz, output="sos")


def _envelope(sound: Signal, settings: FaintBreathSettings) -> Signal:
    step = round(settings.envelope_step_s * sound.rate_hz)
    rate_hz = sound.rate_hz / step
    swing = ndimage.median_filter(np.ptp(in_blocks(sound.values, step), axis=1), settings.median_points)
    return Signal(
        sosfiltfilt(_low_pass(settings.low_pass_hz, rate_hz), swing, padlen=0), rate_hz, sound.start_s
    )


@lru_cache
def _cosines(points: int) -> Array:
    """Row k takes an autocorrelation's lag k to its part in each bin of a power spectrum."""
    lags, bins = np.ogrid[: points // _MUCH_PADDED, : points // 2 + 1]
    return (np.where(lags, 2, 1) * np.cos(2 * np.pi * lags * bins / points)).astype(np.float32)


def _power_spectra(frames: Array, points: int) -> Array:
    size = frames.shape[1]
    if size > points // _MUCH_PADDED:
        return np.abs(rfft(frames, max(size, points))) ** 2
    short = next_fast_len(2 * size - 1, real=True)
    return irfft(np.abs(rfft(frames, short)) ** 2, short)[:, :size] @ _cosines(points)[:size]


def _cut_spectrogram(signal: Signal, window_s: float, settings: FaintBreathSettings) -> Signal:
    """Which cells lie above the spectrogram's percentile: a row of them for each step of time."""
    size = int(np.clip(round(window_s * signal.rate_hz), 2, len(signal.values)))
    hop = max(1, round(size * (1 - settings.overlap)))
    frames = np.lib.stride_tricks.sliding_window_view(signal.values, size)[::hop] * np.hamming(size)
    # Scaled, since the square of a faint sound could fall out of the range of float32.
    frames /= max(np.abs(signal.values).max(), 1e-30)
    power = _power_spectra(frames.astype(np.float32), settings.fft_points)
    rank = round(settings.cut_percentile / 100 * (power.size - 1))
    cells = power > np.partition(power, rank, axis=None)[rank]
    return Signal(cells, signal.rate_hz / hop, signal.start_s + (size - hop) / 2 / signal.rate_hz)


def _spots(envelope: Signal, settings: FaintBreathSettings) -> Events:
    cut = _cut_spectrogram(envelope, settings.envelope_window_share * envelope.duration_s, settings)
    spots = runs(cut.values.max(axis=1), cut.rate_hz, cut.start_s)
    return spots.lasting_at_least(settings.min_spot_s)


def _outlasts_a_click(sound: Signal, settings: FaintBreathSettings) -> bool:
    if sound.duration_s < settings.click_s:
        return False
    cut = _cut_spectrogram(sound, settings.sound_window_s, settings)
    return _has_a_long_shape(cut.values, settings.click_s * cut.rate_hz - 1e-9)


@numba.njit(cache=True, nogil=True)
def _has_a_long_shape(cells: Array, steps: float) -> bool:
    """Whether true cells that touch, if only by a corner, span this many rows. Clears those visited."""
    rows, columns = cells.shape
    stack = []
    for top in range(rows):
        for start in range(columns):
            if cells[top, start]:
                cells[top, start] = False
                stack.append((top, start))
            while stack:
                row, column = stack.pop()
                if row - top + 1 >= steps:
                    return True
                for near_row in range(max(row - 1, 0), min(row + 2, rows)):
                    for near_column in range(max(column - 1, 0), min(column + 2, columns)):
                        if cells[near_row, near_column]:
                            cells[near_row, near_column] = False
                            stack.append((near_row, near_column))
    return False
