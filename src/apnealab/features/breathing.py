"""Breathing as a polygraph measures it: airflow, nasal pressure, and the belts on the thorax and abdomen.

The thresholds are those by which events are scored: a fall of 30% for a hypopnea and of 90% for an apnea,
lasting 10 s, against the two minutes before.
"""

import numpy as np

from apnealab.core.recording import Array, Events, Signal, Windows, ratio
from apnealab.detectors.breaths import BELTS, FLOWS, PAUSED, RATE_HZ, REDUCED, Breathing, breathing_channels
from apnealab.features.group import Column, Night, moment_features, night_features, window_features
from apnealab.features.moments import lags
from apnealab.features.surroundings import by_moment, hollow, nearby
from apnealab.signals import window_maths as maths
from apnealab.signals.belts import inverted_stretches

#: The first that is live stands for its pair.
_SOURCES = {"flow": FLOWS, "effort": BELTS}
_SENSORS = [_SOURCES["flow"] + _SOURCES["effort"]]
_PHASE_SPAN_S = 10


def _channels(night: Night) -> dict[str, Breathing]:
    return breathing_channels(night.signals)


def _first(channels: dict[str, Breathing], names: tuple[str, ...]) -> Breathing | None:
    """Unless it is off for most of the time that the other is on."""
    live = [channels[name] for name in names if name in channels]
    return next((one for one in live if 2 * one.wave.valid_s >= max(o.wave.valid_s for o in live)), None)


def _inverted(night: Night) -> Events:
    return inverted_stretches(night.signals.get("thorax"), night.signals.get("abdomen"))


def _phase_deg(night: Night, windows: Windows) -> Array:
    channels = _channels(night)
    if not {"thorax", "abdomen"} <= set(channels):
        return np.full(len(windows), np.nan)
    thorax, abdomen = channels["thorax"].wave, channels["abdomen"].wave
    product = Signal(
        thorax.values * np.conj(abdomen.at(thorax.times_s + 0.5 / RATE_HZ)), RATE_HZ, thorax.start_s
    )
    product.values[_inverted(night).seconds_within(product.times_s, product.times_s + 1) > 0] = np.nan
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
            for name, below in (("reduced_s", REDUCED), ("pause_s", PAUSED)):
                inside_s = found.falls(below).seconds_within(windows.onset_s, windows.end_s)
                columns[f"{source}_{name}"] = np.where(np.isfinite(median), inside_s, np.nan)
    if found := _first(channels, _SENSORS[0]):
        lengths_s = windows.cut(found.intervals_s())
        columns["rate_per_min"] = 60 / maths.quantile(lengths_s, 0.5)
        columns["rate_variation"] = maths.spread(lengths_s) / maths.mean(lengths_s)
    return columns | {"phase_deg": _phase_deg(night, windows)}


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
    if len(_inverted(night)):
        return (
            "Where the belts are opposed in nearly every breath, one is taken as inverted: there is no phase."
        )
    return None


@night_features("breathing", sensors=_SENSORS, columns=_NIGHT_COLUMNS, caveat=_caveat)
def per_night(night: Night) -> dict[str, float]:
    channels = _channels(night)
    values = dict.fromkeys(_NIGHT_COLUMNS, np.nan)
    for source, names in _SOURCES.items():
        if (found := _first(channels, names)) and (
            valid_s := found.amplitude.valid_s
        ) >= night.settings.min_valid_s:
            reduced = found.falls(REDUCED)
            values[f"{source}_reductions"] = 3600 * ratio(len(reduced), valid_s)
            values[f"{source}_pauses"] = 3600 * ratio(len(found.falls(PAUSED)), valid_s)
            values[f"{source}_reduced_fraction"] = ratio(float(reduced.duration_s.sum()), valid_s)
    if (found := _first(channels, _SENSORS[0])) and (lengths_s := found.intervals_s()).valid_s:
        values["rate_per_min"] = 60 / float(np.nanmedian(lengths_s.values))
    phase_deg = _phase_deg(night, Windows.over(*night.span_s, _PHASE_SPAN_S, _PHASE_SPAN_S))
    if len(phase_deg := phase_deg[np.isfinite(phase_deg)]):
        values |= {
            "phase_deg": float(np.median(phase_deg)),
            "paradox_fraction": float(np.mean(phase_deg > 90)),
        }
    return values


_TRACES = {
    f"{source}_{name}": Column("ratio", definition.format(title), lags_s)
    for source, title in _TITLES.items()
    for name, definition, lags_s in (
        ("swing", "The 5 s swing of {} over its baseline, up to 3", (-36, -27, *lags(-21, 21), 27, 36)),
        ("of_next", "That swing over the largest of the next 30 s", (-6, 0, 6)),
        ("of_sides", "That swing over the lesser of the peaks on its two sides, within 90 s", (-6, 0, 6)),
    )
} | {"phase": Column("180°", "Angle between thorax and abdomen: 0 together, 1 opposed", lags(-12, 12, 6))}


@moment_features("breathing", sensors=_SENSORS, columns=_TRACES)
def per_moment(night: Night, moments: Windows) -> dict[str, Array]:
    channels = _channels(night)
    traces: dict[str, Array] = {}
    for source, names in _SOURCES.items():
        if found := _first(channels, names):
            swing = found.amplitude.per_second(night.duration_s).values
            # The floor keeps the noise of a pause from counting as breaths.
            size = np.log(swing + PAUSED / 2)
            traces |= {
                f"{source}_swing": swing.clip(0, 3),
                f"{source}_of_next": np.exp(size - nearby(size, 30, 1, "after")),
                f"{source}_of_sides": np.exp(-hollow(size, 90)),
            }
    return by_moment(traces, 0.0, moments) | {"phase": _phase_deg(night, moments) / 180}
