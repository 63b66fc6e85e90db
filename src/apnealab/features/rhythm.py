"""An evenly sampled heart rhythm, from beat times or else from an oximeter's pulse."""

import numpy as np

from apnealab.core.recording import Array, Recording
from apnealab.signals.arrhythmia import irregular

RATE_HZ = 2.0
INTERVAL_RANGE_S = (0.3, 2.0)
#: A beat is bad if its interval is this far from the median of the five around it.
MAX_JUMP_FRACTION = 0.2
MAX_GAP_S = 6.0


def clean_intervals(beats_s: Array) -> Array:
    """The time from each beat to the next, and NaN for a missed, extra or ectopic beat."""
    from scipy.ndimage import median_filter

    intervals = np.diff(beats_s)
    usual = median_filter(intervals, 5, mode="mirror")
    good = (intervals >= INTERVAL_RANGE_S[0]) & (intervals <= INTERVAL_RANGE_S[1])
    return np.where(good & (np.abs(intervals - usual) <= MAX_JUMP_FRACTION * usual), intervals, np.nan)


def log_intervals(recording: Recording) -> tuple[Array, Array]:
    """At ``RATE_HZ``: the log beat interval, and its change from beat to beat, which a pulse lacks.

    Both are missing where the rhythm is irregular.
    """
    times_s = np.arange(np.ceil(recording.duration_s * RATE_HZ)) / RATE_HZ
    unknown = np.full(len(times_s), np.nan)
    beats_s = recording.beats_s
    if beats_s is not None and len(beats_s) > 5:
        log_interval = np.log(clean_intervals(beats_s))
        if np.isfinite(log_interval).any():
            log_interval[irregular(beats_s)] = np.nan
            step = np.diff(log_interval, prepend=np.nan)
            held = np.concatenate([[np.nan], step, [np.nan]])[np.searchsorted(beats_s, times_s)]
            return _resampled(beats_s[1:], log_interval, times_s), held
    pulse = recording.signals.get("pulse")
    if pulse is None or not pulse.valid_s:
        return unknown, unknown
    return _resampled(pulse.times_s, np.log(60 / pulse.values.clip(1)), times_s), unknown


def _resampled(at_s: Array, values: Array, times_s: Array) -> Array:
    at_s, values = at_s[np.isfinite(values)], values[np.isfinite(values)]
    if not len(values):
        return np.full(len(times_s), np.nan)
    gap_s = np.diff(at_s, prepend=-np.inf, append=np.inf)[np.searchsorted(at_s, times_s)]
    return np.where(gap_s <= MAX_GAP_S, np.interp(times_s, at_s, values), np.nan)
