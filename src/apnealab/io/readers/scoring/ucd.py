"""The lists of events of the St Vincent's and University College Dublin sleep apnea database."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from apnealab.io.readers.parsing.scored.names import interpret
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.times.timestamps import read_clock_times

#: The time, the type, a mark of periodic breathing if any, and the duration.
_EVENT = re.compile(r"\s*(\d\d?:\d\d:\d\d)\s+(\S+)(?:\s+[A-Za-z]\S*)*(?:\s{1,24}(\d+)(?!\S))?")


def read_events(source: Source) -> Contents | None:
    headings = [
        n for n, line in enumerate(source.first_lines, 1) if re.match(r"(?i)\s*time\s+type\s+pb/cs", line)
    ]
    if not headings:
        return None
    events = {}
    for number, line in enumerate(source.lines(), 1):
        if number > headings[0] and line.strip():
            if not (event := _EVENT.match(line)):
                raise source.error(f'"{line.strip()[:60]}" is not a time and a type of event.', number)
            events[number] = event
    onset_s, clock = np.empty(0), None
    if events:
        onset_s, clock = read_clock_times(Column.of(source, "Time", (e[1] for e in events.values()), events))
        clock = replace(clock, marks_start=False)
    duration_s = np.array([float(event[3] or 0) for event in events.values()])
    fields = interpret(source, onset_s, duration_s, [event[2] for event in events.values()])
    return source.contents("UCD events", clock, **fields)
