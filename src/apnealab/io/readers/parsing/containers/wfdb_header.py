"""A WFDB header (``.hea``), which describes a record's signals and annotations.

It is parsed here because the wfdb package refuses headers that PhysioNet publishes, such as those
with a year of two digits.
"""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.times.clock import NO_DATE, Basis, Clock

_DEFAULT_RATE_HZ, _DEFAULT_GAIN = 250.0, 200.0
_MAX_BYTES = 1 << 20
_NUMBER = r"[+-]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:[eE][+-]?\d{1,2})?"
_RECORD = re.compile(
    rf"[\w.-]{{1,200}}(?:/(?P<segments>\d{{1,6}}))?\s+(?P<signals>\d{{1,4}})"
    rf"(?:\s+(?P<rate>{_NUMBER})(?:/\S+)?"
    r"(?:\s+(?P<frames>\d{1,15})(?:\s+(?P<time>[\d:.]{1,30})(?:\s+(?P<date>[\d/]{1,10}))?)?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d{1,3})(?:x(?P<count>\d{1,5}))?(?::(?P<skew>\d{1,9}))?"
    r"(?:\+(?P<offset>\d{1,12}))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d{{1,12}})\))?(?:/(?P<unit>\S*))?"
    r"(?:\s+\d+(?:\s+(?P<zero>-?\d{1,12})(?:\s+(?P<initial>-?\d{1,12})"
    r"(?:\s+-?\d+(?:\s+\d+(?:\s+(?P<label>.*))?)?)?)?)?)?)?"
)
_SEGMENT = re.compile(r"(\S+)\s+(\d{1,15})")


@dataclass(frozen=True)
class StoredSignal:
    file: str
    format: int
    #: Its samples in each frame.
    count: int
    #: The frames by which it is stored late.
    skew: int
    offset_bytes: int
    gain: float
    baseline: int
    initial: int
    unit: str
    label: str


@dataclass(frozen=True, eq=False)
class Header:
    source: Source
    rate_hz: float
    #: 0 if the header does not say.
    frames: int
    clock: Clock | None
    signals: list[StoredSignal]
    #: The name and frames of each part of a multi-segment record. ``~`` is a gap.
    segments: list[tuple[str, int]]

    def beside(self, name: str) -> Path:
        """A header names files of its own folder, and may not reach out of it."""
        if Path(name).name != name or name == ".." or "\\" in name:
            raise self.source.error(f'names "{name[:60]}", which is not in its folder.')
        return self.source.path.parent / name


def is_header(source: Source) -> bool:
    return source.path.suffix.lower() == ".hea" and source.encoding is not None


def header_beside(source: Source) -> Header | None:
    """The header of the record that a signal or annotation file belongs to."""
    path = source.path.with_suffix(".HEA" if source.path.suffix.isupper() else ".hea")
    return read_header(Source(path, source.settings)) if path.is_file() else None


def read_header(source: Source) -> Header:
    with source.reading():
        if source.size > _MAX_BYTES:
            raise source.error("is larger than 1 MB, the limit for a WFDB header.")
        lines = [(n, text) for n, line in enumerate(source.lines(), 1) if (text := line.strip())]
    lines = [(number, text[:2000]) for number, text in lines if not text.startswith("#")]
    record = _RECORD.fullmatch(lines[0][1]) if lines else None
    if record is None or not 1e-6 < (rate_hz := float(record["rate"] or _DEFAULT_RATE_HZ)) < 1e7:
        raise source.error("is not a WFDB header: it must begin with a name, a number of signals and a rate.")
    count, noun = int(record["segments"] or record["signals"]), "segment" if record["segments"] else "signal"
    if len(lines) - 1 < count:
        raise source.error(f"describes {len(lines) - 1} of its {count} {noun}s.")
    found = []
    for number, text in lines[1 : count + 1]:
        if not (fields := (_SEGMENT if record["segments"] else _SIGNAL).fullmatch(text)):
            raise source.error(f'"{text[:60]}" does not describe a {noun}.', number)
        found.append(fields)
    segments = [(fields[1], int(fields[2])) for fields in found] if record["segments"] else []
    signals = [] if segments else [_signal(fields, place) for place, fields in enumerate(found)]
    clock = _clock(source, record["time"], record["date"])
    return Header(source, rate_hz, int(record["frames"] or 0), clock, signals, segments)


def _signal(fields: re.Match[str], place: int) -> StoredSignal:
    gain, zero = float(fields["gain"] or 0), int(fields["zero"] or 0)
    return StoredSignal(
        file=fields["file"],
        format=int(fields["format"]),
        count=max(1, int(fields["count"] or 1)),
        skew=int(fields["skew"] or 0),
        offset_bytes=int(fields["offset"] or 0),
        gain=gain if gain and math.isfinite(gain) else _DEFAULT_GAIN,
        baseline=int(fields["baseline"] or zero),
        initial=int(fields["initial"] or zero),
        unit=fields["unit"] or "mV",
        label=fields["label"] or f"signal {place}",
    )


def _clock(source: Source, time: str | None, date: str | None) -> Clock | None:
    """Midnight with no date is what software writes for no time at all."""
    dated = bool(date and date.strip("0/"))
    if time is None or not (dated or time.strip("0:.")):
        return None
    try:
        parts = [float(part) for part in time.split(":")]
        hours, minutes, seconds = [0.0] * (3 - len(parts)) + parts
        if hours >= 24 or minutes >= 60 or seconds >= 61:
            raise ValueError(time)
    except ValueError:
        raise source.error(f'has the start time "{time}", which cannot be read.') from None
    since_midnight = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if dated and date:
        with suppress(ValueError, OverflowError):
            day, month, year = map(int, date.split("/"))
            year += 0 if year >= 100 else 1900 if year >= 70 else 2000
            if 1000 < year < 9000:
                return Clock(datetime(year, month, day) + since_midnight)
    return Clock(NO_DATE + since_midnight, Basis.TIME_OF_DAY)
