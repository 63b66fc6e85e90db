"""The offset and drift between two devices, estimated from an SpO2 or pulse that both recorded."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.recording import Array, Recording
from apnealab.io.assembly.alignment import align
from apnealab.io.assembly.assemble import drift_factor
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.studies.sheet import SIGNAL_COLUMNS, Row
from apnealab.settings.reading import ReadingSettings

_SHARED = {"spo2": "SpO2", "pulse": "pulse"}
_PIECE_S, _TREND_S = 600, 121
#: A piece matches if it correlates this well somewhere. A wrong match does not agree with the others.
_LEAST_CORRELATION = 0.5
_AGREEMENT_S = 3.0
_LEAST_PIECES, _LEAST_SHARE = 4, 0.25
#: Of a clock's rate. A crystal is out by a hundredth of this.
_MOST_DRIFT = 0.01
#: Oximeters average over several seconds, each in its own way, so a smaller difference means nothing.
_TOLERANCE_S = 4.0


@dataclass(frozen=True)
class Match:
    """What one column's shared signal says of its clock, beside that of another column."""

    column: str
    reference: str
    signal: str
    #: The sheet's values, or None if the signals could not be matched.
    offset_s: float | None = None
    drift_s: float | None = None
    #: How far from there the sheet and the files' own clocks put it, at worst.
    misplaced_s: float = math.inf

    @property
    def agrees(self) -> bool:
        return self.misplaced_s <= _TOLERANCE_S

    def __str__(self) -> str:
        pair = f"the {self.signal} of {self.column} and {self.reference}"
        if self.offset_s is None:
            return (
                f"{pair} cannot be matched, so their clocks are unchecked: too even, or of different nights"
            )
        values = f"{self.column}_offset_s {self.offset_s:g} and {self.column}_drift_s {self.drift_s:g}"
        if self.agrees:
            return f"{pair} agree within {_TOLERANCE_S:g} s (best fit: {values})"
        apart = f"are up to {self.misplaced_s:.0f} s apart" if math.isfinite(self.misplaced_s) else "match"
        return f"{pair} {apart}. In the sheet, enter {values}"


def matches(row: Row, files: Mapping[str, Contents], settings: ReadingSettings) -> Iterator[Match]:
    """The polygraph is the reference if there is one, since the scoring keeps its time."""
    columns = sorted((column for column in files if column in SIGNAL_COLUMNS), key=lambda each: each != "edf")
    for place, column in enumerate(columns):
        for reference in columns[:place]:
            recording, other = files[column].recording, files[reference].recording
            if names := [name for name in _SHARED if _has(recording, name) and _has(other, name)]:
                yield _match(row, files, settings, column, reference, names)
                break


def _has(recording: Recording, name: str) -> bool:
    return name in recording.signals and recording.signals[name].valid_s >= _LEAST_PIECES * _PIECE_S / 2


def _match(
    row: Row,
    files: Mapping[str, Contents],
    settings: ReadingSettings,
    column: str,
    reference: str,
    names: list[str],
) -> Match:
    recording, other = files[column].recording, files[reference].recording
    lines = {name: line for name in names if (line := _line(_swings(recording, name), _swings(other, name)))}
    if not lines:
        return Match(column, reference, " and ".join(_SHARED[name] for name in names))
    name = max(lines, key=lambda each: lines[each][2])
    return Match(
        column, reference, _SHARED[name], *placed(row, files, settings, column, reference, *lines[name][:2])
    )


