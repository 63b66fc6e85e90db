"""The heart's rhythm per window and per night, from beat times or else from an oximeter's pulse.

An apnea slows the heart and stills its breathing wave; the arousal that ends it quickens the heart. Features
use the logarithm of the beat interval, so they are relative changes that compare across people.
"""

from dataclasses import replace

import numpy as np

from apnealab.features import window_maths as maths
from apnealab.features.group import Column, Group, Night
from apnealab.recording import Array, Recording, Signal, Windows

RATE_HZ = 2.0
INTERVAL_RANGE_S = (0.3, 2.0)
#: A beat is bad if its interval is this far from the median of the five around it.
MAX_JUMP_FRACTION = 0.2
MAX_GAP_S = 6.0
LONG_S = 300.0
CYCLE_BAND_HZ = (0.01, 0.04)
BREATH_BAND_HZ = (0.15, 0.45)
BANDS_HZ = {
    "slow": (0.003, 0.01),
    "cycle_low": (0.01, 0.02),
    "cycle_high": (0.02, 0.04),
    "low": (0.04, 0.08),
    "baroreflex": (0.08, 0.15),
    "breath": (0.15, 0.45),
}
LAGS_S = (-10, 0, 10)
_FLOOR = 1e-3


def clean_intervals(beats_s: Array) -> Array:
    """The time from each beat to the next, and NaN for a missed, extra or ectopic beat."""
    from scipy.ndimage import median_filter

    intervals = np.diff(beats_s)
    usual = median_filter(intervals, 5, mode="mirror")
    good = (intervals >= INTERVAL_RANGE_S[0]) & (intervals <= INTERVAL_RANGE_S[1])
    return np.where(good & (np.abs(intervals - usual) <= MAX_JUMP_FRACTION * usual), intervals, np.nan)


def _rhythm(recording: Recording) -> tuple[Signal, Signal]:
    """The log interval, and its change from beat to beat, which a pulse rate cannot give."""
    times_s = np.arange(np.ceil(recording.duration_s * RATE_HZ)) / RATE_HZ
    unknown = Signal(np.full(len(times_s), np.nan), RATE_HZ)
    beats_s = recording.beats_s
    if beats_s is not None and len(beats_s) > 5:
        log_interval = np.log(clean_intervals(beats_s))
        if np.isfinite(log_interval).any():
            step = np.diff(log_interval, prepend=np.nan)
            held = np.concatenate([[np.nan], step, [np.nan]])[np.searchsorted(beats_s, times_s)]
            return _resampled(beats_s[1:], log_interval, times_s), Signal(held, RATE_HZ)
    pulse = recording.signals.get("pulse")
    if pulse is None or not pulse.valid_s:
        return unknown, unknown
    return _resampled(pulse.times_s, np.log(60 / pulse.values.clip(1)), times_s), unknown


def _resampled(at_s: Array, values: Array, times_s: Array) -> Signal:
    at_s, values = at_s[np.isfinite(values)], values[np.isfinite(values)]
    gap_s = np.diff(at_s, prepend=-np.inf, append=np.inf)[np.searchsorted(at_s, times_s)]
    return Signal(np.where(gap_s <= MAX_GAP_S, np.interp(times_s, at_s, values), np.nan), RATE_HZ)


def _log(values: Array) -> Array:
    return np.log(np.abs(values) + _FLOOR)


