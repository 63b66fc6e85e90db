"""Calling a user's detector, and checking what it returns."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError, PluginError
from apnealab.core.recording import MOTION_AXES, RESPIRATORY_KINDS, Array, Events, Recording, Signal
from apnealab.detectors import mattress, sensors
from apnealab.detectors.detection import Detection, Unavailable
from apnealab.extraction.detect import DetectorResults
from apnealab.extraction.plugins import failure, place, source_file
from apnealab.features.group import Part

_COLUMNS = ("onset_s", "duration_s", "kind")


def run_plugin_detector(part: Part, recording: Recording, found: DetectorResults) -> None:
    """Adds its detection to ``found``, or the reason for having none. ``recording`` is a prepared one."""
    try:
        if lack := found.lack_among(part.sensors, recording):
            raise Unavailable(lack)
        searched = found.enough(_searched(part, recording, found), "valid signal")
    except Unavailable as reason:
        found.notes[part.group] = str(reason)
        return
    # A change in place must reach nothing else, and what it is given must not depend on who else listens.
    listens = any("audio" in choices for choices in part.sensors)
    given = replace(copy.deepcopy(replace(recording, audio=None)), audio=recording.audio if listens else None)
    where = f'The detector "{part.group}", on recording "{recording.name}", failed at'
    try:
        returned = part.function(given)
    except InputError:
        raise
    except Exception as error:
        files = [str(source_file(part)), part.function.__code__.co_filename]
        raise PluginError(f"{where} {failure(error, files)}") from error
    try:
        events = _events(returned, *recording.span_s)
    except ValueError as error:
        raise PluginError(f"{where} {place(part)}: {part.function.__name__} {error}") from error
    found.detections[part.group] = Detection(events, searched).within_searched()


def _searched(part: Part, recording: Recording, found: DetectorResults) -> Signal:
    """The seconds of the analysed span in which it has the sensors that it needs."""
    from_s, to_s = recording.span_s
    times_s = np.arange(math.ceil(to_s)) + 0.5

    def is_live(sensor: str) -> Array:
        if sensor == "questionnaire" or found.lack(sensor):
            return np.full(len(times_s), sensor == "questionnaire" and bool(recording.attributes))
        signal = _signal_of(sensor, recording, found)
        return np.isfinite(signal.per_second(to_s).values) if signal else np.zeros(len(times_s), bool)

    live = [np.any([is_live(sensor) for sensor in choices], axis=0) for choices in part.sensors]
    inside = (times_s + 0.5 > from_s) & (times_s - 0.5 < to_s)
    return Signal(np.where(np.all([inside, *live], axis=0), 1.0, np.nan), 1.0)


def _signal_of(sensor: str, recording: Recording, found: DetectorResults) -> Signal | None:
    """One that has a value wherever the sensor is valid."""
    if sensor == "audio":
        return found.traces.get("sound_level_db")
    if sensor == "beats":
        return sensors.heart_rate(replace(recording, signals={}))
    if sensor == "mattress":
        pads = [signal for name, signal in recording.signals.items() if name.startswith(mattress.PREFIX)]
        return max(pads, key=lambda signal: signal.valid_s)
    return recording.signals[MOTION_AXES[0] if sensor == "motion" else sensor]


def _events(returned: Any, from_s: float, to_s: float) -> Events:
    """Cut to the analysed span. A ``ValueError`` continues a sentence that starts with the function."""
    wanted = "a table with the columns onset_s, duration_s and kind"
    if isinstance(returned, Events):
        returned = {name: getattr(returned, name) for name in _COLUMNS}
    if not isinstance(returned, pd.DataFrame | dict | list):
        raise ValueError(f"must return {wanted}, not {type(returned).__name__}.")
    try:
        table = pd.DataFrame(returned)
    except (ValueError, TypeError) as error:
        raise ValueError(f"must return {wanted}: {error}.") from error
    if table.shape == (0, 0):
        return Events.none()
    if unclear := [name for name in _COLUMNS if list(table.columns).count(name) != 1]:
        raise ValueError(
            f'must return {wanted}, and has no single "{unclear[0]}". '
            f"Found: {', '.join(map(str, table.columns))}."
        )
    onset_s, duration_s = (_seconds(table[name]) for name in _COLUMNS[:2])
    if odd := [kind for kind in table["kind"] if not (isinstance(kind, str) and kind in RESPIRATORY_KINDS)]:
        raise ValueError(f'returns the kind {odd[0]!r:.60}. A kind is "apnea" or "hypopnea".')
    if (duration_s <= 0).any():
        raise ValueError(f"returns a duration_s of {duration_s.min():g}. It must be above 0.")
    start_s, end_s = np.maximum(onset_s, from_s), np.minimum(onset_s + duration_s, to_s)
    if (outside := end_s <= start_s).any():
        raise ValueError(
            f"returns an event at {onset_s[outside][0]:g} s, outside the analysed span of {from_s:g} to "
            f"{to_s:g} s. Times are seconds from the recording's start, as in a signal's times_s."
        )
    return Events.of(start_s, end_s - start_s, table["kind"].to_numpy(object))


def _seconds(column: "pd.Series[Any]") -> Array:
    for value in column:
        if isinstance(value, bool) or not (pd.api.types.is_number(value) and np.isfinite(value)):
            raise ValueError(f"returns {value!r:.60} for {column.name}, which is not a number of seconds.")
    return column.to_numpy(float)