def placed(
    row: Row,
    files: Mapping[str, Contents],
    settings: ReadingSettings,
    column: str,
    reference: str,
    lag_s: float,
    slope: float,
) -> tuple[float | None, float | None, float]:
    """The sheet's offset and drift for a column that lags its reference so, and how far out it now lies."""
    length_s = files[column].recording.duration_s
    ends_s = (lag_s + (1 + slope) * np.array([0, length_s])) * drift_factor(row, reference, files)
    # An offset takes a file out of those that set time 0, so the reference may then start elsewhere.
    pair = {each: files[each] for each in files if each in SIGNAL_COLUMNS}
    try:
        offset_s = (
            align(pair, {**row.offsets_s, column: 0.0}, settings.timezone).starts_s[reference] + ends_s[0]
        )
    except InputError:
        return None, None, math.inf
    try:
        starts_s = align(pair, row.offsets_s, settings.timezone).starts_s
        placed_s = np.array([0, length_s * drift_factor(row, column, files)]) + starts_s[column]
        misplaced_s = float(np.abs(placed_s - starts_s[reference] - ends_s).max())
    except InputError:
        misplaced_s = math.inf
    return round(offset_s, 1) + 0.0, round(length_s - np.ptp(ends_s), 1) + 0.0, misplaced_s


def _swings(recording: Recording, name: str) -> Array:
    """A value a second without its slow trend, and 0 where it is missing."""
    from scipy.ndimage import uniform_filter1d

    values = recording.signals[name].per_second(recording.duration_s).values
    valid = np.isfinite(values)
    total, count = (uniform_filter1d(each, _TREND_S) for each in (np.nan_to_num(values), valid.astype(float)))
    return np.where(valid, values - total / np.maximum(count, 1e-9), 0.0)


def _line(swings: Array, other: Array) -> tuple[float, float, int] | None:
    """How much later ``other`` shows what ``swings`` shows at its 0 s, the slope of that, and its support."""
    times_s, lags_s = _best_lags_s(swings, other)
    if len(times_s) < _LEAST_PIECES:
        return None
    best = np.zeros(len(times_s), bool)
    for first in range(len(times_s) - 1):
        slopes = (lags_s[first + 1 :] - lags_s[first]) / (times_s[first + 1 :] - times_s[first])
        expected_s = lags_s[first] + slopes[np.abs(slopes) <= _MOST_DRIFT, None] * (times_s - times_s[first])
        best = max([best, *(np.abs(expected_s - lags_s) <= _AGREEMENT_S)], key=np.sum)
    if best.sum() < max(_LEAST_PIECES, _LEAST_SHARE * len(best)):
        return None
    slope, lag_s = np.polyfit(times_s[best], lags_s[best], 1)
    # A slope that the scatter of the pieces could give by chance is not reported as drift.
    scatter_s = max(float(np.std(lags_s[best] - lag_s - slope * times_s[best], ddof=2)), 0.1)
    if abs(slope) < 2 * scatter_s / (np.std(times_s[best]) * math.sqrt(best.sum())):
        slope, lag_s = 0.0, np.mean(lags_s[best])
    return float(lag_s), float(slope), int(best.sum())


def _best_lags_s(swings: Array, other: Array) -> tuple[Array, Array]:
    """For each piece of ``swings`` that is found in ``other``: its time, and how much later it is there."""
    from scipy.signal import correlate

    summed = np.append(0, np.cumsum(other**2))
    energy = summed[_PIECE_S:] - summed[:-_PIECE_S]
    found = []
    for first in range(0, len(swings) - _PIECE_S + 1, _PIECE_S):
        piece = swings[first : first + _PIECE_S]
        if piece.std() < 0.1:
            continue
        fit = correlate(other, piece, "valid") / np.sqrt(np.maximum(energy, 1.0) * (piece @ piece))
        at = int(fit.argmax())
        if fit[at] >= _LEAST_CORRELATION:
            before, after = fit[[at - 1, at + 1]] if 0 < at < len(fit) - 1 else (fit[at], fit[at])
            between = (after - before) / max(2 * (2 * fit[at] - before - after), 1e-9)
            found.append((first + np.average(np.arange(_PIECE_S), weights=piece**2), at + between - first))
    times_s, lags_s = np.array(found).reshape(-1, 2).T
    return times_s, lags_s
