"""Calling a group's functions, and checking what they return."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from apnealab.core.errors import InputError, PluginError
from apnealab.core.recording import Array, Signal, Windows
from apnealab.detectors import DETECTORS
from apnealab.extraction.plugins import failure, place, source_file
from apnealab.features import summaries
from apnealab.features.group import Group, Night, Part
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.signals.audio_pass import Request


class Computation:
    """One group on one recording."""

    def __init__(self, group: Group, night: Night, grid: Windows) -> None:
        self._group, self._night, self._grid = group, night, grid
        described = [name for part in group.of_kind("sound") for name in part.columns]
        self._heard = {name: np.full(len(grid), np.nan) for name in described}

    def requests(self) -> list[Request]:
        """What it wants of the one pass over the audio."""
        settings, spans_s = self._night.settings, list(zip(self._grid.onset_s, self._grid.end_s, strict=True))
        return [
            Request(*span_s, rate(settings) if callable(rate) else rate, partial(self._hear, part, row))
            for part in self._group.of_kind("sound")
            for rate in [part.rate_hz]
            for row, span_s in enumerate(spans_s)
        ]

    def _hear(self, part: Part, row: int, sound: Signal) -> None:
        length_s, share = self._grid.length_s, self._night.settings.sound_quality.min_window_share
        if sound.valid_s < share * length_s - 1 / sound.rate_hz:
            return
        sound = _filling(sound, self._grid.onset_s[row], length_s)
        if not part.gaps and np.isnan(sound.values).any():
            return
        for name, value in self._call(part, self._night, sound).items():
            self._heard.setdefault(name, np.full(len(self._grid), np.nan))[row] = value

    def columns(self, night: Night) -> tuple[dict[str, Array], dict[str, float]]:
        """The window columns and the night's values, once the detectors have run."""
        # A user's detector that the group does not name could be edited without the group's noticing.
        visible = (*DETECTORS, *self._group.detectors)
        night = replace(night, detections={n: found for n, found in night.detections.items() if n in visible})
        night = self._copied_for_plugin(night, "signals", "beats_s", "attributes", "traces", "detections")
        columns = {name: self._heard[name] for name in self._heard}
        values: dict[str, Any] = summaries.over_windows(columns)
        for part in self._group.of_kind("window"):
            self._add(part, columns, self._call(part, night, self._grid))
        for part in self._group.of_kind("night"):
            self._add(part, values, self._call(part, night))
        known = dict.fromkeys(self._group.night_columns, np.nan)
        return columns, known | {name: float(value) for name, value in values.items()}

    def traces(self, night: Night, moments: Windows) -> dict[str, Array]:
        """The traces from which events are learnt."""
        parts = self._group.of_kind("moment")
        return {name: trace for part in parts for name, trace in self._call(part, night, moments).items()}

    def _copied_for_plugin(self, night: Night, *fields: str) -> Night:
        """A plugin gets copies, so that a change in place cannot reach another group."""
        if not self._group.fingerprint:
            return night
        return replace(night, **{name: copy.deepcopy(getattr(night, name)) for name in fields})

    def _add(self, part: Part, columns: dict[str, Any], more: Mapping[str, Array]) -> None:
        if twice := [name for name in more if name in columns]:
            raise self._fault(part, f'returns "{twice[0]}", and so does another function of the group.')
        columns |= more

    def _call(self, part: Part, night: Night, *arguments: Any) -> dict[str, Array]:
        if not self._group.fingerprint:
            return {k: np.asarray(v, float) for k, v in part.function(night, *arguments).items()}
        try:
            returned = part.function(night, *copy.deepcopy(arguments))
        except InputError:
            raise
        except Exception as error:
            files = [str(source_file(part)), part.function.__code__.co_filename]
            raise PluginError(f"{self._where(part)} failed at {failure(error, files)}") from error
        if not hasattr(returned, "items"):
            raise self._fault(part, f"must return a dict of columns, not {type(returned).__name__}.")
        checked: dict[str, Array] = {}
        for name, value in returned.items():
            checked |= self._checked(part, name, value)
        return checked

    def _checked(self, part: Part, name: Any, value: Any) -> dict[str, Array]:
        if not isinstance(name, str) or not name or CONTEXT_MARK in name:
            raise self._fault(part, f'names a column {name!r}. A name is text without "{CONTEXT_MARK}".')
        numbers = _as_numbers(value)
        if numbers is None:
            raise self._fault(part, f'returns {value!r:.60} for "{name}", which is not a number.')
        if part.kind == "window" and numbers.shape != (len(self._grid),):
            count = " × ".join(map(str, numbers.shape)) or "1"
            raise self._fault(part, f'returns {count} value(s) for "{name}", for {len(self._grid)} windows.')
        if part.kind == "sound" and numbers.ndim == 1:
            return {f"{name}_{index}": number for index, number in enumerate(numbers)}
        if part.kind != "window" and numbers.ndim:
            wanted = "one number or a vector" if part.kind == "sound" else "one number"
            raise self._fault(part, f'returns an array of shape {numbers.shape} for "{name}", not {wanted}.')
        return {name: numbers}

    def _where(self, part: Part) -> str:
        return f'The group "{part.group}", on recording "{self._night.name}",'

    def _fault(self, part: Part, what: str) -> PluginError:
        return PluginError(f"{self._where(part)} failed at {place(part)}: {part.function.__name__} {what}")


def _as_numbers(value: Any) -> Array | None:
    """An infinite value is missing, as a division by zero usually means."""
    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
    except (ValueError, TypeError):
        return None
    return np.where(np.isinf(array), np.nan, array).astype(float) if array.dtype.kind in "fiub" else None


def _filling(sound: Signal, onset_s: float, length_s: float) -> Signal:
    """The sound with NaN for the part of its window that lies before or after the audio."""
    before = max(0, round((sound.start_s - onset_s) * sound.rate_hz))
    after = max(0, round(length_s * sound.rate_hz) - before - len(sound.values))
    if before + after <= 1:
        return sound
    return Signal(np.pad(sound.values, (before, after), constant_values=np.nan), sound.rate_hz, onset_s)
