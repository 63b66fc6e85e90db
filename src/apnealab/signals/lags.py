"""The offset and drift between two traces of one night, by cross-correlation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from apnealab.core.recording import Array, Signal

#: Of a clock's rate: 86 s in 8 hours. A phone's crystal is out by a thirtieth of this.
MOST_DRIFT = 0.003
MIN_OVERLAP_S = 600
#: A match must outdo the best one of the trace played backwards, which can only be chance, by this factor.
MIN_CONTRAST = 1.5
_MIN_STRETCHES, _MIN_AGREEING = 5, 3
#: Each stretch looks this far to either side for a better fit, which spans a cycle of apneas.
_REACH_S = 90


@dataclass(frozen=True)
class Resolution:
    #: The whole night is searched at this step, and a stretch that fits within it agrees.
    step_s: float
    #: A stretch is long enough to be matched by itself.
    stretch_s: float


@dataclass(frozen=True)
class Line:
    """What one trace shows at ``t``, the other shows at ``t + lag_s + slope * t``."""

    lag_s: float
    slope: float
    agreeing: int
    stretches: int
    #: Neighbouring stretches agree on another lag, as when a recorder has lost some seconds.
    jumps: bool = False


def find_line(moved: Signal, other: Signal, resolution: Resolution) -> Line | None:
    """None unless the match beats chance, and several stretches confirm it.

    Both traces start at 0, have one rate, swing about 0, and are NaN where they are missing.
    """
    step = max(1, round(resolution.step_s * moved.rate_hz))
    coarse, coarse_other = (_means(trace.values, step) for trace in (moved, other))
    least = MIN_OVERLAP_S / resolution.step_s
    score, lag, slope = _search(coarse, coarse_other, least)
    if score <= MIN_CONTRAST * _search(coarse[::-1], coarse_other, least)[0]:
        return None
    rough = Line(lag * step / moved.rate_hz, slope, 0, 0)
    return _confirmed(rough, *_stretches(moved, other, rough, resolution), resolution)


def _means(values: Array, step: int) -> Array:
    return values[: len(values) // step * step].reshape(-1, step).mean(axis=1).astype(np.float32)


def _search(moved: Array, other: Array, least: float) -> tuple[float, int, float]:
    """The best score, lag and slope. A score is the correlation times the root of the overlap."""
    from scipy.fft import irfft, next_fast_len, rfft

    if min(np.isfinite(moved).sum(), np.isfinite(other).sum()) < least:
        return 0.0, 0, 0.0
    size = next_fast_len(math.ceil(len(moved) * (1 + MOST_DRIFT)) + len(other) + 2, real=True)

    def correlated(first: Array, second: Array) -> Array:
        return irfft(np.conj(rfft(first, size)) * second, size)

    present, other_present = np.isfinite(moved).astype(float), np.isfinite(other).astype(float)
    moved, other = np.nan_to_num(moved), np.nan_to_num(other)
    overlap = correlated(present, rfft(other_present, size))
    energy = correlated(moved**2, rfft(other_present, size)) * correlated(present, rfft(other**2, size))
    scale = np.where((overlap >= least) & (energy > 1), np.sqrt(overlap.clip(0) / energy.clip(1)), 0)
    spectrum, best, places = rfft(other, size), (0.0, 0, 0.0), np.arange(len(moved))
    # Each slope moves the last sample two steps further than the one before.
    most = int(MOST_DRIFT * len(moved) / 2)
    for slope in 2 * np.arange(-most, most + 1) / len(moved):
        drawn_out = np.interp(np.arange(len(moved) * (1 + slope)) / (1 + slope), places, moved)
        scores = correlated(drawn_out.astype(np.float32), spectrum) * scale
        at = int(scores.argmax())
        best = max(best, (float(scores[at]), at if at < len(other) else at - size, float(slope)))
    return best


def _stretches(
    moved: Signal, other: Signal, line: Line, resolution: Resolution
) -> tuple[Array, Array, Array]:
    """Each stretch's time, how far from the line it fits best, and its correlation there."""
    from scipy.signal import correlate

    reach = round(_REACH_S * moved.rate_hz)
    times_s = np.arange(-reach, len(moved.values) + reach) / moved.rate_hz
    there = np.interp(times_s * (1 + line.slope) + line.lag_s, other.times_s, other.values, np.nan, np.nan)
    shared = np.flatnonzero(np.isfinite(moved.values + there[reach:-reach]))
    count = max(_MIN_STRETCHES, int(len(shared) / moved.rate_hz / resolution.stretch_s))
    found = []
    for places in np.array_split(shared, count):
        piece = np.nan_to_num(moved.values[places[0] : places[-1] + 1])
        around = np.nan_to_num(there[places[0] : places[-1] + 1 + 2 * reach])
        summed = np.append(0, np.cumsum(around**2))
        energy = (summed[len(piece) :] - summed[: -len(piece)]) * (piece @ piece)
        fit = correlate(around, piece, "valid") / np.sqrt(np.maximum(energy, 1e-9))
        found.append((places.mean() / moved.rate_hz, (fit.argmax() - reach) / moved.rate_hz, fit.max()))
    middles_s, apart_s, fits = np.transpose(found)
    return middles_s, apart_s, fits


def _confirmed(
    line: Line, times_s: Array, apart_s: Array, fits: Array, resolution: Resolution
) -> Line | None:
    tolerance_s = 2 * resolution.step_s
    agree = np.abs(apart_s) <= tolerance_s
    if agree.sum() < _MIN_AGREEING:
        return None
    astray = ~agree & (fits > 0.7 * np.median(fits[agree]))
    alike = astray[1:] & astray[:-1] & (np.abs(np.diff(apart_s)) <= tolerance_s / 2)
    times_s = times_s[agree]
    lags_s = line.lag_s + line.slope * times_s + apart_s[agree]
    slope, lag_s = np.polyfit(times_s, lags_s, 1)
    # A slope that the scatter of the stretches could give by chance is not reported as drift.
    scatter_s = max(float(np.std(lags_s - lag_s - slope * times_s, ddof=2)), resolution.step_s / 8)
    chance = 3 * scatter_s / (np.std(times_s) * math.sqrt(len(times_s)))
    if abs(slope) < max(chance, resolution.step_s / np.ptp(times_s)):
        slope, lag_s = 0.0, np.mean(lags_s)
    fitted = Line(float(lag_s), float(slope), int(agree.sum()), len(agree))
    return replace(fitted, jumps=bool((alike[1:] & alike[:-1]).any()))
