"""Luna's ``.annot``: a class, an instance, a channel, a start and a stop, counted from the EDF's start."""

from __future__ import annotations

import csv
import math
import re
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS, Array
from apnealab.io.readers.parsing.scored.names import EPOCH_S, interpret, meaning_of
from apnealab.io.readers.parsing.scored.words import subtype_of
from apnealab.io.readers.parsing.source import Contents, Source, simplified
from apnealab.io.readers.parsing.times.clock import DAY_S, NO_DATE, Basis, Clock
from apnealab.io.readers.parsing.times.timestamps import split_stamp
from apnealab.io.readers.scoring.xml_scoring import edf_start

_COLUMNS = ("class", "instance", "start", "stop")
_SECONDS = r"\d{1,9}(\.\d*)?([eE][+-]?0?\d)?"
_EPOCH = re.compile(r"e(?::(\d{1,6}))?(?::(\d{1,6}))?:(\d{1,6})")
_CLOCK = re.compile(r"(?i)(?:(\S{2,11})[- ])?(\d\d?[:.]\d\d[:.]\d\d(?:\.\d+)?(?:\s?[ap]m)?)")
_UNTIL_NEXT = ("...", "-")
#: Luna's own one-letter stages.
_LETTERS = {"?": "Unscored", "U": "Unscored", "M": "Unscored", "L": "Unscored"}


class _Row(NamedTuple):
    number: int
    kind: str
    instance: str
    start: str
    stop: str


def read(source: Source) -> Contents | None:
    rows = _rows(source)
    if rows is None:
        return None
    start = next((split_stamp(row.instance) for row in rows if row.kind == "start_hms"), None)
    rows = _epoch_numbers_last([row for row in rows if not _is_untimed(source, row)])
    clock = _clock(source, rows, start.time_of_day_s if start else None)
    onset_s, duration_s = _spans_s(source, rows, (clock.start - NO_DATE).total_seconds() if clock else 0.0)
    names = [_name(source, row) for row in rows]
    fields = interpret(source, onset_s, duration_s, names, [subtype_of(row.instance) for row in rows])
    if clock:
        return source.contents("Luna annotations", clock, **fields)
    return replace(source.contents("Luna annotations", edf_start(start), **fields), follows_edf=True)


def _rows(source: Source) -> list[_Row] | None:
    opening = [(n, line) for n, line in enumerate(source.first_lines, 1) if _is_row(line)]
    headed = ((n, keys) for n, line in opening if (keys := _headings(source, line)))
    above, keys = next(headed, (0, []))
    if not (keys or (opening and _looks_like_a_row(source, opening[0][1]))):
        return None
    return [
        _row(source, number, line, keys)
        for number, line in enumerate(source.lines(), 1)
        if number > above and _is_row(line) and not _headings(source, line)
    ]


def _is_row(line: str) -> bool:
    return bool(line.strip(" \t\n,;")) and not line.lstrip('"').startswith(("#", "```"))


def _headings(source: Source, line: str) -> list[str]:
    """In any order. With commas and nothing else of Luna's, they head a plain table of events."""
    if "class" not in line.lower():
        return []
    keys = [simplified(cell) for cell in _cells(line)]
    is_lunas = "instance" in keys or source.path.suffix.lower() == ".annot" or not re.search("[,;]", line)
    return keys if is_lunas and {"class", "start", "stop"} <= set(keys) else []


def _cells(line: str) -> list[str]:
    """Luna writes tabs and reads spaces too. A spreadsheet saves commas or semicolons."""
    line = line.strip(" \n")[:10_000]
    for separator in "\t;,|":
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
        # Between spaces, the other marks can only be in the last column, or be decimal commas.
        if len(cells) >= 3 and (separator == "\t" or not re.search(r"\s(\.|[\d.:]+)(\s|$)", cells[0])):
            return cells
    return next(csv.reader([re.sub(r"\s+", " ", line.strip())], delimiter=" "))


def _looks_like_a_row(source: Source, line: str) -> bool:
    """The short forms have nothing to know them by except the file's name."""
    cells = _cells(line)
    if source.path.suffix.lower() == ".annot":
        return len(cells) in (3, 4) or len(cells) >= 6
    timed = len(cells) == 6 and (re.fullmatch(_SECONDS, cells[3]) or _CLOCK.fullmatch(cells[3]))
    return bool(timed) and cells[0][:1].isalpha() and "." in (cells[1], cells[2], cells[5])


def _row(source: Source, number: int, line: str, keys: list[str]) -> _Row:
    cells = _cells(line)
    if keys and len(cells) > max(keys.index(name) for name in _COLUMNS if name in keys):
        named = dict(zip(keys, cells, strict=False))
        return _Row(number, *(named.get(name) or "." for name in _COLUMNS))
    while len(cells) > 3 and not cells[-1]:
        cells.pop()
    if len(cells) == 3:
        return _Row(number, cells[0], ".", *cells[1:])
    if len(cells) == 4:
        return _Row(number, *cells)
    if len(cells) < 5:
        raise source.error(f'"{line.strip()[:60]}" has neither 3, 4 nor 6 columns.', number)
    return _Row(number, cells[0], cells[1], cells[3], cells[4])