def per_window(night: Night, windows: Windows) -> dict[str, Array]:
    rhythm, step = _rhythm(night.recording)

    def cut(values: Array, length_s: float | None = None, delay_s: float = 0.0) -> Array:
        return windows.cut(replace(rhythm, values=values), length_s, delay_s)

    trend = maths.blurred(rhythm.values, 2.5 * RATE_HZ)
    slope = np.diff(trend, prepend=np.nan) * RATE_HZ
    cycle = maths.analytic_band(rhythm, *CYCLE_BAND_HZ)
    turn_hz = np.angle(cycle * np.conj(np.roll(cycle, 1))) * RATE_HZ / (2 * np.pi)
    breath = maths.analytic_band(rhythm, *BREATH_BAND_HZ)
    breath_turn = breath * np.conj(np.roll(breath, 1))
    depth = _log(maths.blurred(np.abs(breath), 1.5 * RATE_HZ))
    swing = maths.analytic_band(replace(rhythm, values=depth), *CYCLE_BAND_HZ)

    rows, long, trends, slopes = cut(rhythm.values), cut(rhythm.values, LONG_S), cut(trend), cut(slope)
    deviation = maths.spread(rows) + _FLOOR
    rmssd = np.sqrt(maths.mean(cut(step.values) ** 2))
    hz, power = maths.spectrum(long, RATE_HZ)
    total = power.sum(axis=1) + _FLOOR**2
    in_cycle = (hz >= CYCLE_BAND_HZ[0]) & (hz < CYCLE_BAND_HZ[1])
    in_breath = (hz >= BREATH_BAND_HZ[0]) & (hz < BREATH_BAND_HZ[1])
    breath_power = power[:, in_breath] / (power[:, in_breath].sum(axis=1, keepdims=True) + _FLOOR**4)
    amplitudes, depths = cut(np.abs(cycle), LONG_S), cut(depth)
    columns = {
        "rate_change": maths.mean(cut(rhythm.values, 4 * LONG_S)) - maths.mean(rows),
        "log_spread": _log(deviation),
        "log_rmssd": _log(rmssd),
        "skew": maths.skew(rows),
        "log_quickening": _log(10 * maths.quantile(slopes, 0.02)),
        "log_slowing": _log(10 * maths.quantile(slopes, 0.98)),
        "slope_skew": maths.skew(slopes),
        "trend_fraction": maths.spread(trends) / deviation,
        "log_cycle_amplitude": _log(maths.mean(cut(np.abs(cycle)))),
        "cycle_fraction": maths.mean(cut(np.abs(cycle))) / deviation,
        "cycle_hz": maths.mean(cut(turn_hz)),
        "breath_spread": maths.spread(depths),
        "breath_dip": maths.quantile(cut(depth, LONG_S), 0.75) - maths.quantile(depths, 0.1),
        "breath_swing": maths.mean(cut(np.abs(swing))),
        "breath_hz_spread": maths.spread(cut(np.angle(breath_turn))) * RATE_HZ / (2 * np.pi),
        "autocorrelation_2s": maths.correlation(rows, cut(rhythm.values, delay_s=2)),
        "autocorrelation_5s": maths.correlation(rows, cut(rhythm.values, delay_s=5)),
        "autocorrelation_20s": maths.correlation(cut(trend, delay_s=-10), cut(trend, delay_s=10)),
        "rate_5min_bpm": 60 / np.exp(maths.mean(long)),
        "skew_5min": maths.skew(long),
        "slope_skew_5min": maths.skew(cut(slope, LONG_S)),
        "slope_kurtosis_5min": _log(maths.kurtosis(cut(slope, LONG_S))),
        "cycle_unevenness_5min": maths.spread(amplitudes) / (maths.mean(amplitudes) + _FLOOR),
        "cycle_spread_5min_hz": maths.spread(cut(turn_hz, LONG_S)),
        "cycle_peak_5min_fraction": power[:, in_cycle].max(axis=1) / total,
        "breath_entropy_5min": -(breath_power * np.log(breath_power + 1e-12)).sum(axis=1),
        "breath_5min_hz": breath_power @ hz[in_breath],
        "swing_5min_fraction": maths.spread(cut(swing.real, LONG_S))
        / (maths.spread(cut(depth, LONG_S)) + _FLOOR),
    }
    for name, band in BANDS_HZ.items():
        columns[f"log_{name}_5min_share"] = _log(maths.band_power(hz, power, *band) / total)
    for name, lag_s in zip(("lead", "now", "lag"), LAGS_S, strict=True):
        columns[f"coupling_{name}_5min"] = maths.correlation(
            cut(cycle.real, LONG_S), cut(swing.real, LONG_S, lag_s)
        )
    return columns


_NIGHT_MEDIANS = (
    "rate_5min_bpm",
    "log_spread",
    "log_rmssd",
    "log_cycle_amplitude",
    "cycle_fraction",
    "cycle_unevenness_5min",
    "cycle_peak_5min_fraction",
    "slope_skew_5min",
    "breath_swing",
    "breath_entropy_5min",
    "log_cycle_low_5min_share",
    "log_cycle_high_5min_share",
)


def per_night(night: Night) -> dict[str, float]:
    minutes = per_window(night, Windows.over(*night.recording.span_s, 60, 60))
    valid = {name: minutes[name][np.isfinite(minutes[name])] for name in _NIGHT_MEDIANS}
    return {f"median_{name}": np.median(values) if len(values) else np.nan for name, values in valid.items()}


_WINDOW_COLUMNS: dict[str, Column] = {}
GROUP = Group(
    sensors=("beats", "pulse"),
    per_window=per_window,
    per_night=per_night,
    window_columns=_WINDOW_COLUMNS,
)
