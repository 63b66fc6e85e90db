"""From rows with a time each to evenly spaced signals, with gaps left as gaps."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from apnealab.core.recording import Array, Events, Signal, stretches
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.times.clock import DAY_S, HOUR_S, Clock, spoken
from apnealab.io.readers.parsing.times.day_numbers import are_days, as_clock_text
from apnealab.io.readers.parsing.times.timestamps import holds_clock_times, read_clock_times, stated_unit_s

MAX_SAMPLES = 50_000_000
#: Interpolation crosses no longer gap than this, or than three of a slow signal's steps.
MAX_BRIDGED_S = 1.0
#: A count whose unit nothing shows is in seconds only if its steps are no longer than this.
_PLAIN_STEP_S = 2.0
_GAP_BLOCK_SAMPLES = 1 << 17
_FEW_SAMPLES = 2_000_000
UNIX_TIMES_S = (9e8, 4e9)
#: A sensor that can be this slow, as an oximeter can, may also be spot checks at any interval.
_SLOW_STEP_S = 60.0
#: A table has paused if it has no row for this long, and for three of its steps.
_PAUSE_S = 60.0
_HHMMSS = r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)"
_COMPACT_TIMES = (
    (re.compile(rf"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)[ T_-]?{_HHMMSS}(\.\d+)?(Z)?"), r"\1-\2-\3 \4:\5:\6\7\8"),
    (re.compile(_HHMMSS), r"\1:\2:\3"),
)


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The increasing times of a table's rows."""

    times_s: Array
    #: The row of each time.
    order: Array
    step_s: float
    clock: Clock | None

    @property
    def recorded(self) -> Events:
        return stretches(self.times_s, self.step_s, max(_PAUSE_S, 3 * self.step_s))

    def nearest(self, values: Array) -> Signal:
        """For readings that must keep their values. A step with no row near it is missing."""
        grid = self._grid(self.step_s)
        index = np.searchsorted((self.times_s[1:] + self.times_s[:-1]) / 2, grid)
        near = np.abs(self.times_s[index] - grid) <= 0.75 * self.step_s
        return Signal(np.where(near, values[self.order][index], np.nan), 1 / self.step_s, float(grid[0]))

    def interpolated(self, values: Array) -> Signal:
        """For a waveform with uneven steps, at its mean rate."""
        steps = np.diff(self.times_s)
        longest_s = max(MAX_BRIDGED_S, 3 * self.step_s)
        rate_hz = float(f"{1 / steps[steps <= longest_s].mean():.3g}")
        grid = self._grid(1 / rate_hz)
        even = np.interp(grid, self.times_s, values[self.order])
        for gap in np.flatnonzero(steps > longest_s):
            first, last = np.searchsorted(grid, self.times_s[gap : gap + 2] + np.array([1e-6, -1e-6]))
            even[first:last] = np.nan
        return Signal(even, rate_hz, float(grid[0]))

    def _grid(self, step_s: float) -> Array:
        return self.times_s[0] + step_s * np.arange(round(np.ptp(self.times_s) / step_s) + 1)


def read_time_axis(column: Column, longest_step_s: float) -> TimeAxis:
    return time_axis(column, *read_times(column, longest_step_s))


def read_times(column: Column, longest_step_s: float | None) -> tuple[Array, Clock | None]:
    """Clock times, Unix times or a count, as seconds and the clock at 0 s.

    ``longest_step_s`` is the slowest that the sensor can be, from which an unstated unit follows.
    """
    if len(column.cells) < 2:
        raise column.source.error("has fewer than two rows of data.")
    column = _with_colons(column)
    if holds_clock_times(column):
        return read_clock_times(column)
    numbers = column.numbers()
    if not (np.abs(numbers) < 1e20).all():
        raise column.error(int((np.abs(numbers) < 1e20).argmin()), "is not a time.")
    is_slow = (longest_step_s or 0) >= _SLOW_STEP_S
    # A second or two of a fast signal looks like times of day.
    if are_days(numbers) and not stated_unit_s(column) and (is_slow or numbers.min() > 2):
        return read_clock_times(as_clock_text(column, numbers))
    return _numbers_as_times(column, numbers, longest_step_s, is_slow)


def _with_colons(column: Column) -> Column:
    """``20240109230510`` and ``230510`` as clock times. A count would not skip from 59 to 100."""
    for compact, spelt in _COMPACT_TIMES:
        if compact.fullmatch(column.cells[0].zfill(6)) and not stated_unit_s(column):
            cells = np.strings.zfill(column.cells, 6).tolist()
            if not all(map(compact.fullmatch, cells)):
                continue
            steps = np.diff(np.array(cells, int)) if len(cells[0]) == 6 else None
            if steps is None or (np.median(steps) < 20 and np.sum(steps > 40) >= 2):
                return Column.of(
                    column.source, column.heading, (compact.sub(spelt, c) for c in cells), column.rows
                )
    return column


