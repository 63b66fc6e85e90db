"""Whether breathing can be heard, and what a phone's processing has done to it. Nothing depends on gain."""

import numpy as np

from apnealab.core.recording import Array
from apnealab.signals import bands

#: The signal-to-noise ratio is that of the range which the published methods hear.
SNR_BAND_HZ = (100, 2000)
#: A slower succession of sounds is not breathing.
MAX_BREATH_INTERVAL_S = 8
#: A sleeper takes at least this many breaths within the longest apnea's length of any one.
MIN_BREATHS = 8
#: A sound is measured against this much of what lies on each side.
CONTEXT_S = 10
#: A breath fills more than half of this many frames.
_LASTING_FRAMES = 5
#: Gain control lifts the level at a rate in this range, in each of four steps of 0.3 s.
_RAMP_DB_PER_S = (1, 15)
_RAMP_STEPS, _RAMP_STEP_FRAMES = 4, 3


def sounds(power: Array, min_rise_db: float) -> Array:
    """A row for each sound that stands out in some octave: its frame, that rise in dB, and its SNR in dB."""
    from scipy.ndimage import median_filter

    # The lowest band is too narrow: steady noise alone swings by several dB in it.
    octaves = power[:, 1:-1] + power[:, 2:] if power.shape[1] > 2 else power
    # A clock's ticks are too brief to pass the median, and what leaks of them is in the background too.
    lasting = bands.smoothed(median_filter(octaves, (_LASTING_FRAMES, 1)))
    rise_db = 10 * np.log10((lasting / bands.background(bands.smoothed(octaves))).max(axis=1))
    frames = bands.peaks(rise_db, min_rise_db)
    whole = bands.sustained(bands.power_within(power, SNR_BAND_HZ))
    snr = (whole / bands.background(whole))[frames] - 1
    return np.column_stack([frames, rise_db[frames], 10 * np.log10(np.maximum(snr, 1e-3))])


def are_breaths(times_s: Array, reach_s: float) -> Array:
    """Which sounds come three or more in a row, with enough such rows around. A door or a cough does not."""
    linked = np.diff(times_s) <= MAX_BREATH_INTERVAL_S
    first_of_three = np.flatnonzero(linked[:-1] & linked[1:])
    in_row = np.zeros(len(times_s), bool)
    in_row[first_of_three[:, None] + np.arange(3)] = True
    return in_row & (count_near(times_s[in_row], times_s, reach_s) >= MIN_BREATHS)


def count_near(moments_s: Array, times_s: Array, reach_s: float) -> Array:
    """How many of the sorted ``moments_s`` lie within reach of each time."""
    return np.searchsorted(moments_s, times_s + reach_s) - np.searchsorted(moments_s, times_s - reach_s)


def ramps(power: Array) -> Array:
    """1 for each frame at which the level starts a slow, steady climb, and -1 for such a fall.

    A room is as likely to do the one as the other, and an echo only falls. Automatic gain climbs after every
    breath, and drops at once with the next.
    """
    from scipy.ndimage import median_filter, uniform_filter1d

    step = _RAMP_STEP_FRAMES
    level_db = 10 * np.log10(power[:, 1:] + bands.FLOOR_POWER).mean(axis=1)
    level_db = np.pad(uniform_filter1d(median_filter(level_db, 5), step), (0, _RAMP_STEPS * step), "edge")
    slope = (level_db[step:] - level_db[:-step]) * bands.FRAMES_PER_S / step
    slopes = np.array([slope[index * step :][: len(power)] for index in range(_RAMP_STEPS)])
    slowest, fastest = _RAMP_DB_PER_S
    climbs, falls = (((sign * slopes > slowest) & (sign * slopes < fastest)).all(axis=0) for sign in (1, -1))
    return climbs.astype(np.int8) - falls
