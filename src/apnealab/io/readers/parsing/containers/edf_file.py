"""The layout of an EDF, EDF+ or BDF file: its header, its records and its annotations.

Records are read a few at a time, since a file with audio is too large to load, and real files break the
standard in ways that strict libraries refuse.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.times.clock import NO_DATE, Basis, Clock

MAX_RECORD_BYTES = 200_000_000
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_READ_BYTES = 1 << 22
#: Above this size of record, skipping to one channel is quicker than reading them all.
_SEEK_BYTES = 1 << 15
_BDF = b"\xffBIOSEMI"
_SECONDS = rb"(?:\d{1,20}(?:[.,]\d{0,30})?|[.,]\d{1,30})(?:[eE][+-]?\d{1,2})?"
#: The standard has neither the comma, the exponent, the spaces nor a missing sign, but exports do.
_TIMES = re.compile(rb" *([+-]?%b) *(?:\x15 *(\+?%b|-1(?:\.0*)?)? *)?" % (_SECONDS, _SECONDS))
#: Some writers leave out the zero between two lists.
_NEXT_LIST = re.compile(
    rb"\0+|(?<=\x14\x14)(?=[+-]\d[\d.,]{0,40}[\x14\x15])|(?<=\x14)(?=[+-]\d[\d.,]{0,40}\x15)"
)


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str
    physical_range: tuple[float, float]
    digital_range: tuple[float, float]
    #: The place and number of its samples in each record.
    first: int
    count: int
    transducer: str = ""

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    @property
    def is_calibrated(self) -> bool:
        spans = [high - low for low, high in (self.physical_range, self.digital_range)]
        return self.count > 0 and all(1e-30 < abs(span) < 1e30 for span in spans)

    def physical(self, digital: Array) -> Array:
        (low, high), (digital_low, digital_high) = self.physical_range, self.digital_range
        return low + (digital.astype(float) - digital_low) * ((high - low) / (digital_high - digital_low))


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True, eq=False)
class EdfFile:
    source: Source
    clock: Clock | None
    equipment: str
    discontinuous: bool
    records: int
    record_s: float
    channels: list[Channel]
    #: 2 in EDF, and 3 in BDF.
    sample_bytes: int

    def digital(self, channel: Channel) -> Iterator[Array]:
        """A channel's stored samples, some records at a time, with a row for each."""
        for stored in self._stored(channel):
            if self.sample_bytes == 2:
                yield stored.view("<i2")
            else:
                padded = np.zeros((len(stored), channel.count, 4), np.uint8)
                padded[:, :, 1:] = stored.reshape(len(stored), -1, 3)
                yield padded.view("<i4")[:, :, 0] >> 8

    def _stored(self, channel: Channel) -> Iterator[Array]:
        width = self.sample_bytes * sum(each.count for each in self.channels)
        offset = 256 * (len(self.channels) + 1) + self.sample_bytes * channel.first
        channel_bytes = self.sample_bytes * channel.count
        step = 1 if width > _SEEK_BYTES else _READ_BYTES // width
        with self.source.reading(), self.source.path.open("rb") as file:
            for record in range(0, self.records, step):
                count = min(step, self.records - record)
                file.seek(offset + record * width)
                wanted = (count - 1) * width + channel_bytes
                if len(data := file.read(wanted)) < wanted:
                    raise self.source.error("became shorter while it was being read.")
                yield np.ndarray((count, channel_bytes), np.uint8, data, strides=(width, 1)).copy()

    def annotations(self) -> tuple[Array, list[Annotation]]:
        """When each record begins, and the annotations, in seconds from the header's start."""
        onsets_s = np.arange(self.records) * self.record_s
        annotations = []
        for place, channel in enumerate(c for c in self.channels if c.holds_annotations and c.count):
            records = (row.tobytes() for block in self._stored(channel) for row in block)
            for record, data in enumerate(records):
                lists = list(self._lists(data, record))
                if place == 0 and self.discontinuous and self.record_s and not lists:
                    raise self.source.error(f"is discontinuous, and its record {record + 1} has no time.")
                if place == 0 and lists and (self.discontinuous or record == 0):
                    onsets_s[record : None if record == 0 else record + 1] += lists[0][0] - onsets_s[record]
                for onset_s, duration_s, names in lists:
                    annotations += [Annotation(onset_s, duration_s, name) for name in names]
        return onsets_s, annotations

    def _lists(self, data: bytes, record: int) -> Iterator[tuple[float, float, list[str]]]:
        for listed in _NEXT_LIST.split(data.rstrip(b"\0")):
            times, _, texts = listed.partition(b"\x14")
            names = list(filter(None, map(_text, texts.split(b"\x14"))))
            if found := _TIMES.fullmatch(times):
                yield _number(found[1]), max(_number(found[2] or b"0"), 0.0), names
            elif names:
                shown = _text(times.replace(b"\x15", b" for "))[:40]
                raise self.source.error(
                    f'has an annotation "{names[0][:40]}" in record {record + 1} whose time, "{shown}", '
                    "is not a number of seconds."
                )


