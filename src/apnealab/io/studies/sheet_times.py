"""A sheet's times: the lights, and the offsets of the clocks. The signals' own parsers read the cells.

A number is seconds, unless it looks like something else that a spreadsheet or a typist has made of a time.
"""

from __future__ import annotations

import re

from apnealab.core.errors import InputError
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.times.clock import DAY_S, Basis
from apnealab.io.readers.parsing.times.day_numbers import moment_of
from apnealab.io.readers.parsing.times.timestamps import (
    parse_date,
    read_clock_times,
    read_lengths_s,
    split_stamp,
)
from apnealab.io.studies.sheet_cells import Cells, Moment

#: Finer than a millisecond, as a fraction of a day is and a typed number of seconds is not.
_MANY_DECIMALS = re.compile(r"[.,]\d{3}0*[1-9]")
_FRACTION = re.compile(r"[01]?[.,]\d{3}0*[1-9]\d*")
_WITHOUT_COLON = re.compile(r"0\d[0-5]\d([0-5]\d)?")
#: A workbook gives a time of day with the date that it counts from.
_LAST_ORIGIN_YEAR = 1904
_HOURS = 24.6


def offset_s(cells: Cells, name: str, index: int, limit_s: float) -> float | None:
    text = cells.given(name, index)
    if ":" in text:
        return _length_s(cells, name, index, limit_s)
    seconds = cells.number(name, index, (-limit_s, limit_s))
    if seconds and _is_fraction_of_a_day(text, seconds) and not cells.states_unit(name):
        fault = f"looks like a spreadsheet's fraction of a day. If it is, write {seconds * DAY_S:.0f}"
        cells.complain(index, f"{fault}; if it is seconds, round it to three decimals.", name)
        return None
    return seconds


def _is_fraction_of_a_day(text: str, number: float) -> bool:
    """A whole number of seconds, to as many decimals as were kept."""
    if abs(number) >= 1 or not _MANY_DECIMALS.search(text):
        return False
    decimals = len(re.split("[.,eE]", text)[1])
    return abs(number * DAY_S - round(number * DAY_S)) <= max(DAY_S * 10.0**-decimals, 1e-6)


def _length_s(cells: Cells, name: str, index: int, limit_s: float) -> float | None:
    try:
        seconds = float(read_lengths_s(_cell(cells, name, index))[0])
    except InputError:
        cells.complain(index, "is neither a number of seconds nor hh:mm:ss.", name)
        return None
    if seconds > limit_s:
        cells.complain(index, f"is more than {limit_s:g} s.", name)
        return None
    return seconds


def moment(cells: Cells, name: str, index: int, limit_s: float) -> Moment | None:
    """A day number stays a number, since only the night can tell it from seconds: see ``assembly.lights``."""
    text = cells.given(name, index)
    if ":" in text or split_stamp(text):
        return _clock_time(cells, name, index)
    number = cells.number(name, index, (-limit_s, limit_s))
    if number is None or cells.states_unit(name):
        return number
    # One cell's decimals show it for all, so that 0.25 beside 0.28125 is six o'clock.
    if 0 <= number < 2 and cells.has_cell(name, _FRACTION):
        return moment_of(number).time()
    if 0 < number < _HOURS and number % 1:
        meant = (
            f"a fraction of a day, for {moment_of(number):%H:%M}" if number < 2 else "hours or a clock time"
        )
    elif _WITHOUT_COLON.fullmatch(text) and number:
        meant = "a clock time without its colon"
    else:
        return number
    cells.complain(index, f'may be {meant}. Write a time as 23:15, or head the column "{name} (s)".', name)
    return None


def _clock_time(cells: Cells, name: str, index: int) -> Moment | None:
    try:
        clock = read_clock_times(_cell(cells, name, index))[1]
    except InputError:
        cells.complain(index, "is neither seconds nor a clock time such as 23:15.", name)
        return None
    if clock.basis is Basis.UTC:
        cells.complain(index, "is in UTC. Write the local time, or set timezone in params.yaml.", name)
        return None
    # Where day and month could be exchanged, the time of day is enough to place it in the night.
    stamp = split_stamp(cells.text(name, index))
    dates = {parse_date(stamp.date, day_first) for day_first in (True, False)} - {None} if stamp else ()
    return clock.start.time() if len(dates) > 1 or clock.start.year <= _LAST_ORIGIN_YEAR else clock.start


def _cell(cells: Cells, name: str, index: int) -> Column:
    return cells.table.column(cells.names[name]).where(slice(index, index + 1))