def time_axis(column: Column, times_s: Array, clock: Clock | None) -> TimeAxis:
    """Checks the times that were read from ``column``, and puts them in order."""
    steps = np.diff(times_s)
    if holds_clock_times(column) and not np.diff(times_s % 60).any() and (steps == 0).any():
        raise column.error(0, "has no seconds; a spreadsheet may have cut them off. Use the original file.")
    leap = int(np.abs(steps).argmax()) + 1
    column.source.check_length(np.ptp(times_s), f"The time leaps at row {column.rows[leap]}.")
    newest_first = (steps <= 0).all()
    if not newest_first and steps.min() < -MAX_BRIDGED_S:
        back = int(steps.argmin())
        raise column.error(back + 1, f"is {spoken(-steps[back])} before the row above. Times must increase.")
    order = np.argsort(times_s, kind="stable")
    distinct, first, counts = np.unique(times_s[order], return_index=True, return_counts=True)
    if len(distinct) < 2:
        raise column.error(0, "is the time of every row.")
    step_s = _usual_step_s(distinct)
    if np.median(counts) > 1:
        # The stamps are coarser than the rate, so rows that share one are spread over its step.
        within = (np.arange(len(order)) - np.repeat(first, counts)) / np.repeat(counts, counts)
        distinct, step_s = times_s[order] + step_s * within, step_s / float(np.median(counts))
    else:
        order = order[first]
    if fault := excess(np.ptp(distinct) / step_s, len(distinct)):
        raise column.source.error(f"{fault} The longest step in time is at row {column.rows[leap]}.")
    return TimeAxis(distinct, order, step_s, clock)


def excess(samples: float, present: int) -> str | None:
    """Why a signal of ``samples``, of which all but ``present`` are gaps, is too large to make."""
    if samples > MAX_SAMPLES:
        return f"would have {samples:.3g} samples in a signal, and the limit is {MAX_SAMPLES:,}."
    if samples > max(_FEW_SAMPLES, 20 * present):
        return f"would be {1 - present / samples:.1%} gaps, so a time in it is probably wrong."
    return None


def missing_audio(samples: int) -> Iterator[Array]:
    """A gap in a stream."""
    for first in range(0, samples, _GAP_BLOCK_SAMPLES):
        yield np.full(min(_GAP_BLOCK_SAMPLES, samples - first), np.nan, np.float32)


def _usual_step_s(times_s: Array) -> float:
    """The mean of the ordinary steps, which sees through jitter and rounded stamps, or else their median."""
    steps = np.diff(times_s)
    median = float(np.quantile(steps, 0.5, method="lower"))
    mean = float(steps[np.abs(steps - median) < 0.5 * median].mean())
    whole_hz = round(1 / mean)
    step_s = 1 / whole_hz if mean < 1 and abs(whole_hz * mean - 1) < 0.01 else round(mean)
    return float(step_s) if abs(step_s / mean - 1) < 0.01 else mean


def _numbers_as_times(
    column: Column, numbers: Array, longest_step_s: float | None, is_slow: bool
) -> tuple[Array, Clock | None]:
    first = float(numbers.min())
    steps = np.diff(np.unique(numbers))
    step = float(np.median(steps)) if len(steps) else 1.0
    unit_s = stated_unit_s(column)
    units_s = (1.0, 1e-3, 1e-6, 1e-9)
    unix = [unit for unit in units_s if UNIX_TIMES_S[0] < first * unit < UNIX_TIMES_S[1]]
    if unit_s and unix and longest_step_s:
        as_stated, as_unix = (
            longest_step_s / 10_000 <= step * u <= longest_step_s for u in (unit_s, unix[0])
        )
        if unit_s != unix[0] and (as_unix or is_slow) and not as_stated:
            column.source.warn(
                f'has Unix times in another unit than "{column.heading}" says; their size decided.'
            )
            unit_s = unix[0]
    if unit_s is None:
        if longest_step_s is None:
            fitting = unix or ([1.0] if step <= _PLAIN_STEP_S else [])
        elif is_slow and unix:
            fitting = unix
        elif is_slow and step > longest_step_s and step % 30 == 0 and np.ptp(numbers) <= 2 * DAY_S:
            column.source.warn(
                f'has no unit for "{column.heading}", whose steps of {step:g} were read as seconds.'
            )
            fitting = [1.0]
        else:
            fitting = [unit for unit in unix + list(units_s) if step * unit <= longest_step_s]
        if not fitting or step * fitting[0] < 5e-4:
            raise column.error(1, "is in no clear unit. Head the column time_s, time_ms or time_ns.")
        unit_s = fitting[0]
    times_s, first_s = (numbers - first) * unit_s, first * unit_s
    if UNIX_TIMES_S[0] < first_s < UNIX_TIMES_S[1]:
        start = datetime(1970, 1, 1) + timedelta(seconds=first_s)
        return times_s, Clock.from_utc(start, column.source.settings.timezone)
    # A plain table counts from the recording's start; a phone counts from when it was switched on.
    from_start = abs(first_s) < (DAY_S if column.key == "time_s" else HOUR_S if unit_s == 1 else 0)
    return (times_s + first_s if from_start else times_s), None
