"""When each row of a table of scoring begins, and how long it lasts."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.scored.headings import DURATION, END, END_DATE, ONSET
from apnealab.io.readers.parsing.tabular.cells import MISSING, Column
from apnealab.io.readers.parsing.tabular.tables import Table, matching
from apnealab.io.readers.parsing.times.clock import DAY_S, Basis, Clock
from apnealab.io.readers.parsing.times.day_numbers import SPREADSHEET_DAYS, are_days, as_clock_text
from apnealab.io.readers.parsing.times.time_columns import DATE_NAMES
from apnealab.io.readers.parsing.times.timestamps import (
    holds_clock_times,
    read_clock_times,
    read_lengths_s,
    split_stamp,
    stated_unit_s,
)

#: Unix time counts from here, and so does MNE when its annotations have no start.
_NO_ORIGIN = datetime(1970, 1, 1)
#: From 1985 to 2100.
_UNIX_TIMES_S = (4.7e8, 4.1e9)
_SECONDS_SIGN = re.compile(r"(?<=\d) ?(s|se[ck]\.?)$")


def without_day_numbers(table: Table) -> Table:
    """With clock times where a spreadsheet has left its numbers of days."""
    first = matching(table.keys, ONSET)[0]
    starts = table.column(first)
    if holds_clock_times(starts):
        return table
    days = starts.numbers_and_faults()[0]
    if not are_days(days) or (stated_unit_s(starts) and np.nanmax(days) < 2):
        return table
    cells = table.cells.copy()
    for place in (first, *matching(table.keys, [END, END_DATE, DURATION, DATE_NAMES])):
        column = table.column(place)
        days, faults = column.numbers_and_faults()
        # A duration beside them is in seconds, unless it too is a small part of a day.
        limit = 0.05 if re.fullmatch(DURATION, column.key) else SPREADSHEET_DAYS[1]
        if not faults and not (np.abs(days) > limit).any():
            cells[:, place] = np.strings.replace(as_clock_text(column, days).cells, "T", " ")
            if re.fullmatch(DATE_NAMES, column.key):
                cells[:, place] = [cell[:10] for cell in cells[:, place].tolist()]
    return replace(table, cells=cells)


def onsets_s(table: Table, column: Column, elapsed: bool) -> tuple[Array, Clock | None]:
    stamp = split_stamp(column.cells[0]) if len(table) else None
    if stamp and not stamp.date and (dates := table.find(DATE_NAMES, "start_?date")):
        return read_clock_times(column.after(dates))
    if unit_s := _unix_unit_s(column):
        times_s = filled(column, column.numbers()) * unit_s
        if not _UNIX_TIMES_S[0] < times_s.min():
            raise column.error(int(times_s.argmin()), "is not a Unix time, unlike the first row's.")
        start = _NO_ORIGIN + timedelta(seconds=times_s.min())
        return np.round(times_s - times_s.min(), 5), Clock.from_utc(start, table.source.settings.timezone)
    # The "ms" in "absolute position (hh:mm:ss.ms)" is no unit.
    has_unit = stated_unit_s(column) is not None and not column.key.startswith("absolute")
    counts_from_start = (elapsed or has_unit) and not (stamp and stamp.date)
    if counts_from_start or not holds_clock_times(column):
        return filled(column, read_lengths_s(_without_units(column))), None
    onset_s, clock = read_clock_times(column)
    if 0 <= (since_s := (clock.start - _NO_ORIGIN).total_seconds()) < DAY_S:
        return onset_s + since_s, None
    if clock.basis is Basis.TIME_OF_DAY and clock.start.hour == 0:
        table.source.warn(
            f"has times from {clock}, which were read as times of day. If they count from the start, "
            'head the column "onset_s".'
        )
    return onset_s, clock


def _unix_unit_s(column: Column) -> float | None:
    """The unit in which the first cell is a Unix time, if there is one."""
    if not len(column.cells) or holds_clock_times(column):
        return None
    first, stated_s = column.where(slice(1)).numbers_and_faults()[0][0], stated_unit_s(column)
    units_s = (stated_s,) if stated_s else (1.0, 1e-3, 1e-6, 1e-9)
    return next((unit for unit in units_s if _UNIX_TIMES_S[0] < first * unit < _UNIX_TIMES_S[1]), None)


def filled(column: Column, values: Array) -> Array:
    if np.isnan(values).any():
        raise column.error(int(np.isnan(values).argmax()), "is not a time.")
    return values


def durations_s(table: Table, starts: Column, onset_s: Array) -> Array:
    """NaN where the table gives none."""
    if column := table.find(DURATION):
        duration_s = read_lengths_s(_plainly(column))
    elif not (column := table.find(END, END_DATE)):
        return np.full(len(table), np.nan)
    elif holds_clock_times(column):
        duration_s = between_s(starts, column)
    elif unit_s := _unix_unit_s(starts):
        duration_s = np.round((column.numbers() - starts.numbers()) * unit_s, 5)
    else:
        duration_s = read_lengths_s(_without_units(column)) - onset_s
    if (duration_s < 0).any():
        raise column.error(int((duration_s < 0).argmax()), "ends the event before it begins.")
    return duration_s


def _without_units(column: Column) -> Column:
    """Seconds without a unit in the cell, as in ``12.5 s``."""
    if stated_unit_s(column) not in (None, 1.0):
        return column
    cells = [_SECONDS_SIGN.sub("", cell) for cell in column.cells.tolist()]
    return replace(column, cells=np.array(cells, column.cells.dtype))


def _plainly(column: Column) -> Column:
    """Durations without their unit, and with their hours, unlike ``0:12.5``."""
    cells = ["" if cell.lower() in MISSING else cell for cell in _without_units(column).cells.tolist()]
    if stated_unit_s(column) in (None, 1.0) and any(":" in cell for cell in cells):
        cells = [cell and "0:" * (2 - cell.count(":")) + cell for cell in cells]
    return replace(column, cells=np.array(cells, column.cells.dtype))


def between_s(starts: Column, ends: Column) -> Array:
    """From one time of day to another, across midnight if that is the shorter way."""
    lengths_s = np.full(len(ends.cells), np.nan)
    for index in np.flatnonzero(ends.cells != ""):
        start, end = split_stamp(starts.cells[index]), split_stamp(ends.cells[index])
        if start is None or end is None:
            raise ends.error(int(index), "is not a time of day like its start.")
        lengths_s[index] = (end.time_of_day_s - start.time_of_day_s + DAY_S / 2) % DAY_S - DAY_S / 2
    return np.round(lengths_s, 5)


def mne_origin(table: Table) -> Clock | None:
    """MNE calls this UTC, but takes it unchanged from an EDF's header, which is local time."""
    for title in table.titles:
        if stated := re.search(r"(?i)orig_time\W*(\d(.*\d)?)", title[:200]):
            if re.fullmatch(r"\d{1,10}(\.\d+)?", stated[1]):
                clock = Clock(_NO_ORIGIN + timedelta(seconds=float(stated[1])))
            else:
                text = re.sub(r"\+00:?00$", "", stated[1])
                _, clock = read_clock_times(Column.of(table.source, "orig_time", [text], [2]))
            return None if clock.start == _NO_ORIGIN else replace(clock, follows_wall=False)
    return None
