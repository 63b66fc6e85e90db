"""The "Details" CSV of OSCAR, which lists a CPAP machine's events among its pressure readings."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from apnealab.core.recording import Array, Events
from apnealab.io.readers.parsing.scored.names import interpret
from apnealab.io.readers.parsing.scored.times import without_day_numbers
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.tabular.remarks import untimed_rows, without_remarks
from apnealab.io.readers.parsing.tabular.tables import matching, read_table
from apnealab.io.readers.parsing.times.timestamps import read_clock_times

_HEADINGS = ("date_?time", "event", "data_?duration")
_NAMES = {"Obstructive": "Obstructive apnea", "AllApnea": "Apnea", "VSnore": "Snore", "VSnore2": "Snore"}
#: Readings and the machine's own notes, whose value is no duration.
_READING = re.compile(
    r"(?i)\w*(pressure|[ie]pap|leak)\w*|flg|ps|spo2|pulse\w*|snore|resprate|tidalvolume|minutevent"
    r"|nri|exp|sensawake|userflag\d|ramp"
)


def read(source: Source) -> Contents | None:
    table = read_table(source, lambda keys: all(matching(keys, [name]) for name in _HEADINGS))
    if table is None:
        return None
    table = table.with_units_in_headings()
    table = without_day_numbers(
        without_remarks(table, untimed_rows(table, matching(table.keys, _HEADINGS)[0]))
    )
    times, codes, values = (table.column(matching(table.keys, [name])[0]) for name in _HEADINGS)
    if not len(table):
        return source.contents("OSCAR CSV", **interpret(source, np.empty(0), np.empty(0), []))
    stamps_s, clock = read_clock_times(times)
    source.check_length(np.ptp(stamps_s), "Export a single night.")
    readings = {code for code in set(codes.cells.tolist()) if _READING.fullmatch(code[:100])}
    is_event = np.array([code not in readings for code in codes.cells.tolist()])
    names = [_NAMES.get(code, code) for code in codes.cells[is_event].tolist()]
    duration_s = values.where(is_event).numbers()
    # The machines log an event once it is over.
    fields = interpret(source, stamps_s[is_event], duration_s, names, stamped_at_end=True)
    if sessions := table.find("session"):
        fields["recorded"] = _sessions(sessions.cells, stamps_s, ~is_event)
    return source.contents("OSCAR CSV", replace(clock, marks_start=False), **fields)


def _sessions(names: Array, stamps_s: Array, is_reading: Array) -> Events | None:
    """When the machine ran. Its readings show that; its events alone do not."""
    spans_s = []
    for name in set(names.tolist()):
        in_session = names == name
        if len(set(stamps_s[in_session & is_reading])) > 1:
            spans_s.append((stamps_s[in_session].min(), np.ptp(stamps_s[in_session])))
        elif not is_reading[in_session].all():
            return None
    from_s, length_s = np.array(spans_s).reshape(-1, 2).T
    return Events.of(from_s, length_s, "other") if spans_s else None
