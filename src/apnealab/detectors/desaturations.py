"""Oxygen desaturations. docs/methods.md gives the definition in full."""

from collections.abc import Iterator

import numpy as np

from apnealab.core.recording import Array, Events, Signal, runs

#: Oximeters write 0, 127 or 255 when they have no reading, and are not calibrated below 50%.
PLAUSIBLE_PERCENT = (50.0, 100.5)
PEAK_WITHIN_S = 120
RECOVERY_WITHIN_S = 120
#: A fall has ended once this share of the asked-for drop is regained.
RECOVERY_SHARE = 2 / 3
MIN_DURATION_S = 5
STALL_S = 8
#: An EDF's scaling turns a fall of 3 into 2.998.
ROUNDING_PERCENT = 0.05
#: Values this close to a peak belong to its plateau, so that noise does not move the onset.
PLATEAU_PERCENT = 0.5


def plausible(spo2: Signal) -> Signal:
    """The signal with NaN in place of what no oximeter measures."""
    low, high = PLAUSIBLE_PERCENT
    values = np.where((spo2.values >= low) & (spo2.values <= high), spo2.values, np.nan)
    return Signal(values, spo2.rate_hz, spo2.start_s)


def each_second(spo2: Signal) -> Signal:
    """Plausible SpO2, one value a second from the signal's own start."""
    return plausible(spo2).shifted(-spo2.start_s).per_second(spo2.duration_s).shifted(spo2.start_s)


def find_desaturations(spo2: Signal, drop_percent: float) -> Events:
    """Falls of ``drop_percent`` from the peak of the preceding 120 s that then recover.

    An event runs from the end of the peak to the end of the recovery, and never spans a dropout. Its
    ``nadir_s`` is the time of its lowest point on the recording's clock.
    """
    seconds = each_second(spo2)
    stretches = runs(np.isfinite(seconds.values), 1.0).lasting_at_least(MIN_DURATION_S)
    found = []
    for first, last in zip(stretches.onset_s.astype(int), stretches.end_s.astype(int), strict=True):
        values = without_spikes(seconds.values[first:last])
        origin_s = seconds.start_s + first
        found += [
            (origin_s + onset, end - onset, depth, origin_s + nadir)
            for onset, nadir, end, depth in _falls(values, drop_percent)
            if end - onset >= MIN_DURATION_S
        ]
    onset_s, duration_s, depth_percent, nadir_s = np.reshape(np.array(found, dtype=float), (-1, 4)).T
    return Events.of(onset_s, duration_s, "desaturation", depth_percent=depth_percent, nadir_s=nadir_s)


def without_spikes(values: Array) -> Array:
    padded = np.pad(values, 1, mode="edge")
    return np.median([padded[:-2], values, padded[2:]], axis=0)


def _falls(values: Array, drop_percent: float) -> Iterator[tuple[int, int, int, float]]:
    """Onset, nadir, end and depth of each desaturation in an unbroken stretch of seconds."""
    from scipy.ndimage import maximum_filter1d

    drop = drop_percent - ROUNDING_PERCENT
    rise = RECOVERY_SHARE * drop
    highest = maximum_filter1d(values, PEAK_WITHIN_S + 1, mode="constant", origin=PEAK_WITHIN_S // 2)
    seconds = values.tolist()
    free_from = resume_at = 0
    for now in np.flatnonzero(highest - values >= drop).tolist():
        if now < resume_at:
            continue
        first = max(free_from, now - PEAK_WITHIN_S)
        peak = max(seconds[first : now + 1])
        if peak - seconds[now] < drop:
            continue
        onset = first + np.flatnonzero(values[first:now] >= peak - min(PLATEAU_PERCENT, drop / 2))[-1] + 1
        nadir, recovered = _follow_fall(seconds, now, rise)
        if recovered is None:
            free_from = resume_at = nadir
            continue
        free_from = resume_at = _end_of_rise(seconds, recovered, peak - PLATEAU_PERCENT)
        yield onset, nadir, free_from, peak - values[nadir]


def _follow_fall(values: list[float], start: int, rise: float) -> tuple[int, int | None]:
    """The lowest point, and when ``rise`` has been regained; None if that takes too long."""
    nadir = start
    for now in range(start, len(values)):
        if values[now] < values[nadir]:
            nadir = now
        elif values[now] - values[nadir] >= rise:
            return nadir, now
        elif now - nadir >= RECOVERY_WITHIN_S:
            break
    return nadir, None


def _end_of_rise(values: list[float], start: int, ceiling: float) -> int:
    """Where the recovery reaches ``ceiling``, turns down, or stalls for ``STALL_S``."""
    top = start
    for now in range(start, len(values)):
        if values[now] > values[top]:
            top = now
        if values[top] >= ceiling or now - top >= STALL_S or values[top] - values[now] > 1:
            break
    return top
