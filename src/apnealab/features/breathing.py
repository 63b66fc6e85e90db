"""Breathing as a polygraph measures it: airflow, nasal pressure, and the belts on the thorax and abdomen.

The thresholds are those by which events are scored: a fall of 30% for a hypopnea and of 90% for an apnea,
lasting 10 s, against the two minutes before.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnealab.core.recording import Array, Events, Signal, Windows, ratio, runs
from apnealab.dsp import window_maths as maths
from apnealab.features.group import Column, Night, night_features, window_features

#: The first that is live stands for its pair.
_SOURCES = {"flow": ("nasal_pressure", "airflow"), "effort": ("thorax", "abdomen")}
_SENSORS = [_SOURCES["flow"] + _SOURCES["effort"]]
_RATE_HZ, _SLOWEST_HZ = 8, 2
_BAND_HZ = (0.08, 1.0)
#: Long enough to hold a breath's peak and its trough.
_SWING_S = 5
_BASELINE_S, _BASELINE_RANK = 120, 0.75
_SHORTEST_S = 10
_REDUCED, _PAUSED = 0.7, 0.1
#: No apnea lasts this long. The sensor is off, or has come loose.
_LOST_S = 180
#: The share of its power that a live sensor has in the band of breathing. White noise has a quarter.
_LEAST_IN_BAND = 0.5
_BREATH_S = (1.0, 15.0)


@dataclass(frozen=True, eq=False)
class _Breathing:
    #: Complex, so that it has the breath's phase.
    wave: Signal
    #: The swing over its baseline.
    amplitude: Signal

    def falls(self, below: float) -> Events:
        """A swing is low only once its whole span is, so each fall began earlier and ended later."""
        low = runs(self.amplitude.values <= below, _RATE_HZ, self.amplitude.start_s)
        margin_s = _SWING_S / 2 * (1 - below)
        return Events.of(low.onset_s - margin_s, low.duration_s + 2 * margin_s, "other").lasting_at_least(
            _SHORTEST_S
        )

    def intervals_s(self) -> Signal:
        """The length of the breath that each sample lies in. A breath swings to both sides of its mean."""
        wave = self.wave.values.real
        size = np.abs(wave) * self.amplitude.values / np.maximum(_swing(wave), 1e-30)
        marked = np.flatnonzero(size > _PAUSED / 2)
        side = wave[marked] > 0
        starts = marked[1:][side[1:] & ~side[:-1]]
        lengths_s = np.diff(starts) / _RATE_HZ
        lengths_s[(lengths_s < _BREATH_S[0]) | (lengths_s > _BREATH_S[1])] = np.nan
        each = np.pad(lengths_s, 1, constant_values=np.nan)[
            np.searchsorted(starts, np.arange(len(wave)), "right")
        ]
        return Signal(np.where(np.isfinite(size), each, np.nan), _RATE_HZ, self.wave.start_s)


def _slowed(signal: Signal) -> Signal:
    """The mean over each step of the working rate, which also takes out snoring."""
    count = int(signal.duration_s * _RATE_HZ)
    if signal.rate_hz < _RATE_HZ:
        values = np.interp(np.arange(count) / _RATE_HZ, signal.times_s - signal.start_s, signal.values)
    else:
        edges = np.round(np.arange(count + 1) * signal.rate_hz / _RATE_HZ).astype(int)
        values = np.add.reduceat(signal.values[: edges[-1]], edges[:-1], dtype=float) / np.diff(edges)
    return Signal(values, _RATE_HZ, signal.start_s)


def _swing(wave: Array) -> Array:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    width, filled = _SWING_S * _RATE_HZ + 1, np.nan_to_num(wave)
    whole = ~maximum_filter1d(np.isnan(wave), width)
    return np.where(whole, maximum_filter1d(filled, width) - minimum_filter1d(filled, width), np.nan)


def _breathing(signal: Signal | None) -> _Breathing | None:
    """None for a channel that shows no breathing."""
    if signal is None or signal.rate_hz < _SLOWEST_HZ or signal.valid_s < _BASELINE_S / 2:
        return None
    slow = _slowed(signal)
    # A filter that takes out drift rings on into a pause, so the swing is that of the wave only smoothed.
    swing = _swing(maths.blurred(slow.values, 0.15 * _RATE_HZ))
    wave = maths.analytic_band(slow, *_BAND_HZ)
    quick = slow.values - maths.blurred(slow.values, _RATE_HZ / _BAND_HZ[0] / 2)
    span = _BASELINE_S * _RATE_HZ / 4
    lively = maths.blurred(wave.real**2, span) > _LEAST_IN_BAND * maths.blurred(quick**2, span)
    if not (lively := lively & (swing >= 0)).any():
        return None
    level = np.quantile(swing[lively], _BASELINE_RANK)
    if level <= 1e-6 * np.nanmax(np.abs(slow.values)):
        return None
    lost = runs(~lively | (swing <= _PAUSED * level), 1.0).lasting_at_least(_LOST_S * _RATE_HZ)
    for first, last in zip(lost.onset_s.astype(int), lost.end_s.astype(int), strict=True):
        swing[first:last] = np.nan
    # Noise strays into the band for a moment, and breathing stays there.
    if np.mean(lively) < 0.05 or np.isfinite(swing).sum() < _BASELINE_S / 2 * _RATE_HZ:
        return None
    before = sliding_window_view(np.append(np.full(_BASELINE_S, np.nan), swing[::_RATE_HZ]), _BASELINE_S)
    # An apnea longer than the baseline would otherwise become its own baseline.
    baseline = np.maximum(maths.quantile(before, _BASELINE_RANK), 2 * _PAUSED * level)
    amplitude = swing / np.repeat(baseline, _RATE_HZ)[: len(swing)]
    wave = np.where(np.isfinite(swing), wave, np.nan)
    return _Breathing(Signal(wave, _RATE_HZ, slow.start_s), Signal(amplitude, _RATE_HZ, slow.start_s))


def _channels(night: Night) -> dict[str, _Breathing]:
    found = {name: _breathing(night.signals.get(name)) for name in _SENSORS[0]}
    return {name: each for name, each in found.items() if each}


def _first(channels: dict[str, _Breathing], names: tuple[str, ...]) -> _Breathing | None:
    """Unless it is off for most of the time that the other is on."""
    live = [channels[name] for name in names if name in channels]
    return next((one for one in live if 2 * one.wave.valid_s >= max(o.wave.valid_s for o in live)), None)


def _phase_deg(channels: dict[str, _Breathing], windows: Windows) -> Array:
    if not {"thorax", "abdomen"} <= set(channels):
        return np.full(len(windows), np.nan)
    thorax, abdomen = channels["thorax"].wave, channels["abdomen"].wave
    product = Signal(
        thorax.values * np.conj(abdomen.at(thorax.times_s + 0.5 / _RATE_HZ)), _RATE_HZ, thorax.start_s
    )
    # Each moment counts alike, or the deep breaths after an apnea would outweigh the struggle during it.
    return maths.mean(np.abs(np.angle(windows.cut(product), deg=True)))


_TITLES = {
    "flow": "airflow (nasal pressure, or else the thermistor)",
    "effort": "effort (thorax, or else abdomen)",
}
_WINDOW_COLUMNS = {
    **{
        f"{source}_{name}": Column(unit, definition.format(title))
        for source, title in _TITLES.items()
        for name, unit, definition in (
            ("amplitude", "ratio", "Median 5 s swing of {} over its 75th percentile in the 2 min before"),
            ("lowest", "ratio", "That ratio's 10th percentile"),
            ("reduced_s", "s", "Time inside falls of that ratio to 0.7 or less, for 10 s or more"),
            ("pause_s", "s", "The same for falls to 0.1 or less"),
        )
    },
    "rate_per_min": Column("per min", "Breaths, by the median breath's length in airflow, or else in effort"),
    "rate_variation": Column("ratio", "Standard deviation of the breaths' lengths over their mean"),
    "phase_deg": Column("°", "Mean angle between thorax and abdomen: 0 together, 180 opposed"),
}


@window_features("breathing", sensors=_SENSORS, columns=_WINDOW_COLUMNS)
def per_window(night: Night, windows: Windows) -> dict[str, Array]:
    channels = _channels(night)
    columns = {name: np.full(len(windows), np.nan) for name in _WINDOW_COLUMNS}
    for source, names in _SOURCES.items():
        if found := _first(channels, names):
            rows = windows.cut(found.amplitude)
            columns[f"{source}_amplitude"] = median = maths.quantile(rows, 0.5)
            columns[f"{source}_lowest"] = maths.quantile(rows, 0.1)
            for name, below in (("reduced_s", _REDUCED), ("pause_s", _PAUSED)):
                inside_s = found.falls(below).seconds_within(windows.onset_s, windows.end_s)
                columns[f"{source}_{name}"] = np.where(np.isfinite(median), inside_s, np.nan)
    if found := _first(channels, _SENSORS[0]):
        lengths_s = windows.cut(found.intervals_s())
        columns["rate_per_min"] = 60 / maths.quantile(lengths_s, 0.5)
        columns["rate_variation"] = maths.spread(lengths_s) / maths.mean(lengths_s)
    return columns | {"phase_deg": _phase_deg(channels, windows)}


_NIGHT_COLUMNS = {
    **{
        f"{source}_{name}": Column(unit, definition.format(title))
        for source, title in _TITLES.items()
        for name, unit, definition in (
            ("reductions", "per h", "Falls of {} by 30% or more, for 10 s or more"),
            ("pauses", "per h", "The same by 90% or more"),
            ("reduced_fraction", "0–1", "Share of the valid time inside the falls by 30%"),
        )
    },
    "rate_per_min": Column("per min", "Breaths, by the median breath's length"),
    "phase_deg": Column("°", "Median over spans of 10 s of the angle between thorax and abdomen"),
    "paradox_fraction": Column("0–1", "Share of those spans with an angle above 90°"),
}


def _caveat(night: Night) -> str | None:
    if not _channels(night):
        return "No airflow or belt shows breathing: each is flat, noise, under a minute long or below 2 Hz."
    return None


@night_features("breathing", sensors=_SENSORS, columns=_NIGHT_COLUMNS, caveat=_caveat)
def per_night(night: Night) -> dict[str, float]:
    channels = _channels(night)
    values = dict.fromkeys(_NIGHT_COLUMNS, np.nan)
    for source, names in _SOURCES.items():
        if (found := _first(channels, names)) and (
            valid_s := found.amplitude.valid_s
        ) >= night.settings.min_valid_s:
            reduced = found.falls(_REDUCED)
            values[f"{source}_reductions"] = 3600 * ratio(len(reduced), valid_s)
            values[f"{source}_pauses"] = 3600 * ratio(len(found.falls(_PAUSED)), valid_s)
            values[f"{source}_reduced_fraction"] = ratio(float(reduced.duration_s.sum()), valid_s)
    if (found := _first(channels, _SENSORS[0])) and (lengths_s := found.intervals_s()).valid_s:
        values["rate_per_min"] = 60 / float(np.nanmedian(lengths_s.values))
    phase_deg = _phase_deg(channels, Windows.over(*night.span_s, _SHORTEST_S, _SHORTEST_S))
    if len(phase_deg := phase_deg[np.isfinite(phase_deg)]):
        values |= {
            "phase_deg": float(np.median(phase_deg)),
            "paradox_fraction": float(np.mean(phase_deg > 90)),
        }
    return values