def _is_untimed(source: Source, row: _Row) -> bool:
    """A fact about the recording, or a row of units or remarks. An event with no time is an error."""
    has_figures = any(map(str.isdigit, row.start + row.stop))
    return (row.start, row.stop) == (".", ".") or not (has_figures or meaning_of(row.kind, source))


def _epoch_numbers_last(rows: list[_Row]) -> list[_Row]:
    """Luna reads ``e:20:7`` as the seventh epoch of 20 s, and its manual writes that ``e:7:20``.

    The length is whichever is the same in all rows.
    """
    found = [e for row in rows for text in (row.start, row.stop) if (e := _EPOCH.fullmatch(text)) and e[1]]
    if len({epoch[3] for epoch in found}) > 1 or len({epoch[1] for epoch in found}) < 2:
        return rows

    def turned(text: str) -> str:
        return re.sub(r"^e(:\d+)(:.*)", r"e\2\1", text)

    return [row._replace(start=turned(row.start), stop=turned(row.stop)) for row in rows]


def _name(source: Source, row: _Row) -> str:
    """The class, unless that only groups its instances, as in ``Stage`` and ``N2``."""
    if meaning_of(row.kind, source) in (None, "unscored") and meaning_of(row.instance, source):
        return row.instance
    return _LETTERS.get(row.kind, row.kind)


def _clock(source: Source, rows: list[_Row], start_s: float | None) -> Clock | None:
    stamps = [found for row in rows if (found := _CLOCK.fullmatch(row.start))]
    if not stamps:
        return None
    if len({stamp[1] for stamp in stamps} - {None}) > 2:
        raise source.error("has times on more than two days. Keep the rows of one night.")
    if start_s is not None:
        return Clock(NO_DATE + timedelta(seconds=start_s % DAY_S), Basis.TIME_OF_DAY)
    if len(stamps) < len(rows):
        raise source.error("mixes clock times with seconds, and has no start_hms row to relate them.")
    # Rows may be sorted by class, so the night begins after the longest stretch of the day without any.
    times_s = np.unique([_time_s(source, row, row.start, 0.0) for row in rows])
    first_s = times_s[np.diff(times_s, prepend=times_s[-1] - DAY_S).argmax()]
    is_staged = any(meaning_of(row.kind, source) in ("wake", "n2") for row in rows)
    return Clock(NO_DATE + timedelta(seconds=first_s), Basis.TIME_OF_DAY, marks_start=is_staged)


def _spans_s(source: Source, rows: list[_Row], zero_s: float) -> tuple[Array, Array]:
    onset_s = np.array([_time_s(source, row, row.start, zero_s) for row in rows])
    duration_s = np.zeros(len(rows))
    for index, row in enumerate(rows):
        if row.stop in _UNTIL_NEXT:
            is_last = index + 1 == len(rows) or meaning_of(row.kind, source) in RESPIRATORY_KINDS
            duration_s[index] = 0.0 if is_last else max(onset_s[index + 1] - onset_s[index], 0.0)
        elif _EPOCH.fullmatch(row.start):
            last = _EPOCH.fullmatch(row.stop) or _EPOCH.fullmatch(row.start)
            assert last is not None
            duration_s[index] = _time_s(source, row, last[0], 0) + float(last[1] or EPOCH_S) - onset_s[index]
        elif row.stop.startswith("+"):
            duration_s[index] = _time_s(source, row, row.stop[1:], 0.0)
        elif row.stop != ".":
            duration_s[index] = _time_s(source, row, row.stop, zero_s) - onset_s[index]
        if duration_s[index] < 0:
            raise source.error(f'"{row.kind[:60]}" stops before it starts.', row.number)
    return onset_s, duration_s


def _time_s(source: Source, row: _Row, text: str, zero_s: float) -> float:
    """Seconds, ``e:7`` for an epoch, ``0+01:30:00`` since the start, or a time of day."""
    if re.fullmatch(_SECONDS, text.replace(",", ".")):
        return float(text.replace(",", "."))
    if (epoch := _EPOCH.fullmatch(text)) and int(epoch[3]):
        return float(epoch[2] or epoch[1] or EPOCH_S) * (int(epoch[3]) - 1)
    found = _CLOCK.fullmatch(text.removeprefix("0+"))
    if not (stamp := found and split_stamp(found[2])):
        raise source.error(f'"{text[:60]}" is not a time in any of Luna\'s forms.', row.number)
    since_s = stamp.time_of_day_s - (0.0 if text.startswith("0+") else zero_s)
    return math.fmod(round(since_s, 5) + DAY_S, DAY_S)
