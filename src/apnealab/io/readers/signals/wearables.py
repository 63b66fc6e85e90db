"""Heartbeats from a Polar watch (``.hrm``) and from an Empatica E4 (``IBI.csv``)."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from apnealab.core.recording import Signal
from apnealab.io.readers.parsing.sensors.channels import oximeter_signals
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.tabular.tables import read_table
from apnealab.io.readers.parsing.times import intervals
from apnealab.io.readers.parsing.times.clock import NO_DATE, Basis, Clock
from apnealab.io.readers.parsing.times.sampling import UNIX_TIMES_S
from apnealab.io.readers.parsing.times.timestamps import read_clock_times, split_stamp

#: Polar's ``Interval`` is the seconds between heart rates, or one of these codes.
_EVERY_BEAT, _LAPS_ONLY = "238", "204"
#: Empatica's times are in steps of 1/64 s, so two beats closer than this are one.
_SAME_BEAT_S = 0.1


def read_polar(source: Source) -> Contents | None:
    if "[params]" not in (line.strip().lower() for line in source.first_lines[:10]):
        return None
    section, params, data = "", {}, {}
    for number, line in enumerate(map(str.strip, source.lines()), 1):
        if line.startswith("["):
            section = line.lower()
        elif line and section == "[params]":
            key, _, value = line.partition("=")
            params[key.strip().lower()] = value.strip()
        elif line and section == "[hrdata]":
            data[number] = line.split()[0]
    step = params.get("interval", "")
    if not re.fullmatch("[1-9][0-9]{0,2}", step):
        raise source.error("has no Interval under [Params], which says what a Polar file holds.")
    if step == _LAPS_ONLY or len(data) < 2:
        raise source.error("has no heartbeats or heart rates under [HRData].")
    values = Column.of(source, "HRData", data.values(), data).numbers()
    clock = _polar_clock(source, params)
    if step != _EVERY_BEAT:
        signals = oximeter_signals(source, {"pulse": Signal(values, 1 / int(step))})
        return source.contents("Polar heart rate", clock, signals=signals)
    if intervals.in_seconds(values) is None or np.nanmedian(values) < 10:
        raise source.error("says that it lists every beat, and its values are not intervals in ms.")
    return source.contents("Polar intervals", clock, beats_s=intervals.summed(source, values / 1000))


def _polar_clock(source: Source, params: dict[str, str]) -> Clock | None:
    stamp = split_stamp(params.get("starttime", ""))
    if stamp is None:
        source.warn("has no StartTime that can be read.")
        return None
    since_midnight = timedelta(seconds=stamp.time_of_day_s)
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"(19|20)\d{6}", params.get("date", "")):
            return Clock(datetime.strptime(params["date"], "%Y%m%d") + since_midnight)
    return Clock(NO_DATE + since_midnight, Basis.TIME_OF_DAY)


def read_empatica(source: Source) -> Contents | None:
    """The first row has the start, in UTC. Each other has a beat's time, and the interval that it ends.

    The device leaves out the beats that it is unsure of, so its intervals do not add up to its times.
    """
    if source.encoding and not any("ibi" in line.lower() for line in source.first_lines):
        return None
    table = read_table(source, lambda keys: keys[1:2] == ["ibi"] and keys[0][:1].isdigit())
    if table is None:
        return None
    ends_s, intervals_s = table.column(0).numbers(), table.column(1).numbers()
    whole = (ends_s >= 0) & (intervals_s > 0)
    if whole.sum() < 2:
        raise source.error("has fewer than two beats.")
    ends_s, intervals_s = ends_s[whole], intervals_s[whole]
    source.check_length(max(ends_s.max(), intervals_s.max()))
    if not intervals.USUAL_INTERVAL_S[0] <= np.median(intervals_s) <= intervals.USUAL_INTERVAL_S[1]:
        raise source.error("has no intervals between heartbeats, in seconds, in its second column.")
    order = np.argsort(ends_s)
    ends_s, begins_s = ends_s[order], (ends_s - intervals_s)[order]
    after_hole = begins_s > np.append(-np.inf, ends_s[:-1]) + _SAME_BEAT_S
    beats_s = np.union1d(ends_s, begins_s[after_hole & (begins_s >= 0)])
    return source.contents("Empatica IBI", _empatica_clock(source, table.headings[0]), beats_s=beats_s)


def _empatica_clock(source: Source, start: str) -> Clock:
    if split_stamp(start):
        return read_clock_times(Column.of(source, "start (UTC)", [start], [1]))[1]
    column = Column.of(source, "start", [start], [1])
    if not UNIX_TIMES_S[0] < (unix_s := column.numbers()[0]) < UNIX_TIMES_S[1]:
        raise column.error(0, "is not a Unix time, with which an Empatica file begins.")
    return Clock.from_utc(datetime(1970, 1, 1) + timedelta(seconds=unix_s), source.settings.timezone)
