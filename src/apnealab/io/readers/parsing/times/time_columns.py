"""The time of each row of a table of signals, which may stand in one column, in two, or in parts."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.dtypes import StringDType

from apnealab.core.errors import InputError
from apnealab.core.recording import Array
from apnealab.io.readers.parsing.sensors.channels import note_unused_choice, places_of
from apnealab.io.readers.parsing.sensors.usual_names import DATE, ELAPSED
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.tabular.tables import Table, matching
from apnealab.io.readers.parsing.times.clock import DAY_S, HOUR_S, Basis, Clock
from apnealab.io.readers.parsing.times.day_numbers import SPREADSHEET_DAYS
from apnealab.io.readers.parsing.times.sampling import read_times
from apnealab.io.readers.parsing.times.timestamps import holds_clock_times, read_lengths_s, split_stamp

DATE_NAMES = f"({DATE})(_(utc|gmt|local))?"
_DATE_PARTS = ("year|yyyy|jahr|annee|ano|anno", "month|monat|mois|mes|mese", "day|dd|tag|jour|dia|giorno")
_TIME_PARTS = (
    "hours?|hh?|stunde|heures?|hora|ora",
    "minutes?|min|mm?|minuto",
    "seconds?|sec|ss?|sekunde|secondes?|segundo|secondo",
)
_MILLISECONDS = "milli(second)?s?|ms|msec"
#: A spreadsheet gives a time of day the first date of its calendar.
_NO_DATE = re.compile("^(1899-12-3[01]|190[04]-01-01)[ T]")
_POINT_ZERO = re.compile(r"\.0+$")
_STOPWATCH = re.compile(r"(\d{1,4}):([0-5]\d(?:[.,]\d{1,9})?)")
_TIME_IN_FIGURES = re.compile(r"[12]\d{9}(\d{3}){0,3}([.,]\d+)?|20\d{6}T?\d{6}Z?")
#: A clock with no seconds can be this far from a finer count beside it.
_AGREEMENT_S = 61.0


def has_times(source: Source, keys: list[str]) -> bool:
    return bool(places_of(source, "time", keys) or matching(keys, [DATE_NAMES]) or _in_parts(keys))


def row_times(table: Table, longest_step_s: float | None) -> tuple[Column, Array, Clock | None]:
    """The column that gives the times, their seconds, and the clock at 0 s.

    Of two columns, a count from the start is the finer, and a clock says when that start was.
    """
    first, *others = _time_columns(table)
    readings = []
    for column in (first, *others):
        try:
            readings.append((column, *_read(column, longest_step_s)))
        except InputError:
            if column is first:
                raise
    column, times_s, clock = readings[0]
    clocked = [(reading, reading[2]) for reading in readings if reading[2]]
    if not clocked:
        return readings[0]
    best, clock = min(
        clocked, key=lambda pair: (pair[1].basis is Basis.TIME_OF_DAY, pair[1].basis is Basis.UTC)
    )
    apart_s = best[1] - times_s
    if best[0] is column or np.ptp(apart_s) > (2.0 if np.diff(best[1] % 60).any() else _AGREEMENT_S):
        return best
    lead = timedelta(seconds=round(float(apart_s.max() if np.ptp(apart_s) > 0.5 else apart_s[0]), 3))
    return (
        column,
        times_s,
        replace(clock, start=clock.start + lead, swapped=clock.swapped and clock.swapped + lead),
    )


def stamped_column(table: Table) -> Column | None:
    """The first column that holds clock times or Unix times that move on, whatever its heading."""
    for column in map(table.column, range(len(table.headings))):
        first, last = column.cells[[0, -1]].tolist()
        if first != last and all(
            split_stamp(cell) or _TIME_IN_FIGURES.fullmatch(cell) for cell in (first, last)
        ):
            return column
    return None


def _read(column: Column, longest_step_s: float | None) -> tuple[Array, Clock | None]:
    if (counted_s := _minutes_and_seconds(column)) is not None:
        return counted_s, None
    if re.fullmatch(ELAPSED, column.key) and holds_clock_times(column):
        with suppress(InputError):
            if np.isfinite(lengths_s := read_lengths_s(column)).all():
                return lengths_s, None
    return read_times(column, longest_step_s)


def _minutes_and_seconds(column: Column) -> Array | None:
    """Times such as ``12:30``, where they are a stopwatch's and not a clock's hours and minutes."""
    if not _STOPWATCH.fullmatch(column.cells[0]) or re.search("hh?_mm", column.key):
        return None
    found = [_STOPWATCH.fullmatch(cell) for cell in column.cells.tolist()]
    if not all(found):
        return None
    minutes, seconds = np.array([(each[1], each[2].replace(",", ".")) for each in found if each], float).T
    if not (re.search(f"mm_ss|^({ELAPSED})$", column.key) or minutes.max() > 24 or (seconds % 1).any()):
        if minutes[0] == 0 and seconds[0] < 5:
            raise column.error(
                1, 'may be minutes or hours. Head the column "Time (mm:ss)" or "Time (hh:mm)".'
            )
        return None
    times_s = 60 * minutes + seconds
    if times_s[0] >= 60 and minutes.max() < 60:
        column.source.warn("has times without their hours, so it does not say when it starts.")
        times_s -= times_s[0]
    return np.unwrap(times_s, period=HOUR_S) if minutes.max() < 60 else times_s


def _in_parts(keys: list[str]) -> bool:
    return all(matching(keys, [part]) for part in _TIME_PARTS)


def _time_columns(table: Table) -> list[Column]:
    if len(table) < 2:
        raise table.source.error("has fewer than two rows of data.")
    dates = table.find(DATE_NAMES) or _joined(table, _DATE_PARTS, "-")
    places = places_of(table.source, "time", table.headings)
    chosen = table.source.settings.channels.time
    if _in_parts(table.keys) and not chosen:
        places = [i for i in places if not any(re.fullmatch(part, table.keys[i]) for part in _TIME_PARTS)]
    columns = [table.column(place) for place in places[:4]]
    if columns:
        table.find(re.escape(columns[0].key))  # Refuses two columns with one heading.
        note_unused_choice(table.source, "time", columns[0].heading)
    if parts := _joined(table, _TIME_PARTS, ":"):
        if fraction := table.find(_MILLISECONDS):
            parts = replace(parts, cells=parts.cells + "." + np.strings.zfill(fraction.cells, 3))
        columns.append(parts)
    if not columns and dates is None:
        if stamped := stamped_column(table):
            note_unused_choice(table.source, "time", stamped.heading)
            return [stamped]
        raise table.source.error(
            f"has no time column. Found: {', '.join(table.headings)[:200]}. "
            "Name it in params.yaml under channels.time."
        )
    if dates is None or not columns:
        return columns or [column for column in (dates,) if column]
    dated = [column if re.fullmatch(ELAPSED, column.key) else _dated(column, dates) for column in columns]
    # Beside a count of seconds, the column of dates may hold the clock.
    return [*dated, dates] if not any(map(holds_clock_times, dated)) and holds_clock_times(dates) else dated


def _joined(table: Table, parts: tuple[str, ...], mark: str) -> Column | None:
    columns = [_without(column, _POINT_ZERO) for part in parts if (column := table.find(part))]
    if len(columns) < len(parts):
        return None
    first, cells = columns[0], columns[0].cells
    if mark == "-":
        cells = np.where(np.strings.str_len(cells) == 2, "20" + cells, cells)
    for column in columns[1:]:
        one_digit = (np.strings.str_len(column.cells) == 1) | (np.strings.find(column.cells, ".") == 1)
        cells = cells + mark + np.where(one_digit, "0" + column.cells, column.cells)
    return replace(first, heading="date" if mark == "-" else "time", cells=cells)


def _dated(times: Column, dates: Column) -> Column:
    """A spreadsheet shows a date with its midnight, or both as numbers of days."""
    if re.search("utc|gmt", dates.key) and not re.search("utc|gmt", times.key):
        times = replace(times, heading=f"{times.heading} (UTC)")
    if _NO_DATE.match(times.cells[0]):
        times = _without(times, _NO_DATE)
    if stamp := split_stamp(times.cells[0]):
        midnight = re.compile(r"[ T]0?0:00(:00)?$| 12:00(:00)? ?AM$")
        return times if stamp.date else times.after(_without(dates, midnight))
    with suppress(InputError):
        days, shares = dates.numbers(), times.numbers()
        if SPREADSHEET_DAYS[0] < days[0] < SPREADSHEET_DAYS[1] and ((shares >= 0) & (shares < 1)).all():
            moments = np.floor(days) + np.round(shares * DAY_S, 2) / DAY_S
            return replace(times, heading="time", cells=moments.astype(StringDType()))
    return times


def _without(column: Column, pattern: re.Pattern[str]) -> Column:
    if not pattern.search(column.cells[0]):
        return column
    return replace(column, cells=np.array([pattern.sub("", cell) for cell in column.cells], StringDType()))