def is_edf(source: Source) -> bool:
    return (
        re.match(rb"(0[ \0]{7}|%b).{176}[ \d\0]{8}" % _BDF, source.head, re.DOTALL) is not None
        and b"\n" not in source.head[:256]
    )


def open_edf(source: Source) -> EdfFile:
    head = source.head[:256]
    count, declared, record_s = (_number(head[a:b]) for a, b in ((252, 256), (236, 244), (244, 252)))
    if not (count >= 1 and count.is_integer() and (record_s == 0 or 1e-6 <= record_s < math.inf)):
        raise source.error("has a damaged EDF header: its number of signals or record length is wrong.")
    channels = _channels(source, int(count))
    sample_bytes = 3 if head.startswith(_BDF) else 2
    record_bytes = sample_bytes * sum(channel.count for channel in channels)
    if not 0 < record_bytes <= MAX_RECORD_BYTES:
        raise source.error(f"has a damaged EDF header: it declares records of {record_bytes} bytes.")
    records, rest = divmod(source.size - 256 * (len(channels) + 1), record_bytes)
    if records < 1:
        raise source.error("ends before its first whole record.")
    if records != declared or rest:
        source.warn(
            f"holds {records} whole records{' and part of another' if rest else ''} where its header says "
            f"{_text(head[236:244])}; the whole ones were read."
        )
    source.check_length(records * record_s, f"Its header gives each of {records} records {record_s:g} s.")
    discontinuous = head[192:197] in (b"EDF+D", b"BDF+D")
    return EdfFile(
        source,
        _clock(source, head),
        _text(head[88:168]),
        discontinuous,
        records,
        record_s,
        channels,
        sample_bytes,
    )


def _channels(source: Source, count: int) -> list[Channel]:
    with source.path.open("rb") as file:
        file.seek(256)
        fields = [[file.read(width) for _ in range(count)] for width in _FIELD_WIDTHS]
    channels, first = [], 0
    for label, transducer, unit, low, high, digital_low, digital_high, _, stored in zip(*fields, strict=True):
        samples = _number(stored)
        if not (samples >= 0 and samples.is_integer()):
            raise source.error("has an EDF header that is damaged or cut short.")
        ranges = (_number(low), _number(high)), (_number(digital_low), _number(digital_high))
        channels.append(Channel(_text(label), _text(unit), *ranges, first, int(samples), _text(transducer)))
        first += int(samples)
    return channels


def _text(data: bytes) -> str:
    try:
        return data.decode("utf-8").strip(" \0")
    except UnicodeDecodeError:
        return data.decode("latin-1").strip(" \0")


def _number(data: bytes) -> float:
    try:
        return float(_text(data).replace(",", "."))
    except ValueError:
        return math.nan


def _clock(source: Source, head: bytes) -> Clock | None:
    date, time = ([int(part) for part in re.findall(rb"\d+", head[at : at + 8])] for at in (168, 176))
    try:
        hour, minute, second = time
        start = NO_DATE.replace(hour=hour, minute=minute, second=second)
    except ValueError:
        source.warn(f'has the start time "{_text(head[176:184])}", which cannot be read.')
        return None
    if b":" in head[176:184]:
        source.warn(f"writes its start time with colons, against the standard; it was read as {start:%X}.")
    # Anonymised files put 1 January 1985 or an X for the date. Some keep the time of day, and some clear it.
    cleared = start == NO_DATE
    if not (date == [1, 1, 85] or head[88:].startswith(b"Startdate X") or (cleared and date[:2] == [1, 1])):
        with suppress(ValueError):
            day, month, year = date
            return Clock(
                datetime.combine(datetime(year + (1900 if year >= 85 else 2000), month, day), start.time())
            )
    return Clock(start, Basis.TIME_OF_DAY, is_blank=cleared)
