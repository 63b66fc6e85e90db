"""Where a scoring's times count from, when that is not the start of the signal files at hand."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import time, timedelta
from pathlib import Path

import numpy as np

from apnealab.core.recording import Array, Events
from apnealab.io.assembly.parts import SEAM_S, shifted
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.readers.parsing.times.clock import DAY_S, HOUR_S
from apnealab.io.studies.sheet import SIGNAL_COLUMNS, Row

#: Respironics exports a night as an EDF file an hour. Some download tools keep a URL's brackets.
_HOURLY_PART = re.compile(r"(?:\[|%5B)(\d{3})(?:\]|%5D)\.edf$", re.IGNORECASE)
#: The last epoch can end a little after the signals do.
_OVERHANG_S = 60.0


def part_number(path: Path) -> int | None:
    """2 for ``night[002].edf``."""
    return int(found[1]) if (found := _HOURLY_PART.search(path.name)) else None


def in_numbered_places(parts: Sequence[Contents], paths: Sequence[Path]) -> list[Contents]:
    """Hourly parts that all state one start time go by their numbers, so a missing one leaves a gap."""
    numbers, clocks = [part_number(path) or 0 for path in paths], [part.clock for part in parts]
    starts = {clock and clock.start for clock in clocks}
    if not all(numbers) or len(starts) > 1 or max(numbers) - min(numbers) < len(parts):
        return list(parts)
    each_s = max(part.recording.duration_s for part in parts)
    placed = []
    for part, number in zip(parts, numbers, strict=True):
        by_s = (number - min(numbers)) * each_s
        if part.clock:
            step = timedelta(seconds=by_s)
            clock = replace(part.clock, start=part.clock.start + step, swapped=None)
            placed.append(replace(part, clock=clock))
        else:
            placed.append(replace(part, recording=shifted(part.recording, by_s)))
    return placed


def on_scorings_origin(row: Row, files: Mapping[str, Contents]) -> dict[str, Contents]:
    files = dict(files)
    for column in {"events", "stages"} & set(files):
        if files[column].format == "RML" and column not in row.offsets_s:
            files[column] = _of_parts_at_hand(files[column], row, files)
        if files[column].format == "ScienceDB JSON" and "audio" in files and "audio" not in row.offsets_s:
            # The publisher's own loader starts the sound at record_start. The SpO2 can begin hours later.
            files["audio"] = replace(files["audio"], clock=files[column].clock)
    return files


def _of_parts_at_hand(scoring: Contents, row: Row, files: Mapping[str, Contents]) -> Contents:
    """An RML file covers the whole night from part 001, whichever parts were downloaded.

    The other hours leave the reference, so that it describes the same time as the signals do.
    """
    columns = sorted((column for column in SIGNAL_COLUMNS if column in files), key=lambda one: one != "edf")
    numbered = {
        column: [n for path in row.files.get(column, ()) if (n := part_number(path))] for column in columns
    }
    if not (column := next((column for column in columns if numbered[column]), None)):
        return scoring
    numbers, signals = np.unique(numbered[column]), files[column]
    places, length_s = numbers - numbers[0], signals.recording.duration_s
    each_s = _part_length_s(numbers, signals, scoring)
    ends_s = np.append((places[:-1] + 1) * each_s, length_s)
    held = Events.of(places * each_s, ends_s - places * each_s, "other")
    whole = shifted(scoring.recording, -(numbers[0] - 1) * each_s)
    if numbers[-1] == len(numbers) and whole.duration_s <= length_s + _OVERHANG_S:
        return scoring

    def is_held(times_s: Array) -> Array:
        return held.seconds_within(times_s, times_s + 1) > 0.5

    events, stages = whole.events, whole.stages and whole.stages.between(0, length_s)
    note = (
        f'"{whole.name}" scores a night of which only part {", ".join(f"{n:03d}" for n in numbers)} is here. '
        "Its events keep their places, and the AHI is that of the time at hand."
    )
    kept = replace(
        whole,
        duration_s=min(whole.duration_s, length_s),
        events=events and events.where(is_held(events.onset_s)),
        stages=stages and replace(stages, values=np.where(is_held(stages.times_s), stages.values, np.nan)),
        warnings=(*whole.warnings, note),
    )
    return replace(scoring, recording=kept, clock=None)


def _part_length_s(numbers: Array, signals: Contents, scoring: Contents) -> float:
    """An hour, unless the files show another length. A start at midnight may have been anonymised."""
    length_s, span = signals.recording.duration_s, int(np.ptp(numbers))
    lengths_s = [HOUR_S]
    if numbers[0] > 1 and signals.clock and scoring.clock and signals.clock.start.time() != time():
        stated_s = (signals.clock.start - scoring.clock.start).total_seconds() % DAY_S
        if SEAM_S < stated_s < (numbers[0] - 1) * HOUR_S:
            lengths_s.insert(0, stated_s / (numbers[0] - 1))
    # Only the last part can be cut short.
    fitting_s = (each_s for each_s in lengths_s if span * each_s < length_s <= (span + 1) * each_s + SEAM_S)
    return next(fitting_s, length_s / (span + 1))
