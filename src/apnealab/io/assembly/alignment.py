"""Where each file of a night starts on the recording's clock.

Time 0 is the start of the earliest signal that has a clock. The sheet's offsets override any clock, and a
file with neither starts at 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.recording import Stage
from apnealab.io.assembly.parts import spans_s
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.readers.parsing.times.clock import (
    DAY_S,
    HOUR_S,
    Basis,
    Clock,
    ClockChange,
    change_near,
    spoken,
)
from apnealab.io.studies.sheet import SIGNAL_COLUMNS

#: A time zone is inferred only if the next best one fits the other files this much worse.
_ZONE_MARGIN_S = 30 * 60
_ZONE_HOURS = range(-12, 15)
#: Files this alike in length were most likely started together.
_SAME_LENGTH_S = 10.0


@dataclass
class Alignment:
    #: By column.
    starts_s: dict[str, float] = field(default_factory=dict)
    #: The clock at time 0.
    origin: Clock | None = None
    #: The columns that were placed by their own clocks.
    clocked: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def align(
    files: Mapping[str, Contents], offsets_s: Mapping[str, float], timezone: str | None = None
) -> Alignment:
    alignment = Alignment({column: offsets_s.get(column, 0.0) for column in files})
    anchor = _anchor(files, offsets_s)
    if anchor is None:
        return alignment
    clock = files[anchor].clock
    assert clock is not None
    changes = {
        column: file.clock.change for column, file in files.items() if file.clock and file.clock.change
    }
    ruled = change_near(clock.start, timezone) if clock.basis is Basis.LOCAL else None
    # Where the signals lie must not depend on whether the night was scored.
    for_signals = next((changes[column] for column in changes if column in SIGNAL_COLUMNS), ruled)
    change = for_signals or next(iter(changes.values()), None)
    clocked_s = {anchor: 0.0}
    for column, file in files.items():
        # The sheet's offsets count from time 0, where the audio is then meant to start.
        overruled = column in offsets_s or (anchor in offsets_s and file.clock and file.clock.hint)
        if file.clock and column != anchor and not overruled:
            known = for_signals if column in SIGNAL_COLUMNS else change
            start_s = _start_beside_s(column, file, files[anchor], known, alignment.warnings)
            if start_s is not None:
                clocked_s[column] = start_s
    signals_s = [start_s for column, start_s in clocked_s.items() if column in SIGNAL_COLUMNS]
    zero_s = -offsets_s[anchor] if anchor in offsets_s else min(signals_s or clocked_s.values())
    if not clock.marks_start and len(clocked_s) == 1 and anchor not in offsets_s:
        zero_s = -_scoring_start_s(anchor, files, alignment.warnings)
    alignment.starts_s |= {column: start_s - zero_s for column, start_s in clocked_s.items()}
    alignment.clocked = list(clocked_s)
    step = timedelta(seconds=zero_s)
    alignment.origin = replace(
        clock, start=clock.start + step, swapped=clock.swapped and clock.swapped + step, change=change
    )
    _settle_day_and_month(alignment, files)
    _place_the_rest(alignment, files, offsets_s, anchor)
    return alignment


def followed(file: Contents, files: Mapping[str, Contents]) -> str | None:
    """The column from whose start a file of scoring counts its times."""
    leaders = (("audio", file.follows_audio), ("edf", file.follows_edf))
    return next((column for column, follows in leaders if follows and column in files), None)


def without_needless_clocks(files: Mapping[str, Contents]) -> dict[str, Contents]:
    """Scoring that counts from a polygraph's start needs its own clock only beside another device's."""
    signals = [file for column, file in files.items() if column in SIGNAL_COLUMNS]
    has_polygraph = "edf" in files or any(file.format.startswith(("EDF", "BDF")) for file in signals)
    needed = not has_polygraph and any(file.clock and not file.clock.hint for file in signals)
    return {
        column: replace(file, clock=None) if file.follows_edf and not needed else file
        for column, file in files.items()
    }


def _anchor(files: Mapping[str, Contents], offsets_s: Mapping[str, float]) -> str | None:
    """The file whose clock is trusted most. One with an offset may have it because its clock is wrong."""

    def rank(column: str) -> tuple[bool, ...]:
        clock = files[column].clock
        assert clock is not None
        return (
            bool(clock.hint),
            column not in SIGNAL_COLUMNS and column not in offsets_s,
            column in offsets_s,
            clock.basis is Basis.UTC,
            not clock.marks_start,
            clock.basis is Basis.TIME_OF_DAY,
        )

    return min((column for column, file in files.items() if file.clock), key=rank, default=None)


def _start_beside_s(
    column: str, file: Contents, anchor: Contents, change: ClockChange | None, warnings: list[str]
) -> float | None:
    """Seconds from the anchor's start to the file's, or None if the file's clock is a hint that misses."""
    clock, reference, name = file.clock, anchor.clock, file.recording.name
    assert clock is not None and reference is not None
    length_s, anchor_s = file.recording.duration_s, anchor.recording.duration_s
    start_s, hint = seconds_after(reference, clock, (anchor_s - length_s) / 2), clock.hint
    zone = ""
    if (clock.basis is Basis.UTC) != (reference.basis is Basis.UTC):
        hours = _zone_hours(column, file, anchor, start_s)
        start_s += hours * HOUR_S
        zone = f", with local time taken as UTC{hours if clock.basis is Basis.UTC else -hours:+d}"
    elif change and clock.change is None:
        start_s -= passed_change_s(reference, start_s, change)

    def shared_s(from_s: float) -> float:
        return min(from_s + max(length_s, 1), anchor_s) - max(from_s, 0)

    if clock.may_be_end and shared_s(start_s) < min(length_s, anchor_s) / 2 < shared_s(start_s - length_s):
        start_s, hint = start_s - length_s, "creation time, taken as its end"
    # Scoring ends with its last event, which may come well before the end of the night.
    overlaps = shared_s(start_s) > (0 if spans_s(anchor.recording) else -HOUR_S)
    if not overlaps and hint:
        warnings.append(f'"{name}" is not placed by its {hint}: {clock} is not in this night.')
        return None
    if not overlaps:
        raise InputError(
            f'"{name}" starts at {clock} and lasts {spoken(length_s)}, while "{anchor.recording.name}" '
            f"starts at {reference} and lasts {spoken(anchor_s)}. They do not overlap. If they are of one "
            f"night and a clock was wrong, give {column}_offset_s in the sheet."
        )
    if hint or zone:
        warnings.append(
            f'"{name}" is placed by its {hint or "timestamps"}{zone}: it starts {spoken(abs(start_s))} '
            f'{"before" if start_s < 0 else "after"} "{anchor.recording.name}". '
            f"If it does not, give {column}_offset_s in the sheet."
        )
    return start_s


