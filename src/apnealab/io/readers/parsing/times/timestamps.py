"""Dates and clock times in their many spellings, as one increasing clock.

pandas and dateutil guess each date's order on its own, and know month names in English only. Here the whole
column decides the order.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.times.clock import DAY_S, HOUR_S, NO_DATE, Basis, Clock, ClockChange

_OFFSET = r"[+-]\d\d?(?::?\d\d)?"
_MERIDIEM_AND_ZONE = (
    r"\s*(?:([ap])\.?\s?m\b\.?)?"
    rf"\s*(z\b|(?:utc|gmt) ?{_OFFSET}(?!\d)|utc\b|gmt\b"
    r"|[+-]\d\d(?::?\d\d)?(?=$| [a-z]{2,5}$| \d{4}$|\[))?"
)
_ZONE_IN_HEADING = re.compile(
    rf"(?:(?<![a-z])|(?<=time)|(?<=stamp))(?:utc|gmt|(?<=\()z(?=\)))(?: ?{_OFFSET})?(?![a-su-z])"
)
_TIME = re.compile(r"t?(?<!\d)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+|:\d{3})?))?(?![\d:])" + _MERIDIEM_AND_ZONE)
_DOTTED_TIME = re.compile(r"(?<!\S)(\d{1,2})\.(\d\d)\.(\d\d(?:[.,]\d+)?)" + _MERIDIEM_AND_ZONE + "$")
_MONTHS = (
    "jan|ene", "f[eé][bv]", "m[aä]r|mrz", "a[pvb]r", "ma[yij]|mei", "jun|juin",
    "jul|juil", "aug|ao[uû]|ago", "sep", "o[ck]t", "nov", "d[eé][cz]|dic",
)  # fmt: skip
_ZONE_NAME = re.compile(r"^\s*(\[[\w/+-]+\]|\([a-z ]+\)|[a-z]{1,2}[sde]t)$")
_SPRING_MONTHS = (3, 4, 9, 10)
_AUTUMN_MONTHS = (3, 4, 10, 11)
_SUNDAY = 6
_LONGEST_STAMP = 200
_SECONDS = {f":{second:02}": second for second in range(60)}


class Stamp(NamedTuple):
    #: The text around the time, which is empty if there is no date.
    date: str
    time_of_day_s: float
    #: Seconds ahead of UTC, or NaN if not stated.
    zone_s: float


@lru_cache(maxsize=16)
def split_stamp(text: str) -> Stamp | None:
    text = text[:_LONGEST_STAMP].lower()
    found = _TIME.search(text) or _DOTTED_TIME.search(text)
    if not found:
        return None
    hours, minutes, seconds, meridiem, zone = found.groups()
    hour, second = int(hours), float(seconds.replace(",", ".").replace(":", ".")) if seconds else 0.0
    if hour > (12 if meridiem else 24) or int(minutes) > 59 or second >= 61:
        return None
    if meridiem:
        hour = hour % 12 + 12 * (meridiem == "p")
    date = f"{text[: found.start()]} {_ZONE_NAME.sub('', text[found.end() :])}".strip(" ,'")
    return Stamp(date, hour * HOUR_S + int(minutes) * 60 + second, _zone_s(zone))


def _zone_s(zone: str | None) -> float:
    if zone is None or zone.isalpha():
        return np.nan if zone is None else 0.0
    digits = re.sub(r"\D", "", zone)
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return (-1 if "-" in zone else 1) * (int(hours) * HOUR_S + int(minutes) * 60)


def parse_date(text: str, day_first: bool) -> datetime | None:
    """``day_first`` matters only for a date in figures with its year last."""
    figures = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    named = [str(i) for i, month in enumerate(_MONTHS, 1) if re.search(rf"(?<![a-z])({month})", text)]
    if len(named) == 1 and len(figures) == 2:
        day, year = figures if len(figures[0]) < 4 else figures[::-1]
        month = named[0]
    elif len(figures) != 3:
        return None
    elif len(figures[0]) == 4:
        year, month, day = figures
    else:
        day, month, year = figures if day_first else (figures[1], figures[0], figures[2])
    with suppress(ValueError, OverflowError):
        date = datetime(
            int(year) + (0 if len(year) > 2 else 2000 if int(year) < 85 else 1900), int(month), int(day)
        )
        return date if 1899 <= date.year <= 2200 else None
    return None


def holds_clock_times(column: Column) -> bool:
    first = next((cell for cell in column.cells if cell), "")
    return ":" in first or split_stamp(first) is not None


def read_clock_times(column: Column) -> tuple[Array, Clock]:
    """Seconds since the earliest cell, with midnight and daylight saving time taken out, and its clock."""
    dates, time_of_day_s, zone_s = _split_all(column)
    day_s, swapped_s = _days_s(column, dates)
    wall_s = day_s + time_of_day_s
    dated = bool(dates[0])
    if not dated:
        wall_s = np.unwrap(wall_s, period=DAY_S)
    if headed := _ZONE_IN_HEADING.search(column.heading.lower()):
        zone_s = np.where(np.isnan(zone_s), _zone_s(headed[0]), zone_s)
    zoned, timezone = bool(np.isfinite(zone_s).all()), column.source.settings.timezone
    if zoned:
        seconds, change = wall_s - zone_s, _stated_change(wall_s, zone_s)
    elif np.isfinite(zone_s).any():
        raise column.error(int(np.isnan(zone_s).argmax()), "has no offset from UTC, unlike other rows.")
    else:
        seconds, change = _without_clock_change(wall_s, dated)
    if change and not zoned:
        column.source.warn(
            f"changes to or from daylight saving time at {change.at:%H:%M}; it runs on evenly."
        )
    first = int(seconds.argmin())
    basis = Basis.LOCAL if dated else Basis.TIME_OF_DAY
    clock = Clock(_moment(wall_s[first]), basis, change=change, follows_wall=not zoned)
    if zoned and dated and (timezone or (zone_s == 0).all()):
        clock = Clock.from_utc(_moment(seconds[first]), timezone)
    elif (zone_s == 0).all():
        column.source.warn(
            "is stamped in UTC and has no date, so its times are taken as local. If the night's other files "
            "are not in UTC, give its offset in the sheet."
        )
    if swapped_s is not None:
        clock = replace(clock, swapped=clock.start + timedelta(seconds=swapped_s[first] - day_s[first]))
    # Microseconds are the most that a float keeps of a date.
    return np.round(seconds - seconds[first], 5), clock


def _stated_change(wall_s: Array, zone_s: Array) -> ClockChange | None:
    """Clocks change on the hour, so it was at the first one after the last row with the earlier offset."""
    order = np.argsort(wall_s - zone_s, kind="stable")
    for place in np.flatnonzero(np.diff(zone_s[order]))[:1]:
        before, after = order[place], order[place + 1]
        return ClockChange(_moment((wall_s[before] // HOUR_S + 1) * HOUR_S), zone_s[after] - zone_s[before])
    return None


def _moment(wall_s: float) -> datetime:
    return NO_DATE + timedelta(seconds=round(float(wall_s), 3))


def _split_all(column: Column) -> tuple[list[str], Array, Array]:
    dates: list[str] = []
    known: dict[str, str] = {}
    times = np.empty((2, len(column.cells)))
    for index, cell in enumerate(column.cells.tolist()):
        # A night has tens of thousands of rows, and those of one minute differ only in their seconds.
        second = _SECONDS.get(cell[-3:]) if cell[-6:-5] == ":" and cell.count(":") == 2 else None
        stamp = split_stamp(cell if second is None else cell[:-2] + "00")
        if stamp is None:
            raise column.error(index, "is not a time such as 23:05:10 or 2024-01-09 23:05:10.")
        if dates and bool(stamp.date) != bool(dates[0]):
            raise column.error(index, "differs from the rows above: give all times a date, or none.")
        dates.append(known.setdefault(stamp.date, stamp.date))
        times[0, index], times[1, index] = stamp.time_of_day_s + (second or 0), stamp.zone_s
    return dates, times[0], times[1]


def _days_s(column: Column, dates: list[str]) -> tuple[Array, Array | None]:
    """Each row's midnight; and the same with day and month exchanged, if nothing tells them apart."""
    if not dates[0]:
        return np.zeros(len(dates)), None
    order = column.source.settings.date_order
    dotted = re.search(r"\d\.\s?\d", dates[0]) is not None
    american = order == "auto" and re.search(r"(?i)\d\s*[ap]\.?m", column.cells[0]) is not None
    day_first = dotted or not (order == "month_first" or american)
    readings = [_midnights_s(dates, first) for first in (day_first, not day_first)]
    whole = [days for days in readings if np.isfinite(days).all()]
    if not whole:
        index = max(int(np.isnan(days).argmax()) for days in readings)
        raise column.error(index, "has a date that cannot be read. Write it as 2024-01-09.")
    # The wrong order turns the step at midnight into a month.
    whole.sort(key=np.ptp)
    tied = len(whole) == 2 and np.ptp(whole[0]) == np.ptp(whole[1]) and whole[0][0] != whole[1][0]
    return whole[0], whole[1] if tied and order == "auto" and not dotted else None


