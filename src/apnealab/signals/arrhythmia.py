"""Where the heart's rhythm is irregular, from beat times alone.

Apneas show in the sinus rhythm, which breathing steers. Atrial fibrillation and frequent ectopic beats hide
it. The swings that apneas themselves cause can be as large, but they are smooth, and so are not irregular.
"""

import numpy as np

from apnealab.core.recording import Array

_INTERVAL_RANGE_S = (0.2, 3.0)
#: The rhythm is judged over this many beats, about a minute.
_BEATS = 61
#: Fibrillation: the log interval differs by this much from each of the few before it, at the median.
#: Breathing repeats within so many beats, and its wave then cancels.
_UNPREDICTABLE, _LAGS = 0.08, 6
#: ...and this share of the intervals are peaks or troughs. A random series has 2/3, and a smooth one few.
_TURNING_SHARE = 0.52
#: Ectopic or missed beats: half of the intervals differ by this much from the one before.
_JUMP = 0.25
#: A smaller share of a recording gets no warning.
_NOTABLE_SHARE = 0.05


def irregular(beats_s: Array) -> Array:
    """A mask of the intervals between these beats that lie in an irregular stretch."""
    from scipy.ndimage import median_filter, uniform_filter1d

    intervals_s = np.diff(beats_s)
    possible = _possible(intervals_s)
    logs, mask = np.log(intervals_s[possible]), np.zeros(len(intervals_s), bool)
    if len(logs) < _BEATS // 2:
        return mask
    padded = np.pad(logs, (_LAGS, 1), "reflect")
    changes = [
        median_filter(np.abs(logs - padded[_LAGS - lag : -1 - lag]), _BEATS, mode="mirror")
        for lag in range(1, _LAGS + 1)
    ]
    steps = np.diff(padded[_LAGS - 1 :])
    turning = uniform_filter1d(1.0 * (steps[1:] * steps[:-1] < 0), _BEATS, mode="mirror")
    fibrillating = (np.min(changes, axis=0) > _UNPREDICTABLE) & (turning > _TURNING_SHARE)
    mask[possible] = (
        uniform_filter1d(1.0 * (fibrillating | (changes[0] > _JUMP)), _BEATS, mode="mirror") > 0.5
    )
    return mask


def irregular_share(beats_s: Array | None) -> float:
    """Of the time with heartbeats, and NaN if there is none."""
    if beats_s is None or not (possible := _possible(intervals_s := np.diff(beats_s))).any():
        return np.nan
    return float(intervals_s[irregular(beats_s)].sum() / intervals_s[possible].sum())


def rhythm_warnings(name: str, beats_s: Array | None) -> tuple[str, ...]:
    """A sentence about the file of this name, if a notable share of its rhythm is irregular."""
    if not (share := irregular_share(beats_s)) >= _NOTABLE_SHARE:
        return ()
    return (
        f'"{name}" has an irregular heart rhythm for {share:.0%} of the time, as in atrial fibrillation or '
        "with many early or missed beats. That time is left out of the heartbeat features and models.",
    )


def _possible(intervals_s: Array) -> Array:
    return (intervals_s >= _INTERVAL_RANGE_S[0]) & (intervals_s <= _INTERVAL_RANGE_S[1])