def seconds_after(reference: Clock, clock: Clock, expected_s: float) -> float:
    """From one clock to another. What they leave open is decided by being nearest to ``expected_s``."""
    if Basis.TIME_OF_DAY in (reference.basis, clock.basis):
        apart_s = (clock.start - reference.start).total_seconds()
        return apart_s - DAY_S * round((apart_s - expected_s) / DAY_S)
    readings_s = [(b - a).total_seconds() for a in _readings(reference) for b in _readings(clock)]
    return min(readings_s, key=lambda apart_s: abs(apart_s - expected_s))


def _readings(clock: Clock) -> list[datetime]:
    return [clock.start, clock.swapped] if clock.swapped else [clock.start]


def change_after_s(reference: Clock, change: ClockChange) -> float:
    """By the time of day, since the change may have been seen in a file with no dates."""
    return seconds_after(reference, Clock(change.at, Basis.TIME_OF_DAY), DAY_S / 4)


def passed_change_s(reference: Clock, shown_s: float, change: ClockChange) -> float:
    """How much of a difference from ``reference``, as clocks show it, is the change of the clocks."""
    at_s = change_after_s(reference, change)
    if at_s > 0:
        return change.by_s if shown_s >= at_s else 0.0
    return -change.by_s if shown_s < at_s else 0.0