def _midnights_s(dates: Iterable[str], day_first: bool) -> Array:
    parsed = {text: parse_date(text, day_first) for text in set(dates)}
    seconds = {text: (date - NO_DATE).total_seconds() if date else np.nan for text, date in parsed.items()}
    return np.array([seconds[text] for text in dates])


def _without_clock_change(wall_s: Array, dated: bool) -> tuple[Array, ClockChange | None]:
    steps = np.diff(wall_s)
    if len(steps) < 2:
        return wall_s, None
    slack_s = float(np.clip(2 * np.median(steps), 2, 60))
    only_step_back = (steps < -slack_s).sum() == 1
    for index in np.flatnonzero((steps < -slack_s) | (steps >= HOUR_S))[:100]:
        before, after = _moment(wall_s[index]), _moment(wall_s[index + 1])
        if _springs_forward(before, after, slack_s, dated):
            by_s = HOUR_S
        elif only_step_back and _falls_back(before, after, slack_s, dated):
            by_s = -HOUR_S
        else:
            continue
        at = before.replace(minute=0, second=0, microsecond=0) + timedelta(hours=1)
        return wall_s - by_s * (np.arange(len(wall_s)) > index), ClockChange(at, by_s)
    return wall_s, None


def _springs_forward(before: datetime, after: datetime, slack_s: float, dated: bool) -> bool:
    """Exactly one hour of the clock is skipped, in the small hours. Any other gap is a real one."""
    skipped_s = (after - before).total_seconds() - HOUR_S
    in_season = not dated or before.month in _SPRING_MONTHS
    return in_season and 0 < skipped_s <= slack_s and before.hour <= 2 and after.hour == before.hour + 2


