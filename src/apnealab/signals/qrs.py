"""Heartbeats in an ECG: SleepECG's Pan–Tompkins detector, less what it finds in noise and between beats.

Beats of any rhythm are kept. ``dsp.arrhythmia`` judges the rhythm.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnealab.core.recording import Array, Signal, runs

MIN_RATE_HZ = 64
#: The detector's own pass band.
_BAND_HZ = (5, 30)
_FASTEST_HZ = 1024
#: The detector's thresholds do not recover from a change of gain, so it starts afresh this often.
_PIECE_S, _LEAD_IN_S = 30, 4
_SHORTEST_S = 3
_FLAT_S = 2
_REFRACTORY_S, _T_WAVE_S = 0.2, 0.36
_LONGEST_INTERVAL_S = 3.0
_HALF_QRS_S = 0.05
_HALF_BEAT_S = 0.25
#: P and T waves rise at less than this share of the slope of the QRS complexes on either side.
_LEAST_SLOPE_SHARE = 0.25
#: Each side's steepest among this many peaks counts, since a heart block leaves several P waves in a row.
_NEIGHBOURS = 3
#: Signal quality is the median over this many peaks, and a stretch of ECG has at least as many.
_QUALITY_PEAKS = 15
#: Contrast is a peak's height over the median size of the signal around it. Steady noise gives about 3.
_CLEAR, _PASSABLE, _DISCERNIBLE = 4.5, 4.0, 2.0
#: Of the height of the tallest peak nearby.
_FAINT_SHARE = 0.1
#: The correlation between neighbouring peaks. Broadband noise gives about 0.4.
_ALIKE = 0.6
#: The median change of the log interval: 0.1 to 0.3 in atrial fibrillation, and more for spikes at random.
_RANDOM, _UNEVEN = 0.45, 0.2
_RHYTHM_PEAKS = 61
#: An electrical spike covers this share of its range from one sample to the next, and a QRS complex less.
_ABRUPT_SHARE = 0.85


def find_beats(ecg: Signal) -> Array:
    """The times of the R peaks, whichever way up the lead is. Flat and noisy stretches have none."""
    from scipy.signal import butter, sosfiltfilt

    step = int(np.ceil(ecg.rate_hz / _FASTEST_HZ))
    whole = ecg.values[: len(ecg.values) // step * step]
    ecg = Signal(
        whole.reshape(-1, step).mean(axis=1), ecg.rate_hz / step, ecg.start_s + (step - 1) / 2 / ecg.rate_hz
    )
    band = butter(2, _BAND_HZ, "bandpass", output="sos", fs=ecg.rate_hz)
    stretches = [(first, ecg.values[first:last].astype(float)) for first, last in _live_spans(ecg)]
    waves = [sosfiltfilt(band, values) for _, values in stretches]
    sign = _polarity(waves, ecg.rate_hz)
    found = [np.empty(0)]
    for (first, values), wave in zip(stretches, waves, strict=True):
        peaks = _outside_noise(
            _either_way_up(sign * values, sign * wave, ecg.rate_hz), values, wave, ecg.rate_hz
        )
        found.append(first + _between_samples(peaks, sign * wave))
    return ecg.start_s + np.concatenate(found) / ecg.rate_hz


def beating_s(beats_s: Array) -> float:
    """The time that lies between consecutive beats."""
    intervals_s = np.diff(beats_s)
    return float(intervals_s[intervals_s <= _LONGEST_INTERVAL_S].sum())


def _live_spans(ecg: Signal) -> Iterator[tuple[int, int]]:
    """The first and last samples of each stretch that is neither missing nor constant."""
    live = np.isfinite(ecg.values)
    still = np.flatnonzero(np.diff(np.diff(ecg.values) == 0, prepend=False, append=False)).reshape(-1, 2)
    for first, last in still[still[:, 1] - still[:, 0] >= _FLAT_S * ecg.rate_hz]:
        live[first : last + 1] = False
    spans = runs(live, 1.0).lasting_at_least(_SHORTEST_S * ecg.rate_hz)
    return zip(spans.onset_s.astype(int), spans.end_s.astype(int), strict=True)


def _polarity(waves: list[Array], rate_hz: float) -> float:
    """The side to which the complexes swing further, by a vote of every two seconds."""
    width = round(2 * rate_hz)
    rows = [wave[: len(wave) // width * width].reshape(-1, width) for wave in waves]
    leans = np.concatenate([[0.0], *(row.max(axis=1) + row.min(axis=1) for row in rows)])
    return -1.0 if np.sign(leans).sum() < 0 else 1.0


def _either_way_up(values: Array, wave: Array, rate_hz: float) -> Array:
    """The detector looks for upward peaks, and a ventricular beat often points the other way."""
    up, down = (_steep(_detected(way * values, way * wave, rate_hz), wave, rate_hz) for way in (1, -1))
    sizes = np.abs(_around(down, wave, 1.5 * _HALF_QRS_S, rate_hz))
    down = (down + sizes.argmax(axis=1) - sizes.shape[1] // 2).clip(0, len(wave) - 1)
    reach = _T_WAVE_S * rate_hz
    alone = np.searchsorted(up, down - reach) == np.searchsorted(up, down + reach)
    return _steep(np.union1d(up, down[alone]), wave, rate_hz)


def _detected(values: Array, wave: Array, rate_hz: float) -> Array:
    from sleepecg import detect_heartbeats

    piece, lead_in = round(_PIECE_S * rate_hz), round(_LEAD_IN_S * rate_hz)
    found = []
    for first in range(0, len(values), piece):
        begin = max(0, first - lead_in)
        # The detector skips a constant beginning, and needs two seconds after it to set its thresholds.
        part = values[begin : first + piece + lead_in]
        if len(part) - np.argmax(part != part[0]) >= (_SHORTEST_S - 0.5) * rate_hz:
            peaks = begin + detect_heartbeats(part - np.median(part[::16]), rate_hz)
            peaks = _on_complexes(peaks, wave, rate_hz)
            found.append(peaks[(peaks >= first) & (peaks < first + piece)])
    peaks = np.unique(np.concatenate([np.empty(0, int), *found]))
    return peaks[np.diff(peaks, prepend=-np.inf) >= _REFRACTORY_S * rate_hz]


def _on_complexes(peaks: Array, wave: Array, rate_hz: float) -> Array:
    """While its thresholds are low the detector can take a P wave, and is then blind to the complex."""
    reach = round(_REFRACTORY_S * rate_hz)
    near = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 0, len(wave) - 1)
    tallest = near[np.arange(len(peaks)), wave[near].argmax(axis=1)]
    return np.where(wave[tallest] > 2 * np.abs(wave[peaks]), tallest, peaks)


def _around(peaks: Array, values: Array, half_s: float, rate_hz: float) -> Array:
    """A row of samples for each peak."""
    half = round(half_s * rate_hz)
    return values[np.clip(peaks[:, None] + np.arange(-half, half + 1), 0, len(values) - 1)]


def _steep(peaks: Array, wave: Array, rate_hz: float) -> Array:
    """In a pause the detector lowers its thresholds until it finds something, such as a blocked P wave."""
    if len(peaks) < 2:
        return peaks
    slope = np.abs(np.diff(_around(peaks, wave, 1.5 * _HALF_QRS_S, rate_hz))).max(axis=1)
    near = _neighbours(slope, 2 * _NEIGHBOURS + 1)
    either_side = np.minimum(near[:, :_NEIGHBOURS].max(axis=1), near[:, -_NEIGHBOURS:].max(axis=1))
    return peaks[slope >= _LEAST_SLOPE_SHARE * either_side]


def _outside_noise(peaks: Array, values: Array, wave: Array, rate_hz: float) -> Array:
    """The detector finds beats in anything. Real ones stand out from their ground, and are not random."""
    if len(peaks) < 3:
        return peaks[:0]
    around = np.round(np.linspace(-0.75, 0.75, 97) * rate_hz).astype(int)
    places = np.clip(peaks, -around[0], len(wave) - 1 - around[-1])[:, None] + around
    height = np.abs(_around(peaks, wave, _HALF_QRS_S, rate_hz)).max(axis=1)
    contrast = height / np.maximum(np.median(np.abs(wave[places]), axis=1), 1e-30)
    usual = _running_median(contrast, _QUALITY_PEAKS)
    alike = _running_median(_likeness(peaks, wave, rate_hz), _QUALITY_PEAKS) >= _ALIKE
    raw = _around(peaks, values, _HALF_QRS_S, rate_hz)
    abrupt = np.abs(np.diff(raw)).max(axis=1) >= _ABRUPT_SHARE * np.ptp(raw, axis=1)
    like_beats = alike & (_running_median(abrupt, _QUALITY_PEAKS) == 0)
    # A loose electrode gives spikes that stand out as well as beats do, but keep no rhythm.
    kept = (usual >= _PASSABLE) & (_irregularity(peaks) <= np.where(like_beats, _RANDOM, _UNEVEN))
    kept &= _running_median(np.gradient(peaks), _QUALITY_PEAKS) <= _LONGEST_INTERVAL_S * rate_hz
    # Passable peaks count only in a stretch that also has clear ones.
    clear = (alike if len(peaks) >= _QUALITY_PEAKS else like_beats) & (usual >= _CLEAR)
    for first, last in np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2):
        kept[first:last] = clear[first:last].sum() >= min(_QUALITY_PEAKS, len(peaks))
    # Where a lead has come off, the detector finds faint peaks on a quiet ground.
    faint = height < _FAINT_SHARE * _neighbours(height, _QUALITY_PEAKS).max(axis=1)
    return peaks[kept & (contrast >= np.where(faint, 2 * _CLEAR, _DISCERNIBLE))]


def _likeness(peaks: Array, wave: Array, rate_hz: float) -> Array:
    """Each peak's correlation with the likest of its neighbours, since early beats have their own shape."""
    shapes = _around(peaks, wave, _HALF_BEAT_S, rate_hz)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-30)
    best = np.zeros(len(peaks))
    for lag in range(1, _NEIGHBOURS + 1):
        correlation = np.einsum("ij,ij->i", shapes[lag:], shapes[:-lag])
        best[lag:] = np.maximum(best[lag:], correlation)
        best[:-lag] = np.maximum(best[:-lag], correlation)
    return best


def _irregularity(peaks: Array) -> Array:
    """Every second or third beat can be an early one, so the likest of the last three intervals counts."""
    intervals = np.diff(peaks, prepend=2 * peaks[0] - peaks[1])
    earlier = sliding_window_view(np.pad(intervals, (3, 0), "reflect"), 4)[:, :3]
    changes = np.abs(np.log(earlier / intervals[:, None]))
    return np.min([_running_median(change, _RHYTHM_PEAKS) for change in changes.T], axis=0)


def _neighbours(values: Array, width: int) -> Array:
    return sliding_window_view(np.pad(values, width // 2, "reflect"), width)


def _running_median(values: Array, width: int) -> Array:
    return np.median(_neighbours(values, width), axis=1)


def _between_samples(peaks: Array, wave: Array) -> Array:
    """The top of a parabola through three samples, since a step at 100 Hz is coarse beside heart rhythm."""
    before, at, after = (wave[np.clip(peaks + step, 0, len(wave) - 1)] for step in (-1, 0, 1))
    bend = before - 2 * at + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(peaks)), where=bend < 0)
    return np.maximum(peaks + np.clip(shift, -0.5, 0.5), 0)
