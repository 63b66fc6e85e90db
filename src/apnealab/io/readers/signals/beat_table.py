"""Heartbeats as a table of their times or of the intervals between them."""

from __future__ import annotations

import re

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.recording import Array
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.tabular.cells import MISSING, Column
from apnealab.io.readers.parsing.tabular.remarks import untimed_rows, without_remarks
from apnealab.io.readers.parsing.tabular.tables import Table, matching, read_table
from apnealab.io.readers.parsing.times import intervals
from apnealab.io.readers.parsing.times.clock import Clock
from apnealab.io.readers.parsing.times.day_numbers import are_days
from apnealab.io.readers.parsing.times.intervals import USUAL_INTERVAL_S
from apnealab.io.readers.parsing.times.sampling import UNIX_TIMES_S, read_times
from apnealab.io.readers.parsing.times.time_columns import has_times, row_times, stamped_column
from apnealab.io.readers.parsing.times.timestamps import (
    holds_clock_times,
    read_clock_times,
    read_lengths_s,
    stated_unit_s,
)

_UNIT = "(_(in_)?(m?s|m?sec|(milli)?seconds)){0,2}"
_TIME_NAMES = ("time_s", rf"((heart)?beat_|r_?peak_)?(times?|timestamp){_UNIT}|(beats?|r_?peaks?)_m?s")
_INTERVAL = "interval{1,2}[eios]{0,2}"
INTERVAL_NAMES = (
    rf"({_INTERVAL}_)?(r_?ri?|[ib]bi|nni?|ppi?|inter_?beat|beat_?to_?beat)(_?{_INTERVAL})?{_UNIT}",
    rf"(beat_)?intervals?{_UNIT}",
)
_COMPANIONS = "beat|index|symbol|"
_SLOWEST_PACKET_S = 60.0
_BETWEEN_INTERVALS = re.compile(r"[\s;|/\[\]()]+|,(?=\s|\d{3,4}(?!\d))(?<=\d{3},)")


def read(source: Source) -> Contents | None:
    def score(keys: list[str]) -> int:
        # Other columns could be a signal under an unusual name, unless the sheet says that these are beats.
        alone = len(matching(keys, (*_TIME_NAMES, *INTERVAL_NAMES, _COMPANIONS))) == len(keys)
        named = INTERVAL_NAMES if alone or source.role == "beats" else INTERVAL_NAMES[:1]
        timed = bool(matching(keys, _TIME_NAMES)) and (alone or source.role == "beats")
        return 2 * bool(matching(keys, named)) + timed

    table = read_table(source, score)
    if table is None:
        return None
    table = table.with_units_in_headings()
    table = without_remarks(table, untimed_rows(table, (matching(table.keys, _TIME_NAMES) or [0])[0]))
    if len(table) < 2:
        raise source.error("has fewer than two beats.")
    if listed := table.find(*INTERVAL_NAMES):
        return _from_intervals(table, listed)
    column = table.find(*_TIME_NAMES)
    return from_times(column, "beat table") if column else None


def from_times(column: Column, format: str) -> Contents:
    column = column.where(~np.isin(np.strings.lower(column.cells), list(MISSING)))
    clock: Clock | None = None
    if holds_clock_times(column):
        times_s, clock = read_clock_times(column)
    elif len(column.cells) > 1 and column.numbers().min() > UNIX_TIMES_S[0]:
        times_s, clock = read_times(column, USUAL_INTERVAL_S[1])
    else:
        times_s = read_lengths_s(column)
    column.source.check_length(np.abs(times_s).max(initial=0))
    beats_s = np.unique(times_s)
    interval_s = float(np.median(np.diff(beats_s))) if len(beats_s) > 1 else 0.0
    if not USUAL_INTERVAL_S[0] <= interval_s <= USUAL_INTERVAL_S[1]:
        raise column.source.error(
            f"has beats {interval_s:.3g} s apart. time_s must hold each beat's time in seconds, and not the "
            "interval or a sample number. Head a column of intervals rr_ms."
        )
    if len(beats_s) < 0.9 * len(times_s) and not (np.diff(beats_s) % 1).any():
        raise column.source.error(
            "has beat times in whole seconds, which is too coarse. Add their intervals."
        )
    return column.source.contents(format, clock, beats_s=beats_s)


def beats_beside(table: Table, clock: Clock | None) -> Array | None:
    """The beats of a table of other signals that also lists intervals. ``clock`` is that of its signals."""
    try:
        listed = table.find(INTERVAL_NAMES[0])
        intervals_s = listed and intervals.in_seconds(_unpacked(listed)[0])
        contents = _from_intervals(table, listed) if listed and intervals_s is not None else None
    except InputError as error:
        table.source.warn(f"has intervals that were left out: {table.source.cause(error)}")
        return None
    return contents.recording.beats_s if contents and contents.clock == clock else None


def _from_intervals(table: Table, listed: Column) -> Contents | None:
    source = table.source
    values, rows = _unpacked(listed)
    intervals_s = intervals.in_seconds(values)
    if intervals_s is None:
        # "RR" is also a rate of breathing.
        if source.role == "beats" and (column := table.find(*_TIME_NAMES)):
            return from_times(column, "beat table")
        if source.role != "beats" and not stated_unit_s(listed):
            return None
        raise source.error(f'has no intervals between heartbeats, in s or ms, under "{listed.heading}".')
    if not (has_times(source, table.keys) or table.find(*_TIME_NAMES) or stamped_column(table)):
        return source.contents("interval table", beats_s=intervals.summed(source, intervals_s))
    stamps_s, clock = _stamps_s(table)
    usable = (intervals_s > 0) & np.isfinite(stamps_s[rows])
    beats_s = intervals.stamped(source, intervals_s[usable], stamps_s[rows][usable])
    # The first of exact times has no interval before it.
    if np.isin(beats_s, stamps_s).all():
        beats_s = np.unique(stamps_s[np.isfinite(stamps_s)])
    return source.contents("beat table", clock, beats_s=beats_s)


def _stamps_s(table: Table) -> tuple[Array, Clock | None]:
    column = table.find(*_TIME_NAMES)
    if column and not holds_clock_times(column):
        numbers = column.numbers()
        steps = np.diff(np.unique(numbers[np.isfinite(numbers)]))
        counted = len(steps) and (stated_unit_s(column) or np.median(steps) <= _SLOWEST_PACKET_S)
        if counted and not are_days(numbers) and np.nanmax(np.abs(numbers)) < UNIX_TIMES_S[0]:
            return read_lengths_s(column), None
    if column is None or has_times(table.source, table.keys):
        return row_times(table, _SLOWEST_PACKET_S)[1:]
    return read_times(column, _SLOWEST_PACKET_S)


def _unpacked(column: Column) -> tuple[Array, Array]:
    """Every interval and its row. A chest strap's packet, and so a cell, can hold none or several."""
    packets = [[each for each in _BETWEEN_INTERVALS.split(cell) if each] for cell in column.cells.tolist()]
    counts = np.array([len(packet) for packet in packets])
    # A space can also group the digits of one number.
    grouped = any(len(packet) > 1 and len(packet[0]) == 1 for packet in packets)
    if grouped or (counts.max() < 2 and not column.cells[0].startswith("[")):
        return column.numbers(), np.arange(len(counts))
    cells = (each for packet in packets for each in packet)
    flat = Column.of(column.source, column.heading, cells, np.repeat(column.rows, counts))
    return flat.numbers(), np.repeat(np.arange(len(counts)), counts)