def _falls_back(before: datetime, after: datetime, slack_s: float, dated: bool) -> bool:
    """Evenly spaced rows step back by an hour. Scored events step back within the hour that repeats."""
    elapsed_s = (after - before).total_seconds() + HOUR_S
    on_the_day = dated and before.weekday() == _SUNDAY and before.month in _AUTUMN_MONTHS
    repeats = on_the_day and before.hour == after.hour and elapsed_s < HOUR_S
    return before.hour <= 3 and elapsed_s >= 0 and (elapsed_s <= slack_s or repeats)


def read_lengths_s(column: Column) -> Array:
    """Durations or times since the start: numbers in the heading's unit, or ``hh:mm:ss``."""
    if not (np.strings.find(column.cells, ":") >= 0).any():
        return column.numbers() * (stated_unit_s(column) or 1.0)
    lengths_s = np.full(len(column.cells), np.nan)
    for index in np.flatnonzero(column.cells != ""):
        found = re.fullmatch(r"(\d{1,4}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)", column.cells[index])
        if not found:
            raise column.error(int(index), "is not a length of time. Write seconds, or hh:mm:ss.")
        lengths_s[index] = int(found[1]) * HOUR_S + int(found[2]) * 60 + float(found[3].replace(",", "."))
    return lengths_s


_UNITS_S = {
    "s|secs?|seconds?": 1.0,
    "ms|msec|millis|milliseconds": 1e-3,
    "us|μs|micros|microseconds": 1e-6,
    "ns|nanos|nanoseconds": 1e-9,
    "mins?|minutes": 60.0,
    "h|hours": 3600.0,
}


def stated_unit_s(column: Column) -> float | None:
    """The unit of time that a heading names, as in ``time_ms`` or ``Duration (s)``."""
    words = column.key.split("_")
    stated = [unit for names, unit in _UNITS_S.items() if any(re.fullmatch(names, word) for word in words)]
    return stated[0] if stated else None
