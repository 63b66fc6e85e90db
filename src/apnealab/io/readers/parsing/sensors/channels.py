"""The names that signals go by, and the values that they can take, in any format."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from apnealab.core.recording import STANDARD_GRAVITY, Signal
from apnealab.io.readers.parsing.sensors.breathing_labels import SIGNALS, breathing_places
from apnealab.io.readers.parsing.sensors.usual_names import USUAL_NAMES
from apnealab.io.readers.parsing.source import Source, simplified
from apnealab.io.readers.parsing.tabular.tables import matching

SPO2_RANGE_PERCENT = (50.0, 100.0)
PULSE_RANGE_BPM = (20.0, 250.0)
MOST_CANDIDATES = 8
_FLAT_S = 600
#: Two channels are one reading if they differ by less than this on average. A polygraph's pulse and heart
#: rate always differ a little.
_SAME_READING = {"spo2": 0.05, "pulse": 3.0}
#: What oximeters write when they have no reading.
_NO_READING = (-1, 0, 127, 255, 511, 65535)
_LARGEST_READING = 1e9
_TITLES = {"spo2": "SpO2", "pulse": "pulse"}
_EDF_LABEL_WIDTH = 16


def chosen_label(source: Source, signal: str) -> str | None:
    return source.settings.signals.get(signal) or getattr(source.settings.channels, signal, None)


def labelled(wanted: str, labels: Sequence[str]) -> list[int]:
    """Where a label is: as typed, or else in any case and punctuation, or else as EDF cuts it short."""
    for typed in (wanted.strip(), wanted.strip()[:_EDF_LABEL_WIDTH].strip()):
        if typed in labels:
            return [labels.index(typed)]
        if places := [
            i for i, label in enumerate(labels) if simplified(label) == (simplified(typed) or None)
        ]:
            return places
    return []


def places_of(source: Source, signal: str, labels: Sequence[str], notes: Sequence[str] = ()) -> list[int]:
    """The channel that the settings name if the file has it, and otherwise those with the usual names."""
    if (chosen := chosen_label(source, signal)) and (places := labelled(chosen, labels)):
        return places
    keys = [simplified(re.sub(r" #\d+$", "", label[:100])) for label in labels]
    if signal in SIGNALS:
        return breathing_places(signal, keys, notes)
    return matching(keys, USUAL_NAMES.get(signal, ()))


def note_unused_choice(source: Source, signal: str, taken: str) -> None:
    source.taken[signal], chosen = taken, chosen_label(source, signal)
    if chosen and not labelled(chosen, [taken]):
        key = "signals" if signal in source.settings.signals else "channels"
        source.warn(f'has no "{chosen}" ({key}.{signal}), so "{taken}" was read.')


def possible_only(name: str, signal: Signal) -> Signal:
    """SpO2 or pulse, with NaN for the codes that oximeters write when they have no reading."""
    values = signal.values
    low, high = SPO2_RANGE_PERCENT if name == "spo2" else PULSE_RANGE_BPM
    if name == "spo2" and not (values > 1).any() and ((values > 0.5) & (values < 1)).any():
        values = values * 100
    # An EDF file's scaling can put 100% a little above 100.
    possible = (values >= low - 0.1) & (values <= high + 0.1)
    return replace(signal, values=np.where(possible, np.clip(values, low, high), np.nan))


def within(signal: Signal, limit: float) -> Signal:
    """Without values so large that they can only be damage, and would overflow."""
    return replace(signal, values=np.where(np.abs(signal.values) < limit, signal.values, np.nan))


def is_live(signal: Signal) -> bool:
    valid = signal.values[np.isfinite(signal.values)]
    return bool(len(valid) and valid.min() < valid.max())


def choose_reading(source: Source, name: str, found: Mapping[str, Signal]) -> Signal:
    """Of the channels that may be SpO2 or pulse, the best-named, unless it is dead and another is not."""
    valid = {label: possible_only(name, signal) for label, signal in found.items()}
    live_s = {label: signal.valid_s * is_live(signal) for label, signal in valid.items()}
    usable_s = live_s if any(live_s.values()) else {label: each.valid_s for label, each in valid.items()}
    labels = list(found)
    taken = next(label for label in labels if usable_s[label] >= max(usable_s.values()) / 2)
    if taken != labels[0]:
        note_dead(source, labels[0], taken)
    note_unused_choice(source, name, taken)
    later = (label for label in labels[labels.index(taken) + 1 :] if valid[label].valid_s)
    if rivals := [label for label in later if not _agree(valid[taken], valid[label], _SAME_READING[name])]:
        others = ", ".join(f'"{label}"' for label in rivals)
        source.warn(
            f'has more than one {_TITLES[name]}, and they differ: "{taken}" was read, and not {others}. '
            f"Choose one in params.yaml under channels.{name}."
        )
    return found[taken]


def _agree(signal: Signal, other: Signal, tolerance: float) -> bool:
    apart = np.abs(signal.values - other.at(signal.times_s))
    return bool(np.isfinite(apart).any() and np.nanmean(apart) <= tolerance)


def note_dead(source: Source, dead: str, taken: str) -> None:
    source.warn(f'has a flat or dead channel "{dead}", so a later one was read: "{taken}".')


def oximeter_signals(source: Source, raw: dict[str, Signal]) -> dict[str, Signal]:
    """``spo2`` and ``pulse`` without impossible values. A dead one is kept, as all missing, and reported."""
    signals = {name: possible_only(name, signal) for name, signal in raw.items()}
    for name, signal in signals.items():
        if not signal.valid_s:
            source.warn(_why_invalid(name, raw[name]))
        elif signal.valid_s >= _FLAT_S and not is_live(signal):
            source.warn(f"has {_TITLES[name]} that never changes; the sensor may be dead.")
    return signals


def _why_invalid(name: str, signal: Signal) -> str:
    values = signal.values[np.isfinite(signal.values)]
    readings = values[~np.isin(np.round(values), _NO_READING)]
    if not len(readings):
        codes = ", ".join(f"{value + 0:g}" for value in np.unique(np.round(values)))
        found = f" It holds only {codes}." if codes else ""
        return f"has a dead {_TITLES[name]} channel: none of its values is valid.{found}"
    low, high = SPO2_RANGE_PERCENT if name == "spo2" else PULSE_RANGE_BPM
    return (
        f"has no valid {_TITLES[name]}: its values run from {readings.min():,.8g} to {readings.max():,.8g}, "
        f"and must lie between {low:g} and {high:g}. Check the channel's unit and scale."
    )


def in_metres_per_s2(source: Source, axes: dict[str, Signal], unit: str = "") -> dict[str, Signal]:
    """Gravity shows the unit of an accelerometer at rest. ``unit`` decides if gravity was filtered out."""
    axes = {name: within(axis, _LARGEST_READING) for name, axis in axes.items()}
    count = min(len(axis.values) for axis in axes.values())
    magnitude = np.sqrt(sum(axis.values[:count] ** 2 for axis in axes.values()))
    usual = float(np.nanmedian(magnitude)) if np.isfinite(magnitude).any() else 0.0
    scales = {"g": STANDARD_GRAVITY, "m/s²": 1.0, "mg": STANDARD_GRAVITY / 1000}
    fitting = [scale for scale in scales.values() if 0.5 < usual * scale / STANDARD_GRAVITY < 2]
    scale = scales[unit] if unit in scales else fitting[0] if fitting else 1.0
    if scale not in fitting:
        source.warn(
            f"has acceleration of about {usual * scale:.3g} m/s², where gravity alone gives 9.8. "
            "Gravity may have been filtered out, as in linear acceleration, or the unit may be wrong. "
            "Body position cannot be trusted."
        )
    return {name: replace(axis, values=axis.values * scale) for name, axis in axes.items()}