def _zone_hours(column: str, file: Contents, anchor: Contents, start_s: float) -> int:
    """The whole hours between UTC and local time that bring the two files' starts and ends closest."""
    end_s = start_s + file.recording.duration_s - anchor.recording.duration_s

    def misfit_s(hours: int) -> float:
        return abs(start_s + hours * HOUR_S) + abs(end_s + hours * HOUR_S)

    sign = 1 if file.clock and file.clock.basis is Basis.UTC else -1
    best, second = sorted((sign * hours for hours in _ZONE_HOURS), key=misfit_s)[:2]
    if misfit_s(second) - misfit_s(best) < _ZONE_MARGIN_S:
        stamped = file if sign == 1 else anchor
        raise InputError(
            f'"{stamped.recording.name}" is stamped in UTC ({stamped.clock}), '
            "and more than one time zone fits "
            f"the night's other files. Set timezone in params.yaml, or give {column}_offset_s in the sheet."
        )
    return best


def _scoring_start_s(anchor: str, files: Mapping[str, Contents], warnings: list[str]) -> float:
    """Where a list of events starts when it alone has a clock, which says only when its first event was."""
    events, stages = files[anchor].recording, files["stages"].recording.stages if "stages" in files else None
    advice = f"Give {anchor}_offset_s in the sheet: the seconds from the start to the first event."
    if any(column in SIGNAL_COLUMNS for column in files):
        raise InputError(f'"{events.name}" has clock times, and no signal file says when it starts. {advice}')
    if not (stages and events.events):
        return 0.0
    # With no signal, the place matters only to the AHI, which leaves out events in wake.
    starts_s = np.arange(0, max(stages.end_s - events.duration_s, 1), 1 / stages.rate_hz)
    asleep = [np.sum(stages.at(events.events.onset_s + start_s) > Stage.WAKE) for start_s in starts_s]
    warnings.append(
        f'"{events.name}" has clock times and the stages have none, so its events were put where most of '
        f"them fall in sleep. {advice}"
    )
    return float(starts_s[np.argmax(asleep)])


def _settle_day_and_month(alignment: Alignment, files: Mapping[str, Contents]) -> None:
    """Another file of the night may have the date that the anchor lacks, or leaves in doubt."""
    origin = alignment.origin
    if origin and (origin.swapped or origin.basis is not Basis.LOCAL):
        for column in alignment.clocked:
            clock = files[column].clock
            if clock and clock.basis is Basis.LOCAL and not (clock.swapped or clock.hint):
                start = clock.start - timedelta(seconds=alignment.starts_s[column])
                alignment.origin = Clock(start, change=origin.change)


def _place_the_rest(
    alignment: Alignment, files: Mapping[str, Contents], offsets_s: Mapping[str, float], anchor: str
) -> None:
    """Files with neither a clock nor an offset stay at 0. Say so where that is a guess."""
    starts_s = [alignment.starts_s[column] for column in alignment.clocked if column in SIGNAL_COLUMNS]
    staggered = anchor not in offsets_s and max(starts_s, default=0) > _SAME_LENGTH_S
    for column, file in files.items():
        if column in offsets_s or column in alignment.clocked or followed(file, files):
            continue
        unlike = abs(file.recording.duration_s - files[anchor].recording.duration_s) > _SAME_LENGTH_S
        if staggered or (column in SIGNAL_COLUMNS and unlike and anchor not in offsets_s):
            first = min(alignment.clocked, key=lambda other: abs(alignment.starts_s[other]))
            alignment.warnings.append(
                f'"{file.recording.name}" does not say when it starts, and is taken to start with '
                f'"{files[first].recording.name}". If it does not, give {column}_offset_s in the sheet.'
            )
