"""From the intervals between heartbeats to their times."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.times.clock import spoken

USUAL_INTERVAL_S = (0.2, 3.0)
#: Stamps this close to the intervals are the beats' own times.
_EXACT_S = 0.002
#: A stamp can be late by a beat and by its rounding. One that is later still follows a hole.
_HOLE_S = 1.5
_COMPARED_STAMPS = 8
_MOST_HOLES_SHARE = 0.05
_COARSE_STEP_S = 10
_TICKS_PER_MS, _COMPARED_BEATS = 1.024, 200


def in_seconds(values: Array) -> Array | None:
    """Intervals in s or ms, which their size tells apart. None if they are neither."""
    present = values[values > 0]
    # With a thousands separator, 1.026 stands beside 950, and no interval is either 1 ms or 950 s.
    grouped = (present < 10) & (present % 1 > 0)
    if grouped.any() and present.min() >= 1 and ((present >= 200) & (present < 1000)).any():
        return in_seconds(np.where(values < 10, np.round(1000 * values), values))
    usual = float(np.median(present)) if len(present) else 0.0
    low, high = USUAL_INTERVAL_S
    return next((values * unit_s for unit_s in (1.0, 1e-3) if low <= usual * unit_s <= high), None)


def summed(source: Source, intervals_s: Array) -> Array:
    """With the first beat at 0 s."""
    usable = intervals_s > 0
    if not usable.all():
        source.warn(
            f"has {(~usable).sum()} intervals that are missing or 0. Later beats may be early by those."
        )
    source.check_length(float(intervals_s[usable].max(initial=0)))
    return np.unique(np.append(0.0, np.cumsum(intervals_s[usable])))


def stamped(source: Source, intervals_s: Array, stamps_s: Array) -> Array:
    """The intervals give the beats. The stamps, which may be coarse or one to a packet, give the holes."""
    if len(intervals_s) < 2:
        raise source.error("has fewer than two beats.")
    source.check_length(max(np.ptp(stamps_s), intervals_s.max()))
    steps_s = np.diff(stamps_s)
    if (steps_s <= 0).all() and steps_s.any():
        return stamped(source, intervals_s[::-1], stamps_s[::-1])
    if steps_s.min() < -_HOLE_S:
        raise source.error(f"has a time that is {spoken(-steps_s.min())} before the one above it.")
    exact = any(np.median(np.abs(steps_s - each)) <= _EXACT_S for each in (intervals_s[1:], intervals_s[:-1]))
    # A steady rhythm at about a beat a second fits stamps in whole seconds by chance.
    if exact and ((stamps_s % 1).any() or not (intervals_s % 1).any()):
        return np.unique(stamps_s)
    if _counts_ticks(intervals_s, stamps_s):
        source.warn("has intervals that fit its times only in 1/1024 s, Bluetooth's unit, and were read so.")
        intervals_s = intervals_s / _TICKS_PER_MS
    ends_s = np.cumsum(intervals_s)
    lasts = np.flatnonzero(np.diff(stamps_s, append=np.inf))
    late_s = stamps_s[lasts] - ends_s[lasts]
    step_s = float(np.median(np.diff(stamps_s[lasts]))) if len(lasts) > 1 else 0.0
    if step_s >= _COARSE_STEP_S and not np.diff(stamps_s % step_s).any():
        # Stamps cut down to the minute mark its beginning, and the last minute is not whole.
        late_s = np.append(late_s[:-1], late_s[-2]) + step_s
    shifts_s = _shifts_s(late_s)
    holes, surplus_s = np.count_nonzero(np.diff(shifts_s)), (shifts_s - late_s)[-2:].min()
    if holes > max(3, _MOST_HOLES_SHARE * len(intervals_s)) or surplus_s > max(10, 0.01 * ends_s[-1]):
        raise source.error(
            f"has intervals that add up to {ends_s[-1]:.0f} s, and times that span {np.ptp(stamps_s):.0f} s. "
            "It must list every interval once, and not the latest at each time."
        )
    shifts_s = np.repeat(shifts_s, np.diff(lasts, prepend=-1))
    shifts_s += max(0.0, min(stamps_s[0], 0.0) - shifts_s[0])
    after_hole = np.diff(shifts_s, prepend=-np.inf) > 0
    return np.union1d(ends_s + shifts_s, (ends_s + shifts_s - intervals_s)[after_hole])


def _counts_ticks(intervals_s: Array, stamps_s: Array) -> bool:
    """Whether the intervals outrun the stamps by just the share that ticks taken for ms would give."""
    ends_s, span = np.cumsum(intervals_s), _COMPARED_BEATS
    if len(ends_s) < 2 * span:
        return False
    ratios = (stamps_s[span:] - stamps_s[:-span]) / (ends_s[span:] - ends_s[:-span])
    return bool(abs(np.median(ratios) * _TICKS_PER_MS - 1) < 0.005)


def _shifts_s(late_s: Array) -> Array:
    """What to add to the sum of the intervals at each stamp: the same from one hole to the next.

    A packet can be held up for seconds, and those after it are then on time again. After a hole none is.
    """
    least_s = sliding_window_view(np.pad(late_s, (0, _COMPARED_STAMPS - 1), "edge"), _COMPARED_STAMPS).min(
        axis=1
    )
    shifts_s, shift_s = np.empty(len(late_s)), least_s[0]
    for place, each_s in enumerate(least_s.tolist()):
        if each_s > shift_s + _HOLE_S:
            shift_s = each_s
        shifts_s[place] = shift_s
    return shifts_s
