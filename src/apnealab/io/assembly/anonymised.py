"""Files whose start was anonymised to 00:00:00, which says nothing about when the night began."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from apnealab.io.assembly.alignment import seconds_after
from apnealab.io.assembly.parts import shifted
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.readers.parsing.times.clock import DAY_S
from apnealab.io.studies.sheet import SIGNAL_COLUMNS

#: The last epoch or event may end this long after the signals do.
_OVERHANG_S = 60.0


def settle_anonymised(files: Mapping[str, Contents], offsets_s: Mapping[str, float]) -> dict[str, Contents]:
    """Without such starts, except where the scoring's times count from the same midnight."""
    blank = [column for column, file in files.items() if file.clock and file.clock.is_blank]
    settled = dict(files)
    for column in blank:
        settled[column] = replace(files[column], clock=None, follows_edf=column not in SIGNAL_COLUMNS)
    clocked = [
        column
        for column, file in settled.items()
        if file.clock and not (file.follows_edf or column in offsets_s)
    ]
    for column in blank:
        if column not in SIGNAL_COLUMNS or column in offsets_s or not clocked:
            continue
        file, other = files[column], files[clocked[0]].recording.name
        said = f'"{file.recording.name}" {file.clock and file.clock.doubt}'
        if all(each not in SIGNAL_COLUMNS and _lies_within(files[each], file) for each in clocked):
            advice = f"If they do not, give {clocked[0]}_offset_s in the sheet."
            settled[column] = _noted(
                file, f'{said} The times of "{other}" are taken to count from it. {advice}'
            )
        elif clocked == ["events"] and _can_only_be_counted(files, file):
            settled["events"] = _unplaced(files["events"], file, said)
        else:
            advice = f"If it does not, give {column}_offset_s in the sheet."
            settled[column] = _noted(settled[column], f'{said} It is taken to start with "{other}". {advice}')
    return settled


def _lies_within(scoring: Contents, signals: Contents) -> bool:
    assert scoring.clock is not None and signals.clock is not None
    end_s = seconds_after(signals.clock, scoring.clock, DAY_S / 2) + scoring.recording.duration_s
    return end_s <= signals.recording.duration_s + _OVERHANG_S


def _can_only_be_counted(files: Mapping[str, Contents], signals: Contents) -> bool:
    """A list of events that does not say when its night began, and whose AHI is the same wherever it lies."""
    events = files["events"]
    if events.clock is None or events.clock.marks_start or signals.recording.recorded:
        return False
    has_stages = any(file.recording.stages for file in files.values())
    return not has_stages and events.recording.duration_s <= signals.recording.duration_s


def _unplaced(events: Contents, signals: Contents, said: str) -> Contents:
    centred = shifted(events.recording, (signals.recording.duration_s - events.recording.duration_s) / 2)
    return _noted(
        replace(events, recording=replace(centred, events_placed=False), clock=None, follows_edf=True),
        f'{said} So the events of "{centred.name}" count toward the AHI, but their place in the night is not '
        "known, and they give no labels. Give events_offset_s in the sheet: the seconds from the start to "
        "the first event.",
    )


def _noted(file: Contents, note: str) -> Contents:
    return replace(file, recording=replace(file.recording, warnings=(*file.recording.warnings, note)))
