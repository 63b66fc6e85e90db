"""The size of the breaths in an airflow sensor or a belt, against the two minutes before.

Everything is a ratio of swings, so a channel's gain, unit, offset and polarity do not matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnealab.core.recording import Array, Events, Signal, runs
from apnealab.signals import window_maths as maths

FLOWS = ("nasal_pressure", "airflow")
BELTS = ("thorax", "abdomen")

# The published thresholds (Berry and others, 2012): what is left of the swing in a hypopnea and in an apnea,
# how long either lasts, and how far back the baseline reaches.
REDUCED, PAUSED = 0.7, 0.1
SHORTEST_S = 10
_BASELINE_S = 120

#: Every channel is brought to this rate, which keeps the breaths and loses the snores.
RATE_HZ = 8
_SLOWEST_HZ = 2
_BAND_HZ = (0.08, 1.0)
#: Long enough to hold a breath's peak and its trough.
SWING_S = 5
#: The rules take stable breathing or, where there is none, the largest breaths. This rank is near the first
#: in steady sleep, and among the second when events fill most of the time.
_BASELINE_RANK = 0.75
#: No apnea lasts this long. The sensor is off, or has come loose.
LOST_S = 180
#: The share of its power that a live sensor has in the band of breathing. White noise has a quarter.
_LEAST_IN_BAND = 0.5
_BREATH_S = (1.0, 15.0)


@dataclass(frozen=True, eq=False)
class Breathing:
    #: Complex, so that it has the breath's phase.
    wave: Signal
    #: The swing over its baseline.
    amplitude: Signal
    #: The smoothed channel, and the baseline of its swing, in its own unit.
    smoothed: Array
    baseline: Array

    def quick_amplitude(self, slow_s: float) -> Signal:
        """The amplitude of what is left without the mean over about ``slow_s`` on each side."""
        quick = swing_of(self.smoothed - maths.blurred(self.smoothed, slow_s * RATE_HZ)) / self.baseline
        return replace(self.amplitude, values=np.where(np.isfinite(self.amplitude.values), quick, np.nan))

    def falls(self, below: float) -> Events:
        return falls_of(self.amplitude, below)

    def intervals_s(self) -> Signal:
        """The length of the breath that each sample lies in. A breath swings to both sides of its mean."""
        wave = self.wave.values.real
        size = np.abs(wave) * self.amplitude.values / np.maximum(swing_of(wave), 1e-30)
        marked = np.flatnonzero(size > PAUSED / 2)
        side = wave[marked] > 0
        starts = marked[1:][side[1:] & ~side[:-1]]
        lengths_s = np.diff(starts) / RATE_HZ
        lengths_s[(lengths_s < _BREATH_S[0]) | (lengths_s > _BREATH_S[1])] = np.nan
        each = np.pad(lengths_s, 1, constant_values=np.nan)[
            np.searchsorted(starts, np.arange(len(wave)), "right")
        ]
        return Signal(np.where(np.isfinite(size), each, np.nan), RATE_HZ, self.wave.start_s)


def falls_of(amplitude: Signal, below: float) -> Events:
    """A swing is low only once its whole span is, so each fall began earlier and ended later."""
    low = runs(amplitude.values <= below, RATE_HZ, amplitude.start_s)
    margin_s = SWING_S / 2 * (1 - below)
    widened = Events.of(low.onset_s - margin_s, low.duration_s + 2 * margin_s, "other")
    return widened.lasting_at_least(SHORTEST_S)


def _slowed(signal: Signal) -> Signal:
    """The mean over each step of the working rate, which also takes out snoring."""
    count = int(signal.duration_s * RATE_HZ)
    if signal.rate_hz < RATE_HZ:
        values = np.interp(np.arange(count) / RATE_HZ, signal.times_s - signal.start_s, signal.values)
    else:
        edges = np.round(np.arange(count + 1) * signal.rate_hz / RATE_HZ).astype(int)
        values = np.add.reduceat(signal.values[: edges[-1]], edges[:-1], dtype=float) / np.diff(edges)
    return Signal(values, RATE_HZ, signal.start_s)


def swing_of(wave: Array) -> Array:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    width, filled = SWING_S * RATE_HZ + 1, np.nan_to_num(wave)
    whole = ~maximum_filter1d(np.isnan(wave), width)
    return np.where(whole, maximum_filter1d(filled, width) - minimum_filter1d(filled, width), np.nan)


def _usual_power(values: Array) -> Array:
    """The mean square over about the baseline's span. It changes slowly, so each second is enough."""
    seconds = Signal(values**2, RATE_HZ).per_second(len(values) / RATE_HZ)
    return np.repeat(maths.blurred(seconds.values, _BASELINE_S / 4), RATE_HZ)[: len(values)]


# The detector and the features ask for the same night's channels in turn.
@lru_cache(maxsize=len(FLOWS + BELTS) + 1)
def breathing_of(signal: Signal | None) -> Breathing | None:
    """None for a channel that shows no breathing."""
    if signal is None or signal.rate_hz < _SLOWEST_HZ or signal.valid_s < _BASELINE_S / 2:
        return None
    slow = _slowed(signal)
    # A filter that takes out drift rings on into a pause, so the swing is that of the wave only smoothed.
    smoothed = maths.blurred(slow.values, 0.15 * RATE_HZ)
    swing = swing_of(smoothed)
    wave = maths.analytic_band(slow, *_BAND_HZ)
    quick = slow.values - maths.blurred(slow.values, RATE_HZ / _BAND_HZ[0] / 2)
    lively = _usual_power(wave.real) > _LEAST_IN_BAND * _usual_power(quick)
    if not (lively := lively & (swing >= 0)).any():
        return None
    level = np.quantile(swing[lively], _BASELINE_RANK)
    if level <= 1e-6 * np.nanmax(np.abs(slow.values)):
        return None
    lost = runs(~lively | (swing <= PAUSED * level), 1.0).lasting_at_least(LOST_S * RATE_HZ)
    for first, last in zip(lost.onset_s.astype(int), lost.end_s.astype(int), strict=True):
        swing[first:last] = np.nan
    # Noise strays into the band for a moment, and breathing stays there.
    if np.mean(lively) < 0.05 or np.isfinite(swing).sum() < _BASELINE_S / 2 * RATE_HZ:
        return None
    before = sliding_window_view(np.append(np.full(_BASELINE_S, np.nan), swing[::RATE_HZ]), _BASELINE_S)
    # An apnea longer than the baseline would otherwise become its own baseline.
    baseline = np.maximum(maths.quantile(before, _BASELINE_RANK), 2 * PAUSED * level)
    baseline = np.repeat(baseline, RATE_HZ)[: len(swing)]
    wave = np.where(np.isfinite(swing), wave, np.nan)
    return Breathing(replace(slow, values=wave), replace(slow, values=swing / baseline), smoothed, baseline)


def breathing_channels(signals: Mapping[str, Signal]) -> dict[str, Breathing]:
    """Those of a night's airflow sensors and belts that show breathing."""
    found = {name: breathing_of(signals.get(name)) for name in (*FLOWS, *BELTS)}
    return {name: each for name, each in found.items() if each}
