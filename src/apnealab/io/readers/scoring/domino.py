"""Text exports of SOMNOmedics DOMINO: a signal, a list of events, or a sleep profile."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.scored.names import EPOCH_S, interpret, stage_meanings
from apnealab.io.readers.parsing.scored.times import between_s
from apnealab.io.readers.parsing.sensors.channels import oximeter_signals
from apnealab.io.readers.parsing.source import Contents, Source, simplified
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.times.clock import DAY_S, NO_DATE, Basis, Clock
from apnealab.io.readers.parsing.times.sampling import read_time_axis
from apnealab.io.readers.parsing.times.timestamps import read_clock_times, split_stamp

_ROW = re.compile(r"\s*\d[^;]{0,40}:\d\d[^;]{0,80};")
_SPAN = re.compile(r"(.{1,40}?:\d\d:\d\d(?:[.,]\d+)?(?:\s*[AaPp][Mm])?)\s*-\s*(.{1,40}:\d\d:\d\d.{0,20})")
_SIGNALS = {"spo2": "s[pa]o2", "pulse": "puls|heart|(^|_)hr(_|$)"}
_ARTEFACT = ("a", "artefact", "artifact", "artefakt", "movement")
_SLOWEST_STEP_S = 60.0


def read(source: Source) -> Contents | None:
    header = _header(source)
    spans = any(_ROW.match(line) and _SPAN.fullmatch(line.partition(";")[0]) for line in source.first_lines)
    if not ({"signal_type", "signal_id"} & set(header) or ("start_time" in header and spans)):
        return None
    rows = _rows(source)
    if not rows and "sample_rate" in header:
        raise source.error("has a DOMINO header and no rows of time and value.")
    if not rows or _SPAN.fullmatch(next(iter(rows.values()))[0]):
        return _events(source, header, rows)
    times = Column.of(source, "time", (cells[0] for cells in rows.values()), rows)
    values = Column.of(source, "value", (cells[1] for cells in rows.values()), rows)
    is_profile = re.search("(?i)profil|hypno|stage", header.get("signal_id", ""))
    if "sample_rate" in header or not (is_profile or any(re.search("[A-Za-z]", c) for c in values.cells)):
        return _signal(source, header, times, values)
    onset_s, clock = read_clock_times(times)
    names = ["unscored" if name.lower() in _ARTEFACT else name for name in values.cells.tolist()]
    if any(name.isdecimal() for name in names):
        names = stage_meanings(values)
    fields = interpret(source, onset_s, np.full(len(names), _epoch_s(header, onset_s)), names)
    return source.contents("DOMINO stages", _dated(source, header, clock), **fields)


def _epoch_s(header: dict[str, str], onset_s: Array) -> float:
    """The rows' own spacing, unless the header states a shorter epoch and the rest is a gap."""
    steps_s = np.diff(np.unique(onset_s))
    stated = re.fullmatch(r"([1-9]\d{0,2}) *(s|sec)?", header.get("rate", ""))
    lengths_s = ([float(stated[1])] if stated else []) + ([float(np.median(steps_s))] if len(steps_s) else [])
    return min(lengths_s, default=EPOCH_S)


def _header(source: Source) -> dict[str, str]:
    header = {}
    for line in source.first_lines:
        if _ROW.match(line):
            break
        key, colon, value = line.partition(":")
        if colon:
            header[simplified(key)] = value.strip(" ;\t")
    return header


def _rows(source: Source) -> dict[int, list[str]]:
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(source.lines(), 1):
        if _ROW.match(line):
            rows[number] = [cell.strip() for cell in line.split(";")]
        elif line.strip(" ;\t\n") and (rows or line.lstrip()[0].isdigit()):
            if rows and not line.endswith("\n"):
                source.warn(f"ends in the middle of row {number}, which was left out.")
            else:
                raise source.error(f'"{line.strip()[:60]}" is not a time, a semicolon and a value.', number)
    return rows


def _signal(source: Source, header: dict[str, str], times: Column, values: Column) -> Contents:
    title = f"{header.get('signal_type', '')} {header.get('signal_id', '')}".strip()
    names = [name for name, pattern in _SIGNALS.items() if re.search(pattern, simplified(title))]
    for name in _SIGNALS:
        chosen = getattr(source.settings.channels, name)
        if chosen and simplified(chosen) in simplified(title):
            names = [name]
    if not names:
        raise source.error(
            f'is a DOMINO export of "{title}", which is neither SpO2 nor pulse. If it is, name it in '
            "params.yaml under channels.spo2 or channels.pulse."
        )
    axis = read_time_axis(times, _SLOWEST_STEP_S)
    signals = oximeter_signals(source, {names[0]: axis.nearest(values.numbers())})
    return source.contents(
        "DOMINO signal", axis.clock and _dated(source, header, axis.clock), signals=signals
    )


def _events(source: Source, header: dict[str, str], rows: dict[int, list[str]]) -> Contents:
    spans = []
    for number, cells in rows.items():
        if not (span := _SPAN.fullmatch(cells[0])) or len(cells) < 3:
            raise source.error(f'"{";".join(cells)[:80]}" is not a span, a duration and a name.', number)
        spans.append(span)
    if not spans:
        return source.contents("DOMINO events", **interpret(source, np.empty(0), np.empty(0), []))
    starts, ends = (Column.of(source, "time", (span[side] for span in spans), rows) for side in (1, 2))
    onset_s, clock = read_clock_times(starts)
    duration_s = between_s(starts, ends)
    # Across a change of the clock, only the rounded duration is right.
    rounded_s = Column.of(source, "duration", (cells[1] for cells in rows.values()), rows).numbers()
    duration_s = np.where((duration_s < 0) | (duration_s - rounded_s > 3000), rounded_s, duration_s)
    lead_s = _since_header_s(header, clock)
    clock = _earlier(_dated(source, header, clock), lead_s)
    fields = interpret(source, onset_s + (lead_s or 0), duration_s, [cells[2] for cells in rows.values()])
    return source.contents("DOMINO events", clock, **fields)


def _since_header_s(header: dict[str, str], clock: Clock) -> float | None:
    """From ``Start Time`` to the first row, by the time of day alone: its date follows the PC's locale."""
    stamp = split_stamp(header.get("start_time", ""))
    lead_s = ((clock.start - NO_DATE).total_seconds() - stamp.time_of_day_s) % DAY_S if stamp else DAY_S
    return round(lead_s, 3) if lead_s < 0.75 * DAY_S else None


def _earlier(clock: Clock, by_s: float | None) -> Clock:
    if by_s is None:
        return replace(clock, marks_start=False)
    step = timedelta(seconds=by_s)
    return replace(clock, start=clock.start - step, swapped=clock.swapped and clock.swapped - step)


def _dated(source: Source, header: dict[str, str], clock: Clock) -> Clock:
    """Older exports have no date in their rows, and take the header's."""
    stamp, lead_s = split_stamp(header.get("start_time", "")), _since_header_s(header, clock)
    if clock.basis is not Basis.TIME_OF_DAY or lead_s is None or not (stamp and stamp.date):
        return clock
    _, declared = read_clock_times(Column.of(source, "Start Time", [header["start_time"]], [1]))
    dated = _earlier(declared, -lead_s)
    change = clock.change and replace(clock.change, at=clock.change.at + (dated.start - clock.start))
    return replace(dated, change=change)
