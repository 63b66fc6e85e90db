"""Traces by which two devices' records of one night can be matched, whatever their gain and noise.

Each has ten values a second from its file's time 0, swings about 0, and is NaN where it is missing.
"""

import math

import numpy as np

from apnealab.core.recording import Array, Audio, Signal
from apnealab.signals import bands
from apnealab.signals.bands import FRAMES_PER_S
from apnealab.signals.resampling import Resampler
from apnealab.signals.sound_quality import split_pieces

_BLOCK = 300 * FRAMES_PER_S
#: Long enough to hold a breath, and a cycle of apneas.
_BREATH_S, _CYCLE_S = 5, 120


def of_audio(audio: Audio) -> Signal:
    """How far the sound stands above its background, in the bands where breaths do. Decodes the audio."""
    resampler, frames, left = Resampler(audio.rate_hz, [bands.RATE_HZ]), [], np.empty(0, np.float32)
    for piece in split_pieces(audio.blocks(), audio.rate_hz):
        left = np.append(left, resampler.feed(np.nan_to_num(piece))[bands.RATE_HZ])
        frames.append(bands.band_power(left))
        left = left[len(frames[-1]) * bands.RATE_HZ // FRAMES_PER_S :]
    count = max(2, int(np.sum(bands.EDGES_HZ[1:] <= 0.45 * audio.rate_hz)))
    power = np.concatenate([np.zeros((0, count)), *(each[:, :count] for each in frames)])
    blocks = np.array_split(power, max(1, len(power) // _BLOCK))
    return _from_zero(_above_background(np.concatenate(list(map(_weighted, blocks)))), audio.start_s)


def of_snore_channel(snore: Signal) -> Signal:
    """The same for a polygraph's channel, which may be a vibration or already a level."""
    squares = Signal((snore.values - np.nanmedian(snore.values)) ** 2, snore.rate_hz, snore.start_s)
    return Signal(_above_background(_frames(squares)), FRAMES_PER_S)


def breath_by_breath(sound: Signal) -> Signal:
    return _swings(sound.values, 2 * _BREATH_S)


def sound_depth(sound: Signal) -> Signal:
    """The loudness of the nearest breath, which dips in a pause."""
    from scipy.ndimage import maximum_filter1d

    loudest = maximum_filter1d(np.nan_to_num(sound.values), _BREATH_S * FRAMES_PER_S)
    return _swings(np.where(np.isnan(sound.values), np.nan, loudest), _CYCLE_S)


def flow_depth(flow: Signal) -> Signal:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    values, width = _frames(flow), _BREATH_S * FRAMES_PER_S
    filled = np.nan_to_num(values, nan=np.nanmedian(values))
    swing = maximum_filter1d(filled, width) - minimum_filter1d(filled, width)
    return _swings(np.where(np.isnan(values), np.nan, swing), _CYCLE_S)


def oxygen_trend(spo2: Signal) -> Signal:
    """How fast the saturation rises. It falls through a pause, some seconds late."""
    values, half = _mean(_frames(spo2), _BREATH_S), _BREATH_S * FRAMES_PER_S // 2
    return _swings(np.pad(values[2 * half :] - values[: -2 * half], half, constant_values=np.nan), _CYCLE_S)


def _weighted(power: Array) -> Array:
    """Each band counts by its width and by how far the breaths stand out in it, so a fan's count little."""
    heard = power.sum(axis=1) > bands.FLOOR_POWER
    if heard.sum() < FRAMES_PER_S:
        return np.full(len(power), np.nan)
    noise, loud = np.percentile(bands.smoothed(power)[heard], [10, 90], axis=0)
    width_hz = np.diff(bands.EDGES_HZ)[: power.shape[1]]
    snr = np.maximum(loud / noise - 1 - 3 / np.sqrt(width_hz), 1e-3)
    weights = width_hz * snr / (1 + snr)
    return power @ (weights / weights.sum() / noise)


def _above_background(power: Array) -> Array:
    """A logarithm. Gain control lifts a breath and the noise beside it alike, and so leaves the ratio."""
    if not (power > 0).any():
        return np.full(len(power), np.nan)
    # A noise gate leaves no background to divide by.
    level = _mean(np.nan_to_num(power), 0.3).clip(0) + 1e-3 * np.percentile(power[power > 0], 90)
    return np.where(np.isnan(power), np.nan, np.log(level / bands.background(level)))


def _frames(signal: Signal) -> Array:
    """The mean of each tenth of a second, or a slower sample held."""
    quick = Signal(signal.values, signal.rate_hz / FRAMES_PER_S, signal.start_s * FRAMES_PER_S)
    return quick.per_second(quick.end_s).values


def _from_zero(values: Array, start_s: float) -> Signal:
    trace = Signal(values, FRAMES_PER_S, start_s)
    return Signal(
        trace.at((np.arange(math.ceil(trace.end_s * FRAMES_PER_S)) + 0.5) / FRAMES_PER_S), FRAMES_PER_S
    )


def _mean(values: Array, length_s: float) -> Array:
    from scipy.ndimage import uniform_filter1d

    valid, width = np.isfinite(values), round(length_s * FRAMES_PER_S) | 1
    total, count = (uniform_filter1d(each.astype(float), width) for each in (np.nan_to_num(values), valid))
    return np.where(valid, total / np.maximum(count, 1e-9), np.nan)


def _swings(values: Array, trend_s: float) -> Signal:
    """Without the trend, and levelled, so that no cough or restless quarter of an hour decides a match."""
    swings = values - _mean(values, trend_s)
    size = _mean(np.abs(swings), 5 * _CYCLE_S)
    usual = float(np.nanmean(size)) if np.isfinite(size).any() else 0.0
    return Signal(np.clip(swings / np.maximum(size, max(usual / 2, 1e-9)), -3, 3), FRAMES_PER_S)
